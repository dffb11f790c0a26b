"""The limit of each error alone, and what random errors add together, by full traces."""

import logging
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from femreflector.systems.mounts import Motion
from femreflector.tolerancing.perturbed_system import FIGURES, PerturbedSystem

log = logging.getLogger(__name__)

_SLACK = 0.03  # a limit may leave this share of the budget unused


class Limit(NamedTuple):
    size: float
    added: np.ndarray  # to each of the FIGURES, by an error of that size
    limited_by: str | None  # the figure that reaches its budget; None if none does at any size


def traced_samples(system: PerturbedSystem, samples: np.ndarray) -> np.ndarray:
    """Adjust and trace a system for each row of errors in `samples`.

    Each row of the result holds what they add to the FIGURES, and then the compensator's settings.
    """
    log.info("tracing %d randomly misaligned systems", len(samples))
    places = system.compensator.places
    rows = []
    for errors in samples:
        adjusted = system.compensated(errors)
        added = system.added(adjusted)
        if places and (added > system.budget).any():
            # Nobody keeps an adjustment that fails a system which passes without it.
            added_without = system.added(errors)
            if (added_without <= system.budget).all():
                added = added_without
                adjusted = errors
        rows.append(np.r_[added, (adjusted - errors)[places]])
    return np.array(rows)


def limit(system: PerturbedSystem, motion: Motion) -> Limit:
    """The largest error of either sign within the budget.

    It is the wider of the limits with and without the adjustment. For a compensator's own motion
    it says how finely that must be set, unless the system has a shop's `adjustment`.
    """
    log.info("finding the limit of %s %s %s", *motion)
    place = system.motions.index(motion)
    adjusted_places = system.compensator.places
    limits = [_limit(system, place, adjust=np.copy)]
    if adjusted_places and (place not in adjusted_places or system.adjustment is not None):
        limits.append(_limit(system, place, adjust=system.compensated))
    return max(limits, key=lambda candidate: candidate.size)


def _limit(system: PerturbedSystem, place: int, adjust: Callable) -> Limit:
    """The limit of the motion with this index. `adjust` takes errors to the adjusted errors."""
    budget = system.budget
    largest = float(system.largest[place])
    unit_error = np.eye(len(system.motions))[place]

    def adds(size: float, sign: int = 1) -> np.ndarray:
        return system.added(adjust(sign * size * unit_error))

    size, added = _largest_within(adds, budget, start=largest / 1000, largest=largest)

    # The opposite sign needs a search of its own only if it passes the budget at that size.
    opposite = adds(size, sign=-1)
    used_by_opposite = (opposite / budget).max()
    if (opposite > budget).any():
        start = size / used_by_opposite
        size, added = _largest_within(partial(adds, sign=-1), budget, start=start, largest=size)
    elif used_by_opposite > (added / budget).max():
        added = opposite

    limited_by = FIGURES[(added / budget).argmax()] if size < largest else None
    return Limit(size, added, limited_by)


def _largest_within(
    adds: Callable[[float], np.ndarray], budget: np.ndarray, start: float, largest: float
) -> tuple[float, np.ndarray]:
    """The largest size, up to `largest`, at which an error fits the budget, and what it then adds.

    This is the secant method, safeguarded by bisection. The figures grow nearly in proportion to
    the error, so a few steps are enough. If no size fits, the last one that was tried is returned.
    """
    size = start
    best = None
    fits = 0.0  # the limit lies between this size and `too_large`
    too_large = np.inf
    last_size = 0.0
    last_used = 0.0
    for _ in range(40):
        added = adds(size)
        used = float((added / budget).max())
        if used <= 1:
            best = size, added
            fits = size
        else:
            too_large = size

        uses_the_budget = 1 - _SLACK <= used <= 1
        cannot_grow = fits >= min(largest, (1 - _SLACK) * too_large)
        if best is not None and (uses_the_budget or cannot_grow):
            return best

        # The secant step aims at the middle of the slack.
        slope = (used - last_used) / (size - last_size)
        guess = size + (1 - _SLACK / 2 - used) / slope if slope > 0 else np.inf
        last_size = size
        last_used = used
        size = min(guess, 30 * size, largest)
        if not fits < size < too_large:
            size = (fits + min(too_large, largest)) / 2
    return best or (last_size, added)
