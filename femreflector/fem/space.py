"""Lagrange elements on one mesh, inside and on the boundary: as arrays, and as scikit-fem bases."""

from functools import cached_property

import numpy as np
from scipy import sparse
from skfem import CellBasis
from skfem.quadrature import get_quadrature_tri

from femreflector.fem.field import ELEMENTS, Field, element_dofs, element_nodes
from femreflector.fem.mesh import Mesh, Snap
from femreflector.fem.polynomials import Location, monomials
from femreflector.geometry.coordinates import components, cross
from femreflector.geometry.gauss import gauss
from femreflector.geometry.triangles import EDGES

# Rules with positive weights only, so that the functional stays a sum of squares.
QUADRATURE_ORDER = {1: 2, 2: 4, 3: 6, 4: 6}
FARTHEST_CURVE = 0.05  # in an element's own size: how far its polynomial is continued to the curve


class Quadrature:
    """A rule on some elements. Arrays are indexed [element, point]."""

    def __init__(self, space: "Space", where: Location, weights: np.ndarray) -> None:
        """`weights` are for the reference triangle."""
        self.mesh = space.mesh
        self.degree = space.degree
        self.where = where
        self.rule = weights
        self.points = self.mesh.position(where)
        self.dofs = space.dofs[where.elements[:, 0]]
        a, b = self.mesh.tangents(where)
        area = cross(a, b)
        self.weights = weights * abs(area)
        # ∂s and ∂t, with ∂ = (∂₁ − i ∂₂) / 2, for the reference coordinates s and t.
        self.ds = 0.5j / area * np.conj(b)
        self.dt = -0.5j / area * np.conj(a)
        nodal = np.linalg.inv(monomials(self.degree, element_nodes(self.degree)))
        # Each basis function, and its derivatives along s and t.
        orders = (0, 0), (1, 0), (0, 1)
        self.shapes = np.array([monomials(self.degree, where.local, *k) @ nodal for k in orders])

    @cached_property
    def basis(self) -> CellBasis:
        """For the plain forms. FacetBasis would invert the geometry, and fail on tiny elements."""
        local = self.where.local[0] if len(self.where.local) == 1 else self.where.local
        return CellBasis(
            self.mesh.skfem,
            ELEMENTS[self.degree](),
            elements=self.where.elements[:, 0],
            quadrature=(np.array([local.real, local.imag]), self.rule),
            disable_doflocs=True,
        )

    def interpolate(self, m: np.ndarray) -> np.ndarray:
        if len(self.where.local) == 1:
            return m[self.dofs] @ self.shapes[0, 0].T
        return np.einsum("eqk,ek->eq", self.shapes[0], m[self.dofs])

    def differentiate(self, m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """∂m and ∂̄m, for a rule with the same points in each element."""
        local = m[self.dofs]
        along_s = local @ self.shapes[1, 0].T
        along_t = local @ self.shapes[2, 0].T
        dm = self.ds * along_s + self.dt * along_t
        return dm, np.conj(self.ds) * along_s + np.conj(self.dt) * along_t

    def against_gradients(self, field: np.ndarray, size: int) -> np.ndarray:
        """∫ field · ∇v for each basis function v, for a rule with the same points everywhere."""
        weighted = 2 * self.weights * field
        local = (weighted * self.ds).real @ self.shapes[1, 0] + (
            weighted * self.dt
        ).real @ self.shapes[2, 0]
        return np.bincount(self.dofs.ravel(), local.ravel(), size)

    def integrate(self, values: np.ndarray) -> float:
        return float(np.vdot(self.weights, values))


class Space:
    """Scalar Lagrange elements. A map of the plane has complex coefficients in them."""

    def __init__(self, mesh: Mesh, degree: int, snap: Snap | None = None) -> None:
        """With `snap`, the boundary rule lies on the true curve, and not on the parabolas."""
        self.mesh = mesh
        self.degree = degree
        self.snap = snap
        self.dofs = element_dofs(mesh, degree)
        self.size = mesh.count_nodes(degree)
        (s, t), weights = get_quadrature_tri(QUADRATURE_ORDER[degree])
        self.cells = Quadrature(self, mesh.everywhere(s + 1j * t), weights)

    @cached_property
    def boundary(self) -> Quadrature:
        where, tangent, weights = boundary_quadrature(self.mesh, self.degree + 2)
        if self.snap:
            points = self.mesh.position(where)
            shift = components(self.snap(points) - points, *self.mesh.tangents(where))
            where = Location(where.elements, where.local + shift * (abs(shift) < FARTHEST_CURVE))
        area = abs(cross(*self.mesh.tangents(where)))
        return Quadrature(self, where, weights * abs(tangent) / area)

    @cached_property
    def slivers(self) -> np.ndarray:
        """The signed area between the parabolas and the curve, for each boundary edge."""
        where = self.boundary.where
        weights = gauss(self.degree + 2)[1]
        return -where.depth * abs(cross(*self.mesh.tangents(where))) @ weights

    @cached_property
    def nodes(self) -> np.ndarray:
        nodes = np.zeros(self.size, complex)
        nodes[self.dofs] = self.mesh.position(self.mesh.everywhere(element_nodes(self.degree)))
        return nodes

    def field(self, values: np.ndarray) -> Field:
        return Field(self.mesh, self.degree, values)

    @cached_property
    def from_vertices(self) -> sparse.csr_array:
        """The matrix that writes a piecewise linear function in this space."""
        local = element_nodes(self.degree)
        place = np.zeros(self.size, int)
        place[self.dofs.ravel()] = np.arange(self.dofs.size)
        element, node = np.divmod(place, len(local))
        weights = np.c_[1 - local.real - local.imag, local.real, local.imag].round(14)[node]
        starts = 3 * np.arange(self.size + 1, dtype=np.int32)
        parts = weights.ravel(), self.mesh.triangles[element].ravel().astype(np.int32), starts
        matrix = sparse.csr_array(parts, shape=(self.size, len(self.mesh.points)))
        matrix.eliminate_zeros()
        return matrix


def boundary_quadrature(mesh: Mesh, count: int) -> tuple[Location, np.ndarray, np.ndarray]:
    """Gauss points on each boundary edge, the edge's derivative there, and weights summing to 1."""
    elements, sides = np.nonzero(mesh.neighbours < 0)
    start, end = np.array([0, 1, 1j])[EDGES[sides]].T[..., None]
    t, weights = gauss(count)
    where = Location(elements[:, None], start + (end - start) * t)
    a, b = mesh.tangents(where)
    return where, (end - start).real * a + (end - start).imag * b, weights
