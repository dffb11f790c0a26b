"""Where one freeform face cannot do a job: the least change with which it can."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from femreflector.errors import InputError
from femreflector.layouts.goal import Goal
from femreflector.layouts.searching import layout_keys
from femreflector.layouts.size_search import SizeSearch
from femreflector.layouts.usual_size import rounded_length
from femreflector.problem.flux import caught_flux
from femreflector.problem.problem import Problem
from femreflector.systems.entries import Flat

NARROWER = 0.85, 0.7, 0.5, 0.3  # the shares of the aperture's width that are tried
FARTHER = 1.5, 2, 3, 5, 10  # the factors on the target's distance that are tried
MIRROR_ANGLES = 120, 150  # the polar angles that are tried for a mirror

Keys = dict[str, Any]  # as "table.key". None leaves a key out


def one_face_that_works(problem: Problem) -> str:
    """A sentence with values that a coarse solve has confirmed, or else with what may help."""
    open_lengths: Keys = dict.fromkeys(problem.system.parameters.keys)
    stated = [key for key in open_lengths if key not in problem.system.parameters.open_keys]
    for keys in _changes(problem):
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


def narrower_apertures(problem: Problem) -> Iterator[Keys]:
    """Ever narrower values of the source's aperture. A user's mesh fixes that, and gets none."""
    if problem.solver.mesh is not None:
        return
    source = problem.source
    for share in NARROWER:
        narrower = [float(f"{share * side:.3g}") for side in source.extent(source.domain)]
        yield {f"source.{source.aperture_key}": narrower}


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
    return next(search.candidates()) if search.seems_feasible() else None


def _changes(problem: Problem) -> Iterator[Keys]:
    """Changes to try, with those first that keep the pattern where it is and lose no light."""
    diverges = problem.system.chart.diverges
    layout = problem.layout
    yield {}
    if problem.lens is not None and problem.lens.entry != Flat.name:
        yield {"lens.entry": Flat.name}  # it narrows a cone, and leaves a beam as it is
    if diverges:
        yield from narrower_apertures(problem)
    for factor in FARTHER:
        key = "target_distance" if layout.focal_length is None else "focal_length"
        yield {f"layout.{key}": rounded_length(factor * getattr(layout, key))}

    for angle in MIRROR_ANGLES if problem.lens is None else (0,):
        turned = {"layout.polar_angle": angle, "target.center": [0, 0]}
        yield turned
        for narrower in narrower_apertures(problem) if diverges else ():
            yield turned | narrower


def _lost_light(problem: Problem, changed: Problem) -> str:
    before = caught_flux(problem).share
    after = caught_flux(changed).share
    if before is None or after is None or after >= before - 1e-6:
        return ""
    return f". That catches {after:.1%} of the source, where this aperture catches {before:.1%}"
