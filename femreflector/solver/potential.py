"""The potential of a map: a pure Neumann problem, one degree above the map.

Where Φ depends on the potential itself, that problem is solved again until the two agree.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from femreflector.fem.field import ELEMENTS, Field, element_nodes
from femreflector.fem.linear import IterativeSolver
from femreflector.fem.normal_equations import NormalEquations
from femreflector.fem.space import Quadrature, Space
from femreflector.geometry.coordinates import abs2, to_pairs
from femreflector.solver.scaled_problem import ScaledProblem

MOST_PASSES = 12
EACH_PASS = 0.1
RUNAWAY = 10  # times its usual size: a potential that varies so much has diverged


def solve_potential(
    transport: ScaledProblem, m: Field, kappa: np.ndarray | float, accuracy: float
) -> ScaledProblem:
    """The transport that holds u1 over the source, or u2 over the target.

    `kappa` weighs each element. The iteration starts as near as the map is to a gradient, and
    leaves about `accuracy` of that distance. A separable system's potential lacks its constant.
    """
    space = Space(m.mesh, min(m.degree + 1, max(ELEMENTS)))  # an estimate's map may be of the last
    cells = space.cells
    equations = NormalEquations(space, 1)
    up = space.prolongation
    ends = transport.ray(cells.points, m.at(cells.where))
    step = transport.stage * transport.domain.radius

    # forms.potential_stiffness. The load sums to zero, so a spring on one node fixes the constant
    # and changes nothing else.
    matrix = equations.assemble(equations.gradient_rows(kappa, 0 * ends[0]))[0].tocsr()
    matrix[0, 0] *= 2
    solver = IterativeSolver(up)

    if transport.equation.separable:
        wanted = step * transport.equation.gradient(transport.side, *ends)
        load = cells.gradient_load(kappa * wanted, space.size)
        u = _above_vertices(space, wanted)
        coarse = IterativeSolver(sparse.eye_array(up.shape[1], format="csr"))
        u += up @ coarse.solve(up.T.tocsr() @ (matrix @ up), (load - matrix @ u) @ up, 1e-24)
        u += solver.solve(matrix, load - matrix @ u, accuracy**2)
        return replace(transport, lagged_potential=space.field(u))
    axis = np.array([-transport.source.centre / transport.source.radius])
    axis = axis if transport.side == "source" else m.invert(axis)
    u = (
        carried_over(transport.lagged_potential, space).values
        if transport.lagged_potential
        else np.zeros(space.size)
    )
    axial = Quadrature(space, m.mesh.locate(axis[None]), np.ones(1))
    equation, anchor = transport.anchor(axis[0], m.at(axial.where).item())
    u = u + anchor - axial.interpolate(u).item()
    for _ in range(MOST_PASSES):
        held = cells.interpolate(last := u)
        wanted = step * equation.gradient(transport.side, *ends, held)
        # The next pass makes up for what this one leaves, so each need only gain as much as Φ does.
        left = cells.gradient_load(kappa * wanted, space.size) - matrix @ (u - u[0])
        u = u + solver.solve(matrix, left, EACH_PASS**2)
        u += anchor - axial.interpolate(u).item()
        if not np.ptp(u) < RUNAWAY * (abs(anchor) + equation.potential_scale):
            equation.check_map(transport.side, *ends, held, hopeless=True)
        misfit = np.sqrt(cells.integrate(abs2(2 * cells.differentiate(u)[1] - wanted)) / np.pi)
        if np.std(u - last) <= accuracy * misfit + 1e-14 * abs(anchor):
            break
    return replace(transport, equation=equation, lagged_potential=space.field(u))


def carried_over(field: Field, space: Space) -> Field:
    same = (field.mesh, field.degree) == (space.mesh, space.degree)
    return field if same else space.field(field(space.nodes))


def _above_vertices(space: Space, gradient: np.ndarray) -> np.ndarray:
    """Integrate a gradient in each element alone, and take off the plane through its vertices."""
    cells = space.cells
    nodes = element_nodes(space.degree)
    slopes = [(np.conj(gradient) * tangent).real for tangent in space.mesh.tangents(cells.where)]
    local = (
        np.hstack(slopes) @ np.linalg.pinv(cells.shapes[1:].reshape(-1, len(nodes)), rcond=1e-10).T
    )
    local -= local[:, :3] @ np.c_[1 - nodes.real - nodes.imag, to_pairs(nodes)].T
    return np.bincount(space.dofs.ravel(), local.ravel()) / np.bincount(space.dofs.ravel())
