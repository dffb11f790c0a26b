"""The energy balance with a real coating: design for the light that both mirrors pass on."""

from dataclasses import replace
from functools import partial

import numpy as np

from femreflector.geometry.bins import into_box
from femreflector.geometry.spline_fit import ThinPlate, sample_grid
from femreflector.geometry.splines import Spline, even_axes, grid_points
from femreflector.problem.problem import Problem, with_settings
from femreflector.solver.adaptivity import solve_ideal

ROUGH_TOLERANCE = 0.01  # for a solve that only finds the angles of incidence
SPANS = 12  # reflectance varies slowly, and no faster than the map
ROUNDS = 2  # it depends on the map only through the angles, so each round gains a digit or more


def with_reflected_source(problem: Problem) -> Problem:
    """The ideal problem whose source has lost what the coating takes from each ray."""
    ideal = problem.ideal
    if problem.optic.is_even:
        return ideal
    grid = sample_grid(axes := even_axes(problem.aperture.box, SPANS))
    inside, logs = problem.aperture.contains(x := grid_points(grid)), np.zeros(x.shape)
    for _ in range(ROUNDS):
        rough = with_settings(ideal, tolerance=max(problem.solver.aim, ROUGH_TOLERANCE))
        legs = problem.system.directions(solve_ideal(rough).rays_from(x[inside]))
        logs[inside] = np.log(problem.throughput(*legs) + 1e-6)
        dimmed = partial(_dimmed, ThinPlate(axes, grid, 1.0 * inside)(logs))
        ideal = replace(ideal, source=problem.ideal.source.filtered(dimmed))
    return ideal


def _dimmed(log_share: Spline, x: np.ndarray, brightness: np.ndarray) -> np.ndarray:
    return brightness * np.exp(log_share(into_box(log_share.box, x)))
