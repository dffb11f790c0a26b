"""What a chosen layout keeps of the problem's symmetry, and the words for what was chosen."""

from collections.abc import Callable

import numpy as np

from femreflector.delivery.light import light_model
from femreflector.design.design import Design
from femreflector.geometry.offsets import just_inside
from femreflector.geometry.outlines import Outline
from femreflector.layouts.columns import CENTRE_1, CENTRE_2
from femreflector.layouts.envelope import envelope_of, written
from femreflector.problem.problem import Problem

# A pattern or a measured source counts as symmetric if its mirror image differs from it by less
# than this share of the flux.
_ASYMMETRY = 0.01


def planes_of_symmetry(problem: Problem) -> tuple[int, ...]:
    """Those of the columns CENTRE_1 and CENTRE_2 that keep a plane of symmetry by being 0."""
    layout = problem.layout
    target = problem.target

    # A reflection in the plane of the fold takes y to conj(y), and x to turn × conj(x). If the beam
    # leaves parallel to e3, the plane at right angles to it serves too, with the opposite sign.
    turn = np.exp(2j * np.radians(layout.azimuth))
    signs = {CENTRE_2: 1}
    if abs(layout.frame[2, 0]) < 1e-9:
        signs[CENTRE_1] = -1

    return tuple(
        column
        for column, sign in signs.items()
        if _is_symmetric(target.outline, target.density, sign)
        and _is_symmetric(problem.aperture, problem.source.density, sign * turn)
    )


def _is_symmetric(outline: Outline, density: Callable, turn: complex) -> bool:
    """Whether the light is the same at z and at turn × conj(z), taken from the outline's origin."""
    points, weights = outline.quadrature(48)

    def flux_at(places: np.ndarray) -> np.ndarray:
        return weights * outline.contains(places) * density(just_inside(outline, places))

    images = outline.origin + turn * np.conj(points - outline.origin)
    flux = flux_at(points)
    return bool(abs(flux - flux_at(images)).sum() < _ASYMMETRY * flux.sum())


def why_chosen(problem: Problem, design: Design) -> str:
    """Words for the reason why a problem's open keys have got this design's values."""
    limits = _limit_words(problem, design)
    merit = light_model(problem).blur_words(problem) or problem.system.sketched.merit_words
    return f"of the layouts found that {', '.join(limits[:-1])} and {limits[-1]}, it {merit}"


def _limit_words(problem: Problem, design: Design) -> list[str]:
    """A phrase for each constraint on the choice, to follow "of the layouts found that"."""
    obstacle = "housing" if problem.source.housing_radius else "source"
    limits = [problem.system.sketched.feasible_words, f"keep the {obstacle} out of the light"]
    if problem.layout.envelope is not None:
        taken = written(envelope_of(design.problem, design.made.coarse))
        limits.append(f"fit the envelope (this takes {taken} {problem.units})")
    if problem.layout.working_distance is not None:
        limits.append("keep the working distance")
    if problem.optic.smallest_radius:
        limits.append("suit the tool")
    if "center" in problem.open_keys:
        centre = dict(zip((CENTRE_1, CENTRE_2), design.problem.target.outline.center, strict=True))
        if any(centre[column] == 0 for column in planes_of_symmetry(problem)):
            limits.append("keep the plane of symmetry")
    return limits
