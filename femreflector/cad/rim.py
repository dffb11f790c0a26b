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

ERROR_QUANTILE = 0.999  # the lean is sized for this quantile of the grid's slope errors
# A factor on that error: heights alone are interpolated less well than heights with slopes.
SAFETY = 3
# The most that a ray may turn: a share of the angle at which it strays, and of a bin on the target.
MOST_TURN = 0.8


def leaning_inwards(problem: Problem, sag: Sag, grid: SagGrid) -> SagGrid:
    """The grid of face 2, raised by a smooth step of some nanometres across the lit edge.

    The grid is left as it is if it follows the face well, or if it reaches the target plane.
    """
    slope_errors = sag.slope_errors(grid)
    if is_fine_enough(slope_errors):
        return grid

    # The grid's points in the outgoing beam's frame, where the lit edge is the target's outline.
    places = grid_points((grid.x, grid.y))
    local = np.dstack([to_pairs(places), grid.values[..., 0]])
    points = sag.frame.to_global(local) @ problem.layout.frame
    distances_to_target = problem.layout.target_distance - points[grid.valid, 2]
    if distances_to_target.min() <= 0:
        return grid

    outline = problem.target.outline.hull
    bin_width = to_pairs(outline.box[1] - outline.box[0]).min() / BINS
    most_turn = MOST_TURN * min(STRAY_ANGLE, bin_width / distances_to_target.max())
    most_lean = most_turn / 2  # a reflected ray turns twice as far as the face does
    lean = min(SAFETY * np.quantile(slope_errors, ERROR_QUANTILE), most_lean)

    # On an ellipse, `nearest` would take twenty times as long as `snap` over the whole grid.
    on_target = to_complex(points[..., :2])
    sign = np.where(outline.contains(on_target), -1, 1)
    past_edge = abs(outline.snap(on_target) - on_target) * sign

    # The logistic function's greatest slope is 1/4, so this step's is `lean`.
    cell = max(grid.x[1] - grid.x[0], grid.y[1] - grid.y[0])
    step = 4 * lean * cell * expit(past_edge / cell)
    slope_x, slope_y = np.gradient(step, grid.x, grid.y)
    change = np.dstack([step, slope_x, slope_y, np.gradient(slope_x, grid.y, axis=1)])
    return SagGrid(grid.x, grid.y, grid.values + change, grid.valid)
