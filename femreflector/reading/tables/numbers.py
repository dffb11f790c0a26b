"""Numbers as they are written in any locale."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from femreflector.errors import InputError

Line = tuple[int, str]  # the number of a line, and its text
Row = tuple[int, list[str]]  # the number of a line, and cells from it

_NUMBER = re.compile(
    r"[-+−]?(?:\d{1,3}(?:[ ,.'’\xa0\u202f]\d{3})+(?:[.,]\d+)?|\d+(?:[.,]\d*)?|[.,]\d+)"
    r"(?:[eE][-+−]?\d+)?\s?[%°]?",
    re.ASCII,
)
_SIMPLE = re.compile(r"[-+−]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_PLAIN = re.compile(r"[-+.\deE]*", re.ASCII)
_TIDY = str.maketrans("−", "-", " '’\xa0\u202f%°")


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def all_numbers(cells: list[str]) -> bool:
    """`is_number` for a row, with a short cut for the long rows of a large table."""
    if len(cells) > 8 and all(cells) and _PLAIN.fullmatch("".join(cells).replace(",", "")):
        return True  # `to_numbers` still refuses a cell such as 1-2
    return all(map(is_number, cells))


def to_numbers(line: int, cells: list[str], decimal: str = ".") -> np.ndarray:
    """The cells as finite numbers. Whichever of . and , is not `decimal` separates thousands."""
    thousands = "," if decimal == "." else "."
    text = "\n".join(cells).translate(_TIDY).replace(thousands, "").replace(",", ".")
    with suppress(ValueError):
        values = np.array(text.split("\n"), dtype=float)
        if np.isfinite(values).all():
            return values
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
    sure: dict[str, tuple[int, str]] = {}
    for mark, other in (".,", ",."):
        grouped = re.compile(rf"[-+−]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d+)?")
        for line, cell in _with(mark, rows):
            if not grouped.fullmatch(cell):
                sure[mark] = line, cell
                break
            if cell.count(mark) > 1:
                sure[other] = line, cell
    if len(sure) == 2:
        first, second = sorted(sure.values())
        raise InputError(
            f"line {second[0]}: {second[1]!r} has another decimal mark than {first[1]!r} on "
            f"line {first[0]}; use one mark throughout"
        )
    if sure:
        return next(iter(sure))
    for mark in "," if point_is_sure else ",.":
        for line, cell in _with(mark, rows):
            if _reading_matters(rows) or (mark == "," and any(_with(".", rows))):
                raise InputError(
                    f"line {line}: the {mark!r} in {cell!r} may mark decimals or thousands; "
                    "save the table with no separator for thousands, or with four decimals"
                )
            return mark
    return "."


def _with(mark: str, rows: Sequence[Row]) -> Iterator[tuple[int, str]]:
    for line, cells in rows:
        if mark in "".join(cells):
            yield from ((line, cell) for cell in cells if mark in cell)


def _reading_matters(rows: Sequence[Row]) -> bool:
    """If every value has the mark, both readings agree up to a factor. Axes do not count."""
    inner = [cell for _, cells in rows[1:] for cell in cells[1:]]
    return any(cell.lstrip("-+").isdigit() and cell.strip("-+0") for cell in inner)


class Numbers:
    """The numbers of a text with decimal points, to be taken in order, however they are wrapped."""

    def __init__(self, text: str, first_line: int) -> None:
        rows = [line.split() for line in text.replace(";", " ").split("\n")]
        self._words = [word for row in rows for word in row]
        self._lines = np.repeat(first_line + np.arange(len(rows)), [len(row) for row in rows])
        self._last_line = self._lines[-1] if self._words else first_line
        self._taken = 0

    def take(self, count: int, what: str) -> np.ndarray:
        start = self._taken
        words = self._words[self._taken : self._taken + count]
        for line, word in zip(self._lines[start:], words, strict=False):
            if not _SIMPLE.fullmatch(word) or abs(float(word.replace("−", "-"))) > 1e30:
                raise not_a_number(line, word)
        if len(words) < count:
            raise InputError(
                f"line {self._last_line}: the file ends after {len(words):,} of its {count:,} "
                f"{what}; it is cut off, or a count in its header is wrong"
            )
        self._taken += count
        return to_numbers(self._lines[start], words)

    def count(self, what: str) -> int:
        value = self.take(1, f"count of {what}")[0]
        if value < 1 or value % 1:
            raise InputError(
                f"line {self._lines[self._taken - 1]}: the number of {what} is {value:g}, "
                "but must be a whole number above 0"
            )
        return int(value)

    def rising(self, count: int, what: str) -> np.ndarray:
        start = self._taken
        values = self.take(count, what)
        for k in np.flatnonzero(np.diff(values) <= 0) + 1:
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
