"""A margin round face 2, for the light that a real source sends past the pattern's edge."""

from dataclasses import replace

import numpy as np

from femreflector.design.design import Design
from femreflector.design.face import Face, fitted_face
from femreflector.design.solution import Solution
from femreflector.geometry.offsets import hull_outline, rim_in_steps, rounded
from femreflector.layouts.obstruction import obstruction

MARGIN_SHARES = (1, 0.7, 0.4, 0.2, 0)  # are tried in turn, until the faces obstruct no light


def with_margin(solution: Solution, spans: int, margin: np.ndarray | float) -> tuple[Face, Face]:
    """Smooth faces, with as much of the margin round face 2 as obstructs no light.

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
        if not obstruction(design).obstructions:
            break
    return first, second
