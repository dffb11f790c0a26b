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
from femreflector.fem.threads import one_blas_thread
from femreflector.geometry.coordinates import abs2, to_pairs
from femreflector.solver.estimate import misplaced_by_element
from femreflector.solver.functional import Functional
from femreflector.solver.gauss_newton import gauss_newton, linearised
from femreflector.solver.nested_iteration import functional_for
from femreflector.solver.scaled_problem import ScaledProblem

if TYPE_CHECKING:
    import meshio

ESTIMATE_ACCURACY = 0.3  # of the richer solve: an estimate needs one digit
ESTIMATE_STEPS = 3
ESTIMATE_ROUNDS = 2  # with a potential held: the first holds the design's own, with its error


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
        self._transport = replace(ScaledProblem.of(self._problem), side=design.side)
        domain = self._transport.domain
        image = self._transport.image
        field = design.map_field
        mesh = field.mesh.scaled(1 / domain.radius, -domain.centre / domain.radius)
        self._m = Field(mesh, field.degree, (field.values - image.centre) / image.radius)
        if not self._transport.equation.separable:
            held = replace(design.potential_field, mesh=mesh)
            self._transport = replace(
                self._transport, equation=design.solution.system.equation, lagged_potential=held
            )

    @cached_property
    def residual(self) -> np.ndarray:
        """Each element's part of the functional J, with that of its boundary edges."""
        return self._functional.by_element(self._functional.start)

    @cached_property
    def indicator(self) -> np.ndarray:
        """The share of the flux that each element misplaces. Adaptive refinement marks by it."""
        return misplaced_by_element(self._transport, self._m).errors

    @cached_property
    @one_blas_thread()
    def error(self) -> np.ndarray:
        """Each element's part of `estimated_error`: the squares add up to its square."""
        space = self._transport.domain.space(self._m.mesh, self._m.degree + 1)
        m = np.zeros(space.size, complex)
        m[space.dofs] = self._m.at(space.mesh.everywhere(element_nodes(space.degree)))
        transport = self._transport
        better = m
        for _ in range(1 if transport.equation.separable else ESTIMATE_ROUNDS):
            functional = functional_for(self._problem, transport, space, better)
            better = gauss_newton(functional, ESTIMATE_ACCURACY, ESTIMATE_STEPS).state.m
            transport = functional.transport
        cells = space.cells
        weights = cells.weights * (self._transport.domain.density(cells.points) > 0)
        return np.sqrt((weights * abs2(cells.interpolate(better - m))).sum(axis=1) / weights.sum())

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
        equations = NormalEquations(functional.space, 2)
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
        cells = element_dofs(mesh, 2)
        where = mesh.everywhere(element_nodes(2))
        first = np.unique(cells, return_index=True)[1]
        points = mesh.position(where).ravel()[first]
        rays = self.design.rays_at(where)
        fields = {name: np.concatenate(getattr(rays, name))[first] for name in ("x", "y", "u", "w")}
        return meshio.Mesh(
            np.c_[to_pairs(points), np.zeros(len(points))],
            [("triangle6", cells)],
            fields | {"potential": self.design.potential_at(where).ravel()[first]},
            {name: [getattr(self, name)] for name in ("residual", "indicator", "error")},
        )

    @cached_property
    def _functional(self) -> Functional:
        space = self._transport.domain.space(self._m.mesh, self._m.degree)
        return functional_for(self._problem, self._transport, space, self._m.values)
