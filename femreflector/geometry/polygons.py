"""Plane geometry of a polygon, given as an array of complex corners.

Side k runs from corner k to the next, and the last side closes the polygon.
"""

import numpy as np
from scipy.spatial import ConvexHull

from femreflector.geometry.coordinates import cross

_PAIRS_PER_CHUNK = 1_000_000  # pairs of a point and a side that are held in memory at once


def area(corners: np.ndarray) -> float:
    """The signed area by the shoelace formula, positive if the corners run anticlockwise."""
    spokes = corners - corners[0]
    return float(cross(spokes, np.roll(spokes, -1)).sum() / 2)


def lengths(corners: np.ndarray) -> np.ndarray:
    """The length of each side."""
    return abs(np.roll(corners, -1) - corners)


def arcs(corners: np.ndarray) -> np.ndarray:
    """The arc length from the first corner to each corner, followed by the whole perimeter."""
    return np.r_[0, np.cumsum(lengths(corners))]


def in_steps(corners: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Cut side k into counts[k] equal steps, or at least one, and give the start of every step."""
    steps = counts.astype(int).clip(1)
    step_vectors = (np.roll(corners, -1) - corners) / steps
    first_of_side = steps.cumsum() - steps
    index_on_side = np.arange(steps.sum()) - np.repeat(first_of_side, steps)
    return np.repeat(corners, steps) + index_on_side * np.repeat(step_vectors, steps)


def convex_hull(points: np.ndarray) -> np.ndarray:
    """The corners of the convex hull, anticlockwise."""
    return points[ConvexHull(np.c_[points.real, points.imag]).vertices]


def contains(corners: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Whether each point is inside, by the even-odd rule for a ray towards +x.

    The points are sorted by height, so that each side looks only at the points level with it.
    """
    flat = np.ravel(points)
    order = np.argsort(flat.imag)
    x = flat.real[order]
    y = flat.imag[order]

    ends = np.roll(corners, -1)
    start_ranks = np.searchsorted(y, corners.imag)
    end_ranks = np.roll(start_ranks, -1)
    odd = np.zeros(len(order), bool)
    for start, end, start_rank, end_rank in zip(corners, ends, start_ranks, end_ranks, strict=True):
        if start_rank == end_rank:
            continue
        level = slice(min(start_rank, end_rank), max(start_rank, end_rank))
        dx_dy = (end - start).real / (end - start).imag
        odd[level] ^= x[level] < start.real + (y[level] - start.imag) * dx_dy

    inside = np.empty_like(odd)
    inside[order] = odd
    return inside.reshape(np.shape(points))


def convex_contains(corners: np.ndarray, points: np.ndarray) -> np.ndarray:
    """What `contains` gives for a convex, anticlockwise polygon. This needs no sorting."""
    ends = np.roll(corners, -1)
    is_inside = (corners.imag.min() <= points.imag) & (points.imag < corners.imag.max())
    # The sides that rise bound it on the right, and those that fall on the left.
    for rise, is_within in ((1, np.less), (-1, np.greater_equal)):
        is_in_chain = rise * (ends - corners).imag > 0
        chain = np.r_[corners[is_in_chain], ends[is_in_chain]]
        heights, firsts = np.unique(chain.imag, return_index=True)
        is_inside &= is_within(points.real, np.interp(points.imag, heights, chain.real[firsts]))
    return is_inside


def contains_on_grid(corners: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """`contains` for the nodes of a grid with the ascending coordinates x and y, indexed [x, y].

    It is quicker, since all the nodes on one line of the grid share their crossings.
    """
    is_left = corners.real[:, None] < x
    sides, lines = np.nonzero(is_left != np.roll(is_left, -1, axis=0))
    starts = corners[sides]
    steps = np.roll(corners, -1)[sides] - starts
    heights = starts.imag + (x[lines] - starts.real) * steps.imag / steps.real

    flips = np.zeros((len(x), len(y) + 1), bool)
    np.logical_xor.at(flips, (lines, np.searchsorted(y, heights)), True)
    return np.logical_xor.accumulate(flips, axis=1)[:, :-1]


def nearest(corners: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nearest point of an anticlockwise polygon, and the outward unit normal there."""
    sides = np.roll(corners, -1) - corners
    flat = np.ravel(points)
    side = _nearest_sides(corners, sides, flat)
    along = ((flat - corners[side]) / sides[side]).real
    foot = corners[side] + along.clip(0, 1) * sides[side]
    normal = -1j * sides[side] / abs(sides[side])

    # If the nearest point is a corner, the distance grows along the line from that corner.
    at_corner = ((along < 0) | (along > 1)) & (flat != foot)
    away = (flat - foot)[at_corner]
    outward_sign = np.where(contains(corners, flat[at_corner]), -1, 1)
    normal[at_corner] = outward_sign * away / abs(away)
    return foot.reshape(np.shape(points)), normal.reshape(np.shape(points))


def _nearest_sides(corners: np.ndarray, sides: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The index of the side that is nearest to each point, by comparing every pair."""
    chunks = 1 + points.size * len(corners) // _PAIRS_PER_CHUNK
    found = []
    for chunk in np.array_split(points, chunks):
        # In these coordinates each side runs along the real axis, from 0 to 1.
        local = (chunk[:, None] - corners) / sides
        found.append((abs(local - local.real.clip(0, 1)) * abs(sides)).argmin(axis=1))
    return np.concatenate(found)


def first_crossing(corners: np.ndarray) -> complex | None:
    """The start of the first side that meets a side other than its two neighbours.

    The result is None for a simple polygon.
    """
    ends = np.roll(corners, -1)
    if _is_strictly_convex(corners, ends):
        return None

    count = len(corners)
    for k in range(count - 2):
        # The last side is a neighbour of the first.
        stop = count - 1 if k == 0 else count
        others = slice(k + 2, stop)

        # In these coordinates side k runs along the real axis, from 0 to `length`.
        rotation = np.conj(ends[k] - corners[k])
        length = abs(ends[k] - corners[k]) ** 2
        other_starts = (corners[others] - corners[k]) * rotation
        other_ends = (ends[others] - corners[k]) * rotation
        if _any_meets_real_interval(other_starts, other_ends, length):
            return complex(corners[k])
    return None


def _is_strictly_convex(corners: np.ndarray, ends: np.ndarray) -> bool:
    """A quick sufficient test: a closed ring that turns no further than once round is convex.

    A straight corner, or one that nearly doubles back, is left to the full test.
    """
    turns = abs(np.angle((ends - corners) * np.conj(corners - np.roll(corners, 1))))
    return bool((turns != 0).all() and turns.max() < 3 and turns.sum() < 2 * np.pi + 1e-9)


def _any_meets_real_interval(starts: np.ndarray, ends: np.ndarray, length: float) -> bool:
    """Whether any of the segments meets the interval [0, length] of the real axis."""
    reaches_axis = starts.imag * ends.imag <= 0
    starts = starts[reaches_axis]
    ends = ends[reaches_axis]

    # A segment meets the axis in [low, high], which is one point unless it lies on the axis.
    on_axis = starts.imag == ends.imag
    crossing = cross(starts, ends) / np.where(on_axis, 1, ends.imag - starts.imag)
    low = np.where(on_axis, np.minimum(starts.real, ends.real), crossing)
    high = np.where(on_axis, np.maximum(starts.real, ends.real), crossing)
    return bool(((high >= 0) & (low <= length)).any())


def strip(inner: np.ndarray, outer: np.ndarray, middle: complex) -> np.ndarray:
    """Triangulate the band between two rings, which both run anticlockwise round `middle`.

    The triangles are anticlockwise too. Their corners are numbered through the inner ring, and
    then through the outer.
    """
    inner_path, inner_angles = _once_round(inner, middle)
    outer_path, outer_angles = _once_round(outer, middle)
    outer_path = len(inner) + outer_path

    # Each triangle takes one step, along the ring whose next corner comes first by angle.
    order = np.argsort(np.concatenate([inner_angles[1:], outer_angles[1:]]), kind="stable")
    steps_outer = order >= len(inner)

    # The place along each path, after and before each triangle's step.
    inner_after = np.cumsum(~steps_outer)
    outer_after = np.cumsum(steps_outer)
    inner_before = np.r_[0, inner_after[:-1]]
    outer_before = np.r_[0, outer_after[:-1]]

    reached = np.where(steps_outer, outer_path[outer_after], inner_path[inner_after])
    return np.c_[inner_path[inner_before], outer_path[outer_before], reached]


def _once_round(ring: np.ndarray, middle: complex) -> tuple[np.ndarray, np.ndarray]:
    """The indices of a ring's corners, from the one at the least angle round to it again.

    The second result holds their angles about `middle`, raised where needed so that none falls.
    """
    angles = np.angle(ring - middle)
    path = (angles.argmin() + np.arange(len(ring) + 1)) % len(ring)
    return path, np.maximum.accumulate(np.unwrap(angles[path]))
