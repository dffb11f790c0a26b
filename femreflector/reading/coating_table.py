"""A coating's file as the keys of `Mirrors`: rows of reflectances, or of n and k."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from femreflector.errors import InputError
from femreflector.reading import text
from femreflector.reading.coating_columns import (
    ALIKE,
    NO_ANGLE,
    NO_WAVELENGTH,
    OVERSHOOT,
    Column,
    read_columns,
)
from femreflector.reading.files import FilePath, note, reading
from femreflector.reading.tables.coating_names import REFLECTANCES, is_header
from femreflector.reading.tables.reader import read_tables

MOST_ROWS = 50_000  # they are written into problem.toml, which must stay small enough to read
NEAR_NORMAL = 12  # degrees: makers publish one curve up to here, as s and p hardly differ
_SYMBOLS = {"s": "Rs", "p": "Rp", "mean": "the mean of Rs and Rp", "n": "n", "k": "k"}


class _Curve(NamedTuple):
    """One quantity against wavelength."""

    wavelengths: np.ndarray  # in nanometres, rising
    values: np.ndarray

    def at(self, wavelengths: np.ndarray) -> np.ndarray:
        return np.interp(wavelengths, self.wavelengths, self.values)


def read_coating(path: FilePath, rules: Mapping[str, Callable[[str, Any], Any]]) -> dict[str, Any]:
    """Read a coating's file into the key `coating` or `index`, and the key `reading`.

    `reading` says how the file was read, and ends with every note. `rules` holds the check of each
    of the other two keys. It is applied here, so that its errors can name the file.
    """
    notes: list[str] = []
    with reading(path, text.MAX_BYTES) as file:
        tables = read_tables(file, is_header)
        columns = read_columns(tables, notes)
        reflectances = [column for column in columns if column.kind in REFLECTANCES]
        if reflectances:
            key = "coating"
            rows, description = _reflectance_rows(reflectances, notes)
        else:
            key = "index"
            rows, description = _index_rows(columns)
        if len(rows) > MOST_ROWS:
            raise InputError(f"has over {MOST_ROWS:,} rows; keep those near the source's colour")
        check = rules[key]
        checked_rows = check(f"mirrors.{key}", rows.tolist())

    notes = _without_repeats(notes)
    for message in notes:
        note(path, message)
    return {key: checked_rows, "reading": "; ".join([description, *notes])}


def span(values: Any, unit: str) -> str:
    """The range of the values in words, as in "43° to 47°", or "45°" if its ends print alike."""
    least = f"{np.min(values):g}{unit}"
    greatest = f"{np.max(values):g}{unit}"
    return least if least == greatest else f"{least} to {greatest}"


def _without_repeats(texts: list[str]) -> list[str]:
    return list(dict.fromkeys(texts))


def _index_rows(columns: list[Column]) -> tuple[np.ndarray, str]:
    """Rows of the wavelength in nanometres, n and k, and a description of them."""
    n_columns = [column for column in columns if column.kind == "n"]
    k_columns = [column for column in columns if column.kind == "k"]
    absorbs = any(column.values.any() for column in k_columns)
    if not (n_columns and absorbs):
        raise InputError("holds a refractive index, but a mirror's metal needs both n and k")

    rows = index_curves(columns)
    return rows, f"a bare metal's n and k, at {span(rows[:, 0], ' nm')}"


def index_curves(columns: list[Column]) -> np.ndarray:
    """Rows of the wavelength in nanometres, n, and k if a column holds it, where all are known."""
    n_curve = _curve([column for column in columns if column.kind == "n"])
    k_columns = [column for column in columns if column.kind == "k"]
    if not k_columns:
        return np.column_stack(n_curve)
    k_curve = _curve(k_columns)
    wavelengths = _shared_wavelengths(n_curve, k_curve)
    k = k_curve.at(wavelengths)
    k = k * np.sign(k.sum())  # some write the index as n − ik
    return np.column_stack([wavelengths, n_curve.at(wavelengths), k])


def _reflectance_rows(columns: list[Column], notes: list[str]) -> tuple[np.ndarray, str]:
    """Rows of the wavelength in nanometres, the angle in degrees, Rs and Rp, and a description.

    If the file states no wavelengths, the rows start with the angle.
    """
    angles = np.unique(np.concatenate([column.angles for column in columns]))
    has_wavelengths = [NO_WAVELENGTH not in column.wavelengths for column in columns]
    if any(has_wavelengths) and not all(has_wavelengths):
        raise _partly_stated("a wavelength")
    if NO_ANGLE in angles and len(angles) > 1:
        raise _partly_stated("an angle")

    used: list[Column] = []
    blocks = []
    for angle in angles:
        by_kind = _columns_at_angle(columns, angle)
        blocks.append(_rows_at_angle(by_kind, angle))
        for same_kind in by_kind.values():
            used += same_kind
    rows = np.concatenate(blocks)

    if NO_ANGLE in angles:
        rs_equals_rp = np.array_equal(rows[:, 2], rows[:, 3])
        assumed = 0 if rs_equals_rp else 45
        rows[:, 1] = assumed
        notes.append(
            f"it holds for one angle of incidence, which is not stated: {assumed}° was taken"
        )
    elif len(angles) == 1:
        notes.append(f"it holds for one angle of incidence, {angles[0]:g}°, but serves for all")

    description = f"{_describe_sources(used)}, at {span(rows[:, 1], '°')}"
    if any(has_wavelengths):
        return rows, f"{description} and {span(rows[:, 0], ' nm')}"
    return rows[:, 1:], description


def _partly_stated(what: str) -> InputError:
    return InputError(f"some reflectances state {what} and others do not; name it for each")


def _describe_sources(columns: list[Column]) -> str:
    """Which columns gave each reflectance, as in "Rs from column 2 and Rp from column 3"."""
    phrases = []
    for kind in REFLECTANCES:
        called = _without_repeats([column.called for column in columns if column.kind == kind])
        if called:
            phrases.append(f"{_SYMBOLS[kind]} from {', '.join(called)}")
    return " and ".join(phrases)


def _columns_at_angle(columns: list[Column], angle: float) -> dict[str, list[Column]]:
    """The columns to use at this angle, by kind: the first two of s, p and mean that are given."""
    by_kind: dict[str, list[Column]] = {}
    for kind in REFLECTANCES:
        found = [column for column in columns if column.kind == kind and angle in column.angles]
        if found and len(by_kind) < 2:
            by_kind[kind] = found
    return by_kind


def _rows_at_angle(by_kind: dict[str, list[Column]], angle: float) -> np.ndarray:
    """Rows of the wavelength, this angle, Rs and Rp, from one or two kinds of reflectance.

    One kind alone serves as both Rs and Rp. It must be the mean, except near normal incidence.
    """
    kinds = list(by_kind)
    if kinds in (["s"], ["p"]) and not 0 <= angle <= NEAR_NORMAL:
        only = by_kind[kinds[0]][0]
        raise InputError(
            f"gives only {_SYMBOLS[only.kind]}, in {only.called}; both polarisations "
            "are needed, or their mean, since the mirrors mix them"
        )

    curves = [_curve(by_kind[kind], angle) for kind in kinds]
    wavelengths = _shared_wavelengths(curves[0], curves[-1])
    first = curves[0].at(wavelengths)
    second = curves[-1].at(wavelengths)
    if len(kinds) == 2 and kinds[1] == "mean":
        # The other polarisation follows from mean = (Rs + Rp) / 2.
        second = 2 * second - first
        if abs(second - second.clip(0, 1)).max() > OVERSHOOT:
            raise InputError(f"{by_kind['mean'][0].called} cannot be the mean of Rs and Rp")

    if kinds[0] == "p":
        rp, rs = first, second
    else:
        rs, rp = first, second
    angles = np.full(len(wavelengths), angle)
    return np.column_stack([wavelengths, angles, rs.clip(0, 1), rp.clip(0, 1)])


def _curve(columns: list[Column], angle: float | None = None) -> _Curve:
    """Join columns of one kind into a curve, from their rows at `angle`, or from all of them.

    A wavelength that is repeated within a column must have nearly the same value, and the values
    are averaged. In two columns it must have exactly the same value.
    """
    wavelengths = np.concatenate([column.wavelengths for column in columns])
    values = np.concatenate([column.values for column in columns])
    lines = np.concatenate([column.lines for column in columns])
    owners = np.repeat(np.arange(len(columns)), [len(column.lines) for column in columns])
    if angle is not None:
        at_angle = np.concatenate([column.angles == angle for column in columns])
        wavelengths = wavelengths[at_angle]
        values = values[at_angle]
        lines = lines[at_angle]
        owners = owners[at_angle]

    unique, first_rows, group = np.unique(wavelengths, return_index=True, return_inverse=True)
    first_occurrence = first_rows[group]
    disagrees = abs(values - values[first_occurrence]) > ALIKE * np.maximum(abs(values), 1)
    overlaps = (owners != owners[first_occurrence]) & (values != values[first_occurrence])
    conflicts = np.flatnonzero(disagrees | overlaps)
    if len(conflicts):
        later = conflicts[0]
        earlier = first_occurrence[later]
        one = f"{columns[owners[earlier]].called} on line {lines[earlier]}"
        other = f"{columns[owners[later]].called} on line {lines[later]}"
        raise InputError(
            f"{one} and {other} both give {_SYMBOLS[columns[0].kind]}; keep one, or put the "
            "angle or the wavelength of each in its column's name, such as 'Rs 45 deg'"
        )
    return _Curve(unique, np.bincount(group, weights=values) / np.bincount(group))


def _shared_wavelengths(first: _Curve, second: _Curve) -> np.ndarray:
    """The wavelengths of either curve that lie within the range of both."""
    low = max(first.wavelengths[0], second.wavelengths[0])
    high = min(first.wavelengths[-1], second.wavelengths[-1])
    either = np.union1d(first.wavelengths, second.wavelengths)
    shared = either[(either >= low) & (either <= high)]
    if not len(shared):
        raise InputError(
            f"one column is for {span(first.wavelengths, ' nm')} and its partner for "
            f"{span(second.wavelengths, ' nm')}; they must share their wavelengths"
        )
    return shared
