"""A block of numbers in a text file, as spreadsheets and instruments save it."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from femreflector.errors import InputError
from femreflector.reading.files import note
from femreflector.reading.tables.cells import (
    find_delimiter,
    is_blank,
    is_value,
    read_lines,
    split,
    without_labels,
)
from femreflector.reading.tables.header import role
from femreflector.reading.tables.names import are_pairs, find_names
from femreflector.reading.tables.numbers import (
    Line,
    Row,
    all_numbers,
    decimal_mark,
    is_number,
    not_a_number,
    to_numbers,
)

MOST_NEGATIVE = 0.2  # of the peak: more than the noise that a background subtraction leaves

_DIGIT = re.compile(r"\d")
_ENDS = 200  # lines at each end of a long table that are searched for titles and remarks


@dataclass(frozen=True)
class Table:
    values: np.ndarray  # (rows, columns)
    lines: list[int]  # the line of each row in the file
    decimal: str  # the decimal mark
    title: str  # the lines above the numbers, but for the names
    names: list[str]  # of each column, or ""; with a heading, the first is the corner
    labels: list[str]  # the words beside each row, if all rows have some
    # Numbers above all columns but the first, after an empty or labelled corner; and their line.
    heading: np.ndarray | None = None
    heading_line: int = 0

    def called(self, column: int) -> str:
        """For messages."""
        name = self.names[column]
        unique = name and self.names.count(name) == 1
        return f"column {name!r}" if unique else f"column {column + 1}"


def read_table(path: Path) -> Table:
    """Titles above the block and remarks below it are skipped. No row of numbers is, unsaid."""
    return _block(path, read_lines(path))


def read_tables(path: Path, is_header: Callable[[str], bool]) -> list[Table]:
    """Blocks below each other. Each but the first has a line above it that `is_header`."""
    lines = read_lines(path)
    delimiter = find_delimiter([line for line in lines if not is_blank(line)])
    cuts = [0]
    rows = 0
    last_row = 0
    headed = False
    for number, line in enumerate(lines, 1):
        cells = [] if is_blank(line) else split(line, delimiter)
        if len(cells) < 2 or not all_numbers(cells[-2:]):
            headed = headed or is_header(line)
            continue
        if headed and rows > 1:
            cuts = [*cuts, last_row]
            rows = 0
        rows = rows + 1
        last_row = number
        headed = False
    # Empty lines stand for the earlier blocks, so that each line keeps its number.
    return [_block(path, [""] * a + lines[a:b]) for a, b in pairwise([*cuts, len(lines)])]


def _block(path: Path, lines: list[str]) -> Table:
    filled = [(number, line) for number, line in enumerate(lines, 1) if not is_blank(line)]
    delimiter = find_delimiter([line for _, line in filled])
    if len(filled) > 3 * _ENDS and (table := _long_table(path, lines, filled, delimiter)):
        return table
    return _table(path, lines, filled, delimiter)


def _long_table(path: Path, lines: list[str], filled: list[Line], delimiter: str) -> Table | None:
    """A short cut that leaves a plain middle to NumPy, in far less time and memory.

    None if anything is in doubt: then every line needs the closer look.
    """
    ends = filled[:_ENDS] + filled[-_ENDS:]
    middle = filled[_ENDS:-_ENDS]
    try:
        table = _table(path, lines, ends, delimiter)
        # A mark that the ends do not show may yet be a separator of thousands.
        shown = delimiter in ", " or any(table.decimal in lines[k - 1] for k in table.lines)
        marks = {".": "." if shown and table.decimal == "." else "?"}
        marks |= {",": "."} if table.decimal == "," else {}
        plain = str.maketrans(marks)
        texts = (line.rstrip().rstrip(delimiter + ";").translate(plain) for _, line in middle)
        values = np.loadtxt(texts, delimiter=delimiter.strip(" ") or None, comments=None, ndmin=2)
        cut = table.lines.index(ends[_ENDS][0])
    except ValueError:
        return None
    fits = cut > 0 and values.shape == (len(middle), table.values.shape[1])
    if not (fits and np.isfinite(values).all()):
        return None
    return replace(
        table,
        values=np.concatenate([table.values[:cut], values, table.values[cut:]]),
        lines=table.lines[:cut] + [number for number, _ in middle] + table.lines[cut:],
    )


def _table(path: Path, lines: list[str], filled: list[Line], delimiter: str) -> Table:
    rows = [(number, cells) for number, line in filled if (cells := split(line, delimiter))]
    rows = _level_pairs(rows, lines, delimiter)
    whole = dict(rows)
    start, rows = without_labels(rows)
    numeric = [all_numbers(cells) for _, cells in rows]
    if not any(numeric):
        raise _no_numbers(rows)
    cells_by_width: Counter[int] = Counter()
    for (_, cells), is_numeric in zip(rows, numeric, strict=True):
        cells_by_width[len(cells)] += is_numeric * len(cells)
    width = cells_by_width.most_common(1)[0][0]
    full = [k for k, (_, cells) in enumerate(rows) if numeric[k] and len(cells) == width]
    above = rows[: full[0]]
    block = rows[full[0] : full[-1] + 1]
    below = rows[full[-1] + 1 :]
    for row, is_numeric in zip(block, numeric[full[0] :], strict=False):
        if not is_numeric or len(row[1]) != width:
            raise _bad_row(row, width)
    heading = _heading(above[-1], width) if above else None
    beside = [whole[number][:start] + whole[number][start + width :] for number, _ in block]
    used = max(len(whole[number]) for number, _ in block)
    if heading:
        *above, (number, cells) = above
        names = [cells[0] if len(cells) == width else "", *[""] * (width - 1)]
        title = "\n".join(lines[: number - 1])
    else:
        columns = range(start, start + width)
        names, title = find_names(lines[: block[0][0] - 1], delimiter, columns, used)
    for name in names[used - start :]:
        if name and role(name) != "other":
            raise InputError(f"the column {name!r} is empty; fill it, or remove its name")
    _check_skipped(path, above, below, width, in_words=delimiter == " ")
    mark = decimal_mark([heading, *block] if heading else block, point_is_sure=delimiter in ", ")
    return Table(
        values=np.array([to_numbers(*row, mark) for row in block]),
        lines=[number for number, _ in block],
        decimal=mark,
        title=title,
        names=names[:width],
        labels=[" ".join(cells) for cells in beside] if all(map(any, beside)) else [],
        heading=to_numbers(*heading, mark) if heading else None,
        heading_line=heading[0] if heading else 0,
    )


def _level_pairs(rows: list[Row], lines: list[str], delimiter: str) -> list[Row]:
    """Of cuts side by side, one may end first. Repeating its last point changes nothing."""
    first = next((k for k, (_, cells) in enumerate(rows) if all_numbers(cells)), 0)
    if not rows or delimiter == " ":  # spaces do not show which cut has ended
        return rows
    number, last = rows[first]
    if not are_pairs(find_names(lines[: number - 1], delimiter, range(len(last)), len(last))[0]):
        return rows
    level = rows[:first]
    for number, cells in rows[first:]:
        if len(cells) <= len(last) and any(map(is_number, cells)):
            pairs = [slice(k, k + 2) for k in range(0, len(last), 2)]
            kept = [cells[pair] if any(cells[pair]) else last[pair] for pair in pairs]
            cells = last = [cell for pair in kept for cell in pair]
        level.append((number, cells))
    return level


def check_levels(path: Path, lowest: float, peak: float) -> None:
    """Say that small negative values are clipped to zero, and refuse large ones."""
    if lowest < -MOST_NEGATIVE * peak:
        raise InputError(
            f"the values go down to {lowest:g}, against a peak of {peak:g}: too far below 0 to be "
            "noise. Give linear values, not decibels or differences"
        )
    if lowest < 0:
        note(path, f"negative values, down to {-lowest / peak:.2%} of the peak, were clipped to 0")


def _heading(row: Row, width: int) -> Row | None:
    number, cells = row
    if len(cells) == width and not is_value(cells[0]):
        cells = cells[1:]
    elif len(cells) < 3:  # with no corner, two numbers are more likely a size or a damaged row
        return None
    return (number, cells) if len(cells) == width - 1 >= 2 and all_numbers(cells) else None


def _check_skipped(
    path: Path, above: list[Row], below: list[Row], width: int, in_words: bool
) -> None:
    """Make sure that what lies round the block is not a damaged first or last row of it.

    With `in_words`, spaces divide the cells, so a sentence may look like a row.
    """
    for row in below:
        if is_value(row[1][0]):
            raise _bad_row(row, width)
    for row in above + below:
        number, cells = row
        values = sum(map(is_value, cells))
        fits = len(cells) == width
        if _is_label(cells[0]):
            like_numbers = values > (width - 1) / 2 or all(map(_DIGIT.search, cells[1:]))
            some_are_not = 0 < sum(map(is_number, cells)) < width - 1
            damaged = fits and not in_words and like_numbers and some_are_not
        else:
            damaged = values >= width / 2 if fits else values > max(width / 2, 1)
        if damaged:
            raise _bad_row(row, width)
        beside = row in above[-1:] + below[:1]
        if beside and (values == len(cells) or (fits and values >= width / 2)):
            note(path, f"line {number} was skipped, as it is not one of the rows of numbers")


def _is_label(cell: str) -> bool:
    return bool(re.match(r"[^\W\d]", cell)) and not cell[-1].isdigit() and not is_value(cell)


def _bad_row(row: Row, width: int) -> InputError:
    number, cells = row
    if faults := [cell for cell in cells if not is_number(cell)]:
        return not_a_number(number, faults[-1])  # the first may be a label
    return InputError(
        f"line {number}: this row has {len(cells)} values, but the others have {width}; "
        "is the file cut off, or a cell empty?"
    )


def _no_numbers(rows: list[Row]) -> InputError:
    for row in rows:
        if any(is_number(cell.partition(" ")[0]) for cell in row[1]):
            return _bad_row(row, len(row[1]))
    return InputError(
        "holds no rows of numbers; separate them by commas, semicolons, tabs or spaces"
    )
