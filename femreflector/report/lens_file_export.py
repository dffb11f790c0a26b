"""The format `zmx`: the whole system as one file for a lens design program."""

from pathlib import Path

from femreflector.cad.sequential import grid_file_names
from femreflector.design.design import Design
from femreflector.formats.cad.grid_sag import read_grid_sag
from femreflector.formats.cad.zmx import FILE_NAME, GridFile, write_zmx
from femreflector.report.export_check import export_failure
from femreflector.report.record import Export


def faces_as_grids(design: Design) -> list[int]:
    """The faces that the file takes from the format `zemax`, which has checked them."""
    return [k for k in design.problem.system.free_faces if design.made.equations[k] is None]


def export_zmx(design: Design, folder: Path) -> Export:
    """Write the file into a folder, which must hold the grids of any freeform faces."""
    names = grid_file_names(design.problem.system)
    grids = {}
    for k in faces_as_grids(design):
        if not (folder / names[k]).exists():
            text = f"{FILE_NAME} was not written, as it needs {names[k]}"
            return Export([], {}, (export_failure(text),))
        grids[k] = GridFile(names[k], read_grid_sag(folder / names[k], design.problem.units))
    write_zmx(design, grids, folder / FILE_NAME)
    return Export([FILE_NAME], {}, ())
