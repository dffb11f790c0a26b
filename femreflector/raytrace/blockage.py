"""Mirrors, or the source, that stand in the way of given rays."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from femreflector.findings import Finding, Findings, Kind
from femreflector.geometry.coordinates import dot
from femreflector.geometry.ray_casting import Surface
from femreflector.raytrace.sequential import Legs

LEG_NAMES = ("the light from the source", "the light between the {}s", "the outgoing beam")
# The slivers of a crease, and a rim that curls, scatter less than this onto the faces.
SCATTER = 1e-4
NEAR_SOURCE = 0.02  # of a leg's radius: a few times the spacing of the survey's rays


@dataclass(frozen=True)
class Blockage:
    """One face in one leg: 1 is from the source, 2 between the faces, 3 the outgoing beam."""

    leg: int
    mirror: int
    share: float  # of the flux; 0 where the overlap is too thin to measure
    noun: str = field(default="mirror", repr=False, compare=False)  # for one face

    def __str__(self) -> str:
        amount = f"{self.share:.2%}" if self.share >= 1e-4 else "less than 0.01%"
        leg = LEG_NAMES[self.leg - 1].format(self.noun)
        return f"{self.noun} {self.mirror} blocks {amount} of {leg}"

    def to_dict(self) -> dict[str, Any]:
        return {"leg": self.leg, "mirror": self.mirror, "share": self.share}


def blockages(shares: np.ndarray, found: np.ndarray, noun: str) -> tuple[Blockage, ...]:
    return tuple(
        Blockage(i + 1, k + 1, float(shares[i, k]), noun) for i, k in np.argwhere(found).tolist()
    )


def obstruction_findings(found: tuple[Blockage, ...]) -> Findings:
    where = ", and ".join(map(str, found))
    text = f"obstructed: {where}. `femreflector clear` finds a layout that is not"
    return (Finding(Kind.OBSTRUCTION, text, fatal=True),) if found else ()


def source_findings(
    legs: Legs, lit: np.ndarray, surfaces: tuple[Surface, Surface], noun: str
) -> Findings:
    """Whether later legs pass the origin, as nearly as SURVEY_RAYS rays can tell."""
    first, second = (surface.radius for surface in surfaces)
    messages = []
    for index, leg in enumerate(legs[1:], 1):
        along = np.clip(-dot(leg.origins, leg.directions), 0, leg.lengths)
        nearest = leg.origins + along[:, None] * leg.directions
        width = first + (second - first) * along / leg.lengths if index == 1 else second
        if (lit & (along > 0) & (dot(nearest, nearest) < (NEAR_SOURCE * width) ** 2)).any():
            messages.append(
                f"the source lies in {LEG_NAMES[index].format(noun)}, where its housing would cast "
                "a shadow; `femreflector clear` with a keep-out radius moves the light off it"
            )
    return tuple(Finding(Kind.HOUSING, text) for text in messages)


def blocked_flux(mask: np.ndarray, flux: np.ndarray) -> tuple[np.ndarray, float]:
    """The flux under a mask [leg, mirror, ray]: for each leg and mirror, and in all."""
    some = np.flatnonzero(mask.any(axis=(0, 1)))
    return (mask[..., some] * flux[some]).sum(axis=-1), float(flux[some].sum())
