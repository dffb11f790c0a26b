"""The plain stock that a part is cut from, with the features that hold it and fix its datums.

Places are complex numbers x + iy in the datum frame. Datum A is the plane z = 0. On a round blank,
B is the cylinder about the z axis, and C a flat that faces −y. On a rectangular one, B is the side
x = 0, C is the side y = 0, and the far corner is chamfered. Lengths are in the problem's units, and
the argument `mm` is the length of one millimetre in those units.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from femreflector.geometry import polygons
from femreflector.geometry.bins import midpoints
from femreflector.geometry.coordinates import to_pairs


class Thread(NamedTuple):
    """A coarse metric thread. All three diameters are in millimetres."""

    diameter: float
    tap_drill: float
    dowel: float  # the dowel that goes with this thread


class HolePattern(NamedTuple):
    """Places from the blank's middle, in half-widths along its longer and its shorter side."""

    tapped: tuple[complex, ...]
    dowels: tuple[complex, ...]


# The largest comes first, as the first that fits is taken.
THREADS = (
    Thread(diameter=8, tap_drill=6.8, dowel=6),
    Thread(diameter=6, tap_drill=5, dowel=5),
    Thread(diameter=5, tap_drill=4.2, dowel=4),
    Thread(diameter=4, tap_drill=3.3, dowel=3),
    Thread(diameter=3, tap_drill=2.5, dowel=2.5),
    Thread(diameter=2.5, tap_drill=2.05, dowel=2),
    Thread(diameter=2, tap_drill=1.6, dowel=1.5),
    Thread(diameter=1.6, tap_drill=1.25, dowel=1),
)
LARGEST_THREAD = 1 / 5.5  # as a share of the blank's mean width

# These four are in diameters of the thread.
HOLE_DEPTH = 2
LEAST_THICKNESS = 2.5  # of the blank, so that a screw does not print through to the face
LEAST_HOLE_SPACING = 1.4  # between the centres of two holes
LEAST_EDGE_DISTANCE = 1  # from the centre of a hole to the blank's outline

# The second pattern is for a slim blank. Neither fits its mount after half a turn.
_PATTERNS = (
    HolePattern(tapped=(0.5j, -0.45 - 0.45j, 0.45 - 0.45j), dowels=(-0.6 + 0.3j, 0.6 + 0.3j)),
    HolePattern(tapped=(-0.35, 0.2), dowels=(-0.75, 0.75)),
)
_OUTLINE_POINTS = 160  # about as many steps go round a blank's outline


class Hole(NamedTuple):
    """A blind hole in datum A. A tapped one has the diameter of its tap drill."""

    place: complex
    diameter: float
    depth: float
    thread: str | None = None

    def to_dict(self) -> dict[str, Any]:
        return self._asdict() | {"place": [self.place.real, self.place.imag]}


@dataclass(frozen=True, eq=False)
class Blank:
    """A disc with a flat, or a rectangular block with a chamfer, and the holes in its back."""

    is_round: bool
    size: complex  # along x and y, before the cut
    thickness: float
    cut: float  # the depth of the flat, or the leg of the chamfer; 0 for a plain cylinder
    holes: tuple[Hole, ...] = ()

    @property
    def middle(self) -> complex:
        return 0j if self.is_round else self.size / 2

    @property
    def area(self) -> float:
        return polygons.area(self.outline)

    @property
    def least_thickness(self) -> float:
        """The thickness that the deepest hole needs, or 0 if there are no holes."""
        deepest = max((hole.depth for hole in self.holes), default=0)
        return deepest * LEAST_THICKNESS / HOLE_DEPTH

    @property
    def corners(self) -> np.ndarray:
        """The corners, anticlockwise. Those of a round blank are the two ends of its flat."""
        size = self.size
        cut = self.cut
        if not self.is_round:
            return np.array([0, size.real, size - 1j * cut, size - cut, 1j * size.imag])
        diameter = size.real
        axis_to_flat = diameter / 2 - cut
        half_chord = math.sqrt(diameter**2 / 4 - axis_to_flat**2)
        return half_chord * np.array([-1, 1]) - 1j * axis_to_flat

    @cached_property
    def outline(self) -> np.ndarray:
        """The outline as an anticlockwise polygon with short sides."""
        if not self.cut:
            return self.size.real / 2 * np.exp(2j * np.pi * midpoints(_OUTLINE_POINTS))
        corners = self.corners
        if self.is_round:
            # The arc runs from the right end of the flat, the long way round to its left end.
            left_angle, right_angle = np.angle(corners)
            angles = np.linspace(right_angle, left_angle + 2 * np.pi, _OUTLINE_POINTS)
            arc = abs(corners[0]) * np.exp(1j * angles)
            corners = np.r_[corners[0], arc[:-1]]
        lengths = polygons.lengths(corners)
        return polygons.in_steps(corners, np.ceil(_OUTLINE_POINTS * lengths / lengths.sum()))

    def drilled(self, mm: float) -> "Blank":
        """This blank with the largest holes that fit, or unchanged if none do."""
        largest = LARGEST_THREAD * math.sqrt(self.size.real * self.size.imag)
        for thread in THREADS:
            diameter = thread.diameter * mm
            if diameter > largest or LEAST_THICKNESS * diameter > self.thickness * (1 + 1e-9):
                continue
            for pattern in _PATTERNS:
                tapped = self._places(pattern.tapped, mm)
                dowels = self._places(pattern.dowels, mm)
                if self._has_room(np.r_[tapped, dowels], diameter):
                    return replace(self, holes=_holes(thread, tapped, dowels, mm))
        return self

    def _places(self, pattern: tuple[complex, ...], mm: float) -> np.ndarray:
        """Where the holes of a pattern lie on this blank, rounded to short numbers."""
        width, height = self.size.real, self.size.imag
        offsets = np.array(pattern, complex)
        if height > width:
            offsets = offsets * 1j  # a quarter turn lays the pattern along the longer side
        places = self.middle + to_pairs(offsets) @ [width / 2, 1j * height / 2]

        step = round_length_below(max(min(width, height) / 25, 0.1 * mm), mm)
        nudge = 1e-6 * (1 + 1j)  # so that a tie is rounded the same way in any unit
        return step * np.round(places / step + nudge)

    def _has_room(self, places: np.ndarray, diameter: float) -> bool:
        """Whether holes for a thread of this diameter keep clear of each other and of the edge."""
        distances = abs(places[:, None] - places)
        spacing = distances[np.triu_indices(len(places), k=1)].min()
        on_outline, _ = polygons.nearest(self.outline, places)
        edge_distance = abs(on_outline - places).min()
        return bool(
            spacing >= LEAST_HOLE_SPACING * diameter
            and edge_distance >= LEAST_EDGE_DISTANCE * diameter
        )

    def to_dict(self) -> dict[str, Any]:
        cut_name = "flat" if self.is_round else "chamfer"
        return {
            "shape": "round" if self.is_round else "rectangular",
            "size": [self.size.real, self.size.imag],
            "thickness": self.thickness,
            cut_name: self.cut,
            "outline": to_pairs(self.outline).tolist(),
            "holes": [hole.to_dict() for hole in self.holes],
        }


def _holes(thread: Thread, tapped: np.ndarray, dowels: np.ndarray, mm: float) -> tuple[Hole, ...]:
    name = f"M{thread.diameter:g}"
    tapped_depth = HOLE_DEPTH * (thread.diameter * mm)
    dowel_depth = HOLE_DEPTH * thread.dowel * mm
    holes = [Hole(place, thread.tap_drill * mm, tapped_depth, name) for place in tapped]
    holes += [Hole(place, thread.dowel * mm, dowel_depth) for place in dowels]
    return tuple(holes)


def blank_around(
    shadow: np.ndarray, *, is_round: bool, land: float, thickness: float, mm: float
) -> tuple[Blank, complex]:
    """A blank that reaches at least `land` past a face's shadow, even where it is cut.

    `shadow` is the outline of the face on the plane z = 0 of its own frame. The second result is
    where the blank's origin lies in that plane.
    """
    middle = box_middle(shadow)
    step = round_length_below(2 * land, mm)
    if is_round:
        # The radius holds two lands, as the flat takes up to one of them.
        diameter = round_up(2 * (abs(shadow - middle).max() + 2 * land), step)
        flat = round_length_below(land, mm)
        return Blank(is_round=True, size=diameter * (1 + 1j), thickness=thickness, cut=flat), middle

    shadow_width, shadow_height = np.ptp(to_pairs(shadow), axis=0)
    width = round_up(shadow_width + 2 * land, step)
    height = round_up(shadow_height + 2 * land, step)
    size = complex(width, height)
    origin = middle - size / 2

    far_corner = origin + size
    leg_that_touches_face = to_pairs(far_corner - shadow).sum(axis=1).min()
    chamfer = round_length_below(
        min(leg_that_touches_face - land, min(size.real, size.imag) / 6), mm
    )
    return Blank(is_round=False, size=size, thickness=thickness, cut=chamfer), origin


def box_middle(places: np.ndarray) -> complex:
    """The centre of the bounding box."""
    pairs = to_pairs(places)
    x, y = (pairs.min(axis=0) + pairs.max(axis=0)) / 2
    return complex(x, y)


def round_length_below(most: float, mm: float) -> float:
    """The longest length up to `most` that is 1, 2 or 5 times a power of ten millimetres."""
    # The small allowances keep a length that is round already, whatever its rounding error.
    most_in_mm = most / mm
    decade = 10.0 ** math.floor(math.log10(most_in_mm) + 1e-9)
    digit = max(digit for digit in (1, 2, 5) if digit * decade <= most_in_mm * (1 + 1e-8))
    return mm * decade * digit


def round_up(length: float, step: float) -> float:
    """The least multiple of `step` that reaches `length`, to within rounding error."""
    return step * math.ceil(length / step - 1e-9)
