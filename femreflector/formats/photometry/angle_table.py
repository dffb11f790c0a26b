"""A table of intensity against angle: which of its columns are angles, and which are light."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from femreflector.errors import InputError
from femreflector.formats.photometry.angle_grid import from_grid
from femreflector.formats.photometry.planes import check_axis, from_planes
from femreflector.problem.cuts import Cut
from femreflector.problem.photometry import Photometry
from femreflector.reading.files import note
from femreflector.reading.tables import columns, header
from femreflector.reading.tables.header import ALONG_E1, ALONG_E2
from femreflector.reading.tables.names import are_pairs
from femreflector.reading.tables.reader import Table, check_levels, read_table

_PRINTED = 0.2  # degrees: how far π/2, π or 2π, printed with two decimals, lies from its value
_EXACT = 0.05  # of a step: chosen angles are this even, and measured intensities are not
_FULL_SCALE = 0.03  # a digitised peak lies this close to 1 or to 100


def read_angle_table(path: Path) -> Photometry:
    table = read_table(path)
    angles, lights = _columns(table)
    values, remark = columns.light(table, lights)
    check_levels(path, values.min(), values.max())
    unit, factor = header.intensity_unit("\n".join([*table.names, table.title]))
    values = np.maximum(values, 0) * factor
    if table.heading is not None:
        source = _grid(path, table, table.heading, values)
    elif len(angles) == 2 and len(lights) == 1:
        source = _list(path, table, angles, values)
    else:
        source = _cuts(path, table, angles, lights, values)
    check_axis(path, source, "γ" in map(header.role, table.names))
    size = header.degrees(table.names[angles[-1]], table.title)
    measure = {None: "taken as degrees", 1.0: "in degrees"}.get(size, "converted to degrees")
    reading = (
        f"a table of {source.reading}; angles {measure}, up "
        f"to {abs(source.angles).max():.4g}°; intensities {f'in {unit}/sr' if unit else 'relative'}"
    )
    return replace(source, unit=unit, reading=reading.replace("lm/sr", "cd") + remark)


def _columns(table: Table) -> tuple[list[int], list[int]]:
    """The columns of angles and those of light."""
    names = table.names
    values = table.values
    if table.heading is not None:
        _check_is_angle(names[0] if header.millimetres(names[0]) else "")
        return [0], list(range(1, len(names)))
    roles = [header.role(name) for name in names]
    if are_pairs(names):
        even = list(range(0, len(names), 2))
        odd = list(range(1, len(names), 2))
        return (even, odd) if roles[0] in (*header.ANGLES, "x") else (odd, even)
    angles = [k for k, role in enumerate(roles) if role in header.ANGLES]
    if len(names) > 2 and any(names) and (angles or not names[0]) and 0 not in angles:
        roles[0] = "index" if columns.is_count(values[:, 0]) else roles[0]
    kept = [k for k, role in enumerate(roles) if role != "index"] or [0]
    if not angles:
        _check_is_angle(names[kept[0]])
        angles = kept[:1]
    rest = [k for k in kept if k not in angles and roles[k] != "other"]
    if len(angles) == 2 and _is_same_angle(table, angles):
        angles = angles[:1]
    rest = [k for k in rest if roles[k] == "light" or not header.millimetres(names[k])]
    # A detector's current or voltage stands for the light only if nothing else does.
    lights = [k for k in rest if roles[k] != "electric"] or rest
    if len(angles) == 1 and len(lights) == 2 and roles[lights[0]] != "light":
        pair = sorted([angles[0], lights[0]])
        if columns.filled_share(values[:, pair[0]], values[:, pair[1]], 2) == 1:
            return pair, lights[1:]
    if not lights or len(angles) > (2 if len(lights) == 1 else 1):
        raise InputError(
            f"line {table.lines[0]}: found {len(angles)} columns of angles and {len(lights)} of "
            "light. Give an angle with its intensities, or two angles with one intensity"
        )
    if len(names) == 2 and roles[angles[0]] not in header.ANGLES and roles[1] != "light":
        _check_order(*values.T)
    return angles, lights


def _is_same_angle(table: Table, pair: list[int]) -> bool:
    """Whether two columns give one angle in two units."""
    first, second = (table.values[:, k] * (header.degrees(table.names[k]) or 1) for k in pair)
    return np.allclose(first, second, atol=_PRINTED * min(np.ptp(first), 1))


def _check_is_angle(name: str) -> None:
    if header.role(name) in ("light", "other", "electric") or header.millimetres(name):
        raise InputError(
            f"{name!r} is not an angle, and no other column is named as one; "
            "a source is given as intensity against angle"
        )


def _check_order(first: np.ndarray, second: np.ndarray) -> None:
    """A digitised polar plot has the intensity first, and often no names."""
    second_may_be_angle = columns.is_monotone(second) and abs(second).max() <= 360
    if columns.is_even(np.unique(first)) or not second_may_be_angle:
        return
    scaled = [np.isclose(c.max(), [1, 100], _FULL_SCALE).any() for c in (first, second)]
    if columns.is_even(second, _EXACT) or not columns.is_monotone(first) or scaled == [True, False]:
        raise InputError(
            "the columns may be the angle and the intensity, or the intensity and the angle; "
            "name them in a first line, such as 'angle, intensity'"
        )


def _in_degrees(table: Table, angles: np.ndarray, name: str) -> np.ndarray:
    header.check_plain(name)
    size = header.degrees(name, table.title)
    largest = abs(angles).max()
    if size is None and (abs(np.degrees(largest) - [90, 180, 360]) < _PRINTED).any():
        raise InputError(
            f"the angles end at {largest:g}, which may be radians or degrees; "
            "name the unit above them, such as 'angle (rad)'"
        )
    if size in (None, 1):
        return angles
    # 3.142 rad must end at 180°, and not just past it.
    degrees = (angles * size).round(6)
    right = 90 * (angles * size / 90).round()
    ends = (abs(angles) == largest) & (right != 0) & (abs(degrees - right) < _PRINTED)
    return np.where(ends, right, degrees)


def _angles(table: Table, column: int, name: str) -> np.ndarray:
    angles = _in_degrees(table, table.values[:, column], name)
    for row in np.flatnonzero((angles < -180) | (angles > 360)):
        raise InputError(
            f"line {table.lines[row]}: the angle is {angles[row]:g}, but must lie between -180 "
            f"and 360 degrees; {table.called(column)} must hold the angles"
        )
    return angles


def _cut(path: Path, table: Table, angles: np.ndarray, values: np.ndarray) -> Cut:
    angles, values = columns.merged(path, table, angles, values[:, None], "the angle")
    return Cut(angles, values[:, 0])


def _cuts(
    path: Path, table: Table, angles: list[int], lights: list[int], values: np.ndarray
) -> Photometry:
    """Cuts side by side, over one column of angles or each over its own."""
    if len(lights) == 1 and table.labels:
        listed = {label: header.plane(label) for label in set(table.labels)}
        if None not in listed.values():
            planes = np.array([listed[label] for label in table.labels])
            return _stacked(path, table, planes, angles[0], values[:, 0])
    own = len(angles) > 1
    angles = angles if own else angles * len(lights)
    names = [table.names[k] for k in lights]
    if own:
        names = [f"{table.names[k]} {name}" for k, name in zip(angles, names, strict=True)]
    if header.role(table.names[angles[0]]) == "x":  # a plot's x and y name no planes
        names = [re.sub(r"(?i)\b[xy]\b", "", name).strip() for name in names]
    cuts = {
        plane: _cut(path, table, _angles(table, k, table.names[k]), column)
        for plane, k, column in zip(_planes(path, table, names), angles, values.T, strict=True)
    }
    source = from_planes(path, cuts)
    axes = {0: "e1", 90: "−e2", 270: "e2"}
    named = zip(lights, cuts, strict=True) if len(cuts) == 2 else ()
    where = [f"{table.called(k)} along {axes[int(plane)]}" for k, plane in named if plane in axes]
    where = where or [f"the angles in {table.called(angles[0])}"]
    return replace(source, reading=f"{source.reading}, with {' and '.join(where)}")


def _planes(path: Path, table: Table, names: list[str]) -> list[float]:
    """The C plane of each cut. Two cuts with no names lie along e1 and e2."""
    found = [header.plane(name) for name in names]
    planes = [plane for plane in found if plane is not None]
    if len(names) == 1:
        return [ALONG_E1]
    if len(names) == 2 and len(planes) < 2:
        other = ALONG_E1 if planes and planes[0] % 180 else ALONG_E2
        planes = [other if plane is None else plane for plane in found] if planes else [0, other]
    if len(planes) < len(names):
        raise InputError(
            f"line {table.lines[0]}: found {len(table.names)} values in a row. Give the angle and "
            "one or two intensities, or name each intensity's plane above it, such as C0, C45, C90"
        )
    if len(set(planes)) < len(planes):
        raise InputError(f"two of the columns {', '.join(map(repr, names))} name the same plane")
    if planes == [ALONG_E2, ALONG_E1] and not re.search(r"\d", "".join(names)):
        note(path, f"by their names, the second cut lies along e1 and {names[0]!r} along e2")
    return planes


def _stacked(
    path: Path, table: Table, planes: np.ndarray, column: int, values: np.ndarray
) -> Photometry:
    """Cuts one below the other, each over its own angles."""
    angles = _angles(table, column, table.names[column])
    lines = np.array(table.lines)
    cuts = {}
    for plane in np.unique(planes):
        rows = planes == plane
        part = replace(table, lines=lines[rows].tolist())
        cuts[plane] = _cut(path, part, angles[rows], values[rows])
    for plane, cut in cuts.items():
        ends_early = cut.angles[-1] < angles.max() and len(cuts) > 2
        if ends_early and cut.values[-1] > columns.ALIKE * values.max():
            raise InputError(f"the plane C{plane:g} ends at {cut.angles[-1]:g}°; is it cut off?")
    source = from_planes(path, cuts)
    return replace(source, reading=f"{source.reading}, listed with γ in {table.called(column)}")


def _list(path: Path, table: Table, pair: list[int], values: np.ndarray) -> Photometry:
    """Two angles and an intensity in each row."""
    names = table.names[pair[0]], table.names[pair[1]]
    first, second = (_angles(table, k, table.names[k]) for k in pair)
    if columns.filled_share(first, second, 2) == 1:
        _, values = columns.merged(path, table, first + 1j * second, values, "the direction")
        axes = np.unique(first), np.unique(second)
        places = f"in {table.called(pair[0])}", f"in {table.called(pair[1])}"
        return from_grid(path, axes, values.reshape(len(axes[0]), -1), names, places)
    roles = [header.role(name) for name in names]
    if roles.count("C") != 1:
        raise InputError(
            f"the angles {names[0]!r} and {names[1]!r} do not fill a grid; is the file cut off?"
        )
    k = roles.index("C")
    return _stacked(path, table, (first, second)[k], pair[1 - k], values[:, 0])


def _grid(path: Path, table: Table, heading: np.ndarray, values: np.ndarray) -> Photometry:
    names = columns.corner(path, table)
    # One unit in the corner holds for both angles, unless the planes are too large for radians.
    units = [name if header.degrees(name) else table.names[0] for name in names]
    down, values = columns.merged(path, table, _angles(table, 0, units[0]), values, "the angle")
    across = _in_degrees(table, heading, units[1])
    across = heading if abs(across).max() > 360 else across
    if len(set(across)) < len(across):
        raise InputError(f"line {table.heading_line}: an angle is listed twice")
    if sorted(across) == [0, 90]:
        # Two cuts, as on a data sheet. Only as a C plane does the second run toward −e2.
        second = 90 if {"γ", "C"} & set(map(header.role, names)) else ALONG_E2
        cuts = {c and second: Cut(down, cut) for c, cut in zip(across, values.T, strict=True)}
        source = from_planes(path, cuts)
        return replace(source, reading=f"{source.reading}, with the plane 0° along e1")
    order = np.argsort(across)
    return from_grid(path, (down, across[order]), values[:, order], names, ("down", "across"))
