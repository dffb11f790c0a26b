"""The intensity that random rays were drawn from, and how far it is in doubt.

The fit starts from rings about e3, which hold many rays each and so keep a cone's edge sharp. Then
it adds what the rings miss. Either step goes from coarse to fine, and takes a detail only where it
stands out of the rays' noise. Directions are points of Lambert's equal-area projection about e3.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from femreflector.errors import InputError
from femreflector.fem.threads import one_blas_thread
from femreflector.geometry.bins import between_cells, blocks, cell_grid, histogram
from femreflector.geometry.coordinates import abs2
from femreflector.geometry.statistics import quantile
from femreflector.problem.photometry import Photometry

RINGS = 1024
CELLS = 256
PLANES = 97
ANGLES = 721
ROUND = 0.1  # widths that differ by less belong to a round beam, whose edge is a circle
# These five were set on drawn rays of known beams, smooth and rippled, so that the stated doubt is
# about the true error.
WINDOWS = 2, 8  # of a detail's width: the neighbourhoods in which its power is taken
SIGNIFICANT = 1.2  # a detail is taken from this excess power on, times √(details in the window)
FEW = 3  # rays under a kernel: with fewer, it says little about the power
FINER = 0.5  # of a detail that is seen, this much may hide in the noise of the next finer one
BROAD = 0.04  # of the flux: a detail that covers as much is in doubt even if none is seen
_BLOCK = 250_000  # rays at a time, to save memory
_SQUARE = -1 - 1j, 1 + 1j


@dataclass(frozen=True, eq=False)
class FarField:
    """The best fit, and a rival that the rays allow as well. Each has a flux of 1.

    They differ as much as the fit is likely to differ from the truth, though in other places.
    """

    best: Photometry
    rival: Photometry


@one_blas_thread()
def fitted_far_field(rays: np.ndarray) -> FarField:
    """From rows of a start, a direction and a flux, in random order."""
    chart = _Chart(_widths(rays[:_BLOCK]))
    in_rings = np.zeros((3, RINGS))
    in_cells = np.zeros((3, CELLS, CELLS))
    for block in np.split(rays, range(_BLOCK, len(rays), _BLOCK)):
        points = _projected(block)
        flux = block[:, 6].astype(float)
        rings = chart.ring(points).astype(np.intp)
        cells = chart.cell(points)
        # The even rays less the odd ones hold the noise, and nothing of the source.
        for k, weights in enumerate((flux, flux**2, flux * (-1) ** np.arange(len(flux)))):
            in_rings[k] += np.bincount(rings, weights, RINGS)
            in_cells[k] += histogram(_SQUARE, CELLS, cells, weights)

    def by_rings(values: np.ndarray, points: np.ndarray) -> np.ndarray:
        return np.interp(chart.ring(points), np.arange(RINGS) + 0.5, values)

    squares, areas = chart.rings()
    guess = (1 + squares) ** -2.0  # any bell will do
    radial, radial_error = _factor(guess * areas, *in_rings)
    radial *= guess
    points, areas = chart.cells(3 * CELLS)  # finer, since a sharp edge may cross a cell
    expected = blocks(by_rings(radial, points) * areas, 3)
    factor, error = _factor(expected, *in_cells)

    planes, angles, nodes = chart.table()
    on_nodes = partial(between_cells, _SQUARE, points=chart.cell(nodes))
    best = by_rings(radial, nodes) * on_nodes(factor)
    rival = best * np.maximum(1 + by_rings(radial_error, nodes) + on_nodes(error), 0)
    table = partial(Photometry, "C", planes, angles)
    return FarField(*(table(values / table(values).flux) for values in (best, rival)))


def _projected(rays: np.ndarray) -> np.ndarray:
    s1, s2, s3 = rays[:, 3:6].T.astype(float)
    across = s1 + 1j * s2
    return 2 * np.sin(np.arctan2(abs(across), s3) / 2) * np.exp(1j * np.angle(across))


def _widths(rays: np.ndarray) -> np.ndarray:
    """About the 1/e² half-widths along e1 and e2. Medians, which stray light does not move."""
    points = _projected(rays)
    flux = rays[:, 6]
    widths = np.array([3 * quantile(abs(p), flux) for p in (points.real, points.imag)])
    if widths.min() < 1e-5:
        raise InputError("the rays are parallel, or lie in one plane; they must fill a cone")
    return np.full(2, widths.mean()) if np.ptp(widths) < ROUND * widths.mean() else widths


@dataclass(frozen=True, eq=False)
class _Chart:
    """Rings and cells that are fine within a beam of these widths, and yet cover the sphere."""

    widths: np.ndarray

    def ring(self, points: np.ndarray) -> np.ndarray:
        squares = (points.real / self.widths[0]) ** 2 + (points.imag / self.widths[1]) ** 2
        return np.minimum(np.log1p(squares) / self._ring_step, RINGS - 1e-6)

    def rings(self) -> tuple[np.ndarray, np.ndarray]:
        """The squared radius of each, in widths, and its solid angle."""
        edges = np.expm1(self._ring_step * np.arange(RINGS + 1))
        ends = 4 / abs2(self._ellipse(720))  # where each radius leaves the projection
        within = np.pi * self.widths.prod() * np.minimum(edges[:, None], ends).mean(axis=1)
        return (edges[1:] + edges[:-1]) / 2, np.diff(within)

    def cell(self, points: np.ndarray) -> np.ndarray:
        a, b = self.widths
        first, second = np.arcsinh(2 / self.widths)
        return np.arcsinh(points.real / a) / first + 1j * np.arcsinh(points.imag / b) / second

    def cells(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The middles of count × count cells, and their solid angles."""
        steps = cell_grid(_SQUARE, count)[0]
        p1, p2 = (width * np.sinh(steps * np.arcsinh(2 / width)) for width in self.widths)
        points = p1[:, None] + 1j * p2
        return points, np.outer(np.gradient(p1), np.gradient(p2)) * (abs2(points) < 4)

    def table(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The angles C and γ of a table, and its nodes. Planes crowd along a flat beam."""
        planes = np.unwrap(np.angle(self._ellipse(PLANES)))
        least = self.widths.min()
        radii = least * np.sinh(np.linspace(0, np.arcsinh(2 / least), ANGLES))
        angles = np.degrees(2 * np.arcsin(np.minimum(radii / 2, 1)))
        return np.degrees(planes), angles, np.outer(np.exp(-1j * planes), radii)

    @property
    def _ring_step(self) -> float:
        return np.log1p(4 / self.widths.min() ** 2) / RINGS

    def _ellipse(self, count: int) -> np.ndarray:
        turn = np.linspace(0, 2 * np.pi, count)
        return self.widths[0] * np.cos(turn) + 1j * self.widths[1] * np.sin(turn)


def _factor(
    expected: np.ndarray, flux: np.ndarray, squares: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The smooth factor that takes `expected` to `flux`, and a sample of its relative error.

    `squares` sums the squared flux of the rays in each bin. `noise` goes through the same steps as
    the flux, and comes out as the error.
    """
    size = len(flux)
    mean_ray = squares.sum() / flux.sum()
    factor = np.full(flux.shape, flux.sum() / expected.sum())
    error = coarser = np.zeros(flux.shape)
    for width in size / 4 * 0.5 ** np.arange(0, np.log2(size / 4) + 0.1, 0.5):
        kernel = _gaussian(size, width)
        seen = _summed(kernel, flux)
        squared = kernel**2
        taken = np.zeros(flux.shape)
        ray = (_summed(kernel, squares) + 1e-3 * mean_ray**2) / (seen + 1e-3 * mean_ray)
        gain_of = _gains(width, seen / (seen + FEW * ray))
        for _ in range(2):  # the second takes back what the kernel has blurred in the first
            model = expected * factor
            near = _summed(kernel, model)
            variance = _summed(squared, squares + model * ray) / 2 + ray**2
            gain = gain_of((seen - near) ** 2 / variance)
            factor *= 1 + gain * (seen - near) / (near + ray)
            taken = np.maximum(taken, gain)
        # Wiener's filter leaves an error of √gain times the noise.
        doubt = np.sqrt(np.maximum(taken, FINER * coarser))
        coarser = taken
        if flux.ndim == 2:
            doubt = np.maximum(doubt, np.minimum(seen / (BROAD * flux.sum()), 1) ** 2)
        unexplained = _summed(kernel, noise - model * error)
        error = error + doubt * unexplained / (np.maximum(near, seen) + ray)
    return factor, error


def _gains(width: float, lit: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """From the power of details of this width, over that of noise, to the share of them to take."""
    windows = [_gaussian(len(lit), multiple * width) for multiple in WINDOWS]
    areas = [_summed(window, lit) + 1e-9 for window in windows]

    def gain(powers: np.ndarray, window: np.ndarray, area: np.ndarray) -> np.ndarray:
        power = np.maximum(_summed(window, lit * powers) / area, 1)
        details = area / (2 * np.pi * width**2) ** (lit.ndim / 2)
        return np.clip((power - 1) * np.sqrt(details) / SIGNIFICANT - 1, 0, 1) * (1 - 1 / power)

    return lambda powers: np.max([gain(powers, *w) for w in zip(windows, areas, strict=True)], 0)


def _gaussian(size: int, width: float) -> np.ndarray:
    """At each distance between two of so many bins, from the most negative on."""
    # The far tail would be denormal, and slow.
    return np.exp(-(np.minimum(abs(np.arange(1 - size, size)) / width, 12) ** 2) / 2)


def _summed(kernel: np.ndarray, values: np.ndarray) -> np.ndarray:
    if values.ndim == 1:
        return np.convolve(kernel, values, "valid")
    matrix = np.ascontiguousarray(sliding_window_view(kernel, len(values))[::-1])
    return matrix @ values @ matrix
