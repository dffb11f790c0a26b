"""The lines of a table as cells, whatever divides them."""

import csv
import re
from collections import Counter
from pathlib import Path

from femreflector.reading.tables.numbers import Row, all_numbers, is_number
from femreflector.reading.text import read_text

_DELIMITERS = (";", "\t", "|", ",", " ")
_MISSING = re.compile(r"[-+]?(nan|inf|infinity|∞)|n/?a|null|none|#.+", re.IGNORECASE)
_DIGIT_FIRST = re.compile(r"[-+−.,\d]")
_ONE_CELL = re.compile(r"\s*[-+−]?\d+,\d+;+")
_BLANK = re.compile(r"\s*($|//|%|#(?!N/A|NV\b|[A-Z/0]+[!?]))")
_FULL_WIDTH = {0xFF00 + k: 0x20 + k for k in range(1, 95)}  # East Asian forms of ASCII


def read_lines(path: Path) -> list[str]:
    return read_text(path).translate(_FULL_WIDTH).split("\n")


def is_blank(line: str) -> bool:
    """Empty, or a comment. A spreadsheet's error, such as #DIV/0!, is neither."""
    return bool(_BLANK.match(line))


def split(line: str, delimiter: str) -> list[str]:
    """The cells of a line, with no empty ones at its end."""
    line = line.partition(" #")[0] if " # " in line else line
    # Some profilers end each row with a semicolon. But 1,5; is one cell with a decimal comma.
    if (bare := line.rstrip()).endswith(";") and not _ONE_CELL.fullmatch(bare):
        line = bare.rstrip(";")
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
    """The delimiter that turns most lines, of a sample, into rows of numbers."""
    sample = lines[:: len(lines) // 50 + 1]

    def rows_of_numbers(delimiter: str) -> int:
        count = 0
        for line in sample:
            cells = split(line.lstrip(delimiter), delimiter)
            while len(cells) > 2 and not _DIGIT_FIRST.match(cells[-1]):
                cells.pop()
            labelled = len(cells) > 2 and not _DIGIT_FIRST.match(cells[0])
            # 1,5 200,5 is two numbers with decimal commas, not three with a space in one.
            spaced = delimiter == "," and '"' not in line and " " in "".join(cells[labelled:])
            count += len(cells) > 1 and all_numbers(cells[labelled:]) and not spaced
        return count

    return max(_DELIMITERS, key=rows_of_numbers)


def without_labels(rows: list[Row]) -> tuple[int, list[Row]]:
    """Drop the columns at either side that hold no numbers, and count those on the left."""
    spans = [_span(cells) for _, cells in rows]
    usual = Counter(span for span in spans if span).most_common(1)
    if not usual:
        return 0, rows
    start, stop = usual[0][0]
    start = min(span[0] for span in spans if span and span[1] >= stop)
    trimmed = [
        (number, cells[start : max(stop, span[1] if span else 0)])
        for (number, cells), span in zip(rows, spans, strict=True)
    ]
    return start, [row for row in trimmed if any(row[1])]


def _span(cells: list[str]) -> tuple[int, int] | None:
    """From the first to just past the last cell that holds a value."""
    start = next((k for k, cell in enumerate(cells) if is_value(cell)), None)
    if start is None:
        return None
    return start, next(k + 1 for k in reversed(range(len(cells))) if is_value(cells[k]))


def is_value(cell: str) -> bool:
    """Whether a cell is a number, or stands where one went missing."""
    return is_number(cell) or bool(_MISSING.fullmatch(cell))
