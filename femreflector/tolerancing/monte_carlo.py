"""What nine of ten built systems deliver, and which errors cost most."""

import logging
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from femreflector.delivery.delivered import Delivered
from femreflector.delivery.judgement import (
    ADDED_BY_ERRORS,
    Worst,
    meets,
    spilled_on_purpose,
)
from femreflector.delivery.light import light_model
from femreflector.design.design import Design
from femreflector.problem.emitters import Emitter
from femreflector.problem.making import GRADES, Making
from femreflector.problem.requirements import DOUBTFUL, LOWER_LIMITS, UNFIT
from femreflector.raytrace.detector import detect
from femreflector.raytrace.sequential import SequentialTracer
from femreflector.tolerancing.linear_model import BuiltFigures, LinearModel
from femreflector.tolerancing.perturbation import draw_errors
from femreflector.tolerancing.perturbed_system import PerturbedSystem

log = logging.getLogger(__name__)

GOOD_YIELD = 0.9  # nine of ten
# With these numbers of systems and of rays, that quantile has some 4% of noise.
SYSTEMS = 200
PROBES = 8192  # the rays that are traced for each derivative
BATCHES = 4  # a grade is tried in this many batches of systems, as the first often settles it
_OCTAVES = 6.0  # a budget is sought among errors from 2⁻⁶ to 2⁶ times the grade's


@dataclass(frozen=True, eq=False)
class MonteCarlo:
    """Systems with a shop's random errors, evaluated by the linear model.

    An `effort` below 1 takes fewer rays and systems, for a quick look.
    """

    design: Design
    light: Delivered  # of the aligned system
    making: Making
    effort: float = 1.0

    @cached_property
    def system(self) -> PerturbedSystem:
        problem = self.design.problem
        emitter = problem.emitter or Emitter()
        angle = self._angle_budget(emitter)
        return PerturbedSystem.of(
            self.design,
            emitter,
            rays=round(self.effort * PROBES),
            budget=np.array([ADDED_BY_ERRORS, angle, angle]),
            compensate=self.making.adjusted(problem.compensators),
        )

    @cached_property
    def linear_model(self) -> LinearModel:
        log.info("building systems with a shop's errors")
        return LinearModel(self.design, self.system, self.light)

    def ranges(self, making: Making) -> np.ndarray:
        """The range of each of the system's motions: its error is drawn evenly from ± this."""
        by_kind = making.ranges(self.design.problem.units)
        return np.array([by_kind[motion.kind] for motion in self.system.motions])

    @property
    def has_grade_errors(self) -> bool:
        """Whether no stated error overrides the grade's."""
        of_grade = self.ranges(Making(grade=self.making.grade))
        return bool((self.ranges(self.making) == of_grade).all())

    @cached_property
    def figures(self) -> BuiltFigures:
        return self.linear_model.figures(self._draws * self.ranges(self.making))

    @property
    def worst(self) -> Worst:
        """The value of each figure that nine of ten systems reach or better."""
        quantiles = {}
        for name in Worst._fields:
            share = 1 - GOOD_YIELD if name in LOWER_LIMITS else GOOD_YIELD
            quantiles[name] = float(np.quantile(getattr(self.figures, name), share))
        return Worst(**quantiles)

    @cached_property
    def costs(self) -> list[dict[str, Any]]:
        """The flux that each error moves alone, after the adjustment, with the costliest first.

        Each error is taken at the end of its range.
        """
        ranges = self.ranges(self.making)
        moved = self.linear_model.figures(np.diag(ranges)).moved
        return [
            self.system.motions[k]._asdict() | {"size": ranges[k], "misplaced": moved[k]}
            for k in np.argsort(-moved, kind="stable")
        ]

    @cached_property
    def sufficient_grade(self) -> str | None:
        """The coarsest grade at which nine of ten systems are good enough."""
        grades = list(GRADES)
        if not self.has_grade_errors:
            return next(filter(self._would_do, grades), None)
        stated = grades.index(self.making.grade)
        if self._are_good(self.figures).mean() >= GOOD_YIELD:
            coarser = grades[:stated]
            return next(filter(self._would_do, coarser), self.making.grade)
        finer = grades[stated + 1 :]
        return next(filter(self._would_do, finer), None)

    @property
    def is_good_when_aligned(self) -> bool:
        figures = {
            name: np.array([value]) for name, value in Worst.of(self.light)._asdict().items()
        }
        aligned = BuiltFigures(**figures, moved=np.zeros(1))
        return bool(self._are_good(aligned)[0])

    def allowance(self) -> float | None:
        """The share of the flux that errors can move, while nine of ten systems stay good enough.

        It is found by bisection on a common factor of all errors. It is None if even the aligned
        system is not good enough.
        """
        ranges = self.ranges(self.making)
        if not ranges.any():
            ranges = self.ranges(Making())
        low = -_OCTAVES
        high = _OCTAVES
        allowed = None
        while high - low > 0.05:
            octaves = (low + high) / 2
            figures = self.linear_model.figures(self._draws * ranges * 2**octaves)
            if self._are_good(figures).mean() >= GOOD_YIELD:
                low = octaves
                allowed = float(np.quantile(figures.moved, GOOD_YIELD))
            else:
                high = octaves
        return allowed

    def to_dict(self) -> dict[str, Any]:
        problem = self.design.problem
        if problem.requirements:
            passed = self._meet_requirements(self.figures)
        else:
            passed = self._are_good(self.figures)
        return {
            "grade": self.making.grade,
            **self.making.ranges(problem.units),
            "compensate": list(self.system.compensate),
            "stated": problem.making is not None,
            **self.worst._asdict(),
            "wavefront": self._wavefront(),
            "passed": float(passed.mean()),
            "samples": len(passed),
            "sufficient_grade": self.sufficient_grade,
            "errors": self.costs,
        }

    def _wavefront(self) -> float | None:
        """The RMS wavefront error in waves that nine of ten systems keep, if the light has one."""
        designed = self.linear_model.light.wavefront
        if designed is None:
            return None
        paths = self.linear_model.path_errors(self._draws * self.ranges(self.making))
        added = np.quantile(paths, GOOD_YIELD) / self.design.problem.wavelength_in_units
        return float(np.hypot(designed, added))

    def _angle_budget(self, emitter: Emitter) -> float:
        """What errors may add to the pointing, and to the divergence, in radians."""
        design = self.design
        meshes = light_model(design.problem).meshes_for_rays(design)
        tracer = SequentialTracer.of(design.problem, meshes, design.solution.analyses)
        divergence = detect(tracer, 2048, emitter=emitter).divergence
        # Half of the beam's own divergence, in quadrature, adds an eighth to it.
        return min(max(design.problem.source.steadiness, divergence / 2), 0.5)

    @cached_property
    def _draws(self) -> np.ndarray:
        """Errors [system, motion] between −1 and 1, which every grade scales by its ranges."""
        systems = round(SYSTEMS * self.effort**0.5)
        return draw_errors(systems, len(self.system.motions), seed=0)

    def _would_do(self, grade: str) -> bool:
        """Whether nine of ten systems of this grade are good enough.

        The test stops early: with yes if the first batch has no failure, and with no as soon as
        there are too many.
        """
        errors = self._draws * self.ranges(Making(grade=grade))
        most_failures = round((1 - GOOD_YIELD) * len(errors))
        failures = 0
        for batch in np.array_split(errors, BATCHES):
            failures += int(np.sum(~self._are_good(self.linear_model.figures(batch))))
            if failures == 0:
                return True
            if failures > most_failures:
                return False
        return True

    def _meet_requirements(self, figures: BuiltFigures) -> np.ndarray:
        met = meets(self.design.problem.requirements, figures)
        every_system = np.ones(len(figures.misplaced), bool)  # in case nothing is required
        return np.all([every_system, *met.values()], axis=0)

    def _are_good(self, figures: BuiltFigures) -> np.ndarray:
        return self._meet_requirements(figures) & (figures.misplaced <= self._most_misplaced)

    @cached_property
    def _most_misplaced(self) -> float:
        """The largest misplaced share of a good system: the required one, or else a default.

        The default is the limit for a doubtful design. If the aligned system is near or past that,
        errors may still add a little, up to the limit for an unfit design.
        """
        spilled = spilled_on_purpose(self.design)
        default = max(DOUBTFUL + spilled, self.light.misplaced + ADDED_BY_ERRORS)
        default = min(default, UNFIT + spilled)
        return self.design.problem.requirements.misplaced or default
