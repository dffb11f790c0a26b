"""Find a layout in which the faces stand clear of the light."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from femreflector import checks
from femreflector.correction.aperture import for_efficiency
from femreflector.design.design import Design
from femreflector.errors import InputError
from femreflector.layouts.clearance import Clearance, clearance_of
from femreflector.layouts.goal import Goal, Measures
from femreflector.layouts.obstruction import obstruction
from femreflector.layouts.search import Search, layout_keys
from femreflector.layouts.search_kinds import search_of
from femreflector.pipeline import Pipeline, accepted
from femreflector.problem.problem import Problem
from femreflector.systems.layout import ANCHORS


@dataclass(frozen=True, eq=False)
class ClearLayout:
    """A problem with the wanted clearance, and the design that `solve` makes for it."""

    problem: Problem
    design: Design = field(repr=False)
    clearance: Clearance
    wanted: float
    changes: dict[str, tuple[Any, Any]]  # the old and the new value of each key that changed
    warnings: tuple[str, ...]

    def __str__(self) -> str:
        lines = [f"{key}: {old} -> {new}" for key, (old, new) in self.changes.items()]
        if not lines:
            lines.append("the layout needs no change")
        lines.append(f"{self.clearance} (wanted {self.wanted:.3g})")
        return "\n".join([*lines, *self.warnings])

    def to_dict(self) -> dict[str, Any]:
        changes = {key: {"old": old, "new": new} for key, (old, new) in self.changes.items()}
        return {"changes": changes, "wanted": self.wanted, "clearance": self.clearance.to_dict()}


def clear(
    problem: Problem,
    *,
    clearance: float | None = None,
    keep: Iterable[str] = (),
    keep_out: float = 0,
    compact: bool = False,
) -> ClearLayout:
    """Find the nearest layout in which the faces stand clear of the light.

    Parameters
    ----------
    problem : Problem
        Its `layout.envelope` and `mirrors.smallest_radius` are limits too. Of a layout that leaves
        numbers open, only those vary, and they are chosen as `solve` would.
    clearance : float, optional
        In the problem's units; by default, a tenth of the smaller face's diameter.
    keep : iterable of str
        What must not vary, of the anchor distance, "center", "reduced_path_length" and "branch".
    keep_out : float
        The radius of a sphere round the source that needs the clearance too; by default, its
        `housing_radius`.
    compact : bool
        Find the smallest layout, and not the nearest.

    Returns
    -------
    ClearLayout
        The new `problem`, its `design` and `clearance`, and the `changes`.

    Raises
    ------
    InputError
        If no layout is found. It names the constraint in the way.

    Examples
    --------
    >>> fr.clear(fr.example("blocked"), clearance=1).clearance.smallest >= 1
    True
    """
    checks.instance("problem", problem, Problem)
    kept = _kept_keys(problem, keep)
    keep_out = checks.length("keep_out", keep_out) or problem.source.housing_radius or 0
    wanted = None if clearance is None else checks.length("clearance", clearance)
    if compact:
        prefers = "compact"
    elif problem.open_keys:
        prefers = "best"
    else:
        prefers = "nearest"

    def search_for(candidate: Problem) -> Search:
        return search_of(candidate, Goal.of(candidate, wanted, keep_out, prefers), kept)

    design = accepted(Pipeline(search_for).design(problem))
    goal = Goal.of(design.problem, wanted, keep_out, prefers)
    with design.solution.analyses.keeping_workspace():
        measures = Measures.of(design)
        warnings = obstruction(design).warnings
    return ClearLayout(
        problem=design.problem,
        design=design,
        clearance=clearance_of(problem, measures.gaps, keep_out),
        wanted=float(goal.needed(measures)[0]),
        changes=_changes(problem, design.problem),
        warnings=warnings,
    )


def _changes(given: Problem, cleared: Problem) -> dict[str, tuple[Any, Any]]:
    """The old and the new value of each key that differs: those of the layout, and the aperture.

    The old aperture is the one that the given problem would get anyway, for its efficiency.
    """
    aperture_key = given.source.aperture_key
    before = layout_keys(given)
    before[aperture_key] = list(getattr(for_efficiency(given).source, aperture_key))
    after = layout_keys(cleared)
    after[aperture_key] = list(getattr(cleared.source, aperture_key))
    return {key: (old, after[key]) for key, old in before.items() if old != after[key]}


def _kept_keys(problem: Problem, keep: Iterable[str]) -> frozenset[str]:
    """The checked names in `keep`, without their tables."""
    keys = list(layout_keys(problem))
    if not isinstance(keep, Iterable):
        raise InputError(f"keep is {keep!r}, but must list some of: {', '.join(keys)}")
    names = {word.removeprefix("layout.").removeprefix("target.") for word in checks.listed(keep)}

    # A script may name both anchors, though a layout has only one of them.
    anchor = keys[0]
    if anchor in names:
        names -= set(ANCHORS)
        names.add(anchor)
    return frozenset(checks.choice("keep", name, keys) for name in sorted(names))
