"""An exact map that the user supplies as a function."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from femreflector import checks
from femreflector.errors import InputError
from femreflector.geometry.coordinates import to_complex, to_pairs
from femreflector.geometry.inversion import Jet
from femreflector.solver.equation import Equation
from femreflector.solver.transport_problem import TransportProblem
from femreflector.studies.exact.line_integral import integrate_from
from femreflector.systems.exact_map import ExactMap

# The step of the finite differences, as a share of the source's diagonal. Differences of fourth
# order lose the fewest digits at about this step.
DIFFERENCE_STEP = 3e-4


@dataclass(frozen=True, eq=False)
class GivenMap(ExactMap):
    """`function` takes x of shape (n, 2) to y. It must be defined a little past the source.

    The potential is anchored at `origin`.
    """

    problem: TransportProblem
    function: Callable[[np.ndarray], np.ndarray]
    origin: complex = 0j

    def check_branch(self, branch_words: str) -> None:
        """Refuse a map of the other branch, whose σ C Dm is negative definite."""
        _, corner = self.problem.source_outline.box
        x = np.array([self.origin + 1e-3 * (corner - self.origin)])
        z, along_x1, along_x2 = self.jet(x)
        a, b = self._equation.mixed_derivative("source", x, z, np.array([self._anchor]))

        # The trace of C Dm, from the Wirtinger derivatives 2 ∂m and 2 ∂̄m.
        trace = a * (along_x1 - 1j * along_x2)
        if b is not None:
            trace += b * np.conj(along_x1 + 1j * along_x2)
        if self._equation.sign * trace.real[0] < 0:
            raise InputError(
                f"reference is not a map of {branch_words}; its pattern is turned by half a turn, "
                "so check its sign"
            )

    def jet(self, x: np.ndarray) -> Jet:
        """The derivatives are central differences of fourth order."""
        low, high = self.problem.source_outline.box
        spacing = DIFFERENCE_STEP * abs(high - low)

        def derivative(step: complex) -> np.ndarray:
            near = self._z(x + step) - self._z(x - step)
            far = self._z(x + 2 * step) - self._z(x - 2 * step)
            return (8 * near - far) / (12 * spacing)

        return self._z(x), derivative(spacing), derivative(1j * spacing)

    def potential(self, x: np.ndarray) -> np.ndarray:
        """Integrate ∇u1 = Φ along the straight line from the origin to each x."""
        equation = self._equation

        def gradient_at(points: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
            return partial(equation.gradient, "source", points, self._z(points))

        values = integrate_from(
            self.origin,
            self._anchor,
            np.ravel(x),
            gradient_at,
            depends_on_value=not equation.separable,
        )
        return values.reshape(np.shape(x))

    @cached_property
    def _origin_image(self) -> complex:
        return self._z(np.array([self.origin]))[0]

    @cached_property
    def _equation(self) -> Equation:
        return self.problem.equation.anchored_at(self._origin_image)

    @cached_property
    def _anchor(self) -> float:
        if self._equation.separable:
            return 0.0
        return self._equation.anchor_potential(self._origin_image)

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
        return self.problem.z_of(to_complex(y).reshape(x.shape))
