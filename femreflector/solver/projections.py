"""Step 2 of docs/method.md: the nearest admissible matrix P, at each point by itself.

P is admissible if it is symmetric and positive definite, and has the determinant F.
"""

import numpy as np

MAX_NEWTON_STEPS = 60


def real_matrix(conformal: np.ndarray, shear: np.ndarray | float) -> np.ndarray:
    """The matrices, along two new last axes, that take a complex v to conformal × v + shear × v̄."""
    first_column = conformal + shear
    second_column = 1j * (conformal - shear)
    columns = np.stack([first_column, second_column], axis=-1)
    return np.stack([columns.real, columns.imag], axis=-2)


def conformal_and_shear(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inverse of `real_matrix`."""
    first_column = matrix[..., 0, 0] + 1j * matrix[..., 1, 0]
    second_column = matrix[..., 0, 1] + 1j * matrix[..., 1, 1]
    return (first_column - 1j * second_column) / 2, (first_column + 1j * second_column) / 2


def nearest_matrix(matrix: np.ndarray, determinant: np.ndarray) -> np.ndarray:
    """The admissible P with this determinant that is nearest to each real 2 × 2 matrix."""
    positive = determinant + 1e-14 * determinant.mean()  # where there is no flux, too
    tau, q = nearest_derivative(*conformal_and_shear(matrix), positive)
    return real_matrix(tau, q)


def nearest_derivative(
    conformal: np.ndarray, shear: np.ndarray, F: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The point (τ, q) of the hyperboloid τ² − |q|² = F, τ > 0, that is nearest to (Re K, Q).

    K is `conformal` and Q is `shear`. τ is real and q is complex. All arrays have the same shape.
    """
    # The hyperboloid is a surface of revolution, so q has the phase of Q. If Q = 0, any will do.
    r = abs(shear)
    tau, rho = nearest_on_hyperbola(conformal.real, r, F)
    phase = np.divide(shear, r, out=np.ones_like(shear), where=r > 0)
    return tau, rho * phase


def nearest_on_hyperbola(
    t: np.ndarray, r: np.ndarray, F: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The point (τ, ρ) of τ² − ρ² = F, τ > 0, that is nearest to (t, r), for r ≥ 0 and F > 0.

    The distance is stationary at a root of

        k(ρ) = 2ρ − t ρ / √(F + ρ²) − r.

    Newton's method finds it, and stops at each point once δρ² ≤ 10⁻¹⁶ (F + ρ²). Each step squares
    the error, so that leaves only rounding.
    """
    shape = t.shape
    t = t.ravel()
    r = r.ravel()
    F = F.ravel()

    # This start makes the iteration monotone. For t > 0, k is convex, and the start lies to the
    # right of its last root. Otherwise k is concave, and the start lies to the left.
    rho = np.maximum((t + r) / 2, 0)
    closer_start = r * np.maximum(t * t / (F + r * r), 1)
    may_start_closer = (t > 0) & (t * t < 2 * (F + r * r))
    rho = np.where(may_start_closer, np.minimum(rho, closer_start), rho)

    active: slice | np.ndarray = slice(None)  # the points that have not converged
    for _ in range(MAX_NEWTON_STEPS):
        current = rho[active]
        tau_squared = F[active] + current * current
        ratio = t[active] / np.sqrt(tau_squared)
        k = (2 - ratio) * current - r[active]
        k_slope = np.maximum(2 - ratio * F[active] / tau_squared, 1e-12)
        step = k / k_slope
        rho[active] = current - step

        moving = np.flatnonzero(step * step > 1e-16 * tau_squared)
        if not moving.size:
            break
        active = moving if isinstance(active, slice) else active[moving]

    tau = np.sqrt(F + rho * rho)
    return tau.reshape(shape), rho.reshape(shape)
