"""Least squares for the coefficients of a scalar tensor spline, with data on a grid.

The grid is a product, so each sum is taken along one axis at a time.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, reduce

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse
from scipy.linalg import cho_solve_banded, cholesky_banded, solveh_banded

from femreflector.geometry.splines import Axis, Grid, Orders, Spline

SAMPLES = 3  # along each span, which is enough for a fit
STIFFNESS = 0.01  # of a fit to scattered points, against the weight of one point


def sample_grid(axes: Sequence[Axis]) -> Grid:
    return [axis.cells(SAMPLES)[0] for axis in axes]


class Forms:
    """`maps[axis][order]` takes coefficients to a derivative on the grid, along one axis.

    A matrix is held as its stencil [i offset ≥ 0, i, j offset, j].
    """

    def __init__(self, axes: Sequence[Axis], maps: list[list[sparse.csr_array]]) -> None:
        self.shape = (axes[0].size, axes[1].size)
        self.degree = axes[0].degree
        self.maps = maps
        self._pairs: dict[tuple[int, int, int], sparse.csr_array] = {}

    @classmethod
    def of_values(cls, axes: Sequence[Axis], grid: Grid) -> "Forms":
        return cls(axes, [[axes[i].basis(grid[i], k) for k in range(3)] for i in range(2)])

    @classmethod
    def of_coefficients(cls, axes: Sequence[Axis], finer: Sequence[Axis]) -> "Forms":
        """In place of a derivative's values, its coefficients on `finer` axes that hold it."""

        def convert(axis: Axis, fine: Axis, order: int) -> sparse.csr_array:
            values = axis.basis(fine.greville, order)
            # Each depends on one polynomial piece alone; the rest is rounding error.
            reached = axis.basis(fine.greville.clip(*fine.cells(1)[0][[0, -1]])).toarray() > 0
            return sparse.csr_array(fine.project(fine.greville, values.toarray()) * reached)

        return cls(axes, [[convert(axes[i], finer[i], k) for k in range(3)] for i in range(2)])

    def apply(self, coefficients: np.ndarray, orders: Orders) -> np.ndarray:
        return self.maps[0][orders[0]] @ (self.maps[1][orders[1]] @ coefficients.T).T

    def vector(self, terms: Iterable[tuple[Orders, np.ndarray]]) -> np.ndarray:
        """Σ weight × a derivative of each basis function."""
        first, second = self.maps
        return np.sum([(first[a].T @ weight) @ second[b] for (a, b), weight in terms], axis=0)

    def matrix(self, terms: Iterable[tuple[Orders, Orders, np.ndarray]]) -> np.ndarray:
        """Σ weight × a derivative of one basis function × a derivative of another."""
        halves: dict[Orders, np.ndarray] = {}
        for row, column, weight in terms:
            half = self._products(0, row[0], column[0]) @ weight
            halves[row[1], column[1]] = halves.get((row[1], column[1]), 0) + half
        total = reduce(np.add, (self._products(1, *key) @ half.T for key, half in halves.items()))
        return total.T.reshape(self.degree + 1, self.shape[0], -1, self.shape[1])

    def factor(self, stencil: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """A solver for a symmetric positive definite matrix, by banded Cholesky."""
        width = self.shape[1]
        reach = self.degree
        band = np.zeros((reach * (width + 1) + 1, self.shape[0] * width), order="F")
        for di, dj in np.ndindex(reach + 1, 2 * reach + 1):
            if di > 0 or dj >= reach:
                band[di * width + dj - reach] += stencil[di, :, dj].ravel()
        band[0] *= 1 + 1e-13
        lower = cholesky_banded(band, overwrite_ab=True, lower=True, check_finite=False), True
        return lambda load: cho_solve_banded(lower, load.ravel(), False, False).reshape(self.shape)

    def _products(self, axis: int, row: int, column: int) -> sparse.csr_array:
        """[(offset, i), point]: basis function i + offset times basis function i."""
        if (axis, row, column) not in self._pairs:
            first, second = (self.maps[axis][order].T.toarray() for order in (row, column))
            padded = np.pad(first, ((self.degree * axis, self.degree), (0, 0)))
            shifted = sliding_window_view(padded, len(first), axis=0).swapaxes(1, 2)
            self._pairs[axis, row, column] = sparse.csr_array(np.vstack(shifted * second))
        return self._pairs[axis, row, column]


class ThinPlate:
    """Fits a spline to values on a grid, or to gradients too, and smooths where weights are low.

    `length` is that over which it smooths where the weight is 1, in spans.
    """

    def __init__(
        self,
        axes: tuple[Axis, Axis],
        grid: Grid,
        weights: np.ndarray,
        length: float = 0.1,
        slopes: bool = False,
    ) -> None:
        a, b = (np.diff(axis.breaks).mean() for axis in axes)
        self.axes = axes
        self.forms = Forms.of_values(axes, grid)
        self.terms = [((0, 0), weights)]
        if slopes:  # rays follow the slopes, so the values only have to fix the level
            self.terms = [((0, 0), weights / axes[0].size ** 2)]
            self.terms += [((1, 0), weights * a * a), ((0, 1), weights * b * b)]
        even = sample_grid(axes)
        plate = np.ones([len(each) for each in even])
        plate *= length ** (2 if slopes else 4) * weights.size / plate.size
        bends = {(2, 0): a**4, (1, 1): 2 * (a * b) ** 2, (0, 2): b**4}
        forms = self.forms if all(map(np.array_equal, grid, even)) else Forms.of_values(axes, even)
        bending = forms, [(k, c * plate) for k, c in bends.items()]
        self._parts = (self.forms, self.terms), bending
        near, smooth = (f.matrix((k, k, w) for k, w in terms) for f, terms in self._parts)
        self.stencil = near + smooth

    @cached_property
    def _solve(self) -> Callable[[np.ndarray], np.ndarray]:
        return self.forms.factor(self.stencil)

    def __call__(self, values: np.ndarray, gradient: np.ndarray | None = None) -> Spline:
        data = [values] if gradient is None else [values, gradient.real, gradient.imag]
        loads = ((k, weight * each) for (k, weight), each in zip(self.terms, data, strict=True))
        return Spline(self.axes, self._solve(self.forms.vector(loads)))

    def pull(self, change: np.ndarray) -> np.ndarray:
        """The fit's matrix times a change of the coefficients."""
        near, smooth = (f.vector((k, w * f.apply(change, k)) for k, w in t) for f, t in self._parts)
        return near + smooth


def fit_scattered(
    points: np.ndarray, weights: np.ndarray, fields: np.ndarray, spans: Iterable[int]
) -> tuple[tuple[Axis, Axis], np.ndarray]:
    """Cubic splines for each row of `fields` over complex points: the axes, and [row, i, j].

    Second differences of the coefficients are penalised, which bridges gaps and keeps a plane.
    """
    places = points.real, points.imag
    pairs = zip(places, spans, strict=True)
    axes = [Axis.on(np.linspace(at.min(), at.max(), count + 1), 3) for at, count in pairs]
    first, second = (axis.basis(at) for axis, at in zip(axes, places, strict=True))
    rows, columns = (axis.size for axis in axes)
    count = len(points)
    values = first.data.reshape(count, 4, 1) * second.data.reshape(count, 1, 4)
    where = columns * first.indices.reshape(count, 4, 1) + second.indices.reshape(count, 1, 4)
    entries = values.ravel(), where.ravel(), 16 * np.arange(count + 1)
    basis = sparse.csr_array(entries, shape=(count, rows * columns))
    weighted = basis.T * (weights / weights.mean())
    bends = [np.diff(np.eye(a.size), axis=0) / np.diff(a.greville)[:, None] for a in axes]
    bends = [np.diff(b, axis=0) * np.diff(a.breaks)[0] for a, b in zip(axes, bends, strict=True)]
    normal = weighted @ basis + STIFFNESS * sparse.kronsum(*(b.T @ b for b in bends[::-1]))
    reach = 3 * (columns + 1)
    entries = sparse.tril(normal).tocoo()
    band = np.zeros((reach + 1, rows * columns))
    band[entries.row - entries.col, entries.col] = entries.data
    band[0] += 1e-9
    coefficients = solveh_banded(band, weighted @ fields.T, lower=True, check_finite=False)
    return (axes[0], axes[1]), coefficients.T.reshape(-1, rows, columns)
