import pickle
from dataclasses import replace

import numpy as np
import pytest
from exact_cases import (
    assert_conserves_energy,
    differences,
    radial_problem,
    samples,
    skew_conic,
    skew_layout,
    skew_manufactured,
)
from scipy.integrate import quad

import femreflector as fr
from femreflector.geometry.coordinates import to_complex, to_pairs
from femreflector.studies.exact import known_solution
from femreflector.studies.exact.smooth_outline import SmoothOutline

BRANCHES = ["convex", "concave"]
EXACT = {
    "radial": lambda branch: fr.radial_solution(
        radial_problem(branch, profile=fr.Gaussian(3), azimuth=30)
    ),
    "conic": lambda branch: skew_conic(branch, fr.Gaussian((3, 5))),
    "manufactured": lambda branch: skew_manufactured(branch, half_angle=(20, 15)),
}


@pytest.fixture(scope="module", params=[(kind, b) for kind in EXACT for b in BRANCHES], ids=str)
def exact(request):
    kind, branch = request.param
    return pickle.loads(pickle.dumps(EXACT[kind](branch)))


def test_the_surfaces_reflect_each_ray_with_equal_paths(exact):
    x, layout = samples(exact.problem), exact.problem.layout
    rays = exact.rays(x)
    for name in ("first", "second"):
        for tangent in differences(lambda x, name=name: getattr(exact.rays(x), name), x):
            assert abs((tangent * getattr(rays, f"{name}_normal")).sum(-1)).max() < 1e-8
    path = rays.u + np.linalg.norm(rays.second - rays.first, axis=-1) + rays.w
    assert path == pytest.approx(layout.target_distance + layout.reduced_path_length, rel=1e-13)
    assert exact.rays([0, 0]).u == pytest.approx(layout.first_mirror_distance, rel=1e-14)


def test_the_map_conserves_energy_and_fills_the_outline(exact):
    assert_conserves_energy(exact, samples(exact.problem), rel=1e-9, on_rim=1e-12)


def test_the_rays_cross_between_the_mirrors_on_the_convex_branch_only(exact):
    rays = exact.rays([[0, 0], [1e-4, 0]])
    along = rays.second[0] - rays.first[0]
    leaving, arriving = (np.cross(along, p[1] - p[0]) for p in (rays.first, rays.second))
    assert (leaving @ arriving < 0) == (exact.problem.layout.branch == "convex")


def test_derivatives_and_inverse_match_differences(exact):
    x, beta = samples(exact.problem), exact.problem.layout.reduced_path_length
    z, *derivatives = exact.exact_map.jet(to_complex(x))
    expected = differences(exact.map, x)
    assert beta * to_pairs(derivatives) == pytest.approx(np.array(expected), abs=1e-8)
    back, *inverse = exact.exact_map.inverse_jet(z, 0.9 * to_complex(x))
    assert back == pytest.approx(to_complex(x), abs=1e-13)
    product = np.stack(to_pairs(inverse), -1) @ np.stack(to_pairs(derivatives), -1)
    assert abs(product - np.eye(2)).max() < 1e-10


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("hole", [0, 0.7])
def test_a_lambertian_source_has_its_closed_form_on_a_disc_and_a_dark_ring(sign, hole):
    profile = fr.Ring(inner_radius=hole) if hole else None
    exact = fr.radial_solution(radial_problem(BRANCHES[sign < 0], profile=profile))

    def radius(r):  # the flux within the angle t is sin² t
        share = (2 * r / (1 + r * r) / np.sin(np.radians(40))) ** 2
        return np.sqrt(hole**2 + (4 - hole**2) * share)

    def slope(r):
        z = sign * radius(r) / 15
        return 2 * z / (1 + r * z) - 2 * r / (1 + r * r)

    r = np.array([1e-5, 0.01, 0.2, np.tan(np.radians(20))])
    x = r[:, None] * [0.6, 0.8]
    assert exact.map(x) == pytest.approx(-sign * radius(r)[:, None] * [0.6, 0.8], abs=1e-13)
    u1 = np.log(15 / 10) + np.array([quad(slope, 0, end, epsrel=1e-13)[0] for end in r])
    assert exact.potential(x) == pytest.approx(u1, abs=1e-14)


def test_a_steep_edge_encloses_the_right_flux():
    ring = fr.Ring(inner_radius=1, edge_width=0.001, floor=0.1)
    exact = fr.radial_solution(radial_problem(source=fr.Source(half_angle=30), profile=ring))
    angles = np.radians([3, 5.3, 5.4, 5.5, 20, 30])
    ends = -exact.map(np.c_[np.tan(angles / 2), 0 * angles])[:, 0]
    edges = [0, 0.98, 1, 1.02, 2]

    def within(end):
        pieces = zip(np.minimum(edges[:-1], end), np.minimum(edges[1:], end), strict=True)
        flux = (quad(lambda r: r * ring(np.array([r, 0])), a, b, epsabs=1e-14) for a, b in pieces)
        return sum(value for value, _ in flux)

    cone = (1 - np.cos(angles)) / (1 - np.cos(angles[-1]))
    assert [within(end) / within(2) for end in ends] == pytest.approx(cone, abs=1e-13)


@pytest.mark.parametrize("branch", BRANCHES)
def test_the_rays_between_the_conics_share_one_focus(branch):
    exact = skew_conic(branch)
    rays = exact.rays(samples(exact.problem))
    t = rays.second - rays.first
    across = np.eye(3) - t[:, :, None] * t[:, None] / (t * t).sum(-1)[:, None, None]
    focus = np.linalg.solve(across.sum(0), np.einsum("nij,nj->i", across, rays.first))
    assert abs(np.einsum("nij,nj->ni", across, rays.first - focus)).max() < 1e-11


@pytest.mark.parametrize("with_gradient", [False, True])
def test_a_manufactured_potential_gives_the_map_of_its_gradient(with_gradient):
    # Along the axis, exp u1 = (1 + k |x|²) / (1 + |x|²) is the conic pair with z = −k x.
    def potential(x):
        return np.log((1 + 0.7 * (x * x).sum(-1)) / (1 + (x * x).sum(-1)))

    def gradient(x):
        r2 = (x * x).sum(-1, keepdims=True)
        return 2 * x * (0.7 / (1 + 0.7 * r2) - 1 / (1 + r2))

    exact = fr.manufactured_solution(
        potential,
        gradient=gradient if with_gradient else None,
        half_angle=(30, 20),
        layout=radial_problem().layout,
    )
    x = samples(exact.problem, 16)
    assert exact.map(x) == pytest.approx(-15 * 0.7 * x, abs=2e-14 if with_gradient else 2e-12)
    corner = 15 * 0.7 * exact.problem.aperture.box[1]
    assert exact.problem.target.outline.box == pytest.approx((-corner, corner), abs=1e-11)


def test_a_smooth_outline_matches_an_ellipse():
    ellipse = fr.Ellipse((3, 0.5), center=(1, -2))
    outline = SmoothOutline(ellipse.boundary(8192), 1.5 - 1.9j)
    points = ellipse.origin + np.random.default_rng(0).normal(size=(50, 20, 2)) @ [2, 1j]
    assert np.array_equal(outline.contains(points), ellipse.contains(points))
    for ours, expected in zip(outline.nearest(points), ellipse.nearest(points), strict=True):
        assert abs(ours - expected).max() < 1e-9
    y, weights = outline.quadrature(12)
    assert weights.sum() == pytest.approx(np.pi * 1.5, rel=1e-11)
    assert (y.real - 1) ** 2 @ weights == pytest.approx(np.pi * 27 * 0.5 / 4, rel=1e-11)


def bowl(x):
    return (x * x).sum(-1)


@pytest.mark.parametrize(
    ("potential", "extra", "message"),
    [
        (lambda x: 3 * x[:, 0] ** 2 - 3 * x[:, 1] ** 2, {}, "not definite"),
        (lambda x: -3 * bowl(x), {}, 'set it to "concave"'),
        (lambda x: bowl(x) + 40 * (x[:, 0] ** 4 + x[:, 1] ** 4), {}, "not convex"),
        (lambda x: bowl(x) + abs(x[:, 0]) ** 3, {}, "not smooth enough"),
        (lambda x: np.log(x[:, 0]), {}, "not finite at"),
        (lambda x: x, {}, "return n numbers"),
        (1.0, {}, r"must take an array of shape \(n, 2\)"),
        (bowl, {"gradient": lambda x: 2.001 * x}, "gradient differs"),
    ],
)
def test_an_unfit_potential_is_refused(potential, extra, message):
    with pytest.raises(fr.InputError, match=message):
        fr.manufactured_solution(potential, half_angle=20, layout=radial_problem().layout, **extra)


def spot(y):
    return 1.0 + (np.hypot(y[:, 0] - 0.3, y[:, 1] - 1.1) < 0.02)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"layout": skew_layout()}, "polar_angle"),
        ({"source": fr.Lambertian(half_angle=(40, 39))}, "half_angle"),
        ({"source": fr.LaserDiode(half_angle=20, divergence=(40, 39))}, "source.profile"),
        ({"target": fr.Target(fr.Disc(2, center=(0, 1e-3)))}, "center"),
        ({"target": fr.Target(fr.Rectangle(4, corner_radius=1.99))}, "outline"),
        ({"target": fr.Target(fr.Disc(2), spot)}, "target.profile"),
        ({"target": fr.Target(fr.Disc(2), fr.Pixels(np.eye(3)))}, "picture"),
    ],
)
def test_a_problem_that_is_only_nearly_radial_has_no_exact_solution(change, message):
    problem = replace(radial_problem(), **change)
    assert known_solution(problem) is None
    with pytest.raises(fr.InputError, match=message):
        fr.radial_solution(problem)


def test_radial_and_conic_problems_are_recognised():
    assert known_solution(radial_problem()).kind == "radial"
    conic = skew_conic("concave").problem
    assert known_solution(conic).kind == "conic"
    assert known_solution(replace(conic, layout=skew_layout("convex"))) is None


def test_a_ray_straight_through_mirror_1_is_refused():
    layout = replace(radial_problem("concave").layout, reduced_path_length=0.7)
    with pytest.raises(fr.InputError, match="straight through"):
        fr.radial_solution(replace(radial_problem(), layout=layout))
    with pytest.raises(fr.InputError, match="straight through"):
        fr.conic_solution(half_angle=40, target=fr.Target(fr.Disc(2)), layout=layout)


def test_a_direction_outside_the_aperture_is_refused(exact):
    with pytest.raises(fr.InputError, match="outside"):
        exact.rays([0.5, 0])
