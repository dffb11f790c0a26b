"""What an analyst asks of a design: residuals and errors by element, and the assembled matrices."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from femreflector import checks
from femreflector.design.design import Design
from femreflector.design.solving import OpticalTransport
from femreflector.fem.field import Field, element_dofs, element_nodes
from femreflector.fem.normal_equations import NormalEquations
from femreflector.fem.space import Space
from femreflector.fem.threads import one_blas_thread
from femreflector.geometry.coordinates import abs2, to_pairs
from femreflector.solver.estimate import misplaced_by_element
from femreflector.solver.functional import Functional
from femreflector.solver.gauss_newton import gauss_newton, linearised
from femreflector.solver.nested_iteration import functional_for
from femreflector.solver.scaled_problem import ScaledProblem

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

    Both domains are scaled to the area of the unit disc, as in the solver. Arrays by element
    follow the elements of `design.basis`.

    Parameters
    ----------
    design : Design

    Examples
    --------
    >>> found = fr.Diagnostics(fr.solve(fr.example("uniform_skew"), mesh_size=0.25))
    >>> found.residual.shape, found.estimated_error < 1e-4
    ((96,), True)
    """

    def __init__(self, design: Design) -> None:
        checks.instance("design", design, Design)
        self.design = design.ideal
        self._problem = OpticalTransport.of(self.design.problem)
        scaled = replace(ScaledProblem.of(self._problem), side=design.side)

        # Carry the design's map back from x and z to the scaled domains.
        domain = scaled.domain
        image = scaled.image
        field = design.map_field
        mesh = field.mesh.scaled(factor=1 / domain.radius, shift=-domain.centre / domain.radius)
        self._m = Field(mesh, field.degree, (field.values - image.centre) / image.radius)

        if not scaled.equation.separable:
            scaled = replace(
                scaled,
                equation=design.solution.system.equation,
                lagged_potential=replace(design.potential_field, mesh=mesh),
            )
        self._scaled = scaled

    @cached_property
    def residual(self) -> np.ndarray:
        """Each element's part of the functional J, including that of its boundary edges."""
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
        """The matrix of the alternating method's m step, on the nodes of `design.basis`."""
        return self._functional.matrix.tocsr()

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

        The point data are x, y, u, w and potential (u1). The cell data are residual, indicator
        and error.
        """
        import meshio

        mesh = self.design.map_field.mesh
        cells = element_dofs(mesh, degree=2)
        where = mesh.everywhere(element_nodes(degree=2))
        # Values are found for every element's six nodes. Each node takes its first occurrence.
        _, first = np.unique(cells, return_index=True)
        points = mesh.position(where).ravel()[first]

        rays = self.design.rays_at(where)
        point_data = {
            "x": rays.x.reshape(-1, 2)[first],
            "y": rays.y.reshape(-1, 2)[first],
            "u": rays.u.ravel()[first],
            "w": rays.w.ravel()[first],
            "potential": self.design.potential_at(where).ravel()[first],
        }
        cell_data = {
            "residual": [self.residual],
            "indicator": [self.indicator],
            "error": [self.error],
        }
        points_in_space = np.c_[to_pairs(points), np.zeros(len(points))]
        return meshio.Mesh(points_in_space, [("triangle6", cells)], point_data, cell_data)

    @cached_property
    def _functional(self) -> Functional:
        space = self._scaled.domain.space(self._m.mesh, self._m.degree)
        return functional_for(self._problem, self._scaled, space, self._m.values)
