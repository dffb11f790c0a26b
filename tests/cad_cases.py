"""Small designs with no symmetry, for the tests of smooth mirrors and their files."""

from dataclasses import replace
from functools import cache

import numpy as np
from exact_cases import skew_layout, skew_manufactured

import femreflector as fr
from femreflector.cad.sizing import size_bodies

sized_once = cache(size_bodies)


@cache
def manufactured(branch="convex"):
    """An exact solution, and the design that was solved from its problem."""
    exact = skew_manufactured(branch)
    return exact, fr.solve(exact.problem, mesh_size=0.2, degree=3)


@cache
def uniform(units="mm", side="source"):
    problem = fr.Problem(
        fr.Source(half_angle=11),
        fr.Target(fr.Disc(2, center=(-5, 4))),
        skew_layout(first_mirror_distance=8),
    )
    if units != "mm":
        design = uniform("mm", side)
        return replace(design, problem=replace(design.problem, units=units))
    return fr.solve(problem, mesh_size=0.25, degree=3, side=side)


@cache
def diode():
    """Its map is nearly flat in the wings, and mirror 2 passes close to the light."""
    return fr.solve(fr.example("diode_disc"))


@cache
def lens():
    """An LED's, which turns the beam a little."""
    problem = fr.Problem(
        fr.Lambertian(half_angle=20),
        fr.Target(fr.Ellipse((5, 4), center=(-1.5, 0.4))),
        fr.Layout(target_distance=50, polar_angle=6, azimuth=25),
        lens=fr.Lens(index=1.6, coating=1, distance=8, thickness=16),
    )
    return fr.solve(problem, mesh_size=0.25, degree=3)


@cache
def beam():
    """Its mirrors are large enough for holes."""
    layout = {"polar_angle": 80, "reduced_path_length": 150, "first_mirror_distance": 70}
    problem = fr.Problem(
        fr.Beam(diameter=(20, 18), aperture=(16, 14)),
        fr.Target(fr.Disc(12, center=(-15, 6))),
        fr.Layout(target_distance=150, branch="concave", **layout),
    )
    return fr.solve(problem, mesh_size=0.25, degree=3)


def disc_points(radius, count=200):
    k = np.arange(count) + 0.5
    points = radius * np.sqrt(k / count) * np.exp(2.399963j * k)
    return np.c_[points.real, points.imag]


def directions(x):
    squared = (x**2).sum(axis=1, keepdims=True)
    return np.c_[2 * x, 1 - squared] / (1 + squared)
