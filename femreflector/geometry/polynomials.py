"""Interpolation by polynomials."""

import numpy as np


def chebyshev_interpolation(x: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The Chebyshev nodes in [−1, 1], and their Lagrange polynomials at x, indexed [node, x].

    The polynomials have the precision of x.
    """
    nodes = np.cos(np.pi * (np.arange(count) + 0.5) / count)
    vandermonde = np.polynomial.chebyshev.chebvander
    inverse = np.linalg.inv(vandermonde(nodes, count - 1).T)
    return nodes, inverse.astype(x.dtype) @ vandermonde(x, count - 1).T
