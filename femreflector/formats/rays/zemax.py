"""Zemax source files (.sdf and .dat), binary or text.

Each ray is x, y, z, the direction cosines l, m, n, a flux, and perhaps a wavelength. A file in
text is called a listing here. Its first line holds the number of rays and the unit of length.
"""

import math
import struct
from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from femreflector.errors import InputError
from femreflector.formats.rays.ray_file import (
    CHUNK,
    DIRECTION,
    FLUX,
    WAVELENGTH,
    FluxUnit,
    RayFile,
    RayReader,
    binary_reader,
    known_value,
    read_header,
    with_wavelengths,
)
from femreflector.reading.text import open_text

# A binary file starts with one of these. The first is today's, and the second an older one.
SIGNATURES = (struct.pack("<i", 1010), struct.pack("<i", 8675309))


class _Header(NamedTuple):
    """The fields that `_HEADER_LAYOUT` picks out of a binary file."""

    ray_count: int
    source_flux: float
    ray_flux: float  # less than the source's, if the rays cover only some of its directions
    wavelength: float  # µm
    unit_flag: int
    ray_format: int
    flux_kind: int


_HEADER_LAYOUT = struct.Struct("<4xI100xfff16xI52xii8x")

# The name of each flag's unit of length, and its size in millimetres.
_UNITS = {0: ("m", 1000.0), 1: ("in", 25.4), 2: ("cm", 10.0), 3: ("ft", 304.8), 4: ("mm", 1.0)}
# The two ray formats, and the number of values that a ray has in each.
_FLUX_ONLY = 0
_SPECTRAL = 2
_WIDTHS = {_FLUX_ONLY: 7, _SPECTRAL: 8}
# The kind of flux that means lumens. It counts only in the format without wavelengths.
_LUMENS = 1

# A wavelength above this is in nanometres, as some programs write it, and not in µm.
_LONGEST_MICRONS = 100
# This many characters at the start of a text decide whether it lists rays.
_PROBE_CHARACTERS = 16_384
# A first number below this may be a ray's x, and not a count of rays.
_FEWEST_RAYS = 100
# The length of a direction that is printed with two decimals is this close to 1.
_LENGTH_TOLERANCE = 0.01


def open_binary(path: Path) -> RayFile:
    header = _Header(*_HEADER_LAYOUT.unpack(read_header(path, _HEADER_LAYOUT.size)))
    if header.ray_format not in _WIDTHS:
        raise InputError(f"is damaged: its ray format is {header.ray_format}, but must be 0 or 2")
    unit_name, millimetres = _length_unit(header.unit_flag)

    flux = known_value(header.ray_flux) or known_value(header.source_flux)
    flux_unit: FluxUnit | None
    if flux is None:
        flux_unit = None
    elif header.ray_format == _FLUX_ONLY and header.flux_kind == _LUMENS:
        flux_unit = "lm"
    else:
        flux_unit = "W"

    width = _WIDTHS[header.ray_format]
    read_rays = binary_reader(
        path, _HEADER_LAYOUT.size, header.ray_count, width, columns=range(FLUX, width)
    )
    if header.ray_format == _SPECTRAL:
        read_rays = with_wavelengths(read_rays, _own_wavelengths)
    elif known_value(header.wavelength) is not None:
        read_rays = with_wavelengths(read_rays, lambda _: _nanometres(header.wavelength))

    return RayFile(
        path,
        header.ray_count,
        millimetres,
        flux=flux,
        unit=flux_unit,
        reading=f"Zemax binary source file, {header.ray_count:,} rays, lengths in {unit_name}",
        read_unchecked=read_rays,
    )


def is_listing(path: Path) -> bool:
    """Whether most of the lines near the start of a text, after its first, are rays."""
    lines = _first_lines(path)[1:]
    ray_count = sum(_is_ray(_numbers(line)) for _, line in lines)
    return ray_count > len(lines) / 2


def open_listing(path: Path) -> RayFile:
    lines = _first_lines(path)
    header_number, header_line = lines[0]
    header = _numbers(header_line)
    if not _is_listing_header(header):
        raise InputError(
            f"line {header_number}: this is a list of rays, but not a Zemax source file, whose "
            "first line holds the number of rays and the unit of length, such as '100000 4' for mm"
        )
    count = int(header[0])
    unit_name, millimetres = _length_unit(header[1])

    _, first_ray = lines[1]
    is_spectral = len(_numbers(first_ray)) == _WIDTHS[_SPECTRAL]
    read_rays: RayReader = partial(
        _read_listing, path, skipped_lines=header_number, is_spectral=is_spectral
    )
    if is_spectral:
        read_rays = with_wavelengths(read_rays, _own_wavelengths)

    return RayFile(
        path,
        count,
        millimetres,
        flux=None,
        unit=None,
        reading=f"Zemax text source file, {count:,} rays, lengths in {unit_name}",
        read_unchecked=read_rays,
    )


def _is_ray(numbers: list[float]) -> bool:
    """Whether these are seven or eight numbers that include a unit direction."""
    if len(numbers) not in _WIDTHS.values():
        return False
    return abs(math.hypot(*numbers[DIRECTION]) - 1) < _LENGTH_TOLERANCE


def _is_listing_header(numbers: list[float]) -> bool:
    """Whether these can be a count of rays and a unit, to which some programs add more numbers."""
    if len(numbers) < 2:
        return False
    count = numbers[0]
    # A ray in the first line would pass for such a header, if it starts at whole numbers.
    if _is_ray(numbers) and numbers[FLUX] > 0 and count < _FEWEST_RAYS:
        return False
    return count >= 1 and count % 1 == 0


def _own_wavelengths(rays: np.ndarray) -> np.ndarray:
    return _nanometres(rays[:, WAVELENGTH])


def _nanometres(microns: np.ndarray | float) -> np.ndarray:
    return np.where(microns > _LONGEST_MICRONS, microns, 1000 * microns)


def _length_unit(flag: float) -> tuple[str, float]:
    if flag not in _UNITS:
        raise InputError(
            f"the unit of length is {flag:g}, but must be 0 (m), 1 (in), 2 (cm), 3 (ft) or 4 (mm)"
        )
    return _UNITS[int(flag)]


def _first_lines(path: Path) -> list[tuple[int, str]]:
    """The lines near the start, with their numbers, but for blank lines and comments."""
    with open_text(path) as file:
        lines = file.read(_PROBE_CHARACTERS).split("\n")
    return [(number, line) for number, line in enumerate(lines, start=1) if _cleaned(line)]


def _cleaned(line: str) -> str:
    """The line with no comment, with decimal points, and with spaces between its numbers."""
    line = line.partition("!")[0].replace(";", " ").strip()
    if "," not in line:
        return line
    has_decimal_commas = "." not in line and ", " not in line and len(line.split()) > 1
    replacement = "." if has_decimal_commas else " "
    return line.replace(",", replacement).strip()


def _numbers(line: str) -> list[float]:
    """The numbers in a line, or an empty list if it holds anything else."""
    try:
        return [float(word) for word in _cleaned(line).split()]
    except ValueError:
        return []


def _read_listing(path: Path, *, skipped_lines: int, is_spectral: bool) -> Iterator[np.ndarray]:
    """The rays of a text file in chunks, with any wavelengths in the file's own unit."""
    width = _WIDTHS[_SPECTRAL if is_spectral else _FLUX_ONLY]
    lines_read = skipped_lines
    with open_text(path) as file:
        rest = islice(file, skipped_lines, None)
        while lines := [_cleaned(line) for line in islice(rest, CHUNK)]:
            try:
                if any(lines):
                    yield np.loadtxt(lines, usecols=range(width), comments=None, ndmin=2)
            except ValueError as error:
                line_number = lines_read + _first_short_line(lines, width)
                and_wavelength = " and a wavelength" if is_spectral else ""
                raise InputError(
                    f"line {line_number:,} does not hold x, y, z, l, m, n and a flux"
                    f"{and_wavelength}; the file is cut off or damaged"
                ) from error
            lines_read += len(lines)


def _first_short_line(lines: list[str], width: int) -> int:
    """The first line, counted from 1, that has text but not `width` numbers. It is 1 if none is."""
    for number, line in enumerate(lines, start=1):
        if line and len(_numbers(line)) < width:
            return number
    return 1
