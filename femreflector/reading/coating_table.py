"""A coating's file as the keys of `Mirrors`: rows of reflectances, or of n and k."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from femreflector.errors import InputError
from femreflector.reading import text
from femreflector.reading.coating_columns import ALIKE, OVERSHOOT, Column, read_columns
from femreflector.reading.files import FilePath, note, reading
from femreflector.reading.tables.coating_names import REFLECTANCES, is_header
from femreflector.reading.tables.reader import read_tables

MOST_ROWS = 50_000  # they are written into problem.toml, which must stay small enough to read
NEAR_NORMAL = 12  # degrees: makers publish one curve up to here, as s and p hardly differ
_SYMBOLS = {"s": "Rs", "p": "Rp", "mean": "the mean of Rs and Rp", "n": "n", "k": "k"}

Curve = tuple[np.ndarray, np.ndarray]  # rising wavelengths, and a value at each


def read_coating(path: FilePath, rules: Mapping[str, Callable[[str, Any], Any]]) -> dict[str, Any]:
    """`coating` or `index`, and the `reading`, which ends with every note.

    `rules` holds the check of each of those two keys, so that its errors can name the file.
    """
    notes: list[str] = []
    with reading(path, text.MAX_BYTES) as file:
        columns = read_columns(read_tables(file, is_header), notes)
        if reflectances := [column for column in columns if column.kind in REFLECTANCES]:
            key = "coating"
            rows, found = _reflectances(reflectances, notes)
        else:
            key = "index"
            rows, found = _indices(columns)
        if len(rows) > MOST_ROWS:
            raise InputError(f"has over {MOST_ROWS:,} rows; keep those near the source's colour")
        keys = {key: rules[key](f"mirrors.{key}", rows.tolist())}
    for message in (notes := list(dict.fromkeys(notes))):
        note(path, message)
    return keys | {"reading": "; ".join([found, *notes])}


def span(values: Any, unit: str) -> str:
    """The least and the greatest in words, as in "43° to 47°"."""
    ends = (f"{end:g}{unit}" for end in (np.min(values), np.max(values)))
    return " to ".join(dict.fromkeys(ends))


def _indices(columns: list[Column]) -> tuple[np.ndarray, str]:
    n, k = ([column for column in columns if column.kind == kind] for kind in "nk")
    if not (n and any(column.values.any() for column in k)):
        raise InputError("holds a refractive index, but a mirror's metal needs both n and k")
    wavelengths, real, imaginary = _together(_curve(n), _curve(k))
    # Some write the index as n − ik.
    rows = np.column_stack([wavelengths, real, imaginary * np.sign(imaginary.sum())])
    return rows, f"a bare metal's n and k, at {span(wavelengths, ' nm')}"


def _reflectances(columns: list[Column], notes: list[str]) -> tuple[np.ndarray, str]:
    angles = np.unique(np.concatenate([column.angles for column in columns]))
    coloured = {bool(column.wavelengths.all()) for column in columns}
    if len(coloured) > 1 or angles[0] < 0 <= angles[-1]:
        what = "a wavelength" if len(coloured) > 1 else "an angle"
        raise InputError(f"some reflectances state {what} and others do not; name it for each")
    used: list[Column] = []
    rows = np.concatenate([_at_angle(columns, angle, used) for angle in angles])
    if angles[0] < 0:
        rows[:, 1] = angle = 0 if np.array_equal(rows[:, 2], rows[:, 3]) else 45
        notes.append(
            f"it holds for one angle of incidence, which is not stated: {angle}° was taken"
        )
    elif len(angles) == 1:
        notes.append(f"it holds for one angle of incidence, {angles[0]:g}°, but serves for all")
    sources = {
        kind: ", ".join(dict.fromkeys(column.called for column in used if column.kind == kind))
        for kind in REFLECTANCES
    }
    found = " and ".join(f"{_SYMBOLS[kind]} from {of}" for kind, of in sources.items() if of)
    found += f", at {span(rows[:, 1], '°')}"
    if True in coloured:
        return rows, f"{found} and {span(rows[:, 0], ' nm')}"
    return rows[:, 1:], found


def _at_angle(columns: list[Column], angle: float, used: list[Column]) -> np.ndarray:
    """Rows of the wavelength, this angle, Rs and Rp. The columns that give them join `used`."""
    here = {
        kind: [column for column in columns if column.kind == kind and angle in column.angles]
        for kind in REFLECTANCES
    }
    kinds = [kind for kind in REFLECTANCES if here[kind]][:2]
    if kinds in (["s"], ["p"]) and not 0 <= angle <= NEAR_NORMAL:
        raise InputError(
            f"gives only {_SYMBOLS[kinds[0]]}, in {here[kinds[0]][0].called}; both polarisations "
            "are needed, or their mean, since the mirrors mix them"
        )
    used += (column for kind in kinds for column in here[kind])
    curves = [_curve(here[kind], angle) for kind in kinds]
    wavelengths, first, second = _together(curves[0], curves[-1])
    if kinds[1:] == ["mean"]:
        second = 2 * second - first
        if abs(second - second.clip(0, 1)).max() > OVERSHOOT:
            raise InputError(f"{here['mean'][0].called} cannot be the mean of Rs and Rp")
    s, p = (second, first) if kinds[0] == "p" else (first, second)
    return np.column_stack([wavelengths, np.full(len(s), angle), s.clip(0, 1), p.clip(0, 1)])


def _curve(columns: list[Column], angle: float | None = None) -> Curve:
    """One quantity against wavelength. Repeated rows must agree, and columns must not overlap."""
    at, values, lines, owners = np.concatenate(list(_points(columns, angle)), axis=1)
    wavelengths, first, group = np.unique(at, return_index=True, return_inverse=True)
    twin = first[group]
    apart = abs(values - values[twin]) > ALIKE * np.maximum(abs(values), 1)
    for k in np.flatnonzero(apart | ((owners != owners[twin]) & (values != values[twin]))):
        one, other = (
            f"{columns[int(owners[j])].called} on line {lines[j]:.0f}" for j in (twin[k], k)
        )
        raise InputError(
            f"{one} and {other} both give {_SYMBOLS[columns[0].kind]}; keep one, or put the "
            "angle or the wavelength of each in its column's name, such as 'Rs 45 deg'"
        )
    return wavelengths, np.bincount(group, values) / np.bincount(group)


def _points(columns: list[Column], angle: float | None) -> Iterator[np.ndarray]:
    for k, column in enumerate(columns):
        rows = np.array([column.wavelengths, column.values, column.lines, 0 * column.lines + k])
        yield rows if angle is None else rows[:, column.angles == angle]


def _together(first: Curve, second: Curve) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The wavelengths that both curves span, and the values of each there."""
    at = np.union1d(first[0], second[0])
    at = at[(at >= max(first[0][0], second[0][0])) & (at <= min(first[0][-1], second[0][-1]))]
    if not len(at):
        raise InputError(
            f"one column is for {span(first[0], ' nm')} and its partner for "
            f"{span(second[0], ' nm')}; they must share their wavelengths"
        )
    return at, np.interp(at, *first), np.interp(at, *second)
