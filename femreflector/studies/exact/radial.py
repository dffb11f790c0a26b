"""A problem with rotational symmetry: m is a turn of (x/|x|) ρ(|x|), ρ from the enclosed flux."""

from functools import partial

import numpy as np

from femreflector import checks
from femreflector.errors import InputError
from femreflector.geometry.inversion import Jet
from femreflector.problem.problem import Problem
from femreflector.studies.exact.flux import ALIKE, Density, Flux, check_no_picture
from femreflector.studies.exact.piecewise import piecewise
from femreflector.studies.exact.solution import (
    MOST_ROUNDS,
    SETTLED,
    ExactMap,
    ExactSolution,
    aperture_radius,
    axial_turn,
    check_on_axis,
    round_radius,
)
from femreflector.systems.beam_mirrors import BeamMirrors
from femreflector.systems.mirror_equation import TwoMirrors

SPOKE = np.linspace(0, 1, 513)  # the radii at which a solution is checked


def radial_solution(problem: Problem) -> ExactSolution:
    """The exact solution where source, target and beam share one axis of symmetry.

    Two mirrors then stand in each other's light, so they test the solver and cannot be built.
    Those of a parallel beam are the exception, as its disc may have any centre.

    Parameters
    ----------
    problem : Problem
        Both profiles may be any function of the radius. Losses and the source's size are left out.

    Returns
    -------
    ExactSolution
        With `problem`, `map(x)`, `rays(x)` and `potential(x)`.

    Raises
    ------
    InputError
        If the problem is not radial, or no such faces exist.
    """
    checks.instance("problem", problem, Problem)
    problem.system.equation.check_complete()
    problem = problem.ideal
    check_on_axis(problem, "a radial problem", not isinstance(problem.system.equation, BeamMirrors))
    check_no_picture(problem.target, "a radial problem")
    return ExactSolution(problem, "radial", _RadialMap(problem))


def _enclosed(name: str, density: Density, radius: float, centre: complex = 0) -> Flux:
    r = radius * np.sqrt((np.arange(512) + 0.37) / 512)
    turns = np.arange(256)[:, None] / 256 + 0.618 * np.arange(512)
    values = density(centre + r * np.exp(2j * np.pi * turns))
    if np.ptp(values, axis=0).max() > ALIKE * values.max():
        raise InputError(f"{name} varies round the axis; a radial problem needs it not to")
    return Flux(lambda r: density(centre + radius * r + 0j), 2)


class _RadialMap(ExactMap):
    def __init__(self, problem: Problem) -> None:
        equation = problem.system.equation
        target = problem.target
        self.R = aperture_radius(problem)
        radius = round_radius(target.outline, "target.outline")
        self.source = _enclosed("source.profile", problem.source.density, self.R)
        self.target = _enclosed("target.profile", target.level, radius, target.outline.origin)
        self.rho = radius / equation.scale
        self.centre = target.outline.origin / equation.scale
        self.phase = axial_turn(equation, self.centre)
        x, z = self._spoke(SPOKE * self.source.reach(np.array(1.0)))
        if isinstance(equation, TwoMirrors) and not ((h := equation.h(x, z)) / h[0]).real.min() > 0:
            raise equation.straight_ray_error()
        self.equation = equation
        self.rise = piecewise(np.zeros_like)
        for _ in range(MOST_ROUNDS):
            last = self.potential(x)
            self.rise = piecewise(self._slope).antiderivative()
            u1 = self.potential(x)
            if equation.separable or (settled := abs(u1 - last).max() <= SETTLED * abs(u1).max()):
                break
        if not equation.separable:
            equation.check_map("source", x, z, u1, not settled)

    def _spoke(self, r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """x and z along e1."""
        reach = self.target.reach(self.source.within(r))
        return self.R * r + 0j, self.centre + self.phase * self.rho * reach

    def _slope(self, r: np.ndarray) -> np.ndarray:
        """Of `rise`: u1 less the cost c(x, centre), or less a lens's distance. That is radial."""
        x, z = self._spoke(r)
        gradient = partial(self.equation.gradient, "source")
        if self.equation.separable:
            return self.R * (gradient(x, z) - gradient(x, np.array(self.centre))).real
        return self.R * gradient(x, z, self.potential(x)).real

    def jet(self, x: np.ndarray) -> Jet:
        z, d1, d2 = _stretch(self.source, self.target, x / self.R)
        factor = self.phase * self.rho
        return self.centre + factor * z, factor / self.R * d1, factor / self.R * d2

    def inverse_jet(self, z: np.ndarray, guess: np.ndarray) -> Jet:
        x, d1, d2 = _stretch(self.target, self.source, (z - self.centre) / self.rho)
        factor = self.R / self.phase
        return factor * x, factor / self.rho * d1, factor / self.rho * d2

    def potential(self, x: np.ndarray) -> np.ndarray:
        rise = self.rise(abs(x) / self.R)
        if self.equation.separable:
            return self.equation.conjugate("target", x, np.array(self.centre), -rise)
        return self.equation.anchor_potential(0j) + rise


def _stretch(start: Flux, end: Flux, points: np.ndarray) -> Jet:
    """The radial map between two unit discs that carries one flux into the other."""
    r = np.maximum(abs(points), 1e-20)
    rho = end.reach(start.within(r))
    lit = end.slope(rho) * rho / r
    # The map jumps over a dark ring, and has no derivative there.
    along = np.divide(start.slope(r), lit, out=np.zeros_like(r), where=lit > 0)
    return radial_jet(points, rho, along, rho / r)


def radial_jet(points: np.ndarray, rho: np.ndarray, along: np.ndarray, across: np.ndarray) -> Jet:
    """Of a map that takes each point to the radius ρ, with these stretches."""
    outward = np.exp(1j * np.angle(points))
    d1 = outward * (along * outward.real - 1j * across * outward.imag)
    d2 = outward * (along * outward.imag + 1j * across * outward.real)
    return np.where(points == 0, 0, rho * outward), d1, d2
