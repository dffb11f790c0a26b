"""Two faces between which all rays share one focus. collimator.py has those of a lens.

For mirrors the map is a Möbius transformation. A beam meets two paraboloids. A point meets a conic
and a paraboloid, for which exp u1 = v* M v / (1 + |x|²), with v = (x, 1) and a Hermitian matrix M.
The map's matrix is then K* M, where the unitary K holds the beam's direction.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from femreflector.errors import InputError
from femreflector.geometry.coordinates import abs2
from femreflector.geometry.inversion import Jet
from femreflector.problem.lenses import Lens
from femreflector.problem.problem import Problem
from femreflector.problem.sources import Angles
from femreflector.problem.targets import Target
from femreflector.studies.exact.collimator import collimator
from femreflector.studies.exact.flux import ALIKE
from femreflector.studies.exact.solution import (
    Balance,
    ExactMap,
    ExactSolution,
    Widths,
    aperture_radius,
    balanced,
    even_source,
    round_radius,
)
from femreflector.systems.beam_mirrors import BeamMirrors
from femreflector.systems.layout import Layout
from femreflector.systems.lens_equation import LensEquation
from femreflector.systems.point_mirrors import PointMirrors


def conic_solution(
    *,
    half_angle: Angles | None = None,
    aperture: Widths | None = None,
    target: Target,
    layout: Layout,
    lens: Lens | None = None,
) -> ExactSolution:
    """The confocal faces that carry a round cone or beam onto a disc.

    Parameters
    ----------
    half_angle, aperture : float
        Give one: a point's cone in degrees, or a parallel beam's full width.
    target : Target
        A disc with any profile. The source gets the profile that the faces need.
    layout : Layout
        Mirrors take any. A lens needs `polar_angle = 0` and a centred disc.
    lens : Lens, optional
        With its distance and thickness. Its losses are left out.

    Returns
    -------
    ExactSolution
        With `problem`, `map(x)`, `rays(x)` and `potential(x)`.

    Raises
    ------
    InputError
        If an outline is not round, or no such faces exist.
    """
    problem = Problem(even_source(half_angle, aperture), target, layout, lens=lens).ideal
    return balanced(problem, "conic", _confocal(problem))


def recognise_conic(problem: Problem) -> ExactSolution:
    """The confocal faces of a problem whose source already has the profile that they need."""
    pair = _confocal(problem)
    x = problem.aperture.quadrature(256)[0]
    needed = Balance(pair, problem.system.equation, problem.target).density(x)
    given = problem.source.density(x)
    if abs(needed * given.sum() - given * needed.sum()).max() >= ALIKE * given.max() * needed.sum():
        raise InputError("source.profile is not the one that a pair of conics needs")
    return ExactSolution(problem, "conic", pair)


def _confocal(problem: Problem) -> ExactMap:
    (equation := problem.system.equation).check_complete()
    if isinstance(equation, LensEquation):
        return collimator(problem, equation)
    R = aperture_radius(problem)
    outline = problem.target.outline
    disc = round_radius(outline, "target.outline") / equation.scale, outline.origin / equation.scale
    if isinstance(equation, BeamMirrors):
        return _paraboloids(equation, R, *disc)
    assert isinstance(equation, PointMirrors)
    return _pair(equation, R, *disc)


@dataclass(frozen=True, eq=False)
class _Moebius(ExactMap):
    matrix: np.ndarray
    u1: Callable[[np.ndarray], np.ndarray]

    def jet(self, x: np.ndarray) -> Jet:
        (a, b), (c, d) = self.matrix
        slope = (a * d - b * c) / (c * x + d) ** 2
        return (a * x + b) / (c * x + d), slope, 1j * slope

    def potential(self, x: np.ndarray) -> np.ndarray:
        return self.u1(x)


def _paraboloids(equation: BeamMirrors, radius: float, rho: float, z0: complex) -> _Moebius:
    """z − z0 = −k (H̄ ξ + b R²) / (H + b ξ), in the symbols of BeamMirrors.

    Here R = radius / β, k = σ ρ / R, H = h(0, z0) and b = (1 + k) sin(φ/2).
    """
    cost = equation.layout.cost
    R = radius / equation.scale
    k = equation.sign * rho / R
    H = complex(equation.h(np.array(0j), np.array(z0)))
    b = (1 + k) * cost.sin
    # The quadratic in the logarithm of u1 vanishes with h. It is least on this diameter.
    r = np.linspace(-R, R, 1001)
    lowest = ((abs(H) + cost.sin * r) ** 2 + cost.sin**2 * (k * (r * r - R * R) - rho**2)).min()
    if not (lowest > 0 and abs(b) * R < abs(H)):
        raise equation.straight_ray_error()
    below = np.array([b, H])
    matrix = np.array([z0 * below - k * np.array([np.conj(H), b * R * R]), below])
    potential = partial(equation.paraboloid, radius=radius, rho=rho, zc=z0)
    return _Moebius(matrix * [cost.turn / equation.scale, 1], potential)


def _conic(form: np.ndarray, x: np.ndarray) -> np.ndarray:
    (c, b), (_, a) = form / form[1, 1]
    return np.log((a + c * abs2(x) + 2 * b * np.conj(x)).real / (1 + abs2(x)))


def _pair(equation: PointMirrors, R: float, rho: float, z0: complex) -> _Moebius:
    """A disc is where a Hermitian form is negative: S in x, and T in K (z, 1).

    M must turn T into a positive multiple of S. The two roots of M T M = λ S, one for each
    branch, are S ± √(det S det T) T⁻¹.
    """
    cost = equation.cost
    back = np.conj(cost.turn)
    K = np.array([[-back * cost.cos, back * cost.sin], [cost.sin, cost.cos]])
    adjugate = K @ np.array([[abs(z0) ** 2 - rho**2, z0], [np.conj(z0), 1]]) @ K.conj().T
    axis = np.array(0j)
    for root in (1, -1):
        M = np.diag([1, -(R**2)]) + root * R / rho * adjugate
        pair = _Moebius(K.conj().T @ M, partial(_conic, M))
        (c, b), (_, a) = M
        # v* M v vanishes with h. It keeps its sign on the aperture if it does on this diameter.
        r = np.linspace(-R, R, 1001)
        if not (a.real * (a.real + 2 * abs(b) * r + c.real * r**2) > 0).all():
            continue
        z, slope, _ = pair.jet(axis)
        if abs(z - z0) < rho and equation.sign * (cost.mixed(axis, z) * slope).real > 0:
            return pair
    raise equation.straight_ray_error()
