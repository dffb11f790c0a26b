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
        # An extreme point is where the outward normal lies along an axis.
        right, top, left, bottom = (self._extreme(1j**quarter) for quarter in range(4))
        self._box = center + complex(left.real, bottom.imag), center + complex(right.real, top.imag)

    def __repr__(self) -> str:
        return f"SmoothOutline(center={self.center})"

    def _extreme(self, outward: complex) -> complex:
        t = self._curve.x[(self._curve(self._curve.x) / outward).real.argmax()]
        slope, bend = ((self._curve(t, order) / outward).real for order in (1, 2))
        step = np.clip(slope / max(-bend, 1e-300), -self._step, self._step)
        return complex(self._curve(t + step))

    @property
    def box(self) -> tuple[complex, complex]:
        return self._box

    def contains(self, points: np.ndarray) -> np.ndarray:
        return abs(points - self.origin) <= self._radius(np.angle(points - self.origin))

    def nearest(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        points = points - self.origin
        t = start = self._step * self._samples.query(to_pairs(points))[1]
        for _ in range(4):  # Newton's method, kept beside the nearest sample
            away = self._curve(t) - points
            tangent = self._curve(t, 1)
            bend = abs2(tangent) + (away * np.conj(self._curve(t, 2))).real
            t = t - (away * np.conj(tangent)).real / np.maximum(bend, 1e-6 * abs2(tangent))
            t = np.clip(t, start - self._step, start + self._step)
        tangent = self._curve(t, 1)
        return self.origin + self._curve(t), -1j * tangent / abs(tangent)

    def boundary(self, count: int) -> np.ndarray:
        return self.origin + self._curve(np.arange(count) / count)

    def quadrature(self, order: int) -> tuple[np.ndarray, np.ndarray]:
        """Gauss points along spokes, and the trapezoidal rule round the periodic rim."""
        r, weight = gauss(order)
        t = np.arange(2 * order) / (2 * order)
        sectors = cross(self._curve(t), self._curve(t, 1)) / len(t)
        points = self.origin + np.outer(self._curve(t), r)
        return points.ravel(), np.outer(sectors, r * weight).ravel()
