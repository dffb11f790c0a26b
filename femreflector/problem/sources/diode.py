"""A laser diode, by its 1/e² divergence or by its data sheet's half-peak angles."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
from numpy.polynomial.legendre import leggauss

from femreflector import checks
from femreflector.errors import InputError
from femreflector.geometry.coordinates import dot, unit
from femreflector.problem.sources.gaussian import GaussianCone
from femreflector.problem.sources.source import Angles, Source


@dataclass(frozen=True, kw_only=True, repr=False)
class LaserDiode(GaussianCone):
    """A laser diode, or any elliptical Gaussian beam from a focus.

    It takes the parameters of `Source`, except `profile`, and exactly one of these.

    Parameters
    ----------
    divergence : float or (float, float)
        The full 1/e² angles θ along e1 and e2, in degrees, of a Gaussian on a screen. With p =
        s/s3, the intensity is (exp[−2 Σ (pᵢ / tan(θᵢ/2))²] + floor) / s3³.
    fwhm : float or (float, float)
        A data sheet's full angles F at half of the peak. The intensity is 16^−Σ (atan pᵢ / Fᵢ)²
        + floor.
    """

    divergence: Angles | None = None
    fwhm: Angles | None = None

    is_smooth: ClassVar[bool] = True

    def _check_keys(self) -> None:
        super()._check_keys()
        if (self.divergence is None) == (self.fwhm is None):
            raise InputError(
                "give exactly one of source.divergence and source.fwhm for a diode, "
                "such as divergence = [45, 13]"
            )
        angles = partial(checks.pair, check=partial(checks.positive, below=180), single=True)
        checks.fields(self, "source.", divergence=angles, fwhm=angles)

    def widened(self, factor: float) -> Source:
        if self.fwhm is None:
            return self._changed(divergence=_scaled_angles(self.divergence, factor))
        return self._changed(fwhm=_scaled_angles(self.fwhm, factor))

    @cached_property
    def waist(self) -> np.ndarray:
        """The 1/e² half-widths on a screen at unit distance."""
        if self.divergence is not None:
            return np.tan(np.radians(self.divergence) / 2)
        # This is the angle from the axis at which the data sheet's Gaussian falls to 1/e².
        half_angles = np.array(self.fwhm) * np.sqrt(2 / np.log(16))
        return np.tan(np.radians(np.minimum(half_angles, 89)))

    @cached_property
    def whole(self) -> float:
        if self.fwhm is None:
            return super().whole

        # This is a Gauss–Legendre product rule in the angles atan(p1) and atan(p2), where p = s/s3.
        # It ends at three full widths, past which there is no light.
        nodes, weights = leggauss(96)
        reach = np.radians(np.minimum(np.multiply(self.fwhm, 3), 90))
        p1 = np.tan(reach[0] * nodes)[:, None]
        p2 = np.tan(reach[1] * nodes)
        s = unit(np.stack(np.broadcast_arrays(p1, p2, 1.0), axis=-1))
        jacobian = s[..., 2] ** 3 * (1 + p1 * p1) * (1 + p2 * p2) * reach.prod()
        return float(weights @ (self._data_sheet_intensity(s) * jacobian) @ weights)

    def intensity(self, s: np.ndarray) -> np.ndarray:
        if self.fwhm is None:
            return super().intensity(s)
        return self._data_sheet_intensity(s) + self.floor

    def _data_sheet_intensity(self, s: np.ndarray) -> np.ndarray:
        """A Gaussian in the two angles from the axis, with the widths `fwhm` and the peak 1."""
        angles = np.degrees(np.arctan2(s[..., :2], s[..., 2:]))
        in_widths = angles / np.asarray(self.fwhm)
        return np.exp(-np.log(16) * dot(in_widths, in_widths))


def _scaled_angles(full_angles: Any, factor: float) -> tuple[float, ...]:
    """Full angles in degrees times a factor, kept below 180°."""
    return tuple(np.minimum(np.multiply(full_angles, factor), 179))
