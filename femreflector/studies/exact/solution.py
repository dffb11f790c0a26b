"""An exact solution: a problem, with the map and the faces that solve it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from femreflector.design.design import within
from femreflector.errors import InputError
from femreflector.formats.problem.beam import Beam
from femreflector.geometry.coordinates import abs2, components, cross, stereographic, to_complex
from femreflector.geometry.inversion import Jet, invert
from femreflector.geometry.outlines import Outline
from femreflector.problem.problem import Problem
from femreflector.problem.sources import Angles, Source
from femreflector.problem.targets import Target
from femreflector.systems.equation import OpticalEquation
from femreflector.systems.system import Rays, System

Widths = float | tuple[float, float]
# Where Φ depends on the potential, that is integrated again until it changes by this share. The
# change falls like 1 / k! with the round k.
SETTLED = 1e-14
MOST_ROUNDS = 60


class ExactMap(ABC):
    """z = m(x) and its potential, on complex points. Both continue a little past the rim."""

    @abstractmethod
    def jet(self, x: np.ndarray) -> Jet: ...

    @abstractmethod
    def potential(self, x: np.ndarray) -> np.ndarray:
        """u1. That of mirrors may lack its constant."""

    def inverse_jet(self, z: np.ndarray, guess: np.ndarray) -> Jet:
        """x with m(x) = z, and its derivatives along z1 and z2, by Newton's method."""
        x = invert(lambda x, _: self.jet(x), z, guess, 1e-15 * abs(z).max())[0]
        _, d1, d2 = self.jet(x)
        return x, components(np.ones_like(x), d1, d2), components(np.full_like(x, 1j), d1, d2)


@dataclass(frozen=True, eq=False)
class ExactSolution:
    """The true faces of `problem`. Points are arrays with coordinates along the last axis."""

    problem: Problem
    kind: str  # "radial", "conic", "separable", "manufactured" or "given"
    exact_map: ExactMap = field(repr=False)

    def __post_init__(self) -> None:
        _ = self._constant  # refuses an anchor that the path length cannot reach

    def rays(self, x: ArrayLike) -> Rays:
        """The rays that leave towards x, with their points and normals on both faces."""
        points = within(self.problem.aperture, x, "x")
        return self.rays_between(points, self.exact_map.jet(points)[0])

    def map(self, x: ArrayLike) -> np.ndarray:
        """The point y where the ray towards x ends."""
        return self.rays(x).y

    def potential(self, x: ArrayLike) -> np.ndarray:
        """u1(x), with the constant that the anchored distance sets."""
        return self.exact_map.potential(to_complex(x)) + self._constant

    def rays_between(self, x: np.ndarray, z: np.ndarray) -> Rays:
        """The rays from the complex points x to z = m(x)."""
        u1 = self.exact_map.potential(x) + self._constant
        return self._system.rays(x, z, u1)

    @cached_property
    def _system(self) -> System:
        return self.problem.system.anchored_at(self.exact_map.jet(np.array([0j]))[0][0])

    @cached_property
    def _constant(self) -> float:
        axis = np.array([0j])
        anchored = self._system.equation.anchor_potential(self.exact_map.jet(axis)[0][0])
        return anchored - self.exact_map.potential(axis)[0]


@dataclass(frozen=True, eq=False)
class Balance:
    """The source's profile for which a map lights the target as wanted: f ∝ g det Dm."""

    exact_map: ExactMap
    equation: OpticalEquation
    target: Target

    def __call__(self, where: np.ndarray) -> np.ndarray:
        """Takes a point's directions, or a beam's places."""
        if not self.equation.chart.diverges:
            return self.density(self.equation.aperture.clamp(to_complex(where)))
        with np.errstate(all="ignore"):  # straight back has no stereographic coordinates
            x = self.equation.aperture.clamp(
                np.nan_to_num(stereographic(where), posinf=1, neginf=1)
            )
        return self.density(x) * (1 + abs2(x)) ** 2

    def density(self, x: np.ndarray) -> np.ndarray:
        z, d1, d2 = self.exact_map.jet(x)
        return self.target.level(self.equation.scale * z) * cross(d1, d2)


def even_source(half_angle: Angles | None, aperture: Widths | None) -> Source:
    """A point or a beam, whose profile is yet to be derived."""
    if (half_angle is None) == (aperture is None):
        raise InputError("give exactly one of half_angle, for a point, and aperture, for a beam")
    if aperture is None:
        return Source(half_angle=half_angle)
    return Beam(aperture=aperture, profile=_even)


def _even(points: np.ndarray) -> np.ndarray:
    return np.ones(len(points))


def balanced(problem: Problem, kind: str, exact_map: ExactMap) -> ExactSolution:
    """With the source's profile that this map needs."""
    source = replace(
        problem.source, profile=Balance(exact_map, problem.system.equation, problem.target)
    )
    return ExactSolution(replace(problem, source=source), kind, exact_map)


def axial_turn(equation: OpticalEquation, z: complex) -> complex:
    """The phase of ∂m on the axial ray, which ends at z, if C has no skew there."""
    u1 = None if equation.separable else np.array(equation.anchor_potential(z))
    a = equation.anchored_at(z).mixed_derivative("source", np.array(0j), np.array(z), u1)[0]
    return complex(equation.sign * abs(a) / a)


def check_on_axis(problem: Problem, name: str, centred: bool = True) -> None:
    if problem.layout.polar_angle % 360:
        raise InputError(f"{name} needs layout.polar_angle = 0")
    if centred and problem.target.outline.origin:
        raise InputError(f"{name} needs target.center = [0, 0]")


def exact_aperture(problem: Problem) -> Outline:
    return problem.aperture if problem.solver.mesh is None else problem.solver.mesh.curve


def aperture_radius(problem: Problem) -> float:
    key = problem.source.aperture_key
    return round_radius(exact_aperture(problem), f"the aperture (source.{key} or solver.mesh)")


def round_radius(outline: Outline, name: str) -> float:
    """The radius of an outline that must be a circle."""
    low, high = outline.box
    radius = (high - low).real / 2
    rim = outline.nearest(outline.origin + radius * np.exp(1j * np.arange(7)))[0]
    if not np.allclose(abs(rim - outline.origin), radius, rtol=1e-12, atol=1e-15 * abs(high)):
        raise InputError(f"{name} must be a circle for this exact solution")
    return radius
