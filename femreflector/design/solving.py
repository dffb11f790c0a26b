"""An ideal optical problem as a transport problem, and the solver's answer as rays."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from femreflector.design.skirt import bright_part
from femreflector.design.solution import Solution
from femreflector.fem.threads import one_blas_thread
from femreflector.geometry.coordinates import dot
from femreflector.geometry.outlines import Outline
from femreflector.geometry.triangles import centroids
from femreflector.problem.problem import Problem
from femreflector.solver.adaptivity import solve_map, solve_map_levels
from femreflector.solver.nested_iteration import Callback
from femreflector.solver.transport_problem import MapSolution, TransportProblem


@dataclass(frozen=True, eq=False)
class OpticalTransport(TransportProblem):
    """The transport of light from the source's aperture onto the wanted pattern."""

    optical: Problem

    @classmethod
    def of(cls, problem: Problem) -> "OpticalTransport":
        target = problem.target
        hull = target.outline.hull
        # The solver needs a convex target, so an outline with hollows is a hull with dark parts.
        target_density = target.level if hull is target.outline else target.density
        return cls(
            equation=problem.system.equation,
            source_outline=problem.aperture,
            source_density=problem.source.density,
            target_outline=hull,
            target_density=target_density,
            settings=problem.solver,
            optical=problem,
        )

    def solved_part(self) -> Outline:
        if self.settings.mesh is not None:
            return super().solved_part()
        return bright_part(self.optical)

    def slope_errors(self, solution: MapSolution) -> np.ndarray:
        return _slope_errors(_with_rays(solution))


@one_blas_thread()
def solve_ideal(
    problem: Problem,
    callback: Callback | None = None,
    with_losses: Callable[[Solution], Problem] | None = None,
) -> Solution:
    """The solution for rays from a point. Its findings are listed, and not raised.

    `with_losses` gives the problem whose source has lost what a solution's rays lose on their way.
    The solver repeats that step until the two agree.
    """
    transport = OpticalTransport.of(problem)
    if with_losses is None:
        return _with_rays(solve_map(transport, callback)).anchored()

    def reweighting(solution: MapSolution) -> TransportProblem:
        return OpticalTransport.of(with_losses(_with_rays(solution)))

    return _with_rays(solve_map(transport, callback, reweighting)).anchored()


def solve_levels(problem: Problem, *, adaptive: bool) -> Iterator[Solution]:
    """Fully converged solutions on finer and finer meshes, from the problem's own mesh on."""
    for solution in solve_map_levels(OpticalTransport.of(problem), adaptive=adaptive):
        yield _with_rays(solution).anchored()


def _with_rays(solution: MapSolution) -> Solution:
    assert isinstance(solution.problem, OpticalTransport)
    return Solution(
        problem=solution.problem.optical,
        side=solution.side,
        map_field=solution.map_field,
        potential_field=solution.potential_field,
        history=solution.history,
        estimated_misplaced=solution.estimated_misplaced,
        seconds=solution.seconds,
        creased=solution.map_jumps,
        bright_part=solution.bright_part,
        findings=solution.findings,
    )


def _slope_errors(solution: Solution) -> np.ndarray:
    """For each element, the mean square angle between a face's shape and its normals.

    The shapes come from the potential and the normals from the map, so this is the part of the
    map that is not a gradient. It is the larger of the two faces'.
    """
    centres = centroids(2)
    count = len(solution.map_field.mesh.triangles)
    local = (centres[:, None] + 1e-3 * np.array([0, 1, 1j])).ravel()
    errors = np.zeros(count)
    for where in solution.map_field.mesh.in_chunks(local):
        elements = where.elements[:, 0]
        rays = solution.rays_at(where)
        for surface in map(rays.on, solution.system.free_faces):
            points, normals = (v.reshape(-1, len(centres), 3, 3) for v in surface)
            chords = np.roll(points, 1, axis=2) - points
            rise = dot(chords, np.roll(normals, 1, axis=2) + normals) / 2
            squares = (rise**2).sum(axis=2) / dot(chords, chords).sum(axis=2)
            errors[elements] = np.maximum(errors[elements], squares.mean(axis=1))
    return errors
