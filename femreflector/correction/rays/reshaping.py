"""The changes of shape that the optimiser may give a face: a coarse spline, added to its own."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from femreflector.correction.rays.differential_trace import FaceGradient
from femreflector.correction.rays.face_table import HEIGHT, JETS, NORMAL, FaceGrid
from femreflector.design.face import Face
from femreflector.geometry.bins import clamp_to_box
from femreflector.geometry.mirroring import Mirrored, even_part
from femreflector.geometry.splines import Spline, even_axes, tensor_basis

COARSENESS = 3  # a span of the change covers so many of the face's own


class Reshaping:
    """A linear map from coefficients to a change of one face's v.

    The change is 0 where the axial ray meets the face, so the stated lengths stay as they are. It
    is even along the `mirrored` axes.
    """

    def __init__(self, grid: FaceGrid, axial: complex, mirrored: Mirrored) -> None:
        self.grid = grid
        self._mirrored = mirrored
        spline = grid.face.spline
        self._axes = even_axes(spline.box, np.floor_divide(spline.spans, COARSENESS))
        self._shape = self._axes[0].size, self._axes[1].size
        self.size = self._shape[0] * self._shape[1]
        self._at_axial = tensor_basis(self._axes, np.array([axial])).toarray().reshape(self._shape)
        # These are indexed [axis][order of the derivative].
        self._bases = [
            [axis.basis(nodes, order).toarray() for order in (0, 1)]
            for axis, nodes in zip(self._axes, grid.grid, strict=True)
        ]

    def channels(self, coefficients: np.ndarray) -> np.ndarray:
        """The channels of shape in the changed face's table."""
        change = self._anchored(coefficients)
        along_x1, along_x2 = self._bases
        jets = np.array([along_x1[i] @ change @ along_x2[j].T for i, j in JETS])
        return self.grid.unchanged + self.grid.channels_of(jets)

    def gradient(self, by_channels: np.ndarray) -> np.ndarray:
        """The adjoint of `channels`."""
        at_nodes = by_jets(self.grid.normal_rates, by_channels)
        along_x1, along_x2 = self._bases
        terms = [
            along_x1[i].T @ by @ along_x2[j] for (i, j), by in zip(JETS, at_nodes, strict=True)
        ]
        by_change = np.sum(terms, axis=0)
        return even_part(by_change - by_change.sum() * self._at_axial, self._mirrored).ravel()

    def face(self, coefficients: np.ndarray) -> Face:
        """The changed face. Its own knots include those of the change, so the sum is exact."""
        face = self.grid.face
        places = [axis.cuts(2) for axis in face.spline.axes]
        change = Spline(self._axes, self._anchored(coefficients)).on_grid(places)
        return replace(face, spline=face.spline + Spline.through(face.spline.axes, places, change))

    def jacobian(self, gradient: FaceGradient) -> sparse.csr_array:
        """The derivatives [ray, coefficient] of one quantity of each ray, before `anchoring`."""
        x = clamp_to_box(self.grid.face.spline.box, np.nan_to_num(gradient.x))
        _, normal_rates = self.grid.face.interface.chart.normal_terms(x)
        at_rays = by_jets(normal_rates, gradient.by_values)
        terms = [
            tensor_basis(self._axes, x, orders).multiply(by[:, None])
            for orders, by in zip(JETS, at_rays, strict=True)
        ]
        return sparse.csr_array(terms[0] + terms[1] + terms[2])

    @property
    def anchoring(self) -> np.ndarray:
        """The matrix that takes coefficients to those of a change that is allowed."""
        return np.array([self._anchored(unit).ravel() for unit in np.eye(self.size)]).T

    @property
    def roughness(self) -> np.ndarray:
        """The matrix of the sum of the coefficients' squared second and mixed differences."""
        eyes = [np.eye(size) for size in self._shape]

        def squares(axis: int, order: int) -> np.ndarray:
            differences = np.diff(eyes[axis], order, axis=0)
            return differences.T @ differences

        terms = [np.kron(squares(0, order), squares(1, 2 - order)) for order in range(3)]
        return np.sum(terms, axis=0)

    def _anchored(self, coefficients: np.ndarray) -> np.ndarray:
        """B-splines sum to 1, so a constant off every coefficient is one off the whole change."""
        change = even_part(coefficients.reshape(self._shape), self._mirrored)
        return change - np.sum(self._at_axial * change)


def by_jets(normal_rates: np.ndarray, by_channels: np.ndarray) -> np.ndarray:
    """A gradient by v and by its two slopes, from one by a table's channels of shape."""
    gradient = np.einsum("kc...,c...->k...", normal_rates, by_channels[NORMAL])
    gradient[0] += by_channels[HEIGHT]
    return gradient
