"""The pixels of a picture, through Pillow."""

import re
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from femreflector.errors import InputError
from femreflector.formats.images.raster import MAX_PIXELS, STRIP, TOO_LARGE, Raster
from femreflector.reading.files import note

if TYPE_CHECKING:
    from PIL.Image import Image

SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".gif", ".webp", ".pgm", ".ppm")
SIGNATURE = re.compile(rb"\x89PNG|\xff\xd8\xff|BM....\0\0\0\0|GIF8[79]a|RIFF....WEBP", re.DOTALL)

_FORMATS = ("PNG", "JPEG", "TIFF", "BMP", "GIF", "WEBP", "PPM")
_PHOTOMETRIC_TAG = 262
_WHITE_IS_ZERO = 0


def read_picture(path: Path) -> Raster:
    """The picture, decoded and turned upright. Its size is checked before it is decoded."""
    from PIL import Image, ImageOps

    try:
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about odd metadata, and a looser limit than ours
            picture = Image.open(file, formats=_FORMATS)
            if picture.width * picture.height > MAX_PIXELS:
                raise Image.DecompressionBombError
            several = getattr(picture, "is_animated", False) and picture.format != "MPO"
            cut_to_8_bits = not _is_deep(picture) and ";16" in str(picture.tile).replace("BGR;", "")
            picture.load()
            ImageOps.exif_transpose(picture, in_place=True)
    except Image.DecompressionBombError:
        raise InputError(TOO_LARGE) from None
    except Image.UnidentifiedImageError:
        raise InputError("is damaged, or not a PNG, JPEG, TIFF or BMP picture") from None
    except Exception as error:  # Pillow's decoders raise errors of many kinds
        raise InputError(f"the picture is cut off or damaged: {error}") from error
    colours, opacity = _deep(picture) if _is_deep(picture) else _eight_bits(picture)
    if several:
        note(path, "holds several pictures; the first is used")
    if cut_to_8_bits and colours.max() < 128:
        note(
            path,
            "only the upper 8 of the 16 bits of a colour picture are read, and this one is dim; "
            "save it as 16-bit grey with no transparency to keep every level",
        )
    kind = "grey" if colours.shape[-1] == 1 else "colour"
    reading = f"a {kind} {picture.format} picture of {picture.width} × {picture.height}"
    return Raster(colours, opacity, reading)


def _is_deep(picture: "Image") -> bool:
    """Whether the pixels are single numbers of more than 8 bits."""
    return picture.mode[0] in "IF"


def _deep(picture: "Image") -> tuple[np.ndarray, np.ndarray | None]:
    values = np.asarray(picture)
    # Pillow inverts such a TIFF only if it has at most 8 bits.
    if getattr(picture, "tag_v2", {}).get(_PHOTOMETRIC_TAG) == _WHITE_IS_ZERO:
        values = (65535 if picture.mode.startswith("I;16") else values.max()) - values
    clear = picture.info.get("transparency")
    return values[..., None], None if clear is None else values != clear


def _eight_bits(picture: "Image") -> tuple[np.ndarray, np.ndarray | None]:
    clear = picture.has_transparency_data
    mode = "RGBA" if clear else "L" if picture.mode in ("1", "L") else "RGB"
    pixels = np.empty((picture.height, picture.width, len(mode)), np.uint8)
    height = max(STRIP // picture.width, 1)  # whole, the conversion would hold three copies
    for top in range(0, picture.height, height):
        strip = picture.crop((0, top, picture.width, min(top + height, picture.height)))
        pixels[top : top + height] = np.atleast_3d(np.asarray(strip.convert(mode)))
    return pixels[..., :3], pixels[..., 3] if clear else None
