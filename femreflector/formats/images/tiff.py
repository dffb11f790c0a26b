"""The pixels of a TIFF, through tifffile. Pillow helps out with the codecs that it lacks."""

import logging
import re
from collections.abc import Iterable
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from femreflector.errors import InputError
from femreflector.formats.images.pictures import read_picture
from femreflector.formats.images.raster import MAX_PIXELS, TOO_LARGE, Raster, full_scale
from femreflector.reading.files import note

SIGNATURE = re.compile(rb"II[*+]\0|MM\0[*+]")

# Values of the tag PhotometricInterpretation.
_WHITE_IS_ZERO = 0
_BLACK_IS_ZERO = 1
_RGB = 2
# Values of the tag ExtraSamples.
_PREMULTIPLIED_ALPHA = 1
_STRAIGHT_ALPHA = 2
# A value of the tag SampleFormat.
_UNSIGNED = 1


class _Turn(NamedTuple):
    """The steps that turn a stored picture upright, in the order in which they are taken."""

    transpose: bool = False
    reverse_rows: bool = False
    reverse_columns: bool = False


# For each value of the tag Orientation but 1, which is upright already.
_TURNS = {
    2: _Turn(reverse_columns=True),
    3: _Turn(reverse_rows=True, reverse_columns=True),
    4: _Turn(reverse_rows=True),
    5: _Turn(transpose=True),
    6: _Turn(transpose=True, reverse_columns=True),
    7: _Turn(transpose=True, reverse_rows=True, reverse_columns=True),
    8: _Turn(transpose=True, reverse_rows=True),
}

logging.getLogger("tifffile").addHandler(logging.NullHandler())  # it would print about odd tags


def read_tiff(path: Path) -> Raster:
    """The file's first picture that is not a thumbnail, decoded and turned upright."""
    import tifffile

    try:
        with tifffile.TiffFile(path) as file:
            all_pages: Iterable[Any] = file.pages
            full_pages = (page for page in all_pages if not page.is_reduced)
            pages = list(islice(full_pages, 2))  # a second one shows that there are several
            page = pages[0] if pages else file.pages.first
            _check_page(page, file_size=path.stat().st_size)
            samples = _decode(page)
    except InputError:
        raise
    except Exception as error:  # tifffile raises errors of many kinds
        raise InputError(f"the picture is cut off or damaged: {error}") from error
    if samples is None:
        return _through_pillow(path, page, file.byteorder)

    colour_count = 3 if page.photometric == _RGB else 1
    extra_sample = page.extrasamples[0] if page.extrasamples else None
    has_alpha = extra_sample in (_PREMULTIPLIED_ALPHA, _STRAIGHT_ALPHA)
    colours = samples[..., :colour_count]
    opacity = samples[..., colour_count] if has_alpha else None

    used_samples = colour_count + 1 if has_alpha else colour_count
    if len(pages) > 1 or page.imagedepth > 1 or samples.shape[-1] > used_samples:
        note(path, "holds several pictures; the first is used")

    if page.photometric == _WHITE_IS_ZERO:
        colours = colours.max() - colours if colours.dtype.kind == "f" else ~colours
    if opacity is not None and extra_sample == _PREMULTIPLIED_ALPHA:
        colours = _unpremultiplied(colours, opacity)

    kind = "grey" if colour_count == 1 else "colour"
    rows, columns = colours.shape[:2]
    return Raster(colours, opacity, f"a {kind} TIFF picture of {columns} × {rows}")


def _check_page(page: Any, file_size: int) -> None:
    if page.imagewidth * page.imagelength > MAX_PIXELS or page.size > 4 * MAX_PIXELS:
        raise InputError(TOO_LARGE)
    segment_ends = np.add(page.dataoffsets, page.databytecounts)
    if not page.size or segment_ends.max() > file_size:
        raise InputError("the picture is cut off or damaged: some of its pixels are missing")
    if page.dtype is not None and page.dtype.kind == "c":
        raise InputError("holds complex numbers; save the irradiance, as real numbers")


def _decode(page: Any) -> np.ndarray | None:
    """The page's samples, upright, of shape (rows, columns, samples).

    The result is None unless the page is grey or RGB, with 8, 16, 32 or 64 bits to a sample, and
    tifffile has its codec.
    """
    from tifffile import TIFF

    is_grey_or_rgb = page.photometric in (_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB)
    has_codec = page.compression in TIFF.DECOMPRESSORS and page.predictor in TIFF.UNPREDICTORS
    if not (is_grey_or_rgb and has_codec and page.bitspersample in (8, 16, 32, 64)):
        return None
    try:
        # The axes are (separate samples, depth, rows, columns, interleaved samples).
        planes = page.asarray(squeeze=False)[:, 0]
    except (ImportError, NotImplementedError):  # a codec that proves to be missing only now
        return None
    rows, columns = planes.shape[1:3]
    samples = np.moveaxis(planes, 0, -1).reshape(rows, columns, -1)
    return _upright(samples, page.tags.valueof("Orientation"))


def _upright(samples: np.ndarray, orientation: Any) -> np.ndarray:
    turn = _TURNS.get(orientation, _Turn())
    if turn.transpose:
        samples = samples.swapaxes(0, 1)
    if turn.reverse_rows:
        samples = samples[::-1]
    if turn.reverse_columns:
        samples = samples[:, ::-1]
    return samples


def _unpremultiplied(colours: np.ndarray, opacity: np.ndarray) -> np.ndarray:
    """Divide out the opacity that the colours were multiplied by, wherever it is above 0."""
    alpha = np.where(opacity > 0, opacity / np.float32(full_scale(opacity)), 1)
    straight = np.minimum(colours / alpha[..., None], full_scale(colours))
    return straight.astype(colours.dtype)


def _through_pillow(path: Path, page: Any, byteorder: str) -> Raster:
    """Read what tifffile could not, unless Pillow would scramble or wrap its kind of number."""
    bits = np.max(page.bitspersample)
    is_unsigned = page.sampleformat == _UNSIGNED
    is_safe_unsigned = is_unsigned and bits <= 16
    is_safe_signed_or_float = not is_unsigned and bits > 8 and byteorder == "<"
    if (is_safe_unsigned or is_safe_signed_or_float) and page.index == 0:
        with suppress(InputError):
            return read_picture(path)

    colours = getattr(page.photometric, "name", page.photometric)
    codec = getattr(page.compression, "name", page.compression)
    raise InputError(
        f"is a TIFF with {bits}-bit {colours} pixels and the compression {codec}, which could not "
        "be decoded; save it in grey or RGB with no compression, or install imagecodecs"
    )
