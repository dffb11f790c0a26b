"""Refinement studies: solve on finer and finer meshes, and measure how the errors fall."""

import itertools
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
from femreflector.geometry.outlines import Outline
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

FIRST_MESH_SIZE = 0.25  # unless the problem has a mesh or a mesh size
MOST_LEVELS = 40
# The gap between a user's mesh and the exact solution's aperture, as a share of its radius.
WIDEST_GAP = 0.02  # a mesh with a wider one was made for another aperture
NO_GAP = 1e-10  # a narrower one cannot show, as no study's errors come down to this
ORDER_SHORTFALL = 0.5  # an L² order this far below degree + 1 is worth a warning
# Without an exact solution, a level's error is measured against the first finer level that has at
# least this many times as many elements.
REFERENCE_RATIO = 3.5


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
    exact = None
    if isinstance(problem, ExactSolution):
        exact = problem
        problem = exact.problem
    if not isinstance(problem, Problem):
        raise InputError(f"problem is {problem!r}, not a Problem or an exact solution")
    if degree is None:
        degree = problem.solver.degree or 2
    degrees = _degrees(degree)
    levels = checks.integer("levels", levels, 1, MOST_LEVELS)
    rays = RAYS if rays is None else checks.integer("rays", rays, 0, 10**10)
    if rays:
        check_settings(rays=rays)
    check_executor(executor)
    problem.system.equation.check_complete()

    ideal = with_settings(problem.ideal, **settings, degree=max(degrees))
    if not (ideal.solver.mesh or ideal.solver.mesh_size):
        ideal = with_settings(ideal, mesh_size=FIRST_MESH_SIZE)
    warnings = [] if exact is None else _check_domain(exact, ideal)
    exact = _exact_solution(ideal, exact, reference)
    _check_size(ideal.solver, 1 if adaptive else levels, needs_reference_level=exact is None)

    problems = [with_settings(ideal, degree=one_degree) for one_degree in degrees]
    tasks = [
        _Task(of_one_degree, exact, adaptive, rays, level_range)
        for level_range in _level_ranges(levels, in_parallel=executor is not None)
        for of_one_degree in problems
    ]
    rows, failures = _run_tasks(tasks, executor)
    rows.sort(key=lambda row: (row.degree, row.level))
    rows_with_orders = with_orders(rows, adaptive)

    if exact is not None:
        warnings += _floor_warnings(ideal)
    if not adaptive:
        warnings += _order_warnings(rows_with_orders)
    return Study(
        rows=rows_with_orders,
        reference="finer levels" if exact is None else exact.kind,
        adaptive=bool(adaptive),
        method=ideal.solver.method,
        units=ideal.units,
        failures=tuple(sorted(set(failures))),
        warnings=tuple(warnings),
    )


def _degrees(degree: Any) -> list[int]:
    """One degree or several, checked and in rising order."""
    is_several = isinstance(degree, Iterable) and not isinstance(degree, str)
    listed = degree if is_several else [degree]
    degrees = sorted({checks.integer("degree", value, 1, 3) for value in listed})
    if not degrees:
        raise InputError("degree is empty, but must be 1, 2 or 3, or several of them")
    return degrees


def _exact_solution(
    problem: Problem, given: ExactSolution | None, users_map: Callable | None
) -> ExactSolution | None:
    """The solution that was given, or that of the user's map, or else any that is recognised."""
    if users_map is None:
        return given or known_solution(problem)
    if given is not None or not callable(users_map):
        raise InputError("reference must be a function from x to y, and goes with a Problem")
    return ExactSolution(problem, "given", GivenMap(problem, users_map))


def _check_domain(exact: ExactSolution, problem: Problem) -> list[str]:
    """Refuse a user's mesh that misses the exact solution's aperture, or warn of a small gap.

    Such a mesh defines the source domain. The gap is the Hausdorff distance of the two boundaries.
    """
    if problem.solver.mesh is None:
        return []
    aperture = exact_aperture(exact.problem)
    meshed = exact_aperture(problem)
    low, high = aperture.box
    radius = abs(high - low) / math.sqrt(8)  # of a disc whose box has that diagonal
    gap = max(_farthest(meshed, aperture), _farthest(aperture, meshed)) / radius
    if gap < NO_GAP:
        return []
    if gap > WIDEST_GAP:
        raise InputError(
            f"the boundary of mesh misses the exact solution's aperture by {gap:.0%} of its "
            "radius; mesh that aperture, or pass the Problem to compare with finer levels"
        )
    return [
        f"the mesh's boundary misses the exact aperture by up to {gap:.1e} of its radius, "
        "so the errors stop falling near that size"
    ]


def _farthest(outline: Outline, other: Outline) -> float:
    """The largest distance from a point of the outline to the other one."""
    points = outline.boundary(512)
    nearest, _ = other.nearest(points)
    return abs(nearest - points).max()


def _order_warnings(rows: tuple[Row, ...]) -> list[str]:
    """Warn of each degree whose L² order falls short between its last two levels.

    Coarser levels need not show the order yet.
    """
    last_rows = {row.degree: row for row in rows if row.l2_order is not None}
    return [
        f"the L2 order of degree {degree} is {row.l2_order:.2f} at level {row.level}, not "
        f"{degree + 1}: the map is rough or not yet resolved, the error has come down to rounding, "
        "or the reference solves another problem, as on a mesh whose boundary is taken as a polygon"
        for degree, row in last_rows.items()
        if (row.l2_order or 0) < degree + 1 - ORDER_SHORTFALL
    ]


def _floor_warnings(problem: Problem) -> list[str]:
    """Warn where the solver changes the dark parts of a problem, as the exact solution does not."""
    scaled = ScaledProblem.of(OpticalTransport.of(problem))
    warnings = []
    if scaled.left_out:
        warnings.append(
            f"the solver leaves out the dark rim of the aperture, with {scaled.left_out:.1g} of "
            "the flux, so the errors stop falling; a smaller tolerance lowers that"
        )
    for name, domain in (("source", scaled.source), ("target", scaled.target)):
        if scaled.floor_of(domain):
            warnings.append(
                f"the solver lifts the dark parts of the {name} by {scaled.floor:.1g} of its mean, "
                "and the exact solution does not, so the errors stop falling; a smaller tolerance "
                "lowers that"
            )
    return warnings


def _check_size(solver: SolverSettings, levels: int, needs_reference_level: bool) -> None:
    """Refuse uniform levels that would pass the limit on nodes. Each has four times as many.

    Without an exact solution, one more level is needed as the reference of the last.
    """
    assert solver.degree is not None
    if solver.mesh is None:
        assert solver.mesh_size is not None
        elements = 6 * round(1 / solver.mesh_size) ** 2
    else:
        elements = len(solver.mesh.triangles)

    # The nodes of the finest mesh that a study of one level would need.
    nodes = max(elements, 6) * solver.degree**2 / 2
    if needs_reference_level:
        nodes *= 4
    most_levels = 1 + math.floor(math.log(MAX_NODES / nodes, 4))
    if levels > most_levels:
        role = ", which serves as the reference," if needs_reference_level else ""
        remedy = f"use at most {most_levels} levels, or start" if most_levels > 0 else "start"
        raise InputError(
            f"levels: the finest mesh{role} would have {nodes * 4 ** (levels - 1):.3g} nodes at "
            f"degree {solver.degree}, and the limit is {MAX_NODES:,}; {remedy} from a coarser mesh"
        )


@dataclass(frozen=True, eq=False)
class _Task:
    """What one worker does: it measures some levels of one degree."""

    problem: Problem
    exact: ExactSolution | None
    adaptive: bool
    rays: int
    levels: range

    def failure(self, level: int, reason: str) -> str:
        return f"degree {self.problem.solver.degree}, level {level}: {reason}"


def _level_ranges(levels: int, in_parallel: bool) -> list[range]:
    """The levels of each task: all in one, or in parallel one each, with the finest first.

    Each level starts from the one before. A task for one level therefore solves the coarser ones
    too, which repeats a little work and gives the very same figures.
    """
    all_levels = range(1, levels + 1)
    if in_parallel:
        return [range(level, level + 1) for level in reversed(all_levels)]
    return [all_levels]


def _run_tasks(tasks: list[_Task], executor: Executor | None) -> tuple[list[Row], list[str]]:
    """The rows and the failures of all tasks. One that fails on an executor loses only itself."""
    rows: list[Row] = []
    failures: list[str] = []
    for outcome in sweep(_run_task, tasks, executor):
        if outcome.error is None:
            task_rows, task_failures = outcome.value
            rows += task_rows
            failures += task_failures
        elif executor is None or isinstance(outcome.error, InputError):
            raise outcome.error
        else:
            task = outcome.case
            failures.append(task.failure(task.levels[0], repr(outcome.error)))
    return rows, failures


def _run_task(task: _Task) -> tuple[list[Row], list[str]]:
    """The task's rows, and why any of them is unconverged, incomplete or missing."""
    rows: list[Row] = []
    failures: list[str] = []
    waiting: list[tuple[Row, Design]] = []  # levels that have no reference yet, the coarsest first
    level = 0  # the last one that was solved
    try:
        for row, design in _solved_levels(task):
            level = row.level
            failures += [task.failure(level, reason) for reason in design.failures]
            if level in task.levels:
                waiting.append((row, design))
            while waiting:
                coarse_row, coarse = waiting[0]
                if task.exact is None and _elements(design) < REFERENCE_RATIO * _elements(coarse):
                    break
                rows.append(_measured(coarse_row, coarse, task.exact or design, task.rays))
                del waiting[0]
            if level >= task.levels[-1] and not waiting:
                break
    except (InputError, MemoryError, RuntimeError) as error:
        if isinstance(error, InputError) and level == 0:
            raise
        failures.append(task.failure(level + 1, str(error) or type(error).__name__))
        rows += [unmeasured for unmeasured, _ in waiting]
    return rows, failures


def _solved_levels(task: _Task) -> Iterator[tuple[Row, Design]]:
    """Solve level after level, without end. Each row holds only what the solve itself tells."""
    solutions = solve_levels(task.problem, adaptive=task.adaptive)
    earlier_iterations = 0
    for level in itertools.count(1):
        began = time.perf_counter()
        design = Design.of(task.problem, next(solutions))
        row = Row(
            degree=design.degree,
            level=level,
            side=design.side,
            # The side of equilateral triangles, if this many had the area of the unit disc.
            mesh_size=math.sqrt(4 * math.pi / math.sqrt(3) / _elements(design)),
            nodes=design.nodes,
            iterations=design.iterations - earlier_iterations,
            seconds=time.perf_counter() - began,
            functional=design.history[-1].functional[-1],
            converged=design.converged,
        )
        log.info("degree %d, level %d: %s nodes", row.degree, level, f"{row.nodes:,}")
        yield row, design
        earlier_iterations = design.iterations


def _elements(design: Design) -> int:
    return len(design.map_field.mesh.triangles)


def _measured(row: Row, design: Design, reference: ExactSolution | Design, rays: int) -> Row:
    """The row with its errors, its own estimate of them and its trace, as far as they exist."""
    if isinstance(reference, ExactSolution) or reference.converged:
        norms = errors(design, reference)._asdict()
        finite = {name: value for name, value in norms.items() if math.isfinite(value)}
        row = replace(row, **finite)

    # The estimate solves one degree higher, with about twice the nodes.
    if design.converged and 2 * design.nodes <= MAX_NODES:
        estimate = Diagnostics(design).estimated_error
        effectivity = estimate / row.l2_error if row.l2_error else None
        row = replace(row, estimate=estimate, effectivity=effectivity)

    if rays:
        traced = trace(design, rays=rays)
        row = replace(row, misplaced=traced.misplaced, noise=traced.noise)
    return row
