"""The error of a smooth potential, and where its knots should go to lower that error."""

from typing import NamedTuple

import numpy as np

from femreflector.design.smoothing.patch import Patch
from femreflector.design.smoothing.potential import Fit
from femreflector.design.solving import OpticalTransport
from femreflector.geometry.bins import BINS, histogram, misplaced_share
from femreflector.geometry.bounded_fit import SECOND
from femreflector.geometry.offsets import zero_outside
from femreflector.geometry.splines import Spline, grid_points, row_strips

SAMPLES = 900  # along each axis, for the estimate of the misplaced flux
LOPSIDED = 1.5  # neither axis gets more than this many times the mean number of spans
# The knots in a strip grow as this power of its squared error. The power is low because, beside an
# edge in the pattern, that error falls fast with the strip's width. It also keeps the knots from
# swinging from level to level.
ERROR_POWER = 0.2
SPARSEST = 0.25  # of the mean density of knots: the least that any strip gets


class _Fluxes(NamedTuple):
    """One value for each ray. The fluxes are per area of t."""

    y: np.ndarray  # where the ray lands
    given: np.ndarray  # by the source
    wanted: np.ndarray  # by the target


def misplaced_by_spline(patch: Patch, v: Spline) -> float:
    """The share of the flux that the exact map of the potential v misplaces.

    The flux that arrives in each bin is compared with what the target wants there. Both are
    midpoint sums over the same samples, so that most of the error of sampling cancels.
    """
    problem = patch.problem
    cells = [axis.cells(SAMPLES // axis.spans + 1) for axis in v.axes]
    grid, widths = zip(*cells, strict=True)
    t = grid_points(grid)
    values = v.on_grid(grid)
    gradient = v.gradient_on_grid(grid)
    hessian = np.array([v.on_grid(grid, orders) for orders in SECOND])
    areas = np.outer(*widths) * patch.can_continue(t)

    strips = []
    for rows in row_strips(len(t)):
        strips.append(_fluxes(patch, t[rows], values[rows], gradient[rows], hessian[:, rows]))
    y = np.concatenate([strip.y for strip in strips])
    given = np.concatenate([strip.given for strip in strips]) * areas
    wanted = np.concatenate([strip.wanted for strip in strips]) * areas

    excess = given / given.sum() - wanted / wanted.sum()
    if not np.isfinite(excess).all():
        return 1.0
    # Face 1 ends a margin past the bright part of the aperture.
    lost = OpticalTransport.of(problem).flux_outside(patch.solution.solved_aperture)
    return misplaced_share(histogram(problem.target.outline.box, BINS, y, excess)) + lost


def _fluxes(
    patch: Patch, t: np.ndarray, v: np.ndarray, gradient: np.ndarray, hessian: np.ndarray
) -> _Fluxes:
    """Both sides of the energy balance at t, from the potential and its derivatives there."""
    problem = patch.problem
    image = patch.image(t, gradient, v)
    # The difference of the Hessians is C Dm, so the map's Jacobian is its determinant over C's.
    p11, p12, p22 = hessian - patch.supporting_hessian(t, gradient, v)
    jacobian = abs(p11 * p22 - p12**2) / abs(patch.gain(t, image, v)) ** 2

    x, z = patch.ends(t, image)
    y = patch.system.equation.scale * z
    given = zero_outside(problem.aperture, problem.source.density, x)
    wanted = problem.target.density(y)
    if patch.on_source:
        return _Fluxes(y, given, wanted * jacobian)
    return _Fluxes(y, given * jacobian, wanted)


def graded_breaks(fit: Fit, v: Spline, spans: float) -> list[np.ndarray]:
    """The breakpoints along each axis of t, for about spans × spans cells.

    They equidistribute the error of `fit`: each strip along either axis is expected to have the
    same. Outside the lit region, the potential v stands in for the design.
    """
    gradient = np.where(fit.lit, fit.wanted_gradient, v.gradient_on_grid(fit.grid))
    demands = [_cumulative_demand(fit, gradient, along) for along in (0, 1)]
    aspect = np.clip(np.sqrt(demands[0][-1] / demands[1][-1]), 1 / LOPSIDED, LOPSIDED)
    counts = round(spans * aspect), round(spans / aspect)

    breaks = []
    for demand, count, axis in zip(demands, counts, fit.axes, strict=True):
        equal_steps = np.linspace(0, demand[-1], count + 1)
        breaks.append(np.interp(equal_steps, demand, axis.breaks))
    return breaks


def _cumulative_demand(fit: Fit, gradient: np.ndarray, along: int) -> np.ndarray:
    """The knots that one axis deserves up to each of its breakpoints, in an arbitrary unit."""
    axis = fit.axes[along]
    coordinates = fit.grid[along]

    # Projecting along this axis alone shows what it fails to hold, whatever the other one does.
    gradient = np.moveaxis(gradient, along, 0)
    basis = axis.basis(coordinates)
    fitted_real = basis @ axis.project(coordinates, gradient.real)
    fitted_imag = basis @ axis.project(coordinates, gradient.imag)
    residual = np.moveaxis(gradient - fitted_real - 1j * fitted_imag, 0, along)

    line_errors = (fit.weights * abs(fit.image_errors(residual)) ** 2).sum(axis=1 - along)
    strip_errors = np.diff(np.interp(axis.breaks, coordinates, np.cumsum(line_errors)))

    # The density of knots is smoothed over neighbouring strips, and given a floor.
    widths = np.diff(axis.breaks)
    density = (strip_errors + 1e-30) ** ERROR_POWER / widths
    density = np.convolve(np.pad(density, 1, mode="edge"), [0.25, 0.5, 0.25], mode="valid")
    density = np.maximum(density, SPARSEST * density @ widths / widths.sum())
    return np.r_[0, np.cumsum(density * widths)]
