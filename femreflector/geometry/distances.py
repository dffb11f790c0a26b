"""The least distance between a triangle mesh and a bundle of rays, by zooming in on it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from femreflector.geometry.coordinates import dot

_KEPT = 64  # the most promising parts of each side, which the next round looks into
_ACCURACY = 5e-4  # of the distance
_TOUCHING = 1e-5  # of the smaller side's size
# The corners of a triangle's four children, as weights of its own corners.
_CHILDREN = np.eye(3)[
    [
        [(0, 0), (0, 1), (0, 2)],
        [(1, 1), (1, 2), (0, 1)],
        [(2, 2), (0, 2), (1, 2)],
        [(0, 1), (1, 2), (0, 2)],
    ]
].mean(axis=2)


@dataclass(frozen=True, eq=False)
class Tubes:
    """Segments from `starts` to `ends`, and all that lies between three of them.

    A mesh is the case where the two are the same.
    """

    starts: np.ndarray
    ends: np.ndarray
    triangles: np.ndarray

    @cached_property
    def axes(self) -> "_Axes":
        return _axes(self.corners(slice(None)))

    def corners(self, some: np.ndarray | slice) -> np.ndarray:
        """Indexed [corner, tube, coordinate of the start and then of the end]."""
        return np.hstack([self.starts, self.ends])[self.triangles[some].T]


_Axes = tuple[np.ndarray, np.ndarray]  # each tube's middle segment, and its radius about that


def least_distance(mesh: Tubes, bundle: Tubes) -> float:
    """0 if they touch or cross."""
    sides = mesh, bundle
    kept = [np.arange(len(side.triangles)) for side in sides]
    sizes = [np.ptp(side.ends, axis=0).max() for side in sides]
    # First whole triangles drop out, judged by one stand-in for each cell of a shrinking grid.
    for level in range(30):
        if max(map(len, kept)) <= 4 * _KEPT:
            break
        groups = [
            _grouped(side.axes, some, (size or 1) / 2 ** (level + 3))
            for side, some, size in zip(sides, kept, sizes, strict=True)
        ]
        best = _promising(groups[0][0], groups[1][0])[0]
        kept = [some[np.isin(g[1], b)] for some, g, b in zip(kept, groups, best, strict=True)]

    corners = [side.corners(some[: 16 * _KEPT]) for side, some in zip(sides, kept, strict=True)]
    floor = _TOUCHING * min(size for size in sizes if size)
    for _ in range(60):
        axes = [_axes(c) for c in corners]
        best, distance = _promising(*axes)
        corners = [c[:, some] for c, some in zip(corners, best, strict=True)]
        radii = [side[1][some].max() for side, some in zip(axes, best, strict=True)]
        if sum(radii) <= max(_ACCURACY * distance, floor):
            break
        # The finer side waits, or it would settle on a spot that the coarser one then leaves.
        corners = [
            np.einsum("kij,jmc->ikmc", _CHILDREN, c).reshape(3, -1, 6) if 2 * r > max(radii) else c
            for c, r in zip(corners, radii, strict=True)
        ]
    return distance if distance > sum(radii) else 0.0


def diameter_of(points: np.ndarray) -> np.ndarray:
    """The largest distance between points [point, ..., coordinate], from a few farthest pairs."""
    end = points[-1]
    for _ in range(3):
        squares = dot(points - end, points - end)
        end = np.take_along_axis(points, squares.argmax(axis=0)[None, ..., None], axis=0)[0]
    return np.sqrt(squares.max(axis=0))


def _axes(corners: np.ndarray) -> _Axes:
    middle = corners.mean(axis=0)
    offsets = (corners - middle).reshape(3, -1, 2, 3)
    squares = dot(offsets, offsets).max(axis=0)
    return middle, np.sqrt(np.maximum(squares[:, 0], squares[:, 1]))


def _grouped(axes: _Axes, some: np.ndarray, cell: float) -> tuple[_Axes, np.ndarray]:
    """A stand-in for each cell that holds the end of a tube, and the cell of each tube."""
    middle = axes[0][some]
    radii = axes[1][some]
    keys = np.floor(middle[:, 3:] / cell) @ np.sqrt([2, 3, 5])
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    widest = np.zeros(len(first))
    np.maximum.at(widest, group, radii)
    return (middle[first], widest), group


def _promising(mesh: _Axes, bundle: _Axes) -> tuple[list[np.ndarray], float]:
    """The parts of each side that could lie nearest to the other, and the least distance seen."""
    origin = mesh[0][0, :3]  # near the action, so that the squares below lose no digits
    points = mesh[0][:, :3] - origin
    starts = bundle[0][:, :3] - origin
    steps = bundle[0][:, 3:] - bundle[0][:, :3]
    lengths = np.maximum(dot(steps, steps), 1e-300)
    along = points @ steps.T - dot(starts, steps)
    t = along.clip(0, lengths) / lengths
    squares = dot(points, points)[:, None] - 2 * points @ starts.T + dot(starts, starts)
    squares += t * (t * lengths - 2 * along)
    nearest = [np.sqrt(squares.min(axis=axis).clip(0)) for axis in (1, 0)]
    best = [
        np.argsort(d - side[1])[:_KEPT] for d, side in zip(nearest, (mesh, bundle), strict=True)
    ]
    return best, float(nearest[0].min())
