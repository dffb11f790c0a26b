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
from femreflector.studies.exact.solution import MAX_PICARD_ROUNDS, has_settled
from femreflector.systems.exact_map import ExactMap
from femreflector.systems.system import System

# The step of the finite differences, as a share of the aperture's diagonal. Differences of fourth
# order lose the fewest digits at about this step.
DIFFERENCE_STEP = 3e-4
GAUSS_POINTS = 16  # on the line from the axis, along which u1 is integrated


@dataclass(frozen=True, eq=False)
class GivenMap(ExactMap):
    """`function` takes x of shape (n, 2) to y. It must be defined a little past the aperture."""

    problem: Problem
    function: Callable[[np.ndarray], np.ndarray]

    def __post_init__(self) -> None:
        near_axis = np.array([1e-3 * self.problem.aperture.box[1]])
        z, along_x1, along_x2 = self.jet(near_axis)
        # The other branch's map is turned by half a turn, which shows in the phase of ∂m.
        wirtinger = along_x1 - 1j * along_x2  # 2 ∂m
        if (wirtinger / self._system.equation.axial_phase(z[0])).real[0] < 0:
            raise InputError(
                f"reference is not a map of {self._system.parameters.branch_words}; its pattern "
                "is turned by half a turn, so check its sign"
            )

    @cached_property
    def _system(self) -> System:
        return self.problem.system.anchored_at(self._axial_z())

    def jet(self, x: np.ndarray) -> Jet:
        """The derivatives are central differences of fourth order."""
        low, high = self.problem.aperture.box
        spacing = DIFFERENCE_STEP * abs(high - low)

        def derivative(step: complex) -> np.ndarray:
            near = self._z(x + step) - self._z(x - step)
            far = self._z(x + 2 * step) - self._z(x - 2 * step)
            return (8 * near - far) / (12 * spacing)

        return self._z(x), derivative(spacing), derivative(1j * spacing)

    def potential(self, x: np.ndarray) -> np.ndarray:
        """Integrate ∇u1 = Φ along the straight line from the axis to each x, by Gauss's rule.

        Where Φ depends on u1, this is Gauss collocation, solved by Picard iteration.
        """
        equation = self._system.equation
        nodes, weights = leggauss(GAUSS_POINTS)
        integration = _integration_matrix(nodes)
        line = x[..., None] * (nodes + 1) / 2
        on_axis = 0.0 if equation.separable else equation.anchor_potential(self._axial_z())
        z = self._z(line)

        u1 = np.full(line.shape, on_axis)
        for _ in range(MAX_PICARD_ROUNDS):
            gradient = equation.gradient("source", line, z, u1)
            slope = (np.conj(gradient) * x[..., None]).real / 2  # by the nodes' own coordinate
            previous = u1
            u1 = on_axis + slope @ integration
            if equation.separable or has_settled(u1, previous):
                return on_axis + slope @ weights
        raise InputError("no faces follow from reference; check that it solves this problem")

    def _axial_z(self) -> complex:
        return self._z(np.array([0j]))[0]

    def _z(self, x: np.ndarray) -> np.ndarray:
        """The user's function, checked, on complex points of any shape, and scaled to z."""
        y = checks.function_values("reference", self.function, to_pairs(x.ravel()), (2,))
        is_finite = np.isfinite(y).all(axis=1)
        if not is_finite.all():
            first_bad = to_pairs(x.ravel()[~is_finite][0])
            raise InputError(
                f"reference is not finite at x = {first_bad.tolist()}. It "
                "must be defined on the axis, and a little past the aperture. x is stereographic "
                "for a point, and in the problem's units for a beam"
            )
        return to_complex(y).reshape(x.shape) / self.problem.system.equation.scale


def _integration_matrix(nodes: np.ndarray) -> np.ndarray:
    """The matrix from a row of values at the nodes to their integrals from −1 up to each node."""
    count = len(nodes)
    to_legendre = np.linalg.inv(legvander(nodes, count - 1))
    return (legvander(nodes, count) @ legint(to_legendre, lbnd=-1)).T
