"""The fixed entry face of a lens that has one freeform face: a plane or a dome.

Both are round about e3, and cross that axis at `distance` from the origin.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from femreflector.systems.charts import Chart, MeridionalRay

# The sine of the steepest incidence that an entry may have. Past 85° little light gets in.
STEEPEST_SINE = 0.9962


class EntryHit(NamedTuple):
    """Where a meridional ray meets an entry. The unit normal (m1, m3) points into the glass."""

    length: Any  # from the ray's start
    m1: Any
    m3: Any


@dataclass(frozen=True)
class Entry(ABC):
    distance: float

    name: ClassVar[str]  # the value of lens.entry

    @abstractmethod
    def hit(self, ray: MeridionalRay) -> EntryHit:
        """Where a ray meets the face. The result is analytic in the ray, which may be complex."""

    @abstractmethod
    def is_normal_to(self, chart: Chart) -> bool:
        """Whether the face is square to every ray of the chart, and so turns none."""

    @abstractmethod
    def depth(self, points: np.ndarray) -> np.ndarray:
        """How far each point lies past the face, into the glass. It is negative before it."""

    @abstractmethod
    def fault(self, rim_ray: MeridionalRay) -> str | None:
        """Why the source's outermost ray cannot enter, or None if it can."""


class Flat(Entry):
    name = "flat"

    def hit(self, ray: MeridionalRay) -> EntryHit:
        return EntryHit(self.distance / ray.s3, m1=0, m3=1)

    def is_normal_to(self, chart: Chart) -> bool:
        return not chart.diverges

    def depth(self, points: np.ndarray) -> np.ndarray:
        return points[..., 2] - self.distance

    def fault(self, rim_ray: MeridionalRay) -> str | None:
        if rim_ray.s3 > 0 and rim_ray.s1 < STEEPEST_SINE:
            return None
        return "a flat entry takes no light at more than 85° to the axis"


class Dome(Entry):
    """A sphere about the origin."""

    name = "dome"

    def hit(self, ray: MeridionalRay) -> EntryHit:
        # Every ray starts in the plane of the origin, so |p + L s| = distance has p = (p1, 0).
        along = ray.p1 * ray.s1
        length = np.sqrt(along**2 - ray.p1**2 + self.distance**2) - along
        m1 = (ray.p1 + length * ray.s1) / self.distance
        m3 = length * ray.s3 / self.distance
        return EntryHit(length, m1, m3)

    def is_normal_to(self, chart: Chart) -> bool:
        return chart.diverges

    def depth(self, points: np.ndarray) -> np.ndarray:
        return np.linalg.norm(points, axis=-1) - self.distance

    def fault(self, rim_ray: MeridionalRay) -> str | None:
        if rim_ray.p1 < STEEPEST_SINE * self.distance:
            return None
        return f"a dome of radius {self.distance:g} is no wider than the beam"


ENTRIES: dict[str, type[Entry]] = {kind.name: kind for kind in (Flat, Dome)}


def usual_entry(chart: Chart) -> str:
    """The name of the entry that turns none of the source's rays."""
    return Dome.name if chart.diverges else Flat.name
