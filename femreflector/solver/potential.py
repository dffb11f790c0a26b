"""The potential u of a map, on elements one degree above the map's.

It is the least-squares solution of ∇u = Φ, which is a pure Neumann problem: for every v,

    ∫ κ ∇u · ∇v = ∫ κ Φ · ∇v.

Where Φ depends on u itself, a fixed-point iteration repeats that solve until the two agree.
"""

from dataclasses import replace

import numpy as np

from femreflector.fem.element_matrices import ElementMatrices
from femreflector.fem.field import ELEMENTS, Field
from femreflector.fem.linear import IterativeSolver
from femreflector.fem.space import Quadrature, Space
from femreflector.geometry.coordinates import abs2
from femreflector.solver.scaled_problem import ScaledProblem

MAX_PASSES = 12  # of the fixed-point iteration
# The relative error that the linear solve of one pass may leave. The next pass makes up for it, so
# a solve need only gain as much as the update of Φ does.
PASS_ACCURACY = 0.1
RUNAWAY = 10  # a potential that varies by this many times its usual size has diverged


def solve_potential(
    scaled: ScaledProblem, m: Field, kappa: np.ndarray | float, accuracy: float
) -> ScaledProblem:
    """The same problem, with the potential of the map m as its `lagged_potential`.

    That is u1 if the mesh lies on the source, and u2 if it lies on the target. `kappa` is the
    weight κ of each element. A discrete map is not exactly a gradient, so some misfit ∇u − Φ
    remains. The error of the iteration is about `accuracy` times that misfit.

    If the equation is separable, the potential's constant is arbitrary. Otherwise the anchor fixes
    it, and the result holds the anchored equation.
    """
    # The map of an error estimate may have the highest degree already.
    degree = min(m.degree + 1, max(ELEMENTS))
    space = Space(m.mesh, degree)
    if scaled.equation.separable:
        return _solve_separable(scaled, m, space, kappa, accuracy)
    return _solve_by_fixed_point(scaled, m, space, kappa, accuracy)


def carried_over(field: Field, space: Space) -> Field:
    """The field's nodal interpolant in another space."""
    if (field.mesh, field.degree) == (space.mesh, space.degree):
        return field
    return space.field(field(space.nodes))


def _solve_separable(
    scaled: ScaledProblem, m: Field, space: Space, kappa: np.ndarray | float, accuracy: float
) -> ScaledProblem:
    """One linear solve, which suffices where Φ does not depend on u."""
    cells = space.cells
    matrix = _stiffness(space, kappa)
    x, z = scaled.to_xz(cells.points, m.at(cells.where))
    wanted = scaled.domain_unit * scaled.equation.gradient(scaled.side, x, z)
    load = cells.gradient_load(kappa * wanted, space.size)

    # The first guess takes its detail from each element alone, and the rest from a solve on linear
    # elements. Its error is then about as small as the misfit.
    u = _element_details(space, wanted)
    linear_space = Space(m.mesh, degree=1)
    coarse_matrix = matrix.restricted(space.barycentric, linear_space.dofs)
    coarse_residual = (load - matrix @ u) @ space.prolongation
    coarse_u = IterativeSolver(linear_space).solve(coarse_matrix, coarse_residual, reduction=1e-24)
    u += space.prolongation @ coarse_u

    u += IterativeSolver(space).solve(matrix, load - matrix @ u, reduction=accuracy**2)
    return replace(scaled, lagged_potential=space.field(u))


def _solve_by_fixed_point(
    scaled: ScaledProblem, m: Field, space: Space, kappa: np.ndarray | float, accuracy: float
) -> ScaledProblem:
    """Picard iteration: each pass takes Φ from the last u, and resets u to the anchor at x = 0.

    It stops after MAX_PASSES, or when the nodal values change so little that

        std(u − last u) ≤ accuracy × RMS(∇u − Φ) + 10⁻¹⁴ |anchor|.
    """
    cells = space.cells
    matrix = _stiffness(space, kappa)
    solver = IterativeSolver(space)
    x, z = scaled.to_xz(cells.points, m.at(cells.where))

    anchor_point = _anchor_point(scaled, m)
    at_anchor = Quadrature(space, m.mesh.locate(anchor_point[None]), weights=np.ones(1))
    equation, anchor = scaled.anchor(anchor_point[0], m.at(at_anchor.where).item())

    if scaled.lagged_potential is None:
        u = np.zeros(space.size)
    else:
        u = carried_over(scaled.lagged_potential, space).values
    u = u + anchor - at_anchor.interpolate(u).item()

    for _ in range(MAX_PASSES):
        last_u = u
        lagged = cells.interpolate(last_u)
        wanted = scaled.domain_unit * equation.gradient(scaled.side, x, z, lagged)
        # Taking off u[0] leaves the spring on that node slack.
        residual = cells.gradient_load(kappa * wanted, space.size) - matrix @ (u - u[0])
        u = u + solver.solve(matrix, residual, reduction=PASS_ACCURACY**2)
        u += anchor - at_anchor.interpolate(u).item()

        if not np.ptp(u) < RUNAWAY * (abs(anchor) + equation.potential_scale):
            equation.check_map(scaled.side, x, z, lagged, hopeless=True)
        misfit = _rms_misfit(cells, u, wanted)
        if np.std(u - last_u) <= accuracy * misfit + 1e-14 * abs(anchor):
            break
    return replace(scaled, equation=equation, lagged_potential=space.field(u))


def _stiffness(space: Space, kappa: np.ndarray | float) -> ElementMatrices:
    """forms.potential_stiffness, made definite by a spring on the first node.

    The load sums to zero, so the spring fixes the constant and changes nothing else.
    """
    local = space.cells.stiffness(kappa)
    local[space.dofs[:, 0] == 0, 0, 0] *= 2  # a triangle's corners are sorted
    return ElementMatrices(local, space.dofs)


def _anchor_point(scaled: ScaledProblem, m: Field) -> np.ndarray:
    """The point of the meshed domain that belongs to x = 0, as an array of one."""
    in_source = np.array([-scaled.source.centre / scaled.source.radius])
    if scaled.side == "source":
        return in_source
    return m.invert(in_source)


def _rms_misfit(cells: Quadrature, u: np.ndarray, wanted: np.ndarray) -> float:
    """The root mean square of ∇u − wanted over the domain, whose area is π."""
    _, dbar_u = cells.differentiate(u)  # the gradient of a real function is 2 ∂̄u
    return np.sqrt(cells.integrate(abs2(2 * dbar_u - wanted)) / np.pi)


def _element_details(space: Space, gradient: np.ndarray) -> np.ndarray:
    """Nodal values of the part of a function that linear elements cannot hold, from its gradient.

    `gradient` is complex, and indexed [element, point]. It is integrated in each element alone, by
    least squares, and the plane through the element's vertices is taken off. A node that several
    elements share gets the mean of their values.
    """
    cells = space.cells

    # The derivatives along both reference axes, and the matrix that gives them from nodal values.
    slopes = [(np.conj(gradient) * tangent).real for tangent in space.mesh.tangents(cells.where)]
    differentiation = cells.shapes[1:].reshape(-1, len(space.barycentric))
    local = np.hstack(slopes) @ np.linalg.pinv(differentiation, rcond=1e-10).T
    local -= local[:, :3] @ space.barycentric.T

    dofs = space.dofs.ravel()
    return np.bincount(dofs, weights=local.ravel()) / np.bincount(dofs)
