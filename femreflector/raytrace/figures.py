"""The grid of fine cells on which a pattern is judged, and the measures that are taken on it.

The bounding box of the target's outline has CELLS × CELLS fine cells, along the axes a1 and a2 of
the target plane. A window adds a border to those. Bins are square blocks of cells, in which the
noise of rays averages out. pattern.py puts the measures together into a pattern's figures.
"""

import numpy as np

from femreflector.geometry.bins import BINS, Box, block_sums, filled
from femreflector.geometry.coordinates import to_pairs
from femreflector.problem.targets import CELLS, Target

BORDER = 50  # fine cells past each side of the outline's box
UNIFORMITY_BINS = 20  # along each side of the outline's box
FULLY_LIT = 0.98  # a bin whose mean is this share of the peak holds no edge to speak of
LIT = 0.1  # of the peak: dimmer parts of a pattern do not count for its uniformity
# A bin holds a sharp edge if a second difference of its cells exceeds this share of the brightest.
# A step to half the level gives at least this, wherever it falls in a cell. A Gaussian gives less,
# down to a waist of 4% of the box.
SHARP = 0.25
CLIP_LEVEL = 0.5  # of the peak, for the figures of ISO 13694


def window_of(target: Target) -> Box:
    """The box that the fine cells cover."""
    low, high = target.outline.box
    border = (high - low) * BORDER / CELLS
    return low - border, high + border


def in_bins(cells: np.ndarray, bins: int) -> np.ndarray:
    """Sum cells into bins on the outline's box. The cells cover that box, or the whole window."""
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
    """The index of the line of cells to take a section on, along a1 (0) or a2 (1).

    It is the line through the middle, or the brightest if that one is dark.
    """
    line_sums = wanted.sum(axis=along)
    middle = len(line_sums) // 2
    if line_sums[middle] > LIT * line_sums.max():
        return middle
    return int(line_sums.argmax())


def counted_bins(wanted: np.ndarray, bins: int) -> np.ndarray:
    """The wanted share in each bin that counts for the uniformity or the peak, and else NaN.

    A bin does not count if it is dim, or if a sharp edge crosses it. The brightest bins always
    count, as a pattern of thin lines has no others.
    """
    shares = in_bins(wanted, bins)
    is_brightest = shares > FULLY_LIT * shares.max()
    is_whole = (shares >= LIT * shares.max()) & ~crossed_by_edge(wanted, bins)
    return np.where(is_brightest | is_whole, shares, np.nan)


def relative_levels(cells: np.ndarray, wanted_bins: np.ndarray) -> np.ndarray:
    """Delivered over wanted in each of the `counted_bins`, divided by its mean."""
    ratio = in_bins(cells, len(wanted_bins)) / wanted_bins
    return ratio / (np.nanmean(ratio) or 1)


def crossed_by_edge(wanted: np.ndarray, bins: int) -> np.ndarray:
    """Which bins a sharp edge crosses: the outline, or a step in the profile."""
    size = CELLS // bins
    tiles = wanted.reshape(bins, size, bins, size).swapaxes(1, 2)  # [bin, bin, cell, cell]
    within_bin = (2, 3)
    brightest = tiles.max(axis=within_bin)

    bend_along_a1 = abs(np.diff(tiles, n=2, axis=2)).max(axis=within_bin)
    bend_along_a2 = abs(np.diff(tiles, n=2, axis=3)).max(axis=within_bin)
    has_step = np.maximum(bend_along_a1, bend_along_a2) > SHARP * brightest

    # An edge that only grazes a bin makes too small a step for that test. On a flat top it still
    # shows, by lowering the bin's mean. On a sloping profile it cannot be told from the slope.
    is_on_flat_top = np.median(tiles, axis=within_bin) >= (1 - 1e-9) * wanted.max()
    is_grazed = tiles.mean(axis=within_bin) <= FULLY_LIT * brightest
    return has_step | (is_on_flat_top & is_grazed)


def iso_levels(cells: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The irradiance over its peak in each bin, for ISO 13694, and which bins no edge cuts.

    `cells` cover the window, and `wanted` the outline's box. The bins are that box's own, continued
    into the border as far as whole ones fit.

    A bin that an edge cuts holds the mean of light and dark, which is no irradiance. It takes the
    level of the nearest whole bin, so that a blurred edge keeps its area.
    """
    wanted_bins = in_bins(wanted, BINS)
    is_cut = crossed_by_edge(wanted, BINS)
    is_bright = wanted_bins >= CLIP_LEVEL * wanted_bins.max()
    if is_cut[is_bright].all():  # thin lines have no whole bin
        is_cut[:] = False

    cells_per_bin = CELLS // BINS
    border_bins, spare_cells = divmod(BORDER, cells_per_bin)
    is_cut = np.pad(is_cut, border_bins)
    whole_bins = slice(spare_cells, -spare_cells)
    levels = filled(block_sums(cells[whole_bins, whole_bins], cells_per_bin), is_cut)
    return levels / (levels.max() or 1), ~is_cut


def depths(target: Target, bright: np.ndarray) -> np.ndarray:
    """The signed distance of each fine cell from the edge of the bright ones, positive inside."""
    from scipy.ndimage import distance_transform_edt  # slow to import

    cell_size = _cell_size(target)
    to_dark = distance_transform_edt(bright, sampling=cell_size)
    to_bright = distance_transform_edt(~bright, sampling=cell_size)
    # Those distances run between centres, and the edge lies half a cell nearer.
    half_cell = cell_size.mean() / 2
    return np.where(bright, to_dark - half_cell, half_cell - to_bright)


def edge_width(target: Target, cells: np.ndarray, wanted: np.ndarray) -> float | None:
    """The distance over which the edge rises from 10% to 90%, or None if no whole edge is seen.

    The edge's profile is the mean irradiance at each depth inside the wanted pattern's edge. Both
    `cells` and `wanted` cover the window.
    """
    depth = depths(target, bright=wanted > wanted.max() / 2)

    # The cells are sorted into layers, each one cell deep.
    layer_numbers = np.floor(depth / max(_cell_size(target)))
    _, layers, counts = np.unique(layer_numbers, return_inverse=True, return_counts=True)
    layer_depths = np.bincount(layers.ravel(), weights=depth.ravel()) / counts
    layer_levels = np.bincount(layers.ravel(), weights=cells.ravel()) / counts

    # The running maximum makes the profile monotonic, so that it can be inverted.
    inner_level = np.median(cells[depth >= depth.max() / 2])
    rise = np.maximum.accumulate(layer_levels) / (inner_level or 1)
    if rise[0] > 0.1 or rise[-1] < 0.9:
        return None
    depth_at_10, depth_at_90 = np.interp([0.1, 0.9], rise, layer_depths)
    return float(depth_at_90 - depth_at_10)


def _cell_size(target: Target) -> np.ndarray:
    """The sides of a fine cell, along a1 and a2."""
    return to_pairs(np.diff(target.outline.box)[0]) / CELLS
