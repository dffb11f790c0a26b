"""A map z = m(x) that is known exactly, against which the solver's error can be measured."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from femreflector.geometry.coordinates import components
from femreflector.geometry.inversion import Jet, invert

# The radii, as shares of the rim's, at which a map with rotational symmetry is checked.
CHECKED_RADII = np.linspace(0, 1, 513)

# For complex-step differentiation: f′(r) = Im f(r + i step) / step, with no loss of digits.
COMPLEX_STEP = 1e-30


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


class TracedRays(NamedTuple):
    """Meridional rays through faces that are round about the axis."""

    u: Any  # the potential u1
    radius: Any  # |y|, at which the ray ends
    passes: Any  # whether it meets the faces in order, and is not totally reflected


@dataclass(frozen=True, eq=False)
class MeridionalMap(ExactMap):
    """The map of round faces, from a trace of the ray with |x| = r that is analytic in r."""

    trace: Callable[[Any], TracedRays]
    phase: complex  # takes the traced radius to z: a rotation, divided by any unit of z

    def jet(self, x: np.ndarray) -> Jet:
        r = np.maximum(abs(x), COMPLEX_STEP)
        rho = self.trace(r + 1j * COMPLEX_STEP).radius
        z, along_x1, along_x2 = radial_jet(
            x, rho.real, radial=rho.imag / COMPLEX_STEP, tangential=rho.real / r
        )
        return self.phase * z, self.phase * along_x1, self.phase * along_x2

    def potential(self, x: np.ndarray) -> np.ndarray:
        return self.trace(abs(x)).u


def rim_radii(rim_ray: Callable[[Any], TracedRays], vergences: np.ndarray) -> np.ndarray:
    """Where the ray on the aperture's rim ends for each vergence, or NaN if it does not pass."""
    with np.errstate(invalid="ignore"):
        rays = rim_ray(vergences)
    return np.where(rays.passes, rays.radius, np.nan)


def first_vergence(
    rim_ray: Callable[[Any], TracedRays], vergences: np.ndarray, disc_radius: float
) -> float | None:
    """The vergence with which the ray on the aperture's rim ends on the disc's rim, if any does.

    A scan of `vergences` brackets the first root, and Brent's method refines it.
    """
    from scipy.optimize import brentq

    def overshoot(vergence: float) -> float:
        return rim_ray(vergence).radius - disc_radius

    radii = rim_radii(rim_ray, vergences)
    brackets = np.flatnonzero((radii[:-1] <= disc_radius) & (disc_radius < radii[1:]))
    if not brackets.size:
        return None
    k = brackets[0]
    return brentq(overshoot, vergences[k], vergences[k + 1], xtol=1e-18)
