"""Reading and writing report.json, and telling a design's files from others in its folder.

The report is strict JSON, laid out so that a person can read it too. Under "files" it lists the
digest of each file that this program wrote.
"""

import json
import math
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from femreflector.errors import InputError
from femreflector.formats import design_file
from femreflector.formats.folder import check_writable, digest

FILE_NAME = "report.json"
PROGRAM = "femreflector"
FORMAT = 1  # the version of the report's structure

Report = dict[str, Any]

# Other programs could well choose these names too.
_COMMON_NAMES = (FILE_NAME, "report.html", "overview.png", "departure.png", "emitter.png")
# The names under which faces and bodies are exported.
_MIRROR_FILE = re.compile(
    r"(reflector[12s]|face[12]|lens)(_solid|_part)?\.(vtu|stl|ply|obj|msh|step|igs|dat|grd|xyz)",
    re.IGNORECASE,
)


def read_report(folder: Path) -> Report | None:
    """The folder's report, or None unless it holds a whole one that this program wrote."""
    try:
        # From bytes, json copes with the byte-order mark that an editor may have added.
        report = json.loads((folder / FILE_NAME).read_bytes())
    except (OSError, ValueError, RecursionError):
        return None
    if not isinstance(report, dict) or report.get("program") != PROGRAM:
        return None
    if not isinstance(report.get("files"), dict):
        return None
    return report


def write_report(report: Report, folder: Path) -> None:
    text = _json_text(plain(report), indent="") + "\n"
    # The file is ASCII, so that a reader which assumes the system's code page gets it right too.
    (folder / FILE_NAME).write_text(text, encoding="ascii")


def plain(value: Any) -> Any:
    """The value in JSON's own types. A number that is not finite becomes None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def _json_text(value: Any, indent: str) -> str:
    """Indented JSON as json.dumps gives it, except that a list of numbers keeps to one line."""
    inner = indent + "  "
    if isinstance(value, dict) and value:
        lines = [
            f"{inner}{json.dumps(key)}: {_json_text(item, inner)}" for key, item in value.items()
        ]
        return "{\n" + ",\n".join(lines) + "\n" + indent + "}"
    if isinstance(value, list) and any(isinstance(item, dict | list | str) for item in value):
        lines = [inner + _json_text(item, inner) for item in value]
        return "[\n" + ",\n".join(lines) + "\n" + indent + "]"
    return json.dumps(value, allow_nan=False)


def check_folder(folder: Path) -> None:
    """Refuse a folder that is not writable, or in which a design would overwrite a user's file."""
    check_writable(folder)
    holds_design = read_report(folder) is not None or (folder / design_file.FILE_NAME).exists()
    if holds_design:
        return
    for name in _COMMON_NAMES:
        if os.path.lexists(folder / name):
            raise InputError(
                f"{folder / name}: this file is not part of a design, and would be overwritten; "
                "move it, or give another folder"
            )


def intact_files(folder: Path, earlier: Report) -> dict[str, str]:
    """The digests, by name, of the files that have not changed since the earlier report."""
    listed = earlier.get("files", {})
    intact = {}
    for path in sorted(folder.iterdir()):
        listed_digest = listed.get(path.name)
        if isinstance(listed_digest, str) and digest(path) == listed_digest:
            intact[path.name] = listed_digest
    return intact


def lookalike_files(folder: Path, ours: Iterable[str]) -> list[str]:
    """The names of files that look like part of the design, but are not among `ours`."""
    names = {path.name for path in folder.iterdir()} - {*ours, FILE_NAME}
    return sorted(name for name in names if name in _COMMON_NAMES or _MIRROR_FILE.fullmatch(name))
