"""Grid sag, as OpticStudio describes it: .dat for a sequential surface, .grd for an object."""

from pathlib import Path

import numpy as np

from femreflector.cad.sag import SagGrid
from femreflector.problem.sources import MILLIMETRES

UNIT_FLAGS = ("mm", "cm", "in", "m")


def write_grid_sag(grid: SagGrid, units: str, path: Path) -> None:
    """Rows start at (−x, +y), with x running fastest. A unit with no flag becomes mm."""
    written = units if units in UNIT_FLAGS else "mm"
    grid = grid.scaled(MILLIMETRES[units] / MILLIMETRES[written])
    dx, dy = (np.ptp(at) / (len(at) - 1) for at in (grid.x, grid.y))
    header = f"{len(grid.x)} {len(grid.y)} {dx:.15e} {dy:.15e} {UNIT_FLAGS.index(written)} 0 0"
    rows = np.dstack([grid.values, ~grid.valid]).swapaxes(0, 1)[::-1].reshape(-1, 5)
    with path.open("w", encoding="ascii", newline="\r\n") as file:
        np.savetxt(file, rows, "%.12e %.10e %.10e %.8e %d", header=header, comments="")


def read_grid_sag(path: Path, units: str) -> SagGrid:
    """A file of ours, with its lengths in `units`."""
    with path.open(encoding="ascii") as file:
        nx, ny, dx, dy, flag, *_ = map(float, file.readline().split())
        rows = np.loadtxt(file).reshape(int(ny), int(nx), 5)[::-1].swapaxes(0, 1)
    x = dx * (np.arange(nx) - (nx - 1) / 2)
    y = dy * (np.arange(ny) - (ny - 1) / 2)
    grid = SagGrid(x, y, rows[..., :4], rows[..., 4] == 0)
    return grid.scaled(MILLIMETRES[UNIT_FLAGS[int(flag)]] / MILLIMETRES[units])
