"""The energy balance with a real coating: design for the light that both mirrors pass on."""

from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from femreflector.design.design import Design
from femreflector.findings import Findings
from femreflector.geometry.bins import into_box
from femreflector.geometry.coordinates import dot
from femreflector.geometry.spline_fit import ThinPlate, sample_grid
from femreflector.geometry.splines import Spline, even_axes, grid_points
from femreflector.problem.coatings import incidence_findings, wavelength_findings
from femreflector.problem.problem import Problem, with_settings
from femreflector.solver.adaptivity import solve_ideal

ROUGH_TOLERANCE, ROUGH_SLOPE = 0.01, 1e-3  # for a solve that only finds the angles of incidence
SPANS = 12  # reflectance varies slowly, and no faster than the map
FAINT = 0.01  # of the flux: a weaker colour cannot move the efficiency by more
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
        legs = problem.system.directions(solve_ideal(rough, slope=ROUGH_SLOPE).rays_from(x[inside]))
        logs[inside] = np.log(problem.throughput(*legs) + 1e-6)
        dimmed = partial(_dimmed, ThinPlate(axes, grid, 1.0 * inside)(logs))
        ideal = replace(ideal, source=problem.ideal.source.filtered(dimmed))
    return ideal


def coating_findings(design: Design) -> Findings:
    """Warnings where the design uses a coating's table outside its range."""
    problem = design.problem
    # Of a spectrum, the strongest colour that the table lacks is named.
    colours = sorted(zip(*problem.source.colours, strict=True), key=lambda colour: -colour[1])
    lacking = [wavelength_findings(problem.mirrors, at) for at, share in colours if share > FAINT]
    findings = next(filter(None, lacking), ())
    if problem.mirrors.is_even or not design.converged:
        return findings
    aperture = design.solved_aperture
    x, _ = aperture.quadrature(32)
    x = np.concatenate([x[aperture.contains(x)], aperture.boundary(256)])
    legs = problem.system.directions(design.solution.rays_from(x))
    turns = np.concatenate([dot(before, after) for before, after in pairwise(legs)])
    incidence = np.degrees(np.arccos(np.clip(-turns, -1, 1))) / 2
    return findings + incidence_findings(problem.mirrors, incidence)


def _dimmed(log_share: Spline, x: np.ndarray, brightness: np.ndarray) -> np.ndarray:
    return brightness * np.exp(log_share(into_box(log_share.box, x)))
