"""The layout parameters of two mirrors. Their sketch is a pair of confocal conics."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from femreflector.geometry import polygons
from femreflector.geometry.offsets import ring
from femreflector.geometry.outlines import Outline
from femreflector.left_out import is_left_out
from femreflector.systems.mirror_equation import TwoMirrors, solvable_turn
from femreflector.systems.parameters import LayoutParameters, Sketch

DEGREES_PER_MARGIN = 100  # of the least turn at mirror 1, that make a feasibility margin of 1


@dataclass(frozen=True, eq=False)
class MirrorParameters(LayoutParameters):
    equation: TwoMirrors

    feasible_words = "are clear"
    merit_words = "is least sensitive to misalignment"

    @property
    def keys(self) -> dict[str, Any]:
        layout = self.equation.layout
        anchor = self.equation.anchor_name
        return {
            f"layout.{anchor}": getattr(layout, anchor),
            "target.center": list(self.equation.outline.center),
            "layout.reduced_path_length": layout.reduced_path_length,
            "layout.branch": layout.branch,
        }

    @property
    def open_keys(self) -> tuple[str, ...]:
        if not self.equation.layout.is_open:
            return ()
        given = self.keys | {"target.center": self.equation.outline.center}
        return tuple(key for key, value in given.items() if is_left_out(value))

    @property
    def first_distance(self) -> float | None:
        return self.equation.layout.first_mirror_distance

    @property
    def anchor_is_positive(self) -> bool:
        return self.equation.layout.second_mirror_distance is None

    @property
    def gentler_branch(self) -> str | None:
        return 'layout.branch = "concave"' if self.equation.layout.branch == "convex" else None

    def numbers(self, focal_length: float, keep_out: float) -> np.ndarray:
        layout = self.equation.layout
        outline = self.equation.outline
        anchor = layout.first_mirror_distance
        beta = layout.reduced_path_length
        if layout.is_open:
            near = max(focal_length / 2, 2 * keep_out)
            width = abs(outline.box[1] - outline.box[0])
            far = min((beta or np.inf) / 3, np.max(layout.envelope or np.inf) / 2)
            anchor = anchor or min(near, far)
            beta = beta or 2 * max(anchor, width, abs(outline.origin))
        if layout.second_mirror_distance is not None:
            anchor = layout.second_mirror_distance
        return np.array([anchor, *outline.center, beta, self.equation.sign], dtype=float)

    def sketch(self, numbers: np.ndarray) -> Sketch:
        _, centre1, centre2, path_length, sign = numbers.T
        x, y, radii = self._samples
        z = (centre1 + 1j * centre2 + y[::2, None]) / path_length
        spare_degrees = self.equation.least_turn(x, z, path_length) - solvable_turn(sign)
        first, second, valid, distance, cosine = self.equation.conic_pairs(x, y, radii, numbers)
        margin = spare_degrees / DEGREES_PER_MARGIN
        penalty = self.equation.size_cost * np.log(path_length)
        return Sketch(first, second, valid, distance, cosine, margin, penalty)

    @cached_property
    def _samples(self) -> tuple[np.ndarray, np.ndarray, list[float]]:
        """x, y, and the radii of discs with a third of the areas of the aperture and the target.

        Matched at the rims, conics would crowd a wide source's light to one side.
        """
        areas = [
            polygons.area(ring(outline, 256))
            for outline in (self.equation.aperture, self.equation.outline)
        ]
        y = _samples(self.equation.outline) - self.equation.outline.origin
        return _samples(self.equation.aperture), y, [np.sqrt(area / np.pi / 3) for area in areas]


def _samples(outline: Outline) -> np.ndarray:
    """The middle, a ring half way out, and the rim."""
    rim = ring(outline, 32)
    middle = ring(outline, 64).mean()
    if len(rim) < 16:
        rim = polygons.in_steps(rim, np.full(len(rim), 4))
    return np.r_[middle, (middle + rim[::4]) / 2, rim]
