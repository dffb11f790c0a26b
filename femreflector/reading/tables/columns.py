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


def is_even(axis: np.ndarray, slack: float = ROUNDING) -> bool:
    """Whether the values rise or fall in equal steps, give or take `slack` steps."""
    if len(axis) < 2:
        return True
    even, step = np.linspace(axis[0], axis[-1], len(axis), retstep=True)
    return bool(abs(axis - even).max() < slack * abs(step))


def is_monotone(values: np.ndarray) -> bool:
    return abs(np.sign(np.diff(values)).sum()) == len(values) - 1


def is_count(values: np.ndarray) -> bool:
    """Whether the values could be the numbers of rows."""
    return bool(values[0] >= 0 and values[0] % 1 == 0 and (np.diff(values) == 1).all())


def corner(path: Path, table: Table) -> tuple[str, str]:
    """The names of a grid's first column and first row, from a corner such as y\\x."""
    parts = re.split(r"\\|/(?![^(\[]*[)\]])", table.names[0], maxsplit=1)
    down = parts[0]
    across = "".join(parts[1:])
    planes = header.plane(down), header.plane(across)
    if "\\" not in table.names[0] and planes == (header.ALONG_E1, header.ALONG_E2):
        note(
            path,
            f"the corner {table.names[0]!r} does not say which way each axis runs; "
            f"{down} was taken to run across. Write {down}\\{across} if it runs down",
        )
        return across, down
    return down, across


def light(table: Table, columns: list[int]) -> tuple[np.ndarray, str]:
    """These columns as linear values, and a remark for the reading if they were in decibels."""
    for k in columns:
        header.check_plain(table.names[k])
    values = table.values[:, columns]
    title = table.title
    logarithmic = [header.in_decibels(table.names[k], title) for k in columns]
    if table.heading is not None and header.in_decibels(table.names[0]):
        logarithmic = [True] * len(columns)
    if not any(logarithmic):
        return values, ""
    if (most := values[:, logarithmic].max()) > _MOST_DECIBELS:
        raise InputError(f"the header says that the values are decibels, but one is {most:g}")
    values[:, logarithmic] = 10 ** (values[:, logarithmic] / 10)
    return values, ", converted from decibels"


def merged(
    path: Path, table: Table, places: np.ndarray, values: np.ndarray, what: str
) -> tuple[np.ndarray, np.ndarray]:
    """Each place once, in rising order, with its row of values. A pair of places is complex."""
    unique, first, group = np.unique(places, return_index=True, return_inverse=True)
    if len(unique) == len(places):
        return unique, values[first]
    apart = abs(values - values[first[group]]).max(axis=1)
    for row in np.flatnonzero(apart > ALIKE * abs(values).max()):
        at = places[row]
        place = f"{at.real:g}, {at.imag:g}" if np.iscomplexobj(at) else f"{at:g}"
        raise InputError(
            f"line {table.lines[row]}: {what} {place} is listed twice, with another value than "
            f"on line {table.lines[first[group[row]]]}; keep one of the two rows"
        )
    if apart.any():
        note(path, "repeated rows differ a little, and were averaged")
    sums = np.array([np.bincount(group, column) for column in values.T])
    return unique, (sums / np.bincount(group)).T


def filled_share(first: np.ndarray, second: np.ndarray, fewest: int) -> float:
    """The share that these points fill of the grid that they span, if that has `fewest` a side."""
    sides = len(np.unique(first)), len(np.unique(second))
    return len(np.unique(first + 1j * second)) / (sides[0] * sides[1]) * (min(sides) >= fewest)
