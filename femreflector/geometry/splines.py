"""Tensor-product B-splines on a rectangle.

Points are complex, x + iy. Values on a grid are indexed [along x, along y].
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.sparse.linalg import splu

Orders = tuple[int, int]  # the order of a derivative along each axis
Grid = Sequence[np.ndarray]  # the coordinates along each axis

# The degree of a face's spline. Its curvature is then smooth, and so is the irradiance it makes.
DEGREE = 5
POINTS_AT_A_TIME = 8192  # of a spline at scattered points, so that their arrays stay in the cache
STRIP_ROWS = 12  # the rows in each of the `row_strips`


class LocalBasis(NamedTuple):
    """The degree + 1 basis functions along one axis that are not zero at each of some points."""

    first: np.ndarray  # the number of the first of them
    derivatives: dict[int, np.ndarray]  # by their order, each indexed [function, point]


@dataclass(frozen=True, eq=False)
class Axis:
    """The B-spline basis along one axis, given by a degree and a clamped knot vector."""

    knots: np.ndarray
    degree: int

    @classmethod
    def on(cls, breaks: np.ndarray, degree: int, repeats: int = 1) -> "Axis":
        """The basis on these breakpoints, each inner one a knot of multiplicity `repeats`.

        The splines then have degree − repeats continuous derivatives.
        """
        multiplicities = np.r_[degree + 1, np.full(len(breaks) - 2, repeats), degree + 1]
        return cls(np.repeat(breaks, multiplicities), degree)

    @property
    def size(self) -> int:
        """The number of basis functions."""
        return len(self.knots) - self.degree - 1

    @cached_property
    def breaks(self) -> np.ndarray:
        return np.unique(self.knots)

    @property
    def spans(self) -> int:
        return len(self.breaks) - 1

    @cached_property
    def greville(self) -> np.ndarray:
        """The Greville abscissae: for each coefficient, the point to which it belongs."""
        means = np.convolve(self.knots[1:-1], np.full(self.degree, 1 / self.degree), "valid")
        return means.clip(self.knots[0], self.knots[-1])

    @property
    def integrals(self) -> np.ndarray:
        """The integral of each basis function."""
        return (self.knots[self.degree + 1 :] - self.knots[: self.size]) / (self.degree + 1)

    def cuts(self, parts: int) -> np.ndarray:
        """The ends of the cells that result from cutting each span into equal parts."""
        in_spans = np.arange(self.spans * parts + 1) / parts
        return np.interp(in_spans, np.arange(self.spans + 1), self.breaks)

    def cells(self, parts: int) -> tuple[np.ndarray, np.ndarray]:
        """The middles and the widths of the cells between `cuts(parts)`."""
        cuts = self.cuts(parts)
        return (cuts[1:] + cuts[:-1]) / 2, np.diff(cuts)

    def basis(self, at: np.ndarray, order: int = 0) -> sparse.csr_array:
        """A derivative of each basis function (columns) at each point (rows)."""
        if order == 0:
            return BSpline.design_matrix(at, self.knots, self.degree, extrapolate=True)

        # A spline's derivative is a spline of one degree less, whose coefficients are scaled
        # differences of the original ones.
        lower_degree = Axis(self.knots[1:-1], self.degree - 1)
        scale = self.degree / (self.knots[self.degree + 1 : -1] - self.knots[1 : self.size])
        shape = self.size - 1, self.size
        differences = sparse.diags_array([-scale, scale], offsets=[0, 1], shape=shape)
        return lower_degree.basis(at, order - 1) @ differences.tocsr()

    def local_basis(self, at: np.ndarray, orders: Iterable[int]) -> "LocalBasis":
        """Some derivatives of the basis functions that are not zero at each of these points.

        This is the recurrence of Cox and de Boor. Past the ends, the outermost pieces continue.
        """
        degree = self.degree
        first = np.searchsorted(self.knots[degree + 1 : self.size], at, side="right")
        knots = self.knots.take(first + np.arange(1, 2 * degree + 1)[:, None])
        behind = at - knots[:degree]
        ahead = knots[degree:] - at

        def raised(lower: np.ndarray, is_derivative: bool) -> np.ndarray:
            """The functions of one degree more, or their derivatives, from the `lower` ones."""
            count = len(lower)
            scaled = lower / (knots[degree : degree + count] - knots[degree - count : degree])
            higher = np.zeros((count + 1, len(at)))
            higher[:-1] = (-count if is_derivative else ahead[:count]) * scaled
            higher[1:] += (count if is_derivative else behind[degree - count :]) * scaled
            return higher

        by_degree = [np.ones((1, len(at)))]
        for _ in range(degree):
            by_degree.append(raised(by_degree[-1], is_derivative=False))
        derivatives = {}
        for order in orders:
            values = by_degree[degree - order]
            for _ in range(order):
                values = raised(values, is_derivative=True)
            derivatives[order] = values
        return LocalBasis(first, derivatives)

    def project(self, at: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Fit values at the points `at` by least squares, through the normal equations.

        `values` is indexed [point, ...], and the coefficients are indexed [basis function, ...].
        """
        basis = self.basis(at)
        factor = splu((basis.T @ basis).tocsc())
        coefficients = factor.solve(basis.T @ values.reshape(len(at), -1))
        return coefficients.reshape(self.size, *values.shape[1:])


@dataclass(frozen=True, eq=False)
class Spline:
    """A tensor-product spline, with scalar or vector values."""

    axes: tuple[Axis, Axis]
    coefficients: np.ndarray  # (first axis, second axis) or (first axis, second axis, components)

    @classmethod
    def through(cls, axes: tuple[Axis, Axis], grid: Grid, values: np.ndarray) -> "Spline":
        """The least-squares fit to values on a grid."""
        fitted_in_x = axes[0].project(grid[0], values).swapaxes(0, 1)
        coefficients = axes[1].project(grid[1], fitted_in_x).swapaxes(0, 1)
        return cls(axes, np.ascontiguousarray(coefficients))

    @classmethod
    def hermite(cls, grid: Grid, jets: np.ndarray) -> "Spline":
        """The bicubic Hermite interpolant on a grid.

        `jets` holds z, ∂z/∂x, ∂z/∂y and ∂²z/∂x∂y at each node, along its last axis.
        """
        x, y = grid
        z, dz_dx, dz_dy, d2z_dxdy = np.moveaxis(jets, -1, 0)
        values_in_x = _hermite_coefficients(z, dz_dx, x)
        slopes_in_x = _hermite_coefficients(dz_dy, d2z_dxdy, x)
        coefficients = _hermite_coefficients(values_in_x.T, slopes_in_x.T, y).T
        axes = Axis.on(x, degree=3, repeats=2), Axis.on(y, degree=3, repeats=2)
        return cls(axes, np.ascontiguousarray(coefficients))

    @property
    def box(self) -> tuple[complex, complex]:
        x_knots = self.axes[0].knots
        y_knots = self.axes[1].knots
        return complex(x_knots[0], y_knots[0]), complex(x_knots[-1], y_knots[-1])

    @property
    def spans(self) -> tuple[int, ...]:
        return tuple(axis.spans for axis in self.axes)

    def __add__(self, other: "Spline") -> "Spline":
        """The sum of two splines, which must have the same axes."""
        return Spline(self.axes, self.coefficients + other.coefficients)

    def __call__(self, points: np.ndarray, orders: Orders = (0, 0)) -> np.ndarray:
        return self.derivatives(points, [orders])[0]

    def derivatives(self, points: np.ndarray, all_orders: Sequence[Orders]) -> np.ndarray:
        """Several derivatives at the same scattered points, along a new first axis."""
        return _at_points([self], points, all_orders)

    def gradient(self, points: np.ndarray) -> np.ndarray:
        """The gradient of a scalar spline, as ∂/∂x + i ∂/∂y."""
        _, gradient = self.with_gradient(points)
        return gradient

    def with_gradient(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values of a scalar spline, and its `gradient`."""
        values, along_x, along_y = self.derivatives(points, [(0, 0), (1, 0), (0, 1)])
        return values, along_x + 1j * along_y

    def fine_grid(self, cells: int) -> Grid:
        """A grid with at least this many cells along each axis, and equally many in every span."""
        return [axis.cuts(math.ceil(cells / axis.spans)) for axis in self.axes]

    def on_grid(self, grid: Grid, orders: Orders = (0, 0)) -> np.ndarray:
        """The values, or a derivative, on a grid. The sums are taken along one axis at a time."""
        values = self.coefficients
        for k in (1, 0):
            # Each swap brings axis k to the front, and the second restores the order.
            values = values.swapaxes(0, 1)
            flat = self.axes[k].basis(grid[k], orders[k]) @ values.reshape(len(values), -1)
            values = flat.reshape(-1, *values.shape[1:])
        return values

    def in_strips(self, grid: Grid, orders: Orders) -> Iterator[np.ndarray]:
        """What `on_grid` gives for a vector spline, for each of the `row_strips` in turn."""
        y_basis = self.axes[1].basis(grid[1], orders[1])
        along_y = np.array([y_basis @ row for row in self.coefficients])
        flat = along_y.reshape(len(along_y), -1)
        x_basis = self.axes[0].basis(grid[0], orders[0])
        for rows in row_strips(len(grid[0])):
            yield (x_basis[rows] @ flat).reshape(-1, *along_y.shape[1:])

    def gradient_on_grid(self, grid: Grid) -> np.ndarray:
        return self.on_grid(grid, (1, 0)) + 1j * self.on_grid(grid, (0, 1))

    def transposed(self) -> "Spline":
        return Spline(self.axes[::-1], np.ascontiguousarray(self.coefficients.swapaxes(0, 1)))


def values_of_splines(splines: Sequence[Spline], points: np.ndarray) -> np.ndarray:
    """Splines with the same axes at the same scattered points, along a new first axis."""
    return _at_points(splines, points, [(0, 0)])


def _at_points(
    splines: Sequence[Spline], points: np.ndarray, all_orders: Sequence[Orders]
) -> np.ndarray:
    """Each derivative of each spline. scipy's NdBSpline is slower, as it scans all the knots."""
    flat = np.ravel(points)
    chunks = np.array_split(flat, len(flat) // POINTS_AT_A_TIME + 1)
    values = np.concatenate(
        [_at_few_points(splines, chunk, all_orders) for chunk in chunks], axis=1
    )
    return values.reshape(len(values), *np.shape(points), *values.shape[2:])


def _at_few_points(
    splines: Sequence[Spline], points: np.ndarray, all_orders: Sequence[Orders]
) -> list[np.ndarray]:
    x_axis, y_axis = splines[0].axes
    x_orders, y_orders = (set(orders) for orders in zip(*all_orders, strict=True))
    along_x = x_axis.local_basis(points.real.astype(float), x_orders)
    along_y = y_axis.local_basis(points.imag.astype(float), y_orders)

    # The flat numbers of the coefficients that count at each point, indexed [i, j, point].
    i, j = np.ogrid[: x_axis.degree + 1, : y_axis.degree + 1]
    numbers = np.add.outer(i * y_axis.size + j, along_x.first * y_axis.size + along_y.first)

    values = []
    for spline in splines:
        local = spline.coefficients.reshape(-1, *spline.coefficients.shape[2:]).take(
            numbers, axis=0
        )
        rows = {
            order: np.einsum("ijp...,jp->ip...", local, basis)
            for order, basis in along_y.derivatives.items()
        }
        for x_order, y_order in all_orders:
            values.append(np.einsum("ip...,ip->p...", rows[y_order], along_x.derivatives[x_order]))
    return values


def even_axes(box: tuple[complex, complex], spans: ArrayLike) -> tuple[Axis, Axis]:
    """Axes with equal spans on a box. `spans` is one number for both axes, or one for each."""
    low, high = box
    x_spans, y_spans = np.broadcast_to(spans, 2)
    x_breaks = np.linspace(low, high, x_spans + 1).real
    y_breaks = np.linspace(low, high, y_spans + 1).imag
    return Axis.on(x_breaks, DEGREE), Axis.on(y_breaks, DEGREE)


def tensor_basis(
    axes: Sequence[Axis], points: np.ndarray, orders: Orders = (0, 0)
) -> sparse.csr_array:
    """The design matrix [point, (i, j)] of a derivative, at scattered points within the axes."""
    values = []
    indices = []
    for axis, places, order in zip(axes, (points.real, points.imag), orders, strict=True):
        local = axis.local_basis(places, [order])
        indices.append(local.first[:, None] + np.arange(axis.degree + 1))
        values.append(local.derivatives[order].T)

    products = values[0][:, :, None] * values[1][:, None, :]
    columns = axes[1].size * indices[0][:, :, None] + indices[1][:, None, :]
    row_starts = products[0].size * np.arange(len(points) + 1)
    shape = len(points), axes[0].size * axes[1].size
    return sparse.csr_array((products.ravel(), columns.ravel(), row_starts), shape=shape)


def row_strips(rows: int) -> list[slice]:
    """So many rows of a fine grid, in strips that are small enough for the processor's cache."""
    return [slice(start, start + STRIP_ROWS) for start in range(0, rows, STRIP_ROWS)]


def grid_points(grid: Grid) -> np.ndarray:
    return grid[0][:, None] + 1j * grid[1]


def _hermite_coefficients(values: np.ndarray, slopes: np.ndarray, at: np.ndarray) -> np.ndarray:
    """The B-spline coefficients, on double knots, of cubic Hermite interpolants.

    Each column of `values` and `slopes` holds the data of one interpolant, at the nodes `at`. A
    node gives two coefficients: they lie on its tangent, a third of a span to either side.
    """
    thirds = np.pad(np.diff(at) / 3, 1)[:, None]
    before = values - slopes * thirds[:-1]
    after = values + slopes * thirds[1:]
    return np.stack([before, after], axis=1).reshape(-1, values.shape[1])
