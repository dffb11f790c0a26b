"""The command's two streams: text that any console can show, and progress on long work."""

import codecs
import logging
import os
import shutil
import sys
import threading
import time
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO

_SPELLINGS = {"µ": "u", "μ": "u", "−": "-", "–": "-", "×": "x", "°": " deg", "±": "+-", "≤": "<="}
_QUIET_SECONDS = 1.0  # work that ends sooner shows no progress


def say(text: str, stream: TextIO | None) -> None:
    """Write text, and spell in ASCII what the stream cannot encode.

    A closed pipe is ignored, as it is no reason to stop the work.
    """
    if stream is None:
        return
    encoding = stream.encoding or "utf-8"
    # Control characters are replaced, as text from a user's file must not steer the terminal.
    text = "".join(c if c in "\n\r\t" or unicodedata.category(c) != "Cc" else "?" for c in text)
    try:
        stream.write(text.encode(encoding, "femreflector-spell").decode(encoding))
        stream.flush()
    except OSError:
        # The stream now leads nowhere. Otherwise Python would flush it on exit, and complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _spell(error: UnicodeError) -> tuple[str, int]:
    """A codec's error handler: the ASCII spelling of one character, and where to go on."""
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    name = unicodedata.name(character, "")
    if name.startswith("GREEK"):
        plain = name.split()[-1].lower()
    else:
        plain = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return _SPELLINGS.get(character, plain or "?"), error.start + 1


codecs.register_error("femreflector-spell", _spell)


class _Progress(logging.Handler):
    """Shows the latest log message, from a thread of its own.

    On a terminal, one line is rewritten in place. Any other stream gets at most a line a second.
    """

    def __init__(self) -> None:
        super().__init__(logging.INFO)
        self.message = ""
        self.done = threading.Event()

    def emit(self, record: logging.LogRecord) -> None:
        self.message = " ".join(record.getMessage().split())

    def run(self) -> None:
        start = time.monotonic()
        is_terminal = sys.stderr is not None and sys.stderr.isatty()
        seconds_between_updates = 0.2 if is_terminal else _QUIET_SECONDS
        shown = ""
        shown_width = 0  # a rewritten line is padded to this, to cover the one before it
        while not self.done.wait(seconds_between_updates):
            message = self.message
            line = f"{time.monotonic() - start:4.0f} s  {message}"
            if is_terminal and message:
                line = line[: shutil.get_terminal_size().columns - 1]
                say(f"\r{line:<{shown_width}}", sys.stderr)
                shown_width = len(line)
            elif message != shown:
                say(f"{line}\n", sys.stderr)
            shown = message

        if shown_width:
            blank = " " * shown_width
            say(f"\r{blank}\r", sys.stderr)


@contextmanager
def progress() -> Iterator[None]:
    """Show the library's log on stderr while the block runs."""
    logger = logging.getLogger("femreflector")
    handler = _Progress()
    earlier_level = logger.level
    thread = threading.Thread(target=handler.run, daemon=True)
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    thread.start()
    try:
        yield
    finally:
        handler.done.set()
        thread.join()
        logger.removeHandler(handler)
        logger.setLevel(earlier_level)
