"""A whole source from the cuts through its beam that a data sheet gives."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from femreflector.problem.photometry import Photometry

PLANES = 144  # C planes to a full turn, in the table that is made from two cuts
MOST_ANGLES = 2000  # the steps in γ are subdivided only while there are no more than this
MOST_SUBSTEPS = 4  # that one step in γ is divided into


class Cut(NamedTuple):
    """Intensities against rising angles in degrees. Here they lie on both sides of the axis."""

    angles: np.ndarray
    values: np.ndarray


def from_one_cut(cut: Cut) -> Photometry:
    """A source that is the same all round e3: the mean of the cut's two sides."""
    gamma = _polar_angles(cut.angles)
    both_sides = curve(cut)(np.array([gamma, -gamma]))
    values = np.nanmean(both_sides, axis=0)
    return Photometry("C", np.array([0, 360]), gamma, np.array([values, values]))


def from_two_cuts(first: Cut, second: Cut) -> Photometry:
    """A source with these cuts along e1 and e2, and elliptical contours between them.

    The angles along e1 and e2 are divided by the width of their cut, which makes the beam about
    round. In that scaled plane the cuts are blended by the squared cosine and sine of the azimuth.
    That is exact for an elliptical Gaussian and for a round beam.
    """
    # Widths are taken at half the peak, or higher if a cut ends before it has fallen that far.
    level = max(0.5, _level_at_ends(first), _level_at_ends(second))
    width1 = _full_width(first, level)
    width2 = _full_width(second, level)

    # The planes lie at even azimuths of the scaled plane. C runs from e1 towards −e2.
    azimuth = np.linspace(0, 2 * np.pi, PLANES + 1)[:, None]
    along_e1 = width1 * np.cos(azimuth)
    along_e2 = -width2 * np.sin(azimuth)
    plane_angles = np.unwrap(np.arctan2(-along_e2, along_e1).ravel())
    planes = np.degrees(plane_angles).round(9)
    gamma = _subdivided(_polar_angles(np.r_[first.angles, second.angles]))

    # Each cut is read at the node's scaled radius, on the node's side of the axis.
    scaled_radius = gamma / np.hypot(along_e1, along_e2)
    from_first = curve(first)(np.copysign(scaled_radius * width1, along_e1))
    from_second = curve(second)(np.copysign(scaled_radius * width2, along_e2))
    values = np.array([from_first, from_second])

    # Where one cut has ended, the other stands for both.
    weights = np.array([np.cos(azimuth) ** 2, np.sin(azimuth) ** 2]) * np.isfinite(values)
    total_weight = np.maximum(weights.sum(axis=0), 1e-9)
    blend = np.nansum(weights * values, axis=0) / total_weight
    return Photometry("C", planes, gamma, blend)


def curve(cut: Cut) -> Callable[[np.ndarray], np.ndarray]:
    """The smooth curve through a cut, against the angle in degrees. It is NaN past the ends."""
    # The cut is taken as the plane H = 0 of a table, to use the interpolation of `Photometry`.
    table = Photometry("B", np.array([-1, 1]), cut.angles, np.array([cut.values, cut.values]))

    def smooth(angles: np.ndarray) -> np.ndarray:
        radians = np.radians(angles)
        directions = np.stack([np.zeros_like(radians), -np.sin(radians), np.cos(radians)], axis=-1)
        within = (angles >= cut.angles[0] - 1e-6) & (angles <= cut.angles[-1] + 1e-6)
        return np.where(within, table(directions), np.nan)

    return smooth


def _polar_angles(angles: np.ndarray) -> np.ndarray:
    """The distinct angles γ from the axis among these signed ones. They rise from 0."""
    return np.union1d(abs(angles).round(6), 0)


def _subdivided(gamma: np.ndarray) -> np.ndarray:
    """The same angles, with each step divided evenly as far as the limits allow."""
    substeps = int(np.clip(MOST_ANGLES // len(gamma), 1, MOST_SUBSTEPS))
    fractional_indices = np.arange(substeps * (len(gamma) - 1) + 1) / substeps
    return np.interp(fractional_indices, np.arange(len(gamma)), gamma)


def _level_at_ends(cut: Cut) -> float:
    """The brighter end of a cut, as a share of its peak."""
    return cut.values[[0, -1]].max() / cut.values.max()


def _full_width(cut: Cut, level: float) -> float:
    """The degrees between a cut's outermost crossings of `level` times its peak."""
    if level > 0.99:
        return 1.0  # one of the cuts ends before it falls, so nothing tells the widths

    fine_angles = np.linspace(cut.angles[:-1], cut.angles[1:], num=64, axis=1).ravel()
    is_bright = curve(cut)(fine_angles) >= level * cut.values.max()
    smallest_step = np.diff(cut.angles).min()
    return max(np.ptp(fine_angles[is_bright]), smallest_step)
