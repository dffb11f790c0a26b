"""The one optimiser of faces: L-BFGS, with constraints by the method of multipliers.

Rays and waves each supply a cost with its gradient, in unknowns that they have preconditioned. Both
methods are in Nocedal and Wright, Numerical Optimization, 2nd edition, sections 7.2 and 17.3.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]  # gives a cost and its gradient

MEMORY = 30  # the steps from which L-BFGS estimates the curvature
PATIENCE = 4  # the search has settled once so many steps together gain too little
# A constraint's cost grows as the square of a violation up to this size, and then only linearly.
# So a requirement that cannot be met does not ruin every other figure.
KNEE = 0.15
WALL = 0.006  # the excess at which the wall of a hard limit begins
HARDNESS = 100  # that wall is so many times as stiff as the penalty before it
STIFFENING = 2  # the factor by which a penalty grows from one search to the next


def minimise(objective: Objective, start: np.ndarray, evaluations: int, gain: float) -> np.ndarray:
    """The best unknowns that about so many evaluations find.

    After half of them, the search ends as soon as PATIENCE steps together lower the cost by less
    than `gain`. The first step has unit length, so the unknowns should be scaled to suit.
    """
    from scipy.optimize import minimize  # slow to import

    best = start
    lowest_cost = math.inf
    done = 0
    history = []

    def recorded(unknowns: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal best, lowest_cost, done
        cost, gradient = objective(unknowns)
        done += 1
        if cost < lowest_cost:
            lowest_cost = cost
            best = unknowns.copy()
        return cost, gradient

    def stop_if_settled(_: np.ndarray) -> None:
        history.append(lowest_cost)
        may_stop = 2 * done > evaluations and len(history) > PATIENCE
        if may_stop and history[-1 - PATIENCE] - history[-1] < gain:
            raise StopIteration

    options = {"maxfun": evaluations - 1, "maxcor": MEMORY, "maxls": 8, "ftol": 1e-9, "gtol": 0}
    minimize(
        recorded, start, jac=True, method="L-BFGS-B", callback=stop_if_settled, options=options
    )
    return best


class Constraint:
    """The term of an augmented Lagrangian that holds an excess, or many of them, at or below 0.

    It is a penalty on excess + shift, where the shift stands for the Lagrange multiplier. An excess
    is a relative figure, so that 0.01 is a small violation and 1 a gross one.
    """

    def __init__(self, weight: Any, is_hard: bool = False) -> None:
        """A design that breaks a hard limit is of no use, so its cost has a steep wall too."""
        self._weight = weight
        self._is_hard = is_hard
        self._shift: Any = 0.0
        self._latest_violation: Any = 0.0

    def __call__(self, excess: Any) -> tuple[float, Any]:
        """The cost, and its derivative by each excess."""
        violation = np.maximum(excess + self._shift, 0)
        quadratic_part = np.minimum(violation, KNEE)
        self._latest_violation = quadratic_part
        cost = self._weight * quadratic_part * (2 * violation - quadratic_part)
        slope = 2 * self._weight * quadratic_part
        if self._is_hard:
            past_wall = np.maximum(excess - WALL, 0)
            cost = cost + HARDNESS * self._weight * past_wall**2
            slope = slope + 2 * HARDNESS * self._weight * past_wall
        return float(np.sum(cost)), slope

    def update_multiplier(self) -> None:
        """Take the multiplier from the latest call, and stiffen the penalty for the next search.

        That call should have been for the result of the last search, as a full analysis finds it.
        """
        self._weight = STIFFENING * self._weight
        self._shift = self._latest_violation / STIFFENING
