"""An aperture that was left out, widened until it catches what requirements.efficiency needs."""

from dataclasses import replace

from femreflector.delivery.light import delivered
from femreflector.design.design import Design
from femreflector.layouts.obstruction import obstruction
from femreflector.problem.flux import caught_flux
from femreflector.problem.problem import Problem

SPENT = 0.5  # of the loss that is allowed; the rest is kept for what a wider aperture spills more
MOST_CAUGHT = 0.9999  # wider wings gain no light to speak of, and curl the rim of face 2


def for_efficiency(problem: Problem, passed: float = 1.0) -> Problem:
    """`passed` is the share of the caught light that lands inside the outline.

    The problem itself comes back if no aperture that the program may choose would help.
    """
    least = problem.requirements.efficiency
    if least is None or problem.solver.mesh is not None or passed <= least:
        return problem
    if (caught := caught_flux(problem).share) is None:
        return problem
    share = min(1 - SPENT * (1 - least / passed), MOST_CAUGHT)
    source = problem.source if share <= caught else problem.source.catching(share)
    return problem if source == problem.source else replace(problem, source=source)


def widened(problem: Problem, design: Design) -> Problem | None:
    """The problem to try next, if its design falls short and a wider aperture would make it up."""
    least = problem.requirements.efficiency
    if (
        least is None
        or not design.converged
        or problem.source.catching(MOST_CAUGHT) == problem.source
    ):
        return None
    if (efficiency := delivered(design).efficiency) >= least:
        return None
    wider = for_efficiency(problem, efficiency / (caught_flux(problem).share or 1))
    return None if wider is problem else wider


def is_efficient(design: Design) -> bool:
    """Whether it is sound, and meets the required efficiency."""
    if not design.converged or obstruction(design).obstructions:
        return False
    return delivered(design).efficiency >= (design.problem.requirements.efficiency or 0)
