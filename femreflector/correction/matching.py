"""Wavefront matching: small, smooth changes of sag that bring the delivered wave to the pattern.

The changes are a few wavelengths at most, so each acts as a phase plate on its face. L-BFGS
finds them, with the gradient from the adjoint of the wave calculation. Each change is a smooth
spline, which can hold no step and no vortex.
"""

import logging
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import minimize

from femreflector.correction.plate import Plate
from femreflector.design.face import Face
from femreflector.geometry.bins import cell_grid
from femreflector.geometry.coordinates import abs2
from femreflector.problem.problem import Problem
from femreflector.problem.targets import CELLS
from femreflector.raytrace.figures import BORDER, UNIFORMITY_BINS, bright_ratios, in_bins
from femreflector.raytrace.pattern import WantedPattern
from femreflector.waves.face_to_face import FaceToFacePropagator
from femreflector.waves.face_to_plane import FaceToPlanePropagator
from femreflector.waves.system_propagator import source_fields

log = logging.getLogger(__name__)

# The fewest and the most rounds, and how many samples of both faces they may visit.
ROUNDS = (9, 40)
WORK = 3_000_000
SETTLED = 5e-4  # after half of them, the search ends once four steps together gain less
MEMORY = 5e8  # bytes that may be spent on speed
# The most waves that stand for partly coherent light, and their samples.
WAVES = 4
WAVE_SAMPLES = 1_000_000
# What a squared wave of RMS wavefront error costs, in misplaced flux; and a bin's squared lack of
# the uniformity that is required, with some headroom.
WAVEFRONT = 20.0
UNEVEN = 0.3
HEADROOM = 0.02
SLACK = 0.02  # of the plateau: a smaller error in a cell counts by its square, which is smooth
DARK = 4e-3  # of the peak on face 2: the phase of dimmer light is not worth following
FIRST_STEP = 0.01  # radians, RMS; the first step of L-BFGS has unit length


class Merit:
    """Misplaced flux, ripple and wavefront error of the field that leaves face 2, as one cost."""

    def __init__(self, problem: Problem, beam: FaceToPlanePropagator, ripple: float) -> None:
        target = problem.target
        self.uniformity = problem.requirements.uniformity
        self.wanted = target.wanted(CELLS)
        self.ripple = ripple
        self.plateau = WantedPattern(target).plateau[BORDER:-BORDER, BORDER:-BORDER]
        self.beam = beam
        grid = beam.within(cell_grid(target.outline.box, CELLS))
        self.flight = beam.to(problem.layout.target_distance, grid)
        # A cell is judged in as many parts as its flux needs, so that no fringe can hide in it.
        self.parts = [len(axis) // CELLS for axis in grid]
        self.area = math.prod(axis[1] - axis[0] for axis in grid)
        self.wanted = self._in_parts(self.wanted) / math.prod(self.parts)
        self.plateau = self._in_parts(self.plateau)
        self.untilted = np.ones((1, 1, 1))

    def follow(self, leaving: np.ndarray, middle: np.ndarray) -> None:
        """Each of these waves keeps its tilt to the middle one, which is no error of wavefront."""
        fields, own = (self.flight.forward(self.beam.flattened(f)) for f in (leaving, middle))
        shares = abs2(leaving).sum(axis=1) / abs2(leaving).sum()
        self.untilted = np.sqrt(shares)[:, None, None] * np.sign(own * np.conj(fields))

    def _in_parts(self, cells: np.ndarray) -> np.ndarray:
        return cells.repeat(self.parts[0], axis=0).repeat(self.parts[1], axis=1)

    def __call__(self, leaving: np.ndarray) -> tuple[float, np.ndarray]:
        """The cost, and its derivative by the conjugate of each wave."""
        fields = self.flight.forward(self.beam.flattened(leaving))
        plateau = self.plateau
        cells = abs2(fields).sum(axis=0, dtype=float) * self.area
        error = np.hypot(cells - self.wanted, SLACK * self.wanted.max())
        cost = (error.sum() - cells.sum()) / 2  # what the cells lack in all is lost
        rate = ((cells - self.wanted) / error - 1) / 2

        ratio = cells[plateau] / self.wanted[plateau]
        ripple = np.hypot(ratio.std(), SLACK / 4)
        rate[plateau] += (
            self.ripple * (ratio - ratio.mean()) / (ripple * ratio.size * self.wanted[plateau])
        )
        if self.uniformity is not None:
            whole, wanted = (
                each.reshape(CELLS, self.parts[0], CELLS, -1).sum(axis=(1, 3))
                for each in (cells, self.wanted)
            )
            ratios = bright_ratios(whole, wanted)
            size = CELLS // UNIFORMITY_BINS
            lack = np.nan_to_num(self.uniformity + HEADROOM - ratios).clip(min=0)
            cost += UNEVEN * np.sum(lack**2)
            # A ratio is its bin's flux over the mean of them all, each against its wanted flux.
            bins = in_bins(whole, UNIFORMITY_BINS)
            count = np.isfinite(ratios).sum()
            ratios = np.nan_to_num(ratios)
            by_ratio = 2 * UNEVEN * ratios * (np.sum(lack * ratios) / count - lack)
            rate += self._in_parts(np.kron(by_ratio / (bins + 1e-300), np.ones((size, size))))
        gradient = (rate * self.area).astype(np.float32) * fields

        # The part of the field out of phase with its mean measures the wavefront's error.
        field = (self.untilted * fields).sum(axis=0)
        mean = np.sign(field[plateau].sum())
        lit = self.wanted > self.wanted.max() / 2
        astray = lit * (field / mean).imag
        weight = WAVEFRONT * self.area / (2 * np.pi) ** 2
        gradient += weight * astray * 1j * mean * np.conj(self.untilted)
        cost += self.ripple * ripple + weight * np.sum(astray**2)
        return float(cost), self.beam.on_face(self.flight.adjoint(gradient))


def matched(
    problem: Problem, gap: FaceToFacePropagator, one: Plate, two: Plate, merits: Iterable[Merit]
) -> Iterator[tuple[tuple[Face, Face], np.ndarray]]:
    """For each merit, the faces and the waves that leave them. All start from `two.amplitude`."""
    wavelength = problem.wavelength_in_units
    count = len(one.amplitude)
    gap.keep_harmonics(MEMORY)
    arriving = middle = gap.forward(one.amplitude[None])
    start = two.unwrapped(two.amplitude * np.conj(middle[0]))
    most = int(np.clip(WAVE_SAMPLES / count, 1, WAVES))
    if len(waves := source_fields(problem, one.samples, most, wavelength)[0]) > 1:
        arriving = gap.forward(waves)
    rounds = int(np.clip(WORK / (count + len(two.amplitude)), *ROUNDS))
    for merit in merits:
        if len(waves) > 1:
            merit.follow(two.turn(start) * arriving, two.turn(start) * middle)
        first, second, leaving = _Search(gap, one, two, merit, waves, arriving, start, rounds).run()
        yield (one.cut(first, wavelength), two.cut(second, wavelength)), leaving


@dataclass(eq=False)
class _Search:
    """The cost as a function of both plates' unknowns, which remembers the best that it has seen.

    Face 2 undoes, as far as it can, the change that face 1 makes in the arriving phase. That parts
    their two tasks, which would otherwise meet in a narrow valley.
    """

    gap: FaceToFacePropagator
    one: Plate
    two: Plate
    merit: Merit
    waves: np.ndarray  # on face 1
    arriving: np.ndarray  # on face 2, before face 1 is changed
    start: np.ndarray  # the phase of face 2 at first
    rounds: int
    done: int = 0
    best: tuple = (math.inf,)  # the cost, both phases, and the waves that leave

    @cached_property
    def gauge(self) -> np.ndarray:
        """Im(field × this) is the change of its phase, to first order and where there is light."""
        flux = abs2(self.arriving).sum(axis=0)
        return np.conj(self.arriving) / (flux + DARK * flux.max())

    def run(self) -> tuple[np.ndarray, ...]:
        """The best phase of each face, and the waves that then leave."""
        options = {"maxfun": self.rounds - 1, "ftol": 1e-9, "gtol": 0}
        costs = []

        def watch(_: np.ndarray) -> None:
            costs.append(self.best[0])
            if 2 * self.done > self.rounds and len(costs) > 4 and costs[-5] - costs[-1] < SETTLED:
                raise StopIteration

        nothing = np.zeros(self.one.size + self.two.size)
        minimize(self, nothing, jac=True, method="L-BFGS-B", callback=watch, options=options)
        return self.best[1:]

    def __call__(self, unknowns: np.ndarray) -> tuple[float, np.ndarray]:
        one = self.one
        two = self.two
        first = one.phase(FIRST_STEP * unknowns[: one.size])
        fields = self.waves * one.turn(first)
        arriving = self.gap.forward(fields) if unknowns.any() else self.arriving
        second = self.start + two.phase(FIRST_STEP * unknowns[one.size :])
        second -= two.fitted((arriving * self.gauge).imag.sum(axis=0))
        turn = two.turn(second)
        cost, slope = self.merit(leaving := turn * arriving)
        self.best = min(self.best, (cost, first, second, leaving), key=lambda each: each[0])

        by_second = 2 * (np.conj(leaving) * slope).imag.sum(axis=0)
        slope = slope * np.conj(turn) - 0.5j * two.smoothed(by_second) * np.conj(self.gauge)
        by_first = 2 * (np.conj(fields) * self.gap.adjoint(slope)).imag.sum(axis=0)
        self.done += 1
        log.info("matching the wavefronts: round %d of about %d", self.done, self.rounds)
        log.debug("the cost is %.5f", cost)
        return cost, FIRST_STEP * np.r_[one.gradient(by_first), two.gradient(by_second)]
