"""The changes of shape that keep a face in its exact form, in a basis that suits an optimiser.

The powers of a polynomial are nearly parallel to each other. The modes are those sums of them that
are orthonormal over the face, like Zernike's polynomials over a disc.
"""

import numpy as np

from femreflector.design.face import Face
from femreflector.design.forms.fitting import SMALLEST_SINGULAR_VALUE
from femreflector.design.forms.form import REACH
from femreflector.geometry.bins import midpoints

POINTS_AT_ONCE = 20_000  # this bounds the memory for a polynomial's many terms
RADIAL_POINTS = 600


class Modes:
    """Each mode changes the face's v by 1 RMS."""

    def __init__(self, face: Face) -> None:
        assert face.form is not None
        self._face = face
        self._form = face.form

        x, weights = _along_radius(face) if self._form.is_round else face.reach_quadrature()
        rates = np.sqrt(weights / weights.sum())[:, None] * self._rates(x)
        norms = np.linalg.norm(rates, axis=0) + 1e-300
        _, singular_values, rows = np.linalg.svd(np.linalg.qr(rates / norms, mode="r"))
        is_kept = singular_values > SMALLEST_SINGULAR_VALUE * singular_values[0]
        self._to_coefficients = rows[is_kept].T / singular_values[is_kept] / norms[:, None]
        self.count = int(is_kept.sum())

    def at(self, x: np.ndarray) -> np.ndarray:
        """The changes [point, mode] of v, at points x within the form's reach."""
        parts = np.array_split(x, len(x) // POINTS_AT_ONCE + 1)
        return np.vstack([self._rates(part) @ self._to_coefficients for part in parts])

    def paths(self, x: np.ndarray) -> np.ndarray:
        """The changes [point, mode] of the optical path of the rays that meet the face over x."""
        changes = self.at(x)
        changes *= self._face.path_by_v(x)[:, None]
        return changes

    def face(self, amplitudes: np.ndarray) -> Face:
        """The face with these modes added."""
        return self._face.in_form(self._form.changed(self._to_coefficients @ amplitudes))

    def _rates(self, x: np.ndarray) -> np.ndarray:
        return self._form.rates(self._face.interface.chart, x, self._face.spline(x))


def _along_radius(face: Face) -> tuple[np.ndarray, np.ndarray]:
    """Even points with equal weights. By its area, a spike on the axis would count for nothing."""
    radius = REACH * face.outline.box[1].real
    return radius * midpoints(RADIAL_POINTS).astype(complex), np.ones(RADIAL_POINTS)
