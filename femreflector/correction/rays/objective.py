"""The cost of reshaped faces for one set of rays, and its gradient by the faces' coefficients.

Few rays give a noisy pattern, and an optimiser would learn that noise. So the rays give only the
change of the pattern, smoothed a little. It is added to the pattern that a full trace has found for
the unchanged faces. That trace acts as a control variate, and also makes up for all that the tables
leave out. A name such as `by_cells` is the cost's gradient by the cells.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from femreflector.correction.merit import WINDOW_CELLS, Merit, Resolution, aims
from femreflector.correction.optimiser import Constraint
from femreflector.correction.rays.differential_trace import FaceLoss, RayBatch, Traced
from femreflector.correction.rays.face_table import FaceGrid, to_nodes
from femreflector.correction.rays.form_reshaping import FormReshaping
from femreflector.correction.rays.reshaping import Reshaping
from femreflector.correction.rays.room import Room
from femreflector.delivery.delivered import Delivered
from femreflector.delivery.spread import sources_of, weights_under, whole_flux
from femreflector.design.design import Design
from femreflector.design.face import Face, shared_mirror_planes
from femreflector.geometry.bins import bilinear_histogram, to_unit_square
from femreflector.geometry.coordinates import abs2, to_pairs
from femreflector.geometry.mirroring import even_part
from femreflector.geometry.sampling import CHUNK
from femreflector.geometry.statistics import quantile
from femreflector.problem.requirements import ARRIVING_SHARE
from femreflector.problem.symmetry import NO_PLANES, MirrorPlanes
from femreflector.raytrace.figures import in_bins
from femreflector.raytrace.pattern import WantedPattern
from femreflector.raytrace.sequential import SequentialTracer

BATCH = 8192  # rays at a time, so that their arrays stay in the processor's cache
BORDER = 2  # cells past each side of the outline's box, which take all the light that is outside
SIDE = WINDOW_CELLS + 2 * BORDER
# The smoothing is at most this share of the source's blur, or it would hide real detail.
SMOOTHING_PER_BLUR = 0.2
LEAST_SMOOTHING = 0.3  # cells
ANGLE_WEIGHT = 1.0  # of the constraints on the RMS angle and on the arrival angle
ANGLE_SOFTNESS = 0.05  # of the arrival angle: the width over which a ray comes to count as outside


@dataclass(eq=False)
class Goals:
    """What the faces are held to. Its constraints keep their multipliers from round to round."""

    merits: list[Merit]  # for the stated source, and for each end of a stated spread
    room: Room
    rms_angle: float | None  # the most that is allowed about a3, in radians
    rms_limit: Constraint
    arrival_limit: Constraint

    @classmethod
    def of(cls, start: Design, rms_angle: float | None) -> "Goals":
        problem = start.problem
        resolution = Resolution.of_rays(WantedPattern(problem.target))
        merits = [Merit(problem, resolution) for _ in sources_of(problem)]
        room = Room(start, face_grids(start.made.splines))
        rms_limit = Constraint(ANGLE_WEIGHT, is_hard=True)
        return cls(merits, room, rms_angle, rms_limit, Constraint(ANGLE_WEIGHT))

    def update_multipliers(self) -> None:
        for merit in self.merits:
            merit.update_multipliers()
        self.room.update_multipliers()
        self.rms_limit.update_multiplier()
        self.arrival_limit.update_multiplier()


class _Arrival(NamedTuple):
    """All rays on the target's plane."""

    batches: list[Traced]
    cells: np.ndarray  # [axis, ray]: the cell below and to the left of each
    fractions: np.ndarray  # [axis, ray]: of the way to the next cell
    flux: np.ndarray  # [source, ray]
    sines: np.ndarray


class RayObjective:
    """The cost as a function of the coefficients of all free faces, one face after the other."""

    def __init__(self, design: Design, goals: Goals, rays: int, mirrors_rays: bool = True) -> None:
        """`design` has the faces that are to be changed, as splines.

        Symmetric faces stay so. With `mirrors_rays`, only one part of their rays is traced.
        """
        problem = design.problem
        planes = shared_mirror_planes(problem, design.made.splines)
        planes_of_rays = planes if mirrors_rays else NO_PLANES
        self._mirrored = planes_of_rays.on_target
        self.problem = problem
        self._goals = goals
        self._grids = face_grids(design.made.splines)
        self.reshapings = {
            k: _reshaping(design, k, self._grids[k], planes) for k in problem.system.free_faces
        }
        self.size = sum(reshaping.size for reshaping in self.reshapings.values())
        self.batches, self._flux = _launched(design, rays // planes_of_rays.parts, planes_of_rays)

        # Each source's flux is scaled so that its shares are those that a full trace would give.
        self.unchanged = [grid.table(grid.unchanged) for grid in self._grids]
        traced = [batch.trace(self.unchanged) for batch in self.batches]
        arrived = self._flux @ np.concatenate([rays.arrived for rays in traced])
        passed = self._flux @ np.concatenate([rays.passed for rays in traced])
        self._caught = self._flux.sum(axis=1)
        self._flux /= (self._caught * (passed + 1e-300) / (arrived + 1e-300))[:, None]
        self._start = self._arrival(traced)

        # `calibrate` sets these.
        self._smoothing = [_smoothing_matrix(LEAST_SMOOTHING)] * 2
        self._offset = np.zeros((WINDOW_CELLS, WINDOW_CELLS))
        self._missing_mean_square = 0.0
        self._arrival_softness = 1.0
        self._arrival_factor = 1.0

    @property
    def shares(self) -> np.ndarray:
        """Each ray's share of the stated source's flux, through the unchanged faces."""
        return self._start.flux[0]

    def calibrate(self, light: Delivered, rms_angle: float, smoothing: float) -> None:
        """Take the pattern and the angles of the unchanged faces from a full trace of them.

        `smoothing` is the standard deviation, in cells, of the Gaussian that smooths a change.
        """
        problem = self.problem
        start = self._start
        low, high = problem.target.outline.box
        cell = to_pairs(high - low) / WINDOW_CELLS
        widths = np.clip(SMOOTHING_PER_BLUR * (light.blur or 0) / cell, LEAST_SMOOTHING, smoothing)
        self._smoothing = [_smoothing_matrix(width) for width in widths]

        true_cells = in_bins(light.cells, WINDOW_CELLS)
        self._offset = true_cells - self._pattern(start, start.flux[0])
        nominal, *ends = self._goals.merits
        nominal.calibrate(true_cells, light)
        wholes = np.array([whole_flux(problem, source) for source in sources_of(problem)])
        caught = self._caught / wholes
        for merit, factor in zip(ends, caught[1:] / caught[0], strict=True):
            merit.calibrate(true_cells, replace(light, efficiency=factor * light.efficiency))

        self._missing_mean_square = np.sin(rms_angle) ** 2 - _mean_square(start)[0]
        if problem.requirements.arrival_angle is not None:
            sine = np.sin(light.arrival_angle)
            self._arrival_softness = ANGLE_SOFTNESS * sine + 1e-12
            self._arrival_factor = sine / _arrival_sine(start, self._arrival_softness)[0]

    def faces(self, coefficients: np.ndarray) -> tuple[Face, ...]:
        faces = [grid.face for grid in self._grids]
        for face, part in self._parts(coefficients).items():
            faces[face] = self.reshapings[face].face(part)
        return tuple(faces)

    def __call__(self, coefficients: np.ndarray) -> tuple[float, np.ndarray]:
        """The cost and its gradient."""
        channels = [grid.unchanged for grid in self._grids]
        tables = list(self.unchanged)
        for face, part in self._parts(coefficients).items():
            channels[face] = self.reshapings[face].channels(part)
            tables[face] = self._grids[face].table(channels[face])
        arrival = self._arrival([batch.trace(tables) for batch in self.batches])

        pattern_cost, by_places, by_log_flux = self._pattern_cost(arrival)
        angle_cost, by_sines, by_flux = self._angle_cost(arrival)
        by_log_flux += by_flux * arrival.flux[0]
        room_cost, by_channels = self._goals.room(channels)

        end = 0
        for batch, traced in zip(self.batches, arrival.batches, strict=True):
            rays = slice(end, end + len(traced.places))
            end = rays.stop
            gradients = batch.pull_back(traced, by_places[rays], by_sines[rays], by_log_flux[rays])
            for face in self.reshapings:
                by_channels[face] += to_nodes(gradients[face].reading, gradients[face].by_values)
        parts = [shape.gradient(by_channels[face]) for face, shape in self.reshapings.items()]
        return pattern_cost + angle_cost + room_cost, np.concatenate(parts)

    def _parts(self, coefficients: np.ndarray) -> dict[int, np.ndarray]:
        ends = np.cumsum([reshaping.size for reshaping in self.reshapings.values()])
        return dict(zip(self.reshapings, np.split(coefficients, ends[:-1]), strict=True))

    def _arrival(self, batches: list[Traced]) -> _Arrival:
        places = np.concatenate([traced.places for traced in batches])
        in_box = to_unit_square(self.problem.target.outline.box, places)
        positions = np.array([in_box.real, in_box.imag]) * WINDOW_CELLS + (BORDER - 0.5)
        positions = positions.clip(0, SIDE - 1 - 1e-9)
        cells = positions.astype(np.intp)
        flux = self._flux * np.concatenate([traced.passed for traced in batches])
        sines = np.concatenate([traced.sines for traced in batches])
        return _Arrival(batches, cells, positions - cells, flux, sines)

    def _pattern(self, arrival: _Arrival, flux: np.ndarray) -> np.ndarray:
        """The smoothed shares of these rays, in the cells of the outline's box."""
        along_a1, along_a2 = self._smoothing
        cells = bilinear_histogram(arrival.cells, arrival.fractions, flux, SIDE)
        return even_part(along_a1 @ cells @ along_a2.T, self._mirrored)

    def _pattern_cost(self, arrival: _Arrival) -> tuple[float, np.ndarray, np.ndarray]:
        """The mean merit over the sources, and its gradients by the places and the log flux."""
        along_a1, along_a2 = self._smoothing
        low, high = self.problem.target.outline.box
        cell = (high - low) / WINDOW_CELLS
        corner = arrival.cells[0] * SIDE + arrival.cells[1]
        f, g = arrival.fractions
        weight = 1 / len(arrival.flux)

        cost = 0.0
        by_places = np.zeros(len(f), complex)
        by_log_flux = np.zeros(len(f))
        for merit, flux in zip(self._goals.merits, arrival.flux, strict=True):
            source_cost, by_pattern = merit(self._pattern(arrival, flux) + self._offset)
            cost += weight * source_cost

            # The adjoint of bilinear binning is bilinear interpolation.
            by_cells = weight * along_a1.T @ even_part(by_pattern, self._mirrored) @ along_a2
            at_00, at_01, at_10, at_11 = (by_cells.take(corner + k) for k in (0, 1, SIDE, SIDE + 1))
            twist = at_11 - at_10 - at_01 + at_00
            by_f = at_10 - at_00 + twist * g
            by_g = at_01 - at_00 + twist * f
            by_places += flux * (by_f / cell.real + 1j * by_g / cell.imag)
            by_log_flux += flux * (at_00 + (at_10 - at_00) * f + by_g * g)
        return cost, by_places, by_log_flux

    def _angle_cost(self, arrival: _Arrival) -> tuple[float, np.ndarray, np.ndarray]:
        """The cost of too wide a beam, and its gradients by the rays' sines and by their flux."""
        goals = self._goals
        cost = 0.0
        by_sines = np.zeros(arrival.sines.shape, complex)
        by_flux = np.zeros(arrival.sines.shape)

        if goals.rms_angle is not None:
            mean_square, square_by_sines, square_by_flux = _mean_square(arrival)
            allowed = np.sin(goals.rms_angle) ** 2
            excess = ((mean_square + self._missing_mean_square) / allowed - 1) / 2
            penalty, slope = goals.rms_limit(excess)
            cost += penalty
            by_sines += slope / (2 * allowed) * square_by_sines
            by_flux += slope / (2 * allowed) * square_by_flux

        if self.problem.requirements.arrival_angle is not None:
            sine, sine_by_sines, sine_by_flux = _arrival_sine(arrival, self._arrival_softness)
            allowed = np.sin(aims(self.problem)["arrival_angle"]) / self._arrival_factor
            penalty, slope = goals.arrival_limit(sine / allowed - 1)
            cost += penalty
            by_sines += slope / allowed * sine_by_sines
            by_flux += slope / allowed * sine_by_flux
        return cost, by_sines, by_flux


def face_grids(faces: Sequence[Face]) -> list[FaceGrid]:
    return [FaceGrid(face, is_stop=number == 0) for number, face in enumerate(faces)]


def _reshaping(
    design: Design, k: int, grid: FaceGrid, planes: MirrorPlanes
) -> Reshaping | FormReshaping:
    if grid.face.form is not None:
        return FormReshaping(grid)
    axial_point, _ = design.solution.axial.on(k)
    interface = grid.face.interface
    return Reshaping(grid, interface.chart.through(axial_point)[0], planes.of_chart(interface))


def _launched(design: Design, rays: int, planes: MirrorPlanes) -> tuple[list[RayBatch], np.ndarray]:
    """The rays that face 1 catches, and their flux [source, ray].

    They are those of the last of the sources, which is the widest and lights all that the others
    do.
    """
    problem = design.problem
    sources = sources_of(problem)
    tracer = SequentialTracer.of(problem, design.mirrors, design.solution.analyses)
    tracer = replace(tracer, problem=replace(problem, source=sources[-1]), mirror_planes=planes)
    losses = [FaceLoss(problem, interface) for interface in problem.system.interfaces]

    batches = []
    fluxes = []
    for start in range(0, rays, CHUNK):
        bundle = tracer.follow(start, rays, problem.source.emitter)
        caught = np.flatnonzero((bundle.flux > 0) & np.isfinite(bundle.legs[0].lengths))
        weights = weights_under(problem, sources, bundle) if len(sources) > 1 else np.ones((1, 1))
        fluxes.append((weights * bundle.flux)[:, caught])
        for first in range(0, len(caught), BATCH):
            batches.append(RayBatch.of(problem, bundle, caught[first : first + BATCH], losses))
    return batches, np.hstack(fluxes)


def _smoothing_matrix(width: float) -> np.ndarray:
    """A Gaussian of this width in cells, indexed [cell of the box, cell of the bordered box].

    It is reflected at the edges of the box. If it carried light across them, the optimiser would
    pile light just outside.
    """
    from scipy.ndimage import gaussian_filter1d  # slow to import

    smoothing = gaussian_filter1d(np.eye(WINDOW_CELLS), width, axis=0, mode="reflect")
    return np.pad(smoothing, ((0, 0), (BORDER, BORDER)))


def _mean_square(arrival: _Arrival) -> tuple[float, np.ndarray, np.ndarray]:
    """The mean squared sine of the angle to a3, and its gradients by the sines and by the flux."""
    flux = arrival.flux[0]
    total = flux.sum() + 1e-300
    squares = abs2(arrival.sines)
    mean = float(flux @ squares / total)
    return mean, 2 * flux / total * arrival.sines, (squares - mean) / total


def _arrival_sine(arrival: _Arrival, softness: float) -> tuple[float, np.ndarray, np.ndarray]:
    """A smooth quantile for the arrival angle's sine, and its gradients as in `_mean_square`.

    It is the q at which the flux-weighted mean of expit((sine − q) / softness) is 1 −
    ARRIVING_SHARE.
    """
    flux = arrival.flux[0] + 1e-300
    sines = abs(arrival.sines)
    q = float(quantile(sines, flux, ARRIVING_SHARE))
    for _ in range(5):  # Newton's method
        outside = expit((sines - q) / softness)
        surplus = outside - (1 - ARRIVING_SHARE)
        densities = flux * outside * (1 - outside) / softness
        q += float(np.clip(flux @ surplus / densities.sum(), -softness, softness))
    return q, densities / densities.sum() * np.sign(arrival.sines), surplus / densities.sum()
