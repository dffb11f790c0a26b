"""An ideal optical problem as a transport problem, and the solver's answer as rays."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from femreflector.design.skirt import bright_part
from femreflector.design.solution import Solution, pattern_for_solver
from femreflector.fem.threads import one_blas_thread
from femreflector.geometry.coordinates import dot
from femreflector.geometry.outlines import Outline
from femreflector.geometry.triangles import centroids
from femreflector.problem.problem import Problem
from femreflector.solver.adaptivity import solve_map, solve_map_levels
from femreflector.solver.callback import Callback
from femreflector.solver.transport_problem import MapSolution, Start, TransportProblem


@dataclass(frozen=True, eq=False)
class OpticalTransport(TransportProblem):
    """The transport of light from the source's aperture onto the wanted pattern."""

    optical: Problem

    easier_densities = "narrow the aperture to the bright part of the beam, or soften the target"

    @classmethod
    def of(cls, problem: Problem, start: Start | None = None) -> "OpticalTransport":
        target = problem.target
        hull = target.outline.hull
        # The solver needs a convex target, so an outline with hollows is a hull with dark parts.
        target_density = target.level if hull is target.outline else target.density
        pattern = pattern_for_solver(problem, hull, target_density)
        return cls(
            equation=problem.system.equation,
            source_outline=problem.aperture,
            source_density=problem.source.density,
            target_outline=pattern.outline,
            target_density=pattern.density,
            settings=problem.solver,
            optical=problem,
            start=start,
            smooth_source=problem.source.is_smooth,
            smooth_target=target.profile is None and hull is target.outline,
        )

    def y_of(self, z: np.ndarray) -> np.ndarray:
        return self.optical.system.equation.y_of(z)

    def z_of(self, y: np.ndarray) -> np.ndarray:
        return self.optical.system.equation.z_of(y)

    def solved_part(self) -> Outline:
        """The bright part of the aperture, unless the user's mesh or method fixes another."""
        if self.settings.mesh is not None or self.settings.method == "published":
            return super().solved_part()
        return bright_part(self.optical)

    def slope_errors(self, solution: MapSolution) -> np.ndarray:
        return _slope_errors(_with_rays(solution))


@one_blas_thread()
def solve_ideal(
    problem: Problem,
    callback: Callback | None = None,
    with_losses: Callable[[Solution], Problem] | None = None,
    start: Start | None = None,
) -> Solution:
    """Solve for a source with no size and no diffraction. Findings are listed, and not raised.

    `with_losses` takes a solution, and gives the problem whose source is weighted by the losses of
    that solution's rays. The solver repeats that step until the solution and the losses agree.
    """
    transport_problem = OpticalTransport.of(problem, start)
    if with_losses is None:
        return _with_rays(solve_map(transport_problem, callback)).anchored()

    def reweighting(solution: MapSolution) -> TransportProblem:
        return OpticalTransport.of(with_losses(_with_rays(solution)))

    return _with_rays(solve_map(transport_problem, callback, reweighting)).anchored()


def solve_levels(problem: Problem, *, adaptive: bool) -> Iterator[Solution]:
    """Fully converged solutions on finer and finer meshes, from the problem's own mesh on."""
    for solution in solve_map_levels(OpticalTransport.of(problem), adaptive=adaptive):
        yield _with_rays(solution).anchored()


def _with_rays(solution: MapSolution) -> Solution:
    """The solver's answer, joined to the optical problem that gives it its rays."""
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


def without_rays(solution: Solution) -> MapSolution:
    """The inverse of `_with_rays`. The problem holds the equation as this solution anchors it."""
    problem = OpticalTransport.of(solution.problem)
    return MapSolution(
        problem=replace(problem, equation=solution.system.equation),
        side=solution.side,
        map_field=solution.map_field,
        potential_field=solution.potential_field,
        history=solution.history,
        estimated_misplaced=solution.estimated_misplaced,
        seconds=solution.seconds,
        map_jumps=solution.creased,
        bright_part=solution.bright_part,
        findings=solution.findings,
    )


def _slope_errors(solution: Solution) -> np.ndarray:
    """For each element, the mean square angle between a face's shape and its normals, in rad².

    The shapes come from the potential and the normals from the map, so this measures the part of
    the map that is not a gradient. Each element gets the larger value of the free faces.
    """
    # The probes are four tiny triangles in each element.
    centres = centroids(divisions=2)
    probe_corners = (centres[:, None] + 1e-3 * np.array([0, 1, 1j])).ravel()
    shape = -1, len(centres), 3, 3  # [element, probe, corner, coordinate]

    mesh = solution.map_field.mesh
    errors = np.zeros(len(mesh.triangles))
    for where in mesh.in_chunks(probe_corners):
        elements = where.elements[:, 0]
        rays = solution.rays_at(where)
        for face in solution.system.free_faces:
            points, normals = rays.on(face)
            squares = _squared_angles(points.reshape(shape), normals.reshape(shape))
            errors[elements] = np.maximum(errors[elements], squares.mean(axis=1))
    return errors


def _squared_angles(points: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """For each probe, the mean square angle by which its sides rise along their mean normals."""
    chords = np.roll(points, 1, axis=2) - points
    rise = dot(chords, np.roll(normals, 1, axis=2) + normals) / 2
    return (rise**2).sum(axis=2) / dot(chords, chords).sum(axis=2)
