"""The limit of each error alone, and what random errors add together, by full traces."""

import logging
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from femreflector.systems.mounts import Motion
from femreflector.tolerancing.perturbed_system import FIGURES, PerturbedSystem

log = logging.getLogger(__name__)

_ENOUGH = 0.03  # a limit may leave this share of the budget unused


class Limit(NamedTuple):
    size: float
    added: np.ndarray  # to each of the FIGURES, by an error of that size
    limited_by: str | None  # the figure that reaches its budget; None if none does at any size


def traced_samples(system: PerturbedSystem, samples: np.ndarray) -> np.ndarray:
    """For each row of errors: what it adds to the FIGURES, and then the compensator's settings."""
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
    adjusted = system.compensator.places
    limits = [_limit(system, place, adjust=np.copy)]
    if adjusted and (place not in adjusted or system.adjustment is not None):
        limits.append(_limit(system, place, adjust=system.compensated))
    return max(limits, key=lambda each: each.size)


def _limit(system: PerturbedSystem, place: int, adjust: Callable) -> Limit:
    budget = system.budget
    largest = float(system.largest[place])
    unit_error = np.eye(len(system.motions))[place]

    def adds(size: float, sign: int = 1) -> np.ndarray:
        return system.added(adjust(sign * size * unit_error))

    size, added = _largest_within(adds, budget, largest / 1000, largest)
    opposite = adds(size, sign=-1)
    used_by_opposite = (opposite / budget).max()
    if (opposite > budget).any():
        size, added = _largest_within(partial(adds, sign=-1), budget, size / used_by_opposite, size)
    elif used_by_opposite > (added / budget).max():
        added = opposite
    return Limit(size, added, FIGURES[(added / budget).argmax()] if size < largest else None)


def _largest_within(
    adds: Callable[[float], np.ndarray], budget: np.ndarray, size: float, largest: float
) -> tuple[float, np.ndarray]:
    """The figures grow nearly in proportion to the error, so a few secant steps find its limit."""
    best = None
    too_large = np.inf
    last = (0.0, 0.0)
    for _ in range(40):
        added = adds(size)
        used = float((added / budget).max())
        if used <= 1:
            best = size, added
        else:
            too_large = size
        low = best[0] if best else 0.0
        if best and (1 - _ENOUGH <= used <= 1 or low >= min(largest, (1 - _ENOUGH) * too_large)):
            return best
        slope = (used - last[1]) / (size - last[0])
        guess = size + (1 - _ENOUGH / 2 - used) / slope if slope > 0 else np.inf
        last = (size, used)
        size = min(guess, 30 * size, largest)
        if not low < size < too_large:
            size = (low + min(too_large, largest)) / 2
    return best or (last[0], added)
