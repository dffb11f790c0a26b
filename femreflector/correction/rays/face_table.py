"""A face as a table over its chart, from which rays read its height and its normal.

Bilinear interpolation in such a table is many times as quick as the spline itself, and is as exact
as the meshes on which a design is judged. The table is linear in the spline's coefficients.

Its channels are v, the three components of a normal of any length, and the share of a ray that the
face passes at its rim. They run along the first axis. The first four are the channels of
shape, which an optimiser changes.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from femreflector.design.face import Face
from femreflector.geometry.coordinates import to_pairs
from femreflector.geometry.offsets import rim_in_steps
from femreflector.geometry.splines import grid_points

HEIGHT = 0
NORMAL = slice(1, 4)
MASK = 4
JETS = (0, 0), (1, 0), (0, 1)  # the orders of v and of its two slopes

NODES = 128  # along each axis
BORDER = 0.04  # of the outline's box: how far the table reaches past it on each side


class Reading(NamedTuple):
    """What rays read in a table. Each array has the rays along its last axis."""

    values: np.ndarray  # [channel, ray]
    rates: np.ndarray  # [axis of x, channel, ray]: the derivatives of those values
    cells: np.ndarray  # the flat number of the lowest node of each ray's cell
    fractions: np.ndarray  # [axis of x, ray]: of the way across that cell


class FaceGrid:
    """The nodes of a face's table, and the table's values before any change of shape."""

    def __init__(self, face: Face, is_stop: bool) -> None:
        """The rays that pass a stop have been chosen already, so its rim takes no more of them."""
        self.face = face
        low, high = face.outline.box
        border = BORDER * (high - low)
        diagonal = np.linspace(low - border, high + border, NODES)
        self.grid = diagonal.real, diagonal.imag
        self.low = diagonal[0]
        self.pitch = to_pairs(diagonal[1] - diagonal[0])
        self.x = grid_points(self.grid)

        depth = _depth_in_cells(face, self.x, self.pitch)
        self.inside = depth >= 0
        self._mask = np.ones(self.x.shape) if is_stop else np.clip(depth + 0.5, 0, 1)

        constant, self.normal_rates = face.interface.chart.normal_terms(self.x)
        spline = face.spline
        jets = np.array([spline.on_grid(self.grid, order) for order in JETS])
        self.unchanged = self.channels_of(jets)
        self.unchanged[NORMAL] += constant

    def channels_of(self, jets: np.ndarray) -> np.ndarray:
        """The change of the channels of shape, for changes [v or a slope, i, j] at the nodes."""
        return np.concatenate([jets[:1], np.einsum("kcij,kij->cij", self.normal_rates, jets)])

    def table(self, channels: np.ndarray) -> "FaceTable":
        """The table with these channels of shape."""
        return FaceTable(self, np.concatenate([channels, self._mask[None]]))


class FaceTable:
    """One shape of a face, prepared for many rays."""

    def __init__(self, grid: FaceGrid, channels: np.ndarray) -> None:
        self.grid = grid
        # In each cell, a channel is a + b f + c g + d f g for the fractions f and g across it.
        along_f = np.roll(channels, -1, axis=1) - channels
        along_g = np.roll(channels, -1, axis=2) - channels
        mixed = np.roll(along_f, -1, axis=2) - along_f
        # Only a needs double precision, as the others are small.
        self._at_nodes = channels.reshape(len(channels), -1)
        self._changes = np.array([along_f, along_g, mixed], np.float32).reshape(
            3, len(channels), -1
        )

    def read(self, x: np.ndarray) -> Reading:
        """Past the table, a ray reads the values on its edge."""
        offsets = x - self.grid.low
        pitch = self.grid.pitch
        places = np.array([offsets.real / pitch[0], offsets.imag / pitch[1]])
        places = np.fmin(np.fmax(places, 0), NODES - 1 - 1e-9)  # this takes a NaN to 0 too
        indices = places.astype(np.intp)
        fractions = places - indices
        cells = indices[0] * NODES + indices[1]

        changes = self._changes.take(cells, axis=2)
        b, c, d = changes
        f, g = fractions.astype(np.float32)
        c += d * f
        values = self._at_nodes.take(cells, axis=1)
        values += b * f + c * g
        b += d * g
        rates = changes[:2] / pitch.astype(np.float32)[:, None, None]
        return Reading(values, rates, cells, fractions)


def to_nodes(reading: Reading, by_values: np.ndarray) -> np.ndarray:
    """The adjoint of reading: a gradient [channel, ray] as a gradient [channel, i, j]."""
    f, g = reading.fractions
    weights = np.stack([(1 - f) * (1 - g), (1 - f) * g, f * (1 - g), f * g], axis=1)
    nodes = reading.cells[:, None] + [0, 1, NODES, NODES + 1]
    starts = 4 * np.arange(len(f) + 1)
    spreading = sparse.csc_array((weights.ravel(), nodes.ravel(), starts), shape=(NODES**2, len(f)))
    return (spreading @ by_values.T).T.reshape(-1, NODES, NODES)


def _depth_in_cells(face: Face, x: np.ndarray, pitch: np.ndarray) -> np.ndarray:
    """The distance of each node from the nearest side of the outline's hull, positive inside."""

    def in_cells(points: np.ndarray) -> np.ndarray:
        return points.real / pitch[0] + 1j * points.imag / pitch[1]

    corners = in_cells(rim_in_steps(face.outline))
    directions = np.sign(np.roll(corners, -1) - corners)
    return ((in_cells(x)[..., None] - corners) * np.conj(directions)).imag.min(axis=-1)
