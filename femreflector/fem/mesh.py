"""A triangle mesh of a plane domain, whose boundary edges are parabolas.

Points are complex. An element with the corners a, b and c is the image of the reference triangle
under a quadratic map, which takes the reference points s + it = 0, 1 and i to those corners.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.spatial import KDTree
from skfem import MeshTri1, MeshTri2

from femreflector.fem.polynomials import Location, evaluate
from femreflector.geometry import triangles as topology
from femreflector.geometry.coordinates import components, cross, to_pairs
from femreflector.geometry.triangles import EDGES, OPPOSITE

Snap = Callable[[np.ndarray], np.ndarray]  # moves points onto the domain's true boundary

MAX_WALK = 100  # the most elements that the search for a point steps through
CHUNK = 16_000  # points at a time, so that the arrays stay in the processor's cache
# A marked element has those edges halved that are at least this share of its longest.
LONG_EDGE = 0.6
# A side may bulge by at most this share of its element's height. More could fold the element.
MAX_BULGE = 0.2
# A point counts as inside an element if no barycentric coordinate is more negative than this.
ROUNDING = 1e-12


def moments(corners: np.ndarray) -> tuple[complex, np.ndarray]:
    """The centroid and the covariance matrix of a set of triangles, given as (n, 3) points."""
    a, b, c = corners.T
    weights = abs(cross(b - a, c - a))  # twice the areas
    centre = weights @ corners.mean(axis=1) / weights.sum()
    # The midpoints of the sides are an exact quadrature rule for second moments.
    offsets = np.r_[a + b, b + c, c + a] / 2 - centre
    covariance = np.cov(offsets.real, offsets.imag, aweights=np.tile(weights, 3), bias=True)
    return centre, covariance


def linear_map(matrix: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Apply a real 2 × 2 matrix to complex points."""
    return complex(*matrix[:, 0]) * points.real + complex(*matrix[:, 1]) * points.imag


def matrix_power(matrix: np.ndarray, power: float) -> np.ndarray:
    """A real power of a symmetric positive definite matrix."""
    eigenvalues, eigenvectors = np.linalg.eigh(matrix)
    return (eigenvectors * eigenvalues**power) @ eigenvectors.T


@dataclass(frozen=True, eq=False)
class Mesh:
    points: np.ndarray  # (n,), complex
    # (m, 3), with each row sorted: scikit-fem's cubic and quartic elements rely on that.
    triangles: np.ndarray
    # (m, 3), complex: the vector from the middle of each side's chord to the middle of its curve.
    bulge: np.ndarray

    @classmethod
    def curved(cls, points: np.ndarray, triangles: np.ndarray, snap: Snap) -> "Mesh":
        """The mesh whose boundary edges pass through their snapped midpoints."""
        triangles = np.sort(triangles, axis=1)
        ends, sides = topology.edges_of(triangles)
        boundary = topology.on_boundary(sides)
        bulge = np.zeros(len(ends), complex)
        middles = points[ends[boundary]].mean(axis=1)
        bulge[boundary] = snap(middles) - middles
        return cls(points, triangles, bulge[sides])

    def scaled(self, factor: float, shift: complex) -> "Mesh":
        return Mesh(shift + factor * self.points, self.triangles, factor * self.bulge)

    def part(self, elements: np.ndarray) -> "Mesh":
        """These elements as a mesh of their own. Each keeps the order of its corners."""
        used, renumbered = np.unique(self.triangles[elements], return_inverse=True)
        return Mesh(self.points[used], renumbered.reshape(-1, 3), self.bulge[elements])

    def refined(
        self, snap: Snap, elements: np.ndarray | None = None, lengths: np.ndarray | None = None
    ) -> "Mesh":
        """Refine the given elements by longest-edge bisection, or else cut all into four.

        `lengths` says how long each edge counts as. By default, edges are measured after the
        domain has been made round.
        """
        ends, sides = self.edges
        if lengths is None:
            _, covariance = self.moments
            lengths = self.lengths(self.points, covariance)

        if elements is None:
            marked = np.ones(len(ends), bool)
        else:
            own_sides = sides[elements]
            own_lengths = lengths[own_sides]
            is_long = own_lengths >= LONG_EDGE * own_lengths.max(axis=1, keepdims=True)
            marked = np.zeros(len(ends), bool)
            marked[own_sides[is_long]] = True

        marked = topology.close_marks(sides, lengths, marked)
        return self._split(marked, lengths, snap)._with_bulges_limited(snap)

    def _with_bulges_limited(self, snap: Snap) -> "Mesh":
        """Halve the curved sides that bulge too much for a thin element, up to three times.

        Halving a side quarters its bulge.
        """
        mesh = self
        for _ in range(3):
            ends, sides = mesh.edges
            a, b, c = mesh.corners.T
            chords = abs(np.diff(mesh.points[ends], axis=1))[:, 0]
            heights = abs(cross(b - a, c - a))[:, None] / chords[sides]
            too_curved = abs(mesh.bulge) > MAX_BULGE * heights
            if not too_curved.any():
                break

            marked = np.zeros(len(ends), bool)
            marked[sides[too_curved]] = True
            mesh = mesh._split(marked, chords, snap)
        return mesh

    def _split(self, marked: np.ndarray, lengths: np.ndarray, snap: Snap) -> "Mesh":
        """Halve the marked edges. New points on the boundary are snapped to the true curve."""
        ends, sides = self.edges
        middles = self.points[ends[marked]].mean(axis=1)
        boundary = topology.on_boundary(sides)[marked]
        middles[boundary] = snap(middles[boundary])
        triangles = topology.split(self.triangles, sides, marked, lengths, len(self.points))
        return Mesh.curved(np.r_[self.points, middles], triangles, snap)

    def lengths(self, points: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """The length of each edge, after a domain with this covariance has been made round.

        The vertices are taken to lie at `points`, which may be their images under a map.
        """
        ends, _ = self.edges
        chords = np.diff(points[ends], axis=1)[:, 0]
        whitening = matrix_power(covariance, power=-0.5)
        return abs(linear_map(whitening, chords))

    @cached_property
    def edges(self) -> tuple[np.ndarray, np.ndarray]:
        """The two ends of every edge, and the three edges of every triangle."""
        return topology.edges_of(self.triangles)

    @cached_property
    def neighbours(self) -> np.ndarray:
        """The element across each side of each element, or −1 at the boundary."""
        _, sides = self.edges
        return topology.neighbours(sides)

    @cached_property
    def banded_order(self) -> np.ndarray:
        """The points in the reverse Cuthill–McKee order, which keeps neighbours close together."""
        ends, _ = self.edges
        both_ways = np.r_[ends, ends[:, ::-1]]
        graph = sparse.csr_array((np.ones(len(both_ways)), tuple(both_ways.T)))
        return reverse_cuthill_mckee(graph, symmetric_mode=True)

    @cached_property
    def corners(self) -> np.ndarray:
        return self.points[self.triangles]

    @property
    def anticlockwise(self) -> np.ndarray:
        """The triangles, with the corners of each in anticlockwise order."""
        a, b, c = self.corners.T
        is_anticlockwise = cross(b - a, c - a) > 0
        return np.where(is_anticlockwise[:, None], self.triangles, self.triangles[:, ::-1])

    @cached_property
    def moments(self) -> tuple[complex, np.ndarray]:
        """The domain's centroid and covariance matrix, with its sides taken as straight."""
        return moments(self.corners)

    @property
    def size(self) -> float:
        """The length of the longest edge."""
        ends, _ = self.edges
        return float(abs(np.diff(self.points[ends], axis=1)).max())

    def count_nodes(self, degree: int) -> int:
        """The number of nodes that Lagrange elements of this degree have on the mesh."""
        ends, _ = self.edges
        on_edges = (degree - 1) * len(ends)
        inside = (degree - 1) * (degree - 2) // 2 * len(self.triangles)
        return len(self.points) + on_edges + inside

    @cached_property
    def skfem(self) -> MeshTri2:
        """The same curved mesh as scikit-fem's quadratic one."""
        points = np.array([self.points.real, self.points.imag])
        straight = MeshTri1(points, np.ascontiguousarray(self.triangles.T))
        mesh = MeshTri2.from_mesh(straight)

        edge_nodes = mesh.dofs.element_dofs[3:]
        middles = (self.corners[:, EDGES].mean(axis=2) + self.bulge).T
        mesh.doflocs[:, edge_nodes] = middles.real, middles.imag
        return mesh

    def everywhere(self, local: np.ndarray) -> Location:
        """The same reference points in every element, indexed [element, point]."""
        return Location(np.arange(len(self.triangles))[:, None], local[None, :])

    def in_chunks(self, local: np.ndarray) -> Iterator[Location]:
        """The locations of `everywhere`, for about CHUNK points at a time."""
        elements = np.arange(len(self.triangles))[:, None]
        chunk_count = 1 + len(elements) * len(local) // CHUNK
        for chunk in np.array_split(elements, chunk_count):
            yield Location(chunk, local[None, :])

    @cached_property
    def polynomials(self) -> np.ndarray:
        """The position in each element, as the coefficients of 1, s, s², t, st and t²."""
        a, b, c = self.corners.T
        # A side's bulge is multiplied by 4 × the barycentric coordinates of its two ends.
        ab, bc, ac = 4 * self.bulge.T
        return np.stack([a, b - a + ab, -ab, c - a + ac, bc - ab - ac, -ac], axis=1)

    def position(self, where: Location) -> np.ndarray:
        return evaluate(self.polynomials, degree=2, where=where)

    def tangents(self, where: Location) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives of the position along the two reference axes."""
        along_s = evaluate(self.polynomials, degree=2, where=where, ds=1)
        along_t = evaluate(self.polynomials, degree=2, where=where, dt=1)
        return along_s, along_t

    @cached_property
    def _centroid_tree(self) -> KDTree:
        return KDTree(to_pairs(self.corners.mean(axis=1)))

    def locate(self, points: np.ndarray, start: np.ndarray | None = None) -> Location:
        """The element and the reference coordinates of each point, for points of any shape.

        A point outside the mesh gets a boundary element, whose polynomials continue there. `start`
        holds an element near each point, if one is known.
        """
        flat = np.ravel(points)
        if start is None:
            _, start = self._centroid_tree.query(to_pairs(flat))
        elements, local = self._walk(flat, np.array(start).ravel())

        # The walk takes sides as straight. Correct that for points in or near a curved element.
        is_near = Location(elements, local).depth > -1
        is_curved = np.asarray(self.bulge.any(axis=1))[elements]
        to_correct = np.flatnonzero(is_curved & is_near)
        guess = Location(elements[to_correct], local[to_correct])
        local[to_correct] = self._invert_position(flat[to_correct], guess)
        return Location(elements.reshape(np.shape(points)), local.reshape(np.shape(points)))

    def _invert_position(self, points: np.ndarray, guess: Location) -> np.ndarray:
        """The reference coordinates of points in curved elements, by Newton's method."""
        # The position is origin + c_s s + c_ss s² + c_t t + c_st s t + c_tt t².
        origin, c_s, c_ss, c_t, c_st, c_tt = self.polynomials[guess.elements].T
        local = guess.local
        for _ in range(5):
            s, t = local.real, local.imag
            along_s = c_s + 2 * s * c_ss + t * c_st
            along_t = c_t + 2 * t * c_tt + s * c_st
            # For a quadratic, the mean of the derivatives at 0 and at (s, t) gives the exact rise.
            residual = points - origin - (s * (c_s + along_s) + t * (c_t + along_t)) / 2
            step = components(residual, along_s, along_t)
            local = local + step
            if abs(step).max(initial=0) < 1e-8:  # the next step would be about its square
                break
        return local

    def _walk(self, points: np.ndarray, elements: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Locate points by a visibility walk from `elements`, which is updated in place.

        Each point steps across the side that it lies furthest behind, with the sides taken as
        straight. Returns the elements, and the reference coordinates in them.
        """
        local = np.zeros(len(points), complex)
        active = np.arange(len(points))
        for step in range(MAX_WALK + 1):
            a, b, c = self.corners.take(elements[active], axis=0).T
            here = components(points[active] - a, b - a, c - a)
            local[active] = here

            # A point's depth inside a side is the barycentric coordinate of the opposite corner.
            depth = np.array([1 - here.real - here.imag, here.real, here.imag])[OPPOSITE]
            outside = np.flatnonzero(depth.min(axis=0) < -ROUNDING)
            active = active[outside]
            depth = depth[:, outside].T

            # No point steps across the boundary.
            across = self.neighbours[elements[active]]
            depth[across < 0] = 0
            side = depth.argmin(axis=1)
            moving = np.flatnonzero(depth[np.arange(len(side)), side] < -ROUNDING)
            if not moving.size or step == MAX_WALK:
                break

            active = active[moving]
            elements[active] = across[moving, side[moving]]
        return elements, local
