"""Least squares for the coefficients of a scalar tensor-product spline.

With data on a grid, each sum is taken along one axis at a time (sum factorisation).
"""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Literal

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve_banded, cholesky_banded, solveh_banded

from femreflector.geometry.mirroring import Mirrored, unfolding
from femreflector.geometry.splines import Axis, Grid, Orders, Spline, tensor_basis

SAMPLES_PER_SPAN = 3  # along each axis, which is enough for a fit
# The weight of the roughness penalty in a fit to scattered points. An average point weighs 1.
ROUGHNESS_PENALTY = 0.01

# The terms of a sum of squares: the orders of a derivative, and its weight at each grid point.
_Terms = list[tuple[Orders, np.ndarray]]


def sample_grid(axes: Sequence[Axis], mirrored: Mirrored = ()) -> Grid:
    """A grid with enough points in each span to fit a spline on these axes.

    Along a `mirrored` axis it has only one of each point and its image. They are taken from both
    sides in turn, so that a fit finds the mean of data that are not quite symmetric.
    """
    grid = []
    for k, axis in enumerate(axes):
        places, _ = axis.cells(SAMPLES_PER_SPAN)
        if k in mirrored:
            first_half = np.arange((len(places) + 1) // 2)
            places = np.sort(np.r_[places[first_half[::2]], places[::-1][first_half[1::2]]])
        grid.append(places)
    return grid


class Forms:
    """Assembles linear and bilinear forms of a tensor spline, as weighted sums over a grid.

    `maps[axis][order]` takes coefficients to a derivative on the grid, along one axis.

    A symmetric matrix is stored as a stencil [di, i, dj + degree, j]. That entry couples the
    coefficients (i, j) and (i + di, j + dj). By symmetry, only di ≥ 0 is needed.
    """

    def __init__(self, axes: Sequence[Axis], maps: list[list[sparse.csr_array]]) -> None:
        self.shape = (maps[0][0].shape[1], maps[1][0].shape[1])
        self.degree = axes[0].degree
        self.maps = maps
        self._cached_products: dict[tuple[int, int, int], sparse.csr_array] = {}

    @classmethod
    def of_values(cls, axes: Sequence[Axis], grid: Grid, mirrored: Mirrored = ()) -> "Forms":
        """Forms in the values of the derivatives, up to the second, at the points of a grid.

        Along a `mirrored` axis the spline is even, and only the first half of its coefficients are
        unknowns. That makes the matrix eight times as quick to factor.
        """
        maps = []
        for k, axis in enumerate(axes):
            from_half = unfolding(axis.size, k in mirrored)
            maps.append([axis.basis(grid[k], order) @ from_half for order in range(3)])
        return cls(axes, maps)

    @classmethod
    def of_coefficients(cls, axes: Sequence[Axis], finer: Sequence[Axis]) -> "Forms":
        """Forms in the B-spline coefficients of the derivatives, in place of their values.

        The splines on the `finer` axes must be able to represent those derivatives exactly.
        """
        maps = [
            [_derivative_coefficients(axes[k], finer[k], order) for order in range(3)]
            for k in range(2)
        ]
        return cls(axes, maps)

    def apply(self, coefficients: np.ndarray, orders: Orders) -> np.ndarray:
        """A derivative of the spline with these coefficients, on the grid."""
        along_x = self.maps[0][orders[0]]
        along_y = self.maps[1][orders[1]]
        return along_x @ (along_y @ coefficients.T).T

    def vector(self, terms: Iterable[tuple[Orders, np.ndarray]]) -> np.ndarray:
        """The load vector Σ weight × a derivative of each basis function.

        Each term holds the orders of a derivative, and its weights on the grid.
        """
        x_maps, y_maps = self.maps
        loads = [
            (x_maps[x_order].T @ weight) @ y_maps[y_order] for (x_order, y_order), weight in terms
        ]
        return np.sum(loads, axis=0)

    def matrix(self, terms: Iterable[tuple[Orders, Orders, np.ndarray]]) -> np.ndarray:
        """The stencil of Σ weight × a derivative of one basis function × a derivative of another.

        Each term holds the orders of the two derivatives, and their weights on the grid.
        """
        # After the sum along x, the terms with the same orders in y share one sum along y.
        sums_along_x: dict[tuple[int, int], np.ndarray] = {}
        for row, column, weight in terms:
            along_x = self._products(0, row[0], column[0]) @ weight
            y_orders = row[1], column[1]
            if y_orders in sums_along_x:
                along_x += sums_along_x[y_orders]
            sums_along_x[y_orders] = along_x

        # Side by side, all the sums along y are one product.
        y_products = sparse.hstack([self._products(1, *orders) for orders in sums_along_x], "csr")
        stacked = np.empty((y_products.shape[1], len(along_x)))
        np.concatenate([along_x.T for along_x in sums_along_x.values()], out=stacked)
        total = y_products @ stacked
        return total.T.reshape(self.degree + 1, self.shape[0], -1, self.shape[1])

    def factor(self, stencil: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """A solver for a symmetric positive definite stencil, by banded Cholesky."""
        rows, columns = self.shape
        degree = self.degree

        # The unknowns are numbered along the shorter axis first, which makes the band narrower.
        order: Literal["C", "F"] = "C" if columns <= rows else "F"
        i_stride, j_stride = (columns, 1) if order == "C" else (1, rows)

        # LAPACK's lower band storage keeps an entry in the column of its earlier unknown.
        band = np.zeros((degree * (i_stride + j_stride) + 1, rows * columns), order="F")
        for di in range(degree + 1):
            for dj in range(-degree if di else 0, degree + 1):
                offset = di * i_stride + dj * j_stride
                entries = stencil[di, :, dj + degree].ravel(order)
                if offset >= 0:
                    band[offset] += entries
                else:
                    band[-offset, :offset] += entries[-offset:]
        band[0] *= 1 + 1e-13  # a margin of definiteness against rounding error
        cholesky = cholesky_banded(band, overwrite_ab=True, lower=True, check_finite=False)

        def solve(load: np.ndarray) -> np.ndarray:
            is_lower = True
            solution = cho_solve_banded((cholesky, is_lower), load.ravel(order), check_finite=False)
            return solution.reshape(self.shape, order=order)

        return solve

    def _products(self, axis: int, row: int, column: int) -> sparse.csr_array:
        """The products of overlapping basis functions along one axis, as [(offset, i), point].

        Each is the derivative of order `row` of function i + offset, times that of order `column`
        of function i. The offsets are those of the stencil.
        """
        key = axis, row, column
        if key not in self._cached_products:
            row_functions = self.maps[axis][row].T.tocsr()
            column_functions = self.maps[axis][column].T.tocsr()
            count = row_functions.shape[0]
            offsets = np.arange(0 if axis == 0 else -self.degree, self.degree + 1)
            shifted = (offsets[:, None] + np.arange(count)).ravel()
            exists = (shifted >= 0) & (shifted < count)
            first = row_functions[shifted.clip(0, count - 1)] * exists[:, None]
            second = column_functions[np.tile(np.arange(count), len(offsets))]
            self._cached_products[key] = sparse.csr_array(first * second)
        return self._cached_products[key]


def _derivative_coefficients(axis: Axis, finer: Axis, order: int) -> sparse.csr_array:
    """The matrix from a spline's coefficients on `axis` to those of a derivative on `finer`."""
    values = axis.basis(finer.greville, order)
    coefficients = finer.project(finer.greville, values.toarray())

    # Each new coefficient depends on one polynomial piece alone. The rest is rounding error.
    span_middles, _ = finer.cells(parts=1)
    inside = finer.greville.clip(span_middles[0], span_middles[-1])
    in_support = axis.basis(inside).toarray() > 0
    return sparse.csr_array(coefficients * in_support)


class ThinPlate:
    """A smoothing spline for data on a grid, with the bending energy of a thin plate as penalty.

    It fits values, and with `slopes` their gradients too. Where the weights are low, the penalty
    takes over. `length` is the smoothing length where the weight is 1, in spans. The matrix is
    factored once, and each call fits another set of data. The fit is even along the `mirrored`
    axes.
    """

    def __init__(
        self,
        axes: tuple[Axis, Axis],
        grid: Grid,
        weights: np.ndarray,
        length: float = 0.1,
        slopes: bool = False,
        mirrored: Mirrored = (),
    ) -> None:
        self.axes = axes
        self.forms = Forms.of_values(axes, grid, mirrored)
        self._unfoldings = [unfolding(axis.size, k in mirrored) for k, axis in enumerate(axes)]

        # Derivatives are scaled by the mean span, so that all terms have the unit of the values.
        span_x = np.diff(axes[0].breaks).mean()
        span_y = np.diff(axes[1].breaks).mean()
        self._data_terms: _Terms
        if slopes:
            # Rays follow the slopes, so the values only have to fix the level.
            self._data_terms = [
                ((0, 0), weights / axes[0].size ** 2),
                ((1, 0), weights * span_x * span_x),
                ((0, 1), weights * span_y * span_y),
            ]
            rigidity = length**2
        else:
            self._data_terms = [((0, 0), weights)]
            rigidity = length**4

        # The bending energy is summed on a grid of its own, and scaled to the number of data.
        bending_grid = sample_grid(axes, mirrored)
        plate = np.ones([len(coordinates) for coordinates in bending_grid])
        plate *= rigidity * weights.size / plate.size
        self._bending_terms: _Terms = [
            ((2, 0), span_x**4 * plate),
            ((1, 1), 2 * (span_x * span_y) ** 2 * plate),
            ((0, 2), span_y**4 * plate),
        ]
        if all(map(np.array_equal, grid, bending_grid)):
            self._bending_forms = self.forms
        else:
            self._bending_forms = Forms.of_values(axes, bending_grid, mirrored)

    @cached_property
    def stencil(self) -> np.ndarray:
        data = _normal_matrix(self.forms, self._data_terms)
        return data + _normal_matrix(self._bending_forms, self._bending_terms)

    @cached_property
    def _solve(self) -> Callable[[np.ndarray], np.ndarray]:
        return self.forms.factor(self.stencil)

    def __call__(self, values: np.ndarray, gradient: np.ndarray | None = None) -> Spline:
        """Fit values on the grid. A fit with `slopes` also needs their gradient, ∂x + i ∂y."""
        data = [values]
        if gradient is not None:
            data += [gradient.real, gradient.imag]
        loads = (
            (orders, weight * datum)
            for (orders, weight), datum in zip(self._data_terms, data, strict=True)
        )
        return self.spline_of(self._solve(self.forms.vector(loads)))

    def spline_of(self, unknowns: np.ndarray) -> Spline:
        """The whole spline, from those of its coefficients that `forms` has as its unknowns."""
        along_x, along_y = self._unfoldings
        return Spline(self.axes, along_x @ (along_y @ unknowns.T).T)

    def pull(self, change: np.ndarray) -> np.ndarray:
        """The product of the fit's matrix and a change of the unknowns."""
        data = _normal_product(self.forms, self._data_terms, change)
        bending = _normal_product(self._bending_forms, self._bending_terms, change)
        return data + bending


def _normal_matrix(forms: Forms, terms: _Terms) -> np.ndarray:
    """The stencil of the normal equations of a weighted sum of squared derivatives."""
    return forms.matrix((orders, orders, weight) for orders, weight in terms)


def _normal_product(forms: Forms, terms: _Terms, coefficients: np.ndarray) -> np.ndarray:
    """The product of `_normal_matrix` and the coefficients, without forming the matrix."""
    return forms.vector(
        (orders, weight * forms.apply(coefficients, orders)) for orders, weight in terms
    )


def fit_scattered(
    points: np.ndarray, weights: np.ndarray, fields: np.ndarray, spans: Iterable[int]
) -> tuple[tuple[Axis, Axis], np.ndarray]:
    """Fit penalised bicubic splines (P-splines) to values at scattered points.

    `points` are complex, of shape (n,), and each row of `fields` holds n values to fit. `spans`
    gives the number of equal spans along each axis of the points' bounding box. Returns the two
    axes, and the coefficients indexed [field, i, j].

    Second differences of the coefficients are penalised, which bridges gaps in the data and leaves
    a plane unchanged.
    """
    x, y = points.real, points.imag
    x_spans, y_spans = spans
    x_axis = Axis.on(np.linspace(x.min(), x.max(), x_spans + 1), degree=3)
    y_axis = Axis.on(np.linspace(y.min(), y.max(), y_spans + 1), degree=3)

    basis = tensor_basis((x_axis, y_axis), points)
    weighted = basis.T * (weights / weights.mean())
    penalty = sparse.kronsum(_roughness(y_axis), _roughness(x_axis))
    normal_matrix = weighted @ basis + ROUGHNESS_PENALTY * penalty

    # LAPACK's lower band storage.
    bandwidth = 3 * (y_axis.size + 1)
    lower = sparse.tril(normal_matrix).tocoo()
    band = np.zeros((bandwidth + 1, x_axis.size * y_axis.size))
    band[lower.row - lower.col, lower.col] = lower.data
    band[0] += 1e-9  # a ridge, for data that leave the fit undetermined

    coefficients = solveh_banded(band, weighted @ fields.T, lower=True, check_finite=False)
    return (x_axis, y_axis), coefficients.T.reshape(-1, x_axis.size, y_axis.size)


def _roughness(axis: Axis) -> np.ndarray:
    """The matrix of the sum of squared second differences of the coefficients along one axis.

    The first differences are divided by the spacing of the Greville points, which is uneven near
    the ends. A straight line therefore has no roughness.
    """
    slopes = np.diff(np.eye(axis.size), axis=0) / np.diff(axis.greville)[:, None]
    span = np.diff(axis.breaks)[0]
    second_differences = np.diff(slopes, axis=0) * span
    return second_differences.T @ second_differences
