"""IES TM-25-13 ray files.

A file holds a header of fixed size, tables of spectra, the names of any extra columns, a block of
text, and then the rays. Lengths are in millimetres, and wavelengths in nanometres.
"""

import struct
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from femreflector.errors import InputError
from femreflector.formats.rays.ray_file import (
    WAVELENGTH,
    FluxUnit,
    RayFile,
    RayReader,
    binary_reader,
    known_value,
    read_header,
    with_wavelengths,
)

SIGNATURE = b"TM25"


class _Header(NamedTuple):
    """The fields that `_HEADER_LAYOUT` picks out."""

    lumens: float
    watts: float
    ray_count: int
    spectrum_kind: int
    single_wavelength: float
    spectrum_count: int
    extra_columns: int
    text_bytes: int


class _Flags(NamedTuple):
    """1 for each item that a ray's record holds, and 0 for the others, in the record's order."""

    position: int
    direction: int
    radiant_flux: int
    wavelength: int
    luminous_flux: int
    polarisation: int
    tristimulus: int  # the two values besides the luminous flux
    spectrum_index: int


_COLUMNS_PER_FLAG = (3, 3, 1, 1, 1, 6, 2, 1)  # in the order of `_Flags`

_HEADER_LAYOUT = struct.Struct("<12xffQ32xif8xiii")
_FLAGS_OFFSET = 256  # bytes
_SPECTRA_OFFSET = 36_288  # bytes, where the header of fixed size ends
_SPECTRA_ALIGNMENT = 32  # the tables of spectra are padded to a multiple of this many bytes
_COLUMN_NAME_BYTES = 512
_SINGLE_WAVELENGTH = 1  # the kind of spectrum in which all rays have the header's wavelength

# The fractional parts of the multiples of this number fill [0, 1) evenly.
_GOLDEN_SECTION = (5**0.5 - 1) / 2


def open_tm25(path: Path) -> RayFile:
    data = read_header(path, _SPECTRA_OFFSET)
    header = _Header(*_HEADER_LAYOUT.unpack_from(data))
    flags = _Flags(*struct.unpack_from("<8i", data, _FLAGS_OFFSET))
    _check_header(header, flags)

    # The rays are weighted by their luminous flux if they have no other, or if the header gives
    # its total.
    lumens = known_value(header.lumens)
    watts = known_value(header.watts)
    by_lumens = not flags.radiant_flux or (flags.luminous_flux == 1 and lumens is not None)
    weighting = "luminous" if by_lumens else "radiant"

    # The total flux is of the same kind as the weights, unless the header gives only the other.
    unit: FluxUnit | None
    if lumens is not None and (by_lumens or watts is None):
        flux = lumens
        unit = "lm"
    elif watts is not None:
        flux = watts
        unit = "W"
    else:
        flux = None
        unit = None

    return RayFile(
        path,
        header.ray_count,
        millimetres=1.0,
        flux=flux,
        unit=unit,
        reading=f"IES TM-25, {header.ray_count:,} rays by their {weighting} flux",
        read_unchecked=_ray_reader(path, header, flags, by_lumens=by_lumens),
    )


def _check_header(header: _Header, flags: _Flags) -> None:
    are_booleans = set(flags) <= {0, 1}
    has_flux = flags.radiant_flux or flags.luminous_flux
    if not (are_booleans and flags.position and flags.direction and has_flux):
        raise InputError("is damaged: its header must announce a position, a direction and a flux")
    if min(header.spectrum_count, header.extra_columns, header.text_bytes) < 0:
        raise InputError("is damaged: a count in its header is negative")


def _ray_reader(path: Path, header: _Header, flags: _Flags, *, by_lumens: bool) -> RayReader:
    """A reader of the rays, with a wavelength for each if the file gives them in any way."""
    spectra, spectra_end = _read_spectra(path, header.spectrum_count)
    start = spectra_end + _COLUMN_NAME_BYTES * header.extra_columns + header.text_bytes
    flagged_columns = sum(flag * size for flag, size in zip(flags, _COLUMNS_PER_FLAG, strict=True))
    width = flagged_columns + header.extra_columns

    # An item that is absent takes no room, so each flag before a column moves it by one.
    radiant_column = 6
    wavelength_column = radiant_column + flags.radiant_flux
    luminous_column = wavelength_column + flags.wavelength
    spectrum_index_column = flagged_columns - 1

    columns = [luminous_column if by_lumens else radiant_column]
    if flags.wavelength:
        columns.append(wavelength_column)
    elif flags.spectrum_index:
        columns.append(spectrum_index_column)
    read_rays = binary_reader(path, start, header.ray_count, width, columns)

    if flags.wavelength:
        return read_rays
    if header.spectrum_kind == _SINGLE_WAVELENGTH:
        wavelength = known_value(header.single_wavelength) or 0
        return with_wavelengths(read_rays, lambda _: wavelength)
    if spectra or flags.spectrum_index:
        return with_wavelengths(read_rays, partial(_sample_wavelengths, spectra))
    return read_rays


def _read_spectra(path: Path, count: int) -> tuple[list[np.ndarray], int]:
    """The tables of spectra, and the byte at which their padded block ends.

    Each table is stored as a count and then that many pairs of a wavelength and a spectral
    density. It comes back with the shape (pairs, 2).
    """
    offset = _SPECTRA_OFFSET
    spectra = []
    for _ in range(count):
        pair_count = int.from_bytes(read_header(path, size=4, start=offset), "little")
        table_bytes = 8 * pair_count
        # A damaged count must not ask for more memory than the whole file takes.
        bytes_to_read = min(table_bytes, path.stat().st_size)
        pairs = read_header(path, size=bytes_to_read, start=offset + 4)
        spectra.append(np.frombuffer(pairs, "<f4").reshape(-1, 2))
        offset += 4 + table_bytes
    padding = -offset % _SPECTRA_ALIGNMENT
    return spectra, offset + padding


def _sample_wavelengths(spectra: list[np.ndarray], rays: np.ndarray) -> np.ndarray:
    """A wavelength for each ray, from the spectrum that it names, or else from the first.

    This is inverse transform sampling of the tabulated wavelengths, with the golden-section
    sequence in place of random numbers. A spectrum with no usable power gives the wavelength 0.
    """
    indices = _spectrum_indices(rays, len(spectra))
    sampled = np.zeros(len(rays))
    for index in np.unique(indices):
        wavelengths, density = spectra[int(index) - 1].T.astype(float)
        bin_widths = abs(np.gradient(wavelengths)) if len(wavelengths) > 1 else 1
        cumulative = np.cumsum(np.maximum(density, 0) * bin_widths)
        if cumulative.size and 0 < cumulative[-1] < np.inf:
            rows = np.flatnonzero(indices == index)
            quantiles = (np.arange(len(rows)) * _GOLDEN_SECTION + 0.5) % 1
            sampled[rows] = wavelengths[np.searchsorted(cumulative, quantiles * cumulative[-1])]
    return sampled


def _spectrum_indices(rays: np.ndarray, spectrum_count: int) -> np.ndarray:
    """Each ray's spectrum, counted from 1. If the file gives it, it is in the eighth column."""
    has_indices = rays.shape[1] > WAVELENGTH
    as_floats = rays[:, WAVELENGTH] if has_indices else np.ones(len(rays))
    # The index may have been written as an integer, whose bits read as a tiny float.
    as_integers = as_floats.astype("<f4").view("<i4")
    indices = np.where(abs(as_floats) < 1e-30, as_integers, as_floats)

    is_valid = np.isin(indices, np.arange(1, spectrum_count + 1))
    if not is_valid.all():
        raise InputError(
            f"is damaged: a ray names the spectrum {indices[~is_valid][0]:g}, "
            f"but the header holds {spectrum_count}, which count from 1"
        )
    return indices
