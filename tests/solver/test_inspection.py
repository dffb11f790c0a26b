"""The callback, the first guess and the fixed mesh, against exact solutions."""

from dataclasses import replace

import numpy as np
import pytest
import skfem
from exact_cases import skew_conic

import femreflector as fr

RADIUS = np.tan(np.radians(10))
X = np.random.default_rng(0).uniform(-0.12, 0.12, (30, 2))


@pytest.mark.parametrize("side", ["source", "target"])
@pytest.mark.parametrize("method", ["newton", "alternating"])
def test_the_callback_has_both_parts_of_j_and_the_map(method, side):
    seen = []
    settings = {"method": method, "side": side, "alpha": 0.3, "mesh_size": 0.25}
    fr.solve(skew_conic().problem, callback=seen.append, **settings)
    for step in seen:
        assert 0.3 * step.interior + 0.7 * step.boundary == pytest.approx(step.functional)
    assert seen[-1].map(X) == pytest.approx(skew_conic().map(X), abs=1e-3)
    assert seen[-1].map(X[0]).shape == (2,)
    with pytest.raises(fr.InputError, match="outside"):
        seen[-1].map([1, 1])


def test_a_field_takes_pairs_as_well_as_complex_points():
    exact, seen = skew_conic(), []
    design = fr.solve(exact.problem, mesh_size=0.25, callback=seen.append)
    z = exact.map(X) / exact.problem.layout.reduced_path_length
    assert seen[-1].map_field(X) == pytest.approx(z, abs=1e-4)
    assert design.map_field.invert(z) == pytest.approx(X, abs=1e-4)
    assert design.potential_field(X).shape == (30,)


@pytest.mark.parametrize("method", ["newton", "alternating"])
def test_without_refinement_only_the_given_mesh_is_used(method):
    mesh = skfem.MeshTri.init_circle(2).scaled(RADIUS)
    settings = {"mesh": mesh, "degree": 1, "method": method}
    with pytest.warns(fr.DesignWarning, match="misplaced on 41 nodes"):
        design = fr.solve(skew_conic().problem, refine=False, **settings)
    assert {level.nodes for level in design.history} == {mesh.nvertices}
    traced = fr.trace(design, rays=200_000, mirrors=design.coarse_mirrors()).misplaced
    assert design.estimated_misplaced == pytest.approx(traced, rel=0.3)


def test_without_refinement_a_mesh_is_needed():
    with pytest.raises(fr.InputError, match=r"needs solver\.mesh"):
        fr.solve(skew_conic().problem, refine=False)


def steep_problem():
    """Its contrast needs several stages of continuation."""
    layout = fr.Layout(target_distance=20, reduced_path_length=15, first_mirror_distance=10)
    diode = fr.LaserDiode(divergence=(20, 20), half_angle=14)
    return fr.Problem(diode, fr.Target(fr.Disc(2)), layout)


@pytest.mark.parametrize("settings", [{}, {"mesh_size": 0.2}, {"side": "target"}])
@pytest.mark.parametrize("kind", ["design", "function"])
def test_a_start_skips_the_continuation(kind, settings):
    problem = steep_problem()
    plain = fr.solve(problem)
    assert plain.history[0].stage < 1
    exact = fr.radial_solution(problem)
    design = fr.solve(problem, start=plain if kind == "design" else exact.map, **settings)
    assert {level.stage for level in design.history} == {1}
    assert design.map(X / 2) == pytest.approx(exact.map(X / 2), abs=2e-3)


@pytest.mark.parametrize("guess", [lambda y: -y, lambda y: 0 * y, lambda y: y[:, ::-1]])
@pytest.mark.parametrize("side", ["source", "target"])
def test_a_start_that_fails_gives_way_to_the_continuation(guess, side):
    exact = fr.radial_solution(steep_problem())
    design = fr.solve(exact.problem, start=lambda x: guess(exact.map(x)), side=side)
    assert design.map(X / 2) == pytest.approx(exact.map(X / 2), abs=2e-3)


def test_a_design_for_a_smaller_aperture_starts_a_lens():
    lens = fr.Lens(index=1.5, coating=1, distance=10, thickness=25)
    target, layout = fr.Target(fr.Disc(4)), fr.Layout(target_distance=60)
    narrow = fr.Problem(fr.Lambertian(half_angle=18), target, layout, lens=lens)
    wide = replace(narrow, source=fr.Lambertian(half_angle=20))
    design = fr.solve(wide, start=fr.solve(narrow))
    assert design.map(X) == pytest.approx(fr.radial_solution(wide).map(X), abs=1e-3)


@pytest.mark.parametrize(
    ("start", "message"),
    [(3, "must be an earlier"), (lambda x: x[:, 0], "shape"), (lambda x: x * np.nan, "not finite")],
)
def test_a_bad_start_is_refused(start, message):
    with pytest.raises(fr.InputError, match=message):
        fr.solve(skew_conic().problem, start=start)
