"""Where the beam goes, and how long its path is."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from femreflector import checks
from femreflector.errors import InputError
from femreflector.left_out import is_left_out, left_out
from femreflector.systems.cost import Cost

ANCHORS = ("first_mirror_distance", "second_mirror_distance")
BRANCHES = ("convex", "concave")


@dataclass(frozen=True, kw_only=True)
class Layout:
    """Where the beam goes, and how long its path is.

    Parameters
    ----------
    target_distance : float
        From the source to the target plane, along the beam, in the problem's units.
    reduced_path_length : float, optional
        Every ray's path to that plane, less `target_distance`. If this or the mirror distance is
        left out, `solve` chooses it, and also `branch` and the target's centre unless they are
        given.
    polar_angle, azimuth : float
        The direction of the beam, in degrees.
    first_mirror_distance, second_mirror_distance : float, optional
        Give at most one: from the source to mirror 1, or from mirror 2 to the target plane, along
        the axial ray.
    branch : {"convex", "concave"}
        On "convex", the rays cross after mirror 1.
    envelope : float or (float, float, float), optional
        The greatest distance allowed between any two points of the source and both lit faces, or
        the sides of a box for them along e1, e2 and e3.
    working_distance : float, optional
        The least free distance along a3 from the last face to the target plane. A chosen layout
        keeps it, and a given one is unfit without it.
    collimate : bool
        False asks for one freeform face, whose rays go straight on to the pattern. Without a lens
        that is one mirror, at `first_mirror_distance`, and `branch` is then "concave" by default.
    focal_length : float, optional
        With one freeform face, the pattern lies in the focal plane of an ideal lens of this focal
        length. `target_distance` is then where that lens stands.

    Raises
    ------
    InputError
        If the path length cannot reach mirror 1.
    """

    target_distance: float
    reduced_path_length: float = None  # type: ignore[assignment]  # chosen before any use
    polar_angle: float = 0.0
    azimuth: float = 0.0
    first_mirror_distance: float | None = None
    second_mirror_distance: float | None = None
    branch: str = left_out("convex")
    envelope: float | tuple[float, float, float] | None = None
    working_distance: float | None = None
    collimate: bool = True
    focal_length: float | None = None

    def __post_init__(self) -> None:
        angle = partial(checks.number, low=-360, high=360)
        checks.fields(self, "layout.", target_distance=checks.number)
        checks.fields(self, "layout.", reduced_path_length=checks.positive)
        checks.fields(self, "layout.", polar_angle=angle, azimuth=angle)
        checks.fields(self, "layout.", collimate=checks.boolean, focal_length=checks.positive)
        if self.collimate and self.focal_length is not None:
            raise InputError(
                "layout.focal_length needs layout.collimate = false, as a parallel beam would "
                "give a mere spot at the focus; add that line"
            )
        if not self.collimate:
            self._check_one_face()
        if is_left_out(self.branch):
            checks.store(self, branch=left_out("convex" if self.collimate else "concave"))
        else:
            checks.store(self, branch=checks.choice("layout.branch", self.branch, BRANCHES))
        if self.first_mirror_distance is not None and self.second_mirror_distance is not None:
            raise InputError(
                "give at most one of layout.first_mirror_distance and "
                "layout.second_mirror_distance; found both"
            )
        checks.fields(self, "layout.", first_mirror_distance=checks.positive)
        checks.fields(self, "layout.", second_mirror_distance=checks.number, envelope=_envelope)
        checks.fields(self, "layout.", working_distance=checks.length)
        if self.first_mirror_distance is not None and self.reduced_path_length is not None:
            self._check_reach(self.first_mirror_distance)

    @property
    def is_open(self) -> bool:
        """Whether the path length or the mirror distance of two mirrors is yet to be chosen."""
        lacks_anchor = self.first_mirror_distance is None and self.second_mirror_distance is None
        return self.reduced_path_length is None or lacks_anchor

    def with_anchor(self, first: float | None, second: float | None, **keys: Any) -> "Layout":
        """A copy with these mirror distances, of which one is None, and any other new values."""
        return replace(self, first_mirror_distance=first, second_mirror_distance=second, **keys)

    def _check_one_face(self) -> None:
        for key in ("reduced_path_length", "second_mirror_distance"):
            if getattr(self, key) is not None:
                raise InputError(
                    f"layout.{key} does not apply with layout.collimate = false, as there is only "
                    "one freeform face; remove it"
                )

    def _check_reach(self, first: float) -> None:
        """The way to mirror 1 alone uses up first × (1 − cos φ) of the reduced path length."""
        detour = 1 - math.cos(math.radians(self.polar_angle))
        if first * detour >= self.reduced_path_length * (1 - 1e-12):
            raise InputError(
                f"layout.first_mirror_distance is {first:g}, which the path length cannot reach: "
                f"keep it below {self.reduced_path_length / detour:.6g}, or raise "
                f"layout.reduced_path_length above {first * detour:.6g}"
            )

    @cached_property
    def frame(self) -> np.ndarray:
        """Rz(azimuth) Ry(polar_angle). Its columns a1, a2 span the target; a3 is the beam."""
        rotation = Rotation.from_euler("ZY", [self.azimuth, self.polar_angle], degrees=True)
        frame = rotation.as_matrix()
        frame.flags.writeable = False
        return frame

    @cached_property
    def cost(self) -> Cost:
        """The cost c(x, z) of a point source and two mirrors, with its derivatives."""
        return Cost(self.polar_angle, self.azimuth)

    @property
    def sign(self) -> int:
        """σ: +1 on the convex branch, −1 on the concave one."""
        return 1 if self.branch == "convex" else -1


def _envelope(key: str, value: Any) -> float | tuple[float, ...]:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if not isinstance(value, list | tuple):
        return checks.positive(key, value)
    if len(value) != 3:
        raise InputError(f"{key} is {value!r}, but must be one length or three, like [60, 40, 80]")
    return tuple(checks.positive(key, side) for side in value)
