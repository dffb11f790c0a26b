"""The grid of fine cells on which a pattern is judged, and the measures that are taken on it.

pattern.py puts these together into a pattern's figures.
"""

import numpy as np

from femreflector.geometry.bins import BINS, Box, block_sums, filled
from femreflector.geometry.coordinates import to_pairs
from femreflector.problem.targets import CELLS, Target

BORDER = 50  # fine cells past each side of the outline's box
UNIFORMITY_BINS = 20
BRIGHT = 0.98  # a bin that wants this much of what a whole one would holds no edge to speak of
LIT = 0.1  # of the peak: dimmer parts of a pattern do not count for its uniformity
# Of a bin's brightest cell. A step to half of it gives a second difference of at least this,
# wherever it falls in a cell. A Gaussian gives less, down to a waist of 4% of the box.
SHARP = 0.25
CLIP_LEVEL = 0.5  # of the peak, for the figures of ISO 13694


def window_of(target: Target) -> Box:
    """The box that the fine cells cover."""
    low, high = target.outline.box
    return low - (high - low) * BORDER / CELLS, high + (high - low) * BORDER / CELLS


def in_bins(cells: np.ndarray, bins: int) -> np.ndarray:
    """Sum cells into bins on the outline's box. They cover that box, or the whole window."""
    if len(cells) == CELLS + 2 * BORDER:
        cells = cells[BORDER:-BORDER, BORDER:-BORDER]
    return block_sums(cells, len(cells) // bins)


def edge_density(target: Target) -> float:
    """The pattern's total variation over its flux: the perimeter over the area, if it is even."""
    low, high = target.outline.box
    cell = (high - low) / BINS
    slopes = np.gradient(np.pad(target.wanted(BINS), 2), cell.real, cell.imag)
    return float(np.hypot(*slopes).sum())


def section_of(wanted: np.ndarray, along: int) -> int:
    """The line of cells along a1 or a2 through the middle, or the brightest if that one is dark."""
    sums = wanted.sum(axis=along)
    return len(sums) // 2 if sums[len(sums) // 2] > LIT * sums.max() else int(sums.argmax())


def uniformity_bins(wanted: np.ndarray) -> np.ndarray:
    """The wanted share in each bin that counts for the uniformity, and NaN in the others.

    A bin does not count if it is dim, or if a sharp edge crosses it. The brightest bins always
    count, as a pattern of thin lines has no others.
    """
    shares = in_bins(wanted, UNIFORMITY_BINS)
    is_brightest = shares > BRIGHT * shares.max()
    is_whole = (shares >= LIT * shares.max()) & ~_crossed(wanted, UNIFORMITY_BINS)
    return np.where(is_brightest | is_whole, shares, np.nan)


def relative_levels(cells: np.ndarray, wanted_bins: np.ndarray) -> np.ndarray:
    """Delivered over wanted in each of the `uniformity_bins`, divided by its mean."""
    ratio = in_bins(cells, UNIFORMITY_BINS) / wanted_bins
    return ratio / (np.nanmean(ratio) or 1)


def bright_ratios(cells: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """`relative_levels`, for the wanted shares in fine cells."""
    return relative_levels(cells, uniformity_bins(wanted))


def _crossed(wanted: np.ndarray, bins: int) -> np.ndarray:
    """Which bins a sharp edge crosses: the outline, or a step in the profile."""
    size = CELLS // bins
    tiles = wanted.reshape(bins, size, bins, size).swapaxes(1, 2)
    bend = np.maximum(*(abs(np.diff(tiles, 2, axis)).max(axis=(2, 3)) for axis in (2, 3)))
    top = tiles.max(axis=(2, 3))
    # On a flat top, even an edge that only grazes a bin shows.
    flat = np.median(tiles, axis=(2, 3)) >= (1 - 1e-9) * wanted.max()
    return (bend > SHARP * top) | (flat & (tiles.mean(axis=(2, 3)) <= BRIGHT * top))


def iso_levels(cells: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The irradiance over its peak, in the outline's own bins and more; and which are whole.

    A bin that an edge cuts holds the mean of light and dark, which is no irradiance. It takes the
    level of the nearest whole bin, so that a blurred edge keeps its area.
    """
    size = CELLS // BINS
    ideal = in_bins(wanted, BINS)
    cut = _crossed(wanted, BINS)
    if cut[ideal >= CLIP_LEVEL * ideal.max()].all():  # thin lines have no whole bin
        cut[:] = False
    cut = np.pad(cut, BORDER // size)
    spare = BORDER % size
    levels = filled(block_sums(cells[spare:-spare, spare:-spare], size), cut)
    return levels / (levels.max() or 1), ~cut


def depths(target: Target, bright: np.ndarray) -> np.ndarray:
    """How far each fine cell lies inside the edge of the bright ones; negative outside."""
    from scipy.ndimage import distance_transform_edt

    cell = to_pairs(np.diff(target.outline.box)[0]) / CELLS
    inside, outside = (distance_transform_edt(mask, cell) for mask in (bright, ~bright))
    return np.where(bright, inside - cell.mean() / 2, cell.mean() / 2 - outside)


def edge_width(target: Target, cells: np.ndarray, wanted: np.ndarray) -> float | None:
    """From the mean irradiance at each depth. None if the window holds no whole edge."""
    bright = wanted > wanted.max() / 2
    depth = depths(target, bright)
    step = max(to_pairs(np.diff(target.outline.box)[0])) / CELLS
    _, layers, counts = np.unique(np.floor(depth / step), return_inverse=True, return_counts=True)
    at, level = (np.bincount(layers.ravel(), a.ravel()) / counts for a in (depth, cells))
    rise = np.maximum.accumulate(level) / (np.median(cells[depth >= depth.max() / 2]) or 1)
    if rise[0] > 0.1 or rise[-1] < 0.9:
        return None
    return float(np.diff(np.interp([0.1, 0.9], rise, at))[0])
