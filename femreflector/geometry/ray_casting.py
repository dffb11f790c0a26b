"""Where rays meet a triangle mesh.

Embree picks the triangle, in single precision and in the mesh's own scale. The hit is then found
in double precision. Vectors are arrays of shape (n, 3), quickest when stored by column.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from weakref import WeakKeyDictionary

import numpy as np
from embreex.mesh_construction import TriangleMesh
from embreex.rtcore_scene import EmbreeScene

from femreflector.geometry.coordinates import dot
from femreflector.geometry.mirror import Mirror, meet

# A ray that leaves a mesh is blind to it for this share of its radius, which carries the ray past
# its own triangle, and past the slivers of a crease.
SKIN = 2e-3


class Surface:
    """A mirror's mesh, ready for rays. Several threads may use one at once."""

    def __init__(self, mirror: Mirror) -> None:
        points = np.asfortranarray(mirror.points)
        self.center = (points.min(axis=0) + points.max(axis=0)) / 2
        offsets = points - self.center
        self.radius = float(np.sqrt(dot(offsets, offsets).max()))
        self._columns = [np.ascontiguousarray(a.T, dtype=float) for a in (offsets, mirror.normals)]
        self._corners = np.ascontiguousarray(mirror.triangles.T, dtype=np.intp)
        self._scene = EmbreeScene(robust=True)
        scaled = _single(offsets / self.radius)
        TriangleMesh(self._scene, scaled, np.ascontiguousarray(mirror.triangles, dtype=np.int32))
        self._scene.run(scaled[:1], np.ones((1, 3), np.float32))  # the first ray builds the scene

    def hit(
        self, origins: np.ndarray, rays: np.ndarray, curved: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """The distance to the first hit, and the interpolated normal there. NaN for a miss.

        With `curved`, the distance is to the smooth surface that the normals imply.
        """
        offsets = origins - self.center
        found = self._cast(offsets, rays, 0.0, np.inf, "INTERSECT")
        corners = self._corners.take(found, axis=1)
        points, normals = ([a.take(k, axis=1).T for k in corners] for a in self._columns)
        distance, normal = meet(points, normals, offsets, rays, clamp=True, curved=curved)
        missed = np.flatnonzero(found < 0)
        distance[missed] = normal[missed] = np.nan
        return distance, normal

    def blocks(
        self, origins: np.ndarray, rays: np.ndarray, start: float, end: np.ndarray | float
    ) -> np.ndarray:
        """Which rays meet the mesh between the distances `start` and `end`."""
        return self._cast(origins - self.center, rays, start, end, "OCCLUDED") >= 0

    def _cast(
        self,
        offsets: np.ndarray,
        rays: np.ndarray,
        start: float,
        end: np.ndarray | float,
        query: str,
    ) -> np.ndarray:
        """Embree's answer, or −1. It sees only the part of a ray inside the bounding sphere."""
        nearest = -dot(offsets, rays)
        reach = (1.01 * self.radius) ** 2 - dot(offsets, offsets) + nearest**2
        half = np.sqrt(np.fmax(reach, 0))
        enter = np.maximum(nearest - half, start)
        span = (np.minimum(nearest + half, end) - enter) / self.radius
        found, near = np.full(len(rays), -1), span > 0  # false for the NaN of a lost ray
        if near.any():
            some = slice(None) if near.all() else np.flatnonzero(near)
            starts = (offsets + enter[:, None] * rays) / self.radius
            found[some] = self._scene.run(
                _single(starts[some]), _single(rays[some]), _single(span[some]), query
            )
        return found


_reused: ContextVar[WeakKeyDictionary[Mirror, Surface] | None] = ContextVar("reused", default=None)


@contextmanager
def reusing_surfaces() -> Iterator[None]:
    """Within this block no mesh is changed in place, so each is made ready only once."""
    token = _reused.set(WeakKeyDictionary())
    try:
        yield
    finally:
        _reused.reset(token)


def surface_of(mirror: Mirror) -> Surface:
    if (known := _reused.get()) is None:
        return Surface(mirror)
    if mirror not in known:
        known[mirror] = Surface(mirror)
    return known[mirror]


def _single(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values, dtype=np.float32)
