"""A pattern that is drawn larger than wanted, so that its blurred edges fall outside.

Or one that is drawn smaller, so that they fall inside.
"""

from dataclasses import dataclass

import numpy as np

from femreflector.geometry.bins import Box, cell_centres, filled, interpolate_cells
from femreflector.geometry.coordinates import to_complex, to_pairs
from femreflector.geometry.offsets import hull_outline, just_inside, mitred, rim_in_steps
from femreflector.problem.targets import CELLS, Target
from femreflector.raytrace.figures import BORDER, LIT, depths, relative_levels_of_cells, window_of

SLOWEST = 0.1  # of the pattern's width: feedback acts on nothing finer
CAUTION = 0.35  # an edge comes in more slowly than it goes out, as it lights its neighbours too
MOST_SHRUNK = 0.5  # of each side: what is left is then no longer the wanted pattern
GRADED = 0.3  # of the peak: a pattern whose steps are all lower is one of slopes
FINEST = 0.15  # of the blur: the smoothing that keeps a trace's noise out of a sharpened pattern
WORTH_A_SOLVE = 0.003  # RMS change of the irradiance


class Enlargement:
    """How far each edge of the lit part moves out, and a slow gain, on the fine cells."""

    def __init__(self, wanted: Target, reach: float) -> None:
        from scipy import ndimage  # slow to import

        self.wanted, self.window = wanted, window_of(wanted)
        self.shares = wanted.wanted(CELLS)
        self.cells = np.pad(self.shares, BORDER)
        around = ndimage.maximum_filter(self.cells / self.cells.max(), 3)
        upper = self.cells > self.cells.max() * around / 2  # all but the foot of each step
        lit = upper & (self.cells >= LIT * self.cells.max())
        self.depth = depths(wanted, lit)
        # Where a graded pattern only fades, there is no edge for feedback to keep away from.
        self.from_steps = np.where(lit, depths(wanted, upper), -np.inf)
        self.is_graded = bool(around[~upper].max() < GRADED)
        # An edge that moves out takes its own level along, as a share of the peak.
        self.carried = filled(around, ~lit)
        self.inset = 0.0  # how far the whole outline moves in
        self.reach = np.full(self.cells.shape, reach)
        self.log_gain = np.zeros(self.cells.shape)

    @property
    def target(self) -> Target:
        """What the solver is to draw."""
        outline = self.wanted.outline
        if self.reach.any():
            rim = rim_in_steps(outline)
            reach = interpolate_cells(self.window, self.reach + self.depth.clip(max=0), rim).clip(
                min=0
            )
            outline = hull_outline(mitred(rim, reach), outline.center)
        elif self.inset:
            rim, (low, high) = rim_in_steps(outline), outline.box
            shrink = (2 * self.inset / to_pairs(high - low)).clip(max=MOST_SHRUNK)
            inwards = to_complex(shrink * to_pairs(rim - (low + high) / 2))
            outline = hull_outline(rim - inwards, outline.center)
        plain = self.wanted.profile is None and self.wanted.outline.hull is self.wanted.outline
        if plain and not self.log_gain.any():
            return Target(outline)
        peak = float(self.wanted.density(cell_centres(self.wanted.outline.box, CELLS)).max())
        inside = None if plain or not self.reach.any() else self.depth + self.reach
        carried = peak * self.carried
        return Target(outline, _Profile(self.wanted, self.window, inside, carried, self.log_gain))

    def move_edges(self, cells: np.ndarray, goal: float, rate: float) -> None:
        """Each by `rate` times what the nearest bright bin lacks of the uniformity `goal`."""
        ratio = relative_levels_of_cells(cells, self.shares)
        size = CELLS // len(ratio)
        lack = np.kron(goal - filled(ratio, np.isnan(ratio)), np.ones((size, size)))
        lack = np.where(lack > 0, lack, CAUTION * lack)
        self.reach = (self.reach + rate * np.pad(lack, BORDER, "edge")).clip(min=0)

    def flatten(self, cells: np.ndarray, blur: float) -> bool:
        """Feed back the slow variations, where no edge is felt. Says whether there are any."""
        from scipy import ndimage

        inner = self.from_steps + self.reach > 1.2 * blur
        if inner.sum() < 0.1 * np.count_nonzero(self.depth > 0):
            return False
        found, wanted = (
            ndimage.gaussian_filter(a * inner / a[inner].sum(), SLOWEST * CELLS)
            for a in (cells, self.cells)
        )
        faint = 1e-3 * wanted.max()  # far from the inner part, the gain fades to 1
        change = np.log((wanted + faint) / (found + faint))
        if np.sqrt(np.mean(change[inner] ** 2)) < WORTH_A_SOLVE:
            return False
        self.log_gain = self.log_gain + change
        return True

    def sharpen(self, cells: np.ndarray, blur: float) -> None:
        """Feed wanted over traced back everywhere, which undoes the blur of a graded pattern."""
        from scipy import ndimage

        cell = to_pairs(np.diff(self.wanted.outline.box)[0]) / CELLS
        width = (FINEST * blur / cell).clip(2, SLOWEST * CELLS)
        found, wanted = (ndimage.gaussian_filter(a / a.sum(), width) for a in (cells, self.cells))
        faint = 1e-2 * wanted.max()  # the wings are left alone, as a darker rim is harder to solve
        self.log_gain = self.log_gain + np.log((wanted + faint) / (found + faint))


@dataclass(frozen=True, eq=False)
class _Profile:
    wanted: Target
    window: Box
    inside: np.ndarray | None  # positive within the moved edges
    carried: np.ndarray
    log_gain: np.ndarray

    def __call__(self, pairs: np.ndarray) -> np.ndarray:
        y = to_complex(pairs) + self.wanted.outline.origin
        level = self.wanted.density(just_inside(self.wanted.outline, y))
        if self.inside is not None:
            inside, carried = (
                interpolate_cells(self.window, a, y) for a in (self.inside, self.carried)
            )
            level = np.where((inside > 0) & (level < carried / 2), carried, level)
        return level * np.exp(interpolate_cells(self.window, self.log_gain, y))
