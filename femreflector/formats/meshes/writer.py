"""Mirrors as triangle meshes, through meshio, with normals that other programs pick up."""

import mmap
from collections.abc import Callable
from pathlib import Path

import numpy as np

from femreflector.geometry.coordinates import unit
from femreflector.geometry.surface_mesh import SurfaceMesh


def write_mesh(mirror: SurfaceMesh, stem: Path, mesh_format: str) -> Path:
    """Write `stem` with the suffix of one of MESH_FORMATS, and return that path."""
    suffix, writer = _WRITERS[mesh_format]
    path = stem.with_suffix(suffix)
    # meshio complains of wider integers in some formats, and they would double the cells' size.
    triangles = mirror.triangles.astype(np.int32)
    writer(SurfaceMesh(mirror.points, mirror.normals, triangles), path)
    return path


def _write_vtu(mirror: SurfaceMesh, path: Path) -> None:
    # Compression takes ten times as long as the rest, and doubles hardly shrink.
    mirror.to_meshio().write(path, "vtu", compression=None)

    # VTK uses an array as normals only if an attribute of <PointData> names it. meshio does not
    # write that attribute, so it is inserted here.
    tag = b"<PointData"
    with path.open("r+b") as file:
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
            after_tag = content.rfind(tag) + len(tag)
            rest = content[after_tag:]
        file.seek(after_tag)
        file.writelines([b' Normals="normal"', rest])


def _write_stl(mirror: SurfaceMesh, path: Path) -> None:
    mesh = mirror.to_meshio()
    # Each facet gets the surface's normal at its middle, from the normals at its corners. Unlike
    # the normal of the flat triangle, this is well defined for a sliver too.
    facet_normals = unit(mirror.normals[mirror.triangles].sum(axis=1))
    mesh.cell_data["facet_normals"] = [facet_normals]
    mesh.write(path, "stl", binary=True)


def _write_ply(mirror: SurfaceMesh, path: Path) -> None:
    mesh = mirror.to_meshio()
    mesh.point_data = dict(zip(("nx", "ny", "nz"), mirror.normals.T, strict=True))
    mesh.write(path, "ply", binary=True)


def _write_obj(mirror: SurfaceMesh, path: Path) -> None:
    import meshio

    # Readers drop normals that no face refers to, and meshio's faces refer to none. So meshio
    # writes only the vertices and their normals, and the faces are appended here.
    vertices = meshio.Mesh(mirror.points, cells=[], point_data={"obj:vn": mirror.normals})
    vertices.write(path, "obj")
    with path.open("a", encoding="ascii") as file:
        corners = (mirror.triangles + 1).tolist()  # OBJ counts from 1
        file.writelines(f"f {a}//{a} {b}//{b} {c}//{c}\n" for a, b, c in corners)


def _write_gmsh(mirror: SurfaceMesh, path: Path) -> None:
    mesh = mirror.to_meshio()
    tags = np.ones(len(mirror.triangles), np.int32)
    mesh.cell_data = {"gmsh:physical": [tags], "gmsh:geometrical": [tags]}
    mesh.write(path, "gmsh22", binary=True)


_WRITERS: dict[str, tuple[str, Callable[[SurfaceMesh, Path], None]]] = {
    "vtu": (".vtu", _write_vtu),
    "stl": (".stl", _write_stl),
    "ply": (".ply", _write_ply),
    "obj": (".obj", _write_obj),
    "gmsh": (".msh", _write_gmsh),
}
MESH_FORMATS = tuple(_WRITERS)
