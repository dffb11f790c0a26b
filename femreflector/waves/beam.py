"""From mirror 2 along the beam: Fresnel diffraction of a field that starts on a curved surface.

The beam is collimated, so it is paraxial, and its kernel is a product of one for each axis. The
distance to a plane varies over the mirror, and the kernel is interpolated in that distance. The
obliquity factor is left out: it differs from 1 by the mirror's slope times the light's own angle.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import fresnel

from femreflector.geometry.splines import Grid
from femreflector.problem.problem import Problem
from femreflector.waves.samples import MirrorSamples, TooFineError

MOST_LAYERS = 48
TABLE = 48  # entries for each cycle of the kernel's finest ripple
NARROWEST = 30  # wavelengths across the pattern; a narrower beam is not paraxial


@dataclass(frozen=True, eq=False)
class Flight:
    """A sum of layers, each with its share of every sample and a kernel for each axis."""

    lit: np.ndarray
    shares: np.ndarray
    kernels: list[tuple[np.ndarray, ...]]

    def forward(self, field: np.ndarray) -> np.ndarray:
        total, layer = np.zeros(1, complex), np.zeros(self.lit.shape, np.complex64)
        for shares, (first, second) in zip(self.shares, self.kernels, strict=True):
            layer[self.lit] = shares * field
            total = total + first @ layer @ second.T
        return total

    def adjoint(self, field: np.ndarray) -> np.ndarray:
        turned = np.conj(field).astype(np.complex64)
        layers = ((first.T @ turned @ second)[self.lit] for first, second in self.kernels)
        return np.conj(
            sum(shares * layer for shares, layer in zip(self.shares, layers, strict=True))
        )


class Beam:
    def __init__(self, problem: Problem, second: MirrorSamples) -> None:
        self.second, self.wavelength = second, (wavelength := problem.wavelength_in_units)
        low, high = problem.target.outline.box
        if min((high - low).real, (high - low).imag) < NARROWEST * wavelength:
            raise TooFineError(
                f"the beam is less than {NARROWEST} wavelengths wide, where scalar waves along one "
                "direction do not apply; make the pattern larger"
            )
        self.band = np.minimum(1 / (2 * second.pitch), 0.3 / wavelength)
        heights = second.points[second.lit] @ problem.layout.frame[:, 2]
        self.top, half = heights.max(), np.ptp(heights) / 2 + 1e-9 * wavelength
        count = math.ceil(np.pi * wavelength * (self.band @ self.band) * half) + 3
        count = min(count, MOST_LAYERS)
        nodes = np.cos(np.pi * (np.arange(count) + 0.5) / count)
        self.heights = self.top - half + half * nodes
        # The Lagrange polynomials of the Chebyshev nodes, at each sample.
        basis = np.polynomial.chebyshev.chebvander
        self.shares = np.linalg.solve(
            basis(nodes, count - 1).T, basis((heights - self.top) / half + 1, count - 1).T
        )

    def to(self, plane: float, grid: Grid) -> Flight:
        """From the lit samples of mirror 2 to a grid on the plane at that distance."""
        kernels = [tuple(self._kernels(plane - height, grid)) for height in self.heights]
        return Flight(self.second.lit, self.shares, kernels)

    def _kernels(self, distance: float, grid: Grid) -> Iterator[np.ndarray]:
        """pitch × ∫ exp(2πi f Δ − iπ λ z f²) df over the band, from each sample to each place."""
        for to, start, pitch, band in zip(
            grid, self.second.grid, self.second.pitch, self.band, strict=True
        ):
            spread = max(self.wavelength * abs(distance), 1e-5 / band**2)  # λ |z|, and never 0
            # The kernel is band-limited, so a fine table of it serves for all pairs of places.
            step = 1 / (TABLE * band)
            apart = abs(to[:, None] - start) / step
            table = step * np.arange(int(apart.max()) + 2)
            ends = ((f - table / spread) * np.sqrt(2 * spread) for f in (-band, band))
            (s0, c0), (s1, c1) = map(fresnel, ends)
            values = np.exp(1j * np.pi * table**2 / spread) * (c1 - c0 - 1j * (s1 - s0))
            values = (pitch / np.sqrt(2 * spread) * values).astype(np.complex64)
            values, below = values if distance >= 0 else np.conj(values), apart.astype(np.intp)
            yield values[below] + np.diff(values)[below] * (apart - below).astype(np.float32)
