"""Reading a problem file, with the files that it names. Also the bundled examples."""

import os
import re
import unicodedata
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from femreflector import checks
from femreflector.errors import InputError
from femreflector.formats.design_file import load
from femreflector.formats.images.advice import FEWEST_PIXELS
from femreflector.formats.images.reader import read_frame, read_pixels
from femreflector.formats.meshes.reader import read_mesh
from femreflector.formats.photometry.reader import read_intensity
from femreflector.formats.problem.keys import PICTURE_KEYS
from femreflector.formats.problem.tables import problem_from_tables, source_from_tables
from femreflector.formats.problem.text import MAX_BYTES, line_of, parse, problem_text
from femreflector.problem.problem import Problem
from femreflector.problem.sources import Source
from femreflector.problem.targets import Pixels
from femreflector.reading.files import FilePath, note, reading
from femreflector.solver.settings import SourceMesh

_EXAMPLES = Path(__file__).parents[2] / "examples"
STRETCHED = 1.05  # a picture that is stretched by less looks the same


def read_problem(path: FilePath) -> Problem:
    """Read a problem file, and the files that it names.

    Parameters
    ----------
    path : str or PathLike
        A TOML file; docs/problem-file.md lists its keys.

    Returns
    -------
    Problem

    Raises
    ------
    InputError
        If the file is missing, damaged or too large. It names the file and the cause.
    """
    with reading(path, MAX_BYTES) as file:
        text = problem_text(path)
        tables = parse(text)
        try:
            problem = problem_from_tables(tables, _Folder(file.parent))
        except InputError as error:
            key = re.match(r"(?:a point of )?([\w.-]+)", str(error))
            if key and (line := line_of(text, key[1])):
                raise InputError(f"line {line}: {error}") from error
            raise
    picture = problem.target.profile
    if isinstance(picture, Pixels) and picture.values.size >= FEWEST_PIXELS:
        size = np.diff(problem.target.outline.box)[0]
        stretch = size.real / size.imag / picture.aspect
        if stretch > STRETCHED or stretch < 1 / STRETCHED:
            note(
                path,
                f"the picture is stretched {max(stretch, 1 / stretch):.2g} times along "
                f"{'a1' if stretch > 1 else 'a2'} to fill the outline; a rectangle with "
                "target.width in place of target.size keeps its shape",
            )
    if problem.solver.mesh is not None:
        source = problem.source
        reach = source.extent(problem.aperture)
        name = source.aperture_key
        if abs(reach / source.extent(source.domain) - 1).max() > 0.05:
            note(
                path,
                f"solver.mesh reaches {name} = {reach.round(1).tolist()}, and overrides {name}",
            )
    return problem


def read_source(path: FilePath, problem: Problem) -> Source:
    """The [source] of a file, for this problem's faces. It needs no other table."""
    with reading(path, MAX_BYTES) as file:
        return source_from_tables(parse(problem_text(path)), problem, _Folder(file.parent))


def example_names() -> list[str]:
    return sorted(path.stem for path in _EXAMPLES.glob("*.toml"))


def example_path(name: str) -> Path:
    stem = name.lower().removesuffix(".toml") if isinstance(name, str) else name
    return _EXAMPLES / f"{checks.choice('the example', stem, example_names())}.toml"


def example(name: str) -> Problem:
    """A bundled problem.

    Parameters
    ----------
    name : str
        Such as "diode_ring". The error for an unknown name lists them all.

    Returns
    -------
    Problem

    Examples
    --------
    >>> fr.example("uniform_skew").units
    'mm'
    """
    return read_problem(example_path(name))


@dataclass(frozen=True)
class _Folder:
    """The files that a problem file in `folder` names."""

    folder: Path

    def source_profile(self, path: Any) -> Any:
        file = find_file(self.folder, "source.path", path)
        return load(file).problem.source.profile if _is_design(file) else read_intensity(file)

    def frame(self, path: Any, pixel_size: Any, background: Any) -> Any:
        file = find_file(self.folder, "source.path", path)
        if _is_design(file):
            _note_unused(file, "source", {"background": background})
            return load(file).problem.source.profile
        return read_frame(file, pixel_size, background)

    def target_profile(self, path: Any, **options: Any) -> Any:
        given = {key: options.get(key) for key in (*PICTURE_KEYS, "floor")}
        options["gamma"] = checks.positive("target.gamma", options.get("gamma", 1))
        file = find_file(self.folder, "target.path", path)
        if _is_design(file):
            _note_unused(file, "target", given)
            return load(file).problem.target.profile
        return read_pixels(file, **options)

    def mesh(self, path: Any) -> SourceMesh | None:
        file = find_file(self.folder, "solver.mesh", path)
        return load(file).problem.solver.mesh if _is_design(file) else read_mesh(file)

    def coating(self, path: str) -> Path:
        return find_file(self.folder, "mirrors.coating", path)


def _note_unused(design: Path, table: str, given: dict[str, Any]) -> None:
    """A design holds a profile as it was read, so the keys for reading one cannot act on it."""
    for key in (key for key, value in given.items() if value):
        note(design, f"{table}.{key} has no effect on a stored profile; name the original file")


def _is_design(file: Path) -> bool:
    return file.suffix.lower() == ".npz"


def find_file(folder: Path, key: str, written: Any) -> Path:
    """The file that a key names. Failing an exact match, the path is read as Windows would."""
    if not isinstance(written, str) or not written.strip():
        raise InputError(f"{key} is {written!r}, but must be the name of a file, in quotes")
    if os.path.exists(folder / written):
        return folder / written
    path = folder
    for part in Path(os.path.expanduser(written.strip().replace("\\", "/"))).parts:
        path = path / part if os.path.exists(path / part) else _in_any_case(path, part)
    if os.path.exists(path):
        return path
    advice = "a path is relative to the problem file"
    if not written.isascii():
        advice += ", and if the name looks garbled here, save the problem file as UTF-8"
    elif os.path.exists(_EXAMPLES / path.name):
        advice += f"; the bundled file of that name is {_EXAMPLES / path.name}"
    raise InputError(f'{key} is "{written}", but there is no file {path}; {advice}')


def _in_any_case(folder: Path, name: str) -> Path:
    def plain(text: str) -> str:
        return unicodedata.normalize("NFC", text).casefold()

    entries = os.listdir(folder) if os.path.isdir(folder) else []
    matches = [entry for entry in entries if plain(entry) == plain(name)]
    return folder / (matches[0] if len(matches) == 1 else name)


def named_files(spec: Path) -> set[Path]:
    """The real paths of the files that a problem file names.

    A file that is half edited may not parse, so this takes every word in it that names a file.
    """
    try:
        words = re.findall(r"""["']([^"'\n]+)["']""", problem_text(spec))
    except InputError:
        return set()
    found = set()
    for word in words:
        with suppress(InputError, OSError, ValueError):
            found.add(find_file(spec.parent, "path", word).resolve())
    return found
