"""Least squares for a tensor spline v, with a symmetric matrix S(v) kept positive definite.

S depends on the first and second derivatives of v. It says that a face does not fold, or that it
is not too sharp for a tool. The method is a primal-dual interior-point one, with Mehrotra's
predictor and corrector. Matrices are written as in semidefinite.py.
"""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from femreflector.geometry import semidefinite as cones
from femreflector.geometry.spline_fit import Forms

log = logging.getLogger(__name__)

FLOOR = 3e-4  # the least eigenvalue of S, which is about 1 where it is free
# Of `nu`: the duality gap at the end. A larger one holds the spline further off its data.
GAP = 0.02
MAX_STEPS = 60
FIRST = ((1, 0), (0, 1))
SECOND = ((2, 0), (1, 1), (0, 2))


class BoundedFit(ABC):
    controls: Forms  # the derivatives of v at the places where S is taken
    areas: np.ndarray  # that each of those places stands for
    bounded: np.ndarray  # which of them the bound holds at
    stencil: np.ndarray  # half the Hessian of the misfit
    nu: float  # a misfit, for each area, that is too small to matter

    @abstractmethod
    def matrices(self, v: np.ndarray) -> np.ndarray:
        """S, for the coefficients v."""

    @abstractmethod
    def rates(self, v: np.ndarray) -> np.ndarray:
        """The derivative of S with respect to each of the FIRST and SECOND derivatives of v."""

    @abstractmethod
    def load(self, v: np.ndarray, rates: np.ndarray) -> np.ndarray:
        """Minus half the derivative of the misfit."""

    def within_bound(self, v: np.ndarray, floor: float = FLOOR) -> np.ndarray | None:
        """From the fit with no bound. None if no such spline is found."""
        found = None
        if cones.least(excess := self._excess(v, floor)).min() > 0:
            return v
        # The method is quickest from a slack and a dual that exceed those of the solution.
        areas = self.areas[self.bounded]
        worst = -cones.least(excess).min()
        slack = excess + cones.IDENTITY * (1.5 * worst + 0.1)
        dual = cones.IDENTITY * np.full(
            len(areas), 0.05 * (worst + 0.1) * areas.mean() + 30 * self.nu
        )
        gap = np.average((slack * dual).sum(axis=0), weights=areas)
        for _ in range(MAX_STEPS):
            direction = self._newton(v, slack, dual, excess - slack)
            _, ds, dy = direction(0, np.zeros_like(slack))
            a, b = (min(cones.longest_step(*pair), 1) for pair in ((slack, ds), (dual, dy)))
            hoped = np.average(((slack + a * ds) * (dual + b * dy)).sum(axis=0), weights=areas)
            aim = max(gap * min(hoped / gap, 1) ** 2, GAP / 5 * self.nu)
            # The corrector is trusted a little less after a short predictor step.
            dv, ds, dy = direction(
                aim, (a * b) ** 0.25 * cones.sandwich(dy, ds, cones.inverse(slack))
            )
            a, b = (min(0.9 * cones.longest_step(*pair), 1) for pair in ((slack, ds), (dual, dy)))
            v = v + a * dv
            slack = slack + a * ds
            dual = dual + b * dy
            gap = np.average((slack * dual).sum(axis=0), weights=areas)
            excess = self._excess(v, floor)
            log.debug("steps %.2f, %.2f: gap %.2g ν", a, b, gap / self.nu)
            if cones.least(excess).min() > -floor / 2:
                found = v
                if gap < GAP * self.nu:
                    break
        return found

    def _newton(
        self, v: np.ndarray, slack: np.ndarray, dual: np.ndarray, residual: np.ndarray
    ) -> Callable[[float, np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """The steps in v, slack and dual towards slack × dual = aim, given a second-order term."""
        w = cones.inverse(slack)
        bounded = self.bounded
        rates = self.rates(v)
        load = self.load(v, rates)
        bent = np.empty_like(rates)
        spread = np.zeros((2, *rates[0].shape))
        spread[:, :, bounded] = dual, w
        for rate, out in zip(rates, bent, strict=True):
            out[:] = cones.sandwich(spread[0], rate, spread[1])
        solve = self.controls.factor(self.stencil + self.stiffness(rates, bent * self.areas))

        def direction(aim: float, second: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            force = np.zeros((3, *bounded.shape))
            free = aim * w - second
            # Less the identity, the barrier pulls S towards I, and not towards infinity.
            force[:, bounded] = free - cones.sandwich(dual, residual, w) - aim * cones.IDENTITY
            dv = solve(load + self.push(rates, force * self.areas))
            changes = [self.controls.apply(dv, orders) for orders in FIRST + SECOND]
            ds = np.einsum("akij,aij->kij", rates, changes)[:, bounded] + residual
            return dv, ds, free - dual - cones.sandwich(dual, ds, w)

        return direction

    def _excess(self, v: np.ndarray, floor: float) -> np.ndarray:
        return self.matrices(v)[:, self.bounded] - floor * cones.IDENTITY

    def push(self, rates: np.ndarray, force: np.ndarray) -> np.ndarray:
        """The load on v of forces on S."""
        entries = np.einsum("akij,kij->aij", rates, force)
        return self.controls.vector(zip(FIRST + SECOND, entries, strict=True))

    def stiffness(self, rates: np.ndarray, forces: np.ndarray) -> np.ndarray:
        """The matrix on v, where `forces` answer the changes `rates` in S."""
        return self.controls.matrix(
            (row, column, np.einsum("kij,kij->ij", rate, force))
            for row, rate in zip(FIRST + SECOND, rates, strict=True)
            for column, force in zip(FIRST + SECOND, forces, strict=True)
        )
