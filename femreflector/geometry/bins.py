"""Even bins on a box, in which flux is counted."""

import numpy as np

Box = tuple[complex, complex]  # the lower left and the upper right corner


def in_box(box: Box, points: np.ndarray) -> np.ndarray:
    """Coordinates in which the box is the unit square."""
    points, size = points - box[0], box[1] - box[0]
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
    """The sums over squares of so many cells a side."""
    return cells.reshape(len(cells) // size, size, -1, size).sum(axis=(1, 3))


def cell_centres(box: Box, count: int | tuple[int, ...]) -> np.ndarray:
    """Of so many cells along each axis, indexed [along the first axis, along the second]."""
    first, second = ((np.arange(k) + 0.5) / k for k in np.broadcast_to(count, 2))
    return box[0] + (box[1] - box[0]).real * first[:, None] + 1j * (box[1] - box[0]).imag * second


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
