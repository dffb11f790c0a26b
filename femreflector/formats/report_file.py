"""report.json, as strict JSON that a person can read too, and the files that it lists as ours."""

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
FORMAT = 1

Report = dict[str, Any]

# Other programs could well choose these names too.
_COMMON_NAMES = (FILE_NAME, "report.html", "overview.png", "departure.png", "emitter.png")
_MIRROR_FILE = re.compile(
    r"(reflector[12s]|face[12]|lens)(_solid|_part)?\.(vtu|stl|ply|obj|msh|step|igs|dat|grd|xyz)",
    re.IGNORECASE,
)


def read_report(folder: Path) -> Report | None:
    """None unless the folder holds a whole report that this program wrote."""
    try:
        # From bytes, json copes with the byte-order mark that an editor may have added.
        report = json.loads((folder / FILE_NAME).read_bytes())
    except (OSError, ValueError, RecursionError):
        return None
    ours = isinstance(report, dict) and report.get("program") == PROGRAM
    return report if ours and isinstance(report.get("files"), dict) else None


def write_report(report: Report, folder: Path) -> None:
    # ASCII, so that a reader which assumes the system's code page gets it right as well.
    (folder / FILE_NAME).write_text(_laid_out(plain(report), "") + "\n", encoding="ascii")


def plain(value: Any) -> Any:
    """The value in JSON's own types. A number that is not finite becomes None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _laid_out(value: Any, indent: str) -> str:
    """As json.dumps with an indent, except that a list of numbers keeps to one line."""
    inner = indent + "  "
    if isinstance(value, dict) and value:
        lines = [f"{inner}{json.dumps(k)}: {_laid_out(item, inner)}" for k, item in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list) and any(isinstance(item, dict | list | str) for item in value):
        return "[\n" + ",\n".join(inner + _laid_out(item, inner) for item in value) + f"\n{indent}]"
    return json.dumps(value, allow_nan=False)


def check_folder(folder: Path) -> None:
    """Refuse a folder that cannot take a design, or not without the loss of someone's file."""
    check_writable(folder)
    if read_report(folder) is not None or (folder / design_file.FILE_NAME).exists():
        return
    for name in _COMMON_NAMES:
        if os.path.lexists(folder / name):
            raise InputError(
                f"{folder / name}: this file is not part of a design, and would be overwritten; "
                "move it, or give another folder"
            )


def intact_files(folder: Path, earlier: Report) -> dict[str, str]:
    """The digests, by name, of the files that are as the earlier report lists them."""
    listed = earlier.get("files", {})
    names = [path.name for path in sorted(folder.iterdir())]
    known = [name for name in names if isinstance(listed.get(name), str)]
    return {name: listed[name] for name in known if digest(folder / name) == listed[name]}


def strangers(folder: Path, ours: Iterable[str]) -> list[str]:
    """Files that a reader would take for part of the design, though they are not."""
    names = {path.name for path in folder.iterdir()} - {*ours, FILE_NAME}
    return sorted(name for name in names if name in _COMMON_NAMES or _MIRROR_FILE.fullmatch(name))
