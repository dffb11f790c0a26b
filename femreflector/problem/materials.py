"""What a lens is made of: its refractive index n and its extinction k, against the wavelength.

Wavelengths are in nanometres. materials.toml holds the materials that are known by name.
"""

import json
import math
import re
import tomllib
import unicodedata
from dataclasses import asdict, dataclass, replace
from functools import cache, cached_property
from importlib.resources import files
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator

from femreflector import checks
from femreflector.errors import InputError
from femreflector.problem.spectrum import Rows, checked_rows

# Sultanova, Kasarova and Nikolov's PMMA, the one fit that has been replaced since it was released.
_RELEASED_PMMA = {"wavelengths": (437, 1052), "sellmeier": ((1.1819, 0.011313),)}


@dataclass(frozen=True, kw_only=True)
class Material:
    """An index, from a Sellmeier formula or from a table, and any known extinction."""

    stated: str | float | Rows  # the value of lens.material or lens.index that it stands for
    wavelengths: tuple[float, float] | None = None  # the range of n; None if n is constant
    # (B, C) for each term of n² = 1 + Σ B λ² / (λ² − C), with λ in µm.
    sellmeier: Rows = ()
    indices: Rows = ()  # in place of that formula: rows of the wavelength and n
    extinction: tuple[Rows, ...] = ()  # rows of the wavelength and k, for each range that has them

    @classmethod
    def of(cls, stated: str | float | Rows) -> "Material":
        """The material for a checked name, index or table."""
        if isinstance(stated, str):
            return _catalogue()[_spelling(stated)]
        if not isinstance(stated, tuple):
            return cls(stated=stated)
        has_k = len(stated[0]) == 3
        extinction = (tuple((row[0], row[2]) for row in stated),) if has_k else ()
        return cls(
            stated=stated,
            wavelengths=(stated[0][0], stated[-1][0]),
            indices=tuple(row[:2] for row in stated),
            extinction=extinction,
        )

    @classmethod
    def as_released(cls, name: str) -> "Material":
        """The data behind a stored design that holds only a material's name. They had no k."""
        material = cls.of(name).without_absorption()
        if name == "PMMA":
            return replace(material, **_RELEASED_PMMA)  # type: ignore[arg-type]
        return material

    @classmethod
    def from_json(cls, text: str | bytes) -> "Material":
        return cls(**{key: checks.frozen(value) for key, value in json.loads(text).items()})

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    def covers(self, wavelength: float) -> bool:
        """Whether the index is known at this wavelength."""
        if self.wavelengths is None:
            return True
        shortest, longest = self.wavelengths
        return shortest <= wavelength <= longest

    def index(self, wavelength: float) -> float:
        """n at this wavelength, or at the nearest one at which it is known."""
        if self.wavelengths is None:
            assert isinstance(self.stated, float)
            return self.stated
        shortest, longest = self.wavelengths
        wavelength = min(max(wavelength, shortest), longest)
        if self.indices:
            return float(self._index_curve(math.log(wavelength)))
        squared_microns = (wavelength / 1000) ** 2
        susceptibility = sum(B * squared_microns / (squared_microns - C) for B, C in self.sellmeier)
        return math.sqrt(1 + susceptibility)

    @cached_property
    def _index_curve(self) -> PchipInterpolator:
        """n against log λ. A data sheet has few rows, between which straight lines are too high."""
        wavelengths, indices = np.transpose(self.indices)
        return PchipInterpolator(np.log(wavelengths), indices)

    def attenuation(self, wavelength: float) -> float | None:
        """The absorption coefficient 4π k / λ, per millimetre, or None where k is not known."""
        for wavelengths, k in self._extinction_curves:
            if wavelengths[0] <= wavelength <= wavelengths[-1]:
                millimetres = 1e-6 * wavelength
                return float(4 * np.pi * np.interp(wavelength, wavelengths, k) / millimetres)
        return None

    @cached_property
    def _extinction_curves(self) -> list[np.ndarray]:
        return [np.transpose(rows) for rows in self.extinction]

    def without_absorption(self) -> "Material":
        return replace(self, extinction=())

    def without_dispersion(self, index: float) -> "Material":
        """A material that absorbs as this one does, but has one index at every wavelength."""
        return Material(stated=index, extinction=self.extinction)


def checked_material(key: str, value: Any) -> str | Rows:
    """A material's own name, from any name for it; or a table of the wavelength, n and maybe k."""
    if not isinstance(value, str):
        return checked_rows(key, value, "the wavelength, n and perhaps k", widths=(2, 3))
    material = _catalogue().get(_spelling(value))
    if material is None:
        # Nothing is suggested: glasses whose names differ by a letter have different indices.
        raise InputError(
            f"{key} is {value!r}, which is not among the materials that docs/problem-file.md "
            "lists. Give lens.index from its data sheet instead, or the path of a table of its "
            "wavelength, n and k"
        )
    assert isinstance(material.stated, str)
    return material.stated


@cache
def _catalogue() -> dict[str, Material]:
    """Each named material, under the `_spelling` of each of its names."""
    entries = tomllib.loads(files(__package__).joinpath("materials.toml").read_text("utf-8"))
    catalogue = {}
    for name, entry in entries.items():
        other_names = entry.pop("other_names", [])
        material = Material(
            stated=name, **{key: checks.frozen(value) for key, value in entry.items()}
        )
        for known_as in (name, *other_names):
            catalogue[_spelling(known_as)] = material
    return catalogue


def _spelling(name: str) -> str:
    """The name's letters and digits alone, so that N-BK7 is NBK7, and CaF₂ is caf2."""
    without_marks = re.sub("[®™]", "", name)
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", without_marks).lower())
