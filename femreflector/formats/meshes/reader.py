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
from femreflector.problem.settings import SourceMesh
from femreflector.problem.source_mesh import source_mesh
from femreflector.reading.files import MEGABYTE, FilePath, reading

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
            raise InputError(
                f"holds {' and '.join(kinds) or 'no'} elements, but must hold triangles of order "
                "1 or 2 and no others. (With physical groups, Gmsh saves only their elements.)"
            )
        triangles = np.concatenate([block.data for block in blocks]).astype(np.int64)
        return source_mesh(np.asarray(mesh.points, dtype=float), triangles)


def _read(path: Path) -> "meshio.Mesh":
    import meshio

    # meshio.read ends the process on a corrupt file, and some of its other readers hang.
    readers = {".msh": _read_gmsh, ".vtu": _read_vtu, ".vtk": meshio.vtk.read}
    refuse_foreign(path, "give a Gmsh file (.msh), or a .vtu or .vtk file")
    if (suffix := path.suffix.lower()) not in readers:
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
    if b"$ParametricNodes" in data:  # version 2.2; meshio itself names them in version 4.1
        raise ValueError("parametric nodes")
    # meshio fails on a file in which only some elements belong to a physical group, and on
    # groups' names that are not UTF-8. The groups mean nothing here.
    data = re.sub(rb"\$(Entities|PhysicalNames)\s.*?\$End\1\s*", b"", data, count=2, flags=re.S)
    return _from_bytes(meshio.gmsh.read, data)


def _read_vtu(path: str) -> "meshio.Mesh":
    import meshio

    return _from_bytes(meshio.vtu.read, with_inline_arrays(Path(path).read_bytes()))


def _from_bytes(read: Callable[[Path], "meshio.Mesh"], data: bytes) -> "meshio.Mesh":
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder, "mesh")
        plain.write_bytes(data)
        return read(plain)
