"""A polynomial on each element, in the coordinates s and t of the reference triangle."""

from functools import cache
from typing import NamedTuple

import numpy as np

from femreflector.geometry.triangles import lattice


class Location(NamedTuple):
    """Elements, and complex points s + it. The two arrays broadcast together."""

    elements: np.ndarray
    local: np.ndarray

    @property
    def depth(self) -> np.ndarray:
        """The least barycentric coordinate: negative outside the element."""
        s, t = self.local.real, self.local.imag
        return np.minimum(np.minimum(s, t), 1 - s - t)


def monomials(degree: int, local: np.ndarray, ds: int = 0, dt: int = 0) -> np.ndarray:
    """The sⁱ tʲ up to a total degree, i running fastest, or a first derivative; on a last axis."""
    powers = [(i, j) for j in range(degree + 1) for i in range(degree + 1 - j)]
    terms = np.ones((len(powers), *local.shape))
    s = local.real.copy()
    t = local.imag.copy()
    for k, (i, j) in enumerate(powers[1:], 1):
        before = (i - 1, j) if i else (0, j - 1)
        np.multiply(terms[powers.index(before)], s if i else t, out=terms[k, ...])
    if ds or dt:
        lower = [powers.index((max(i - ds, 0), max(j - dt, 0))) for i, j in powers]
        return np.moveaxis(terms[lower], 0, -1) * [i**ds * j**dt for i, j in powers]
    return np.moveaxis(terms, 0, -1)


@cache
def nodal_to_monomial(degree: int) -> np.ndarray:
    return np.linalg.inv(monomials(degree, lattice(degree)))


def evaluate(
    coefficients: np.ndarray, degree: int, where: Location, ds: int = 0, dt: int = 0
) -> np.ndarray:
    """The values, or with ds or dt set to 1, a derivative. Coefficients are [element, monomial]."""
    terms = monomials(degree, where.local, ds, dt)
    if terms.ndim == 3 and len(terms) == 1 and where.elements.shape[1:] == (1,):
        return coefficients[where.elements[:, 0]] @ terms[0].T  # the same points in each element
    return np.einsum("...k,...k->...", coefficients.take(where.elements, axis=0), terms)
