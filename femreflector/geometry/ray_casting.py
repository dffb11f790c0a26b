"""Where rays meet a triangle mesh.

Embree picks the triangle, in single precision, on a copy of the mesh that is scaled to the unit
sphere. The hit is then found in double precision. Vectors are arrays of shape (n, 3), and are
quickest when stored by column.
"""

import numpy as np
from embreex.mesh_construction import TriangleMesh
from embreex.rtcore_scene import EmbreeScene

from femreflector.geometry.coordinates import dot
from femreflector.geometry.surface_mesh import SurfaceMesh, meet

# A ray that leaves a mesh ignores it for this share of the mesh's radius. That carries the ray past
# its own triangle, and past the slivers of a crease.
SKIN = 2e-3


class Surface:
    """A mirror's mesh, prepared for ray casting. Several threads may use one at once."""

    def __init__(self, mirror: SurfaceMesh) -> None:
        points = np.asfortranarray(mirror.points)
        self.center = (points.min(axis=0) + points.max(axis=0)) / 2
        offsets = points - self.center
        self.radius = float(np.sqrt(dot(offsets, offsets).max()))

        # These are indexed [coordinate, point] and [corner, triangle].
        self._points = np.ascontiguousarray(offsets.T, dtype=float)
        self._normals = np.ascontiguousarray(mirror.normals.T, dtype=float)
        self._corners = np.ascontiguousarray(mirror.triangles.T, dtype=np.intp)

        self._scene = EmbreeScene(robust=True)
        scaled = _float32(offsets / self.radius)
        TriangleMesh(self._scene, scaled, np.ascontiguousarray(mirror.triangles, dtype=np.int32))
        self._scene.run(scaled[:1], np.ones((1, 3), np.float32))  # the first ray builds the scene

    def hit(
        self, origins: np.ndarray, rays: np.ndarray, curved: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """The distance to the first hit, and the interpolated normal there, or NaN for a miss.

        With `curved`, the distance is to the smooth surface that the normals imply.
        """
        offsets = origins - self.center
        triangles = self._cast(offsets, rays, start=0.0, end=np.inf, query="INTERSECT")

        corners = self._corners.take(triangles, axis=1)
        points = [self._points.take(corner, axis=1).T for corner in corners]
        normals = [self._normals.take(corner, axis=1).T for corner in corners]
        distance, normal = meet(points, normals, offsets, rays, clamp=True, curved=curved)

        missed = np.flatnonzero(triangles < 0)
        distance[missed] = np.nan
        normal[missed] = np.nan
        return distance, normal

    def blocks(
        self, origins: np.ndarray, rays: np.ndarray, start: float, end: np.ndarray | float
    ) -> np.ndarray:
        """Which rays meet the mesh between the distances `start` and `end`."""
        return self._cast(origins - self.center, rays, start, end, query="OCCLUDED") >= 0

    def _cast(
        self,
        offsets: np.ndarray,
        rays: np.ndarray,
        start: float,
        end: np.ndarray | float,
        query: str,
    ) -> np.ndarray:
        """Run an Embree query on rays that start at `offsets` from the centre.

        The result is −1 for a miss. For a hit, "INTERSECT" gives the number of the triangle.
        Embree sees only the part of each ray that lies inside the bounding sphere.
        """
        # Distances along each ray: to its closest approach to the centre, and into the sphere.
        closest = -dot(offsets, rays)
        discriminant = (1.01 * self.radius) ** 2 - dot(offsets, offsets) + closest**2
        half_chord = np.sqrt(np.fmax(discriminant, 0))
        entry = np.maximum(closest - half_chord, start)
        scaled_length = (np.minimum(closest + half_chord, end) - entry) / self.radius

        found = np.full(len(rays), -1)
        in_sphere = scaled_length > 0  # false for the NaN of a lost ray
        if not in_sphere.any():
            return found

        # A slice avoids copying the arrays when every ray is cast.
        cast = slice(None) if in_sphere.all() else np.flatnonzero(in_sphere)
        starts = (offsets + entry[:, None] * rays) / self.radius
        found[cast] = self._scene.run(
            _float32(starts[cast]), _float32(rays[cast]), _float32(scaled_length[cast]), query
        )
        return found


def _float32(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values, dtype=np.float32)
