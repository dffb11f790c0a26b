"""The equation that the solver sees. docs/method.md derives it.

Points of the plane are complex numbers: x lies in the source domain, and z in the target domain.
The unknown map carries one density onto the other. It belongs to a pair of potentials, u1(x) and
u2(z), in that

    ∇u = Φ(x, z, u)

holds for the potential u of either side. Differentiating this shows that P = C Dm is symmetric,
where C is the derivative of Φ by the image point. In optimal transport, Φ is the gradient of a cost
and does not depend on u.

`side` is "source" or "target". It says whether a function is taken over x or over z, and so which
potential is meant. All arrays of one call broadcast against each other.
"""

from abc import ABC, abstractmethod
from typing import ClassVar, Self

import numpy as np

Potential = np.ndarray | None  # its values at the given points; a separable equation needs none


class Equation(ABC):
    # Whether u1 + u2 is a cost c(x, z). Otherwise this is a generated Jacobian equation, in which
    # Φ and C depend on the potential.
    separable: ClassVar[bool]

    @property
    @abstractmethod
    def sign(self) -> int:
        """σ, which is 1 or −1. The wanted solution is the one with σ C Dm positive definite."""

    @property
    def scale(self) -> float:
        """The length on the target's outline that is 1 in z."""
        return 1.0

    @property
    def noise(self) -> float:
        """The relative error of C, if it comes from finite differences. J cannot fall below it."""
        return 0.0

    @abstractmethod
    def gradient(
        self, side: str, x: np.ndarray, z: np.ndarray, potential: Potential = None
    ) -> np.ndarray:
        """Φ: the gradient of this side's potential where x maps to z, as a complex number."""

    @abstractmethod
    def mixed_derivative(
        self, side: str, x: np.ndarray, z: np.ndarray, potential: Potential
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """The matrix C, as the complex factors a and b in C v = a v + b v̄.

        b is None where C is conformal, that is, a rotation times a scale.
        """

    @abstractmethod
    def conjugate(
        self, side: str, x: np.ndarray, z: np.ndarray, potential: np.ndarray
    ) -> np.ndarray:
        """The other side's potential from this side's, where x maps to z."""

    # The potential of an equation that is not separable needs its constant during the solve.

    def anchor_potential(self, z: complex) -> float:
        """The value that u1 must have at x = 0, if that maps to z. It may raise InputError."""
        return 0.0

    def anchored_at(self, z: complex) -> Self:
        """This equation, once it is known that x = 0 maps to z."""
        return self

    @property
    def potential_scale(self) -> float:
        """The size of the potential's usual variation. Far more than this shows a divergence."""
        return 1.0

    # An equation may know of maps that it does not allow.

    def check_map(  # noqa: B027  (most equations allow every map)
        self, side: str, x: np.ndarray, z: np.ndarray, potential: Potential, hopeless: bool
    ) -> None:
        """Raise InputError if the map from x to z, each of shape (triangles, 3), is not allowed.

        `hopeless` says that the solve has failed, so that a near miss is its likely cause too.
        """

    def remedy(self) -> str | None:
        """What the user should change, if this equation is one that is known to be hard."""
        return None
