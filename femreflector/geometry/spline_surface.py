"""A mirror as one trimmed B-spline surface."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline
from scipy.spatial import KDTree

from femreflector.geometry import polygons
from femreflector.geometry.coordinates import to_pairs, unit, vector_product
from femreflector.geometry.curvature import smallest_concave_radius
from femreflector.geometry.frames import Frame
from femreflector.geometry.splines import Grid, Spline, row_strips
from femreflector.geometry.surface_mesh import SurfaceMesh

EDGE_STEPS = 2048  # the steps along the edge of a face's lit part
MARGIN_POINTS = 192  # the most points on the edge of a face that has a margin
BORDER_POINTS = 2048  # the corners of the polygon that stands for the trimming curve
TRACED_CELLS = 640  # the cells along each axis of a mesh that is fine enough to trace


@dataclass(frozen=True, eq=False)
class SplineSurface:
    """A B-spline surface in space, trimmed by a closed curve in the plane of its parameters.

    `edge` lists complex parameters on that curve, anticlockwise. The cross product of the
    surface's two tangents faces the light.
    """

    spline: Spline
    edge: np.ndarray

    @cached_property
    def trim(self) -> BSpline:
        """The trimming curve: a periodic cubic through `edge`, over [0, 1], with complex values."""
        closed = np.r_[self.edge, self.edge[0]]
        arcs = polygons.arcs(self.edge)
        curve = make_interp_spline(arcs / arcs[-1], to_pairs(closed), bc_type="periodic")
        complex_coefficients = curve.c @ [1, 1j]
        return BSpline(curve.t, complex_coefficients, k=3)

    @cached_property
    def border(self) -> np.ndarray:
        """The trimming curve as a polygon with short sides."""
        return self.trim(np.arange(BORDER_POINTS) / BORDER_POINTS)

    def normals(self, t: np.ndarray) -> np.ndarray:
        """The unit normals at the complex parameters t."""
        return _unit_normals(self.spline(t, (1, 0)), self.spline(t, (0, 1)))

    def normals_on_grid(self, grid: Grid) -> np.ndarray:
        return _unit_normals(self.spline.on_grid(grid, (1, 0)), self.spline.on_grid(grid, (0, 1)))

    def sampled(self, across: int = 0) -> SurfaceMesh:
        """A mesh of the grid cells that have a corner inside the trimming curve.

        The grid has about `across` cells along each axis. By default it is fine enough to trace.
        """
        grid = self.spline.fine_grid(across if across else TRACED_CELLS)
        cells = self._kept_cells(grid)
        used = _corners_of(cells)
        points = self.spline.on_grid(grid)[used]
        normals = self.normals_on_grid(grid)[used]
        new_numbers = np.cumsum(used).reshape(used.shape) - 1
        return SurfaceMesh(points, normals, _grid_triangles(new_numbers, cells))

    def node_strips(self, across: int) -> Iterator[SurfaceMesh]:
        """The points and normals of `sampled`, with no triangles, in strips that fit the cache."""
        grid = self.spline.fine_grid(across)
        used = _corners_of(self._kept_cells(grid))
        derivatives = [self.spline.in_strips(grid, orders) for orders in ((0, 0), (1, 0), (0, 1))]
        for rows, *on_strip in zip(row_strips(len(used)), *derivatives, strict=True):
            kept = np.flatnonzero(used[rows])
            points, *tangents = (values.reshape(-1, 3).take(kept, axis=0) for values in on_strip)
            yield SurfaceMesh(points, _unit_normals(*tangents), triangles=np.empty((0, 3), int))

    def _kept_cells(self, grid: Grid) -> np.ndarray:
        """Whether each cell of a grid has a corner inside the trimming curve."""
        inside = polygons.contains_on_grid(self.border, *grid)
        return inside[:-1, :-1] | inside[1:, :-1] | inside[1:, 1:] | inside[:-1, 1:]

    @cached_property
    def concave_radius(self) -> float:
        """The smallest concave radius of curvature, on a mesh of about four cells to a span."""
        cells = np.clip(4 * max(self.spline.spans), TRACED_CELLS // 2, TRACED_CELLS)
        return smallest_concave_radius(self.sampled(int(cells)))

    def widened(self, margin: float) -> "SplineSurface | None":
        """The same surface with its edge moved out by `margin`, a distance in space.

        The result is None if the surface ends before that. The edge must be convex, and listed in
        short steps. Spokes from the centre to the edge are stretched until their ends lie that far
        from the old edge.
        """
        centre = self.edge.mean()
        spokes = _spoke_ends(self.edge) - centre
        old_edge = KDTree(self.spline(self.edge))

        def clears_margin(stretch: np.ndarray) -> np.ndarray:
            distance, _ = old_edge.query(self.spline(centre + stretch * spokes))
            return distance >= margin

        # A coarse scan brackets the first stretch that is enough, for each spoke.
        longest = self._longest_stretch(centre, spokes)
        trials = 1 + (longest - 1) * np.linspace(0, 1, 17)[:, None]
        cleared = clears_margin(trials)
        if not cleared.any(axis=0).all():
            return None
        too_short = np.ones(len(spokes))
        enough = trials[cleared.argmax(axis=0), np.arange(len(spokes))]

        # Bisection closes the brackets.
        for _ in range(40):
            middle = (too_short + enough) / 2
            clears = clears_margin(middle)
            too_short = np.where(clears, too_short, middle)
            enough = np.where(clears, middle, enough)
        return replace(self, edge=centre + enough * spokes)

    def _longest_stretch(self, centre: complex, spokes: np.ndarray) -> np.ndarray:
        """The factor that takes each spoke from `centre` to just inside the spline's box."""
        shares_of_way = [to_pairs(spokes) / to_pairs(corner - centre) for corner in self.spline.box]
        return 0.999 / np.max(shares_of_way, axis=(0, 2))

    def seen_from(self, frame: Frame) -> "SplineSurface":
        """The same face in the coordinates of `frame`."""
        coefficients = frame.to_local(self.spline.coefficients)
        return SplineSurface(Spline(self.spline.axes, coefficients), self.edge)

    def flipped(self) -> "SplineSurface":
        """The same surface with its other side lit, by swapping its two parameters."""
        # The swap is a reflection, so the edge is reversed to keep it anticlockwise.
        edge = 1j * np.conj(self.edge[::-1])
        return SplineSurface(self.spline.transposed(), edge)


def _unit_normals(first_tangents: np.ndarray, second_tangents: np.ndarray) -> np.ndarray:
    return unit(vector_product(first_tangents, second_tangents))


def _corners_of(cells: np.ndarray) -> np.ndarray:
    """Whether each node of a grid is a corner of one of these cells."""
    padded = np.pad(cells, 1)
    return padded[:-1, :-1] | padded[1:, :-1] | padded[1:, 1:] | padded[:-1, 1:]


def _grid_triangles(numbers: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Two triangles for each of these cells, given the number of each node of the grid."""
    lower_left = numbers[:-1, :-1][cells]
    lower_right = numbers[1:, :-1][cells]
    upper_right = numbers[1:, 1:][cells]
    upper_left = numbers[:-1, 1:][cells]
    lower_triangle = [lower_left, lower_right, upper_right]
    upper_triangle = [lower_left, upper_right, upper_left]
    return np.stack(lower_triangle + upper_triangle, axis=-1).reshape(-1, 3)


def _spoke_ends(edge: np.ndarray) -> np.ndarray:
    """Up to MARGIN_POINTS points of a closed edge.

    They are spread half by length and half by turning, so that a corner gets a fan of spokes.
    """
    count = len(edge)
    turns = abs(np.angle((np.roll(edge, -1) - edge) / (edge - np.roll(edge, 1))))
    # Three copies in a row make the smoothing periodic in the middle one.
    smooth_turns = np.convolve(np.tile(turns, 3), np.hanning(101), "same")[count:-count]
    lengths = polygons.lengths(edge)

    progress = np.cumsum(lengths / lengths.sum() + smooth_turns / smooth_turns.sum()) / 2
    chosen = np.searchsorted(progress, np.arange(MARGIN_POINTS) / MARGIN_POINTS)
    return edge[np.unique(chosen)]


@dataclass(frozen=True, eq=False)
class SmoothPair:
    """Both faces as spline surfaces, each trimmed at the edge of the light and running past it."""

    mirrors: tuple[SplineSurface, ...]
    spans: int = 40  # the spans along each axis; a fold could be as narrow as one of them
    side: str | None = None  # if the faces come from a potential, the side on which it is defined
    estimated_misplaced: float | None = None

    @property
    def fold_cells(self) -> int:
        """The number of cells across a mesh that is fine enough to show any fold."""
        return 8 * self.spans
