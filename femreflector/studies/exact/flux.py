"""The cumulative distribution of flux along a line or over a disc's radius, and its inverse."""

from collections.abc import Callable

import numpy as np

from femreflector.errors import InputError
from femreflector.problem.targets import Pixels, Target
from femreflector.studies.exact.piecewise import piecewise

Density = Callable[[np.ndarray], np.ndarray]

# A density has a symmetry, but for rounding, if it departs from it by less than this share of its
# peak.
SYMMETRY_TOLERANCE = 1e-11


class CumulativeFlux:
    """The share of the flux within r, for a density on 0 ≤ r ≤ 1.

    `dimension` is 1 if r runs along a line, and 2 if it is the radius of a disc.
    """

    def __init__(self, density: Density, *, dimension: int) -> None:
        from scipy.interpolate import PPoly

        self._density = piecewise(density)
        integrand = self._density
        if dimension == 2:
            # Multiply by r term by term, which keeps the digits of small shares near the centre.
            # A panel's polynomial is in powers of r − its left edge, with the highest first.
            coefficients = self._density.c
            edges = self._density.x
            zero = np.zeros_like(coefficients[:1])
            times_r = np.r_[coefficients, zero] + edges[:-1] * np.r_[zero, coefficients]
            integrand = PPoly(times_r, edges)
        self._integral = integrand.antiderivative()
        self._edges = integrand.x
        self._total = float(self._integral(1.0))
        self._power = 1 / dimension  # this power of the share is nearly linear in r, down to 0

    def within(self, r: np.ndarray) -> np.ndarray:
        return np.maximum(self._integral(r) / self._total, 0)

    def density(self, r: np.ndarray) -> np.ndarray:
        """The derivative of `within` on a line, and that derivative over r on a disc."""
        return self._density(r) / self._total

    def quantile(self, share: np.ndarray) -> np.ndarray:
        """The smallest r that encloses this share. The panel that holds it brackets the root."""
        from scipy.optimize.elementwise import find_root

        def excess(r: np.ndarray, goal: np.ndarray) -> np.ndarray:
            return self.within(r) ** self._power - goal

        at_edges = np.maximum.accumulate(self.within(self._edges) ** self._power)
        goal = np.minimum(share**self._power, at_edges[-1])
        panel = np.searchsorted(at_edges, goal).clip(1)
        left = self._edges[panel - 1]
        right = self._edges[panel]
        root = find_root(excess, (left, right), args=(goal,))
        return np.where(root.success, root.x, right)


def check_no_picture(target: Target, name: str) -> None:
    if isinstance(target.profile, Pixels) and np.ptp(target.profile.values):
        raise InputError(f"target.profile is a picture; {name} needs a function")
