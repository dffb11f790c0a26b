"""The cost c(x, z) = log(|h|² / (1 + |x|²)) that ties a direction x to a target point z = y/β.

This is the cost of optimal transport for a point source and two mirrors. Points and gradients are
complex numbers, and x is stereographic. With the beam's polar angle φ and azimuth θ, and with
ξ = e^(−iθ) x, the cost of docs/method.md has

    h = D − N z̄,      N = cos(φ/2) ξ − sin(φ/2),      D = sin(φ/2) ξ + cos(φ/2).
"""

import cmath
import math

import numpy as np

from femreflector.geometry.coordinates import abs2


class Cost:
    """The cost and its derivatives, for one direction of the beam, which is given in degrees."""

    def __init__(self, polar_angle: float, azimuth: float) -> None:
        half_angle = math.radians(polar_angle) / 2
        self.cos = math.cos(half_angle)
        self.sin = math.sin(half_angle)
        self.turn = cmath.exp(-1j * math.radians(azimuth))  # e^(−iθ)

    def N(self, x: np.ndarray) -> np.ndarray:
        return self.cos * self.turn * x - self.sin

    def D(self, x: np.ndarray) -> np.ndarray:
        return self.sin * self.turn * x + self.cos

    def h(self, x: np.ndarray, z: np.ndarray) -> np.ndarray:
        """h is zero where the ray from x would have to pass straight through mirror 1 to z."""
        return self.D(x) - self.N(x) * np.conj(z)

    def dh_dx(self, z: np.ndarray) -> np.ndarray:
        return self.turn * (self.sin - self.cos * np.conj(z))

    def __call__(self, x: np.ndarray, z: np.ndarray) -> np.ndarray:
        return np.log(abs2(self.h(x, z)) / (1 + abs2(x)))

    def gradient_x(self, x: np.ndarray, z: np.ndarray) -> np.ndarray:
        return 2 * np.conj(self.dh_dx(z) / self.h(x, z)) - 2 * x / (1 + abs2(x))

    def gradient_z(self, x: np.ndarray, z: np.ndarray) -> np.ndarray:
        return -2 * self.N(x) / self.h(x, z)

    def mixed(self, x: np.ndarray, z: np.ndarray) -> np.ndarray:
        """The complex number γ with C v = γ v, for the matrix C of mixed second derivatives."""
        return -2 / (self.turn * np.conj(self.h(x, z)) ** 2)

    def inverse_map_from_gradient(self, z: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """The x with ∇_z c(x, z) = gradient: the exact inverse map of a smooth potential u2."""
        # The gradient is −2 N / h, which gives N and D up to a common factor.
        N = gradient
        D = gradient * np.conj(z) - 2
        return (self.cos * N + self.sin * D) / (self.cos * D - self.sin * N) / self.turn

    def map_from_gradient(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """The z with ∇ₓc(x, z) = gradient: the exact map of a smooth potential u1."""
        q = np.conj(gradient / 2 + x / (1 + abs2(x)))  # which is (∂h/∂x) / h
        return np.conj(
            (q * self.D(x) - self.turn * self.sin) / (q * self.N(x) - self.turn * self.cos)
        )
