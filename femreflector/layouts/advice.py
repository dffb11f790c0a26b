"""Where no lens exists: the least change to the problem for which a search finds one."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from femreflector.errors import InputError
from femreflector.layouts.goal import Goal
from femreflector.layouts.search import LayoutSearch
from femreflector.problem.problem import Problem

LENGTHS = "lens.thickness", "lens.distance"
NARROWER = 0.85, 0.7, 0.5, 0.3  # the shares of the aperture's width that are tried
# A target plane is in the way of no lens at so many diagonals of the pattern or of the aperture.
FAR = 100


def lens_that_works(problem: Problem) -> str:
    """A sentence with values that a coarse solve has confirmed, or else with what may help."""
    for relaxed, source_keys in _relaxed_problems(problem):
        if not seems_feasible(relaxed):
            continue
        try:
            keys = source_keys | _confirmed_keys(relaxed, problem.layout.target_distance)
        except InputError:
            continue
        lines = [f"{key} = {np.array(value).tolist()}" for key, value in keys.items()]
        return "These work: " + ", ".join(lines)
    return "A rounder pattern, a smaller layout.polar_angle or a higher lens.index may help"


def seems_feasible(problem: Problem) -> bool:
    """Whether a quick search of the sketches, with no solve, finds a layout for the open keys."""
    search = LayoutSearch(problem, Goal.of(problem))
    return search.ranking.best(search.goal, search.free, quickly=True).meets_goal


def _confirmed_keys(relaxed: Problem, stated_target_distance: float) -> dict[str, Any]:
    """The open keys of a search's first candidate, and a farther target if that lens needs one."""
    candidate = next(LayoutSearch(relaxed, Goal.of(relaxed)).candidates())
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

    if problem.solver.mesh is not None:
        return  # the user's mesh fixes the aperture
    source = problem.source
    for share in NARROWER:
        narrower = [float(f"{share * side:.3g}") for side in source.extent(source.domain)]
        source_keys = {f"source.{source.aperture_key}": narrower}
        yield with_far_target.with_keys(source_keys), source_keys
