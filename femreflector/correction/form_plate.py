"""The phase plate for a face that has an exact form."""

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from femreflector.correction.modes import Modes
from femreflector.correction.plate import FAINTEST, Plate
from femreflector.design.face import Face
from femreflector.geometry.coordinates import abs2
from femreflector.geometry.mirroring import Mirrored
from femreflector.geometry.splines import grid_points
from femreflector.waves.samples import FaceSamples

# Beside the flux, every part of the face has this weight. It keeps the dark parts from running
# wild.
UNLIT_WEIGHT = 0.03


class FormPlate(Plate):
    """Here a `phase` is a vector, and is the same as the unknowns.

    It holds the amplitudes, in radians RMS, of a constant and of the face's modes. These have been
    made orthonormal again, with the flux as the weight.
    """

    def __init__(
        self, face: Face, samples: FaceSamples, amplitude: np.ndarray, zones: np.ndarray
    ) -> None:
        self.face = face
        self.samples = samples
        self.amplitude = amplitude
        self._freeform = Plate(face, samples, amplitude, zones)
        self._modes = Modes(face)

        flux = abs2(amplitude).astype(float)
        flux = flux.clip(min=FAINTEST * flux.max())
        self._weights = flux / flux.sum()

        paths = self._modes.paths(grid_points(samples.grid)[samples.lit])
        paths = np.c_[np.ones(len(paths)), paths]
        gram = paths.T @ (self._weights[:, None] * paths)
        gram[1:, 1:] += UNLIT_WEIGHT * gram.diagonal()[1:].mean() * np.eye(self._modes.count)
        self._to_modes = solve_triangular(cholesky(gram), np.eye(len(gram)))
        self._basis = (paths @ self._to_modes).astype(np.float32)

    @property
    def size(self) -> int:
        return len(self._to_modes)

    def phase(self, unknowns: np.ndarray) -> np.ndarray:
        return unknowns

    def gradient(self, by_values: np.ndarray) -> np.ndarray:
        return (by_values.astype(np.float32) @ self._basis).astype(float)

    def values(self, phase: np.ndarray) -> np.ndarray:
        return self._basis @ phase.astype(np.float32)

    def fitted(self, values: np.ndarray) -> np.ndarray:
        return self.gradient(self._weights * values)

    def fit_adjoint(self, by_values: np.ndarray) -> np.ndarray:
        return self._weights * self.values(self.gradient(by_values))

    def unwrapped(self, field: np.ndarray) -> np.ndarray:
        return self.fitted(self._freeform.values(self._freeform.unwrapped(field)))

    def reshaped_face(self, phase: np.ndarray, wavelength: float) -> Face:
        amplitudes = self._to_modes @ phase * wavelength / (2 * np.pi)
        return self._modes.face(amplitudes[1:])


def plate_on(
    face: Face,
    samples: FaceSamples,
    amplitude: np.ndarray,
    zones: np.ndarray,
    mirrored: Mirrored = (),
) -> Plate:
    """The plate that keeps this face in its form, if it has one, or else keeps it symmetric."""
    if face.form is None:
        return Plate(face, samples, amplitude, zones, mirrored)
    return FormPlate(face, samples, amplitude, zones)
