"""Tensor B-splines on a rectangle. Points are complex, and grids are indexed [first, second]."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.interpolate import BSpline, NdBSpline
from scipy.sparse.linalg import splu

Orders = tuple[int, int]  # of a derivative, along each axis
Grid = Sequence[np.ndarray]  # the coordinates along each axis

DEGREE = 5  # of a face: its curvature is then smooth, and so is the irradiance that it makes


@dataclass(frozen=True, eq=False)
class Axis:
    """The splines of one degree on one clamped knot vector."""

    knots: np.ndarray
    degree: int

    @classmethod
    def on(cls, breaks: np.ndarray, degree: int, repeats: int = 1) -> "Axis":
        """With each inner knot repeated, the splines are C^(degree − repeats)."""
        counts = np.r_[degree + 1, np.full(len(breaks) - 2, repeats), degree + 1]
        return cls(np.repeat(breaks, counts), degree)

    @property
    def size(self) -> int:
        return len(self.knots) - self.degree - 1

    @cached_property
    def breaks(self) -> np.ndarray:
        return np.unique(self.knots)

    @property
    def spans(self) -> int:
        return len(self.breaks) - 1

    @cached_property
    def greville(self) -> np.ndarray:
        """The point to which each coefficient belongs."""
        means = np.convolve(self.knots[1:-1], np.full(self.degree, 1 / self.degree), "valid")
        return means.clip(self.knots[0], self.knots[-1])

    @property
    def integrals(self) -> np.ndarray:
        """Of each basis function."""
        return (self.knots[self.degree + 1 :] - self.knots[: self.size]) / (self.degree + 1)

    def cuts(self, parts: int) -> np.ndarray:
        """The ends of the cells, with each span cut into equal parts."""
        at = np.arange(self.spans * parts + 1) / parts
        return np.interp(at, np.arange(self.spans + 1), self.breaks)

    def cells(self, parts: int) -> tuple[np.ndarray, np.ndarray]:
        """The middles and the widths of those cells."""
        cuts = self.cuts(parts)
        return (cuts[1:] + cuts[:-1]) / 2, np.diff(cuts)

    def basis(self, at: np.ndarray, order: int = 0) -> sparse.csr_array:
        """A derivative of each basis function (columns) at each point (rows)."""
        if order == 0:
            return BSpline.design_matrix(at, self.knots, self.degree, extrapolate=True)
        rate = self.degree / (self.knots[self.degree + 1 : -1] - self.knots[1 : self.size])
        steps = sparse.diags_array([-rate, rate], offsets=[0, 1], shape=(self.size - 1, self.size))
        return Axis(self.knots[1:-1], self.degree - 1).basis(at, order - 1) @ steps.tocsr()

    def project(self, at: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The least-squares coefficients, along the first index of `values`."""
        basis = self.basis(at)
        found = splu((basis.T @ basis).tocsc()).solve(basis.T @ values.reshape(len(at), -1))
        return found.reshape(self.size, *values.shape[1:])


@dataclass(frozen=True, eq=False)
class Spline:
    axes: tuple[Axis, Axis]
    coefficients: np.ndarray  # (first axis, second axis) or (first axis, second axis, components)

    @classmethod
    def through(cls, axes: tuple[Axis, Axis], grid: Grid, values: np.ndarray) -> "Spline":
        """The least-squares fit to values on a grid."""
        half = axes[0].project(grid[0], values).swapaxes(0, 1)
        return cls(axes, np.ascontiguousarray(axes[1].project(grid[1], half).swapaxes(0, 1)))

    @classmethod
    def hermite(cls, grid: Grid, jets: np.ndarray) -> "Spline":
        """The bicubic with z, ∂z/∂x, ∂z/∂y and ∂²z/∂x∂y, along the last axis, at each node."""
        x, y = grid
        z, zx, zy, zxy = np.moveaxis(jets, -1, 0)
        coefficients = _hermite(_hermite(z, zx, x).T, _hermite(zy, zxy, x).T, y).T
        return cls((Axis.on(x, 3, 2), Axis.on(y, 3, 2)), coefficients)

    @property
    def box(self) -> tuple[complex, complex]:
        first, second = (axis.knots for axis in self.axes)
        return complex(first[0], second[0]), complex(first[-1], second[-1])

    @property
    def spans(self) -> tuple[int, ...]:
        return tuple(axis.spans for axis in self.axes)

    def __add__(self, other: "Spline") -> "Spline":
        return Spline(self.axes, self.coefficients + other.coefficients)

    def __call__(self, points: np.ndarray, orders: Orders = (0, 0)) -> np.ndarray:
        return self._scattered(np.stack([points.real, points.imag], axis=-1), nu=orders)

    def gradient(self, points: np.ndarray) -> np.ndarray:
        return self(points, (1, 0)) + 1j * self(points, (0, 1))

    def fine_grid(self, cells: int) -> Grid:
        """The corners of at least this many cells along each axis, as many in each span."""
        return [axis.cuts(-(-cells // axis.spans)) for axis in self.axes]

    def on_grid(self, grid: Grid, orders: Orders = (0, 0)) -> np.ndarray:
        values = self.coefficients
        for k in (1, 0):
            values = values.swapaxes(0, 1)
            flat = self.axes[k].basis(grid[k], orders[k]) @ values.reshape(len(values), -1)
            values = flat.reshape(-1, *values.shape[1:])
        return values

    def gradient_on_grid(self, grid: Grid) -> np.ndarray:
        return self.on_grid(grid, (1, 0)) + 1j * self.on_grid(grid, (0, 1))

    def transposed(self) -> "Spline":
        return Spline(self.axes[::-1], np.ascontiguousarray(self.coefficients.swapaxes(0, 1)))

    @cached_property
    def _scattered(self) -> NdBSpline:
        knots, degrees = zip(*((axis.knots, axis.degree) for axis in self.axes), strict=True)
        return NdBSpline(knots, self.coefficients, degrees)


def even_axes(box: tuple[complex, complex], spans: ArrayLike) -> tuple[Axis, Axis]:
    """With one number of spans, or one for each axis."""
    first, second = (np.linspace(*box, count + 1) for count in np.broadcast_to(spans, 2))
    return Axis.on(first.real, DEGREE), Axis.on(second.imag, DEGREE)


def grid_points(grid: Grid) -> np.ndarray:
    return grid[0][:, None] + 1j * grid[1]


def _hermite(values: np.ndarray, slopes: np.ndarray, at: np.ndarray) -> np.ndarray:
    """The coefficients, on double knots, of the cubics with these values and slopes in columns."""
    thirds = np.pad(np.diff(at) / 3, 1)[:, None]
    pairs = np.stack([values - slopes * thirds[:-1], values + slopes * thirds[1:]], axis=1)
    return pairs.reshape(-1, values.shape[1])
