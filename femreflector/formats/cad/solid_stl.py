"""A whole body as a closed binary STL, for printing."""

from pathlib import Path

import numpy as np

from femreflector.cad.part import Part
from femreflector.cad.solid import Solid

ACROSS = 300  # squares over the face


def write_solid_stl(solid: Solid | Part, path: Path) -> None:
    import meshio

    mesh = solid.mesh(ACROSS)
    meshio.Mesh(mesh.points, [("triangle", mesh.triangles)]).write(path, "stl", binary=True)


def read_facets(path: Path) -> np.ndarray:
    """The corners, of shape (m, 3, 3), as single precision has left them."""
    facet = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])
    return np.fromfile(path, facet, offset=84)["corners"].astype(float)
