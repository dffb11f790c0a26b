"""Partly coherent light as a few waves that do not interfere: a Gauss rule over their tilts.

The extent of such light along an axis is the phase, in radians, by which its outermost wave
departs from the middle one at the rim of the aperture.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from numpy.polynomial.legendre import leggauss

from femreflector.geometry.bins import midpoints
from femreflector.geometry.coordinates import to_pairs
from femreflector.geometry.gauss import gauss

ONE_WAVE = 0.3  # up to this extent, one wave overstates the faintest fringe by under 2%
WIDEST = 200.0  # past this extent the emitter's image is wider than the fringes, and rays apply

WORST_M2 = 80.0  # the same for a beam in its usual aperture
FEWEST_SCATTERED = 8  # with fewer points, a product rule does as well as a spiral or a lattice
GOLDEN = (math.sqrt(5) - 1) / 2

Rule = Callable[[int], tuple[np.ndarray, np.ndarray]]


def needed_for(extents: np.ndarray) -> list[int]:
    """The waves that each axis needs. A Gauss rule of n points follows 2n − 2 radians."""
    return [1 if extent <= ONE_WAVE else math.ceil(extent / 2 + 1) for extent in extents]


def counts_for(extents: np.ndarray, most: int) -> list[int]:
    """Waves along each axis, and no more than `most` in all."""
    needed = needed_for(extents)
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


def gaussian_rule(extents: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Places and shares for a Gaussian whose standard deviation is 1 along each axis.

    A product rule with too few points draws a few sharp copies of each edge, and overstates the
    uniformity. Points on a spiral all differ along any direction, so they blur an edge evenly.
    """
    if math.prod(needed_for(extents)) <= most or most < FEWEST_SCATTERED:
        return product_rule(hermegauss, extents, most)
    pairs = most // 2
    radii = np.sqrt(-2 * np.log(1 - midpoints(pairs)))
    half = radii * np.exp(1j * np.pi * GOLDEN * np.arange(pairs))
    return _evenly_weighted(to_pairs(np.r_[half, -half]), variance=1)


def rectangle_rule(extents: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The same for even light between −1 and 1, with a lattice where both axes lack points."""
    lacking = np.less(counts_for(extents, most), needed_for(extents))
    if not lacking.all() or most < FEWEST_SCATTERED:
        return product_rule(leggauss, extents, most)
    steps = np.arange(most) - (most - 1) / 2
    places = np.c_[steps / most, (steps * GOLDEN + 0.5) % 1 - 0.5]
    return _evenly_weighted(places[:, :: 1 if extents[0] >= extents[1] else -1], variance=1 / 3)


def _evenly_weighted(places: np.ndarray, variance: float) -> tuple[np.ndarray, np.ndarray]:
    """Places about the origin, sheared so that their second moments are exact."""
    moments = np.linalg.cholesky(places.T @ places / len(places) / variance)
    return np.linalg.solve(moments, places.T).T, np.full(len(places), 1 / len(places))


def disc_rule(extent: float, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The same for an even disc, as its squared radius and its turn, each from 0 to 1."""
    count = min(counts_for(np.full(2, extent), most))
    if count == 1:
        return np.zeros((1, 2)), np.ones(1)
    squares, weights = gauss(math.ceil(count / 2))
    spokes = min(2 * count, most // len(squares))
    places = [(r, (j + i / 2) / spokes) for i, r in enumerate(squares) for j in range(spokes)]
    return np.array(places), np.repeat(weights, spokes) / spokes
