"""Charts: families of rays, in which each ray is named by a complex number x.

There is one for the rays of a point, and one for parallel rays. Face 1 is a distance along the
source's rays, and face 2 along those of the outgoing beam. Both kinds of chart are conformal: a
small step in x moves a ray sideways by the same length, whichever way the step goes.

Points and vectors in space have the shape of x, with a last axis of length 3.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from femreflector.errors import InputError
from femreflector.geometry.coordinates import (
    abs2,
    direction,
    dot,
    stereographic,
    to_complex,
    unit,
    unit_tangents,
    vectors_of,
    without_lost_rays,
)
from femreflector.geometry.outlines import Outline
from femreflector.solver.transport_problem import Density

# A margin ends 86° from the axis, in stereographic coordinates, to leave room for the lens's base.
HORIZON = np.tan(np.radians(86) / 2)


class MeridionalRay(NamedTuple):
    """A ray in a plane through the chart's axis. Component 1 is across that axis, and 3 along it.

    s is its direction. p is its point at some distance, less the axial ray's point at the same one.
    """

    s1: Any
    s3: Any
    p1: Any
    p3: Any


class Chart(ABC):
    diverges: ClassVar[bool]
    # A face is a spline over this chart. To write it as a spline in space, each of its spans is cut
    # into this many.
    span_divisions: ClassVar[int]

    @abstractmethod
    def unit_name(self, units: str) -> str:
        """The unit of x, for the axes of a plot, if lengths are in `units`."""

    @abstractmethod
    def nearest_rays(self, directions: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The x that stand for real rays, which have these directions and reach these points."""

    @abstractmethod
    def rays(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where each ray starts, and its direction."""

    @abstractmethod
    def through(self, points: np.ndarray) -> np.ndarray:
        """The x of the rays that pass through points in space."""

    @abstractmethod
    def across(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The unit vectors along which a ray moves as x1 grows, and as x2 grows."""

    @abstractmethod
    def sideways(self, x: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """The components of vectors along the two directions of `across`, as one complex number."""

    @abstractmethod
    def width(self, x: np.ndarray, distance: np.ndarray) -> np.ndarray:
        """The scale factor: how far a ray moves for each unit of x, this far from its start."""

    @abstractmethod
    def encoded(self, x: np.ndarray, distance: np.ndarray) -> np.ndarray:
        """Turn a face's distance into the function v that is quadratic in x for a conic.

        This is its own inverse, so it also turns v into the distance.
        """

    @abstractmethod
    def rates(self, x: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The derivative of the distance by v, and its gradient in x where v is constant."""

    @abstractmethod
    def normal_terms(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A face's normal, of any length but along the ray, as an affine function of its spline.

        It is constant + rates[0] v + rates[1] ∂v/∂x1 + rates[2] ∂v/∂x2. Here alone, the components
        of a vector run along a first axis: `constant` is [component, …], `rates` [term, component,
        …].
        """

    @abstractmethod
    def bending(
        self, x: np.ndarray, distance: np.ndarray, gradient: np.ndarray, along: np.ndarray
    ) -> tuple[Any, Any]:
        """The Hessian in x of R · `along`, for the points R of a face whose distance is linear.

        It is what the chart's own curvature adds to that of any face with this distance and
        gradient. It is given as half its trace, and its traceless part (H11 − H22) / 2 + i H12.
        """

    @abstractmethod
    def step_length(
        self, points: np.ndarray, t: np.ndarray, n: float, total: np.ndarray
    ) -> np.ndarray:
        """The length L for which `distances`(points + L t) + n L is `total`."""

    def within_reach(self, v: np.ndarray, usual: np.ndarray) -> np.ndarray:
        """v, changed only far from the `usual` values, where it would take a face to infinity."""
        return v

    def before_horizon(self, x: np.ndarray, rim: np.ndarray) -> np.ndarray:
        """The points x of a margin round a `rim`, drawn in where a face could not reach them."""
        return x

    def directions(self, points: np.ndarray) -> np.ndarray:
        """The directions of the rays through these points."""
        _, s = self.rays(self.through(points))
        return s

    def distances(self, points: np.ndarray) -> np.ndarray:
        """How far each point is from the start of the ray through it."""
        starts, s = self.rays(self.through(points))
        return dot(points - starts, s)

    def steps(self, x: np.ndarray, points: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """The derivatives of a face's points by x1 and by x2, along a first axis."""
        starts, s = self.rays(x)
        # Project each direction across the ray onto the tangent plane, along the ray.
        tangents = [e - s * (dot(e, normals) / dot(s, normals))[..., None] for e in self.across(x)]
        width = self.width(x, dot(points - starts, s))
        by_component = np.array([np.moveaxis(tangent, -1, 0) for tangent in tangents]) * width
        return np.moveaxis(by_component, 1, -1)  # as `vectors_of` lays them out

    # Only exact solutions need these two, so a new chart may leave them out.

    def meridional_ray(self, r: Any, distance: float) -> MeridionalRay:
        """The ray with |x| = r. It is analytic in r, which may be complex for a derivative."""
        raise InputError("the rays of this source have no closed form for a lens")

    def profile_of(self, density: Density, aperture: Outline, where: np.ndarray) -> np.ndarray:
        """The source's profile that gives this flux per area of x, up to a constant factor.

        `where` is what a profile is called with: directions for a point, and pairs of coordinates
        for a beam. Outside the aperture, the profile has the value of the nearest point within.
        """
        raise InputError("the rays of this source have no closed form for a profile")


class Fan(Chart):
    """The rays from the origin, in the stereographic coordinates x = (s1 + i s2) / (1 + s3)."""

    diverges = True
    span_divisions = 2  # in space, such a face is a rational function

    def unit_name(self, units: str) -> str:
        return "stereographic"

    def nearest_rays(self, directions: np.ndarray, points: np.ndarray) -> np.ndarray:
        return self.through(without_lost_rays(directions))

    def rays(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        s = direction(x)
        return np.zeros_like(s), s

    def through(self, points: np.ndarray) -> np.ndarray:
        return stereographic(unit(points))

    def across(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return unit_tangents(x)

    def sideways(self, x: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        v1, v2, v3 = vectors[..., 0], vectors[..., 1], vectors[..., 2]
        return v1 + 1j * v2 - x * (2 * (x.real * v1 + x.imag * v2 + v3) / (1 + abs2(x)))

    def width(self, x: np.ndarray, distance: np.ndarray) -> np.ndarray:
        return 2 * distance / (1 + abs2(x))

    def encoded(self, x: np.ndarray, distance: np.ndarray) -> np.ndarray:
        return (1 + abs2(x)) / distance

    def within_reach(self, v: np.ndarray, usual: np.ndarray) -> np.ndarray:
        """Below a knee, v levels off smoothly and stays positive."""
        knee = usual.min() / 3
        return np.where(v < knee, knee / (2 - np.minimum(v, knee) / knee), v)

    def before_horizon(self, x: np.ndarray, rim: np.ndarray) -> np.ndarray:
        return x / np.maximum(abs(x) / max(HORIZON, abs(rim).max()), 1)

    def rates(self, x: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return -(1 + abs2(x)) / v**2, 2 * x / v

    def normal_terms(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        by_v = np.array([x.real, x.imag, np.ones(x.shape)])
        by_slopes = np.moveaxis(np.array(unit_tangents(x)), -1, 1) * (1 + abs2(x)) / 2
        return np.zeros_like(by_v), np.array([by_v, *by_slopes])

    def bending(
        self, x: np.ndarray, distance: np.ndarray, gradient: np.ndarray, along: np.ndarray
    ) -> tuple[Any, Any]:
        sideways = self.sideways(x, along)
        w = 2 / (1 + abs2(x))  # the width at unit distance
        half_trace = w * (
            (np.conj(gradient) * sideways).real - distance * w * dot(along, direction(x))
        )
        traceless = w * (gradient - distance * w * x) * sideways
        return half_trace, traceless

    def step_length(
        self, points: np.ndarray, t: np.ndarray, n: float, total: np.ndarray
    ) -> np.ndarray:
        # Squaring |points + L t| = total − n L gives a L² − 2 b L + c = 0.
        a = n * n - 1
        b = n * total + dot(points, t)
        c = total**2 - dot(points, points)
        return (b - np.sqrt(b**2 - a * c)) / a

    def meridional_ray(self, r: Any, distance: float) -> MeridionalRay:
        s1 = 2 * r / (1 + r * r)
        s3 = (1 - r * r) / (1 + r * r)
        return MeridionalRay(s1, s3, p1=distance * s1, p3=-distance * r * s1)  # s3 − 1 = −r s1

    def profile_of(self, density: Density, aperture: Outline, where: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):  # straight back has no stereographic coordinates
            x = aperture.clamp(np.nan_to_num(stereographic(where), posinf=1, neginf=1))
        return density(x) * (1 + abs2(x)) ** 2  # from an area of x to a solid angle


@dataclass(frozen=True, eq=False)
class Parallel(Chart):
    """The rays along a frame's third column, by where they cross the plane of the other two."""

    frame: np.ndarray

    diverges = False
    span_divisions = 1

    def unit_name(self, units: str) -> str:
        return units

    def nearest_rays(self, directions: np.ndarray, points: np.ndarray) -> np.ndarray:
        return self.through(without_lost_rays(points))

    def rays(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        starts = vectors_of(*(x.real * a + x.imag * b for a, b in self.frame[:, :2]))
        return starts, np.zeros_like(starts) + self.frame[:, 2]

    def through(self, points: np.ndarray) -> np.ndarray:
        return points @ (self.frame[:, 0] + 1j * self.frame[:, 1])

    def across(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.frame[:, 0], self.frame[:, 1]

    def sideways(self, x: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        return self.through(vectors)

    def width(self, x: np.ndarray, distance: np.ndarray) -> np.ndarray:
        return np.ones(np.shape(x))

    def encoded(self, x: np.ndarray, distance: np.ndarray) -> np.ndarray:
        return distance

    def rates(self, x: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.ones(np.shape(x)), np.zeros_like(x)

    def normal_terms(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        a1, a2, a3 = np.multiply.outer(self.frame.T, np.ones(x.shape))
        return a3, np.array([0 * a3, -a1, -a2])

    def bending(
        self, x: np.ndarray, distance: np.ndarray, gradient: np.ndarray, along: np.ndarray
    ) -> tuple[Any, Any]:
        return 0.0, 0.0

    def step_length(
        self, points: np.ndarray, t: np.ndarray, n: float, total: np.ndarray
    ) -> np.ndarray:
        return (total - points @ self.frame[:, 2]) / (n + t @ self.frame[:, 2])

    def meridional_ray(self, r: Any, distance: float) -> MeridionalRay:
        return MeridionalRay(s1=0, s3=1, p1=r, p3=0)

    def profile_of(self, density: Density, aperture: Outline, where: np.ndarray) -> np.ndarray:
        return density(aperture.clamp(to_complex(where)))
