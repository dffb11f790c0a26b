"""Refinement studies: solve on finer and finer meshes, and measure how the errors fall."""

import logging
import math
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from femreflector import checks
from femreflector.delivery.tracing import trace
from femreflector.design.design import Design
from femreflector.design.solving import OpticalTransport, solve_levels
from femreflector.errors import InputError
from femreflector.problem.problem import Problem, with_settings
from femreflector.raytrace.trace import RAYS, check_settings
from femreflector.solver.scaled_problem import ScaledProblem
from femreflector.solver.settings import MAX_NODES, SolverSettings
from femreflector.studies.diagnostics import Diagnostics
from femreflector.studies.exact import ExactSolution, known_solution
from femreflector.studies.exact.given import GivenMap
from femreflector.studies.exact.solution import exact_aperture
from femreflector.studies.norms import errors
from femreflector.studies.sweep import check_executor, sweep
from femreflector.studies.table import Row, Study, with_orders

log = logging.getLogger(__name__)

FIRST_MESH_SIZE = 0.25
MOST_LEVELS = 40
WIDEST_GAP = 0.02  # of the radius: a mesh that misses the aperture by more is of another one
NO_GAP = 1e-10  # of the radius: no study's errors come down to this
COLLAPSED = 0.5  # an L² order this far below degree + 1 is worth a warning
FINER = 3.5  # a level stands in for the truth if it has this many times the elements


def refinement_study(
    problem: Problem | ExactSolution,
    *,
    degree: int | Iterable[int] | None = None,
    levels: int = 4,
    adaptive: bool = False,
    reference: Callable[[np.ndarray], np.ndarray] | None = None,
    rays: int | None = None,
    executor: Executor | None = None,
    **settings: Any,
) -> Study:
    """Solve on finer and finer meshes, and measure the errors and their orders.

    Parameters
    ----------
    problem : Problem or ExactSolution
        The errors are against the exact solution if it is given, or is conic, radial or separable.
        Otherwise each level is held against a finer one. The study solves `problem.ideal`, which
        has no Fresnel loss, coating, emitter or diffraction.
    degree : int or iterable of int, optional
    levels : int
        Meshes for each degree.
    adaptive : bool
        Refine where the error is, and not everywhere.
    reference : callable, optional
        Your own exact map. It takes x of shape (n, 2), also a little past the aperture, and
        returns y in the problem's units.
    rays : int, optional
        For the trace of each level; 0 skips it.
    executor : concurrent.futures.Executor, optional
    **settings
        Override `problem.solver`. `mesh_size` or `mesh` sets the first level.

    Returns
    -------
    Study
        Its `rows` print as a table. A level that fails is listed in `failures`.

    Raises
    ------
    InputError
        If the finest mesh would pass the limit on nodes.

    Examples
    --------
    >>> study = fr.refinement_study(fr.example("uniform_skew"), degree=1, levels=2, rays=0)
    >>> round(study.fitted_order(1))
    2
    """
    exact = problem if isinstance(problem, ExactSolution) else None
    given = problem.problem if isinstance(problem, ExactSolution) else problem
    if not isinstance(given, Problem):
        raise InputError(f"problem is {problem!r}, not a Problem or an exact solution")
    degrees = _degrees(given.solver.degree or 2 if degree is None else degree)
    levels = checks.integer("levels", levels, 1, MOST_LEVELS)
    rays = RAYS if rays is None else checks.integer("rays", rays, 0, 10**10)
    if rays:
        check_settings(rays=rays)
    check_executor(executor)
    given.system.equation.check_complete()
    problem = with_settings(given.ideal, **settings, degree=max(degrees))
    if not (problem.solver.mesh or problem.solver.mesh_size):
        problem = with_settings(problem, mesh_size=FIRST_MESH_SIZE)
    warnings = _check_domain(exact, problem) if exact else ()
    if reference is not None:
        if exact or not callable(reference):
            raise InputError("reference must be a function from x to y, and goes with a Problem")
        exact = ExactSolution(problem, "given", GivenMap(problem, reference))
    exact = exact or known_solution(problem)
    _check_size(problem.solver, 1 if adaptive else levels, spare=exact is None)

    # Each level starts from the one before. So on an executor a level climbs to its own mesh,
    # which repeats a little work and gives the very same figures.
    numbers = range(1, levels + 1)
    spans = [numbers] if executor is None else [range(k, k + 1) for k in reversed(numbers)]
    problems = [with_settings(problem, degree=d) for d in degrees]
    parts = [_Part(each, exact, adaptive, rays, span) for span in spans for each in problems]
    rows: list[Row] = []
    failures: list[str] = []
    for outcome in sweep(_run, parts, executor):
        if outcome.error is None:
            rows += outcome.value[0]
            failures += outcome.value[1]
        elif executor is None or isinstance(outcome.error, InputError):
            raise outcome.error
        else:
            failures.append(outcome.case.failure(outcome.case.levels[0], repr(outcome.error)))
    rows.sort(key=lambda row: (row.degree, row.level))
    ordered = with_orders(rows, adaptive)
    warnings += _floor_warnings(problem) if exact else ()
    warnings += () if adaptive else _order_warnings(ordered)
    kind = exact.kind if exact else "finer levels"
    method = problem.solver.method
    failed = tuple(sorted(set(failures)))
    return Study(ordered, kind, bool(adaptive), method, problem.units, failed, warnings)


def _degrees(degree: Any) -> list[int]:
    listed = degree if isinstance(degree, Iterable) and not isinstance(degree, str) else [degree]
    degrees = sorted({checks.integer("degree", each, 1, 3) for each in listed})
    if not degrees:
        raise InputError("degree is empty, but must be 1, 2 or 3, or several of them")
    return degrees


def _check_domain(exact: ExactSolution, problem: Problem) -> tuple[str, ...]:
    """A user's mesh defines the source domain, which must then be the exact solution's."""
    if problem.solver.mesh is None:
        return ()
    ours = exact_aperture(exact.problem)
    theirs = exact_aperture(problem)
    pairs = (ours, theirs.boundary(512)), (theirs, ours.boundary(512))
    gap = max(abs(outline.nearest(points)[0] - points).max() for outline, points in pairs)
    gap /= abs(ours.box[1] - ours.box[0]) / math.sqrt(8)
    if gap < NO_GAP:
        return ()
    if gap > WIDEST_GAP:
        raise InputError(
            f"the boundary of mesh misses the exact solution's aperture by {gap:.0%} of its "
            "radius; mesh that aperture, or pass the Problem to compare with finer levels"
        )
    return (
        f"the mesh's boundary misses the exact aperture by up to {gap:.1e} of its radius, "
        "so the errors stop falling near that size",
    )


def _order_warnings(rows: tuple[Row, ...]) -> tuple[str, ...]:
    """For each degree, by its last two levels. Coarser ones need not show the order yet."""
    last = {row.degree: row for row in rows if row.l2_order is not None}
    return tuple(
        f"the L2 order of degree {degree} is {row.l2_order:.2f} at level {row.level}, not "
        f"{degree + 1}: the map is rough or not yet resolved, the error has come down to rounding, "
        "or the reference solves another problem, as on a mesh whose boundary is taken as a polygon"
        for degree, row in last.items()
        if (row.l2_order or 0) < degree + 1 - COLLAPSED
    )


def _floor_warnings(problem: Problem) -> tuple[str, ...]:
    transport = ScaledProblem.of(OpticalTransport.of(problem))
    left_out = (
        f"the solver leaves out the dark rim of the aperture, with {transport.left_out:.1g} of the "
        "flux, so the errors stop falling; a smaller tolerance lowers that",
    )
    return (left_out if transport.left_out else ()) + tuple(
        f"the solver lifts the dark parts of the {name} by {transport.floor:.1g} of its mean, and "
        "the exact solution does not, so the errors stop falling; a smaller tolerance lowers that"
        for name, domain in (("source", transport.source), ("target", transport.target))
        if transport.floor_of(domain)
    )


def _check_size(solver: SolverSettings, levels: int, spare: bool) -> None:
    """Refuse uniform levels that would pass the limit. One `spare` level is the last reference."""
    assert solver.degree is not None
    if solver.mesh is None:
        assert solver.mesh_size is not None
        elements = 6 * round(1 / solver.mesh_size) ** 2
    else:
        elements = len(solver.mesh.triangles)
    nodes = max(elements, 6) * solver.degree**2 / 2 * 4**spare
    most = 1 + math.floor(math.log(MAX_NODES / nodes, 4))
    if levels > most:
        remedy = f"use at most {most} levels, or start" if most > 0 else "start"
        raise InputError(
            f"levels: the finest mesh{', which serves as the reference,' if spare else ''} would "
            f"have {nodes * 4 ** (levels - 1):.3g} nodes at degree {solver.degree}, and the limit "
            f"is {MAX_NODES:,}; {remedy} from a coarser mesh"
        )


@dataclass(frozen=True, eq=False)
class _Part:
    """Some levels of one degree: what one worker does."""

    problem: Problem
    exact: ExactSolution | None
    adaptive: bool
    rays: int
    levels: range

    def failure(self, level: int, reason: str) -> str:
        return f"degree {self.problem.solver.degree}, level {level}: {reason}"


def _run(part: _Part) -> tuple[list[Row], list[str]]:
    """The part's rows, and why any of them is unconverged, incomplete or missing."""
    rows: list[Row] = []
    failures: list[str] = []
    waiting: list[tuple[Row, Design]] = []  # for a reference
    level = 0
    try:
        for row, design in _levels(part):
            level = row.level
            failures += [part.failure(level, reason) for reason in design.failures]
            if level in part.levels:
                waiting.append((row, design))
            while waiting and (part.exact or _elements(design) >= FINER * _elements(waiting[0][1])):
                rows.append(_measured(*waiting[0], part.exact or design, part.rays))
                del waiting[0]
            if level >= part.levels[-1] and not waiting:
                break
    except (InputError, MemoryError, RuntimeError) as error:
        if isinstance(error, InputError) and not level:
            raise
        failures.append(part.failure(level + 1, str(error) or type(error).__name__))
        rows += [row for row, _ in waiting]
    return rows, failures


def _levels(part: _Part) -> Iterator[tuple[Row, Design]]:
    solutions = solve_levels(part.problem, adaptive=part.adaptive)
    level = 0
    iterations = 0
    while True:
        level = level + 1
        began = time.perf_counter()
        design = Design.of(part.problem, next(solutions))
        row = Row(
            degree=design.degree,
            level=level,
            side=design.side,
            mesh_size=math.sqrt(4 * math.pi / math.sqrt(3) / _elements(design)),
            nodes=design.nodes,
            iterations=design.iterations - iterations,
            seconds=time.perf_counter() - began,
            functional=design.history[-1].functional[-1],
            converged=design.converged,
        )
        log.info("degree %d, level %d: %s nodes", row.degree, level, f"{row.nodes:,}")
        yield row, design
        iterations = design.iterations


def _elements(design: Design) -> int:
    return len(design.map_field.mesh.triangles)


def _measured(row: Row, design: Design, reference: ExactSolution | Design, rays: int) -> Row:
    if isinstance(reference, ExactSolution) or reference.converged:
        found = errors(design, reference)._asdict()
        row = replace(row, **{name: e for name, e in found.items() if math.isfinite(e)})
    # The estimate solves one degree higher, with about twice the nodes.
    if design.converged and 2 * design.nodes <= MAX_NODES:
        estimate = Diagnostics(design).estimated_error
        effectivity = estimate / row.l2_error if row.l2_error else None
        row = replace(row, estimate=estimate, effectivity=effectivity)
    if rays:
        traced = trace(design, rays=rays)
        row = replace(row, misplaced=traced.misplaced, noise=traced.noise)
    return row
