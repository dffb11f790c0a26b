"""An exact solution: a problem, with the map and the faces that solve it."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from femreflector.errors import InputError
from femreflector.formats.problem.beam import Beam
from femreflector.geometry.coordinates import cross, to_complex
from femreflector.geometry.offsets import within
from femreflector.geometry.outlines import Outline
from femreflector.problem.problem import Problem
from femreflector.problem.sources import Angles, Source
from femreflector.problem.targets import Target
from femreflector.systems.equation import OpticalEquation
from femreflector.systems.exact_map import ExactMap
from femreflector.systems.system import Rays, System

Widths = float | tuple[float, float]

# Where Φ depends on the potential, Picard iteration integrates it again until it changes by at most
# this share. The change falls like 1 / k! with the round k.
PICARD_TOLERANCE = 1e-14
MAX_PICARD_ROUNDS = 60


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
        z, _, _ = self.exact_map.jet(points)
        return self.rays_between(points, z)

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
    def _axial_z(self) -> complex:
        z, _, _ = self.exact_map.jet(np.array([0j]))
        return z[0]

    @cached_property
    def _system(self) -> System:
        return self.problem.system.anchored_at(self._axial_z)

    @cached_property
    def _constant(self) -> float:
        """What the map's potential lacks, to have the anchored value on the axis."""
        anchored = self._system.equation.anchor_potential(self._axial_z)
        return anchored - self.exact_map.potential(np.array([0j]))[0]


@dataclass(frozen=True, eq=False)
class BalancedProfile:
    """The source's profile for which a map lights the target as wanted: f ∝ g det Dm."""

    exact_map: ExactMap
    equation: OpticalEquation
    target: Target

    def __call__(self, where: np.ndarray) -> np.ndarray:
        """`where` holds directions for a point source, and pairs of coordinates for a beam."""
        return self.equation.chart.profile_of(self.density, self.equation.aperture, where)

    def density(self, x: np.ndarray) -> np.ndarray:
        """The flux per area of x, up to a constant factor."""
        z, along_x1, along_x2 = self.exact_map.jet(x)
        return self.target.level(self.equation.y_of(z)) * cross(along_x1, along_x2)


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
    """The solution of the problem whose source has the profile that this map needs."""
    profile = BalancedProfile(exact_map, problem.system.equation, problem.target)
    source = replace(problem.source, profile=profile)
    return ExactSolution(replace(problem, source=source), kind, exact_map)


def has_settled(u1: np.ndarray, previous: np.ndarray) -> bool:
    """The stopping rule of the Picard iteration."""
    return abs(u1 - previous).max() <= PICARD_TOLERANCE * abs(u1).max()


def exact_aperture(problem: Problem) -> Outline:
    """The aperture, or the outline that the boundary of the user's mesh stands for."""
    return problem.aperture if problem.solver.mesh is None else problem.solver.mesh.curve


def aperture_radius(problem: Problem) -> float:
    key = problem.source.aperture_key
    return round_radius(exact_aperture(problem), f"the aperture (source.{key} or solver.mesh)")


def round_radius(outline: Outline, name: str) -> float:
    """The radius of an outline that must be a circle."""
    low, high = outline.box
    radius = (high - low).real / 2
    # Steps of one radian share no symmetry with any polygon.
    on_circle = outline.origin + radius * np.exp(1j * np.arange(7))
    rim, _ = outline.nearest(on_circle)
    if not np.allclose(abs(rim - outline.origin), radius, rtol=1e-12, atol=1e-15 * abs(high)):
        raise InputError(f"{name} must be a circle for this exact solution")
    return radius
