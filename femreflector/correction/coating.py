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
from femreflector.solver.callback import Callback
from femreflector.solver.transport_problem import Start

SPANS = 12  # of the spline that fits the throughput, which varies slowly and no faster than the map
CELLS = 256  # a side, in a table of that spline; the table is six times as fast to read
DARKEST = 1e-6  # of the best ray's throughput: is added to keep the logarithm finite
# With a smaller specular share, scattered light swamps the pattern, and that light is not traced.
LEAST_SPECULAR = 0.01
FAINT = 0.01  # a colour with less than this share of the flux cannot move the efficiency by more


def solve_coated(
    problem: Problem, callback: Callback | None = None, start: Start | None = None
) -> Solution:
    """Solve the ideal problem for a source that is weighted by each ray's losses at the faces.

    The losses depend on the map, through the angles of incidence. So the solver weights the source
    anew from its solution, until the two agree.
    """
    ideal = problem.ideal
    if problem.has_even_losses:
        return solve_ideal(ideal, callback, start=start)

    # The logarithm of the throughput is sampled in the aperture, and fitted with a smooth spline.
    low, high = problem.aperture.box
    axes = even_axes((low, high), SPANS)
    grid = sample_grid(axes)
    x = grid_points(grid)
    inside = problem.aperture.contains(x)
    fit = ThinPlate(axes, grid, inside.astype(float))

    # The centres of the table's outermost cells lie on the edge of the aperture's box.
    half_cell = (high - low) / (2 * CELLS - 2)
    table_box = (low - half_cell, high + half_cell)
    table_grid = cell_grid(table_box, CELLS)

    def with_losses(solution: Solution) -> Problem:
        rays = solution.rays_from(x[inside])
        _check_roughness(problem, problem.system.directions(rays))
        throughput = problem.throughput_of(rays)
        logarithms = np.zeros(x.shape)
        logarithms[inside] = np.log(throughput + DARKEST * throughput.max() + 1e-300)
        table = np.exp(fit(logarithms).on_grid(table_grid))
        source = ideal.source.filtered(partial(_loss_weighted, table_box, table))
        return replace(ideal, source=source)

    return solve_ideal(ideal, callback, with_losses, start)


def _loss_weighted(
    box: Box, throughputs: np.ndarray, x: np.ndarray, brightness: np.ndarray
) -> np.ndarray:
    return brightness * interpolate_cells(box, throughputs, x)


def _check_roughness(problem: Problem, legs: tuple[np.ndarray, ...]) -> None:
    """Refuse faces that are too rough to leave a beam. `legs` holds the rays' three directions."""
    if not problem.optic.roughness or problem.specular(*legs).max() >= LEAST_SPECULAR:
        return
    wavelength = problem.source.mean_wavelength or DEFAULT_WAVELENGTH

    # The specular share is exp(−exponent × roughness²). Find the roughness that leaves 90%.
    one_nanometre = replace(problem.optic, roughness=1)
    exponent = -np.log(one_nanometre.specular(legs, problem.system.index, wavelength)).mean()
    tolerable = np.sqrt(-np.log(0.9) / exponent)
    raise RoughnessError(
        f"{problem.optic.table}.roughness is {problem.optic.roughness:g} nm, which scatters over "
        f"{1 - LEAST_SPECULAR:.0%} of the light at {wavelength:.0f} nm, and leaves no beam. About "
        f"{tolerable:.2g} nm would scatter a tenth"
    )


def coating_findings(design: Design) -> Findings:
    """Warnings where the design uses a coating's table outside its range."""
    problem = design.problem
    findings = _colour_findings(problem)
    if problem.mirrors.is_even or not design.converged:
        return findings
    return findings + incidence_findings(problem.mirrors, _angles_of_incidence(design))


def _colour_findings(problem: Problem) -> Findings:
    """The warning for the strongest colour of the source that the coating's table lacks, if any."""
    colours = zip(*problem.source.colours, strict=True)
    for wavelength, share in sorted(colours, key=lambda colour: -colour[1]):
        if share > FAINT:
            findings = wavelength_findings(problem.mirrors, wavelength)
            if findings:
                return findings
    return ()


def _angles_of_incidence(design: Design) -> np.ndarray:
    """The angles in degrees at both reflections, for rays across the aperture and on its rim."""
    aperture = design.solved_aperture
    nodes, _ = aperture.quadrature(32)
    x = np.concatenate([nodes[aperture.contains(nodes)], aperture.boundary(256)])
    legs = design.problem.system.directions(design.solution.rays_from(x))
    # A reflection at the angle θ turns a ray by 180° − 2θ.
    cosines = np.concatenate([dot(before, after) for before, after in pairwise(legs)])
    return np.degrees(np.arccos(np.clip(-cosines, -1, 1))) / 2
