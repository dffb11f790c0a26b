"""The parts of a system that move as one, and the errors that each can have."""

from itertools import product
from typing import NamedTuple

# The key of `Making` that bounds a motion, where it is not the motion's own name.
_BOUNDS = {"decentre": "shift", "thickness": "shift", "pointing": "tilt", "wedge": "tilt"}
ANGLES = "tilt", "pointing", "wedge", "collimation", "slope"  # the other errors are lengths


class Motion(NamedTuple):
    """One error of one part."""

    part: str
    motion: str
    axis: str

    @property
    def kind(self) -> str:
        """One of shift, tilt, collimation, form and slope."""
        return _BOUNDS.get(self.motion, self.motion)


class Mount(NamedTuple):
    """A part. It moves in the frame of the first of its faces, which count from 0."""

    name: str
    faces: tuple[int, ...]
    motions: tuple[Motion, ...]
    compensator: str | None  # its name as one, if it can be adjusted at assembly
    adjusted: tuple[Motion, ...]


def mount(
    name: str,
    faces: tuple[int, ...],
    errors: dict[str, str | tuple[str]],
    compensator: str | None = None,
    **adjusted: str | tuple[str],
) -> Mount:
    """`errors` and `adjusted` give the axes of each motion."""
    every, some = (
        tuple(Motion(name, *each) for key in axes for each in product([key], axes[key]))
        for axes in (errors, adjusted)
    )
    return Mount(name, faces, every, compensator, some)


RIGID: dict[str, str | tuple[str]] = {"shift": "xyz", "tilt": "xyz"}
