"""Default solves, held to the ray tracer, which knows nothing of the map."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import femreflector as fr
from femreflector.fem.space import Space
from femreflector.geometry.coordinates import cross, dot, stereographic, unit
from femreflector.solver.domain import Domain

LED = fr.Lambertian(half_angle=30)
DIODE = fr.LaserDiode(divergence=(40, 14), half_angle=22)
ELL = [[0, 0], [8, 0], [8, 3], [3, 3], [3, 8], [0, 8]]
ISLANDS = [[1, 0, 0], [0, 0, 0.5], [0.8, 0, 0.5]]


def problem(source, outline, profile=None, scale=1, branch="concave"):
    layout = fr.Layout(
        polar_angle=80,
        azimuth=25,
        target_distance=50 * scale,
        reduced_path_length=60 * scale,
        first_mirror_distance=20 * scale,
        branch=branch,
    )
    return fr.Problem(source, fr.Target(outline, profile), layout)


CASES = {
    "micro-optics": problem(LED, fr.Disc(0.05, (0.1, 0.03)), scale=0.01),
    "metres": problem(LED, fr.Ellipse((900, 500), (2000, 300)), scale=200, branch="convex"),
    "diode with dark wings": problem(DIODE, fr.Disc(4, (10, 2))),
    "sharp corners": problem(LED, fr.Polygon([[0, 0], [2, 7], [10, 1]], (8, 0)), branch="convex"),
    "Gaussian": problem(LED, fr.Disc(6, (10, 2)), fr.Gaussian((3, 4))),
    "functions": problem(
        fr.Source(half_angle=25, profile=lambda s: 1 + s[:, 0] - 0.5 * s[:, 1]),
        fr.Rectangle((10, 6), (10, 2), corner_radius=1),
        lambda y: 2 + np.sin(y[:, 0] + 0.5 * y[:, 1]),
    ),
    "not convex": problem(LED, fr.Polygon(ELL, (8, 0))),
    "islands": problem(LED, fr.Rectangle((9, 9), (10, 0)), fr.Pixels(ISLANDS), branch="convex"),
}


@pytest.mark.parametrize("name", CASES)
def test_default_settings_place_the_light(name):
    design = fr.solve(CASES[name])
    traced = fr.trace(design, rays=1_000_000)
    assert traced.misplaced < 0.003
    assert traced.stray < 0.002
    assert design.creased == (name in ("not convex", "islands"))


def test_a_line_twenty_times_as_long_as_wide_meets_its_tolerance():
    design = fr.solve(problem(LED, fr.Rectangle((20, 1), (14, 0))), tolerance=0.01)
    assert fr.trace(design, rays=300_000).misplaced < 0.01


@pytest.mark.parametrize("side", ["source", "target"])
def test_the_estimate_is_what_the_tracer_finds(side):
    ring = problem(LED, fr.Disc(5, (10, 2)), fr.Ring(3, floor=0.2))
    design = fr.solve(ring, side=side, tolerance=0.02)
    assert 0.004 < design.estimated_misplaced < 0.02
    # The estimate is the map's alone, so the facets get the default tolerance and add little.
    traced = fr.trace(replace(design, problem=ring), rays=1_000_000)
    assert design.estimated_misplaced == pytest.approx(traced.misplaced, rel=0.2)


def test_both_sides_give_the_same_mirrors():
    smooth = problem(LED, fr.Ellipse((5, 3), (10, 2)), fr.Gaussian(6))
    x = np.random.default_rng(0).uniform(-0.18, 0.18, (50, 2))
    a, b = (fr.solve(smooth, side=s, mesh_size=0.1).rays(x) for s in ("source", "target"))
    assert a.first == pytest.approx(b.first, abs=1e-6 * 60)
    assert a.second == pytest.approx(b.second, abs=1e-5 * 60)


@pytest.mark.parametrize("method", ["newton", "alternating"])
def test_too_few_iterations_raise_an_error_that_carries_the_design(method):
    with pytest.raises(fr.ConvergenceError, match="max_iterations") as caught:
        fr.solve(CASES["diode with dark wings"], method=method, max_iterations=1)
    assert not pickle.loads(pickle.dumps(caught.value)).design.converged


def test_a_tolerance_out_of_reach_is_an_error_if_given_and_else_a_warning(monkeypatch):
    monkeypatch.setattr("femreflector.solver.adaptivity.NODE_BUDGET", 1500)
    monkeypatch.setattr("femreflector.solver.adaptivity.DEFAULT_NODE_BUDGET", 1500)
    ring = problem(LED, fr.Disc(5, (10, 2)), fr.Ring(3))
    with pytest.raises(fr.ConvergenceError, match="tolerance"):
        fr.solve(ring, tolerance=0.002)
    with pytest.warns(fr.DesignWarning, match="tolerance"):
        fr.solve(ring)


def test_a_mesh_too_coarse_for_the_pattern_is_not_passed_silently():
    with pytest.warns(fr.DesignWarning, match="finer mesh"):
        fr.solve(CASES["islands"], mesh_size=0.25)


@pytest.mark.parametrize("branch", ["convex", "concave"])
def test_only_a_target_that_needs_a_straight_ray_is_refused(branch):
    # The cone's straight rays would land on −85.7 < y1 < −42.0, by y1 = −β cot((90° ∓ 20°) / 2).
    near = problem(fr.Source(half_angle=20), fr.Disc(5, (-33, 0)), branch=branch)
    near = replace(near, layout=replace(near.layout, polar_angle=90))
    assert fr.solve(near).converged
    with pytest.raises(fr.InputError, match="straight through"):
        fr.solve(replace(near, target=fr.Target(fr.Disc(8, (-47, 0)))))


def test_a_pattern_too_thin_to_find_is_refused():
    with pytest.raises(fr.InputError, match="too narrow"):
        fr.solve(problem(LED, fr.Disc(2, (10, 0)), fr.Ring(1.999)))


@pytest.mark.parametrize("side", ["source", "target"])
def test_mirror_1_covers_the_dark_rim_of_the_aperture_smoothly(side, tmp_path):
    source = fr.LaserDiode(divergence=(30, 12), half_angle=24)
    fr.save(fr.solve(problem(source, fr.Disc(4, (10, 2))), side=side, tolerance=0.01), tmp_path)
    design, radius = fr.load(tmp_path), np.tan(np.radians(12))
    assert 0 < np.abs(design.bright_part).max(axis=0)[1] < 0.6 * radius
    first = design.mirrors[0]
    a, b, c = stereographic(unit(first.points))[first.triangles].T
    assert abs(cross(b - a, c - a).sum()) / 2 == pytest.approx(np.pi * radius**2, rel=3e-3)

    # Along the dark axis, each chord of mirror 1 is square to the mean of its ends' normals.
    x = np.linspace(0, radius, 400)[:, None] * [0.1, 0.99]
    rays = design.rays(x)
    normals = unit(rays.first_normal[1:] + rays.first_normal[:-1])
    assert rays.x == pytest.approx(x)
    assert abs(dot(unit(np.diff(rays.first, axis=0)), normals)).max() < 5e-3
    assert np.hypot(*(rays.y[-100:] - (10, 2)).T) == pytest.approx(4, rel=1e-3)


def test_a_diode_in_a_round_aperture_lights_a_pattern_with_dark_parts():
    source = fr.LaserDiode(divergence=(38, 16), half_angle=26)
    design = fr.solve(problem(source, fr.Polygon(ELL, (8, 0))))
    traced = fr.trace(design, rays=1_000_000)
    assert traced.misplaced < 0.003
    assert traced.stray < 0.002


def test_the_estimate_of_a_failed_design_is_what_the_tracer_finds():
    with pytest.raises(fr.ConvergenceError) as caught:
        fr.solve(replace(CASES["islands"], source=DIODE), max_iterations=1)
    design = caught.value.design
    assert design.estimated_misplaced > 0.02
    assert 0.5 < design.estimated_misplaced / fr.trace(design, rays=200_000).misplaced < 2


@pytest.mark.parametrize(
    ("target", "lit_share"),
    [
        (fr.Target(fr.Polygon(ELL)), 39 / 51.5),
        (fr.Target(fr.Disc(5), fr.Ring(3)), 16 / 25),
        (fr.Target(fr.Rectangle((9, 5)), fr.Pixels(ISLANDS)), 4 / 9),
    ],
)
def test_the_mesh_follows_the_edges_of_a_pattern(target, lit_share):
    domain = Domain(target.outline.hull, target.density)
    cells = Space(domain.fitted_mesh(5, 4e-5), 3).cells
    lit = domain.density(cells.points * (1 - 1e-6)) > 0
    areas = cells.weights.sum(axis=1) / np.pi
    assert areas.sum() == pytest.approx(1, abs=1e-4)
    assert areas[lit.all(axis=1)].sum() == pytest.approx(lit_share, abs=0.01)
    assert areas[~lit.any(axis=1)].sum() == pytest.approx(1 - lit_share, abs=0.01)


@pytest.mark.parametrize("method", ["newton", "alternating"])
def test_the_callback_sees_each_iteration(method):
    seen = []
    design = fr.solve(CASES["micro-optics"], method=method, mesh_size=0.3, callback=seen.append)
    values = [value for level in design.history for value in level.functional[1:]]
    assert [iteration.functional for iteration in seen] == values
    assert seen[-1].map_field.values == pytest.approx(design.coefficients)
