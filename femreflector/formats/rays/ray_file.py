"""What all ray files have in common: a header with a few figures, and rays read in chunks."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np

from femreflector.errors import InputError
from femreflector.reading import files

# Each call goes through the file anew, and yields its rays in chunks of shape (rays, 7 or 8).
RayReader = Callable[[], Iterator[np.ndarray]]
FluxUnit = Literal["lm", "W"]

# The columns of a chunk. The first three are the position.
DIRECTION = slice(3, 6)
FLUX = 6
WAVELENGTH = 7

CHUNK = 200_000  # rays that are read at a time, which take 11 MB as doubles

# A header's value below this is unknown: a NaN with its bytes in the wrong order reads as 2.4e-38
# or less.
_SMALLEST_KNOWN = 1e-30
# How far a direction's length may differ from 1. Rounding leaves it far closer than this.
_LENGTH_TOLERANCE = 0.05


@dataclass(frozen=True)
class RayFile:
    """The header of a ray file. The rays stay on disk until `chunks` reads them."""

    path: Path
    count: int
    millimetres: float  # the length of the file's unit
    flux: float | None  # what all the rays carry together, if the file says
    unit: FluxUnit | None
    reading: str  # one line that tells the user how the file was read
    read_unchecked: RayReader = field(repr=False)

    def chunks(self) -> Iterator[np.ndarray]:
        """Rays as rows of x, y, z in the file's unit, the unit direction, and relative flux.

        If the file gives wavelengths, each ray has one in an eighth column, in nanometres. It is
        0 where it is unknown.
        """
        rays_read = 0
        with files.reading(self.path, np.inf):
            for rays in self.read_unchecked():
                lengths = np.linalg.norm(rays[:, DIRECTION], axis=1)
                _check_rays(rays, lengths, first_number=rays_read + 1)
                rays[:, DIRECTION] /= lengths[:, None]
                wavelengths = rays[:, WAVELENGTH:]  # a view, which is empty if there are none
                wavelengths[~np.isfinite(wavelengths)] = 0
                rays_read += len(rays)
                yield rays
            _check_count(rays_read, self.count)


def _check_rays(rays: np.ndarray, direction_lengths: np.ndarray, *, first_number: int) -> None:
    faults = {
        "a value that is not a finite number": ~np.isfinite(rays[:, :WAVELENGTH]).all(axis=1),
        "a direction that is not a unit vector": abs(direction_lengths - 1) > _LENGTH_TOLERANCE,
        "a negative flux": rays[:, FLUX] < 0,
    }
    for fault, has_fault in faults.items():
        if has_fault.any():
            raise InputError(f"ray {first_number + has_fault.argmax():,} has {fault}")


def _check_count(found: int, announced: int) -> None:
    if found != announced:
        fault = "is cut off" if found < announced else "is damaged"
        raise InputError(
            f"{fault}: it holds {found:,} rays, but its header announces {announced:,}"
        )
    if found == 0:
        raise InputError("holds no rays")


def known_value(value: float) -> float | None:
    """A header's single-precision value to its seven digits, or None if it is unknown.

    Headers mark an unknown value by zero or NaN.
    """
    if _SMALLEST_KNOWN < value < np.inf:
        return float(f"{value:.7g}")
    return None


def read_header(path: Path, size: int, start: int = 0) -> bytes:
    with path.open("rb") as file:
        file.seek(start)
        data = file.read(size)
    if len(data) < size:
        raise InputError("is cut off within its header")
    return data


def with_wavelengths(
    read_rays: RayReader, wavelengths_of: Callable[[np.ndarray], np.ndarray | float]
) -> RayReader:
    """A reader of the same rays that sets each chunk's eighth column to `wavelengths_of(chunk)`."""

    def read() -> Iterator[np.ndarray]:
        for rays in read_rays():
            wavelengths = np.broadcast_to(wavelengths_of(rays), len(rays))
            yield np.c_[rays[:, :WAVELENGTH], wavelengths]

    return read


def binary_reader(
    path: Path, start: int, count: int, width: int, columns: Sequence[int]
) -> RayReader:
    """A reader of `count` records, each of `width` little-endian single-precision floats.

    The records must fill the file from the byte `start` on, which is checked at once. The reader
    gives the first six columns, which are the position and the direction, and then `columns`.
    """
    record_bytes = 4 * width
    available_bytes = max(path.stat().st_size - start, 0)
    _check_count(available_bytes // record_bytes, count)
    wanted_columns = [*range(6), *columns]

    def read() -> Iterator[np.ndarray]:
        with path.open("rb") as file:
            file.seek(start)
            while True:
                data = file.read(record_bytes * CHUNK)
                whole_records = len(data) // record_bytes
                if whole_records == 0:
                    return
                values = np.frombuffer(data, "<f4", count=whole_records * width)
                records = values.reshape(whole_records, width)
                # Converting a signalling NaN would warn. `RayFile.chunks` refuses it later.
                with np.errstate(invalid="ignore"):
                    rays = records[:, wanted_columns].astype(float)
                yield rays

    return read
