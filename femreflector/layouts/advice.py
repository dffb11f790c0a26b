"""Where no faces exist: the least change to the problem for which a search finds some."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from femreflector.errors import InputError, NoFacesError, NoLayoutError
from femreflector.geometry.coordinates import to_pairs
from femreflector.layouts.one_face_advice import one_face_that_works, these_work
from femreflector.layouts.search_kinds import search_of
from femreflector.problem.alternatives import narrower_apertures, one_face_instead
from femreflector.problem.problem import Problem
from femreflector.problem.sources import MILLIMETRES

LENGTHS = "lens.thickness", "lens.distance"
# A target plane is in the way of no lens at so many diagonals of the pattern or of the aperture.
FAR = 100
LARGEST_FACE = 300.0  # millimetres: few shops make a freeform face that is wider


def with_advice(problem: Problem, refusal: NoLayoutError) -> InputError:
    """The refusal, followed by what would work."""
    if not problem.layout.collimate:
        if isinstance(refusal, NoFacesError):
            return InputError(f"{refusal}. {one_face_that_works(problem)}")
        return refusal

    if _is_too_large_to_collimate(problem):
        return InputError(f"{refusal}. {one_face_instead(problem)}")
    if isinstance(refusal, NoFacesError):
        return InputError(f"{refusal}. {_lens_that_works(problem)}")
    return refusal


def _is_too_large_to_collimate(problem: Problem) -> bool:
    """Whether the pattern is wider than a face may be: than any usual one, or than the envelope."""
    low, high = problem.target.outline.box
    width = to_pairs(high - low).max()
    room = np.linalg.norm(problem.layout.envelope or np.inf)
    return bool(width > min(LARGEST_FACE / MILLIMETRES[problem.units], room))


def _lens_that_works(problem: Problem) -> str:
    """A sentence with values that a coarse solve has confirmed, or else with what may help."""
    for relaxed, source_keys in _relaxed_problems(problem):
        if not search_of(relaxed).seems_feasible():
            continue
        try:
            keys = source_keys | _confirmed_keys(relaxed, problem.layout.target_distance)
        except InputError:
            continue
        return these_work(keys)
    return "A rounder pattern, a smaller layout.polar_angle or a higher lens.index may help"


def _confirmed_keys(relaxed: Problem, stated_target_distance: float) -> dict[str, Any]:
    """The open keys of a search's first candidate, and a farther target if that lens needs one."""
    candidate = next(search_of(relaxed).candidates())
    values = candidate.system.parameters.keys
    keys = {key: values[key] for key in relaxed.system.parameters.open_keys}

    past_the_lens = 1.1 * sum(values[key] for key in LENGTHS)
    if past_the_lens > stated_target_distance:
        keys["layout.target_distance"] = float(f"{past_the_lens:.2g}")
    return keys


def _relaxed_problems(problem: Problem) -> Iterator[tuple[Problem, dict[str, Any]]]:
    """Ever looser versions of the problem, each with the keys of the source that it has changed.

    First one stated length is left open, and then both. Next the target plane moves far away, and
    last the aperture narrows.
    """
    stated = [key for key in LENGTHS if key not in problem.system.parameters.open_keys]
    for key in stated:
        yield problem.with_keys({key: None}), {}

    both_open = problem.with_keys(dict.fromkeys(LENGTHS))
    if len(stated) == len(LENGTHS):
        yield both_open, {}

    outlines = problem.aperture, problem.target.outline
    diagonal = max(abs(np.diff(outline.box)[0]) for outline in outlines)
    target_distance = max(FAR * diagonal, problem.layout.target_distance)
    with_far_target = both_open.with_keys({"layout.target_distance": target_distance})
    yield with_far_target, {}

    for source_keys in narrower_apertures(problem):
        yield with_far_target.with_keys(source_keys), source_keys
