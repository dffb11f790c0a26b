"""The light that a lens's material absorbs along each ray, by the Beer–Lambert law.

A path is a ray's length inside the lens, in the problem's units. Nothing here depends on the
shapes of the faces.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from femreflector.errors import OpaqueLensError
from femreflector.findings import Finding, Findings, Kind
from femreflector.problem.lenses import DEFAULT_WAVELENGTH, Lens
from femreflector.problem.sources import MILLIMETRES, Source
from femreflector.problem.spectrum import TAIL

# Shares of the light that are absorbed along the axial ray.
SLIGHT = 0.01  # paths differ by a part of their length, so less moves under 0.1% of the pattern
STRONG = 0.1  # more than bare faces reflect, which a user expects of no lens
OPAQUE = 0.99


@dataclass(frozen=True)
class Absorption:
    """The absorption of a source's colours. Mirrors have none, and neither has an unknown k."""

    coefficients: tuple[float, ...]  # for each colour, per unit of length
    shares: tuple[float, ...]  # of the flux in each colour
    thickness: float | None = None  # the path of the axial ray, once it is settled
    is_known: bool = True  # whether k is known for all but the tail of the spectrum

    @classmethod
    def of(cls, lens: Lens | None, source: Source, units: str) -> "Absorption":
        wavelengths, shares = source.colours
        if lens is None:
            return cls((0.0,) * len(shares), shares)
        coefficients = []
        unknown_share = 0.0
        for wavelength, share in zip(wavelengths, shares, strict=True):
            per_millimetre = lens.glass.attenuation(wavelength or DEFAULT_WAVELENGTH)
            if per_millimetre is None:
                unknown_share += share
            coefficients.append((per_millimetre or 0.0) * MILLIMETRES[units])
        return cls(tuple(coefficients), shares, lens.thickness, is_known=unknown_share <= TAIL)

    def __bool__(self) -> bool:
        return any(self.coefficients)

    def transmittance(self, colour: int, paths: ArrayLike) -> np.ndarray:
        """The internal transmittance of one colour along these paths."""
        return np.exp(-self.coefficients[colour] * np.maximum(paths, 0))

    def transmittance_by_colour(self, paths: ArrayLike) -> np.ndarray:
        """The internal transmittance along these paths, indexed [colour, ...]."""
        return np.array([self.transmittance(k, paths) for k in range(len(self.coefficients))])

    @property
    def axial_loss(self) -> float:
        """The share of the axial ray that is absorbed, or 0 while the thickness is open."""
        return float((1 - self.transmittance_by_colour(self.thickness or 0)) @ self.shares)

    @property
    def shapes_the_pattern(self) -> bool:
        """Whether rays may lose such different shares that the faces must allow for it."""
        if self.thickness is None:
            return bool(self)
        return self.axial_loss > SLIGHT

    def check(self) -> None:
        """Refuse a lens that lets next to nothing through."""
        if self.axial_loss > OPAQUE:
            raise OpaqueLensError(
                f"lens.material absorbs over {OPAQUE:.0%} of the source's light in a thickness of "
                f"{self.thickness:g}; choose a material that is clear at this wavelength"
            )

    @property
    def findings(self) -> Findings:
        if self.axial_loss <= STRONG:
            return ()
        text = (
            f"lens.material absorbs {self.axial_loss:.0%} of the light along the axis. A thinner "
            "lens, or a material that is clearer at this wavelength, would lose less"
        )
        return (Finding(Kind.INPUT, text, severity=self.axial_loss / STRONG),)
