"""Newton's method for a map of the plane, at many points at once. Points are complex."""

from collections.abc import Callable

import numpy as np

from femreflector.geometry.bins import clamp_to_box
from femreflector.geometry.coordinates import components

Jet = tuple[np.ndarray, np.ndarray, np.ndarray]  # a map's value, and its derivative along each axis

MAX_STEPS = 40
MIN_DAMPING = 1e-3  # a point gives up when its step has been cut to this share of Newton's


def invert(
    jet: Callable[[np.ndarray, np.ndarray], Jet],
    images: np.ndarray,
    starts: np.ndarray,
    goal: float,
    advance: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray] | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Solve map(points) = images by a damped Newton's method, with a step length for each point.

    `images` and `starts` have shape (n,). Returns the best points found, and the distance by which
    each misses its image. A point stops once that distance is at most `goal`.

    `jet(points, indices)` evaluates the map at the points that are still moving, whose indices
    among the n are given. `advance(points, steps, indices)` gives the ends of their steps, for
    points that must stay in a region.
    """
    points = starts.copy()
    damping = np.ones(len(starts))
    value, along_x, along_y = jet(points, np.arange(len(points)))
    residual = images - value

    for _ in range(MAX_STEPS):
        moving = np.flatnonzero((abs(residual) > goal) & (damping > MIN_DAMPING))
        if not moving.size:
            break

        # Where the derivative is singular, the step is not finite and the point stays put.
        with np.errstate(all="ignore"):
            step = components(residual[moving], along_x[moving], along_y[moving])
            step = np.nan_to_num(step, posinf=0, neginf=0)
        if advance is not None:
            step = advance(points[moving], step, moving) - points[moving]

        trial = points[moving] + damping[moving] * step
        value, trial_along_x, trial_along_y = jet(trial, moving)
        improved = abs(images[moving] - value) < abs(residual[moving])
        damping[moving] = np.where(
            improved, np.minimum(2 * damping[moving], 1), damping[moving] / 4
        )

        accepted = moving[improved]
        points[accepted] = trial[improved]
        residual[accepted] = images[accepted] - value[improved]
        along_x[accepted] = trial_along_x[improved]
        along_y[accepted] = trial_along_y[improved]
    return points, abs(residual)


def invert_in_box(
    function: Callable[[np.ndarray], np.ndarray],
    images: np.ndarray,
    starts: np.ndarray,
    box: tuple[complex, complex],
) -> np.ndarray:
    """The points of a box that a smooth map takes to `images`, or as near to them as it can.

    This is `invert`, with forward differences for the derivatives.
    """
    spacing = 1e-7 * abs(box[1] - box[0])

    def jet(points: np.ndarray, _: np.ndarray) -> Jet:
        value = function(points)
        along_x = (function(points + spacing) - value) / spacing
        along_y = (function(points + 1j * spacing) - value) / spacing
        return value, along_x, along_y

    def advance(points: np.ndarray, steps: np.ndarray, _: np.ndarray) -> np.ndarray:
        return clamp_to_box(box, points + steps)

    goal = 1e-13 * abs(function(starts)).max()
    points, _ = invert(jet, images, starts, goal, advance)
    return points
