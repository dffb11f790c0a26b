"""A face as a body: the face, a wall down from its edge, and a flat back."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import Delaunay, KDTree

from femreflector.cad.sag import Sag
from femreflector.geometry import polygons
from femreflector.geometry.coordinates import dot, to_complex, to_pairs, unit
from femreflector.geometry.frames import Frame
from femreflector.geometry.spline_surface import SplineSurface
from femreflector.geometry.splines import grid_points
from femreflector.geometry.surface_mesh import SurfaceMesh, area_vectors, mesh_of


@dataclass(frozen=True, eq=False)
class Solid:
    """The face's normals, and the frame's z axis, point into the air."""

    face: SplineSurface
    frame: Frame
    margin: float
    thickness: float  # from the lowest point of the face to the back
    flare: float | None = None  # the radius about the z axis to which the wall widens, if it does

    @cached_property
    def sag(self) -> Sag:
        return Sag(self.face, self.frame)

    @property
    def back(self) -> float:
        """The z of the back, in the face's frame."""
        return float(self.sag.face[0][:, 2].min()) - self.thickness

    def seen_from(self, frame: Frame) -> "Solid":
        return replace(self, face=self.face.seen_from(frame), frame=self.frame.seen_from(frame))

    def feet(self, rim: np.ndarray) -> np.ndarray:
        """Where the wall under these points of the edge meets the back, in the face's frame."""
        places = rim[:, :2]
        if self.flare is not None:
            middle = self.sag.border[:, :2].mean(axis=0)
            way = unit(places - middle)
            along = way @ middle
            reach = np.sqrt(self.flare**2 - dot(middle, middle) + along**2) - along
            places = middle + reach[:, None] * way
        return np.c_[places, np.full(len(rim), self.back)]

    def shell(self, across: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The face and the wall in the face's frame: points, triangles, and the feet's numbers."""
        cell = np.sqrt(np.ptp(to_pairs(self.sag.outline), axis=0).prod()) / across
        along = polygons.arcs(self.sag.outline)
        steps = np.linspace(0, along[-1], int(1.5 * along[-1] / cell), endpoint=False)
        edge = self.face.trim(np.interp(steps, along, np.linspace(0, 1, len(along))))
        rim = self.sag.local.spline(edge)
        places, face = _fill(to_complex(rim[:, :2]), cell)
        n = len(rim)
        top = np.c_[to_pairs(places), np.r_[rim[:, 2], self.sag(places[n:])[0][:, 0]]]
        a = np.arange(n)
        b = np.roll(np.arange(n), -1)
        down = len(top)
        wall = np.r_[np.c_[b, a, a + down], np.c_[b, a + down, b + down]]
        return np.r_[top, self.feet(rim)], np.r_[face, wall], a + down

    def mesh(self, across: int) -> SurfaceMesh:
        """A closed mesh, wound outwards, with about `across` squares over the face's width."""
        points, triangles, feet = self.shell(across)
        outline = points[feet, :2]
        places, back = _fill(to_complex(outline), np.ptp(outline, axis=0).min() / 8)
        bottom = np.c_[to_pairs(places), np.full(len(places), self.back)]
        return mesh_of(self.frame.to_global(np.r_[points[triangles], bottom[back[:, ::-1]]]))


def faceted(corners: np.ndarray) -> SurfaceMesh:
    """Separate flat triangles, of shape (m, 3, 3), that each turn the light by their own normal."""
    normals = np.repeat(unit(area_vectors(corners)), 3, axis=0)
    return SurfaceMesh(corners.reshape(-1, 3), normals, np.arange(len(normals)).reshape(-1, 3))


def is_watertight(corners: np.ndarray) -> bool:
    """Whether each edge of these triangles is met once in each direction, and no more."""
    start = np.unique(corners.reshape(-1, 3), axis=0, return_inverse=True)[1].reshape(-1, 3)
    end = np.roll(start, -1, axis=1)
    there, back = (np.sort((a * start.size + b).ravel()) for a, b in ((start, end), (end, start)))
    return bool((start != end).all() and (there == back).all() and np.diff(there).all())


def _fill(outline: np.ndarray, cell: float) -> tuple[np.ndarray, np.ndarray]:
    """Points, the outline's first, and anticlockwise triangles that fill the outline."""
    low = to_pairs(outline).min(axis=0)
    high = to_pairs(outline).max(axis=0)
    inner = grid_points([np.arange(a, b, cell) for a, b in zip(low, high, strict=True)]).ravel()
    inner = inner[polygons.contains(outline, inner)]
    inner = inner[KDTree(to_pairs(outline)).query(to_pairs(inner))[0] > 0.6 * cell]
    # Far corners keep the outline off the convex hull, where straight sides would leave slivers.
    far = outline.mean() + 2 * np.hypot(*(high - low)) * 1j ** np.arange(4)
    points = np.r_[outline, inner, far]
    triangles = Delaunay(to_pairs(points / cell)).simplices
    triangles = triangles[(triangles < len(points) - 4).all(axis=1)]
    return points[:-4], triangles[polygons.contains(outline, points[triangles].mean(axis=1))]
