"""The pixels as a file holds them, and the user's choices that turn each into one value."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from femreflector import checks
from femreflector.errors import InputError

MAX_PIXELS = 64 * 2**20
TOO_LARGE = "the picture passes the limit of 64 megapixels; 1,000 pixels a side are enough"
STRIP = 1_000_000  # pixels that are converted at a time
LUMA = np.array([0.299, 0.587, 0.114])  # ITU-R BT.601, for values as they are stored
LUMINANCE = np.array([0.2126, 0.7152, 0.0722])  # ITU-R BT.709, for linear light

_SAMPLE = 256  # pixels a side that are enough to judge a picture
_NOISE = 3 * 1.4826  # three standard deviations, in median absolute deviations


@dataclass(frozen=True)
class Raster:
    colours: np.ndarray  # (rows, columns, 1 or 3)
    opacity: np.ndarray | None  # (rows, columns), from 0 to the largest value of its type
    reading: str
    aspect: float = 0.0  # with 0, the pixels are square

    @cached_property
    def white(self) -> float:
        """A camera seldom fills 16 bits, so the white of a deep picture is its largest value."""
        if self.colours.dtype == np.uint8 or self.opacity is not None:
            return full_scale(self.colours)
        return float(np.nanmax(self.colours))

    @property
    def sample(self) -> tuple[np.ndarray, ...]:
        """The index of an even sample of the pixels, with the edges among them."""
        sides = self.colours.shape[:2]
        return np.ix_(*(np.linspace(0, n - 1, min(n, _SAMPLE)).round().astype(int) for n in sides))

    def cover(self, index: slice | tuple) -> np.ndarray | float:
        return 1.0 if self.opacity is None else self.opacity[index] / full_scale(self.opacity)


@dataclass(frozen=True)
class Tone:
    gamma: float
    invert: bool
    channel: str
    background: float | str

    def __post_init__(self) -> None:
        checks.boolean("target.invert", self.invert)
        level = self.background
        checks.store(
            self,
            channel=checks.choice("target.channel", self.channel, ("luminance", "alpha")),
            background=checks.choice("target.background", level, ("auto",))
            if isinstance(level, str)
            else checks.number("target.background", level, low=0),
        )

    def values(self, raster: Raster, index: slice | tuple) -> np.ndarray:
        """One value for each of these pixels, on the file's scale, with the background still on."""
        if self.channel == "alpha":
            if raster.opacity is None:
                raise InputError('has no transparency; remove channel = "alpha"')
            opacity = raster.opacity[index].astype(float)
            return full_scale(raster.opacity) - opacity if self.invert else opacity
        colours = raster.colours[index].astype(float)
        if self.invert:
            colours = raster.white - colours
        if colours.shape[-1] == 1:
            grey = colours[..., 0]
        elif self.gamma == 1:
            grey = colours @ LUMA
        else:  # the grey that is as bright as the colour, once it is raised to gamma
            white = raster.white or 1
            grey = white * ((colours.clip(0) / white) ** self.gamma @ LUMINANCE) ** (1 / self.gamma)
        return grey * raster.cover(index)

    def of(self, raster: Raster) -> tuple[Callable[[slice], np.ndarray], list[str]]:
        """A function that gives a range of rows before gamma, and remarks for the reading."""
        if isinstance(self.background, str):
            rim = edge(self.values(raster, raster.sample))
            level = float(np.median(rim))
            # Clipping alone would leave the upper half of the noise, all over the frame.
            noise = _NOISE * np.median(abs(rim - level))
        else:
            level = self.background
            noise = 0

        def rows(span: slice) -> np.ndarray:
            values = self.values(raster, span) - level
            return values * (values > noise) if self.background else values

        remarks = {
            "by its opacity": self.channel == "alpha",
            "inverted": self.invert,
            f"less a background of {level:.4g}": self.background,
        }
        return rows, [remark for remark, applies in remarks.items() if applies]

    def remedy(self, raster: Raster) -> str:
        """For a picture that comes out all black."""
        if self.background:
            return "nothing is brighter than the background that was taken off"
        if self.channel != "alpha" and np.ptp(raster.cover(slice(None))):
            return 'transparent counts as black; set channel = "alpha" to light the opaque shape'
        lit = "dark, as invert is set" if self.invert else "above 0"
        return f"what is to be lit must be {lit}"


def full_scale(array: np.ndarray) -> float:
    return float(np.iinfo(array.dtype).max) if array.dtype.kind in "iu" else 1.0


def edge(values: np.ndarray) -> np.ndarray:
    return np.r_[values[0], values[-1], values[1:-1, 0], values[1:-1, -1]]
