"""The potential of a map: a pure Neumann problem, one degree above the map."""

import numpy as np
from scipy import sparse

from femreflector.fem.field import Field, element_nodes
from femreflector.fem.linear import IterativeSolver
from femreflector.fem.normal_equations import NormalEquations
from femreflector.fem.space import Space
from femreflector.geometry.coordinates import to_pairs
from femreflector.solver.transport import Transport


def solve_potential(
    transport: Transport, m: Field, kappa: np.ndarray, accuracy: float
) -> np.ndarray:
    """The nodal values of u1 over the source, or of u2 over the target, up to a constant.

    `kappa` weighs each element. The iteration starts as near as the map is to a gradient, and
    leaves about `accuracy` of that distance.
    """
    space = Space(m.mesh, m.degree + 1)
    cells, equations = space.cells, NormalEquations(space, 1)
    ends = transport.ray(cells.points, m.at(cells.where))
    wanted = transport.domain.radius * transport.system.gradient(transport.side, *ends)
    # forms.potential_stiffness and forms.potential_load.
    matrix, load = equations.assemble(equations.gradient_rows(kappa, wanted))
    matrix = matrix.tocsr()
    # The load sums to zero, so a spring on one node fixes the constant and changes nothing else.
    matrix[0, 0] *= 2
    u, up = _above_vertices(space, wanted), space.from_vertices
    coarse = IterativeSolver(sparse.eye_array(up.shape[1], format="csr"))
    u += up @ coarse.solve(up.T.tocsr() @ (matrix @ up), (load - matrix @ u) @ up, 1e-24)
    return u + IterativeSolver(up).solve(matrix, load - matrix @ u, accuracy**2)


def _above_vertices(space: Space, gradient: np.ndarray) -> np.ndarray:
    """Integrate a gradient in each element alone, and take off the plane through its vertices."""
    cells, nodes = space.cells, element_nodes(space.degree)
    slopes = [(np.conj(gradient) * tangent).real for tangent in space.mesh.tangents(cells.where)]
    local = (
        np.hstack(slopes) @ np.linalg.pinv(cells.shapes[1:].reshape(-1, len(nodes)), rcond=1e-10).T
    )
    local -= local[:, :3] @ np.c_[1 - nodes.real - nodes.imag, to_pairs(nodes)].T
    return np.bincount(space.dofs.ravel(), local.ravel()) / np.bincount(space.dofs.ravel())
