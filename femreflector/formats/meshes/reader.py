"""A user's mesh of the source domain, from a Gmsh file or another that meshio reads."""

import codecs
import contextlib
import io
import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from femreflector.errors import InputError
from femreflector.formats.foreign import refuse_foreign
from femreflector.formats.meshes.vtu import with_inline_arrays
from femreflector.reading.files import MEGABYTE, FilePath, reading
from femreflector.solver.settings import SourceMesh
from femreflector.solver.source_mesh import source_mesh

if TYPE_CHECKING:
    import meshio

MAX_BYTES = 200 * MEGABYTE


def read_mesh(path: FilePath) -> SourceMesh:
    """Read your own mesh of the aperture.

    Parameters
    ----------
    path : str or PathLike
        A Gmsh, vtu or vtk file of linear or quadratic triangles. Its coordinates are
        stereographic for a point, and in the problem's units for a beam.

    Returns
    -------
    SourceMesh
        For the setting `mesh`.

    Raises
    ------
    InputError
        If the file is missing, damaged or too large. It names the file and the cause.
    """
    with reading(path, MAX_BYTES) as file:
        mesh = _read(file)
        blocks = [block for block in mesh.cells if block.dim >= 2 and len(block.data)]
        kinds = sorted({block.type for block in blocks})
        if kinds not in (["triangle"], ["triangle6"]):
            found = " and ".join(kinds) if kinds else "no"
            raise InputError(
                f"holds {found} elements, but must hold triangles of order "
                "1 or 2 and no others. (With physical groups, Gmsh saves only their elements.)"
            )
        triangles = np.concatenate([block.data for block in blocks]).astype(np.int64)
        return source_mesh(np.asarray(mesh.points, dtype=float), triangles)


def _read(path: Path) -> "meshio.Mesh":
    import meshio

    # These readers are called directly, because meshio.read ends the process on a corrupt file.
    # No other format is offered, because some of meshio's other readers hang.
    readers = {".msh": _read_gmsh, ".vtu": _read_vtu, ".vtk": meshio.vtk.read}
    refuse_foreign(path, "give a Gmsh file (.msh), or a .vtu or .vtk file")
    suffix = path.suffix.lower()
    if suffix not in readers:
        raise InputError("a mesh must be a Gmsh file (.msh), or a .vtu or .vtk file")
    try:
        with contextlib.redirect_stderr(io.StringIO()):  # meshio prints its warnings
            return readers[suffix](str(path))
    except Exception as error:  # meshio raises errors of many kinds
        if "parametric" in str(error):
            raise InputError(
                "holds parametric coordinates, which are not read; "
                "in Gmsh, set Mesh.SaveParametric = 0 and save it again"
            ) from error
        cause = f" ({error})" if str(error) else ""
        advice = "; from Gmsh, save it in version 2.2 or 4.1" if suffix == ".msh" else ""
        raise InputError(f"is cut off, damaged or not a {suffix} mesh{cause}{advice}") from error


def _read_gmsh(path: str) -> "meshio.Mesh":
    import meshio

    data = Path(path).read_bytes().removeprefix(codecs.BOM_UTF8).lstrip()
    if b"$EndElements" not in data:
        raise ValueError("it has no line $EndElements")
    if b"$ParametricNodes" in data:
        # This is version 2.2. For version 4.1, meshio's own error has the word "parametric".
        raise ValueError("parametric nodes")
    # meshio fails on a file in which only some elements belong to a physical group, and on
    # groups' names that are not UTF-8. The groups mean nothing here, so their sections are cut out.
    data = re.sub(rb"\$(Entities|PhysicalNames)\s.*?\$End\1\s*", b"", data, count=2, flags=re.S)
    return _from_bytes(meshio.gmsh.read, data)


def _read_vtu(path: str) -> "meshio.Mesh":
    import meshio

    return _from_bytes(meshio.vtu.read, with_inline_arrays(Path(path).read_bytes()))


def _from_bytes(read: Callable[[Path], "meshio.Mesh"], data: bytes) -> "meshio.Mesh":
    """Pass the data through a temporary file to a reader that takes a path."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "mesh")
        copy.write_bytes(data)
        return read(copy)
