"""The straight lines from samples of face 1 to points of face 2, by two matrix products.

Lengths are in wavelengths of the medium between the faces, so a length is also a phase in cycles.
A slope is the change of phase from one sample to the next, in cycles.
"""

from typing import NamedTuple

import numpy as np

from femreflector.geometry.coordinates import dot, vector_product
from femreflector.waves.tile_kernel import Window


class Viewpoints(NamedTuple):
    """Points of face 2, each as two matrices that multiply `PackedSamples`."""

    for_lengths: np.ndarray  # [point, 1, quantity]
    for_components: np.ndarray  # [point, vector, quantity]

    @classmethod
    def of(cls, points: np.ndarray, steps: np.ndarray) -> "Viewpoints":
        """`steps` holds the tangent vectors to the next samples, as [axis, point, coordinate]."""
        ones = np.ones(len(points))
        for_lengths = np.column_stack([-2 * points, ones, dot(points, points)])

        # Each row gives v · (point − p) for a sample p, and for one vector v of either face.
        rows = np.zeros((len(points), 6, 16), np.float32)
        for number, row in enumerate((0, 1, 4)):
            rows[:, row, 4 * number : 4 * number + 3] = points
            rows[:, row, 4 * number + 3] = 1
        for row, vectors in zip((2, 3, 5), (*steps, vector_product(*steps)), strict=True):
            rows[:, row, 12:15] = -vectors
            rows[:, row, 15] = dot(vectors, points)
        return cls(for_lengths[:, None], rows)

    def only(self, number: int) -> "Viewpoints":
        chosen = slice(number, number + 1)
        return Viewpoints(self.for_lengths[chosen], self.for_components[chosen])


class Sightlines(NamedTuple):
    """The lines from samples to viewpoints. The last two indices are the row and the sample."""

    lengths: np.ndarray
    # Of the path from the source to the viewpoint. The first two are the negated slopes along the
    # axes of face 1, and the other two the slopes along those of face 2.
    slopes: np.ndarray
    projected_areas: np.ndarray  # of the sample and of the viewpoint, each seen from the other
    single_lengths: np.ndarray  # `lengths` in single precision


class PackedSamples(NamedTuple):
    """Samples of face 1. Each array is indexed [row of samples, quantity, sample in that row].

    Only the distances need double precision.
    """

    double: np.ndarray  # the point p in quantities 0 to 2, then |p|², and then 1
    # Quantities 0 to 11 hold v and −v · p for three vectors v: the step along each axis, and the
    # area. Then come p and 1.
    single: np.ndarray
    source_slopes: np.ndarray  # of the source's own phase, along each axis

    @classmethod
    def of(
        cls, points: np.ndarray, steps: np.ndarray, source_slopes: np.ndarray, numbers: np.ndarray
    ) -> "PackedSamples":
        """A grid of samples, each of which is the one of these points that `numbers` names."""
        ones = np.ones(len(points))
        double = np.vstack([points.T, dot(points, points), ones])
        rows = []
        for vectors in (*steps, vector_product(*steps)):
            rows += [vectors.T, -dot(vectors, points)]
        single = np.vstack([*rows, points.T, ones], dtype=np.float32)
        parts = double, single, source_slopes.astype(np.float32)
        return cls(*(part.take(numbers, axis=1).swapaxes(0, 1) for part in parts))

    @property
    def points(self) -> np.ndarray:
        """The points of the first row, with the shape (3, n)."""
        return self.double[0, :3]

    def within(self, window: Window) -> "PackedSamples":
        rows, columns = window
        return PackedSamples(*(part[rows, :, columns] for part in self))

    def as_one_row(self, rows: np.ndarray | int, columns: np.ndarray) -> "PackedSamples":
        """The samples at these places."""
        return PackedSamples(*(part[rows, :, columns].T.copy()[None] for part in self))

    def sightlines(self, viewpoints: Viewpoints) -> Sightlines:
        """The lines from each row of samples to one viewpoint, or from one row to each of them."""
        lengths = (viewpoints.for_lengths @ self.double)[:, 0]
        np.sqrt(lengths, out=lengths)
        single_lengths = lengths.astype(np.float32)

        components = np.empty((6, *lengths.shape), np.float32)
        np.matmul(viewpoints.for_components, self.single, out=components.swapaxes(0, 1))
        components /= single_lengths
        components[:2] -= self.source_slopes.swapaxes(0, 1)
        return Sightlines(lengths, components[:4], components[4:], single_lengths)
