"""What the readers of measured sources share: unfolding symmetries, and trying rival readings.

Angles are in degrees, and intensities have the shape (planes, angles).
"""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TypeVar

import numpy as np

from femreflector.errors import InputError
from femreflector.problem.photometry import Photometry
from femreflector.reading.tables.reader import check_levels

Candidate = TypeVar("Candidate")
Parsed = TypeVar("Parsed")

# A table whose first and last C planes are these holds a quarter or a half of a symmetric source.
_SYMMETRIC_SPANS = ((0, 90), (0, 180), (90, 270), (-90, 90), (270, 450))
# A full turn may stop short of its first plane by two of its widest steps, but by no more than
# this many degrees. The limit is empirical.
_WIDEST_CLOSING_GAP = 120


def first_that_parses(
    parse: Callable[[Candidate], Parsed], candidates: Iterable[Candidate]
) -> Parsed:
    """The result of `parse` for the first candidate that it accepts.

    If it refuses them all, the error for the first candidate is raised.
    """
    errors = []
    for candidate in candidates:
        try:
            return parse(candidate)
        except InputError as error:
            errors.append(error)
    raise errors[0]


def type_c(
    path: Path, planes: np.ndarray, angles: np.ndarray, values: np.ndarray, unit: str | None
) -> Photometry:
    """The whole source from its stored C planes, whose range tells the symmetry."""
    values = _clip_negative(path, values)
    if (np.diff(planes) <= 0).any():
        raise InputError("the C angles must rise from each to the next")

    if len(planes) == 1:
        # The source is the same all round its axis.
        planes = np.array([0.0, 180.0])
        values = values[[0, 0]]
    elif (planes[0], planes[-1]) in _SYMMETRIC_SPANS:
        # Each pass mirrors the table about its last plane.
        while planes[-1] - planes[0] < 360:
            planes = np.r_[planes, 2 * planes[-1] - planes[-2::-1]]
            values = np.r_[values, values[-2::-1]]
    elif not _is_full_turn(planes):
        raise InputError(
            f"the C planes run from {planes[0]:g} to {planes[-1]:g}, which fits no symmetry; "
            "give one plane, 0 to 90, 0 to 180, 90 to 270, or a full turn"
        )

    is_open = planes[-1] - planes[0] < 360 - 1e-6
    if is_open:
        planes = np.r_[planes, planes[0] + 360]
        values = np.r_[values, values[:1]]
    return Photometry("C", planes, angles, values, unit)


def type_b(
    path: Path, planes: np.ndarray, angles: np.ndarray, values: np.ndarray, unit: str | None
) -> Photometry:
    """The whole source from a table over H (`planes`) and V (`angles`).

    An angle that starts or ends at 0 is mirrored there.
    """
    values = _clip_negative(path, values)
    planes, values = _mirrored_at_zero(planes, values)
    angles, transposed = _mirrored_at_zero(angles, values.T)
    return Photometry("B", planes, angles, transposed.T, unit)


def _is_full_turn(planes: np.ndarray) -> bool:
    closing_gap = 360 - (planes[-1] - planes[0])
    widest_allowed = min(2 * np.diff(planes).max(), _WIDEST_CLOSING_GAP)
    return 0 <= closing_gap <= widest_allowed


def _mirrored_at_zero(angles: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The angles and their rows of values, extended to both sides of 0 if only one is given."""
    if angles[0] == 0:
        return np.r_[-angles[:0:-1], angles], np.r_[rows[:0:-1], rows]
    if angles[-1] == 0:
        return np.r_[angles, -angles[-2::-1]], np.r_[rows, rows[-2::-1]]
    return angles, rows


def _clip_negative(path: Path, values: np.ndarray) -> np.ndarray:
    check_levels(path, values.min(), values.max())
    return np.maximum(values, 0)
