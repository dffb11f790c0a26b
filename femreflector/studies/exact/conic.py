"""Confocal faces: two faces between which all rays share one focus.

Each kind of system gives their map in closed form. The source's profile then follows from the
conservation of energy.
"""

from femreflector.errors import InputError
from femreflector.problem.lenses import Lens
from femreflector.problem.problem import Problem
from femreflector.problem.sources import Angles
from femreflector.problem.targets import Target
from femreflector.studies.exact.flux import SYMMETRY_TOLERANCE
from femreflector.studies.exact.solution import (
    BalancedProfile,
    ExactSolution,
    Widths,
    aperture_radius,
    balanced,
    even_source,
    round_radius,
)
from femreflector.systems.exact_map import ExactMap
from femreflector.systems.layout import Layout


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
    return balanced(problem, "conic", _confocal_map(problem))


def recognise_conic(problem: Problem) -> ExactSolution:
    """The confocal faces of a problem whose source already has the profile that they need."""
    exact_map = _confocal_map(problem)
    x, _ = problem.aperture.quadrature(256)
    needed = BalancedProfile(exact_map, problem.system.equation, problem.target).density(x)
    given = problem.source.density(x)

    # The two need only be proportional, so each is multiplied by the other's sum.
    mismatch = abs(needed * given.sum() - given * needed.sum()).max()
    if mismatch >= SYMMETRY_TOLERANCE * given.max() * needed.sum():
        raise InputError("source.profile is not the one that a pair of conics needs")
    return ExactSolution(problem, "conic", exact_map)


def _confocal_map(problem: Problem) -> ExactMap:
    equation = problem.system.equation
    equation.check_complete()
    equation.check_confocal_layout()
    return equation.confocal_map(
        aperture_radius=aperture_radius(problem),
        disc_radius=round_radius(problem.target.outline, "target.outline"),
    )
