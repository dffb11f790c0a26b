"""The layout parameters of two mirrors. Their sketch is a pair of confocal conics."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from femreflector.geometry import polygons
from femreflector.geometry.offsets import ring
from femreflector.geometry.outlines import Outline
from femreflector.left_out import is_left_out
from femreflector.systems.mirror_equation import TwoMirrors, solvable_turn
from femreflector.systems.parameters import Sketch, SketchedParameters

# So many degrees to spare, in the least turn at mirror 1, make a feasibility margin of 1.
DEGREES_PER_MARGIN = 100


@dataclass(frozen=True, eq=False)
class MirrorParameters(SketchedParameters):
    equation: TwoMirrors

    feasible_words = "are clear"
    merit_words = "is least sensitive to misalignment"

    @property
    def branch_words(self) -> str:
        return f'layout.branch = "{self.equation.layout.branch}"'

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
        # `keys` copies the centre into a list, which no longer shows whether it was left out.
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
            preferred = max(focal_length / 2, 2 * keep_out)
            farthest = min((beta or np.inf) / 3, np.max(layout.envelope or np.inf) / 2)
            anchor = anchor or min(preferred, farthest)
            diagonal = abs(outline.box[1] - outline.box[0])
            beta = beta or 2 * max(anchor, diagonal, abs(outline.origin))
        if layout.second_mirror_distance is not None:
            anchor = layout.second_mirror_distance
        return np.array([anchor, *outline.center, beta, self.equation.sign], dtype=float)

    def sketch(self, numbers: np.ndarray) -> Sketch:
        _, centre1, centre2, path_length, sign = numbers.T
        x, y, radii = self._samples
        z = (centre1 + 1j * centre2 + y[:, None]) / path_length
        spare_degrees = self.equation.least_turn(x, z, path_length) - solvable_turn(sign)
        pairs = self.equation.conic_pairs(x, y, radii, numbers)
        return Sketch(
            pairs.first,
            pairs.second,
            pairs.valid,
            pairs.first_distance,
            pairs.cosine,
            feasibility_margin=spare_degrees / DEGREES_PER_MARGIN,
            penalty=self.equation.size_cost * np.log(path_length),
        )

    @cached_property
    def _samples(self) -> "_Samples":
        aperture = self.equation.aperture
        outline = self.equation.outline
        return _Samples(
            x=_sample_points(aperture),
            y=_sample_points(outline) - outline.origin,
            radii=[_matched_radius(aperture), _matched_radius(outline)],
        )


class _Samples(NamedTuple):
    x: np.ndarray  # in the aperture
    y: np.ndarray  # in the target, from its centre
    radii: list[float]  # of the discs in x and y that the conics carry onto each other


def _matched_radius(outline: Outline) -> float:
    """The radius of a disc with a third of the outline's area.

    Conics that were matched at the rims would crowd a wide source's light to one side.
    """
    area = polygons.area(ring(outline, 256))
    return np.sqrt(area / np.pi / 3)


def _sample_points(outline: Outline) -> np.ndarray:
    """The middle, a ring half way out, and the rim."""
    rim = ring(outline, 32)
    middle = ring(outline, 64).mean()
    if len(rim) < 16:  # a polygon gives only its corners, so cut each side into four
        rim = polygons.in_steps(rim, np.full(len(rim), 4))
    return np.r_[middle, (middle + rim[::4]) / 2, rim]
