"""A smooth function on a box as a Chebyshev series, which gives its derivatives."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebder, chebvander

from femreflector.errors import InputError

SAMPLE_COUNTS = (16, 32, 64, 128, 256)  # along each side of the box, tried in turn
CHUNK = 4096  # points are evaluated so many at a time, which bounds the size of the tables

# A fit is accepted by these two empirical limits.
MAX_TERMS_PER_SAMPLE = 0.8  # the coefficients beyond this share must be rounding noise
MAX_ERROR_PER_NOISE = 1e4  # between the samples, the error may be so many times that noise


@dataclass(frozen=True, eq=False)
class Series:
    """A function of the complex x, on the box with the corners ±`corner`."""

    coefficients: np.ndarray  # [degree in x1, degree in x2]
    corner: complex

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return evaluate([self], x)[0]

    def derivative(self, axis: int) -> "Series":
        half_width = self.corner.real if axis == 0 else self.corner.imag
        return Series(chebder(self.coefficients, scl=1 / half_width, axis=axis), self.corner)


def evaluate(many: list[Series], x: np.ndarray) -> np.ndarray:
    """The values at x of several series on one box, along a new first axis.

    They share the tables of the Chebyshev polynomials.
    """
    corner = many[0].corner
    degrees = np.max([series.coefficients.shape for series in many], axis=0) - 1
    chunks = []
    for points in np.array_split(np.ravel(x), 1 + np.size(x) // CHUNK):
        table1 = chebvander(points.real / corner.real, degrees[0]).T
        table2 = chebvander(points.imag / corner.imag, degrees[1]).T
        values = []
        for series in many:
            terms1, terms2 = series.coefficients.shape
            summed_over_x1 = series.coefficients.T @ table1[:terms1]
            values.append(np.einsum("jn,jn->n", summed_over_x1, table2[:terms2]))
        chunks.append(values)
    return np.concatenate(chunks, axis=1).reshape(len(many), *np.shape(x))


def box_grid(corner: complex, t: np.ndarray) -> np.ndarray:
    """The tensor grid on the box with the corners ±`corner`, from nodes t in [−1, 1]."""
    return corner.real * t[:, None] + 1j * corner.imag * t


def fit(name: str, function: Callable[[np.ndarray], np.ndarray], corner: complex) -> Series:
    """Interpolate at ever more Chebyshev points, until the last coefficients are rounding noise.

    `name` is what the error calls a function for which that never happens.
    """
    # A narrow feature can hide between the samples, so each fit is also checked on an even grid.
    even_grid = box_grid(corner, np.linspace(-1, 1, 101))
    for count in SAMPLE_COUNTS:
        series, noise = _interpolate(function, corner, count)
        has_decayed = max(series.coefficients.shape) <= MAX_TERMS_PER_SAMPLE * count
        if has_decayed:
            error = abs(series(even_grid) - function(even_grid)).max()
            if error <= MAX_ERROR_PER_NOISE * noise:
                return series
    raise InputError(
        f"{name} is not smooth enough to differentiate: polynomials of degree "
        f"{SAMPLE_COUNTS[-1]} do not match it to rounding on |x1| ≤ {corner.real:.4g}, "
        f"|x2| ≤ {corner.imag:.4g}. Give a function with no kink, pole or noise there, in double "
        "precision"
    )


def _interpolate(
    function: Callable[[np.ndarray], np.ndarray], corner: complex, count: int
) -> tuple[Series, float]:
    """The interpolant at count × count Chebyshev points, and the function's rounding noise.

    A discrete cosine transform gives the coefficients. Trailing ones within that noise are dropped.
    """
    from scipy.fft import dctn

    nodes = np.cos(np.pi * (np.arange(count) + 0.5) / count)
    values = function(box_grid(corner, nodes))
    coefficients = dctn(values) / count**2
    coefficients[0] /= 2
    coefficients[:, 0] /= 2

    # A potential is a logarithm, so its rounding error does not fall below that of 1.
    noise = np.finfo(float).eps * max(abs(values).max(), 1)
    rows, columns = np.nonzero(abs(coefficients) > noise)
    kept = coefficients[: rows.max(initial=0) + 1, : columns.max(initial=0) + 1]
    return Series(kept, corner), noise
