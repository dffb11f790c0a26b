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
from collections.abc import Iterable, Iterator, Sequence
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
from femreflector.geometry.bins import BINS, cell_grid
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

GAIN_SMOOTHING = 0.5  # in bins: fringes that are finer move as the faces change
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


class _JudgedSource(NamedTuple):
    """The stated source or an end of its spread, whose light takes the same paths."""

    merit: Merit
    gains: np.ndarray | float  # its flux over that of the stated source, in each subcell


class FieldCost:
    """The cost of the fields that leave face 2: their merit, and their wavefront."""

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
        self._resolution = Resolution.of_waves(wanted, subcells)
        self._sources = [_JudgedSource(Merit(problem, self._resolution, throughput), gains=1.0)]
        shares = regridded(wanted.cells, subcells)
        self.is_bright = shares > shares.max() / 2

        # The factors with which the waves are summed into one, whose wavefront is judged.
        self.alignment = np.ones((1, 1, 1), np.float32)

    def add_end(self, case: "_Case", leaving: np.ndarray, stated_leaving: np.ndarray) -> None:
        """Let an end of the spread count too. Its gains are those of these fields.

        A change of the faces moves the light so little that the gains stay nearly the same. So the
        search has to propagate only the stated source's waves.
        """
        from scipy.ndimage import gaussian_filter  # slow to import

        widths = np.divide(self.is_bright.shape, BINS)
        own, stated = (
            gaussian_filter(self._flux_of(fields), widths * GAIN_SMOOTHING, mode="nearest")
            for fields in (leaving, stated_leaving)
        )
        floor = DARK * stated.max()
        merit = Merit(case.problem, self._resolution, case.throughput)
        self._sources.append(_JudgedSource(merit, (own + floor) / (stated + floor)))

    def allow_tilts(self, leaving: np.ndarray, central: np.ndarray) -> None:
        """Let each of these waves keep its tilt from the central one, at no cost in wavefront."""
        fields = self.to_target.forward(leaving)
        central_field = self.to_target.forward(central)
        shares = abs2(leaving).sum(axis=1) / abs2(leaving).sum()
        self.alignment = np.sqrt(shares)[:, None, None] * np.sign(central_field * np.conj(fields))

    def calibrate(self, leaving: np.ndarray, lights: Sequence[Delivered]) -> None:
        """Prepare a new search from these fields, and the reported figures of each source."""
        flux = self._flux_of(leaving)
        for (merit, gains), light in zip(self._sources, lights, strict=True):
            merit.calibrate(gains * flux, light)
            merit(gains * flux)
            merit.update_multipliers()

    def __call__(self, leaving: np.ndarray) -> tuple[float, np.ndarray]:
        """The cost of fields that are indexed [wave, lit sample], and its gradient by them."""
        fields = self.to_target.forward(leaving)
        flux = self._flux(fields)
        cost = 0.0
        by_flux = np.zeros(flux.shape)
        for merit, gains in self._sources:
            source_cost, by_source_flux = merit(gains * flux)
            cost += source_cost / len(self._sources)
            by_flux += by_source_flux * gains / len(self._sources)
        by_fields = (by_flux * self.subcell_area).astype(np.float32) * fields

        wavefront_cost, wavefront_gradient = self._wavefront_cost(fields)
        by_fields += wavefront_gradient
        return float(cost + wavefront_cost), self.to_target.adjoint(by_fields)

    def _flux_of(self, leaving: np.ndarray) -> np.ndarray:
        return self._flux(self.to_target.forward(leaving))

    def _flux(self, fields: np.ndarray) -> np.ndarray:
        return abs2(fields).sum(axis=0, dtype=float) * self.subcell_area

    def _wavefront_cost(self, fields: np.ndarray) -> tuple[float, np.ndarray]:
        """The cost of the wavefront error, and its gradient by the fields on the target.

        The part of the field that is in quadrature with its mean measures that error, with no need
        to unwrap the phase.
        """
        field = (self.alignment * fields).sum(axis=0)
        mean_phasor = np.sign(field[self._resolution.counted].sum())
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
    stated, *ends = (
        _Case(each, *source_fields(each, one.samples, most_waves, wavelength))
        for each in problems_of(problem)
    )
    is_one_wave = len(stated.waves) == 1
    arriving = central if is_one_wave else face_to_face.forward(stated.waves)

    to_target = FaceToTarget(problem, to_plane)
    cost = FieldCost(problem, to_target.grid, to_target, stated.throughput)
    start_phasors = two.phasors(start_phase)
    if not is_one_wave:
        cost.allow_tilts(start_phasors * arriving, start_phasors * central)
    for end in ends:
        cost.add_end(end, start_phasors * face_to_face.forward(end.waves), start_phasors * arriving)

    def light_of(case: _Case, leaving: np.ndarray, design: Design) -> Delivered:
        wave = wave_from_face_2(case.problem, to_plane, leaving, case.throughput)
        return from_wave(design, wave, phase=False)

    rounds = int(np.clip(WORK / (len(one.amplitude) + len(two.amplitude)), *ROUNDS))
    search = _Search(face_to_face, one, two, stated.waves, arriving, cost, start_phase)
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
        lights = [light_of(stated, best.leaving, design)]
        yield design, lights[0]
        if is_last or not STEERED & problem.requirements.limits.keys():
            return

        for end in ends:
            on_second = face_to_face.forward(end.waves * one.phasors(best.first_phase))
            lights.append(light_of(end, on_second * two.phasors(best.second_phase), design))
        if not STEERED & shortfalls(problem, Worst.among(map(Worst.of, lights))).keys():
            return
        cost.calibrate(best.leaving, lights)


class _Case(NamedTuple):
    """The light of one source: the stated one, or an end of its spread."""

    problem: Problem
    waves: np.ndarray  # the source's fields on face 1
    throughput: float


class _Trial(NamedTuple):
    first_phase: np.ndarray
    second_phase: np.ndarray
    leaving: np.ndarray  # the fields that leave face 2


@dataclass(eq=False)
class _Search:
    """The cost as a function of both plates' unknowns. It remembers the best trial so far.

    Face 2 undoes, as far as it can, the change that face 1 makes in the arriving phase. That
    decouples the unknowns of the two faces, which would otherwise form a narrow valley.
    """

    face_to_face: Kernel
    one: Plate  # on face 1
    two: Plate  # on face 2
    waves: np.ndarray  # the source's fields on face 1
    arriving: np.ndarray  # their fields on face 2, before face 1 is changed
    cost: FieldCost
    start: np.ndarray  # the phase of face 2 at first
    rounds_done: int = 0
    lowest_cost: float = math.inf
    best: _Trial | None = None

    @cached_property
    def phase_probe(self) -> np.ndarray:
        """A regularised inverse of the source's fields, as they arrive on face 2.

        Im(fields × this), summed over the waves, is the fields' change of phase from those.
        That holds to first order, and where there is light.
        """
        flux = abs2(self.arriving).sum(axis=0)
        return np.conj(self.arriving) / (flux + DARK * flux.max())

    def __call__(self, unknowns: np.ndarray) -> tuple[float, np.ndarray]:
        """The cost and its gradient. The unknowns of face 1 come first."""
        one = self.one
        two = self.two

        # Forward, through both plates.
        first_phase = one.phase(FIRST_STEP * unknowns[: one.size])
        after_first = self.waves * one.phasors(first_phase)
        arriving = self.face_to_face.forward(after_first) if unknowns.any() else self.arriving
        second_phase = self.start + two.phase(FIRST_STEP * unknowns[one.size :])
        phase_change = (arriving * self.phase_probe).imag.sum(axis=0)
        second_phase -= two.fitted(phase_change)
        second_phasors = two.phasors(second_phase)
        leaving = second_phasors * arriving

        cost, by_leaving = self.cost(leaving)
        if cost < self.lowest_cost:
            self.lowest_cost = cost
            self.best = _Trial(first_phase, second_phase, leaving)

        # Backward. The arriving fields act on the cost directly, and through `phase_change`.
        by_second = by_phase([leaving], [by_leaving])
        by_phase_change = two.fit_adjoint(by_second).astype(np.float32)
        by_arriving = by_leaving * np.conj(second_phasors)
        by_arriving -= 0.5j * by_phase_change * np.conj(self.phase_probe)
        by_first = by_phase([after_first], [self.face_to_face.adjoint(by_arriving)])

        self.rounds_done += 1
        log.info("matching the wavefronts: round %d", self.rounds_done)
        log.debug("the cost is %.5f", cost)
        return cost, FIRST_STEP * np.r_[one.gradient(by_first), two.gradient(by_second)]


def by_phase(fields: Iterable[np.ndarray], by_fields: Iterable[np.ndarray]) -> np.ndarray:
    """A cost's gradient by a phase that these fields [wave, lit sample] have just been given."""
    pairs = zip(fields, by_fields, strict=True)
    return np.sum([2 * (np.conj(field) * by).imag.sum(axis=0) for field, by in pairs], axis=0)
