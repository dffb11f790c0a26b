"""Rays through flat facets with interpolated normals, and normals that cancel their mean error.

Interpolated normals differ from those that the rays need. In each triangle that defect is a bubble
function: a quadratic that vanishes at the corners. It is tiny, but where face 1 nearly focuses the
light, as across a thin line, face 2 magnifies it a hundredfold. Adding the defect's local mean to
the normals at the corners leaves an error that changes sign within each triangle, and so moves
little flux between bins.

This serves two faces that collimate. Arrays are indexed [triangle, k], where side k runs from
corner k to the next.
"""

import numpy as np

from femreflector.geometry.coordinates import dot, to_complex, unit
from femreflector.geometry.outlines import Outline
from femreflector.geometry.surface_mesh import meet
from femreflector.systems.system import Rays, System

# Radians: no normal is tilted further. This is half of the slope error that the facets may have.
MOST_TILT = 10e-6


def through_facets(
    system: System, corners: Rays, x: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each face, where the rays x meet their triangles' planes, and their next directions."""
    hits, directions = system.chart.rays(x)
    path = []
    for face, interface in enumerate(system.interfaces):
        points, normals = corners.on(face)
        corner_points = [points[:, k, None] for k in range(3)]
        corner_normals = [normals[:, k, None] for k in range(3)]
        distance, normal = meet(corner_points, corner_normals, hits, directions, clamp=False)
        hits = hits + distance[..., None] * directions
        directions = interface.turned(directions, normal)
        path.append((hits, directions))
    return path


def removable_misses(system: System, corners: Rays) -> np.ndarray:
    """Those `_bubble_misses` that a tilt within MOST_TILT can cancel on the quartered mesh."""
    squares = [dot(defects, defects) for defects in _defects(system, corners)]
    is_small = np.max(squares, axis=0) < (4 * MOST_TILT) ** 2
    return np.where(is_small, _bubble_misses(system, corners), 0)


def wanted_tilts(system: System, outline: Outline, corners: Rays) -> np.ndarray:
    """The vector to add to each triangle's normals, indexed [face, triangle, coordinate].

    It is the mean defect, except where the error that this leaves would carry rays out of the
    target's `outline`. There it shifts towards the defect of the ray that lands furthest out, until
    that ray stays inside.
    """
    misses = _bubble_values(np.nan_to_num(_bubble_misses(system, corners)))
    excursions = misses - misses[:, :3].mean(axis=1, keepdims=True)
    landings = to_complex(corners.y).mean(axis=1, keepdims=True) + excursions
    is_outside = ~outline.contains(landings)
    overshoots = np.zeros_like(landings)
    overshoots[is_outside] = landings[is_outside] - outline.snap(landings[is_outside])

    spilling = np.flatnonzero(overshoots.any(axis=1))
    worst = abs(overshoots[spilling]).argmax(axis=1)
    # The real part of the quotient is the outward excursion, in units of the overshoot.
    outward = (excursions[spilling, worst] / overshoots[spilling, worst]).real
    shift = 1 / np.maximum(outward, 1)

    tilts = []
    for defects in _defects(system, corners):
        tilt = defects.mean(axis=1)  # the middles of the sides are exact nodes for a quadratic
        worst_defect = _bubble_values(defects[spilling])[np.arange(len(spilling)), worst]
        tilt[spilling] += shift[:, None] * (worst_defect - tilt[spilling])
        length = np.sqrt(dot(tilt, tilt))
        tilts.append(tilt * (MOST_TILT / np.maximum(length, MOST_TILT))[:, None])
    return np.nan_to_num(tilts)


def tilted(
    normals: np.ndarray, triangles: np.ndarray, areas: np.ndarray, tilts: np.ndarray
) -> np.ndarray:
    """The normals at the points, each plus the mean tilt of its triangles, weighted by area."""
    points = triangles.ravel()
    weights = np.repeat(areas, 3)
    sums = [np.bincount(points, weights * np.repeat(part, 3)) for part in tilts.T]
    means = np.array(sums) / np.maximum(np.bincount(points, weights), 1e-300)
    return unit(normals + means.T)


def _defects(system: System, corners: Rays) -> list[np.ndarray]:
    """For each face, the needed normal less the interpolated one, at the middle of each side.

    The needed normals lead a ray from that middle on face 1 to the same middle on face 2, and on.
    """
    middles = Rays(**{name: _at_middles(values) for name, values in vars(corners).items()})
    legs = system.directions(middles)
    defects = []
    for face, interface in enumerate(system.interfaces):
        _, interpolated = middles.on(face)
        defects.append(interface.normal(legs[face], legs[face + 1]) - unit(interpolated))
    return defects


def _bubble_misses(system: System, corners: Rays) -> np.ndarray:
    """How far the defects move the ray through the middle of each side, as a complex number."""
    x = system.chart.through(_at_middles(corners.first))
    hits, outgoing = through_facets(system, corners, x)[-1]
    landings = system.receiver.parts_in_plane(hits + _at_middles(corners.w)[..., None] * outgoing)
    return landings - to_complex(_at_middles(corners.y))


def _bubble_values(at_middles: np.ndarray) -> np.ndarray:
    """Five values of the bubble function that has these values at the middles of the sides.

    They are those at the three middles, at a corner and at the centroid.
    """
    mean = at_middles.mean(axis=1, keepdims=True)
    return np.concatenate([at_middles, 0 * mean, 4 / 3 * mean], axis=1)


def _at_middles(at_corners: np.ndarray) -> np.ndarray:
    return (at_corners + np.roll(at_corners, -1, axis=1)) / 2
