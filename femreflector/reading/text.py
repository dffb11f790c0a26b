"""The one place that decodes text, however it was saved."""

import codecs
import locale
from contextlib import suppress
from pathlib import Path
from typing import TextIO

from femreflector.errors import InputError
from femreflector.reading.files import MEGABYTE, FilePath, reading

MAX_BYTES = 200 * MEGABYTE
_SAMPLE_BYTES = 4096  # the encoding is detected from this many bytes at the start of a file

# The mark of UTF-32-LE starts with that of UTF-16-LE, so the order matters.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: FilePath) -> str:
    """The file's text, with no byte-order mark, and with lines that end in a plain newline."""
    with reading(path, MAX_BYTES):
        text = _decode(Path(path).read_bytes())
        # DOS programs end a file with Ctrl-Z, and some instruments pad it with zeros.
        text = text.replace("\ufeff", "").rstrip("\x1a\0")
        if "\0" in text:
            raise InputError("is not a text file; save it as plain text or CSV")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def open_text(path: Path) -> TextIO:
    """Open a file that is too large to hold in memory, to read its numbers.

    Characters beyond ASCII may be lost.
    """
    with path.open("rb") as file:
        start = file.read(_SAMPLE_BYTES)
    encoding = _wide_encoding(start) or "utf-8-sig"
    return path.open(encoding=encoding, errors="replace")


def _decode(data: bytes) -> str:
    wide = _wide_encoding(data[:_SAMPLE_BYTES])
    if wide:
        try:
            return data.decode(wide)
        except UnicodeDecodeError:
            raise InputError(f"is cut off, or not valid {wide.upper()}; save it as UTF-8") from None
    data = data.removeprefix(codecs.BOM_UTF8)
    # Numbers and keys are ASCII in every code page, so a wrong guess cannot change them.
    for name in ("utf-8", locale.getencoding(), "cp1252"):
        with suppress(UnicodeDecodeError, LookupError):
            return data.decode(name)
    return data.decode("latin-1")


def _wide_encoding(start: bytes) -> str | None:
    """The name of the encoding, if a file that starts with these bytes is UTF-16 or UTF-32."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding

    # UTF-16 with no mark still shows itself: digits and Latin letters leave every second byte zero.
    even_zeros = start[0::2].count(0)
    odd_zeros = start[1::2].count(0)
    fewer, more = sorted([even_zeros, odd_zeros])
    if more > len(start) / 8 and fewer < more / 4:
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
    return None
