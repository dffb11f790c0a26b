"""Notes on pictures that are read as documented, but likely not as they were meant."""

from pathlib import Path

import numpy as np

from femreflector.formats.images.raster import Raster, Tone, edge
from femreflector.reading.files import note

FEWEST_PIXELS = 100  # pixels: a smaller grid was typed in, and is meant as it stands
FALSE_COLOUR = (
    "looks like a false-colour picture, whose brightness is not the irradiance; "
    "export the frame in grey, or as a table"
)
_SAME_LEVEL = 0.1  # of the picture's range: levels that differ by less look the same
_WASTED_LIGHT = 0.2  # a background that takes this share of the light is worth a note
_LEAST_INK = 0.01  # the least share of a page that a drawing covers
_HUE_BINS = 24  # the colour circle is divided into this many hues
_MANY_HUES = 8  # a colour scale runs through a third of the colour circle, or more
_VIVID = 0.3  # the chroma of a colour scale's palest colour, over its brightest channel
_STRAY_PIXELS = 0.001  # the share of the pixels that smoothed edges give to a hue


def advise(path: Path, raster: Raster, tone: Tone) -> None:
    """Warn of the first likely mistake that a sample of the picture shows, if there is one."""
    values = tone.values(raster, raster.sample)
    if values.size < FEWEST_PIXELS or tone.channel == "alpha":
        return
    if is_false_colour(raster):
        note(path, FALSE_COLOUR)
    elif not tone.invert and _is_black_on_transparent(raster, values):
        note(
            path,
            "most of the shape is black on a transparent ground, and gets no light; "
            'set channel = "alpha" or invert = true to light it',
        )
    elif not tone.background:
        message = _background_advice(raster, values, tone)
        if message:
            note(path, message)


def is_false_colour(raster: Raster) -> bool:
    """Whether the vivid pixels have as many hues as a colour scale."""
    colours = raster.colours[raster.sample]
    if colours.shape[-1] == 1:
        return False
    # With red, green and blue 120° apart in the complex plane, a colour's angle is its hue.
    primaries = np.exp(2j * np.pi * np.arange(3) / 3)
    chroma = colours @ primaries
    is_vivid = abs(chroma) > _VIVID * colours.max(axis=-1)
    hues = np.angle(chroma[is_vivid])
    counts, _ = np.histogram(hues, bins=_HUE_BINS, range=(-np.pi, np.pi))
    is_present = counts > _STRAY_PIXELS * colours[..., 0].size
    return is_present.sum() >= _MANY_HUES


def _is_black_on_transparent(raster: Raster, values: np.ndarray) -> bool:
    is_opaque = np.broadcast_to(raster.alpha(raster.sample), values.shape) > 0.5
    if not 0 < is_opaque.mean() < 1 - _LEAST_INK:
        return False
    return np.median(values[is_opaque]) < _SAME_LEVEL * raster.white


def _background_advice(raster: Raster, values: np.ndarray, tone: Tone) -> str | None:
    """Advice for a picture whose edge shows an even background that takes much of the light.

    A bright background suggests a drawing on a white page, and a dim one a camera's offset.
    """
    lower_quartile, level, upper_quartile = np.percentile(edge(values), [25, 50, 75])
    if level <= 0 or upper_quartile - lower_quartile >= _SAME_LEVEL * np.ptp(values):
        return None

    peak = values.max()
    irradiance = (values.clip(0) / peak) ** tone.gamma
    background_irradiance = (level / peak) ** tone.gamma
    wasted = np.minimum(irradiance, background_irradiance).sum() / irradiance.sum()

    has_ink = (values < level / 2).mean() > _LEAST_INK
    if raster.colours.dtype == np.uint8 and level > peak / 2 and has_ink:
        flip = "false" if tone.invert else "true"
        return (
            f"the ground is lit and the drawing is dark; set invert = {flip} to light the drawing"
        )

    if level < peak / 2 and wasted > _WASTED_LIGHT:
        is_mostly_background = np.median(values) - level < _SAME_LEVEL * (peak - level)
        if is_mostly_background:
            return (
                f"{wasted:.0%} of the light goes to an even background of {level:.4g}; "
                'if that is a camera\'s offset, set background = "auto"'
            )
    return None
