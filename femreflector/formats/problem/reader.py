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
from femreflector.formats.images.frame import read_frame
from femreflector.formats.images.reader import read_pixels
from femreflector.formats.meshes.reader import read_mesh
from femreflector.formats.photometry.reader import read_intensity
from femreflector.formats.problem.keys import PICTURE_KEYS
from femreflector.formats.problem.tables import problem_from_tables, source_from_tables
from femreflector.formats.problem.text import MAX_BYTES, line_of, parse, problem_text
from femreflector.problem.colour_checks import check_unit_of_colours
from femreflector.problem.problem import Problem
from femreflector.problem.sources import Source
from femreflector.problem.targets import Pixels
from femreflector.reading.files import FilePath, note, reading
from femreflector.solver.settings import SourceMesh

_EXAMPLES = Path(__file__).parents[2] / "examples"
STRETCHED = 1.05  # a picture that is stretched by less looks the same
OTHER_APERTURE = 0.05  # a user's mesh whose reach differs by more than this share is worth a note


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
            line = _line_of_error(error, text)
            if line is not None:
                raise InputError(f"line {line}: {error}") from error
            raise
    _note_stretched_picture(path, problem)
    _note_overridden_aperture(path, problem)
    return problem


def _line_of_error(error: InputError, text: str) -> int | None:
    """The number of the line that sets the key with which an error's message begins."""
    key = re.match(r"(?:a point of )?([\w.-]+)", str(error))
    return line_of(text, key[1]) if key else None


def _note_stretched_picture(path: FilePath, problem: Problem) -> None:
    picture = problem.target.profile
    if not isinstance(picture, Pixels) or picture.values.size < FEWEST_PIXELS:
        return
    size = np.diff(problem.target.outline.box)[0]
    stretch = size.real / size.imag / picture.aspect
    if stretch > STRETCHED or stretch < 1 / STRETCHED:
        factor = max(stretch, 1 / stretch)
        axis = "a1" if stretch > 1 else "a2"
        note(
            path,
            f"the picture is stretched {factor:.2g} times along {axis} to fill the outline; "
            "a rectangle with target.width in place of target.size keeps its shape",
        )


def _note_overridden_aperture(path: FilePath, problem: Problem) -> None:
    """A user's mesh sets the aperture, whatever [source] states."""
    if problem.solver.mesh is None:
        return
    source = problem.source
    reach = source.extent(problem.aperture)
    stated_reach = source.extent(source.domain)
    if abs(reach / stated_reach - 1).max() > OTHER_APERTURE:
        key = source.aperture_key
        note(path, f"solver.mesh reaches {key} = {reach.round(1).tolist()}, and overrides {key}")


def read_source(path: FilePath, problem: Problem) -> Source:
    """Read a file's [source], to be used with this problem's faces. It needs no other table."""
    with reading(path, MAX_BYTES) as file:
        tables = parse(problem_text(path))
        source = source_from_tables(tables, problem, _Folder(file.parent))
        check_unit_of_colours(problem, source)
    return source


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
    """Reads the files that a problem file in `folder` names.

    A stored design may stand in for a profile or a mesh, and then supplies its own.
    """

    folder: Path

    def source_profile(self, path: Any) -> Any:
        file = find_file(self.folder, "source.path", path)
        if _is_design(file):
            return load(file).problem.source.profile
        return read_intensity(file)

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
        if _is_design(file):
            return load(file).problem.solver.mesh
        return read_mesh(file)

    def table(self, key: str, path: str) -> Path:
        return find_file(self.folder, key, path)

    def glass(self, material: Any) -> None:
        """A problem file's material has today's data."""


def _note_unused(design: Path, table: str, given: dict[str, Any]) -> None:
    """A design holds a profile as it was read, so the keys for reading one cannot act on it."""
    for key, value in given.items():
        if value:
            note(design, f"{table}.{key} has no effect on a stored profile; name the original file")


def _is_design(file: Path) -> bool:
    return file.suffix.lower() == ".npz"


def find_file(folder: Path, key: str, written: Any) -> Path:
    """The file that a key names. Failing an exact match, the path is read as Windows would."""
    if not isinstance(written, str) or not written.strip():
        raise InputError(f"{key} is {written!r}, but must be the name of a file, in quotes")
    if os.path.exists(folder / written):
        return folder / written

    with_slashes = os.path.expanduser(written.strip().replace("\\", "/"))
    path = folder
    for part in Path(with_slashes).parts:
        path = _entry_in_any_case(path, part)
    if os.path.exists(path):
        return path

    advice = "a path is relative to the problem file"
    if not written.isascii():
        advice += ", and if the name looks garbled here, save the problem file as UTF-8"
    elif os.path.exists(_EXAMPLES / path.name):
        advice += f"; the bundled file of that name is {_EXAMPLES / path.name}"
    raise InputError(f'{key} is "{written}", but there is no file {path}; {advice}')


def _entry_in_any_case(folder: Path, name: str) -> Path:
    """`folder / name`; or if that is missing, the one entry that differs from it only in case."""
    if os.path.exists(folder / name):
        return folder / name
    entries = os.listdir(folder) if os.path.isdir(folder) else []
    matches = [entry for entry in entries if _caseless(entry) == _caseless(name)]
    if len(matches) == 1:
        return folder / matches[0]
    return folder / name


def _caseless(text: str) -> str:
    return unicodedata.normalize("NFC", text).casefold()


def named_files(spec: Path) -> set[Path]:
    """The real paths of the files that a problem file names.

    A file that is half edited may not parse, so every quoted text in it is tried as a path.
    """
    try:
        quoted_texts = re.findall(r"""["']([^"'\n]+)["']""", problem_text(spec))
    except InputError:
        return set()
    files = set()
    for text in quoted_texts:
        with suppress(InputError, OSError, ValueError):
            files.add(find_file(spec.parent, "path", text).resolve())
    return files
