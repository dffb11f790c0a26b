"""Tables against the wavelength: a source's measured spectrum, and a material's n and k."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from femreflector.errors import InputError
from femreflector.reading import text
from femreflector.reading.coating_columns import read_columns, wavelength_column
from femreflector.reading.coating_table import MOST_ROWS, index_curves, span
from femreflector.reading.files import FilePath, note, reading
from femreflector.reading.tables import coating_names, columns, header
from femreflector.reading.tables.reader import MOST_NEGATIVE, Table, read_table, read_tables

_NOISE_PEAK = 5  # standard deviations, which noise alone does not reach in thousands of rows
_SHORTEST = 100  # nanometres, in any spectrum
_FLAT = 0.02  # of the peak: a baseline varies by less
_MOST_BASELINE = 0.1  # the share of the flux that a baseline may hold without a warning
# A line in which a spectrometer states the unit of its first column, as in "XAxisUnit;nm_air".
_AXIS_UNIT = re.compile(r"(?im)^\W*x[ _]?(?:axis)?[ _]?units?\b(.*)$")
# The line that starts a table in a record of refractiveindex.info.
_RECORD_TYPE = re.compile(r"tabulated (nk|n|k)\b")
_INDEX_NAME = re.compile(r"index|ior|ri|brech(zahl|ungsindex)")


def read_spectrum(path: FilePath) -> np.ndarray:
    """Rows of a rising wavelength in nanometres and the power per nanometre, up to a factor."""
    with reading(path, text.MAX_BYTES) as file:
        table = read_table(file)
        if table.values.shape[1] < 2 or table.heading is not None:
            raise InputError("must hold a column of wavelengths and a column of power")
        axis = _wavelength_position(table)
        table = _with_stated_unit(table, axis)
        wavelengths = wavelength_column(table, axis, notes=[])
        power, _ = columns.light(table, [_power_position(table, axis)])

        unit = coating_names.wavelength_unit(table.names[axis])
        if unit is not None and unit.power == -1:
            # The power is per unit of wavenumber or of energy, whose step is dλ / λ².
            power = power / wavelengths[:, None] ** 2
        wavelengths, power = columns.merged(file, table, wavelengths, power, "the wavelength")
        _check_length(len(wavelengths))
        above_noise = _without_noise(power[:, 0])
        _note_baseline(file, wavelengths, above_noise)
    return np.column_stack([wavelengths, above_noise])


def _wavelength_position(table: Table) -> int:
    """The column that is named as the wavelength, or else the first that can hold it."""
    kinds = [coating_names.kind_of(name) for name in table.names]
    if "wavelength" in kinds:
        return kinds.index("wavelength")
    first, second = table.values[:, :2].T
    if len(kinds) == 2 and columns.is_monotone(second) and not columns.is_monotone(first):
        return 1 if first.min() < _SHORTEST <= second.min() else 0
    starts_with_index = header.role(table.names[0]) == "index" and len(kinds) > 2
    return 1 if starts_with_index else 0


def _with_stated_unit(table: Table, axis: int) -> Table:
    """The table with any unit that its header states added to the name of the wavelengths."""
    stated = _AXIS_UNIT.search(table.title)
    if stated is None or coating_names.wavelength_unit(table.names[axis]):
        return table
    names = list(table.names)
    names[axis] += f" ({stated[1]})"
    return replace(table, names=names)


def _power_position(table: Table, axis: int) -> int:
    """The one column that holds the power. Among several, it is the one that is named as light."""
    roles = [header.role(name) for name in table.names]
    candidates = [k for k in range(len(roles)) if k != axis]
    if len(candidates) > 1:
        candidates = [
            k
            for k in candidates
            if roles[k] not in ("index", "other")
            and coating_names.kind_of(table.names[k]) != "wavelength"
        ]
    if len(candidates) > 1:
        candidates = [k for k in candidates if roles[k] == "light"]
    if len(candidates) != 1:
        raise InputError("it is not clear which column holds the light; name one alone 'power'")
    return candidates[0]


def _without_noise(power: np.ndarray) -> np.ndarray:
    """Darken each stretch of a spectrum that does not rise above its noise.

    The negative values show how large the noise is. Clipping them alone would leave the upper half
    of it, which over a spectrometer's whole range may outweigh a narrow line.
    """
    peak = power.max()
    if peak <= 0 or power.min() < -MOST_NEGATIVE * peak:
        raise InputError(
            f"the power runs from {power.min():g} to {peak:g}; give linear values, or add (dB) to "
            "the column's name"
        )
    is_negative = power < 0
    if not is_negative.any():
        return power
    noise = np.sqrt(np.mean(power[is_negative] ** 2))
    stretch = np.cumsum(is_negative)  # each negative value starts a new stretch
    is_signal = np.isin(stretch, stretch[power >= min(_NOISE_PEAK * noise, peak)])
    return np.where(is_signal & ~is_negative, power, 0.0)


def _note_baseline(path: Path, wavelengths: np.ndarray, power: np.ndarray) -> None:
    """Warn if half of a spectrum lies on one low level, and that level holds much of the flux."""
    low, baseline = np.percentile(power, [10, 50])
    is_flat_and_low = baseline - low < _FLAT * power.max() and baseline < power.max() / 2
    share = baseline * np.ptp(wavelengths) / np.trapezoid(power, wavelengths)
    if is_flat_and_low and share > _MOST_BASELINE:
        note(
            path,
            f"{min(share, 1):.0%} of the light lies in a baseline of {baseline:.4g}; if that is "
            "the spectrometer's dark level, take it off",
        )


def read_material(path: FilePath) -> np.ndarray:
    """Rows of a rising wavelength in nanometres, n, and k if the file has it."""
    with reading(path, text.MAX_BYTES) as file:
        tables = [_with_index_names(table) for table in read_tables(file, _starts_index_table)]
        if not any(coating_names.kind_of(name) == "n" for table in tables for name in table.names):
            raise InputError(
                "no column holds the refractive index; name the columns in a first line, such as "
                "'wavelength (nm), n, k'"
            )
        found = read_columns(tables, notes=[])
        rows = index_curves(found)
        _check_length(len(rows))

        n_wavelengths = np.concatenate([one.wavelengths for one in found if one.kind == "n"])
        if np.ptp(rows[:, 0]) < np.ptp(n_wavelengths):
            note(file, f"k is given only for {span(rows[:, 0], ' nm')}, so no more of n is used")
    rows[:, 2:] = rows[:, 2:].clip(min=0)  # a measured k scatters about 0 where the glass is clear
    return rows


def _starts_index_table(line: str) -> bool:
    return coating_names.is_header(line) or bool(_RECORD_TYPE.search(line))


def _with_index_names(table: Table) -> Table:
    """The table with names for the wavelength, n and k only. Unnamed columns lie in that order."""
    record_types = _RECORD_TYPE.findall(table.title)
    if record_types:
        return replace(table, names=["wl (µm)", *record_types[-1]], title="")
    if not any(table.names) and len(table.names) in (2, 3):
        return replace(table, names=["wl", "n", "k"][: len(table.names)])

    names = []
    for name in table.names:
        if _INDEX_NAME.fullmatch(header.normalised(name)):
            names.append("n")
        elif coating_names.kind_of(name) in ("wavelength", "n", "k"):
            names.append(name)
        else:
            names.append("")
    if "wavelength" not in map(coating_names.kind_of, names):
        raise InputError("no column is named as the wavelength; name it, as in 'wavelength (nm)'")
    return replace(table, names=names)


def _check_length(row_count: int) -> None:
    if row_count < 2:
        raise InputError("must have rows for at least two wavelengths")
    if row_count > MOST_ROWS:
        raise InputError(f"has over {MOST_ROWS:,} rows; keep those near the source's colour")
