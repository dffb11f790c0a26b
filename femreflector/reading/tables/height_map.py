"""A measured height error of a face: a list of x, y and the height, or a grid with its axes."""

import re
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from femreflector.errors import InputError
from femreflector.reading.files import FilePath, note, reading
from femreflector.reading.tables.cells import find_delimiter, is_blank, read_lines, split
from femreflector.reading.tables.columns import is_monotone
from femreflector.reading.tables.header import millimetres, normalised
from femreflector.reading.tables.numbers import (
    Row,
    all_numbers,
    decimal_mark,
    is_number,
    not_a_number,
    to_numbers,
)
from femreflector.reading.text import MAX_BYTES

NO_DATA = 1e30  # some instruments mark a gap by a number this large
FORMS = "three columns of x, y and the height, or a grid with x above it and y in its first column"

_NARROWEST_GRID = 5  # cells in a row: a narrower table is a list of points
_SAMPLE_ROWS = 50  # the width of a table is judged by this many of its first rows
_GAP = re.compile(r"[-+]?(?:nan|inf)\b|#?n/?a\b|\bnull\b|\bnone\b|\bno ?data\b|\bbad\b", re.I)
_GAP_NUMBER = "9e99"  # stands for a gap until the cells are numbers; it is above NO_DATA
_HEIGHT_NAME = r"d?z|h|heights?|errors?|sag|deviations?|departures?|residuals?|values?"
# In millimetres, the units that `header.millimetres` does not know.
_SMALL_UNITS = {"nm": 1e-6, "nanometre": 1e-6, "nanometer": 1e-6, "å": 1e-7, "angstrom": 1e-7}
# A word, and the digit before it if there is one.
_WORD = re.compile(r"(\d[ \t]*)?([^\W\d_]+)")


class _HeaderLine(NamedTuple):
    """What one line of a header says of the axes x, y and z. Units are in millimetres."""

    axes: str  # those that it names, in order
    units: dict[str, float]  # those that belong to an axis
    loose_units: list[float]  # those that follow no axis's name


def read_heights(path: FilePath, unit: float) -> tuple[np.ndarray, bool]:
    """Read a height map, and convert it to a unit that is `unit` millimetres long.

    Returns rows of x, y and the height, of shape (n, 3), and whether the file states the height's
    unit. Values with no stated unit are left as they are. A gap is NaN.
    """
    with reading(path, MAX_BYTES) as file:
        lines = read_lines(file)
        rows, delimiter = _split_lines(lines)
        rows = _data_rows(path, rows)
        header = lines[: rows[0].line - 1]

        is_grid = max(len(row.cells) for row in rows[:_SAMPLE_ROWS]) >= _NARROWEST_GRID
        if is_grid:
            corner_label, rows[0] = _split_off_corner(rows)
            header.append(corner_label)  # it may state units

        values = _to_values(rows, delimiter)
        order, units = _parse_header(header)
        points = from_grid(values) if is_grid else _from_list(values, order)
        scales = [units.get(axis, unit) / unit for axis in "xyz"]
        return points * scales, "z" in units


def from_grid(values: np.ndarray) -> np.ndarray:
    """Rows of x, y and the height, of shape (n, 3), from a grid with its axes.

    The grid's first row holds x, after a corner, and its first column holds y.
    """
    x = values[0, 1:]
    y = values[1:, 0]
    heights = values[1:, 1:]
    if min(len(x), len(y)) < 2 or not (is_monotone(x) and is_monotone(y)):
        raise InputError(f"nothing says where its heights lie on the face; it must hold {FORMS}")
    points = np.stack(np.broadcast_arrays(x, y[:, None], heights), axis=-1)
    return points.reshape(-1, 3)


def _from_list(values: np.ndarray, order: str) -> np.ndarray:
    if values.shape[1] != 3:
        raise InputError(f"has {values.shape[1]} columns, but must hold {FORMS}")
    return values[:, [order.index(axis) for axis in "xyz"]]


def _split_lines(lines: list[str]) -> tuple[list[Row], str]:
    """The rows, with a number in place of each word for a gap, and the delimiter."""
    content = [
        (number, _GAP.sub(_GAP_NUMBER, line))
        for number, line in enumerate(lines, 1)
        if not is_blank(line)
    ]
    delimiter = find_delimiter([line for _, line in content])
    rows = [Row(number, cells) for number, line in content if (cells := _cells(line, delimiter))]
    return rows, delimiter


def _cells(line: str, delimiter: str) -> list[str]:
    """The cells of a line, without any remark that follows x, y and the height."""
    cells = split(line, delimiter)
    rest = cells[3:]
    if rest and all_numbers(cells[:2]) and not re.search(r"\d", "".join(rest)):
        return cells[:3]
    return cells


def _data_rows(path: FilePath, rows: list[Row]) -> list[Row]:
    """The rows without the titles above the numbers and the remarks below them."""
    first = next((k for k, row in enumerate(rows) if _is_data(row.cells)), None)
    if first is None:
        raise InputError(f"holds no row of three numbers or more; it must hold {FORMS}")
    if first > 0:
        _check_title(path, title=rows[first - 1], data_width=len(rows[first].cells))
    data = rows[first:]
    while len(data) > 1 and not is_number(data[-1].cells[0]):
        data.pop()
    return data


def _is_data(cells: list[str]) -> bool:
    """Whether the cells are a row of numbers, or a grid's heading, whose corner may be a label."""
    if len(cells) < 3:
        return False
    if len(cells) >= _NARROWEST_GRID:
        cells = cells[1:]
    filled = [cell for cell in cells if cell]
    return len(filled) >= 2 and all_numbers(filled)


def _check_title(path: FilePath, title: Row, data_width: int) -> None:
    """Make sure that the row just above the data is a title, and not a damaged first row.

    If a grid's damaged heading were skipped, its first row of heights would be taken for x.
    """
    cells = title.cells
    words = [cell for cell in cells[1:] if cell and not is_number(cell)]
    if len(cells) >= max(data_width - 1, _NARROWEST_GRID) and len(words) == 1:
        raise not_a_number(title.line, words[0])
    # For a list a note is enough: only one point is lost, and "Size, 512, 512" is a true title.
    if len(cells) == data_width == 3 and sum(map(is_number, cells)) == 2:
        note(path, f"line {title.line} was taken as a title, though two of its cells are numbers")


def _split_off_corner(rows: list[Row]) -> tuple[str, Row]:
    """The label in a grid's corner, and its heading with a gap for a corner.

    In the file, the corner may be several words, a number, or missing.
    """
    heading = rows[0]
    body = rows[1:] if len(rows) > 1 else rows
    width = max(len(row.cells) for row in body)
    labels = list(takewhile(lambda cell: not is_number(cell), heading.cells))
    if labels:
        coordinates = heading.cells[len(labels) :]
    elif len(heading.cells) >= width:
        coordinates = heading.cells[1:]
    else:
        coordinates = heading.cells
    return " ".join(labels), Row(heading.line, [_GAP_NUMBER, *coordinates])


def _to_values(rows: list[Row], delimiter: str) -> np.ndarray:
    """The rows as an array, with NaN for gaps. The rows' cells are completed in place.

    An empty cell is a gap, and so are those that a row lacks at its end.
    """
    width = max(len(row.cells) for row in rows)
    for line, cells in rows:
        # Spaces do not show which of a row's cells is empty.
        if delimiter == " " and 2 < len(cells) < width:
            raise InputError(f"line {line}: this row has {len(cells)} values, and others {width}")
        padding = [_GAP_NUMBER] * (width - len(cells))
        cells[:] = [cell or _GAP_NUMBER for cell in cells] + padding
        if not all_numbers(cells):
            fault = next(cell for cell in cells if not is_number(cell))
            raise not_a_number(line, fault)
    mark = decimal_mark(rows, point_is_sure=delimiter in (",", " "))
    values = np.array([to_numbers(row.line, row.cells, mark) for row in rows])
    return np.where(abs(values) < NO_DATA, values, np.nan)


def _parse_header(header: list[str]) -> tuple[str, dict[str, float]]:
    """The order of the columns x, y and z, and the unit in millimetres of each that has one.

    A unit that follows no name belongs to every axis that has none of its own. Three such units in
    a line belong to the three columns. Later lines override earlier ones.
    """
    order = "xyz"
    own_units: dict[str, float] = {}
    default_units: dict[str, float] = {}
    for text in header:
        line = _parse_header_line(text)
        own_units |= line.units
        if len(line.axes) == 3:
            order = line.axes
        if len(line.loose_units) == 3:
            default_units = dict(zip(order, line.loose_units, strict=True))
        elif line.loose_units:
            default_units = dict.fromkeys(order, line.loose_units[0])
    return order, default_units | own_units


def _parse_header_line(text: str) -> _HeaderLine:
    axes = ""
    units: dict[str, float] = {}
    loose_units: list[float] = []
    pending = ""  # the axes that were named since the last unit
    previous_word = ""
    for digit, word in _WORD.findall(normalised(text)):
        axis = _axis_named(word)
        if axis:
            pending += axis
            if axis not in axes:
                axes += axis
        elif not digit:  # a unit after a number belongs to that number, as in "633 nm"
            size = _unit_named(word)
            if size and pending:
                owners = _owners_of_unit(pending, previous_word)
                units |= dict.fromkeys(owners, size)
                pending = ""
            elif size:
                loose_units.append(size)
        previous_word = word
    return _HeaderLine(axes, units, loose_units)


def _axis_named(word: str) -> str | None:
    if word in ("x", "y"):
        return word
    return "z" if re.fullmatch(_HEIGHT_NAME, word) else None


def _unit_named(word: str) -> float | None:
    """The unit of length that the word names, in millimetres. Waves and fringes are refused."""
    if word in ("waves", "fringes"):
        raise InputError(f"its heights are in {word}; give them as lengths, such as nm")
    if word == "in":  # as in "x and y in mm", and not inches
        return None
    singular = word.removesuffix("s")
    if singular in _SMALL_UNITS:
        return _SMALL_UNITS[singular]
    return millimetres(word)


def _owners_of_unit(pending: str, previous_word: str) -> str:
    """Which of the axes that were named since the last unit the next unit belongs to.

    After "in" it belongs to them all. Otherwise it belongs to the last, or to both of "x, y".
    """
    if previous_word == "in":
        return pending
    if pending.endswith(("xy", "yx")):
        return pending[-2:]
    return pending[-1]
