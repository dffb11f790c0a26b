"""A parallel beam and two mirrors.

With ξ = e^(−iθ) x / β, w = ξ + z̄, and c and s the cosine and sine of φ/2, equal paths say

    (1 + 2 s c ξ1 − 2 s² u/β) (1 + 2 s c z1 + 2 s² height/β) = |h|²,      h = c + s w.

The potentials are the logarithms of those two factors, less their terms of first order in s, over
2 s². So they hold at φ = 0 too, where the cost is the quadratic one.
"""

from functools import cached_property

import numpy as np

from femreflector.geometry.coordinates import abs2, to_pairs
from femreflector.solver.equation import Potential
from femreflector.systems.charts import Parallel
from femreflector.systems.mirror_equation import TwoMirrors

SERIES = 1e-3  # below this, a remainder is summed as its series, which keeps its digits


class BeamMirrors(TwoMirrors):
    chart = Parallel(np.eye(3))
    size_cost = 0.04  # a beam does not spread, so nothing else keeps the mirrors near each other

    @cached_property
    def _half(self) -> tuple[float, float]:
        return self.layout.cost.cos, self.layout.cost.sin

    @cached_property
    def _turn(self) -> complex:
        """ξ for each unit of x."""
        return self.layout.cost.turn / self.path

    def h(self, x: np.ndarray, z: np.ndarray) -> np.ndarray:
        return self._half[0] + self._half[1] * (self._turn * x + np.conj(z))

    def gradient(
        self, side: str, x: np.ndarray, z: np.ndarray, potential: Potential = None
    ) -> np.ndarray:
        c, s = self._half
        w = self._turn * x + np.conj(z)
        along_z = (s - c * w) / (c + s * w)
        return np.conj(self._turn * along_z) if side == "source" else along_z

    def image(
        self, side: str, points: np.ndarray, gradient: np.ndarray, potential: Potential = None
    ) -> np.ndarray:
        c, s = self._half
        along_z = self._along_z(side, gradient)
        w = (s - c * along_z) / (c + s * along_z)
        if side == "source":
            return np.conj(w - self._turn * points)
        return (w - np.conj(points)) / self._turn

    def mixed(self, x: np.ndarray, z: np.ndarray) -> np.ndarray:
        return -np.conj(self._turn / self.h(x, z) ** 2)

    def supporting_hessian(
        self, side: str, points: np.ndarray, gradient: np.ndarray, potential: Potential = None
    ) -> np.ndarray:
        square = -((self._half[0] + self._half[1] * self._along_z(side, gradient)) ** 2)
        square = np.conj(self._turn**2 * square) if side == "source" else square
        return np.stack([square.real, square.imag, -square.real])

    def _along_z(self, side: str, gradient: np.ndarray) -> np.ndarray:
        """∇u2, from the gradient on either side of the same ray."""
        return np.conj(gradient) / self._turn if side == "source" else gradient

    def conjugate(
        self, side: str, x: np.ndarray, z: np.ndarray, potential: np.ndarray
    ) -> np.ndarray:
        w = self._turn * x + np.conj(z)
        return self._logarithm(w.real, (abs2(w) - 1) / 2) - potential

    def distances(
        self, x: np.ndarray, z: np.ndarray, u1: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        u = -self._exponential((self._turn * x).real, u1)
        height = self._exponential(z.real, self.conjugate("source", x, z, u1))
        return self.path * u, self.path * height

    def _reachable_anchor_potential(self, z: np.ndarray) -> np.ndarray:
        layout = self.layout
        if layout.first_mirror_distance is not None:
            return self._logarithm(0 * z.real, -layout.first_mirror_distance / self.path)
        assert layout.second_mirror_distance is not None
        height = (layout.target_distance - layout.second_mirror_distance) / self.path
        return self.conjugate("target", 0 * z, z, self._logarithm(z.real, height))

    def reach(self, z: np.ndarray) -> np.ndarray:
        """Where mirror 1 would have come back to the plane in which the beam starts."""
        return self.layout.target_distance - self.distances(0 * z, z, 0 * z.real)[1]

    def singular_point(self, side: str, image: np.ndarray) -> np.ndarray:
        w = -self._half[0] / max(self._half[1], 1e-100, key=abs)
        if side == "source":
            return (w - np.conj(image)) / self._turn
        return np.conj(w - self._turn * image)

    def least_turn(self, x: np.ndarray, z: np.ndarray, beta: np.ndarray | float) -> np.ndarray:
        w = self.layout.cost.turn * x[:, None, None] / beta + np.conj(z)
        sines = abs2(self._half[0] + self._half[1] * w) / (1 + abs2(w))
        return 2 * np.degrees(np.arcsin(np.sqrt(sines.min(axis=(0, 1)))))

    def paraboloid(self, x: np.ndarray, radius: float, rho: float, zc: complex) -> np.ndarray:
        """u1 of the confocal pair that carries a disc in x onto that of radius ρ about zc."""
        xi = self._turn * x
        R = radius / self.path
        w = xi + np.conj(zc)
        k = self.sign * rho / R
        return self._logarithm(w.real, (abs2(w) - 1 - rho**2 + k * (abs2(xi) - R**2)) / 2)

    def conic_pairs(
        self, x: np.ndarray, y: np.ndarray, radii: list[float], numbers: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """Confocal paraboloids, about the ray from the beam's middle to the pattern's."""
        anchor, c1, c2, beta, sign = numbers.T
        layout = self.layout
        a3 = layout.frame[:, 2]
        e3 = np.eye(3)[2]
        centre = c1 + 1j * c2 + y[0]
        foot = to_pairs(centre) @ layout.frame[:, :2].T
        detour = 1 - a3[2]
        if layout.second_mirror_distance is None:
            u = anchor
            q = beta - detour * anchor
            height = (abs2(centre) + u * u - 2 * u * foot[:, 2] - (beta - u) ** 2) / (2 * q)
        else:
            height = layout.target_distance - anchor
            q = beta - foot[:, 2] + detour * height
            u = (beta**2 + 2 * beta * height - abs2(centre)) / (2 * q)
        d = beta + height - u
        M = -sign * radii[1] / radii[0]
        t = (foot + np.outer(height, a3) - np.outer(u, e3)) / d[:, None]

        def paraboloid(
            frame: np.ndarray, p: np.ndarray, bend: np.ndarray
        ) -> tuple[np.ndarray, ...]:
            """How far it rises from its middle, and its slope."""
            across = t @ (frame[:, 0] + 1j * frame[:, 1])
            turn = 1 - t @ frame[:, 2]
            slope = (across + bend * p[:, None]) / turn
            return (np.conj(across / turn + slope) * p[:, None]).real / 2, slope

        rise1, slope1 = paraboloid(np.eye(3), x, (M - 1) / d)
        rise2, slope2 = paraboloid(layout.frame, y - y[0], (1 - 1 / M) / d)
        first = self.chart.rays(x)[0][:, None] + (u + rise1)[..., None] * e3
        second = foot + self.beam_chart.rays(y - y[0])[0][:, None]
        second = second + (height + rise2)[..., None] * a3
        valid = (q > 0) & (d > 0) & (u + rise1 > 0).all(axis=0)
        return first, second, valid, u, (1 + abs2(np.vstack([slope1, slope2])).max(axis=0)) ** -0.5

    def _logarithm(self, a: np.ndarray, b: np.ndarray | float) -> np.ndarray:
        """(log(1 + 2 s c a + 2 s² b) − 2 s c a) / 2 s²."""
        c, s = self._half
        e = 2 * (c * a + s * b)
        small = abs(t := s * e) < SERIES
        series = -1 / 2 + t * (1 / 3 + t * (-1 / 4 + t / 5))
        t = np.where(small, 1, t)
        return b + e * e / 2 * np.where(small, series, (np.log1p(t) - t) / t**2)

    def _exponential(self, a: np.ndarray, potential: np.ndarray) -> np.ndarray:
        """The b for which `_logarithm` is this potential."""
        c, s = self._half
        e = 2 * (c * a + s * potential)
        small = abs(t := s * e) < SERIES
        series = 1 / 2 + t * (1 / 6 + t * (1 / 24 + t / 120))
        t = np.where(small, 1, t)
        return potential + e * e / 2 * np.where(small, series, (np.expm1(t) - t) / t**2)
