"""Signed gaps between the convex hulls of the faces and of the legs, for many layouts at once.

Two convex sets are as far apart as their shadows on a line can be. Where they overlap, the same
figure is minus the shortest move that parts them.
"""

import numpy as np

from femreflector.geometry.coordinates import to_pairs, unit
from femreflector.geometry.offsets import ring
from femreflector.geometry.sampling import hemisphere
from femreflector.problem.problem import Problem
from femreflector.systems.system import System

# The name of each gap, and what it lies between. The last two concern the source.
GAPS = {
    "mirror2_leg1": "mirror 2 and the light from the source",
    "mirror1_leg3": "mirror 1 and the outgoing beam",
    "mirrors": "the two mirrors",
    "source_leg2": "the source and the light between the mirrors",
    "source_leg3": "the source and the outgoing beam",
}
MIRROR_GAPS = 3


def between(gap: str, noun: str) -> str:
    """What a gap lies between, with a system's own word for its faces."""
    return GAPS[gap].replace("mirror", noun)


def trial_lines(problem: Problem) -> np.ndarray:
    """Unit vectors: square to the walls of the beam and of the source's light, and all round."""
    sides = problem.target.outline.hull.boundary(64)
    sides = np.roll(sides, -1) - sides
    longest = sides[np.argsort(-abs(sides))[:8]]
    across = np.r_[np.exp(1j * np.pi * np.arange(48) / 48), 1j * longest / abs(longest)]
    starts, s = problem.system.chart.rays(ring(problem.aperture, 64))
    wall = unit(np.cross(s, np.roll(starts + s, -1, axis=0) - starts))
    return np.r_[to_pairs(across) @ problem.layout.frame[:, :2].T, wall, hemisphere(120)]


def hull_gaps(
    system: System, first: np.ndarray, second: np.ndarray, lines: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The GAPS, and the system's diameter, for the faces' points [point, layout, coordinate]."""
    fars = [_reach(points, lines) for points in (system.source_points[:, None], first, second)]
    far0, far1, far2 = fars
    beam = system.equation.layout.frame[:, 2]
    near0, near1, near2 = (-np.roll(far, len(lines), axis=1) for far in fars)
    # The outgoing beam has no end, so only a line that does not run with it can part it.
    far_beam = np.where(np.r_[lines, -lines] @ beam < 1e-9, far2, np.inf)
    gaps = [
        near2 - np.maximum(far1, far0),
        near1 - far_beam,
        near2 - far1,
        -np.maximum(far1, far2),
        -far_beam,
    ]
    extent = np.maximum(far1, far2).clip(min=far0) - np.minimum(near1, near2).clip(max=near0)
    return np.array([gap.max(axis=1) for gap in gaps], float).T, extent.max(axis=1).astype(float)


def _reach(points: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """How far the points reach along each line, and then along its reverse."""
    # A search only ranks by these, so single precision is enough.
    points, lines = (np.ascontiguousarray(each, np.float32) for each in (points, lines.T))
    high = points[0] @ lines
    low = high.copy()
    for point in points[1:]:
        shadow = point @ lines
        np.maximum(high, shadow, out=high)
        np.minimum(low, shadow, out=low)
    return np.hstack([high, -low])
