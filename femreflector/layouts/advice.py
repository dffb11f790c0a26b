"""Where no lens exists: the least change to the problem for which a search finds one."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from femreflector.errors import InputError
from femreflector.layouts.goal import Goal
from femreflector.layouts.search import LayoutSearch
from femreflector.problem.problem import Problem

LENGTHS = "lens.thickness", "lens.distance"
NARROWER = 0.85, 0.7, 0.5, 0.3  # the shares of the cone that are tried
FAR = 100  # widths of the pattern: a target plane so far away is in the way of no lens


def lens_that_works(problem: Problem) -> str:
    """A sentence with values that a coarse solve has confirmed, or else with what may help."""
    for changed, keys in _changes(problem):
        if not seems_feasible(changed):
            continue
        with suppress(InputError):
            found = next(
                LayoutSearch(changed, Goal.of(changed)).candidates()
            ).system.parameters.keys
            keys |= {key: found[key] for key in changed.system.parameters.open_keys}
            if (far := 1.1 * (sum(found[key] for key in LENGTHS))) > problem.layout.target_distance:
                keys["layout.target_distance"] = float(f"{far:.2g}")
            return "These work: " + ", ".join(
                f"{k} = {np.array(v).tolist()}" for k, v in keys.items()
            )
    return "A rounder pattern, a smaller layout.polar_angle or a higher lens.index may help"


def seems_feasible(problem: Problem) -> bool:
    """Whether a quick search of the sketches, with no solve, finds a layout for the open keys."""
    search = LayoutSearch(problem, Goal.of(problem))
    return search.ranking.best(search.goal, search.free, quickly=True)[1]


def _changes(problem: Problem) -> Iterator[tuple[Problem, dict[str, Any]]]:
    """Problems with a stated length opened, then both, and what else each has changed."""
    stated = [key for key in LENGTHS if key not in problem.system.parameters.open_keys]
    for key in stated:
        yield problem.with_keys({key: None}), {}
    opened = problem.with_keys(dict.fromkeys(LENGTHS))
    if len(stated) == len(LENGTHS):
        yield opened, {}
    far = FAR * max(
        abs(np.diff(outline.box)[0]) for outline in (problem.aperture, problem.target.outline)
    )
    opened = opened.with_keys({"layout.target_distance": max(far, problem.layout.target_distance)})
    yield opened, {}
    source = problem.source
    key = problem.source.aperture_key
    for share in NARROWER if problem.solver.mesh is None else ():
        narrower = [float(f"{share * side:.3g}") for side in source.extent(source.domain)]
        yield opened.with_keys(keys := {f"source.{key}": narrower}), keys
