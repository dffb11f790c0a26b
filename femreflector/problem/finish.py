"""How well a face is polished: its fine slopes blur the light, and its roughness scatters some."""

import reprlib
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import partial
from itertools import pairwise

import numpy as np

from femreflector import checks
from femreflector.geometry.coordinates import dot
from femreflector.problem.making import small_angle

ROUGHEST = 10_000  # nanometres RMS; a face as rough as this is ground, and forms no beam


@dataclass(frozen=True, kw_only=True)
class Finish:
    """The keys for the surface finish, which mirrors and a lens share."""

    rms_slope: float | None = None  # radians
    roughness: float | None = None  # nanometres

    def __repr__(self) -> str:
        shown = {key.name: getattr(self, key.name) for key in fields(self) if key.repr}
        given = [f"{name}={reprlib.repr(value)}" for name, value in shown.items() if value]
        return f"{type(self).__name__}({', '.join(given)})"

    def _check_finish(self, prefix: str) -> None:
        roughness = partial(checks.number, low=0, high=ROUGHEST)
        checks.fields(self, prefix, rms_slope=small_angle, roughness=roughness)

    def specular(self, legs: Sequence[np.ndarray], index: float, wavelength: float) -> np.ndarray:
        """The share that no face scatters, of rays with these directions in each of their legs.

        Each face keeps exp(−(2π σ Δ / λ)²), where Δ is the change of the index times the direction.
        """
        from_source, *inside, outgoing = legs
        momenta = [from_source, *(index * leg for leg in inside), outgoing]
        changes = [after - before for before, after in pairwise(momenta)]
        squared_changes = sum(dot(change, change) for change in changes)
        phase = 2 * np.pi * (self.roughness or 0) / wavelength
        return np.exp(-(phase**2) * squared_changes)
