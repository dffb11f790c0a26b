"""Changing several files of a folder atomically: all of the change happens, or none of it.

A run takes the folder's lock, writes its files into a staging folder, and then publishes them.
"""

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
POLL_SECONDS = 0.5  # how long each attempt to take the lock waits


def check_writable(folder: Path) -> None:
    """Find out, before any long work, that files can be put in `folder`. Leaves nothing behind."""
    with staging(folder):
        pass


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the lock of `folder`, after waiting for any other run that has it. Calls may nest.

    A folder that had to be made for this is removed again, unless it then holds a result.
    """
    lock = FileLock(os.path.realpath(folder / LOCK_NAME), is_singleton=True)
    if lock.is_locked:
        # This thread holds the lock already, and the outer call will release it.
        yield
        return

    created = _missing_folders(folder)
    try:
        _acquire(lock, folder)
        try:
            yield
        finally:
            # The file is deleted while the lock is still held. Otherwise a waiting run could
            # lock a file that then vanishes.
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
            # The other run removes a folder that it has made and has left empty. The next
            # attempt then makes it again.
            vanished = isinstance(error, FileNotFoundError) and error.filename == lock.lock_file
            if not vanished:
                raise _unwritable(folder, error) from error


def _unwritable(folder: Path, error: OSError) -> InputError:
    return InputError(f"{folder}: cannot write to this folder ({error.strerror}); give another one")


def _missing_folders(folder: Path) -> list[Path]:
    """Those of `folder` and its parents that do not exist yet, the innermost first."""
    return [path for path in (folder, *folder.parents) if not os.path.exists(path)]


def _remove_empty(folders: Iterable[Path]) -> None:
    for path in folders:
        with suppress(OSError):  # it stays if it now holds a result
            path.rmdir()


@contextmanager
def staging(folder: Path) -> Iterator[Path]:
    """Yield an empty temporary folder inside `folder`, for files that `publish` then moves up."""
    # tempfile.mkdtemp will not do: on Windows, the files would stay readable by their owner alone.
    stage = folder / f".femreflector-{secrets.token_hex(4)}"
    created = _missing_folders(folder)
    try:
        try:
            stage.mkdir(parents=True)
        except OSError as error:
            raise _unwritable(folder, error) from error
        try:
            yield stage
        except OSError as error:
            name = Path(error.filename).name if error.filename else "the result"
            cause = error.strerror or error
            raise InputError(
                f"{folder}: cannot write {name} ({cause}); the folder is as it was"
            ) from error
    finally:
        shutil.rmtree(stage, ignore_errors=True)
        _remove_empty(created)


def publish(stage: Path, remove: Iterable[str] = (), last: str | None = None) -> None:
    """Move the staged files into place and delete those named, or else change nothing.

    The file `last` leaves first and arrives last, so that a folder which holds it is whole.
    """
    folder = stage.parent
    arriving = [path.name for path in stage.iterdir()]
    if last in arriving:
        arriving.remove(last)
        arriving.append(last)
    leaving = [name for name in [*reversed(arriving), *remove] if os.path.lexists(folder / name)]
    leaving = list(dict.fromkeys(leaving))  # each name once, in the same order
    for name in leaving:
        if (folder / name).is_dir():
            raise IsADirectoryError(errno.EISDIR, "a folder has that name", name)

    # The backup stands beside the stage and not in it, since the stage is always deleted. So the
    # earlier files survive even if the rollback fails.
    backup = stage.with_name(f"{stage.name}-earlier")
    moves = [(folder / name, backup / name) for name in leaving]
    moves += [(stage / name, folder / name) for name in arriving]

    begun = []
    backup.mkdir()
    try:
        for source, destination in moves:
            # A move is listed before it is made, since an interrupt may come just after it.
            begun.append((source, destination))
            os.replace(source, destination)
    except BaseException:
        _roll_back(begun)
        backup.rmdir()
        raise
    shutil.rmtree(backup, ignore_errors=True)


def _roll_back(moves: list[tuple[Path, Path]]) -> None:
    """Undo these moves, the latest first. One whose source is still there was never made."""
    for source, destination in reversed(moves):
        if not os.path.lexists(source):
            os.replace(destination, source)


def digest(path: Path) -> str | None:
    """The SHA-256 of a file, or None if there is no such file to read."""
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None
