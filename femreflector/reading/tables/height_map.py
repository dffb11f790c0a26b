"""A measured height error of a face: a list of x, y and the height, or a grid with its axes."""

import re
from itertools import takewhile

import numpy as np

from femreflector.errors import InputError
from femreflector.reading.files import FilePath, note, reading
from femreflector.reading.tables.cells import find_delimiter, is_blank, read_lines, split
from femreflector.reading.tables.columns import is_monotone
from femreflector.reading.tables.header import millimetres, plain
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

_GAP = re.compile(r"[-+]?(?:nan|inf)\b|#?n/?a\b|\bnull\b|\bnone\b|\bno ?data\b|\bbad\b", re.I)
_MARK = "9e99"  # stands for a gap until the cells are numbers
_HEIGHT = r"d?z|h|heights?|errors?|sag|deviations?|departures?|residuals?|values?"
_SMALL = {"nm": 1e-6, "nanometre": 1e-6, "nanometer": 1e-6, "å": 1e-7, "angstrom": 1e-7}
_WORD = re.compile(r"(\d[ \t]*)?([^\W\d_]+)")


def read_heights(path: FilePath, unit: float) -> tuple[np.ndarray, bool]:
    """Rows of x, y and the height, in units of so many millimetres; and whether the height's own
    unit was stated. A gap is NaN.
    """
    with reading(path, MAX_BYTES) as file:
        lines = read_lines(file)
        marked = [(k, _GAP.sub(_MARK, s)) for k, s in enumerate(lines, 1) if not is_blank(s)]
        delimiter = find_delimiter([line for _, line in marked])
        rows = [(k, cells) for k, line in marked if (cells := _cells(line, delimiter))]
        above = list(takewhile(lambda row: not _is_data(row[1]), rows))
        if not (rows := rows[len(above) :]):
            raise InputError(f"holds no row of three numbers or more; it must hold {FORMS}")
        if above:
            _check_title(path, above[-1], rows[0][1])
        while not is_number(rows[-1][1][0]) and len(rows) > 1:  # remarks below the numbers
            rows.pop()
        header = lines[: rows[0][0] - 1]
        if is_grid := max(len(cells) for _, cells in rows[:50]) > 4:
            header.append(_without_corner(rows))
        values = _numbers(rows, delimiter)
        order, units = _meaning(header)
        points = from_grid(values) if is_grid else _from_list(values, order)
        scales = [units.get(k, unit) / unit for k in "xyz"]
        return points * scales, "z" in units


def from_grid(values: np.ndarray) -> np.ndarray:
    """The first row holds x, after a corner, and the first column holds y."""
    x = values[0, 1:]
    y = values[1:, 0]
    if min(len(x), len(y)) < 2 or not (is_monotone(x) and is_monotone(y)):
        raise InputError(f"nothing says where its heights lie on the face; it must hold {FORMS}")
    return np.stack(np.broadcast_arrays(x, y[:, None], values[1:, 1:]), axis=-1).reshape(-1, 3)


def _from_list(values: np.ndarray, order: str) -> np.ndarray:
    if values.shape[1] != 3:
        raise InputError(f"has {values.shape[1]} columns, but must hold {FORMS}")
    return values[:, [order.index(k) for k in "xyz"]]


def _cells(line: str, delimiter: str) -> list[str]:
    """Without a remark after x, y and the height."""
    cells = split(line, delimiter)
    remark = cells[3:] and all_numbers(cells[:2]) and not re.search(r"\d", "".join(cells[3:]))
    return cells[:3] if remark else cells


def _check_title(path: FilePath, last: Row, first: list[str]) -> None:
    """A damaged first row must not pass for a title, or a grid would take heights for its x."""
    number, cells = last
    others = [cell for cell in cells[1:] if cell and not is_number(cell)]
    if len(cells) >= max(len(first) - 1, 5) and len(others) == 1:
        raise not_a_number(number, others[0])
    # A list lacks only one point then, and "Size, 512, 512" is a true title.
    if len(cells) == len(first) == 3 and sum(map(is_number, cells)) == 2:
        note(path, f"line {number} was taken as a title, though two of its cells are numbers")


def _is_data(cells: list[str]) -> bool:
    """Or the heading of a grid, whose corner may be a label."""
    rest = [cell for cell in cells[len(cells) > 4 :] if cell]
    return len(rest) > 1 + (len(cells) < 3) and all_numbers(rest)


def _without_corner(rows: list[Row]) -> str:
    """Make a grid's heading as long as its rows, with a gap for its corner. Returns its label."""
    number, cells = rows[0]
    width = max(len(others) for _, others in rows[1:] or rows)
    labels = list(takewhile(lambda cell: not is_number(cell), cells))
    rows[0] = number, [_MARK, *cells[len(labels) or len(cells) >= width :]]
    return " ".join(labels)


def _numbers(rows: list[Row], delimiter: str) -> np.ndarray:
    """An empty cell is a gap, and so are those that a row lacks at its end."""
    width = max(len(cells) for _, cells in rows)
    for number, cells in rows:
        if delimiter == " " and 2 < len(cells) < width:
            raise InputError(f"line {number}: this row has {len(cells)} values, and others {width}")
        cells[:] = [cell or _MARK for cell in cells] + [_MARK] * (width - len(cells))
        if not all_numbers(cells):
            raise not_a_number(number, next(cell for cell in cells if not is_number(cell)))
    mark = decimal_mark(rows, point_is_sure=delimiter in ", ")
    values = np.array([to_numbers(*row, mark) for row in rows])
    return np.where(abs(values) < NO_DATA, values, np.nan)


def _meaning(header: list[str]) -> tuple[str, dict[str, float]]:
    """The order of x, y and z, and the millimetres of each whose unit the header gives.

    A unit belongs to the name before it, or after "in" to all those since the last unit. With no
    name, it belongs to all that have none of their own.
    """
    order = "xyz"
    units = dict[str, float]()
    general = dict[str, float]()
    for line in header:
        names = ""
        waiting = ""
        loose = list[float]()
        last = ""
        for digit, word in _WORD.findall(plain(line)):
            size = _SMALL.get(word.removesuffix("s")) or (word != "in" and millimetres(word))
            if name := word if word in ("x", "y") else "z" * bool(re.fullmatch(_HEIGHT, word)):
                names = names + name * (name not in names)
                waiting = waiting + name
            elif word in ("waves", "fringes") and not digit:
                raise InputError(f"its heights are in {word}; give them as lengths, such as nm")
            elif size and not digit:  # after a number it is that number's, as a wavelength's is
                lateral = waiting[-2:] if set(waiting[-2:]) == {"x", "y"} else waiting[-1:]
                units |= dict.fromkeys(waiting if last == "in" else lateral, size)
                loose = loose + [size] * (not waiting)
                waiting = ""
            last = word
        order = names if len(names) == 3 else order
        if loose:
            general = dict(zip(order, loose if len(loose) == 3 else loose[:1] * 3, strict=True))
    return order, general | units
