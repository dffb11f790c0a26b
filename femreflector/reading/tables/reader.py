"""Finding and reading a block of numbers in a text file, as spreadsheets and instruments save it.

The lines are split into cells, and columns of labels are dropped. The block is the run of numeric
rows of the commonest width. What lies above it gives the title, and either the columns' names or
a heading: a row of numbers that holds the coordinates of a grid's columns.
"""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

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
from femreflector.reading.tables.names import are_cuts_side_by_side, find_names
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
_END_LINES = 200  # lines at each end of a long table that are searched for titles and remarks


@dataclass(frozen=True)
class Table:
    values: np.ndarray  # (rows, columns)
    lines: list[int]  # the line of each row in the file
    decimal: str  # the decimal mark
    title: str  # the lines above the numbers, without those that hold the names
    names: list[str]  # the name of each column, or ""; with a heading, the first is the corner
    labels: list[str]  # the words beside each row, if all rows have some
    # The numbers above all columns but the first, after an empty or labelled corner.
    heading: np.ndarray | None = None
    heading_line: int = 0  # the line of the heading in the file

    def called(self, column: int) -> str:
        """How messages refer to a column: by its name if that is unique, or else by its number."""
        name = self.names[column]
        if name and self.names.count(name) == 1:
            return f"column {name!r}"
        return f"column {column + 1}"


class _Sections(NamedTuple):
    """A file's rows, divided at the ends of its block of numbers."""

    above: list[Row]
    block: list[Row]
    below: list[Row]


def read_table(path: Path) -> Table:
    """Read the file's block of numbers, skipping the titles above it and the remarks below it.

    No row of numbers is skipped silently.
    """
    return _parse(path, read_lines(path))


def read_tables(path: Path, is_header: Callable[[str], bool]) -> list[Table]:
    """Read blocks that lie below each other. A line that `is_header` starts a new one."""
    lines = read_lines(path)
    starts = _table_starts(lines, is_header)
    tables = []
    for start, stop in pairwise([*starts, len(lines)]):
        # Empty lines stand for the earlier blocks, so that each line keeps its number.
        own_lines = [""] * start + lines[start:stop]
        tables.append(_parse(path, own_lines))
    return tables


def check_levels(path: Path, lowest: float, peak: float) -> None:
    """Say that small negative values are clipped to zero, and refuse large ones."""
    if lowest < -MOST_NEGATIVE * peak:
        raise InputError(
            f"the values go down to {lowest:g}, against a peak of {peak:g}: too far below 0 to be "
            "noise. Give linear values, not decibels or differences"
        )
    if lowest < 0:
        note(path, f"negative values, down to {-lowest / peak:.2%} of the peak, were clipped to 0")


def _table_starts(lines: list[str], is_header: Callable[[str], bool]) -> list[int]:
    """The index in `lines` at which each table starts, its title included.

    A table ends with its last row of numbers before a header, once it has two such rows or more.
    """
    delimiter = find_delimiter([line for line in lines if not is_blank(line)])
    starts = [0]
    row_count = 0
    after_last_row = 0
    follows_header = False
    for index, line in enumerate(lines):
        cells = [] if is_blank(line) else split(line, delimiter)
        if len(cells) < 2 or not all_numbers(cells[-2:]):
            follows_header = follows_header or is_header(line)
            continue
        if follows_header and row_count > 1:
            starts.append(after_last_row)
            row_count = 0
        row_count += 1
        after_last_row = index + 1
        follows_header = False
    return starts


def _parse(path: Path, lines: list[str]) -> Table:
    content = [(number, line) for number, line in enumerate(lines, 1) if not is_blank(line)]
    delimiter = find_delimiter([line for _, line in content])
    if len(content) > 3 * _END_LINES:
        table = _parse_long_table(path, lines, content, delimiter)
        if table is not None:
            return table
    return _parse_by_cell(path, lines, content, delimiter)


def _parse_long_table(
    path: Path, lines: list[str], content: list[Line], delimiter: str
) -> Table | None:
    """A fast path that parses only the ends cell by cell, and leaves the middle to NumPy.

    That takes far less time and memory. The result is None if anything is in doubt, and then the
    whole table must be parsed cell by cell.
    """
    top = content[:_END_LINES]
    middle = content[_END_LINES:-_END_LINES]
    bottom = content[-_END_LINES:]
    first_bottom_line, _ = bottom[0]
    try:
        ends = _parse_by_cell(path, lines, top + bottom, delimiter)
        middle_values = _load_middle(middle, ends, lines, delimiter)
        cut = ends.lines.index(first_bottom_line)
    except ValueError:
        return None

    fits = cut > 0 and middle_values.shape == (len(middle), ends.values.shape[1])
    if not (fits and np.isfinite(middle_values).all()):
        return None
    middle_lines = [number for number, _ in middle]
    return replace(
        ends,
        values=np.concatenate([ends.values[:cut], middle_values, ends.values[cut:]]),
        lines=ends.lines[:cut] + middle_lines + ends.lines[cut:],
    )


def _load_middle(middle: list[Line], ends: Table, lines: list[str], delimiter: str) -> np.ndarray:
    """The values in the middle of a long table. Raises ValueError unless they are plain numbers."""
    # A point that the ends do not show to be the decimal mark may be a separator of thousands.
    # It is replaced by "?", so that NumPy refuses it.
    if ends.decimal == ",":
        replacements = {".": "?", ",": "."}
    elif _point_is_sure(delimiter) or any("." in lines[number - 1] for number in ends.lines):
        replacements = {}
    else:
        replacements = {".": "?"}
    translation = str.maketrans(replacements)
    texts = (line.rstrip().rstrip(delimiter + ";").translate(translation) for _, line in middle)
    separator = None if delimiter == " " else delimiter
    return np.loadtxt(texts, delimiter=separator, comments=None, ndmin=2)


def _point_is_sure(delimiter: str) -> bool:
    """Whether 1.234 is taken to have a decimal point, in a table with this delimiter."""
    return delimiter in (",", " ")


def _parse_by_cell(path: Path, lines: list[str], content: list[Line], delimiter: str) -> Table:
    """The table in `content`, which holds those of the file's `lines` that are to be read."""
    rows = [Row(number, cells) for number, line in content if (cells := split(line, delimiter))]
    rows = _extend_short_cuts(rows, lines, delimiter)
    all_cells = {row.line: row.cells for row in rows}
    first_column, rows = without_labels(rows)
    above, block, below = _find_block(rows)
    width = len(block[0].cells)
    columns = range(first_column, first_column + width)
    block_with_labels = [all_cells[row.line] for row in block]
    cell_count = max(map(len, block_with_labels))

    heading = _as_heading(above[-1], width) if above else None
    if heading is None:
        names, title = find_names(lines[: block[0].line - 1], delimiter, columns, cell_count)
    else:
        heading_cells = above.pop().cells
        corner = heading_cells[0] if len(heading_cells) == width else ""
        names = [corner] + [""] * (width - 1)
        title = "\n".join(lines[: heading.line - 1])

    _refuse_empty_columns(names[cell_count - first_column :])
    _check_skipped(path, above, below, width, split_at_spaces=delimiter == " ")

    numeric_rows = block if heading is None else [heading, *block]
    mark = decimal_mark(numeric_rows, point_is_sure=_point_is_sure(delimiter))
    table = Table(
        values=np.array([to_numbers(row.line, row.cells, mark) for row in block]),
        lines=[row.line for row in block],
        decimal=mark,
        title=title,
        names=names[:width],
        labels=_row_labels(block_with_labels, columns),
    )
    if heading is None:
        return table
    coordinates = to_numbers(heading.line, heading.cells, mark)
    return replace(table, heading=coordinates, heading_line=heading.line)


def _extend_short_cuts(rows: list[Row], lines: list[str], delimiter: str) -> list[Row]:
    """Where cuts lie side by side and one ends first, repeat its last point down to the end.

    That makes the rows equally long, and does not change the cut.
    """
    if not rows or delimiter == " ":  # spaces do not show which cut has ended
        return rows
    first = next((k for k, row in enumerate(rows) if all_numbers(row.cells)), 0)
    previous = rows[first].cells
    lines_above = lines[: rows[first].line - 1]
    names, _ = find_names(lines_above, delimiter, range(len(previous)), len(previous))
    if not are_cuts_side_by_side(names):
        return rows

    extended = rows[:first]
    for row in rows[first:]:
        if len(row.cells) > len(previous) or not any(map(is_number, row.cells)):
            extended.append(row)
            continue
        cells: list[str] = []
        for k in range(0, len(previous), 2):
            point = row.cells[k : k + 2]
            cells += point if any(point) else previous[k : k + 2]
        extended.append(Row(row.line, cells))
        previous = cells
    return extended


def _find_block(rows: list[Row]) -> _Sections:
    """Locate the block of numbers, and refuse any damaged row inside it.

    Its width is the length of row that holds the most numbers in all. It runs from the first to
    the last numeric row of that width.
    """
    numeric = [all_numbers(row.cells) for row in rows]
    if not any(numeric):
        raise _no_numbers(rows)

    numbers_by_width: Counter[int] = Counter()
    for row, is_numeric in zip(rows, numeric, strict=True):
        numbers_by_width[len(row.cells)] += len(row.cells) if is_numeric else 0
    width, _ = numbers_by_width.most_common(1)[0]

    complete = [k for k, row in enumerate(rows) if numeric[k] and len(row.cells) == width]
    start = complete[0]
    stop = complete[-1] + 1
    for k in range(start, stop):
        if not numeric[k] or len(rows[k].cells) != width:
            raise _bad_row(rows[k], width)
    return _Sections(above=rows[:start], block=rows[start:stop], below=rows[stop:])


def _as_heading(row: Row, width: int) -> Row | None:
    """The row without its corner, if it holds a number for each column but the first."""
    cells = row.cells
    has_corner = len(cells) == width and not is_value(cells[0])
    if has_corner:
        cells = cells[1:]
    # With no corner, two numbers are more likely a size or a damaged row.
    fewest = 2 if has_corner else 3
    if len(cells) >= fewest and len(cells) == width - 1 and all_numbers(cells):
        return Row(row.line, cells)
    return None


def _row_labels(rows: list[list[str]], columns: range) -> list[str]:
    """The words on both sides of each row's numbers, or [] unless every row has some."""
    beside = [cells[: columns.start] + cells[columns.stop :] for cells in rows]
    if not all(any(cells) for cells in beside):
        return []
    return [" ".join(cells) for cells in beside]


def _refuse_empty_columns(surplus_names: list[str]) -> None:
    """Refuse a name with no column below it, unless it names something that is never read."""
    for name in surplus_names:
        if name and role(name) != "other":
            raise InputError(f"the column {name!r} is empty; fill it, or remove its name")


def _check_skipped(
    path: Path, above: list[Row], below: list[Row], width: int, split_at_spaces: bool
) -> None:
    """Make sure that the rows round the block are not damaged first or last rows of it.

    A row next to the block that holds mostly numbers, but does not look damaged, gets a note.
    """
    for row in below:
        if is_value(row.cells[0]):
            raise _bad_row(row, width)

    next_to_block = above[-1:] + below[:1]
    for row in above + below:
        if _looks_damaged(row.cells, width, split_at_spaces):
            raise _bad_row(row, width)
        if row in next_to_block and _is_mostly_values(row.cells, width):
            note(path, f"line {row.line} was skipped, as it is not one of the rows of numbers")


def _looks_damaged(cells: list[str], width: int, split_at_spaces: bool) -> bool:
    """Whether a row outside the block is more likely a damaged row of it than a title or remark."""
    value_count = sum(map(is_value, cells))
    is_full_width = len(cells) == width
    if not _is_label(cells[0]):
        if is_full_width:
            return value_count >= width / 2
        return value_count > max(width / 2, 1)

    # Where spaces divide the cells, a sentence may look like a labelled row.
    if split_at_spaces or not is_full_width:
        return False
    looks_numeric = value_count > (width - 1) / 2 or all(map(_DIGIT.search, cells[1:]))
    number_count = sum(map(is_number, cells))
    return looks_numeric and 0 < number_count < width - 1


def _is_mostly_values(cells: list[str], width: int) -> bool:
    """Whether all the cells are values, or at least half are in a row of the block's width."""
    value_count = sum(map(is_value, cells))
    return value_count == len(cells) or (len(cells) == width and value_count >= width / 2)


def _is_label(cell: str) -> bool:
    starts_with_letter = bool(re.match(r"[^\W\d]", cell))
    return starts_with_letter and not cell[-1].isdigit() and not is_value(cell)


def _bad_row(row: Row, width: int) -> InputError:
    faults = [cell for cell in row.cells if not is_number(cell)]
    if faults:
        return not_a_number(row.line, faults[-1])  # the first may be a label
    return InputError(
        f"line {row.line}: this row has {len(row.cells)} values, but the others have {width}; "
        "is the file cut off, or a cell empty?"
    )


def _no_numbers(rows: list[Row]) -> InputError:
    """The error for a file with no numeric row. It points to a row that comes close, if any."""
    for row in rows:
        first_words = [cell.partition(" ")[0] for cell in row.cells]
        if any(map(is_number, first_words)):
            return _bad_row(row, len(row.cells))
    return InputError(
        "holds no rows of numbers; separate them by commas, semicolons, tabs or spaces"
    )
