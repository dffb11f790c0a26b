"""From face 2 along the beam: Fresnel diffraction of a field that starts on a curved surface.

The beam is collimated, so it is paraxial. Its field is first carried to the reference plane, which
crosses the beam at the middle of the face. That step uses the angular spectrum method, with a
propagation factor that is interpolated in the height of each sample. From there, the Fresnel
kernel to any other plane is a product of one kernel for each axis.

Lengths are in the problem's units, and y is a place across the beam, along a1 and a2. A spatial
frequency f is in cycles per unit length, and stands for light at the angle λf to the beam.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.fft import fft2, fftfreq, ifft2, next_fast_len
from scipy.special import fresnel

from femreflector.geometry.coordinates import abs2
from femreflector.geometry.polynomials import chebyshev_interpolation
from femreflector.geometry.splines import Grid
from femreflector.problem.problem import Problem
from femreflector.waves.beam import Beam, in_parts
from femreflector.waves.samples import FaceSamples, UnresolvedWaveError, phasor

# The interpolation in height converges once it has more layers than the radians of phase that the
# steepest light gains over half the depth of the face. It gets this many more.
SPARE_LAYERS = 3
MOST_LAYERS = 48  # each layer costs an FFT; light that would need more is left out
STEEPEST_ANGLE = 0.3  # radians from the beam; steeper light is left out too
TAIL_SAMPLES = 8  # how far a band-limited kernel reaches past its steepest ray
TABLE_PER_CYCLE = 48  # entries of a kernel's table for each cycle of its finest ripple
DIVERGENCE_WINDOW = 6  # standard deviations to each side, within which light counts
SPECTRUM_PADDING = 2  # the factor by which a grid is widened for its angular spectrum
NARROWEST = 30  # wavelengths across the pattern; a narrower beam is not paraxial


@dataclass(frozen=True, eq=False)
class PlaneToPlanePropagator:
    """Fresnel diffraction from the reference plane to a grid on another plane.

    Each kernel is a matrix, indexed [place on the other plane, place on the reference plane].
    """

    along_a1: np.ndarray
    along_a2: np.ndarray

    def forward(self, fields: np.ndarray) -> np.ndarray:
        # The kernel with fewer rows goes first, which is cheaper.
        if len(self.along_a1) < len(self.along_a2):
            return self.along_a1 @ fields @ self.along_a2.T
        return self.along_a1 @ (fields @ self.along_a2.T)

    def adjoint(self, fields: np.ndarray) -> np.ndarray:
        return np.conj(self.along_a1.T @ np.conj(fields).astype(np.complex64) @ self.along_a2)


class _Layer(NamedTuple):
    """A plane at one node of the interpolation in height."""

    weights: np.ndarray  # the node's Lagrange polynomial, at the height of each lit sample
    # The factors exp(iπ λ h f²) that carry a spectrum from the height h to the reference plane.
    along_a1: np.ndarray
    along_a2: np.ndarray


class FaceToPlanePropagator(Beam):
    """Carries fields from face 2 to the reference plane, and gives the propagators from there on.

    Fields on the face are indexed [wave, lit sample], and |field|² is the flux per unit area of y.
    Fields on the reference plane are indexed [wave, along a1, along a2].

    `middle` is the distance of the reference plane along the beam, and `top` is that of the face's
    furthest point. `band` holds the highest spatial frequency that is carried along each axis.
    """

    def __init__(self, problem: Problem, second: FaceSamples) -> None:
        _check_paraxial(problem)
        wavelength = problem.wavelength_in_units
        frame = problem.layout.frame
        pitch = second.pitch
        self.second = second
        self.wavelength = wavelength

        heights = second.lit_points @ frame[:, 2]
        half_depth = np.ptp(heights) / 2 + 1e-9 * wavelength  # never 0, even for a flat face
        self.top = heights.max()
        self.middle = self.top - half_depth

        # Over half the depth, light of the frequency f gains the phase `defocus` × f², in radians.
        defocus = np.pi * wavelength * half_depth
        affordable = math.sqrt((MOST_LAYERS - SPARE_LAYERS) / defocus)
        nyquist = 1 / (2 * pitch)
        self.band = np.minimum(nyquist, min(STEEPEST_ANGLE / wavelength, affordable))

        # The FFT's grid is padded, so that light which spreads sideways does not wrap round.
        spread = np.ceil(wavelength * half_depth * self.band / pitch).astype(int)
        self._grid, self._lit = _padded_grid(second, padding=spread + TAIL_SAMPLES)
        f1 = fftfreq(len(self._grid[0]), pitch[0])[:, None]
        f2 = fftfreq(len(self._grid[1]), pitch[1])
        self._is_in_band = np.hypot(f1, f2) <= self.band.max()

        layer_count = math.ceil(defocus * self.band.max() ** 2) + SPARE_LAYERS
        relative_heights = ((heights - self.middle) / half_depth).astype(np.float32)
        nodes, weights = chebyshev_interpolation(relative_heights, layer_count)
        self._layers = []
        for node, node_weights in zip(nodes, weights, strict=True):
            along_a1 = phasor(wavelength * half_depth * node * f1**2 / 2)
            along_a2 = phasor(wavelength * half_depth * node * f2**2 / 2)
            self._layers.append(_Layer(node_weights, along_a1, along_a2))

        # The obliquity factor: light at the angle λf sees an area of y scaled by 1 − λf · slope,
        # and its amplitude takes the root of that. To first order, this adds a coefficient times
        # f along each axis.
        normals = second.lit_normals @ frame
        coefficients = (wavelength / 2 * normals[:, :2] / normals[:, 2:]).T.astype(np.float32)
        self._obliquity = [
            (coefficients[0], f1.astype(np.float32)),
            (coefficients[1], f2.astype(np.float32)),
        ]

    def to_reference_plane(self, fields: np.ndarray) -> np.ndarray:
        """The fields on the reference plane, from those on the face."""
        on_plane = np.zeros((len(fields), *self._is_in_band.shape), np.complex64)
        for field, total in zip(fields.astype(np.complex64), on_plane, strict=True):
            # First the obliquity factor, and then the sum of the layers' spectra.
            spectrum = self._spectrum(field)
            field += sum(
                coefficient * self._at_samples(f * spectrum) for coefficient, f in self._obliquity
            )

            for layer in self._layers:
                spectrum = self._spectrum(layer.weights * field)
                spectrum *= layer.along_a1
                spectrum *= layer.along_a2
                total += spectrum
            total[:] = ifft2(total * self._is_in_band, norm="ortho")
        return on_plane

    def from_reference_plane(self, fields: np.ndarray) -> np.ndarray:
        """The adjoint of `to_reference_plane`, which it also undoes for light within the band."""
        on_face = np.zeros((len(fields), len(self._lit)), np.complex64)
        for field, total in zip(fields, on_face, strict=True):
            spectrum = fft2(field, norm="ortho") * self._is_in_band
            for layer in self._layers:
                at_layer = spectrum * np.conj(layer.along_a1)
                at_layer *= np.conj(layer.along_a2)
                total += layer.weights * self._at_samples(at_layer)

            terms = [f * self._spectrum(coefficient * total) for coefficient, f in self._obliquity]
            total += self._at_samples(terms[0] + terms[1])
        return on_face

    def to(self, plane: float, grid: Grid) -> PlaneToPlanePropagator:
        """The propagator from the reference plane to a grid at the distance `plane`."""
        distance = plane - self.middle
        return PlaneToPlanePropagator(
            self._kernel(grid[0], distance, axis=0), self._kernel(grid[1], distance, axis=1)
        )

    def back_propagated(self, plane: float, field: np.ndarray) -> np.ndarray:
        """The field that must leave the face to give this one at the distance `plane`.

        The given field is sampled on the face's own grid of y.
        """
        on_reference_plane = self.to(plane, self.second.grid).adjoint(field[None])
        return self.from_reference_plane(on_reference_plane)[0]

    def divergence(self, fields: np.ndarray) -> float:
        """The RMS angle about the mean direction, in radians, of fields on the reference plane."""
        power = sum(abs2(fft2(field)) for field in fields)
        variance = 0.0
        for axis, pitch in enumerate(self.second.pitch):
            angles = self.wavelength * fftfreq(fields.shape[axis + 1], pitch)
            weights = np.sum(power, axis=1 - axis, dtype=float) + 1e-300
            variance += _windowed_variance(angles, weights)
        return math.sqrt(variance)

    def angular_spectrum(
        self, fields: np.ndarray, least_count: int = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        """A grid of angles from the beam's axis, and the power of these fields at each of them.

        The angles are in radians, as complex numbers along a1 and a2.

        The fields are padded, as a beam that fills its grid has only a few frequencies of note.
        They get at least `least_count` samples along each axis.
        """
        counts = [max(SPECTRUM_PADDING * count, least_count) for count in fields.shape[1:]]
        shape = [next_fast_len(count) for count in counts]
        power = sum(abs2(fft2(field, shape)) for field in fields)
        f1 = fftfreq(shape[0], self.second.pitch[0])[:, None]
        f2 = fftfreq(shape[1], self.second.pitch[1])
        return self.wavelength * (f1 + 1j * f2), np.asarray(power)

    def subdivided(self, cells: Grid) -> Grid:
        return in_parts(cells, self.band)

    def depth(self, plane: float) -> float:
        """From the face to the plane."""
        return abs(plane - self.top)

    def fresnel_length(self, plane: float) -> float:
        """√(λz), for the distance z from the face."""
        return math.sqrt(self.wavelength * abs(plane - self.middle))

    def _spectrum(self, values: np.ndarray) -> np.ndarray:
        """The angular spectrum of values at the lit samples."""
        grid = np.zeros(self._is_in_band.shape, np.complex64)
        grid.ravel()[self._lit] = values
        return fft2(grid, norm="ortho", overwrite_x=True)

    def _at_samples(self, spectrum: np.ndarray) -> np.ndarray:
        """The adjoint of `_spectrum`. It may overwrite its argument."""
        return ifft2(spectrum, norm="ortho", overwrite_x=True).take(self._lit)

    def _kernel(self, places: np.ndarray, distance: float, axis: int) -> np.ndarray:
        """The band-limited Fresnel kernel along one axis, indexed [place, sample].

        It is pitch × ∫ exp(2πi f Δ − iπ λ z f²) df over the band, where z is the distance and Δ is
        the offset of a place from a sample of the reference plane.
        """
        pitch = self.second.pitch[axis]
        band = self.band[axis]
        # The floor keeps λz from 0, and is a negligible defocus even at the edge of the band.
        lambda_z = max(self.wavelength * abs(distance), 1e-5 / band**2)

        def kernel_at(offsets: np.ndarray) -> np.ndarray:
            # Completing the square leaves the Fresnel integrals S and C at both ends of the band.
            scale = np.sqrt(2 * lambda_z)
            s0, c0 = fresnel((-band - offsets / lambda_z) * scale)
            s1, c1 = fresnel((band - offsets / lambda_z) * scale)
            values = phasor(offsets**2 / (2 * lambda_z)) * (c1 - c0 - 1j * (s1 - s0))
            values = (pitch / scale * values).astype(np.complex64)
            return np.conj(values) if distance < 0 else values

        # The kernel is band-limited, so one fine table of it serves for all offsets.
        step = 1 / (TABLE_PER_CYCLE * band)
        positions = abs(places[:, None] - self._grid[axis]) / step  # in the table
        entries = int(positions.max()) + 2
        if positions.size < entries:
            return kernel_at(step * positions)
        table = kernel_at(step * np.arange(entries))
        below = positions.astype(np.intp)
        fractions = (positions - below).astype(np.float32)
        return table.take(below) + np.diff(table).take(below) * fractions


def _check_paraxial(problem: Problem) -> None:
    low, high = problem.target.outline.box
    size = high - low
    if min(size.real, size.imag) < NARROWEST * problem.wavelength_in_units:
        raise UnresolvedWaveError(
            f"the beam is less than {NARROWEST} wavelengths wide, where scalar waves along one "
            "direction do not apply; make the pattern larger"
        )


def _padded_grid(face: FaceSamples, padding: np.ndarray) -> tuple[Grid, np.ndarray]:
    """The face's grid, widened to a size that suits the FFT; and the lit samples' flat indices.

    It gains at least `padding` samples on each side, with one such number for each axis.
    """
    shape = [next_fast_len(int(count)) for count in 2 * padding + face.lit.shape]
    before = np.subtract(shape, face.lit.shape) // 2
    grid = [face.grid[k][0] + face.pitch[k] * (np.arange(shape[k]) - before[k]) for k in (0, 1)]
    places = np.argwhere(face.lit) + before
    return grid, np.ravel_multi_index(tuple(places.T), shape)


def _windowed_variance(angles: np.ndarray, weights: np.ndarray) -> float:
    """The variance within a window of a few standard deviations, as beam profilers take it.

    A sharp edge sends faint light to all angles. Without the window, the result would grow with
    the steepest angle that the samples hold.
    """
    offsets = angles - np.average(angles, weights=weights)
    inside = np.ones(len(angles), bool)
    while True:
        variance = float(np.average(offsets[inside] ** 2, weights=weights[inside]))
        narrower = inside & (offsets**2 <= DIVERGENCE_WINDOW**2 * variance)
        if narrower.sum() == inside.sum():
            return variance
        inside = narrower
