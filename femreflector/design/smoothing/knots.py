"""How good a smooth potential is, and where its knots should go to make it better."""

import numpy as np

from femreflector.design.smoothing.patch import Patch
from femreflector.design.smoothing.potential import Fit
from femreflector.design.solving import OpticalTransport
from femreflector.geometry.bins import BINS, histogram, misplaced_share
from femreflector.geometry.bounded_fit import SECOND
from femreflector.geometry.offsets import zero_outside
from femreflector.geometry.splines import Spline, grid_points

SAMPLES = 900  # along each axis, for the estimate
ROWS = 12  # of those at a time, so that the work stays in the processor's cache
LOPSIDED = 1.5  # neither axis gets more than this many times the mean number of spans


def misplaced_by_spline(patch: Patch, v: Spline) -> float:
    """The flux that the exact map of v brings to each bin, against what the target wants there.

    Both are sums over the same samples, so that most of the error of sampling cancels.
    """
    problem = patch.problem
    cells = [axis.cells(SAMPLES // axis.spans + 1) for axis in v.axes]
    grid, widths = zip(*cells, strict=True)
    t = grid_points(grid)
    values = v.on_grid(grid)
    gradient = v.gradient_on_grid(grid)
    hessian = np.array([v.on_grid(grid, orders) for orders in SECOND])
    areas = np.outer(*widths) * patch.can_continue(t)
    strips = (slice(k, k + ROWS) for k in range(0, len(t), ROWS))
    parts = [_fluxes(patch, t[i], values[i], gradient[i], hessian[:, i]) for i in strips]
    y, given, wanted = map(np.concatenate, zip(*parts, strict=True))
    given = given * areas
    wanted = wanted * areas
    excess = given / given.sum() - wanted / wanted.sum()
    if not np.isfinite(excess).all():
        return 1.0
    # Face 1 ends a margin past the bright part of the aperture.
    lost = OpticalTransport.of(problem).flux_outside(patch.solution.solved_aperture)
    return misplaced_share(histogram(problem.target.outline.box, BINS, y, excess)) + lost


def _fluxes(
    patch: Patch, t: np.ndarray, v: np.ndarray, gradient: np.ndarray, hessian: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Where each ray lands, and the flux that is given and that is wanted, for each area of t."""
    problem = patch.problem
    image = patch.image(t, gradient, v)
    p11, p12, p22 = hessian - patch.supporting_hessian(t, gradient, v)
    growth = abs(p11 * p22 - p12**2) / abs(patch.gain(t, image, v)) ** 2
    x, z = patch.ends(t, image)
    y = patch.system.equation.scale * z
    given = zero_outside(problem.aperture, problem.source.density, x)
    wanted = problem.target.density(y)
    return (y, given, wanted * growth) if patch.on_source else (y, given * growth, wanted)


def graded_breaks(fit: Fit, v: Spline, spans: float) -> list[np.ndarray]:
    """About spans × spans cells, with the same error expected of each strip along either axis."""
    wanted = np.where(fit.lit, fit.wanted, v.gradient_on_grid(fit.grid))
    needs = [_need(fit, wanted, k) for k in (0, 1)]
    ratio = np.clip(np.sqrt(needs[0][-1] / needs[1][-1]), 1 / LOPSIDED, LOPSIDED)
    counts = round(spans * ratio), round(spans / ratio)
    return [
        np.interp(np.linspace(0, need[-1], count + 1), need, axis.breaks)
        for need, count, axis in zip(needs, counts, fit.axes, strict=True)
    ]


def _need(fit: Fit, wanted: np.ndarray, k: int) -> np.ndarray:
    """The running sum, at each break of axis k, of the knots that its spans deserve."""
    axis = fit.axes[k]
    at = fit.grid[k]
    wanted = np.moveaxis(wanted, k, 0)
    # What this axis alone fails to hold, whatever the other one does.
    held = [axis.basis(at) @ axis.project(at, part) for part in (wanted.real, wanted.imag)]
    lost = np.moveaxis(wanted - held[0] - 1j * held[1], 0, k)
    running = np.cumsum((fit.weights * abs(fit.errors(lost)) ** 2).sum(axis=1 - k))
    strips = np.diff(np.interp(axis.breaks, at, running))
    widths = np.diff(axis.breaks)
    # Beside an edge in the pattern, a strip's squared error falls fast with its width.
    # The low power also keeps the knots from swinging from level to level.
    density = (strips + 1e-30) ** 0.2 / widths
    density = np.convolve(np.pad(density, 1, mode="edge"), [0.25, 0.5, 0.25], mode="valid")
    density = np.maximum(density, 0.25 * density @ widths / widths.sum())
    return np.r_[0, np.cumsum(density * widths)]
