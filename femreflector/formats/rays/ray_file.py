"""What all ray files have in common: a few stated figures, and rays that are read in chunks."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np

from femreflector.errors import InputError
from femreflector.reading import files

Rows = Callable[[], Iterator[np.ndarray]]

CHUNK = 200_000  # rays: 11 MB as doubles
_LEAST = 1e-30  # a NaN with its bytes in the wrong order reads as 2.4e-38 or less
_OFF_UNIT = 0.05  # rounding leaves a direction's length far closer to 1 than this


@dataclass(frozen=True)
class RayFile:
    """The header of a ray file. The rays stay on disk until `chunks` reads them."""

    path: Path
    count: int
    millimetres: float  # the length of the file's unit
    flux: float | None  # what all the rays carry together, if the file says
    unit: Literal["lm", "W"] | None
    reading: str
    rows: Rows = field(repr=False)  # as `chunks`, but unchecked

    def chunks(self) -> Iterator[np.ndarray]:
        """Rays as rows of x, y, z in the file's unit, the unit direction, and relative flux.

        If the file tells of wavelengths, each ray has one in an eighth column, in nanometres.
        """
        done = 0
        with files.reading(self.path, np.inf):
            for rays in self.rows():
                length = np.linalg.norm(rays[:, 3:6], axis=1)
                faults = {
                    "a value that is not a finite number": ~np.isfinite(rays[:, :7]).all(axis=1),
                    "a direction that is not a unit vector": abs(length - 1) > _OFF_UNIT,
                    "a negative flux": rays[:, 6] < 0,
                }
                for fault, found in faults.items():
                    if found.any():
                        raise InputError(f"ray {done + found.argmax() + 1:,} has {fault}")
                rays[:, 3:6] /= length[:, None]
                rays[:, 7:][~np.isfinite(rays[:, 7:])] = 0  # an unknown wavelength
                done += len(rays)
                yield rays
            check_count(done, self.count)


def check_count(found: int, stated: int) -> None:
    if found != stated:
        fault = "is cut off" if found < stated else "is damaged"
        raise InputError(f"{fault}: it holds {found:,} rays, but its header announces {stated:,}")
    if not found:
        raise InputError("holds no rays")


def stated(value: float) -> float | None:
    """A header's figure, to the digits that it holds. Zero and NaN stand for an unknown one."""
    return float(f"{value:.7g}") if _LEAST < value < np.inf else None


def read_header(path: Path, size: int, start: int = 0) -> bytes:
    with path.open("rb") as file:
        file.seek(start)
        if len(data := file.read(size)) < size:
            raise InputError("is cut off within its header")
    return data


def coloured(rows: Rows, wavelengths: Callable[[np.ndarray], np.ndarray | float]) -> Rows:
    """The same rays, with `wavelengths(rays)` as their eighth column."""
    return lambda: (np.c_[r[:, :7], np.broadcast_to(wavelengths(r), len(r))] for r in rows())


def binary_rows(path: Path, start: int, count: int, width: int, columns: Sequence[int]) -> Rows:
    """The reader of `count` rows of `width` single floats, which must fill the rest of the file.

    It gives the first six columns, and then `columns`.
    """
    check_count(max(path.stat().st_size - start, 0) // (4 * width), count)

    def rows() -> Iterator[np.ndarray]:
        with path.open("rb") as file:
            file.seek(start)
            while whole := len(data := file.read(4 * width * CHUNK)) // (4 * width):
                table = np.frombuffer(data, "<f4", whole * width).reshape(whole, width)
                with np.errstate(invalid="ignore"):  # a signalling NaN, which `chunks` refuses
                    rays = table[:, [*range(6), *columns]].astype(float)
                yield rays

    return rows
