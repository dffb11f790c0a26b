"""What an analyst asks of a design: residuals and errors by element, and the assembled matrices."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from femreflector import checks
from femreflector.design.design import Design
from femreflector.design.solving import without_rays
from femreflector.fem.field import element_dofs, element_nodes
from femreflector.fem.normal_equations import NormalEquations
from femreflector.fem.polynomials import Location
from femreflector.fem.space import Space
from femreflector.fem.threads import one_blas_thread
from femreflector.geometry.coordinates import abs2, to_pairs
from femreflector.solver.alternating import step_matrix
from femreflector.solver.domain import Domain
from femreflector.solver.estimate import misplaced_by_element
from femreflector.solver.functional import Functional
from femreflector.solver.gauss_newton import gauss_newton, linearised
from femreflector.solver.nested_iteration import functional_for
from femreflector.solver.projections import real_matrix
from femreflector.solver.published import Iterate, PublishedMethod
from femreflector.solver.scaled_problem import ScaledProblem
from femreflector.transport.transport import TransportSolution

if TYPE_CHECKING:
    import meshio

# The error estimate solves again with elements of one degree more. It needs only one digit.
ESTIMATE_ACCURACY = 0.3
ESTIMATE_STEPS = 3  # the limit on Gauss–Newton steps in each round
# Where the potential is lagged, one round is not enough: the first has the design's own potential,
# with its error.
ESTIMATE_ROUNDS = 2


class Diagnostics:
    """The finite-element view of a design. Each part is computed when it is first asked for.

    J and its matrices belong to the solver's own form of the problem, in which both domains have
    the area of the unit disc. For the published method, `residual` and `stiffness` are the paper's.
    `points`, `C`, `P`, `boundary_points` and `b` are in the equation's own x and z. Arrays by
    element follow the elements of `design.basis`.

    Parameters
    ----------
    design : Design, or the solution of a Transport

    Examples
    --------
    >>> found = fr.Diagnostics(fr.solve(fr.example("uniform_skew"), mesh_size=0.25))
    >>> found.residual.shape, found.estimated_error < 1e-4
    ((96,), True)
    """

    def __init__(self, design: Design | TransportSolution) -> None:
        self.design: Design | TransportSolution
        if isinstance(design, TransportSolution):
            self.design = design
            solved = design.solved
        else:
            checks.instance("design", design, Design)
            self.design = design.ideal
            solved = without_rays(design.solution)
        self._solved = solved
        self._problem = solved.problem

        scaled = replace(ScaledProblem.of(solved.problem), side=solved.side)
        self._m = scaled.rescaled(solved.map_field)
        if not scaled.equation.separable:
            potential = replace(solved.potential_field, mesh=self._m.mesh)
            scaled = replace(scaled, lagged_potential=potential)
        self._scaled = scaled

    @cached_property
    def points(self) -> np.ndarray:
        """The quadrature points, of shape (n, 2), element by element. They lie in x or in z."""
        return self._unscaled(self._scaled.domain, self._functional.space.cells.points)

    @cached_property
    def C(self) -> np.ndarray:
        """The mixed derivative ∂Φ/∂z at `points`, of shape (n, 2, 2). On the target it is ∂Φ/∂x."""
        functional = self._functional
        x, z = self._scaled.to_xz(functional.space.cells.points, functional.start.image)
        equation = functional.scaled.equation
        a, b = equation.mixed_derivative(self._solved.side, x, z, functional.lagged_potential)
        return real_matrix(a, 0 if b is None else b).reshape(-1, 2, 2)

    @cached_property
    def P(self) -> np.ndarray:
        """The definite symmetric matrix nearest to C Dm, with det P = F det C, at `points`."""
        state = self._functional.start
        scaled = self._scaled
        # The solver has divided C by the root of its determinant, and scaled both domains.
        size = np.sqrt(abs(np.linalg.det(self.C))) * scaled.image.radius / scaled.domain.radius
        in_solver = real_matrix(state.t, state.C.e * state.q).reshape(-1, 2, 2)
        return scaled.equation.sign * size[:, None, None] * in_solver

    @cached_property
    def boundary_points(self) -> np.ndarray:
        """The quadrature points on the boundary, of shape (n, 2), edge by edge."""
        return self._unscaled(self._scaled.domain, self._functional.space.boundary.points)

    @cached_property
    def b(self) -> np.ndarray:
        """For each of `boundary_points`, the point of the other boundary nearest to its image."""
        return self._unscaled(self._scaled.image, self._functional.start.b)

    @staticmethod
    def _unscaled(domain: Domain, points: np.ndarray) -> np.ndarray:
        return to_pairs(domain.centre + domain.radius * points.ravel())

    @cached_property
    def residual(self) -> np.ndarray:
        """Each element's part of the functional J, including that of its boundary edges."""
        if self._published:
            method, iterate = self._published
            return method.by_element(iterate)
        return self._functional.by_element(self._functional.start)

    @cached_property
    def indicator(self) -> np.ndarray:
        """The share of the flux that each element misplaces. Adaptive refinement marks by it."""
        return misplaced_by_element(self._scaled, self._m).errors

    @cached_property
    @one_blas_thread()
    def error(self) -> np.ndarray:
        """Each element's part of `estimated_error`: the squares add up to its square."""
        # This is a hierarchical estimate. The richer space holds the design's map exactly.
        space = self._scaled.domain.space(self._m.mesh, self._m.degree + 1)
        m = np.zeros(space.size, complex)
        m[space.dofs] = self._m.at(space.mesh.everywhere(element_nodes(space.degree)))
        improved = self._improved(space, m)

        # The mean square is taken over the part of the domain that has flux.
        cells = space.cells
        weights = cells.weights * (self._scaled.domain.density(cells.points) > 0)
        squares = (weights * abs2(cells.interpolate(improved - m))).sum(axis=1)
        return np.sqrt(squares / weights.sum())

    def _improved(self, space: Space, m: np.ndarray) -> np.ndarray:
        """The nodal values that a few Gauss–Newton steps in this space reach from m."""
        scaled = self._scaled
        rounds = 1 if scaled.equation.separable else ESTIMATE_ROUNDS
        for _ in range(rounds):
            functional = functional_for(self._problem, scaled, space, m)
            m = gauss_newton(functional, ESTIMATE_ACCURACY, limit=ESTIMATE_STEPS).state.m
            scaled = functional.scaled
        return m

    @property
    def estimated_error(self) -> float:
        """The map's L² error, estimated as its distance from a solution of one degree more."""
        return float(np.linalg.norm(self.error))

    @property
    def stiffness(self) -> sparse.csr_array:
        """The matrix of step 3, the linear problem for m, on the nodes of `design.basis`.

        Where C is not conformal, as for a lens, it couples the two components of m. Node k then has
        the unknowns 2k and 2k + 1.
        """
        if self._published:
            method, iterate = self._published
            return method.step_matrix(iterate)
        return step_matrix(self._functional)

    @cached_property
    def newton_system(self) -> tuple[sparse.csr_array, np.ndarray]:
        """The Gauss–Newton matrix, and the gradient of J. Node k has the unknowns 2k and 2k + 1."""
        functional = self._functional
        equations = NormalEquations(functional.space, components=2)
        rows = linearised(functional, functional.start, equations.chunks())
        matrix, gradient = equations.assemble(rows)
        return matrix.tocsr(), gradient

    def to_meshio(self) -> "meshio.Mesh":
        """The mesh, in x or in z, as six-node triangles with the solution on it.

        The point data are x, y, u, w and potential (u1), and plain transport has no u and w. The
        cell data are residual, indicator and error.
        """
        import meshio

        mesh = self._solved.map_field.mesh
        cells = element_dofs(mesh, degree=2)
        where = mesh.everywhere(element_nodes(degree=2))
        # Values are found for every element's six nodes. Each node takes its first occurrence.
        _, first = np.unique(cells, return_index=True)
        points = mesh.position(where).ravel()[first]

        point_data = {}
        for name, values in self._fields_at(where).items():
            point_data[name] = values.reshape(cells.size, *values.shape[2:])[first]
        cell_data = {
            "residual": [self.residual],
            "indicator": [self.indicator],
            "error": [self.error],
        }
        points_in_space = np.c_[to_pairs(points), np.zeros(len(points))]
        return meshio.Mesh(points_in_space, [("triangle6", cells)], point_data, cell_data)

    def _fields_at(self, where: Location) -> dict[str, np.ndarray]:
        """The solution's values at places in the mesh, each indexed [element, place]."""
        design = self.design
        if isinstance(design, Design):
            rays = design.rays_at(where)
            potential = design.potential_at(where)
            return {"x": rays.x, "y": rays.y, "u": rays.u, "w": rays.w, "potential": potential}

        field = self._solved.map_field
        points = field.mesh.position(where)
        x, z = (points, field.at(where)) if design.side == "source" else (field.at(where), points)
        y = self._problem.y_of(z)
        return {"x": to_pairs(x), "y": to_pairs(y), "potential": design.potential_at(x)}

    @cached_property
    def _published(self) -> tuple[PublishedMethod, Iterate] | None:
        """The published method and its last iterate, if that method has made the design."""
        problem = self._problem
        if problem.settings.method != "published":
            return None
        m = self._solved.map_field
        method = PublishedMethod(problem, self._scaled.source.unscaled_space(m.mesh, m.degree))
        return method, method.project(m, self._solved.potential_field, problem.equation)

    @cached_property
    def _functional(self) -> Functional:
        space = self._scaled.domain.space(self._m.mesh, self._m.degree)
        return functional_for(self._problem, self._scaled, space, self._m.values)
