"""The changes of shape that the optimiser for rays may give a face which has an exact form."""

import numpy as np
from scipy import sparse

from femreflector.correction.modes import Modes
from femreflector.correction.rays.differential_trace import FaceGradient
from femreflector.correction.rays.face_table import FaceGrid
from femreflector.correction.rays.reshaping import by_jets
from femreflector.design.face import Face

STEP = 0.01  # of a cell of the table, for the differences that give each mode's slopes


class FormReshaping:
    """Has the members of `Reshaping`. Its coefficients are the amplitudes of the face's modes."""

    def __init__(self, grid: FaceGrid) -> None:
        self.grid = grid
        self._modes = Modes(grid.face)
        self.size = self._modes.count
        self.anchoring = np.eye(self.size)  # no mode moves the face on the axial ray

        self._reached = grid.face.reaches(grid.x)
        x = grid.x[self._reached]
        values = self._modes.at(x)
        slopes = [
            (self._modes.at(x + axis * step) - values) / step
            for axis, step in zip((1, 1j), STEP * grid.pitch, strict=True)
        ]
        self._jets = np.array([values, *slopes], np.float32)  # [v or a slope, node, mode]

    def channels(self, coefficients: np.ndarray) -> np.ndarray:
        jets = np.zeros((3, *self.grid.x.shape))
        jets[:, self._reached] = self._jets @ coefficients.astype(np.float32)
        return self.grid.unchanged + self.grid.channels_of(jets)

    def gradient(self, by_channels: np.ndarray) -> np.ndarray:
        at_nodes = by_jets(self.grid.normal_rates, by_channels)[:, self._reached]
        by_modes = at_nodes.astype(np.float32).ravel() @ self._jets.reshape(-1, self.size)
        return by_modes.astype(float)

    def face(self, coefficients: np.ndarray) -> Face:
        return self._modes.face(coefficients)

    def jacobian(self, gradient: FaceGradient) -> sparse.csr_array:
        """Each ray takes the modes at a node of its cell, which will do for a preconditioner."""
        cells = gradient.reading.cells
        is_reached = self._reached.ravel()
        nodes = np.cumsum(is_reached)[cells] - 1
        normal_rates = self.grid.normal_rates.reshape(3, 3, -1)[..., cells]
        weights = is_reached[cells] * by_jets(normal_rates, gradient.by_values)
        return sparse.csr_array(np.einsum("kr,krm->rm", weights, self._jets[:, nodes]))

    @property
    def roughness(self) -> np.ndarray:
        """The square of the matrix of the mean squared slope, which is like that of the bending."""
        slopes = self._jets[1:].reshape(-1, self.size).astype(float)
        squared_slopes = slopes.T @ slopes
        bending = squared_slopes @ squared_slopes
        return bending / bending.diagonal().mean()
