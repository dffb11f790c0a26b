"""A point source and two mirrors, in the closed forms of the cost c(x, z)."""

from functools import cached_property

import numpy as np

from femreflector.geometry.coordinates import abs2, direction
from femreflector.solver.equation import Potential
from femreflector.systems.charts import Fan
from femreflector.systems.conic_pair import ConicPairs, conic_pairs
from femreflector.systems.cost import Cost
from femreflector.systems.mirror_equation import TwoMirrors
from femreflector.systems.moebius import MoebiusMap, conic_and_paraboloid


class PointMirrors(TwoMirrors):
    """The potentials add up to the cost, u1 + u2 = c, and give the mirrors as in docs/method.md:

    u = β / (1 − s·a3 + exp u1) along the source's ray s,
    height = β (exp u2 − ½ + ½ |z|²) along the beam.
    """

    chart = Fan()

    @cached_property
    def cost(self) -> Cost:
        return self.layout.cost

    def h(self, x: np.ndarray, z: np.ndarray) -> np.ndarray:
        return self.cost.h(x, z)

    def gradient(
        self, side: str, x: np.ndarray, z: np.ndarray, potential: Potential = None
    ) -> np.ndarray:
        if side == "source":
            return self.cost.gradient_x(x, z)
        return self.cost.gradient_z(x, z)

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
        # This is the Hessian of the cost, log |h|² − log(1 + |x|²). The second term is constant on
        # the target's side. On the source's, its gradient is weight × x.
        weight = 2 / (1 + abs2(points)) if side == "source" else np.zeros(np.shape(points))
        log_gradient = weight * points
        # log |h|² is harmonic, and its Hessian has H11 + i H12 = −(its gradient)² / 2.
        traceless = (log_gradient**2 - (gradient + log_gradient) ** 2) / 2
        half_trace = abs2(log_gradient) / 2 - weight
        return np.stack([half_trace + traceless.real, traceless.imag, half_trace - traceless.real])

    def conjugate(
        self, side: str, x: np.ndarray, z: np.ndarray, potential: np.ndarray
    ) -> np.ndarray:
        return self.cost(x, z) - potential

    def distances(
        self, x: np.ndarray, z: np.ndarray, u1: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        u = self.path / (1 - direction(x) @ self.layout.frame[:, 2] + np.exp(u1))
        height = self.path * (np.exp(self.cost(x, z) - u1) - (1 - abs2(z)) / 2)
        return u, height

    def _reachable_anchor_potential(self, z: np.ndarray) -> np.ndarray:
        layout = self.layout
        beta = self.path
        if layout.first_mirror_distance is not None:
            return np.log(beta / layout.first_mirror_distance - 1 + layout.frame[2, 2] + 0 * z.real)
        u2 = np.log((self.second_distance_limit(z) - layout.second_mirror_distance) / beta)
        return self.cost(0 * z, z) - u2

    def second_distance_limit(self, z: np.ndarray) -> np.ndarray:
        return self.layout.target_distance + self.path * (1 - abs2(z)) / 2

    def singular_point(self, side: str, image: np.ndarray) -> np.ndarray:
        if side == "source":
            return -self.h(np.zeros_like(image), image) / self.cost.dh_dx(image)
        return np.conj(self.cost.D(image) / self.cost.N(image))

    def least_turn(self, x: np.ndarray, z: np.ndarray, beta: np.ndarray | float) -> np.ndarray:
        x = x[:, None, None]
        squared_sines = abs2(self.h(x, z)) / ((1 + abs2(x)) * (1 + abs2(z)))  # of half the turn
        return 2 * np.degrees(np.arcsin(np.sqrt(squared_sines.min(axis=(0, 1)))))

    def conic_pairs(
        self, x: np.ndarray, y: np.ndarray, radii: list[float], numbers: np.ndarray
    ) -> ConicPairs:
        return conic_pairs(self.layout, x, y, radii, numbers)

    def confocal_map(self, aperture_radius: float, disc_radius: float) -> MoebiusMap:
        rho = disc_radius / self.scale
        zc = self.outline.origin / self.scale
        exact_map = conic_and_paraboloid(self.cost, self.sign, aperture_radius, rho, zc)
        if exact_map is None:
            raise self.straight_ray_error()
        return exact_map
