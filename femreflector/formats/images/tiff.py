"""The pixels of a TIFF, through tifffile. Pillow helps out with the codecs that it lacks."""

import logging
import re
from collections.abc import Iterable
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from femreflector.errors import InputError
from femreflector.formats.images.pictures import read_picture
from femreflector.formats.images.raster import MAX_PIXELS, TOO_LARGE, Raster, full_scale
from femreflector.reading.files import note

SIGNATURE = re.compile(rb"II[*+]\0|MM\0[*+]")

_WHITE_IS_ZERO = 0
_BLACK_IS_ZERO = 1
_RGB = 2
_PREMULTIPLIED = 1
_ALPHA = 2
_UNSIGNED = 1
# For each orientation: whether rows and columns are exchanged, and then the step along each.
_UPRIGHT = {2: (0, 1, -1), 3: (0, -1, -1), 4: (0, -1, 1), 5: (1, 1, 1), 6: (1, 1, -1)}
_UPRIGHT |= {7: (1, -1, -1), 8: (1, -1, 1)}

logging.getLogger("tifffile").addHandler(logging.NullHandler())  # it would print about odd tags


def read_tiff(path: Path) -> Raster:
    import tifffile

    try:
        with tifffile.TiffFile(path) as file:
            every: Iterable[Any] = file.pages
            pages = list(islice((page for page in every if not page.is_reduced), 2))
            page = pages[0] if pages else file.pages.first
            _check(page, path.stat().st_size)
            samples = _samples(page)
    except InputError:
        raise
    except Exception as error:  # tifffile raises errors of many kinds
        raise InputError(f"the picture is cut off or damaged: {error}") from error
    if samples is None:
        return _through_pillow(path, page, file.byteorder)
    count = 3 if page.photometric == _RGB else 1
    alpha = page.extrasamples[0] if page.extrasamples else None
    opacity = samples[..., count] if alpha in (_PREMULTIPLIED, _ALPHA) else None
    if len(pages) > 1 or page.imagedepth > 1 or samples.shape[-1] > count + (opacity is not None):
        note(path, "holds several pictures; the first is used")
    colours = samples[..., :count]
    if page.photometric == _WHITE_IS_ZERO:
        colours = colours.max() - colours if colours.dtype.kind == "f" else ~colours
    if opacity is not None and alpha == _PREMULTIPLIED:
        cover = np.where(opacity > 0, opacity / np.float32(full_scale(opacity)), 1)[..., None]
        colours = np.minimum(colours / cover, full_scale(colours)).astype(colours.dtype)
    kind = "grey" if count == 1 else "colour"
    rows, columns = colours.shape[:2]
    return Raster(colours, opacity, f"a {kind} TIFF picture of {columns} × {rows}")


def _check(page: Any, size: int) -> None:
    if page.imagewidth * page.imagelength > MAX_PIXELS or page.size > 4 * MAX_PIXELS:
        raise InputError(TOO_LARGE)
    ends = np.add(page.dataoffsets, page.databytecounts)
    if not page.size or ends.max() > size:
        raise InputError("the picture is cut off or damaged: some of its pixels are missing")
    if page.dtype is not None and page.dtype.kind == "c":
        raise InputError("holds complex numbers; save the irradiance, as real numbers")


def _samples(page: Any) -> np.ndarray | None:
    """Upright, as (rows, columns, samples). None for what tifffile does not decode or explain."""
    from tifffile import TIFF

    plain = page.photometric in (_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB)
    known = page.compression in TIFF.DECOMPRESSORS and page.predictor in TIFF.UNPREDICTORS
    if not (plain and known and page.bitspersample in (8, 16, 32, 64)):
        return None
    try:
        planes = page.asarray(squeeze=False)[:, 0]
    except (ImportError, NotImplementedError):  # a codec that proves to be missing only now
        return None
    samples = np.moveaxis(planes, 0, -1).reshape(*planes.shape[1:3], -1)
    exchanged, down, across = _UPRIGHT.get(page.tags.valueof("Orientation"), (0, 1, 1))
    return (samples.swapaxes(0, 1) if exchanged else samples)[::down, ::across]


def _through_pillow(path: Path, page: Any, byteorder: str) -> Raster:
    """Pillow scrambles or wraps some kinds of numbers, so it is given only the others."""
    bits = np.max(page.bitspersample)
    unsigned = page.sampleformat == _UNSIGNED
    if (bits <= 16 if unsigned else bits > 8 and byteorder == "<") and page.index == 0:
        with suppress(InputError):
            return read_picture(path)
    colours, codec = (getattr(tag, "name", tag) for tag in (page.photometric, page.compression))
    raise InputError(
        f"is a TIFF with {bits}-bit {colours} pixels and the compression {codec}, which could not "
        "be decoded; save it in grey or RGB with no compression, or install imagecodecs"
    )
