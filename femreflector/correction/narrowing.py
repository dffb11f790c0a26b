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

# The smallest scale of the usual aperture that is tried when only a limit, such as the envelope,
# is in the way. A user would rather hear of that limit than lose more light than this costs.
NARROWEST_FOR_A_LIMIT = 0.7


def with_narrower_aperture(
    problem: Problem, refusal: NoLayoutError, design_for: Callable[[Problem], Design]
) -> Design | None:
    """The design with the widest of a few narrower apertures for which `design_for` finds one.

    The result is None if there is no such aperture, or if the problem states its own.
    """
    if not problem.has_open_aperture:
        return None
    narrowest = 0 if isinstance(refusal, NoFacesError) else NARROWEST_FOR_A_LIMIT
    for scale in NARROWER:
        if scale < narrowest:
            continue
        narrower = replace(problem, source=problem.source.with_scaled_aperture(scale))
        if narrower.open_keys and not seems_feasible(narrower):
            continue
        log.info("trying %s", narrower.source.stated_aperture)
        with suppress(InputError):
            design = design_for(narrower)
            if design.converged:
                return _explained(design, problem)
    return None


def _explained(design: Design, usual: Problem) -> Design:
    """The design with a record of the chosen aperture, and a finding on the light that it loses."""
    chosen = design.problem.source.stated_aperture
    before = caught_flux(usual).share or 1
    after = caught_flux(design.problem).share or 1
    text = (
        f"no layout was found for the usual aperture, so source.{chosen} was chosen. It catches "
        f"{after:.1%} of the source, where the usual one catches {before:.1%}"
    )
    design = design.with_choice(chosen, "a wider aperture has no layout")
    return design.noting(Finding(Kind.LIGHT, text))
