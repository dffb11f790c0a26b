"""Refinement studies: solve on finer and finer meshes, and measure how the errors fall."""

import itertools
import logging
import math
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from femreflector import checks
from femreflector.errors import InputError
from femreflector.problem.problem import Problem
from femreflector.solver.history import Level
from femreflector.solver.scaled_problem import ScaledProblem
from femreflector.solver.settings import MAX_NODES, SolverSettings
from femreflector.solver.transport_problem import MapSolution, TransportProblem
from femreflector.studies.diagnostics import Diagnostics
from femreflector.studies.exact import ExactSolution
from femreflector.studies.subjects import OpticalSubject, Result, Subject, TransportSubject
from femreflector.studies.sweep import check_executor, sweep
from femreflector.studies.table import Row, Study, with_orders
from femreflector.transport.transport import Transport

log = logging.getLogger(__name__)

MOST_LEVELS = 40
ORDER_SHORTFALL = 0.5  # an L² order this far below degree + 1 is worth a warning
# Without an exact solution, a level's error is measured against the first finer level that has at
# least this many times as many elements.
REFERENCE_RATIO = 3.5


def refinement_study(
    problem: Problem | ExactSolution | Transport,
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
    problem : Problem, ExactSolution or Transport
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
        For the trace of each level; 0 skips it. Plain transport has none.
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
    degrees = _degrees(_default_degree(problem) if degree is None else degree)
    levels = checks.integer("levels", levels, 1, MOST_LEVELS)
    check_executor(executor)
    subject = _subject(problem, reference, rays, settings | {"degree": max(degrees)})
    solver = subject.for_solver.settings
    is_exact = subject.exact_kind is not None
    _check_size(solver, 1 if adaptive else levels, needs_reference_level=not is_exact)

    subjects = [subject.with_degree(one_degree) for one_degree in degrees]
    tasks = [
        _Task(of_one_degree, adaptive, level_range)
        for level_range in _level_ranges(levels, in_parallel=executor is not None)
        for of_one_degree in subjects
    ]
    rows, failures = _run_tasks(tasks, executor)
    rows.sort(key=lambda row: (row.degree, row.level))
    rows_with_orders = with_orders(rows, adaptive)

    warnings = list(subject.warnings)
    if is_exact:
        warnings += _floor_warnings(subject.for_solver)
    if not adaptive:
        warnings += _order_warnings(rows_with_orders)
    return Study(
        rows=rows_with_orders,
        reference=subject.exact_kind or "finer levels",
        adaptive=bool(adaptive),
        method=solver.method,
        units=subject.units,
        failures=tuple(sorted(set(failures))),
        warnings=tuple(warnings),
    )


def _subject(problem: Any, reference: Any, rays: int | None, settings: dict[str, Any]) -> Subject:
    if reference is not None and not callable(reference):
        raise InputError("reference must be a function from x to y, and goes with a Problem")
    if isinstance(problem, Transport):
        return TransportSubject.of(problem, reference, settings)
    if isinstance(problem, Problem | ExactSolution):
        return OpticalSubject.of(problem, reference, rays, settings)
    raise InputError(f"problem is {problem!r}, not a Problem, an exact solution or a Transport")


def _default_degree(problem: Any) -> int:
    if isinstance(problem, ExactSolution):
        problem = problem.problem
    stated = problem.solver.degree if isinstance(problem, Problem) else None
    return stated or 2


def _degrees(degree: Any) -> list[int]:
    """One degree or several, checked and in rising order."""
    is_several = isinstance(degree, Iterable) and not isinstance(degree, str)
    listed = degree if is_several else [degree]
    degrees = sorted({checks.integer("degree", value, 1, 3) for value in listed})
    if not degrees:
        raise InputError("degree is empty, but must be 1, 2 or 3, or several of them")
    return degrees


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


def _floor_warnings(problem: TransportProblem) -> list[str]:
    """Warn where the solver changes the dark parts of a problem, as the exact solution does not."""
    if problem.settings.method == "published":
        return []
    scaled = ScaledProblem.of(problem)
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

    subject: Subject
    adaptive: bool
    levels: range

    def failure(self, level: int, reason: str) -> str:
        return f"degree {self.subject.for_solver.settings.degree}, level {level}: {reason}"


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


class _Level(NamedTuple):
    row: Row
    result: Result
    solved: MapSolution

    @property
    def elements(self) -> int:
        return len(self.solved.map_field.mesh.triangles)


def _run_task(task: _Task) -> tuple[list[Row], list[str]]:
    """The task's rows, and why any of them is unconverged, incomplete or missing."""
    rows: list[Row] = []
    failures: list[str] = []
    waiting: list[_Level] = []  # levels that have no reference yet, the coarsest first
    is_exact = task.subject.exact_kind is not None
    number = 0  # of the last level that was solved
    try:
        for level in _solved_levels(task):
            number = level.row.level
            failures += [task.failure(number, reason) for reason in level.result.failures]
            if number in task.levels:
                waiting.append(level)

            while waiting and (is_exact or level.elements >= REFERENCE_RATIO * waiting[0].elements):
                rows.append(_measured(task.subject, waiting[0], None if is_exact else level))
                del waiting[0]

            if number >= task.levels[-1] and not waiting:
                break
    except (InputError, MemoryError, RuntimeError) as error:
        if isinstance(error, InputError) and number == 0:
            raise
        failures.append(task.failure(number + 1, str(error) or type(error).__name__))
        rows += [unmeasured.row for unmeasured in waiting]
    return rows, failures


def _solved_levels(task: _Task) -> Iterator[_Level]:
    """Solve level after level, without end. Each row holds only what the solve itself tells."""
    levels = task.subject.levels(task.adaptive)
    earlier: tuple[Level, ...] = ()
    for number in itertools.count(1):
        began = time.perf_counter()
        result, solved = next(levels)
        # A history goes on from the level before, unless each level is solved afresh.
        new_solves = [solve for solve in solved.history if solve not in earlier]
        earlier = solved.history
        elements = len(solved.map_field.mesh.triangles)
        row = Row(
            degree=solved.map_field.degree,
            level=number,
            side=solved.side,
            # The side of equilateral triangles, if this many had the area of the unit disc.
            mesh_size=math.sqrt(4 * math.pi / math.sqrt(3) / elements),
            nodes=len(solved.map_field.values),
            iterations=sum(solve.iterations for solve in new_solves),
            seconds=time.perf_counter() - began,
            functional=solved.history[-1].functional[-1],
            converged=solved.converged,
        )
        log.info("degree %d, level %d: %s nodes", row.degree, number, f"{row.nodes:,}")
        yield _Level(row, result, solved)


def _measured(subject: Subject, level: _Level, finer: _Level | None) -> Row:
    """The row with its errors, its own estimate of them and its trace, as far as they exist."""
    row = level.row
    if finer is None or finer.row.converged:
        norms = subject.errors(level.result, finer.result if finer else None)._asdict()
        measured = {name: value for name, value in norms.items() if value is not None}
        row = replace(row, **{name: v for name, v in measured.items() if math.isfinite(v)})

    # The estimate solves one degree higher, with about twice the nodes.
    if row.converged and 2 * row.nodes <= MAX_NODES:
        estimate = Diagnostics(level.result).estimated_error
        effectivity = estimate / row.l2_error if row.l2_error else None
        row = replace(row, estimate=estimate, effectivity=effectivity)

    traced: dict[str, Any] = subject.traced(level.result)
    return replace(row, **traced)
