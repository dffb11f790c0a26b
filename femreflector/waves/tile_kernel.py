"""The Huygens–Fresnel kernel from a window of face 1 to a tile of face 2, in factored form.

The kernel is a product of three factors. One depends on the window's sample alone, and one on the
tile's sample alone. The third is the phasor of the cross term, which changes slowly across the
window. So it is interpolated from a few nodes, and the long sum over the window becomes a short
one over those nodes. This is one level of the butterfly algorithm of Candès, Demanet and Ying,
Multiscale Modeling & Simulation 7 (2009), 1727.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpstrf

Window = tuple[slice, slice]  # the rows and the columns of a rectangle of samples

# The RMS error of an interpolated phasor over its band, at the sample where that is greatest.
INTERPOLATION_ERROR = 2e-3
BAND_STEP = 1.1  # a bandwidth is rounded up to a power of this, so that windows share their nodes
NARROWEST_BAND = 1e-3  # in cycles per sample


class Nodes(NamedTuple):
    """The samples along one side of a window from which the others are interpolated."""

    places: np.ndarray
    weights: np.ndarray  # [node, sample]
    complex_weights: np.ndarray  # the same, so that no product has to convert them


def nodes_along(samples: int, bandwidth: float) -> Nodes:
    """The nodes for phasors that turn by at most `bandwidth` cycles from sample to sample."""
    power = math.ceil(math.log(max(bandwidth, NARROWEST_BAND), BAND_STEP))
    return _nodes(samples, BAND_STEP**power)


@lru_cache(maxsize=2048)
def _nodes(samples: int, bandwidth: float) -> Nodes:
    """An interpolative decomposition of the band's phasors, by pivoted Cholesky factorisation.

    The matrix holds the covariances of the samples, if all frequencies in the band are equally
    likely. Each pivot is the sample that those before it predict worst. This needs about two nodes
    for each cycle, where a polynomial needs π.
    """
    places = np.arange(samples)
    covariances = np.sinc(2 * bandwidth * places)[abs(places[:, None] - places)]
    factor, pivots, count, _ = dpstrf(covariances, tol=INTERPOLATION_ERROR**2)
    order = pivots - 1
    upper = np.triu(factor[:count])
    weights = np.empty((count, samples), np.float32)
    weights[:, order] = solve_triangular(upper[:, :count], upper, check_finite=False)
    return Nodes(order[:count], weights, weights.astype(np.complex64))


@dataclass(eq=False)
class TileKernel:
    """The kernel from sample (i, j) of a window to the sample in row r and column c of a tile.

    Apart from the factor of the tile's sample, it is window_factors[i, j] times the interpolant,
    from the nodes to (i, j), of

        corner_phasors × step_phasors[0]^r × step_phasors[1]^c.

    The nodes are flattened into the last axis of those two arrays.
    """

    window: Window
    window_factors: np.ndarray
    nodes: tuple[Nodes, Nodes]  # along the window's two sides
    corner_phasors: np.ndarray
    step_phasors: np.ndarray
    tile: Window

    def add_forward(self, fields: np.ndarray, out: np.ndarray) -> None:
        """Add the light of fields [wave, i, j] on face 1 to `out` [wave, i, j] on face 2."""
        first, second = self.nodes
        on_tile = out[:, *self.tile]
        rows, columns = self._cross_phasors(on_tile.shape[1:])

        weighted = self.window_factors * fields[:, *self.window]
        at_rows = _real_product(first.weights, weighted)
        at_nodes = _product(at_rows, second.complex_weights.T).reshape(len(fields), 1, -1)
        on_tile += _product(rows * at_nodes, columns.T)

    def add_transposed(self, fields: np.ndarray, out: np.ndarray) -> None:
        """The transpose of `add_forward`, from `fields` on face 2 to `out` on face 1."""
        first, second = self.nodes
        on_tile = fields[:, *self.tile]
        rows, columns = self._cross_phasors(on_tile.shape[1:])

        terms = _product(on_tile, columns)
        terms *= rows
        at_nodes = terms.sum(axis=1).reshape(len(fields), len(first.places), -1)
        on_window = _real_product(first.weights.T, _product(at_nodes, second.complex_weights))
        on_window *= self.window_factors
        total = out[:, *self.window]
        total += on_window

    def _cross_phasors(self, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        """The factors [row, node] and [column, node] of the cross term's phasor."""
        # Both geometric series are found together, and double their length in each step.
        count = max(shape)
        terms = np.empty((count, *self.step_phasors.shape), np.complex64)
        terms[0, 0] = self.corner_phasors
        terms[0, 1] = 1
        ratios = self.step_phasors
        known = 1
        while known < count:
            if known > 1:
                ratios = ratios * ratios
            following = terms[known : 2 * known]
            np.multiply(terms[: len(following)], ratios, out=following)
            known *= 2
        return terms[: shape[0], 0], terms[: shape[1], 1]


def _product(stack: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Each matrix of a stack times another one, as a single product."""
    flat = stack.reshape(-1, len(matrix)) @ matrix
    return flat.reshape(*stack.shape[:-1], -1)


def _real_product(real: np.ndarray, stack: np.ndarray) -> np.ndarray:
    """A real matrix times each complex one, with half the work of a complex product."""
    return (real @ stack.view(np.float32)).view(np.complex64)
