"""IES TM-25-13 ray files."""

import struct
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np

from femreflector.errors import InputError
from femreflector.formats.rays.ray_file import RayFile, binary_rows, coloured, read_header, stated

MARK = b"TM25"

# Lumens, watts, rays, the kind of spectrum, one wavelength, spectra, extra columns, bytes of text.
_HEADER = struct.Struct("<12xffQ32xif8xiii")
_FLAGS_AT = 256
_SPECTRA_AT = 36_288
_NAME_BYTES = 512
# The columns that each flag stands for: position, direction, radiant flux, wavelength, luminous
# flux, polarisation, the other two tristimulus values, and the index of a spectrum.
_COLUMNS = (3, 3, 1, 1, 1, 6, 2, 1)
_SINGLE_WAVELENGTH = 1
_GOLDEN = (5**0.5 - 1) / 2  # its multiples, less whole numbers, fill [0, 1) evenly


def open_tm25(path: Path) -> RayFile:
    header = read_header(path, _SPECTRA_AT)
    lumens, watts, count, spectrum, wavelength, spectra, extra, text = _HEADER.unpack_from(header)
    flags = struct.unpack_from("<8i", header, _FLAGS_AT)
    position, direction, radiant, spectral, luminous = flags[:5]
    if not (set(flags) <= {0, 1} and position and direction and (radiant or luminous)):
        raise InputError("is damaged: its header must announce a position, a direction and a flux")
    if min(spectra, extra, text) < 0:
        raise InputError("is damaged: a count in its header is negative")
    tables, end = _spectra(path, spectra)
    start = end + _NAME_BYTES * extra + text
    width = extra + sum(flag * columns for flag, columns in zip(flags, _COLUMNS, strict=True))
    by_lumens = not radiant or bool(luminous and stated(lumens))
    unit: Literal["lm", "W"] = "lm" if stated(lumens) and (by_lumens or not stated(watts)) else "W"
    flux = stated(lumens if unit == "lm" else watts)
    columns = [6 + radiant + spectral if by_lumens else 6]
    if spectral or flags[7]:
        columns.append(6 + radiant if spectral else width - extra - 1)
    rows = binary_rows(path, start, count, width, columns)
    if not spectral and spectrum == _SINGLE_WAVELENGTH:
        rows = coloured(rows, lambda _: stated(wavelength) or 0)
    elif not spectral and (tables or flags[7]):
        rows = coloured(rows, partial(_drawn, tables))
    return RayFile(
        path,
        count,
        millimetres=1.0,
        flux=flux,
        unit=unit if flux else None,
        reading=f"IES TM-25, {count:,} rays by their {'luminous' if by_lumens else 'radiant'} flux",
        rows=rows,
    )


def _spectra(path: Path, count: int) -> tuple[list[np.ndarray], int]:
    """Each is a count and that many pairs. Also where they end, padded to 32 bytes."""
    place = _SPECTRA_AT
    tables = []
    for _ in range(count):
        size = 8 * int.from_bytes(read_header(path, 4, place), "little")
        pairs = read_header(path, min(size, path.stat().st_size), place + 4)
        tables.append(np.frombuffer(pairs, "<f4").reshape(-1, 2))
        place += 4 + size
    return tables, place + -place % 32


def _drawn(tables: list[np.ndarray], rays: np.ndarray) -> np.ndarray:
    """A wavelength for each ray, from the spectrum that it names, or else from the first."""
    numbers = rays[:, 7] if rays.shape[1] > 7 else np.ones(len(rays))
    # The number may be written as an integer, which reads as a tiny float.
    numbers = np.where(abs(numbers) < 1e-30, numbers.astype("<f4").view("<i4"), numbers)
    if not (named := np.isin(numbers, np.arange(1, len(tables) + 1))).all():
        raise InputError(
            f"is damaged: a ray names the spectrum {numbers[~named][0]:g}, "
            f"but the header holds {len(tables)}, which count from 1"
        )
    drawn = np.zeros(len(rays))
    for number in np.unique(numbers):
        wavelengths, density = tables[int(number) - 1].T.astype(float)
        steps = abs(np.gradient(wavelengths)) if len(wavelengths) > 1 else 1
        sums = np.cumsum(np.maximum(density, 0) * steps)
        own = np.flatnonzero(numbers == number)
        if sums.size and 0 < sums[-1] < np.inf:
            levels = (np.arange(len(own)) * _GOLDEN + 0.5) % 1 * sums[-1]
            drawn[own] = wavelengths[np.searchsorted(sums, levels)]
    return drawn
