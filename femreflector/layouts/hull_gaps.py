"""Signed gaps between the convex hulls of the faces and of the legs, for many layouts at once.

This is the separating axis test. The distance between two convex sets is the widest gap between
their projections on any line. Where the sets overlap, the same figure is minus the shortest move
that parts them. Only a fixed set of lines is tried, so a gap may come out too small.
"""

import numpy as np

from femreflector.geometry.coordinates import to_pairs, unit
from femreflector.geometry.offsets import ring
from femreflector.geometry.sampling import hemisphere
from femreflector.problem.problem import Problem
from femreflector.systems.system import System

# The name of each gap, and what it lies between.
GAPS = {
    "mirror2_leg1": "mirror 2 and the light from the source",
    "mirror1_leg3": "mirror 1 and the outgoing beam",
    "mirrors": "the two mirrors",
    "source_leg2": "the source and the light between the mirrors",
    "source_leg3": "the source and the outgoing beam",
}
FACE_GAPS = 3  # so many of the first gaps concern a face, and the others concern the source


def between(gap: str, noun: str) -> str:
    """What a gap lies between, with a system's own word for its faces."""
    return GAPS[gap].replace("mirror", noun)


def trial_lines(problem: Problem) -> np.ndarray:
    """The unit vectors [line, 3] that are tried as separating axes.

    They are normal to the walls of the outgoing beam, normal to the walls of the source's light,
    and spread over all directions.
    """
    hull = problem.target.outline.hull.boundary(64)
    sides = np.roll(hull, -1) - hull
    longest_sides = sides[np.argsort(-abs(sides))[:8]]
    half_circle = np.exp(1j * np.pi * np.arange(48) / 48)
    in_target_plane = np.r_[half_circle, 1j * longest_sides / abs(longest_sides)]
    beam_normals = to_pairs(in_target_plane) @ problem.layout.frame[:, :2].T

    starts, directions = problem.system.chart.rays(ring(problem.aperture, 64))
    towards_next_ray = np.roll(starts + directions, -1, axis=0) - starts
    source_normals = unit(np.cross(directions, towards_next_ray))
    return np.r_[beam_normals, source_normals, hemisphere(120)]


def hull_gaps(
    system: System, first: np.ndarray, second: np.ndarray, lines: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The GAPS [layout, gap], and the diameter [layout] of the source and both faces together.

    `first` and `second` are the points of the two faces, indexed [point, layout, coordinate].
    """
    source_low, source_high = _projection(system.source_points[:, None], lines)
    first_low, first_high = _projection(first, lines)
    second_low, second_high = _projection(second, lines)
    faces_low = np.minimum(first_low, second_low)
    faces_high = np.maximum(first_high, second_high)

    # The outgoing beam starts on face 2 and has no end, so it is bounded only in the directions
    # that do not run with it.
    beam_axis = system.equation.layout.frame[:, 2]
    is_bounded = np.r_[lines, -lines] @ beam_axis < 1e-9
    beam_high = np.where(is_bounded, second_high, np.inf)

    # These are in the order of GAPS. In the last two, the source is the origin.
    separations = [
        second_low - np.maximum(first_high, source_high),
        first_low - beam_high,
        second_low - first_high,
        -faces_high,
        -beam_high,
    ]
    gaps = np.array([separation.max(axis=1) for separation in separations], float).T
    extents = faces_high.clip(min=source_high) - faces_low.clip(max=source_low)
    return gaps, extents.max(axis=1).astype(float)


def _projection(points: np.ndarray, lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest projection of the points, each indexed [layout, direction].

    The directions are the lines, followed by their reverses.
    """
    # A search only ranks by these, so single precision is enough.
    points = np.ascontiguousarray(points, np.float32)
    columns = np.ascontiguousarray(lines.T, np.float32)
    high = points[0] @ columns
    low = high.copy()
    for point in points[1:]:
        projected = point @ columns
        np.maximum(high, projected, out=high)
        np.minimum(low, projected, out=low)
    return np.hstack([low, -high]), np.hstack([high, -low])
