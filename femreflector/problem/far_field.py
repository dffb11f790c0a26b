"""Density estimation: the intensity that random rays were drawn from, and its uncertainty.

The rays are first counted in rings about e3, which hold many rays each and so keep a cone's edge
sharp. Then they are counted on a grid of cells, to add what the rings miss. Each step is a Wiener
filter that goes from coarse to fine, and takes a detail only where it stands out of the shot noise.

Directions are complex points of Lambert's equal-area projection about e3. The sphere is then a disc
of radius 2, and an area in it is a solid angle.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from femreflector.errors import InputError
from femreflector.fem.threads import one_blas_thread
from femreflector.geometry.bins import block_sums, cell_grid, histogram, interpolate_cells
from femreflector.geometry.coordinates import abs2
from femreflector.geometry.statistics import quantile
from femreflector.problem.photometry import Photometry, intensities_of

RINGS = 1024  # in which the rays are counted
CELLS = 256  # along each side of the grid in which they are counted
PLANES = 97  # C planes of the fitted table
ANGLES = 721  # its angles γ
# A beam whose widths differ by less than this share is round, and its edge is a circle.
ROUND = 0.1

# The next five constants are empirical. They were set on rays drawn from known beams, smooth and
# rippled, so that the stated uncertainty is about the true error.
# The power of a detail is averaged over Gaussian windows that are so many times as wide as it is.
WINDOWS = 2, 8
# A detail starts to be taken when its excess power, times √(details in the window), passes this.
SIGNIFICANT = 1.2
# A kernel that covers fewer rays than this says little about the power.
FEW_RAYS = 3
# If a detail is seen, this share of it may hide in the noise of the next finer one.
HIDDEN_SHARE = 0.5
# A detail that covers this share of the flux is uncertain, even if none is seen.
BROAD_SHARE = 0.04

_BLOCK = 250_000  # rays that are counted at a time, to save memory
_SQUARE = -1 - 1j, 1 + 1j  # the box that `_Chart.grid_position` maps the sphere into


@dataclass(frozen=True, eq=False)
class FarField:
    """The best fit, and a rival that the rays allow as well. Each has a flux of 1.

    They differ as much as the fit is likely to differ from the truth, though in other places.
    """

    best: Photometry
    rival: Photometry

    def both(self, s: np.ndarray) -> list[np.ndarray]:
        """The intensities of the best fit and of the rival, along the unit vectors s."""
        return intensities_of([self.best, self.rival], s)


@one_blas_thread()
def fitted_far_field(rays: np.ndarray) -> FarField:
    """Fit a smooth intensity to rays, which must be in random order.

    `rays` has the shape (n, 7): each row is a start, a unit direction and a flux. The intensity is
    a function of the ring, times a smooth factor on the grid of cells.
    """
    chart = _Chart(_beam_widths(rays[:_BLOCK]))
    in_rings, in_cells = _count_rays(chart, rays)

    squared_radii, ring_areas = chart.rings()
    guess = (1 + squared_radii) ** -2.0  # any bell will do
    ring_factor, ring_error = _fit_factor(guess * ring_areas, in_rings)
    ring_intensity = ring_factor * guess

    # The flux that the rings predict is summed on a finer grid, as a sharp edge may cross a cell.
    refinement = 3
    fine_centres, fine_areas = chart.cells(refinement * CELLS)
    fine_flux = chart.from_rings(ring_intensity, fine_centres) * fine_areas
    cell_factor, cell_error = _fit_factor(block_sums(fine_flux, refinement), in_cells)

    planes, angles, nodes = chart.table_grid()
    best = chart.from_rings(ring_intensity, nodes) * chart.from_cells(cell_factor, nodes)
    rival_over_best = 1 + chart.from_rings(ring_error, nodes) + chart.from_cells(cell_error, nodes)
    rival = best * np.maximum(rival_over_best, 0)
    return FarField(_with_unit_flux(planes, angles, best), _with_unit_flux(planes, angles, rival))


def _with_unit_flux(planes: np.ndarray, angles: np.ndarray, values: np.ndarray) -> Photometry:
    flux = Photometry("C", planes, angles, values).flux
    return Photometry("C", planes, angles, values / flux)


def _projected(rays: np.ndarray) -> np.ndarray:
    """The rays' directions in Lambert's projection."""
    s1, s2, s3 = rays[:, 3:6].T.astype(float)
    across = s1 + 1j * s2
    polar_angle = np.arctan2(abs(across), s3)
    return 2 * np.sin(polar_angle / 2) * np.exp(1j * np.angle(across))


def _beam_widths(rays: np.ndarray) -> np.ndarray:
    """Roughly the 1/e² half-widths of the beam along e1 and e2, in the projection.

    They come from medians, which stray light does not move. A Gaussian's half-width is about three
    times the median distance from its middle.
    """
    points = _projected(rays)
    flux = rays[:, 6]
    medians = np.array([quantile(abs(points.real), flux), quantile(abs(points.imag), flux)])
    widths = 3 * medians
    if widths.min() < 1e-5:
        raise InputError("the rays are parallel, or lie in one plane; they must fill a cone")
    if np.ptp(widths) < ROUND * widths.mean():
        return np.full(2, widths.mean())
    return widths


class _TableGrid(NamedTuple):
    """Where a photometric table has its values."""

    planes: np.ndarray  # C, in degrees
    angles: np.ndarray  # γ, in degrees
    nodes: np.ndarray  # points of the projection, indexed [plane, angle]


@dataclass(frozen=True, eq=False)
class _Chart:
    """Rings and cells that are fine within a beam of these widths, and yet cover the sphere.

    Rings are ellipses, evenly spaced in log(1 + r²), where r is the radius in units of the widths.
    Cells are evenly spaced in arcsinh(coordinate / width) along each axis.
    """

    widths: np.ndarray  # along e1 and e2

    def ring_position(self, points: np.ndarray) -> np.ndarray:
        """A radial coordinate in which ring k runs from k to k + 1."""
        squared_radii = (points.real / self.widths[0]) ** 2 + (points.imag / self.widths[1]) ** 2
        return np.minimum(np.log1p(squared_radii) / self._ring_step, RINGS - 1e-6)

    def rings(self) -> tuple[np.ndarray, np.ndarray]:
        """The squared radius of each ring, in units of the widths, and its solid angle."""
        squared_edges = np.expm1(self._ring_step * np.arange(RINGS + 1))
        squared_radii = (squared_edges[1:] + squared_edges[:-1]) / 2

        # Outer rings lie partly off the projection, so each is cut where its spokes leave the disc.
        squared_limits = 4 / abs2(self._ellipse(count=720))
        mean_squares = np.minimum(squared_edges[:, None], squared_limits).mean(axis=1)
        enclosed_areas = np.pi * self.widths.prod() * mean_squares
        return squared_radii, np.diff(enclosed_areas)

    def from_rings(self, values: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Interpolate one value for each ring to these points."""
        return np.interp(self.ring_position(points), np.arange(RINGS) + 0.5, values)

    def grid_position(self, points: np.ndarray) -> np.ndarray:
        """Complex coordinates in which the cells are even, and fill _SQUARE."""
        width1, width2 = self.widths
        end1, end2 = np.arcsinh(2 / self.widths)
        return (
            np.arcsinh(points.real / width1) / end1 + 1j * np.arcsinh(points.imag / width2) / end2
        )

    def cells(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The centres of count × count cells, and their solid angles: 0 off the projection."""
        steps = cell_grid(_SQUARE, count)[0]
        width1, width2 = self.widths
        along_e1 = width1 * np.sinh(steps * np.arcsinh(2 / width1))
        along_e2 = width2 * np.sinh(steps * np.arcsinh(2 / width2))
        centres = along_e1[:, None] + 1j * along_e2
        on_sphere = abs2(centres) < 4
        return centres, np.outer(np.gradient(along_e1), np.gradient(along_e2)) * on_sphere

    def from_cells(self, values: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Interpolate one value for each cell to these points."""
        return interpolate_cells(_SQUARE, values, self.grid_position(points))

    def table_grid(self) -> _TableGrid:
        """A grid whose angles crowd near e3, and whose planes crowd along a flat beam."""
        planes = np.unwrap(np.angle(self._ellipse(PLANES)))
        narrowest = self.widths.min()
        radii = narrowest * np.sinh(np.linspace(0, np.arcsinh(2 / narrowest), ANGLES))
        angles = 2 * np.arcsin(np.minimum(radii / 2, 1))
        nodes = np.outer(np.exp(-1j * planes), radii)  # C runs from e1 towards −e2
        return _TableGrid(np.degrees(planes), np.degrees(angles), nodes)

    @property
    def _ring_step(self) -> float:
        return np.log1p(4 / self.widths.min() ** 2) / RINGS

    def _ellipse(self, count: int) -> np.ndarray:
        """Points on the ellipse whose half-axes are the widths. The last repeats the first."""
        angles = np.linspace(0, 2 * np.pi, count)
        return self.widths[0] * np.cos(angles) + 1j * self.widths[1] * np.sin(angles)


class _Counts(NamedTuple):
    """Sums over the rays in each bin. The bins are rings, or a square grid of cells."""

    flux: np.ndarray
    squared_flux: np.ndarray  # it estimates the variance of `flux`
    # The flux of the even rays less that of the odd ones. The source cancels in it, which leaves a
    # sample of the shot noise.
    noise: np.ndarray


def _count_rays(chart: _Chart, rays: np.ndarray) -> tuple[_Counts, _Counts]:
    """The sums in the chart's rings, and those in its cells."""
    in_rings = np.zeros((3, RINGS))
    in_cells = np.zeros((3, CELLS, CELLS))
    for block in np.split(rays, range(_BLOCK, len(rays), _BLOCK)):
        points = _projected(block)
        rings = chart.ring_position(points).astype(np.intp)
        positions = chart.grid_position(points)

        flux = block[:, 6].astype(float)
        alternating_flux = flux.copy()
        alternating_flux[1::2] *= -1
        for row, weights in enumerate((flux, flux**2, alternating_flux)):
            in_rings[row] += np.bincount(rings, weights, minlength=RINGS)
            in_cells[row] += histogram(_SQUARE, CELLS, positions, weights)
    return _Counts(*in_rings), _Counts(*in_cells)


def _fit_factor(expected: np.ndarray, counts: _Counts) -> tuple[np.ndarray, np.ndarray]:
    """The smooth factor that takes the `expected` flux in each bin to the counted flux.

    The factor starts as a constant. At each width of a Gaussian kernel, from coarse to fine, the
    counted and the modelled flux are compared under the kernel. Their difference is a detail, and
    the factor takes as much of it as the Wiener gain allows.

    Returns the factor and a random sample of its relative error, both with the shape of the bins.
    That sample is `counts.noise`, after it has gone through the same steps as the flux.
    """
    flux, squared_flux, noise = counts
    mean_ray_flux = squared_flux.sum() / flux.sum()
    factor = np.full(flux.shape, flux.sum() / expected.sum())
    error = np.zeros(flux.shape)
    coarser_gain = np.zeros(flux.shape)

    for width in _kernel_widths(len(flux)):
        kernel = _gaussian_kernel(len(flux), width)
        squared_kernel = kernel**2
        counted = _convolved(kernel, flux)
        # The typical flux of one ray under the kernel. Where there are none, it is the mean of all.
        counted_squares = _convolved(kernel, squared_flux)
        ray_flux = (counted_squares + 1e-3 * mean_ray_flux**2) / (counted + 1e-3 * mean_ray_flux)
        wiener_gain = _WienerGain(width, reliability=counted / (counted + FEW_RAYS * ray_flux))

        largest_gain = np.zeros(flux.shape)
        for _ in range(2):  # the second pass restores what the kernel has blurred in the first
            model = expected * factor
            modelled = _convolved(kernel, model)
            detail = counted - modelled
            # The shot noise is the mean of the counted and the modelled variance, plus one ray's.
            variance = _convolved(squared_kernel, squared_flux + model * ray_flux) / 2 + ray_flux**2
            gain = wiener_gain(detail**2 / variance)
            factor *= 1 + gain * detail / (modelled + ray_flux)
            largest_gain = np.maximum(largest_gain, gain)

        # A Wiener filter leaves an error of √gain times the noise.
        noise_share = np.sqrt(np.maximum(largest_gain, HIDDEN_SHARE * coarser_gain))
        if flux.ndim == 2:
            breadth = np.minimum(counted / (BROAD_SHARE * flux.sum()), 1)
            noise_share = np.maximum(noise_share, breadth**2)
        noise_detail = _convolved(kernel, noise - model * error)
        error = error + noise_share * noise_detail / (np.maximum(modelled, counted) + ray_flux)
        coarser_gain = largest_gain
    return factor, error


class _WienerGain:
    """The share to take of the details of one width, in each bin.

    The Wiener gain is 1 − 1/P, where P is the local mean power of the details over that of the
    noise. Here it is faded to zero where P is not significantly above 1. P is estimated in each of
    the WINDOWS, and the largest gain is used.
    """

    def __init__(self, width: float, reliability: np.ndarray) -> None:
        """`width` is in bins. `reliability`, from 0 to 1, weights each bin in the local means."""
        self._reliability = reliability
        self._detail_area = (2 * np.pi * width**2) ** (reliability.ndim / 2)
        size = len(reliability)
        self._windows = [_gaussian_kernel(size, multiple * width) for multiple in WINDOWS]
        self._areas = [_convolved(window, reliability) + 1e-9 for window in self._windows]

    def __call__(self, power: np.ndarray) -> np.ndarray:
        """`power` is the squared detail in each bin, over the variance of its noise."""
        gains = []
        for window, area in zip(self._windows, self._areas, strict=True):
            mean_power = np.maximum(_convolved(window, self._reliability * power) / area, 1)
            detail_count = area / self._detail_area
            significance = (mean_power - 1) * np.sqrt(detail_count)
            fade = np.clip(significance / SIGNIFICANT - 1, 0, 1)
            gains.append(fade * (1 - 1 / mean_power))
        return np.max(gains, axis=0)


def _kernel_widths(size: int) -> np.ndarray:
    """Standard deviations in bins, from a quarter of `size` down to 1, in steps of √2."""
    widest = size / 4
    halvings = np.arange(0, np.log2(widest) + 0.1, 0.5)
    return widest * 0.5**halvings


def _gaussian_kernel(size: int, width: float) -> np.ndarray:
    """A Gaussian with a peak of 1, at each offset between two of `size` bins, in rising order."""
    offsets = np.arange(1 - size, size)
    deviations = np.minimum(abs(offsets) / width, 12)  # the far tail would be denormal, and slow
    return np.exp(-(deviations**2) / 2)


def _convolved(kernel: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Convolve a row or a square of bins with a symmetric kernel, along each axis."""
    if values.ndim == 1:
        return np.convolve(kernel, values, mode="valid")
    toeplitz = np.ascontiguousarray(sliding_window_view(kernel, len(values))[::-1])
    return toeplitz @ values @ toeplitz
