"""What a diode and a fibre share: a width, the aperture that follows from it, and waves."""

from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from femreflector.errors import InputError
from femreflector.left_out import is_left_out
from femreflector.problem.coherence import WIDEST, disc_rule, rectangle_rule
from femreflector.problem.emitters import Emitted
from femreflector.problem.sources.source import (
    CAUGHT,
    CAUGHT_IF_COHERENT,
    Angles,
    Source,
    cone_outline,
    in_length,
    least_catching,
)


@dataclass(frozen=True, kw_only=True, repr=False)
class GaussianCone(Source):
    """An elliptical Gaussian on a screen, whose aperture can follow from its width."""

    steadiness: ClassVar[float] = 1e-3
    profile: None = field(default=None, init=False, repr=False)
    widest: ClassVar[float] = 90.0

    @property
    def _depends_on_units(self) -> bool:
        return self.emitter is not None

    @property
    def is_coherent(self) -> bool:
        return self._is_laser and (self.coherent or self._extents.max() <= WIDEST)

    @property
    def _is_laser(self) -> bool:
        """Whether the light counts as coherent, provided that the emitter is small enough."""
        if self.coherent is not None or self.spectrum:
            return bool(self.coherent)
        return self.wavelength is not None

    @property
    def _extents(self) -> np.ndarray:
        """The light's extents along e1 and e2, in radians, as problem/coherence.py defines them."""
        if self.emitter is None or self.half_angle is None or self.wavelength is None:
            return np.zeros(2)
        diameter = 2 * (self.emitter_radius or 0)
        sides = np.broadcast_to(self.emitter_size or diameter, 2)
        sides_in_wavelengths = sides / in_length(self.wavelength, self._units or "mm")
        return np.pi * sides_in_wavelengths * np.sin(np.radians(self.half_angle))

    def waves(self, points: np.ndarray, units: str, most: int) -> list[Emitted]:
        """One wave from each node of a quadrature rule over the emitter."""
        if self.emitter is None or self.coherent or not self.is_coherent:
            return super().waves(points, units, most)

        if self.emitter_radius:
            nodes, shares = disc_rule(self._extents.max(), most)
        else:
            nodes, shares = rectangle_rule(self._extents, most)
            nodes = (nodes + 1) / 2  # `emit` takes places in the unit square

        waves = []
        for node, share in zip(nodes, shares, strict=True):
            places = np.broadcast_to(node[:, None], (2, len(points)))
            wave = self.emit(self.emitter, places, points)
            waves.append(replace(wave, irradiance=share * wave.irradiance))
        return waves

    @property
    def waist(self) -> np.ndarray:
        """The 1/e² half-widths on a screen at unit distance."""
        raise NotImplementedError

    @property
    def slow_axis(self) -> int:
        return 1 if self.waist[0] >= self.waist[1] else 0

    @property
    def whole(self) -> float:
        return float(np.pi / 2 * self.waist.prod())

    def intensity(self, s: np.ndarray) -> np.ndarray:
        s3 = np.maximum(s[..., 2], 1e-12)
        waist = self.waist
        squared_radius = ((s[..., 0] / waist[0]) ** 2 + (s[..., 1] / waist[1]) ** 2) / (s3 * s3)
        # Dividing by s3³ turns the irradiance on the screen into an intensity.
        return (np.exp(-2 * squared_radius) + self.floor) / (s3 * s3 * s3)

    @property
    def _narrowest_width(self) -> float:
        return float(self.waist.min())

    def catching(self, share: float) -> Source:
        if not is_left_out(self.half_angle):
            return self
        return self._changed(half_angle=self._half_angle_catching(share) or self.half_angle)

    def _natural_half_angle(self) -> Angles | None:
        share = CAUGHT_IF_COHERENT if self._is_laser else CAUGHT
        half_angle = self._half_angle_catching(share)
        if half_angle is None:
            raise InputError("source.half_angle must be given, since this beam fills a half-space")
        return half_angle

    def _half_angle_catching(self, share: float) -> Angles | None:
        """The least multiple of the beam's widths, in steps of 2%, that catches the share."""
        multiples = 1.02 ** np.arange(200)
        half_angles = np.degrees(np.arctan(np.outer(multiples, self.waist)))
        allowed = half_angles[half_angles.max(axis=1).round(1) < self.widest]
        # The density does not depend on the half-angle. Stating one keeps the copy from choosing.
        density = self._changed(half_angle=1, floor=0).density
        return least_catching(share * self.whole, density, allowed, cone_outline)
