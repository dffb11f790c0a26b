"""The command `femreflector`: arguments in, progress and a summary out, and an exit status."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from femreflector.cli.arguments import parse
from femreflector.cli.console import progress, say
from femreflector.errors import ConvergenceError, InputError

DONE, BAD_INPUT, UNFIT, INTERRUPTED = 0, 2, 3, 130


def main(words: list[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    try:
        arguments = parse(words)
        with _termination_as_interrupt(), progress():
            # Only now, so that help is quick, and Ctrl-C is clean while numpy and scipy load.
            from femreflector.cli.commands import run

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
    say(f"{result.text.rstrip()}\n", sys.stdout)
    for label, messages in (("warning", result.warnings), ("unfit", result.failures)):
        for message in messages:
            say(f"{label}: {message}\n", sys.stderr)
    return UNFIT if result.failures else DONE


def _stop(message: str, status: int, error: BaseException) -> int:
    say("; ".join([message, *getattr(error, "__notes__", ())]) + "\n", sys.stderr)
    return status


@contextmanager
def _termination_as_interrupt() -> Iterator[None]:
    """So that a job which is stopped from outside clears away its half-written files too."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)
