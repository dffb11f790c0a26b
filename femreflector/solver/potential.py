"""The potential of a map: a pure Neumann problem, one degree above the map.

Where Φ depends on the potential itself, that problem is solved again until the two agree.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from femreflector.fem.field import ELEMENTS, Field, element_nodes
from femreflector.fem.linear import IterativeSolver
from femreflector.fem.normal_equations import NormalEquations
from femreflector.fem.space import Space
from femreflector.geometry.coordinates import abs2, to_pairs
from femreflector.solver.transport import Transport
from femreflector.systems.system import Potential, System

MOST_PASSES = 12
RUNAWAY = 10  # times the system's length: a face so deep has run into total reflection


def solve_potential(
    transport: Transport, m: Field, kappa: np.ndarray | float, accuracy: float
) -> Transport:
    """The transport that holds u1 over the source, or u2 over the target.

    `kappa` weighs each element. The iteration starts as near as the map is to a gradient, and
    leaves about `accuracy` of that distance. A separable system's potential lacks its constant.
    """
    space = Space(m.mesh, min(m.degree + 1, max(ELEMENTS)))  # an estimate's map may be of the last
    cells, equations, up = space.cells, NormalEquations(space, 1), space.from_vertices
    ends, step = (
        transport.ray(cells.points, m.at(cells.where)),
        transport.stage * transport.domain.radius,
    )
    coarse, fine = IterativeSolver(sparse.eye_array(up.shape[1], format="csr")), IterativeSolver(up)

    # forms.potential_stiffness. The load sums to zero, so a spring on one node fixes the constant
    # and changes nothing else.
    matrix = equations.assemble(equations.gradient_rows(kappa, 0 * ends[0]))[0].tocsr()
    matrix[0, 0] *= 2
    on_vertices = up.T.tocsr() @ (matrix @ up)

    def integrated(system: System, held: Potential) -> tuple[np.ndarray, np.ndarray]:
        wanted = step * system.gradient(transport.side, *ends, held)
        load, u = (
            cells.against_gradients(kappa * wanted, space.size),
            _above_vertices(space, wanted),
        )
        u += up @ coarse.solve(on_vertices, (load - matrix @ u) @ up, 1e-24)
        return u + fine.solve(matrix, load - matrix @ u, accuracy**2), wanted

    if transport.system.separable:
        return replace(transport, held=space.field(integrated(transport.system, None)[0]))
    axis = np.array([-transport.source.centre / transport.source.radius])
    axis = axis if transport.side == "source" else m.invert(axis)
    system, anchor = transport.anchor(axis[0], m(axis)[0])
    u = _carried_over(transport.held, space)
    u = u + anchor - space.field(u)(axis)
    for _ in range(MOST_PASSES):
        last, (u, wanted) = u, integrated(system, cells.interpolate(u))
        u += anchor - space.field(u)(axis)
        if not np.ptp(u) < RUNAWAY * (abs(anchor) + system.path):
            system.check_map(transport.side, *ends, cells.interpolate(last), hopeless=True)
        misfit = np.sqrt(cells.integrate(abs2(2 * cells.differentiate(u)[1] - wanted)) / np.pi)
        if np.std(u - last) <= accuracy * misfit + 1e-14 * abs(anchor):
            break
    return replace(transport, system=system, held=space.field(u))


def _carried_over(held: Field | None, space: Space) -> np.ndarray:
    if held is None:
        return np.zeros(space.size)
    return (
        held.values if (held.mesh, held.degree) == (space.mesh, space.degree) else held(space.nodes)
    )


def _above_vertices(space: Space, gradient: np.ndarray) -> np.ndarray:
    """Integrate a gradient in each element alone, and take off the plane through its vertices."""
    cells, nodes = space.cells, element_nodes(space.degree)
    slopes = [(np.conj(gradient) * tangent).real for tangent in space.mesh.tangents(cells.where)]
    local = (
        np.hstack(slopes) @ np.linalg.pinv(cells.shapes[1:].reshape(-1, len(nodes)), rcond=1e-10).T
    )
    local -= local[:, :3] @ np.c_[1 - nodes.real - nodes.imag, to_pairs(nodes)].T
    return np.bincount(space.dofs.ravel(), local.ravel()) / np.bincount(space.dofs.ravel())
