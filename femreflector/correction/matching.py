"""Wavefront matching: small, smooth changes of sag that bring the delivered wave to the pattern.

The changes are a few wavelengths at most, so each acts as a phase plate on its mirror. L-BFGS
finds them, with the gradient from the adjoint of the wave calculation. Each change is a smooth
spline, which can hold no step and no vortex.
"""

import itertools
import logging
import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import minimize

from femreflector.design.face import Face
from femreflector.geometry.bins import cell_centres
from femreflector.geometry.coordinates import abs2
from femreflector.geometry.spline_fit import ThinPlate
from femreflector.geometry.splines import Spline
from femreflector.problem.problem import Problem
from femreflector.raytrace.figures import BORDER, CELLS, UNIFORMITY_BINS, bright_ratios, in_bins
from femreflector.waves.beam import Beam
from femreflector.waves.between import ROUGHLY, Gap
from femreflector.waves.propagation import source_fields
from femreflector.waves.samples import FaceSampler, MirrorSamples, phasor
from femreflector.waves.wave import Wave, plateau_of, wave_of

log = logging.getLogger(__name__)

# Rounds in the first stage: the fewest, the most, and how many samples they may visit. The second
# stage only mends what the first has assumed, and takes half as many, or the fewest.
ROUNDS, WORK = (7, 40), 1_600_000
# The most waves that stand for partly coherent light in the second stage, and their samples.
WAVES, WAVE_SAMPLES = 4, 1_000_000
# What a squared wave of RMS wavefront error costs, in misplaced flux; and a bin's squared lack of
# the uniformity that is required, with some headroom.
WAVEFRONT, UNEVEN, HEADROOM = 20.0, 0.3, 0.02
SLACK = 0.02  # of the plateau: a smaller error in a cell counts by its square, which is smooth
SMOOTHING = 0.15  # spans
FAINTEST = 1e-3  # of the peak: dimmer parts of a mirror change no more readily than this
FIRST_STEP = 0.03  # radians, RMS; the first step of L-BFGS has unit length


class Merit:
    """Misplaced flux, ripple and wavefront error of the field that leaves mirror 2, as one cost."""

    def __init__(self, problem: Problem, beam: Beam, ripple: float) -> None:
        target, self.uniformity = problem.target, problem.requirements.uniformity
        self.wanted, self.ripple = target.wanted(CELLS), ripple
        self.plateau = plateau_of(target, self.wanted)[BORDER:-BORDER, BORDER:-BORDER]
        centres = np.diagonal(cell_centres(target.outline.box, CELLS))
        self.beam, grid = beam, beam.within((centres.real, centres.imag))
        self.flight = beam.to(problem.layout.target_distance, grid)
        # A cell is judged in as many parts as its flux needs, so that no fringe can hide in it.
        self.parts = [len(axis) // CELLS for axis in grid]
        self.area = math.prod(axis[1] - axis[0] for axis in grid)
        self.wanted = self._in_parts(self.wanted) / math.prod(self.parts)
        self.plateau, self.untilted = self._in_parts(self.plateau), np.ones((1, 1, 1))

    def follow(self, leaving: np.ndarray, middle: np.ndarray) -> None:
        """Each of these waves keeps its tilt to the middle one, which is no error of wavefront."""
        fields, own = (self.flight.forward(self.beam.flattened(f)) for f in (leaving, middle))
        shares = abs2(leaving).sum(axis=1) / abs2(leaving).sum()
        self.untilted = np.sqrt(shares)[:, None, None] * np.sign(own * np.conj(fields))

    def _in_parts(self, cells: np.ndarray) -> np.ndarray:
        return cells.repeat(self.parts[0], axis=0).repeat(self.parts[1], axis=1)

    def __call__(self, leaving: np.ndarray) -> tuple[float, np.ndarray]:
        """The cost, and its derivative by the conjugate of each wave."""
        fields, plateau = self.flight.forward(self.beam.flattened(leaving)), self.plateau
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
            ratios, size = bright_ratios(whole, wanted), CELLS // UNIFORMITY_BINS
            lack = np.nan_to_num(self.uniformity + HEADROOM - ratios).clip(min=0)
            cost += UNEVEN * np.sum(lack**2)
            # A ratio is its bin's flux over the mean of them all, each against its wanted flux.
            bins, count = in_bins(whole, UNIFORMITY_BINS), np.isfinite(ratios).sum()
            ratios = np.nan_to_num(ratios)
            by_ratio = 2 * UNEVEN * ratios * (np.sum(lack * ratios) / count - lack)
            rate += self._in_parts(np.kron(by_ratio / (bins + 1e-300), np.ones((size, size))))
        gradient = (rate * self.area).astype(np.float32) * fields

        # The part of the field out of phase with its mean measures the wavefront's error.
        field = (self.untilted * fields).sum(axis=0)
        mean, lit = np.sign(field[plateau].sum()), self.wanted > self.wanted.max() / 2
        astray, weight = lit * (field / mean).imag, WAVEFRONT * self.area / (2 * np.pi) ** 2
        gradient += weight * astray * 1j * mean * np.conj(self.untilted)
        cost += self.ripple * ripple + weight * np.sum(astray**2)
        return float(cost), self.beam.on_face(self.flight.adjoint(gradient))


class Plate:
    """A smooth phase on one mirror. Its unknowns are scaled so that each moves the field alike."""

    def __init__(
        self, face: Face, counts: Sequence[int], amplitude: Callable[[MirrorSamples], np.ndarray]
    ) -> None:
        self.face, self.samples = face, FaceSampler(face)(counts)
        self.amplitude = amplitude(self.samples)
        flux = abs2(self.amplitude).astype(float)
        weights = np.maximum(flux / flux.max(), FAINTEST)
        self._fit = ThinPlate(
            face.spline.axes, self.samples.grid, self.samples.on_grid(weights), SMOOTHING
        )
        self._scales = np.sqrt(weights.sum() / weights)
        self._weights = weights

    def fitted(self, phase: np.ndarray) -> Spline:
        return self._fit(self.samples.on_grid(phase))

    def values(self, phase: Spline) -> np.ndarray:
        return phase.on_grid(self.samples.grid)[self.samples.lit]

    def turn(self, phase: Spline) -> np.ndarray:
        return phasor(self.values(phase) / (2 * np.pi))

    def phase(self, unknowns: np.ndarray) -> Spline:
        return self.fitted(self._scales * unknowns)

    def gradient(self, by_phase: np.ndarray) -> np.ndarray:
        """From the cost's derivative by the phase of each sample."""
        return self._scales * self._weights * self.values(self.fitted(by_phase / self._weights))

    def cut(self, phase: Spline, wavelength: float) -> None:
        """Make the phase part of the face."""
        self.face = self.face.lengthened(
            lambda grid: phase.on_grid(grid) * wavelength / (2 * np.pi)
        )
        self.samples = FaceSampler(self.face)(self.samples.lit.shape)


def matched(
    problem: Problem,
    faces: tuple[Face, Face],
    counts: Sequence[Sequence[int]],
    pattern: np.ndarray,
    ripple: float,
) -> tuple[tuple[Face, Face], Wave]:
    """`pattern` is a field on the target, on the grid of mirror 2, from which the search starts."""
    wavelength, plane = problem.wavelength_in_units, problem.layout.target_distance
    one = Plate(faces[0], counts[0], lambda face: source_fields(problem, face, 1, wavelength)[0][0])
    beam = Beam(problem, FaceSampler(faces[1])(counts[1]))
    two = Plate(faces[1], counts[1], lambda face: beam.back(plane, pattern))
    merit, rounds = Merit(problem, beam, ripple), int(np.clip(WORK / len(one.amplitude), *ROUNDS))

    # At first mirror 2 is taken to undo whatever phase arrives, which parts the two tasks.
    gap, middle = Gap(problem, one.samples, two.samples, wavelength, ROUGHLY), one.amplitude[None]
    first, second = _best_phases(gap, merit, middle, one, two, rounds, np.sign(two.amplitude))
    arriving = gap.forward(middle * one.turn(first))[0]
    one.cut(first, wavelength)
    two.cut(_unwrapped(two, two.amplitude * two.turn(second) * np.conj(arriving)), wavelength)

    del gap  # it is the largest thing in memory
    gap = Gap(problem, one.samples, two.samples, wavelength, ROUGHLY)
    most = int(np.clip(WAVE_SAMPLES / len(one.amplitude), 1, WAVES))
    if len(waves := source_fields(problem, one.samples, most, wavelength)[0]) > 1:
        merit.follow(gap.forward(waves), gap.forward(middle))
    rounds = max(rounds // 2, ROUNDS[0])
    first, second = _best_phases(gap, merit, waves, one, two, rounds, None)
    leaving = gap.forward(waves * one.turn(first)) * two.turn(second)
    one.cut(first, wavelength)
    two.cut(second, wavelength)
    return (one.face, two.face), wave_of(problem, beam, leaving, 1.0)


def _best_phases(
    gap: Gap,
    merit: Merit,
    waves: np.ndarray,
    one: Plate,
    two: Plate,
    rounds: int,
    imposed: np.ndarray | None,
) -> tuple[Spline, Spline]:
    """With `imposed`, a phasor that takes the place of the arriving field's own."""
    split, done = len(one.amplitude), itertools.count(1)

    def phases(unknowns: np.ndarray) -> tuple[Spline, Spline]:
        return one.phase(FIRST_STEP * unknowns[:split]), two.phase(FIRST_STEP * unknowns[split:])

    def cost(unknowns: np.ndarray) -> tuple[float, np.ndarray]:
        first, second = phases(unknowns)
        fields, turn = waves * one.turn(first), two.turn(second)
        arriving = gap.forward(fields)
        if imposed is not None:
            turn = turn * imposed * np.conj(np.sign(arriving))
        value, slope = merit(turn * arriving)
        slope *= np.conj(turn)
        by_second = 2 * (np.conj(arriving) * slope).imag.sum(axis=0)
        if imposed is not None:  # only the amplitude that arrives counts
            slope = np.sign(arriving) * (np.conj(np.sign(arriving)) * slope).real
        by_first = 2 * (np.conj(fields) * gap.adjoint(slope)).imag.sum(axis=0)
        stage = 1 + (imposed is None)
        log.info(
            "matching the wavefronts, stage %d: round %d of about %d", stage, next(done), rounds
        )
        log.debug("the cost is %.5f", value)
        return value, FIRST_STEP * np.r_[one.gradient(by_first), two.gradient(by_second)]

    start = np.zeros(split + len(two.amplitude))
    options = {"maxfun": rounds, "ftol": 1e-9, "gtol": 0}
    return phases(minimize(cost, start, jac=True, method="L-BFGS-B", options=options).x)


def _unwrapped(plate: Plate, ratio: np.ndarray) -> Spline:
    """The smooth phase nearest to that of `ratio`. Its slopes have no jumps, so they go first."""
    samples = plate.samples
    grid = np.pad(samples.on_grid(ratio := ratio.astype(complex)), 1)
    turns = (
        np.roll(grid, -1, k) * np.conj(grid) + grid * np.conj(np.roll(grid, 1, k)) for k in (0, 1)
    )
    along, across = np.angle(list(turns))[:, 1:-1, 1:-1] / samples.pitch[:, None, None]
    weights = samples.on_grid(abs(ratio) / abs(ratio).max())
    fit = ThinPlate(plate.face.spline.axes, samples.grid, weights, slopes=True)
    phase = fit(np.zeros(along.shape), along + 1j * across).on_grid(samples.grid)[samples.lit]
    phase += np.angle(np.sum(ratio * np.exp(-1j * phase)))
    for _ in range(3):
        phase = plate.values(smooth := plate.fitted(phase + np.angle(ratio * np.exp(-1j * phase))))
    return smooth
