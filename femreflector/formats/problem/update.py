"""A copy of a problem file with another layout, and with the user's comments."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from femreflector.errors import InputError
from femreflector.formats.problem.reader import find_file
from femreflector.formats.problem.text import parse, problem_text
from femreflector.problem.coatings import is_path
from femreflector.problem.problem import Problem
from femreflector.reading.files import FilePath, replacing

_PATHS = (("source", "path"), ("target", "path"), ("solver", "mesh"), ("mirrors", "coating"))
_DEFAULTS = {"center": [0, 0], "branch": "convex"}


def write_updated(
    spec: FilePath, new_path: FilePath, problem: Problem, with_aperture: bool = False
) -> None:
    """Copy `spec` with the keys that `clear` varies set as in `problem`, and perhaps its aperture.

    Relative paths are rewritten, so that they name the same files from the new folder.
    """
    import tomlkit

    text = problem_text(spec)
    old = parse(text)
    document = tomlkit.parse(text)
    tables: Any = document
    for name, value in problem.system.parameters.keys.items():
        table, key = name.split(".")
        given = old[table].get(key, _DEFAULTS.get(key))
        if value != (given.strip().lower() if isinstance(given, str) else given):
            tables[table][key] = value
    if with_aperture:
        key = problem.source.aperture_key
        tables["source"][key] = list(getattr(problem.source, key))

    # The system follows a link before it reads "..", so a way back must start at the real folder.
    before = Path(spec).parent
    after = Path(new_path).parent.resolve()
    for table, key, written in _paths(old):
        if before.resolve() != after and not _is_absolute(written):
            file = find_file(before, f"{table}.{key}", written)
            tables[table][key] = _relative(file.parent.resolve() / file.name, after)
    try:
        with replacing(new_path) as scratch:
            scratch.write_text(tomlkit.dumps(document), encoding="utf-8")
    except OSError as error:
        raise InputError(f"{new_path}: cannot be written: {error.strerror or error}") from error


def _paths(tables: dict[str, Any]) -> Iterator[tuple[str, str, str]]:
    """The table, the key and the value of each path."""
    for table, key in _PATHS:
        written = tables.get(table, {}).get(key)
        if isinstance(written, str) and (key != "coating" or is_path(written)):
            yield table, key, written


def _is_absolute(written: str) -> bool:
    return os.path.isabs(os.path.expanduser(written.strip()))


def _relative(file: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(file, folder)).as_posix()
    except ValueError:  # on another drive
        return file.as_posix()
