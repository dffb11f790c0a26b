"""The search for the lengths of a system with one freeform face.

The pattern sets the shape of that face, almost whatever its size. So the search starts from the
usual size, and scales the lengths until each limit is kept. A coarse solve measures each try.
"""

import logging
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from femreflector.design.design import Design
from femreflector.errors import InputError, NoFacesError, NoLayoutError, ThinLensError
from femreflector.geometry.coordinates import to_complex
from femreflector.layouts.envelope import written
from femreflector.layouts.goal import Goal, Measures
from femreflector.layouts.hull_gaps import FACE_GAPS
from femreflector.layouts.search import Search, solve_coarsely
from femreflector.layouts.working_distance import least_working_distance, working_distance
from femreflector.problem.emitters import is_extended
from femreflector.problem.problem import Problem
from femreflector.problem.usual_size import rounded_length, throw, usual_lengths
from femreflector.raytrace.figures import edge_density

log = logging.getLogger(__name__)

ATTEMPTS = 12
OVERSHOOT = 1.04  # each change goes this much further than the limit seems to need
THICKENING = 2  # the thickness to add on the axis, for each unit that the edge lacks
LARGEST_STEP = 4  # the largest factor by which one try changes a length
FOR_A_TOOL = 0.25  # of the way to the pattern: the farthest that a face goes, to suit a tool

THICKNESS = "lens.thickness"


class _Fault(NamedTuple):
    """A limit that a layout breaks, and the lengths with which it should be kept."""

    error: InputError
    lengths: dict[str, float]


class SizeSearch(Search):
    def __init__(self, problem: Problem, goal: Goal, kept: frozenset[str] = frozenset()) -> None:
        super().__init__(problem, goal, kept)
        if goal.prefers == "compact":
            raise InputError(
                "one freeform face has no smallest layout, as it can be scaled down; "
                "state layout.envelope instead"
            )
        self._usual = usual_lengths(problem, edge_density(problem.target))
        self._lengths = self._usual
        self._fault: _Fault | None = None
        self._coarse: Design | None = None

    def candidates(self) -> Iterator[Problem]:
        for _ in range(ATTEMPTS):
            log.info("trying %s", self._lengths)
            try:
                candidate = self.problem.with_keys(self._lengths)
                self._coarse = solve_coarsely(candidate)
            except InputError as error:
                self.refused(error)
            else:
                if self.accepts(self._coarse):
                    yield candidate

            assert self._fault is not None
            mended = {key: self._mended(key, self._fault) for key in self._lengths}
            if mended == self._lengths:
                break
            self._lengths = mended

        assert self._fault is not None
        raise self._fault.error

    def accepts(self, design: Design) -> bool:
        measures = Measures.of(design)
        self._fault = (
            self._thin_glass(measures)
            or self._crowded_source(measures)
            or self._too_large(measures)
            or self._too_long(design)
            or self._too_sharp(measures)
        )
        return self._fault is None

    def refused(self, error: InputError) -> None:
        lengths = self._lengths
        if isinstance(error, ThinLensError):
            lengths = self._thicker(error.lacking)
        self._fault = _Fault(error, lengths)

    def seems_feasible(self) -> bool:
        return self.feasible_candidate() is not None

    def feasible_candidate(self) -> Problem | None:
        """The first candidate, if a coarse solve finds its faces, and not only just."""
        try:
            candidate = next(self.candidates())
            assert self._coarse is not None
            solution = self._coarse.solution
            x = to_complex(solution.survey[0].x)
            equation = solution.system.equation
            z = equation.z_of(to_complex(solution.survey[0].y))
            equation.check_map("source", x, z, solution.potential(x), hopeless=True)
        except InputError:
            return None
        return candidate

    def why(self, design: Design) -> str:
        problem = self.problem
        if self._lengths != self._usual:
            return "it is the size nearest to the usual one that has room and keeps the limits"
        if self._faces_scale and is_extended(problem.emitter):
            return "at this size the emitter blurs the pattern little, or as little as is practical"
        return "it is the usual size, and the pattern hardly depends on it"

    @property
    def _faces_scale(self) -> bool:
        """Whether the faces grow with the lengths, since all rays start at one point."""
        return len(self.problem.system.source_points) == 1

    def _mended(self, key: str, fault: _Fault) -> float:
        """The next value of one length. One that may not vary stays as it is."""
        old = self._lengths[key]
        if key.split(".")[1] not in self.free_keys:
            return old
        return rounded_length(np.clip(fault.lengths[key], old / LARGEST_STEP, old * LARGEST_STEP))

    def _scaled(self, factor: float) -> dict[str, float]:
        return {key: factor * length for key, length in self._lengths.items()}

    def _thicker(self, lacking: float) -> dict[str, float]:
        """More glass on the axis. If that is stated, a smaller entry leaves more at the edge."""
        if "thickness" in self.free_keys:
            return self._lengths | {THICKNESS: self._lengths[THICKNESS] + THICKENING * lacking}
        if self._faces_scale:
            return self._scaled(0.7)
        return self._lengths

    def _thin_glass(self, measures: Measures) -> _Fault | None:
        lacking = (self.goal.needed(measures) - measures.gaps)[:FACE_GAPS].max()
        if lacking <= 0:
            return None
        thicker = self._thicker(OVERSHOOT * lacking)
        can_change = any(key.split(".")[1] in self.free_keys for key in self._changed(thicker))
        if not can_change and self.problem.open_keys:
            return None  # the stated length leaves less than is usual, but the lens exists
        text = "no lens was found that is thick enough at its edge; leave lens.thickness out"
        return _Fault(NoLayoutError(text), thicker)

    def _changed(self, lengths: dict[str, float]) -> list[str]:
        return [key for key, length in lengths.items() if length != self._lengths[key]]

    def _crowded_source(self, measures: Measures) -> _Fault | None:
        """Only a housing or a wanted clearance counts, as all else grows with the face."""
        needed = self.goal.fixed[-1]
        beam_radius = np.linalg.norm(self.problem.system.source_points, axis=1).max()
        gap = measures.gaps[FACE_GAPS:].min()
        if needed <= beam_radius or gap >= needed:
            return None
        text = (
            f"no layout was found whose light stays {needed:g} {self.problem.units} from the source"
        )
        if gap <= 0:  # the source lies in the outgoing light, at any size
            return _Fault(NoFacesError(text), self._lengths)
        return _Fault(NoLayoutError(text), self._scaled(OVERSHOOT**2 * needed / gap))

    def _too_large(self, measures: Measures) -> _Fault | None:
        excess, _ = self.goal.excess(measures)
        if excess <= 1:
            return None
        text = (
            f"no layout was found within layout.envelope = {written(self.goal.envelope)}; the "
            f"last that was tried takes {written(measures.envelope)} {self.problem.units}. Allow "
            f"more, or narrow source.{self.problem.source.aperture_key}"
        )
        return _Fault(NoLayoutError(text), self._scaled(1 / (OVERSHOOT * excess)))

    def _too_long(self, design: Design) -> _Fault | None:
        problem = self.problem
        free_distance = working_distance(problem, design.made.coarse)
        least = least_working_distance(problem)
        if free_distance >= least:
            return None
        text = (
            f"no layout was found that leaves a working distance of {least:g} {problem.units}; "
            "make layout.target_distance larger"
        )
        # The face ends this far along a3, which is negative for a mirror that sends light back.
        reach = problem.layout.target_distance - free_distance
        allowed = problem.layout.target_distance - least
        if reach * allowed <= 0:
            return _Fault(NoLayoutError(text), self._lengths)
        spare = 1 / OVERSHOOT if reach > 0 else OVERSHOOT
        return _Fault(NoLayoutError(text), self._scaled(spare * allowed / reach))

    def _too_sharp(self, measures: Measures) -> _Fault | None:
        """A face that cannot be made large enough for the tool is rounded instead."""
        too_large, too_sharp = self.goal.excess(measures)
        factor = OVERSHOOT * too_sharp
        can_grow = (
            self._faces_scale
            and len(self.free_keys) == len(self._lengths)
            and factor * too_large < 1
            and factor * sum(self._lengths.values()) < FOR_A_TOOL * throw(self.problem)
        )
        if too_sharp <= 1 or not can_grow:
            return None
        key = f"{self.problem.optic.table}.smallest_radius"
        return _Fault(NoLayoutError(f"no layout was found that suits {key}"), self._scaled(factor))
