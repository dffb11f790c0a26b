"""From a TransportProblem to a MapSolution: which side to mesh, how far to refine, and what to say of it."""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace

import numpy as np

from femreflector.errors import InputError
from femreflector.fem.mesh import Mesh
from femreflector.fem.threads import one_blas_thread
from femreflector.findings import Finding, Kind
from femreflector.geometry.triangles import edges_of, on_boundary
from femreflector.solver.nested_iteration import (
    COARSE_RINGS,
    FULLY,
    IN_PASSING,
    ROUGHLY,
    Callback,
    NestedIteration,
)
from femreflector.solver.scaled_problem import ScaledProblem
from femreflector.solver.settings import (
    DEFAULT_TOLERANCE,
    MAX_NODES,
    USABLE_MISPLACED,
    SolverSettings,
)
from femreflector.solver.transport_problem import MapSolution, Reweighting, TransportProblem

AIM = 0.7  # of the tolerance; the facets of the exported meshes get the rest
SLOPE = 30e-6  # the RMS angle allowed between the faces' shapes and their normals
# Adaptive refinement ends past this many nodes: for the default tolerance, and for a given one.
DEFAULT_BUDGET = 120_000
BUDGET = 500_000
SLIVER = 0.02  # of the tolerance: the area that a side of the mesh may cut off an edge


@one_blas_thread()
def solve_map(
    problem: TransportProblem,
    callback: Callback | None = None,
    reweighting: Reweighting | None = None,
) -> MapSolution:
    """Solve to the problem's tolerance, or on its mesh. Findings are listed, and not raised.

    With `reweighting`, the solution is a fixed point: it solves the problem that belongs to itself.
    """
    if problem.settings.mesh_size:
        return next(
            solve_map_levels(problem, adaptive=False, callback=callback, reweighting=reweighting)
        )
    found = []
    for nested in _coarse_solutions(problem, callback, reweighting):
        found.append(_adapt(nested))
        if nested.out_of_iterations or not found[-1].findings:
            break
    return min(found, key=lambda each: (not each.converged, each.estimated_misplaced))


def solve_map_levels(
    problem: TransportProblem,
    *,
    adaptive: bool,
    callback: Callback | None = None,
    reweighting: Reweighting | None = None,
) -> Iterator[MapSolution]:
    """Fully converged solutions on finer and finer meshes, from the problem's own mesh on."""
    nested = next(_coarse_solutions(problem, callback, reweighting))
    mesh = _first_mesh(nested)
    while True:
        if mesh.count_nodes(nested.degree) > MAX_NODES:
            raise InputError(
                f"the mesh would have {mesh.count_nodes(nested.degree):,} nodes, past the limit "
                f"of {MAX_NODES:,}; use a coarser mesh, fewer levels or a lower solver.degree"
            )
        nested.solve_on(mesh, FULLY, blur=0.0)
        yield _with_verdict(nested.solution(), adapted=False)
        mesh = nested.refined(nested.estimate.errors if adaptive else None)


def _first_mesh(nested: NestedIteration) -> Mesh:
    """The mesh that the settings ask for. The iteration is carried to just below it."""
    settings = nested.problem.settings
    domain = nested.transport.domain
    while nested.next_problem:
        nested.solve_again()
    if settings.mesh is None:
        mesh = domain.mesh(_rings(settings))
    else:
        points = domain.from_outline(settings.mesh.points)
        ends, sides = edges_of(settings.mesh.triangles)
        rim = ends[on_boundary(sides)]
        points[rim] = nested.snap(points[rim])  # a file rounds them
        mesh = Mesh.curved(points, settings.mesh.triangles, nested.snap)
    rings = np.sqrt(len(mesh.triangles) / 6)
    for halvings in range(int(np.log2(rings / COARSE_RINGS / 1.3)), 0, -1):
        nested.solve_on(domain.mesh(round(rings / 2**halvings)), ROUGHLY)
    return mesh


def _rings(settings: SolverSettings) -> int:
    return max(round(1 / settings.mesh_size), 2) if settings.mesh_size else COARSE_RINGS


def _coarse_solutions(
    problem: TransportProblem, callback: Callback | None, reweighting: Reweighting | None
) -> Iterator[NestedIteration]:
    """The coarse solution on each side that can hold the mesh, in the order to try them.

    A mesh can follow the edges of its own side's density, but meets the other side's only through
    the map. So it lies on the target if the pattern has edges, and otherwise on the source.
    """
    transport = ScaledProblem.of(problem)
    settings = problem.settings
    if settings.side != "auto" or settings.mesh is not None:
        sides = ["target" if settings.side == "target" else "source"]
    elif transport.target.has_dark_edges:
        sides = ["target"]  # the map jumps across the dark, and only its inverse is continuous
    else:
        sides = ["target", "source"] if transport.target.rough else ["source", "target"]
    for side in sides:
        rings = min(_rings(settings), COARSE_RINGS)
        yield NestedIteration(problem, replace(transport, side=side), rings, callback, reweighting)


def _adapt(nested: NestedIteration) -> MapSolution:
    """Refine where the errors are, until they are small enough or stop falling."""
    settings = nested.problem.settings
    budget = BUDGET if settings.tolerance else DEFAULT_BUDGET
    slope = SLOPE * max(settings.aim / DEFAULT_TOLERANCE, 1)
    if settings.mesh is not None:
        nested.solve_on(_first_mesh(nested), FULLY)
    elif nested.estimate.misplaced > AIM * settings.aim and (
        mesh := nested.transport.domain.fitted_mesh(COARSE_RINGS - 1, SLIVER * settings.aim)
    ):
        nested.solve_on(mesh)
    best = copy(nested)
    while (nodes := nested.history[-1].nodes) <= budget and not nested.out_of_iterations:
        errors = nested.estimate.errors
        excess = nested.estimate.misplaced / (AIM * settings.aim)
        most = 0.75  # of the errors: the share that one level may mark
        accuracy = ROUGHLY
        if excess <= 1:
            solution = nested.solution()
            errors = solution.problem.slope_errors(solution) * nested.estimate.flux
            excess = np.sqrt(errors.sum()) / slope
            if excess <= 1 and not nested.next_problem:
                return _with_verdict(solution, adapted=True)
            most = 0.9  # these errors are squares
            accuracy = IN_PASSING  # the map is good, so one step carries it to a finer mesh
        # No error falls faster than 1 / nodes², and the last level may treble the budget.
        elif nested.stalled or (nodes > budget / 10 and excess > (3 * budget / nodes) ** 2):
            break
        if excess <= 1:  # only the losses have yet to settle
            nested.solve_again()
        else:  # the last step need not be a whole one
            share = min(1.3 * (1 - 0.8 / excess), most)
            nested.solve_on(nested.refined(errors, share), accuracy)
        # A level's estimate does not count the losses that it has yet to take.
        if best.next_problem or nested.estimate.misplaced <= max(
            best.estimate.misplaced, AIM * settings.aim
        ):
            best = copy(nested)
    return _with_verdict((nested if nested.out_of_iterations else best).solution(), adapted=True)


def _with_verdict(solution: MapSolution, adapted: bool) -> MapSolution:
    problem = solution.problem
    last = solution.history[-1]
    misplaced = solution.estimated_misplaced
    settings = problem.settings
    cause = f"about {100 * misplaced:.2g}% of the flux is misplaced on {last.nodes:,} nodes"
    if not last.converged:
        stop = f"the {settings.method} method had not converged by iteration {last.iterations}"
        cause = f"{stop}, and {cause}"
        fatal = True
        remedy = "raise solver.max_iterations" if settings.max_iterations else "try a finer mesh"
        remedy += ', or use solver.method = "newton"' * (settings.method == "alternating")
    elif adapted and not misplaced <= settings.aim:
        cause += f", and refinement cannot reach solver.tolerance = {settings.aim:g}"
        fatal = bool(settings.tolerance) or not misplaced <= USABLE_MISPLACED
        remedy = (
            "raise it, narrow the aperture to the bright part of the beam, or soften the target"
        )
    elif not adapted and not misplaced <= USABLE_MISPLACED:
        fatal = False
        remedy = "use a finer mesh, or leave the mesh to the solver"
    else:
        return solution
    if not settings.max_iterations:
        remedy = problem.equation.remedy() or remedy
    finding = Finding(Kind.SOLVER, f"{cause}; {remedy}", fatal)
    return replace(solution, findings=(finding,))
