"""Checks that a user's triangles cover one simple domain, and finds its outline.

The source is not known here, so nothing may depend on the mesh's unit.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from femreflector.checks import LARGEST
from femreflector.errors import InputError
from femreflector.geometry.coordinates import cross, to_complex, to_pairs
from femreflector.geometry.outlines import MAX_VERTICES, Ellipse, Outline, Polygon

MAX_NODES = 2_500_000
OUTLINE_STEPS = 4096  # about this many chords follow a curved boundary
ON_CURVE = 1e-6  # of an ellipse's axes: wide enough for points in single precision
FEWEST_CHORDS = 15.5  # to a full turn: a polygon with fewer sides is meant as a polygon


@dataclass(frozen=True, eq=False)
class SourceMesh:
    """A user's triangulation of the source domain, which it then defines."""

    points: np.ndarray  # complex, in the source's x
    triangles: np.ndarray  # (n, 3) corners
    outline: Polygon  # the boundary; it follows curved edges in short steps

    def __repr__(self) -> str:
        return f"SourceMesh({len(self.points):,} points, {len(self.triangles):,} triangles)"

    @cached_property
    def curve(self) -> Outline:
        """What refinement follows: the ellipse that the outline stands for, or else the outline."""
        corners = self.outline.boundary(0)
        return (len(corners) >= OUTLINE_STEPS // 2 and _ellipse_through(corners)) or self.outline


def as_source_mesh(mesh: Any) -> SourceMesh:
    """From a mesh of scikit-fem or meshio. Neither library is imported for it."""
    if isinstance(mesh, SourceMesh):
        return mesh
    if hasattr(mesh, "doflocs"):
        kinds = [name := type(mesh).__name__]
        if name in ("MeshTri1", "MeshTri2"):
            return source_mesh(mesh.doflocs.T, mesh.dofs.element_dofs.T.astype(np.int64))
    elif hasattr(mesh, "cells_dict"):
        kinds = sorted({block.type for block in mesh.cells if block.dim >= 2 and len(block.data)})
        if kinds in (["triangle"], ["triangle6"]):
            elements = mesh.cells_dict[kinds[0]].astype(np.int64)
            return source_mesh(np.asarray(mesh.points, float), elements)
    else:
        raise InputError(
            f"solver.mesh is {mesh!r}; pass read_mesh(path), or a mesh of scikit-fem or meshio"
        )
    raise InputError(
        f"solver.mesh holds {' and '.join(kinds) or 'no'} elements, "
        "but must hold triangles of order 1 or 2 and no others"
    )


def source_mesh(nodes: np.ndarray, elements: np.ndarray) -> SourceMesh:
    """From rows of 2 or 3 coordinates, and rows of 3 corners or of those and 3 midside nodes."""
    points, elements = _used_points(nodes, elements)
    # Gmsh 2.2 repeats an element for each physical group that it is in.
    first = np.unique(np.sort(elements[:, :3]), axis=0, return_index=True)[1]
    elements = _anticlockwise(points, elements[np.sort(first)])
    corners = elements[:, :3]
    start = corners.ravel()
    end = np.roll(corners, -1, axis=1).ravel()
    middle = (points[start] + points[end]) / 2
    if elements.shape[1] == 6:
        middle = points[elements[:, 3:].ravel()]
        _check_curved(points[corners], middle.reshape(-1, 3))
    rim = _rim(points, start, end)
    outline = _outline(points[start[rim]], middle[rim], points[end[rim]])
    if not outline.contains(np.array([0j]))[0] or outline.nearest(np.array([0j]))[0][0] == 0:
        raise InputError(
            "the mesh must surround x = 0, as the axial ray anchors the faces; x is "
            "(s1, s2) / (1 + s3) for a point, and in the problem's units for a beam"
        )
    used, triangles = np.unique(corners, return_inverse=True)
    return SourceMesh(points[used], triangles.reshape(-1, 3), outline)


def _at(point: complex) -> str:
    return f"x = [{point.real:.4g}, {point.imag:.4g}]"


def _used_points(nodes: np.ndarray, elements: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The complex points that elements refer to, each once, and the elements renumbered."""
    if nodes.ndim != 2 or nodes.shape[1] < 2 or elements.min() < 0 or elements.max() >= len(nodes):
        raise InputError("a triangle refers to a point that the file does not hold")
    if len(elements) > 2 * MAX_NODES:
        raise InputError(f"{len(elements):,} triangles pass the limit of {MAX_NODES:,} nodes")
    used, numbers = np.unique(elements, return_inverse=True)
    nodes = nodes[used]
    if not (abs(nodes) < LARGEST).all():
        raise InputError(
            f"a coordinate is {abs(nodes).max():g}, but must be finite and below {LARGEST:g}"
        )
    if nodes.shape[1] > 2 and np.ptp(nodes[:, 2]) > 1e-6 * np.ptp(nodes[:, :2]):
        raise InputError("the mesh is not flat in the xy plane; give every point z = 0")
    points, merged = np.unique(to_complex(nodes[:, :2]), return_inverse=True)
    return points, merged[numbers].reshape(elements.shape)


def _anticlockwise(points: np.ndarray, elements: np.ndarray) -> np.ndarray:
    a, b, c = points[elements[:, :3]].T
    area = cross(b - a, c - a)
    for k in np.flatnonzero(abs(area) <= 1e-10 * (abs(b - a) ** 2 + abs(c - a) ** 2)):
        raise InputError(f"the triangle at {_at(a[k])} has no area; mesh the domain again")
    turned = elements[:, [0, 2, 1, 5, 4, 3][: elements.shape[1]]]
    return np.where(area[:, None] > 0, elements, turned)


def _check_curved(corners: np.ndarray, middles: np.ndarray) -> None:
    """Refuse quadratic triangles whose edges cross each other at a corner."""
    forward = 4 * middles - 3 * corners - np.roll(corners, -1, axis=1)
    back = 4 * np.roll(middles, 1, axis=1) - 3 * corners - np.roll(corners, 1, axis=1)
    for point in corners[cross(forward, back) < -1e-2 * abs(forward) * abs(back)]:
        raise InputError(f"the curved triangle at {_at(point)} is folded; use smaller elements")


def _rim(points: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Which of the anticlockwise triangles' edges form the boundary, in their order round it."""
    count = len(points)
    edges, repeats = np.unique(start * count + end, return_counts=True)
    # Two triangles on the same side of their common edge overlap.
    for edge in edges[repeats > 1]:
        raise InputError(
            f"the mesh is folded: triangles overlap at {_at(points[edge // count])}; "
            "mesh the domain again"
        )
    graph = sparse.coo_array((np.ones(len(start)), (start, end)), shape=(count, count))
    if (pieces := len(np.unique(connected_components(graph, directed=False)[1][start]))) > 1:
        raise InputError(f"the mesh is in {pieces} separate pieces, but must be one")
    rim = np.flatnonzero(~np.isin(end * count + start, edges))
    for point in points[np.bincount(start[rim], minlength=count) > 1]:
        raise InputError(
            f"the boundary touches itself at {_at(point)}: the mesh has a hole there, "
            "or two parts that share no edge"
        )
    leaving = dict(zip(start[rim], rim, strict=True))
    # The leftmost point lies on the outer boundary.
    loop = [leaving.pop(start[rim][points[start[rim]].real.argmin()])]
    while end[loop[-1]] in leaving:
        loop.append(leaving.pop(end[loop[-1]]))
    for point in leaving:
        raise InputError(f"the mesh has a hole at {_at(points[point])}, but must have none")
    return np.array(loop)


def _ellipse_through(points: np.ndarray) -> Ellipse | None:
    """The ellipse about the axis on which these points lie in short steps, if there is one."""
    squares = to_pairs(points) ** 2
    factors = np.linalg.lstsq(squares, np.ones(len(points)))[0]
    if factors.min() <= 0 or abs(squares @ factors - 1).max() > 2 * ON_CURVE:
        return None
    on_circle = to_complex(to_pairs(points) * np.sqrt(factors))
    if abs(np.angle(on_circle / np.roll(on_circle, 1))).max() > 2 * np.pi / FEWEST_CHORDS:
        return None
    if np.ptp(factors) < ON_CURVE * factors.max():
        factors[:] = factors.mean()
    return Ellipse(tuple(factors**-0.5))


def _outline(start: np.ndarray, middle: np.ndarray, end: np.ndarray) -> Polygon:
    """The boundary's parabolic edges in short chords. Straight edges stay whole.

    Nodes on an ellipse stand for that ellipse, with straight edges too.
    """
    if len(start) > MAX_VERTICES:
        raise InputError(f"{len(start):,} edges on the boundary pass the limit of {MAX_VERTICES:,}")
    bulge = middle - (start + end) / 2
    curved = abs(cross(bulge, end - start)) > 1e-9 * abs(end - start) ** 2
    if ellipse := _ellipse_through(np.c_[start, np.where(curved, middle, start)].ravel()):
        return Polygon(to_pairs(ellipse.boundary(OUTLINE_STEPS)).tolist())
    # An even number, so that the midside node is a vertex.
    steps = 2 * max(OUTLINE_STEPS // (2 * len(start)), 1) if 2 * len(start) <= MAX_VERTICES else 1
    t = np.arange(steps) / steps
    curve = start[:, None] + np.outer(end - start, t) + np.outer(bulge, 4 * t * (1 - t))
    try:
        return Polygon(to_pairs(curve[curved[:, None] | (t == 0)]).tolist())
    except InputError:
        raise InputError(
            "the boundary crosses or touches itself: the mesh is folded, or has a slit"
        ) from None
