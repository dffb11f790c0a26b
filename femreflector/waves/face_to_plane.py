"""From face 2 along the beam: Fresnel diffraction of a field that starts on a curved surface.

The beam is collimated, so it is paraxial. Its field is first carried to one plane through the
middle of the face, by an angular spectrum that is interpolated in the height. From there the
kernel to any other plane is a product of one for each axis.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.fft import fft2, fftfreq, ifft2, next_fast_len
from scipy.special import fresnel

from femreflector.geometry.bins import midpoints
from femreflector.geometry.coordinates import abs2
from femreflector.geometry.splines import Grid
from femreflector.problem.problem import Problem
from femreflector.waves.samples import FaceSamples, TooFineError, phasor

MOST_LAYERS = 48
SPARE_LAYERS = 3  # past the radians that the steepest light gains, where interpolation converges
TAILS = 8  # samples that a band-limited kernel reaches past its steepest ray
TABLE = 48  # entries for each cycle of the kernel's finest ripple
WINDOW = 6  # standard deviations
NARROWEST = 30  # wavelengths across the pattern; a narrower beam is not paraxial
# Samples of the irradiance for each of the finest fringes that steep light makes with the beam.
# With 1 or fewer they could all lie on crests, and would find more flux than there is.
PER_FRINGE = 1.25


@dataclass(frozen=True, eq=False)
class PlaneToPlanePropagator:
    """From the plane of `FaceToPlanePropagator.flattened` to a grid on another, with a kernel for each axis."""

    first: np.ndarray
    second: np.ndarray

    def forward(self, fields: np.ndarray) -> np.ndarray:
        if len(self.first) < len(self.second):
            return self.first @ fields @ self.second.T
        return self.first @ (fields @ self.second.T)

    def adjoint(self, fields: np.ndarray) -> np.ndarray:
        return np.conj(self.first.T @ np.conj(fields).astype(np.complex64) @ self.second)


class FaceToPlanePropagator:
    """Fields on the face hold its lit samples, and |field|² is the flux for each area of y."""

    def __init__(self, problem: Problem, second: FaceSamples) -> None:
        self.second, self.wavelength = second, (wavelength := problem.wavelength_in_units)
        low, high = problem.target.outline.box
        if min((high - low).real, (high - low).imag) < NARROWEST * wavelength:
            raise TooFineError(
                f"the beam is less than {NARROWEST} wavelengths wide, where scalar waves along one "
                "direction do not apply; make the pattern larger"
            )
        frame = problem.layout.frame
        pitch = second.pitch
        heights = second.points[second.lit] @ frame[:, 2]
        self.top = heights.max()
        half = np.ptp(heights) / 2 + 1e-9 * wavelength
        self.middle = self.top - half
        rate = np.pi * wavelength * half
        steepest = min(0.3 / wavelength, math.sqrt((MOST_LAYERS - SPARE_LAYERS) / rate))
        self.band = np.minimum(1 / (2 * pitch), steepest)

        room = 2 * (np.ceil(wavelength * half * self.band / pitch).astype(int) + TAILS)
        shape = [next_fast_len(int(count)) for count in room + second.lit.shape]
        before = np.subtract(shape, second.lit.shape) // 2
        self._grid = [
            second.grid[k][0] + pitch[k] * (np.arange(shape[k]) - before[k]) for k in (0, 1)
        ]
        self._lit = np.ravel_multi_index(tuple((np.argwhere(second.lit) + before).T), shape)
        f1 = fftfreq(shape[0], pitch[0])[:, None]
        f2 = fftfreq(shape[1], pitch[1])
        self._resolved = np.hypot(f1, f2) <= self.band.max()

        count = math.ceil(rate * self.band.max() ** 2) + SPARE_LAYERS
        nodes = np.cos(np.pi * (np.arange(count) + 0.5) / count)
        # The Lagrange polynomials of the Chebyshev nodes, at each sample.
        basis = np.polynomial.chebyshev.chebvander
        shares = np.linalg.inv(basis(nodes, count - 1).T)
        shares = shares @ basis((heights - self.middle) / half, count - 1).T
        turns = ([phasor(wavelength * half * node * f**2 / 2) for f in (f1, f2)] for node in nodes)
        self._layers = list(zip(shares.astype(np.float32), turns, strict=True))
        # Light at the angle λf sees 1 − λf · slope of an area of y. Its amplitude takes the root.
        normals = second.normals[second.lit] @ frame
        leans = (wavelength / 2 * normals[:, :2] / normals[:, 2:]).T.astype(np.float32)
        self._leans = list(zip(leans, (f1.astype(np.float32), f2.astype(np.float32)), strict=True))

    def flattened(self, fields: np.ndarray) -> np.ndarray:
        """Each field on the plane at the distance `middle`, from which a PlaneToPlanePropagator starts."""
        found = np.zeros((len(fields), *self._resolved.shape), np.complex64)
        for field, total in zip(fields.astype(np.complex64), found, strict=True):
            spectrum = self._spectrum(field)
            field += sum(lean * self._at_samples(f * spectrum) for lean, f in self._leans)
            for shares, (first, second) in self._layers:
                spectrum = self._spectrum(shares * field)
                spectrum *= first
                spectrum *= second
                total += spectrum
            total[:] = ifft2(total * self._resolved, norm="ortho")
        return found

    def on_face(self, fields: np.ndarray) -> np.ndarray:
        """The adjoint of `flattened`, which also undoes it."""
        found = np.zeros((len(fields), len(self._lit)), np.complex64)
        for field, total in zip(fields, found, strict=True):
            spectrum = fft2(field, norm="ortho") * self._resolved
            for shares, (first, second) in self._layers:
                turned = spectrum * np.conj(first)
                turned *= np.conj(second)
                total += shares * self._at_samples(turned)
            first, second = (f * self._spectrum(lean * total) for lean, f in self._leans)
            total += self._at_samples(first + second)
        return found

    def to(self, plane: float, grid: Grid) -> PlaneToPlanePropagator:
        return PlaneToPlanePropagator(
            *(self._kernel(k, plane - self.middle, grid[k]) for k in (0, 1))
        )

    def back(self, plane: float, field: np.ndarray) -> np.ndarray:
        """What has to leave the face to give that field, which lies on the face's own grid."""
        return self.on_face(self.to(plane, self.second.grid).adjoint(field[None]))[0]

    def divergence(self, fields: np.ndarray) -> float:
        """The RMS angle of flattened fields about their mean direction, from their spectrum."""
        power = sum(abs2(fft2(field)) for field in fields)
        variance = 0.0
        for k, pitch in enumerate(self.second.pitch):
            angles = self.wavelength * fftfreq(fields.shape[k + 1], pitch)
            weights = np.sum(power, axis=1 - k, dtype=float) + 1e-300
            variance += _windowed_variance(angles, weights)
        return math.sqrt(variance)

    def within(self, cells: Grid) -> Grid:
        """As many even places in each cell about these centres as its flux needs."""
        grid = []
        for centres, band in zip(cells, self.band, strict=True):
            count = math.ceil(PER_FRINGE * band * (size := centres[1] - centres[0]))
            grid.append((centres[:, None] + size * (midpoints(count) - 0.5)).ravel())
        return grid

    def _spectrum(self, values: np.ndarray) -> np.ndarray:
        grid = np.zeros(self._resolved.shape, np.complex64)
        grid.ravel()[self._lit] = values
        return fft2(grid, norm="ortho", overwrite_x=True)

    def _at_samples(self, spectrum: np.ndarray) -> np.ndarray:
        return ifft2(spectrum, norm="ortho", overwrite_x=True).take(self._lit)

    def _kernel(self, k: int, distance: float, to: np.ndarray) -> np.ndarray:
        """pitch × ∫ exp(2πi f Δ − iπ λ z f²) df over the band, from each sample to each place."""
        pitch = self.second.pitch[k]
        band = self.band[k]
        spread = max(self.wavelength * abs(distance), 1e-5 / band**2)  # λ |z|, and never 0
        # The kernel is band-limited, so a fine table of it serves for all pairs of places.
        step = 1 / (TABLE * band)
        apart = abs(to[:, None] - self._grid[k]) / step
        table = step * np.arange(int(apart.max()) + 2)
        ends = ((f - table / spread) * np.sqrt(2 * spread) for f in (-band, band))
        (s0, c0), (s1, c1) = map(fresnel, ends)
        values = np.exp(1j * np.pi * table**2 / spread) * (c1 - c0 - 1j * (s1 - s0))
        values = (pitch / np.sqrt(2 * spread) * values).astype(np.complex64)
        values = values if distance >= 0 else np.conj(values)
        below = apart.astype(np.intp)
        return values.take(below) + np.diff(values).take(below) * (apart - below).astype(np.float32)


def _windowed_variance(angles: np.ndarray, weights: np.ndarray) -> float:
    """Within a window of six standard deviations to each side, as beam profilers take it.

    A sharp edge sends faint light to all angles. Without the window, the result would grow with
    the steepest angle that the samples hold.
    """
    offsets = angles - np.average(angles, weights=weights)
    inside = np.ones(len(angles), bool)
    while True:
        variance = float(np.average(offsets[inside] ** 2, weights=weights[inside]))
        narrower = inside & (offsets**2 <= WINDOW**2 * variance)
        if narrower.sum() == inside.sum():
            return variance
        inside = narrower
