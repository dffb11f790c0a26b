"""The size that one freeform face usually gets, before any limit is looked at."""

import math

import numpy as np

from femreflector.geometry.coordinates import to_pairs
from femreflector.problem.emitters import angular_radius
from femreflector.problem.problem import Problem
from femreflector.problem.sources import MILLIMETRES

# The distance from a point source to the face, in millimetres, unless its emitter needs more.
LENS_HEIGHT = 10.0
MIRROR_DISTANCE = 30.0
LARGEST = 100.0  # a face is not put farther away than this just to lessen the blur
BLURRED = 0.03  # the share of the flux that the emitter's size may misplace, before the correction
OF_THROW = 0.1  # the face usually stands within this share of the way to the pattern

ENTRY_SHARE = 0.4  # of a lens's height: the distance to its entry
EMITTER_ROOM = 2  # half-diagonals of the emitter: the least distance to a face

# These are in widths of a parallel beam.
PLATE_THICKNESS = 0.2
BEAM_TO_MIRROR = 3.0
THINNEST_PLATE = 2.0  # millimetres, unless the beam is narrower than that


def usual_lengths(problem: Problem, edge_density: float) -> dict[str, float]:
    """A value for each key of the layout, as "table.key". One that is stated stays.

    `edge_density` is the share of the pattern's flux in a strip of unit width along its edges.
    """
    stated = problem.system.parameters.keys
    if problem.system.chart.diverges:
        usual = _for_point(problem, edge_density)
    else:
        usual = _for_beam(problem)
    return {key: value or rounded_length(usual[key]) for key, value in stated.items()}


def rounded_length(length: float) -> float:
    """The length to three significant figures, as a user would write it."""
    return float(f"{length:.3g}")


def throw(problem: Problem) -> float:
    """The distance from the source to the middle of the pattern."""
    return math.hypot(problem.layout.target_distance, abs(np.mean(problem.target.outline.box)))


def _for_point(problem: Problem, edge_density: float) -> dict[str, float]:
    mm = 1 / MILLIMETRES[problem.units]
    distance = throw(problem)
    emitter_radius = float(angular_radius(problem.emitter, np.array(distance))) * distance

    # An edge that is blurred over the width b loses the light of a strip b/8 wide. Each point of
    # the face draws an image of the emitter, whose side is √2 times its half-diagonal.
    allowed_blur = 8 * BLURRED / edge_density
    lever = problem.layout.focal_length or distance
    for_blur = min(math.sqrt(2) * emitter_radius * lever / allowed_blur, LARGEST * mm)

    usual = MIRROR_DISTANCE if problem.lens is None else LENS_HEIGHT
    nearest = EMITTER_ROOM * emitter_radius
    height = min(max(usual * mm, for_blur), OF_THROW * distance)
    height = max(height, nearest / ENTRY_SHARE)
    if problem.lens is None:
        return {"layout.first_mirror_distance": height}

    thickness = problem.lens.thickness or (1 - ENTRY_SHARE) * height
    entry = problem.lens.distance or max(thickness * ENTRY_SHARE / (1 - ENTRY_SHARE), nearest)
    return {"lens.distance": entry, "lens.thickness": max(height - entry, entry)}


def _for_beam(problem: Problem) -> dict[str, float]:
    mm = 1 / MILLIMETRES[problem.units]
    low, high = problem.aperture.box
    width = float(to_pairs(high - low).max())
    return {
        "layout.first_mirror_distance": BEAM_TO_MIRROR * width,
        "lens.distance": max(width, min(LENS_HEIGHT * mm, OF_THROW * throw(problem))),
        "lens.thickness": max(PLATE_THICKNESS * width, min(THINNEST_PLATE * mm, width)),
    }
