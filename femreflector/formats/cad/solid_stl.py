"""A whole body as a closed binary STL, for printing."""

from pathlib import Path

import numpy as np

from femreflector.cad.part import Part
from femreflector.cad.solid import Solid

ACROSS = 300  # about this many squares of the mesh span the width of a face

# A binary STL has a title of 80 bytes, a count of 4 bytes, and then one record for each facet.
_HEADER_BYTES = 84
_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])


def write_solid_stl(solid: Solid | Part, path: Path) -> None:
    import meshio

    mesh = solid.mesh(ACROSS)
    meshio.Mesh(mesh.points, [("triangle", mesh.triangles)]).write(path, "stl", binary=True)


def read_facets(path: Path) -> np.ndarray:
    """The facets' corners, of shape (facets, 3, 3), with the file's single-precision rounding."""
    facets = np.fromfile(path, _FACET, offset=_HEADER_BYTES)
    return facets["corners"].astype(float)
