"""A margin round face 2, for the light that a real source sends past its lit part."""

from dataclasses import replace

import numpy as np

from femreflector.design.design import Design
from femreflector.design.face import Face, fitted_face
from femreflector.design.lit_region import lit_region
from femreflector.design.solution import Solution
from femreflector.geometry.offsets import hull_outline, rim_in_steps, rounded
from femreflector.geometry.outlines import Outline
from femreflector.layouts.envelope import envelope_of
from femreflector.layouts.goal import FULLEST
from femreflector.layouts.obstruction import obstruction
from femreflector.layouts.working_distance import least_working_distance, working_distance

MARGIN_SHARES = (1, 0.7, 0.4, 0.2, 0)  # are tried in turn, until the faces keep their limits


def with_margin(solution: Solution, spans: int, margin: np.ndarray | float) -> tuple[Face, ...]:
    """Smooth faces, with as much of the margin round face 2 as its limits allow.

    `margin` is a length across the rays of that face's chart. If it is an array, it holds one for
    each point of `rim_in_steps`. A single mirror is the stop, and so needs none.
    """
    first = fitted_face(solution, 0, spans)
    if len(solution.system.faces) == 1:
        return (first,)

    region = lit_region(solution, 1)
    interface = solution.system.interfaces[1]
    chart = interface.chart
    mirrored = solution.problem.mirror_planes.of_chart(interface)
    rim = rim_in_steps(region.outline)
    reach = margin / chart.width(rim, chart.distances(region.rays(rim).second))

    def widened(share: float) -> Outline:
        points = chart.before_horizon(rounded(rim, share * reach), rim)
        return hull_outline(points, region.outline.center, mirrored)

    second = fitted_face(solution, 1, spans, widened(1))
    for share in MARGIN_SHARES:
        second = replace(second, outline=widened(share))
        design = Design.of(solution.problem, solution, (first, second))
        if not breaks_limits(design, Design.of(solution.problem, solution)):
            break
    return first, second


def breaks_limits(design: Design, plain: Design) -> bool:
    """Whether reshaped faces are in the light, or pass a stated length that the plain ones keep."""
    if obstruction(design).obstructions:
        return True
    return bool((_keeps_lengths(plain) & ~_keeps_lengths(design)).any())


def _keeps_lengths(design: Design) -> np.ndarray:
    """Whether the faces keep the envelope, and whether they keep the working distance."""
    problem = design.problem
    faces = design.made.coarse
    limit = FULLEST * np.array(problem.layout.envelope or np.inf)
    fits = (envelope_of(problem, faces) <= limit).all()
    is_far_enough = working_distance(problem, faces) >= least_working_distance(problem)
    return np.array([fits, is_far_enough])
