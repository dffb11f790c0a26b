"""Faces that a shop would rather not make: slivers, steep ones, and those with no margin."""

import numpy as np

from femreflector.delivery.stop import MARGIN
from femreflector.geometry.coordinates import dot, unit
from femreflector.problem.problem import Problem
from femreflector.problem.sources import MILLIMETRES
from femreflector.systems.parameters import Sketch

SLIVER = 20  # length over width: such a part bends when it is clamped
STEEP = 60  # degrees of slope, where the flank of a tool or a probe fouls the face
FINEST_MARGIN = 0.05  # millimetres: a tool rounds off about this much of an edge

# A sketch is only near the truth, so the cost begins at these multiples of the three limits.
_SLIVER_SHARE = 0.5
_STEEP_SHARE = 0.97
_MARGIN_SHARE = 2
# The cost of a slope levels off over so many degrees, since a wide cone is steep in any layout.
_LEVELLING_DEGREES = 8


def awkwardness(problem: Problem, sketch: Sketch) -> np.ndarray:
    """A cost for each layout, which is 0 if both faces keep well within the three limits."""
    system = problem.system
    # The directions of the middle ray.
    legs = (
        system.chart.directions(sketch.first[0]),
        unit(sketch.second[0] - sketch.first[0]),
        problem.layout.frame[:, 2],
    )
    finest_margin = _MARGIN_SHARE * FINEST_MARGIN / MILLIMETRES[problem.units]

    cost = np.zeros(len(sketch.valid))
    for face, points in enumerate((sketch.first, sketch.second)):
        normal = system.interfaces[face].normal(legs[face], legs[face + 1])
        chords = points[1:] - points[0]
        sag = dot(chords, normal)
        in_plane = np.nan_to_num(chords - sag[..., None] * normal, posinf=0, neginf=0)

        # A sphere is twice as steep at its rim as the chord that leads there from its middle.
        chord_slopes = np.arctan2(abs(sag), np.linalg.norm(in_plane, axis=-1))
        slope = 2 * np.degrees(chord_slopes).max(axis=0)
        width, length = _width_and_length(in_plane)

        cost += np.tanh((slope - _STEEP_SHARE * STEEP).clip(min=0) / _LEVELLING_DEGREES)
        cost += np.log(np.fmax(length / width / (_SLIVER_SHARE * SLIVER), 1))
        cost += np.log(np.fmax(finest_margin / (MARGIN * width), 1))
    return cost


def _width_and_length(in_plane: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The extents of coplanar vectors [point, layout, 3] along their two principal axes."""
    vectors = in_plane.swapaxes(0, 1)
    # The eigenvalues ascend, so the first axis is the plane's normal.
    axes = np.linalg.eigh(vectors.mT @ vectors).eigenvectors[..., 1:]
    width, length = np.ptp(axes.mT @ vectors.mT, axis=-1).T
    return width, length
