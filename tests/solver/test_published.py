"""The paper's iteration, against an independent program's figures and against exact maps."""

from dataclasses import replace

import numpy as np
import pytest
import skfem
from output_cases import skip_drawing, small_design

import femreflector as fr
from femreflector.cli import main


def disc_mesh(refinements):
    return skfem.MeshTri.init_circle(refinements).scaled(0.1)


def turned_over(x):
    return np.array([-10, 0]) - 14 * x


def run(iterations, refinements=4, **settings):
    """The iterations of uniform_forward, and its design whether or not that has converged."""
    seen = []
    settings = {"method": "published", "degree": 1, "alpha": 0.1, "start": turned_over} | settings
    try:
        design = fr.solve(
            fr.example("uniform_forward"),
            mesh=disc_mesh(refinements),
            max_iterations=iterations,
            callback=seen.append,
            **settings,
        )
    except fr.ConvergenceError as error:
        design = error.design
    return seen, design


def test_the_first_iterations_are_those_of_an_independent_program():
    seen, design = run(2, refinements=5)
    assert design.nodes == 2113
    assert [step.interior for step in seen] == pytest.approx([1.26e-4, 3.30e-5], rel=0.05)
    assert [step.boundary for step in seen] == pytest.approx([2.49e-6, 7.76e-7], rel=0.05)
    (level,) = design.history
    assert level.functional[0] == pytest.approx(0.1 * 2.06e-2 + 0.9 * 5.03e-4, rel=0.05)


def test_a_run_that_is_cut_short_is_not_called_converged():
    design = run(2)[1]
    assert not design.converged and "raise solver.max_iterations" in design.failures[0]


def test_it_runs_every_iteration_and_comes_to_rest_where_the_other_program_does():
    seen, design = run(50)
    assert [step.number for step in seen] == list(range(1, 51)) and design.converged
    assert seen[-1].interior == pytest.approx(1.40e-6, rel=0.05)
    found = fr.Diagnostics(design)
    assert found.residual.sum() == pytest.approx(0.1 * 1.40e-6, rel=0.05)
    # A constant feels only the boundary term, (1 − α) times the perimeter.
    assert found.stiffness.sum() == pytest.approx(0.9 * 2 * np.pi * 0.1, rel=1e-3)


LAYOUT = fr.Layout(target_distance=40, reduced_path_length=15, first_mirror_distance=10)
GLASS = {"layout": fr.Layout(target_distance=60), "target": fr.Target(fr.Disc(4))}
LENS = fr.Lens(index=1.5, coating=1, distance=10, thickness=25)
BEAM = fr.Beam(diameter=6, aperture=5)
RADIAL = {
    "concave mirrors": fr.Problem(
        fr.Lambertian(half_angle=30), fr.Target(fr.Disc(2)), replace(LAYOUT, branch="concave")
    ),
    "beam mirrors": fr.Problem(BEAM, fr.Target(fr.Disc(3, center=(-12, 0))), LAYOUT),
    "point lens": fr.Problem(fr.Lambertian(half_angle=15), lens=LENS, **GLASS),
    "beam lens": fr.Problem(BEAM, lens=LENS, **GLASS),
}


@pytest.mark.parametrize("name", RADIAL)
def test_it_finds_the_exact_map_and_potential_of_every_system(name):
    problem = RADIAL[name]
    design = fr.solve(problem, method="published", degree=2, mesh_size=0.2, max_iterations=60)
    exact = fr.radial_solution(problem)
    x = problem.aperture.box[1].real * np.random.default_rng(0).uniform(-0.6, 0.6, (40, 2))
    assert design.map(x) == pytest.approx(exact.map(x), abs=5e-3)
    assert design.rays(x).u == pytest.approx(exact.rays(x).u, abs=1e-3)


def test_a_bare_lens_is_designed_for_its_fresnel_loss():
    bare = fr.Lens(index=2.4, distance=5, thickness=25)
    problem = fr.Problem(fr.Lambertian(half_angle=35), lens=bare, **GLASS)
    settings = {"degree": 2, "mesh_size": 0.2}
    design = fr.solve(problem, method="published", max_iterations=60, **settings)
    assert fr.trace(design, rays=200_000, bins=8).misplaced < 0.002


def test_a_black_target_is_refused():
    problem = fr.example("uniform_forward")
    ring = replace(problem, target=fr.Target(problem.target.outline, fr.Ring(inner_radius=1)))
    with pytest.raises(fr.InputError, match="give it a floor"):
        fr.solve(ring, method="published")


def test_a_study_has_the_order_of_its_elements():
    exact = fr.radial_solution(RADIAL["concave mirrors"])
    settings = {"method": "published", "max_iterations": 80, "mesh_size": 0.34}
    study = fr.refinement_study(exact, degree=2, levels=2, rays=0, **settings)
    assert study.fitted_order(2) == pytest.approx(3, abs=0.4)
    assert [row.iterations for row in study.rows] == [80, 80]


def test_a_problem_file_can_ask_for_it_and_the_design_is_stored(tmp_path, capsys):
    main(["example", "uniform_folded"])
    solver = '[solver]\nmethod = "Published"\ndegree = 2\nmesh_size = 0.25\nrefine = false\n'
    (tmp_path / "job.toml").write_text(capsys.readouterr().out + solver)
    assert main(["design", str(tmp_path / "job.toml"), "--out", str(tmp_path), "--no-trace"]) == 0
    assert "published, degree 2" in capsys.readouterr().out
    stored = fr.load(tmp_path)
    assert (stored.iterations, stored.problem.solver.refine) == (200, False)


def test_the_advice_for_a_coarse_mesh_suits_a_method_that_never_adapts():
    settings = {"degree": 1, "mesh_size": 0.25, "alpha": 0.01}
    with pytest.warns(fr.DesignWarning, match='or solver.method = "newton"'):
        fr.solve(fr.example("diode_ring"), method="published", **settings)


def test_a_design_that_is_far_off_is_unfit_even_without_a_trace(tmp_path, monkeypatch):
    skip_drawing(monkeypatch)
    with pytest.warns(fr.DesignWarning, match="over 30%"):
        report = fr.export(replace(small_design(), estimated_misplaced=0.4), tmp_path, trace=False)
    assert report["headline"] == "Unfit design: the delivered light falls short"
