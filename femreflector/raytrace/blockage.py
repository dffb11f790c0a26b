"""Faces, or the source, that stand in the way of given rays."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from femreflector.findings import Finding, Findings, Kind
from femreflector.geometry.coordinates import dot
from femreflector.geometry.ray_casting import Surface
from femreflector.raytrace.sequential import Legs

# The slivers of a crease, and a rim that curls, scatter less than this onto the faces.
SCATTER = 1e-4
NEAR_SOURCE = 0.02  # of a leg's radius: a few times the spacing of the survey's rays


@dataclass(frozen=True)
class Blockage:
    """One face that stands in the way of one leg of the light. Both are counted from 1."""

    leg: int  # 1 is from the source, 2 between the faces, and 3 the outgoing beam
    mirror: int  # the face, which may be a lens's
    share: float  # of the flux; 0 where the overlap is too thin to measure
    noun: str = field(default="mirror", repr=False, compare=False)  # for one face
    faces: int = field(default=2, repr=False, compare=False)  # how many the system has

    def __str__(self) -> str:
        amount = f"{self.share:.2%}" if self.share >= 1e-4 else "less than 0.01%"
        leg = leg_name(self.leg - 1, self.faces, self.noun)
        return f"{self.noun} {self.mirror} blocks {amount} of {leg}"

    def to_dict(self) -> dict[str, Any]:
        return {"leg": self.leg, "mirror": self.mirror, "share": self.share}


def leg_name(leg: int, faces: int, noun: str) -> str:
    """What a message calls a leg that is counted from 0, in a system of so many faces."""
    if leg == 0:
        return "the light from the source"
    if leg == faces:
        return "the outgoing beam"
    return f"the light between the {noun}s"


def blockages(shares: np.ndarray, is_blocked: np.ndarray, noun: str) -> tuple[Blockage, ...]:
    """A blockage, with its share, wherever `is_blocked`. Both arrays are indexed [leg, face]."""
    faces = shares.shape[1]
    return tuple(
        Blockage(leg + 1, face + 1, float(shares[leg, face]), noun, faces)
        for leg, face in np.argwhere(is_blocked).tolist()
    )


def obstruction_findings(obstructions: tuple[Blockage, ...]) -> Findings:
    """One failure that lists all these blockages, if there are any."""
    if not obstructions:
        return ()
    where = ", and ".join(map(str, obstructions))
    text = f"obstructed: {where}. `femreflector clear` finds a layout that is not"
    return (Finding(Kind.OBSTRUCTION, text, fatal=True),)


def source_findings(
    legs: Legs, lit: np.ndarray, surfaces: tuple[Surface, ...], noun: str
) -> Findings:
    """A warning for each later leg that passes the origin, as nearly as SURVEY_RAYS rays can tell.

    `lit` says which rays carry any flux.
    """
    findings = []
    for number, leg in enumerate(legs[1:], start=1):
        # How far each ray runs to its closest approach to the origin, and the point there.
        along = np.clip(-dot(leg.origins, leg.directions), 0, leg.lengths)
        nearest = leg.origins + along[:, None] * leg.directions

        # The light tapers from the radius of one face to that of the next.
        radius = surfaces[number - 1].radius
        if number < len(surfaces):
            radius = radius + (surfaces[number].radius - radius) * along / leg.lengths

        is_near = dot(nearest, nearest) < (NEAR_SOURCE * radius) ** 2
        if (lit & (along > 0) & is_near).any():
            text = (
                f"the source lies in {leg_name(number, len(surfaces), noun)}, where its housing "
                "would cast a shadow; `femreflector clear` with a keep-out radius moves the light "
                "off it"
            )
            findings.append(Finding(Kind.HOUSING, text))
    return tuple(findings)


def blocked_flux(mask: np.ndarray, flux: np.ndarray) -> tuple[np.ndarray, float]:
    """The flux under a mask [leg, face, ray]: for each leg and face, and in all.

    The total counts each ray once, however often it is blocked.
    """
    blocked_rays = np.flatnonzero(mask.any(axis=(0, 1)))
    by_leg_and_face = (mask[..., blocked_rays] * flux[blocked_rays]).sum(axis=-1)
    return by_leg_and_face, float(flux[blocked_rays].sum())
