"""The columns of a coating's file, each with its wavelengths and angles."""

import re
from dataclasses import dataclass, replace

import numpy as np

from femreflector.errors import InputError
from femreflector.reading.tables import coating_names as names
from femreflector.reading.tables import header
from femreflector.reading.tables.reader import Table

NARROWEST = 1.6  # degrees: angles that end sooner are likely something else
OVERSHOOT = 0.03  # a measured reflectance may pass 0 or 1 by its noise and its calibration
ALIKE = 0.01  # reflectances that should be equal may differ by this much
STEEP = 30  # a column that reaches this is in degrees sooner than in micrometres
# Each unit in nanometres, and the ranges of a first and a last wavelength that point to it.
_BARE_UNITS = {"µm": (1e3, (0, 20), (0.2, 300)), "nm": (1.0, (100, 1999), (100, 1e5))}
_NAME_THEM = "name the columns in a first line, such as 'angle (deg), Rs, Rp' or 'wl (nm), n, k'"


@dataclass(frozen=True)
class Column:
    kind: str  # "s", "p", "mean", "n" or "k"
    called: str
    lines: np.ndarray
    wavelengths: np.ndarray  # in nanometres, or 0 where the file states none
    angles: np.ndarray  # in degrees, or −1 where the file states none
    values: np.ndarray  # a reflectance is a share


def read_columns(tables: list[Table], notes: list[str]) -> list[Column]:
    """The reflectances, or else n and k. What had to be assumed is added to `notes`."""
    tables = [_named(table, notes) for table in tables]
    if columns := [column for table in tables for column in _columns(table, notes)]:
        return columns
    raise _unnamed(tables[0], "a reflectance")


def _unnamed(table: Table, lacking: str) -> InputError:
    listed = ", ".join(map(repr, table.names))
    return InputError(f"none of the columns {listed} is named as {lacking}; {_NAME_THEM}")


def _columns(table: Table, notes: list[str]) -> list[Column]:
    kinds = [names.holds(name) for name in table.names]
    chosen = [k for k, kind in enumerate(kinds) if kind in names.REFLECTANCES]
    scales = _scales(table, chosen)
    if not chosen and "wavelength" in kinds:
        chosen = [k for k, kind in enumerate(kinds) if kind in ("n", "k")]
    if chosen and not set(kinds) & set(names.AXES):
        raise _unnamed(table, "the angle of incidence or the wavelength")
    columns = []
    for k in chosen:
        kind = str(kinds[k])
        name = table.names[k]
        values = table.values[:, k]
        if k in scales:
            if other := names.other_quantity(name, table.title):
                raise InputError(
                    f"the title speaks of {other}, so {table.called(k)} may be no reflectance; "
                    "if it is one, name it Rs, Rp or R"
                )
            kind = names.polarisation(name, table.title) if kind == "mean" else kind
            values = _shares(table, k, scales[k], notes)
        colours, angles = (_place(table, kinds, k, axis, notes) for axis in names.AXES)
        columns.append(
            Column(kind, table.called(k), np.array(table.lines), colours, angles, values)
        )
    return columns


def _named(table: Table, notes: list[str]) -> Table:
    """Columns with no names are the angle, Rs and Rp, but only if they look like nothing else."""
    if table.heading is not None:
        raise InputError(
            f"line {table.heading_line}: numbers alone do not say what the columns hold; "
            "name each, such as 'R 45 deg' or 'Rs 633 nm', or correct the line's first cell"
        )
    if any(table.names):
        return replace(table, names=[names.completed(name, table.title) for name in table.names])
    if len(table.names) != 3:
        raise InputError(f"the {len(table.names)} columns have no known names; {_NAME_THEM}")
    if "tabulated nk" in table.title:  # a record of refractiveindex.info
        return replace(table, names=["wl (µm)", "n", "k"], title="")
    above = table.title.strip().rpartition("\n")[2].strip(",;\t ")
    angles = table.values[:, 0]
    s, p = table.values[angles.argmin(), 1:]
    # No wavelength is 0, and there s and p are alike. Elsewhere a metal's n is far below its k.
    alike = abs(s - p) <= ALIKE * max(s, p)
    likely = alike if angles.min() == 0 else angles.max() >= STEEP and s / 2 < p <= s
    unknown = len(re.split(r"[,;\t]", above)) == 3 and not re.search(r"\d", above)
    if unknown or not likely or angles.max() > 90 or names.other_quantity("", table.title):
        raise InputError(f"the columns may hold other things than angle, Rs and Rp; {_NAME_THEM}")
    notes.append("the columns have no names, and were taken as the angle, Rs and Rp")
    return replace(table, names=["angle", "Rs", "Rp"])


def _scales(table: Table, chosen: list[int]) -> dict[int, int]:
    """For each reflectance, 100 if it is in per cent, or else 1. No single cell decides that."""
    scales = {}
    unmarked = set()
    for k in chosen:
        values = table.values[:, k]
        marked = names.in_per_cent(table.names[k])
        large = values > 1 + OVERSHOOT
        if marked and not large.any():
            raise InputError(
                f"{table.called(k)} is named as per cent, but ends at {values.max():g} as a share "
                "would; correct the name or the values"
            )
        # Twice the largest share: a column that lies just above 1 is a faulty one of shares.
        scales[k] = 100 if marked or np.median(values) > 2 else 1
        unmarked |= set() if marked else {scales[k]}
    if len(unmarked) > 1:
        raise InputError(
            "some reflectances look like shares and others like per cent; "
            "add (%) to the name of each column that is in per cent"
        )
    return scales


def _shares(table: Table, column: int, scale: int, notes: list[str]) -> np.ndarray:
    values = table.values[:, column] / scale
    excess = abs(values - values.clip(0, 1))
    row = int(excess.argmax())
    found = f"{table.values[row, column]:g} in {table.called(column)}"
    if excess[row] > OVERSHOOT:
        advice = ", or add (%) to the name if all are per cent" if scale == 1 else ""
        raise InputError(
            f"line {table.lines[row]}: {found} is no reflectance, which lies between 0 and "
            f"{scale}; correct it{advice}"
        )
    if excess[row]:
        notes.append(f"values as far out as {found} were clipped to between 0 and {scale}")
    return values.clip(0, 1)


def _place(
    table: Table, kinds: list[str | None], column: int, axis: str, notes: list[str]
) -> np.ndarray:
    """Each row's wavelength or angle: from another column, this one's name, or the title."""
    if axis in kinds:
        # Tables side by side have an axis each. Of two axes in a row, the first counts.
        starts = [k for k, kind in enumerate(kinds) if kind == axis not in kinds[:k][-1:]]
        k = max((k for k in starts if k < column), default=starts[0])
        return _angles(table, k) if axis == "angle" else _wavelengths(table, k, notes)
    stated = names.stated(axis, table.names[column]) or names.stated(axis, table.title)
    if len(stated) > 1:
        listed = " and ".join(f"{value:g}" for value in sorted(stated))
        notes.append(f"it is not clear which {axis} the table is for, as it names {listed}")
    unknown = -1 if axis == "angle" else 0
    return np.full(len(table.lines), stated.pop() if len(stated) == 1 else unknown, float)


def _angles(table: Table, column: int) -> np.ndarray:
    unit = header.degrees(table.names[column], table.title)
    angles = abs(table.values[:, column] * (unit or 1)).round(3)
    if unit is None and 0 < angles.max() <= NARROWEST:
        raise InputError(
            f"the angles end at {angles.max():g}, so they may be radians or reflectances; "
            + _NAME_THEM
        )
    if angles.max() > 90:
        line = table.lines[angles.argmax()]
        raise InputError(f"line {line}: {angles.max():g}° is no angle of incidence")
    return angles


def _wavelengths(table: Table, column: int, notes: list[str]) -> np.ndarray:
    values = table.values[:, column]
    name = table.names[column]
    low = values.min()
    high = values.max()
    if low <= 0:
        raise InputError(f"line {table.lines[values.argmin()]}: {low:g} is no wavelength")
    if unit := names.wavelength_unit(name):
        return (unit[0] * values ** unit[1]).round(6)
    energy = "energy" in name.lower()
    for symbol, (factor, first, last) in _BARE_UNITS.items():
        if first[0] <= low <= first[1] and last[0] <= high <= last[1] and not energy:
            notes.append(f"the wavelengths have no unit, and were taken to be in {symbol}")
            return (factor * values).round(6)
    raise InputError(
        f"{table.called(column)} runs from {low:g} to {high:g}, which leaves its unit open; "
        "add one to its name, such as (nm), (um) or (eV)"
    )
