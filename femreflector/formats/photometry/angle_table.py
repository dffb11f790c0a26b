"""A source from a table of intensity against angle, in any of four forms.

- A grid has one angle down its first column and another across its first row.
- A list has two angles and an intensity in each row.
- Cuts side by side have a column of intensities each.
- Stacked cuts stand one below the other, and each row names its plane.
"""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from femreflector.errors import InputError
from femreflector.formats.photometry.angle_columns import angles_in_column, find_columns, in_degrees
from femreflector.formats.photometry.angle_grid import from_grid
from femreflector.formats.photometry.planes import check_axis, from_planes
from femreflector.problem.cuts import Cut
from femreflector.problem.photometry import Photometry
from femreflector.reading.files import note
from femreflector.reading.tables import columns, header
from femreflector.reading.tables.header import ALONG_E1, ALONG_E2
from femreflector.reading.tables.reader import Table, check_levels, read_table

# The axes of the source's frame along which these C planes lie.
_AXIS_NAMES: dict[float, str] = {0: "e1", 90: "−e2", 270: "e2"}


def read_angle_table(path: Path) -> Photometry:
    table = read_table(path)
    angle_columns, light_columns = find_columns(table)

    values, decibel_remark = columns.light(table, light_columns)
    check_levels(path, values.min(), values.max())
    unit, unit_factor = header.intensity_unit("\n".join([*table.names, table.title]))
    values = np.maximum(values, 0) * unit_factor

    if table.heading is not None:
        source = _read_grid(path, table, table.heading, values)
    elif len(angle_columns) == 2 and len(light_columns) == 1:
        source = _read_list(path, table, angle_columns, values)
    else:
        source = _read_cuts(path, table, angle_columns, light_columns, values)
    named_gamma = any(header.role(name) == "γ" for name in table.names)
    check_axis(path, source, named_gamma=named_gamma)

    degrees_per_unit = header.degrees(table.names[angle_columns[-1]], table.title)
    reading = _describe(source, degrees_per_unit, unit) + decibel_remark
    return replace(source, unit=unit, reading=reading)


def _describe(source: Photometry, degrees_per_unit: float | None, unit: str | None) -> str:
    """One line that tells the user how the table was read."""
    if degrees_per_unit is None:
        angles = "taken as degrees"
    elif degrees_per_unit == 1:
        angles = "in degrees"
    else:
        angles = "converted to degrees"
    intensities = f"in {unit}/sr" if unit else "relative"
    largest = abs(source.angles).max()
    line = (
        f"a table of {source.reading}; angles {angles}, up to {largest:.4g}°; "
        f"intensities {intensities}"
    )
    return line.replace("lm/sr", "cd")


def _read_grid(path: Path, table: Table, heading: np.ndarray, values: np.ndarray) -> Photometry:
    """A grid, with one angle down its first column and the other across it, in `heading`."""
    names = columns.corner(path, table)
    # If the corner gives only one unit, that holds for both angles.
    down_name, across_name = [name if header.degrees(name) else table.names[0] for name in names]
    first_column = angles_in_column(table, column=0, name=down_name)
    down, values = columns.merged(path, table, first_column, values, "the angle")
    across = in_degrees(table, heading, across_name)
    if abs(across).max() > 360:
        # These numbers are too large for radians, so they were in degrees already.
        across = heading
    if len(set(across)) < len(across):
        raise InputError(f"line {table.heading_line}: an angle is listed twice")

    if sorted(across) == [0, 90]:
        # These are two cuts, as on a data sheet. The one at 90° runs toward +e2, unless the names
        # make it the plane C90, which runs toward −e2.
        is_type_c = any(header.role(name) in ("γ", "C") for name in names)
        second_plane = 90 if is_type_c else ALONG_E2
        cuts = {}
        for angle, intensities in zip(across, values.T, strict=True):
            plane = ALONG_E1 if angle == 0 else second_plane
            cuts[plane] = Cut(down, intensities)
        source = from_planes(path, cuts)
        return replace(source, reading=f"{source.reading}, with the plane 0° along e1")

    order = np.argsort(across)
    axes = down, across[order]
    return from_grid(path, axes, values[:, order], names, places=("down", "across"))


def _read_list(
    path: Path, table: Table, angle_columns: list[int], values: np.ndarray
) -> Photometry:
    """A list with two angles and an intensity in each row. `values` has the shape (rows, 1)."""
    first_column, second_column = angle_columns
    names = table.names[first_column], table.names[second_column]
    first = angles_in_column(table, first_column, names[0])
    second = angles_in_column(table, second_column, names[1])

    if columns.filled_share(first, second, 2) == 1:
        # Complex numbers sort by their real part first, which puts the values in the grid's order.
        directions = first + 1j * second
        _, sorted_values = columns.merged(path, table, directions, values, "the direction")
        axes = np.unique(first), np.unique(second)
        places = f"in {table.called(first_column)}", f"in {table.called(second_column)}"
        return from_grid(path, axes, sorted_values.reshape(len(axes[0]), -1), names, places)

    # The planes have different angles, so the names must say which column holds the planes.
    roles = [header.role(name) for name in names]
    if roles.count("C") != 1:
        raise InputError(
            f"the angles {names[0]!r} and {names[1]!r} do not fill a grid; is the file cut off?"
        )
    if roles[0] == "C":
        return _read_stacked_cuts(path, table, first, second_column, values[:, 0])
    return _read_stacked_cuts(path, table, second, first_column, values[:, 0])


def _read_cuts(
    path: Path, table: Table, angle_columns: list[int], light_columns: list[int], values: np.ndarray
) -> Photometry:
    """Cuts side by side, or stacked cuts whose planes are named by words beside the rows.

    Cuts side by side share one column of angles, or each has its own. `values` has the shape
    (rows, light columns).
    """
    if len(light_columns) == 1 and table.labels:
        plane_of_label = {label: header.plane(label) for label in set(table.labels)}
        if None not in plane_of_label.values():
            row_planes = np.array([plane_of_label[label] for label in table.labels])
            return _read_stacked_cuts(path, table, row_planes, angle_columns[0], values[:, 0])

    names = _cut_names(table, angle_columns, light_columns)
    planes = _cut_planes(path, table, names)
    if len(angle_columns) == 1:
        angle_columns = angle_columns * len(light_columns)
    cuts = {}
    for plane, column, intensities in zip(planes, angle_columns, values.T, strict=True):
        angles = angles_in_column(table, column, table.names[column])
        cuts[plane] = _sorted_cut(path, table, angles, intensities)
    source = from_planes(path, cuts)

    choices = []
    if len(cuts) == 2:
        for column, plane in zip(light_columns, cuts, strict=True):
            if plane in _AXIS_NAMES:
                choices.append(f"{table.called(column)} along {_AXIS_NAMES[plane]}")
    if not choices:
        choices.append(f"the angles in {table.called(angle_columns[0])}")
    return replace(source, reading=f"{source.reading}, with {' and '.join(choices)}")


def _cut_names(table: Table, angle_columns: list[int], light_columns: list[int]) -> list[str]:
    """For each cut, the words above it that may name its plane."""
    if len(angle_columns) > 1:
        pairs = zip(angle_columns, light_columns, strict=True)
        names = [f"{table.names[angle]} {table.names[light]}" for angle, light in pairs]
    else:
        names = [table.names[light] for light in light_columns]
    if header.role(table.names[angle_columns[0]]) == "x":
        # Here x and y are the axes of a plot, and name no planes.
        names = [re.sub(r"(?i)\b[xy]\b", "", name).strip() for name in names]
    return names


def _cut_planes(path: Path, table: Table, names: list[str]) -> list[float]:
    """The C plane of each cut. Two cuts with no names lie along e1 and e2."""
    if len(names) == 1:
        return [ALONG_E1]
    named = [header.plane(name) for name in names]
    planes = [plane for plane in named if plane is not None]
    if len(names) == 2 and not planes:
        planes = [ALONG_E1, ALONG_E2]
    elif len(names) == 2 and len(planes) == 1:
        named_is_along_e1 = planes[0] % 180 == 0
        other_plane = ALONG_E2 if named_is_along_e1 else ALONG_E1
        planes = [other_plane if plane is None else plane for plane in named]

    if len(planes) < len(names):
        raise InputError(
            f"line {table.lines[0]}: found {len(table.names)} values in a row. Give the angle and "
            "one or two intensities, or name each intensity's plane above it, such as C0, C45, C90"
        )
    if len(set(planes)) < len(planes):
        raise InputError(f"two of the columns {', '.join(map(repr, names))} name the same plane")
    named_by_words = not re.search(r"\d", "".join(names))
    if planes == [ALONG_E2, ALONG_E1] and named_by_words:
        note(path, f"by their names, the second cut lies along e1 and {names[0]!r} along e2")
    return planes


def _read_stacked_cuts(
    path: Path, table: Table, row_planes: np.ndarray, gamma_column: int, values: np.ndarray
) -> Photometry:
    """Cuts one below the other, each over its own angles. Both arrays have the shape (rows,)."""
    angles = angles_in_column(table, gamma_column, table.names[gamma_column])
    line_numbers = np.array(table.lines)
    cuts = {}
    for plane in np.unique(row_planes):
        rows = row_planes == plane
        with_own_lines = replace(table, lines=line_numbers[rows].tolist())
        cuts[plane] = _sorted_cut(path, with_own_lines, angles[rows], values[rows])

    # Two crossed cuts may differ in length. Of more, one that stops while it is lit is suspect.
    if len(cuts) > 2:
        for plane, cut in cuts.items():
            ends_early = cut.angles[-1] < angles.max()
            ends_lit = cut.values[-1] > columns.ALIKE * values.max()
            if ends_early and ends_lit:
                raise InputError(
                    f"the plane C{plane:g} ends at {cut.angles[-1]:g}°; is it cut off?"
                )

    source = from_planes(path, cuts)
    reading = f"{source.reading}, listed with γ in {table.called(gamma_column)}"
    return replace(source, reading=reading)


def _sorted_cut(path: Path, table: Table, angles: np.ndarray, values: np.ndarray) -> Cut:
    """The cut with rising angles, and with repeated rows averaged."""
    unique_angles, merged = columns.merged(path, table, angles, values[:, None], "the angle")
    return Cut(unique_angles, merged[:, 0])
