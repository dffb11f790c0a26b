"""The wave correction of a round lens, along one radius.

1. Least squares on the complex field brings the wave to a pattern with soft edges and a flat phase.
   The edges are sharpened step by step. A search on the irradiance alone would stick far from it.
2. From the best of those steps, the optimiser lowers the same cost as in matching.py.

Each change acts as a phase plate. The faces of an asphere move so far that the kernels are then
found afresh, and step 2 is taken again. A name such as `by_fields` is as in matching.py.
"""

import logging
import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag, cholesky, solve_triangular
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import least_squares

from femreflector.correction.matching import FIRST_STEP, STEERED, FieldCost, by_phase
from femreflector.correction.modes import Modes
from femreflector.correction.optimiser import minimise
from femreflector.delivery.light import delivered
from femreflector.delivery.spread import problems_of
from femreflector.design.design import Design
from femreflector.design.face import Face
from femreflector.design.forms.form import REACH
from femreflector.geometry.bins import cell_grid
from femreflector.geometry.splines import Grid, grid_points
from femreflector.problem.problem import Problem
from femreflector.problem.targets import CELLS
from femreflector.waves.rings import Rings, ring_kernel, steepest_sine
from femreflector.waves.samples import phasor
from femreflector.waves.system_propagator import throughputs_from_face_1

log = logging.getLogger(__name__)

SOFTNESSES = (0.08, 0.05, 0.03, 0.015, 0.007)  # the widths of the edges, over the pattern's radius
FIT_STEPS = 25  # of least squares, for each of those
ROUNDS = 120  # of the optimiser; a round is one evaluation of the cost and its gradient
SETTLED = 1e-5  # after half of them, the search ends once four steps together gain less
RIDGE = 1e-3  # a small cost on each step, which keeps the dark parts of a face calm
# The cost of a change's mean squared curvature, in units of one over its face's radius. Without it,
# an asphere would curl in its dark margin, where no tool could follow.
BENDING = 1e-3
BENDING_POINTS = 300  # along a radius

RINGS_PER_CYCLE = 1.4  # of the steepest light; aliasing would begin at 1
FEWEST_RINGS = 800
TARGET_RINGS = 700  # out to the corners of the pattern's box
MOST_KERNEL_ENTRIES = 3e7  # beyond that, the wave over the whole face is cheaper
AXIS_CELLS = 5  # the half-diagonals of a cell, out to which cells look at the axis
CELLS_PER_FRINGE = 6  # the cells of the pattern are halved if a Fresnel length holds fewer


def matched_round(start: Design) -> Design | None:
    """The design for the source's central wave, or None if the faces do not suit this method."""
    problem = start.problem
    if not (problem.is_round and start.made.is_round):
        return None
    is_plane_real = problem.system.receiver.working_distance(start.made.coarse[-1].points) > 0
    counts = _ring_counts(start)
    is_affordable = counts[1] * (counts[0] + TARGET_RINGS) <= MOST_KERNEL_ENTRIES
    if not (is_plane_real and is_affordable):
        return None

    log.info("matching the wavefronts along one radius")
    wave = _RoundWave(start, counts)
    design = wave.design(_polished(wave, _best_soft_pattern(wave)))

    wave = _RoundWave(design, counts)
    unchanged = np.zeros(wave.size)
    if STEERED & problem.requirements.limits.keys():
        for case, leaving in zip(wave.cases, wave.leaving(unchanged), strict=True):
            light = delivered(design.stated_as(case.problem, design.faces))
            case.cost.calibrate(leaving[None], [light])
    return wave.design(_polished(wave, unchanged))


def _ring_counts(design: Design) -> tuple[int, int]:
    """The rings of each face. Face 2 need not resolve the faint light from the rim of face 1."""
    problem = design.problem
    first, second = (Rings.on_face(face, 32) for face in design.made.splines)
    radius = math.sqrt(2) * problem.target.outline.box[1].real
    target = Rings.on_plane(problem.layout.target_distance, radius, 32)

    own_sine = abs(second.radii.max() - first.radii.max()) / abs(second.places - first.places).min()
    first_slope = problem.system.index * (steepest_sine(first, second) + own_sine)
    counts = [
        RINGS_PER_CYCLE * abs(rings.steps).sum() * slope / problem.wavelength_in_units
        for rings, slope in ((first, first_slope), (second, steepest_sine(second, target)))
    ]
    return max(math.ceil(counts[0]), FEWEST_RINGS), max(math.ceil(counts[1]), FEWEST_RINGS)


class _Case(NamedTuple):
    """The light of one source: the stated one, or an end of its spread."""

    problem: Problem
    field: np.ndarray  # on the rings of face 1
    cost: FieldCost


class _ToTarget:
    """The linear map from the rings of face 2 to a grid on the target, and its adjoint."""

    def __init__(self, kernel: np.ndarray, rings: Rings, grid: Grid) -> None:
        self.grid = grid
        self._kernel = kernel
        # The rims of round faces focus a tiny spot on the axis, where no cell has its centre. So
        # the innermost cells take their light from nearer the axis, and the cost sees that spot.
        radii = abs(grid_points(grid)).ravel()
        radii = np.minimum(radii, (radii - radii.min()) * radii / (AXIS_CELLS * radii.min()))
        positions = np.interp(radii, rings.radii, range(len(rings.x)))
        inner = np.minimum(positions.astype(int), len(rings.x) - 2)
        columns = np.c_[inner, inner + 1]
        weights = np.c_[inner + 1 - positions, positions - inner] / np.sqrt(rings.areas[columns])
        starts = 2 * np.arange(len(inner) + 1)
        self._interpolation = sparse.csr_array(
            (weights.ravel().astype(np.float32), columns.ravel(), starts),
            shape=(len(inner), len(rings.x)),
        )

    def forward(self, fields: np.ndarray) -> np.ndarray:
        (field,) = fields
        return (self._interpolation @ (self._kernel @ field)).reshape(1, len(self.grid[0]), -1)

    def adjoint(self, fields: np.ndarray) -> np.ndarray:
        return _adjoint(self._kernel, self._interpolation.T @ fields.ravel())[None]


class _RoundWave:
    """The wave through a design, as a function of the phases that its faces' modes add.

    The unknowns of face 1 come first. The last of face 2 is a constant phase, which is not made.
    """

    def __init__(self, design: Design, counts: tuple[int, int]) -> None:
        problem = design.problem
        faces = design.made.splines
        wavelength = problem.wavelength_in_units
        self._design = design

        first, second = (Rings.on_face(face, n) for face, n in zip(faces, counts, strict=True))
        radius = problem.target.outline.box[1].real
        distance = problem.layout.target_distance
        self.target = Rings.on_plane(distance, math.sqrt(2) * radius, TARGET_RINGS)
        self.between = ring_kernel(first, second, wavelength / problem.system.index)
        self.onward = ring_kernel(second, self.target, wavelength)

        fresnel_length = math.sqrt(wavelength * abs(distance - second.places.imag.max()))
        parts = 1 if fresnel_length > CELLS_PER_FRINGE * 2 * radius / CELLS else 2
        grid = cell_grid(problem.target.outline.box, parts * CELLS)
        to_target = _ToTarget(self.onward, self.target, grid)
        self.cases = [
            _case(stated, faces[0], first.x, to_target) for stated in problems_of(problem)
        ]

        # Each mode is scaled to a phase of about one radian RMS.
        self._modes = [Modes(face) for face in faces]
        phases = [
            2 * np.pi / wavelength * modes.paths(rings.x)
            for modes, rings in zip(self._modes, (first, second), strict=True)
        ]
        self._scales = [1 / np.sqrt(np.mean(each**2)) for each in phases]
        self.first_basis = phases[0] * self._scales[0]
        self.second_basis = np.c_[phases[1] * self._scales[1], np.ones(counts[1])]
        self.size = self.first_basis.shape[1] + self.second_basis.shape[1]

        per_face = zip(self._modes, (first, second), self._scales, strict=True)
        curvatures = [scale * _curvatures(modes, rings) for modes, rings, scale in per_face]
        # The squares of `bending @ unknowns` add up to that cost.
        self.bending = math.sqrt(BENDING / BENDING_POINTS) * block_diag(*curvatures, [0])

    def leaving(self, unknowns: np.ndarray) -> list[np.ndarray]:
        """The field that leaves face 2, for each case."""
        first, second = self._phasors(unknowns)
        return [second * (self.between @ (first * case.field)) for case in self.cases]

    def jacobian(self, unknowns: np.ndarray) -> np.ndarray:
        """The derivatives [ring, unknown] of the stated source's field on the target."""
        first, second = self._phasors(unknowns)
        after_first = first * self.cases[0].field
        by_first = self.between @ (after_first[:, None] * self.first_basis.astype(np.float32))
        by_second = (self.between @ after_first)[:, None] * self.second_basis.astype(np.float32)
        return 1j * (self.onward @ (second[:, None] * np.c_[by_first, by_second]))

    def cost(self, unknowns: np.ndarray) -> tuple[float, np.ndarray]:
        """The mean cost over the cases, and its gradient."""
        first, second = self._phasors(unknowns)
        total = 0.0
        gradient = np.zeros(self.size)
        for case, leaving in zip(self.cases, self.leaving(unknowns), strict=True):
            case_cost, by_leaving = case.cost(leaving[None])
            by_after_first = _adjoint(self.between, by_leaving[0] * np.conj(second))
            by_first = by_phase([first * case.field[None]], [by_after_first])
            by_second = by_phase([leaving[None]], [by_leaving])
            total += case_cost
            gradient += np.r_[by_first @ self.first_basis, by_second @ self.second_basis]
        bends = self.bending @ unknowns
        count = len(self.cases)
        return total / count + bends @ bends, gradient / count + 2 * bends @ self.bending

    def soft_pattern(self, softness: float) -> np.ndarray:
        """The wanted field on the target's rings, with edges of this width over its radius."""
        target = self._design.problem.target
        width = softness * target.outline.box[1].real / abs(self.target.steps[0])
        irradiance = gaussian_filter1d(target.density(self.target.x), width, mode="reflect")
        flux = irradiance * self.target.areas
        return np.sqrt(flux / flux.sum())

    def design(self, unknowns: np.ndarray) -> Design:
        first, second = self._split(unknowns)
        amplitudes = [first * self._scales[0], second[:-1] * self._scales[1]]
        faces = tuple(modes.face(each) for modes, each in zip(self._modes, amplitudes, strict=True))
        return self._design.stated_as(self._design.problem, faces)

    def _split(self, unknowns: np.ndarray) -> list[np.ndarray]:
        return np.split(unknowns, [self.first_basis.shape[1]])

    def _phasors(self, unknowns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        first, second = self._split(unknowns / (2 * np.pi))
        return phasor(self.first_basis @ first), phasor(self.second_basis @ second)


def _curvatures(modes: Modes, rings: Rings) -> np.ndarray:
    """The second derivatives [point, mode] of the path along a radius, times that radius."""
    shares = np.linspace(0, REACH, BENDING_POINTS + 2)
    paths = modes.paths(rings.x[-1] * shares)
    return np.diff(paths, 2, axis=0) / (shares[1] ** 2 * rings.radii[-1])


def _case(stated: Problem, face: Face, x: np.ndarray, to_target: _ToTarget) -> _Case:
    chart = face.interface.chart
    points, normals = face.at(x)
    (wave,) = stated.source.waves(points, stated.units, 1)
    flux = wave.irradiance * chart.width(x, chart.distances(points)) ** 2 * abs(x)
    passed = flux * np.nan_to_num(throughputs_from_face_1(stated, x, points, normals))
    phasors = phasor((wave.lengths + wave.initial_path) / stated.wavelength_in_units)
    field = np.sqrt(passed / passed.sum()).astype(np.float32) * phasors

    cost = FieldCost(stated, to_target.grid, to_target, throughput=passed.sum() / flux.sum())
    return _Case(stated, field, cost)


def _best_soft_pattern(wave: _RoundWave) -> np.ndarray:
    """Step 1: the unknowns with the lowest cost, of those that fit each soft pattern."""
    trials = [np.zeros(wave.size)]
    for softness in SOFTNESSES:
        wanted = wave.soft_pattern(softness)
        trials.append(_fitted_to(wave, wanted, _with_flat_phase(wave, wanted, trials[-1])))
    return min(trials, key=lambda unknowns: wave.cost(unknowns)[0])


def _with_flat_phase(wave: _RoundWave, wanted: np.ndarray, unknowns: np.ndarray) -> np.ndarray:
    """Face 2 is changed so that the wave leaves it with the wavefront of the wanted field."""
    mismatch = _adjoint(wave.onward, wanted) * np.conj(wave.leaving(unknowns)[0])
    weights = np.sqrt(abs(mismatch) / abs(mismatch).sum())
    size = wave.second_basis.shape[1]
    matrix = np.vstack([weights[:, None] * wave.second_basis, RIDGE * np.eye(size)])
    phase = np.unwrap(np.angle(mismatch))
    step = np.linalg.lstsq(matrix, np.r_[weights * phase, np.zeros(size)])[0]
    return unknowns + np.r_[np.zeros(wave.size - size), step]


def _fitted_to(wave: _RoundWave, wanted: np.ndarray, start: np.ndarray) -> np.ndarray:
    """The unknowns whose field on the target is nearest to the wanted one."""

    def residuals(step: np.ndarray) -> np.ndarray:
        errors = wave.onward @ wave.leaving(start + step)[0] - wanted
        return np.r_[errors.real, errors.imag, RIDGE * step, wave.bending @ (start + step)]

    def jacobian(step: np.ndarray) -> np.ndarray:
        rates = wave.jacobian(start + step)
        return np.vstack([rates.real, rates.imag, RIDGE * np.eye(wave.size), wave.bending])

    fit = least_squares(residuals, np.zeros(wave.size), jacobian, ftol=1e-3, max_nfev=FIT_STEPS)
    return start + fit.x


def _polished(wave: _RoundWave, start: np.ndarray) -> np.ndarray:
    """Step 2, in unknowns that each change the field on the target by as much."""
    rates = wave.jacobian(start).astype(complex)
    hessian = (rates.conj().T @ rates).real + wave.bending.T @ wave.bending
    factor = cholesky(hessian + RIDGE * np.eye(wave.size))
    to_steps = FIRST_STEP * solve_triangular(factor, np.eye(wave.size))

    def objective(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        cost, gradient = wave.cost(start + to_steps @ scaled)
        return cost, gradient @ to_steps

    return start + to_steps @ minimise(objective, np.zeros(wave.size), ROUNDS, SETTLED)


def _adjoint(kernel: np.ndarray, field: np.ndarray) -> np.ndarray:
    return np.conj(np.conj(field).astype(np.complex64) @ kernel)
