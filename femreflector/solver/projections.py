"""The pointwise step for P: the nearest matrix that is symmetric, definite and has det F."""

import numpy as np


def nearest_on_hyperbola(t: np.ndarray, r: np.ndarray, F: np.ndarray) -> tuple[np.ndarray, ...]:
    """The point of t² − r² = F, t > 0, that is nearest to (t, r), for r ≥ 0 and F > 0."""
    # The distance is stationary where k(ρ) = 2ρ − t ρ / √(F + ρ²) − r vanishes. For t > 0, k is
    # convex, and the start lies right of the last root; otherwise k is concave, and it lies left.
    shape = t.shape
    t = t.ravel()
    r = r.ravel()
    F = F.ravel()
    rho = np.maximum((t + r) / 2, 0)
    closer = r * np.maximum(t * t / (F + r * r), 1)
    rho = np.where((t > 0) & (t * t < 2 * (F + r * r)), np.minimum(rho, closer), rho)
    active: slice | np.ndarray = slice(None)
    for _ in range(60):
        now = rho[active]
        square = F[active] + now * now
        ratio = t[active] / np.sqrt(square)
        step = ((2 - ratio) * now - r[active]) / np.maximum(2 - ratio * F[active] / square, 1e-12)
        rho[active] = now - step
        # Newton's method squares the error, so this leaves only rounding.
        moving = np.flatnonzero(step * step > 1e-16 * square)
        if not moving.size:
            break
        active = moving if isinstance(active, slice) else active[moving]
    return np.sqrt(F + rho * rho).reshape(shape), rho.reshape(shape)


def nearest_derivative(
    conformal: np.ndarray, shear: np.ndarray, F: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For e ∂m and ∂̄m, the nearest pair t, q with t real and positive, and t² − |q|² = F."""
    r = abs(shear)
    t, rho = nearest_on_hyperbola(conformal.real, r, F)
    return t, rho * np.divide(shear, r, out=np.ones_like(shear), where=r > 0)
