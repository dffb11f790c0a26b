"""Partly coherent light as a few waves that do not interfere: a Gauss rule over their tilts.

The extent of such light along an axis is the phase, in radians, by which its outermost wave
departs from the middle one at the rim of the aperture.
"""

import math
from collections.abc import Callable

import numpy as np

from femreflector.geometry.gauss import gauss

ONE_WAVE = 0.3  # up to this extent, one wave overstates the faintest fringe by under 2%
WIDEST = 200.0  # past this extent the emitter's image is wider than the fringes, and rays apply

Rule = Callable[[int], tuple[np.ndarray, np.ndarray]]


def counts_for(extents: np.ndarray, most: int) -> list[int]:
    """Waves along each axis, and no more than `most` in all. A rule of n follows 2n − 2 radians."""
    needed = [1 if extent <= ONE_WAVE else math.ceil(extent / 2 + 1) for extent in extents]
    counts = [1, 1]
    while room := [
        k for k in (0, 1) if counts[k] < needed[k] and (counts[k] + 1) * counts[1 - k] <= most
    ]:
        counts[max(room, key=lambda k: extents[k] / counts[k] ** 2)] += 1
    return counts


def product_rule(rule: Rule, extents: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Places, indexed [wave, axis], and their shares."""
    places, weights = zip(*map(rule, counts_for(extents, most)), strict=True)
    shares = np.outer(*weights).ravel()
    return np.dstack(np.meshgrid(*places, indexing="ij")).reshape(-1, 2), shares / shares.sum()


def disc_rule(extent: float, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The same for an even disc, as its squared radius and its turn, each from 0 to 1."""
    count = min(counts_for(np.full(2, extent), most))
    if count == 1:
        return np.zeros((1, 2)), np.ones(1)
    squares, weights = gauss(math.ceil(count / 2))
    spokes = min(2 * count, most // len(squares))
    places = [(r, (j + i / 2) / spokes) for i, r in enumerate(squares) for j in range(spokes)]
    return np.array(places), np.repeat(weights, spokes) / spokes
