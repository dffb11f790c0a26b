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
# A search pays from these shares of the limits on, as a sketch is only near the truth.
_SLIVER_SHARE = 0.5
_STEEP_SHARE = 0.97
_MARGIN_SHARE = 2
_DEGREES = 8  # of slope, over which its cost levels off: a wide cone is steep in any layout


def awkwardness(problem: Problem, sketch: Sketch) -> np.ndarray:
    """A cost for each layout, which is 0 if both faces keep well within those limits."""
    system = problem.system
    between = unit(sketch.second[0] - sketch.first[0])
    legs = system.chart.directions(sketch.first[0]), between, problem.layout.frame[:, 2]
    finest = _MARGIN_SHARE * FINEST_MARGIN / MILLIMETRES[problem.units]
    cost = np.zeros(len(between))
    for k, points in enumerate((sketch.first, sketch.second)):
        normal = system.interfaces[k].normal(legs[k], legs[k + 1])
        steps = points[1:] - points[0]
        sag = dot(steps, normal)
        across = np.nan_to_num(steps - sag[..., None] * normal, posinf=0, neginf=0)
        # A sphere is twice as steep at its rim as the chord that leads there.
        slope = 2 * np.degrees(np.arctan2(abs(sag), np.linalg.norm(across, axis=-1))).max(axis=0)
        across = across.swapaxes(0, 1)
        axes = np.linalg.eigh(across.mT @ across)[1]
        width, length = np.ptp(axes[..., 1:].mT @ across.mT, axis=-1).T
        cost += np.tanh((slope - _STEEP_SHARE * STEEP).clip(min=0) / _DEGREES)
        cost += np.log(np.fmax(length / width / (_SLIVER_SHARE * SLIVER), 1))
        cost += np.log(np.fmax(finest / (MARGIN * width), 1))
    return cost
