"""A pair of confocal conics in closed form, for many layouts at once.

The pair carries a disc of radius R in x onto the disc of radius ρ about zc. With k = σ ρ / R,

    exp u1 ∝ (|h(x, zc)|² − ρ² |N(x)|² + k (|x|² − R²)) / (1 + |x|²),
    exp u2 ∝ |h(0, z)|² − R² |∂h/∂x|² + (|z − zc|² − ρ²) / k.
"""

import numpy as np

from femreflector.geometry.coordinates import abs2, direction, dot, to_pairs, unit
from femreflector.systems.layout import Layout


def conic_pairs(
    layout: Layout, x: np.ndarray, y: np.ndarray, radii: list[float], numbers: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Mirror 1 over x, mirror 2 over y, whether the pair exists, u0, and the least cos(incidence).

    `radii` are R and βρ.
    """
    anchor, c1, c2, beta, sign = numbers.T
    cost = layout.cost
    plane = layout.frame[:, :2].T
    a3 = layout.frame[:, 2]
    axis = np.array(0j)
    z = (c1 + 1j * c2 + y[:, None]) / beta
    zc = z[0]
    R = radii[0]
    rho = radii[1] / beta
    k = sign * rho / R
    N = cost.N(axis)

    def form2(z: np.ndarray) -> np.ndarray:
        return abs2(cost.h(axis, z)) - R**2 * abs2(cost.dh_dx(z)) + (abs2(z - zc) - rho**2) / k

    form1 = abs2(cost.h(axis, zc)) - rho**2 * abs2(N) - k * R**2  # on the axis
    rise = np.conj(cost.dh_dx(zc)) * cost.h(axis, zc) - rho**2 * cost.cos * N / cost.turn
    z0 = cost.map_from_gradient(axis, 2 * rise / form1)
    h0 = abs2(cost.h(axis, z0))
    if layout.second_mirror_distance is None:
        e1 = beta / anchor - 1 + a3[2]  # exp u1 on the axis
    else:
        e1 = h0 / ((layout.target_distance - anchor) / beta + (1 - abs2(z0)) / 2)

    # On mirror 1, β / u = A + B·s, and the normal lies along A s + B.
    s = direction(x)[:, None]
    weight = e1 / form1
    power = abs2(zc) - rho**2
    A = 1 + weight * (1 + power + k * (1 - R**2)) / 2
    B = np.outer(1 - power, a3) / 2 - to_pairs(zc) @ plane
    B[:, 2] -= k * (1 + R**2) / 2
    B = weight[:, None] * B - a3
    u = beta / (A + dot(s, B))

    weight = h0 / e1 / form2(z0)
    e2 = weight * form2(z)
    height = beta * (e2 - (1 - abs2(z)) / 2)
    rise = (z - zc) / k - N * np.conj(cost.h(axis, z))
    slope = z + 2 * weight * (rise - R**2 * cost.cos * (cost.cos * z - cost.sin))
    cosines = dot(s, unit(A[:, None] * s + B)), 1 / np.sqrt(1 + abs2(slope))
    valid = ((u > 0) & (beta / u > 1 - s @ a3)).all(axis=0) & (e2 > 0).all(axis=0) & (e1 > 0)
    # The pair for the whole discs has a zero of exp u1 where a ray must run straight on.
    x = x[:, None]
    whole = abs2(cost.h(x, zc)) - 3 * rho**2 * abs2(cost.N(x)) + k * (abs2(x) - 3 * R**2)
    valid &= (whole > 0).all(axis=0) & (form1 > 0) & (abs(z0 - zc) < rho)
    first = u[..., None] * s
    # A line through a paraboloid's focus meets it again where the slope is −1 / conj(slope).
    # If that is on mirror 2, light from behind the paraboloid has to pass through it.
    bend = 1 + 2 * weight * (abs2(N) + 1 / k - (R * cost.cos) ** 2)
    again = abs(1 / np.conj(slope) + slope[0]) < 1.1 * np.sqrt(3) * rho * abs(bend)
    over = first @ (plane[0] + 1j * plane[1]) / beta
    behind = first @ a3 < beta * (weight * form2(over) - (1 - abs2(over)) / 2)
    valid &= ~(again.any(axis=0) & behind.any(axis=0))
    second = to_pairs(beta * z) @ plane + height[..., None] * a3
    return first, second, valid, beta / (e1 + 1 - a3[2]), np.vstack(cosines).min(axis=0)
