"""A height map in a text table: a list of x, y and the height, or a grid with or without axes.

Unlike other tables, it may have gaps, and millions of rows.
"""

import re
from contextlib import suppress
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from femreflector.errors import InputError
from femreflector.formats.maps.heights import (
    FORMS,
    HeightGrid,
    Points,
    check_size,
    grid_rows,
    has_axes,
)
from femreflector.formats.maps.stream import GAP_NUMBER, blocks, with_gap_numbers, with_nan_gaps
from femreflector.formats.maps.table_header import MapHeader, parse_header, read_corner
from femreflector.reading.files import note
from femreflector.reading.tables.cells import find_delimiter, is_blank, split, with_narrow_digits
from femreflector.reading.tables.numbers import (
    Row,
    all_numbers,
    decimal_mark,
    is_number,
    not_a_number,
    to_numbers,
)

_NARROWEST_GRID = 5  # cells in a row: a narrower table is a list of points
_SAMPLE_LINES = 60  # from each block of a long table, which show its delimiter and decimal mark


class _Style(NamedTuple):
    """How a table's numbers are written."""

    delimiter: str
    decimal: str
    width: int  # the cells in its usual row


def read_map_table(path: Path, text: str, unit: float, has_pitch: bool) -> Points | HeightGrid:
    """The table in a file's `text`, in a unit that is `unit` millimetres long.

    `has_pitch` says whether the user has given a pitch, and so expects a grid with no axes.
    """
    text = with_narrow_digits(text)
    sample = _sample(text)
    delimiter = find_delimiter([line for _, line in sample if line.strip(',;\t" ')])
    rows = [Row(number, _cells(line, delimiter)) for number, line in sample]
    width = _usual_width(rows)
    header_lines, corner, body = _divide(path, text, delimiter, width)

    first_line = len(header_lines) + 1
    numeric = [row for row in rows if row.line >= first_line and _is_data(row.cells, width)]
    decimal = decimal_mark(numeric, point_is_sure=delimiter in (",", " "))
    values = _values(body, first_line, _Style(delimiter, decimal, width))

    header = parse_header(header_lines, delimiter, values.shape[1])
    if len(header.counts) == 2:
        values = _with_stated_size(values, header, _empty_rows(header_lines, delimiter))
    elif not header.columns:
        values = _without_indent(values)
    values = with_nan_gaps(values)
    is_grid = values.shape[1] >= _NARROWEST_GRID or len(header.extents) == 2
    if header.columns or not is_grid:
        heights = _from_list(values, header, unit)
    else:
        heights = _from_grid(values, header, corner, unit, has_pitch)
    if header.is_in_fringes and header.waves_per_fringe is None:
        note(
            path,
            "a fringe was taken as one wave of height. If the face was tested in reflection, it is "
            "half of one: add a first line 'Waves per fringe: 0.5'",
        )
    return heights


def _sample(text: str) -> list[tuple[int, str]]:
    """Lines from all over the text, with their numbers. Of a short text, it is every line."""
    sample = []
    all_blocks = list(blocks(text))
    for first_line, block in all_blocks:
        lines = list(enumerate(block.split("\n"), first_line))
        if len(all_blocks) > 1:
            # Long lines are sampled more thinly, as each holds many numbers.
            lines = lines[:: max(len(lines) // _SAMPLE_LINES, _SAMPLE_LINES)]
        sample += [(number, with_gap_numbers(line)) for number, line in lines if not is_blank(line)]
    return sample


def _cells(line: str, delimiter: str) -> list[str]:
    """The cells of a line, without any remark that follows x, y and the height."""
    cells = split(line, delimiter)
    rest = cells[3:]
    if rest and all_numbers(cells[:2]) and not re.search(r"\d", "".join(rest)):
        return cells[:3]
    return cells


def _usual_width(rows: list[Row]) -> int:
    """The median number of cells in a row that holds numbers alone, each counted by its cells."""
    widths = [len(cells) for _, cells in rows if _is_data(cells, width=0)]
    if not widths:
        raise InputError(f"holds no row of three numbers or more; it must hold {FORMS}")
    return int(np.quantile(widths, 0.5, weights=widths, method="inverted_cdf"))


def _is_data(cells: list[str], width: int) -> bool:
    """Whether the cells are a row of numbers. At the top of a round part, one alone may be."""
    filled = [cell for cell in cells if cell]
    fewest = 1 if width >= _NARROWEST_GRID else 2
    return len(cells) >= 3 and len(filled) >= fewest and all_numbers(filled)


def _is_heading(cells: list[str]) -> bool:
    """Whether the cells are a grid's x, after a corner that is a label of one word or more."""
    labels = list(takewhile(lambda cell: not is_number(cell), cells))
    coordinates = cells[len(labels) :]
    return any(labels) and len(coordinates) >= _NARROWEST_GRID - 1 and all_numbers(coordinates)


def _divide(path: Path, text: str, delimiter: str, width: int) -> tuple[list[str], str, str]:
    """The lines above the numbers, the label in a grid's corner, and the text of the numbers.

    Remarks below the numbers are dropped. A labelled corner gives way to a gap.
    """
    header_lines: list[str] = []
    title = None
    for match in re.finditer(r"(?m)^.*$", text):
        line = match[0]
        cells = [] if is_blank(line) else _cells(with_gap_numbers(line), delimiter)
        is_heading = width >= _NARROWEST_GRID and _is_heading(cells)
        if is_heading or _is_data(cells, width):
            break
        header_lines.append(line)
        if cells:
            title = Row(len(header_lines), cells)
    if title is not None:
        _check_title(path, title, width)

    body = text[match.start() : _end_of_numbers(text, delimiter)]
    if not is_heading:
        return header_lines, "", body
    labels = list(takewhile(lambda cell: not is_number(cell), cells))
    coordinates = [f'"{cell}"' for cell in [GAP_NUMBER, *cells[len(labels) :]]]
    return header_lines, " ".join(labels), delimiter.join(coordinates) + body[len(line) :]


def _end_of_numbers(text: str, delimiter: str) -> int:
    """Where the last line ends whose first filled cell is a number."""
    end = len(text)
    while end > 0:
        start = text.rfind("\n", 0, end) + 1
        filled = [cell for cell in split(with_gap_numbers(text[start:end]), delimiter) if cell]
        if filled and is_number(filled[0]):
            break
        end = start - 1
    return end


def _check_title(path: Path, title: Row, data_width: int) -> None:
    """Make sure that the row just above the data is a title, and not a damaged first row.

    If a grid's damaged heading were skipped, its first row of heights would be taken for x.
    """
    cells = title.cells
    words = [cell for cell in cells[1:] if cell and not is_number(cell)]
    has_numbers = sum(map(is_number, cells)) > 1
    if len(cells) >= max(data_width - 1, _NARROWEST_GRID) and len(words) == 1 and has_numbers:
        raise not_a_number(title.line, words[0])
    # For a list a note is enough: only one point is lost, and "Size, 512, 512" is a true title.
    if len(cells) == data_width == 3 and sum(map(is_number, cells)) == 2:
        note(path, f"line {title.line} was taken as a title, though two of its cells are numbers")


def _values(body: str, first_line: int, style: _Style) -> np.ndarray:
    """The rows as an array, with NaN for an empty cell. A marked gap is still a number."""
    parts: list[np.ndarray] = []
    for line, block in blocks(body, first_line):
        block = with_gap_numbers(block)
        values = _plain_values(block, style)
        if values is None:
            values = _values_by_cell(block, line, style, is_first=not parts)
        parts.append(values)

    width = max(part.shape[1] for part in parts)
    padded = [
        np.pad(part, [(0, 0), (0, width - part.shape[1])], constant_values=np.nan) for part in parts
    ]
    return np.concatenate(padded)


def _without_indent(values: np.ndarray) -> np.ndarray:
    """Drop the empty columns at the left, as those at the right and the empty rows have been."""
    first_column = np.isfinite(values).any(axis=0).argmax()
    return values[:, first_column:]


def _empty_rows(header_lines: list[str], delimiter: str) -> int:
    """How many of the last lines above the first height are rows of empty cells."""

    def is_empty_row(line: str) -> bool:
        return delimiter in line and not split(line, delimiter)

    return len(list(takewhile(is_empty_row, reversed(header_lines))))


def _with_stated_size(values: np.ndarray, header: MapHeader, empty_rows: int) -> np.ndarray:
    """The grid with its empty margins put back, on which the place of its middle depends."""
    row_count, column_count = check_size(header.counts["x"], header.counts["y"])
    rows_below = row_count - empty_rows - len(values)
    columns_right = column_count - values.shape[1]
    if min(rows_below, columns_right) < 0:
        raise InputError(f"holds more than the {column_count} × {row_count} heights of its header")
    return np.pad(values, [(empty_rows, rows_below), (0, columns_right)], constant_values=np.nan)


def _plain_values(block: str, style: _Style) -> np.ndarray | None:
    """A fast path for a block of full rows of plain numbers. It is None for any other block."""
    if style.decimal == ",":
        block = block.replace(".", "?").replace(",", ".")  # NumPy refuses grouped thousands
    separator = None if style.delimiter == " " else style.delimiter
    with suppress(ValueError):
        values = np.loadtxt(block.split("\n"), delimiter=separator, comments=None, ndmin=2)
        if values.shape[1] == style.width:
            return values
    return None


def _values_by_cell(block: str, first_line: int, style: _Style, is_first: bool) -> np.ndarray:
    """A block's values, with NaN for an empty cell and for those that a row lacks at its end."""
    rows: list[np.ndarray] = []
    for line, text in enumerate(block.split("\n"), first_line):
        if is_blank(text):
            continue
        cells = _cells(text, style.delimiter)
        lacks_corner = is_first and not rows and _lacks_corner(cells, text, style)
        if lacks_corner:
            cells = [GAP_NUMBER, *cells]
        # Spaces do not show which of a row's cells is empty.
        if style.delimiter == " " and len(cells) > 2 and len(cells) != style.width:
            raise InputError(
                f"line {line}: this row has {len(cells)} values, and others {style.width}"
            )
        rows.append(_row_values(Row(line, cells), style.decimal))

    values = np.full((len(rows), max(map(len, rows), default=0)), np.nan)
    for k, row in enumerate(rows):
        values[k, : len(row)] = row
    return values


def _lacks_corner(cells: list[str], line: str, style: _Style) -> bool:
    """Whether a grid's first row is one cell short, and that is not an empty one at its end."""
    is_short = style.width >= _NARROWEST_GRID and len(cells) == style.width - 1 and all(cells)
    return is_short and (style.delimiter == " " or line.count(style.delimiter) < len(cells))


def _row_values(row: Row, decimal: str) -> np.ndarray:
    values = np.full(len(row.cells), np.nan)
    filled = [cell for cell in row.cells if cell]
    if not all_numbers(filled):
        raise not_a_number(row.line, next(cell for cell in filled if not is_number(cell)))
    if filled:
        values[list(map(bool, row.cells))] = to_numbers(row.line, filled, decimal)
    return values


def _from_list(values: np.ndarray, header: MapHeader, unit: float) -> Points | HeightGrid:
    if header.columns:
        values = values[:, [header.columns[axis] for axis in "xyz"]]
    elif values.shape[1] != 3:
        raise InputError(f"has {values.shape[1]} columns, but must hold {FORMS}")
    return _from_rows(values, header, unit)


def _from_rows(rows: np.ndarray, header: MapHeader, unit: float) -> Points | HeightGrid:
    """The map from rows of x, y and the height, as they stand in the file."""
    states_unit = bool(header.unit_of("z"))
    if header.is_in_pixels:
        heights = _pixel_grid(rows) * header.scale("z", unit)
        return HeightGrid(heights, header.pitch(heights.shape, unit), states_unit)
    rows *= [header.scale(axis, unit) for axis in "xyz"]
    return Points(rows, states_unit)


def _pixel_grid(rows: np.ndarray) -> np.ndarray:
    """A grid from rows of a column, a row and a height. As in a picture, rows count downward."""
    rows = rows[np.isfinite(rows[:, :2]).all(axis=1)]
    places = rows[:, :2] - rows[:, :2].min(axis=0)
    if (places % 1).any():
        raise InputError("its x and y are labelled as pixels, but are not whole numbers")
    heights = np.full(check_size(*places.max(axis=0) + 1), np.nan)
    column, row = places.astype(int).T
    heights[row, column] = rows[:, 2]
    return heights


def _from_grid(
    values: np.ndarray, header: MapHeader, corner: str, unit: float, has_pitch: bool
) -> Points | HeightGrid:
    has_pitch = has_pitch or bool(header.pitches or header.extents)
    if not has_axes(values, has_pitch):
        if corner:
            raise InputError("its first row and first column must be x and y, each in order")
        heights = values * header.scale("z", unit)
        return HeightGrid(heights, header.pitch(heights.shape, unit), bool(header.unit_of("z")))

    x_runs_down = read_corner(header, corner)
    if x_runs_down:
        values = values.T
    return _from_rows(grid_rows(values[0, 1:], values[1:, 0], values[1:, 1:]), header, unit)
