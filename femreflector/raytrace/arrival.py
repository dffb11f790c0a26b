"""The arrival angle: the half-angle about a3 within which nearly all of the light arrives."""

import numpy as np

from femreflector.problem.requirements import ARRIVING_SHARE

FINEST_ANGLE = 2e-5  # radians: the meshes of smooth faces turn rays by about so much

# The histogram is even in the logarithm of the angle, so each bin is under 1% wide, for a
# collimated laser as for a wide fan.
_SMALLEST = 1e-9  # radians
_BINS = 2500
_STEP = np.log(np.pi / _SMALLEST) / _BINS


def angle_histogram(angles: np.ndarray, flux: np.ndarray) -> np.ndarray:
    """The flux at each angle from a3, in radians. Histograms of several sets of rays can be added.

    An angle that is NaN belongs to a lost ray, and is left out.
    """
    arrived = np.isfinite(angles)
    steps = np.log(np.maximum(angles[arrived], _SMALLEST) / _SMALLEST) / _STEP
    bins = np.minimum(steps.astype(np.intp), _BINS - 1)
    return np.bincount(bins, weights=flux[arrived], minlength=_BINS)


def arrival_angle(histogram: np.ndarray) -> float:
    """The angle in radians that holds ARRIVING_SHARE of an `angle_histogram`; 0 if it is empty."""
    enclosed = np.r_[0, np.cumsum(histogram)]
    if not enclosed[-1] > 0:
        return 0.0
    steps = np.interp(ARRIVING_SHARE * enclosed[-1], enclosed, np.arange(_BINS + 1))
    return float(_SMALLEST * np.exp(_STEP * steps))
