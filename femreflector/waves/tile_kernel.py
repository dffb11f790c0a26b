"""The Huygens–Fresnel kernel from a window of face 1 to a tile of face 2, in factored form.

The kernel is a product of three factors. One depends on the window's sample alone, and one on the
tile's sample alone. The third is the phasor of the cross term, which changes slowly across the
window. So it is interpolated from a few Chebyshev nodes, and the long sum over the window becomes
a short one over those nodes. This is one level of the butterfly algorithm of Candès, Demanet and
Ying, Multiscale Modeling & Simulation 7 (2009), 1727.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from femreflector.geometry.polynomials import chebyshev_interpolation

Window = tuple[slice, slice]  # the rows and the columns of a rectangle of samples

# Chebyshev interpolation of exp(iωx) on [−1, 1] needs ω nodes, and this many times ω^⅓ more for an
# error of about a thousandth. That error is reached only at a tile's corners.
SPARE_NODES = 2.5


class Nodes(NamedTuple):
    """The nodes along one side of a window. Both matrices are indexed [node, sample]."""

    from_samples: np.ndarray  # interpolates linearly from the samples to the nodes
    to_samples: np.ndarray  # each node's Lagrange polynomial, at the samples


def nodes_along(samples: int, bandwidth: float) -> Nodes:
    """The nodes for phasors that turn by at most `bandwidth` cycles from sample to sample."""
    omega = math.pi * bandwidth * samples
    count = omega + SPARE_NODES * omega ** (1 / 3) + 1
    return _nodes(samples, min(2 * math.ceil(count / 2), samples))


@lru_cache(maxsize=1024)
def _nodes(samples: int, count: int) -> Nodes:
    if count == samples:
        identity = np.eye(samples, dtype=np.float32)
        return Nodes(identity, identity)
    places = np.linspace(-1, 1, samples)
    nodes, lagrange = chebyshev_interpolation(places, count)
    hats = np.maximum(1 - abs(nodes[:, None] - places) / (places[1] - places[0]), 0)
    return Nodes(hats.astype(np.float32), lagrange.astype(np.float32))


@dataclass(eq=False)
class TileKernel:
    """The kernel from sample (i, j) of a window to the sample in row r and column c of a tile.

    It is window_factors[i, j] × the tile's factor × the interpolant, from the nodes to (i, j), of

        corner_phasors × step_phasors[0]^r × step_phasors[1]^c.

    The nodes are flattened into the last axis of those two arrays.
    """

    window: Window
    window_factors: np.ndarray
    nodes: tuple[Nodes, Nodes]  # along the window's two sides
    corner_phasors: np.ndarray
    step_phasors: np.ndarray
    tile: np.ndarray  # the numbers of its samples among the lit ones of face 2
    places: tuple[np.ndarray, np.ndarray]  # their rows and columns, counted from the tile's corner
    shape: tuple[int, int]  # the numbers of those rows and columns
    tile_factors: np.ndarray  # one for each sample of the tile

    def add_forward(self, fields: np.ndarray, out: np.ndarray) -> None:
        """Add the light of fields [wave, i, j] on face 1 to `out` [wave, lit sample] on face 2."""
        first, second = (nodes.to_samples for nodes in self.nodes)
        rows, columns = self._cross_phasors()
        for field, total in zip(fields, out, strict=True):
            weighted = self.window_factors * field[self.window]
            at_nodes = _real_product(first, weighted) @ second.T
            sums = (rows * at_nodes.ravel()) @ columns.T
            total[self.tile] += self.tile_factors * sums[self.places]

    def add_transposed(self, fields: np.ndarray, out: np.ndarray) -> None:
        """The transpose of `add_forward`, from `fields` on face 2 to `out` on face 1."""
        first, second = (nodes.to_samples for nodes in self.nodes)
        rows, columns = self._cross_phasors()
        on_tile = np.zeros(self.shape, np.complex64)
        for field, total in zip(fields, out, strict=True):
            on_tile[self.places] = self.tile_factors * field[self.tile]
            at_nodes = (rows * (on_tile @ columns)).sum(axis=0).reshape(len(first), len(second))
            on_window = _real_product(first.T, at_nodes @ second)
            on_window *= self.window_factors
            total[self.window] += on_window

    def _cross_phasors(self) -> tuple[np.ndarray, np.ndarray]:
        """The factors [row, node] and [column, node] of the cross term's phasor."""
        rows = _geometric_series(self.corner_phasors, self.step_phasors[0], self.shape[0])
        columns = _geometric_series(1, self.step_phasors[1], self.shape[1])
        return rows, columns


def _geometric_series(first: np.ndarray | int, ratio: np.ndarray, count: int) -> np.ndarray:
    """The terms first × ratio^k, indexed [k, node]. This loop is twice as quick as np.vander."""
    terms = np.empty((count, len(ratio)), np.complex64)
    terms[0] = first
    for k in range(1, count):
        np.multiply(terms[k - 1], ratio, out=terms[k])
    return terms


def _real_product(real: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """A real matrix times a complex one, with half the work of a complex product."""
    return (real @ matrix.view(np.float32)).view(np.complex64)
