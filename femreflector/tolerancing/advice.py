"""The limit of each error, and whether a shop can hold those limits."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from femreflector.problem.making import GRADES, Making
from femreflector.systems.mounts import Motion
from femreflector.tolerancing.monte_carlo import GOOD_YIELD, MonteCarlo

NAMED = 3  # errors in one sentence


@dataclass(frozen=True)
class Sensitivity:
    """One kind of error on its own, in its worse direction. Angles are in radians."""

    part: str  # "source", "mirror 1" or "mirror 2"; or "lens", "face 1" or "face 2"
    motion: str  # such as "shift" along or "tilt" about an axis, or a face's "form" or "slope"
    axis: str  # "x", "y" or "z" of the part's own frame; "power", "astigmatism", "ripple" or "edge"
    limit: float  # the largest error within the budget
    limited_by: str | None  # the figure that reaches its budget; None if none does at any size
    misplaced: float  # what the error adds at its limit, for each unit of it
    pointing: float
    divergence: float
    spread: float  # the Monte Carlo samples draw the error evenly from ± this


def beyond_any_grade(errors: Sequence[Sensitivity], units: str) -> str:
    """Names the limits, and the ranges that were drawn, which the finest grade does not hold."""
    finest = Making(grade=list(GRADES)[-1]).ranges(units)
    best = np.array([finest[_motion(error).kind] for error in errors])
    limits, ranges = (np.array([getattr(e, k) for e in errors]) / best for k in ("limit", "spread"))
    ranges = np.where(ranges > 0, ranges, np.inf)
    counts = {"limits": np.sum(limits < 1), "ranges that were drawn": np.sum(ranges < 1 - 1e-9)}
    if not any(counts.values()):
        return ""
    some = " and ".join(f"{count} of the {name}" for name, count in counts.items() if count)
    shares = np.minimum(limits, ranges)
    return (
        f"Finer than any grade of shop can hold: {some}, above all "
        f"{_named(errors, np.where(shares < 1, 1 / shares, 0))}. "
        "`--grade precision` gives limits for a real shop, with the usual adjustment"
    )


def for_a_shop(shop: MonteCarlo, errors: Sequence[Sensitivity], passed: float | None) -> str:
    """With no samples, the errors' shares of the budget are added in quadrature."""
    used = np.array([error.spread / error.limit for error in errors])
    who = f"a shop of the {shop.making.grade} grade" if shop.has_grade_errors else "the stated shop"
    if not shop.is_good_when_aligned:
        return (
            f"No limits will do for {who} or any other, as even the aligned system misses the "
            "requirements; these are for the default budget"
        )
    if used @ used <= 1 if passed is None else passed >= GOOD_YIELD:
        return f"The ranges that were drawn are limits that {who} can meet, and they are enough"
    text = (
        f"No limits that {who} can meet keep nine of ten systems within the budget. "
        f"Most of it goes to {_named(errors, used)}"
    )
    grades = list(GRADES)
    grade = shop.sufficient_grade
    if grade is None:
        return f"{text}. No grade would do"
    finer = grades.index(grade) > grades.index(shop.making.grade)
    return f"{text}. The {grade} grade would do for the pattern" if finer else text


def _motion(error: Sensitivity) -> Motion:
    return Motion(error.part, error.motion, error.axis)


def _named(errors: Sequence[Sensitivity], weights: np.ndarray) -> str:
    order = np.argsort(-weights, kind="stable")[:NAMED]
    return ", ".join(" ".join(_motion(errors[k])) for k in order if weights[k])
