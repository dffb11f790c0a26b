"""A finite-element function that can be evaluated, and inverted, at any point."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree
from skfem import CellBasis, ElementTriP1, ElementTriP2, ElementTriP3, ElementTriP4

from femreflector.fem.mesh import Mesh
from femreflector.fem.polynomials import Location, evaluate, nodal_to_monomial
from femreflector.geometry.coordinates import components, cross, to_pairs
from femreflector.geometry.inversion import Jet, invert
from femreflector.geometry.triangles import centroids, lattice

ELEMENTS = {1: ElementTriP1, 2: ElementTriP2, 3: ElementTriP3, 4: ElementTriP4}
OVERHANG = 0.5  # how far past the boundary an element's polynomial is trusted, in its own size
COLLAPSED = 1e-3  # of a typical determinant: below it, Newton's method has no direction to go in


def element_nodes(degree: int) -> np.ndarray:
    """The nodes of the reference triangle, in scikit-fem's order."""
    return ELEMENTS[degree].doflocs @ [1, 1j]


def element_dofs(mesh: Mesh, degree: int) -> np.ndarray:
    """scikit-fem's numbers for them in each element: vertices, then edges, then interiors."""
    ends, sides = mesh.edges
    count = len(mesh.triangles)
    on_sides = len(mesh.points) + (degree - 1) * sides[:, :, None] + np.arange(degree - 1)
    inner = np.arange(len(mesh.points) + (degree - 1) * len(ends), mesh.count_nodes(degree))
    return np.hstack([mesh.triangles, on_sides.reshape(count, -1), inner.reshape(count, -1)])


def _lattice_dofs(mesh: Mesh, degree: int) -> np.ndarray:
    order = abs(lattice(degree)[:, None] - element_nodes(degree)).argmin(axis=1)
    return element_dofs(mesh, degree)[:, order]


@dataclass(frozen=True, eq=False)
class Field:
    """Lagrange elements with real or complex nodal values, in scikit-fem's numbering."""

    mesh: Mesh
    degree: int
    values: np.ndarray

    @classmethod
    def from_local(cls, mesh: Mesh, degree: int, local: np.ndarray) -> "Field":
        values = np.zeros(mesh.count_nodes(degree), local.dtype)
        values[_lattice_dofs(mesh, degree)] = local
        return cls(mesh, degree, values)

    @cached_property
    def local(self) -> np.ndarray:
        """The values at `lattice(degree)` in each element, whatever the numbering of the nodes."""
        return self.values[_lattice_dofs(self.mesh, self.degree)]

    @cached_property
    def basis(self) -> CellBasis:
        return CellBasis(self.mesh.skfem, ELEMENTS[self.degree]())

    @cached_property
    def _polynomials(self) -> np.ndarray:
        return self.local @ nodal_to_monomial(self.degree).T

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return self.at(self.mesh.locate(points))

    def at(self, where: Location, ds: int = 0, dt: int = 0) -> np.ndarray:
        """The values, or with ds or dt set to 1, a derivative along a reference axis."""
        return evaluate(self._polynomials, self.degree, where, ds, dt)

    def derivatives(self, where: Location) -> tuple[np.ndarray, np.ndarray]:
        """Along the two axes of the plane."""
        a, b = self.mesh.tangents(where)
        along_a = self.at(where, ds=1)
        along_b = self.at(where, dt=1)
        area = cross(a, b)
        first = (b.imag * along_a - a.imag * along_b) / area
        return first, (a.real * along_b - b.real * along_a) / area

    def determinant(self, where: Location) -> np.ndarray:
        """Of the derivative of a complex field, read as a map of the plane."""
        return cross(*self.derivatives(where))

    @cached_property
    def _seeds(self) -> tuple[KDTree, np.ndarray, np.ndarray]:
        """Starts for `invert`: a tree of images, their points and their elements."""
        where = self.mesh.everywhere(centroids(self.degree))
        determinant = self.determinant(where)
        sound = determinant > COLLAPSED * np.quantile(determinant, 0.9)
        tree = KDTree(to_pairs(self.at(where)[sound]))
        return tree, self.mesh.position(where)[sound], np.nonzero(sound)[0]

    def invert(self, images: np.ndarray) -> np.ndarray:
        """The points that a complex field takes to `images`, or else as near as it comes."""
        tree, seeds, elements = self._seeds
        flat = np.ravel(images)
        points = np.zeros(len(flat), complex)
        miss = np.full(len(flat), np.inf)
        goal = 1e-13 * abs(self.values).max()
        # The nearest seed may lie across a crease, so the stubborn points try others.
        for rank in (1, 3, 8, 24):
            if rank > len(seeds) or not (todo := np.flatnonzero(miss > 1e4 * goal)).size:
                break
            seed = tree.query(to_pairs(flat[todo]), k=[rank])[1][:, 0]
            found, left = self._invert_from(flat[todo], seeds[seed], elements[seed], goal)
            better = left < miss[todo]
            points[todo[better]], miss[todo[better]] = found[better], left[better]
        return points.reshape(np.shape(images))

    def _invert_from(
        self, images: np.ndarray, starts: np.ndarray, elements: np.ndarray, goal: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """`elements` follow the points, so that no search starts afresh."""

        def jet(points: np.ndarray, k: np.ndarray) -> Jet:
            where = self.mesh.locate(points, elements[k])
            elements[k] = where.elements
            values = np.where(where.depth > -OVERHANG, self.at(where), np.inf)
            return values, *self.derivatives(where)

        def one_element_on(points: np.ndarray, steps: np.ndarray, k: np.ndarray) -> np.ndarray:
            a, b, c = self.mesh.corners[elements[k]].T
            return points + steps / np.maximum(abs(components(steps, b - a, c - a)), 1)

        return invert(jet, images, starts, goal, one_element_on)
