"""Changing several files of a folder at once: all of the change happens, or none of it."""

import errno
import hashlib
import logging
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from femreflector.errors import InputError

log = logging.getLogger(__name__)

LOCK_NAME = ".femreflector-lock"
POLL_SECONDS = 0.5


def check_writable(folder: Path) -> None:
    """Find out, before any long work, that files can be put in `folder`. Leaves nothing behind."""
    with staging(folder):
        pass


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other runs out of `folder`, after waiting for any that is in it. Blocks may nest.

    A folder that had to be made for this is removed again, unless it then holds a result.
    """
    lock = FileLock(os.path.realpath(folder / LOCK_NAME), is_singleton=True)
    if lock.is_locked:  # by this very thread
        yield
        return
    created = [path for path in (folder, *folder.parents) if not os.path.exists(path)]
    try:
        _acquire(lock, folder)
        try:
            yield
        finally:
            # While it is still held, so that a waiting run cannot lock a file that then vanishes.
            with suppress(OSError):
                os.unlink(lock.lock_file)
            lock.release()
    finally:
        _remove_empty(created)


def _acquire(lock: BaseFileLock, folder: Path) -> None:
    while True:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            lock.acquire(timeout=POLL_SECONDS)
            return
        except Timeout:
            log.info("waiting for another run to finish with %s", folder)
        except OSError as error:
            # The other run removes a folder that it has made and has left empty.
            if not (isinstance(error, FileNotFoundError) and error.filename == lock.lock_file):
                raise _unwritable(folder, error) from error


def _unwritable(folder: Path, error: OSError) -> InputError:
    return InputError(f"{folder}: cannot write to this folder ({error.strerror}); give another one")


def _remove_empty(folders: Iterable[Path]) -> None:
    for path in folders:
        with suppress(OSError):  # it stays if it now holds a result
            path.rmdir()


@contextmanager
def staging(folder: Path) -> Iterator[Path]:
    """An empty place inside `folder`, for files that `publish` then moves up into it."""
    # Not mkdtemp: on Windows its files would stay readable by their owner alone.
    stage = folder / f".femreflector-{secrets.token_hex(4)}"
    created = [path for path in (folder, *folder.parents) if not os.path.exists(path)]
    try:
        try:
            stage.mkdir(parents=True)
        except OSError as error:
            raise _unwritable(folder, error) from error
        try:
            yield stage
        except OSError as error:
            raise InputError(
                f"{folder}: cannot write {Path(error.filename or 'the result').name} "
                f"({error.strerror or error}); the folder is as it was"
            ) from error
    finally:
        shutil.rmtree(stage, ignore_errors=True)
        _remove_empty(created)


def publish(stage: Path, remove: Iterable[str] = (), last: str | None = None) -> None:
    """Move the staged files into place and delete those named, or else change nothing.

    The file `last` leaves first and arrives last, so that a folder which holds it is whole.
    """
    folder = stage.parent
    new = sorted((path.name for path in stage.iterdir()), key=lambda name: name == last)
    old = [name for name in [*reversed(new), *remove] if os.path.lexists(folder / name)]
    for name in old:
        if (folder / name).is_dir():
            raise IsADirectoryError(errno.EISDIR, "a folder has that name", name)
    # Beside the stage, not in it: should even the way back fail, the earlier files survive here.
    earlier = stage.with_name(f"{stage.name}-earlier")
    moves = [(folder / name, earlier / name) for name in dict.fromkeys(old)]
    moves += [(stage / name, folder / name) for name in new]
    begun = []
    earlier.mkdir()
    try:
        for source, destination in moves:
            begun.append((source, destination))
            os.replace(source, destination)
    except BaseException:
        for source, destination in reversed(begun):
            if not os.path.lexists(source):
                os.replace(destination, source)
        earlier.rmdir()
        raise
    shutil.rmtree(earlier, ignore_errors=True)


def digest(path: Path) -> str | None:
    """The SHA-256 of a file, or None if there is no such file to read."""
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None
