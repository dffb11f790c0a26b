"""A design with one freeform face for a coherent source, which allows for its own diffraction.

The solver's face is the start. The optimiser adds a smooth phase plate to it, with the gradient
from the adjoint of the wave calculation. A name such as `by_fields` is as in matching.py.
"""

import logging
import math
from typing import NamedTuple

import numpy as np

from femreflector.correction.form_plate import plate_on
from femreflector.correction.matching import FIRST_STEP, MOST_WAVES, STEERED, by_phase
from femreflector.correction.merit import NEGLIGIBLE, Merit, Resolution, rank
from femreflector.correction.optimiser import minimise
from femreflector.delivery.judgement import Worst, shortfalls
from femreflector.delivery.light import delivered
from femreflector.delivery.spread import problems_of
from femreflector.delivery.wave_model import from_wave, wave_of
from femreflector.design.design import Design
from femreflector.design.face import fitted_face
from femreflector.design.forms.fitting import in_form
from femreflector.design.lit_region import lit_region
from femreflector.design.smoothing.single import FIXED_SPANS
from femreflector.geometry.bins import cell_grid
from femreflector.geometry.coordinates import abs2
from femreflector.problem.problem import Problem
from femreflector.problem.targets import CELLS
from femreflector.raytrace.pattern import WantedPattern
from femreflector.waves.leaving_rays import RaySampler
from femreflector.waves.one_face_propagator import OneFacePropagator

log = logging.getLogger(__name__)

SPANS_PER_ZONE = 1.3  # of the face's spline, along each axis
SPAN_LIMITS = (28, 120)

# The effort. A round is one evaluation of the cost and its gradient.
ROUNDS = (15, 150)  # the fewest and the most that are allowed
WORK = 2e10  # within those limits, the rounds times the complex products of one propagation
SETTLED = 2e-5  # after half of the rounds, the search ends once four steps together gain less


class _Case(NamedTuple):
    """The light of one source: the stated one, or an end of its spread."""

    problem: Problem
    fields: np.ndarray  # [wave, sample], before the face is changed
    throughput: float
    merit: Merit


def corrected_face(plain: Design) -> Design | None:
    """The corrected design, or None if the `plain` one does as well or cannot be corrected."""
    problem = plain.problem
    solution = plain.solution
    free = problem.system.faces[-1]
    if not _can_be_corrected(plain):
        return None
    shortfall, waste = rank(problem, delivered(plain))
    if waste < NEGLIGIBLE and not shortfall:
        return None

    zones, _ = RaySampler(problem, plain.mirrors, solution.analyses).needed_counts()
    spans = np.clip(SPANS_PER_ZONE * zones, *SPAN_LIMITS).astype(int)
    fixed = [fitted_face(solution, k, FIXED_SPANS) for k in range(free)]
    faces = in_form(problem, solution, (*fixed, fitted_face(solution, free, spans)))
    design = _Search(Design.of(problem, solution, faces)).best_design()
    return design if rank(problem, delivered(design)) < (shortfall, waste) else None


def optimised_face(start: Design) -> Design | None:
    """The best design that is reached from this one's faces, or None if the wave cannot say."""
    return _Search(start).best_design() if _can_be_corrected(start) else None


def _can_be_corrected(design: Design) -> bool:
    solution = design.solution
    # The plate lies over x, which is the face's own chart only if the entry turns no ray.
    if lit_region(solution, solution.system.faces[-1]).outline is not solution.problem.aperture:
        return False
    return wave_of(delivered(design)).stretch == 1


class _Search:
    """The mean merit over the sources, as a function of the plate's unknowns."""

    def __init__(self, start: Design) -> None:
        problem = start.problem
        splines = start.made.splines
        self._start = start
        self._propagator = OneFacePropagator(
            problem, start.mirrors, splines, start.solution.analyses
        )
        to_screen = self._propagator.to_screen

        grid = to_screen.subdivided(cell_grid(problem.target.outline.box, CELLS))
        self._kernel = to_screen.to(problem.layout.target_distance, grid)
        self._subcell_area = math.prod(axis[1] - axis[0] for axis in grid)
        resolution = Resolution.of_waves(WantedPattern(problem.target), self._kernel.shape)

        self._cases = []
        for stated in problems_of(problem):
            fields, throughput = self._propagator.fields(stated, MOST_WAVES**2)
            merit = Merit(stated, resolution, throughput)
            self._cases.append(_Case(stated, fields, throughput, merit))

        amplitude = np.sqrt(abs2(self._cases[0].fields).sum(axis=0))
        samples = self._propagator.rays.first
        self._plate = plate_on(splines[-1], samples, amplitude, self._propagator.zones)

    def best_design(self) -> Design:
        """If a requirement is missed, a second search follows with the first one's multipliers."""
        problem = self._start.problem
        waves = sum(len(case.fields) for case in self._cases)
        rounds = int(np.clip(WORK / (waves * self._kernel.work), *ROUNDS))
        log.info("optimising the face as a wave, in about %d rounds", rounds)

        unknowns = minimise(self, np.zeros(self._plate.size), rounds, SETTLED)
        if STEERED & problem.requirements.limits.keys() and self._update_multipliers(unknowns):
            unknowns = minimise(self, unknowns, rounds, SETTLED)
        phase = self._plate.phase(FIRST_STEP * unknowns)
        face = self._plate.reshaped_face(phase, self._propagator.to_screen.wavelength)
        return self._start.stated_as(problem, (*self._start.made.splines[:-1], face))

    def __call__(self, unknowns: np.ndarray) -> tuple[float, np.ndarray]:
        """The cost and its gradient."""
        leaving = self._leaving(unknowns)
        cost = 0.0
        by_leaving = []
        for case, fields in zip(self._cases, leaving, strict=True):
            on_target, flux = self._on_target(fields)
            case_cost, by_flux = case.merit(flux)
            cost += case_cost
            by_irradiance = (by_flux * self._subcell_area).astype(np.float32)
            by_leaving.append(
                np.array([self._kernel.adjoint(by_irradiance * f) for f in on_target])
            )

        gradient = FIRST_STEP * self._plate.gradient(by_phase(leaving, by_leaving))
        return cost / len(leaving), gradient / len(leaving)

    def _leaving(self, unknowns: np.ndarray) -> list[np.ndarray]:
        """The fields that leave the changed face, for each case."""
        phasors = self._plate.phasors(self._plate.phase(FIRST_STEP * unknowns))
        return [case.fields * phasors for case in self._cases]

    def _on_target(self, fields: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The fields in the subcells of the outline's box, and the share of the flux in each."""
        on_target = np.array([self._kernel.forward(field) for field in fields])
        return on_target, abs2(on_target).sum(axis=0, dtype=float) * self._subcell_area

    def _update_multipliers(self, unknowns: np.ndarray) -> bool:
        """Prepare the merits for another search, and say whether a requirement needs one."""
        lights = []
        for case, fields in zip(self._cases, self._leaving(unknowns), strict=True):
            wave = self._propagator.wave_from(case.problem, fields, case.throughput)
            lights.append(from_wave(self._start, wave))
            _, flux = self._on_target(fields)
            case.merit.calibrate(flux, lights[-1])
            case.merit(flux)
            case.merit.update_multipliers()
        worst = Worst.among(map(Worst.of, lights))
        return bool(STEERED & shortfalls(self._start.problem, worst).keys())
