"""The pixels as a file holds them, and the user's choices that turn each into one value."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from femreflector import checks
from femreflector.errors import InputError

MAX_PIXELS = 64 * 2**20
TOO_LARGE = "the picture passes the limit of 64 megapixels; 1,000 pixels a side are enough"
STRIP_PIXELS = 1_000_000  # a large picture is converted in strips of about this size
# The weights of red, green and blue in a grey.
LUMA = np.array([0.299, 0.587, 0.114])  # ITU-R BT.601, for values as they are stored
LUMINANCE = np.array([0.2126, 0.7152, 0.0722])  # ITU-R BT.709, for linear light

_SAMPLE_SIDE = 256  # pixels a side that are enough to judge a picture
_THREE_SIGMA = 3 * 1.4826  # three standard deviations, in median absolute deviations


@dataclass(frozen=True)
class Raster:
    """A picture's pixels, in the file's own type of number, with the first row at the top."""

    colours: np.ndarray  # (rows, columns, 1 or 3)
    opacity: np.ndarray | None  # (rows, columns), from 0 to the largest value of its type
    reading: str  # tells the user how the file was read
    aspect: float = 0.0  # the picture's width over its height; with 0, the pixels are square

    @cached_property
    def white(self) -> float:
        """The value that stands for white.

        A camera seldom fills 16 bits, so unless the picture has 8 bits or an opacity, this is its
        largest value and not that of its type.
        """
        if self.colours.dtype == np.uint8 or self.opacity is not None:
            return full_scale(self.colours)
        return float(np.nanmax(self.colours))

    @property
    def sample(self) -> tuple[np.ndarray, ...]:
        """The index of an even sample of the pixels, with the edges among them."""
        rows, columns = self.colours.shape[:2]
        return np.ix_(_even_sample(rows), _even_sample(columns))

    def alpha(self, index: slice | tuple) -> np.ndarray | float:
        """The opacity of these pixels, from 0 to 1."""
        if self.opacity is None:
            return 1.0
        return self.opacity[index] / full_scale(self.opacity)


class Background(NamedTuple):
    """What is taken off a picture, on the file's scale."""

    level: float
    noise: float  # a pixel that is no further than this above the level counts as dark


@dataclass(frozen=True)
class Tone:
    """How a pixel becomes one value. `read_pixels` describes the fields."""

    gamma: float
    invert: bool
    channel: str
    background: float | str

    def __post_init__(self) -> None:
        checks.boolean("target.invert", self.invert)
        channel = checks.choice("target.channel", self.channel, ("luminance", "alpha"))
        background: float | str
        if isinstance(self.background, str):
            background = checks.choice("target.background", self.background, ("auto",))
        else:
            background = checks.number("target.background", self.background, low=0)
        checks.store(self, channel=channel, background=background)

    def values(self, raster: Raster, index: slice | tuple) -> np.ndarray:
        """One value for each of these pixels, on the file's scale, before background and gamma."""
        if self.channel == "alpha":
            if raster.opacity is None:
                raise InputError('has no transparency; remove channel = "alpha"')
            opacity = raster.opacity[index].astype(float)
            return full_scale(raster.opacity) - opacity if self.invert else opacity

        colours = raster.colours[index].astype(float)
        if self.invert:
            colours = raster.white - colours
        return self._grey(colours, raster) * raster.alpha(index)

    def _grey(self, colours: np.ndarray, raster: Raster) -> np.ndarray:
        """The grey that is as bright as each colour, once both are raised to gamma."""
        if colours.shape[-1] == 1:
            return colours[..., 0]
        if self.gamma == 1:
            return colours @ LUMA
        white = raster.white or 1
        luminance = (colours.clip(0) / white) ** self.gamma @ LUMINANCE
        return white * luminance ** (1 / self.gamma)

    def background_of(self, raster: Raster) -> Background:
        """The background as it was given, or for "auto" the median along the picture's edge."""
        if not isinstance(self.background, str):
            return Background(self.background, noise=0)
        rim = edge(self.values(raster, raster.sample))
        level = float(np.median(rim))
        # Clipping at the level alone would leave the upper half of the noise, all over the frame.
        noise = _THREE_SIGMA * np.median(abs(rim - level))
        return Background(level, noise)

    def values_above(self, background: Background, raster: Raster, rows: slice) -> np.ndarray:
        """The values in these rows with the background taken off, before gamma."""
        values = self.values(raster, rows) - background.level
        if not self.background:
            return values
        # A product, unlike a selection, keeps any NaN for the later check to find.
        return values * (values > background.noise)

    def remarks(self, background: Background) -> list[str]:
        """Phrases that tell the user what was done to the pixels."""
        remarks = []
        if self.channel == "alpha":
            remarks.append("by its opacity")
        if self.invert:
            remarks.append("inverted")
        if self.background:
            remarks.append(f"less a background of {background.level:.4g}")
        return remarks

    def remedy(self, raster: Raster) -> str:
        """Advice for a picture that comes out all black."""
        if self.background:
            return "nothing is brighter than the background that was taken off"
        if self.channel != "alpha" and np.ptp(raster.alpha(slice(None))):
            return 'transparent counts as black; set channel = "alpha" to light the opaque shape'
        lit = "dark, as invert is set" if self.invert else "above 0"
        return f"what is to be lit must be {lit}"


def full_scale(array: np.ndarray) -> float:
    """The largest value of an integer array's type, or 1 for floats and booleans."""
    return float(np.iinfo(array.dtype).max) if array.dtype.kind in "iu" else 1.0


def edge(values: np.ndarray) -> np.ndarray:
    """The values along the four sides of a grid."""
    return np.r_[values[0], values[-1], values[1:-1, 0], values[1:-1, -1]]


def _even_sample(count: int) -> np.ndarray:
    """At most _SAMPLE_SIDE indices, spread evenly from 0 to count − 1."""
    positions = np.linspace(0, count - 1, min(count, _SAMPLE_SIDE))
    return positions.round().astype(int)
