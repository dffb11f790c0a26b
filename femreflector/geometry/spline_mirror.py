"""A mirror as one trimmed B-spline surface."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline
from scipy.spatial import KDTree

from femreflector.geometry import polygons
from femreflector.geometry.coordinates import to_pairs, unit
from femreflector.geometry.curvature import smallest_concave_radius
from femreflector.geometry.frames import Frame
from femreflector.geometry.mirror import Mirror
from femreflector.geometry.splines import Grid, Spline, grid_points

EDGE_STEPS, EDGE_POINTS = 2048, 192  # of a lit face's edge, and of one with a margin
TRACED_CELLS = 640  # along each axis


@dataclass(frozen=True, eq=False)
class SplineMirror:
    """The cross product of the two tangents faces the light.

    `edge` lists parameters, anticlockwise, on the curve that bounds the face.
    """

    spline: Spline
    edge: np.ndarray

    @cached_property
    def trim(self) -> BSpline:
        """The closed cubic through `edge`, over [0, 1], with complex values."""
        closed = np.r_[self.edge, self.edge[0]]
        along = polygons.arcs(self.edge)
        curve = make_interp_spline(along / along[-1], to_pairs(closed), bc_type="periodic")
        return BSpline(curve.t, curve.c @ [1, 1j], 3)

    @cached_property
    def border(self) -> np.ndarray:
        """That curve as a polygon of short sides."""
        return self.trim(np.arange(2048) / 2048)

    def normals(self, t: np.ndarray) -> np.ndarray:
        return unit(np.cross(self.spline(t, (1, 0)), self.spline(t, (0, 1))))

    def normals_on_grid(self, grid: Grid) -> np.ndarray:
        return unit(np.cross(self.spline.on_grid(grid, (1, 0)), self.spline.on_grid(grid, (0, 1))))

    def sampled(self, across: int = 0) -> Mirror:
        """A mesh of the cells that touch the face; fine enough to trace, or about `across` wide."""
        grid = self.spline.fine_grid(across or TRACED_CELLS)
        inside = polygons.contains(self.border, t := grid_points(grid))
        index = np.arange(t.size).reshape(t.shape)
        a = index[:-1, :-1]
        b = index[1:, :-1]
        c = index[1:, 1:]
        d = index[:-1, 1:]
        triangles = np.stack([a, b, c, a, c, d], axis=-1)[
            inside[:-1, :-1] | inside[1:, :-1] | inside[1:, 1:] | inside[:-1, 1:]
        ].reshape(-1, 3)
        used = np.bincount(triangles.ravel(), minlength=t.size).reshape(t.shape) > 0
        points = self.spline.on_grid(grid)[used]
        normals = self.normals_on_grid(grid)[used]
        return Mirror(points, normals, (np.cumsum(used) - 1)[triangles])

    @cached_property
    def concave_radius(self) -> float:
        """The smallest one, on a mesh of about four cells to a span."""
        cells = np.clip(4 * max(self.spline.spans), TRACED_CELLS // 2, TRACED_CELLS)
        return smallest_concave_radius(self.sampled(int(cells)))

    def widened(self, margin: float) -> "SplineMirror | None":
        """With the edge moved out by `margin`, in space; None if the surface ends before that.

        The edge must be convex, and listed in short steps.
        """
        rim = self.edge
        centre = self.edge.mean()
        turns = abs(np.angle((np.roll(rim, -1) - rim) / (rim - np.roll(rim, 1))))
        # Spokes are spread by length and by turning, so that a corner gets a fan of them.
        spread = np.convolve(np.tile(turns, 3), np.hanning(101), "same")[len(rim) : -len(rim)]
        lengths = polygons.lengths(rim)
        share = np.cumsum(lengths / lengths.sum() + spread / spread.sum()) / 2
        spokes = (
            rim[np.unique(np.searchsorted(share, np.arange(EDGE_POINTS) / EDGE_POINTS))] - centre
        )
        low, high = (corner - centre for corner in self.spline.box)
        room = 0.999 / np.max(
            [to_pairs(spokes) / to_pairs(end) for end in (low, high)], axis=(0, 2)
        )
        tree = KDTree(self.spline(rim))

        def clear(stretch: np.ndarray) -> np.ndarray:
            return tree.query(self.spline(centre + stretch * spokes))[0] >= margin

        steps = 1 + (room - 1) * np.linspace(0, 1, 17)[:, None]
        if not (reached := clear(steps)).any(axis=0).all():
            return None
        inner = np.ones(len(spokes))
        outer = steps[reached.argmax(axis=0), np.arange(len(spokes))]
        for _ in range(40):
            far = clear(middle := (inner + outer) / 2)
            inner = np.where(far, inner, middle)
            outer = np.where(far, middle, outer)
        return replace(self, edge=centre + outer * spokes)

    def seen_from(self, frame: Frame) -> "SplineMirror":
        coefficients = frame.to_local(self.spline.coefficients)
        return SplineMirror(Spline(self.spline.axes, coefficients), self.edge)

    def flipped(self) -> "SplineMirror":
        """The same points with the other side as the lit one."""
        return SplineMirror(self.spline.transposed(), 1j * np.conj(self.edge[::-1]))


@dataclass(frozen=True, eq=False)
class SmoothPair:
    """The edge of each face is that of the light. The surfaces run on past it."""

    mirrors: tuple[SplineMirror, SplineMirror]
    spans: int = 40  # a side: a fold could be as narrow as one of these
    side: str | None = None  # that of the potential which they come from, if they come from one
    estimated_misplaced: float | None = None

    @property
    def fold_cells(self) -> int:
        """The cells across a mesh that is fine enough to show any fold."""
        return 8 * self.spans
