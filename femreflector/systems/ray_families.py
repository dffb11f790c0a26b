"""The rays on their way to the one freeform face: straight from the source, or through an entry.

The ray x reaches the face at R = p(x) + u d(x), where d is a unit vector. The points p lie on one
wavefront, so equal values of u mean equal optical paths. On the axial ray, u counts from the
origin.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from femreflector.geometry.coordinates import vectors_of
from femreflector.systems.charts import Chart, MeridionalRay
from femreflector.systems.entries import Entry
from femreflector.systems.exact_map import COMPLEX_STEP

NEWTON_STEPS = 12  # of the search for the ray through a point, which starts close to it


class Pencils(NamedTuple):
    """Rays at the distance u. Each field has a last axis of length 3."""

    points: np.ndarray  # R
    directions: np.ndarray  # d
    along_x1: np.ndarray  # the derivatives of R where u is constant, which are across d
    along_x2: np.ndarray


class RayFamily(ABC):
    @abstractmethod
    def rays(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """p and d."""

    @abstractmethod
    def pencils(self, x: np.ndarray, u: np.ndarray) -> Pencils:
        """The rays at u, and how their neighbours lie there. x and u broadcast."""

    @abstractmethod
    def meridional_ray(self, r: Any) -> MeridionalRay:
        """d and p for |x| = r. They are analytic in r, which may be complex for a derivative."""

    @abstractmethod
    def directions(self, points: np.ndarray) -> np.ndarray:
        """The directions of the rays through these points."""


@dataclass(frozen=True)
class StraightRays(RayFamily):
    """The source's own rays."""

    chart: Chart

    def rays(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.chart.rays(x)

    def pencils(self, x: np.ndarray, u: np.ndarray) -> Pencils:
        starts, directions = self.chart.rays(x)
        across1, across2 = self.chart.across(x)
        width = self.chart.width(x, u)[..., None]
        points = starts + u[..., None] * directions
        return Pencils(points, directions, width * across1, width * across2)

    def meridional_ray(self, r: Any) -> MeridionalRay:
        return self.chart.meridional_ray(r, distance=0)

    def directions(self, points: np.ndarray) -> np.ndarray:
        return self.chart.directions(points)


@dataclass(frozen=True)
class RefractedRays(RayFamily):
    """The source's rays after an entry that turns them. Each stays in its meridional plane."""

    chart: Chart
    entry: Entry
    n: float

    def meridional_ray(self, r: Any) -> MeridionalRay:
        in_air = self.chart.meridional_ray(r, distance=0)
        length, m1, m3 = self.entry.hit(in_air)

        # Snell's law.
        cosine = in_air.s1 * m1 + in_air.s3 * m3
        along_normal = np.sqrt(self.n**2 - 1 + cosine**2) - cosine
        d1 = (in_air.s1 + along_normal * m1) / self.n
        d3 = (in_air.s3 + along_normal * m3) / self.n

        # A length in air counts 1 / n as much as one in the glass.
        u_at_entry = self.entry.distance + (length - self.entry.distance) / self.n
        p1 = in_air.p1 + length * in_air.s1 - u_at_entry * d1
        p3 = length * in_air.s3 - u_at_entry * d3
        return MeridionalRay(d1, d3, p1, p3)

    def rays(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        r, outward = _polar(x)
        ray = self.meridional_ray(r)
        return _in_space(ray.p1 * outward, ray.p3), _in_space(ray.s1 * outward, ray.s3)

    def pencils(self, x: np.ndarray, u: np.ndarray) -> Pencils:
        r, outward = _polar(x)
        ray = self.meridional_ray(r + 1j * COMPLEX_STEP)
        radius = ray.p1 + u * ray.s1
        height = ray.p3 + u * ray.s3

        # The derivatives along the spoke, and round the axis.
        radial = _in_space(radius.imag / COMPLEX_STEP * outward, height.imag / COMPLEX_STEP)
        tangential = _in_space(1j * radius.real / r * outward, 0)
        cos = outward.real[..., None]
        sin = outward.imag[..., None]
        return Pencils(
            points=_in_space(radius.real * outward, height.real),
            directions=_in_space(ray.s1.real * outward, ray.s3.real),
            along_x1=cos * radial - sin * tangential,
            along_x2=sin * radial + cos * tangential,
        )

    def directions(self, points: np.ndarray) -> np.ndarray:
        """Newton's method finds the ray that misses each point by nothing."""
        radius, outward = _polar(points[..., 0] + 1j * points[..., 1])
        height = points[..., 2]
        r = abs(self.chart.through(points)) / self.n  # within the entry, however it turns the rays
        for _ in range(NEWTON_STEPS):
            ray = self.meridional_ray(r + 1j * COMPLEX_STEP)
            miss = (radius - ray.p1) * ray.s3 - (height - ray.p3) * ray.s1
            r = r - miss.real * COMPLEX_STEP / miss.imag
        ray = self.meridional_ray(r)
        return _in_space(ray.s1 * outward, ray.s3)


def rays_in_lens(chart: Chart, entry: Entry, n: float) -> RayFamily:
    if entry.is_normal_to(chart):
        return StraightRays(chart)
    return RefractedRays(chart, entry, n)


def _polar(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The radius, which is kept above 0, and the outward direction as a unit complex number."""
    return np.maximum(abs(x), 1e-12), np.exp(1j * np.angle(x))


def _in_space(across: np.ndarray, along: Any) -> np.ndarray:
    """Vectors from their complex parts across e3, and their parts along it."""
    return vectors_of(*np.broadcast_arrays(np.real(across), np.imag(across), along))
