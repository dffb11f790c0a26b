"""How a face is made: the kind of surface, and how well it is polished.

Its fine slopes blur the light, and its roughness scatters some.
"""

import reprlib
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import partial

import numpy as np

from femreflector import checks
from femreflector.errors import InputError
from femreflector.geometry.coordinates import dot
from femreflector.problem.making import small_angle
from femreflector.systems.interfaces import momentum_changes

ROUGHEST = 10_000  # nanometres RMS; a face as rough as this is ground, and forms no beam
# For each kind of equation: its usual order, and the highest that lens design programs hold.
ORDERS = {"asphere": (16, 16), "polynomial": (14, 20)}


@dataclass(frozen=True, kw_only=True)
class Finish:
    """The keys for the kind of surface and its finish, which mirrors and a lens share."""

    rms_slope: float | None = None  # radians
    roughness: float | None = None  # nanometres
    surface: str = "freeform"
    order: int | None = None

    def __repr__(self) -> str:
        shown = {key.name: getattr(self, key.name) for key in fields(self) if key.repr}
        if not self.has_equations:
            del shown["surface"]
        given = [f"{name}={reprlib.repr(value)}" for name, value in shown.items() if value]
        return f"{type(self).__name__}({', '.join(given)})"

    def _check_finish(self, prefix: str) -> None:
        roughness = partial(checks.number, low=0, high=ROUGHEST)
        checks.fields(self, prefix, rms_slope=small_angle, roughness=roughness)
        checks.fields(self, prefix, surface=partial(checks.choice, options=("freeform", *ORDERS)))
        if self.order is not None:
            self._check_order(prefix)

    def _check_order(self, prefix: str) -> None:
        if not self.has_equations:
            raise InputError(
                f'{prefix}order applies only with {prefix}surface = "asphere" or "polynomial"'
            )
        _, highest = ORDERS[self.surface]
        checks.fields(self, prefix, order=partial(checks.integer, low=2, high=highest))
        if self.surface == "asphere" and self.highest_power % 2:
            raise InputError(f"{prefix}order is {self.order}, but that of an asphere must be even")

    @property
    def has_equations(self) -> bool:
        """Whether the faces are aspheres or polynomials."""
        return self.surface in ORDERS

    @property
    def highest_power(self) -> int:
        """The stated order of the equations, or else the usual one."""
        usual, _ = ORDERS[self.surface]
        return self.order or usual

    @property
    def can_have_more_terms(self) -> bool:
        _, highest = ORDERS[self.surface]
        return self.highest_power < highest

    def specular(self, legs: Sequence[np.ndarray], index: float, wavelength: float) -> np.ndarray:
        """The share that no face scatters, of rays with these directions in each of their legs.

        Each face keeps exp(−(2π σ Δ / λ)²), where Δ is the change of the index times the direction.
        """
        squared_changes = sum(dot(change, change) for change in momentum_changes(legs, index))
        phase = 2 * np.pi * (self.roughness or 0) / wavelength
        return np.exp(-(phase**2) * squared_changes)
