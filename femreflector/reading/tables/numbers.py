"""Parsing numbers as they are written in any locale."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from femreflector.errors import InputError

Line = tuple[int, str]  # the number of a line, and its text

# A number with either decimal mark. It may have grouped thousands, and may end in % or °.
_NUMBER = re.compile(
    r"[-+−]?(?:\d{1,3}(?:[ ,.'’\xa0\u202f]\d{3})+(?:[.,]\d+)?|\d+(?:[.,]\d*)?|[.,]\d+)"
    r"(?:[eE][-+−]?\d+)?\s?[%°]?",
    re.ASCII,
)
# A number with a decimal point and no grouping.
_SIMPLE_NUMBER = re.compile(r"[-+−]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_NUMERIC_CHARACTERS = re.compile(r"[-+.\deE]*", re.ASCII)
# Replaces the true minus sign, and deletes spaces, apostrophes, % and °.
_FOR_FLOAT = str.maketrans("−", "-", " '’\xa0\u202f%°")


class Row(NamedTuple):
    line: int  # in the file, counted from 1
    cells: list[str]


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def all_numbers(cells: list[str]) -> bool:
    """Whether every cell is a number. For speed, a long row is judged by its characters alone."""
    if len(cells) > 8 and all(cells):
        characters = "".join(cells).replace(",", "")
        if _NUMERIC_CHARACTERS.fullmatch(characters):
            return True  # `to_numbers` still refuses a cell such as 1-2
    return all(map(is_number, cells))


def to_numbers(line: int, cells: list[str], decimal: str = ".") -> np.ndarray:
    """The cells as finite numbers. Whichever of . and , is not `decimal` separates thousands."""
    thousands = "," if decimal == "." else "."
    text = "\n".join(cells).translate(_FOR_FLOAT)
    text = text.replace(thousands, "").replace(",", ".")
    with suppress(ValueError):
        values = np.array(text.split("\n"), dtype=float)
        if np.isfinite(values).all():
            return values

    # Convert the cells one by one, so that the error names the one at fault.
    if len(cells) > 1:
        for cell in cells:
            to_numbers(line, [cell], decimal)
    raise not_a_number(line, cells[0])


def not_a_number(line: int, cell: str) -> InputError:
    found = repr(cell[:40]) if cell else "an empty cell"
    return InputError(f"line {line}: found {found} where a finite number must be")


def decimal_mark(rows: Sequence[Row], point_is_sure: bool) -> str:
    """Whether the numbers in these rows have a decimal point or a decimal comma.

    1,234 alone could be either. With `point_is_sure`, 1.234 is taken to have a decimal point.
    """
    proofs = _proven_marks(rows)
    if len(proofs) == 2:
        (first_line, first_cell), (second_line, second_cell) = sorted(proofs.values())
        raise InputError(
            f"line {second_line}: {second_cell!r} has another decimal mark than {first_cell!r} on "
            f"line {first_line}; use one mark throughout"
        )
    if proofs:
        return next(iter(proofs))

    # Every mark in the table could also be a separator of thousands.
    doubtful_marks = [","] if point_is_sure else [",", "."]
    for mark in doubtful_marks:
        example = next(_cells_with(mark, rows), None)
        if example is None:
            continue
        has_both_marks = mark == "," and any(_cells_with(".", rows))
        if _has_unmarked_value(rows) or has_both_marks:
            line, cell = example
            raise InputError(
                f"line {line}: the {mark!r} in {cell!r} may mark decimals or thousands; "
                "save the table with no separator for thousands, or with four decimals"
            )
        return mark
    return "."


def _proven_marks(rows: Sequence[Row]) -> dict[str, tuple[int, str]]:
    """Each mark that must be a decimal mark, with the line and the cell that prove it.

    1,5 proves the comma, since it cannot be grouped thousands. 1,234,567 proves the point, since a
    decimal mark occurs only once.
    """
    proofs: dict[str, tuple[int, str]] = {}
    for mark, other in [(".", ","), (",", ".")]:
        grouped = re.compile(rf"[-+−]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d+)?")
        for line, cell in _cells_with(mark, rows):
            if not grouped.fullmatch(cell):
                proofs[mark] = line, cell
                break
            if cell.count(mark) > 1:
                proofs[other] = line, cell
    return proofs


def _cells_with(mark: str, rows: Sequence[Row]) -> Iterator[tuple[int, str]]:
    """Each cell that holds the mark, after the number of its line."""
    for line, cells in rows:
        if mark in "".join(cells):
            yield from ((line, cell) for cell in cells if mark in cell)


def _has_unmarked_value(rows: Sequence[Row]) -> bool:
    """Whether some value other than 0 is written with neither a point nor a comma.

    If none is, reading the mark as decimals or as thousands gives the same values up to a factor.
    The first row and the first column may be axes, so they do not count.
    """
    inner = [cell for row in rows[1:] for cell in row.cells[1:]]
    return any(cell.lstrip("-+").isdigit() and cell.strip("-+0") for cell in inner)


class Numbers:
    """A stream of the numbers in a text, which ignores how they are wrapped into lines.

    The numbers have decimal points. In each method, `what` names them for an error message.
    """

    def __init__(self, text: str, first_line: int) -> None:
        rows = [line.split() for line in text.replace(";", " ").split("\n")]
        self._words = [word for row in rows for word in row]
        line_numbers = first_line + np.arange(len(rows))
        self._lines = np.repeat(line_numbers, [len(row) for row in rows])  # the line of each word
        self._last_line = self._lines[-1] if self._words else first_line
        self._taken = 0

    def take(self, count: int, what: str) -> np.ndarray:
        """The next `count` numbers."""
        start = self._taken
        words = self._words[start : start + count]
        for line, word in zip(self._lines[start:], words, strict=False):
            if not _SIMPLE_NUMBER.fullmatch(word) or abs(float(word.replace("−", "-"))) > 1e30:
                raise not_a_number(line, word)
        if len(words) < count:
            raise InputError(
                f"line {self._last_line}: the file ends after {len(words):,} of its {count:,} "
                f"{what}; it is cut off, or a count in its header is wrong"
            )
        self._taken += count
        return to_numbers(self._lines[start], words)

    def count(self, what: str) -> int:
        """The next number, which must be a whole number above 0."""
        value = self.take(1, f"count of {what}")[0]
        if value < 1 or value % 1:
            raise InputError(
                f"line {self._lines[self._taken - 1]}: the number of {what} is {value:g}, "
                "but must be a whole number above 0"
            )
        return int(value)

    def rising(self, count: int, what: str) -> np.ndarray:
        """The next `count` numbers, which must be strictly increasing."""
        start = self._taken
        values = self.take(count, what)
        out_of_order = np.flatnonzero(np.diff(values) <= 0) + 1
        if len(out_of_order):
            k = out_of_order[0]
            raise InputError(
                f"line {self._lines[start + k]}: the {what} must rise, but {values[k]:g} follows "
                f"{values[k - 1]:g}; is their number in the header right?"
            )
        return values

    def finish(self) -> None:
        """Refuse numbers that are left over. A closing remark does no harm."""
        if self._taken < len(self._words) and is_number(self._words[self._taken]):
            raise InputError(
                f"line {self._lines[self._taken]}: the file goes on past the last value that its "
                "header announces; a count there is wrong"
            )
