"""An exact solution: a problem, with the map and the mirrors that solve it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from femreflector.design.design import within
from femreflector.errors import InputError
from femreflector.geometry.coordinates import abs2, components, cross, stereographic, to_complex
from femreflector.geometry.inversion import Jet, invert
from femreflector.geometry.outlines import Outline
from femreflector.problem.problem import Problem
from femreflector.problem.sources import Source
from femreflector.problem.targets import Target
from femreflector.systems.layout import Layout
from femreflector.systems.system import Rays


class ExactMap(ABC):
    """z = m(x) and its potential, on complex points. Both continue a little past the rim."""

    @abstractmethod
    def jet(self, x: np.ndarray) -> Jet: ...

    @abstractmethod
    def potential(self, x: np.ndarray) -> np.ndarray:
        """u1, up to a constant."""

    def inverse_jet(self, z: np.ndarray, guess: np.ndarray) -> Jet:
        """x with m(x) = z, and its derivatives along z1 and z2, by Newton's method."""
        x = invert(lambda x, _: self.jet(x), z, guess, 1e-15 * abs(z).max())[0]
        _, d1, d2 = self.jet(x)
        return x, components(np.ones_like(x), d1, d2), components(np.full_like(x, 1j), d1, d2)


@dataclass(frozen=True, eq=False)
class ExactSolution:
    """The true mirrors of `problem`. Points are arrays with coordinates along the last axis."""

    problem: Problem
    kind: str  # "radial", "conic", "manufactured" or "given"
    exact_map: ExactMap = field(repr=False)

    def __post_init__(self) -> None:
        _ = self._constant  # refuses an anchor that the path length cannot reach

    def rays(self, x: ArrayLike) -> Rays:
        """The rays that leave towards x, with their points and normals on both mirrors."""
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
        return self.problem.system.rays(x, z, u1)

    @cached_property
    def _constant(self) -> float:
        axis = np.array([0j])
        anchored = self.problem.system.axial_potential(self.exact_map.jet(axis)[0][0])
        return anchored - self.exact_map.potential(axis)[0]


@dataclass(frozen=True, eq=False)
class _Balance:
    """The source's profile for which a map lights the target as wanted: f ∝ g det Dm."""

    exact_map: ExactMap
    aperture: Outline
    target: Target
    beta: float

    def __call__(self, s: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):  # straight back has no stereographic coordinates
            x = self.aperture.clamp(np.nan_to_num(stereographic(s), posinf=1, neginf=1))
        z, d1, d2 = self.exact_map.jet(x)
        return self.target.level(self.beta * z) * cross(d1, d2) * (1 + abs2(x)) ** 2


def balancing_profile(
    exact_map: ExactMap, source: Source, target: Target, layout: Layout
) -> Callable[[np.ndarray], np.ndarray]:
    return _Balance(exact_map, source.aperture, target, layout.reduced_path_length)


def exact_aperture(problem: Problem) -> Outline:
    return problem.aperture if problem.solver.mesh is None else problem.solver.mesh.curve


def aperture_radius(problem: Problem) -> float:
    return round_radius(exact_aperture(problem), "the aperture (source.half_angle or solver.mesh)")


def round_radius(outline: Outline, name: str) -> float:
    """The radius of an outline that must be a circle."""
    low, high = outline.box
    radius = (high - low).real / 2
    rim = outline.nearest(outline.origin + radius * np.exp(1j * np.arange(7)))[0]
    if not np.allclose(abs(rim - outline.origin), radius, rtol=1e-12, atol=1e-15 * abs(high)):
        raise InputError(f"{name} must be a circle for this exact solution")
    return radius
