"""Opening files with clear errors, and writing them so that a failure loses nothing."""

import os
import re
import secrets
import shutil
import stat
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from femreflector.errors import DesignWarning, InputError

FilePath = str | os.PathLike[str]
MEGABYTE = 1_000_000


@contextmanager
def replacing(path: FilePath) -> Iterator[Path]:
    """Write a file atomically: yield a scratch path with the same suffix, for the block to write.

    The scratch file replaces `path` only if the block succeeds.
    """
    final = Path(os.path.realpath(path))
    scratch = final.with_name(f".partial-{secrets.token_hex(4)}{Path(path).suffix}")
    final.parent.mkdir(parents=True, exist_ok=True)
    try:
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        if final.is_file():
            shutil.copymode(final, scratch)
        os.replace(scratch, final)
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def reading(path: FilePath, limit: float) -> Iterator[Path]:
    """Check that `path` is a file of at most `limit` bytes, and name it in the block's errors."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"{path!r} is not the path of a file")
    try:
        _check_file(Path(path), limit)
        yield Path(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from error
    except InputError as error:
        if str(error).startswith(f"{path}: "):  # an inner block has named the file already
            raise
        raise InputError(f"{path}: {error}") from error


def is_path(value: object) -> bool:
    """Whether the value of a key that also takes a name, such as "gold", is a file's path."""
    if isinstance(value, str):
        return bool(re.search(r"[./\\]", value))
    return isinstance(value, os.PathLike)


def note(path: FilePath, message: str) -> None:
    """Tell the user of a choice that was made in reading a file."""
    warnings.warn(f"{path}: {message}", DesignWarning, stacklevel=2)


def _check_file(path: Path, limit: float) -> None:
    try:
        status = path.stat()
    except (FileNotFoundError, ValueError):
        raise InputError("there is no such file") from None
    if not stat.S_ISREG(status.st_mode):
        raise InputError("is a folder, not a file" if path.is_dir() else "is not an ordinary file")
    if status.st_size == 0:
        raise InputError("the file is empty")
    if status.st_size > limit:
        raise InputError(
            f"the file holds {status.st_size / MEGABYTE:,.1f} MB, "
            f"which passes the limit of {limit / MEGABYTE:,.0f} MB"
        )
