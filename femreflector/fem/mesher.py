"""Meshes of convex domains, from placed points and a Delaunay triangulation."""

import numpy as np
from scipy.spatial import Delaunay, KDTree

from femreflector.fem.mesh import Mesh, Snap, linear_map, matrix_power, moments
from femreflector.geometry import polygons
from femreflector.geometry.coordinates import to_pairs
from femreflector.geometry.triangles import edges_of

MANY_CORNERS = 200
GRADING = 1.0  # how fast elements grow with their distance from a short segment
ROUNDS = 8  # of halving


def polygon_moments(corners: np.ndarray) -> tuple[complex, np.ndarray]:
    """The centroid and the covariance matrix of a convex polygon."""
    return moments(np.c_[np.full_like(corners, corners.mean()), corners, np.roll(corners, -1)])


def convex_mesh(corners: np.ndarray, snap: Snap, rings: int) -> Mesh:
    """Mesh a convex polygon with rings of points about its centre, and curve it with `snap`.

    The points are placed as if the domain were round, so a long domain gets long elements.
    """
    centre, covariance = polygon_moments(corners)
    stretch = matrix_power(4 * covariance, 0.5)
    corners = linear_map(np.linalg.inv(stretch), corners - centre)
    closed = np.r_[corners, corners[0]]
    arc = polygons.arcs(corners)
    inner = [
        k / rings * np.interp(np.linspace(0, arc[-1], 6 * k, endpoint=False), arc, closed)
        for k in range(1, rings)
    ]
    boundary = _boundary_points(corners, arc[-1] / (6 * rings))
    points = np.concatenate([[0], *inner, boundary])
    triangles = _delaunay(points)
    points = centre + linear_map(stretch, points)
    points[-len(boundary) :] = snap(points[-len(boundary) :])
    used, triangles = np.unique(triangles, return_inverse=True)
    return Mesh.curved(points[used], triangles.reshape(-1, 3), snap)


def fitted_mesh(
    corners: np.ndarray, snap: Snap, lines: list[np.ndarray], spacing: float, reach: float
) -> Mesh | None:
    """Mesh a convex polygon about the origin so that sides of elements lie on the given lines.

    No element is much larger than `spacing`. A line within `reach` of the boundary joins it.
    The result is None if that leaves no line to follow.
    """
    rim = snap(_boundary_points(corners, spacing))
    ends = np.concatenate([np.c_[line[:-1], line[1:]] for line in lines])
    foot = snap(ends)
    joins = (abs(foot - ends) < reach) | (abs(ends) > abs(foot))
    nearest = rim[abs(foot[joins, None] - rim).argmin(axis=1)]
    ends[joins] = np.where(abs(nearest - foot[joins]) < 2 * reach, nearest, foot[joins])
    rim = np.unique(np.r_[rim, ends[joins]])
    rim = rim[np.argsort(np.angle(rim))]
    ends = ends[abs(snap(ends.mean(axis=1)) - ends.mean(axis=1)) > reach / 2]
    if not len(ends):
        return None
    tree = KDTree(to_pairs(ends.mean(axis=1)))
    lengths = abs(ends[:, 1] - ends[:, 0])

    def size(points: np.ndarray) -> np.ndarray:
        distance, k = tree.query(to_pairs(points), k=range(1, min(len(lengths), 6) + 1))
        return np.minimum((lengths[k] + GRADING * distance).min(axis=1), spacing)

    for _ in range(ROUNDS):
        middles = (rim + np.roll(rim, -1)) / 2
        long = np.flatnonzero(2 * abs(middles - rim) > 1.4 * size(middles))
        rim = np.insert(rim, long + 1, snap(middles[long]))
        ends = _halved(ends, abs(ends[:, 1] - ends[:, 0]) > 1.4 * size(ends.mean(axis=1)))

    # The centres of a quadtree's cells fill the rest, clear of the lines and the boundary.
    steps = spacing * np.arange(-(count := int(abs(rim).max() / spacing) + 1), count + 1)
    cells = (steps[:, None] + 1j * steps).ravel()
    inner = []
    for level in range(ROUNDS):
        large = spacing / 2**level > 1.4 * size(cells)
        inner.append(cells[~large])
        quarters = spacing / 2**level / 4 * (1 + 1j) * 1j ** np.arange(4)
        cells = (cells[large, None] + quarters).ravel()
    free = np.concatenate(inner)
    sides = np.r_[ends, np.c_[rim, np.roll(rim, -1)]]
    taken = KDTree(to_pairs(np.r_[sides.ravel(), sides.mean(axis=1)]))
    free = free[polygons.contains(rim, free) & (taken.query(to_pairs(free))[0] > size(free) / 2)]

    # A segment that the triangulation lacks is halved, until it has them all.
    for _ in range(ROUNDS // 2):
        points, numbers = np.unique(np.r_[ends.ravel(), rim, free], return_inverse=True)
        triangles = _delaunay(points)
        wanted = np.sort(numbers[: ends.size].reshape(-1, 2))
        key = [len(points), 1]
        if not (lacking := ~np.isin(wanted @ key, edges_of(triangles)[0] @ key)).any():
            break
        ends = _halved(ends, lacking)
    used, triangles = np.unique(triangles, return_inverse=True)
    return Mesh.curved(points[used], triangles.reshape(-1, 3), snap)


def _halved(ends: np.ndarray, marked: np.ndarray) -> np.ndarray:
    middles = ends[marked].mean(axis=1)
    return np.r_[ends[~marked], np.c_[ends[marked, 0], middles], np.c_[middles, ends[marked, 1]]]


def _delaunay(points: np.ndarray) -> np.ndarray:
    # A slight barrel makes straight sides strictly convex, so they get no flat triangles.
    return Delaunay(to_pairs(points / (1 + 1e-4 * abs(points) ** 2))).simplices


def _boundary_points(corners: np.ndarray, spacing: float) -> np.ndarray:
    """The corners, and points between them at about the given spacing."""
    if len(corners) > MANY_CORNERS:
        # Many gentle corners trace a curve, which curved edges can follow with fewer points.
        sides = np.roll(corners, -1) - corners
        arc = polygons.arcs(corners)
        before = np.roll(sides, 1)
        keep = abs(np.angle(sides / before)) > 2 * np.pi / MANY_CORNERS
        keep |= np.maximum(abs(sides), abs(before)) > spacing / 4
        keep |= np.diff(np.floor(arc[:-1] / spacing + 1e-6), prepend=-1) > 0
        corners = corners[keep]
    return polygons.in_steps(corners, np.round(polygons.lengths(corners) / spacing))
