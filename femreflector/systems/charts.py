"""Families of rays, each ray named by a complex number: those of a point, and parallel ones.

Face 1 is a distance along the source's rays, and face 2 along those of the outgoing beam. Both
kinds of chart are conformal, so a ray has one width in every direction across it.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from femreflector.geometry.coordinates import (
    abs2,
    direction,
    dot,
    stereographic,
    unit,
    unit_tangents,
    vectors_of,
)


class Chart(ABC):
    diverges: ClassVar[bool]
    # A face that is a spline over this chart needs each span cut into so many, to be one in space.
    span_divisions: ClassVar[int]

    @abstractmethod
    def unit_name(self, units: str) -> str:
        """For the axes of a plot in x, where lengths are in these units."""

    @abstractmethod
    def nearest_rays(self, directions: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The rays that stand for real ones, which have these directions and reach these points."""

    @abstractmethod
    def rays(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where each ray starts, and its direction."""

    @abstractmethod
    def through(self, points: np.ndarray) -> np.ndarray:
        """The rays that pass through points in space."""

    @abstractmethod
    def across(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The unit vectors along which a ray moves as x1 grows, and as x2 grows."""

    @abstractmethod
    def sideways(self, x: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """The parts of vectors along those two, as one complex number."""

    @abstractmethod
    def width(self, x: np.ndarray, distance: np.ndarray) -> np.ndarray:
        """How far it moves for each unit of x, at a distance from its start."""

    @abstractmethod
    def encoded(self, x: np.ndarray, distance: np.ndarray) -> np.ndarray:
        """A face's distance as the function v that is quadratic for a conic. Its own inverse."""

    @abstractmethod
    def rates(self, x: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The derivative of the distance by v, and its gradient in x where v is constant."""

    @abstractmethod
    def bending(
        self, x: np.ndarray, distance: np.ndarray, gradient: np.ndarray, along: np.ndarray
    ) -> tuple[Any, Any]:
        """The Hessian, along a direction, of a face whose distance is linear in x.

        It is given as half its trace, and H11 less that plus i H12.
        """

    @abstractmethod
    def reach(self, points: np.ndarray, t: np.ndarray, n: float, total: np.ndarray) -> np.ndarray:
        """The step along t after which the distance, plus n times the step, is `total`."""

    def directions(self, points: np.ndarray) -> np.ndarray:
        return self.rays(self.through(points))[1]

    def distances(self, points: np.ndarray) -> np.ndarray:
        starts, s = self.rays(self.through(points))
        return dot(points - starts, s)

    def steps(self, x: np.ndarray, points: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """The derivatives of a face's points by x1 and by x2, along a first axis."""
        starts, s = self.rays(x)
        steps = [e - s * (dot(e, normals) / dot(s, normals))[..., None] for e in self.across(x)]
        return np.array(steps) * self.width(x, dot(points - starts, s))[..., None]


class Fan(Chart):
    """The rays from the origin, in the stereographic coordinates x = (s1 + i s2) / (1 + s3)."""

    diverges = True
    span_divisions = 2  # in space, such a face is a rational function

    def unit_name(self, units: str) -> str:
        return "stereographic"

    def nearest_rays(self, directions: np.ndarray, points: np.ndarray) -> np.ndarray:
        return self.through(_without_lost_rays(directions))

    def rays(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros_like(s := direction(x)), s

    def through(self, points: np.ndarray) -> np.ndarray:
        return stereographic(unit(points))

    def across(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return unit_tangents(x)

    def sideways(self, x: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        v1, v2, v3 = (vectors[..., k] for k in range(3))
        return v1 + 1j * v2 - x * (2 * (x.real * v1 + x.imag * v2 + v3) / (1 + abs2(x)))

    def width(self, x: np.ndarray, distance: np.ndarray) -> np.ndarray:
        return 2 * distance / (1 + abs2(x))

    def encoded(self, x: np.ndarray, distance: np.ndarray) -> np.ndarray:
        return (1 + abs2(x)) / distance

    def rates(self, x: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return -(1 + abs2(x)) / v**2, 2 * x / v

    def bending(
        self, x: np.ndarray, distance: np.ndarray, gradient: np.ndarray, along: np.ndarray
    ) -> tuple[Any, Any]:
        sideways = self.sideways(x, along)
        w = 2 / (1 + abs2(x))
        trace = (np.conj(gradient) * sideways).real - distance * w * dot(along, direction(x))
        return w * trace, w * (gradient - distance * w * x) * sideways

    def reach(self, points: np.ndarray, t: np.ndarray, n: float, total: np.ndarray) -> np.ndarray:
        half = n * total + dot(points, t)
        square = half**2 - (n * n - 1) * (total**2 - dot(points, points))
        return (half - np.sqrt(square)) / (n * n - 1)


@dataclass(frozen=True, eq=False)
class Parallel(Chart):
    """The rays along a frame's third column, by where they cross the plane of the other two."""

    frame: np.ndarray

    diverges = False
    span_divisions = 1

    def unit_name(self, units: str) -> str:
        return units

    def nearest_rays(self, directions: np.ndarray, points: np.ndarray) -> np.ndarray:
        return self.through(_without_lost_rays(points))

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

    def bending(
        self, x: np.ndarray, distance: np.ndarray, gradient: np.ndarray, along: np.ndarray
    ) -> tuple[Any, Any]:
        return 0.0, 0.0

    def reach(self, points: np.ndarray, t: np.ndarray, n: float, total: np.ndarray) -> np.ndarray:
        return (total - points @ self.frame[:, 2]) / (n + t @ self.frame[:, 2])


def _without_lost_rays(vectors: np.ndarray) -> np.ndarray:
    """The NaN of a lost ray is replaced by the axis, where any source can be evaluated."""
    return np.where(np.isfinite(vectors), vectors, [0, 0, 1])
