"""Runs the published method on a mesh, and judges where it has arrived."""

import logging
import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from femreflector.fem.mesh import Mesh
from femreflector.fem.threads import one_blas_thread
from femreflector.solver.alternating import SETTLED
from femreflector.solver.callback import Callback, Iteration, PointMap
from femreflector.solver.estimate import misplaced_by_element
from femreflector.solver.history import Level
from femreflector.solver.published import Iterate, PublishedMethod
from femreflector.solver.requested_mesh import boundary_snap, requested_mesh
from femreflector.solver.scaled_problem import ScaledProblem
from femreflector.solver.transport_problem import (
    MAX_REWEIGHTINGS,
    MapSolution,
    Reweighting,
    TransportProblem,
)

logger = logging.getLogger(__name__)

ITERATIONS = 200  # the paper's
DEFAULT_RINGS = 8  # of the uniform mesh, if the settings ask for none


def published_meshes(problem: TransportProblem) -> Iterator[Mesh]:
    """The requested mesh in x, and then ever finer ones, with each element cut into four."""
    source = ScaledProblem.of(problem).source
    snap = boundary_snap(source, problem.settings)
    mesh = requested_mesh(source, problem.settings, DEFAULT_RINGS)
    while True:
        in_x = mesh.scaled(source.radius, source.centre)
        if problem.settings.element_degree == 1:
            # A linear map cannot follow a curved edge, so linear elements keep straight ones.
            in_x = replace(in_x, bulge=np.zeros_like(in_x.bulge))
        yield in_x
        mesh = mesh.refined(snap)


@one_blas_thread()
def solve_as_published(
    problem: TransportProblem,
    mesh: Mesh,
    callback: Callback | None = None,
    reweighting: Reweighting | None = None,
) -> MapSolution:
    """One run from the first guess. If the source density depends on the map, further runs follow.

    Each of those starts from the last map, and the callback does not see them.
    """
    solution = _run(problem, mesh, callback)
    for _ in range(MAX_REWEIGHTINGS):
        if reweighting is None or not solution.history[-1].converged:
            break
        reweighted = reweighting(solution)
        if not solution.problem.differs_in_source(reweighted):
            break

        again = _run(reweighted, mesh, callback=None, first_guess=solution.map_field.values)
        solution = replace(
            again,
            history=solution.history + again.history,
            seconds=solution.seconds + again.seconds,
        )
    return solution


def _run(
    problem: TransportProblem,
    mesh: Mesh,
    callback: Callback | None,
    first_guess: np.ndarray | None = None,
) -> MapSolution:
    began = time.perf_counter()
    scaled = ScaledProblem.of(problem)
    method = PublishedMethod(
        problem, scaled.source.unscaled_space(mesh, problem.settings.element_degree)
    )
    if first_guess is None:
        first_guess = _first_guess(problem, scaled, method.space.nodes)

    count = problem.settings.max_iterations or ITERATIONS
    values: list[float] = []
    for number, iterate in enumerate(islice(method.iterates(first_guess), count + 1)):
        value = float(method.by_element(iterate).sum())
        if number > 0 and not np.isfinite(value):
            break
        last = iterate
        values.append(value)
        logger.info("iteration %d of %d: J is %.3g", number, count, value)
        if callback and number > 0:
            callback(_iteration(problem, iterate, number, value))

    u1 = last.u1 or method.potential(last.m, last_u1=None)[0]
    misplaced = _checked_estimate(scaled, last)
    has_finished = len(values) > count
    level = Level(
        nodes=method.space.size,
        stage=1.0,
        functional=tuple(values),
        seconds=time.perf_counter() - began,
        converged=has_finished and (misplaced <= problem.settings.aim or _has_settled(values)),
        misplaced=misplaced,
    )
    return MapSolution(
        problem=problem,
        side="source",
        map_field=last.m,
        potential_field=u1,
        history=(level,),
        estimated_misplaced=misplaced,
        seconds=level.seconds,
        map_jumps=scaled.target.has_voids,
        bright_part=(),
    )


def _first_guess(problem: TransportProblem, scaled: ScaledProblem, x: np.ndarray) -> np.ndarray:
    """The user's start, or else an affine map. The paper names no first guess."""
    if problem.start is not None:
        return problem.z_of(problem.start(x))
    in_scaled_target = scaled.first_guess(scaled.source.from_outline(x))
    return scaled.target.centre + scaled.target.radius * in_scaled_target


def _iteration(problem: TransportProblem, iterate: Iterate, number: int, value: float) -> Iteration:
    return Iteration(
        side="source",
        stage=1.0,
        number=number,
        functional=value,
        map_field=iterate.m,
        interior=float(iterate.interior_parts.sum()),
        boundary=float(iterate.boundary_parts.sum()),
        map=PointMap(problem, "source", iterate.m),
    )


def _checked_estimate(scaled: ScaledProblem, iterate: Iterate) -> float:
    """The misplaced share. The equation may refuse the map, as it may that of any method."""
    m = scaled.rescaled(iterate.m)
    misplaced = misplaced_by_element(scaled, m).misplaced
    anchored = replace(scaled, equation=iterate.equation, lagged_potential=iterate.u1)
    anchored.check_map(m)
    return misplaced


def _has_settled(values: list[float]) -> bool:
    """Whether J has changed by less than SETTLED over the last quarter of the iterations."""
    quarter = max(len(values) // 4, 1)
    return abs(values[-1 - quarter] - values[-1]) < SETTLED * values[-1]
