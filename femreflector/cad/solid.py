"""A face as a body: the face, a wall down from its edge, and a flat back."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import Delaunay, KDTree

from femreflector.cad.sag import Sag
from femreflector.geometry import polygons
from femreflector.geometry.coordinates import dot, to_complex, to_pairs, unit
from femreflector.geometry.frames import Frame
from femreflector.geometry.spline_surface import SplineSurface
from femreflector.geometry.splines import grid_points
from femreflector.geometry.surface_mesh import SurfaceMesh, area_vectors, mesh_of

_RIM_POINTS_PER_CELL = 1.5  # along the edge of a face's mesh
_RIM_GAP = 0.6  # in cells: the least distance from an inner point of a mesh to one on its edge
_BACK_CELLS = 8  # across the smaller width of the flat back


class Shell(NamedTuple):
    """A mesh of a solid's face and wall, in the face's frame. It is open at the back."""

    points: np.ndarray  # (n, 3)
    triangles: np.ndarray  # (m, 3) indices of points, wound outwards
    feet: np.ndarray  # the indices of the points at the foot of the wall, anticlockwise


class _FaceMesh(NamedTuple):
    rim: np.ndarray  # the first of `points`, which run round the edge
    points: np.ndarray  # in the face's frame
    triangles: np.ndarray


@dataclass(frozen=True, eq=False)
class Solid:
    """The face's normals, and the frame's z axis, point into the air."""

    face: SplineSurface
    frame: Frame
    margin: float  # how far the face runs on past its lit aperture
    thickness: float  # from the lowest point of the face to the back
    flare: float | None = None  # the radius about the z axis to which the wall widens, if it does

    @cached_property
    def sag(self) -> Sag:
        return Sag(self.face, self.frame)

    @property
    def back(self) -> float:
        """The z of the back, in the face's frame."""
        return float(self.sag.samples.points[:, 2].min()) - self.thickness

    def seen_from(self, frame: Frame) -> "Solid":
        return replace(self, face=self.face.seen_from(frame), frame=self.frame.seen_from(frame))

    def feet(self, rim: np.ndarray) -> np.ndarray:
        """Where the wall under these points of the edge meets the back, in the face's frame."""
        places = rim[:, :2]
        if self.flare is not None:
            # Each foot lies where the line from the face's middle meets the circle of the flare:
            # |middle + reach × outward| = flare.
            middle = self.sag.border[:, :2].mean(axis=0)
            outward = unit(places - middle)
            offset = outward @ middle
            reach = np.sqrt(self.flare**2 - dot(middle, middle) + offset**2) - offset
            places = middle + reach[:, None] * outward
        return np.c_[places, np.full(len(rim), self.back)]

    def shell(self, across: int) -> Shell:
        """The face and the wall, with about `across` squares over the face's mean width."""
        # The points are numbered through the rim, then the inside of the face, then the feet.
        meshed = self._over_shadow if self.sag.exists else self._over_parameters
        rim, face_points, face_triangles = meshed(across)

        top = np.arange(len(rim))
        next_top = np.roll(top, -1)
        foot = top + len(face_points)
        next_foot = next_top + len(face_points)
        wall_triangles = np.r_[np.c_[next_top, top, foot], np.c_[next_top, foot, next_foot]]
        return Shell(
            points=np.r_[face_points, self.feet(rim)],
            triangles=np.r_[face_triangles, wall_triangles],
            feet=foot,
        )

    def _over_shadow(self, across: int) -> _FaceMesh:
        """A mesh of the face whose shadow is even."""
        cell = _cell_size(self.sag.outline, across)
        rim = self.sag.local.spline(self._even_steps(self.sag.outline, cell))
        places, triangles = _fill(to_complex(rim[:, :2]), cell)
        inner_heights = self.sag.heights(places[len(rim) :])
        return _FaceMesh(rim, np.c_[to_pairs(places), np.r_[rim[:, 2], inner_heights]], triangles)

    def _over_parameters(self, across: int) -> _FaceMesh:
        """A mesh that is even in the face's parameters, for a face that overhangs its own edge."""
        cell = _cell_size(self.face.border, across)
        rim = self._even_steps(self.face.border, cell)
        parameters, triangles = _fill(rim, cell)
        points = self.sag.local.spline(parameters)
        return _FaceMesh(points[: len(rim)], points, triangles)

    def _even_steps(self, image: np.ndarray, cell: float) -> np.ndarray:
        """Parameters on the face's edge that are evenly spaced on `image`, a view of its border."""
        arcs = polygons.arcs(image)
        perimeter = arcs[-1]
        count = int(_RIM_POINTS_PER_CELL * perimeter / cell)
        even_arcs = np.linspace(0, perimeter, count, endpoint=False)
        return self.face.trim(np.interp(even_arcs, arcs, np.linspace(0, 1, len(arcs))))

    def mesh(self, across: int) -> SurfaceMesh:
        """A closed mesh, wound outwards, with about `across` squares over the face's width."""
        shell = self.shell(across)
        outline = shell.points[shell.feet, :2]
        cell = np.ptp(outline, axis=0).min() / _BACK_CELLS
        places, back_triangles = _fill(to_complex(outline), cell)
        back_points = np.c_[to_pairs(places), np.full(len(places), self.back)]
        facing_down = back_triangles[:, ::-1]
        corners = np.r_[shell.points[shell.triangles], back_points[facing_down]]
        return mesh_of(self.frame.to_global(corners))


def _cell_size(outline: np.ndarray, across: int) -> float:
    return float(np.sqrt(np.ptp(to_pairs(outline), axis=0).prod()) / across)


def faceted(corners: np.ndarray) -> SurfaceMesh:
    """Separate flat triangles, of shape (m, 3, 3), that each turn the light by their own normal."""
    normals = np.repeat(unit(area_vectors(corners)), 3, axis=0)
    return SurfaceMesh(corners.reshape(-1, 3), normals, np.arange(len(normals)).reshape(-1, 3))


def is_watertight(corners: np.ndarray) -> bool:
    """Whether each edge of these triangles is met once in each direction, and no more."""
    _, vertices = np.unique(corners.reshape(-1, 3), axis=0, return_inverse=True)
    starts = vertices.reshape(-1, 3)
    ends = np.roll(starts, -1, axis=1)

    # One integer stands for each directed edge.
    edges = np.sort((starts * starts.size + ends).ravel())
    reversed_edges = np.sort((ends * starts.size + starts).ravel())

    none_collapsed = (starts != ends).all()
    all_paired = (edges == reversed_edges).all()
    none_repeated = np.diff(edges).all()
    return bool(none_collapsed and all_paired and none_repeated)


def _fill(outline: np.ndarray, cell: float) -> tuple[np.ndarray, np.ndarray]:
    """A Delaunay triangulation of a polygon, with inner points on a square grid of pitch `cell`.

    The results are the complex points, with the outline's first, and the anticlockwise triangles.
    """
    low = to_pairs(outline).min(axis=0)
    high = to_pairs(outline).max(axis=0)
    axes = [np.arange(start, stop, cell) for start, stop in zip(low, high, strict=True)]
    inner = grid_points(axes).ravel()
    inner = inner[polygons.contains(outline, inner)]
    distances, _ = KDTree(to_pairs(outline)).query(to_pairs(inner))
    inner = inner[distances > _RIM_GAP * cell]
    points = np.r_[outline, inner]

    # Far corners keep the outline off the convex hull, where straight sides would leave slivers.
    diagonal = np.hypot(*(high - low))
    far_corners = outline.mean() + 2 * diagonal * np.array([1, 1j, -1, -1j])
    triangles = Delaunay(to_pairs(np.r_[points, far_corners] / cell)).simplices
    triangles = triangles[(triangles < len(points)).all(axis=1)]

    centroids = points[triangles].mean(axis=1)
    return points, triangles[polygons.contains(outline, centroids)]
