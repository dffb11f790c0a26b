"""A copy of a problem file with another layout, and with the user's comments."""

import os
from pathlib import Path
from typing import Any

from femreflector.errors import InputError
from femreflector.formats.problem.reader import find_file
from femreflector.formats.problem.text import parse, problem_text
from femreflector.problem.problem import Problem
from femreflector.reading.files import FilePath, is_path, replacing

# The tables and keys whose value may be a path.
_PATHS = (("source", "path"), ("source", "spectrum"), ("target", "path"), ("solver", "mesh"))
# Those whose value may also be a name.
_NAMES_OR_PATHS = (("mirrors", "coating"), ("lens", "material"))
# A key that the file leaves out is not added while it has this value.
_DEFAULTS = {"center": [0, 0], "branch": "convex"}


def write_updated(
    spec: FilePath, new_path: FilePath, problem: Problem, with_aperture: bool = False
) -> None:
    """Copy `spec` with the keys that `clear` varies set as in `problem`, and perhaps its aperture.

    Relative paths are rewritten, so that they name the same files from the new folder.
    """
    import tomlkit

    text = problem_text(spec)
    old_tables = parse(text)
    document = tomlkit.parse(text)  # it keeps the comments and the spacing
    _set_changed_keys(document, old_tables, problem)
    if with_aperture:
        _set_aperture(document, problem)

    # The operating system follows a link before it reads "..", so a relative path must start from
    # the real folder.
    old_folder = Path(spec).parent
    new_folder = Path(new_path).parent.resolve()
    if old_folder.resolve() != new_folder:
        _rewrite_paths(document, old_tables, old_folder, new_folder)

    try:
        with replacing(new_path) as scratch:
            scratch.write_text(tomlkit.dumps(document), encoding="utf-8")
    except OSError as error:
        raise InputError(f"{new_path}: cannot be written: {error.strerror or error}") from error


def _set_changed_keys(document: Any, old_tables: dict[str, Any], problem: Problem) -> None:
    """Set the layout's parameters. One that has not changed stays as the user wrote it."""
    for name, value in problem.system.parameters.keys.items():
        table, key = name.split(".")
        old_value = old_tables[table].get(key, _DEFAULTS.get(key))
        if isinstance(old_value, str):
            old_value = old_value.strip().lower()
        if value != old_value:
            document[table][key] = value


def _set_aperture(document: Any, problem: Problem) -> None:
    key = problem.source.aperture_key
    document["source"][key] = list(getattr(problem.source, key))


def _rewrite_paths(
    document: Any, old_tables: dict[str, Any], old_folder: Path, new_folder: Path
) -> None:
    """Make each relative path name the same file from the new folder."""
    for table, key in _PATHS + _NAMES_OR_PATHS:
        written = old_tables.get(table, {}).get(key)
        if not isinstance(written, str):
            continue
        names_a_file = (table, key) in _PATHS or is_path(written)
        if names_a_file and not _is_absolute(written):
            file = find_file(old_folder, f"{table}.{key}", written)
            document[table][key] = _relative(file.parent.resolve() / file.name, new_folder)


def _is_absolute(written: str) -> bool:
    return os.path.isabs(os.path.expanduser(written.strip()))


def _relative(file: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(file, folder)).as_posix()
    except ValueError:  # on another drive
        return file.as_posix()
