"""The equation of one freeform face, against finite differences and Fermat's principle."""

from dataclasses import replace

import numpy as np
import pytest
from one_face_cases import AHEAD, BACK, BEAM, LED, SYSTEMS, TRIANGLE, lens

import femreflector as fr

STEP = 1e-5


def some_rays(problem):
    """x, z and u1 of a few rays that need belong to no one face."""
    random = np.random.default_rng(3)
    equation = problem.system.equation
    x = 0.6 * problem.aperture.boundary(7) * random.uniform(0.1, 1, 7)
    z = equation.z_of(random.uniform(-300, 300, 7) + 1j * random.uniform(-200, 200, 7))
    return equation, x, z, equation.vertex_distance * random.uniform(0.9, 1.1, 7)


def in_order(side, own, other):
    return (own, other) if side == "source" else (other, own)


@pytest.mark.parametrize("side", ["source", "target"])
@pytest.mark.parametrize("name", SYSTEMS)
def test_the_gradient_keeps_the_other_potential_stationary(name, side):
    equation, x, z, u1 = some_rays(SYSTEMS[name])
    u2 = equation.conjugate("source", x, z, u1)
    assert equation.conjugate("target", x, z, u2) == pytest.approx(u1, abs=1e-9)

    own, other = in_order(side, x, z)
    potential, conjugate = in_order(side, u1, u2)
    other_side = "target" if side == "source" else "source"
    step = STEP * abs(own).max()

    def supporting(points):
        return equation.conjugate(other_side, *in_order(side, points, other), conjugate)

    slopes = [(supporting(own + d) - supporting(own - d)) / (2 * step) for d in (step, 1j * step)]
    gradient = equation.gradient(side, x, z, potential)
    assert gradient == pytest.approx(slopes[0] + 1j * slopes[1], abs=2e-6 * abs(gradient).max())


@pytest.mark.parametrize("side", ["source", "target"])
@pytest.mark.parametrize("name", SYSTEMS)
def test_the_mixed_derivative_is_that_of_the_gradient(name, side):
    equation, x, z, u1 = some_rays(SYSTEMS[name])
    potential = u1 if side == "source" else equation.conjugate("source", x, z, u1)
    own, other = in_order(side, x, z)
    step = STEP * abs(other).max() * (0.6 + 0.8j)

    ahead, behind = (
        equation.gradient(side, *in_order(side, own, other + d), potential) for d in (step, -step)
    )
    a, b = equation.mixed_derivative(side, x, z, potential)
    assert a * step + b * np.conj(step) == pytest.approx((ahead - behind) / 2, rel=1e-4)
    assert (abs(a) > abs(b)).all()  # det C > 0, which a mirror has only for the mirrored map


@pytest.mark.parametrize("name", ["point, flat", "beam, dome"])
def test_a_turning_entry_obeys_snells_law(name):
    problem = SYSTEMS[name]
    equation, x, z, u1 = some_rays(problem)
    rays = problem.system.rays(x, z, u1)
    is_flat = problem.lens.entry == "flat"
    normals = np.array([0, 0, 1.0]) if is_flat else rays.first / problem.lens.distance
    depths = rays.first[:, 2] if is_flat else np.linalg.norm(rays.first, axis=1)
    assert depths == pytest.approx(problem.lens.distance)

    in_air, in_glass, _ = problem.system.directions(rays)
    assert np.cross(in_air, normals) == pytest.approx(1.5 * np.cross(in_glass, normals))
    assert equation.arriving_directions(rays.second) == pytest.approx(in_glass)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: replace(AHEAD, reduced_path_length=9), "reduced_path_length does not apply"),
        (lambda: replace(AHEAD, second_mirror_distance=9), "second_mirror_distance does not apply"),
        (lambda: fr.Layout(target_distance=9, focal_length=50), "needs layout.collimate = false"),
        (lambda: replace(AHEAD, collimate="no"), "layout.collimate"),
        (lambda: fr.Lens(index=1.5, entry="sphere"), "lens.entry"),
        (lambda: lens(BEAM, "dome", distance=4), "no wider than the beam"),
        (lambda: lens(fr.Lambertian(half_angle=88), "flat"), "more than 85°"),
        (lambda: lens(LED, "dome", thickness=2000), "lies before the face"),
        (lambda: fr.Problem(LED, TRIANGLE, replace(BACK, polar_angle=0)), "straight ahead"),
        (
            lambda: replace(lens(LED, "dome"), layout=fr.Layout(target_distance=90)),
            "lens.entry applies only with layout.collimate = false",
        ),
    ],
)
def test_keys_that_do_not_fit_are_refused_by_name(make, words):
    with pytest.raises(fr.InputError, match=words):
        make()


def test_one_mirror_is_concave_by_default_and_two_are_convex():
    assert BACK.branch == "concave"
    assert replace(BACK, collimate=True).branch == "convex"
    assert replace(BACK, branch="convex").branch == "convex"
