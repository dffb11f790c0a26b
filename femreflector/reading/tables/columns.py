"""What the tables of sources and of targets share: axes, repeated rows, and values of light."""

import re
from pathlib import Path

import numpy as np

from femreflector.errors import InputError
from femreflector.reading.files import note
from femreflector.reading.tables import header
from femreflector.reading.tables.reader import Table

ALIKE = 0.05  # of the peak: measured values that should be equal may differ by this much
ROUNDING = 0.25  # of a step: how far a printed coordinate may lie from its place
_MOST_DECIBELS = 200  # no instrument reports more, so such values are not decibels
# A backslash, or a slash outside brackets: that in (W/sr) belongs to a unit.
_CORNER_DIVIDER = r"\\|/(?![^(\[]*[)\]])"


def is_even(axis: np.ndarray, slack: float = ROUNDING) -> bool:
    """Whether the values rise or fall in equal steps, give or take `slack` steps."""
    if len(axis) < 2:
        return True
    even, step = np.linspace(axis[0], axis[-1], len(axis), retstep=True)
    return bool(abs(axis - even).max() < slack * abs(step))


def is_monotone(values: np.ndarray) -> bool:
    """Whether the values strictly rise or strictly fall."""
    directions = np.sign(np.diff(values))
    return abs(directions.sum()) == len(values) - 1


def are_row_numbers(values: np.ndarray) -> bool:
    """Whether the values could be row numbers: consecutive whole numbers, none of them negative."""
    return bool(values[0] >= 0 and values[0] % 1 == 0 and (np.diff(values) == 1).all())


def corner(path: Path, table: Table) -> tuple[str, str]:
    """The names of a grid's first column and first row, from a corner such as y\\x.

    A backslash fixes that order. With a slash, as in x/y, a horizontal axis is taken to run across
    even if it is named first.
    """
    label = table.names[0]
    parts = re.split(_CORNER_DIVIDER, label, maxsplit=1)
    first = parts[0]
    second = parts[1] if len(parts) == 2 else ""
    planes = header.plane(first), header.plane(second)
    if "\\" not in label and planes == (header.ALONG_E1, header.ALONG_E2):
        note(
            path,
            f"the corner {label!r} does not say which way each axis runs; "
            f"{first} was taken to run across. Write {first}\\{second} if it runs down",
        )
        return second, first
    return first, second


def light(table: Table, columns: list[int]) -> tuple[np.ndarray, str]:
    """These columns as linear values, and a remark for the reading if they were in decibels."""
    for k in columns:
        header.refuse_derived(table.names[k])
    values = table.values[:, columns]

    in_decibels = [header.in_decibels(table.names[k], table.title) for k in columns]
    # A unit in a grid's corner holds for all its columns.
    if table.heading is not None and header.in_decibels(table.names[0]):
        in_decibels = [True] * len(columns)
    if not any(in_decibels):
        return values, ""

    largest = values[:, in_decibels].max()
    if largest > _MOST_DECIBELS:
        raise InputError(f"the header says that the values are decibels, but one is {largest:g}")
    values[:, in_decibels] = 10 ** (values[:, in_decibels] / 10)
    return values, ", converted from decibels"


def merged(
    path: Path, table: Table, places: np.ndarray, values: np.ndarray, what: str
) -> tuple[np.ndarray, np.ndarray]:
    """Sort the rows by their coordinate, and average those that repeat one.

    `places` has the shape (rows,), and is complex for pairs of coordinates. `values` has the shape
    (rows, columns). Returns the distinct places and a row of values for each. Repeated rows that
    disagree are refused, in a message that calls the coordinate `what`.
    """
    unique, first_rows, group = np.unique(places, return_index=True, return_inverse=True)
    if len(unique) == len(places):
        return unique, values[first_rows]

    first_occurrence = first_rows[group]
    difference = abs(values - values[first_occurrence]).max(axis=1)
    conflicts = np.flatnonzero(difference > ALIKE * abs(values).max())
    if len(conflicts):
        row = conflicts[0]
        at = places[row]
        place = f"{at.real:g}, {at.imag:g}" if np.iscomplexobj(at) else f"{at:g}"
        raise InputError(
            f"line {table.lines[row]}: {what} {place} is listed twice, with another value than "
            f"on line {table.lines[first_occurrence[row]]}; keep one of the two rows"
        )
    if difference.any():
        note(path, "repeated rows differ a little, and were averaged")

    sums = np.array([np.bincount(group, weights=column) for column in values.T])
    counts = np.bincount(group)
    return unique, (sums / counts).T


def filled_share(first: np.ndarray, second: np.ndarray, fewest: int) -> float:
    """The fraction that the points (first, second) fill of the grid of their distinct coordinates.

    It is 0 if a side of that grid has fewer than `fewest` coordinates.
    """
    first_count = len(np.unique(first))
    second_count = len(np.unique(second))
    if min(first_count, second_count) < fewest:
        return 0.0
    point_count = len(np.unique(first + 1j * second))
    return point_count / (first_count * second_count)
