"""Where one freeform face cannot do a job: the least change with which it can."""

from typing import Any

import numpy as np

from femreflector.errors import InputError
from femreflector.layouts.goal import Goal
from femreflector.layouts.search import layout_keys
from femreflector.layouts.size_search import SizeSearch
from femreflector.problem.alternatives import Keys, changes_for_one_face
from femreflector.problem.flux import caught_flux
from femreflector.problem.problem import Problem


def one_face_that_works(problem: Problem) -> str:
    """A sentence with values that a coarse solve has confirmed, or else with what may help."""
    open_lengths: Keys = dict.fromkeys(problem.system.parameters.keys)
    stated = [key for key in open_lengths if key not in problem.system.parameters.open_keys]
    for keys in changes_for_one_face(problem):
        for left_out in ({}, open_lengths) if stated else ({},):
            changed = _confirmed(problem, keys | left_out) if keys or left_out else None
            if changed is not None:
                lengths = changed.system.parameters.keys if left_out else {}
                return these_work(keys | lengths) + _lost_light(problem, changed)
    return "A narrower source, a smaller pattern, or one that faces the source squarely may help"


def these_work(keys: Keys) -> str:
    """The sentence that offers these values, as a problem file would state them."""
    lines = [f"{key} = {_as_toml(value)}" for key, value in keys.items()]
    return "These work: " + ", ".join(lines)


def _as_toml(value: Any) -> str:
    if isinstance(value, str):
        return f'"{value}"'
    return str(np.array(value).tolist()).lower()


def _confirmed(problem: Problem, keys: Keys) -> Problem | None:
    """The problem with these keys, and with any open lengths chosen, if it has faces."""
    try:
        changed = problem.with_keys(keys)
    except InputError:
        return None
    kept = frozenset() if changed.open_keys else frozenset(layout_keys(changed))
    search = SizeSearch(changed, Goal.of(changed, clearance=None if changed.open_keys else 0), kept)
    return search.feasible_candidate()


def _lost_light(problem: Problem, changed: Problem) -> str:
    before = caught_flux(problem).share
    after = caught_flux(changed).share
    if before is None or after is None or after >= before - 1e-6:
        return ""
    return f". That catches {after:.1%} of the source, where this aperture catches {before:.1%}"
