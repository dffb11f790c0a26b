"""The best layouts, as the surrogate sees them. A seeded evolution strategy finds them."""

from typing import Any

import numpy as np

from femreflector.layouts.awkward import awkwardness
from femreflector.layouts.goal import Goal, Measures
from femreflector.layouts.surrogate import Predictions, Surrogate
from femreflector.layouts.working_distance import usual_working_distance
from femreflector.problem.problem import Problem

KEY_OF_STEP = [0, 1, 1, 2, 3]  # the centre is two of the five numbers
STEEPEST = 75.0  # degrees of incidence; a layout that begins steeper may stay so
# Distances between layouts, on the scale where 1 is a change as large as the system.
_OTHER_BRANCH = 0.25
_ANY_CHANGE = 1.05  # a factor for each, so that a number which hardly helps is left alone
_SHUNNED = 0.15
_MISSED = 1e3  # added to the cost of a layout that misses the goal, so that any other beats it
_HEADROOM = np.array([1.008, 1.03])  # on the envelope and the radius, for the surrogate's error
# Passing those limits counts for so much less than a gap, that the best miss is still clear.
_LIMIT_WEIGHTS = np.array([0.02, 0.004])
_UNSEEN = 0.002  # a blurred share of the flux that is lost in the solver's own error
_SENSITIVITY_WEIGHT = 0.1  # a layout twice as sensitive must blur 7% less to be preferred
_SHARPNESS_WEIGHT = 0.02  # among equals, the faces that a larger tool can cut
_AWKWARD = 1.0  # one steep face costs no more than this; a sliver does
_NEAREST = 0.1  # of the focal length: a chosen face 1 is not so near that it is a speck
_EMITTER_REACHES = 10  # nor so near that the emitter is no longer small


def layout_keys(problem: Problem) -> dict[str, Any]:
    """The keys that the search may vary, with their values as in a problem file."""
    return {key.split(".")[1]: value for key, value in problem.system.parameters.keys.items()}


def key_of_each_step(problem: Problem) -> np.ndarray:
    """A lens has no branch, so its last is empty."""
    return np.array([*layout_keys(problem), ""])[KEY_OF_STEP]


class Ranking:
    """A layout is a row of steps from the start: anchor, centre, centre, path length, branch.

    The first face's distance and the path length step by their logarithms, other lengths in
    units of the system's size, and the branch by 0 or 1.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.surrogate = Surrogate(problem)
        focal_length = problem.system.parameters.focal_length(self.surrogate.first_order.stretch)
        low, high = problem.target.outline.box
        self._start = problem.system.parameters.numbers(
            focal_length, problem.source.housing_radius or 0
        )
        self.start = start = self.surrogate(self._start[None])
        # The start of an open layout is only a guess, whose figures say nothing.
        self.has_start = known = start.sketch.valid[0] and not problem.open_keys
        self._size = float(start.diameter[0] if known else self._start[3])
        self._detail = float(start.measures.smaller_mirror[0] if known else abs(high - low))
        self._steepest = max(STEEPEST, start.incidence[0] + 1 if known else 0)
        self._logs = np.array([problem.system.parameters.anchor_is_positive, 0, 0, 1], bool)
        reach = problem.emitter.half_diagonal if problem.emitter else 0
        nearest = max(_NEAREST * focal_length, _EMITTER_REACHES * reach)
        guessed = np.isin(key_of_each_step(problem)[:4], problem.open_keys) & [True, 0, 0, True]
        self._nearest = nearest * guessed[0]
        self._given = guessed == 0
        self._shunned: list[np.ndarray] = []
        self._random = np.random.default_rng(0)

    def problem_at(self, steps: np.ndarray) -> Problem:
        keys = self.problem.system.parameters.keys_at(self._numbers(steps[None])[0].tolist())
        return self.problem.with_keys(keys)

    def predicted(self, steps: np.ndarray) -> Predictions:
        return self.surrogate(self._numbers(np.atleast_2d(steps)))

    def learn(self, steps: np.ndarray, real: Measures) -> None:
        self.surrogate.learn(self._numbers(steps[None]), real)

    def shun(self, steps: np.ndarray) -> None:
        """Keep away from a layout that failed for a reason which no surrogate shows."""
        if self.predicted(steps).sketch.valid[0]:
            self._shunned.append(steps)

    def best(self, goal: Goal, free: np.ndarray, quickly: bool = False) -> tuple[np.ndarray, bool]:
        """The best layout that varies only what is `free`, and whether it meets the goal."""
        found: list[tuple[np.ndarray, bool, float]] = []
        for some in [*(free & (np.arange(5) != k) for k in goal.planes), free]:
            if some is free and any(met and self._will_do(goal, steps) for steps, met, _ in found):
                break  # symmetry is given up only if nothing else fits, or can be made
            for branch in range(1 + free[4]):
                layouts = self._scattered(some, branch)
                # With no start to stay near, a second round has further to go than the first.
                if self.problem.open_keys and not quickly:
                    layouts = self._evolved(goal, some, layouts, spread=0.6)[0][None]
                found.append(self._evolved(goal, some, layouts, generations=4 if quickly else 14))
        return min(found, key=lambda result: result[2])[:2]

    def _will_do(self, goal: Goal, steps: np.ndarray) -> bool:
        cost = awkwardness(self.problem, self.predicted(steps).sketch)[0]
        return goal.prefers != "best" or cost <= _AWKWARD

    def nearby(self, goal: Goal, free: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, bool]:
        """The same, found more quickly round a layout that was the best before a correction."""
        symmetric = np.isin(np.arange(5), goal.planes) & (steps == 0)
        found = self._evolved(goal, free & ~symmetric, steps[None], spread=0.05, generations=9)
        return found[:2] if found[1] else self.best(goal, free)

    def margin(self, goal: Goal, found: Measures) -> np.ndarray:
        """How far past the wanted clearance to aim, to leave room for the surrogate's error."""
        return np.maximum(0.05 * goal.needed(found)[..., :1], 0.001 * self._size)

    def shortfall(self, goal: Goal, found: Measures) -> np.ndarray:
        """By how much the worst gap misses that aim."""
        return (goal.needed(found) + self.margin(goal, found) - found.gaps).max(axis=-1)

    def _numbers(self, steps: np.ndarray) -> np.ndarray:
        """Rounded as a person would write them, and no finer than matters."""
        start, steps, flipped = self._start[:4], steps[:, :4].clip(-30, 30), steps[:, 4]
        lengths = np.where(self._logs, start * np.exp(steps), start + self._size * steps)
        finest = np.minimum(self._detail / 300, np.where(self._logs, lengths / 300, np.inf))
        scale = 10 ** np.ceil(-np.log10(finest)).clip(min=0)
        given = (steps == 0) & self._given
        lengths = np.where(given, start, np.round(lengths * scale) / scale + 0.0)
        return np.c_[lengths, self._start[4] * (1 - 2 * flipped)]

    def _scattered(self, free: np.ndarray, branch: int) -> np.ndarray:
        count = 500
        reach = np.geomspace(0.03, 3, count)[:, None]
        steps = reach * self._random.normal(size=(count, 4)) * free[:4]
        steps *= self._random.random((count, 4)) < 0.7
        steps[0] = 0
        return np.c_[steps, np.full(count, branch)]

    def _evolved(
        self,
        goal: Goal,
        free: np.ndarray,
        layouts: np.ndarray,
        spread: float = 0.3,
        generations: int = 14,
    ) -> tuple[np.ndarray, bool, float]:
        costs = self._costs(goal, layouts)
        for generation in range(generations):
            best = np.argsort(costs, kind="stable")[:6]
            layouts = layouts[best]
            costs = costs[best]
            children = np.resize(layouts, (72, 5))
            dice = self._random.random((72, 4))
            noise = self._random.normal(size=(72, 4))
            children[:, :4] += spread * 0.7**generation * noise * (free[:4] & (dice < 0.7))
            children[:, :4] *= dice < 0.92  # back to where it started
            layouts = np.r_[layouts, children]
            costs = np.r_[costs, self._costs(goal, children)]
        # The last stretch is straight back towards the start, as far as the goal allows.
        for furthest in (0.3, 0.01):
            back = np.repeat(layouts[None, costs.argmin()], 40, axis=0)
            back[:, :4] *= 1 - np.linspace(0, furthest, 40)[:, None]
            layouts = back
            costs = self._costs(goal, back)
        return layouts[costs.argmin()], bool(costs.min() < _MISSED), float(costs.min())

    def _costs(self, goal: Goal, steps: np.ndarray) -> np.ndarray:
        """Below _MISSED where the goal is met; above it, the more the further it is missed."""
        predicted = self.predicted(steps)
        sketch = predicted.sketch
        found = predicted.measures
        merits = predicted.merits
        with np.errstate(all="ignore"):
            cost = np.linalg.norm(steps * [1, 1, 1, 1, _OTHER_BRANCH], axis=1)
            cost *= _ANY_CHANGE ** np.count_nonzero(steps, axis=1)
            if goal.prefers == "compact":
                # Left alone, face 1 would shrink onto the source, whose size would then matter.
                shrunk = np.fmax(self.start.sketch.first_distance / sketch.first_distance / 4, 1)
                cost = predicted.diameter / self._size + np.log(shrunk) + 0.02 * cost
            missed = self.shortfall(goal, found).clip(min=0) / self._size
            missed += (predicted.incidence - self._steepest).clip(min=0) / 10
            missed += np.log((_HEADROOM * goal.excess(found)).clip(min=1)) @ _LIMIT_WEIGHTS
            if self.problem.open_keys:
                lengths = -predicted.last_leg, self._nearest - sketch.first_distance
                missed += np.clip(lengths, 0, None).sum(axis=0) / self._size
                missed += (-sketch.feasibility_margin).clip(min=0)
            if goal.prefers == "best":
                cost = np.log(merits.blurred + _UNSEEN) + sketch.penalty
                cost += awkwardness(self.problem, sketch)
                cost += (1 - predicted.last_leg / usual_working_distance(self.problem)).clip(0, 1)
                cost += _SENSITIVITY_WEIGHT * np.log(merits.sensitivity)
                cost += _SHARPNESS_WEIGHT * np.log1p(found.smaller_mirror / found.radius)
                cost = np.where(missed > 0, 0, cost)
        for place in self._shunned:
            missed += (_SHUNNED - np.linalg.norm(steps - place, axis=1)).clip(min=0)
        cost = np.where(missed > 0, _MISSED * (1 + missed), 0) + cost
        return np.where(sketch.valid & np.isfinite(cost + missed), cost, np.inf)
