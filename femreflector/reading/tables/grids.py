"""A target's grid of values from a table: a grid as it stands, a list of points, or radii.

A column's role is what its name says that it holds; see `header.role`.
"""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from femreflector.errors import InputError
from femreflector.geometry.bins import Box
from femreflector.reading.files import note
from femreflector.reading.tables import columns, header
from femreflector.reading.tables.columns import ROUNDING, are_row_numbers, is_even
from femreflector.reading.tables.radial import round_pattern
from femreflector.reading.tables.reader import Table, read_table
from femreflector.reading.tables.target_grid import Grid

_NOT_LIGHT = ("index", "other", "length")  # roles
_WIDEST_LIST = 12  # columns: a wider table is a grid
# Unnamed points that fill this share of a grid are taken as a list of points, perhaps cut off.
_MOSTLY_FILLED = 0.7
_LONG_LIST = 20  # rows: in fewer, two columns of a typed grid may fill that share by chance
_FEWEST_RADII = 5  # fewer values than this may rise by chance


class _Axis(NamedTuple):
    """What a table says of the direction down its rows, or of that across its columns."""

    name: str = ""
    coordinates: np.ndarray | None = None  # evenly spaced

    @property
    def step(self) -> float:
        """The distance between neighbouring coordinates, or 0 if it is unknown."""
        if self.coordinates is None or len(self.coordinates) < 2:
            return 0
        return np.ptp(self.coordinates) / (len(self.coordinates) - 1)

    @property
    def rises(self) -> bool:
        return self.coordinates is not None and self.coordinates[0] < self.coordinates[-1]

    @property
    def falls(self) -> bool:
        return self.coordinates is not None and self.coordinates[0] > self.coordinates[-1]


def read_grid(path: Path, box: Box | None = None, millimetres: float = 1) -> Grid:
    """Read a target's table, in whichever form it has.

    A radial profile is drawn on `box`, whose unit is `millimetres` long.
    """
    table = read_table(path)
    if table.heading is not None:
        return _with_heading(path, table, table.heading)

    roles = [_role(name) for name in table.names]
    if len(roles) <= _WIDEST_LIST:
        point_columns = _point_columns(table, roles)
        if point_columns is not None:
            x_column, y_column = point_columns
            return _from_points(path, table, roles, x_column, y_column)
        if "r" in roles:
            radius_column = roles.index("r")
            light_column = _light_column(table, roles, axes=[radius_column])
            return round_pattern(path, table, radius_column, light_column, box, millimetres)
        _refuse_one_cut(table, roles)

    if roles[0] in ("x", "y", "row", "length", "index") and table.values.shape[1] > 1:
        return _with_named_axis(path, table)
    return _with_unnamed_axes(path, table)


def _role(name: str) -> str:
    """A column's role. Only the pattern's shape counts, so x and y may even be in degrees."""
    without_unit = re.sub(r"[(\[].*", "", name)
    role = header.role(without_unit)
    return role if role in ("x", "y") else header.role(name)


def _refuse_angles(names: list[str]) -> None:
    for name in names:
        if _role(name) in header.ANGLES and len(name) > 1:
            raise InputError(
                f"{name!r} names an angle, but a target is given over lengths: x and y, or r"
            )


def _refuse_one_cut(table: Table, roles: list[str]) -> None:
    """Refuse a table of values against one coordinate, as its names or its numbers suggest."""
    first = table.values[:, 0]
    is_ramp = len(first) >= _FEWEST_RADII and columns.is_monotone(first)
    counts_from_one = are_row_numbers(first) and first[0] == 1
    looks_like_cut = len(roles) == 2 and is_ramp and not counts_from_one

    has_coordinate = any(role in ("x", "y", "length") for role in roles)
    has_values = len(roles) == 2 or "light" in roles
    quantities = set(roles) - {"index", "other"}
    is_named_as_cut = has_coordinate and has_values and len(quantities) <= 2

    if looks_like_cut or is_named_as_cut:
        raise InputError(
            "the table gives values along one line, which may be the radius of a round pattern "
            "or run across stripes. Name the columns 'r' and 'irradiance' for a round pattern, "
            "and give stripes as a grid or as one row of values"
        )


def _with_heading(path: Path, table: Table, heading: np.ndarray) -> Grid:
    """A grid whose empty or labelled corner marks its first row and column as coordinates."""
    first_column = table.values[:, 0]
    down_name, across_name = columns.corner(path, table)
    if not (is_even(heading) and is_even(first_column)):
        raise InputError(
            f"line {table.heading_line}: the first cell is not a number. Correct it; or, if "
            "this row and the first column are coordinates, make them evenly spaced"
        )
    if any(_role(name) in ("r", "γ") for name in (down_name, across_name)):
        raise InputError(f"{table.names[0]!r} names a polar grid; give the pattern over x and y")
    values, remark = columns.light(table, list(range(1, len(heading) + 1)))
    return _oriented(values, _Axis(down_name, first_column), _Axis(across_name, heading), remark)


def _with_named_axis(path: Path, table: Table) -> Grid:
    """A grid whose first column is named as a coordinate.

    The other columns' names may hold the second coordinate, as in "x=-3".
    """
    column_count = table.values.shape[1]
    values, remark = columns.light(table, list(range(column_count)))
    first_column = table.values[:, 0]
    if not is_even(first_column):
        raise InputError(f"the coordinates under {table.names[0]!r} must be evenly spaced")

    numbers = np.array([_number_in(name) for name in table.names[1:column_count]])
    down_name, across_name = columns.corner(path, table)
    down = _Axis(down_name, first_column)
    across = _Axis(across_name, numbers if is_even(numbers) else None)
    return _oriented(values[:, 1:], down, across, remark)


def _number_in(name: str) -> float:
    """The first number in a name, or NaN."""
    found = re.search(r"-?\d+([.,]\d+)?", name)
    return float(found[0].replace(",", ".")) if found else np.nan


def _with_unnamed_axes(path: Path, table: Table) -> Grid:
    """A grid of numbers alone. Its first row and column are coordinates if they look like them."""
    raw = table.values
    values, remark = columns.light(table, list(range(raw.shape[1])))

    # If both are coordinates, the corner belongs to neither.
    if _starts_with_axis(raw[:, 1:], fewest=4) and _starts_with_axis(raw[1:].T, fewest=4):
        has_top_axis = True
        has_left_axis = True
    else:
        # One ramp alone is weaker evidence, so it must be longer. It includes the corner.
        has_top_axis = _starts_with_axis(raw, fewest=8)
        has_left_axis = _starts_with_axis(raw.T, fewest=8)
    first_row = 1 if has_top_axis else 0
    first_column = 1 if has_left_axis else 0

    across = _Axis()
    if has_top_axis:
        note(path, f"line {table.lines[0]} is evenly spaced, and was taken as coordinates")
        across = _Axis(coordinates=raw[0, first_column:])
    down = _Axis()
    if has_left_axis:
        note(path, "the first column is evenly spaced, and was taken as coordinates")
        down = _Axis(coordinates=raw[first_row:, 0])
    return _oriented(values[first_row:, first_column:], down, across, remark)


def _starts_with_axis(rows: np.ndarray, fewest: int) -> bool:
    """Whether the first row holds coordinates, of which there must be at least `fewest`.

    It must be evenly spaced, and must not be the edge of a smooth pattern in the rows after it.
    """
    if len(rows) < 2 or rows.shape[1] < fewest:
        return False
    # A few values may fall into line by chance, so a short row must be more exactly even.
    slack = min(rows.shape[1] / 200, ROUNDING)
    if not is_even(rows[0], slack) or is_even(rows[1], slack=1):
        return False
    if len(rows) == 2:
        return True
    # In a smooth pattern, the second difference down the rows is small beside the first.
    first_step, second_step = np.diff(rows[:3], axis=0)
    return abs(second_step - first_step).sum() > abs(first_step).sum() / 2


def _oriented(
    values: np.ndarray, down: _Axis, across: _Axis, remark: str, form: str = "grid of"
) -> Grid:
    """Transpose and flip the values so that x grows along a1 and y along a2.

    Row numbers, unlike y, grow downward. `form` and `remark` are parts of the reading.
    """
    if _role(down.name) in ("x", "column") or _role(across.name) in ("y", "row"):
        values = values.T
        down, across = across, down

    if _holds_row_numbers(down):
        is_upside_down = down.falls
        orientation = "its first row at +a2"
    else:
        is_upside_down = down.rises
        orientation = "x along a1 and y along a2"
    if is_upside_down:
        values = values[::-1]
    if across.falls:
        values = values[:, ::-1]

    row_count, column_count = values.shape
    return Grid(
        values=values,
        aspect=_cell_aspect(down, across) * column_count / row_count,
        reading=f"a {form} {column_count} × {row_count}, with {orientation}{remark}",
    )


def _holds_row_numbers(down: _Axis) -> bool:
    """Whether the rows are counted from the top, as in a picture, and not placed by their y."""
    role = _role(down.name)
    if down.coordinates is None or role == "row":
        return True
    return role not in ("y", "length") and are_row_numbers(down.coordinates)


def _cell_aspect(down: _Axis, across: _Axis) -> float:
    """A cell's width over its height. Steps and units count only if both axes have them."""
    aspect = 1.0
    if across.step and down.step:
        aspect = across.step / down.step
    x_unit = header.millimetres(across.name)
    y_unit = header.millimetres(down.name)
    if x_unit and y_unit:
        aspect *= x_unit / y_unit
    return aspect


def _point_columns(table: Table, roles: list[str]) -> tuple[int, int] | None:
    """The columns of x and y, if the table lists points.

    Unless their names say so, they are the first two neighbouring columns that fill most of a grid.
    """
    for x_role, y_role in [("x", "y"), ("column", "row")]:
        if roles.count(x_role) == roles.count(y_role) == 1 and len(roles) > 2:
            return roles.index(x_role), roles.index(y_role)
    _refuse_angles(table.names)
    if len(roles) < 3 or "r" in roles:
        return None

    values = table.values
    needed_share = _MOSTLY_FILLED if len(roles) == 3 or len(values) >= _LONG_LIST else 1
    for k in range(len(roles) - 1):
        x = values[:, k]
        y = values[:, k + 1]
        if columns.filled_share(x, y, fewest=3) >= needed_share:
            # A point may be listed twice only if its whole row is repeated.
            point_count = len(np.unique(x + 1j * y))
            if point_count == len(values) or point_count == len(np.unique(values, axis=0)):
                return k, k + 1
    return None


def _light_column(table: Table, roles: list[str], axes: list[int]) -> int:
    """The one column, apart from those in `axes`, that holds the light.

    Among several, one that is named as light is preferred, and then one whose values vary.
    """
    candidates = [k for k, role in enumerate(roles) if k not in axes and role not in _NOT_LIGHT]
    if not candidates:
        raise InputError("no column holds the light; name that column 'irradiance'")
    if len(candidates) > 1:
        named = [k for k in candidates if roles[k] == "light"]
        varying = [k for k in candidates if np.ptp(table.values[:, k])]
        if named:
            candidates = named
        elif varying:
            candidates = varying
    if len(candidates) > 1:
        choices = " or ".join(map(table.called, candidates))
        raise InputError(f"the light may be in {choices}; name one of them alone 'irradiance'")
    return candidates[0]


def _from_points(path: Path, table: Table, roles: list[str], x_column: int, y_column: int) -> Grid:
    """A grid from rows of x, y and a value, in any order, which must fill it."""
    light_column = _light_column(table, roles, axes=[x_column, y_column])
    values, remark = columns.light(table, [light_column])
    x = table.values[:, x_column]
    y = table.values[:, y_column]
    points, values = columns.merged(path, table, x + 1j * y, values, what="the point")
    x_axis = np.unique(x)
    y_axis = np.unique(y)
    if not (len(points) == len(x_axis) * len(y_axis) and is_even(x_axis) and is_even(y_axis)):
        raise InputError(
            f"line {table.lines[0]}: from here on the table lists x, y and a value, but the points "
            "do not fill an even grid once each; is the file cut off?"
        )
    if roles[y_column] != "row":
        note(path, "was read as a list of x, y and value, with x along a1 and y along a2")

    y_name = table.names[y_column] if roles[y_column] in ("y", "row") else "y"
    # The merged points are sorted by x, and then by y.
    grid = values.reshape(len(x_axis), -1).T
    return _oriented(
        grid,
        down=_Axis(y_name, y_axis),
        across=_Axis(table.names[x_column], x_axis),
        remark=f"; the light is in {table.called(light_column)}{remark}",
        form="list of points that fill a grid of",
    )
