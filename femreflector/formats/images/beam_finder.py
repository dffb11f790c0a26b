"""Telling a beam from the background and the noise in a camera's frame.

This follows ISO 11146-3. The widths are second moments (D4σ), taken over an integration area of
three times those widths. The background comes from the pixels outside that area, and the area and
the background are found in turn until they settle.

A design needs more than widths: a profile that is nowhere negative. So within the area, the light
is kept wherever its local mean stands out from the background's own scatter, and the rest is dark.

Arrays are indexed [row, column], and lengths are in cells.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

_AREA = 3  # the integration area's size, in beam widths
_SURROUND = 6  # the background is fitted out to so many beam widths, as it may vary further off
_SIGNIFICANT = 3  # standard deviations
_CORE = 0.25  # of the peak: the search starts from the light above this
_LOBE = 1 / 3  # a spot with this share of the strongest one's flux belongs to the beam, wherever
_SMOOTHING = 0.15  # the side of the square for a local mean, as a share of the beam's smaller width
_SETTLED = 0.005  # the change of the widths at which the iteration ends
_MOST_ROUNDS = 12
_MOST_FITTED = 20_000  # pixels in a fit of the background
_ROUNDING = 1e-6  # of the peak: what single precision leaves of a frame with no noise


class Spot(NamedTuple):
    """The centroid and the second moments of some light."""

    centre: np.ndarray  # (row, column)
    covariance: np.ndarray

    @classmethod
    def of(cls, light: np.ndarray) -> "Spot":
        places = np.array(np.nonzero(light))
        weights = light[light != 0]
        centre = np.average(places, axis=1, weights=weights)
        # A cell is itself a square, whose variance is 1/12.
        covariance = np.cov(places, aweights=weights, bias=True) + np.eye(2) / 12
        return cls(centre, covariance)

    @property
    def widths(self) -> np.ndarray:
        """D4σ, down the rows and across the columns."""
        return 4 * np.sqrt(self.covariance.diagonal())

    def radii(self, shape: tuple[int, ...]) -> np.ndarray:
        """Each cell's distance from the centre, which is 1 on the ellipse of the D4σ widths."""
        down = np.arange(shape[0])[:, None] - self.centre[0]
        across = np.arange(shape[1]) - self.centre[1]
        (a, b), (_, c) = np.linalg.inv(self.covariance)
        return np.sqrt(abs(a * down**2 + 2 * b * down * across + c * across**2)) / 2


@dataclass(frozen=True)
class FoundBeam:
    light: np.ndarray  # the beam alone, in the frame's values
    spot: Spot
    local_mean: np.ndarray  # of the beam's light, and 0 where that is dark
    background: float  # under the beam's centre
    threshold: float  # a local mean below this is not told from the background
    has_surround: bool  # whether enough of the frame is free of the beam to show the background


def find_beam(frame: np.ndarray, level: float | None = None) -> FoundBeam | None:
    """The beam in a frame, or None if nothing stands out.

    A `level` is taken off the beam's own pixels in place of the fitted background.
    """
    cores = _cores(frame)
    if not cores.any():
        return None
    spot = Spot.of(cores)
    for _ in range(_MOST_ROUNDS):
        beam = _within_area(frame, spot, level)
        if beam is None:
            return None
        change = abs(beam.spot.widths / spot.widths - 1).max()
        spot = beam.spot
        if change < _SETTLED:
            break
    return beam


def light_left_out(frame: np.ndarray, beam: FoundBeam) -> np.ndarray:
    """The local mean of what lies outside the beam, above a background for the whole frame."""
    is_outside = beam.local_mean == 0
    if not (beam.has_surround and is_outside.mean() > 0.25):
        return np.zeros(frame.shape)
    above = frame - _fitted_background(frame, is_outside, degree=2)
    return np.where(is_outside, _local_mean(above, beam.spot), 0)


def pixel_noise(frame: np.ndarray) -> float:
    """The standard deviation of a pixel, from differences that a smooth frame cancels.

    A median would be 0 for noise below one count. This mean leaves out only the largest tenth,
    which holds the edges of the beam.
    """
    differences = abs(np.diff(np.diff(frame, 2, axis=0), 2, axis=1)).ravel()
    smaller = differences[differences <= np.quantile(differences, 0.9)]
    # The stencil's norm is 6, and the same mean of a standard normal variable is 0.657.
    return float(smaller.mean() / (6 * 0.657))


def _cores(frame: np.ndarray) -> np.ndarray:
    """The bright parts of the strongest spots, above a plane through the frame's edge."""
    is_edge = np.ones(frame.shape, bool)
    is_edge[1:-1, 1:-1] = False
    # A beam may run over the edge, so the brighter half of that is left out.
    first_plane = _fitted_background(frame, is_edge, degree=1)
    is_dim = frame - first_plane <= np.median((frame - first_plane)[is_edge])
    plane = _fitted_background(frame, is_edge & is_dim, degree=1)

    local_mean = ndimage.uniform_filter(frame - plane, 3)
    spots, count = ndimage.label(local_mean > max(_CORE * local_mean.max(), 0))
    if not count:
        return np.zeros(frame.shape)
    flux = ndimage.sum_labels(local_mean, spots, np.arange(1, count + 1))
    strong = 1 + np.flatnonzero(flux >= _LOBE * flux.max())
    return np.where(np.isin(spots, strong), local_mean, 0)


def _within_area(frame: np.ndarray, spot: Spot, level: float | None) -> FoundBeam | None:
    """One round: the light in the integration area of `spot`, above the background round it."""
    radii = spot.radii(frame.shape)
    is_free, degree = _free_of_beam(radii)
    background = _fitted_background(frame, is_free, degree)
    above = frame - background

    local_mean = _local_mean(above, spot)
    scatter = _clipped_deviation(local_mean[is_free])
    threshold = max(_SIGNIFICANT * scatter, _ROUNDING * local_mean.max())

    # Noise passes the threshold here and there, but does not reach twice as high.
    patches, _ = ndimage.label((local_mean > threshold) & (radii <= _AREA))
    is_beam = np.isin(patches, np.unique(patches[local_mean > 2 * threshold])) & (patches > 0)

    # Where single pixels drown in their noise, clipping them at 0 would add light.
    is_faint = local_mean < _SIGNIFICANT * _clipped_deviation(above[is_free])
    light = np.where(is_faint, local_mean, above)
    if level is not None:
        light = light + background - level
    light = np.where(is_beam, light.clip(min=0), 0)
    if not light.any():
        return None

    row, column = spot.centre.round().astype(int)
    under_beam = float(background[row, column]) if level is None else level
    local_mean = np.where(is_beam, local_mean, 0)
    return FoundBeam(light, Spot.of(light), local_mean, under_beam, threshold, degree > 0)


def _local_mean(values: np.ndarray, spot: Spot) -> np.ndarray:
    side = 2 * round(_SMOOTHING * spot.widths.min() / 2) + 1  # odd, so that it shifts nothing
    return ndimage.uniform_filter(values, max(side, 3))


def _free_of_beam(radii: np.ndarray) -> tuple[np.ndarray, int]:
    """The cells that show the background, and the degree of polynomial that they can support."""
    if (radii > _AREA).mean() > 0.25:
        return (radii > _AREA) & (radii < _SURROUND), 2
    # A Gaussian has fallen to 0.03% at twice its width.
    if (radii > 2).mean() > 0.1:
        return radii > max(2, np.quantile(radii, 0.75)), 1
    return radii >= np.quantile(radii, 0.97), 0


def _fitted_background(frame: np.ndarray, is_free: np.ndarray, degree: int) -> np.ndarray:
    """A polynomial through the free cells, by least squares without the outliers such as ghosts."""
    rows, columns = np.nonzero(is_free)
    if len(rows) > _MOST_FITTED:
        chosen = np.random.default_rng(0).choice(len(rows), _MOST_FITTED, replace=False)
        rows = rows[chosen]
        columns = columns[chosen]
    down = np.linspace(-1, 1, frame.shape[0])
    across = np.linspace(-1, 1, frame.shape[1])
    powers = [(i, j) for i in range(degree + 1) for j in range(degree + 1 - i)]
    basis = np.column_stack([down[rows] ** i * across[columns] ** j for i, j in powers])
    values = frame[rows, columns]

    # Whole counts that differ by one are never outliers, however few of them there are.
    steps = np.diff(np.unique(values))
    least_scatter = steps.min() / 2 if len(steps) else 0
    is_usual = np.ones(len(values), bool)
    for _ in range(5):
        coefficients = np.linalg.lstsq(basis[is_usual], values[is_usual])[0]
        misses = abs(values - basis @ coefficients)
        scatter = max(np.sqrt(np.mean(misses[is_usual] ** 2)), least_scatter)
        is_usual = misses <= _SIGNIFICANT * scatter + _ROUNDING * abs(values).max()

    terms = zip(coefficients, powers, strict=True)
    return np.sum([factor * np.outer(down**i, across**j) for factor, (i, j) in terms], axis=0)


def _clipped_deviation(values: np.ndarray) -> float:
    """The RMS of values that scatter about 0, without the outliers."""
    for _ in range(5):
        deviation = float(np.sqrt(np.mean(values**2)))
        values = values[abs(values) <= (_SIGNIFICANT + 1) * deviation]
    return deviation
