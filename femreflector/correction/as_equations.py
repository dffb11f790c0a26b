"""From a finished freeform design to one whose faces are aspheres or polynomials.

An equation that is only fitted to a freeform face may ruin its pattern. So the fit is the start,
and the optimiser then works on the equation's own coefficients.
"""

import logging
from collections.abc import Callable
from dataclasses import replace

from femreflector.delivery.light import delivered
from femreflector.design.design import Design
from femreflector.design.faces import SEPARATE_SPANS
from femreflector.design.forms.fitting import in_form
from femreflector.problem.problem import Problem

log = logging.getLogger(__name__)


def as_equations(
    problem: Problem, freeform: Design, optimised: Callable[[Design], Design]
) -> Design:
    """`optimised` gives the best design that it reaches from a start, whose forms it keeps."""
    log.info("writing the %ss as equations", problem.system.parts.noun)
    solution = freeform.solution
    faces = freeform.made.editable([SEPARATE_SPANS for _ in problem.system.faces])
    design = optimised(Design.of(problem, solution, in_form(problem, solution, faces)))

    light = delivered(freeform)
    return replace(design, as_freeform=(light.misplaced, light.ripple, light.on_target))
