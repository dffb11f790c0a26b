"""Splitting the lines of a table into cells, whatever the delimiter."""

import csv
import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from femreflector.reading.tables.numbers import Row, all_numbers, is_number
from femreflector.reading.text import read_text

_DELIMITERS = (";", "\t", "|", ",", " ")  # if several fit equally well, the first is taken
_SAMPLE_LINES = 50  # the delimiter is chosen from at most this many lines
# What programs write in place of a number, such as NaN, n/a or #DIV/0!.
_MISSING = re.compile(r"[-+]?(nan|inf|infinity|∞)|n/?a|null|none|#.+", re.IGNORECASE)
_START_OF_NUMBER = re.compile(r"[-+−.,\d]")
# A line such as "1,5;", which is one cell with a decimal comma.
_ONE_CELL = re.compile(r"\s*[-+−]?\d+,\d+;+")
_BLANK = re.compile(r"\s*($|//|%|#(?!N/A|NV\b|[A-Z/0]+[!?]))")
_FULL_WIDTH = {0xFF00 + k: 0x20 + k for k in range(1, 95)}  # East Asian forms of ASCII


class _Span(NamedTuple):
    """The cells of a row from its first value to just past its last."""

    start: int
    stop: int


def read_lines(path: Path) -> list[str]:
    return with_narrow_digits(read_text(path)).split("\n")


def with_narrow_digits(text: str) -> str:
    """The text with ASCII in place of its East Asian forms."""
    has_wide_forms = not text.isascii() and re.search("[\uff01-\uff5e]", text)
    return text.translate(_FULL_WIDTH) if has_wide_forms else text  # translating is slow


def is_blank(line: str) -> bool:
    """Whether a line is empty or a comment. A spreadsheet's error, such as #DIV/0!, is neither."""
    return bool(_BLANK.match(line))


def is_value(cell: str) -> bool:
    """Whether a cell is a number, or stands where one went missing."""
    return is_number(cell) or bool(_MISSING.fullmatch(cell))


def split(line: str, delimiter: str) -> list[str]:
    """The cells of a line, with no comment and no empty cells at its end."""
    if " # " in line:
        line = line.partition(" #")[0]
    # Some profilers end each row with a semicolon, whatever the delimiter.
    stripped = line.rstrip()
    if stripped.endswith(";") and not _ONE_CELL.fullmatch(stripped):
        line = stripped.rstrip(";")

    if delimiter == " ":
        cells = [cell.strip('"') for cell in line.split()]
    elif '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    else:
        cells = line.split(delimiter)

    cells = list(map(str.strip, cells))
    while cells and not cells[-1]:
        cells.pop()
    return cells


def find_delimiter(lines: list[str]) -> str:
    """The delimiter that turns the most lines of an even sample into rows of numbers."""
    stride = len(lines) // _SAMPLE_LINES + 1
    sample = lines[::stride]

    def rows_of_numbers(delimiter: str) -> int:
        return sum(_is_row_of_numbers(line, delimiter) for line in sample)

    return max(_DELIMITERS, key=rows_of_numbers)


def _is_row_of_numbers(line: str, delimiter: str) -> bool:
    """Whether the line splits into two numbers or more, apart from a label and closing remarks."""
    cells = split(line.lstrip(delimiter), delimiter)
    while len(cells) > 2 and not _START_OF_NUMBER.match(cells[-1]):
        cells.pop()
    if len(cells) > 2 and not _START_OF_NUMBER.match(cells[0]):
        cells = cells[1:]
    # 1,5 200,5 is two numbers with decimal commas, not three with a space in one.
    if delimiter == "," and '"' not in line and " " in "".join(cells):
        return False
    return len(cells) > 1 and all_numbers(cells)


def without_labels(rows: list[Row]) -> tuple[int, list[Row]]:
    """Drop the columns at either side that hold no numbers.

    Returns how many were dropped on the left, and the rows that still have a cell. The most common
    span of values sets the columns to keep. It is widened, so that a row that reaches as far to the
    right loses no value on the left, and no row loses one on the right.
    """
    spans = [_span_of_values(row.cells) for row in rows]
    found = [span for span in spans if span is not None]
    if not found:
        return 0, rows
    usual, _ = Counter(found).most_common(1)[0]
    start = min(span.start for span in found if span.stop >= usual.stop)

    trimmed = []
    for row, span in zip(rows, spans, strict=True):
        stop = usual.stop if span is None else max(usual.stop, span.stop)
        cells = row.cells[start:stop]
        if any(cells):
            trimmed.append(Row(row.line, cells))
    return start, trimmed


def _span_of_values(cells: list[str]) -> _Span | None:
    first = next((k for k, cell in enumerate(cells) if is_value(cell)), None)
    if first is None:
        return None
    last = next(k for k in reversed(range(len(cells))) if is_value(cells[k]))
    return _Span(first, last + 1)
