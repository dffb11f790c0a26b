"""The limit of each error, and whether a shop can hold those limits."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from femreflector.problem.making import GRADES, Making
from femreflector.systems.mounts import Motion
from femreflector.tolerancing.monte_carlo import GOOD_YIELD, MonteCarlo

MOST_NAMED = 3  # a sentence of advice names at most this many errors


@dataclass(frozen=True)
class Sensitivity:
    """One kind of error on its own, in its worse direction. Angles are in radians."""

    part: str  # "source", "mirror 1" or "mirror 2"; or "lens", "face 1" or "face 2"
    motion: str  # such as "shift" along or "tilt" about an axis, or a face's "form" or "slope"
    axis: str  # "x", "y" or "z" of the part's own frame; "power", "astigmatism", "ripple" or "edge"
    limit: float  # the largest error within the budget
    limited_by: str | None  # the figure that reaches its budget; None if none does at any size
    # What the error adds to each of these three figures at its limit, divided by that limit.
    misplaced: float
    pointing: float
    divergence: float
    spread: float  # the Monte Carlo samples draw the error evenly from ± this


def advice_without_shop(errors: Sequence[Sensitivity], units: str) -> str:
    """Name the limits and the drawn ranges that are tighter than the finest grade can hold.

    The text is empty if there are none.
    """
    finest_grade = list(GRADES)[-1]
    finest_by_kind = Making(grade=finest_grade).ranges(units)
    finest = np.array([finest_by_kind[_motion(error).kind] for error in errors])

    # A ratio below 1 is too tight. An error with a range of 0 was not drawn, and does not count.
    limit_ratios = np.array([error.limit for error in errors]) / finest
    range_ratios = np.array([error.spread for error in errors]) / finest
    range_ratios = np.where(range_ratios > 0, range_ratios, np.inf)
    counts = {
        "limits": np.sum(limit_ratios < 1),
        "Monte Carlo ranges": np.sum(range_ratios < 1 - 1e-9),
    }
    if not any(counts.values()):
        return ""

    how_many = " and ".join(f"{count} of the {name}" for name, count in counts.items() if count)
    ratios = np.minimum(limit_ratios, range_ratios)
    tightness = np.where(ratios < 1, 1 / ratios, 0)
    return (
        f"Finer than any grade of shop can hold: {how_many}, above all "
        f"{_names_of_worst(errors, tightness)}. "
        "`--grade precision` gives limits for a real shop, with the usual adjustment"
    )


def advice_for_shop(
    monte_carlo: MonteCarlo, errors: Sequence[Sensitivity], passed: float | None
) -> str:
    """Say whether a shop's ranges are enough, and if not, which errors are in the way.

    `passed` is the yield. If there were no samples it is None, and the errors' shares of the budget
    are added in quadrature (a root sum of squares) instead.
    """
    grade = monte_carlo.making.grade
    shop = f"a shop of the {grade} grade" if monte_carlo.has_grade_errors else "the stated shop"
    if not monte_carlo.is_good_when_aligned:
        return (
            f"No limits will do for {shop} or any other, as even the aligned system misses the "
            "requirements; these are for the default budget"
        )

    budget_shares = np.array([error.spread / error.limit for error in errors])
    if passed is None:
        sum_of_squares = budget_shares @ budget_shares
        are_enough = sum_of_squares <= 1
    else:
        are_enough = passed >= GOOD_YIELD
    if are_enough:
        return f"The tolerances of {shop} are tight enough"

    text = (
        f"No limits that {shop} can meet keep nine of ten systems within the budget. "
        f"Most of it goes to {_names_of_worst(errors, budget_shares)}"
    )
    sufficient = monte_carlo.sufficient_grade
    if sufficient is None:
        return f"{text}. No grade would do"
    coarse_to_fine = list(GRADES)
    if coarse_to_fine.index(sufficient) > coarse_to_fine.index(grade):
        return f"{text}. The {sufficient} grade would do for the pattern"
    return text


def _motion(error: Sensitivity) -> Motion:
    return Motion(error.part, error.motion, error.axis)


def _names_of_worst(errors: Sequence[Sensitivity], weights: np.ndarray) -> str:
    """List the few errors with the largest weights. One with a weight of 0 is never named."""
    worst = np.argsort(-weights, kind="stable")[:MOST_NAMED]
    return ", ".join(" ".join(_motion(errors[k])) for k in worst if weights[k])
