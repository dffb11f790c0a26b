"""A target's grid of values from a table: a grid as it stands, a list of points, or radii."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from femreflector.errors import InputError
from femreflector.geometry.bins import Box
from femreflector.reading.files import note
from femreflector.reading.tables import columns, header
from femreflector.reading.tables.columns import ROUNDING, is_count, is_even
from femreflector.reading.tables.radial import round_pattern
from femreflector.reading.tables.reader import Table, read_table

_NOT_LIGHT = ("index", "other", "length")
_WIDEST_LIST = 12  # columns: a wider table is a grid
_MOSTLY = 0.7  # unnamed points that fill this share of a grid are a list of them, if a cut-off one
_LONG_LIST = 20  # rows: in fewer, two columns of a typed grid may fill that share by chance
_FEWEST_RADII = 5  # fewer values rise by chance


@dataclass(frozen=True)
class Grid:
    values: np.ndarray  # columns along +a1, and the first row at +a2
    aspect: float
    reading: str


def read_grid(path: Path, box: Box | None = None, millimetres: float = 1) -> Grid:
    """A radial profile is drawn on `box`, whose unit is `millimetres` long."""
    table = read_table(path)
    roles = [_role(name) for name in table.names]
    if table.heading is not None:
        return _with_heading(path, table, table.heading)
    if len(roles) <= _WIDEST_LIST:
        if pair := _point_columns(table, roles):
            return _from_points(path, table, roles, pair)
        if "r" in roles:
            column = _value_column(table, roles, [roles.index("r")])
            return Grid(*round_pattern(path, table, roles.index("r"), column, box, millimetres))
        _refuse_one_cut(table, roles)
    return _without_heading(path, table, roles[0])


def _role(name: str) -> str:
    """Only the pattern's shape counts, so x and y may be in any unit, also one of angle."""
    bare = header.role(re.sub(r"[(\[].*", "", name))
    return bare if bare in ("x", "y") else header.role(name)


def _refuse_angles(names: list[str]) -> None:
    for name in names:
        if _role(name) in header.ANGLES and len(name) > 1:
            raise InputError(
                f"{name!r} names an angle, but a target is given over lengths: x and y, or r"
            )


def _refuse_one_cut(table: Table, roles: list[str]) -> None:
    first = table.values[:, 0]
    ramp = len(first) >= _FEWEST_RADII and columns.is_monotone(first)
    unnamed = len(roles) == 2 and ramp and not (is_count(first) and first[0] == 1)
    named = {"x", "y", "length"} & set(roles) and len(set(roles) - {"index", "other"}) <= 2
    if unnamed or (named and (len(roles) == 2 or "light" in roles)):
        raise InputError(
            "the table gives values along one line, which may be the radius of a round pattern "
            "or run across stripes. Name the columns 'r' and 'irradiance' for a round pattern, "
            "and give stripes as a grid or as one row of values"
        )


def _with_heading(path: Path, table: Table, across: np.ndarray) -> Grid:
    down = table.values[:, 0]
    names = columns.corner(path, table)
    if not (is_even(across) and is_even(down)):
        raise InputError(
            f"line {table.heading_line}: the first cell is not a number. Correct it; or, if "
            "this row and the first column are coordinates, make them evenly spaced"
        )
    if {"r", "γ"} & set(map(_role, names)):
        raise InputError(f"{table.names[0]!r} names a polar grid; give the pattern over x and y")
    values, remark = columns.light(table, list(range(1, len(across) + 1)))
    return _placed(values, down, across, names, remark)


def _without_heading(path: Path, table: Table, first_role: str) -> Grid:
    raw = table.values
    values, remark = columns.light(table, list(range(raw.shape[1])))
    if first_role in ("x", "y", "row", "length", "index") and raw.shape[1] > 1:
        if not is_even(raw[:, 0]):
            raise InputError(f"the coordinates under {table.names[0]!r} must be evenly spaced")
        found = [re.search(r"-?\d+([.,]\d+)?", name) for name in table.names[1 : raw.shape[1]]]
        numbers = np.array([float(f[0].replace(",", ".")) if f else np.nan for f in found])
        across = numbers if is_even(numbers) else None
        return _placed(values[:, 1:], raw[:, 0], across, columns.corner(path, table), remark)
    top = left = _starts_with_axis(raw[:, 1:], 4) and _starts_with_axis(raw[1:].T, 4)
    if not top:
        # One ramp alone is weaker evidence, and has the corner to itself.
        top = _starts_with_axis(raw, 8)
        left = _starts_with_axis(raw.T, 8)
    if top:
        note(path, f"line {table.lines[0]} is evenly spaced, and was taken as coordinates")
    if left:
        note(path, "the first column is evenly spaced, and was taken as coordinates")
    rows = slice(int(top), None)
    cells = slice(int(left), None)
    down = raw[rows, 0] if left else None
    across = raw[0, cells] if top else None
    return _placed(values[rows, cells], down, across, ("", ""), remark)


def _starts_with_axis(rows: np.ndarray, fewest: int) -> bool:
    """Whether the first row is a ramp that the rows after it do nothing to continue."""
    if len(rows) < 2 or rows.shape[1] < fewest:
        return False
    # Few values fall into line by chance, unless they must do so closely.
    if not is_even(rows[0], min(rows.shape[1] / 200, ROUNDING)) or is_even(rows[1], 1):
        return False
    steps = np.diff(rows[:3], axis=0)
    return len(steps) < 2 or abs(steps[1] - steps[0]).sum() > abs(steps[0]).sum() / 2


def _placed(
    values: np.ndarray,
    down: np.ndarray | None,
    across: np.ndarray | None,
    names: tuple[str, str],
    remark: str,
    form: str = "grid of",
) -> Grid:
    """The values turned so that x grows along a1 and y along a2. Row numbers grow downward."""
    if _role(names[0]) in ("x", "column") or _role(names[1]) in ("y", "row"):
        values, down, across, names = values.T, across, down, (names[1], names[0])
    role = _role(names[0])
    numbered = down is None or role == "row" or (role not in ("y", "length") and is_count(down))
    x, y = (np.ptp(a) / (len(a) - 1) if a is not None and len(a) > 1 else 0 for a in (across, down))
    if down is not None and (down[0] > down[-1] if numbered else down[0] < down[-1]):
        values = values[::-1]
    if across is not None and across[0] > across[-1]:
        values = values[:, ::-1]
    y_unit, x_unit = map(header.millimetres, names)
    cell = (x / y if x and y else 1) * (x_unit / y_unit if x_unit and y_unit else 1)
    way = "its first row at +a2" if numbered else "x along a1 and y along a2"
    rows, count = values.shape
    return Grid(values, cell * count / rows, f"a {form} {count} × {rows}, with {way}{remark}")


def _point_columns(table: Table, roles: list[str]) -> tuple[int, int] | None:
    """The columns of x and y, if the table lists points."""
    for x, y in (("x", "y"), ("column", "row")):
        if roles.count(x) == roles.count(y) == 1 and len(roles) > 2:
            return roles.index(x), roles.index(y)
    _refuse_angles(table.names)
    if len(roles) < 3 or "r" in roles:
        return None
    values = table.values
    needed = _MOSTLY if len(roles) == 3 or len(values) >= _LONG_LIST else 1
    for k in range(len(roles) - 1):
        if columns.filled_share(values[:, k], values[:, k + 1], 3) >= needed:
            points = np.unique(values[:, k] + 1j * values[:, k + 1])
            if len(points) == len(values) or len(points) == len(np.unique(values, axis=0)):
                return k, k + 1
    return None


def _value_column(table: Table, roles: list[str], axes: list[int]) -> int:
    """The one column that holds the light."""
    rest = [k for k, role in enumerate(roles) if k not in axes and role not in _NOT_LIGHT]
    if len(rest) > 1:
        varying = [k for k in rest if np.ptp(table.values[:, k])]
        rest = [k for k in rest if roles[k] == "light"] or varying or rest
    if len(rest) != 1:
        choices = " or ".join(map(table.called, rest))
        raise InputError(
            f"the light may be in {choices}; name one of them alone 'irradiance'"
            if rest
            else "no column holds the light; name that column 'irradiance'"
        )
    return rest[0]


def _from_points(path: Path, table: Table, roles: list[str], pair: tuple[int, int]) -> Grid:
    column = _value_column(table, roles, list(pair))
    values, remark = columns.light(table, [column])
    x, y = table.values[:, pair].T
    points, values = columns.merged(path, table, x + 1j * y, values, "the point")
    xs = np.unique(x)
    ys = np.unique(y)
    if not (len(points) == len(xs) * len(ys) and is_even(xs) and is_even(ys)):
        raise InputError(
            f"line {table.lines[0]}: from here on the table lists x, y and a value, but the points "
            "do not fill an even grid once each; is the file cut off?"
        )
    if roles[pair[1]] != "row":
        note(path, "was read as a list of x, y and value, with x along a1 and y along a2")
    names = table.names[pair[1]] if roles[pair[1]] in ("y", "row") else "y", table.names[pair[0]]
    remark = f"; the light is in {table.called(column)}{remark}"
    grid = values.reshape(len(xs), -1).T
    return _placed(grid, ys, xs, names, remark, "list of points that fill a grid of")
