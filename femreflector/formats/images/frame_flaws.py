"""What makes a camera's frame doubtful. Each flaw is a sentence that names it and its remedy."""

import numpy as np
from scipy import ndimage

from femreflector.formats.images.beam_finder import FoundBeam, Spot, light_left_out
from femreflector.formats.images.raster import edge

# Shares of the beam's peak.
_CROPPED = 0.02  # at the frame's edge; a Gaussian that is cut there loses 0.3% of its flux
_UNCERTAIN = 0.025  # a Gaussian whose wings are lost below this reads 5% too narrow
_FAINT = 0.05
# A Gaussian is 1.09 times as wide as its part above _FAINT.
_MOST_WIDENED = 1.25
_SECOND_SPOT = 0.1  # the share of the flux from which a separate spot may be part of the beam
_FEWEST_CLIPPED = 4  # pixels: so many may share the peak by symmetry
_FEWEST_CELLS = 5  # across the beam


def saturation(pixels: np.ndarray) -> str | None:
    """The flaw, if the pixels pile up at their largest value, as they do when a camera clips."""
    top = pixels.max()
    span = float(top) - float(pixels.min())
    is_top = pixels == top
    count = int(is_top.sum())

    def count_below_top(start: float, end: float) -> int:
        """The number of pixels that lie between these shares of the span below the top."""
        return int(((pixels < top - start * span) & (pixels >= top - end * span)).sum())

    has_plateau = (is_top[1:, 1:] & is_top[1:, :-1] & is_top[:-1, 1:]).any()  # unlike hot pixels
    if not has_plateau or count <= _FEWEST_CLIPPED + count_below_top(0, 0.0125):
        return None
    # A true flat top piles up too. But it rolls off gently, or drops at once.
    is_cut_off = 0 < count_below_top(0, 0.15) < 1.5 * count_below_top(0.15, 0.3)
    is_full_scale = _is_full_scale(float(top)) and count_below_top(0, 0.5) > 0
    if not (is_cut_off or is_full_scale):
        return None
    return (
        f"the frame is saturated: {count:,} pixels stand at {top:g}, so the beam reads too flat "
        "and too wide. Record it again with less light"
    )


def _is_full_scale(value: float) -> bool:
    """Whether this is the last count of a camera of 8 to 16 bits, perhaps shifted up to 16."""
    last_counts = [(2**bits - 1, 2**16 - 2 ** (16 - bits)) for bits in (8, 10, 12, 14, 16)]
    return any(value in pair for pair in last_counts)


def beam_flaws(frame: np.ndarray, beam: FoundBeam) -> list[str]:
    flaws = [
        _cropped(beam),
        _doubtful_background(beam),
        _spot_left_out(frame, beam),
        _spots_kept(beam),
        _too_small(beam),
    ]
    return [flaw for flaw in flaws if flaw]


def _cropped(beam: FoundBeam) -> str | None:
    level = edge(beam.local_mean).max() / beam.local_mean.max()
    if level <= _CROPPED:
        return None
    return (
        f"the beam is cropped: it runs off the frame at {level:.0%} of its peak, so its widths "
        "and its background are doubtful. Record the whole beam, with a dark margin"
    )


def _doubtful_background(beam: FoundBeam) -> str | None:
    peak = beam.local_mean.max()
    remedy = "Record it again in the dark, or subtract a dark frame"
    if beam.threshold > _UNCERTAIN * peak:
        return (
            f"the background is doubtful: it is uneven or noisy by {beam.threshold / peak:.0%} of "
            f"the beam's peak, and fainter wings are lost in it. {remedy}"
        )
    bright = np.where(beam.local_mean > _FAINT * peak, beam.light, 0)
    widening = (beam.spot.widths / Spot.of(bright).widths).max() if bright.any() else 1
    if widening > _MOST_WIDENED:
        return (
            f"the background is doubtful: faint light round the beam makes it {widening:.2g} times "
            "as wide, and was kept as its wings. If it is a ghost, stray light or the camera's "
            "smear, record the frame again without it"
        )
    if not beam.has_surround and beam.background > _UNCERTAIN * peak:
        return (
            "the background is doubtful: the beam leaves too little of the frame free to show it, "
            f"and {beam.background:.4g} was taken off. Give its level as source.background"
        )
    return None


def _spot_left_out(frame: np.ndarray, beam: FoundBeam) -> str | None:
    outside = light_left_out(frame, beam)
    bright_level = max(_FAINT * beam.local_mean.max(), 2 * beam.threshold)
    share = outside[outside > bright_level].sum() / beam.light.sum()
    if share <= _SECOND_SPOT:
        return None
    return (
        f"light apart from the beam, {share:.0%} as strong, was left out as a ghost or an uneven "
        "background; report.html shows what was kept"
    )


def _spots_kept(beam: FoundBeam) -> str | None:
    patches, count = ndimage.label(beam.local_mean > 0)
    shares = ndimage.sum_labels(beam.light, patches, np.arange(1, count + 1)) / beam.light.sum()
    if (shares > _SECOND_SPOT).sum() > 1:
        return "separate spots were kept as one beam; if one is a ghost, crop it out of the frame"
    return None


def _too_small(beam: FoundBeam) -> str | None:
    width = beam.spot.widths.min()
    if width >= _FEWEST_CELLS:
        return None
    return (
        f"the beam is only {width:.1f} samples wide, which cannot show its shape; magnify it, or "
        "crop a frame of over 1,000 pixels a side"
    )
