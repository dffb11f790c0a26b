"""What a lens is made of, and how much of a ray's light its faces let through."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from femreflector import checks
from femreflector.errors import InputError
from femreflector.geometry.coordinates import dot, unit
from femreflector.problem.finish import Finish

DEFAULT_WAVELENGTH = 550.0  # nanometres, for a source that states none

# Fits of the Sellmeier equation n² = 1 + Σ B λ² / (λ² − C), with λ in µm. Each entry holds the
# range of the fit in nanometres, and then (B, C) for each term. They are from the
# refractiveindex.info database, which takes the plastics from Sultanova, Kasarova and Nikolov, the
# silica from Malitson, the glass from Schott, and the selenide from Connolly et al.
MATERIALS = {
    "PMMA": ((437, 1052), [(1.1819, 0.011313)]),
    "polycarbonate": ((437, 1052), [(1.4182, 0.021304)]),
    "Zeonex E48R": ((437, 1052), [(1.2969, 0.011721)]),
    "fused silica": ((210, 3710), [
        (0.6961663, 0.0684043**2), (0.4079426, 0.1162414**2), (0.8974794, 9.896161**2)]),
    "N-BK7": ((300, 2500), [
        (1.03961212, 0.00600069867), (0.231792344, 0.0200179144), (1.01046945, 103.560653)]),
    "ZnSe": ((540, 18_200), [
        (4.45813734, 0.200859853**2), (0.467216334, 0.391371166**2), (2.89566290, 47.1362108**2)]),
}  # fmt: skip
_OTHER_NAMES = {"acrylic": "PMMA", "pc": "polycarbonate", "bk7": "N-BK7", "zinc selenide": "ZnSe"}


@dataclass(frozen=True, kw_only=True, repr=False)
class Lens(Finish):
    """One lens with two freeform faces, in place of two mirrors. Lengths have the problem's units.

    Parameters
    ----------
    index : float, optional
        Of refraction, the same at every wavelength.
    material : str, optional
        In place of `index`: "PMMA", "polycarbonate", "Zeonex E48R", "fused silica", "N-BK7" or
        "ZnSe", at the source's wavelength or else 550 nm.
    coating : float, optional
        The transmittance of each face. Without it they are bare, and Fresnel's equations hold.
    distance, thickness : float, optional
        From the source to face 1, and on to face 2, along the axial ray. `solve` chooses each that
        is left out.
    smallest_radius : float, optional
        The tool's radius. No face may be more sharply concave.
    rms_slope, roughness : float, optional
        As for `Mirrors`.
    """

    index: float | None = None
    material: str | None = None
    coating: float | None = None
    distance: float | None = None
    thickness: float | None = None
    smallest_radius: float | None = None

    table: ClassVar[str] = "lens"

    def __post_init__(self) -> None:
        checks.fields(
            self,
            "lens.",
            index=partial(checks.number, low=1.05, high=6),
            material=_checked_material,
            coating=partial(checks.number, low=0.01, high=1),
            distance=checks.positive,
            thickness=checks.positive,
            smallest_radius=checks.positive,
        )
        self._check_finish("lens.")
        if (self.index is None) == (self.material is None):
            raise InputError('give exactly one of lens.index and lens.material, such as "PMMA"')

    @property
    def is_perfect(self) -> bool:
        """Whether all light gets through."""
        return self.coating == 1 and not self.roughness

    @property
    def is_even(self) -> bool:
        """Whether every ray loses the same share."""
        return self.coating is not None and not self.roughness

    def index_at(self, wavelength: float | None) -> float:
        """At a wavelength in nanometres. Outside the material's range this raises InputError."""
        if self.material is None:
            assert self.index is not None
            return self.index

        wavelength = wavelength or DEFAULT_WAVELENGTH
        (low, high), terms = MATERIALS[self.material]
        if not low <= wavelength <= high:
            raise InputError(
                f'lens.material = "{self.material}" is known from {low} to {high} nm, but the '
                f"source has light of {wavelength:g} nm; give lens.index instead"
            )
        squared_microns = (wavelength / 1000) ** 2
        susceptibility = sum(B * squared_microns / (squared_microns - C) for B, C in terms)
        return math.sqrt(1 + susceptibility)

    def passing(self, legs: Sequence[np.ndarray], wavelength: float | None) -> list[Any]:
        """The amplitudes s and p that each face passes on, of rays with these three directions."""
        n = self.index_at(wavelength)
        incoming, inside, outgoing = legs
        return [self._amplitudes(incoming, inside, n), self._amplitudes(outgoing, inside, n)]

    def _amplitudes(self, in_air: np.ndarray, in_glass: np.ndarray, n: float) -> tuple[Any, Any]:
        """Fresnel's t_s and t_p, scaled so that their squares are shares of the flux.

        `in_air` and `in_glass` are the rays' unit directions on the two sides of a face, and n is
        the index. With this scaling, the amplitudes are the same into the glass and out of it.
        """
        if self.coating is not None:
            amplitude = math.sqrt(self.coating)
            return amplitude, amplitude

        normal = unit(n * in_glass - in_air)  # by Snell's law
        cos_air = dot(in_air, normal).clip(min=0)
        cos_glass = dot(in_glass, normal)
        numerator = 2 * np.sqrt(n * cos_air * cos_glass)
        t_s = numerator / (cos_air + n * cos_glass)
        t_p = numerator / (n * cos_air + cos_glass)
        return t_s, t_p


def _checked_material(key: str, value: object) -> str:
    """The key in MATERIALS, from that name in any letter case or from another name for it."""
    names = {name.lower(): name for name in MATERIALS} | _OTHER_NAMES
    return names[checks.choice(key, value, tuple(names))]
