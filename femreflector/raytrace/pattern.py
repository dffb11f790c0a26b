"""A pattern of light on the target, and every figure by which it is judged.

Rays, waves and the linear model of a built system all give a `Pattern`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from femreflector.geometry.bins import BINS, cell_centres, misplaced_share
from femreflector.geometry.coordinates import to_pairs
from femreflector.problem.targets import CELLS, Target
from femreflector.raytrace.figures import (
    BORDER,
    CLIP_LEVEL,
    UNIFORMITY_BINS,
    counted_bins,
    depths,
    edge_width,
    in_bins,
    iso_levels,
    relative_levels,
    window_of,
)

PLATEAU = 0.1  # of the box's shorter side: how far inside each edge the plateau begins


@dataclass(frozen=True)
class Figures:
    """The figures of merit of a pattern.

    `uniformity` is the least of delivered over wanted, and `ripple` its RMS variation, both
    relative to its mean. `edge_width` is the distance over which an edge rises from 10% to 90%. The
    next three are those of ISO 13694. `peak` is how far delivered over wanted passes its mean.
    """

    uniformity: float
    ripple: float
    edge_width: float | None
    flatness_factor: float
    beam_uniformity: float
    edge_steepness: float
    peak: float = 0.0


class WantedPattern:
    """A target's shares of the flux. Many patterns can be compared with one of these."""

    def __init__(self, target: Target) -> None:
        self.target = target
        self.cells = target.wanted(CELLS)  # on the outline's box
        self._lit_cells: dict[int, np.ndarray] = {}

    @cached_property
    def bins(self) -> np.ndarray:
        return in_bins(self.cells, BINS)

    @cached_property
    def uniformity_bins(self) -> np.ndarray:
        return counted_bins(self.cells, UNIFORMITY_BINS)

    @cached_property
    def peak_bins(self) -> np.ndarray:
        return counted_bins(self.cells, BINS)

    @cached_property
    def plateau(self) -> np.ndarray:
        """Which of the window's fine cells lie well inside the bright part."""
        bright = np.pad(self.cells > self.cells.max() / 2, BORDER)
        depth = depths(self.target, bright)
        low, high = self.target.outline.box
        shorter_side = to_pairs(high - low).min()
        return depth > min(PLATEAU * shorter_side, depth.max() / 2)

    def lit_cells(self, count: int) -> np.ndarray:
        """Which cells have their centre on the target, for a pattern with so many along a side."""
        if count not in self._lit_cells:
            has_border = count == CELLS + 2 * BORDER
            box = window_of(self.target) if has_border else self.target.outline.box
            self._lit_cells[count] = self.target.is_lit(cell_centres(box, count))
        return self._lit_cells[count]


@dataclass(frozen=True, eq=False)
class Pattern:
    """Shares of the flux that the faces pass on, indexed [along a1, along a2].

    `cells` are the fine cells of `window_of(target)`. For `misplaced`, `uniformity`, `peak` and
    `on_target` alone, any even grid on the outline's box will do, if its cells tile the bins.

    A model of the light may know more than the cells hold. The other fields take that.
    """

    wanted: WantedPattern
    cells: np.ndarray
    counted_bins: np.ndarray | None = None  # rays can be counted in any number of bins
    counted_on_target: float | None = None  # and each of them is on the target or not
    # A wave's fringes may be finer than a cell. These are indexed [cell, part, cell, part].
    subcells: np.ndarray | None = None

    @cached_property
    def misplaced(self) -> float:
        """The share of the flux that would have to move to give the wanted pattern."""
        if self.counted_bins is None:
            return misplaced_share(in_bins(self.cells, BINS) - self.wanted.bins)
        wanted = self.wanted.target.wanted(len(self.counted_bins))
        return misplaced_share(self.counted_bins - wanted)

    @cached_property
    def on_target(self) -> float:
        """The share that lands inside the outline, where the pattern is not black."""
        if self.counted_on_target is None:
            return float(self.cells[self.wanted.lit_cells(len(self.cells))].sum())
        return self.counted_on_target

    @cached_property
    def uniformity(self) -> float:
        """The least of delivered over wanted, divided by its mean."""
        return float(np.nanmin(self._bin_levels))

    @property
    def ripple(self) -> float:
        """The RMS of delivered over wanted about its mean, at the finest scale that is known.

        For rays that scale is the bins of the uniformity, as finer ones would show only noise.
        """
        if self.subcells is None:
            return float(np.nanstd(self._bin_levels))
        return float(self._plateau_levels.std())

    @cached_property
    def peak(self) -> float:
        """The most by which delivered over wanted exceeds its mean, as a share of that mean.

        A wave's fringes are dark as well as bright, so its peak is the largest departure either
        way.
        """
        if self.subcells is None:
            levels = relative_levels(self.cells, self.wanted.peak_bins)
            return max(float(np.nanmax(levels)) - 1, 0.0)
        return float(abs(self._plateau_levels - 1).max())

    @property
    def figures(self) -> Figures:
        levels, is_whole = iso_levels(self.cells, self.wanted.cells)
        is_above_clip = is_whole & (levels >= CLIP_LEVEL)
        top = levels[is_above_clip] if levels.any() else np.zeros(1)
        area_above_90 = (levels > 0.9).sum()
        area_above_10 = (levels > 0.1).sum()
        wanted = np.pad(self.wanted.cells, BORDER)
        return Figures(
            uniformity=self.uniformity,
            ripple=self.ripple,
            edge_width=edge_width(self.wanted.target, self.cells, wanted),
            flatness_factor=float(top.mean()),
            beam_uniformity=float(top.std() / (top.mean() or 1)),
            edge_steepness=float(1 - area_above_90 / (area_above_10 or 1)),
            peak=self.peak,
        )

    @cached_property
    def _bin_levels(self) -> np.ndarray:
        return relative_levels(self.cells, self.wanted.uniformity_bins)

    @cached_property
    def _plateau_levels(self) -> np.ndarray:
        """Delivered over wanted in each subcell of the plateau, divided by its mean."""
        assert self.subcells is not None
        plateau = self.wanted.plateau
        wanted = np.pad(self.wanted.cells, BORDER)[plateau, None, None]
        ratio = self.subcells.swapaxes(1, 2)[plateau] / wanted
        return ratio / ratio.mean()
