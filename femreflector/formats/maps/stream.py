"""Numbers from the text of a large map, which is worked through in blocks to save memory."""

import re
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from femreflector.errors import InputError
from femreflector.reading.tables.numbers import is_number, not_a_number, to_numbers

NO_DATA = 1e30  # some instruments mark a gap by a number this large
GAP_NUMBER = "9e99"  # stands for a gap until the cells are numbers; it is above NO_DATA

_BLOCK = 1_000_000  # characters
_GAP = re.compile(r"[-+]?(?:nan|inf)\b|#?n/?a\b|\bnull\b|\bnone\b|\bno ?data\b|\bbad\b", re.I)
_LETTERS_OF_GAPS = "nNbB"


def blocks(text: str, first_line: int = 1) -> Iterator[tuple[int, str]]:
    """Runs of whole lines, each after the number of its first line."""
    start = 0
    while start < len(text):
        stop = text.find("\n", start + _BLOCK)
        if stop < 0:
            stop = len(text)
        block = text[start:stop]
        yield first_line, block
        first_line += block.count("\n") + 1
        start = stop + 1


def with_gap_numbers(text: str) -> str:
    """The text with GAP_NUMBER in place of each word for a gap, such as NaN or No Data."""
    if not any(letter in text for letter in _LETTERS_OF_GAPS):  # the pattern is slow
        return text
    return _GAP.sub(GAP_NUMBER, text)


def with_nan_gaps(values: np.ndarray) -> np.ndarray:
    return np.where(abs(values) < NO_DATA, values, np.nan)


def number_stream(text: str, first_line: int) -> np.ndarray:
    """The numbers between the spaces of a text, however they are wrapped, with NaN for a gap.

    Instruments group no thousands, so a comma is a decimal mark.
    """
    parts = [np.zeros(0)]
    for line, block in blocks(text, first_line):
        parts.append(_block_numbers(with_gap_numbers(block).replace(",", "."), line))
    return with_nan_gaps(np.concatenate(parts))


def _block_numbers(block: str, first_line: int) -> np.ndarray:
    with suppress(ValueError):
        return np.array(block.split(), dtype=float)
    # Go line by line, so that the error names the one at fault.
    parts = []
    for line, text in enumerate(block.split("\n"), first_line):
        for word in text.split():
            if not is_number(word):
                raise not_a_number(line, word)
            parts.append(to_numbers(line, [word]))
    return np.concatenate(parts)


def header_number(word: str | None, what: str) -> float:
    """A finite number in an instrument's header. `what` names it for the error."""
    with suppress(ValueError):
        value = float((word or "").replace(",", "."))
        if np.isfinite(value):
            return value
    raise InputError(f"its header has no number for {what}")


def positive_header_number(word: str | None, what: str) -> float:
    value = header_number(word, what)
    if value <= 0:
        raise InputError(f"its header gives {value:g} for {what}, which must be above 0")
    return value
