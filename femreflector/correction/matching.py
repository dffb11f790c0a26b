"""Wavefront matching: small, smooth changes of sag that bring the delivered wave to the pattern.

The changes are a few wavelengths at most, so each acts as a phase plate on its face. L-BFGS
finds them, with the gradient from the adjoint of the wave calculation. Each change is a smooth
spline, which can hold no step and no vortex.

Costs are in shares of the flux, like the misplaced flux. A name such as `by_cells` is the cost's
gradient with respect to the cells. For a complex field, it is the Wirtinger derivative with respect
to the field's conjugate.
"""

import logging
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from femreflector.correction.plate import Plate
from femreflector.design.face import Face
from femreflector.geometry.bins import cell_grid
from femreflector.geometry.coordinates import abs2
from femreflector.problem.problem import Problem
from femreflector.problem.targets import CELLS
from femreflector.raytrace.figures import BORDER, UNIFORMITY_BINS, in_bins, relative_levels_of_cells
from femreflector.raytrace.pattern import WantedPattern
from femreflector.waves.face_to_face import FaceToFacePropagator
from femreflector.waves.face_to_plane import FaceToPlanePropagator
from femreflector.waves.system_propagator import source_fields

log = logging.getLogger(__name__)

# The effort. A round is one evaluation of the cost and its gradient.
ROUNDS = (9, 40)  # the fewest and the most that are allowed
WORK = 3_000_000  # within those limits, the rounds times the samples of both faces
SETTLED = 5e-4  # after half of the rounds, the search ends once four steps together gain less
MEMORY = 5e8  # bytes that may be spent on speed
MOST_WAVES = 4  # that stand for partly coherent light
WAVE_SAMPLES = 1_000_000  # the budget for the samples of all those waves on face 1

# The merit function.
WAVEFRONT_WEIGHT = 20.0  # the cost of a squared wave of RMS wavefront error
UNIFORMITY_WEIGHT = 0.3  # the cost of a bin's squared shortfall from the required uniformity
UNIFORMITY_HEADROOM = 0.02  # is added to that requirement
# A cell's error counts by its square, which is smooth, while it is below this share of the plateau.
SMOOTH_BELOW = 0.02

DARK = 4e-3  # of the peak on face 2: the phase of dimmer light is not worth following
FIRST_STEP = 0.01  # radians RMS per unit of the unknowns; the first step of L-BFGS has unit length


class Merit:
    """The cost of the fields that leave face 2, as a weighted sum of their errors on the target.

    The errors are the misplaced flux, the ripple, the wavefront error, and any shortfall from a
    required uniformity. Each cell of the target is judged in as many subcells as its flux needs,
    so that no fringe can hide in it.
    """

    def __init__(
        self, problem: Problem, to_plane: FaceToPlanePropagator, ripple_weight: float
    ) -> None:
        target = problem.target
        self.uniformity = problem.requirements.uniformity
        self.ripple_weight = ripple_weight

        grid = to_plane.subdivided(cell_grid(target.outline.box, CELLS))
        self.to_plane = to_plane
        self.to_target = to_plane.to(problem.layout.target_distance, grid)
        self.subdivisions = [len(axis) // CELLS for axis in grid]
        self.subcell_area = math.prod(axis[1] - axis[0] for axis in grid)

        self.wanted = self._on_subcells(target.wanted(CELLS)) / math.prod(self.subdivisions)
        plateau = WantedPattern(target).plateau[BORDER:-BORDER, BORDER:-BORDER]
        self.plateau = self._on_subcells(plateau)

        # The factors with which the waves are summed into one, whose wavefront is judged.
        self.alignment = np.ones((1, 1, 1))

    def allow_tilts(self, leaving: np.ndarray, central: np.ndarray) -> None:
        """Let each of these waves keep its tilt from the central one, at no cost in wavefront."""
        fields = self._on_target(leaving)
        central_field = self._on_target(central)
        shares = abs2(leaving).sum(axis=1) / abs2(leaving).sum()
        self.alignment = np.sqrt(shares)[:, None, None] * np.sign(central_field * np.conj(fields))

    def __call__(self, leaving: np.ndarray) -> tuple[float, np.ndarray]:
        """The cost of fields that are indexed [wave, lit sample], and its gradient by them."""
        cost, by_fields = self._cost_on_target(self._on_target(leaving))
        return cost, self.to_plane.from_reference_plane(self.to_target.adjoint(by_fields))

    def _cost_on_target(self, fields: np.ndarray) -> tuple[float, np.ndarray]:
        """The cost of the fields on the target's subcells, and its gradient by them."""
        flux = abs2(fields).sum(axis=0, dtype=float) * self.subcell_area

        cost, by_flux = self._misplaced_cost(flux)
        ripple_cost, by_plateau = self._ripple_cost(flux)
        by_flux[self.plateau] += by_plateau
        if self.uniformity is not None:
            uniformity_cost, by_cells = self._uniformity_cost(flux, self.uniformity)
            cost += uniformity_cost
            by_flux += self._on_subcells(by_cells)
        by_fields = (by_flux * self.subcell_area).astype(np.float32) * fields

        wavefront_cost, wavefront_gradient = self._wavefront_cost(fields)
        by_fields += wavefront_gradient
        cost += ripple_cost + wavefront_cost
        return float(cost), by_fields

    def _misplaced_cost(self, flux: np.ndarray) -> tuple[float, np.ndarray]:
        """A smoothed misplaced flux, less a constant; and its gradient by the subcells' flux."""
        errors = np.hypot(flux - self.wanted, SMOOTH_BELOW * self.wanted.max())
        cost = (errors.sum() - flux.sum()) / 2  # light that misses all cells is misplaced too
        return cost, ((flux - self.wanted) / errors - 1) / 2

    def _ripple_cost(self, flux: np.ndarray) -> tuple[float, np.ndarray]:
        """The cost of a smoothed ripple, and its gradient by the flux on the plateau."""
        wanted = self.wanted[self.plateau]
        ratio = flux[self.plateau] / wanted
        ripple = np.hypot(ratio.std(), SMOOTH_BELOW / 4)
        gradient = self.ripple_weight * (ratio - ratio.mean()) / (ripple * ratio.size * wanted)
        return self.ripple_weight * ripple, gradient

    def _uniformity_cost(self, flux: np.ndarray, required: float) -> tuple[float, np.ndarray]:
        """The cost of the bins that are too dim, and its gradient by the flux of whole cells."""
        cells = self._summed_in_cells(flux)
        ratios = relative_levels_of_cells(cells, self._summed_in_cells(self.wanted))
        shortfalls = np.nan_to_num(required + UNIFORMITY_HEADROOM - ratios).clip(min=0)
        cost = UNIFORMITY_WEIGHT * np.sum(shortfalls**2)

        # A ratio is a bin's delivered over wanted flux, divided by the mean of that over all bins.
        # So more flux in one bin raises its own ratio, and lowers all the others.
        count = np.isfinite(ratios).sum()
        ratios = np.nan_to_num(ratios)
        through_mean = np.sum(shortfalls * ratios) / count
        by_log_bins = 2 * UNIFORMITY_WEIGHT * ratios * (through_mean - shortfalls)
        by_bins = by_log_bins / (in_bins(cells, UNIFORMITY_BINS) + 1e-300)

        cells_per_bin = CELLS // UNIFORMITY_BINS
        return cost, np.kron(by_bins, np.ones((cells_per_bin, cells_per_bin)))

    def _wavefront_cost(self, fields: np.ndarray) -> tuple[float, np.ndarray]:
        """The cost of the wavefront error, and its gradient by the fields on the target.

        The part of the field that is in quadrature with its mean measures that error, with no need
        to unwrap the phase.
        """
        field = (self.alignment * fields).sum(axis=0)
        mean_phasor = np.sign(field[self.plateau].sum())
        is_bright = self.wanted > self.wanted.max() / 2
        quadrature = is_bright * (field / mean_phasor).imag

        weight = WAVEFRONT_WEIGHT * self.subcell_area / (2 * np.pi) ** 2
        gradient = weight * quadrature * 1j * mean_phasor * np.conj(self.alignment)
        return weight * np.sum(quadrature**2), gradient

    def _on_target(self, leaving: np.ndarray) -> np.ndarray:
        return self.to_target.forward(self.to_plane.to_reference_plane(leaving))

    def _on_subcells(self, cells: np.ndarray) -> np.ndarray:
        return cells.repeat(self.subdivisions[0], axis=0).repeat(self.subdivisions[1], axis=1)

    def _summed_in_cells(self, subcells: np.ndarray) -> np.ndarray:
        return subcells.reshape(CELLS, self.subdivisions[0], CELLS, -1).sum(axis=(1, 3))


def matched_faces(
    problem: Problem,
    face_to_face: FaceToFacePropagator,
    one: Plate,
    two: Plate,
    merits: Iterable[Merit],
) -> Iterator[tuple[tuple[Face, Face], np.ndarray]]:
    """For each merit function in turn, the optimised faces and the fields that leave face 2.

    `one` is the plate on face 1, and its amplitude is the source's central wave. `two` is the plate
    on face 2, and its amplitude is the field that should leave it. Every search starts with the
    phase on face 2 that gives the central wave that field's wavefront.
    """
    wavelength = problem.wavelength_in_units
    face_to_face.keep_harmonics(MEMORY)
    central = face_to_face.forward(one.amplitude[None])
    start = two.unwrapped(two.amplitude * np.conj(central[0]))

    most_waves = int(np.clip(WAVE_SAMPLES / len(one.amplitude), 1, MOST_WAVES))
    waves, _ = source_fields(problem, one.samples, most_waves, wavelength)
    has_several_waves = len(waves) > 1
    arriving = face_to_face.forward(waves) if has_several_waves else central

    rounds = int(np.clip(WORK / (len(one.amplitude) + len(two.amplitude)), *ROUNDS))
    for merit in merits:
        if has_several_waves:
            merit.allow_tilts(two.phasors(start) * arriving, two.phasors(start) * central)
        best = _Search(face_to_face, one, two, merit, waves, arriving, start, rounds).run()
        first = one.reshaped_face(best.first_phase, wavelength)
        second = two.reshaped_face(best.second_phase, wavelength)
        yield (first, second), best.leaving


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

    face_to_face: FaceToFacePropagator
    one: Plate  # on face 1
    two: Plate  # on face 2
    merit: Merit
    waves: np.ndarray  # the source's fields on face 1
    arriving: np.ndarray  # their fields on face 2, before face 1 is changed
    start: np.ndarray  # the phase of face 2 at first
    rounds: int
    rounds_done: int = 0
    lowest_cost: float = math.inf
    best: _Trial | None = None

    @cached_property
    def phase_probe(self) -> np.ndarray:
        """A regularised inverse of `arriving`.

        Im(fields × this), summed over the waves, is the fields' change of phase from `arriving`.
        That holds to first order, and where there is light.
        """
        flux = abs2(self.arriving).sum(axis=0)
        return np.conj(self.arriving) / (flux + DARK * flux.max())

    def run(self) -> _Trial:
        """Minimise the cost by L-BFGS, and return the best trial."""
        history = []

        def stop_if_settled(_: np.ndarray) -> None:
            history.append(self.lowest_cost)
            may_stop = 2 * self.rounds_done > self.rounds and len(history) > 4
            if may_stop and history[-5] - history[-1] < SETTLED:
                raise StopIteration

        zeros = np.zeros(self.one.size + self.two.size)
        options = {"maxfun": self.rounds - 1, "ftol": 1e-9, "gtol": 0}
        minimize(
            self, zeros, jac=True, method="L-BFGS-B", callback=stop_if_settled, options=options
        )
        assert self.best is not None
        return self.best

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

        cost, by_leaving = self.merit(leaving)
        if cost < self.lowest_cost:
            self.lowest_cost = cost
            self.best = _Trial(first_phase, second_phase, leaving)

        # Backward. The arriving fields act on the cost directly, and through `phase_change`.
        by_second = 2 * (np.conj(leaving) * by_leaving).imag.sum(axis=0)
        by_arriving = by_leaving * np.conj(second_phasors) - (
            0.5j * two.smoothed(by_second) * np.conj(self.phase_probe)
        )
        by_first = 2 * (np.conj(after_first) * self.face_to_face.adjoint(by_arriving)).imag.sum(0)

        self.rounds_done += 1
        log.info("matching the wavefronts: round %d of about %d", self.rounds_done, self.rounds)
        log.debug("the cost is %.5f", cost)
        return cost, FIRST_STEP * np.r_[one.gradient(by_first), two.gradient(by_second)]
