"""Wavefront matching: small, smooth changes of sag that bring the delivered wave to the pattern.

The changes are a few wavelengths at most, so each acts as a phase plate on its face. The
optimiser finds them, with the gradient from the adjoint of the wave calculation. Each change is a
smooth spline, which can hold no step and no vortex.

The cost is the pattern's merit, plus a term for the wavefront. Costs are in shares of the flux. A
name such as `by_fields` is the cost's gradient with respect to the fields. For a complex field, it
is the Wirtinger derivative with respect to the field's conjugate.
"""

import logging
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from femreflector.correction.merit import Merit, Resolution, regridded
from femreflector.correction.optimiser import minimise
from femreflector.correction.plate import Plate
from femreflector.delivery.delivered import Delivered
from femreflector.delivery.judgement import Worst, shortfalls
from femreflector.delivery.spread import problems_of
from femreflector.delivery.wave_model import from_wave
from femreflector.design.design import Design
from femreflector.design.solution import Solution
from femreflector.geometry.bins import cell_grid
from femreflector.geometry.coordinates import abs2
from femreflector.geometry.splines import Grid
from femreflector.problem.problem import Problem
from femreflector.problem.targets import CELLS
from femreflector.raytrace.pattern import WantedPattern
from femreflector.waves.beam import Kernel
from femreflector.waves.face_to_plane import FaceToPlanePropagator
from femreflector.waves.system_propagator import source_fields
from femreflector.waves.wave import wave_from_face_2

log = logging.getLogger(__name__)

# The effort. A round is one evaluation of the cost and its gradient.
ROUNDS = (9, 40)  # the fewest and the most that are allowed
WORK = 3_000_000  # within those limits, the rounds times the samples of both faces
SETTLED = 5e-4  # after half of the rounds, the search ends once four steps together gain less
MOST_WAVES = 4  # that stand for partly coherent light
WAVE_SAMPLES = 1_000_000  # the budget for the samples of all those waves on face 1

# A second search follows, with the multipliers of the first, if one of these requirements is
# missed.
STEERED = {"misplaced", "uniformity", "peak"}
WAVEFRONT_WEIGHT = 20.0  # the cost of a squared wave of RMS wavefront error

DARK = 4e-3  # of the peak on face 2: the phase of dimmer light is not worth following
FIRST_STEP = 0.01  # radians RMS per unit of the unknowns; the first step of L-BFGS has unit length


class FaceToTarget:
    """The linear map from the fields that leave face 2 to those in the subcells of the pattern."""

    def __init__(self, problem: Problem, to_plane: FaceToPlanePropagator) -> None:
        self.grid = to_plane.subdivided(cell_grid(problem.target.outline.box, CELLS))
        self._to_plane = to_plane
        self._onward = to_plane.to(problem.layout.target_distance, self.grid)

    def forward(self, fields: np.ndarray) -> np.ndarray:
        return self._onward.forward(self._to_plane.to_reference_plane(fields))

    def adjoint(self, fields: np.ndarray) -> np.ndarray:
        return self._to_plane.from_reference_plane(self._onward.adjoint(fields))


class FieldCost:
    """The cost of the fields that leave face 2 under one source: their merit and wavefront."""

    def __init__(
        self, problem: Problem, grid: Grid, to_target: Kernel, throughput: float = 1.0
    ) -> None:
        """`to_target` carries fields from face 2 to the `grid` of the pattern's subcells.

        `throughput` is the share of the caught light that the faces pass on.
        """
        target = problem.target
        self.to_target = to_target
        self.subcell_area = math.prod(axis[1] - axis[0] for axis in grid)

        wanted = WantedPattern(target)
        subcells = tuple(len(axis) for axis in grid)
        self.merit = Merit(problem, Resolution.of_waves(wanted, subcells), throughput)
        shares = regridded(wanted.cells, subcells)
        self.is_bright = shares > shares.max() / 2

        # The factors with which the waves are summed into one, whose wavefront is judged.
        self.alignment = np.ones((1, 1, 1))

    def allow_tilts(self, leaving: np.ndarray, central: np.ndarray) -> None:
        """Let each of these waves keep its tilt from the central one, at no cost in wavefront."""
        fields = self.to_target.forward(leaving)
        central_field = self.to_target.forward(central)
        shares = abs2(leaving).sum(axis=1) / abs2(leaving).sum()
        self.alignment = np.sqrt(shares)[:, None, None] * np.sign(central_field * np.conj(fields))

    def calibrate(self, leaving: np.ndarray, light: Delivered) -> None:
        """Tell the merit the reported figures of these fields."""
        self.merit.calibrate(self._flux(self.to_target.forward(leaving)), light)

    def __call__(self, leaving: np.ndarray) -> tuple[float, np.ndarray]:
        """The cost of fields that are indexed [wave, lit sample], and its gradient by them."""
        fields = self.to_target.forward(leaving)
        cost, by_flux = self.merit(self._flux(fields))
        by_fields = (by_flux * self.subcell_area).astype(np.float32) * fields

        wavefront_cost, wavefront_gradient = self._wavefront_cost(fields)
        by_fields += wavefront_gradient
        return float(cost + wavefront_cost), self.to_target.adjoint(by_fields)

    def _flux(self, fields: np.ndarray) -> np.ndarray:
        return abs2(fields).sum(axis=0, dtype=float) * self.subcell_area

    def _wavefront_cost(self, fields: np.ndarray) -> tuple[float, np.ndarray]:
        """The cost of the wavefront error, and its gradient by the fields on the target.

        The part of the field that is in quadrature with its mean measures that error, with no need
        to unwrap the phase.
        """
        field = (self.alignment * fields).sum(axis=0)
        mean_phasor = np.sign(field[self.merit.resolution.counted].sum())
        quadrature = self.is_bright * (field / mean_phasor).imag

        weight = WAVEFRONT_WEIGHT * self.subcell_area / (2 * np.pi) ** 2
        gradient = weight * quadrature * 1j * mean_phasor * np.conj(self.alignment)
        return weight * np.sum(quadrature**2), gradient


def matched_designs(
    problem: Problem,
    start: Solution,
    face_to_face: Kernel,
    to_plane: FaceToPlanePropagator,
    one: Plate,
    two: Plate,
) -> Iterator[tuple[Design, Delivered]]:
    """The design from each search, and its light as these propagators find it.

    `one` is the plate on face 1, and its amplitude is the source's central wave. `two` is the plate
    on face 2, and its amplitude is the field that should leave it. The first search starts with the
    phase on face 2 that gives the central wave that field's wavefront.
    """
    wavelength = problem.wavelength_in_units
    central = face_to_face.forward(one.amplitude[None])
    start_phase = two.unwrapped(two.amplitude * np.conj(central[0]))

    most_waves = int(np.clip(WAVE_SAMPLES / len(one.amplitude), 1, MOST_WAVES))
    to_target = FaceToTarget(problem, to_plane)
    cases = []
    for stated in problems_of(problem):
        waves, throughput = source_fields(stated, one.samples, most_waves, wavelength)
        is_central = stated is problem and len(waves) == 1
        arriving = central if is_central else face_to_face.forward(waves)
        cost = FieldCost(stated, to_target.grid, to_target, throughput)
        if len(waves) > 1:
            cost.allow_tilts(
                two.phasors(start_phase) * arriving, two.phasors(start_phase) * central
            )
        cases.append(_Case(stated, waves, arriving, throughput, cost))

    rounds = int(np.clip(WORK / (len(one.amplitude) + len(two.amplitude)), *ROUNDS))
    search = _Search(face_to_face, one, two, cases, start_phase)
    unknowns = np.zeros(one.size + two.size)
    for is_last in (False, True):
        search.lowest_cost = math.inf
        log.info("matching the wavefronts, in about %d rounds", rounds)
        unknowns = minimise(search, unknowns, rounds, SETTLED)
        best = search.best
        assert best is not None
        first = one.reshaped_face(best.first_phase, wavelength)
        second = two.reshaped_face(best.second_phase, wavelength)
        design = Design.of(problem, start, (first, second))

        lights = []
        for case, leaving in zip(cases, best.leaving, strict=True):
            wave = wave_from_face_2(case.problem, to_plane, leaving, case.throughput)
            lights.append(from_wave(design, wave, phase=False))
        yield design, lights[0]
        if is_last or not STEERED & shortfalls(problem, Worst.among(map(Worst.of, lights))).keys():
            return

        for case, leaving, light in zip(cases, best.leaving, lights, strict=True):
            case.cost.calibrate(leaving, light)
            case.cost(leaving)
            case.cost.merit.update_multipliers()


class _Case(NamedTuple):
    """The light of one source: the stated one, or an end of its spread."""

    problem: Problem
    waves: np.ndarray  # the source's fields on face 1
    arriving: np.ndarray  # their fields on face 2, before face 1 is changed
    throughput: float
    cost: FieldCost


class _Trial(NamedTuple):
    first_phase: np.ndarray
    second_phase: np.ndarray
    leaving: list[np.ndarray]  # the fields that leave face 2, for each case


@dataclass(eq=False)
class _Search:
    """The cost as a function of both plates' unknowns. It remembers the best trial so far.

    Face 2 undoes, as far as it can, the change that face 1 makes in the arriving phase. That
    decouples the unknowns of the two faces, which would otherwise form a narrow valley.
    """

    face_to_face: Kernel
    one: Plate  # on face 1
    two: Plate  # on face 2
    cases: list[_Case]  # the first is that of the stated source
    start: np.ndarray  # the phase of face 2 at first
    rounds_done: int = 0
    lowest_cost: float = math.inf
    best: _Trial | None = None

    @cached_property
    def phase_probe(self) -> np.ndarray:
        """A regularised inverse of the stated source's fields, as they arrive on face 2.

        Im(fields × this), summed over the waves, is the fields' change of phase from those.
        That holds to first order, and where there is light.
        """
        arriving = self.cases[0].arriving
        flux = abs2(arriving).sum(axis=0)
        return np.conj(arriving) / (flux + DARK * flux.max())

    def __call__(self, unknowns: np.ndarray) -> tuple[float, np.ndarray]:
        """The cost and its gradient. The unknowns of face 1 come first."""
        one = self.one
        two = self.two

        # Forward, through both plates.
        first_phase = one.phase(FIRST_STEP * unknowns[: one.size])
        first_phasors = one.phasors(first_phase)
        after_first = [case.waves * first_phasors for case in self.cases]
        if unknowns.any():
            arriving = [self.face_to_face.forward(fields) for fields in after_first]
        else:
            arriving = [case.arriving for case in self.cases]
        second_phase = self.start + two.phase(FIRST_STEP * unknowns[one.size :])
        phase_change = (arriving[0] * self.phase_probe).imag.sum(axis=0)
        second_phase -= two.fitted(phase_change)
        second_phasors = two.phasors(second_phase)
        leaving = [second_phasors * fields for fields in arriving]

        results = [case.cost(fields) for case, fields in zip(self.cases, leaving, strict=True)]
        cost = sum(case_cost for case_cost, _ in results) / len(results)
        by_leaving = [gradient / len(results) for _, gradient in results]
        if cost < self.lowest_cost:
            self.lowest_cost = cost
            self.best = _Trial(first_phase, second_phase, leaving)

        # Backward. The arriving fields act on the cost directly, and through `phase_change`.
        by_second = by_phase(leaving, by_leaving)
        by_arriving = [gradient * np.conj(second_phasors) for gradient in by_leaving]
        by_arriving[0] = by_arriving[0] - 0.5j * two.fit_adjoint(by_second) * np.conj(
            self.phase_probe
        )
        by_first = by_phase(after_first, map(self.face_to_face.adjoint, by_arriving))

        self.rounds_done += 1
        log.info("matching the wavefronts: round %d", self.rounds_done)
        log.debug("the cost is %.5f", cost)
        return cost, FIRST_STEP * np.r_[one.gradient(by_first), two.gradient(by_second)]


def by_phase(fields: Iterable[np.ndarray], by_fields: Iterable[np.ndarray]) -> np.ndarray:
    """A cost's gradient by a phase that these fields [wave, lit sample] have just been given."""
    pairs = zip(fields, by_fields, strict=True)
    return np.sum([2 * (np.conj(field) * by).imag.sum(axis=0) for field, by in pairs], axis=0)
