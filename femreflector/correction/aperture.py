"""An aperture that was left out, widened until it catches what requirements.efficiency needs."""

from dataclasses import replace

from femreflector.delivery.light import delivered
from femreflector.design.design import Design
from femreflector.layouts.obstruction import obstruction
from femreflector.problem.flux import caught_flux
from femreflector.problem.problem import Problem

# The share of the allowed loss that may fall outside the aperture. The rest is kept in reserve, as
# a wider aperture spills more light past the outline.
SPENT = 0.5
MOST_CAUGHT = 0.9999  # wider wings gain no light to speak of, and curl the rim of face 2


def for_efficiency(problem: Problem, passed: float = 1.0) -> Problem:
    """The problem with an aperture that is wide enough for the required efficiency.

    `passed` is the share of the caught light that lands inside the outline. The result is the very
    same problem if no aperture that the program may choose would help.
    """
    required = problem.requirements.efficiency
    if required is None or problem.solver.mesh is not None or passed <= required:
        return problem
    caught = caught_flux(problem).share
    if caught is None:
        return problem

    allowed_loss = 1 - required / passed
    to_catch = min(1 - SPENT * allowed_loss, MOST_CAUGHT)
    if to_catch <= caught:
        return problem
    source = problem.source.catching(to_catch)
    if source == problem.source:
        return problem
    return replace(problem, source=source)


def widened(problem: Problem, design: Design) -> Problem | None:
    """The problem to try next, if the design lacks efficiency that a wider aperture would give."""
    required = problem.requirements.efficiency
    if required is None or not design.converged:
        return None
    if problem.source.catching(MOST_CAUGHT) == problem.source:  # it cannot be made any wider
        return None
    efficiency = delivered(design).efficiency
    if efficiency >= required:
        return None

    caught = caught_flux(problem).share or 1
    wider = for_efficiency(problem, passed=efficiency / caught)
    return None if wider is problem else wider


def is_efficient(design: Design) -> bool:
    """Whether the design has converged, is unobstructed, and meets the required efficiency."""
    if not design.converged or obstruction(design).obstructions:
        return False
    return delivered(design).efficiency >= (design.problem.requirements.efficiency or 0)
