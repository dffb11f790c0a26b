"""A surrogate model, which measures many layouts at once from sketches that need no solve.

Sketched faces have the real outlines, and differ from the real ones only by their freeform sag.
Each real solution shows what that difference does, and corrects the next predictions.
"""

from dataclasses import dataclass, replace

import numpy as np

from femreflector.geometry.distances import diameter_of
from femreflector.layouts.columns import BRANCH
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
        """The largest angle of incidence on either face, in degrees."""
        return np.degrees(np.arccos(self.sketch.cosine))


class Surrogate:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._lines = trial_lines(problem)
        self.first_order = FirstOrder(problem)

        # The corrections that `learn` has found, with a row for each of the two branches.
        sides = np.size(problem.layout.envelope or 1)
        self._gap_offsets = np.zeros((2, len(GAPS)))
        self._face_factors = np.ones(2)
        self._envelope_factors = np.ones((2, sides))
        self._radius_factors = np.ones(2)

    def __call__(self, numbers: np.ndarray) -> Predictions:
        """`numbers` has a row of `LayoutParameters.numbers` for each layout."""
        system = self._problem.system
        with np.errstate(all="ignore"):
            sketch = system.sketched.sketch(numbers)
            gaps, diameter = hull_gaps(system, sketch.first, sketch.second, self._lines)
            smaller_face = np.minimum(diameter_of(sketch.first), diameter_of(sketch.second))
            envelope = self._envelope(sketch, diameter)
            merits = self.first_order(sketch, numbers[:, BRANCH])
            last_leg = system.receiver.working_distance(sketch.second) - merits.overhang
            if merits.growth.any():
                sketch = system.sketched.enlarged(sketch, numbers, merits.growth)

            branch = _branch_index(numbers)
            bare = Measures(gaps, smaller_face, envelope, merits.radius)
            measures = self._corrected(bare, merits.overhang, branch)
            return Predictions(sketch, measures, merits, diameter, last_leg)

    def learn(self, numbers: np.ndarray, real: Measures) -> None:
        """Change a branch's corrections so that this one row of numbers gets its real measures."""
        predictions = self(numbers)
        if not predictions.sketch.valid[0]:
            return
        predicted = predictions.measures
        branch = _branch_index(numbers)
        self._gap_offsets[branch] += real.gaps - predicted.gaps
        self._face_factors[branch] *= real.smaller_face / predicted.smaller_face
        self._envelope_factors[branch] *= real.envelope / predicted.envelope
        self._radius_factors[branch] *= real.radius / predicted.radius

    def _envelope(self, sketch: Sketch, diameter: np.ndarray) -> np.ndarray:
        """The sides of a box if `layout.envelope` is one, and else the diameter: [layout, side]."""
        if not isinstance(self._problem.layout.envelope, tuple):
            return diameter[:, None]
        # Adding the zeros repeats the source's points for each layout.
        source = self._problem.system.source_points[:, None] + 0 * sketch.first[0]
        return np.ptp(np.r_[sketch.first, sketch.second, source], axis=0)

    def _corrected(self, bare: Measures, overhang: np.ndarray, branch: np.ndarray) -> Measures:
        """The measures of sketches, with the overhang of face 2 and the learnt corrections."""
        offset = replace(bare, gaps=bare.gaps + self._gap_offsets[branch])
        widened = offset.widened(overhang)
        return Measures(
            gaps=widened.gaps,
            smaller_face=widened.smaller_face * self._face_factors[branch],
            envelope=widened.envelope * self._envelope_factors[branch],
            radius=widened.radius * self._radius_factors[branch],
        )


def _branch_index(numbers: np.ndarray) -> np.ndarray:
    """1 for each layout whose sign σ is positive, and 0 for the others."""
    return (numbers[:, BRANCH] > 0).astype(int)
