"""The columns of a coating's file, each with its wavelengths and angles of incidence.

Throughout, `notes` collects a sentence for each thing that had to be assumed.
"""

import re
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from femreflector.errors import InputError
from femreflector.reading.tables import coating_names as names
from femreflector.reading.tables import header
from femreflector.reading.tables.reader import Table

NO_WAVELENGTH = 0  # stands for a wavelength that the file does not state
NO_ANGLE = -1  # stands for an angle that the file does not state
OVERSHOOT = 0.03  # a measured reflectance may pass 0 or 1 by its noise and its calibration
ALIKE = 0.01  # reflectances that should be equal may differ by this much

# Angles with no unit that end at this or below are likely radians, or something else.
_NARROWEST_DEGREES = 1.6
# An unnamed column that reaches this is more likely in degrees than in micrometres.
_STEEP_DEGREES = 30
_NAME_THEM = "name the columns in a first line, such as 'angle (deg), Rs, Rp' or 'wl (nm), n, k'"


class _GuessedUnit(NamedTuple):
    """A unit that is assumed for wavelengths with none, if their ends lie in these ranges."""

    symbol: str
    nanometres: float
    shortest: tuple[float, float]
    longest: tuple[float, float]

    def fits(self, low: float, high: float) -> bool:
        low_fits = self.shortest[0] <= low <= self.shortest[1]
        high_fits = self.longest[0] <= high <= self.longest[1]
        return low_fits and high_fits


_GUESSED_UNITS = (
    _GuessedUnit("µm", nanometres=1e3, shortest=(0, 20), longest=(0.2, 300)),
    _GuessedUnit("nm", nanometres=1.0, shortest=(100, 1999), longest=(100, 1e5)),
)


@dataclass(frozen=True)
class Column:
    """One column of values. Each array has an entry for each row of its table."""

    kind: str  # the reflectance "s", "p" or "mean", or the index's part "n" or "k"
    called: str  # how messages refer to it
    lines: np.ndarray  # in the file
    wavelengths: np.ndarray  # in nanometres, or NO_WAVELENGTH
    angles: np.ndarray  # in degrees, or NO_ANGLE
    values: np.ndarray  # a reflectance lies between 0 and 1


def read_columns(tables: list[Table], notes: list[str]) -> list[Column]:
    """Each table's columns of reflectance, or else its columns of n and k."""
    tables = [_with_names(table, notes) for table in tables]
    columns = [column for table in tables for column in _columns(table, notes)]
    if not columns:
        raise _no_column_named(tables[0], "a reflectance")
    return columns


def _no_column_named(table: Table, lacking: str) -> InputError:
    listed = ", ".join(map(repr, table.names))
    return InputError(f"none of the columns {listed} is named as {lacking}; {_NAME_THEM}")


def _with_names(table: Table, notes: list[str]) -> Table:
    """The table with its names completed from its title, or guessed if it has none."""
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
    if _suggests_other_columns(table.title) or not _looks_like_angle_rs_rp(table.values):
        raise InputError(f"the columns may hold other things than angle, Rs and Rp; {_NAME_THEM}")
    notes.append("the columns have no names, and were taken as the angle, Rs and Rp")
    return replace(table, names=["angle", "Rs", "Rp"])


def _suggests_other_columns(title: str) -> bool:
    """Whether the title ends in three names that are unknown, or speaks of another quantity."""
    last_line = title.strip().rpartition("\n")[2].strip(",;\t ")
    has_three_cells = len(re.split(r"[,;\t]", last_line)) == 3
    if has_three_cells and not re.search(r"\d", last_line):
        return True
    return bool(names.other_quantity(name="", title=title))


def _looks_like_angle_rs_rp(values: np.ndarray) -> bool:
    """Whether three columns look like the angle, Rs and Rp, and not like a wavelength, n and k."""
    angles = values[:, 0]
    if angles.max() > 90:
        return False
    rs, rp = values[angles.argmin(), 1:]
    if angles.min() == 0:
        # No wavelength is 0, and at normal incidence Rs and Rp are equal.
        return abs(rs - rp) <= ALIKE * max(rs, rp)
    # Elsewhere Rp lies a little below Rs, whereas a metal's k lies far above its n.
    return angles.max() >= _STEEP_DEGREES and rs / 2 < rp <= rs


def _columns(table: Table, notes: list[str]) -> list[Column]:
    kinds = [names.kind_of(name) for name in table.names]
    reflectances = [k for k, kind in enumerate(kinds) if kind in names.REFLECTANCES]
    full_scales = _full_scales(table, reflectances)
    chosen = reflectances
    if not reflectances and "wavelength" in kinds:
        chosen = [k for k, kind in enumerate(kinds) if kind in ("n", "k")]
    if chosen and not any(kind in names.AXES for kind in kinds):
        raise _no_column_named(table, "the angle of incidence or the wavelength")

    columns = []
    for k in chosen:
        kind = str(kinds[k])
        if reflectances:
            _refuse_other_quantity(table, k)
            if kind == "mean":
                kind = names.polarisation(table.names[k], table.title)
            values = _fractions(table, k, full_scales[k], notes)
        else:
            values = table.values[:, k]
        wavelengths = _axis_values(table, kinds, k, "wavelength", notes)
        angles = _axis_values(table, kinds, k, "angle", notes)
        lines = np.array(table.lines)
        columns.append(Column(kind, table.called(k), lines, wavelengths, angles, values))
    return columns


def _refuse_other_quantity(table: Table, column: int) -> None:
    other = names.other_quantity(table.names[column], table.title)
    if other:
        raise InputError(
            f"the title speaks of {other}, so {table.called(column)} may be no reflectance; "
            "if it is one, name it Rs, Rp or R"
        )


def _full_scales(table: Table, reflectances: list[int]) -> dict[int, int]:
    """For each column of reflectances, 100 if it is in per cent, or else 1.

    Unless the name says per cent, the median decides, so that no single cell can.
    """
    scales = {}
    guessed_scales = set()
    for k in reflectances:
        values = table.values[:, k]
        if names.in_per_cent(table.names[k]):
            if not (values > 1 + OVERSHOOT).any():
                raise InputError(
                    f"{table.called(k)} is named as per cent, but ends at {values.max():g} as a "
                    "share would; correct the name or the values"
                )
            scales[k] = 100
        else:
            # The bound is 2, since a column that lies just above 1 is a faulty one of fractions.
            scales[k] = 100 if np.median(values) > 2 else 1
            guessed_scales.add(scales[k])
    if len(guessed_scales) > 1:
        raise InputError(
            "some reflectances look like shares and others like per cent; "
            "add (%) to the name of each column that is in per cent"
        )
    return scales


def _fractions(table: Table, column: int, full_scale: int, notes: list[str]) -> np.ndarray:
    """A column's reflectances from 0 to 1. Small overshoots are clipped, and large ones refused."""
    values = table.values[:, column] / full_scale
    clipped = values.clip(0, 1)
    excess = abs(values - clipped)
    worst = int(excess.argmax())
    found = f"{table.values[worst, column]:g} in {table.called(column)}"
    if excess[worst] > OVERSHOOT:
        advice = ", or add (%) to the name if all are per cent" if full_scale == 1 else ""
        raise InputError(
            f"line {table.lines[worst]}: {found} is no reflectance, which lies between 0 and "
            f"{full_scale}; correct it{advice}"
        )
    if excess[worst] > 0:
        notes.append(f"values as far out as {found} were clipped to between 0 and {full_scale}")
    return clipped


def _axis_values(
    table: Table, kinds: list[str | None], column: int, axis: str, notes: list[str]
) -> np.ndarray:
    """The "wavelength" or the "angle" of each row of a column.

    It comes from another column, or else from this column's name, or else from the title.
    """
    if axis in kinds:
        axis_column = _axis_column(kinds, column, axis)
        if axis == "angle":
            return _angles(table, axis_column)
        return wavelength_column(table, axis_column, notes)

    stated = names.stated_values(axis, table.names[column])
    if not stated:
        stated = names.stated_values(axis, table.title)
    if len(stated) == 1:
        return np.full(len(table.lines), stated.pop(), float)
    if stated:
        listed = " and ".join(f"{value:g}" for value in sorted(stated))
        notes.append(f"it is not clear which {axis} the table is for, as it names {listed}")
    unknown = NO_ANGLE if axis == "angle" else NO_WAVELENGTH
    return np.full(len(table.lines), unknown, float)


def _axis_column(kinds: list[str | None], column: int, axis: str) -> int:
    """The column that holds this axis for `column`: the nearest on its left, or else the first.

    Tables side by side have an axis each. Where neighbouring columns hold the same axis, only the
    first of them counts.
    """
    candidates = []
    for k, kind in enumerate(kinds):
        repeats_neighbour = k > 0 and kinds[k - 1] == axis
        if kind == axis and not repeats_neighbour:
            candidates.append(k)
    on_the_left = [k for k in candidates if k < column]
    return on_the_left[-1] if on_the_left else candidates[0]


def _angles(table: Table, column: int) -> np.ndarray:
    """A column of angles of incidence, in degrees."""
    unit = header.degrees(table.names[column], table.title)
    angles = table.values[:, column]
    if unit is not None:
        angles = angles * unit
    angles = abs(angles).round(3)
    if unit is None and 0 < angles.max() <= _NARROWEST_DEGREES:
        raise InputError(
            f"the angles end at {angles.max():g}, so they may be radians or reflectances; "
            + _NAME_THEM
        )
    if angles.max() > 90:
        line = table.lines[angles.argmax()]
        raise InputError(f"line {line}: {angles.max():g}° is no angle of incidence")
    return angles


def wavelength_column(table: Table, column: int, notes: list[str]) -> np.ndarray:
    """A column of wavelengths, wavenumbers or photon energies, as wavelengths in nanometres."""
    values = table.values[:, column]
    name = table.names[column]
    low = values.min()
    high = values.max()
    if low <= 0:
        raise InputError(f"line {table.lines[values.argmin()]}: {low:g} is no wavelength")

    unit = names.wavelength_unit(name)
    if unit is not None:
        return (unit.factor * values**unit.power).round(6)
    if "energy" not in name.lower():
        for guess in _GUESSED_UNITS:
            if guess.fits(low, high):
                notes.append(
                    f"the wavelengths have no unit, and were taken to be in {guess.symbol}"
                )
                return (guess.nanometres * values).round(6)
    raise InputError(
        f"{table.called(column)} runs from {low:g} to {high:g}, which leaves its unit open; "
        "add one to its name, such as (nm), (um) or (eV)"
    )
