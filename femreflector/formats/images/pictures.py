"""The pixels of a picture, through Pillow."""

import re
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from femreflector.errors import InputError
from femreflector.formats.images.raster import MAX_PIXELS, STRIP_PIXELS, TOO_LARGE, Raster
from femreflector.reading.files import note

if TYPE_CHECKING:
    from PIL.Image import Image
    from PIL.ImageFile import ImageFile

SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".gif", ".webp", ".pgm", ".ppm")
SIGNATURE = re.compile(rb"\x89PNG|\xff\xd8\xff|BM....\0\0\0\0|GIF8[79]a|RIFF....WEBP", re.DOTALL)

_FORMATS = ("PNG", "JPEG", "TIFF", "BMP", "GIF", "WEBP", "PPM")
_PHOTOMETRIC_TAG = 262  # TIFF's PhotometricInterpretation
_WHITE_IS_ZERO = 0  # a value of that tag


def read_picture(path: Path) -> Raster:
    """The picture, decoded and turned upright. Its size is checked before it is decoded."""
    from PIL import Image, ImageOps

    try:
        with path.open("rb") as file, warnings.catch_warnings():
            # Pillow warns about odd metadata, and about a limit of size that is looser than ours.
            warnings.simplefilter("ignore")
            picture = Image.open(file, formats=_FORMATS)
            if picture.width * picture.height > MAX_PIXELS:
                raise Image.DecompressionBombError
            has_several = getattr(picture, "is_animated", False) and picture.format != "MPO"
            cut_to_8_bits = _loses_low_bits(picture)
            picture.load()
            ImageOps.exif_transpose(picture, in_place=True)
    except Image.DecompressionBombError:
        raise InputError(TOO_LARGE) from None
    except Image.UnidentifiedImageError:
        raise InputError("is damaged, or not a PNG, JPEG, TIFF or BMP picture") from None
    except Exception as error:  # Pillow's decoders raise errors of many kinds
        raise InputError(f"the picture is cut off or damaged: {error}") from error

    if _is_deep(picture):
        colours, opacity = _deep_pixels(picture)
    else:
        colours, opacity = _eight_bit_pixels(picture)

    if has_several:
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


def _loses_low_bits(picture: "ImageFile") -> bool:
    """Whether the file has 16 bits to a channel, of which Pillow keeps 8. Ask before loading it."""
    # The tiles name the file's raw mode, such as RGB;16B. But BGR;16 has 16 bits to a whole pixel.
    raw_modes = str(picture.tile).replace("BGR;", "")
    return not _is_deep(picture) and ";16" in raw_modes


def _deep_pixels(picture: "Image") -> tuple[np.ndarray, np.ndarray | None]:
    """The colours and the opacity, as `Raster` holds them, of a grey picture of over 8 bits."""
    values = np.asarray(picture)
    # Pillow inverts such a TIFF only if it has at most 8 bits.
    if getattr(picture, "tag_v2", {}).get(_PHOTOMETRIC_TAG) == _WHITE_IS_ZERO:
        white = 65535 if picture.mode.startswith("I;16") else values.max()
        values = white - values
    transparent_value = picture.info.get("transparency")
    opacity = None if transparent_value is None else values != transparent_value
    return values[..., None], opacity


def _eight_bit_pixels(picture: "Image") -> tuple[np.ndarray, np.ndarray | None]:
    """The colours and the opacity, as `Raster` holds them, with 8 bits to a channel."""
    if picture.has_transparency_data:
        mode = "RGBA"
    elif picture.mode in ("1", "L"):
        mode = "L"
    else:
        mode = "RGB"

    # Converting the whole picture at once would hold three copies of it in memory.
    pixels = np.empty((picture.height, picture.width, len(mode)), np.uint8)
    strip_height = max(STRIP_PIXELS // picture.width, 1)
    for top in range(0, picture.height, strip_height):
        bottom = min(top + strip_height, picture.height)
        strip = picture.crop((0, top, picture.width, bottom))
        pixels[top:bottom] = np.atleast_3d(np.asarray(strip.convert(mode)))

    opacity = pixels[..., 3] if mode == "RGBA" else None
    return pixels[..., :3], opacity
