"""The search for a layout, which offers candidates in the order of their merit.

This is optimisation with a surrogate model. The surrogate proposes each candidate, a coarse solve
checks it, and the caller then makes its full design. Every solution, coarse or full, corrects the
surrogate for the next proposal.
"""

import logging
from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from femreflector.delivery.light import light_model
from femreflector.design.design import Design
from femreflector.design.faces import TOOL_HEADROOM
from femreflector.errors import InputError, NoLayoutError
from femreflector.layouts.choice import planes_of_symmetry, why_chosen
from femreflector.layouts.columns import CENTRE_1, COLUMNS
from femreflector.layouts.envelope import written
from femreflector.layouts.goal import Goal, Measures
from femreflector.layouts.hull_gaps import GAPS
from femreflector.layouts.obstruction import obstruction
from femreflector.layouts.ranking import (
    STEEPEST,
    RankedLayout,
    Ranking,
    key_of_each_column,
)
from femreflector.layouts.search import Search, layout_keys, solve_coarsely
from femreflector.layouts.surrogate import Predictions
from femreflector.layouts.working_distance import least_working_distance, working_distance
from femreflector.problem.problem import Problem

log = logging.getLogger(__name__)

_ATTEMPTS = 10  # the most proposals of the surrogate that are checked
# A layout whose tightest gap has so many of `Ranking.margin` to spare could be nearer to the start.
_ROOMY = 5
_TIGHTENING_ATTEMPTS = 2  # only so many of the first attempts look for that nearer layout
_WORTH_A_SOLVE = 0.02  # a smaller step towards the start, in the ranking's units, is not tried
# A limit that is advised is looser by this factor, so that a new search finds the layout again.
_ADVISED = 1.06


class _ClearMiss(NamedTuple):
    """A solved layout that is clear, but passes the limit on the envelope or the tool's radius."""

    steps: np.ndarray
    measures: Measures


class LayoutSearch(Search):
    """The search for two free faces.

    Layouts are rows of steps, as `Ranking` defines them. `free` masks the columns that vary.
    """

    def __init__(self, problem: Problem, goal: Goal, kept: frozenset[str] = frozenset()) -> None:
        super().__init__(problem, goal, kept)
        self.ranking = Ranking(problem)

        self.free = np.isin(key_of_each_column(problem), self.free_keys)
        if problem.open_keys and self.free[CENTRE_1]:
            self.goal = replace(goal, planes=planes_of_symmetry(problem))

        # The last candidate, and the measures of its full design once `accepts` has seen that.
        self._offered_steps = np.zeros(COLUMNS)
        self._offered_measures: Measures | None = None
        # Why the last candidate to be answered has no design, if it has none.
        self._refusal: InputError | None = None

    def candidates(self) -> Iterator[Problem]:
        if self.problem.open_keys:
            # One coarse solution gives the stretches, on which the merits of all layouts rest.
            first_guess = self.ranking.best(self.goal, self.free, quickly=True)
            self._measure_coarsely(first_guess.steps)
        elif self._may_stay():
            yield self._offer(np.zeros(COLUMNS))

        last_steps, clear_misses = yield from self._offer_proposals()

        # The caller has accepted none of them.
        if self._refusal:
            raise self._refusal
        if not clear_misses:
            raise self._no_clear_layout_error(last_steps)

        nearest = min(clear_misses, key=lambda miss: self.goal.excess(miss.measures).max())
        too_large, too_sharp = self.goal.excess(nearest.measures)
        # The correction for the light may yet ease a rim that the coarse solve finds too sharp.
        if too_large <= 1 < too_sharp <= light_model(self.problem).rim_easing:
            yield self._offer(nearest.steps)
        raise self._past_a_limit_error(nearest.measures)

    def accepts(self, design: Design) -> bool:
        self.ranking.surrogate.first_order.learn(design.solution)
        measures = Measures.of(design)
        self._offered_measures = measures
        self._refusal = None
        self.ranking.learn(self._offered_steps, measures)
        if not self.goal.is_met(measures):
            return False

        too_long = self._misplaces_the_target(working_distance(design.problem, design.made.coarse))
        if too_long or obstruction(design).obstructions:
            self.ranking.shun(self._offered_steps)
            return False
        return True

    def refused(self, error: InputError) -> None:
        log.info("that layout cannot work: %s", error)
        self._refusal = error
        self.ranking.shun(self._offered_steps)

    def seems_feasible(self) -> bool:
        """The sketches alone are searched, with no solve."""
        return self.ranking.best(self.goal, self.free, quickly=True).meets_goal

    def why(self, design: Design) -> str:
        return why_chosen(self.problem, design)

    def _offer_proposals(self) -> Generator[Problem, None, tuple[np.ndarray, list[_ClearMiss]]]:
        """Propose, check, correct the surrogate, and repeat. Offer each layout that passes.

        If the caller accepts none, this returns the last proposal and the layouts that were clear.
        """
        steps, predicted_to_meet, _ = self._first_proposal()
        goal = self.goal  # only now, since the first proposal may have changed it
        clear_misses: list[_ClearMiss] = []
        # After the narrow miss of a full design, a coarse solve would only undo what that design
        # has taught the surrogate. So the next proposal is then offered at once.
        full_design_missed = False

        for attempt in range(_ATTEMPTS):
            measures = None if full_design_missed else self._measure_coarsely(steps)

            if attempt < _TIGHTENING_ATTEMPTS and self._is_too_roomy(measures):
                nearer, predicted_to_meet, _ = self.ranking.nearby(goal, self.free, steps)
                if abs(nearer - steps).max() > _WORTH_A_SOLVE:
                    steps = nearer
                    continue

            if full_design_missed or self._meets_goal(measures):
                yield self._offer(steps)
                measures = self._offered_measures  # None if the caller has refused it
                full_design_missed = measures is not None and not goal.is_met(measures)

            missed = not self._meets_goal(measures)
            if missed and measures is not None and goal.is_clear(measures):
                clear_misses.append(_ClearMiss(steps, measures))

            # The error for a limit names a value that works, and only a clear layout can give one.
            can_explain_failure = bool(clear_misses) or not goal.has_limits
            missed_as_predicted = missed and not predicted_to_meet
            steps, predicted_to_meet, _ = self.ranking.nearby(goal, self.free, steps)
            if missed_as_predicted and not predicted_to_meet and can_explain_failure:
                break
        return steps, clear_misses

    def _first_proposal(self) -> RankedLayout:
        """The best layout. If it can, this adds to the goal that the source stays out of the light.

        With no keep-out sphere the source's gaps do not count. But light that passes the source
        by at the start should not be moved onto it, so such gaps get the faces' own clearance.
        """
        fixed = self.goal.fixed
        is_ignored = np.isinf(fixed)
        is_open_at_start = self.ranking.start.measures.gaps[0] > 0
        to_keep_open = is_ignored & is_open_at_start
        if to_keep_open.any():
            stricter = replace(self.goal, fixed=np.where(to_keep_open, fixed[0], fixed))
            proposal = self.ranking.best(stricter, self.free)
            if proposal.meets_goal:
                self.goal = stricter
                return proposal
        return self.ranking.best(self.goal, self.free)

    def _may_stay(self) -> bool:
        """Whether the problem's own layout is worth a full design."""
        # The surrogate errs on the safe side, so a layout that it nearly passes gets a look.
        start = self.ranking.start.measures
        may_be_clear = (
            not self.ranking.has_start
            or self.ranking.shortfall(self.goal, start) < start.smaller_face / 2
        )
        may_be_preferred = may_be_clear and self.goal.prefers == "nearest"
        if self.free.any() and not may_be_preferred:
            return False
        measures = self._measure_coarsely(np.zeros(COLUMNS))
        return measures is not None and self._spare_margins(measures) > -_ROOMY

    def _offer(self, steps: np.ndarray) -> Problem:
        self._offered_steps = steps
        self._offered_measures = None
        return self._logged_problem(steps, "confirming")

    def _logged_problem(self, steps: np.ndarray, action: str) -> Problem:
        problem = self.ranking.problem_at(steps)
        keys = ", ".join(f"{key} = {value}" for key, value in layout_keys(problem).items())
        log.info("%s %s", action, keys)
        return problem

    def _measure_coarsely(self, steps: np.ndarray) -> Measures | None:
        """The measures from a coarse solve, which the surrogate learns. None if it cannot work."""
        if self._misplaces_the_target(self.ranking.predicted(steps).last_leg[0]):
            return None
        try:
            design = solve_coarsely(self._logged_problem(steps, "trying"))
        except InputError as error:
            log.info("that layout cannot work: %s", error)
            self.ranking.shun(steps)
            return None
        self.ranking.surrogate.first_order.learn(design.solution)

        # A coarse design has no correction for the light, so its overhang has to be predicted.
        predicted = self.ranking.predicted(steps)
        overhang = np.where(predicted.sketch.valid, predicted.merits.overhang, 0)
        measures = Measures.of(design).widened(overhang[0])
        self.ranking.learn(steps, measures)
        return measures

    def _misplaces_the_target(self, free_distance: float) -> bool:
        """Whether this working distance puts the target plane where it may not lie."""
        return free_distance < least_working_distance(self.problem)

    def _meets_goal(self, measures: Measures | None) -> bool:
        return measures is not None and self.goal.is_met(measures)

    def _is_too_roomy(self, measures: Measures | None) -> bool:
        """Whether a nearer or a more compact layout is wanted, and is likely to be clear too."""
        if measures is None or self.goal.prefers == "best":
            return False
        return self._spare_margins(measures) >= _ROOMY

    def _spare_margins(self, measures: Measures) -> float:
        """What the tightest gap has to spare, as a multiple of `Ranking.margin`."""
        spare = measures.gaps - self.goal.needed(measures)
        return float((spare / self.ranking.margin(self.goal, measures)).min())

    def _past_a_limit_error(self, nearest: Measures) -> InputError:
        goal = self.goal
        causes = []
        too_large, too_sharp = goal.excess(nearest)
        if too_large > 1:
            needed = np.maximum(goal.envelope, _ADVISED * nearest.envelope)
            causes.append(
                f"layout.envelope is {written(goal.envelope)}, and the nearest that would work is "
                f"{written(needed)}"
            )
        if too_sharp > 1:
            causes.append(
                f"{self.problem.optic.table}.smallest_radius is {goal.radius / TOOL_HEADROOM:g}, "
                f"and the nearest that would work is "
                f"{written(nearest.radius / TOOL_HEADROOM / _ADVISED)}"
            )

        message = f"no clear layout was found within the limits: {'; '.join(causes)}"
        remedy = self._advice_to_free_a_key()
        if remedy:
            message += f". {remedy}"
        return NoLayoutError(message)

    def _no_clear_layout_error(self, steps: np.ndarray) -> InputError:
        predicted = self.ranking.predicted(steps)
        too_long = predicted.last_leg[0] < 0
        stated = self.problem.layout.working_distance
        if stated and predicted.last_leg[0] < stated:
            return self._too_near_error(stated)
        refusal = self.problem.system.sketched.refusal(predicted.sketch, too_long)
        if refusal:
            return refusal

        cause = self._why_not_clear(predicted)
        aperture = f"source.{self.problem.source.aperture_key}"
        if self.goal.prefers == "best":
            general_advice = f"Change layout.polar_angle, {aperture} or source.housing_radius"
        else:
            general_advice = f"Ask for less clearance, or change layout.polar_angle or {aperture}"
        remedy = self._advice_to_free_a_key() or general_advice
        return NoLayoutError(f"no clear layout was found: {cause}. {remedy}")

    def _too_near_error(self, stated: float) -> InputError:
        """Say how far the target must move, for the best layout with no working distance."""
        problem = self.problem
        unlimited = problem.with_keys({"layout.working_distance": None})
        kept = frozenset(layout_keys(problem)) - set(self.free_keys)
        candidate = next(LayoutSearch(unlimited, self.goal, kept).candidates())
        ranking = Ranking(candidate)
        free_distance = float(ranking.start.last_leg[0])
        needed = _ADVISED * (problem.layout.target_distance + max(stated - free_distance, 0))
        return InputError(
            f"no layout was found that keeps layout.working_distance = {stated:g}; the best one "
            f"without it has {free_distance:.3g}. Ask for less, or move the target to "
            f"layout.target_distance = {written(needed)}"
        )

    def _why_not_clear(self, predicted: Predictions) -> str:
        """What is wrong with the one layout of these predictions, in words."""
        if not predicted.sketch.valid[0]:
            return "a ray would have to pass through a mirror that it should reflect from"

        gaps = predicted.measures.gaps[0]
        needed_gaps = self.goal.needed(predicted.measures)[0]
        worst = int((needed_gaps - gaps).argmax())
        gap = gaps[worst]
        needed = needed_gaps[worst]
        if gap < needed:
            state = f"are {gap:.3g} apart" if gap > 0 else f"overlap by about {-gap:.3g}"
            return f"at best, {list(GAPS.values())[worst]} {state}, but must be {needed:.3g} apart"

        if predicted.incidence[0] > STEEPEST:
            return f"light would meet a mirror at more than {STEEPEST:g} degrees"
        return "in the layouts with that clearance, a mirror shades itself or has no solution"

    def _advice_to_free_a_key(self) -> str | None:
        """A sentence that names the keys which may not vary and are in the way, if any are."""
        keys = key_of_each_column(self.problem)
        place = "the problem" if self.problem.open_keys else "keep"

        def helps(free: np.ndarray) -> bool:
            return self.ranking.best(self.goal, free).meets_goal

        fixed_keys = [key for key in dict.fromkeys(keys[~self.free].tolist()) if key]
        helpful = [key for key in fixed_keys if helps(self.free | (keys == key))]
        if helpful:
            return f"Take {' or '.join(helpful)} out of {place}"

        every_key = keys != ""
        if len(fixed_keys) >= 2 and helps(every_key):
            return f"Take more than one key out of {place}"
        return None
