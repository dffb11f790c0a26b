"""Keep the light of a thin rim on the target, in a table of points that cannot follow it.

Mirror 2 bends sharply where a source's dim wings meet it. Interpolation errs either way there, and
a ray that errs outwards is lost. So the last few cells lean inwards by as much as that error.
Grid sag has slopes too, and needs no such help.
"""

import numpy as np
from scipy.special import expit

from femreflector.cad.sag import Sag, SagGrid, is_fine_enough
from femreflector.geometry.bins import BINS
from femreflector.geometry.coordinates import to_complex, to_pairs
from femreflector.geometry.splines import grid_points
from femreflector.problem.problem import Problem
from femreflector.problem.targets import STRAY_ANGLE

SAFETY = 3  # a table of heights alone is interpolated less well than one with slopes
# The most that a ray may turn: a share of the angle at which it strays, and of a bin on the target.
MOST_TURN = 0.8


def leaning_inwards(problem: Problem, sag: Sag, grid: SagGrid) -> SagGrid:
    """The grid of face 2, raised by a smooth step of some nanometres across the lit edge."""
    errors = sag.slope_errors(grid)
    outline = problem.target.outline.hull
    if is_fine_enough(errors):
        return grid
    places = grid_points((grid.x, grid.y))
    local = np.dstack([to_pairs(places), grid.values[..., 0]])
    points = sag.frame.to_global(local) @ problem.layout.frame
    ways = problem.layout.target_distance - points[grid.valid, 2]
    if ways.min() <= 0:
        return grid
    one_bin = to_pairs(outline.box[1] - outline.box[0]).min() / BINS
    most = MOST_TURN * min(STRAY_ANGLE, one_bin / ways.max()) / 2
    slope = min(SAFETY * np.quantile(errors, 0.999), most)

    y = to_complex(points[..., :2])
    cell = max(grid.x[1] - grid.x[0], grid.y[1] - grid.y[0])
    # On an ellipse, `nearest` would take twenty times as long over the whole grid.
    outside = abs(outline.snap(y) - y) * np.where(outline.contains(y), -1, 1)
    step = 4 * slope * cell * expit(outside / cell)
    along, across = np.gradient(step, grid.x, grid.y)
    change = np.dstack([step, along, across, np.gradient(along, grid.y, axis=1)])
    return SagGrid(grid.x, grid.y, grid.values + change, grid.valid)
