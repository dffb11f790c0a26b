"""A target's pixels, from a picture, a table of numbers or a NumPy file."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from femreflector import checks
from femreflector.errors import InputError
from femreflector.formats.foreign import refuse_foreign
from femreflector.formats.images import pictures, tiff
from femreflector.formats.images.advice import advise
from femreflector.formats.images.raster import STRIP, Raster, Tone
from femreflector.geometry.bins import Box, cell_centres
from femreflector.problem.samples import Samples
from femreflector.problem.sources import MILLIMETRES
from femreflector.problem.targets import BINS, VIEWS, Pixels
from femreflector.reading.files import MEGABYTE, FilePath, reading
from femreflector.reading.tables.grids import read_grid
from femreflector.reading.tables.reader import check_levels
from femreflector.reading.text import MAX_BYTES

# A multiple of BINS, so that averaging down to it moves no flux from one bin to another.
MAX_SIDE = 20 * BINS
MAX_PICTURE_BYTES = 1100 * MEGABYTE  # 64 megapixels of four 32-bit channels


def read_pixels(
    path: FilePath,
    gamma: float = 1,
    floor: float = 0,
    *,
    invert: bool = False,
    channel: str = "luminance",
    background: float | str = 0,
    seen_from: str = "beam",
    box: Box | None = None,
    units: str = "mm",
) -> Pixels:
    """Read a target's profile: floor + (1 − floor) × (value / largest value) ^ gamma.

    Parameters
    ----------
    path : str or PathLike
        A picture, a table or a NumPy file.
    gamma : float
        Use 2.2 for a photograph. Each colour is raised to it before the colours are weighed.
    floor : float
        From 0 to 1.
    invert : bool
        Light the dark parts. Transparent parts stay dark, unless `channel` is "alpha".
    channel : {"luminance", "alpha"}
        Whether a pixel's value is its brightness times its opacity, or its opacity alone.
    background : float or "auto"
        A level in the file's own values, which is taken off after `invert` and before `gamma`.
        "auto" finds it along the picture's edge.
    seen_from : {"beam", "source"}
        From where the pattern looks like the picture: looking back into the beam, or on a wall
        as the source sees it.
    box : (complex, complex), optional
        The lower left and upper right corners of the outline's bounding box, relative to its
        centre. A radial profile is drawn on it, or else on the square round its last radius.
    units : str
        The unit of `box`, to which radii with a named unit are converted.

    Returns
    -------
    Pixels
        A side of more than 1,000 pixels is averaged down to that many.

    Raises
    ------
    InputError
        If the file is missing, damaged, ambiguous or too large. It names the file and the cause.
    """
    floor = checks.number("floor", floor, 0, 1)
    tone = Tone(checks.positive("gamma", gamma), invert, channel, background)
    seen_from = checks.choice("target.seen_from", seen_from, VIEWS)
    millimetres = MILLIMETRES[checks.choice("units", units, list(MILLIMETRES))]
    if box is not None and seen_from == "source":  # a round pattern stays on the centre
        box = complex(-box[1].real, box[0].imag), complex(-box[0].real, box[1].imag)
    raster, levels, how = _read(path, tone, box, millimetres)
    # Pixels scales its values to a peak of 1, but the floor refers to the peak before averaging.
    return Pixels(
        levels,
        floor / (floor + (1 - floor) * levels.max()),
        seen_from=seen_from,
        aspect=raster.aspect or raster.colours.shape[1] / raster.colours.shape[0],
        reading=how,
    )


def read_frame(path: FilePath, pixel_size: Any, background: float | str) -> Samples:
    """A profiler's frame, with its centroid on the axis. Its first row lies towards +e2."""
    if pixel_size is None:
        raise InputError("source.pixel_size is missing; add the pitch of the frame's pixels")
    pitch = checks.pair("source.pixel_size", pixel_size, check=checks.positive, single=True)
    try:
        raster, levels, how = _read(path, Tone(1.0, False, "luminance", background), None, 1.0)
    except InputError as error:
        *name, cause = str(error).rpartition(f"{path}: ")  # the file's name may hold that word too
        raise InputError("".join(name) + cause.replace("target", "source")) from error
    values = np.pad(levels[::-1].T, 1)  # a dark border, since Samples hold their last value
    size = complex(*np.divide(raster.colours.shape[1::-1], levels.T.shape) * pitch * values.shape)
    centroid = complex(np.average(cell_centres((0j, size), values.shape), weights=values))
    return Samples(values.astype(np.float32), 1.0, -centroid, size - centroid, how)


def _read(
    path: FilePath, tone: Tone, box: Box | None, millimetres: float
) -> tuple[Raster, np.ndarray, str]:
    with reading(path, MAX_PICTURE_BYTES) as file:
        raster = _raster(file, box, millimetres)
        rows, remarks = tone.of(raster)
        levels = _levels(file, rows, raster.colours.shape, tone.gamma)
        if not levels.any():
            remedy = tone.remedy(raster)
            raise InputError(f"is all black, so the target would get no light: {remedy}")
        advise(file, raster, tone)
    return raster, levels, ", ".join([raster.reading, *remarks])


def _raster(path: Path, box: Box | None, millimetres: float) -> Raster:
    with path.open("rb") as file:
        start = file.read(16)
    if tiff.SIGNATURE.match(start):
        return tiff.read_tiff(path)
    if start.startswith(b"\x93NUMPY"):
        array = _read_npy(path)
        return Raster(array[..., None], None, "an array of {1} × {0}".format(*array.shape))
    if not pictures.SIGNATURE.match(start):
        refuse_foreign(path, "give a PNG, JPEG or TIFF picture, a CSV table or a .npy file")
        if path.suffix.lower() not in pictures.SUFFIXES:
            grid = read_grid(path, box, millimetres)
            return Raster(grid.values[..., None], None, grid.reading, grid.aspect)
    return pictures.read_picture(path)


def _read_npy(path: Path) -> np.ndarray:
    with reading(path, MAX_BYTES):
        try:
            # Mapping it first checks the stated shape against the file's size.
            array = np.array(np.load(path, mmap_mode="r", allow_pickle=False))
        except Exception as error:  # the header's parser raises errors of many kinds
            raise InputError(f"is cut off, or not a plain array of numbers: {error}") from error
    grid = array.squeeze() if array.ndim > 2 else array
    if grid.ndim != 2 or not grid.size or grid.dtype.kind not in "biuf":
        raise InputError(
            f"holds {array.dtype} of shape {array.shape}, but must hold a 2D grid of real numbers"
        )
    return grid


def _levels(
    path: Path, rows: Callable[[slice], np.ndarray], shape: tuple[int, ...], gamma: float
) -> np.ndarray:
    """(value / largest) ^ gamma, averaged by area. Strips keep a large picture's memory small."""
    down = _averaging(shape[0]).tocsc()
    across = _averaging(shape[1])
    total = np.zeros((down.shape[0], across.shape[0]))
    low = 0.0
    peak = 0.0
    height = max(STRIP // shape[1], 1)
    for top in range(0, shape[0], height):
        strip = slice(top, min(top + height, shape[0]))
        values = np.asarray(rows(strip), dtype=float)
        if not np.isfinite(values).all():
            row, column = np.argwhere(~np.isfinite(values))[0]
            raise InputError(
                f"row {top + row + 1}, column {column + 1} is {values[row, column]}, "
                "but every value must be a finite number"
            )
        low = min(low, values.min())
        if values.max() > peak:
            total *= (peak / values.max()) ** gamma
            peak = values.max()
        if peak > 0:
            levels = (np.maximum(values, 0) / peak) ** gamma
            total += down[:, strip] @ (across @ levels.T).T
    if peak > 0:
        check_levels(path, low, peak)
    return total.clip(max=1)


def _averaging(count: int) -> sparse.csr_array:
    """The matrix that averages a line of cells, by their overlap, down to at most MAX_SIDE."""
    fewer = min(count, MAX_SIDE)
    # In these whole units an old cell is `fewer` long, and a new one `count`.
    edges = np.union1d(np.arange(count + 1) * fewer, np.arange(fewer + 1) * count)
    places = edges[:-1] // count, edges[:-1] // fewer
    return sparse.csr_array((np.diff(edges) / count, places), shape=(fewer, count))
