"""A triangle mesh of a plane domain, whose boundary edges are parabolas."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree
from skfem import MeshTri1, MeshTri2

from femreflector.fem.polynomials import Location, evaluate
from femreflector.geometry import triangles as topology
from femreflector.geometry.coordinates import components, cross, to_pairs
from femreflector.geometry.triangles import EDGES, OPPOSITE

Snap = Callable[[np.ndarray], np.ndarray]

MAX_WALK = 100
CHUNK = 16_000  # points
LONG = 0.6  # of an element's longest edge: a marked element has these edges halved
FLATTEST = 0.2  # the most that a side may bulge, over its element's height, and not fold it


def moments(corners: np.ndarray) -> tuple[complex, np.ndarray]:
    """The centroid and the covariance matrix of a set of triangles, given as (n, 3) points."""
    a, b, c = corners.T
    area = abs(cross(b - a, c - a))
    centre = area @ corners.mean(axis=1) / area.sum()
    # The midpoints of the sides are an exact rule for second moments.
    offsets = np.r_[a + b, b + c, c + a] / 2 - centre
    return centre, np.cov(offsets.real, offsets.imag, aweights=np.tile(area, 3), bias=True)


def linear_map(matrix: np.ndarray, points: np.ndarray) -> np.ndarray:
    return complex(*matrix[:, 0]) * points.real + complex(*matrix[:, 1]) * points.imag


def matrix_power(matrix: np.ndarray, power: float) -> np.ndarray:
    """Of a symmetric positive matrix."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors * values**power @ vectors.T


@dataclass(frozen=True, eq=False)
class Mesh:
    points: np.ndarray  # complex
    triangles: np.ndarray  # each sorted: scikit-fem's cubic and quartic elements rely on that
    bulge: np.ndarray  # from the middle of each side's chord to the middle of its curve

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

    def refined(
        self, snap: Snap, elements: np.ndarray | None = None, lengths: np.ndarray | None = None
    ) -> "Mesh":
        """Cut all elements into four, or halve the long edges of some, by the given lengths."""
        ends, sides = self.edges
        lengths = self.lengths(self.points, self.moments[1]) if lengths is None else lengths
        marked = np.full(len(ends), elements is None)
        if elements is not None:
            own = lengths[sides[elements]]
            marked[sides[elements][own >= LONG * own.max(axis=1, keepdims=True)]] = True
        mesh = self._split(topology.close_marks(sides, lengths, marked), lengths, snap)
        # A thin element cannot carry a curved side: halving the side quarters its bulge.
        for _ in range(3):
            ends, sides = mesh.edges
            a, b, c = mesh.corners.T
            chords = abs(np.diff(mesh.points[ends], axis=1))[:, 0]
            heights = abs(cross(b - a, c - a))[:, None] / chords[sides]
            marked = np.zeros(len(ends), bool)
            marked[sides[abs(mesh.bulge) > FLATTEST * heights]] = True
            if not marked.any():
                break
            mesh = mesh._split(marked, chords, snap)
        return mesh

    def _split(self, marked: np.ndarray, lengths: np.ndarray, snap: Snap) -> "Mesh":
        ends, sides = self.edges
        middles = self.points[ends[marked]].mean(axis=1)
        boundary = topology.on_boundary(sides)[marked]
        middles[boundary] = snap(middles[boundary])
        triangles = topology.split(self.triangles, sides, marked, lengths, len(self.points))
        return Mesh.curved(np.r_[self.points, middles], triangles, snap)

    def lengths(self, points: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """Of the edges between `points`, once a domain with that covariance is made round."""
        chords = np.diff(points[self.edges[0]], axis=1)[:, 0]
        return abs(linear_map(matrix_power(covariance, -0.5), chords))

    @cached_property
    def edges(self) -> tuple[np.ndarray, np.ndarray]:
        return topology.edges_of(self.triangles)

    @cached_property
    def neighbours(self) -> np.ndarray:
        return topology.neighbours(self.edges[1])

    @cached_property
    def corners(self) -> np.ndarray:
        return self.points[self.triangles]

    @property
    def anticlockwise(self) -> np.ndarray:
        """The triangles, all wound that way."""
        a, b, c = self.corners.T
        return np.where(cross(b - a, c - a)[:, None] > 0, self.triangles, self.triangles[:, ::-1])

    @cached_property
    def moments(self) -> tuple[complex, np.ndarray]:
        return moments(self.corners)

    @property
    def size(self) -> float:
        """The longest edge."""
        return float(abs(np.diff(self.points[self.edges[0]], axis=1)).max())

    def count_nodes(self, degree: int) -> int:
        inner = (degree - 1) * (degree - 2) // 2 * len(self.triangles)
        return len(self.points) + (degree - 1) * len(self.edges[0]) + inner

    @cached_property
    def skfem(self) -> MeshTri2:
        points = np.array([self.points.real, self.points.imag])
        mesh = MeshTri2.from_mesh(MeshTri1(points, np.ascontiguousarray(self.triangles.T)))
        middles = (self.corners[:, EDGES].mean(axis=2) + self.bulge).T
        mesh.doflocs[:, mesh.dofs.element_dofs[3:]] = middles.real, middles.imag
        return mesh

    def everywhere(self, local: np.ndarray) -> Location:
        """The same reference points in every element, indexed [element, point]."""
        return Location(np.arange(len(self.triangles))[:, None], local[None, :])

    def in_chunks(self, local: np.ndarray) -> Iterator[Location]:
        """The same, a few elements at a time: large arrays fall out of the processor's cache."""
        elements = np.arange(len(self.triangles))[:, None]
        for chunk in np.array_split(elements, 1 + len(elements) * len(local) // CHUNK):
            yield Location(chunk, local[None, :])

    @cached_property
    def _polynomials(self) -> np.ndarray:
        """The position in each element, as the coefficients of 1, s, s², t, st and t²."""
        a, b, c = self.corners.T
        ab, bc, ac = 4 * self.bulge.T
        return np.stack([a, b - a + ab, -ab, c - a + ac, bc - ab - ac, -ac], axis=1)

    def position(self, where: Location) -> np.ndarray:
        return evaluate(self._polynomials, 2, where)

    def tangents(self, where: Location) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives of the position along the two reference axes."""
        along_s = evaluate(self._polynomials, 2, where, ds=1)
        return along_s, evaluate(self._polynomials, 2, where, dt=1)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(to_pairs(self.corners.mean(axis=1)))

    def locate(self, points: np.ndarray, start: np.ndarray | None = None) -> Location:
        """Where points lie. One outside gets a boundary element, whose functions continue there.

        `start` holds an element near each point, if one is known.
        """
        flat = np.ravel(points)
        if start is None:
            start = self._tree.query(to_pairs(flat))[1]
        elements, local = self._walk(flat, np.array(start).ravel())
        near = Location(elements, local).depth > -1
        curved = np.flatnonzero(np.asarray(self.bulge.any(axis=1))[elements] & near)
        local[curved] = self._unbent(flat[curved], Location(elements[curved], local[curved]))
        return Location(elements.reshape(np.shape(points)), local.reshape(np.shape(points)))

    def _unbent(self, points: np.ndarray, start: Location) -> np.ndarray:
        """Newton's method for the reference points in curved elements."""
        origin, b, bb, c, bc, cc = self._polynomials[start.elements].T
        local = start.local
        for _ in range(5):
            s, t = local.real, local.imag
            along_s = b + 2 * s * bb + t * bc
            along_t = c + 2 * t * cc + s * bc
            miss = points - origin - (s * (b + along_s) + t * (c + along_t)) / 2
            local = local + (step := components(miss, along_s, along_t))
            if abs(step).max(initial=0) < 1e-8:  # the next step would be its square
                break
        return local

    def _walk(self, points: np.ndarray, elements: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Step across the side that a point lies furthest behind, taking the sides as straight."""
        local = np.zeros(len(points), complex)
        active = np.arange(len(points))
        for step in range(MAX_WALK + 1):
            a, b, c = self.corners.take(elements[active], axis=0).T
            here = local[active] = components(points[active] - a, b - a, c - a)
            depth = np.array([1 - here.real - here.imag, here.real, here.imag])[OPPOSITE]
            outside = np.flatnonzero(depth.min(axis=0) < -1e-12)
            active = active[outside]
            depth = depth[:, outside].T
            across = self.neighbours[elements[active]]
            depth[across < 0] = 0
            side = depth.argmin(axis=1)
            moving = np.flatnonzero(depth[np.arange(len(side)), side] < -1e-12)
            if not moving.size or step == MAX_WALK:
                break
            active = active[moving]
            elements[active] = across[moving, side[moving]]
        return elements, local
