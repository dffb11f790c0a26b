"""The room that reshaped faces must keep to: the envelope, the clearances, the target and the tool.

Each limit is held at nodes of the faces' tables. A limit is on the change from the faces at the
start, whose true measures are known, so it does not matter that the nodes miss the very rim.
"""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from femreflector.correction.optimiser import Constraint
from femreflector.correction.rays.face_table import HEIGHT, NORMAL, FaceGrid
from femreflector.design.design import Design
from femreflector.geometry.coordinates import dot
from femreflector.layouts.goal import Goal, Measures
from femreflector.layouts.working_distance import least_working_distance, working_distance

STRIDE = 4  # lengths are held at one node in so many along each axis
GROSS = 0.05  # of the system's size: a length that is passed by so much has the excess 1
SPARE = 0.003  # of that size is left unused, for what happens between the nodes
# A face may always move by this share of the smallest gap, though it may then leave less than the
# usual clearance. Most such moves do not narrow that gap, and a search for a layout checks it
# again.
FREE_SHARE = 0.25
OUTERMOST = 0.9  # only chords that are this share of the longest can come to pass the envelope
TOOL_SHARE = 0.85  # of the tool's curvature is allowed, as it is held only from node to node
NEIGHBOURS = (1, 0), (0, 1), (1, 1), (1, -1)  # the steps along which curvature is taken


class Room:
    """A cost for the shapes in all faces' tables, which is 0 while every limit is kept."""

    def __init__(self, start: Design, grids: Sequence[FaceGrid]) -> None:
        problem = start.problem
        self._problem = problem
        self._grids = grids
        self._held = [_held_nodes(grid) for grid in grids]
        self._start = self._points([grid.unchanged for grid in grids])[0]
        self._size = float(np.linalg.norm(np.ptp(self._start, axis=0)))

        measures = Measures.of(start)
        goal = Goal.of(problem)
        counts = np.isfinite(goal.fixed)
        spare_gaps = np.maximum(measures.gaps - goal.needed(measures), FREE_SHARE * measures.gaps)
        # Faces that are in the light already have no clearance to keep.
        self._longest_move = spare_gaps[counts].min() if measures.gaps[counts].min() > 0 else np.inf

        free_distance = working_distance(problem, start.made.coarse)
        spare_distance = self._spare(free_distance - least_working_distance(problem))
        self._rows, self._highest = self._reaches(goal.envelope - measures.envelope, spare_distance)

        weight = 1 / np.sqrt(len(self._start))
        self._move_limit = Constraint(weight)
        self._reach_limit = Constraint(weight)
        self._tool_limits = [[Constraint(0.01) for _ in NEIGHBOURS] for _ in grids]

    def update_multipliers(self) -> None:
        for constraint in (self._move_limit, self._reach_limit, *chain(*self._tool_limits)):
            constraint.update_multiplier()

    def __call__(self, channels: Sequence[np.ndarray]) -> tuple[float, list[np.ndarray]]:
        """The cost, and its gradient by each face's channels."""
        points, points_by_v = self._points(channels)
        unit_length = GROSS * self._size

        moves = points - self._start
        lengths = np.sqrt(dot(moves, moves)) + 1e-300
        cost, slopes = self._move_limit((lengths - self._longest_move) / unit_length)
        by_points = (slopes / lengths)[:, None] * moves

        penalty, slopes = self._reach_limit(
            (self._rows @ moves.ravel() - self._highest) / unit_length
        )
        cost += penalty
        by_points += (self._rows.T @ slopes).reshape(-1, 3)

        by_v = dot(by_points, points_by_v) / unit_length
        ends = np.cumsum([held.sum() for held in self._held])
        gradients = [np.zeros(face_channels.shape) for face_channels in channels]
        for gradient, held, part in zip(gradients, self._held, np.split(by_v, ends), strict=False):
            gradient[HEIGHT][held] = part

        if self._problem.optic.smallest_radius:
            for face in self._problem.system.free_faces:
                cost += self._tool_cost(face, channels[face], gradients[face])
        return cost, gradients

    def _spare(self, length: np.ndarray | float) -> np.ndarray:
        """What may be used of a length to spare. A limit that is passed already is not held."""
        return np.where(length < 0, np.inf, length - SPARE * self._size)

    def _reaches(self, spare_envelope: np.ndarray, spare_distance: np.ndarray) -> tuple:
        """The envelope and the working distance, as linear limits: rows @ moves ≤ highest.

        Each row is for a chord between two nodes, and is the growth of that chord along a
        direction. A chord to a place that does not move has the index −1 there.
        """
        from scipy import sparse
        from scipy.spatial import ConvexHull

        system = self._problem.system
        fixed = system.source_points
        points = np.r_[self._start, fixed]
        numbers = np.r_[np.arange(len(self._start)), np.full(len(fixed), -1)]
        outer = ConvexHull(points, qhull_options="QJ").vertices
        i, j = (index.ravel() for index in np.meshgrid(outer, outer))
        chords = points[i] - points[j]

        spare_envelope = self._spare(spare_envelope)
        if len(spare_envelope) == 1:
            directions = [chords / (np.linalg.norm(chords, axis=1)[:, None] + 1e-300)]
        else:
            directions = [np.broadcast_to(axis, chords.shape) for axis in np.eye(3)]

        limits = []  # each holds two arrays of nodes, directions, and the growth that is allowed
        for along, spare in zip(directions, spare_envelope, strict=True):
            if np.isfinite(spare):
                lengths = dot(chords, along)
                near = np.flatnonzero(lengths > OUTERMOST * lengths.max())
                near = near[:: len(near) // len(points) + 1]
                allowed = spare + lengths.max() - lengths[near]
                limits.append((numbers[i[near]], numbers[j[near]], along[near], allowed))

        last_face = np.arange(len(self._start))[-self._held[-1].sum() :]
        a3 = np.broadcast_to(system.receiver.frame[:, 2], (len(last_face), 3))
        heights = dot(self._start[last_face], a3)
        allowed = spare_distance + heights.max() - heights
        limits.append((last_face, np.full(len(last_face), -1), a3, allowed))

        ahead, behind, along, highest = (np.concatenate(part) for part in zip(*limits, strict=True))
        rows = sparse.csr_array((len(along), self._start.size))
        for nodes, sign in ((ahead, 1), (behind, -1)):
            values = sign * along * (nodes >= 0)[:, None]
            columns = 3 * nodes.clip(min=0)[:, None] + np.arange(3)
            starts = 3 * np.arange(len(nodes) + 1)
            rows = rows + sparse.csr_array((values.ravel(), columns.ravel(), starts), rows.shape)
        return rows, highest

    def _points(self, channels: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The held nodes of all faces as points in space, and their derivatives by v."""
        points = []
        rates = []
        for grid, held, face_channels in zip(self._grids, self._held, channels, strict=True):
            chart = grid.face.interface.chart
            x = grid.x[held]
            v = face_channels[HEIGHT][held]
            starts, directions = chart.rays(x)
            points.append(starts + chart.encoded(x, v)[:, None] * directions)
            rates.append(chart.rates(x, v)[0][:, None] * directions)
        return np.concatenate(points), np.concatenate(rates)

    def _tool_cost(self, face: int, channels: np.ndarray, gradient: np.ndarray) -> float:
        """The cost of concave curvature past the tool's. Its gradient is added to `gradient`.

        The normal curvature along a step s, over which the unit normal changes by t, is −s·t / s·s.
        The steps are those of the unchanged face, as they hardly change.
        """
        grid = self._grids[face]
        interface = grid.face.interface
        starts, directions = interface.chart.rays(grid.x)
        distances = interface.chart.encoded(grid.x, grid.unchanged[HEIGHT])
        points = np.moveaxis(starts + distances[..., None] * directions, -1, 0)

        # A table's normal runs along its chart's ray. This sign turns it towards the tool.
        lengths = interface.facing * interface.outward * np.linalg.norm(channels[NORMAL], axis=0)
        normals = channels[NORMAL] / lengths
        radius = (self._problem.optic.smallest_radius or 0) / TOOL_SHARE

        cost = 0.0
        by_normals = np.zeros(normals.shape)
        for shift, limit in zip(NEIGHBOURS, self._tool_limits[face], strict=True):
            steps = points - np.roll(points, shift, axis=(1, 2))
            turns = normals - np.roll(normals, shift, axis=(1, 2))
            rates = -radius * grid.inside * steps / np.sum(steps**2, axis=0)
            penalty, slopes = limit(np.sum(rates * turns, axis=0) - 1)
            cost += penalty
            by_turns = slopes * rates
            by_normals += by_turns - np.roll(by_turns, np.negative(shift), axis=(1, 2))
        gradient[NORMAL] += (by_normals - normals * np.sum(normals * by_normals, axis=0)) / lengths
        return cost


def _held_nodes(grid: FaceGrid) -> np.ndarray:
    """Which nodes of a table are held: a sparse lattice on the face, and those on its rim."""
    inside = grid.inside
    is_surrounded = np.all([np.roll(inside, step, axis) for step in (-1, 1) for axis in (0, 1)], 0)
    on_lattice = np.zeros(inside.shape, bool)
    on_lattice[::STRIDE, ::STRIDE] = True
    return inside & (on_lattice | ~is_surrounded)
