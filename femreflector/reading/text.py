"""The one place that decodes text, however it was saved."""

import codecs
import locale
from contextlib import suppress
from pathlib import Path
from typing import TextIO

from femreflector.errors import InputError
from femreflector.reading.files import MEGABYTE, FilePath, reading

MAX_BYTES = 200 * MEGABYTE
_START = 4096  # bytes that tell the encoding

# The mark of UTF-32-LE starts with that of UTF-16-LE, so the order matters.
_MARKS = {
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
    """A file that is too large to hold, for its numbers: letters beyond ASCII may be lost."""
    with path.open("rb") as file:
        return path.open(encoding=_wide(file.read(_START)) or "utf-8-sig", errors="replace")


def _decode(data: bytes) -> str:
    if wide := _wide(data[:_START]):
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


def _wide(start: bytes) -> str | None:
    """The encoding, if it is UTF-16 or UTF-32."""
    if marked := next((name for mark, name in _MARKS.items() if start.startswith(mark)), None):
        return marked
    # With no mark, digits and Latin letters still leave every second byte zero.
    even = start[0::2].count(0)
    odd = start[1::2].count(0)
    if max(even, odd) > len(start) / 8 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
