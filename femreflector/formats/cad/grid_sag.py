"""Grid sag, as OpticStudio describes it: .dat for a sequential surface, .grd for an object.

The first line holds the numbers of points along x and y, their spacings, the unit's flag, and the
decentre in x and y. Each further line is one point: z, ∂z/∂x, ∂z/∂y, ∂²z/∂x∂y, and 1 if the point
has no data. The points start at the corner (−x, +y), with x running fastest.
"""

from pathlib import Path

import numpy as np

from femreflector.cad.sag import SagGrid
from femreflector.problem.sources import MILLIMETRES

UNIT_FLAGS = ("mm", "cm", "in", "m")  # a unit's flag is its index here


def write_grid_sag(grid: SagGrid, units: str, path: Path) -> None:
    """Write a grid whose lengths are in `units`. A unit that has no flag is converted to mm."""
    file_units = units if units in UNIT_FLAGS else "mm"
    grid = grid.scaled(MILLIMETRES[units] / MILLIMETRES[file_units])

    nx = len(grid.x)
    ny = len(grid.y)
    dx = np.ptp(grid.x) / (nx - 1)
    dy = np.ptp(grid.y) / (ny - 1)
    header = f"{nx} {ny} {dx:.15e} {dy:.15e} {UNIT_FLAGS.index(file_units)} 0 0"

    # The grid is indexed [x, y] with y rising, and the file [y, x] with y falling.
    no_data = ~grid.valid
    rows = np.dstack([grid.values, no_data]).swapaxes(0, 1)[::-1].reshape(-1, 5)
    with path.open("w", encoding="ascii", newline="\r\n") as file:
        np.savetxt(file, rows, "%.12e %.10e %.10e %.8e %d", header=header, comments="")


def read_grid_sag(path: Path, units: str) -> SagGrid:
    """Read a file that `write_grid_sag` wrote, and give its lengths in `units`."""
    with path.open(encoding="ascii") as file:
        nx, ny, dx, dy, unit_flag, *_decentre = map(float, file.readline().split())
        in_file_order = np.loadtxt(file).reshape(int(ny), int(nx), 5)
    points = in_file_order[::-1].swapaxes(0, 1)

    x = dx * (np.arange(nx) - (nx - 1) / 2)
    y = dy * (np.arange(ny) - (ny - 1) / 2)
    grid = SagGrid(x, y, values=points[..., :4], valid=points[..., 4] == 0)
    file_units = UNIT_FLAGS[int(unit_flag)]
    return grid.scaled(MILLIMETRES[file_units] / MILLIMETRES[units])
