"""A polynomial on each element, in the coordinates s and t of the reference triangle."""

from functools import cache
from typing import NamedTuple

import numpy as np

from femreflector.geometry.triangles import lattice


class Location(NamedTuple):
    """Points of a mesh, as elements and reference points s + it. The arrays broadcast together."""

    elements: np.ndarray
    local: np.ndarray

    @property
    def depth(self) -> np.ndarray:
        """The least barycentric coordinate: negative outside the element."""
        s, t = self.local.real, self.local.imag
        return np.minimum(np.minimum(s, t), 1 - s - t)


def monomials(degree: int, local: np.ndarray, ds: int = 0, dt: int = 0) -> np.ndarray:
    """The monomials sⁱ tʲ with i + j ≤ degree, at the reference points `local`.

    They lie along a new last axis, with i running fastest. With ds or dt set to 1, the result is
    their derivative along s or t.
    """
    terms = np.empty((len(_powers(degree)), *local.shape))
    terms[0] = 1
    coordinates = local.real.copy(), local.imag.copy()
    for k, (earlier, axis) in enumerate(_recipes(degree), start=1):
        np.multiply(terms[earlier], coordinates[axis], out=terms[k, ...])
    terms = terms.transpose(*range(1, terms.ndim), 0)
    if not (ds or dt):
        return terms
    lowered, factors = _derivatives(degree, ds, dt)
    return terms[..., lowered] * factors


@cache
def _powers(degree: int) -> list[tuple[int, int]]:
    return [(i, j) for j in range(degree + 1) for i in range(degree + 1 - j)]


@cache
def _recipes(degree: int) -> list[tuple[int, int]]:
    """Each monomial but the first is an earlier one times s (0) or t (1)."""
    powers = _powers(degree)
    return [
        (powers.index((i - 1, j)), 0) if i > 0 else (powers.index((0, j - 1)), 1)
        for i, j in powers[1:]
    ]


@cache
def _derivatives(degree: int, ds: int, dt: int) -> tuple[np.ndarray, np.ndarray]:
    """The derivative of each monomial is a lower one, times the power that was lowered."""
    powers = _powers(degree)
    lowered = [powers.index((max(i - ds, 0), max(j - dt, 0))) for i, j in powers]
    return np.array(lowered), np.array([i**ds * j**dt for i, j in powers], float)


@cache
def nodal_to_monomial(degree: int) -> np.ndarray:
    """The inverse Vandermonde matrix, from values at `lattice(degree)` to monomial coefficients."""
    return np.linalg.inv(monomials(degree, lattice(degree)))


def evaluate(
    coefficients: np.ndarray, degree: int, where: Location, ds: int = 0, dt: int = 0
) -> np.ndarray:
    """Evaluate polynomials whose coefficients are indexed [element, monomial].

    With ds or dt set to 1, the result is their derivative along s or t.
    """
    terms = monomials(degree, where.local, ds, dt)
    same_in_each_element = terms.ndim == 3 and len(terms) == 1 and where.elements.shape[1:] == (1,)
    if same_in_each_element:
        return coefficients[where.elements[:, 0]] @ terms[0].T
    return np.einsum("...k,...k->...", coefficients.take(where.elements, axis=0), terms)


def with_derivatives(
    coefficients: np.ndarray, degree: int, where: Location
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """What `evaluate` gives at a flat array of points, and then its derivatives along s and t.

    All three come from one pass of Horner's scheme, which is several times as quick.
    """
    own = list(coefficients.T.take(where.elements, axis=1))
    s = where.local.real.astype(coefficients.dtype)
    t = where.local.imag.astype(coefficients.dtype)
    values = own.pop()
    along_s = np.zeros_like(values)
    along_t = np.zeros_like(values)
    for highest_power in range(1, degree + 1):
        # The polynomial in s that multiplies the next lower power of t.
        factor = own.pop()
        factor_along_s = 0
        for _ in range(highest_power):
            factor_along_s = factor_along_s * s + factor
            factor = factor * s + own.pop()
        along_t = along_t * t + values
        along_s = along_s * t + factor_along_s
        values = values * t + factor
    return values, along_s, along_t
