"""A finite-element function that can be evaluated, and inverted, at any point."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from skfem import CellBasis, ElementTriP1, ElementTriP2, ElementTriP3, ElementTriP4

from femreflector.fem.mesh import Mesh
from femreflector.fem.polynomials import Location, evaluate, nodal_to_monomial, with_derivatives
from femreflector.geometry.coordinates import components, cross, to_complex, to_pairs
from femreflector.geometry.inversion import Jet, invert
from femreflector.geometry.triangles import centroids, lattice

ELEMENTS = {1: ElementTriP1, 2: ElementTriP2, 3: ElementTriP3, 4: ElementTriP4}
# An element's polynomial is trusted this far past the boundary, in units of the element's size.
OVERHANG = 0.5
# Where the map's determinant is below this share of a typical one, Newton's method has no
# direction to go in.
COLLAPSED = 1e-3
# The nearest seed may lie across a crease. A point that fails from it tries the 3rd nearest, and
# so on.
SEED_RANKS = 1, 3, 8, 24
INVERTED_AT_A_TIME = 30_000  # points, so that their arrays stay in the processor's cache


def element_nodes(degree: int) -> np.ndarray:
    """The nodes of the reference triangle, in scikit-fem's order."""
    return ELEMENTS[degree].doflocs @ [1, 1j]


def element_dofs(mesh: Mesh, degree: int) -> np.ndarray:
    """The global number of each node, indexed [element, node].

    As in scikit-fem, the vertices are numbered first, then the nodes on edges, then those inside.
    """
    ends, sides = mesh.edges
    element_count = len(mesh.triangles)
    per_edge = degree - 1
    first_on_edges = len(mesh.points)
    first_inside = first_on_edges + per_edge * len(ends)

    on_edges = first_on_edges + per_edge * sides[:, :, None] + np.arange(per_edge)
    inside = np.arange(first_inside, mesh.count_nodes(degree))
    return np.hstack(
        [mesh.triangles, on_edges.reshape(element_count, -1), inside.reshape(element_count, -1)]
    )


def _lattice_dofs(mesh: Mesh, degree: int) -> np.ndarray:
    """`element_dofs`, with each element's nodes in the order of `lattice(degree)`."""
    order = abs(lattice(degree)[:, None] - element_nodes(degree)).argmin(axis=1)
    return element_dofs(mesh, degree)[:, order]


def _are_pairs(points: np.ndarray) -> bool:
    return np.shape(points)[-1:] == (2,) and not np.iscomplexobj(points)


def _along_plane(
    tangents: Sequence[np.ndarray], along_s: np.ndarray, along_t: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The chain rule from the derivatives along the reference axes, which have these tangents."""
    tangent_s, tangent_t = tangents
    scale = 1 / cross(tangent_s, tangent_t)
    along_x = (scale * tangent_t.imag) * along_s - (scale * tangent_s.imag) * along_t
    along_y = (scale * tangent_s.real) * along_t - (scale * tangent_t.real) * along_s
    return along_x, along_y


class _Seeds(NamedTuple):
    """Starting points for inverting a map."""

    images: KDTree
    points: np.ndarray
    elements: np.ndarray


@dataclass(frozen=True, eq=False)
class Field:
    """Lagrange elements with real or complex nodal values, in scikit-fem's numbering."""

    mesh: Mesh
    degree: int
    values: np.ndarray

    @classmethod
    def from_local(cls, mesh: Mesh, degree: int, local: np.ndarray) -> "Field":
        """The field with these values in each element, ordered as in the property `local`."""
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
        """The coefficients of the field, indexed [element, monomial]."""
        return self.local @ nodal_to_monomial(self.degree).T

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """The values at complex points. Real points of shape (..., 2) give real values or pairs."""
        if not _are_pairs(points):
            return self.at(self.mesh.locate(points))
        values = self(to_complex(points))
        return to_pairs(values) if np.iscomplexobj(values) else values

    def at(self, where: Location, ds: int = 0, dt: int = 0) -> np.ndarray:
        """The values, or with ds or dt set to 1, a derivative along a reference axis."""
        return evaluate(self._polynomials, self.degree, where, ds, dt)

    def derivatives(self, where: Location) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives along the two axes of the plane."""
        return _along_plane(self.mesh.tangents(where), self.at(where, ds=1), self.at(where, dt=1))

    def determinant(self, where: Location) -> np.ndarray:
        """The Jacobian determinant of a complex field, read as a map of the plane."""
        return cross(*self.derivatives(where))

    @cached_property
    def _seeds(self) -> _Seeds:
        """A few points in each element, except where the map collapses or folds."""
        where = self.mesh.everywhere(centroids(self.degree))
        determinant = self.determinant(where)
        usable = determinant > COLLAPSED * np.quantile(determinant, 0.9)
        return _Seeds(
            images=KDTree(to_pairs(self.at(where)[usable])),
            points=self.mesh.position(where)[usable],
            elements=np.nonzero(usable)[0],
        )

    def invert(self, images: np.ndarray) -> np.ndarray:
        """The points that a complex field takes to `images`, or as near to them as it can.

        Newton's method starts from a seed whose own image is near. `images` may have any shape.
        Real pairs give real pairs.
        """
        if _are_pairs(images):
            return to_pairs(self.invert(to_complex(images)))

        flat = np.ravel(images)
        chunks = np.array_split(flat, len(flat) // INVERTED_AT_A_TIME + 1)
        return np.concatenate([self._inverted(chunk) for chunk in chunks]).reshape(np.shape(images))

    def _inverted(self, flat: np.ndarray) -> np.ndarray:
        seeds = self._seeds
        points = np.zeros(len(flat), complex)
        misses = np.full(len(flat), np.inf)
        goal = 1e-13 * abs(self.values).max()
        good_enough = 1e4 * goal

        for rank in SEED_RANKS:
            unsolved = np.flatnonzero(misses > good_enough)
            if rank > len(seeds.points) or not unsolved.size:
                break

            _, neighbours = seeds.images.query(to_pairs(flat[unsolved]), k=[rank])
            seed = neighbours[:, 0]
            new_points, new_misses = self._invert_from(
                flat[unsolved], seeds.points[seed], seeds.elements[seed], goal
            )
            better = new_misses < misses[unsolved]
            points[unsolved[better]] = new_points[better]
            misses[unsolved[better]] = new_misses[better]
        return points

    def _invert_from(
        self, images: np.ndarray, starts: np.ndarray, elements: np.ndarray, goal: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Newton's method from `starts`. Returns the points, and how far they miss their images.

        `elements` holds each point's element. It is updated in place as the points move, so that
        no search for an element starts afresh.
        """

        def jet(points: np.ndarray, moving: np.ndarray) -> Jet:
            where = self.mesh.locate(points, start=elements[moving])
            elements[moving] = where.elements
            values, along_s, along_t = with_derivatives(self._polynomials, self.degree, where)
            _, *tangents = with_derivatives(self.mesh.polynomials, 2, where)
            # An infinite value makes Newton's method reject a step that goes too far outside.
            values = np.where(where.depth > -OVERHANG, values, np.inf)
            return values, *_along_plane(tangents, along_s, along_t)

        def advance(points: np.ndarray, steps: np.ndarray, moving: np.ndarray) -> np.ndarray:
            """Take each step, shortened to the size of its element if it is longer."""
            a, b, c = self.mesh.corners[elements[moving]].T
            length_in_elements = abs(components(steps, b - a, c - a))
            return points + steps / np.maximum(length_in_elements, 1)

        return invert(jet, images, starts, goal, advance)
