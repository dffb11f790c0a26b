"""What a chosen layout keeps of the problem's symmetry, and the words for what was chosen."""

from collections.abc import Callable

import numpy as np

from femreflector.delivery.light import light_model
from femreflector.design.design import Design
from femreflector.geometry.offsets import just_inside
from femreflector.geometry.outlines import Outline
from femreflector.layouts.envelope import envelope_of, written
from femreflector.layouts.ranking import layout_keys
from femreflector.problem.problem import Problem

_ASYMMETRY = 0.01  # of the flux: a pattern or a measured source with less counts as symmetric


def planes_of_symmetry(problem: Problem) -> tuple[int, ...]:
    """The coordinates of the centre, 1 or 2, that keep a plane of symmetry by being 0."""
    layout = problem.layout
    target = problem.target
    turn = np.exp(2j * np.radians(layout.azimuth))
    # A mirror image in a plane of the fold is conj(y) on the target, and turn × conj(x) before it.
    planes = {2: 1, 1: -1} if abs(layout.frame[2, 0]) < 1e-9 else {2: 1}
    return tuple(
        k
        for k, sign in planes.items()
        if _is_symmetric(target.outline, target.density, sign)
        and _is_symmetric(problem.aperture, problem.source.density, sign * turn)
    )


def _is_symmetric(outline: Outline, density: Callable, turn: complex) -> bool:
    points, weights = outline.quadrature(48)
    images = outline.origin + turn * np.conj(points - outline.origin)
    here, there = (
        weights * outline.contains(p) * density(just_inside(outline, p)) for p in (points, images)
    )
    return bool(abs(here - there).sum() < _ASYMMETRY * here.sum())


def reasons(problem: Problem, design: Design) -> tuple[str, str]:
    """What was chosen, and why."""
    found = design.problem
    units = problem.units
    keys = [f"{k} = {v}" for k, v in layout_keys(found).items() if k in problem.open_keys]
    parameters = problem.system.parameters
    limits = [parameters.feasible_words, "keep the source out of the light"]
    if problem.source.housing_radius:
        limits[1] = "keep the housing out of the light"
    if problem.layout.envelope is not None:
        taken = written(envelope_of(found, design.made.coarse))
        limits.append(f"fit the envelope (this takes {taken} {units})")
    if problem.optic.smallest_radius:
        limits.append("suit the tool")
    center = found.target.outline.center
    if "center" in problem.open_keys and any(
        center[k - 1] == 0 for k in planes_of_symmetry(problem)
    ):
        limits.append("keep the plane of symmetry")
    merit = light_model(problem).blur_words(problem) or parameters.merit_words
    why = f"of the layouts found that {', '.join(limits[:-1])} and {limits[-1]}, it {merit}"
    return ", ".join(keys), why
