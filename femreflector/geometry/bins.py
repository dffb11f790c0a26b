"""Regular grids of cells on a box, and histograms of flux on them.

Points are complex. An array over cells is indexed [along the first axis, along the second].
"""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

BINS = 50  # misplaced flux is counted on this many bins a side

Box = tuple[complex, complex]  # the lower left and the upper right corner


def to_unit_square(box: Box, points: np.ndarray) -> np.ndarray:
    """The points in coordinates that make the box the unit square."""
    low, high = box
    offsets = points - low
    size = high - low
    return offsets.real / size.real + 1j * (offsets.imag / size.imag)


def clamp_to_box(box: Box, points: np.ndarray) -> np.ndarray:
    """Move each point outside the box to the nearest point of the box."""
    low, high = box
    return points.real.clip(low.real, high.real) + 1j * points.imag.clip(low.imag, high.imag)


def interpolate_cells(box: Box, values: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Bilinear interpolation of values given at the cells' centres.

    Beyond the outermost centres, the value at the edge continues unchanged.
    """
    from scipy.ndimage import map_coordinates  # slow to import

    places = to_unit_square(box, points)
    indices = [places.real * values.shape[0] - 0.5, places.imag * values.shape[1] - 0.5]
    return map_coordinates(values, indices, output=float, order=1, mode="nearest")


def block_sums(cells: np.ndarray, size: int) -> np.ndarray:
    """Sum a square array over blocks of size × size cells. Its values must be finite."""
    # Two matrix products are several times as fast as a reshaped sum.
    summing = _summing_matrix(len(cells), size)
    return summing @ cells @ summing.T


@cache
def _summing_matrix(count: int, size: int) -> np.ndarray:
    """The matrix that sums a vector of `count` entries in consecutive groups of `size`."""
    return np.repeat(np.eye(count // size), size, axis=1)


def midpoints(count: int) -> np.ndarray:
    """The centres of `count` equal cells of [0, 1]."""
    return (np.arange(count) + 0.5) / count


def cell_grid(box: Box, count: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """The coordinates of the cells' centres along each axis.

    `count` is the number of cells along both axes, or a pair with one number for each.
    """
    low, high = box
    size = high - low
    count_x, count_y = np.broadcast_to(count, 2)
    x = low.real + size.real * midpoints(count_x)
    y = low.imag + size.imag * midpoints(count_y)
    return x, y


def cell_centres(box: Box, count: ArrayLike) -> np.ndarray:
    """The cells' centres as a two-dimensional array of points. `count` is as for `cell_grid`."""
    x, y = cell_grid(box, count)
    return x[:, None] + 1j * y


def filled(values: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """Give each missing cell the value of the nearest cell that is not missing."""
    from scipy.ndimage import distance_transform_edt  # slow to import

    nearest = distance_transform_edt(missing, return_distances=False, return_indices=True)
    return values[tuple(nearest)]


def bilinear_histogram(
    cells: np.ndarray, onward: np.ndarray, flux: np.ndarray, side: int
) -> np.ndarray:
    """Bilinear (cloud-in-cell) binning of the points' flux on side × side cells.

    `cells` holds the index of each point's cell, and `onward` the share of its flux that goes to
    the next cell. Both have shape (2, n), with a row for each axis.
    """
    i, j = cells
    a, b = onward
    # The keys are offsets in the flattened grid, from a point's own cell.
    shares = {0: (1 - a) * (1 - b), 1: (1 - a) * b, side: a * (1 - b), side + 1: a * b}
    own_cell = i * side + j
    sums = sum(
        np.bincount(own_cell + offset, weights=flux * share, minlength=side**2)
        for offset, share in shares.items()
    )
    return np.reshape(sums, (side, side))


def histogram(box: Box, bins: int, points: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Sum the weights in bins × bins cells. Points outside the box, or not finite, are left out."""
    return layered_histogram(box, bins, points, weights, layers=0, layer_count=1)[0]


def layered_histogram(
    box: Box,
    bins: int,
    points: np.ndarray,
    weights: np.ndarray,
    layers: np.ndarray | int,
    layer_count: int,
) -> np.ndarray:
    """Several of those histograms, along a first axis. `layers` says in which each point counts."""
    low, high = box
    size = high - low
    flat = points.ravel()

    def cells_along(offsets: np.ndarray, width: float) -> np.ndarray:
        """A guard cell at each end takes what lies outside. NaN goes to the first."""
        places = np.floor(bins * (offsets / width))
        return np.fmin(np.fmax(places, -1), bins) + 1

    side = bins + 2
    rows = cells_along(flat.real - low.real, size.real) + side * layers
    cells = rows * side + cells_along(flat.imag - low.imag, size.imag)
    sums = np.bincount(cells.astype(np.intp), weights.ravel(), minlength=layer_count * side**2)
    return sums.reshape(layer_count, side, side)[:, 1:-1, 1:-1]


def shared_across_edges(
    box: Box, bins: int, points: np.ndarray, weights: np.ndarray, width: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Antialiasing: each point counts as a square of this `width` in bins, and not as a point.

    One that reaches over an edge between two bins gives that share of its weight to a new point
    just across the edge. The box's own edges stay sharp. Returns all the points, their weights,
    and the number of the given point that each comes from.
    """
    low, high = box
    bin_size = (high - low) / bins
    origins = np.arange(len(points))
    for step in (bin_size.real, 1j * bin_size.imag):
        places = ((points - low) / step).real
        edges = np.rint(places)
        offsets = places - edges
        near = np.flatnonzero((abs(offsets) < width / 2) & (edges > 0) & (edges < bins))
        given = weights[near] * (0.5 - abs(offsets[near]) / width)
        points = np.r_[points, points[near] - 2 * offsets[near] * step]
        weights = np.r_[weights, given]
        weights[near] -= given
        origins = np.r_[origins, origins[near]]
    return points, weights, origins


def misplaced_share(excess: np.ndarray) -> float:
    """The share of the flux that would have to move to give the wanted pattern.

    This is a total variation distance. `excess` is the delivered share minus the wanted share, in
    each bin. Flux that the bins lack in total was lost, and counts as one more bin.
    """
    in_bins = abs(excess).sum()
    lost = abs(excess.sum())
    return float(in_bins + lost) / 2
