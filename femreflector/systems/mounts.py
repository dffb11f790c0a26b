"""The parts of a system that move as one, and the errors that each can have."""

from typing import NamedTuple

# The key of `Making` that bounds a motion, where it is not the motion's own name.
_BOUNDS = {"decentre": "shift", "thickness": "shift", "pointing": "tilt", "wedge": "tilt"}
ANGLES = "tilt", "pointing", "wedge", "collimation", "slope"  # the other errors are lengths

# The axes of each motion, as in {"shift": "xyz"}. A tuple holds one axis of any name.
AxesByMotion = dict[str, str | tuple[str]]
RIGID: AxesByMotion = {"shift": "xyz", "tilt": "xyz"}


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
    compensator: str | None  # its name as a compensator, if it can be adjusted at assembly
    adjusted: tuple[Motion, ...]  # the motions by which it is then adjusted


def mount(
    name: str,
    faces: tuple[int, ...],
    errors: AxesByMotion,
    compensator: str | None = None,
    **adjusted: str | tuple[str],
) -> Mount:
    """A Mount, from the axes of each motion that it can err by, and that it is adjusted by."""
    return Mount(name, faces, _motions(name, errors), compensator, _motions(name, adjusted))


def _motions(part: str, axes_by_motion: AxesByMotion) -> tuple[Motion, ...]:
    return tuple(
        Motion(part, motion, axis) for motion, axes in axes_by_motion.items() for axis in axes
    )
