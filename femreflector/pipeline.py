"""From a Problem to a Design: all the steps, in their order."""

import time
import warnings
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from femreflector.correction.aperture import for_efficiency, is_efficient, widened
from femreflector.correction.coating import coating_findings, solve_coated
from femreflector.correction.diffraction import for_waves
from femreflector.correction.emitter import for_emitter
from femreflector.correction.narrowing import with_narrower_aperture
from femreflector.correction.steadying import for_spread
from femreflector.correction.tool import for_tool, with_gentle_rim
from femreflector.delivery.judgement import judged, spread_findings
from femreflector.delivery.light import delivered
from femreflector.delivery.spread import spread_of
from femreflector.delivery.verification import verification_findings, verify
from femreflector.design.design import Design
from femreflector.errors import (
    ConvergenceError,
    DesignWarning,
    InputError,
    NoFacesError,
    NoLayoutError,
    RoughnessError,
)
from femreflector.fem.threads import one_blas_thread
from femreflector.layouts.advice import lens_that_works
from femreflector.layouts.choice import reasons
from femreflector.layouts.envelope import envelope_findings
from femreflector.layouts.goal import Goal
from femreflector.layouts.obstruction import obstruction
from femreflector.layouts.search import LayoutSearch
from femreflector.layouts.working_distance import working_distance_findings
from femreflector.problem.flux import flux_findings
from femreflector.problem.problem import Problem, with_settings
from femreflector.solver.nested_iteration import Callback


@one_blas_thread()
def design_for(problem: Problem, callback: Callback | None = None) -> Design:
    """What `solve` returns, with its failures and warnings listed and not raised."""
    began = time.perf_counter()
    design = for_spread(for_efficiency(problem), partial(_efficient, callback=callback))
    return replace(design, seconds=time.perf_counter() - began)


def _efficient(problem: Problem, callback: Callback | None) -> Design:
    try:
        design = _laid_out(problem, callback)
    except NoLayoutError as refusal:
        if narrowed := with_narrower_aperture(
            problem, refusal, partial(_laid_out, callback=callback)
        ):
            return narrowed
        if isinstance(refusal, NoFacesError):
            raise InputError(f"{refusal}. {lens_that_works(problem)}") from refusal
        raise
    if wider := widened(problem, design):
        with suppress(InputError):  # the first design then stands, and its verdict names the loss
            design = second if is_efficient(second := _laid_out(wider, callback)) else design
    return design


def _laid_out(problem: Problem, callback: Callback | None) -> Design:
    if not problem.open_keys:
        return in_its_layout(problem, callback)
    design = first_accepted(LayoutSearch(problem, Goal.of(problem)), callback)
    return replace(design, choice=reasons(problem, design))


def first_accepted(search: LayoutSearch, callback: Callback | None = None) -> Design:
    """Design for one candidate after another. The search raises InputError when it has no more."""
    # Where no layout could take the source, the search would blame whatever it ran into.
    kept = None if search.free[0] else _stated_distance(search.problem)
    if farthest := kept or np.linalg.norm(search.problem.layout.envelope or 0):
        search.problem.source.check_distance(float(farthest), search.problem.units)
    candidates = search.candidates()
    while True:
        problem = next(candidates)
        try:
            design = in_its_layout(problem, callback)
        except RoughnessError:
            raise
        except InputError as error:
            search.refused(error)
        else:
            if search.accepts(design):
                return design


@one_blas_thread()
def in_its_layout(problem: Problem, callback: Callback | None = None) -> Design:
    """Solve for what the coating passes, correct for the source, and round for the tool."""
    if distance := _stated_distance(problem):
        problem.source.check_distance(distance, problem.units)
    solution = solve_coated(problem, callback)
    design = Design.of(problem, solution)
    if solution.converged:
        if not distance:  # only the solve tells where face 1 lies
            problem.source.check_distance(float(solution.axial.u[0]), problem.units)
        # Each of these gives None if it does not apply, or does not help.
        design = for_waves(design) or for_emitter(design) or with_gentle_rim(design) or design
        design = for_tool(design)
    return design.noting(*flux_findings(problem), *coating_findings(design))


def _stated_distance(problem: Problem) -> float | None:
    """From the source to face 1."""
    return problem.lens.distance if problem.lens else problem.layout.first_mirror_distance


def solve(problem: Problem, *, callback: Callback | None = None, **settings: Any) -> Design:
    """Design the two mirrors, or the lens.

    Parameters
    ----------
    problem : Problem
    callback : callable, optional
        Is called after each iteration of the first solve, with an object that has `side`, `stage`,
        `number`, `functional` and `map_field`.
    **settings
        Override those of `problem.solver`: method, degree, mesh_size, mesh, tolerance, alpha,
        max_iterations and side. `SolverSettings` describes each.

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
    if callback is not None and not callable(callback):
        raise InputError(f"callback is {callback!r}, but must be a function of one argument")
    design = accepted(design_for(with_settings(problem, **settings), callback))
    findings = envelope_findings(design) + working_distance_findings(design)
    if not design.problem.is_ideal:
        found = verify(design)
        if not (found.passed or obstruction(design).obstructions):
            findings += verification_findings(design, found)
    if not design.problem.is_ideal or design.problem.source.spread:
        findings += judged(design, light := delivered(design))
        if design.problem.source.spread:
            findings += spread_findings(design, light, spread_of(design, light))
    for finding in findings:
        warnings.warn(finding.text, DesignWarning, stacklevel=2)
    return design


def accepted(design: Design) -> Design:
    """Raise the design's failures, and issue its warnings."""
    if design.failures:
        raise ConvergenceError("; ".join(design.failures), design)
    for message in design.warnings:
        warnings.warn(message, DesignWarning, stacklevel=3)
    return design
