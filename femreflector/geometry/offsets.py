"""Points on an outline, distances from it, and outlines that are offset outwards from it."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from femreflector.errors import InputError
from femreflector.geometry import polygons
from femreflector.geometry.coordinates import cross, to_complex, to_pairs
from femreflector.geometry.mirroring import Mirrored, reflected, with_images
from femreflector.geometry.outlines import Outline, Polygon

SIDES = 64  # an offset outline has about this many sides
CIRCLE_POINTS = 24  # on each circle of a rounded offset
# A corner of a hull is dropped if it stands out by less than this share of the hull's radius.
FLAT_CORNER = 1e-3
MIRRORED = 1e-7  # of an outline's diagonal: how far its mirror image may lie from it
BEYOND = 0.01  # of an outline's diagonal: how far past it a solution still means something


def ring(outline: Outline, count: int) -> np.ndarray:
    """At most about `count` points in order round the hull. A hull with few corners gives all."""
    points = outline.hull.boundary(count)
    stride = max(len(points) // count, 1)
    return points[::stride]


def rim_in_steps(outline: Outline, count: int = SIDES) -> np.ndarray:
    """Points in order round the hull, at most 1 / count of its perimeter apart.

    They include its corners, which are first thinned out if there are 4 × count or more.
    """
    corners = outline.hull.boundary(count)
    stride = len(corners) // (4 * count) + 1
    corners = corners[::stride]

    lengths = polygons.lengths(corners)
    # The small allowance keeps rounding error from adding a step.
    steps = np.ceil(count * lengths / lengths.sum() - 1e-6)
    return polygons.in_steps(corners, steps)


def mitred(rim: np.ndarray, reach: np.ndarray | float) -> np.ndarray:
    """Offset an anticlockwise polygon outwards, with mitred corners.

    The two sides at each corner move out by that corner's `reach`.
    """
    normal_after = -1j * np.sign(np.roll(rim, -1) - rim)
    normal_before = np.roll(normal_after, 1)
    bisector = normal_before + normal_after
    cosine = (normal_before / normal_after).real
    # The mitre limit: a sharp corner would shoot out, so it moves by at most twice the reach.
    divisor = np.maximum(1 + cosine, abs(bisector) / 2)
    return rim + reach * bisector / divisor


def rounded(rim: np.ndarray, reach: np.ndarray | float) -> np.ndarray:
    """Points on a circle of radius `reach` about each point of the rim.

    Their convex hull is the rim's hull, offset outwards with rounded corners.
    """
    circle = np.exp(2j * np.pi * np.arange(CIRCLE_POINTS) / CIRCLE_POINTS)
    radii = reach * np.ones(len(rim))
    return (rim + np.multiply.outer(circle, radii)).ravel()


def hull_outline(
    points: np.ndarray, center: tuple[float, float], mirrored: Mirrored = ()
) -> Polygon:
    """The convex hull, without corners so close or so flat that they would spoil a mesh.

    With `mirrored` axes, it is that of the points and of their images, and is exactly symmetric.
    """
    corners = polygons.convex_hull(with_images(points, mirrored))
    radius = abs(corners - corners.mean()).max()
    while len(corners) > 4:
        # A corner's height is its distance from the chord between its two neighbours.
        before = np.roll(corners, 1)
        chords = np.roll(corners, -1) - before
        heights = cross(corners - before, chords) / abs(chords)
        if heights.min() > FLAT_CORNER * radius:
            break
        fewer = _without(corners, with_images(corners[[heights.argmin()]], mirrored))
        if len(fewer) < 3:
            break
        corners = fewer
    return Polygon(to_pairs(corners - complex(*center)).tolist(), center)


def _without(corners: np.ndarray, dropped: np.ndarray) -> np.ndarray:
    """A polygon without some corners. Two neighbours among those leave the point between them."""
    is_dropped = np.isin(corners, dropped)
    is_merged = is_dropped & np.roll(is_dropped, 1)
    merged = np.where(is_merged, (corners + np.roll(corners, 1)) / 2, corners)
    return merged[~is_dropped | is_merged]


def is_mirrored(outline: Outline, axis: int) -> bool:
    """Whether an outline stays the same when one coordinate changes its sign."""
    images = reflected(outline.boundary(SIDES), axis)
    nearest, _ = outline.nearest(images)
    low, high = outline.box
    return bool(abs(nearest - images).max() <= MIRRORED * abs(high - low))


def signed_distance(outline: Outline, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The signed distance from the curve, positive inside, and the nearest outward normal."""
    nearest, normal = outline.nearest(points)
    sign = np.where(outline.contains(points), 1, -1)
    return sign * abs(nearest - points), normal


def zero_outside(outline: Outline, density: Callable, points: np.ndarray) -> np.ndarray:
    """Evaluate a density inside the outline, and give 0 outside, where it need not be defined."""
    inside = outline.contains(points)
    values = np.zeros(points.shape)
    values[inside] = density(points[inside])
    return values


def just_inside(outline: Outline, points: np.ndarray) -> np.ndarray:
    """Clamp points to the hull, and shrink them slightly so that rounding leaves none outside."""
    middle = outline.hull.boundary(8).mean()
    return middle + (1 - 1e-7) * (outline.hull.clamp(points) - middle)


def within(outline: Outline, pairs: ArrayLike, name: str) -> np.ndarray:
    """Pairs of coordinates as complex points. It raises InputError for any far from the outline.

    Just past the rim a solution continues, but further out it means nothing. `name` is the
    argument's, for the message.
    """
    points = np.asarray(to_complex(pairs))
    low, high = outline.box
    distances = abs(outline.hull.clamp(points) - points)
    is_far = distances > BEYOND * abs(high - low)
    if is_far.any():
        raise InputError(f"{name} = {to_pairs(points[is_far][0]).tolist()} lies outside the design")
    return points


def at_mirror_image(density: Callable, points: np.ndarray) -> np.ndarray:
    """Evaluate a density at the complex conjugates, as it is on a `mirrored` outline."""
    return density(np.conj(points))
