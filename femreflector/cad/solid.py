"""A mirror as a body: its face, a wall straight down from its edge, and a flat back."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import Delaunay, KDTree

from femreflector.cad.sag import Sag
from femreflector.geometry import polygons
from femreflector.geometry.coordinates import to_pairs, unit
from femreflector.geometry.frames import Frame
from femreflector.geometry.mirror import Mirror, area_vectors
from femreflector.geometry.spline_mirror import SplineMirror
from femreflector.geometry.splines import grid_points


@dataclass(frozen=True, eq=False)
class Solid:
    face: SplineMirror
    frame: Frame
    margin: float
    thickness: float  # from the lowest point of the face to the back

    @cached_property
    def sag(self) -> Sag:
        return Sag(self.face, self.frame)

    @property
    def back(self) -> float:
        """The z of the back, in the mirror's frame."""
        return float(self.sag.face[0][:, 2].min()) - self.thickness

    def mesh(self, across: int) -> Mirror:
        """A closed mesh, wound outwards, with about `across` squares over the face's width."""
        closed = np.r_[self.sag.outline, self.sag.outline[0]]
        widths = np.ptp(to_pairs(closed), axis=0)
        cell = np.sqrt(widths.prod()) / across
        along = np.r_[0, np.cumsum(abs(np.diff(closed)))]
        steps = np.linspace(0, along[-1], int(1.5 * along[-1] / cell), endpoint=False)
        edge = self.face.trim(np.interp(steps, along, np.linspace(0, 1, len(along))))
        rim = self.sag.local.spline(edge)
        outline, n = rim[:, :2] @ [1, 1j], len(rim)
        (upper, face), (lower, back) = _fill(outline, cell), _fill(outline, widths.min() / 8)
        top = np.c_[to_pairs(upper), np.r_[rim[:, 2], self.sag(upper[n:])[0][:, 0]]]
        bottom = np.c_[to_pairs(lower), np.full(len(lower), self.back)]
        a, b, down = np.arange(n), np.roll(np.arange(n), -1), len(top)
        wall = np.r_[np.c_[b, a, a + down], np.c_[b, a + down, b + down]]
        points = self.frame.to_global(np.r_[top, bottom])
        triangles = np.r_[face, wall, back[:, ::-1] + down]
        sums = np.zeros_like(points)
        np.add.at(sums, triangles, area_vectors(points[triangles])[:, None])
        return Mirror(points, unit(sums), triangles)


def faceted(corners: np.ndarray) -> Mirror:
    """Separate flat triangles, of shape (m, 3, 3), that each reflect by their own normal."""
    normals = np.repeat(unit(area_vectors(corners)), 3, axis=0)
    return Mirror(corners.reshape(-1, 3), normals, np.arange(len(normals)).reshape(-1, 3))


def is_watertight(corners: np.ndarray) -> bool:
    """Whether each edge of these triangles is met once in each direction, and no more."""
    start = np.unique(corners.reshape(-1, 3), axis=0, return_inverse=True)[1].reshape(-1, 3)
    end = np.roll(start, -1, axis=1)
    there, back = (np.sort((a * start.size + b).ravel()) for a, b in ((start, end), (end, start)))
    return bool((start != end).all() and (there == back).all() and np.diff(there).all())


def _fill(outline: np.ndarray, cell: float) -> tuple[np.ndarray, np.ndarray]:
    """Points, the outline's first, and anticlockwise triangles that fill the outline."""
    low, high = to_pairs(outline).min(axis=0), to_pairs(outline).max(axis=0)
    inner = grid_points([np.arange(a, b, cell) for a, b in zip(low, high, strict=True)]).ravel()
    inner = inner[polygons.contains(outline, inner)]
    inner = inner[KDTree(to_pairs(outline)).query(to_pairs(inner))[0] > 0.6 * cell]
    # Far corners keep the outline off the convex hull, where straight sides would leave slivers.
    far = outline.mean() + 2 * np.hypot(*(high - low)) * 1j ** np.arange(4)
    points = np.r_[outline, inner, far]
    triangles = Delaunay(to_pairs(points / cell)).simplices
    triangles = triangles[(triangles < len(points) - 4).all(axis=1)]
    return points[:-4], triangles[polygons.contains(outline, points[triangles].mean(axis=1))]
