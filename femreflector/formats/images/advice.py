"""Notes on pictures that are read as documented, but likely not as they were meant."""

from pathlib import Path

import numpy as np

from femreflector.formats.images.raster import Raster, Tone, edge
from femreflector.reading.files import note

FEWEST_PIXELS = 100  # pixels: a smaller grid was typed in, and is meant as it stands
_FLAT = 0.1  # of the picture's range: levels that differ by less look the same
_WASTED = 0.2  # a background that takes this share of the light is worth a note
_INK = 0.01  # the least share of a page that a drawing covers
_HUES, _MANY_HUES = 24, 8  # a colour scale runs through a third of the colour circle, or more
_VIVID = 0.3  # the chroma of a colour scale's palest colour, over its brightest channel
_STRAY = 0.001  # the share of the pixels that smoothed edges give to a hue


def advise(path: Path, raster: Raster, tone: Tone) -> None:
    values = tone.values(raster, raster.sample)
    if values.size < FEWEST_PIXELS or tone.channel == "alpha":
        return
    if _is_false_colour(raster.colours[raster.sample]):
        note(
            path,
            "looks like a false-colour picture, whose brightness is not the irradiance; "
            "export the frame in grey, or as a table",
        )
    elif not tone.invert and _is_dark_on_clear(raster, values):
        note(
            path,
            "most of the shape is black on a transparent ground, and gets no light; "
            'set channel = "alpha" or invert = true to light it',
        )
    elif not tone.background and (message := _ground(raster, values, tone)):
        note(path, message)


def _is_false_colour(colours: np.ndarray) -> bool:
    if colours.shape[-1] == 1:
        return False
    chroma = colours @ np.exp(2j * np.pi * np.arange(3) / 3)  # its angle is the hue
    vivid = chroma[abs(chroma) > _VIVID * colours.max(axis=-1)]
    counts, _ = np.histogram(np.angle(vivid), _HUES, (-np.pi, np.pi))
    return (counts > _STRAY * colours[..., 0].size).sum() >= _MANY_HUES


def _is_dark_on_clear(raster: Raster, values: np.ndarray) -> bool:
    shape = np.broadcast_to(raster.cover(raster.sample), values.shape) > 0.5
    return 0 < shape.mean() < 1 - _INK and np.median(values[shape]) < _FLAT * raster.white


def _ground(raster: Raster, values: np.ndarray, tone: Tone) -> str | None:
    """A note, if the edge is of one level that takes much of the light."""
    low, level, high = np.percentile(edge(values), [25, 50, 75])
    peak = values.max()
    if level <= 0 or high - low >= _FLAT * np.ptp(values):
        return None
    lit = (values.clip(0) / peak) ** tone.gamma
    share = np.minimum(lit, (level / peak) ** tone.gamma).sum() / lit.sum()
    if raster.colours.dtype == np.uint8 and level > peak / 2 and (values < level / 2).mean() > _INK:
        flip = "false" if tone.invert else "true"
        return (
            f"the ground is lit and the drawing is dark; set invert = {flip} to light the drawing"
        )
    if level < peak / 2 and np.median(values) - level < _FLAT * (peak - level) and share > _WASTED:
        return (
            f"{share:.0%} of the light goes to an even background of {level:.4g}; "
            'if that is a camera\'s offset, set background = "auto"'
        )
    return None
