"""A margin round face 2, for the light that a real source sends past the pattern's edge."""

from dataclasses import replace

import numpy as np

from femreflector.design.design import Design
from femreflector.design.face import Face, fitted_face
from femreflector.design.solution import Solution
from femreflector.geometry.offsets import hull_outline, rim_in_steps, rounded
from femreflector.layouts.obstruction import obstruction


def with_margin(solution: Solution, spans: int, margin: np.ndarray | float) -> tuple[Face, Face]:
    """Smooth faces, with as much of the margin as stays out of the light.

    An array holds the margin at each point of `rim_in_steps`.
    """
    outline = solution.problem.target.outline
    rim = rim_in_steps(outline)
    first = fitted_face(solution, 0, spans)
    second = fitted_face(solution, 1, spans, hull_outline(rounded(rim, margin), outline.center))
    for share in (1, 0.7, 0.4, 0.2, 0):
        second = replace(second, outline=hull_outline(rounded(rim, share * margin), outline.center))
        if not obstruction(Design.of(solution.problem, solution, (first, second))).obstructions:
            break
    return first, second
