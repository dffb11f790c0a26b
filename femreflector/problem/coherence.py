"""Partly coherent light as a sum of a few waves that do not interfere.

The irradiance of such light is an integral over the tilts of its waves, or over the points of its
emitter. This module gives quadrature rules for that integral. Each rule returns nodes, with the
shape (waves, 2), and weights that add up to 1.

The extent of the light along an axis is the phase, in radians, by which its outermost wave departs
from the middle one at the rim of the aperture. It decides how many waves that axis needs.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from numpy.polynomial.legendre import leggauss

from femreflector.geometry.bins import midpoints
from femreflector.geometry.coordinates import to_pairs
from femreflector.geometry.gauss import gauss

# Up to this extent one wave is enough: it overstates the faintest fringe by under 2%.
ONE_WAVE = 0.3
# Past this extent the emitter's image is wider than the fringes, so the light is treated as rays.
WIDEST = 200.0
# The M² at which a beam in its usual aperture reaches that limit.
MAX_COHERENT_M2 = 80.0
# With fewer nodes than this, a product rule does as well as a spiral or a lattice.
FEWEST_SCATTERED = 8
# Half of the nodes of a large Gauss–Hermite rule weigh less than this, and together about 0.2%.
FAINT_NODE = 3e-4
GOLDEN = (math.sqrt(5) - 1) / 2

# A Gauss rule in one dimension: it takes a number of nodes, and returns the nodes and weights.
Rule = Callable[[int], tuple[np.ndarray, np.ndarray]]


def gaussian_rule(extents: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """At most `most` nodes for a Gaussian whose standard deviation is 1 along each axis.

    This is a Gauss–Hermite product rule, if there are enough nodes for one. With too few, a product
    rule draws a few sharp copies of each edge, and overstates the uniformity. A golden spiral is
    then used: its nodes all differ along any direction, so they blur an edge evenly.
    """
    if math.prod(_needed_counts(extents)) <= most or most < FEWEST_SCATTERED:
        return _without_faint_nodes(*_product_rule(hermegauss, extents, most))

    # The nodes come in opposite pairs, at even quantiles of the Gaussian's radius.
    pairs = most // 2
    radii = np.sqrt(-2 * np.log(1 - midpoints(pairs)))
    spiral = radii * np.exp(1j * np.pi * GOLDEN * np.arange(pairs))
    nodes = to_pairs(np.r_[spiral, -spiral])
    return _equal_weight_rule(nodes, variance=1)


def _without_faint_nodes(nodes: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A rule without its outermost nodes, which is stretched so that it keeps its variances."""
    is_kept = weights >= FAINT_NODE
    if is_kept.all():
        return nodes, weights
    kept_nodes = nodes[is_kept]
    kept_weights = weights[is_kept] / weights[is_kept].sum()
    ratios = (weights @ nodes**2 + 1e-300) / (kept_weights @ kept_nodes**2 + 1e-300)
    return kept_nodes * np.sqrt(ratios), kept_weights


def rectangle_rule(extents: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """At most `most` nodes for even light between −1 and 1 along each axis.

    This is a Gauss–Legendre product rule, or a golden-ratio lattice if that rule would have too few
    nodes along both axes.
    """
    is_short = np.less(_affordable_counts(extents, most), _needed_counts(extents))
    if not is_short.all() or most < FEWEST_SCATTERED:
        return _product_rule(leggauss, extents, most)

    steps = np.arange(most) - (most - 1) / 2
    evenly_spaced = steps / most
    scattered = (steps * GOLDEN + 0.5) % 1 - 0.5
    nodes = np.c_[evenly_spaced, scattered]
    if extents[0] < extents[1]:  # the axis with the larger extent gets the even spacing
        nodes = np.fliplr(nodes)
    return _equal_weight_rule(nodes, variance=1 / 3)


def disc_rule(extent: float, most: int) -> tuple[np.ndarray, np.ndarray]:
    """At most `most` nodes for an evenly lit disc: a Gauss rule of rings, each with even spokes.

    A node is a squared radius and an angle in turns, so the disc is the unit square.
    """
    count = min(_affordable_counts(np.full(2, extent), most))
    if count == 1:
        return np.zeros((1, 2)), np.ones(1)

    squared_radii, ring_weights = gauss(math.ceil(count / 2))
    spokes = min(2 * count, most // len(squared_radii))
    nodes = []
    for ring, squared_radius in enumerate(squared_radii):
        stagger = ring / 2  # each ring is turned half a spoke further than the last
        for spoke in range(spokes):
            nodes.append((squared_radius, (spoke + stagger) / spokes))
    return np.array(nodes), np.repeat(ring_weights, spokes) / spokes


def _needed_counts(extents: np.ndarray) -> list[int]:
    """The nodes that each axis needs. A Gauss rule of n nodes resolves 2n − 2 radians."""
    return [1 if extent <= ONE_WAVE else math.ceil(extent / 2 + 1) for extent in extents]


def _affordable_counts(extents: np.ndarray, most: int) -> list[int]:
    """The nodes along each axis of a product rule that may have only `most` in all.

    They are added one at a time, each to the axis with the larger extent / count².
    """
    needed = _needed_counts(extents)
    counts = [1, 1]

    def may_grow(axis: int) -> bool:
        grown_total = (counts[axis] + 1) * counts[1 - axis]
        return counts[axis] < needed[axis] and grown_total <= most

    while growing := [axis for axis in (0, 1) if may_grow(axis)]:
        neediest = max(growing, key=lambda axis: extents[axis] / counts[axis] ** 2)
        counts[neediest] += 1
    return counts


def _product_rule(rule: Rule, extents: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The tensor product of a Gauss rule along each axis, with at most `most` nodes."""
    count1, count2 = _affordable_counts(extents, most)
    nodes1, weights1 = rule(count1)
    nodes2, weights2 = rule(count2)
    grid = np.meshgrid(nodes1, nodes2, indexing="ij")
    nodes = np.dstack(grid).reshape(-1, 2)
    weights = np.outer(weights1, weights2).ravel()
    return nodes, weights / weights.sum()


def _equal_weight_rule(nodes: np.ndarray, variance: float) -> tuple[np.ndarray, np.ndarray]:
    """Weight nodes about the origin equally, and shear them so that their second moments are exact.

    This is Cholesky whitening: the result has `variance` along each axis, and no correlation.
    """
    count = len(nodes)
    covariance = nodes.T @ nodes / count
    shear = np.linalg.cholesky(covariance / variance)
    whitened = np.linalg.solve(shear, nodes.T).T
    return whitened, np.full(count, 1 / count)
