"""The search for a layout: it offers candidates in the order of their merit, and hears the answer.

The surrogate proposes each one, and a coarse solve checks it first. Every solution, coarse or
full, corrects the surrogate for the next.
"""

import logging
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from femreflector.delivery.light import light_model
from femreflector.design.design import Design
from femreflector.design.faces import TOOL_HEADROOM
from femreflector.design.solving import solve_levels
from femreflector.errors import InputError, NoLayoutError
from femreflector.layouts.choice import planes_of_symmetry
from femreflector.layouts.envelope import written
from femreflector.layouts.goal import Goal, Measures
from femreflector.layouts.hull_gaps import GAPS
from femreflector.layouts.obstruction import obstruction
from femreflector.layouts.ranking import (
    STEEPEST,
    Ranking,
    key_of_each_step,
    layout_keys,
)
from femreflector.layouts.working_distance import working_distance
from femreflector.problem.problem import Problem
from femreflector.solver.settings import SolverSettings

log = logging.getLogger(__name__)

_ROOMY = 5  # margins; a layout with more to spare could be nearer
_ATTEMPTS = 10
_WORTH_A_SOLVE = 0.02  # a smaller step towards the start, in the ranking's units, is not tried
_ADVISED = 1.06  # a limit that is advised leaves this factor for a new search to find it again


class LayoutSearch:
    """Only the keys that are not `kept` vary. Of an open layout, only the open ones do."""

    def __init__(self, problem: Problem, goal: Goal, kept: frozenset[str] = frozenset()) -> None:
        self.problem = problem
        self.goal = goal
        self.ranking = Ranking(problem)
        keys = [key for key in problem.open_keys or layout_keys(problem) if key not in kept]
        self.free = np.isin(key_of_each_step(problem), keys)
        if problem.open_keys and self.free[1]:
            self.goal = replace(goal, planes=planes_of_symmetry(problem))
        self._offered = np.zeros(5)
        self._answer: Measures | None = None
        self._refusal: InputError | None = None

    def candidates(self) -> Iterator[Problem]:
        """Answer each with `accepts` or `refused`. When none is left, this raises InputError."""
        ranking = self.ranking
        free = self.free
        if self.problem.open_keys:
            # One coarse solution gives the stretches, on which the merits of all layouts rest.
            self._roughly(ranking.best(self.goal, free, quickly=True)[0])
        elif self._may_stay():
            yield self._offer(np.zeros(5))
        steps, met = self._best()
        goal = self.goal
        close = False
        clear = []
        for attempt in range(_ATTEMPTS):
            found = None if close else self._roughly(steps)
            if found and self._room(found) >= _ROOMY and attempt < 2 and goal.prefers != "best":
                nearer, met = ranking.nearby(goal, free, steps)
                if abs(nearer - steps).max() > _WORTH_A_SOLVE:
                    steps = nearer
                    continue
            if close or (found and goal.is_met(found)):
                yield self._offer(steps)
                # After a narrow miss, a coarse solve would only undo what the full one has taught.
                close = (found := self._answer) is not None and not goal.is_met(found)
            missed = not (found and goal.is_met(found))
            if found and missed and goal.is_clear(found):
                clear.append((steps, found))
            # A limit is refused with a value that works, and only a clear layout can give that.
            hopeless = not met and missed and bool(clear or not goal.has_limits)
            steps, met = ranking.nearby(goal, free, steps)
            if hopeless and not met:
                break
        if self._refusal:
            raise self._refusal
        if not clear:
            raise self._nothing_clear(steps)
        steps, nearest = min(clear, key=lambda each: goal.excess(each[1]).max())
        too_large, too_sharp = goal.excess(nearest)
        # The correction for the light may yet ease a rim that the coarse solve finds too sharp.
        if too_large <= 1 < too_sharp <= light_model(self.problem).rim_easing:
            yield self._offer(steps)
        raise self._past_a_limit(nearest)

    def accepts(self, design: Design) -> bool:
        """Whether the full design of the last candidate meets the goal."""
        self.ranking.surrogate.first_order.learn(design.solution)
        self._answer = Measures.of(design)
        self._refusal = None
        self.ranking.learn(self._offered, self._answer)
        if not self.goal.is_met(self._answer):
            return False
        problem = design.problem
        too_long = self._cuts_the_faces(working_distance(problem, design.made.coarse))
        unusable = too_long or bool(obstruction(design).obstructions)
        if unusable:
            self.ranking.shun(self._offered)
        return not unusable

    def refused(self, error: InputError) -> None:
        """The last candidate has no design. If no later one has either, this is the reason."""
        log.info("that layout cannot work: %s", error)
        self._refusal = error
        self.ranking.shun(self._offered)

    def _offer(self, steps: np.ndarray) -> Problem:
        self._offered = steps
        self._answer = None
        return self._announced(steps, "confirming")

    def _announced(self, steps: np.ndarray, doing: str) -> Problem:
        problem = self.ranking.problem_at(steps)
        keys = ", ".join(f"{key} = {value}" for key, value in layout_keys(problem).items())
        log.info("%s %s", doing, keys)
        return problem

    def _roughly(self, steps: np.ndarray) -> Measures | None:
        if self._cuts_the_faces(self.ranking.predicted(steps).last_leg[0]):
            return None
        try:
            design = solve_coarsely(self._announced(steps, "trying"))
        except InputError as error:
            log.info("that layout cannot work: %s", error)
            self.ranking.shun(steps)
            return None
        self.ranking.surrogate.first_order.learn(design.solution)
        predicted = self.ranking.predicted(steps)
        overhang = np.where(predicted.sketch.valid, predicted.merits.overhang, 0)
        self.ranking.learn(steps, found := Measures.of(design).widened(overhang[0]))
        return found

    def _cuts_the_faces(self, free_distance: float) -> bool:
        """Whether this working distance puts the target plane where it may not lie."""
        return free_distance < 0 and not self.problem.system.receiver.may_be_virtual

    def _room(self, found: Measures) -> float:
        """What the tightest gap has to spare, in margins."""
        spare = found.gaps - self.goal.needed(found)
        return float((spare / self.ranking.margin(self.goal, found)).min())

    def _may_stay(self) -> bool:
        """The surrogate errs on the safe side, so a layout that it nearly passes gets a look."""
        ranking = self.ranking
        start = self.ranking.start.measures
        near = (
            not ranking.has_start or ranking.shortfall(self.goal, start) < start.smaller_mirror / 2
        )
        if self.free.any() and not (near and self.goal.prefers == "nearest"):
            return False
        return (found := self._roughly(np.zeros(5))) is not None and self._room(found) > -_ROOMY

    def _best(self) -> tuple[np.ndarray, bool]:
        """With no keep-out sphere, light that passed the source by should not be moved onto it."""
        fixed = self.goal.fixed
        if (passed := np.isinf(fixed) & (self.ranking.start.measures.gaps[0] > 0)).any():
            sparing = replace(self.goal, fixed=np.where(passed, fixed[0], fixed))
            if (best := self.ranking.best(sparing, self.free))[1]:
                self.goal = sparing
                return best
        return self.ranking.best(self.goal, self.free)

    def _past_a_limit(self, nearest: Measures) -> InputError:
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
        return NoLayoutError(". ".join(filter(None, [message, self._remedy()])))

    def _nothing_clear(self, steps: np.ndarray) -> InputError:
        goal = self.goal
        predicted = self.ranking.predicted(steps)
        (gaps,) = predicted.measures.gaps
        (wanted,) = goal.needed(predicted.measures)
        worst = int((wanted - gaps).argmax())
        gap = gaps[worst]
        needed = wanted[worst]
        if refusal := self.problem.system.parameters.refusal(
            predicted.sketch, predicted.last_leg[0] < 0
        ):
            return refusal
        aperture = f"source.{self.problem.source.aperture_key}"
        remedy = f"Ask for less clearance, or change layout.polar_angle or {aperture}"
        if goal.prefers == "best":
            remedy = f"Change layout.polar_angle, {aperture} or source.housing_radius"
        if not predicted.sketch.valid[0]:
            cause = "a ray would have to pass through a mirror that it should reflect from"
        elif gap < needed:
            state = f"are {gap:.3g} apart" if gap > 0 else f"overlap by about {-gap:.3g}"
            cause = f"at best, {list(GAPS.values())[worst]} {state}, but must be {needed:.3g} apart"
        elif predicted.incidence[0] > STEEPEST:
            cause = f"light would meet a mirror at more than {STEEPEST:g} degrees"
        else:
            cause = "in the layouts with that clearance, a mirror shades itself or has no solution"
        return NoLayoutError(f"no clear layout was found: {cause}. {self._remedy() or remedy}")

    def _remedy(self) -> str | None:
        """Which of the keys that may not vary is in the way, if there are any."""
        goal = self.goal
        free = self.free
        ranking = self.ranking
        keys = key_of_each_step(self.problem)
        kept = [key for key in dict.fromkeys(keys[~free].tolist()) if key]
        helpful = [key for key in kept if ranking.best(goal, free | (keys == key))[1]]
        place = "the problem" if self.problem.open_keys else "keep"
        if not helpful and (len(kept) < 2 or not ranking.best(goal, keys != "")[1]):
            return None
        return f"Take {' or '.join(helpful) or 'more than one key'} out of {place}"


def solve_coarsely(problem: Problem) -> Design:
    settings = SolverSettings(mesh_size=0.34, degree=2)
    if problem.solver.mesh is not None:
        settings = SolverSettings(mesh=problem.solver.mesh, degree=1)
    # Even a level that has not converged has outlines close enough to steer by.
    coarse = replace(problem.ideal, solver=settings)
    return Design.of(coarse, next(solve_levels(coarse, adaptive=False)))
