"""A conic with one focus at the source, and a paraboloid that shares its other focus.

For such a pair exp u1 = v* M v / (1 + |x|²), with v = (x, 1) and a Hermitian matrix M. The map is
then the Möbius transformation with the matrix K* M, where the unitary K holds the beam's direction.
"""

from dataclasses import dataclass, replace

import numpy as np

from femreflector import checks
from femreflector.errors import InputError
from femreflector.geometry.coordinates import abs2, direction
from femreflector.geometry.inversion import Jet
from femreflector.problem.problem import Problem
from femreflector.problem.sources import Angles, Source
from femreflector.problem.targets import Target
from femreflector.studies.exact.solution import (
    ExactMap,
    ExactSolution,
    aperture_radius,
    balancing_profile,
    round_radius,
)
from femreflector.systems.layout import Layout


def conic_solution(*, half_angle: Angles, target: Target, layout: Layout) -> ExactSolution:
    """The pair of confocal conics that carries a round cone onto a disc, in any layout.

    Parameters
    ----------
    half_angle : float or (float, float)
        Of the aperture, in degrees.
    target : Target
        A disc with any profile. The source gets the profile that the pair needs.
    layout : Layout

    Returns
    -------
    ExactSolution
        With `problem`, `map(x)`, `rays(x)` and `potential(x)`.

    Raises
    ------
    InputError
        If an outline is not round, or no such pair exists.
    """
    problem = Problem(Source(half_angle=half_angle), target, layout)
    pair = _pair(problem)
    profile = balancing_profile(pair, problem.source, target, layout)
    source = replace(problem.source, profile=profile)
    return ExactSolution(replace(problem, source=source), "conic", pair)


def recognise_conic(problem: Problem) -> ExactSolution:
    """The conic pair of a problem whose source already has the profile that the pair needs."""
    checks.instance("problem", problem, Problem)
    pair, s = _pair(problem), direction(problem.aperture.quadrature(256)[0])
    needed = balancing_profile(pair, problem.source, problem.target, problem.layout)(s)
    given = problem.source.intensity(s)
    if abs(needed * given.sum() - given * needed.sum()).max() >= 1e-11 * given.max() * needed.sum():
        raise InputError("source.profile is not the one that a pair of conics needs")
    return ExactSolution(problem, "conic", pair)


@dataclass(frozen=True, eq=False)
class _ConicMap(ExactMap):
    form: np.ndarray  # M
    moebius: np.ndarray  # K* M

    def jet(self, x: np.ndarray) -> Jet:
        (a, b), (c, d) = self.moebius
        slope = (a * d - b * c) / (c * x + d) ** 2
        return (a * x + b) / (c * x + d), slope, 1j * slope

    def potential(self, x: np.ndarray) -> np.ndarray:
        (c, b), (_, a) = self.form / self.form[1, 1]
        return np.log((a + c * abs2(x) + 2 * b * np.conj(x)).real / (1 + abs2(x)))


def _pair(problem: Problem) -> _ConicMap:
    """A disc is where a Hermitian form is negative: S in x, and T in K (z, 1).

    M must turn T into a positive multiple of S. The two roots of M T M = λ S, one for each
    branch, are S ± √(det S det T) T⁻¹.
    """
    layout, outline = problem.layout, problem.target.outline
    cost, beta = layout.cost, layout.reduced_path_length
    R = aperture_radius(problem)
    rho, z0 = round_radius(outline, "target.outline") / beta, outline.origin / beta
    back = np.conj(cost.turn)
    K = np.array([[-back * cost.cos, back * cost.sin], [cost.sin, cost.cos]])
    adjugate = K @ np.array([[abs(z0) ** 2 - rho**2, z0], [np.conj(z0), 1]]) @ K.conj().T
    axis = np.array(0j)
    for root in (1, -1):
        M = np.diag([1, -(R**2)]) + root * R / rho * adjugate
        pair = _ConicMap(M, K.conj().T @ M)
        (c, b), (_, a) = M
        # v* M v vanishes with h. It keeps its sign on the aperture if it does on this diameter.
        r = np.linspace(-R, R, 1001)
        if not (a.real * (a.real + 2 * abs(b) * r + c.real * r**2) > 0).all():
            continue
        z, slope, _ = pair.jet(axis)
        if abs(z - z0) < rho and layout.sign * (cost.mixed(axis, z) * slope).real > 0:
            return pair
    raise problem.straight_ray_error()
