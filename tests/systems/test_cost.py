"""The complex formulas, against the cost as the vectors define it."""

import numpy as np
import pytest

import femreflector as fr
from femreflector.systems.mirrors import mirror_system
from femreflector.systems.point_mirrors import PointMirrors

LAYOUT = fr.Layout(
    polar_angle=70, azimuth=25, target_distance=8, reduced_path_length=20, first_mirror_distance=9
)
X, Z = np.random.default_rng(1).uniform(-0.4, 0.4, (2, 50, 2)) @ [1, 1j]


def system(layout):
    return PointMirrors(layout, fr.Disc(1), fr.Disc(1))


def vector_cost(x, z):
    s = np.array([2 * x.real, 2 * x.imag, 1 - abs(x) ** 2]) / (1 + abs(x) ** 2)
    s1, s2, s3 = LAYOUT.frame.T @ s
    return np.log(-s1 * z.real - s2 * z.imag + (1 - s3) * abs(z) ** 2 / 2 + (1 + s3) / 2)


def gradient(function, at, step=1e-5):
    return sum(d * (function(at + step * d) - function(at - step * d)) for d in (1, 1j)) / 2 / step


def test_the_frame_turns_about_y_and_then_about_z():
    layout = fr.Layout(
        polar_angle=90,
        azimuth=90,
        target_distance=1,
        reduced_path_length=9,
        first_mirror_distance=1,
    )
    assert pytest.approx(np.array([[0, 0, -1], [-1, 0, 0], [0, 1, 0]])) == layout.frame.T


def test_the_cost_and_its_gradients():
    cost = LAYOUT.cost
    assert cost(X, Z) == pytest.approx(vector_cost(X, Z))
    assert cost.gradient_x(X, Z) == pytest.approx(gradient(lambda x: vector_cost(x, Z), X))
    assert cost.gradient_z(X, Z) == pytest.approx(gradient(lambda z: vector_cost(X, z), Z))


def test_the_mixed_derivative_is_a_multiplication():
    cost, step = LAYOUT.cost, 1e-5 * (0.6 + 0.8j)
    change = (cost.gradient_x(X, Z + step) - cost.gradient_x(X, Z - step)) / 2
    assert cost.mixed(X, Z) * step == pytest.approx(change, rel=1e-6)


def test_the_map_follows_from_the_gradient():
    found = LAYOUT.cost.map_from_gradient(X, gradient(lambda x: vector_cost(x, Z), X))
    assert found == pytest.approx(Z, abs=1e-8)


def test_rays_obey_the_law_of_reflection_and_have_equal_paths():
    rays = mirror_system(system(LAYOUT)).rays(X, Z, np.linspace(-0.5, 0.5, len(X)))
    between = np.linalg.norm(rays.second - rays.first, axis=1)
    assert rays.u + between + rays.w == pytest.approx(28)
    ray = rays.first / rays.u[:, None]
    for normal in rays.first_normal, rays.second_normal:
        cosine = (ray * normal).sum(axis=1, keepdims=True)
        assert (cosine < 0).all()
        ray = ray - 2 * cosine * normal
    assert ray == pytest.approx(np.tile(LAYOUT.frame[:, 2], (len(X), 1)))


@pytest.mark.parametrize(("key", "name"), [("first", "u"), ("second", "w")])
def test_either_anchor_sets_its_distance(key, name):
    anchor = {f"{key}_mirror_distance": 3.0}
    layout = fr.Layout(polar_angle=70, target_distance=8, reduced_path_length=20, **anchor)
    u1 = np.array(system(layout).anchor_potential(0.2 - 0.1j))
    rays = mirror_system(system(layout)).rays(np.array(0j), np.array(0.2 - 0.1j), u1)
    assert getattr(rays, name) == pytest.approx(3)
