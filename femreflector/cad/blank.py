"""The plain stock that a part is cut from, with the features that hold it and fix its datums.

Places are complex numbers x + iy in the datum frame. Datum A is the plane z = 0. On a round blank,
B is the cylinder about the z axis, and C a flat that faces −y. On a rectangular one, B is the side
x = 0, C is the side y = 0, and the far corner is chamfered. `mm` is a millimetre in the same units.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from femreflector.geometry import polygons
from femreflector.geometry.coordinates import to_pairs

# In millimetres, for each coarse metric thread: its tap drill, and the dowel that goes with it.
THREADS = {8: (6.8, 6), 6: (5, 5), 5: (4.2, 4), 4: (3.3, 3), 3: (2.5, 2.5), 2.5: (2.05, 2),
           2: (1.6, 1.5), 1.6: (1.25, 1)}  # fmt: skip
# In diameters of the thread: a hole's depth, the blank's thickness that keeps a screw from printing
# through to the face, the least distance between two holes, and that from a hole to the outline.
DEPTH = 2
THICKNESS = 2.5
APART = 1.4
INSIDE = 1
LARGEST_THREAD = 1 / 5.5  # of the blank's mean width
# The tapped holes and the dowel holes, in half-widths along the longer and the shorter side. The
# second pattern is for a slim blank. Neither fits its mount after half a turn.
_PATTERNS = (
    ((0.5j, -0.45 - 0.45j, 0.45 - 0.45j), (-0.6 + 0.3j, 0.6 + 0.3j)),
    ((-0.35, 0.2), (-0.75, 0.75)),
)
_OUTLINE_POINTS = 160


class Hole(NamedTuple):
    """A blind hole in datum A. A tapped one has the diameter of its tap drill."""

    place: complex
    diameter: float
    depth: float
    thread: str | None = None


@dataclass(frozen=True, eq=False)
class Blank:
    is_round: bool
    size: complex  # along x and y, before the cut
    thickness: float
    cut: float  # the depth of the flat, or the leg of the chamfer
    holes: tuple[Hole, ...] = ()

    @property
    def middle(self) -> complex:
        return 0j if self.is_round else self.size / 2

    @property
    def area(self) -> float:
        return polygons.area(self.outline)

    @property
    def least_thickness(self) -> float:
        """That its holes need."""
        return max((hole.depth for hole in self.holes), default=0) * THICKNESS / DEPTH

    @property
    def corners(self) -> np.ndarray:
        """Anticlockwise. A round blank has the two ends of its flat."""
        if not self.is_round:
            size = self.size
            cut = self.cut
            return np.array([0, size.real, size - 1j * cut, size - cut, 1j * size.imag])
        below = self.size.real / 2 - self.cut
        return math.sqrt(self.size.real**2 / 4 - below**2) * np.array([-1, 1]) - 1j * below

    @cached_property
    def outline(self) -> np.ndarray:
        """Anticlockwise, in short steps."""
        corners = self.corners
        if self.is_round:
            start, end = np.angle(corners[::-1])
            arc = abs(corners[0]) * np.exp(
                1j * np.linspace(start, end + 2 * np.pi, _OUTLINE_POINTS)
            )
            corners = np.r_[corners[0], arc[:-1]]
        lengths = polygons.lengths(corners)
        return polygons.in_steps(corners, np.ceil(_OUTLINE_POINTS * lengths / lengths.sum()))

    def drilled(self, mm: float) -> "Blank":
        """With the largest holes that there is room for, if there is room for any."""
        widest = LARGEST_THREAD * math.sqrt(self.size.real * self.size.imag)
        for thread, (drill, dowel) in THREADS.items():
            size = thread * mm
            if size > widest or THICKNESS * size > self.thickness * (1 + 1e-9):
                continue
            for pattern in _PATTERNS:
                tapped, dowels = (self._places(each, mm) for each in pattern)
                if self._has_room(np.r_[tapped, dowels], size):
                    holes = [Hole(at, drill * mm, DEPTH * size, f"M{thread:g}") for at in tapped]
                    holes += [Hole(at, dowel * mm, DEPTH * dowel * mm) for at in dowels]
                    return replace(self, holes=tuple(holes))
        return self

    def _places(self, pattern: tuple[complex, ...], mm: float) -> np.ndarray:
        shares = to_pairs(
            np.array(pattern, complex) * (1j if self.size.imag > self.size.real else 1)
        )
        places = self.middle + shares @ [self.size.real / 2, 1j * self.size.imag / 2]
        step = round_step(max(min(self.size.real, self.size.imag) / 25, 0.1 * mm), mm)
        return step * np.round(places / step + 1e-6 * (1 + 1j))  # a tie falls alike in any unit

    def _has_room(self, places: np.ndarray, thread: float) -> bool:
        apart = abs(places[:, None] - places)[np.triu_indices(len(places), 1)].min()
        inside = abs(polygons.nearest(self.outline, places)[0] - places).min()
        return bool(apart >= APART * thread and inside >= INSIDE * thread)

    def to_dict(self) -> dict[str, Any]:
        return {
            "shape": "round" if self.is_round else "rectangular",
            "size": [self.size.real, self.size.imag],
            "thickness": self.thickness,
            "flat" if self.is_round else "chamfer": self.cut,
            "outline": to_pairs(self.outline).tolist(),
            "holes": [h._asdict() | {"place": [h.place.real, h.place.imag]} for h in self.holes],
        }


def blank_round(
    shadow: np.ndarray, is_round: bool, land: float, thickness: float, mm: float
) -> tuple[Blank, complex]:
    """A blank that reaches `land` past a face's shadow, and where its origin then lies."""
    middle = box_middle(shadow)
    step = round_step(2 * land, mm)
    if is_round:
        diameter = round_up(2 * (abs(shadow - middle).max() + 2 * land), step)
        return Blank(True, diameter * (1 + 1j), thickness, round_step(land, mm)), middle
    size = complex(
        *(round_up(width + 2 * land, step) for width in np.ptp(to_pairs(shadow), axis=0))
    )
    origin = middle - size / 2
    free = to_pairs(origin + size - shadow).sum(axis=1).min()  # the leg that would touch the face
    chamfer = round_step(min(free - land, min(size.real, size.imag) / 6), mm)
    return Blank(False, size, thickness, chamfer), origin


def box_middle(places: np.ndarray) -> complex:
    pairs = to_pairs(places)
    return complex(*(pairs.min(axis=0) + pairs.max(axis=0)) / 2)


def round_step(most: float, mm: float) -> float:
    """The longest length up to `most` that is 1, 2 or 5 times a power of ten millimetres."""
    decade = 10.0 ** math.floor(math.log10(most / mm) + 1e-9)
    return mm * decade * max(k for k in (1, 2, 5) if k * decade <= most / mm * (1 + 1e-8))


def round_up(length: float, step: float) -> float:
    return step * math.ceil(length / step - 1e-9)
