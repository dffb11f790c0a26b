"""What a lens is made of, and how much of a ray's light its faces let through."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar

import numpy as np

from femreflector import checks
from femreflector.errors import InputError
from femreflector.geometry.coordinates import dot, unit
from femreflector.problem.finish import Finish
from femreflector.problem.materials import Material, checked_material
from femreflector.problem.spectrum import TAIL
from femreflector.reading.files import is_path
from femreflector.reading.spectral_tables import read_material
from femreflector.systems.entries import ENTRIES

DEFAULT_WAVELENGTH = 550.0  # nanometres, for a source that states none

_checked_index = partial(checks.number, low=1.05, high=6)


@dataclass(frozen=True, kw_only=True, repr=False)
class Lens(Finish):
    """One lens, in place of mirrors. Lengths have the problem's units.

    Parameters
    ----------
    index : float, optional
        Of refraction, the same at every wavelength.
    material : str, PathLike or array_like, optional
        In place of `index`: a name such as "PMMA", "fused silica" or "N-BK7"; the path of a table;
        or rows of the wavelength in nanometres, n and perhaps k. It is taken at the source's
        wavelength, or else at 550 nm.
    coating : float, optional
        The transmittance of each face. Without it they are bare, and Fresnel's equations hold.
    distance, thickness : float, optional
        From the source to face 1, and on to face 2, along the axial ray. `solve` chooses each that
        is left out.
    smallest_radius : float, optional
        The tool's radius. No face may be more sharply concave.
    entry : {"flat", "dome"}, optional
        Face 1, where `layout.collimate` is false. A dome is a sphere about the origin, of radius
        `distance`. The default is flat for a beam, and a dome for a point.
    rms_slope, roughness, surface, order : optional
        As for `Mirrors`.
    glass : Material, optional
        The data behind `index` or `material`, for the package's own use. A stored design brings
        those that it was solved with. They follow any change to those two.
    """

    index: float | None = None
    material: str | os.PathLike[str] | Sequence[Sequence[float]] | None = None
    coating: float | None = None
    distance: float | None = None
    thickness: float | None = None
    smallest_radius: float | None = None
    entry: str | None = None
    glass: Material = field(default=None, repr=False)  # type: ignore[assignment]

    table: ClassVar[str] = "lens"

    def __post_init__(self) -> None:
        checks.fields(
            self,
            "lens.",
            index=_checked_index,
            coating=partial(checks.number, low=0.01, high=1),
            distance=checks.positive,
            thickness=checks.positive,
            smallest_radius=checks.positive,
            entry=partial(checks.choice, options=tuple(ENTRIES)),
        )
        self._check_finish("lens.")
        if (self.index is None) == (self.material is None):
            raise InputError('give exactly one of lens.index and lens.material, such as "PMMA"')
        self._look_up_glass()

    def _look_up_glass(self) -> None:
        """Keep a `glass` that stands for the stated index or material, as a stored one does."""
        given: Any = self.material
        if given is not None and given is not getattr(self.glass, "stated", None):
            given = read_material(given) if is_path(given) else given
            checks.store(self, material=checked_material("lens.material", given))
        stated: Any = self.index or self.material
        if self.glass is None or self.glass.stated != stated:
            checks.store(self, glass=Material.of(stated))

    @property
    def is_perfect(self) -> bool:
        """Whether its faces let all light through."""
        return self.coating == 1 and not self.roughness

    @property
    def is_even(self) -> bool:
        """Whether every ray loses the same share at its faces."""
        return self.coating is not None and not self.roughness

    @property
    def even_share(self) -> float | None:
        """What a smooth face passes on, if that is the same for all rays."""
        return self.coating

    def index_at(self, wavelength: float | None) -> float:
        """At a wavelength in nanometres. Outside the material's range this raises InputError."""
        wavelength = wavelength or DEFAULT_WAVELENGTH
        if not self.glass.covers(wavelength):
            raise self._out_of_range(wavelength)
        index = self.glass.index(wavelength)
        return _checked_index(f"lens.material's index at {wavelength:g} nm", index)

    def check_covers(self, wavelengths: Sequence[float | None], shares: Sequence[float]) -> None:
        """Refuse colours at which the index is not known, unless they are a spectrum's tail."""
        outside = {}
        for stated, share in zip(wavelengths, shares, strict=True):
            wavelength = stated or DEFAULT_WAVELENGTH
            if not self.glass.covers(wavelength):
                outside[wavelength] = share
        if sum(outside.values()) > TAIL:
            strongest = max(outside, key=lambda wavelength: outside[wavelength])
            raise self._out_of_range(strongest)

    def _out_of_range(self, wavelength: float) -> InputError:
        assert self.glass.wavelengths is not None
        shortest, longest = self.glass.wavelengths
        name = f' = "{self.material}"' if isinstance(self.material, str) else "'s table"
        return InputError(
            f"lens.material{name} is known from {shortest:g} to {longest:g} nm, but the source has "
            f"light of {wavelength:g} nm; give lens.index instead, or a table that reaches it"
            + checks.micrometre_question(wavelength)
        )

    def passing(self, legs: Sequence[np.ndarray], wavelength: float | None) -> list[Any]:
        """The amplitudes s and p that each face passes on, of rays with these three directions."""
        n = self.glass.index(wavelength or DEFAULT_WAVELENGTH)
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
