"""A plain table of x, y and z in a mirror's own frame, for diamond turning."""

from pathlib import Path

import numpy as np
from scipy import ndimage

from femreflector.cad.sag import SagGrid
from femreflector.geometry import polygons
from femreflector.geometry.splines import grid_points

SPARE_POINTS = 3  # past the outline, so that the surface can be interpolated right up to it


def write_points(grid: SagGrid, outline: np.ndarray, path: Path) -> None:
    """The grid's points within the outline, a line each, with x running fastest and y rising."""
    places = grid_points((grid.x, grid.y))
    near = ndimage.maximum_filter(polygons.contains(outline, places), 2 * SPARE_POINTS + 1)
    table = np.stack([places.real, places.imag, grid.values[..., 0]], axis=-1)
    with path.open("w", encoding="ascii") as file:
        np.savetxt(file, table.swapaxes(0, 1)[near.T], "%.12e")


def read_points(path: Path) -> SagGrid:
    """A table of ours, with the slopes that differences of its heights give."""
    table = np.loadtxt(path)
    (x, i), (y, j) = (np.unique(table[:, k], return_inverse=True) for k in (0, 1))
    z = np.zeros((len(x), len(y)))
    valid = np.zeros((len(x), len(y)), bool)
    z[i, j] = table[:, 2]
    valid[i, j] = True
    weights = np.array([1, -8, 0, 8, -1]) / 12
    zx, zy = (ndimage.correlate1d(z, weights / (a[1] - a[0]), k) for k, a in enumerate((x, y)))
    zxy = ndimage.correlate1d(zx, weights / (y[1] - y[0]), 1)
    return SagGrid(x, y, np.stack([z, zx, zy, zxy], axis=-1), valid)
