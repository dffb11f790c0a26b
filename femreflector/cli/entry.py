"""The command `femreflector`: arguments in, progress and a summary out, and an exit status."""

import shlex
import signal
import sys
import tempfile
import textwrap
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version

from femreflector.cli.arguments import parse
from femreflector.cli.console import progress, say
from femreflector.cli.memory import importing, keep_freed_memory
from femreflector.errors import ConvergenceError, InputError

# The exit statuses.
DONE = 0
CRASHED = 1
BAD_INPUT = 2
UNFIT = 3
INTERRUPTED = 130


def main(words: list[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    try:
        arguments = parse(words)
        with _termination_as_interrupt(), progress():
            # Imported late, so that help is quick, and Ctrl-C is clean while numpy and scipy load.
            with importing():
                from femreflector.cli.commands import run

            keep_freed_memory()
            result = run(arguments)
    except InputError as error:
        return _stop(f"error: {error}", BAD_INPUT, error)
    except ConvergenceError as error:
        return _stop(f"unfit: {error}", UNFIT, error)
    except MemoryError as error:
        advice = "ask for a coarser mesh or fewer levels"
        return _stop(f"error: out of memory; {advice}", BAD_INPUT, error)
    except KeyboardInterrupt as error:
        return _stop("interrupted", INTERRUPTED, error)
    except SystemExit as stop:  # --help and --version
        say("", sys.stdout)
        return int(stop.code or DONE)
    except Exception as error:
        return _stop(_crash_message(error, words), CRASHED, error)

    say(f"{result.text.rstrip()}\n", sys.stdout)
    for message in result.warnings:
        say(f"warning: {message}\n", sys.stderr)
    for message in result.failures:
        say(f"unfit: {message}\n", sys.stderr)
    return UNFIT if result.failures else DONE


def _stop(message: str, status: int, error: BaseException) -> int:
    """Show the message with any notes that were added to the error, and return the status."""
    notes = getattr(error, "__notes__", ())
    say("; ".join([message, *notes]) + "\n", sys.stderr)
    return status


def _crash_message(error: Exception, words: list[str] | None) -> str:
    """Write the traceback to a file, and return a message that names the file."""
    if words is None:
        words = sys.argv[1:]
    command = shlex.join(["femreflector", *words])
    versions = f"femreflector {version('femreflector')}, Python {sys.version}, {sys.platform}"
    details = "\n".join([command, versions, "".join(traceback.format_exception(error))])
    summary = textwrap.shorten(f"{type(error).__name__}: {error}", 160, placeholder=" ...")
    message = f"error: femreflector has failed by a fault of its own ({summary})"
    try:
        with tempfile.NamedTemporaryFile(
            "w",
            encoding="utf-8",
            errors="replace",
            prefix="femreflector-error-",
            suffix=".txt",
            delete=False,
        ) as file:
            file.write(details)
    except OSError:
        return f"{details}{message}"
    return f"{message}. Please report it, with the problem file and the traceback in {file.name}"


@contextmanager
def _termination_as_interrupt() -> Iterator[None]:
    """Treat SIGTERM as Ctrl-C, so that a job that is stopped clears away its half-written files."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    earlier_handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, earlier_handler)
