"""The two kinds of problem that a refinement study takes: optical ones, and plain transport."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

from femreflector import checks
from femreflector.design.design import Design
from femreflector.design.solving import OpticalTransport, solve_levels, without_rays
from femreflector.errors import InputError
from femreflector.geometry.outlines import Outline
from femreflector.problem.problem import Problem, with_settings
from femreflector.raytrace.trace import RAYS, check_settings, trace_rays
from femreflector.solver.adaptivity import solve_map_levels
from femreflector.solver.settings import SolverSettings
from femreflector.solver.transport_problem import MapSolution, TransportProblem
from femreflector.studies import norms
from femreflector.studies.exact import ExactSolution, known_solution
from femreflector.studies.exact.given import GivenMap
from femreflector.studies.exact.solution import exact_aperture
from femreflector.transport.transport import Transport, TransportSolution, middle_of

FIRST_MESH_SIZE = 0.25  # unless the problem has a mesh or a mesh size
# The gap between a user's mesh and the exact solution's aperture, as a share of its radius.
WIDEST_GAP = 0.02  # a mesh with a wider one was made for another aperture
NO_GAP = 1e-10  # a narrower one cannot show, as no study's errors come down to this

Result = Any  # of one level: a Design, or a TransportSolution


class Subject(ABC):
    """A problem with its settings, and any exact solution of it."""

    warnings: tuple[str, ...] = ()

    @property
    @abstractmethod
    def for_solver(self) -> TransportProblem: ...

    @property
    @abstractmethod
    def exact_kind(self) -> str | None:
        """The kind of the exact solution, or None if finer levels have to stand in for one."""

    @property
    @abstractmethod
    def units(self) -> str:
        """The unit of the errors u and w. It is empty if there are no faces."""

    @abstractmethod
    def with_degree(self, degree: int) -> Self: ...

    @abstractmethod
    def levels(self, adaptive: bool) -> Iterator[tuple[Result, MapSolution]]:
        """Each level's result as a user gets it, and as the solver gives it."""

    @abstractmethod
    def errors(self, result: Result, finer: Result | None) -> norms.Errors:
        """Against a finer level's result, or else against the exact solution."""

    def traced(self, result: Result) -> dict[str, float]:
        """The fields of a row that a ray trace gives."""
        return {}


@dataclass(frozen=True, eq=False)
class OpticalSubject(Subject):
    problem: Problem
    exact: ExactSolution | None
    rays: int
    warnings: tuple[str, ...]

    @classmethod
    def of(
        cls,
        problem: Problem | ExactSolution,
        reference: Callable | None,
        rays: int | None,
        settings: dict[str, Any],
    ) -> "OpticalSubject":
        exact = None
        if isinstance(problem, ExactSolution):
            exact = problem
            problem = exact.problem

        rays = RAYS if rays is None else checks.integer("rays", rays, 0, 10**10)
        if rays:
            check_settings(rays=rays)
        problem.system.equation.check_complete()
        ideal = with_settings(problem.ideal, **settings)
        ideal = replace(ideal, solver=_with_first_mesh(ideal.solver))

        warnings = () if exact is None else _check_domain(exact, ideal)
        if reference is None:
            return cls(ideal, exact or known_solution(ideal), rays, warnings)
        if exact is not None:
            raise InputError("reference must be a function from x to y, and goes with a Problem")
        given = GivenMap(OpticalTransport.of(ideal), reference)
        given.check_branch(ideal.system.parameters.branch_words)
        return cls(ideal, ExactSolution(ideal, "given", given), rays, warnings)

    @property
    def for_solver(self) -> TransportProblem:
        return OpticalTransport.of(self.problem)

    @property
    def exact_kind(self) -> str | None:
        return self.exact.kind if self.exact else None

    @property
    def units(self) -> str:
        return self.problem.units

    def with_degree(self, degree: int) -> Self:
        return replace(self, problem=with_settings(self.problem, degree=degree))

    def levels(self, adaptive: bool) -> Iterator[tuple[Design, MapSolution]]:
        for solution in solve_levels(self.problem, adaptive=adaptive):
            yield Design.of(self.problem, solution), without_rays(solution)

    def errors(self, result: Design, finer: Design | None) -> norms.Errors:
        reference = finer or self.exact
        assert reference is not None
        return norms.errors(result, reference)

    def traced(self, result: Design) -> dict[str, float]:
        if not self.rays:
            return {}
        traced = trace_rays(result, rays=self.rays)
        return {"misplaced": traced.misplaced, "noise": traced.noise}


@dataclass(frozen=True, eq=False)
class TransportSubject(Subject):
    transport: Transport
    settings: SolverSettings
    exact: GivenMap | None

    @classmethod
    def of(
        cls, transport: Transport, reference: Callable | None, settings: dict[str, Any]
    ) -> "TransportSubject":
        solver = _with_first_mesh(SolverSettings().changed(**settings))
        if reference is None:
            return cls(transport, solver, exact=None)
        problem = transport.for_solver(solver)
        given = GivenMap(problem, reference, origin=middle_of(problem))
        given.check_branch("the least cost")
        return cls(transport, solver, given)

    @property
    def for_solver(self) -> TransportProblem:
        return self.transport.for_solver(self.settings)

    @property
    def exact_kind(self) -> str | None:
        return "given" if self.exact else None

    @property
    def units(self) -> str:
        return ""

    def with_degree(self, degree: int) -> Self:
        return replace(self, settings=replace(self.settings, degree=degree))

    def levels(self, adaptive: bool) -> Iterator[tuple[TransportSolution, MapSolution]]:
        for solved in solve_map_levels(self.for_solver, adaptive=adaptive):
            yield TransportSolution(self.transport, solved), solved

    def errors(self, result: TransportSolution, finer: TransportSolution | None) -> norms.Errors:
        reference = finer or self.exact
        assert reference is not None
        return norms.transport_errors(result, reference)


def _with_first_mesh(settings: SolverSettings) -> SolverSettings:
    if settings.mesh or settings.mesh_size:
        return settings
    return replace(settings, mesh_size=FIRST_MESH_SIZE)


def _check_domain(exact: ExactSolution, problem: Problem) -> tuple[str, ...]:
    """Refuse a user's mesh that misses the exact solution's aperture, or warn of a small gap.

    Such a mesh defines the source domain. The gap is the Hausdorff distance of the two boundaries.
    """
    if problem.solver.mesh is None:
        return ()
    aperture = exact_aperture(exact.problem)
    meshed = exact_aperture(problem)
    low, high = aperture.box
    radius = abs(high - low) / math.sqrt(8)  # of a disc whose box has that diagonal
    gap = max(_farthest(meshed, aperture), _farthest(aperture, meshed)) / radius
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


def _farthest(outline: Outline, other: Outline) -> float:
    """The largest distance from a point of the outline to the other one."""
    points = outline.boundary(512)
    nearest, _ = other.nearest(points)
    return abs(nearest - points).max()
