"""The tip of a multimode or a single-mode fibre."""

import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from femreflector import checks
from femreflector.errors import InputError
from femreflector.left_out import left_out
from femreflector.problem.sources.gaussian import GaussianCone
from femreflector.problem.sources.source import Angles, Source, in_length

WIDEST_MODE = 500  # wavelengths: a larger mode field was given in the wrong unit


@dataclass(frozen=True, kw_only=True, repr=False)
class Fibre(GaussianCone):
    """The tip of a fibre. All of `flux` leaves in its beam.

    It takes the parameters of `Source`, except `profile`, and exactly one of these.

    Parameters
    ----------
    numerical_aperture : float
        Of a multimode fibre, which is evenly filled up to it. It needs `emitter_radius`.
    mode_field_diameter : float
        Of a single-mode fibre, in the problem's units. It needs `wavelength`.
    """

    numerical_aperture: float | None = None
    mode_field_diameter: float | None = None

    def _check_keys(self) -> None:
        super()._check_keys()
        checks.fields(self, "source.", numerical_aperture=partial(checks.positive, below=1))
        checks.fields(self, "source.", mode_field_diameter=checks.positive)

        multimode = self.numerical_aperture is not None
        if multimode == (self.mode_field_diameter is not None):
            raise InputError(
                "give exactly one of source.numerical_aperture, for a multimode fibre, and "
                "source.mode_field_diameter, for a single-mode one"
            )
        if multimode and self.emitter_radius is None and self.emitter_size is None:
            raise InputError("source.numerical_aperture needs emitter_radius, that of the core")
        if not multimode and self.wavelength is None:
            raise InputError("source.mode_field_diameter needs source.wavelength, in nanometres")

    def widened(self, factor: float) -> Source:
        if self.numerical_aperture is not None:
            return self._changed(numerical_aperture=min(factor * self.numerical_aperture, 0.999))
        # A smaller mode field gives a wider beam, so it changes by the same share the other way.
        return self._changed(mode_field_diameter=(2 - factor) * (self.mode_field_diameter or 0))

    def catching(self, share: float) -> Source:
        if self.numerical_aperture is not None:
            return self  # its own aperture is the whole cone
        return super().catching(share)

    def in_units(self, units: str) -> Source:
        placed = super().in_units(units)
        if placed.half_angle is None:  # a single mode's divergence is known only with the units
            return placed._changed(half_angle=placed._natural_half_angle())
        return placed

    @property
    def _depends_on_units(self) -> bool:
        return True

    @property
    def _is_laser(self) -> bool:
        """A multimode fibre with a core of some size is coherent only if that is stated."""
        if self.numerical_aperture is not None and self.emitter and self.emitter.half_diagonal:
            return bool(self.coherent)
        return super()._is_laser

    @cached_property
    def waist(self) -> np.ndarray:
        if self.mode_field_diameter is None:
            return np.ones(2)  # a multimode fibre is no Gaussian, but it is round
        units = self._units or "mm"
        wavelengths = self.mode_field_diameter / in_length(self.wavelength, units)
        if not 1 < wavelengths < WIDEST_MODE:
            raise InputError(
                f"source.mode_field_diameter is {self.mode_field_diameter:g} {units}, which is "
                f"{wavelengths:.3g} wavelengths; give it in the problem's units, "
                "as in 0.0062 for 6.2 µm"
            )
        # A Gaussian beam with the waist radius w diverges by λ / (π w).
        return np.full(2, 2 / (np.pi * wavelengths))

    @property
    def whole(self) -> float:
        if self.numerical_aperture is None:
            return super().whole
        return np.pi * self.numerical_aperture**2

    def intensity(self, s: np.ndarray) -> np.ndarray:
        if self.numerical_aperture is None:
            return super().intensity(s)
        # A multimode fibre is Lambertian within its cone.
        cosine = s[..., 2]
        in_cone = cosine >= math.sqrt(1 - self.numerical_aperture**2) - 1e-12
        return cosine * in_cone + self.floor

    def _natural_half_angle(self) -> Angles | None:
        if self.numerical_aperture is not None:
            angle = math.degrees(math.asin(self.numerical_aperture))
            return left_out((angle, angle))
        if not self._units:
            return None  # `in_units` asks again
        return super()._natural_half_angle()
