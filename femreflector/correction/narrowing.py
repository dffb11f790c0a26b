"""An aperture that was left out, narrowed until a layout exists. The price is light."""

import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from femreflector.design.design import Design
from femreflector.errors import InputError, NoFacesError, NoLayoutError
from femreflector.findings import Finding, Kind
from femreflector.layouts.advice import NARROWER, seems_feasible
from femreflector.problem.flux import caught_flux
from femreflector.problem.problem import Problem

log = logging.getLogger(__name__)

# Of the usual aperture. If only a limit such as the envelope is in the way, a user would rather
# hear of that limit than lose more light than this costs.
NARROWEST_FOR_A_LIMIT = 0.7


def with_narrower_aperture(
    problem: Problem, refusal: NoLayoutError, design_for: Callable[[Problem], Design]
) -> Design | None:
    """The design with the widest aperture that has one. None if the aperture is stated."""
    if not problem.has_open_aperture:
        return None
    least = 0 if isinstance(refusal, NoFacesError) else NARROWEST_FOR_A_LIMIT
    for scale in (each for each in NARROWER if each >= least):
        narrower = replace(problem, source=problem.source.with_scaled_aperture(scale))
        if narrower.open_keys and not seems_feasible(narrower):
            continue
        log.info("trying %s", narrower.source.stated_aperture)
        with suppress(InputError):
            design = design_for(narrower)
            if design.converged:
                return _with_price(design, problem)
    return None


def _with_price(design: Design, usual: Problem) -> Design:
    chosen = design.problem.source.stated_aperture
    before = caught_flux(usual).share or 1
    after = caught_flux(design.problem).share or 1
    text = (
        f"no layout was found for the usual aperture, so source.{chosen} was chosen. It catches "
        f"{after:.1%} of the source, where the usual one catches {before:.1%}"
    )
    design = design.with_choice(chosen, "a wider aperture has no layout")
    return design.noting(Finding(Kind.LIGHT, text))
