"""Even bins on a box, in which flux is counted."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

Box = tuple[complex, complex]  # the lower left and the upper right corner


def in_box(box: Box, points: np.ndarray) -> np.ndarray:
    """Coordinates in which the box is the unit square."""
    points = points - box[0]
    size = box[1] - box[0]
    return points.real / size.real + 1j * (points.imag / size.imag)


def into_box(box: Box, points: np.ndarray) -> np.ndarray:
    """The nearest points of the box."""
    low, high = box
    return points.real.clip(low.real, high.real) + 1j * points.imag.clip(low.imag, high.imag)


def between_cells(box: Box, values: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Straight lines between values at the centres of even cells, which hold on past the box."""
    from scipy.ndimage import map_coordinates  # slow to import

    places = in_box(box, points)
    cells = [places.real * values.shape[0] - 0.5, places.imag * values.shape[1] - 0.5]
    return map_coordinates(values, cells, float, order=1, mode="nearest")


def blocks(cells: np.ndarray, size: int) -> np.ndarray:
    """The sums over squares of so many cells a side, of a square array of finite values."""
    sums = _summing(len(cells), size)  # two products are several times as fast as a reshaped sum
    return sums @ cells @ sums.T


@cache
def _summing(count: int, size: int) -> np.ndarray:
    return np.repeat(np.eye(count // size), size, axis=1)


def midpoints(count: int) -> np.ndarray:
    """Of so many even cells of [0, 1]."""
    return (np.arange(count) + 0.5) / count


def cell_grid(box: Box, count: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """The coordinates of the centres of so many cells, along each axis."""
    low, high = box
    first, second = map(midpoints, np.broadcast_to(count, 2))
    return low.real + (high - low).real * first, low.imag + (high - low).imag * second


def cell_centres(box: Box, count: ArrayLike) -> np.ndarray:
    """Those centres as points, indexed [along the first axis, along the second]."""
    first, second = cell_grid(box, count)
    return first[:, None] + 1j * second


def filled(values: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """With each missing cell given the value of the nearest one that is not."""
    from scipy.ndimage import distance_transform_edt  # slow to import

    nearest = distance_transform_edt(missing, return_distances=False, return_indices=True)
    return values[tuple(nearest)]


def shared_out(cells: np.ndarray, onward: np.ndarray, flux: np.ndarray, side: int) -> np.ndarray:
    """The flux in a square of cells, where each point gives a share of its own to the next cell.

    `cells` and `onward` hold each point's cell and that share, with a row for each axis.
    """
    i, j = cells
    a, b = onward
    corners = {0: (1 - a) * (1 - b), 1: (1 - a) * b, side: a * (1 - b), side + 1: a * b}
    sums = sum(np.bincount(i * side + j + k, flux * w, side**2) for k, w in corners.items())
    return np.reshape(sums, (side, side))


def histogram(box: Box, bins: int, points: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The summed weights in each bin. Points outside the box, or not finite, count nowhere."""
    places = bins * in_box(box, points.ravel())
    i, j = places.real, places.imag
    inside = (i >= 0) & (i < bins) & (j >= 0) & (j < bins)
    cells = np.where(inside, np.floor(i) * bins + np.floor(j), 0).astype(np.intp)
    return np.bincount(cells, weights.ravel() * inside, bins * bins).reshape(bins, bins)


def misplaced_share(excess: np.ndarray) -> float:
    """From delivered less wanted shares in each bin. What the bins lack in all is lost."""
    return float(abs(excess).sum() + abs(excess.sum())) / 2
