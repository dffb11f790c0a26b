"""A map z = m(x) that is known exactly, against which the solver's error can be measured."""

from abc import ABC, abstractmethod

import numpy as np

from femreflector.geometry.coordinates import components
from femreflector.geometry.inversion import Jet, invert

# The radii, as shares of the rim's, at which a map with rotational symmetry is checked.
CHECKED_RADII = np.linspace(0, 1, 513)


class ExactMap(ABC):
    """z = m(x) and its potential, on complex points. Both continue a little past the rim."""

    @abstractmethod
    def jet(self, x: np.ndarray) -> Jet:
        """m(x), and its derivatives along x1 and x2. Each has the shape of x."""

    @abstractmethod
    def potential(self, x: np.ndarray) -> np.ndarray:
        """The potential u1(x). If the equation is separable, it may be off by a constant."""

    def inverse_jet(self, z: np.ndarray, guess: np.ndarray) -> Jet:
        """The x with m(x) = z, by Newton's method, and its derivatives along z1 and z2."""
        x, _ = invert(lambda x, _: self.jet(x), z, guess, goal=1e-15 * abs(z).max())
        _, along_x1, along_x2 = self.jet(x)
        along_z1 = components(np.ones_like(x), along_x1, along_x2)
        along_z2 = components(np.full_like(x, 1j), along_x1, along_x2)
        return x, along_z1, along_z2


def radial_jet(
    points: np.ndarray, rho: np.ndarray, radial: np.ndarray, tangential: np.ndarray
) -> Jet:
    """The jet of a map that moves each point along its spoke, from its radius r to the radius ρ.

    `radial` and `tangential` are the map's principal stretches there, dρ/dr and ρ/r.
    """
    outward = np.exp(1j * np.angle(points))
    along_x1 = outward * (radial * outward.real - 1j * tangential * outward.imag)
    along_x2 = outward * (radial * outward.imag + 1j * tangential * outward.real)
    return np.where(points == 0, 0, rho * outward), along_x1, along_x2
