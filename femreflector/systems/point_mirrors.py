"""A point source and two mirrors, in the closed forms of the cost c(x, z)."""

from functools import cached_property

import numpy as np

from femreflector.geometry.coordinates import abs2, direction
from femreflector.solver.equation import Potential
from femreflector.systems.charts import Fan
from femreflector.systems.conic_pair import conic_pairs
from femreflector.systems.cost import Cost
from femreflector.systems.mirror_equation import TwoMirrors


class PointMirrors(TwoMirrors):
    """u1 + u2 = c, with u = β / (1 − s·a3 + exp u1) and the height β (exp u2 − ½ + ½ |z|²)."""

    chart = Fan()

    @cached_property
    def cost(self) -> Cost:
        return self.layout.cost

    def h(self, x: np.ndarray, z: np.ndarray) -> np.ndarray:
        return self.cost.h(x, z)

    def gradient(
        self, side: str, x: np.ndarray, z: np.ndarray, potential: Potential = None
    ) -> np.ndarray:
        return (self.cost.gradient_x if side == "source" else self.cost.gradient_z)(x, z)

    def image(
        self, side: str, points: np.ndarray, gradient: np.ndarray, potential: Potential = None
    ) -> np.ndarray:
        if side == "source":
            return self.cost.map_from_gradient(points, gradient)
        return self.cost.inverse_map_from_gradient(points, gradient)

    def mixed(self, x: np.ndarray, z: np.ndarray) -> np.ndarray:
        return self.cost.mixed(x, z)

    def supporting_hessian(
        self, side: str, points: np.ndarray, gradient: np.ndarray, potential: Potential = None
    ) -> np.ndarray:
        # The Hessian of log |h|² follows from its gradient. That of log(1 + |x|²) is taken off.
        bend = 2 / (1 + abs2(points)) * (side == "source")
        own = bend * points
        square = (own**2 - (gradient + own) ** 2) / 2
        trace = abs2(own) / 2 - bend
        return np.stack([trace + square.real, square.imag, trace - square.real])

    def conjugate(
        self, side: str, x: np.ndarray, z: np.ndarray, potential: np.ndarray
    ) -> np.ndarray:
        return self.cost(x, z) - potential

    def distances(
        self, x: np.ndarray, z: np.ndarray, u1: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        u = self.path / (1 - direction(x) @ self.layout.frame[:, 2] + np.exp(u1))
        return u, self.path * (np.exp(self.cost(x, z) - u1) - (1 - abs2(z)) / 2)

    def _reachable_anchor_potential(self, z: np.ndarray) -> np.ndarray:
        layout = self.layout
        beta = self.path
        if layout.first_mirror_distance is not None:
            return np.log(beta / layout.first_mirror_distance - 1 + layout.frame[2, 2] + 0 * z.real)
        return self.cost(0 * z, z) - np.log((self.reach(z) - layout.second_mirror_distance) / beta)

    def reach(self, z: np.ndarray) -> np.ndarray:
        return self.layout.target_distance + self.path * (1 - abs2(z)) / 2

    def singular_point(self, side: str, image: np.ndarray) -> np.ndarray:
        if side == "source":
            return -self.h(np.zeros_like(image), image) / self.cost.dh_dx(image)
        return np.conj(self.cost.D(image) / self.cost.N(image))

    def least_turn(self, x: np.ndarray, z: np.ndarray, beta: np.ndarray | float) -> np.ndarray:
        x = x[:, None, None]
        sines = abs2(self.h(x, z)) / ((1 + abs2(x)) * (1 + abs2(z)))
        return 2 * np.degrees(np.arcsin(np.sqrt(sines.min(axis=(0, 1)))))

    def conic_pairs(
        self, x: np.ndarray, y: np.ndarray, radii: list[float], numbers: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        return conic_pairs(self.layout, x, y, radii, numbers)
