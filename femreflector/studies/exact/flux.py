"""The flux up to each place of a line or each radius of a disc, and its inverse."""

from collections.abc import Callable

import numpy as np

from femreflector.errors import InputError
from femreflector.problem.targets import Pixels, Target
from femreflector.studies.exact.piecewise import piecewise

Density = Callable[[np.ndarray], np.ndarray]
ALIKE = 1e-11  # of its peak: a density within this of a symmetry has it, but for rounding


class Flux:
    """The share of the flux within r, from 0 to 1. A line has the dimension 1, and a disc 2."""

    def __init__(self, density: Density, dimension: int) -> None:
        from scipy.interpolate import PPoly

        self.density = fit = piecewise(density)
        if dimension == 2:
            # Multiply by r term by term, which keeps the digits of small shares near the centre.
            zero = np.zeros_like(fit.c[:1])
            fit = PPoly(np.r_[fit.c, zero] + fit.x[:-1] * np.r_[zero, fit.c], fit.x)
        self.share = fit.antiderivative()
        self.power = 1 / dimension
        self.edges, self.total = fit.x, float(self.share(1.0))

    def within(self, r: np.ndarray) -> np.ndarray:
        return np.maximum(self.share(r) / self.total, 0)

    def slope(self, r: np.ndarray) -> np.ndarray:
        """d(within)/dr; on a disc, that over r."""
        return self.density(r) / self.total

    def reach(self, share: np.ndarray) -> np.ndarray:
        """The smallest r that encloses this share."""
        from scipy.optimize.elementwise import find_root

        # This power is nearly linear in r, down to 0.
        def excess(r: np.ndarray, root: np.ndarray) -> np.ndarray:
            return self.within(r) ** self.power - root

        known = np.maximum.accumulate(self.within(self.edges) ** self.power)
        root = np.minimum(share**self.power, known[-1])
        panel = np.searchsorted(known, root).clip(1)
        bracket = self.edges[panel - 1], self.edges[panel]
        found = find_root(excess, bracket, args=(root,))
        return np.where(found.success, found.x, bracket[1])


def check_no_picture(target: Target, name: str) -> None:
    if isinstance(target.profile, Pixels) and np.ptp(target.profile.values):
        raise InputError(f"target.profile is a picture; {name} needs a function")
