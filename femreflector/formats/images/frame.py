"""A beam's profile from a camera's frame, in any format of a target's picture."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from femreflector import checks
from femreflector.errors import InputError
from femreflector.formats.images.advice import FALSE_COLOUR, FEWEST_PIXELS, is_false_colour
from femreflector.formats.images.beam_finder import FoundBeam, Spot, find_beam, pixel_noise
from femreflector.formats.images.frame_flaws import beam_flaws, saturation
from femreflector.formats.images.raster import STRIP_PIXELS, Raster, Tone
from femreflector.formats.images.reader import (
    MAX_PICTURE_BYTES,
    MAX_SIDE,
    averaging_matrix,
    check_finite,
    read_raster,
)
from femreflector.geometry.bins import cell_centres
from femreflector.problem.samples import Samples
from femreflector.reading.files import FilePath, note, reading
from femreflector.reading.tables.reader import MOST_NEGATIVE

_THUMBNAIL = 320  # cells a side, in the copy of the frame that the report shows
_FEWEST_SIDE = 8  # pixels: a narrower frame has no room for a background
_NO_NOISE = 1e-4  # of the peak: no camera is as quiet
_HOT = 6  # standard deviations of the noise
_LEAST_HOT = 0.02  # of the frame's range: a single pixel that stands out less does no harm


def read_frame(path: FilePath, pixel_size: Any, background: float | str) -> Samples:
    """Read a beam profiler's frame, find the beam in it, and put its centroid on the axis.

    Its first row lies towards +e2. `pixel_size` is the pitch, as one number or as (across, down).
    `background` is a level to take off; with 0 or "auto" it is fitted. With 0, a computed profile
    that fills its frame is taken as it stands.
    """
    if pixel_size is None:
        raise InputError("source.pixel_size is missing; add the pitch of the frame's pixels")
    pitch = checks.pair("source.pixel_size", pixel_size, check=checks.positive, single=True)
    try:
        tone = Tone(gamma=1.0, invert=False, channel="luminance", background=background)
        with reading(path, MAX_PICTURE_BYTES) as file:
            raster = read_raster(file, box=None, millimetres=1.0)
            pixels = _grey_pixels(raster, tone)
            recorded = _averaged(pixels, _THUMBNAIL)
            beam = _beam(file, raster, pixels, tone.background)
    except InputError as error:
        # The messages speak of a target. The file's name may hold that word too, and must keep it.
        before, name, cause = str(error).rpartition(f"{path}: ")
        raise InputError(before + name + cause.replace("target", "source")) from error

    description = raster.reading
    if abs(beam.background) > _NO_NOISE * beam.light.max():
        description += f", less a background of {beam.background:.3g}"
    cells = beam.light[::-1].T  # indexed [along e1, along e2]
    pixels_per_cell = np.divide(pixels.shape[::-1], cells.shape)
    # Samples continue their last value beyond their box, so the frame gets a dark border.
    values = np.pad(cells / cells.max(), 1)
    width, height = pixels_per_cell * pitch * values.shape
    size = complex(width, height)

    centres = cell_centres((0j, size), values.shape)
    centroid = complex(np.average(centres, weights=values))
    return Samples(
        values.astype(np.float32),
        scale=1.0,
        low=-centroid,
        high=size - centroid,
        reading=description,
        recorded=(recorded[::-1].T / recorded.max()).astype(np.float32),
    )


def _grey_pixels(raster: Raster, tone: Tone) -> np.ndarray:
    """One value for each pixel, on the file's scale. Strips keep the memory small."""
    rows, columns = raster.colours.shape[:2]
    # Single precision holds a camera's counts exactly.
    pixels = np.empty((rows, columns), np.promote_types(raster.colours.dtype, np.float32))
    strip_height = max(STRIP_PIXELS // columns, 1)
    for top in range(0, rows, strip_height):
        strip = slice(top, top + strip_height)
        pixels[strip] = tone.values(raster, strip)
        check_finite(pixels[strip], first_row=top)

    peak = pixels.max()
    if not pixels.any():
        raise InputError(f"is all black, so the source has no light: {tone.remedy(raster)}")
    if np.quantile(pixels[raster.sample], 0.05) < -MOST_NEGATIVE * peak:
        raise InputError(
            f"the values go down to {pixels.min():g}, against a peak of {peak:g}: too far below 0 "
            "to be noise. Give linear values, not decibels or differences"
        )
    return pixels


def _beam(path: Path, raster: Raster, pixels: np.ndarray, background: float | str) -> FoundBeam:
    """The beam in these pixels, on at most MAX_SIDE cells a side. Each flaw gets a warning."""
    level = None if isinstance(background, str) or not background else background
    if pixels.size < FEWEST_PIXELS or min(pixels.shape) < _FEWEST_SIDE:
        return _as_it_stands(pixels, level or 0)

    noise = pixel_noise(pixels[:: max(pixels.size // STRIP_PIXELS, 1)])
    is_computed = noise < _NO_NOISE * pixels.max()
    _remove_hot_pixels(pixels, noise)
    frame = _averaged(pixels, MAX_SIDE)
    beam = find_beam(frame, level)
    # What lies at the edge of a computed profile that fills its frame is the beam's own light.
    fills_frame = beam is None or not beam.has_surround
    if fills_frame and (level is not None or (is_computed and not background)):
        beam = _as_it_stands(frame, level or 0)
    if beam is None:
        raise InputError("no beam stands out from the frame's background and noise")

    # One colour may clip while the grey does not.
    brightest = pixels if raster.colours.shape[-1] == 1 else raster.colours.max(axis=-1)
    flaws = [FALSE_COLOUR if is_false_colour(raster) else saturation(brightest)]
    for flaw in filter(None, flaws + beam_flaws(frame, beam)):
        note(path, flaw)
    return beam


def _as_it_stands(frame: np.ndarray, level: float) -> FoundBeam:
    """All that is brighter than `level`, with no search for a beam."""
    light = (frame - level).clip(min=0)
    if not light.any():
        raise InputError("is all black: nothing is brighter than the background that was taken off")
    return FoundBeam(light, Spot.of(light), light, level, threshold=0, has_surround=True)


def _remove_hot_pixels(pixels: np.ndarray, noise: float) -> None:
    """Mend, in place, each pixel that is far brighter than all but two of its neighbours."""
    least_excess = max(_HOT * noise, _LEAST_HOT * np.ptp(pixels))
    smooth = ndimage.uniform_filter(pixels, 3, output=np.float32)
    rows, columns = np.nonzero(pixels > smooth + least_excess)

    def around(reach: int) -> np.ndarray:
        """For each of those pixels, the sorted values in a square about it."""
        steps = np.argwhere(np.ones((2 * reach + 1, 2 * reach + 1))) - reach
        near_rows = (rows[:, None] + steps[:, 0]).clip(0, pixels.shape[0] - 1)
        near_columns = (columns[:, None] + steps[:, 1]).clip(0, pixels.shape[1] - 1)
        return np.sort(pixels[near_rows, near_columns], axis=1)

    neighbours = around(1)[:, -4]  # after the pixel itself, and two that may be hot as well
    usual = np.median(around(2), axis=1)
    # The top of a narrow beam stands out too, but by less than its neighbours do from theirs.
    is_hot = pixels[rows, columns] - neighbours > least_excess + 2 * (neighbours - usual)
    pixels[rows[is_hot], columns[is_hot]] = usual[is_hot]


def _averaged(pixels: np.ndarray, most: int) -> np.ndarray:
    """The pixels averaged by area down to at most `most` cells a side."""
    down = averaging_matrix(pixels.shape[0], most)
    across = averaging_matrix(pixels.shape[1], most)
    return (across @ (down @ pixels).T).T
