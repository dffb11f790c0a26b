"""A plain transport problem, and its solution."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from skfem import CellBasis

from femreflector import checks
from femreflector.errors import ConvergenceError, DesignWarning, InputError
from femreflector.findings import Findings, HasFindings
from femreflector.geometry.offsets import at_mirror_image, within
from femreflector.problem.targets import Target
from femreflector.solver.adaptivity import solve_map
from femreflector.solver.callback import Callback, PointMap, as_start, check_callback
from femreflector.solver.history import Level
from femreflector.solver.settings import SolverSettings
from femreflector.solver.transport_problem import Density, MapSolution, Start, TransportProblem
from femreflector.transport.costs import Cost, CostFunction, QuadraticCost, given_cost


@dataclass(frozen=True, eq=False)
class Transport:
    """Optimal transport between two densities in the plane. The total cost is made least.

    Parameters
    ----------
    source, target : Target
        Each is an outline with a density. Both densities are scaled to the same mass.
    cost : callable, optional
        `cost(x, y)` takes two arrays of shape (n, 2), and returns n values. The default is
        ½ |x − y|². It must be smooth on both outlines, and a little past them.

    Raises
    ------
    InputError
        If the cost's mixed derivative ∂²c/∂x∂y is singular, or its determinant changes sign.

    Examples
    --------
    >>> transport = fr.Transport(fr.Target(fr.Disc(1)), fr.Target(fr.Ellipse((3, 2))))
    >>> transport.solve().map([0.5, 0.5]).round(4)
    array([1.5, 1. ])
    """

    source: Target
    target: Target
    cost: CostFunction | None = None

    def __post_init__(self) -> None:
        checks.instance("source", self.source, Target)
        checks.instance("target", self.target, Target)
        if self.cost is not None and not callable(self.cost):
            raise InputError(f"cost is {self.cost!r}, but must be a function of x and y")
        _ = self._equation  # refuses a singular cost

    def solve(
        self,
        *,
        callback: Callback | None = None,
        start: "TransportSolution | Callable | None" = None,
        **settings: Any,
    ) -> "TransportSolution":
        """Find the optimal map. The arguments are those of `fr.solve`.

        A `mesh` is one of the source. It raises ConvergenceError, whose `design` is the solution so
        far, if the solve does not converge or misses its tolerance.
        """
        check_callback(callback)
        if isinstance(start, TransportSolution):
            first_guess = as_start(start.map, domain=start.solved.problem.source_outline)
        else:
            first_guess = as_start(start)

        problem = self.for_solver(SolverSettings().changed(**settings), first_guess)
        solution = TransportSolution(self, solve_map(problem, callback))
        if solution.failures:
            raise ConvergenceError("; ".join(solution.failures), solution)
        for message in solution.warnings:
            warnings.warn(message, DesignWarning, stacklevel=2)
        return solution

    def for_solver(self, settings: SolverSettings, start: Start | None = None) -> TransportProblem:
        """The problem as the solver takes it, for the package's own use."""
        source_outline = self.source.outline.hull
        if settings.mesh is not None:
            # As in optics, the user's mesh defines the source's domain.
            settings = replace(settings, mesh=settings.mesh.following(self.source.outline))
            assert settings.mesh is not None
            source_outline = settings.mesh.curve

        problem = TransportProblem(
            equation=self._equation,
            source_outline=source_outline,
            source_density=_density_on_hull(self.source),
            target_outline=self.target.outline.hull,
            target_density=_density_on_hull(self.target),
            settings=settings,
            start=start,
        )
        return _MirroredProblem.of(problem) if self._equation.is_mirrored else problem

    @cached_property
    def _equation(self) -> Cost:
        if self.cost is None:
            return QuadraticCost()
        return given_cost(self.cost, self.source.outline.hull, self.target.outline.hull)


def _density_on_hull(side: Target) -> Density:
    """The solver needs a convex domain, so an outline with hollows is a hull with empty parts."""
    return side.level if side.outline.hull is side.outline else side.density


class _MirroredProblem(TransportProblem):
    """A problem whose target is turned over, z = ȳ, so that det C is positive."""

    @classmethod
    def of(cls, problem: TransportProblem) -> "_MirroredProblem":
        mirrored: dict[str, Any] = {
            "target_outline": problem.target_outline.mirrored(),
            "target_density": partial(at_mirror_image, problem.target_density),
        }
        return cls(**vars(problem) | mirrored)

    def y_of(self, z: np.ndarray) -> np.ndarray:
        return np.conj(z)

    def z_of(self, y: np.ndarray) -> np.ndarray:
        return np.conj(y)


def middle_of(problem: TransportProblem) -> complex:
    """The point of the source at which the potential is 0."""
    return complex(problem.source_outline.hull.boundary(256).mean())


@dataclass(frozen=True, eq=False)
class TransportSolution(HasFindings):
    """The optimal map of a `Transport`. Points are arrays of shape (..., 2)."""

    problem: Transport
    solved: MapSolution = field(repr=False)

    def map(self, x: ArrayLike) -> np.ndarray:
        """The point y of the target to which x is carried."""
        return self._point_map(x)

    def potential(self, x: ArrayLike) -> np.ndarray:
        """The Kantorovich potential u, with ∇u = ∇ₓc(x, y). It is 0 in the middle of the source.

        For the quadratic cost, the map is the gradient of ½ |x|² − u.
        """
        return self.potential_at(within(self.solved.problem.source_outline, x, "x"))

    def potential_at(self, x: np.ndarray) -> np.ndarray:
        """The same at complex points, with no check of them."""
        return self._unanchored_potential(x) - self._constant

    def _unanchored_potential(self, x: np.ndarray) -> np.ndarray:
        solved = self.solved
        if solved.side == "source":
            return solved.potential_field(x)
        z = self._point_map.z_at(x)
        return solved.problem.equation.conjugate("target", x, z, solved.potential_field(z))

    @cached_property
    def _constant(self) -> float:
        return float(self._unanchored_potential(np.array([middle_of(self.solved.problem)]))[0])

    @cached_property
    def _point_map(self) -> PointMap:
        return PointMap(self.solved.problem, self.side, self.solved.map_field)

    @property
    def findings(self) -> Findings:
        return self.solved.findings

    @property
    def converged(self) -> bool:
        return self.solved.converged

    @property
    def side(self) -> str:
        """Where the mesh lies: on the "source", or on the "target" for the inverse map."""
        return self.solved.side

    @property
    def basis(self) -> CellBasis:
        """The scalar scikit-fem basis of the map's elements."""
        return self.solved.map_field.basis

    @property
    def coefficients(self) -> np.ndarray:
        """The map's nodal values in that basis, as complex numbers."""
        return self.solved.map_field.values

    @property
    def history(self) -> tuple[Level, ...]:
        """Each solve on the way, as on a design."""
        return self.solved.history

    @property
    def estimated_misplaced(self) -> float:
        """The solver's estimate of the share of the mass that the map puts in a wrong place."""
        return self.solved.estimated_misplaced
