"""Symmetric 2 × 2 matrices, many at once, as the interior-point method needs them.

The matrix [[m + a, b], [b, m − a]] is stored as (m, a, b) along an array's first axis. Its
eigenvalues are m ± |(a, b)|, and its determinant is m² − a² − b².
"""

import numpy as np

IDENTITY = np.array([[1.0], [0.0], [0.0]])
_ADJUGATE_SIGNS = np.array([[1.0], [-1.0], [-1.0]])


def least_eigenvalue(s: np.ndarray) -> np.ndarray:
    """The smaller eigenvalue of each matrix."""
    return s[0] - _half_spread(s)


def raised_to(s: np.ndarray, least: np.ndarray) -> np.ndarray:
    """The nearest matrices that have no eigenvalue below `least`."""
    half_spread = _half_spread(s)
    lower = np.maximum(s[0] - half_spread, least)
    upper = np.maximum(s[0] + half_spread, least)
    raised = s * ((upper - lower) / np.maximum(2 * half_spread, np.finfo(float).tiny))
    raised[0] = (upper + lower) / 2
    return raised


def inverse(s: np.ndarray) -> np.ndarray:
    return _ADJUGATE_SIGNS * s / _mixed_determinant(s, s)


def symmetric_product(y: np.ndarray, d: np.ndarray, w: np.ndarray) -> np.ndarray:
    """The symmetric part of the matrix product y d w.

    It equals ½ tr(w d) y + ½ tr(y d) w − D(y, w) adj(d), where D is the mixed determinant.
    """
    half_trace_wd = np.einsum("k...,k...->...", w, d)
    half_trace_yd = np.einsum("k...,k...->...", y, d)
    adjugate_term = _mixed_determinant(y, w) * d
    adjugate_term[0] *= -1
    return y * half_trace_wd + w * half_trace_yd + adjugate_term


def step_shares(s: np.ndarray, d: np.ndarray) -> np.ndarray:
    """For each matrix, the step t ≤ 1 up to which s + t d stays positive definite, as s must be.

    It is the least positive root of det(s + t d) = a t² + 2 b t + c, if that is below 1.
    """
    a = _mixed_determinant(d, d)
    b = _mixed_determinant(s, d)
    c = _mixed_determinant(s, s)
    return c / np.maximum(np.sqrt(np.maximum(b * b - a * c, 0)) - b, c)


def whitening_map(unit: np.ndarray) -> np.ndarray:
    """The change of basis that turns the positive definite matrix `unit` into the identity.

    `unit` is an ordinary array of shape (..., 2, 2), with the Cholesky factor L. The result has
    shape (3, 3, ...). It takes the entries 11, 12 and 22 of a matrix M to (m, a, b) of L⁻¹ M L⁻ᵀ.
    """
    unit11 = unit[..., 0, 0]
    unit12 = unit[..., 1, 0]
    unit22 = unit[..., 1, 1]
    determinant = unit11 * unit22 - unit12 * unit12
    if np.any(unit11 <= 0) or np.any(determinant <= 0):
        raise np.linalg.LinAlgError("the matrix to be whitened is not positive definite")

    # L⁻¹ = [[p, 0], [q, r]]. It is written out because np.linalg is slow for many small matrices.
    p = 1 / np.sqrt(unit11)
    r = np.sqrt(unit11 / determinant)
    q = -r * unit12 / unit11
    zero = 0 * p

    # The three entries of L⁻¹ M L⁻ᵀ, each as weights of those of M.
    entry11 = np.array([p * p, zero, zero])
    entry12 = np.array([p * q, p * r, zero])
    entry22 = np.array([q * q, 2 * q * r, r * r])
    return np.array([(entry11 + entry22) / 2, (entry11 - entry22) / 2, entry12])


def _half_spread(s: np.ndarray) -> np.ndarray:
    """Half the difference of the eigenvalues. np.hypot takes several times as long."""
    return np.sqrt(s[1] * s[1] + s[2] * s[2])


def _mixed_determinant(p: np.ndarray, q: np.ndarray) -> np.ndarray:
    """The symmetric bilinear form D with D(s, s) = det s."""
    return p[0] * q[0] - p[1] * q[1] - p[2] * q[2]
