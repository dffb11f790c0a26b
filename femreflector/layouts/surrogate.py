"""The system's sketch of its faces, which measures many layouts at once and needs no solve.

Sketched faces have the real outlines, and differ from the real ones only by their freeform sag.
Each real solution shows what that difference does, and corrects the next predictions.
"""

from dataclasses import dataclass

import numpy as np

from femreflector.geometry.distances import diameter_of
from femreflector.layouts.first_order import FirstOrder, Merits
from femreflector.layouts.goal import Measures
from femreflector.layouts.hull_gaps import GAPS, hull_gaps, trial_lines
from femreflector.problem.problem import Problem
from femreflector.systems.parameters import Sketch


@dataclass(frozen=True, eq=False)
class Predictions:
    """Figures for each layout. They mean nothing where its sketch is not `valid`."""

    sketch: Sketch
    measures: Measures
    merits: Merits
    diameter: np.ndarray  # of the source and both faces together
    last_leg: np.ndarray  # the shortest way from face 2 to the target plane

    @property
    def incidence(self) -> np.ndarray:
        """The steepest on either face, in degrees."""
        return np.degrees(np.arccos(self.sketch.cosine))


class Surrogate:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._lines = trial_lines(problem)
        self.first_order = FirstOrder(problem)
        # For each branch: what is added to the gaps, and the factors of the other measures.
        sides = np.size(problem.layout.envelope or 1)
        self._errors = [np.zeros((2, len(GAPS))), np.ones(2), np.ones((2, sides)), np.ones(2)]

    def __call__(self, numbers: np.ndarray) -> Predictions:
        """`numbers` has a row of `LayoutParameters.numbers` for each layout."""
        system = self._problem.system
        layout = self._problem.layout
        with np.errstate(all="ignore"):
            sketch = system.parameters.sketch(numbers)
            first = sketch.first
            second = sketch.second
            starts = system.source_points
            gaps, diameter = hull_gaps(system, first, second, self._lines)
            smaller = np.minimum(diameter_of(first), diameter_of(second))
            envelope = diameter[:, None]
            if isinstance(layout.envelope, tuple):
                envelope = np.ptp(np.r_[first, second, starts[:, None] + 0 * first[0]], axis=0)
            merits = self.first_order(sketch, numbers[:, 4])
            if merits.growth.any():
                sketch = system.parameters.enlarged(sketch, numbers, merits.growth)
            added, *factors = (error[_branch(numbers)] for error in self._errors)
            plain = Measures(gaps + added, smaller, envelope, merits.radius).widened(
                merits.overhang
            )
            sizes = plain.smaller_mirror, plain.envelope, plain.radius
            measures = Measures(plain.gaps, *(a * b for a, b in zip(sizes, factors, strict=True)))
            last_leg = system.receiver.working_distance(second)
            return Predictions(sketch, measures, merits, diameter, last_leg - merits.overhang)

    def learn(self, numbers: np.ndarray, real: Measures) -> None:
        """Take in the measures of the real design with one row of numbers."""
        if (predicted := self(numbers)).sketch.valid[0]:
            found = predicted.measures
            gaps, *factors = self._errors
            k = _branch(numbers)
            gaps[k] += real.gaps - found.gaps
            for factor, name in zip(factors, ("smaller_mirror", "envelope", "radius"), strict=True):
                factor[k] *= getattr(real, name) / getattr(found, name)


def _branch(numbers: np.ndarray) -> np.ndarray:
    return (numbers[:, 4] > 0).astype(int)
