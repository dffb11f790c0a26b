"""Meshes of convex domains, from placed points and a Delaunay triangulation.

Points are complex. Segments are arrays of shape (n, 2), which hold the two ends of each.
"""

from collections.abc import Callable

import numpy as np
from scipy.spatial import Delaunay, KDTree

from femreflector.fem.mesh import Mesh, Snap, linear_map, matrix_power, moments
from femreflector.geometry import polygons
from femreflector.geometry.coordinates import to_pairs
from femreflector.geometry.triangles import edges_of

MANY_CORNERS = 200  # a polygon with more corners than this is taken to trace a curve
GRADING = 1.0  # the growth of the element size per unit distance from a short segment
OVERSIZE = 1.4  # a segment or a cell is halved if it exceeds the wanted size by this factor
ROUNDS = 8  # the rounds of halving

_SizeFunction = Callable[[np.ndarray], np.ndarray]  # the wanted element size at each point
_QUADRANTS = np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j])


def polygon_moments(corners: np.ndarray) -> tuple[complex, np.ndarray]:
    """The centroid and the covariance matrix of a convex polygon."""
    hub = np.full_like(corners, corners.mean())
    fan = np.c_[hub, corners, np.roll(corners, -1)]
    return moments(fan)


def convex_mesh(corners: np.ndarray, snap: Snap, rings: int) -> Mesh:
    """Mesh a convex polygon with rings of points about its centre, and curve it with `snap`.

    The points are placed after an affine map has made the domain round, so a long domain gets long
    elements. Ring k is a scaled copy of the boundary with 6 k points, as in a hexagonal lattice.
    """
    # The unit disc has the covariance I / 4.
    centre, covariance = polygon_moments(corners)
    stretch = matrix_power(4 * covariance, power=0.5)
    round_corners = linear_map(np.linalg.inv(stretch), corners - centre)

    closed = np.r_[round_corners, round_corners[0]]
    arcs = polygons.arcs(round_corners)
    perimeter = arcs[-1]
    inner_rings = []
    for k in range(1, rings):
        along = np.linspace(0, perimeter, 6 * k, endpoint=False)
        inner_rings.append(k / rings * np.interp(along, arcs, closed))
    boundary = _boundary_points(round_corners, spacing=perimeter / (6 * rings))
    round_points = np.concatenate([[0], *inner_rings, boundary])
    triangles = _delaunay(round_points)

    points = centre + linear_map(stretch, round_points)
    points[-len(boundary) :] = snap(points[-len(boundary) :])
    return _mesh_of_used_points(points, triangles, snap)


def fitted_mesh(
    corners: np.ndarray, snap: Snap, lines: list[np.ndarray], spacing: float, reach: float
) -> Mesh | None:
    """Mesh a convex polygon about the origin so that sides of elements lie on the given polylines.

    This is a graded, conforming Delaunay triangulation. No element is much larger than `spacing`.
    A line that comes within `reach` of the boundary is joined to it. The result is None if that
    leaves no line to follow.
    """
    rim = snap(_boundary_points(corners, spacing))
    segments = np.concatenate([np.c_[line[:-1], line[1:]] for line in lines])
    rim, segments = _joined_to_rim(rim, segments, snap, reach)
    if not len(segments):
        return None

    size = _size_function(segments, spacing)
    rim, segments = _halved_to_size(rim, segments, snap, size)
    interior = _interior_points(rim, segments, size, spacing)
    points, triangles = _conforming_delaunay(rim, segments, interior)
    return _mesh_of_used_points(points, triangles, snap)


def _joined_to_rim(
    rim: np.ndarray, segments: np.ndarray, snap: Snap, reach: float
) -> tuple[np.ndarray, np.ndarray]:
    """Move the ends that lie near or beyond the boundary onto it, and add them to the rim.

    Returns the new rim, and the segments that do not then run along the boundary.
    """
    on_boundary = snap(segments)
    joins = (abs(on_boundary - segments) < reach) | (abs(segments) > abs(on_boundary))
    feet = on_boundary[joins]

    # An end takes a point that the rim already has, if one is close.
    nearest = rim[abs(feet[:, None] - rim).argmin(axis=1)]
    segments = segments.copy()
    segments[joins] = np.where(abs(nearest - feet) < 2 * reach, nearest, feet)
    rim = np.unique(np.r_[rim, segments[joins]])
    rim = rim[np.argsort(np.angle(rim))]

    middles = segments.mean(axis=1)
    clear_of_boundary = abs(snap(middles) - middles) > reach / 2
    return rim, segments[clear_of_boundary]


def _size_function(segments: np.ndarray, spacing: float) -> _SizeFunction:
    """The element size starts from a nearby segment's length, and grows up to `spacing`."""
    tree = KDTree(to_pairs(segments.mean(axis=1)))
    lengths = _lengths(segments)
    # A list of ranks keeps the neighbours' axis in the result, even for a single segment.
    ranks = range(1, min(len(lengths), 6) + 1)

    def size(points: np.ndarray) -> np.ndarray:
        distances, nearby = tree.query(to_pairs(points), k=ranks)
        graded = (lengths[nearby] + GRADING * distances).min(axis=1)
        return np.minimum(graded, spacing)

    return size


def _halved_to_size(
    rim: np.ndarray, segments: np.ndarray, snap: Snap, size: _SizeFunction
) -> tuple[np.ndarray, np.ndarray]:
    """Halve the sides of the rim, and the segments, where they are longer than the wanted size."""
    for _ in range(ROUNDS):
        middles = (rim + np.roll(rim, -1)) / 2
        side_lengths = 2 * abs(middles - rim)
        long_sides = np.flatnonzero(side_lengths > OVERSIZE * size(middles))
        rim = np.insert(rim, long_sides + 1, snap(middles[long_sides]))

        is_long = _lengths(segments) > OVERSIZE * size(segments.mean(axis=1))
        segments = _halved(segments, is_long)
    return rim, segments


def _interior_points(
    rim: np.ndarray, segments: np.ndarray, size: _SizeFunction, spacing: float
) -> np.ndarray:
    """The centres of a quadtree's leaves that lie inside the rim, clear of it and the segments."""
    count = int(abs(rim).max() / spacing) + 1
    coordinates = spacing * np.arange(-count, count + 1)
    centres = (coordinates[:, None] + 1j * coordinates).ravel()
    leaves = []
    for level in range(ROUNDS):
        width = spacing / 2**level
        too_large = width > OVERSIZE * size(centres)
        leaves.append(centres[~too_large])
        centres = (centres[too_large, None] + width / 4 * _QUADRANTS).ravel()
    points = np.concatenate(leaves)

    all_segments = np.r_[segments, np.c_[rim, np.roll(rim, -1)]]
    ends_and_middles = np.r_[all_segments.ravel(), all_segments.mean(axis=1)]
    clearance, _ = KDTree(to_pairs(ends_and_middles)).query(to_pairs(points))
    return points[polygons.contains(rim, points) & (clearance > size(points) / 2)]


def _conforming_delaunay(
    rim: np.ndarray, segments: np.ndarray, interior: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The points and triangles of a Delaunay triangulation that has the segments as edges.

    A segment that the triangulation lacks is halved. After a few rounds, the last triangulation is
    used even if it still lacks some.
    """
    for _ in range(ROUNDS // 2):
        points, numbers = np.unique(np.r_[segments.ravel(), rim, interior], return_inverse=True)
        triangles = _delaunay(points)

        # Edges are compared by one integer for each sorted pair of points.
        wanted = np.sort(numbers[: segments.size].reshape(-1, 2))
        present, _ = edges_of(triangles)
        place_values = [len(points), 1]
        missing = ~np.isin(wanted @ place_values, present @ place_values)
        if not missing.any():
            break
        segments = _halved(segments, missing)
    return points, triangles


def _mesh_of_used_points(points: np.ndarray, triangles: np.ndarray, snap: Snap) -> Mesh:
    used, renumbered = np.unique(triangles, return_inverse=True)
    return Mesh.curved(points[used], renumbered.reshape(-1, 3), snap)


def _lengths(segments: np.ndarray) -> np.ndarray:
    return abs(segments[:, 1] - segments[:, 0])


def _halved(segments: np.ndarray, marked: np.ndarray) -> np.ndarray:
    middles = segments[marked].mean(axis=1)
    first_halves = np.c_[segments[marked, 0], middles]
    second_halves = np.c_[middles, segments[marked, 1]]
    return np.r_[segments[~marked], first_halves, second_halves]


def _delaunay(points: np.ndarray) -> np.ndarray:
    # A slight barrel distortion makes straight sides strictly convex, so they get no flat
    # triangles.
    distorted = points / (1 + 1e-4 * abs(points) ** 2)
    return Delaunay(to_pairs(distorted)).simplices


def _boundary_points(corners: np.ndarray, spacing: float) -> np.ndarray:
    """The corners that matter, and points between them at about the given spacing."""
    if len(corners) > MANY_CORNERS:
        corners = _thinned(corners, spacing)
    steps = np.round(polygons.lengths(corners) / spacing)
    return polygons.in_steps(corners, steps)


def _thinned(corners: np.ndarray, spacing: float) -> np.ndarray:
    """Drop most corners of a polygon that traces a curve, since curved edges need fewer points."""
    side_after = np.roll(corners, -1) - corners
    side_before = np.roll(side_after, 1)
    is_sharp = abs(np.angle(side_after / side_before)) > 2 * np.pi / MANY_CORNERS
    has_long_side = np.maximum(abs(side_after), abs(side_before)) > spacing / 4

    # Of the other corners, the first in each interval of arc length is kept.
    interval = np.floor(polygons.arcs(corners)[:-1] / spacing + 1e-6)
    starts_interval = np.diff(interval, prepend=-1) > 0
    return corners[is_sharp | has_long_side | starts_interval]
