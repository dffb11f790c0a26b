"""Checks that a user's triangles cover one simple domain, and finds its outline.

The source is not known here, so nothing may depend on the mesh's unit.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from femreflector.checks import LARGEST
from femreflector.errors import InputError
from femreflector.geometry.coordinates import cross, to_complex, to_pairs
from femreflector.geometry.outlines import MAX_VERTICES, Ellipse, Outline, Polygon
from femreflector.geometry.triangles import edges_of, on_boundary

MAX_NODES = 2_500_000  # in any mesh, the user's or the solver's
OUTLINE_STEPS = 4096  # about this many chords follow a curved boundary
# A point lies on an ellipse if it misses by no more than this share of the axes. That is wide
# enough for points in single precision.
ON_CURVE = 1e-6
FEWEST_CHORDS = 15.5  # to a full turn; a polygon with fewer sides is meant as a polygon
# A graded boundary needs only one chord that short, if it has this many and none that spans more
# than this angle. No regular polygon and no chamfered rectangle is like that.
FEWEST_GRADED_CHORDS = 9
WIDEST_GRADED_CHORD = np.radians(80)


@dataclass(frozen=True, eq=False)
class SourceMesh:
    """A user's triangulation of the source domain, which it then defines."""

    points: np.ndarray  # complex, in the source's x
    triangles: np.ndarray  # (n, 3) corners
    outline: Polygon  # the boundary; it follows curved edges in short steps
    stated: Outline | None = None  # a curve that the boundary is known to stand for

    def __repr__(self) -> str:
        return f"SourceMesh({len(self.points):,} points, {len(self.triangles):,} triangles)"

    @cached_property
    def curve(self) -> Outline:
        """The boundary that refinement follows: the outline, or the ellipse that it stands for."""
        if self.stated is not None:
            return self.stated
        corners = self.outline.boundary(count=0)
        if len(corners) < OUTLINE_STEPS // 2:  # an ellipse is given OUTLINE_STEPS corners
            return self.outline
        return _ellipse_through(corners) or self.outline

    @cached_property
    def boundary_vertices(self) -> np.ndarray:
        """The indices of the points on the boundary."""
        ends, sides = edges_of(self.triangles)
        return np.unique(ends[on_boundary(sides)])

    def following(self, curve: Outline) -> "SourceMesh":
        """This mesh as one of that curve, if every corner of its boundary lies on the curve."""
        rim = self.points[self.boundary_vertices]
        low, high = curve.box
        gap = abs(curve.nearest(rim)[0] - rim).max()
        return replace(self, stated=curve) if gap <= ON_CURVE * abs(high - low) else self

    def check_surrounds_origin(self) -> None:
        origin = np.array([0j])
        if not self.outline.contains(origin)[0] or self.outline.nearest(origin)[0][0] == 0:
            raise InputError(
                "the mesh must surround x = 0, as the axial ray anchors the faces; x is "
                "(s1, s2) / (1 + s3) for a point, and in the problem's units for a beam"
            )


def as_source_mesh(mesh: Any) -> SourceMesh:
    """Convert a mesh of scikit-fem or meshio. Attributes tell which, so neither is imported."""
    if isinstance(mesh, SourceMesh):
        return mesh
    if hasattr(mesh, "doflocs"):
        return _from_skfem(mesh)
    if hasattr(mesh, "cells_dict"):
        return _from_meshio(mesh)
    raise InputError(
        f"solver.mesh is {mesh!r}; pass read_mesh(path), or a mesh of scikit-fem or meshio"
    )


def _from_skfem(mesh: Any) -> SourceMesh:
    kind = type(mesh).__name__
    if kind not in ("MeshTri1", "MeshTri2"):
        raise _not_triangles([kind])
    return source_mesh(mesh.doflocs.T, mesh.dofs.element_dofs.T.astype(np.int64))


def _from_meshio(mesh: Any) -> SourceMesh:
    kinds = sorted({block.type for block in mesh.cells if block.dim >= 2 and len(block.data)})
    if kinds not in (["triangle"], ["triangle6"]):
        raise _not_triangles(kinds)
    elements = mesh.cells_dict[kinds[0]].astype(np.int64)
    return source_mesh(np.asarray(mesh.points, float), elements)


def _not_triangles(kinds: list[str]) -> InputError:
    return InputError(
        f"solver.mesh holds {' and '.join(kinds) or 'no'} elements, "
        "but must hold triangles of order 1 or 2 and no others"
    )


def source_mesh(nodes: np.ndarray, elements: np.ndarray) -> SourceMesh:
    """Check that triangles cover one domain without holes, and find its outline.

    `nodes` has 2 or 3 coordinates in each row. A row of `elements` holds the numbers of 3 corners.
    For a quadratic triangle it goes on with the midside nodes of the edges 0–1, 1–2 and 2–0.
    """
    points, elements = _used_points(nodes, elements)
    elements = _without_repeats(elements)
    elements = _anticlockwise(points, elements)

    # The directed edges, three to a triangle. The ends are numbers of points.
    corners = elements[:, :3]
    start = corners.ravel()
    end = np.roll(corners, -1, axis=1).ravel()
    if elements.shape[1] == 6:
        midpoints = points[elements[:, 3:].ravel()]
        _check_curved(points[corners], midpoints.reshape(-1, 3))
    else:
        midpoints = (points[start] + points[end]) / 2

    boundary = _boundary_loop(points, start, end)
    outline = _outline(points[start[boundary]], midpoints[boundary], points[end[boundary]])

    used, triangles = np.unique(corners, return_inverse=True)
    return SourceMesh(points[used], triangles.reshape(-1, 3), outline)


def _at(point: complex) -> str:
    return f"x = [{point.real:.4g}, {point.imag:.4g}]"


def _used_points(nodes: np.ndarray, elements: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct complex points that the elements use, and the elements renumbered to match."""
    if nodes.ndim != 2 or nodes.shape[1] < 2 or elements.min() < 0 or elements.max() >= len(nodes):
        raise InputError("a triangle refers to a point that the file does not hold")
    if len(elements) > 2 * MAX_NODES:
        raise InputError(f"{len(elements):,} triangles pass the limit of {MAX_NODES:,} nodes")

    used, renumbered = np.unique(elements, return_inverse=True)
    nodes = nodes[used]
    if not (abs(nodes) < LARGEST).all():
        raise InputError(
            f"a coordinate is {abs(nodes).max():g}, but must be finite and below {LARGEST:g}"
        )
    if nodes.shape[1] > 2 and np.ptp(nodes[:, 2]) > 1e-6 * np.ptp(nodes[:, :2]):
        raise InputError("the mesh is not flat in the xy plane; give every point z = 0")

    points, point_of_node = np.unique(to_complex(nodes[:, :2]), return_inverse=True)
    return points, point_of_node[renumbered].reshape(elements.shape)


def _without_repeats(elements: np.ndarray) -> np.ndarray:
    """Keep each triangle's first copy. Gmsh 2.2 writes one for each physical group it is in."""
    sorted_corners = np.sort(elements[:, :3])
    _, first_copies = np.unique(sorted_corners, axis=0, return_index=True)
    return elements[np.sort(first_copies)]


def _anticlockwise(points: np.ndarray, elements: np.ndarray) -> np.ndarray:
    """Reverse the clockwise triangles, and refuse those with no area."""
    first, second, third = points[elements[:, :3]].T
    twice_area = cross(second - first, third - first)
    is_flat = abs(twice_area) <= 1e-10 * (abs(second - first) ** 2 + abs(third - first) ** 2)
    if is_flat.any():
        corner = first[is_flat][0]
        raise InputError(f"the triangle at {_at(corner)} has no area; mesh the domain again")

    reversed_order = [0, 2, 1, 5, 4, 3][: elements.shape[1]]
    return np.where(twice_area[:, None] > 0, elements, elements[:, reversed_order])


def _check_curved(corners: np.ndarray, midpoints: np.ndarray) -> None:
    """Refuse quadratic triangles whose edges cross each other at a corner.

    Both arguments are complex, with the shape (triangles, 3).
    """
    # The tangents of the two parabolic edges that leave each corner.
    to_next = 4 * midpoints - 3 * corners - np.roll(corners, -1, axis=1)
    to_previous = 4 * np.roll(midpoints, 1, axis=1) - 3 * corners - np.roll(corners, 1, axis=1)
    is_folded = cross(to_next, to_previous) < -1e-2 * abs(to_next) * abs(to_previous)
    if is_folded.any():
        corner = corners[is_folded][0]
        raise InputError(f"the curved triangle at {_at(corner)} is folded; use smaller elements")


def _boundary_loop(points: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """The numbers of the edges on the boundary, in their order round it.

    `start` and `end` give the directed edges of anticlockwise triangles. An inner edge occurs once
    in each direction, and a boundary edge in only one. Any mesh but one piece without folds or
    holes is refused.
    """
    count = len(points)
    # One integer stands for each directed edge.
    codes, repeats = np.unique(start * count + end, return_counts=True)
    # An edge that occurs twice in one direction has two triangles on the same side.
    repeated = codes[repeats > 1]
    if repeated.size:
        raise InputError(
            f"the mesh is folded: triangles overlap at {_at(points[repeated[0] // count])}; "
            "mesh the domain again"
        )
    _check_connected(count, start, end)

    has_reverse = np.isin(end * count + start, codes)
    boundary = np.flatnonzero(~has_reverse)
    boundary_points = start[boundary]
    pinches = points[np.bincount(boundary_points, minlength=count) > 1]
    if pinches.size:
        raise InputError(
            f"the boundary touches itself at {_at(pinches[0])}: the mesh has a hole there, "
            "or two parts that share no edge"
        )

    # Walk from the leftmost point, which lies on the outer boundary. Any edge that is left over
    # belongs to a hole.
    edge_from = dict(zip(boundary_points, boundary, strict=True))
    point = boundary_points[points[boundary_points].real.argmin()]
    loop = []
    while point in edge_from:
        edge = edge_from.pop(point)
        loop.append(edge)
        point = end[edge]
    if edge_from:
        on_hole = next(iter(edge_from))
        raise InputError(f"the mesh has a hole at {_at(points[on_hole])}, but must have none")
    return np.array(loop)


def _check_connected(count: int, start: np.ndarray, end: np.ndarray) -> None:
    graph = sparse.coo_array((np.ones(len(start)), (start, end)), shape=(count, count))
    _, piece_of_point = connected_components(graph, directed=False)
    pieces = len(np.unique(piece_of_point[start]))  # midside nodes are in no edge, and do not count
    if pieces > 1:
        raise InputError(f"the mesh is in {pieces} separate pieces, but must be one")


def _ellipse_through(points: np.ndarray) -> Ellipse | None:
    """The ellipse that these points follow in short steps, or None if there is none.

    It is the least-squares fit of (x1 / a)² + (x2 / b)² = 1, so its centre is x = 0.
    """
    squares = to_pairs(points) ** 2
    inverse_squares = np.linalg.lstsq(squares, np.ones(len(points)))[0]  # 1 / a² and 1 / b²
    if inverse_squares.min() <= 0 or abs(squares @ inverse_squares - 1).max() > 2 * ON_CURVE:
        return None

    on_circle = to_complex(to_pairs(points) * np.sqrt(inverse_squares))
    step_angles = abs(np.angle(on_circle / np.roll(on_circle, 1)))
    if not _stand_for_arcs(step_angles[step_angles > 1e-12]):  # a point may come twice
        return None

    is_circle = np.ptp(inverse_squares) < ON_CURVE * inverse_squares.max()
    if is_circle:
        inverse_squares[:] = inverse_squares.mean()
    return Ellipse(tuple(inverse_squares**-0.5))


def _stand_for_arcs(angles: np.ndarray) -> bool:
    """Whether chords that span these angles of a circle are meant as that circle."""
    is_short = angles <= 2 * np.pi / FEWEST_CHORDS
    if is_short.all():
        return True
    has_enough = len(angles) >= FEWEST_GRADED_CHORDS
    return bool(has_enough and is_short.any() and angles.max() <= WIDEST_GRADED_CHORD)


def _outline(start: np.ndarray, middle: np.ndarray, end: np.ndarray) -> Polygon:
    """A polygon along the boundary, from three complex points on each of its edges.

    A curved edge is a parabola, and is cut into short chords. A straight edge stays whole. If the
    nodes lie on an ellipse, the polygon follows that ellipse, even where the edges are straight.
    """
    edge_count = len(start)
    if edge_count > MAX_VERTICES:
        raise InputError(f"{edge_count:,} edges on the boundary pass the limit of {MAX_VERTICES:,}")
    chord = end - start
    bulge = middle - (start + end) / 2
    is_curved = abs(cross(bulge, chord)) > 1e-9 * abs(chord) ** 2

    # The middle of a straight edge is not on the ellipse, so its start is taken twice.
    nodes = np.c_[start, np.where(is_curved, middle, start)].ravel()
    ellipse = _ellipse_through(nodes)
    if ellipse is not None:
        return Polygon(to_pairs(ellipse.boundary(OUTLINE_STEPS)).tolist())

    steps = _chords_per_edge(edge_count)
    t = np.arange(steps) / steps
    on_edges = start[:, None] + np.outer(chord, t) + np.outer(bulge, 4 * t * (1 - t))
    is_vertex = is_curved[:, None] | (t == 0)
    try:
        return Polygon(to_pairs(on_edges[is_vertex]).tolist())
    except InputError:
        raise InputError(
            "the boundary crosses or touches itself: the mesh is folded, or has a slit"
        ) from None


def _chords_per_edge(edge_count: int) -> int:
    """An even number, so that the midside node is a vertex, unless that gives too many vertices."""
    if 2 * edge_count > MAX_VERTICES:
        return 1
    return 2 * max(OUTLINE_STEPS // (2 * edge_count), 1)
