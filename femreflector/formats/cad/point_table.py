"""A plain table of x, y and z in a mirror's own frame, for diamond turning."""

from pathlib import Path

import numpy as np
from scipy import ndimage

from femreflector.cad.sag import SagGrid
from femreflector.geometry import polygons
from femreflector.geometry.splines import grid_points

# The table goes this many points past the outline, so that the surface can be interpolated right
# up to it.
SPARE_POINTS = 3


def write_points(grid: SagGrid, outline: np.ndarray, path: Path) -> None:
    """Write the grid's points in and near the outline, which is a polygon of points x + iy.

    Each line holds one point, with x running fastest and y rising.
    """
    places = grid_points((grid.x, grid.y))
    inside = polygons.contains(outline, places)
    kept = ndimage.maximum_filter(inside, size=2 * SPARE_POINTS + 1)  # a dilation of that mask
    table = np.stack([places.real, places.imag, grid.values[..., 0]], axis=-1)
    rows = table.swapaxes(0, 1)[kept.T]
    with path.open("w", encoding="ascii") as file:
        np.savetxt(file, rows, "%.12e")


def read_points(path: Path) -> SagGrid:
    """Read a table that `write_points` wrote.

    The table holds only heights. The derivatives are fourth-order central differences, so they
    do not hold within two points of the table's edge.
    """
    table = np.loadtxt(path)
    x, x_index = np.unique(table[:, 0], return_inverse=True)
    y, y_index = np.unique(table[:, 1], return_inverse=True)
    z = np.zeros((len(x), len(y)))
    z[x_index, y_index] = table[:, 2]
    valid = np.zeros((len(x), len(y)), bool)
    valid[x_index, y_index] = True

    stencil = np.array([1, -8, 0, 8, -1]) / 12
    x_stencil = stencil / (x[1] - x[0])
    y_stencil = stencil / (y[1] - y[0])
    dz_dx = ndimage.correlate1d(z, x_stencil, axis=0)
    dz_dy = ndimage.correlate1d(z, y_stencil, axis=1)
    d2z_dxdy = ndimage.correlate1d(dz_dx, y_stencil, axis=1)
    return SagGrid(x, y, np.stack([z, dz_dx, dz_dy, d2z_dxdy], axis=-1), valid)
