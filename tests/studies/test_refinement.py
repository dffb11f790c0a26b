import csv
import json
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
import skfem
from exact_cases import radial_problem, skew_conic, skew_layout
from PIL import Image

import femreflector as fr
from femreflector.design.solving import OpticalTransport
from femreflector.geometry.coordinates import to_pairs
from femreflector.solver.settings import SourceMesh
from femreflector.studies import subjects
from femreflector.studies.exact.given import GivenMap
from femreflector.studies.norms import errors
from femreflector.studies.table import ERRORS, Row, Study, with_orders

QUICK = {"levels": 2, "mesh_size": 1 / 3, "rays": 0}


@pytest.fixture(scope="module")
def study():
    return fr.refinement_study(skew_conic().problem, degree=(2, 1), **QUICK)


def column(study, name):
    return [getattr(row, name) for row in study.rows]


def test_a_conic_problem_is_recognised_and_its_levels_halve(study):
    assert study.reference == "conic"
    assert "exact conic solution" in str(study)
    assert [(row.degree, row.level) for row in study.rows] == [(1, 1), (1, 2), (2, 1), (2, 2)]
    # A disc with n rings has 3 n (n + 1) + 1 vertices.
    assert column(study, "nodes") == [37, 127, 127, 469]
    assert study.rows[0].mesh_size == pytest.approx(2 * study.rows[1].mesh_size)
    assert column(study, "l2_order")[::2] == [None, None]
    assert column(study, "l2_order")[1::2] == pytest.approx([2, 3], abs=0.35)


def test_the_norms_of_a_known_difference():
    design = fr.solve(skew_conic().problem, degree=2, mesh_size=0.25)
    field, R, rho = design.map_field, np.tan(np.radians(10)), 2 / 15
    x = field.basis.doflocs.T @ [1, 1j]
    shifted = replace(design, map_field=replace(field, values=field.values + 1e-3 * x.real))
    found = errors(shifted, design)
    # On the unit disc the mean of x1² is 1/4.
    assert found.l2_error == pytest.approx(1e-3 * R / rho / 2, rel=1e-4)
    assert found.h1_error == pytest.approx(1e-3 * R / rho * np.sqrt(1.25), rel=1e-4)


@pytest.mark.parametrize("side", ["source", "target"])
def test_the_surface_errors_are_those_of_u_and_w(side):
    exact = skew_conic()
    with pytest.warns(fr.DesignWarning, match="finer mesh"):
        design = fr.solve(exact.problem, degree=1, mesh_size=0.25, side=side)
    outline = exact.problem.aperture if side == "source" else exact.problem.target.outline
    points, weights = outline.quadrature(64)
    rays = (design.rays if side == "source" else design.rays_to)(to_pairs(points))
    z = (rays.y @ [1, 1j]) / 15
    at_y = exact.rays_between(exact.exact_map.inverse_jet(z, rays.x @ [1, 1j])[0], z)
    differences = rays.u - exact.rays(rays.x).u, rays.w - at_y.w
    expected = [np.sqrt(np.average(d**2, weights=weights)) for d in differences]
    assert errors(design, exact)[2:] == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("side", ["source", "target"])
def test_finer_levels_give_nearly_the_true_errors(side, monkeypatch):
    true = fr.refinement_study(radial_problem(), side=side, **QUICK)
    monkeypatch.setattr("femreflector.studies.subjects.known_solution", lambda problem: None)
    found = fr.refinement_study(radial_problem(), side=side, **QUICK)
    assert (true.reference, found.reference) == ("radial", "finer levels")
    assert ("inverse map" in str(found)) == (side == "target")
    assert true.fitted_order(2) >= 2.8
    for name in ERRORS:
        assert column(found, name) == pytest.approx(column(true, name), rel=0.15)


def test_adaptive_levels_beat_uniform_ones_at_an_edge():
    problem = radial_problem(profile=fr.Ring(inner_radius=1, edge_width=0.1, floor=0.2))
    uniform = fr.refinement_study(problem, levels=3, rays=0).rows[-1]
    adaptive = fr.refinement_study(problem, levels=5, adaptive=True, rays=0)
    coarse, fine = adaptive.rows[-2:]
    ratio = np.log(coarse.l2_error / fine.l2_error) / np.log(fine.nodes / coarse.nodes)
    assert fine.l2_order == pytest.approx(2 * ratio)
    errors_by_nodes = np.log([column(adaptive, "nodes"), column(adaptive, "h1_error")])
    assert np.interp(np.log(uniform.nodes), *errors_by_nodes) < np.log(uniform.h1_error)


def test_the_floor_under_a_dark_target_is_mentioned(study):
    dark = fr.refinement_study(radial_problem(profile=fr.Ring(inner_radius=1)), **QUICK)
    assert "dark parts of the target" in str(dark)
    assert [row.side for row in dark.rows] == ["target", "target"]
    assert dark.rows[1].l2_error < dark.rows[0].l2_error < 0.05
    assert not study.warnings


def fan(radius, sides):
    """Six triangles on a regular polygon."""
    corners = radius * np.exp(2j * np.pi * np.arange(sides) / sides)
    triangles = np.array([[0, 1 + k, 1 + (k + 1) % 6] for k in range(6)])
    return SourceMesh(np.r_[0, corners[:: sides // 6]], triangles, fr.Polygon(to_pairs(corners)))


def test_a_users_mesh_is_the_first_level():
    exact, radius = skew_conic(), np.tan(np.radians(10))
    study = fr.refinement_study(exact, mesh=fan(radius, 1200), levels=3, rays=0)
    assert column(study, "nodes") == [19, 61, 217]
    assert study.fitted_order(2) >= 2.8
    assert "misses the exact aperture by up to 3.4e-06" in study.warnings[0]  # 1 − cos(π/1200)

    with pytest.raises(fr.InputError, match="by 13% of its radius"):
        fr.refinement_study(exact, mesh=fan(radius, 6))
    study = fr.refinement_study(exact.problem, mesh=fan(radius, 6), levels=1, rays=0)
    assert study.reference == "finer levels"
    assert study.rows[0].l2_error > 0


def even_cones(half_angle):
    """A problem on the axis, and its map: both fluxes within a radius have closed forms."""
    problem = replace(radial_problem("concave"), source=fr.Source(half_angle=half_angle))
    R = np.tan(np.radians(half_angle / 2))

    def exact_map(x):
        z = x @ [1, 1j] * problem.layout.cost.turn
        return to_pairs(2 * z / R * np.sqrt((1 + R**2) / (1 + abs(z) ** 2)))

    return problem, exact_map


@pytest.mark.parametrize("name", ["disc", "graded", "ellipse"])
def test_degree_3_has_order_4_and_a_fair_estimate_on_each_bundled_mesh(name):
    mesh = fr.read_mesh(Path(__file__).parents[2] / "meshes" / f"{name}.msh")
    problem = even_cones(30)[0]
    if name == "ellipse":
        source, outline = fr.Source(half_angle=(30, 15)), fr.Ellipse((2, 1.2))
        problem = replace(problem, source=source, target=fr.Target(outline))
    study = fr.refinement_study(problem, mesh=mesh, degree=3, levels=2, rays=0)
    assert study.reference == ("finer levels" if name == "ellipse" else "radial")
    assert study.fitted_order(3) >= 3.7, study
    assert study.fitted_order(3, "u_error") >= 3.7, study
    assert all(0.5 < row.effectivity < 2 for row in study.rows), study
    assert not study.warnings


@pytest.mark.parametrize("kind", ["MeshTri", "MeshTri2", "meshio"])
def test_the_users_own_map_and_mesh(kind):
    problem, exact_map = even_cones(30)
    mesh = (skfem.MeshTri2 if kind == "MeshTri2" else skfem.MeshTri).init_circle(2)
    mesh = mesh.scaled([np.tan(np.radians(15))] * 2)
    if kind == "meshio":
        mesh = meshio.Mesh(mesh.p.T, [("triangle", mesh.t.T)])
    radial = fr.refinement_study(problem, mesh=mesh, levels=2, rays=0)
    given = fr.refinement_study(problem, mesh=mesh, levels=2, rays=0, reference=exact_map)
    assert (radial.reference, given.reference) == ("radial", "given")
    assert given.fitted_order(2) >= 2.8
    for name in ERRORS:
        assert column(given, name) == pytest.approx(column(radial, name), rel=1e-3)


def test_a_reference_for_another_problem_is_warned_of_and_a_malformed_one_refused():
    problem, exact_map = even_cones(30)
    study = fr.refinement_study(problem, reference=lambda x: 1.001 * exact_map(x), **QUICK)
    assert "the L2 order of degree 2 is" in str(study)
    with pytest.raises(fr.InputError, match=r"shape \(n, 2\)"):
        fr.refinement_study(problem, reference=lambda x: x[:, 0], **QUICK)
    with pytest.raises(fr.InputError, match="check its sign"):
        fr.refinement_study(problem, reference=lambda x: -exact_map(x), **QUICK)
    with pytest.raises(fr.InputError, match=r"not finite at x = \[0.0, 0.0\]"):
        fr.refinement_study(problem, reference=lambda x: np.where(x, exact_map(x), np.nan), **QUICK)
    with pytest.raises(fr.InputError, match="must hold triangles"):
        fr.refinement_study(problem, mesh=skfem.MeshQuad())


def test_each_level_is_traced():
    study = fr.refinement_study(skew_conic(), levels=1, mesh_size=0.25, rays=100_000)
    traced = fr.trace(fr.solve(skew_conic().problem, degree=2, mesh_size=0.25), rays=100_000)
    assert study.rows[0].misplaced == pytest.approx(traced.misplaced)
    assert f"near {traced.noise:.2%} is the noise" in str(study)


def test_a_process_pool_gives_the_same_study(study):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        pooled = fr.refinement_study(skew_conic(), degree=[1, 2], executor=pool, **QUICK)
    for name in ("degree", "nodes", "iterations", "l2_error", "w_order"):
        assert column(pooled, name) == pytest.approx(column(study, name))


def test_unconverged_levels_are_marked_and_give_no_order():
    study = fr.refinement_study(radial_problem(), method="alternating", max_iterations=2, **QUICK)
    assert column(study, "converged") == [False, False]
    assert study.fitted_order(2) is None
    assert "Failed: degree 2, level 1" in str(study)
    assert study.plot().axes[0].get_legend().get_texts()[-1].get_text() == "not converged"


def test_a_level_that_runs_out_of_memory_keeps_the_coarser_ones(monkeypatch):
    def two_levels(problem, adaptive, real=subjects.solve_levels):
        levels = real(problem, adaptive=adaptive)
        yield from (next(levels), next(levels))
        raise MemoryError

    monkeypatch.setattr(subjects, "solve_levels", two_levels)
    problem = replace(radial_problem(), layout=skew_layout())
    study = fr.refinement_study(problem, **QUICK | {"levels": 3})
    assert [error is None for error in column(study, "l2_error")] == [False, True]
    assert study.failures == ("degree 2, level 3: MemoryError",)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"levels": 12}, "use at most 7 levels"),
        ({"levels": 2, "mesh_size": 0.003}, "limit is 2,500,000"),
        ({"levels": 0}, "levels is 0"),
        ({"degree": (1, 4)}, "degree is 4"),
        ({"degree": ()}, "degree is empty"),
        ({"meshsize": 0.5}, "did you mean 'mesh_size'"),
        ({"rays": 5}, "rays is 5"),
        ({"executor": 2}, "executor is 2"),
    ],
)
def test_bad_arguments_are_refused_before_any_solve(arguments, message, monkeypatch):
    monkeypatch.setattr(subjects, "solve_levels", None)
    with pytest.raises(fr.InputError, match=message):
        fr.refinement_study(radial_problem(), **arguments)


def test_orders_of_a_power_law():
    rows = [
        Row(2, k, "source", 2.0**-k, 3**k, 1, 0.1, 1.0, l2_error=7 * 8.0**-k, h1_error=0.0)
        for k in (1, 2, 3)
    ]
    study = Study(with_orders(rows, adaptive=False), "radial", False, "newton", "mm")
    assert column(study, "l2_order") == pytest.approx([None, 3, 3])
    assert (study.fitted_order(2), study.fitted_order(2, "h1_error")) == (pytest.approx(3), None)
    assert replace(study, adaptive=True).fitted_order(2) == pytest.approx(2 * np.log(8) / np.log(3))


def test_text_html_csv_and_json_hold_the_same_figures(study, tmp_path):
    study = replace(study, failures=("<b>&",))
    study.write_csv(tmp_path / "study.csv")
    with open(tmp_path / "study.csv", newline="", encoding="utf-8") as file:
        lines = list(csv.DictReader(file))
    assert [float(line["h1_error"]) for line in lines] == column(study, "h1_error")
    assert (lines[0]["l2_order"], lines[0]["reference"]) == ("", "conic")

    page = ElementTree.fromstring(f"<div>{study._repr_html_().replace('<br>', '<br/>')}</div>")
    cells = [[cell.text for cell in line] for line in page.find("table/tbody")]
    assert cells == [line.split() for line in str(study).splitlines()[2:6]]
    assert float(cells[3][6]) == pytest.approx(study.rows[3].l2_error, rel=0.01)
    assert "<b>&" in "".join(page.itertext())
    assert json.loads(json.dumps(study.to_dict(), allow_nan=False)) == study.to_dict()


def test_the_plot_is_log_log_with_a_line_for_each_degree(study, tmp_path):
    axes = study.plot(tmp_path / "study.png").axes[0]
    assert (axes.get_xscale(), axes.get_yscale()) == ("log", "log")
    assert list(axes.lines[1].get_ydata()) == column(study, "l2_error")[2:]
    with Image.open(tmp_path / "study.png") as picture:
        assert picture.format == "PNG"
    assert axes.figure._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(fr.InputError, match=r"\.png, \.pdf, \.svg"):
        study.plot(tmp_path / "study.txt")


def concave_cone(target):
    layout = fr.Layout(
        target_distance=20, reduced_path_length=15, first_mirror_distance=10, branch="concave"
    )
    return fr.Problem(fr.Lambertian(half_angle=35), target, layout)


def test_a_circle_with_graded_boundary_nodes_is_a_circle():
    even = skfem.MeshTri.init_circle(2)
    points = np.array([1, 1j]) @ even.p
    graded = np.tan(np.radians(17.5)) * (points + 0.3) / (1 + 0.3 * points)  # keeps the circle
    mesh = skfem.MeshTri(np.array([graded.real, graded.imag]), even.t)
    exact = fr.radial_solution(concave_cone(fr.Target(fr.Disc(2))))
    study = fr.refinement_study(exact.problem, degree=2, levels=3, mesh=mesh, rays=0)
    assert study.reference == "radial"
    assert study.rows[-1].l2_order == pytest.approx(3, abs=0.3)


@pytest.mark.parametrize("lens", [None, fr.Lens(index=1.7, coating=1, distance=3, thickness=20)])
def test_the_potential_of_a_reference_with_a_kink_is_exact(lens):
    problem = concave_cone(fr.Target(fr.Disc(2), fr.Ring(inner_radius=1, floor=0.3)))
    if lens:
        problem = replace(problem, lens=lens, layout=fr.Layout(target_distance=60))
    radial = fr.radial_solution(problem)
    given = GivenMap(OpticalTransport.of(problem), radial.map)
    x = np.random.default_rng(0).uniform(-0.22, 0.22, (200, 2))
    differences = given.potential(x @ [1, 1j]) - radial.potential(x)
    assert np.ptp(differences) < 1e-9
