"""Points along an outline, within it and past it, and outlines that reach further."""

from collections.abc import Callable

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
    lengths = polygons.lengths(corners)
    return polygons.in_steps(corners, np.ceil(count * lengths / lengths.sum() - 1e-6))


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
        before = np.roll(corners, 1)
        after = np.roll(corners, -1)
        heights = cross(corners - before, after - before) / abs(after - before)
        if heights.min() > FLAT * size:
            break
        corners = np.delete(corners, heights.argmin())
    return Polygon(to_pairs(corners - complex(*center)).tolist(), center)


def depth_in(outline: Outline, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How far inside each point lies, and the outward normal at the nearest point of the curve."""
    nearest, normal = outline.nearest(points)
    return np.where(outline.contains(points), 1, -1) * abs(nearest - points), normal


def zero_outside(outline: Outline, density: Callable, points: np.ndarray) -> np.ndarray:
    """A density that need not be defined past the outline."""
    inside = outline.contains(points)
    values = np.zeros(points.shape)
    values[inside] = density(points[inside])
    return values


def just_inside(outline: Outline, points: np.ndarray) -> np.ndarray:
    """Points outside the hull are moved into it, past any doubt that rounding leaves."""
    middle = outline.hull.boundary(8).mean()
    return middle + (1 - 1e-7) * (outline.hull.clamp(points) - middle)
