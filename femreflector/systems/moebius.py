"""The exact map of two confocal mirrors, which is a Möbius transformation.

A beam meets two paraboloids, which beam_mirrors.py has. A point source meets a conic and a
paraboloid, for which exp u1 = v* M v / (1 + |x|²), with v = (x, 1) and a Hermitian matrix M. The
map's matrix is then K* M, where the unitary matrix K holds the direction of the outgoing beam.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from femreflector.geometry.coordinates import abs2
from femreflector.geometry.inversion import Jet
from femreflector.systems.cost import Cost
from femreflector.systems.exact_map import ExactMap

DIAMETER_SAMPLES = 1001  # across the aperture, in the search for a ray that runs straight on


@dataclass(frozen=True, eq=False)
class MoebiusMap(ExactMap):
    """m(x) = (a x + b) / (c x + d), for the matrix [[a, b], [c, d]]."""

    matrix: np.ndarray
    u1: Callable[[np.ndarray], np.ndarray]

    def jet(self, x: np.ndarray) -> Jet:
        (a, b), (c, d) = self.matrix
        derivative = (a * d - b * c) / (c * x + d) ** 2
        return (a * x + b) / (c * x + d), derivative, 1j * derivative

    def potential(self, x: np.ndarray) -> np.ndarray:
        return self.u1(x)


def conic_and_paraboloid(
    cost: Cost, sign: int, R: float, rho: float, zc: complex
) -> MoebiusMap | None:
    """The map on the branch σ = `sign` that carries the disc |x| ≤ R onto the disc |z − zc| ≤ ρ.

    A disc is where a Hermitian form is negative: S in x, and T in K (z, 1). So M must turn T into
    a positive multiple of S. The two roots of M T M = λ S, one for each branch, are
    S ± √(det S det T) T⁻¹.

    The result is None if a ray would have to pass straight through mirror 1.
    """
    turn_back = np.conj(cost.turn)
    K = np.array([[-turn_back * cost.cos, turn_back * cost.sin], [cost.sin, cost.cos]])
    adjugate = K @ np.array([[abs(zc) ** 2 - rho**2, zc], [np.conj(zc), 1]]) @ K.conj().T
    axis = np.array(0j)

    for root in (1, -1):
        M = np.diag([1, -(R**2)]) + root * R / rho * adjugate
        if not _keeps_its_sign(M, R):
            continue
        candidate = MoebiusMap(K.conj().T @ M, partial(_conic_potential, M))
        z, derivative, _ = candidate.jet(axis)
        # The axial ray must end inside the disc, with σ C Dm positive definite.
        if abs(z - zc) < rho and sign * (cost.mixed(axis, z) * derivative).real > 0:
            return candidate
    return None


def _keeps_its_sign(M: np.ndarray, R: float) -> bool:
    """Whether v* M v, which vanishes where h does, has one sign for all |x| ≤ R.

    Its extremes lie on one diameter, so only that is searched.
    """
    (c, b), (_, a) = M
    r = np.linspace(-R, R, DIAMETER_SAMPLES)
    on_diameter = a.real + 2 * abs(b) * r + c.real * r**2
    return bool((a.real * on_diameter > 0).all())


def _conic_potential(M: np.ndarray, x: np.ndarray) -> np.ndarray:
    """log(v* M v / (1 + |x|²)), with M scaled so that this is 0 on the axis."""
    (c, b), (_, a) = M / M[1, 1]
    return np.log((a + c * abs2(x) + 2 * b * np.conj(x)).real / (1 + abs2(x)))
