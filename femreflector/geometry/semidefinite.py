"""Symmetric 2 × 2 matrices, many at once, as the interior-point method needs them.

[[m + a, b], [b, m − a]] is (m, a, b) along the first axis. Its eigenvalues are m ± |(a, b)|.
"""

import numpy as np

IDENTITY = np.array([[1.0], [0.0], [0.0]])
_FLIP = np.array([[1.0], [-1.0], [-1.0]])


def least(s: np.ndarray) -> np.ndarray:
    return s[0] - np.hypot(s[1], s[2])


def inverse(s: np.ndarray) -> np.ndarray:
    return _FLIP * s / _mixed_determinant(s, s)


def sandwich(y: np.ndarray, d: np.ndarray, w: np.ndarray) -> np.ndarray:
    """The symmetric part of the product y d w."""
    along_w, along_y = (np.einsum("k...,k...->...", p, d) for p in (w, y))
    flipped = _mixed_determinant(y, w) * d
    flipped[0] *= -1
    return y * along_w + w * along_y + flipped


def longest_step(s: np.ndarray, d: np.ndarray) -> float:
    """How far the positive definite s can go along d, with all of them staying so."""
    a = _mixed_determinant(d, d)
    b = _mixed_determinant(s, d)
    c = _mixed_determinant(s, s)
    rate = ((np.sqrt(np.maximum(b * b - a * c, 0)) - b) / c).max()
    return float(1 / rate) if rate > 0 else np.inf


def mixing(unit: np.ndarray) -> np.ndarray:
    """The linear map from the entries 11, 12 and 22 to the form that makes `unit` the identity."""
    (p, _), (q, r) = np.moveaxis(np.linalg.inv(np.linalg.cholesky(unit)), (-2, -1), (0, 1))
    a = np.array([p * p, 0 * p, 0 * p])
    c = np.array([q * q, 2 * q * r, r * r])
    return np.array([(a + c) / 2, (a - c) / 2, [p * q, p * r, 0 * p]])


def _mixed_determinant(p: np.ndarray, q: np.ndarray) -> np.ndarray:
    return p[0] * q[0] - p[1] * q[1] - p[2] * q[2]
