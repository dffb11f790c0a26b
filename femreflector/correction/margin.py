"""A margin round face 2, for the light that a real source sends past the pattern's edge."""

from dataclasses import replace

import numpy as np

from femreflector.design.design import Design
from femreflector.design.face import Face, fitted_face
from femreflector.design.solution import Solution
from femreflector.geometry.offsets import hull_outline, rim_in_steps, rounded
from femreflector.layouts.envelope import envelope_of
from femreflector.layouts.goal import FULLEST
from femreflector.layouts.obstruction import obstruction
from femreflector.layouts.working_distance import least_working_distance, working_distance

MARGIN_SHARES = (1, 0.7, 0.4, 0.2, 0)  # are tried in turn, until the faces keep their limits


def with_margin(solution: Solution, spans: int, margin: np.ndarray | float) -> tuple[Face, Face]:
    """Smooth faces, with as much of the margin round face 2 as its limits allow.

    `margin` is a length. If it is an array, it holds one for each point of `rim_in_steps`.
    """
    outline = solution.problem.target.outline
    rim = rim_in_steps(outline)
    widest = hull_outline(rounded(rim, margin), outline.center)
    first = fitted_face(solution, 0, spans)
    second = fitted_face(solution, 1, spans, widest)

    for share in MARGIN_SHARES:
        trimmed = hull_outline(rounded(rim, share * margin), outline.center)
        second = replace(second, outline=trimmed)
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
