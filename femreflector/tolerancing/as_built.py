"""What nine of ten built systems deliver, and which errors cost most."""

import logging
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from femreflector.delivery.judgement import ADDED, DOUBTFUL, UNFIT, Worst, meets, spilled_on_purpose
from femreflector.delivery.light import Delivered
from femreflector.design.design import Design
from femreflector.problem.emitters import Emitter
from femreflector.problem.making import GRADES, Making
from femreflector.raytrace.detector import detect
from femreflector.tolerancing.misalignment import Rig, adjustable, rig_for
from femreflector.tolerancing.response import Response

log = logging.getLogger(__name__)

MOST = 0.9  # nine of ten
SYSTEMS, PROBES = 200, 8192  # leave some 4% of noise in a figure of `MOST`
LOOKS = 4  # a grade is tried in so many batches, as the first often settles it
_SCALES = 6  # a budget is sought among errors from 2⁻⁶ to 2⁶ times the grade's


@dataclass(frozen=True, eq=False)
class Workshop:
    """Builds systems at random. `effort` below 1 takes fewer rays and systems, for a quick look."""

    design: Design
    light: Delivered  # of the aligned system
    making: Making
    effort: float = 1.0

    @cached_property
    def rig(self) -> Rig:
        problem = self.design.problem
        emitter = problem.emitter or Emitter()
        rays = round(self.effort * PROBES)
        rig = rig_for(self.design, emitter, rays, np.ones(3), adjustable(problem, self.making))
        # Half of the beam's own divergence, in quadrature, adds an eighth to it.
        own = detect(rig.tracer, 2048, emitter=emitter, poses=(None,) * 3).divergence
        rig.budget[:] = ADDED, *[min(max(problem.source.steadiness, own / 2), 0.5)] * 2
        return rig

    @cached_property
    def response(self) -> Response:
        log.info("building systems with a shop's errors")
        return Response(self.design, self.rig, self.light)

    def ranges(self, making: Making) -> np.ndarray:
        """Of each of the rig's motions."""
        kinds = making.ranges(self.design.problem.units)
        return np.array([kinds[motion.kind] for motion in self.rig.motions])

    @property
    def is_plain(self) -> bool:
        """Whether the errors are all those of the grade."""
        return bool(
            (self.ranges(self.making) == self.ranges(Making(grade=self.making.grade))).all()
        )

    @cached_property
    def figures(self) -> np.ndarray:
        """Of each system, as `Response.figures` gives them."""
        return self.response.figures(self._draws * self.ranges(self.making))

    @property
    def worst(self) -> Worst:
        """What nine of ten keep to, in each figure."""
        low, high = np.quantile(self.figures, [1 - MOST, MOST], axis=0).tolist()
        return Worst(high[0], low[1], low[2])

    @cached_property
    def costs(self) -> list[dict[str, Any]]:
        """Each error alone at the end of its range, after the adjustment; the dearest first."""
        ranges = self.ranges(self.making)
        moved = self.response.figures(np.diag(ranges))[:, 3]
        return [
            self.rig.motions[k]._asdict() | {"size": ranges[k], "misplaced": moved[k]}
            for k in np.argsort(-moved, kind="stable")
        ]

    @cached_property
    def sufficient(self) -> str | None:
        """The coarsest grade at which nine of ten systems are good enough."""
        grades = list(GRADES)
        plain = self.is_plain
        if plain and self._good(self.figures).mean() >= MOST:
            coarser = grades[: grades.index(self.making.grade)]
            return next(filter(self._would_do, coarser), self.making.grade)
        finer = grades[grades.index(self.making.grade) + 1 :] if plain else grades
        return next(filter(self._would_do, finer), None)

    @property
    def is_good_when_aligned(self) -> bool:
        return bool(self._good(np.array([[*Worst.of(self.light), 0]]))[0])

    def allowance(self) -> float | None:
        """The share of the flux that errors can move, while nine of ten systems stay good enough.

        None if even the aligned system is not.
        """
        ranges = self.ranges(self.making)
        low = -_SCALES * 1.0
        high = _SCALES * 1.0
        found = None
        ranges = ranges if ranges.any() else self.ranges(Making())
        while high - low > 0.05:
            figures = self.response.figures(self._draws * ranges * 2 ** (scale := (low + high) / 2))
            if self._good(figures).mean() >= MOST:
                low = scale
                found = float(np.quantile(figures[:, 3], MOST))
            else:
                high = scale
        return found

    def to_dict(self) -> dict[str, Any]:
        problem = self.design.problem
        passed = self._meets(self.figures) if problem.requirements else self._good(self.figures)
        return {
            "grade": self.making.grade,
            **self.making.ranges(problem.units),
            "compensate": list(self.rig.compensate),
            "stated": problem.making is not None,
            **self.worst._asdict(),
            "passed": float(passed.mean()),
            "samples": len(passed),
            "sufficient_grade": self.sufficient,
            "errors": self.costs,
        }

    @cached_property
    def _draws(self) -> np.ndarray:
        """A Latin hypercube between −1 and 1: each error covers its range evenly."""
        count = round(SYSTEMS * self.effort**0.5)
        even = np.tile((2 * np.arange(count) + 1) / count - 1, (len(self.rig.motions), 1))
        return np.random.default_rng(0).permuted(even, axis=1).T

    def _would_do(self, grade: str) -> bool:
        errors = self._draws * self.ranges(Making(grade=grade))
        failed = 0
        for batch in np.array_split(errors, LOOKS):
            failed += int(np.sum(~self._good(self.response.figures(batch))))
            if not 0 < failed <= round((1 - MOST) * len(errors)):
                return not failed
        return True

    def _meets(self, figures: np.ndarray) -> np.ndarray:
        met = meets(self.design.problem.requirements, Worst(*figures.T[:3]))
        return np.all([np.ones(len(figures), bool), *met.values()], axis=0)

    def _good(self, figures: np.ndarray) -> np.ndarray:
        return self._meets(figures) & (figures[:, 0] <= self._most_misplaced)

    @cached_property
    def _most_misplaced(self) -> float:
        """As required; or the default limit, unless the aligned system is near or past that."""
        spilled = spilled_on_purpose(self.design)
        default = min(max(DOUBTFUL + spilled, self.light.misplaced + ADDED), UNFIT + spilled)
        return self.design.problem.requirements.misplaced or default
