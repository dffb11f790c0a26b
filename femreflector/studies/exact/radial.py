"""A problem with rotational symmetry: m = −σ e^{−iθ} (x/|x|) ρ(|x|), ρ from the enclosed flux."""

from collections.abc import Callable

import numpy as np

from femreflector import checks
from femreflector.errors import InputError
from femreflector.geometry.coordinates import abs2
from femreflector.geometry.inversion import Jet
from femreflector.problem.problem import Problem
from femreflector.problem.targets import Pixels
from femreflector.studies.exact.piecewise import piecewise
from femreflector.studies.exact.solution import (
    ExactMap,
    ExactSolution,
    aperture_radius,
    round_radius,
)

Density = Callable[[np.ndarray], np.ndarray]


def radial_solution(problem: Problem) -> ExactSolution:
    """The exact solution where source, target and beam share one axis of symmetry.

    Each mirror stands in the other's light, so it tests the solver and cannot be built.

    Parameters
    ----------
    problem : Problem
        Both profiles may be any function of the radius.

    Returns
    -------
    ExactSolution
        With `problem`, `map(x)`, `rays(x)` and `potential(x)`.

    Raises
    ------
    InputError
        If the problem is not radial.
    """
    checks.instance("problem", problem, Problem)
    if problem.layout.polar_angle % 360:
        raise InputError("a radial problem needs layout.polar_angle = 0")
    if problem.target.outline.origin:
        raise InputError("a radial problem needs target.center = [0, 0]")
    if isinstance(profile := problem.target.profile, Pixels) and np.ptp(profile.values):
        raise InputError("target.profile is a picture; a radial problem needs a function")
    return ExactSolution(problem, "radial", _RadialMap(problem))


class _Flux:
    """The share of the flux within each radius, in units of the disc's own."""

    def __init__(self, name: str, density: Density, radius: float) -> None:
        from scipy.interpolate import PPoly

        _check_symmetry(name, density, radius)
        fit = piecewise(lambda r: density(radius * r + 0j))
        # Multiply by r term by term, which keeps the digits of the small shares near the centre.
        zero = np.zeros_like(fit.c[:1])
        share = PPoly(np.r_[fit.c, zero] + fit.x[:-1] * np.r_[zero, fit.c], fit.x).antiderivative()
        self.edges, self.total = fit.x, float(share(1.0))
        self.share, self.density = share, fit

    def within(self, r: np.ndarray) -> np.ndarray:
        return np.maximum(self.share(r) / self.total, 0)

    def slope(self, r: np.ndarray) -> np.ndarray:
        """d(within)/dr over r."""
        return self.density(r) / self.total

    def radius(self, share: np.ndarray) -> np.ndarray:
        """The smallest radius that encloses this share."""
        from scipy.optimize.elementwise import find_root

        # The square root is nearly linear in r, down to the centre.
        def excess(r: np.ndarray, root: np.ndarray) -> np.ndarray:
            return np.sqrt(self.within(r)) - root

        known = np.maximum.accumulate(np.sqrt(self.within(self.edges)))
        root = np.minimum(np.sqrt(share), known[-1])
        panel = np.searchsorted(known, root).clip(1)
        bracket = self.edges[panel - 1], self.edges[panel]
        found = find_root(excess, bracket, args=(root,))
        return np.where(found.success, found.x, bracket[1])


def _check_symmetry(name: str, density: Density, radius: float) -> None:
    r = radius * np.sqrt((np.arange(512) + 0.37) / 512)
    turns = np.arange(256)[:, None] / 256 + 0.618 * np.arange(512)
    values = density(r * np.exp(2j * np.pi * turns))
    if np.ptp(values, axis=0).max() > 1e-11 * values.max():
        raise InputError(f"{name} varies round the axis; a radial problem needs it not to")


class _RadialMap(ExactMap):
    def __init__(self, problem: Problem) -> None:
        layout, target = problem.layout, problem.target
        self.R = aperture_radius(problem)
        radius = round_radius(target.outline, "target.outline")
        self.rho = radius / layout.reduced_path_length
        self.source = _Flux("source.profile", problem.source.density, self.R)
        self.target = _Flux("target.profile", target.level, radius)
        self.phase = -layout.sign * layout.cost.turn
        k = layout.sign * self.R * self.rho
        if k * self.source.radius(np.array(1.0)) * self.target.radius(np.array(1.0)) <= -1:
            raise problem.straight_ray_error()

        def slope(r: np.ndarray) -> np.ndarray:
            """Of u1 + log(1 + |x|²): the derivative of 2 log h, with h = 1 + σ |x| |z|."""
            reach = k * self.target.radius(self.source.within(r))
            return 2 * reach / (1 + r * reach)

        self.log_term = piecewise(slope).antiderivative()

    def jet(self, x: np.ndarray) -> Jet:
        z, d1, d2 = _stretch(self.source, self.target, x / self.R)
        factor = self.phase * self.rho
        return factor * z, factor / self.R * d1, factor / self.R * d2

    def inverse_jet(self, z: np.ndarray, guess: np.ndarray) -> Jet:
        x, d1, d2 = _stretch(self.target, self.source, z / self.rho)
        factor = self.R / self.phase
        return factor * x, factor / self.rho * d1, factor / self.rho * d2

    def potential(self, x: np.ndarray) -> np.ndarray:
        return self.log_term(abs(x) / self.R) - np.log1p(abs2(x))


def _stretch(start: _Flux, end: _Flux, points: np.ndarray) -> Jet:
    """The radial map between two unit discs that carries one flux into the other."""
    r, outward = np.maximum(abs(points), 1e-20), np.exp(1j * np.angle(points))
    rho = end.radius(start.within(r))
    across, lit = rho / r, end.slope(rho) * rho / r
    # The map jumps over a dark ring, and has no derivative there.
    along = np.divide(start.slope(r), lit, out=np.zeros_like(r), where=lit > 0)
    d1 = outward * (along * outward.real - 1j * across * outward.imag)
    d2 = outward * (along * outward.imag + 1j * across * outward.real)
    return np.where(points == 0, 0, rho * outward), d1, d2
