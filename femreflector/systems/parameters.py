"""The keys that place a system's faces, and for two free faces a sketch of what they would give.

A sketched layout is a row of five numbers: the anchor, the two coordinates of the pattern's centre,
the length, and the branch σ. The anchor is the distance that fixes where one face stands. The
length sets the size of the system, as a path length or a thickness does.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from femreflector.errors import InputError
from femreflector.systems.equation import OpticalEquation

# A parallel beam sets no focal length, so this many diagonals of its aperture stand in for one.
BEAM_WIDTHS = 3


class Sketch(NamedTuple):
    """The faces of many layouts, found with no solve.

    Points have the shape (point, layout, 3), and all else has one value for each layout.
    """

    first: np.ndarray
    second: np.ndarray
    valid: np.ndarray  # whether such faces exist
    first_distance: np.ndarray  # from the source to face 1, along the axial ray
    cosine: np.ndarray  # of the steepest incidence
    # The margin is negative where a solve gets slow or fails. It has no unit: −1 counts as much as
    # a clearance that falls short by the size of the whole system.
    feasibility_margin: np.ndarray
    penalty: np.ndarray | float = 0.0  # for drawbacks that first-order optics does not show


class LayoutParameters(ABC):
    equation: OpticalEquation

    @property
    @abstractmethod
    def keys(self) -> dict[str, Any]:
        """The keys that a search may vary, as "table.key" with their values, anchor first."""

    @property
    def open_keys(self) -> tuple[str, ...]:
        """The keys that `solve` will choose: none, if the anchor and any length are given."""
        return tuple(key for key, value in self.keys.items() if value is None)

    @property
    @abstractmethod
    def first_distance(self) -> float | None:
        """The distance from the source to face 1 along the axial ray, if the layout states it."""

    @property
    @abstractmethod
    def gentler_slope(self) -> str:
        """Completes "Try …", for a face that is too steep."""

    @property
    def anchor_key(self) -> str:
        return next(iter(self.keys))

    @property
    def branch_words(self) -> str:
        """Completes "… is not a map of …", which refuses a map of the wrong branch."""
        return "this system"

    @property
    def gentler_branch(self) -> str | None:
        """The line of a problem file that would make the faces less sharply concave, if any."""
        return None


class SketchedParameters(LayoutParameters):
    """Those of two free faces. Their keys are the anchor, the centre, the length and any branch."""

    # These complete "of the layouts found that …, it …", which explains a choice.
    feasible_words: ClassVar[str]
    merit_words: ClassVar[str]

    @abstractmethod
    def numbers(self, focal_length: float, keep_out: float) -> np.ndarray:
        """The row of five numbers. Those that are open are guessed, to give the search a scale."""

    @abstractmethod
    def sketch(self, numbers: np.ndarray) -> Sketch:
        """The faces for rows of such numbers. The first point of each lies on the middle ray."""

    @property
    def gentler_slope(self) -> str:
        length_key = list(self.keys)[2]
        return f"a larger {length_key}"

    @property
    def anchor_is_positive(self) -> bool:
        """Whether the anchor cannot pass through 0, so that a search can step by its logarithm."""
        return True

    def focal_length(self, stretch: float) -> float:
        """The system's scale, given the pattern's width for each unit of the source's chart."""
        if self.equation.chart.diverges:
            return stretch
        low, high = self.equation.aperture.box
        return BEAM_WIDTHS * abs(high - low)

    def keys_at(self, numbers: Sequence[float]) -> dict[str, Any]:
        """`keys`, with the values of one row of numbers."""
        anchor, centre1, centre2, length, sign = numbers
        branch = "convex" if sign > 0 else "concave"
        values = anchor, (centre1, centre2), length, branch
        return dict(zip(self.keys, values, strict=False))  # a system may have no key for a branch

    def enlarged(self, sketch: Sketch, numbers: np.ndarray, growth: np.ndarray) -> Sketch:
        """The sketch with the feasibility margin left once each edge moves out by `growth`."""
        return sketch

    def room_for_margin(self, margin: np.ndarray, cosine: np.ndarray) -> np.ndarray:
        """How far the last face grows on each side, for a margin measured across the beam."""
        return margin / cosine

    def refusal(self, nearest: Sketch, too_long: bool) -> InputError | None:
        """Why a search has found nothing, if that is not for want of clearance."""
        return None
