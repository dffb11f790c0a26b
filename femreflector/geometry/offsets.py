"""Outlines that reach further than a given one."""

import numpy as np

from femreflector.geometry import polygons
from femreflector.geometry.coordinates import cross, to_pairs
from femreflector.geometry.outlines import Outline, Polygon

SIDES = 64  # about this many make a wider outline
FLAT = 1e-3  # of an outline's radius: a corner that stands out less is left out


def ring(outline: Outline, count: int) -> np.ndarray:
    """At most about `count` points in order round the hull: all its corners, if it has few."""
    points = outline.hull.boundary(count)
    return points[:: max(len(points) // count, 1)]


def rim_in_steps(outline: Outline, count: int = SIDES) -> np.ndarray:
    """Points in order round the hull: its corners, and steps of at most 1/count of its length."""
    corners = outline.hull.boundary(count)
    corners = corners[:: len(corners) // (4 * count) + 1]
    sides = np.roll(corners, -1) - corners
    steps = np.ceil(count * abs(sides) / abs(sides).sum() - 1e-6).astype(int).clip(1)
    along = np.concatenate([np.arange(n) / n for n in steps])
    return np.repeat(corners, steps) + along * np.repeat(sides, steps)


def mitred(rim: np.ndarray, reach: np.ndarray | float) -> np.ndarray:
    """Each point of an anticlockwise rim, with both its sides moved out by its reach."""
    after = -1j * np.sign(np.roll(rim, -1) - rim)
    before = np.roll(after, 1)
    # A sharp corner would shoot out; it is held to twice the reach.
    return rim + reach * (before + after) / np.maximum(
        1 + (before / after).real, abs(before + after) / 2
    )


def rounded(rim: np.ndarray, reach: np.ndarray | float) -> np.ndarray:
    """Points on a circle of that reach about each point of the rim."""
    return (
        rim + np.multiply.outer(np.exp(2j * np.pi * np.arange(24) / 24), reach * np.ones(len(rim)))
    ).ravel()


def hull_outline(points: np.ndarray, center: tuple[float, float]) -> Polygon:
    """The convex hull, without corners so close or so flat that they would spoil a mesh."""
    corners = polygons.convex_hull(points)
    size = abs(corners - corners.mean()).max()
    while len(corners) > 4:
        before, after = np.roll(corners, 1), np.roll(corners, -1)
        heights = cross(corners - before, after - before) / abs(after - before)
        if heights.min() > FLAT * size:
            break
        corners = np.delete(corners, heights.argmin())
    return Polygon(to_pairs(corners - complex(*center)).tolist(), center)


def just_inside(outline: Outline, points: np.ndarray) -> np.ndarray:
    """Points outside the hull are moved into it, past any doubt that rounding leaves."""
    middle = outline.hull.boundary(8).mean()
    return middle + (1 - 1e-7) * (outline.hull.clamp(points) - middle)
