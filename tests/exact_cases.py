"""Exact solutions that several test modules share."""

import numpy as np
import pytest

import femreflector as fr
from femreflector.geometry.coordinates import to_complex, to_pairs


def samples(problem, order=6):
    return to_pairs(problem.aperture.quadrature(order)[0])


def differences(function, x, step=1e-4):
    """Along x1 and x2, to fourth order."""
    return [
        (8 * (function(x + e) - function(x - e)) - function(x + 2 * e) + function(x - 2 * e))
        / (12 * step)
        for e in step * np.eye(2)
    ]


def assert_conserves_energy(exact, x, rel, on_rim):
    """At the points x; and the rim goes to the outline. Returns the map's derivatives there."""
    problem, (d1, d2) = exact.problem, differences(exact.map, x)
    lit = problem.target.level(to_complex(exact.map(x))) * np.linalg.det(np.stack([d1, d2], -1))
    (xq, dx), (yq, dy) = problem.aperture.quadrature(48), problem.target.outline.quadrature(48)
    ratio = (problem.target.level(yq) @ dy) / (problem.source.density(xq) @ dx)
    assert lit == pytest.approx(ratio * problem.source.density(to_complex(x)), rel=rel)
    rim = to_complex(exact.map(to_pairs(problem.aperture.boundary(101))))
    assert abs(problem.target.outline.nearest(rim)[0] - rim).max() < on_rim
    return d1, d2


def skew_layout(branch="convex", **anchor):
    anchor = anchor or {"first_mirror_distance": 6}
    return fr.Layout(
        polar_angle=70,
        azimuth=25,
        target_distance=5,
        reduced_path_length=15,
        branch=branch,
        **anchor,
    )


def radial_problem(branch="convex", source=None, profile=None, **layout):
    layout = {"first_mirror_distance": 10} | layout
    return fr.Problem(
        source or fr.Lambertian(half_angle=40),
        fr.Target(fr.Disc(2), profile),
        fr.Layout(target_distance=20, reduced_path_length=15, branch=branch, **layout),
    )


def skew_conic(branch="convex", profile=None):
    target = fr.Target(fr.Disc(2, center=(-5, 4)), profile)
    return fr.conic_solution(half_angle=20, target=target, layout=skew_layout(branch))


def ripple(x):
    """Neither symmetric nor harmonic, so the map that it disturbs is not conformal."""
    x1, x2 = x[..., 0], x[..., 1]
    return 0.15 * x1**2 - 0.1 * x1 * x2 + 0.004 * np.sin(5 * x1 + 3 * x2 + 1)


def skew_manufactured(branch="convex", half_angle=20):
    conic = skew_conic(branch)
    return fr.manufactured_solution(
        lambda x: conic.potential(x) + ripple(x),
        half_angle=half_angle,
        layout=conic.problem.layout,
        profile=fr.Gaussian(waist=(4, 6)),
    )
