"""Least squares for a tensor spline v, with a symmetric matrix S(v) kept positive definite.

S depends on the first and second derivatives of v. The constraint says that a face does not fold,
or that it is not too sharp for a tool. Matrices are stored as in semidefinite.py.

The method takes the Newton steps of a primal-dual interior-point method, with Mehrotra's
corrector. That method shortens each step until the slack and the dual stay positive definite at
every point, so the worst of some 100,000 points holds back all the others. Here a step may cross
the bound, and each point then projects its own slack and dual back inside. So most steps are whole.
Where the constraint is still missed near the end, the barrier is raised.

Every point starts with the same weight in the barrier, however small its cell. Weighted by area,
the points among close knots would lie so near their bound that each step would overshoot it.
"""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from femreflector.geometry import semidefinite as cones
from femreflector.geometry.spline_fit import Forms

log = logging.getLogger(__name__)

# The least eigenvalue that S may have. S is about 1 where the constraint is not active.
FLOOR = 3e-4
# The duality gap at which to stop, in units of `nu`. A larger one holds the spline further from
# its data.
GAP = 0.015
MAX_STEPS = 60
# In one step, the gap and the least eigenvalue of each slack and dual fall to no less than this
# share. A faster fall leaves more points outside the bound than it saves steps.
SHRINK = 0.3
FEASIBLE_SHRINK = 0.05  # the same, after a step that left no point outside the bound
# The factor on the barrier at a point, for each whole step after which it misses the bound.
RAISE = 4.0
# A step may multiply the worst violation by this factor, and add so much to it.
MOST_GROWTH = 2.0
SLIGHT_VIOLATION = 0.01

# The orders of the first and of the second derivatives, along each axis.
FIRST = ((1, 0), (0, 1))
SECOND = ((2, 0), (1, 1), (0, 2))


class _Direction(NamedTuple):
    """A search direction: the change in each unknown of the interior-point method."""

    v: np.ndarray
    slack: np.ndarray
    dual: np.ndarray


class BoundedFit(ABC):
    """The interior-point method. A subclass supplies the misfit and S, on a grid of points."""

    controls: Forms  # takes v to its derivatives at the points of the grid
    areas: np.ndarray  # the area that each point stands for
    bounded: np.ndarray  # true at the points where the constraint applies
    stencil: np.ndarray  # half the Hessian of the misfit
    nu: float  # a misfit per unit area that is too small to matter
    orders: tuple[tuple[int, int], ...] = FIRST + SECOND  # the derivatives of v that change S

    @abstractmethod
    def matrices(self, v: np.ndarray) -> np.ndarray:
        """S for the coefficients v, indexed [entry, i, j] over the grid."""

    @abstractmethod
    def rates(self, v: np.ndarray) -> np.ndarray:
        """The derivative of S with respect to each derivative of v that `orders` names.

        It is indexed [derivative, entry, i, j].
        """

    @abstractmethod
    def load(self, v: np.ndarray, rates: np.ndarray) -> np.ndarray:
        """Minus half the gradient of the misfit with respect to v."""

    def within_bound(self, v: np.ndarray, floor: float = FLOOR) -> np.ndarray | None:
        """The coefficients of the best fit with S ≥ floor × I, or None if none is found.

        `v` holds those of the unconstrained fit. An iterate is accepted if every eigenvalue of S
        exceeds floor / 2. The iteration stops at an accepted one with gap ≤ GAP × nu, and
        otherwise returns the last that it accepted.
        """
        excess = self._excess(v, floor)
        least = cones.least_eigenvalue(excess)
        if least.min() > 0:
            return v

        slack, dual = self._starting_point(excess, violations=np.maximum(-least, 0))
        gap = float(np.mean(slack[0] * dual[0]))
        barrier_weights = np.ones(len(least))

        accepted = None
        shrink = SHRINK
        for _ in range(MAX_STEPS):
            gap = max(shrink * gap, GAP * self.nu)
            aim = gap * barrier_weights
            try:
                step = self._mehrotra_direction(v, slack, dual, excess - slack, aim)
            except np.linalg.LinAlgError:
                break  # a bound that cannot be met raises the barrier until the matrix is singular
            length = _step_length(excess, change=slack + step.slack - excess)
            v = v + length * step.v
            slack = _projected_slack(slack, length * step.slack, shrink)
            dual = cones.raised_to(dual + step.dual, shrink * cones.least_eigenvalue(dual))

            excess = self._excess(v, floor)
            is_met = cones.least_eigenvalue(excess) > -floor / 2
            log.debug("gap %.2g ν: %d points miss the bound", gap / self.nu, np.sum(~is_met))
            is_feasible = is_met.all()
            shrink = FEASIBLE_SHRINK if is_feasible else SHRINK
            if is_feasible:
                accepted = v
                if gap <= GAP * self.nu:
                    break
            elif gap < self.nu:
                barrier_weights[~is_met] *= RAISE**length
                dual[:, ~is_met] *= RAISE**length
        return accepted

    @cached_property
    def _mean_area(self) -> float:
        """The weight of each point in the barrier, until it is raised."""
        return float(self.areas[self.bounded].mean())

    def _starting_point(
        self, excess: np.ndarray, violations: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The first slack and dual, for a constraint that is missed by so much at each point.

        The factors are empirical. Each slack makes up for its own violation alone, since it would
        take many steps to come down from the worst one.
        """
        slack = excess + cones.IDENTITY * (1.5 * violations + 0.1)
        dual_size = 0.005 * (violations.max() + 0.1) * self._mean_area + 3 * self.nu
        dual = cones.IDENTITY * np.full(excess.shape[1], dual_size)
        return slack, dual

    def _mehrotra_direction(
        self,
        v: np.ndarray,
        slack: np.ndarray,
        dual: np.ndarray,
        residual: np.ndarray,
        aim: np.ndarray,
    ) -> _Direction:
        """Mehrotra's corrected direction. `residual` is S − floor × I − slack."""
        direction = self._newton_system(v, slack, dual, residual)

        # The predictor aims at a gap of zero. As far as each point can follow it, it gives the
        # second-order term of slack × dual.
        predictor = direction(np.zeros_like(aim), np.zeros_like(slack))
        slack_change = cones.step_shares(slack, predictor.slack) * predictor.slack
        dual_change = cones.step_shares(dual, predictor.dual) * predictor.dual
        second_order = cones.symmetric_product(dual_change, slack_change, cones.inverse(slack))
        return direction(aim, second_order)

    def _newton_system(
        self, v: np.ndarray, slack: np.ndarray, dual: np.ndarray, residual: np.ndarray
    ) -> Callable[[np.ndarray, np.ndarray], _Direction]:
        """Factor Newton's equations for slack × dual = aim × I, with slack and dual eliminated.

        The result gives the direction for any aim and second-order term, from this one factor.
        """
        inverse_slack = cones.inverse(slack)
        rates = self.rates(v)
        load = self.load(v, rates)

        # A change dS lowers the dual by the symmetric part of dual × dS × slack⁻¹.
        dual_on_grid = self._on_grid(dual * self._mean_area)
        inverse_on_grid = self._on_grid(inverse_slack)
        reactions = np.empty_like(rates)
        for k, rate in enumerate(rates):
            reactions[k] = cones.symmetric_product(dual_on_grid, rate, inverse_on_grid)
        solve = self.controls.factor(self.stencil + self.stiffness(rates, reactions))
        residual_reaction = cones.symmetric_product(dual, residual, inverse_slack)

        def direction(aim: np.ndarray, second_order: np.ndarray) -> _Direction:
            wanted_dual = aim * inverse_slack - second_order
            # With the identity subtracted, the barrier pulls S towards I, and not towards infinity.
            force = self._on_grid(wanted_dual - residual_reaction - aim * cones.IDENTITY)
            v_step = solve(load + self.push(rates, force * self._mean_area))

            changes = [self.controls.apply(v_step, orders) for orders in self.orders]
            slack_step = self._where_bounded(np.einsum("akij,aij->kij", rates, changes)) + residual
            dual_step = (
                wanted_dual - dual - cones.symmetric_product(dual, slack_step, inverse_slack)
            )
            return _Direction(v_step, slack_step, dual_step)

        return direction

    def _excess(self, v: np.ndarray, floor: float) -> np.ndarray:
        """S − floor × I at the bounded points."""
        return self._where_bounded(self.matrices(v)) - floor * cones.IDENTITY

    def _where_bounded(self, matrices: np.ndarray) -> np.ndarray:
        """The matrices at the bounded points, from those on the whole grid."""
        flat = matrices.reshape(3, -1)
        return flat if self.bounded.all() else flat.compress(self.bounded.ravel(), axis=1)

    def _on_grid(self, matrices: np.ndarray) -> np.ndarray:
        """Extend matrices at the bounded points to the whole grid, with zeros."""
        if self.bounded.all():
            return matrices.reshape(3, *self.bounded.shape)
        extended = np.zeros((3, *self.bounded.shape))
        extended[:, self.bounded] = matrices
        return extended

    def push(self, rates: np.ndarray, force: np.ndarray) -> np.ndarray:
        """The load on v that a force on S makes, by the chain rule: (∂S/∂v)ᵀ force."""
        entries = np.einsum("akij,kij->aij", rates, force)
        return self.controls.vector(zip(self.orders, entries, strict=True))

    def stiffness(self, rates: np.ndarray, forces: np.ndarray) -> np.ndarray:
        """The stencil of (∂S/∂v)ᵀ W (∂S/∂v), where `forces` is a symmetric map W of each rate."""
        orders = self.orders
        terms = []
        for a, b in combinations_with_replacement(range(len(orders)), 2):
            weight = np.einsum("kij,kij->ij", rates[a], forces[b])
            terms.append((orders[a], orders[b], weight))
            if a != b:
                terms.append((orders[b], orders[a], weight))
        return self.controls.matrix(terms)


def _step_length(excess: np.ndarray, change: np.ndarray) -> float:
    """A whole step, or the share of it that keeps the worst violation from growing too fast.

    Without this limit, a few points among close knots can overshoot further in each step.
    """
    worst = max(-cones.least_eigenvalue(excess).min(), 0)
    allowed = MOST_GROWTH * worst + SLIGHT_VIOLATION
    return float(cones.step_shares(excess + allowed * cones.IDENTITY, change).min())


def _projected_slack(slack: np.ndarray, change: np.ndarray, shrink: float) -> np.ndarray:
    """The slack after a step, brought back inside the positive definite matrices.

    A negative eigenvalue is reflected. Clipped to nearly zero, it would make the point so stiff
    that the next step would overshoot at its neighbours.
    """
    moved = slack + change
    least = np.maximum(shrink * cones.least_eigenvalue(slack), -cones.least_eigenvalue(moved))
    return cones.raised_to(moved, least)
