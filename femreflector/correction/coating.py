"""The energy balance with a real coating: design for the light that both faces pass on."""

from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from femreflector.design.design import Design
from femreflector.design.solution import Solution
from femreflector.design.solving import solve_ideal
from femreflector.errors import RoughnessError
from femreflector.findings import Findings
from femreflector.geometry.bins import Box, cell_grid, interpolate_cells
from femreflector.geometry.coordinates import dot
from femreflector.geometry.spline_fit import ThinPlate, sample_grid
from femreflector.geometry.splines import even_axes, grid_points
from femreflector.problem.coatings import incidence_findings, wavelength_findings
from femreflector.problem.lenses import DEFAULT_WAVELENGTH
from femreflector.problem.problem import Problem
from femreflector.solver.nested_iteration import Callback

SPANS = 12  # reflectance varies slowly, and no faster than the map
CELLS = 256  # of a table of that spline, which is read six times as fast
DARKEST = 1e-6  # of the best ray's throughput: keeps the logarithm finite
LEAST_SPECULAR = 0.01  # with less, the scattered light swamps the pattern, and it is not traced
FAINT = 0.01  # of the flux: a weaker colour cannot move the efficiency by more


def solve_coated(problem: Problem, callback: Callback | None = None) -> Solution:
    """Solve the ideal problem whose source has lost what the faces take from each ray."""
    ideal = problem.ideal
    if problem.optic.is_even:
        return solve_ideal(ideal, callback)
    low, high = problem.aperture.box
    grid = sample_grid(axes := even_axes((low, high), SPANS))
    inside = problem.aperture.contains(x := grid_points(grid))
    fit = ThinPlate(axes, grid, 1.0 * inside)
    half = (high - low) / (2 * CELLS - 2)
    cells = cell_grid(box := (low - half, high + half), CELLS)

    def dimmed(solution: Solution) -> Problem:
        legs = problem.system.directions(solution.rays_from(x[inside]))
        logs = np.zeros(x.shape)
        _check_roughness(problem, legs)
        passed = problem.throughput(*legs)
        logs[inside] = np.log(passed + DARKEST * passed.max() + 1e-300)
        shares = np.exp(fit(logs).on_grid(cells))
        return replace(ideal, source=ideal.source.filtered(partial(_dimmed, box, shares)))

    return solve_ideal(ideal, callback, dimmed)


def _check_roughness(problem: Problem, legs: tuple[np.ndarray, ...]) -> None:
    """Refuse faces that leave no beam, for rays with these directions in their three legs."""
    if not problem.optic.roughness or problem.specular(*legs).max() >= LEAST_SPECULAR:
        return
    wavelength = problem.source.mean_wavelength or DEFAULT_WAVELENGTH
    # The logarithm of the specular share goes as the square of the roughness.
    one_nanometre = replace(problem.optic, roughness=1)
    exponent = -np.log(one_nanometre.specular(legs, problem.system.index, wavelength)).mean()
    enough = np.sqrt(-np.log(0.9) / exponent)
    raise RoughnessError(
        f"{problem.optic.table}.roughness is {problem.optic.roughness:g} nm, which scatters over "
        f"{1 - LEAST_SPECULAR:.0%} of the light at {wavelength:.0f} nm, and leaves no beam. About "
        f"{enough:.2g} nm would scatter a tenth"
    )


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


def _dimmed(box: Box, shares: np.ndarray, x: np.ndarray, brightness: np.ndarray) -> np.ndarray:
    return brightness * interpolate_cells(box, shares, x)
