"""An exact map that the user supplies as a function."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import leggauss, legint, legvander

from femreflector import checks
from femreflector.errors import InputError
from femreflector.geometry.coordinates import to_complex, to_pairs
from femreflector.geometry.inversion import Jet
from femreflector.problem.problem import Problem
from femreflector.studies.exact.solution import MOST_ROUNDS, SETTLED, ExactMap, axial_turn
from femreflector.systems.system import System

STEP = 3e-4  # of the aperture's diagonal: differences of fourth order then lose the fewest digits
GAUSS_POINTS = 16  # on the line from the axis, along which u1 is integrated


@dataclass(frozen=True, eq=False)
class GivenMap(ExactMap):
    """`function` takes x of shape (n, 2) to y. It must be defined a little past the aperture."""

    problem: Problem
    function: Callable[[np.ndarray], np.ndarray]

    def __post_init__(self) -> None:
        x = np.array([1e-3 * self.problem.aperture.box[1]])
        z, d1, d2 = self.jet(x)
        equation = self._system.equation
        if ((d1 - 1j * d2) / axial_turn(equation, z[0])).real[0] < 0:
            branch = self._system.parameters.keys.get("layout.branch")
            whose = f'layout.branch = "{branch}"' if branch else "a lens, whose rays do not cross"
            raise InputError(
                f"reference is not a map of {whose}; its pattern is turned by half a turn, "
                "so check its sign"
            )

    @cached_property
    def _system(self) -> System:
        return self.problem.system.anchored_at(self._z(np.array([0j]))[0])

    def jet(self, x: np.ndarray) -> Jet:
        low, high = self.problem.aperture.box
        h = STEP * abs(high - low)

        def slope(d: complex) -> np.ndarray:
            near, far = (self._z(x + k * d) - self._z(x - k * d) for k in (1, 2))
            return (8 * near - far) / (12 * h)

        return self._z(x), slope(h), slope(1j * h)

    def potential(self, x: np.ndarray) -> np.ndarray:
        t, weights = leggauss(GAUSS_POINTS)
        equation = self._system.equation
        # From a slope's values at those points to its integrals up to each of them.
        series = legint(np.linalg.inv(legvander(t, GAUSS_POINTS - 1)), lbnd=-1)
        partial_sums = (legvander(t, GAUSS_POINTS) @ series).T
        line = x[..., None] * (t + 1) / 2
        start = 0.0
        if not equation.separable:
            start = equation.anchor_potential(self._z(np.array([0j]))[0])
        z = self._z(line)
        u1 = np.full(line.shape, start)
        for _ in range(MOST_ROUNDS):
            slope = (np.conj(equation.gradient("source", line, z, u1)) * x[..., None]).real / 2
            last = u1
            u1 = start + slope @ partial_sums
            if equation.separable or abs(u1 - last).max() <= SETTLED * abs(u1).max():
                return start + slope @ weights
        raise InputError("no faces follow from reference; check that it solves this problem")

    def _z(self, x: np.ndarray) -> np.ndarray:
        y = checks.function_values("reference", self.function, to_pairs(x.ravel()), (2,))
        if not (finite := np.isfinite(y).all(axis=1)).all():
            raise InputError(
                f"reference is not finite at x = {to_pairs(x.ravel()[~finite][0]).tolist()}. It "
                "must be defined on the axis, and a little past the aperture. x is stereographic "
                "for a point, and in the problem's units for a beam"
            )
        return to_complex(y).reshape(x.shape) / self.problem.system.equation.scale
