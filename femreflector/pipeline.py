"""From a Problem to a Design: all the steps, in their order. `solve` and `clear` both take them."""

import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from femreflector.correction.aperture import with_best_aperture
from femreflector.correction.as_equations import as_equations
from femreflector.correction.coating import coating_findings, solve_coated
from femreflector.correction.diffraction import (
    for_waves,
    optimised_face_for_waves,
    optimised_for_waves,
)
from femreflector.correction.rays.correction import for_rays, optimised_for_rays
from femreflector.correction.tool import for_tool, with_gentle_rim
from femreflector.delivery.focus import focus_of
from femreflector.delivery.judgement import judged, spread_findings
from femreflector.delivery.light import (
    ONE_FACE_WAVE_MODEL,
    RAY_MODEL,
    WAVE_MODEL,
    delivered,
    light_model,
)
from femreflector.delivery.spread import spread_of
from femreflector.delivery.verification import verification_findings, verify
from femreflector.design.design import Design
from femreflector.errors import (
    ConvergenceError,
    DesignWarning,
    InputError,
    NoLayoutError,
    OpaqueLensError,
    RoughnessError,
)
from femreflector.fem.threads import one_blas_thread
from femreflector.findings import Findings
from femreflector.layouts.advice import with_advice
from femreflector.layouts.envelope import envelope_findings
from femreflector.layouts.obstruction import obstruction
from femreflector.layouts.search import Search
from femreflector.layouts.search_kinds import search_of
from femreflector.layouts.working_distance import working_distance_findings
from femreflector.problem.colour_checks import check_colours, colour_findings
from femreflector.problem.etendue import check_etendue
from femreflector.problem.flux import flux_findings
from femreflector.problem.problem import Problem, check_surface, with_settings
from femreflector.solver.callback import Callback, as_start, check_callback
from femreflector.solver.transport_problem import Start

# The correction for each model of the light. It gives None where it does not help.
CORRECTIONS = {RAY_MODEL: for_rays, WAVE_MODEL: for_waves, ONE_FACE_WAVE_MODEL: for_waves}
# The optimiser of each model, which goes on from faces that have been given their equations.
OPTIMISERS = {
    RAY_MODEL: optimised_for_rays,
    WAVE_MODEL: optimised_for_waves,
    ONE_FACE_WAVE_MODEL: optimised_face_for_waves,
}


def search_if_open(problem: Problem) -> Search | None:
    """The search for a layout, or None if the layout is given in full and so must not change."""
    return search_of(problem) if problem.open_keys else None


@dataclass(frozen=True)
class Pipeline:
    """Makes a design in three nested choices, each of which may take several tries of the next.

    The outermost is the aperture, if it was left out. Then comes the layout, if that is open, and
    last the faces for that layout.
    """

    search_for: Callable[[Problem], Search | None] = search_if_open
    callback: Callback | None = None
    start: Start | None = None

    @one_blas_thread()
    def design(self, problem: Problem) -> Design:
        began = time.perf_counter()
        check_colours(problem)
        check_etendue(problem)
        check_surface(problem)
        try:
            design = with_best_aperture(problem, self._with_layout)
        except NoLayoutError as refusal:
            raise with_advice(problem, refusal) from None
        return replace(design, seconds=time.perf_counter() - began)

    def _with_layout(self, problem: Problem) -> Design:
        search = self.search_for(problem)
        if search is None:
            return design_for_fixed_layout(problem, self.callback, self.start)
        _check_farthest_face(search)
        design = self._first_accepted(search)
        if problem.open_keys:
            design = replace(design, choice=search.choice(design))
        return design

    def _first_accepted(self, search: Search) -> Design:
        """Design for one candidate after another. The search raises InputError once it has none."""
        candidates = search.candidates()
        while True:
            candidate = next(candidates)
            try:
                design = design_for_fixed_layout(candidate, self.callback, self.start)
            except (RoughnessError, OpaqueLensError):
                raise
            except InputError as error:
                search.refused(error)
                continue
            if search.accepts(design):
                return design


def design_for(
    problem: Problem, callback: Callback | None = None, start: Start | None = None
) -> Design:
    """What `solve` returns, with its failures and warnings listed and not raised."""
    return Pipeline(callback=callback, start=start).design(problem)


@one_blas_thread()
def design_for_fixed_layout(
    problem: Problem, callback: Callback | None = None, start: Start | None = None
) -> Design:
    """The faces for a problem whose aperture and layout are settled."""
    check_colours(problem)  # again, since a chosen lens has its thickness only now
    check_surface(problem)  # and a chosen layout may have moved the pattern
    _check_source_is_point(problem, _stated_distance(problem))
    design = Design.of(problem, solve_coated(problem, callback, start))
    if design.converged:
        if not _stated_distance(problem):  # only the solve tells where face 1 lies
            _check_source_is_point(problem, float(design.solution.axial.u[0]))
        with design.solution.analyses.keeping_workspace(hand_on=True):
            design = _corrected_for_light(design.stated_as(problem.as_freeform))
        design = for_tool(design)
        if problem.optic.has_equations:
            design = as_equations(problem, design, OPTIMISERS[light_model(problem)])
    design = design.noting(*colour_findings(problem))
    return design.noting(*flux_findings(problem), *coating_findings(design))


def _corrected_for_light(design: Design) -> Design:
    """Correct for the source's size or wavelength. Other faces may get a gentler rim."""
    correct = CORRECTIONS[light_model(design.problem)]
    corrected = correct(design)
    if corrected is None:
        corrected = with_gentle_rim(design)
    return design if corrected is None else corrected


def _check_farthest_face(search: Search) -> None:
    """Refuse a source that is no point even to the farthest face 1 that the search could choose.

    No layout could take such a source, and the search would blame whatever it ran into.
    """
    problem = search.problem
    fixed_distance = None if search.varies_anchor else _stated_distance(problem)
    envelope_size = float(np.linalg.norm(problem.layout.envelope or 0))
    _check_source_is_point(problem, fixed_distance or envelope_size)


def _check_source_is_point(problem: Problem, distance: float | None) -> None:
    """Refuse a source that is no point to a face 1 at this distance, if the distance is known."""
    if distance:
        problem.source.check_distance(distance, problem.units)


def _stated_distance(problem: Problem) -> float | None:
    """The distance from the source to face 1, if the problem states it."""
    return problem.system.parameters.first_distance


def solve(
    problem: Problem,
    *,
    callback: Callback | None = None,
    start: Design | Callable | None = None,
    **settings: Any,
) -> Design:
    """Design the mirrors, or the lens.

    Parameters
    ----------
    problem : Problem
    callback : callable, optional
        Is called after each iteration of the first solve, with an object that has `side`, `stage`,
        `number`, `functional`, its parts `interior` and `boundary`, `map` and `map_field`.
    start : Design or callable, optional
        The first guess: a design, or a function like `design.map`, from x to y. Continuation is
        skipped unless this guess fails.
    **settings
        Override those of `problem.solver`: method, degree, mesh_size, mesh, tolerance, alpha,
        max_iterations, side and refine. `SolverSettings` describes each.

    Returns
    -------
    Design
        Whether a face stands in the light is for `obstruction` or `trace` to say.

    Raises
    ------
    InputError
        If no such faces exist.
    ConvergenceError
        If the design, which the error carries, is unfit for use.

    Examples
    --------
    >>> design = fr.solve(fr.example("uniform_skew"), degree=2)
    >>> design.converged, design.degree
    (True, 2)
    """
    check_callback(callback)
    if isinstance(start, Design):
        first_guess = as_start(start.map, domain=start.problem.aperture)
    else:
        first_guess = as_start(start)

    design = accepted(design_for(with_settings(problem, **settings), callback, first_guess))
    with design.solution.analyses.keeping_workspace():
        findings = _check_design(design)
    for finding in findings:
        warnings.warn(finding.text, DesignWarning, stacklevel=2)
    return design


def _check_design(design: Design) -> Findings:
    """The checks that need no output folder. The solver itself has judged an ideal problem."""
    problem = design.problem
    findings = envelope_findings(design) + working_distance_findings(design)
    focus = focus_of(design)
    if focus is not None:
        findings += focus.findings
    if not problem.is_ideal:
        verification = verify(design)
        # Blocked light fails the verification through no fault of the faces.
        if not (verification.passed or obstruction(design).obstructions):
            findings += verification_findings(design, verification)
    if not problem.is_ideal or problem.source.spread:
        light = delivered(design)
        findings += judged(design, light)
        if problem.source.spread:
            findings += spread_findings(design, light, spread_of(design, light))
    return findings


def accepted(design: Design) -> Design:
    """Raise the design's failures, and issue its warnings."""
    if design.failures:
        raise ConvergenceError("; ".join(design.failures), design)
    for message in design.warnings:
        warnings.warn(message, DesignWarning, stacklevel=3)
    return design
