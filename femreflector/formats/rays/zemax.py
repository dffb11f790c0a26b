"""Zemax source files (.sdf and .dat), binary or text."""

import math
import struct
from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from femreflector.errors import InputError
from femreflector.formats.rays.ray_file import (
    CHUNK,
    RayFile,
    Rows,
    binary_rows,
    coloured,
    read_header,
    stated,
)
from femreflector.reading.text import open_text

MARKS = (struct.pack("<i", 1010), struct.pack("<i", 8675309))  # today's, and an older one

# Rays, the source's flux, the rays' flux, wavelength in µm, unit, format and kind of flux.
_HEADER = struct.Struct("<4xI100xfff16xI52xii8x")
_UNITS = {0: ("m", 1000.0), 1: ("in", 25.4), 2: ("cm", 10.0), 3: ("ft", 304.8), 4: ("mm", 1.0)}
_WIDTHS = {0: 7, 2: 8}  # by format: the second adds a wavelength to each ray
_START = 16_384  # characters that tell whether a text lists rays
_FEWEST = 100  # a smaller first number may be a ray's x, and not a count of rays
_LONGEST = 100  # µm: a larger wavelength is in nanometres, as some programs write it
_ROUNDED = 0.01  # the length of a direction that is printed with two decimals is this close to 1


def open_binary(path: Path) -> RayFile:
    header = _HEADER.unpack(read_header(path, _HEADER.size))
    count, whole_flux, ray_flux, microns, unit, form, flux_kind = header
    if form not in _WIDTHS:
        raise InputError(f"is damaged: its ray format is {form}, but must be 0 or 2")
    name, millimetres = _unit(unit)
    # The two differ if the rays cover only some of the source's directions.
    flux = stated(ray_flux) or stated(whole_flux)
    rows = binary_rows(path, _HEADER.size, count, _WIDTHS[form], range(6, _WIDTHS[form]))
    if form or stated(microns):
        rows = coloured(rows, lambda rays: _nanometres(rays[:, 7] if form else microns))
    return RayFile(
        path,
        count,
        millimetres,
        flux=flux,
        unit=None if flux is None else "lm" if (form, flux_kind) == (0, 1) else "W",
        reading=f"Zemax binary source file, {count:,} rays, lengths in {name}",
        rows=rows,
    )


def is_listing(path: Path) -> bool:
    """Whether the lines after the first hold seven or eight numbers, with a unit direction."""
    rays = [_is_ray(_numbers(line)) for _, line in _first_lines(path)[1:]]
    return sum(rays) > len(rays) / 2


def _is_ray(row: list[float]) -> bool:
    return len(row) in _WIDTHS.values() and abs(math.hypot(*row[3:6]) - 1) < _ROUNDED


def open_listing(path: Path) -> RayFile:
    (number, line), *others = _first_lines(path)
    header = _numbers(line)  # some programs add numbers of their own
    # A ray in the first line would pass for such a header, if it starts at whole numbers.
    is_ray = _is_ray(header) and header[6] > 0 and header[0] < _FEWEST
    if len(header) < 2 or is_ray or header[0] < 1 or header[0] % 1:
        raise InputError(
            f"line {number}: this is a list of rays, but not a Zemax source file, whose first "
            "line holds the number of rays and the unit of length, such as '100000 4' for mm"
        )
    count = int(header[0])
    name, millimetres = _unit(header[1])
    reading = f"Zemax text source file, {count:,} rays, lengths in {name}"
    width = 8 if len(_numbers(others[0][1])) == 8 else 7
    rows: Rows = partial(_rows, path, number, width)
    if width == 8:
        rows = coloured(rows, lambda rays: _nanometres(rays[:, 7]))
    return RayFile(path, count, millimetres, None, None, reading, rows)


def _nanometres(microns: np.ndarray | float) -> np.ndarray:
    return np.where(microns > _LONGEST, microns, 1000 * microns)


def _unit(flag: float) -> tuple[str, float]:
    if flag not in _UNITS:
        raise InputError(
            f"the unit of length is {flag:g}, but must be 0 (m), 1 (in), 2 (cm), 3 (ft) or 4 (mm)"
        )
    return _UNITS[int(flag)]


def _first_lines(path: Path) -> list[tuple[int, str]]:
    with open_text(path) as file:
        lines = file.read(_START).split("\n")
    return [(number, line) for number, line in enumerate(lines, 1) if _plain(line)]


def _plain(line: str) -> str:
    """The line with no comment, with decimal points, and with spaces between its numbers."""
    line = line.partition("!")[0].replace(";", " ").strip()
    if "," in line:
        decimal = "." not in line and ", " not in line and len(line.split()) > 1
        return line.replace(",", "." if decimal else " ").strip()
    return line


def _numbers(line: str) -> list[float]:
    try:
        return [float(word) for word in _plain(line).split()]
    except ValueError:
        return []


def _rows(path: Path, done: int, width: int) -> Iterator[np.ndarray]:
    """The rays after the first `done` lines."""
    with open_text(path) as file:
        rest = islice(file, done, None)
        while lines := [_plain(line) for line in islice(rest, CHUNK)]:
            try:
                if any(lines):
                    yield np.loadtxt(lines, usecols=range(width), comments=None, ndmin=2)
            except ValueError as error:
                bad = (k for k, row in enumerate(lines, 1) if row and len(_numbers(row)) < width)
                raise InputError(
                    f"line {done + next(bad, 1):,} does not hold x, y, z, l, m, n and a flux"
                    f"{' and a wavelength' * (width == 8)}; the file is cut off or damaged"
                ) from error
            done += len(lines)
