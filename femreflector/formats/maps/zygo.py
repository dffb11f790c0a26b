"""Zygo MetroPro's maps: the binary .dat, and the text files .asc and .xyz.

Each holds a grid whose first row is the top one. `unit` is the problem's unit in millimetres.
"""

import re
import struct
from pathlib import Path

import numpy as np

from femreflector.errors import InputError
from femreflector.formats.maps.heights import HeightGrid, as_grid, check_size
from femreflector.formats.maps.stream import header_number, number_stream

BINARY_SIGNATURE = re.compile(rb"\x88\x1b\x03[\x6f\x70\x71]")  # the three formats of its header
TEXT_SIGNATURE = re.compile(r"\s*Zygo\s(ASCII|XYZ)\sData\sFile")

_GAP = 2147483640  # a phase of this or more was not measured
_STEPS_PER_FRINGE = {0: 4096, 1: 32768, 2: 131072}  # by the code of the phase's resolution
_LEAST_HEADER_BYTES = 834
_SECTION_END = re.compile(r"(?m)^#[ \t]*$")


def read_binary(path: Path, unit: float) -> HeightGrid:
    with path.open("rb") as file:
        header = file.read(_LEAST_HEADER_BYTES)
    if len(header) < _LEAST_HEADER_BYTES:
        raise InputError("is a Zygo file that is cut off within its header")
    (header_bytes,) = struct.unpack_from(">I", header, 6)
    (picture_bytes,) = struct.unpack_from(">I", header, 60)
    shape = check_size(*struct.unpack_from(">2H", header, 68))
    scale, wavelength, _, obliquity, _, pitch = struct.unpack_from(">6f", header, 164)
    (resolution,) = struct.unpack_from(">H", header, 218)

    start = header_bytes + picture_bytes
    phases = np.fromfile(path, dtype=">i4", count=shape[0] * shape[1], offset=start)
    metres = _metres(as_grid(phases, shape), scale * obliquity * wavelength, resolution)
    return _grid(metres, pitch, unit)


def read_zygo_text(text: str, unit: float) -> HeightGrid:
    """Read an .asc or an .xyz file. Both have the same header, and a line # ends each section."""
    header, *sections = _SECTION_END.split(text)
    lines = [line.split() for line in header.strip().split("\n")]

    def field(line: int, place: int, what: str) -> float:
        words = lines[line - 1] if line <= len(lines) else []
        return header_number(words[place - 1] if place <= len(words) else None, what)

    shape = check_size(field(4, 3, "the width"), field(4, 4, "the height"))
    is_list = lines[0][1] == "XYZ"
    skipped = [header] if is_list else [header, *sections[:1]]  # an .asc has a picture first
    if len(sections) < len(skipped):
        raise InputError("is a Zygo file that ends before its heights")
    first_line = 1 + sum(part.count("\n") for part in skipped)
    values = number_stream(sections[len(skipped) - 1], first_line)

    if is_list:
        origin = field(4, 1, "the first column"), field(4, 2, "the first row")
        metres = 1e-6 * _listed_heights(values, origin, shape)
    else:
        fringe = field(8, 2, "the scale") * field(8, 5, "the obliquity")
        fringe *= field(8, 3, "the wavelength")
        metres = _metres(as_grid(values, shape), fringe, field(11, 1, "the phase's resolution"))
    return _grid(metres, field(8, 7, "the pitch"), unit)


def _listed_heights(
    values: np.ndarray, origin: tuple[float, float], shape: tuple[int, int]
) -> np.ndarray:
    """A grid from a stream of column, row and height. `origin` is its first column and row."""
    if not len(values) or len(values) % 3:
        raise InputError("each line must hold a column, a row and a height; is the file cut off?")
    places = values.reshape(-1, 3)[:, :2]
    # The places are those on the camera, but some programs count them from the grid's own corner.
    if (places >= origin).all():
        places = places - origin
    if not ((places >= 0) & (places < shape[::-1])).all():
        raise InputError(f"some of its points lie outside its grid of {shape[1]} × {shape[0]}")
    columns, rows = places.astype(int).T
    heights = np.full(shape, np.nan)
    heights[rows, columns] = values[2::3]
    return heights


def _metres(phases: np.ndarray, fringe: float, resolution: float) -> np.ndarray:
    """Heights from whole steps of phase. `fringe` is the height of one fringe, in metres."""
    if resolution not in _STEPS_PER_FRINGE:
        raise InputError(f"its header gives an unknown resolution of the phase, {resolution:g}")
    if not (np.isfinite(fringe) and fringe):
        raise InputError("its header lacks the wavelength, the scale or the obliquity")
    return np.where(phases < _GAP, phases * (fringe / _STEPS_PER_FRINGE[int(resolution)]), np.nan)


def _grid(metres: np.ndarray, pitch: float, unit: float) -> HeightGrid:
    """The grid in the problem's units. An instrument that is not calibrated has the pitch 0."""
    metre = 1000 / unit
    return HeightGrid(metres * metre, (pitch * metre, pitch * metre) if pitch > 0 else None)
