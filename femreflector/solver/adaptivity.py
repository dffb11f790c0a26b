"""The solver's entry points: which side to mesh, how far to refine, and what to report.

The adaptive loop is the usual one: solve, estimate, mark by Dörfler's criterion, and refine.

The error that counts is the misplaced flux: the share that the map sends to a wrong place. Its
tolerance is `settings.aim`, which is the user's `settings.tolerance`, or else the default. A side
is the source or the target. A uniform mesh has concentric rings of triangles, and n rings hold
about 6 n² of them. nested_iteration.py has the accuracies IN_PASSING, ROUGHLY and FULLY, in rising
order, to which the solve on one mesh is taken.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from femreflector.errors import InputError
from femreflector.fem.mesh import Mesh
from femreflector.fem.threads import one_blas_thread
from femreflector.findings import Finding, Kind
from femreflector.solver.callback import Callback
from femreflector.solver.nested_iteration import (
    COARSE_RINGS,
    FULLY,
    IN_PASSING,
    ROUGHLY,
    NestedIteration,
)
from femreflector.solver.published_run import published_meshes, solve_as_published
from femreflector.solver.requested_mesh import equivalent_rings, requested_mesh, requested_rings
from femreflector.solver.scaled_problem import ScaledProblem
from femreflector.solver.settings import (
    DEFAULT_TOLERANCE,
    MAX_NODES,
    USABLE_MISPLACED,
    SolverSettings,
)
from femreflector.solver.transport_problem import MapSolution, Reweighting, TransportProblem

# The share of the tolerance that the map may use. The rest is left for exporting the solution.
MAP_SHARE = 0.7
SLOPE = 30e-6  # radians: the RMS angle by which the potential and the map may disagree
DEFAULT_NODE_BUDGET = 120_000  # adaptive refinement ends past this many nodes
NODE_BUDGET = 500_000  # or past this many, if the user has given a tolerance
# The area, as a share of the tolerance, between a mesh's edge and the density's own.
SLIVER = 0.02
# The largest shares of the errors that one level may mark. Slope errors are squares, so get more.
MAX_FLUX_SHARE = 0.75
MAX_SLOPE_SHARE = 0.9


@one_blas_thread()
def solve_map(
    problem: TransportProblem,
    callback: Callback | None = None,
    reweighting: Reweighting | None = None,
) -> MapSolution:
    """Solve to the problem's tolerance, or on its one mesh. Findings are listed, not raised.

    If refinement on one side misses the tolerance, the other side may be tried, and the better
    solution is kept. With `reweighting`, the source density depends on the map, and the solution is
    a fixed point: it solves the problem that `reweighting` makes from it.
    """
    if not problem.settings.is_adaptive:
        levels = solve_map_levels(
            problem, adaptive=False, callback=callback, reweighting=reweighting
        )
        return next(levels)

    solutions = []
    for nested in _coarse_solutions(problem, callback, reweighting):
        solution = _adapt(nested, problem)
        solutions.append(solution)
        if nested.out_of_iterations or not solution.findings:
            break
    return min(solutions, key=_rank)


def _rank(solution: MapSolution) -> tuple[bool, float]:
    """A sort key that puts converged solutions first, and then those that misplace less."""
    return not solution.converged, solution.estimated_misplaced


def solve_map_levels(
    problem: TransportProblem,
    *,
    adaptive: bool,
    callback: Callback | None = None,
    reweighting: Reweighting | None = None,
) -> Iterator[MapSolution]:
    """Fully converged solutions on finer and finer meshes, from the problem's own mesh on."""
    settings = problem.settings
    if settings.method == "published":
        if adaptive:
            raise InputError('solver.method = "published" has no adaptive refinement')
        for mesh in published_meshes(problem):
            _check_node_count(mesh, settings)
            solution = solve_as_published(problem, mesh, callback, reweighting)
            yield _with_verdict(solution, adapted=False)
        return

    nested = next(_coarse_solutions(problem, callback, reweighting))
    mesh = _approach_requested_mesh(nested, problem)
    while True:
        _check_node_count(mesh, settings)
        nested.solve_on(mesh, FULLY, blur=0.0)
        while nested.needs_reweighting:
            nested.solve_on(mesh, FULLY, blur=0.0)
        yield _with_verdict(nested.solution(), adapted=False)

        if adaptive:
            mesh = nested.refined_adaptively(nested.estimate.errors)
        else:
            mesh = nested.refined_uniformly()


def _check_node_count(mesh: Mesh, settings: SolverSettings) -> None:
    nodes = mesh.count_nodes(settings.element_degree)
    if nodes > MAX_NODES:
        raise InputError(
            f"the mesh would have {nodes:,} nodes, past the limit "
            f"of {MAX_NODES:,}; use a coarser mesh, fewer levels or a lower solver.degree"
        )


def _coarse_solutions(
    problem: TransportProblem, callback: Callback | None, reweighting: Reweighting | None
) -> Iterator[NestedIteration]:
    """The coarse solution on each side that can hold the mesh, found only when it is needed."""
    settings = problem.settings
    on_source = ScaledProblem.of(problem)
    for side in _sides_to_try(on_source, settings):
        scaled = replace(on_source, side=side)
        first_mesh: Mesh | int = min(requested_rings(settings, COARSE_RINGS), COARSE_RINGS)
        if _begins_on_requested_mesh(problem):
            first_mesh = requested_mesh(scaled.domain, settings, COARSE_RINGS)
            _check_node_count(first_mesh, settings)
        yield NestedIteration(problem, scaled, first_mesh, callback, reweighting)


def _begins_on_requested_mesh(problem: TransportProblem) -> bool:
    """Whether coarser meshes are left out: the user forbids them, or they would blur the start."""
    settings = problem.settings
    has_request = settings.mesh is not None or settings.mesh_size is not None
    if not (settings.refine or has_request):
        raise InputError("solver.refine = false needs solver.mesh or solver.mesh_size; give one")
    return has_request and (problem.start is not None or not settings.refine)


def _sides_to_try(scaled: ScaledProblem, settings: SolverSettings) -> list[str]:
    """The sides that can hold the mesh, with the more promising one first.

    A mesh can follow the edges of its own side's density, but meets the other side's only through
    the map. So it lies on the target if that density has edges, and otherwise on the source.
    """
    if settings.side != "auto":
        return [settings.side]
    if settings.mesh is not None:
        return ["source"]
    if scaled.target.has_voids:
        return ["target"]  # the map jumps across a void, and only its inverse is continuous
    if scaled.target.rough:
        return ["target", "source"]
    return ["source", "target"]


def _approach_requested_mesh(nested: NestedIteration, problem: TransportProblem) -> Mesh:
    """Return the mesh that the settings ask for, after solving on coarser ones up to it."""
    domain = nested.scaled.domain
    while nested.needs_reweighting:
        nested.solve_again()
    if _begins_on_requested_mesh(problem):
        return nested.m.mesh
    mesh = requested_mesh(domain, problem.settings, COARSE_RINGS)

    # Each mesh on the way has twice the rings of the last. One with under 1.3 × COARSE_RINGS would
    # be so like the coarse mesh that it is not worth a solve.
    rings = equivalent_rings(mesh)
    level_count = int(np.log2(rings / COARSE_RINGS / 1.3))
    for halvings in range(level_count, 0, -1):
        nested.solve_on(domain.mesh(round(rings / 2**halvings)), ROUGHLY)
    return mesh


def _adapt(nested: NestedIteration, problem: TransportProblem) -> MapSolution:
    """Refine adaptively: first for the misplaced flux, and then for the slope errors.

    Refinement succeeds once the source density has settled, and

        misplaced share ≤ MAP_SHARE × tolerance,
        RMS slope error ≤ SLOPE × max(tolerance / DEFAULT_TOLERANCE, 1).

    It gives up, and returns its best level, when the nodes pass their budget, when it has stalled,
    or when the first goal is out of reach. If the user's limit on iterations cuts a solve short,
    that level is returned.
    """
    settings = problem.settings
    budget = NODE_BUDGET if settings.tolerance else DEFAULT_NODE_BUDGET
    flux_goal = MAP_SHARE * settings.aim
    slope_goal = SLOPE * max(settings.aim / DEFAULT_TOLERANCE, 1)

    _solve_on_starting_mesh(nested, problem, flux_goal)
    best = nested.snapshot()
    while nested.nodes <= budget and not nested.out_of_iterations:
        flux_excess = nested.estimate.misplaced / flux_goal
        if flux_excess <= 1:
            solution = nested.solution()
            # These are squared angles, weighted by each element's share of the flux.
            slope_errors = solution.problem.slope_errors(solution) * nested.estimate.flux
            slope_excess = np.sqrt(slope_errors.sum()) / slope_goal
            if slope_excess <= 1:
                if not nested.needs_reweighting:
                    return _with_verdict(solution, adapted=True)
                nested.solve_again()  # only the source density has yet to settle
            else:
                # The map is good, so one step carries it to a finer mesh. Beside an edge, that step
                # may be shortened, and would then leave the slope errors as they are.
                accuracy = ROUGHLY if nested.scaled.domain.rough else IN_PASSING
                share = _share_to_mark(slope_excess, most=MAX_SLOPE_SHARE)
                nested.solve_on(nested.refined_adaptively(slope_errors, share), accuracy)
        elif nested.stalled or _is_out_of_reach(flux_excess, nested.nodes, budget):
            break
        else:
            share = _share_to_mark(flux_excess, most=MAX_FLUX_SHARE)
            nested.solve_on(nested.refined_adaptively(nested.estimate.errors, share), ROUGHLY)

        # A level's estimate does not count a change of the source density that is still to come.
        is_as_good = nested.estimate.misplaced <= max(best.estimate.misplaced, flux_goal)
        if is_as_good or best.needs_reweighting:
            best = nested.snapshot()

    if nested.out_of_iterations:
        return _with_verdict(nested.solution(), adapted=True)
    return _with_verdict(best.solution(), adapted=True)


def _solve_on_starting_mesh(
    nested: NestedIteration, problem: TransportProblem, flux_goal: float
) -> None:
    """Move to the user's mesh, or to one that follows the density's edges if those need it."""
    settings = problem.settings
    if settings.mesh is not None:
        nested.solve_on(_approach_requested_mesh(nested, problem), FULLY)
    elif nested.estimate.misplaced > flux_goal:
        # The density's edges bring elements of their own, so the rest starts a ring coarser.
        mesh = nested.scaled.domain.fitted_mesh(rings=COARSE_RINGS - 1, area=SLIVER * settings.aim)
        if mesh is not None:
            nested.solve_on(mesh, ROUGHLY)


def _share_to_mark(excess: float, most: float) -> float:
    """The parameter of Dörfler marking, for an error that is `excess` times its goal.

    It is smaller near the goal, since the last refinement need not be a whole one. The two factors
    are empirical.
    """
    return min(1.3 * (1 - 0.8 / excess), most)


def _is_out_of_reach(excess: float, nodes: int, budget: int) -> bool:
    """Whether an error of `excess` times its goal cannot reach that goal within the budget.

    At best the error falls as h⁴, with cubic elements, and that is 1 / nodes². The last level may
    have three times the budget's nodes. A mesh with up to a tenth of the budget is not judged.
    """
    return nodes > budget / 10 and excess > (3 * budget / nodes) ** 2


def _with_verdict(solution: MapSolution, adapted: bool) -> MapSolution:
    """The solution, with a finding if it has not converged or misplaces too much.

    `adapted` says that the mesh was refined towards the tolerance, which then has to be met.
    """
    problem = solution.problem
    settings = problem.settings
    last = solution.history[-1]
    misplaced = solution.estimated_misplaced
    is_usable = misplaced <= USABLE_MISPLACED  # a NaN is not

    cause = f"about {100 * misplaced:.2g}% of the flux is misplaced on {last.nodes:,} nodes"
    if not last.converged:
        stop = f"the {settings.method} method had not converged by iteration {last.iterations}"
        cause = f"{stop}, and {cause}"
        fatal = True
        is_limited = settings.max_iterations or settings.method == "published"
        remedy = "raise solver.max_iterations" if is_limited else "try a finer mesh"
        if settings.method != "newton":
            remedy += ', or use solver.method = "newton"'
    elif adapted and not misplaced <= settings.aim:
        cause += f", and refinement cannot reach solver.tolerance = {settings.aim:g}"
        fatal = bool(settings.tolerance) or not is_usable
        remedy = f"raise it, {problem.easier_densities}"
    elif not adapted and not is_usable:
        fatal = False
        remedy = settings.finer_mesh_advice
    else:
        return solution

    # The equation may know a likelier cause, unless the user has limited the iterations.
    if not settings.max_iterations:
        remedy = problem.equation.remedy() or remedy
    finding = Finding(Kind.SOLVER, f"{cause}; {remedy}", fatal)
    return replace(solution, findings=(finding,))
