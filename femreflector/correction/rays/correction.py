"""A design for the rays of a real source: an emitter, a ray file, an M², fine slopes or dispersion.

1. The solver's faces become splines, and the last one gets the margin that the blurred light needs.
2. In each round, the optimiser changes them for a new set of rays, and a full trace judges them.
3. If a required uniformity is out of reach, the same is done from a start for an enlarged pattern.
4. The best design is kept, which may be the one for a point.
"""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from femreflector.correction.margin import breaks_limits, with_margin
from femreflector.correction.merit import NEGLIGIBLE, rank
from femreflector.correction.optimiser import minimise
from femreflector.correction.rays.objective import Goals, RayObjective
from femreflector.correction.rays.preconditioner import Preconditioner
from femreflector.correction.rays.reshaping import COARSENESS
from femreflector.correction.rays.wider_start import for_enlarged_pattern
from femreflector.correction.tool import for_tool
from femreflector.delivery.delivered import Delivered
from femreflector.delivery.ray_model import blur_of, from_trace
from femreflector.design.design import Design
from femreflector.design.forms.fitting import in_form
from femreflector.design.lit_region import lit_region
from femreflector.errors import InputError
from femreflector.geometry.offsets import rim_in_steps
from femreflector.geometry.sampling import SURVEY_RAYS
from femreflector.geometry.splines import grid_points
from femreflector.layouts.obstruction import obstruction
from femreflector.problem.emitters import Emitter, angular_radius
from femreflector.raytrace.arrival import FINEST_ANGLE
from femreflector.raytrace.detector import detect
from femreflector.raytrace.sequential import SequentialTracer
from femreflector.raytrace.trace import trace_rays

log = logging.getLogger(__name__)


class _Round(NamedTuple):
    rays: int
    evaluations: int
    smoothing: float  # in cells, as `RayObjective.calibrate` takes it
    damping: float  # the cost of a step, as a multiple of the cost's own curvature along it


# Early rounds go far on few rays. Late ones stay near the latest trace, and settle the limits.
ROUNDS = (_Round(40_000, 60, 1.0, 0), _Round(100_000, 25, 0.5, 0.1), _Round(200_000, 12, 0.5, 2))
MOST_ROUNDS = 5  # the last of those is repeated up to here, while it helps with a requirement
PRECONDITIONER_RAYS = 6000
JUDGING_RAYS = 1_000_000
SETTLED = 2e-5  # of the flux: a round ends when a few steps together gain less

# A parallel beam's RMS angle may grow by this factor. The optimiser aims a little below it.
ANGLE_GROWTH = 1.1
AIMED_ANGLE_GROWTH = 1.085
HOPELESS_ANGLE_GROWTH = 1.2  # faces that smoothing alone takes past this are not optimised
CREASE_RAYS = 2**16  # enough for some hundreds to meet a crease
LEFT_OF_ASTIGMATISM = 0.15  # of its angle, since smooth faces cannot follow it into a dim rim
SCATTER_REACH = 4  # slopes: a mirror doubles each, and a Gaussian has little past two of those
MOST_FORESHORTENED = 0.3  # no emitter is quite flat
GROWTH = 0.25  # of the blur: about how far a pattern's edges move out for a required uniformity
# The first start is given up if, after so many rounds, it lacks this much of a required uniformity.
HOPELESS = {1: 0.25, 2: 0.1}
# A start for an enlarged pattern is optimised if it lacks less than this.
WITHIN_REACH = 0.12
MOST_WIDER_STARTS = 2
REACHES = (0.2, 0.35, 0.5, 0.7, 1.0)  # of the blur: the enlargements that are tried for a start
# The spans of the optimiser's change across a face, by how many times the blur fits into the
# pattern's diagonal. More spans than the light can show would only learn the noise of the rays.
SPANS_BY_DETAIL = {15: 12, 25: 16, math.inf: 20}


@dataclass(frozen=True, eq=False)
class _Trial:
    design: Design
    light: Delivered
    rms_angle: float  # about a3

    @classmethod
    def of(cls, design: Design, number: int) -> "_Trial":
        """Each trial gets a lattice of another size, so that no design meets rays it has learnt."""
        traced = trace_rays(design, rays=JUDGING_RAYS + 7919 * (number + 1))
        return cls(design, from_trace(design, traced), traced.tilt)

    @property
    def rank(self) -> tuple[float, float]:
        return rank(self.design.problem, self.light)

    @property
    def widest_angle(self) -> float:
        """The RMS angle that a design may have, if it is to take this one's place."""
        if not self.design.problem.system.receiver.collimates:
            return math.inf
        return max(ANGLE_GROWTH * self.rms_angle, FINEST_ANGLE)


def for_rays(plain: Design) -> Design | None:
    """The best design found, or None if that is the `plain` one, which is for a point."""
    problem = plain.problem
    if not problem.is_blurred:
        return None
    smoothed = None
    if plain.solution.creased and problem.system.receiver.collimates:
        blur = blur_of(plain, problem.emitter, problem.layout.target_distance)
        smoothed = _with_splines(plain, blur or 0.0)
        if _is_too_sharply_creased(plain, smoothed):
            return None
    point = _Trial.of(plain, number=0)
    shortfall, _ = point.rank
    if point.light.misplaced - point.light.noise < NEGLIGIBLE and not shortfall:
        return None

    def best_from(start: _Trial, unshaped: Design) -> _Trial:
        trials = [start, *_optimised(start, _aimed_angle(point, start))]
        for trial in sorted([point, *trials], key=lambda trial: trial.rank):
            if trial is point:
                break
            if trial.rms_angle <= point.widest_angle and _keeps_limits(trial, unshaped, plain):
                return trial
        return point

    smoothed = smoothed or _with_splines(plain, point.light.blur or 0.0)
    best = best_from(_start(smoothed), plain)
    if _lacking_uniformity(best) > 0:
        for start, unshaped in _wider_starts(point):
            best = min(best, best_from(start, unshaped), key=lambda trial: trial.rank)
            if _lacking_uniformity(best) <= 0:
                break
    return None if best is point else best.design


def optimised_for_rays(start: Design) -> Design:
    """The best design that the optimiser reaches from this one's faces, whose forms it keeps."""
    first = _Trial.of(start, number=1)
    aimed_angle = None
    if start.problem.system.receiver.collimates:
        aimed_angle = max(AIMED_ANGLE_GROWTH * first.rms_angle, FINEST_ANGLE)

    for trial in sorted([first, *_optimised(first, aimed_angle)], key=lambda trial: trial.rank):
        if trial is first:
            break
        if trial.rms_angle <= first.widest_angle and not breaks_limits(trial.design, start):
            return trial.design
    return start


def _is_too_sharply_creased(plain: Design, smoothed: Design) -> bool:
    """Whether the optimiser's smooth faces would blur a crease far more than the source does.

    They turn the rays that meet the crease, and so widen a parallel beam. The optimiser could win
    that angle back only by spoiling the pattern.
    """
    problem = plain.problem
    log.info("tracing the crease")

    def divergence(design: Design) -> float:
        tracer = SequentialTracer.of(problem, design.mirrors, plain.solution.analyses)
        return detect(tracer, CREASE_RAYS, emitter=problem.source.emitter).divergence

    return divergence(smoothed) > max(HOPELESS_ANGLE_GROWTH * divergence(plain), FINEST_ANGLE)


def _start(smoothed: Design) -> _Trial:
    return _Trial.of(for_tool(smoothed), number=1)


def _wider_starts(point: _Trial) -> Iterator[tuple[_Trial, Design]]:
    """The least enlarged starts that are within reach of the uniformity, or else the nearest one.

    Each comes with the solver's own design, from which it was made.
    """
    blur = point.light.blur or 0.0
    offered = 0
    too_uneven = []
    for reach in REACHES if blur else ():
        log.info("enlarging the pattern by %.2f of the blur", reach)
        try:
            unshaped = for_enlarged_pattern(point.design, reach * blur)
        except InputError:  # such as a lens that cannot draw so large a pattern
            break
        if not unshaped.converged:
            continue

        start = _start(_with_splines(unshaped, blur))
        if _lacking_uniformity(start) >= WITHIN_REACH:
            too_uneven.append((start, unshaped))
            continue
        yield start, unshaped
        offered += 1
        if offered == MOST_WIDER_STARTS:
            return
    if too_uneven and not offered:
        yield min(too_uneven, key=lambda pair: _lacking_uniformity(pair[0]))


def _lacking_uniformity(trial: _Trial) -> float:
    """What a design lacks of the required uniformity. It is not positive if it lacks nothing."""
    return (trial.design.problem.requirements.uniformity or 0) - trial.light.uniformity


def _keeps_limits(trial: _Trial, unshaped: Design, plain: Design) -> bool:
    """Whether the reshaped faces keep the limits that they kept when they were `unshaped`.

    Faces for an enlarged pattern may be in the light from the start. They still count if they meet
    the uniformity, so that the search for a layout, or else the user, can make room for them.
    """
    if unshaped is plain or _lacking_uniformity(trial) > 0:
        return not breaks_limits(trial.design, plain)
    return bool(obstruction(unshaped).obstructions) or not breaks_limits(trial.design, unshaped)


def _aimed_angle(point: _Trial, start: _Trial) -> float | None:
    """The RMS angle that the optimiser may use. What astigmatism adds is no part of that."""
    if not point.design.problem.system.receiver.collimates:
        return None
    angle = point.rms_angle
    if start.design.solution is point.design.solution:
        angle = min(angle, start.rms_angle)
    emitter = point.design.problem.source.emitter
    if emitter is not None and emitter.astigmatism:
        stigmatic = replace(emitter, astigmatism=0.0)
        traced = trace_rays(point.design, rays=SURVEY_RAYS, emitter=stigmatic)
        angle = min(angle, max(traced.tilt, LEFT_OF_ASTIGMATISM * point.rms_angle))
    return max(AIMED_ANGLE_GROWTH * angle, FINEST_ANGLE)


def _optimised(start: _Trial, aimed_angle: float | None) -> list[_Trial]:
    """The result of each round. A round goes on from the one before, even if that was no better."""
    problem = start.design.problem
    goals = Goals.of(start.design, aimed_angle)
    trials = [start]
    for number in range(MOST_ROUNDS):
        latest = trials[-1]
        is_first_start = start.design.solution.problem.target is problem.target
        if is_first_start and _lacking_uniformity(latest) > HOPELESS.get(number, math.inf):
            break
        if number >= len(ROUNDS) and not _is_worth_a_round(trials, aimed_angle):
            break
        rays, evaluations, smoothing, damping = ROUNDS[min(number, len(ROUNDS) - 1)]
        log.info("optimising the %ss, round %d", problem.system.parts.noun, number + 1)

        if number < 2:  # later rounds change the faces too little to need a new one
            few_rays = RayObjective(latest.design, goals, PRECONDITIONER_RAYS, mirrors_rays=False)
            preconditioner = Preconditioner(few_rays, aimed_angle)
        objective = RayObjective(latest.design, goals, rays + number)
        objective.calibrate(latest.light, latest.rms_angle, smoothing)
        unchanged = np.zeros(objective.size)
        if number > 0:
            objective(unchanged)
            goals.update_multipliers()
        in_unknowns = preconditioner.in_unknowns(objective, damping)
        unknowns = minimise(in_unknowns, unchanged, evaluations, SETTLED)

        faces = objective.faces(preconditioner.coefficients(unknowns))
        design = for_tool(Design.of(problem, start.design.solution, faces))
        trials.append(_Trial.of(design, number + 2))
        log.info("%s", trials[-1].light)
    return trials[1:]


def _is_worth_a_round(trials: list[_Trial], aimed_angle: float | None) -> bool:
    """Whether the latest round has missed a limit, but by little or by much less than before."""
    latest = trials[-1]
    if aimed_angle and latest.rms_angle > aimed_angle * ANGLE_GROWTH / AIMED_ANGLE_GROWTH:
        return True
    shortfall, _ = latest.rank
    earlier_shortfall, _ = trials[-2].rank
    return 0 < shortfall < max(0.03, earlier_shortfall / 2)


def _with_splines(plain: Design, blur: float) -> Design:
    """Smooth faces, with the margin on the last one that the source's light needs."""
    problem = plain.problem
    solution = plain.solution
    low, high = problem.target.outline.box
    detail = abs(high - low) / (blur + 1e-30)
    spans = COARSENESS * next(count for most, count in SPANS_BY_DETAIL.items() if detail < most)

    # A face keeps the angle under which each of its points sees the emitter.
    emitter = problem.emitter or Emitter()
    system = problem.system
    last = lit_region(solution, system.faces[-1])
    rays = last.rays(rim_in_steps(last.outline))
    angles = angular_radius(emitter, rays.u) + SCATTER_REACH * (problem.optic.rms_slope or 0)
    margin = angles * np.linalg.norm(rays.second - rays.first, axis=1) / system.index
    if not system.receiver.collimates:
        # An LED's lens reaches far round it, and there sees it foreshortened.
        margin *= np.maximum(system.chart.directions(rays.first)[:, 2], MOST_FORESHORTENED)
    elif problem.requirements.uniformity is not None:
        margin += GROWTH * blur  # a parallel beam's face grows with its pattern
    faces = list(with_margin(solution, spans, margin))

    if emitter.astigmatism:
        k = system.free_faces[0]
        extra_path = problem.source.extra_path
        faces[k] = faces[k].lengthened(
            lambda grid: -extra_path(system.chart.rays(grid_points(grid))[1])
        )
    return Design.of(problem, solution, in_form(problem, solution, faces))
