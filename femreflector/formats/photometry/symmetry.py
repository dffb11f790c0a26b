"""What the formats of measured sources share: rival readings, symmetries, negative values."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TypeVar

import numpy as np

from femreflector.errors import InputError
from femreflector.problem.photometry import Photometry
from femreflector.reading.tables.reader import check_levels

Reading = TypeVar("Reading")
Blocks = TypeVar("Blocks")


def first_that_fits(read: Callable[[Reading], Blocks], readings: Iterable[Reading]) -> Blocks:
    """What `read` makes of the first reading that it accepts. If none fits, the first's error."""
    errors = []
    for reading in readings:
        try:
            return read(reading)
        except InputError as error:
            errors.append(error)
    raise errors[0]


def type_c(
    path: Path, planes: np.ndarray, angles: np.ndarray, values: np.ndarray, unit: str | None
) -> Photometry:
    """The whole source from its stored C planes, whose range tells the symmetry."""
    values = _not_negative(path, values)
    if (np.diff(planes) <= 0).any():
        raise InputError("the C angles must rise from each to the next")
    span = planes[0], planes[-1]
    if len(planes) == 1:
        planes = np.array([0.0, 180.0])
        values = values[[0, 0]]
    elif span in ((0, 90), (0, 180), (90, 270), (-90, 90), (270, 450)):
        while planes[-1] - planes[0] < 360:
            planes = np.r_[planes, 2 * planes[-1] - planes[-2::-1]]
            values = np.r_[values, values[-2::-1]]
    elif not 0 <= 360 - (span[1] - span[0]) <= min(2 * np.diff(planes).max(), 120):
        raise InputError(
            f"the C planes run from {span[0]:g} to {span[1]:g}, which fits no symmetry; give one "
            "plane, 0 to 90, 0 to 180, 90 to 270, or a full turn"
        )
    if planes[-1] - planes[0] < 360 - 1e-6:
        planes = np.r_[planes, planes[0] + 360]
        values = np.r_[values, values[:1]]
    return Photometry("C", planes, angles, values, unit)


def type_b(
    path: Path, planes: np.ndarray, angles: np.ndarray, values: np.ndarray, unit: str | None
) -> Photometry:
    """The whole source from H and V. An angle that starts or ends at 0 is mirrored there."""
    planes, values = mirrored(planes, _not_negative(path, values))
    angles, values = mirrored(angles, values.T)
    return Photometry("B", planes, angles, values.T, unit)


def mirrored(angles: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Both sides of 0, if only one is given."""
    if angles[0] == 0:
        return np.r_[-angles[:0:-1], angles], np.r_[rows[:0:-1], rows]
    if angles[-1] == 0:
        return np.r_[angles, -angles[-2::-1]], np.r_[rows, rows[-2::-1]]
    return angles, rows


def _not_negative(path: Path, values: np.ndarray) -> np.ndarray:
    check_levels(path, values.min(), values.max())
    return np.maximum(values, 0)
