"""The best layouts according to the surrogate, found by a seeded evolution strategy."""

from typing import NamedTuple

import numpy as np

from femreflector.layouts.awkward import awkwardness
from femreflector.layouts.columns import ANCHOR, BRANCH, COLUMNS, CONTINUOUS, LENGTH
from femreflector.layouts.goal import Goal, Measures
from femreflector.layouts.search import layout_keys
from femreflector.layouts.surrogate import Predictions, Surrogate
from femreflector.layouts.working_distance import usual_working_distance
from femreflector.problem.problem import Problem

# For each column, the place of its key in `layout_keys`. The centre's two columns share one key.
_KEY_OF_COLUMN = [0, 1, 1, 2, 3]

# The largest angle of incidence, in degrees. A layout that begins steeper may stay so.
STEEPEST = 75.0
# A chosen face 1 is at least this share of the focal length from the source, or it would be tiny.
_NEAREST = 0.1
# It is also at least so many half-diagonals from the emitter, which must still look small.
_EMITTER_REACHES = 10

# Distances between layouts are on the scale where 1 is a change as large as the system.
_OTHER_BRANCH = 0.25  # the distance that a change of branch counts as
_SHUNNED = 0.15  # the radius of the region that is avoided round a layout that has failed
# Each column that changes multiplies the distance by this, so one that hardly helps is left alone.
_ANY_CHANGE = 1.05

# This is added to the cost of a layout that misses the goal, so that any that meets it is better.
_MISSED = 1e3
# Safety factors on the envelope and on the tool's radius, for the surrogate's error.
_HEADROOM = np.array([1.008, 1.03])
_WORKING_HEADROOM = 1.01  # and the same on a stated working distance
# Passing those two limits weighs so much less than a short gap that the best miss is still clear.
_LIMIT_WEIGHTS = np.array([0.02, 0.004])

# A blurred share of the flux as small as this is lost in the solver's own error.
_UNSEEN = 0.002
# With this weight, a layout that is twice as sensitive must blur 7% less to be preferred.
_SENSITIVITY_WEIGHT = 0.1
# Among layouts that are otherwise equal, this prefers the faces that a larger tool can cut.
_SHARPNESS_WEIGHT = 0.02
# The most awkwardness that symmetry is worth. One steep face costs no more, but a sliver does.
_AWKWARD = 1.0

# The settings of the evolution strategy are empirical.
_FIRST_POPULATION = 500
_PARENTS = 6
_CHILDREN = 72
_GENERATIONS = 14
_SPREAD = 0.3  # the standard deviation of a mutation in the first generation
_COOLING = 0.7  # each generation multiplies that by this
_MUTATED = 0.7  # the probability that a column changes
_NOT_RESET = 0.92  # the probability that a child's column does not go back to the start's value
_LINE_POINTS = 40  # of each line search back towards the start


def key_of_each_column(problem: Problem) -> np.ndarray:
    """The name of the key that each column sets. A lens has no branch, so its last name is ""."""
    return np.array([*layout_keys(problem), ""])[_KEY_OF_COLUMN]


class RankedLayout(NamedTuple):
    """A layout that the ranking has found, and what the surrogate predicts of it."""

    steps: np.ndarray
    meets_goal: bool
    cost: float


class Ranking:
    """Gives layouts a cost without solving them, and minimises that cost.

    A layout is a row of `steps` from the problem's own layout, the start, with the columns of
    columns.py. The length steps by its logarithm, and so does an anchor that must be positive.
    Other lengths step in units of the system's size. The branch steps by 0, or by 1 to change it.
    A mask `free` says which of the columns may vary.

    All random numbers come from one seeded generator, so the same calls give the same layouts.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.surrogate = Surrogate(problem)
        self._shunned: list[np.ndarray] = []
        self._random = np.random.default_rng(seed=0)

        parameters = problem.system.sketched
        focal_length = parameters.focal_length(self.surrogate.first_order.stretch)
        self._start_numbers = parameters.numbers(focal_length, problem.source.housing_radius or 0)
        self.start = self.surrogate(self._start_numbers[None])

        # The start of an open layout is only a guess, whose figures say nothing.
        self.has_start = self.start.sketch.valid[0] and not problem.open_keys
        if self.has_start:
            self._system_size = float(self.start.diameter[0])
            self._face_size = float(self.start.measures.smaller_face[0])
            self._steepest_incidence = max(STEEPEST, self.start.incidence[0] + 1)
        else:
            low, high = problem.target.outline.box
            self._system_size = float(self._start_numbers[LENGTH])
            self._face_size = float(abs(high - low))
            self._steepest_incidence = STEEPEST

        self._is_logarithmic = np.zeros(COLUMNS, bool)
        self._is_logarithmic[ANCHOR] = parameters.anchor_is_positive
        self._is_logarithmic[LENGTH] = True

        # An open anchor or length starts from a guess. An open centre starts from its default.
        is_open = np.isin(key_of_each_column(problem), problem.open_keys)
        self._is_guessed = is_open & _column_mask(ANCHOR, LENGTH)

        self._least_first_distance = 0.0
        if self._is_guessed[ANCHOR]:
            reach = problem.emitter.half_diagonal if problem.emitter else 0
            self._least_first_distance = max(_NEAREST * focal_length, _EMITTER_REACHES * reach)

    def problem_at(self, steps: np.ndarray) -> Problem:
        numbers = self._numbers(steps[None])[0]
        keys = self.problem.system.sketched.keys_at(numbers.tolist())
        return self.problem.with_keys(keys)

    def predicted(self, steps: np.ndarray) -> Predictions:
        """The surrogate's figures for one row of steps, or for many."""
        return self.surrogate(self._numbers(np.atleast_2d(steps)))

    def learn(self, steps: np.ndarray, real: Measures) -> None:
        """Correct the surrogate with the measures of a layout that has been solved."""
        self.surrogate.learn(self._numbers(steps[None]), real)

    def shun(self, steps: np.ndarray) -> None:
        """Keep away from a layout that failed for a reason which the surrogate does not show."""
        if self.predicted(steps).sketch.valid[0]:
            self._shunned.append(steps)

    def best(self, goal: Goal, free: np.ndarray, *, quickly: bool = False) -> RankedLayout:
        """The layout of least cost that a global search finds."""
        results: list[RankedLayout] = []
        for column in goal.planes:
            results += self._best_of_each_branch(goal, free & ~_column_mask(column), quickly)

        # Symmetry is given up only if no symmetric layout both meets the goal and can be made.
        if not any(self._will_do(goal, result) for result in results):
            results += self._best_of_each_branch(goal, free, quickly)
        return min(results, key=lambda result: result.cost)

    def nearby(self, goal: Goal, free: np.ndarray, steps: np.ndarray) -> RankedLayout:
        """The best layout near `steps`, which was the best before the surrogate was corrected.

        This local search is quicker than `best`, on which it falls back if it misses the goal.
        """
        keeps_symmetry = _column_mask(*goal.planes) & (steps == 0)
        local = self._evolved(goal, free & ~keeps_symmetry, steps[None], spread=0.05, generations=9)
        return local if local.meets_goal else self.best(goal, free)

    def margin(self, goal: Goal, measures: Measures) -> np.ndarray:
        """How far past the wanted clearance to aim, to leave room for the surrogate's error."""
        clearance = goal.needed(measures)[..., :1]
        return np.maximum(0.05 * clearance, 0.001 * self._system_size)

    def shortfall(self, goal: Goal, measures: Measures) -> np.ndarray:
        """The length by which the worst gap falls short of the wanted clearance plus the margin."""
        aim = goal.needed(measures) + self.margin(goal, measures)
        return (aim - measures.gaps).max(axis=-1)

    def _will_do(self, goal: Goal, layout: RankedLayout) -> bool:
        """Whether it meets the goal and, where merit counts, is not too awkward to make."""
        if not layout.meets_goal:
            return False
        cost = awkwardness(self.problem, self.predicted(layout.steps).sketch)[0]
        return goal.prefers != "best" or cost <= _AWKWARD

    def _numbers(self, steps: np.ndarray) -> np.ndarray:
        """Rows of `LayoutParameters.numbers` for rows of steps.

        Lengths are rounded as a person would write them, and no finer than matters. One that the
        user gave, and that has not moved, keeps its exact value.
        """
        start = self._start_numbers[CONTINUOUS]
        is_logarithmic = self._is_logarithmic[CONTINUOUS]
        moves = steps[:, CONTINUOUS].clip(-30, 30)
        lengths = np.where(is_logarithmic, start * np.exp(moves), start + self._system_size * moves)

        # The last decimal place is at most 1/300 of a face, and of a logarithmic length itself.
        relative_resolution = np.where(is_logarithmic, lengths / 300, np.inf)
        resolution = np.minimum(self._face_size / 300, relative_resolution)
        decimals = np.ceil(-np.log10(resolution)).clip(min=0)
        scale = 10**decimals
        rounded = np.round(lengths * scale) / scale + 0.0  # adding 0.0 turns −0.0 into 0.0

        is_as_given = (moves == 0) & ~self._is_guessed[CONTINUOUS]
        sign = self._start_numbers[BRANCH] * (1 - 2 * steps[:, BRANCH])
        return np.c_[np.where(is_as_given, start, rounded), sign]

    def _best_of_each_branch(
        self, goal: Goal, free: np.ndarray, quickly: bool
    ) -> list[RankedLayout]:
        branch_steps = (0, 1) if free[BRANCH] else (0,)
        generations = 4 if quickly else _GENERATIONS
        results = []
        for branch_step in branch_steps:
            population = self._scattered(free, branch_step)
            # An open layout has no start to stay near, so its best may be far from all of these.
            # A first round with larger mutations covers that distance.
            if self.problem.open_keys and not quickly:
                population = self._evolved(goal, free, population, spread=0.6).steps[None]
            results.append(self._evolved(goal, free, population, generations=generations))
        return results

    def _scattered(self, free: np.ndarray, branch_step: int) -> np.ndarray:
        """A first population: the start's lengths, and random steps from small to large."""
        shape = _FIRST_POPULATION, len(free[CONTINUOUS])
        spreads = np.geomspace(0.03, 3, _FIRST_POPULATION)[:, None]
        moves = spreads * self._random.normal(size=shape) * free[CONTINUOUS]
        moves *= self._random.random(shape) < _MUTATED
        moves[0] = 0
        return np.c_[moves, np.full(_FIRST_POPULATION, branch_step)]

    def _evolved(
        self,
        goal: Goal,
        free: np.ndarray,
        population: np.ndarray,
        *,
        spread: float = _SPREAD,
        generations: int = _GENERATIONS,
    ) -> RankedLayout:
        """The best layout after a (μ + λ) evolution strategy from a population [layout, column].

        In each generation the μ best layouts have λ children, and then compete with them.
        """
        costs = self._costs(goal, population)
        for generation in range(generations):
            fittest = np.argsort(costs, kind="stable")[:_PARENTS]
            parents = population[fittest]
            children = self._children(parents, free, spread * _COOLING**generation)
            population = np.r_[parents, children]
            costs = np.r_[costs[fittest], self._costs(goal, children)]
        return self._pulled_back(goal, population[costs.argmin()])

    def _children(self, parents: np.ndarray, free: np.ndarray, spread: float) -> np.ndarray:
        """Copies of the parents in turn, with Gaussian noise on some columns and others reset."""
        children = np.resize(parents, (_CHILDREN, COLUMNS))
        shape = children[:, CONTINUOUS].shape
        dice = self._random.random(shape)
        noise = self._random.normal(size=shape)
        mutates = free[CONTINUOUS] & (dice < _MUTATED)
        children[:, CONTINUOUS] += spread * noise * mutates
        children[:, CONTINUOUS] *= dice < _NOT_RESET
        return children

    def _pulled_back(self, goal: Goal, steps: np.ndarray) -> RankedLayout:
        """The best layout on the straight line back towards the start, as far as the goal allows.

        A coarse line search is followed by a fine one.
        """
        for share_of_the_way in (0.3, 0.01):
            line = np.repeat(steps[None], _LINE_POINTS, axis=0)
            line[:, CONTINUOUS] *= 1 - np.linspace(0, share_of_the_way, _LINE_POINTS)[:, None]
            costs = self._costs(goal, line)
            steps = line[costs.argmin()]
        cost = float(costs.min())
        return RankedLayout(steps, meets_goal=cost < _MISSED, cost=cost)

    def _costs(self, goal: Goal, steps: np.ndarray) -> np.ndarray:
        """The objective plus a penalty, for each row of steps.

        It is below _MISSED where the goal is met. Above that, it grows with the violation of the
        goal. It is infinite where there are no faces.
        """
        predicted = self.predicted(steps)
        with np.errstate(all="ignore"):
            violation = self._violation(goal, predicted)
            if goal.prefers == "best":
                objective = np.where(violation > 0, 0, self._drawbacks(predicted))
            elif goal.prefers == "compact":
                objective = self._bulk(predicted) + 0.02 * _distance_from_start(steps)
            else:
                objective = _distance_from_start(steps)

        for failed in self._shunned:
            violation += (_SHUNNED - np.linalg.norm(steps - failed, axis=1)).clip(min=0)
        cost = np.where(violation > 0, _MISSED * (1 + violation), 0) + objective
        return np.where(predicted.sketch.valid & np.isfinite(cost + violation), cost, np.inf)

    def _violation(self, goal: Goal, predicted: Predictions) -> np.ndarray:
        """A weighted sum of the amounts by which each layout breaks the constraints, or 0.

        1 stands for a gap that falls short by the system's size, or for 10° too much incidence.
        """
        sketch = predicted.sketch
        measures = predicted.measures
        violation = self.shortfall(goal, measures).clip(min=0) / self._system_size
        violation += (predicted.incidence - self._steepest_incidence).clip(min=0) / 10
        violation += np.log((_HEADROOM * goal.excess(measures)).clip(min=1)) @ _LIMIT_WEIGHTS
        working_distance = self.problem.layout.working_distance
        if self.problem.open_keys or working_distance is not None:
            needed = _WORKING_HEADROOM * (working_distance or 0)
            violation += (needed - predicted.last_leg).clip(min=0) / self._system_size
        if self.problem.open_keys:
            too_near_the_source = (self._least_first_distance - sketch.first_distance).clip(min=0)
            violation += too_near_the_source / self._system_size
            violation += (-sketch.feasibility_margin).clip(min=0)
        return violation

    def _drawbacks(self, predicted: Predictions) -> np.ndarray:
        """The objective for the "best" layout: the logarithm of its blur, plus lesser terms."""
        sketch = predicted.sketch
        measures = predicted.measures
        merits = predicted.merits
        cost = np.log(merits.blurred + _UNSEEN) + sketch.penalty
        cost += awkwardness(self.problem, sketch)
        cost += (1 - predicted.last_leg / usual_working_distance(self.problem)).clip(0, 1)
        cost += _SENSITIVITY_WEIGHT * np.log(merits.sensitivity)
        cost += _SHARPNESS_WEIGHT * np.log1p(measures.smaller_face / measures.radius)
        return cost

    def _bulk(self, predicted: Predictions) -> np.ndarray:
        """The objective for the most "compact" layout: its diameter over the start's size."""
        # Left alone, face 1 would shrink onto the source, whose size would then matter. So it pays
        # for coming nearer than a quarter of its distance at the start.
        shrinkage = self.start.sketch.first_distance / predicted.sketch.first_distance
        return predicted.diameter / self._system_size + np.log(np.fmax(shrinkage / 4, 1))


def _distance_from_start(steps: np.ndarray) -> np.ndarray:
    """The objective for the "nearest" layout."""
    weights = np.ones(COLUMNS)
    weights[BRANCH] = _OTHER_BRANCH
    changed_columns = np.count_nonzero(steps, axis=1)
    return np.linalg.norm(steps * weights, axis=1) * _ANY_CHANGE**changed_columns


def _column_mask(*columns: int) -> np.ndarray:
    return np.isin(np.arange(COLUMNS), columns)
