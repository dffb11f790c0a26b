"""Lagrange elements on one mesh, with quadrature rules on its cells and on its boundary.

Each rule is available as plain arrays and as a scikit-fem basis. s and t are the coordinates of
the reference triangle. ∂ = (∂₁ − i ∂₂) / 2 and ∂̄ = (∂₁ + i ∂₂) / 2 are the Wirtinger derivatives.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from skfem import CellBasis
from skfem.quadrature import get_quadrature_tri

from femreflector.fem.field import ELEMENTS, Field, element_dofs, element_nodes
from femreflector.fem.mesh import Mesh, Snap
from femreflector.fem.polynomials import Location, monomials
from femreflector.geometry.coordinates import abs2, components, cross
from femreflector.geometry.gauss import gauss
from femreflector.geometry.triangles import EDGES

# The order of the rule for each degree. These rules have only positive weights, so that the
# functional stays a sum of squares.
QUADRATURE_ORDER = {1: 2, 2: 4, 3: 6, 4: 6}
# An element's polynomial is continued at most this far to reach the true boundary, in units of the
# element's size.
FARTHEST_CURVE = 0.05


class Quadrature:
    """A quadrature rule on some elements, with the basis functions at its points.

    Arrays are indexed [element, point].
    """

    def __init__(self, space: "Space", where: Location, weights: np.ndarray) -> None:
        """`weights` are those on the reference triangle, and are kept as `rule`."""
        self.mesh = space.mesh
        self.degree = space.degree
        self.where = where
        self.rule = weights
        self.points = self.mesh.position(where)
        self.dofs = space.dofs[where.elements[:, 0]]

        tangent_s, tangent_t = self.mesh.tangents(where)
        jacobian = cross(tangent_s, tangent_t)
        self.weights = weights * abs(jacobian)
        # The Wirtinger derivatives ∂s and ∂t of the reference coordinates.
        self.ds = 0.5j / jacobian * np.conj(tangent_t)
        self.dt = -0.5j / jacobian * np.conj(tangent_s)

        # The basis functions, then their derivatives along s and along t. Each is indexed [element,
        # point, function], with a single element if all have the same reference points.
        coefficients = np.linalg.inv(monomials(self.degree, element_nodes(self.degree)))
        self.shapes = np.array(
            [
                monomials(self.degree, where.local) @ coefficients,
                monomials(self.degree, where.local, ds=1) @ coefficients,
                monomials(self.degree, where.local, dt=1) @ coefficients,
            ]
        )

    @property
    def _same_in_each_element(self) -> bool:
        return len(self.where.local) == 1

    @cached_property
    def complex_shapes(self) -> np.ndarray:
        """For each point, the matrix that takes three complex factors to a row of a real Jacobian.

        The factors are those of η, ∂η/∂s and ∂η/∂t, as six real numbers. The signs are those of
        Re(a b) = Re a Re b − Im a Im b. The rule must have the same points in each element.
        """
        shapes = self.shapes[:, 0].transpose(1, 0, 2)  # [point, value or derivative, function]
        return np.kron(shapes, np.diag([1.0, -1.0]))

    @cached_property
    def basis(self) -> CellBasis:
        """This rule as a scikit-fem basis, for assembling the plain weak forms.

        It is a CellBasis even on the boundary. A FacetBasis would invert the geometry, which fails
        on tiny elements.
        """
        local = self.where.local[0] if self._same_in_each_element else self.where.local
        return CellBasis(
            self.mesh.skfem,
            ELEMENTS[self.degree](),
            elements=self.where.elements[:, 0],
            quadrature=(np.array([local.real, local.imag]), self.rule),
            disable_doflocs=True,
        )

    def interpolate(self, m: np.ndarray) -> np.ndarray:
        """The values at the rule's points of the function with the nodal values m."""
        if self._same_in_each_element:
            return m[self.dofs] @ self.shapes[0, 0].T
        return np.einsum("eqk,ek->eq", self.shapes[0], m[self.dofs])

    def differentiate(self, m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """∂m and ∂̄m, for a rule with the same points in each element."""
        nodal = m[self.dofs]
        along_s = nodal @ self.shapes[1, 0].T
        along_t = nodal @ self.shapes[2, 0].T
        dm = self.ds * along_s + self.dt * along_t
        dbar_m = np.conj(self.ds) * along_s + np.conj(self.dt) * along_t
        return dm, dbar_m

    def gradient_load(self, field: np.ndarray, size: int) -> np.ndarray:
        """The load vector ∫ field · ∇v, over the `size` basis functions v.

        `field` holds plane vectors as complex numbers. The rule must have the same points in each
        element.
        """
        # field · ∇v = 2 Re(field ∂v), and ∂v = ∂s ∂v/∂s + ∂t ∂v/∂t.
        weighted = 2 * self.weights * field
        loads = (weighted * self.ds).real @ self.shapes[1, 0]
        loads += (weighted * self.dt).real @ self.shapes[2, 0]
        return np.bincount(self.dofs.ravel(), weights=loads.ravel(), minlength=size)

    def stiffness(self, weight: np.ndarray | float) -> np.ndarray:
        """Each element's matrix of ∫ weight ∇u · ∇v, for a rule with the same points in each."""
        # ∇u · ∇v = 4 Re(∂u conj ∂v) has three terms in the derivatives along s and t. Only their
        # factors differ from element to element, so one matrix product serves all.
        weighted = 4 * weight * self.weights
        mixed = (self.ds * np.conj(self.dt)).real
        factors = np.hstack([weighted * abs2(self.ds), weighted * mixed, weighted * abs2(self.dt)])

        _, along_s, along_t = self.shapes[:, 0]
        ss = along_s[:, :, None] * along_s[:, None, :]
        st = along_s[:, :, None] * along_t[:, None, :]
        tt = along_t[:, :, None] * along_t[:, None, :]
        terms = np.concatenate([ss, st + st.transpose(0, 2, 1), tt])
        return np.tensordot(factors, terms, axes=1)

    def integrate(self, values: np.ndarray) -> float:
        return float(np.vdot(self.weights, values))


class Space:
    """A space of scalar Lagrange elements. A map of the plane has complex coefficients in it."""

    def __init__(self, mesh: Mesh, degree: int, snap: Snap | None = None) -> None:
        """With `snap`, the boundary rule lies on the true curve, and not on the parabolas."""
        self.mesh = mesh
        self.degree = degree
        self.snap = snap
        self.dofs = element_dofs(mesh, degree)
        self.size = mesh.count_nodes(degree)
        (s, t), weights = get_quadrature_tri(QUADRATURE_ORDER[degree])
        self.cells = Quadrature(self, mesh.everywhere(s + 1j * t), weights)
        self._transfers: dict[int, tuple[sparse.csr_array, sparse.csc_array]] = {}

    @cached_property
    def boundary(self) -> Quadrature:
        """A rule for integrals over the boundary by arc length, with a row for each edge."""
        where, tangent, weights = boundary_quadrature(self.mesh, count=self.degree + 2)
        if self.snap:
            where = self._moved_to_curve(where, self.snap)
        # Quadrature multiplies its weights by the element's Jacobian, which an arc length lacks.
        jacobian = abs(cross(*self.mesh.tangents(where)))
        return Quadrature(self, where, weights * abs(tangent) / jacobian)

    def _moved_to_curve(self, where: Location, snap: Snap) -> Location:
        """Move boundary points onto the true curve by one Newton step, unless it is too far."""
        points = self.mesh.position(where)
        shift = components(snap(points) - points, *self.mesh.tangents(where))
        is_near = abs(shift) < FARTHEST_CURVE
        return Location(where.elements, where.local + shift * is_near)

    @cached_property
    def slivers(self) -> np.ndarray:
        """The area between each boundary edge and the true curve, positive if that lies outside."""
        where = self.boundary.where
        _, weights = gauss(self.degree + 2)
        jacobian = abs(cross(*self.mesh.tangents(where)))
        return (-where.depth * jacobian) @ weights

    @cached_property
    def nodes(self) -> np.ndarray:
        """The position of each node."""
        nodes = np.zeros(self.size, complex)
        nodes[self.dofs] = self.mesh.position(self.mesh.everywhere(element_nodes(self.degree)))
        return nodes

    def field(self, values: np.ndarray) -> Field:
        return Field(self.mesh, self.degree, values)

    @cached_property
    def barycentric(self) -> np.ndarray:
        """The barycentric coordinates of an element's nodes. Rounding makes the zeros exact."""
        local = element_nodes(self.degree)
        return np.c_[1 - local.real - local.imag, local.real, local.imag].round(14)

    @cached_property
    def prolongation(self) -> sparse.csr_array:
        """The prolongation from linear elements: it takes values at vertices to nodal values."""
        # Find one element that has each node, and the node's number within that element.
        occurrence = np.zeros(self.size, int)
        occurrence[self.dofs.ravel()] = np.arange(self.dofs.size)
        element, node = np.divmod(occurrence, len(self.barycentric))

        entries = self.barycentric[node].ravel()
        columns = self.mesh.triangles[element].ravel().astype(np.int32)
        row_starts = 3 * np.arange(self.size + 1, dtype=np.int32)
        shape = self.size, len(self.mesh.points)
        matrix = sparse.csr_array((entries, columns, row_starts), shape=shape)
        matrix.eliminate_zeros()
        return matrix

    def transfers(self, components: int) -> tuple[sparse.csr_array, sparse.csc_array]:
        """`prolongation` to the nodes on vertices and edges only, and its transpose.

        They act on one component, or on two that are interleaved.
        """
        if components not in self._transfers:
            ends, _ = self.mesh.edges
            matrix = self.prolongation[: len(self.mesh.points) + (self.degree - 1) * len(ends)]
            if components == 2:
                matrix = both_components(matrix)
            self._transfers[components] = matrix, matrix.T
        return self._transfers[components]


def both_components(matrix: sparse.csr_array) -> sparse.csr_array:
    """Expand a scalar matrix so that it acts alike on interleaved real and imaginary parts."""
    blocks = matrix.data[:, None, None] * np.eye(2)
    shape = 2 * matrix.shape[0], 2 * matrix.shape[1]
    expanded = sparse.bsr_array((blocks, matrix.indices, matrix.indptr), shape=shape).tocsr()
    expanded.eliminate_zeros()
    return expanded


class BoundaryRule(NamedTuple):
    """A Gauss rule on each boundary edge, in a parameter that runs from 0 to 1 along the edge."""

    where: Location  # indexed [edge, point]
    tangent: np.ndarray  # the derivative of the position with respect to that parameter
    weights: np.ndarray  # the same for every edge, with a sum of 1


def boundary_quadrature(mesh: Mesh, count: int) -> BoundaryRule:
    """The rule with `count` Gauss points on each boundary edge."""
    elements, sides = np.nonzero(mesh.neighbours < 0)
    reference_corners = np.array([0, 1, 1j])
    start, end = reference_corners[EDGES[sides]].T[..., None]
    edge = end - start

    along_edge, weights = gauss(count)
    where = Location(elements[:, None], start + edge * along_edge)
    tangent_s, tangent_t = mesh.tangents(where)
    tangent = edge.real * tangent_s + edge.imag * tangent_t
    return BoundaryRule(where, tangent, weights)
