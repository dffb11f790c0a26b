"""A mirror as a mesh of flat triangles, with the true normal at each point."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from femreflector.errors import InputError
from femreflector.geometry.coordinates import dot, unit, vector_product
from femreflector.geometry.triangles import edges_of, quartered

if TYPE_CHECKING:
    import meshio

_WINDING_SAMPLE = 20_000  # at most this many triangles are looked at to tell a mesh's winding


@dataclass(frozen=True, eq=False)
class Mirror:
    """A mirror's face in the source's frame. Its normals and its winding face the light.

    Parameters
    ----------
    points, normals : ndarray of shape (n, 3)
        Points in the problem's units, and the true surface's unit normal at each.
    triangles : ndarray of shape (m, 3)
        The numbers of each triangle's points.
    """

    points: np.ndarray  # (n, 3)
    normals: np.ndarray  # (n, 3)
    triangles: np.ndarray  # (m, 3)

    def __repr__(self) -> str:
        return f"Mirror({len(self.points):,} points, {len(self.triangles):,} triangles)"

    def to_meshio(self) -> "meshio.Mesh":
        """The same mesh, with the point data "normal"."""
        import meshio

        cells = [("triangle", self.triangles)]
        return meshio.Mesh(self.points, cells, point_data={"normal": self.normals})

    def wound(self) -> "Mirror":
        """With all its triangles turned over, if most of them wind against their normals."""
        stride = len(self.triangles) // _WINDING_SAMPLE + 1
        sample = self.triangles[::stride]
        agreement = dot(area_vectors(self.points[sample]), self.normals[sample[:, 0]])
        if agreement.sum() > 0:
            return self
        return replace(self, triangles=self.triangles[:, ::-1])


# `Mirror` is the public name. Inside the package, a face of a lens is such a mesh too.
SurfaceMesh = Mirror
FaceMeshes = tuple[SurfaceMesh, ...]  # one for each face, in the order of the light


def meet(
    corners: Sequence[np.ndarray],
    normals: Sequence[np.ndarray],
    origins: np.ndarray,
    rays: np.ndarray,
    *,
    clamp: bool,
    curved: bool = False,
) -> tuple[np.ndarray, np.ndarray]:
    """Intersect each ray with the plane of its own triangle, in barycentric coordinates b0, b1, b2.

    `corners` and `normals` each hold three arrays, one for each corner. These, the origins and the
    unit directions `rays` have shape (..., 3). Returns the distance along each ray, and the
    interpolated unit normal at the hit.

    With `clamp`, a hit that rounding has put beside its triangle is moved into it. With `curved`,
    the distance is to the smooth surface that the normals imply.
    """
    p0, p1, p2 = corners
    n0, n1, n2 = normals
    edge1 = p1 - p0
    edge2 = p2 - p0
    to_corner = p0 - origins

    # Seen along the ray, each corner's weight is the share of the area that lies opposite it.
    moment = vector_product(rays, to_corner)
    with np.errstate(divide="ignore", invalid="ignore"):
        projected_area = dot(rays, vector_product(edge1, edge2))
        b1 = (-dot(moment, edge2) / projected_area)[..., None]
        b2 = (dot(moment, edge1) / projected_area)[..., None]
    if clamp:
        # Unlike clip, fmax also turns the NaN of a degenerate triangle into 0.
        b1 = np.fmin(np.fmax(b1, 0), 1)
        b2 = np.fmin(np.fmax(b2, 0), 1 - b1)

    distance = dot(to_corner + b1 * edge1 + b2 * edge2, rays)
    normal = unit(n0 + b1 * (n1 - n0) + b2 * (n2 - n0))
    if curved:
        # The height of the smooth surface above the triangle. Each side bows like a parabola whose
        # ends have the two corners' normals.
        b0 = 1 - b1 - b2
        height = (
            (b0 * b1)[..., 0] * dot(edge1, n1 - n0)
            + (b0 * b2)[..., 0] * dot(edge2, n2 - n0)
            + (b1 * b2)[..., 0] * dot(p2 - p1, n2 - n1)
        ) / 2
        distance += height / dot(rays, normal)
    return distance, normal


def check_meshes(name: str, meshes: object, count: int) -> FaceMeshes:
    """Validate a caller's meshes for so many faces, and return them with arrays for their fields.

    Embree would crash on a triangle that names a point which does not exist.
    """
    if not (
        isinstance(meshes, list | tuple)
        and len(meshes) == count
        and all(isinstance(mesh, SurfaceMesh) for mesh in meshes)
    ):
        wanted = "two Mirror meshes" if count == 2 else "a tuple of one Mirror mesh"
        raise InputError(f"{name} must be {wanted}, such as design.mirrors")
    return tuple(_checked(f"{name}[{k}]", mesh) for k, mesh in enumerate(meshes))


def _checked(name: str, mesh: SurfaceMesh) -> SurfaceMesh:
    points = np.asarray(mesh.points)
    normals = np.asarray(mesh.normals)
    triangles = np.asarray(mesh.triangles)

    three_columns = points.shape[1:] == (3,) and triangles.shape[1:] == (3,)
    if points.shape != normals.shape or not three_columns:
        raise InputError(f"{name} needs points and normals of shape (n, 3), and triangles (m, 3)")
    if not (np.isfinite(points).all() and np.isfinite(normals).all()):
        raise InputError(f"{name} has a point or a normal that is not finite")
    has_integers = triangles.size > 0 and triangles.dtype.kind in "iu"
    if not has_integers or triangles.min() < 0 or triangles.max() >= len(points):
        raise InputError(f"{name} needs triangles of whole numbers from 0 to {len(points) - 1}")
    if (points == points[0]).all():
        raise InputError(f"{name} has no size: all its points are the same")

    if points is mesh.points and normals is mesh.normals and triangles is mesh.triangles:
        return mesh
    return SurfaceMesh(points, normals, triangles)


def subdivided(mesh: SurfaceMesh) -> SurfaceMesh:
    """Cut each triangle into four, with new points on the smooth surface that the normals imply."""
    ends, sides = edges_of(mesh.triangles)
    p0, p1 = mesh.points[ends.T]
    n0, n1 = mesh.normals[ends.T]
    normals = unit(n0 + n1)
    # Each midpoint is raised by the sagitta of a parabola whose ends have the two normals.
    points = (p0 + p1) / 2 + normals * dot(p1 - p0, n1 - n0)[:, None] / 8
    triangles = quartered(mesh.triangles, len(mesh.points) + sides)
    return SurfaceMesh(np.r_[mesh.points, points], np.r_[mesh.normals, normals], triangles)


def area_vectors(corners: np.ndarray) -> np.ndarray:
    """Each triangle's unit normal times twice its area, from corners of shape (m, 3, 3)."""
    return np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])


def mesh_of(corners: np.ndarray) -> SurfaceMesh:
    """Weld separate triangles of shape (m, 3, 3) into a mesh, by joining equal corners.

    The normal at a point is the mean of its triangles' normals, weighted by area.
    """
    points, numbers = np.unique(corners.reshape(-1, 3), axis=0, return_inverse=True)
    triangles = numbers.reshape(-1, 3)
    normal_sums = np.zeros_like(points)
    np.add.at(normal_sums, triangles, area_vectors(corners)[:, None])
    return SurfaceMesh(points, unit(normal_sums), triangles)
