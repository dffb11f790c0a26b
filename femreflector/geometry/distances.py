"""The least distance between a triangle mesh and a bundle of rays, by a coarse-to-fine search."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from femreflector.geometry.coordinates import dot

_KEPT = 64  # each round keeps this many of the nearest parts of each side for the next
_ACCURACY = 5e-4  # the relative accuracy of the distance
_RESOLUTION = 1e-5  # the absolute accuracy, as a share of the smaller side's size
_MAX_GRID_LEVELS = 30
_MAX_SUBDIVISIONS = 60

# Each corner of a triangle's four children is the midpoint of two of the parent's corners.
_CHILD_CORNERS = [
    [(0, 0), (0, 1), (0, 2)],
    [(1, 1), (1, 2), (0, 1)],
    [(2, 2), (0, 2), (1, 2)],
    [(0, 1), (1, 2), (0, 2)],
]
# The same corners as weights, indexed [child, child's corner, parent's corner].
_CHILD_WEIGHTS = np.eye(3)[_CHILD_CORNERS].mean(axis=2)


class _Capsules(NamedTuple):
    """Bounding capsules: each holds all that lies within a radius of a segment."""

    segments: np.ndarray  # (n, 6): the start, then the end
    radii: np.ndarray  # (n,)


@dataclass(frozen=True, eq=False)
class Tubes:
    """A bundle of rays. Each triangle names three rays, and its tube is all that lies between them.

    A surface mesh is the special case in which each ray ends where it starts.
    """

    starts: np.ndarray  # (n, 3)
    ends: np.ndarray  # (n, 3)
    triangles: np.ndarray  # (m, 3)

    @cached_property
    def capsules(self) -> _Capsules:
        return _bounding_capsules(self.corners(slice(None)))

    def corners(self, chosen: np.ndarray | slice) -> np.ndarray:
        """The rays of the chosen tubes, indexed [corner, tube, coordinate].

        The six coordinates are those of the start and then those of the end.
        """
        return np.hstack([self.starts, self.ends])[self.triangles[chosen].T]


def least_distance(mesh: Tubes, bundle: Tubes) -> float:
    """The least distance between a surface mesh and a bundle, or 0 if they touch or cross.

    Each round keeps the tubes of each side that could lie nearest to the other side, and cuts them
    into four. The search ends when they are thin enough to give the distance accurately.
    """
    sides = mesh, bundle
    sizes = [np.ptp(side.ends, axis=0).max() for side in sides]
    candidates = _candidate_tubes(sides, sizes)
    corners = [
        side.corners(chosen[: 16 * _KEPT]) for side, chosen in zip(sides, candidates, strict=True)
    ]

    resolution = _RESOLUTION * min(size for size in sizes if size != 0)
    for _ in range(_MAX_SUBDIVISIONS):
        capsules = [_bounding_capsules(side) for side in corners]
        nearest, distance = _nearest_parts(*capsules)
        corners = [side[:, chosen] for side, chosen in zip(corners, nearest, strict=True)]
        radii = [side.radii[chosen].max() for side, chosen in zip(capsules, nearest, strict=True)]
        if sum(radii) <= max(_ACCURACY * distance, resolution):
            break

        # The finer side waits, or it would settle on a spot that the coarser one then leaves.
        for k, radius in enumerate(radii):
            if 2 * radius > max(radii):
                corners[k] = _quartered(corners[k])

    if distance > sum(radii):
        return distance
    return 0.0


def diameter_of(points: np.ndarray) -> np.ndarray:
    """Estimate the largest distance between points, which are indexed [point, ..., coordinate].

    The estimate comes from hopping three times to the farthest point, and is a lower bound.
    """
    current = points[-1]
    for _ in range(3):
        offsets = points - current
        squared_distances = dot(offsets, offsets)
        farthest = squared_distances.argmax(axis=0)
        current = np.take_along_axis(points, farthest[None, ..., None], axis=0)[0]
    return np.sqrt(squared_distances.max(axis=0))


def _candidate_tubes(sides: tuple[Tubes, Tubes], sizes: list[float]) -> list[np.ndarray]:
    """The indices of the tubes of each side that are worth subdividing.

    Tubes are clustered in the cells of a grid, and distant clusters drop out. The cells start at
    an eighth of a side's size, and are halved until few tubes are left.
    """
    candidates = [np.arange(len(side.triangles)) for side in sides]
    # A single point has no size, and any cell holds it.
    scales = [size if size != 0 else 1 for size in sizes]

    for level in range(_MAX_GRID_LEVELS):
        if max(len(chosen) for chosen in candidates) <= 4 * _KEPT:
            break

        clusters = []
        memberships = []
        for side, chosen, scale in zip(sides, candidates, scales, strict=True):
            capsules, membership = _clustered(side.capsules, chosen, cell=scale / 2 ** (level + 3))
            clusters.append(capsules)
            memberships.append(membership)

        nearest, _ = _nearest_parts(*clusters)
        for k, membership in enumerate(memberships):
            candidates[k] = candidates[k][np.isin(membership, nearest[k])]
    return candidates


def _quartered(corners: np.ndarray) -> np.ndarray:
    """Cut each tube into four. Both arrays are indexed as `Tubes.corners` is."""
    return np.einsum("kij,jmc->ikmc", _CHILD_WEIGHTS, corners).reshape(3, -1, 6)


def _bounding_capsules(corners: np.ndarray) -> _Capsules:
    """For each tube, the capsule about its middle ray that holds it."""
    middle_rays = corners.mean(axis=0)
    offsets = (corners - middle_rays).reshape(3, -1, 2, 3)  # [corner, tube, start or end, xyz]
    squared_radii = dot(offsets, offsets).max(axis=0)
    radii = np.sqrt(np.maximum(squared_radii[:, 0], squared_radii[:, 1]))
    return _Capsules(middle_rays, radii)


def _clustered(
    capsules: _Capsules, chosen: np.ndarray, cell: float
) -> tuple[_Capsules, np.ndarray]:
    """Cluster the chosen capsules by the grid cell in which they end.

    Returns one capsule to stand for each cluster, and the cluster of each chosen capsule. The
    stand-in has the segment of the first member and the radius of the widest.
    """
    segments = capsules.segments[chosen]
    radii = capsules.radii[chosen]
    # Irrational weights turn a cell's three indices into one key that no other cell has.
    keys = np.floor(segments[:, 3:] / cell) @ np.sqrt([2, 3, 5])
    _, first_members, membership = np.unique(keys, return_index=True, return_inverse=True)

    widest = np.zeros(len(first_members))
    np.maximum.at(widest, membership, radii)
    return _Capsules(segments[first_members], widest), membership


def _nearest_parts(mesh: _Capsules, bundle: _Capsules) -> tuple[list[np.ndarray], float]:
    """The indices of each side's capsules that could lie nearest to the other side.

    The second result is the least distance from a point of the mesh to a segment of the bundle.
    """
    # An origin near the points keeps the expanded squares below from losing digits.
    origin = mesh.segments[0, :3]
    points = mesh.segments[:, :3] - origin
    starts = bundle.segments[:, :3] - origin
    steps = bundle.segments[:, 3:] - bundle.segments[:, :3]

    # |point − start − t step|² at its least over 0 ≤ t ≤ 1, indexed [point, segment].
    squared_lengths = np.maximum(dot(steps, steps), 1e-300)
    projections = points @ steps.T - dot(starts, steps)
    t = projections.clip(0, squared_lengths) / squared_lengths
    squares = dot(points, points)[:, None] - 2 * points @ starts.T + dot(starts, starts)
    squares += t * (t * squared_lengths - 2 * projections)

    from_points = np.sqrt(squares.min(axis=1).clip(0))
    from_segments = np.sqrt(squares.min(axis=0).clip(0))
    nearest_of_mesh = np.argsort(from_points - mesh.radii)[:_KEPT]
    nearest_of_bundle = np.argsort(from_segments - bundle.radii)[:_KEPT]
    return [nearest_of_mesh, nearest_of_bundle], float(from_points.min())
