"""A smooth convex outline through given points."""

import numpy as np
from scipy.spatial import KDTree

from femreflector.geometry.coordinates import abs2, cross, to_pairs
from femreflector.geometry.gauss import gauss
from femreflector.geometry.outlines import Outline


class SmoothOutline(Outline):
    """A periodic spline through `rim`: complex points at even steps of a smooth parameter.

    They run anticlockwise round `center`. With some thousands, the spline is exact to rounding.
    """

    def __init__(self, rim: np.ndarray, center: complex) -> None:
        from scipy.interpolate import CubicSpline

        self.center = (center.real, center.imag)
        self._step = 1 / len(rim)
        closed = np.r_[rim, rim[0]] - center
        self._curve = CubicSpline(np.linspace(0, 1, len(closed)), closed, bc_type="periodic")
        self._radius = CubicSpline(np.unwrap(np.angle(closed)), abs(closed), bc_type="periodic")
        self._samples = KDTree(to_pairs(closed[:-1]))

        left = self._extreme_point(-1 + 0j).real
        right = self._extreme_point(1 + 0j).real
        bottom = self._extreme_point(-1j).imag
        top = self._extreme_point(1j).imag
        self._box = center + complex(left, bottom), center + complex(right, top)

    def __repr__(self) -> str:
        return f"SmoothOutline(center={self.center})"

    def _extreme_point(self, outward: complex) -> complex:
        """The point, from the centre, that lies furthest in a direction.

        One step of Newton's method refines the furthest of the samples.
        """
        knots = self._curve.x
        t = knots[(self._curve(knots) / outward).real.argmax()]
        slope = (self._curve(t, nu=1) / outward).real
        second_derivative = (self._curve(t, nu=2) / outward).real
        step = np.clip(slope / max(-second_derivative, 1e-300), -self._step, self._step)
        return complex(self._curve(t + step))

    @property
    def box(self) -> tuple[complex, complex]:
        return self._box

    def contains(self, points: np.ndarray) -> np.ndarray:
        return abs(points - self.origin) <= self._radius(np.angle(points - self.origin))

    def nearest(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        offsets = points - self.origin
        _, nearest_sample = self._samples.query(to_pairs(offsets))
        start = self._step * nearest_sample

        # Newton's method on half the squared distance, kept beside the nearest sample.
        t = start
        for _ in range(4):
            away = self._curve(t) - offsets
            tangent = self._curve(t, nu=1)
            slope = (away * np.conj(tangent)).real
            second_derivative = abs2(tangent) + (away * np.conj(self._curve(t, nu=2))).real
            t = t - slope / np.maximum(second_derivative, 1e-6 * abs2(tangent))
            t = np.clip(t, start - self._step, start + self._step)

        tangent = self._curve(t, nu=1)
        outward_normal = -1j * tangent / abs(tangent)
        return self.origin + self._curve(t), outward_normal

    def boundary(self, count: int) -> np.ndarray:
        return self.origin + self._curve(np.arange(count) / count)

    def quadrature(self, order: int) -> tuple[np.ndarray, np.ndarray]:
        """Gauss points along spokes, and the trapezoidal rule round the periodic rim."""
        r, weight = gauss(order)
        t = np.arange(2 * order) / (2 * order)
        sectors = cross(self._curve(t), self._curve(t, nu=1)) / len(t)
        points = self.origin + np.outer(self._curve(t), r)
        return points.ravel(), np.outer(sectors, r * weight).ravel()
