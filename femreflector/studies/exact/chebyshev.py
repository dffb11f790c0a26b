"""A smooth function on a box as a Chebyshev series, which gives its derivatives."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebder, chebvander

from femreflector.errors import InputError

COUNTS = (16, 32, 64, 128, 256)  # of samples along a side, tried in turn


@dataclass(frozen=True, eq=False)
class Series:
    """A function of the complex x, on the box with the corners ±`corner`."""

    coefficients: np.ndarray  # [degree in x1, degree in x2]
    corner: complex

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return evaluate([self], x)[0]

    def derivative(self, axis: int) -> "Series":
        scale = 1 / (self.corner.imag if axis else self.corner.real)
        return Series(chebder(self.coefficients, scl=scale, axis=axis), self.corner)


def evaluate(many: list[Series], x: np.ndarray) -> np.ndarray:
    """Series on one box, along a new first axis. They share the table of the polynomials."""
    corner = many[0].corner
    degrees = np.max([s.coefficients.shape for s in many], axis=0) - 1
    values = []
    for chunk in np.array_split(np.ravel(x), 1 + np.size(x) // 4096):
        first = chebvander(chunk.real / corner.real, degrees[0]).T
        second = chebvander(chunk.imag / corner.imag, degrees[1]).T
        sums = (s.coefficients.T @ first[: len(s.coefficients)] for s in many)
        values.append([np.einsum("jn,jn->n", rows, second[: len(rows)]) for rows in sums])
    return np.concatenate(values, axis=1).reshape(len(many), *np.shape(x))


def fit(name: str, function: Callable[[np.ndarray], np.ndarray], corner: complex) -> Series:
    """Interpolate at ever more points, until the last coefficients are rounding noise."""
    from scipy.fft import dctn

    for count in COUNTS:
        t = np.cos(np.pi * (np.arange(count) + 0.5) / count)
        values = function(corner.real * t[:, None] + 1j * corner.imag * t)
        coefficients = dctn(values) / count**2
        coefficients[0] /= 2
        coefficients[:, 0] /= 2
        # A potential is a logarithm, so its rounding error does not fall below that of 1.
        noise = np.finfo(float).eps * max(abs(values).max(), 1)
        rows, columns = np.nonzero(abs(coefficients) > noise)
        shape = rows.max(initial=0) + 1, columns.max(initial=0) + 1
        series = Series(coefficients[: shape[0], : shape[1]], corner)
        # A narrow feature can hide between the samples, so look elsewhere as well.
        t = np.linspace(-1, 1, 101)
        x = corner.real * t[:, None] + 1j * corner.imag * t
        if max(shape) <= 0.8 * count and abs(series(x) - function(x)).max() <= 1e4 * noise:
            return series
    raise InputError(
        f"{name} is not smooth enough to differentiate: polynomials of degree {COUNTS[-1]} do not "
        f"match it to rounding on |x1| ≤ {corner.real:.4g}, |x2| ≤ {corner.imag:.4g}. Give a "
        "function with no kink, pole or noise there, in double precision"
    )
