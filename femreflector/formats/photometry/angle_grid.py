"""Deciding which two angles a grid of intensities runs over: C and γ, or H and V.

Each possible reading is tried. All entries at a pole of the grid stand for one direction, so a
reading fits only if they agree. The names of the axes then choose among the readings that fit.
"""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from femreflector.errors import InputError
from femreflector.formats.photometry.planes import (
    MAX_POLE_MISMATCH,
    as_type_c,
    from_planes,
    pole_mismatch,
)
from femreflector.formats.photometry.symmetry import type_b
from femreflector.problem.cuts import Cut
from femreflector.problem.photometry import Photometry
from femreflector.reading.tables import header
from femreflector.reading.tables.columns import ALIKE

Reading = tuple[str, str]  # the angles along the first and the second axis of the values


def from_grid(
    path: Path,
    axes: tuple[np.ndarray, np.ndarray],
    values: np.ndarray,
    names: tuple[str, str],
    places: tuple[str, str],
) -> Photometry:
    """The source from `values`, of shape (first axis, second axis).

    Both axes rise, and are in degrees. `names` are what the file calls them. `places` are for
    messages, and say where each axis stands in the file, such as "down".
    """
    named = _named_angle(names[0]), _named_angle(names[1])
    grid = _Grid(path, axes, values, named, places)
    reading = _only_fitting_reading(grid)
    source = from_planes(path, grid.cuts(reading)) if "γ" in reading else grid.as_type_b(reading)
    system = source.reading or "type B"
    return replace(source, reading=f"{system}, with {grid.describe(reading)}")


@dataclass(frozen=True, eq=False)
class _Grid:
    path: Path
    axes: tuple[np.ndarray, np.ndarray]
    values: np.ndarray
    named: Reading  # what the names of the axes say, with "" where a name says nothing
    places: tuple[str, str]

    def possible_readings(self) -> list[Reading]:
        """Type C either way round, and type B if the names or the signs of the angles hint it."""
        readings = [("γ", "C"), ("C", "γ")]
        names_type_b = "H" in self.named or "V" in self.named
        both_start_negative = self.axes[0][0] < 0 and self.axes[1][0] < 0
        if names_type_b or (not any(self.named) and both_start_negative):
            h_is_first = self.is_named_as(("H", "V"))
            readings.append(("H", "V") if h_is_first else ("V", "H"))
        return readings

    def is_named_as(self, reading: Reading) -> bool:
        """Whether the name of at least one axis supports the reading."""
        return reading[0] == self.named[0] or reading[1] == self.named[1]

    def describe(self, reading: Reading) -> str:
        return f"{reading[0]} {self.places[0]} and {reading[1]} {self.places[1]}"

    def cuts(self, reading: Reading) -> dict[float, Cut]:
        """The cut in each C plane, under a reading of type C."""
        if reading[0] == "γ":
            gamma, planes = self.axes
            rows = self.values.T
        else:
            planes, gamma = self.axes
            rows = self.values
        gamma_is_named = self.named[reading.index("γ")] == "γ"
        if gamma[-1] > 180 and not gamma_is_named:
            raise InputError("γ would pass 180°")
        return {plane: Cut(gamma, row) for plane, row in zip(planes, rows, strict=True)}

    def as_type_b(self, reading: Reading) -> Photometry:
        if reading[0] == "H":
            horizontal, vertical = self.axes
            values = self.values
        else:
            vertical, horizontal = self.axes
            values = self.values.T
        return type_b(self.path, horizontal, vertical, values, unit=None)

    def mismatch(self, reading: Reading) -> float:
        """The pole mismatch under a reading. Raises InputError if the reading is impossible."""
        if "γ" in reading:
            return pole_mismatch(as_type_c(self.path, self.cuts(reading)))
        return pole_mismatch(self.as_type_b(reading))


def _only_fitting_reading(grid: _Grid) -> Reading:
    """The one reading that fits the grid. It is an error if none does, or if several do."""
    readings = grid.possible_readings()
    mismatches = {}
    faults = {}
    for reading in readings:
        try:
            mismatch = grid.mismatch(reading)
        except InputError as error:
            faults[reading] = str(error)
        else:
            mismatches[reading] = mismatch
            faults[reading] = f"one direction has values {mismatch:.0%} of the peak apart"

    # Every reading within the noise fits. If there is none, the best fits, unless it is far off.
    smallest = min(mismatches.values(), default=0)
    limit = np.clip(smallest, ALIKE, MAX_POLE_MISMATCH)
    fitting = [reading for reading, mismatch in mismatches.items() if mismatch <= limit]
    supported_by_names = [reading for reading in fitting if grid.is_named_as(reading)]
    if supported_by_names:
        fitting = supported_by_names

    if not fitting:
        causes = [f"With {grid.describe(reading)}, {faults[reading]}." for reading in readings]
        raise InputError(f"no reading of the two angles fits. {' '.join(causes)}")
    if len(fitting) > 1:
        choices = ", or ".join(grid.describe(reading) for reading in fitting)
        raise InputError(
            f"the table may have {choices}; "
            "name the angles, such as gamma\\C in the corner of a grid with γ down"
        )
    return fitting[0]


def _named_angle(name: str) -> str:
    """The angle that an axis's name stands for: "γ", "C", "H" or "V", or "" for none of them."""
    role = header.role(name)
    if role in ("γ", "C"):
        return role
    plane = header.plane(name)
    if plane == header.ALONG_E1:
        return "H"
    if plane == header.ALONG_E2:
        return "V"
    return ""
