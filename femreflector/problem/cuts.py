"""A whole source from the cuts through its beam that a data sheet gives."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from femreflector.problem.photometry import Photometry

PLANES = 144
MOST_ANGLES = 2000


class Cut(NamedTuple):
    """Intensities against rising angles in degrees. Here they lie on both sides of the axis."""

    angles: np.ndarray
    values: np.ndarray


def from_one_cut(cut: Cut) -> Photometry:
    """A source that is the same all round e3: the mean of the cut's two sides."""
    gamma = np.union1d(abs(cut.angles).round(6), 0)
    values = np.nanmean(curve(cut)(np.array([gamma, -gamma])), axis=0)
    return Photometry("C", np.array([0, 360]), gamma, np.array([values, values]))


def from_two_cuts(first: Cut, second: Cut) -> Photometry:
    """A source with these cuts along e1 and e2, and elliptical contours between them.

    Each direction is scaled by its cut's width. In that plane the cuts are blended by the squares
    of the cosine and sine, which is exact for an elliptical Gaussian and for a round beam.
    """
    level = max(0.5, *(values[[0, -1]].max() / values.max() for _, values in (first, second)))
    widths = [_width(cut, level) for cut in (first, second)]
    gamma = np.union1d(abs(np.r_[first.angles, second.angles]).round(6), 0)
    split = int(np.clip(MOST_ANGLES // len(gamma), 1, 4))
    gamma = np.interp(np.arange(split * (len(gamma) - 1) + 1) / split, np.arange(len(gamma)), gamma)
    turn = np.linspace(0, 2 * np.pi, PLANES + 1)[:, None]
    along = widths[0] * np.cos(turn), -widths[1] * np.sin(turn)
    radius = gamma / np.hypot(*along)
    cuts = zip((first, second), widths, along, strict=True)
    values = np.array([curve(cut)(np.copysign(radius * width, side)) for cut, width, side in cuts])
    # Where one cut has ended, the other stands for both.
    weights = np.array([np.cos(turn) ** 2, np.sin(turn) ** 2]) * np.isfinite(values)
    blend = np.nansum(weights * values, axis=0) / np.maximum(weights.sum(axis=0), 1e-9)
    planes = np.degrees(np.unwrap(np.arctan2(-along[1], along[0]).ravel())).round(9)
    return Photometry("C", planes, gamma, blend)


def curve(cut: Cut) -> Callable[[np.ndarray], np.ndarray]:
    """The smooth curve through a cut, which is NaN past the cut's ends."""
    angles = cut.angles
    table = Photometry("B", np.array([-1, 1]), angles, np.array([cut.values, cut.values]))

    def smooth(at: np.ndarray) -> np.ndarray:
        v = np.radians(at)
        values = table(np.stack([np.zeros_like(v), -np.sin(v), np.cos(v)], axis=-1))
        return np.where((at >= angles[0] - 1e-6) & (at <= angles[-1] + 1e-6), values, np.nan)

    return smooth


def _width(cut: Cut, level: float) -> float:
    """The full width of a cut, between its outermost crossings of `level` times its peak."""
    angles = cut.angles
    if level > 0.99:
        return 1.0  # the table ends before one of the cuts falls: nothing tells the widths
    fine = np.linspace(angles[:-1], angles[1:], 64, axis=1).ravel()
    bright = fine[curve(cut)(fine) >= level * cut.values.max()]
    return max(np.ptp(bright), np.diff(angles).min())
