"""A target's pixels, from a picture, a table of numbers or a NumPy file."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse

from femreflector import checks
from femreflector.errors import InputError
from femreflector.formats.foreign import refuse_foreign
from femreflector.formats.images import pictures, tiff
from femreflector.formats.images.advice import advise
from femreflector.formats.images.raster import STRIP_PIXELS, Raster, Tone
from femreflector.geometry.bins import BINS, Box
from femreflector.problem.sources import MILLIMETRES
from femreflector.problem.targets import VIEWS, Pixels
from femreflector.reading.files import MEGABYTE, FilePath, reading
from femreflector.reading.tables.grids import read_grid
from femreflector.reading.tables.reader import check_levels
from femreflector.reading.text import MAX_BYTES

# A multiple of BINS, so that averaging down to it moves no flux from one bin to another.
MAX_SIDE = 20 * BINS
MAX_PICTURE_BYTES = 1100 * MEGABYTE  # 64 megapixels of four 32-bit channels


class _Picture(NamedTuple):
    raster: Raster  # the pixels as the file holds them
    levels: np.ndarray  # (rows, columns), from 0 to 1, with at most MAX_SIDE a side
    description: str  # one line that tells the user how the file was read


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
    floor = checks.number("floor", floor, low=0, high=1)
    gamma = checks.positive("gamma", gamma)
    tone = Tone(gamma, invert, channel, background)
    seen_from = checks.choice("target.seen_from", seen_from, VIEWS)
    units = checks.choice("units", units, list(MILLIMETRES))
    if box is not None and seen_from == "source":
        # The pixels will be mirrored. Mirroring the box too keeps a round pattern on the centre.
        box = _mirrored(box)

    raster, levels, description = _read(path, tone, box, MILLIMETRES[units])
    # Pixels scales its values to a peak of 1, but the floor refers to the peak before averaging.
    averaged_peak = floor + (1 - floor) * levels.max()
    rows, columns = raster.colours.shape[:2]
    return Pixels(
        levels,
        floor / averaged_peak,
        seen_from=seen_from,
        aspect=raster.aspect or columns / rows,
        reading=description,
    )


def _mirrored(box: Box) -> Box:
    """The box reflected left to right, about the origin."""
    low = box[0]
    high = box[1]
    return complex(-high.real, low.imag), complex(-low.real, high.imag)


def _read(path: FilePath, tone: Tone, box: Box | None, millimetres: float) -> _Picture:
    with reading(path, MAX_PICTURE_BYTES) as file:
        raster = read_raster(file, box, millimetres)
        background = tone.background_of(raster)
        values_in = partial(tone.values_above, background, raster)
        levels = _levels(file, values_in, raster.colours.shape, tone.gamma)
        if not levels.any():
            remedy = tone.remedy(raster)
            raise InputError(f"is all black, so the target would get no light: {remedy}")
        advise(file, raster, tone)
    description = ", ".join([raster.reading, *tone.remarks(background)])
    return _Picture(raster, levels, description)


def read_raster(path: Path, box: Box | None, millimetres: float) -> Raster:
    """Read the file in the format that its first bytes show, or else its suffix."""
    with path.open("rb") as file:
        start = file.read(16)
    if tiff.SIGNATURE.match(start):
        return tiff.read_tiff(path)
    if start.startswith(b"\x93NUMPY"):
        array = _read_npy(path)
        rows, columns = array.shape
        return Raster(array[..., None], opacity=None, reading=f"an array of {columns} × {rows}")
    if pictures.SIGNATURE.match(start):
        return pictures.read_picture(path)

    refuse_foreign(path, "give a PNG, JPEG or TIFF picture, a CSV table or a .npy file")
    if path.suffix.lower() in pictures.SUFFIXES:
        return pictures.read_picture(path)
    grid = read_grid(path, box, millimetres)
    return Raster(grid.values[..., None], opacity=None, reading=grid.reading, aspect=grid.aspect)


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
    path: Path, values_in: Callable[[slice], np.ndarray], shape: tuple[int, ...], gamma: float
) -> np.ndarray:
    """(value / largest value) ^ gamma, averaged by area down to at most MAX_SIDE cells a side.

    `values_in` gives the values in a slice of the rows of a picture of this `shape`. The picture is
    worked through in strips, to keep the memory small. The largest value is not known until the
    end, so the sum is rescaled whenever a strip holds a new one.
    """
    rows, columns = shape[:2]
    down = averaging_matrix(rows).tocsc()
    across = averaging_matrix(columns)
    total = np.zeros((down.shape[0], across.shape[0]))
    lowest = 0.0
    peak = 0.0
    strip_height = max(STRIP_PIXELS // columns, 1)
    for top in range(0, rows, strip_height):
        strip = slice(top, min(top + strip_height, rows))
        values = np.asarray(values_in(strip), dtype=float)
        check_finite(values, first_row=top)

        lowest = min(lowest, values.min())
        strip_peak = values.max()
        if strip_peak > peak:
            total *= (peak / strip_peak) ** gamma
            peak = strip_peak
        if peak > 0:
            levels = (np.maximum(values, 0) / peak) ** gamma
            total += down[:, strip] @ (across @ levels.T).T
    if peak > 0:
        check_levels(path, lowest, peak)
    return total.clip(max=1)


def check_finite(values: np.ndarray, first_row: int) -> None:
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0]
        raise InputError(
            f"row {first_row + row + 1}, column {column + 1} is {values[row, column]}, "
            "but every value must be a finite number"
        )


def averaging_matrix(old_count: int, most: int = MAX_SIDE) -> sparse.csr_array:
    """The matrix that averages a line of cells down to at most `most`, conserving their flux.

    Its entry (i, j) is the fraction of the new cell i that the old cell j covers.
    """
    new_count = min(old_count, most)
    # On a line that is old_count × new_count long, every cell's edges are whole numbers.
    old_width = new_count
    new_width = old_count
    old_edges = np.arange(old_count + 1) * old_width
    new_edges = np.arange(new_count + 1) * new_width

    # Each piece between neighbouring edges lies in one old cell and one new cell.
    edges = np.union1d(old_edges, new_edges)
    new_cells = edges[:-1] // new_width
    old_cells = edges[:-1] // old_width
    fractions = np.diff(edges) / new_width
    return sparse.csr_array((fractions, (new_cells, old_cells)), shape=(new_count, old_count))
