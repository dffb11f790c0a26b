"""Newton's method for a map of the plane, at many points at once."""

from collections.abc import Callable

import numpy as np

from femreflector.geometry.bins import into_box
from femreflector.geometry.coordinates import components

Jet = tuple[np.ndarray, np.ndarray, np.ndarray]  # a map's value, and its derivative along each axis

MAX_STEPS = 40
SHORTEST = 1e-3  # a point gives up when only this share of its step is left to try


def invert(
    jet: Callable[[np.ndarray, np.ndarray], Jet],
    images: np.ndarray,
    starts: np.ndarray,
    goal: float,
    advance: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray] | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """The points that come nearest to `images`, or within `goal`, and by how much they miss.

    `jet(points, numbers)` evaluates the map for those of the points that are still moving.
    `advance(points, steps, numbers)` takes their steps, if they must stay in a region.
    """
    points = starts.copy()
    length = np.ones(len(starts))
    value, first, second = jet(points, np.arange(len(points)))
    residual = images - value
    for _ in range(MAX_STEPS):
        if not (k := np.flatnonzero((abs(residual) > goal) & (length > SHORTEST))).size:
            break
        with np.errstate(all="ignore"):
            step = np.nan_to_num(components(residual[k], first[k], second[k]), posinf=0, neginf=0)
        if advance is not None:
            step = advance(points[k], step, k) - points[k]
        value, *derivatives = jet(trial := points[k] + length[k] * step, k)
        good = abs(images[k] - value) < abs(residual[k])
        length[k] = np.where(good, np.minimum(2 * length[k], 1), length[k] / 4)
        k = k[good]
        points[k], residual[k] = trial[good], images[k] - value[good]
        first[k], second[k] = (derivative[good] for derivative in derivatives)
    return points, abs(residual)


def invert_in_box(
    function: Callable[[np.ndarray], np.ndarray],
    images: np.ndarray,
    starts: np.ndarray,
    box: tuple[complex, complex],
) -> np.ndarray:
    """The same for a map that is smooth on a box, with its derivatives taken by differences."""
    h = 1e-7 * abs(box[1] - box[0])

    def jet(points: np.ndarray, _: np.ndarray) -> Jet:
        value = function(points)
        return value, (function(points + h) - value) / h, (function(points + 1j * h) - value) / h

    def advance(points: np.ndarray, steps: np.ndarray, _: np.ndarray) -> np.ndarray:
        return into_box(box, points + steps)

    return invert(jet, images, starts, 1e-13 * abs(function(starts)).max(), advance)[0]
