"""A start for a required uniformity under a wide blur: the solution for an enlarged pattern.

The blurred edges of that pattern then fall outside the wanted one. The optimiser cannot get so far
by itself, as it only reshapes faces whose outlines are given.
"""

from dataclasses import dataclass, replace

import numpy as np

from femreflector.design.design import Design
from femreflector.design.solving import solve_ideal
from femreflector.geometry.bins import Box, cell_centres, interpolate_cells
from femreflector.geometry.coordinates import to_complex, to_pairs
from femreflector.geometry.offsets import hull_outline, just_inside, mitred, rim_in_steps
from femreflector.problem.targets import CELLS, Target


def for_enlarged_pattern(plain: Design, reach: float) -> Design:
    """A point's design for the same problem, but drawn with each edge moved out by `reach`."""
    solved = plain.solution.problem
    target = enlarged(solved.target, reach)
    return Design.of(plain.problem, solve_ideal(replace(solved, target=target)))


def enlarged(target: Target, reach: float) -> Target:
    """The pattern in which each place is as bright as the brightest one in a square round it.

    That square's sides are `reach` from its middle, so that corners stay sharp.
    """
    from scipy.ndimage import maximum_filter  # slow to import

    wanted = target.outline
    outline = hull_outline(mitred(rim_in_steps(wanted), reach), wanted.center)
    if target.profile is None and wanted.hull is wanted:
        return Target(outline)

    low, high = outline.box
    centres = cell_centres(outline.box, CELLS)
    levels = target.density(just_inside(wanted, centres))
    cells_in_reach = np.rint(reach * CELLS / to_pairs(high - low)).astype(int)
    levels = maximum_filter(levels, size=2 * cells_in_reach + 1, mode="nearest")
    return Target(outline, _Levels(outline.box, levels, outline.origin))


@dataclass(frozen=True, eq=False)
class _Levels:
    """A target's profile, from its levels at the centres of the cells of a box."""

    box: Box
    levels: np.ndarray
    origin: complex

    def __call__(self, pairs: np.ndarray) -> np.ndarray:
        return interpolate_cells(self.box, self.levels, to_complex(pairs) + self.origin)
