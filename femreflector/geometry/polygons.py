"""Plane geometry of a polygon, given as an array of complex corners."""

import numpy as np
from scipy.spatial import ConvexHull

from femreflector.geometry.coordinates import cross


def area(corners: np.ndarray) -> float:
    """Positive if the corners run anticlockwise."""
    corners = corners - corners[0]
    return float(cross(corners, np.roll(corners, -1)).sum() / 2)


def lengths(corners: np.ndarray) -> np.ndarray:
    """Of the side that starts at each corner."""
    return abs(np.roll(corners, -1) - corners)


def arcs(corners: np.ndarray) -> np.ndarray:
    """The way from the first corner to each, and last to the first again."""
    return np.r_[0, np.cumsum(lengths(corners))]


def in_steps(corners: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The corners, and the points that cut each side into so many steps, or else into one."""
    steps = counts.astype(int).clip(1)
    along = np.arange(steps.sum()) - np.repeat(steps.cumsum() - steps, steps)
    sides = (np.roll(corners, -1) - corners) / steps
    return np.repeat(corners, steps) + along * np.repeat(sides, steps)


def convex_hull(points: np.ndarray) -> np.ndarray:
    return points[ConvexHull(np.c_[points.real, points.imag]).vertices]


def contains(corners: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The even-odd rule. Sorting by height lets each side look only at the points beside it."""
    order = np.argsort(np.ravel(points).imag)
    x = np.ravel(points).real[order]
    y = np.ravel(points).imag[order]
    inside = np.zeros(len(order), bool)
    level = np.searchsorted(y, corners.imag)
    for a, b, i, j in zip(corners, np.roll(corners, -1), level, np.roll(level, -1), strict=True):
        if i != j:
            beside = slice(min(i, j), max(i, j))
            slope = (b - a).real / (b - a).imag
            inside[beside] ^= x[beside] < a.real + (y[beside] - a.imag) * slope
    inside[order] = inside.copy()
    return inside.reshape(np.shape(points))


def nearest(corners: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nearest point of an anticlockwise polygon, and the outward normal there."""
    sides = np.roll(corners, -1) - corners
    flat = np.ravel(points)
    chosen = []
    for chunk in np.array_split(flat, 1 + flat.size * len(corners) // 1_000_000):
        local = (chunk[:, None] - corners) / sides
        chosen.append((abs(local - local.real.clip(0, 1)) * abs(sides)).argmin(axis=1))
    side = np.concatenate(chosen)
    along = ((flat - corners[side]) / sides[side]).real
    foot = corners[side] + along.clip(0, 1) * sides[side]
    normal = -1j * sides[side] / abs(sides[side])
    # Past a corner, the distance grows along the line from the corner.
    past = ((along < 0) | (along > 1)) & (flat != foot)
    away = (flat - foot)[past]
    normal[past] = np.where(contains(corners, flat[past]), -1, 1) * away / abs(away)
    return foot.reshape(np.shape(points)), normal.reshape(np.shape(points))


def first_crossing(corners: np.ndarray) -> complex | None:
    """The start of a side that meets another side, not its neighbour; None for a simple polygon."""
    ends = np.roll(corners, -1)
    turns = np.angle((ends - corners) * np.conj(corners - np.roll(corners, 1)))
    if (turns != 0).all() and abs(turns).max() < 3 and abs(turns).sum() < 2 * np.pi + 1e-9:
        return None  # a ring that turns no further than once round is convex
    for k in range(len(corners) - 2):
        others = slice(k + 2, len(corners) - (k == 0))
        # In these coordinates side k runs along the real axis, from 0 to `length`.
        turn = np.conj(ends[k] - corners[k])
        length = abs(ends[k] - corners[k]) ** 2
        a = (corners[others] - corners[k]) * turn
        b = (ends[others] - corners[k]) * turn
        straddles = a.imag * b.imag <= 0
        a = a[straddles]
        b = b[straddles]
        flat = a.imag == b.imag
        meet = cross(a, b) / np.where(flat, 1, b.imag - a.imag)
        low = np.where(flat, np.minimum(a.real, b.real), meet)
        high = np.where(flat, np.maximum(a.real, b.real), meet)
        if ((high >= 0) & (low <= length)).any():
            return complex(corners[k])
    return None


def strip(inner: np.ndarray, outer: np.ndarray, middle: complex) -> np.ndarray:
    """Triangles that join two rings, which both run anticlockwise round `middle`.

    They are anticlockwise too. Their corners are numbered through the inner ring, then the outer.
    """
    rings = []
    turns = []
    for ring, first in (inner, 0), (outer, len(inner)):
        angles = np.angle(ring - middle)
        order = (angles.argmin() + np.arange(len(ring) + 1)) % len(ring)
        rings.append(first + order)
        turns.append(np.maximum.accumulate(np.unwrap(angles[order]))[1:])
    # Each triangle takes one step, along the ring whose next corner comes first.
    on_outer = np.argsort(np.concatenate(turns), kind="stable") >= len(inner)
    i = np.cumsum(~on_outer)
    j = np.cumsum(on_outer)
    ahead = np.where(on_outer, rings[1][j], rings[0][i])
    return np.c_[rings[0][i - ~on_outer], rings[1][j - on_outer], ahead]
