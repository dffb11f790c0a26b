"""A design for an emitter of finite size, or for faces whose fine slopes blur as one does.

Its blur leaves the middle of a pattern flat, and dims the edges. Feedback on the edges fails, as a
brighter rim is a more compressed one, whose rays diverge more. So the levers are a margin on
face 2, feedback well inside the edges, and the pattern's size: a larger one is more even, and a
smaller one spills less. A graded pattern has no edges, so there feedback acts everywhere.
"""

import logging
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from femreflector.correction.enlargement import Enlargement
from femreflector.correction.margin import with_margin
from femreflector.delivery.delivered import Delivered
from femreflector.delivery.ray_model import from_trace
from femreflector.design.design import Design
from femreflector.design.solution import Solution
from femreflector.design.solving import solve_ideal
from femreflector.errors import NoFacesError
from femreflector.geometry.offsets import rim_in_steps
from femreflector.geometry.splines import grid_points
from femreflector.problem.emitters import Emitter, angular_radius
from femreflector.problem.problem import Problem
from femreflector.problem.requirements import Requirements
from femreflector.raytrace.trace import trace_rays

log = logging.getLogger(__name__)

ROUNDS = 7
PILOT_RAYS = 1_000_000
NEGLIGIBLE = 0.004  # misplaced; smooth faces cannot be sure to do better than that
HEADROOM = 0.02  # of uniformity, for the noise of this trace and of anyone's check of it
LEAST_HEADROOM = 0.005  # the same, where more would cost light that is required
LIGHT_HEADROOM = 0.001  # of the light on the target, which is far less noisy
SETTLED = 0.01  # of the light on the target: a round that changes it by less is the last
WORTH_A_ROUND = 0.85  # of what was misplaced: a round that leaves more is the last
RETREAT = 0.75
FIRST_REACH = 0.4  # of the blur: how far out an edge goes at first
GAIN = 2.8  # blurs that an edge moves for each unit of uniformity that it lacks
SCATTER_REACH = 4  # slopes: a mirror doubles each, and a Gaussian has little past two of those
SPANS_PER_BLUR, SPANS = 2, (28, 56)


@dataclass(frozen=True, eq=False)
class _Trial:
    design: Design
    light: Delivered


def for_emitter(plain: Design) -> Design | None:
    """The best design found, unless that is the point's own."""
    problem = plain.problem
    if not (problem.emitter or problem.optic.rms_slope) or problem.source.is_coherent:
        return None
    best = _best(plain.problem, _traced(plain)).design
    return None if best is plain else best


def _best(problem: Problem, point: _Trial) -> _Trial:
    solution, needs, blur = point.design.solution, problem.requirements, point.light.blur or 0.0
    uneven = needs.uniformity is not None and point.light.uniformity < needs.uniformity + HEADROOM
    sharp = point.light.misplaced - point.light.noise < NEGLIGIBLE
    if sharp and not uneven and _keeps_light(point, needs):
        return point
    low, high = problem.target.outline.box
    spans = int(np.clip(SPANS_PER_BLUR * abs(high - low) / (blur + 1e-300), *SPANS))
    pattern = Enlargement(problem.target, FIRST_REACH * blur if uneven else 0.0)

    def redrawn() -> _Trial:
        found = solve_ideal(replace(solution.problem, target=pattern.target))
        return _traced(_with_faces(problem, found, spans))

    if uneven:
        return _enlarged(point, needs, pattern, redrawn)
    trials = [point, _traced(_with_faces(problem, solution, spans))]
    with suppress(NoFacesError):  # a lens near its limit may have no faces for another pattern
        if pattern.is_graded and blur:
            trials += _sharpened(trials[1], pattern, redrawn)
        elif pattern.flatten(trials[1].light.cells, blur):
            trials.append(redrawn())
        if needs.efficiency and not any(_keeps_light(trial, needs) for trial in trials):
            shrunk = _shrunk(trials[-1].light, needs.efficiency, pattern, redrawn)
            trials += [trial for trial in shrunk if _keeps_light(trial, needs)]
    sound = [t for t in trials if t is point or (t.design.converged and _is_even(t, needs, 0))]
    return min(sound, key=lambda t: (not _keeps_light(t, needs), t.light.misplaced))


def _enlarged(
    point: _Trial, needs: Requirements, pattern: Enlargement, redrawn: Callable[[], _Trial]
) -> _Trial:
    """The design that spills least, of those with the required uniformity."""
    assert needs.uniformity is not None
    trials, blur = [point], point.light.blur or 0.0
    headroom = most = min(HEADROOM, (1 - needs.uniformity) / 2)
    for round in range(1, ROUNDS + 1):
        try:
            trials.append(last := redrawn())
        except NoFacesError:  # a lens cannot draw so large a pattern
            pattern.reach *= RETREAT
            continue
        light = last.light
        shown = round, light.uniformity, 100 * light.on_target
        log.info("designing for the emitter, round %d: uniformity %.3f, %.1f%% on target", *shown)
        if 0 <= light.uniformity - needs.uniformity < 2 * most and not _keeps_light(last, needs):
            headroom = min(headroom, LEAST_HEADROOM)
        goal = needs.uniformity + headroom
        settled = abs(light.on_target - trials[-2].light.on_target) < SETTLED
        if settled and abs(light.uniformity - goal) < headroom / 3:
            break
        pattern.flatten(light.cells, blur)
        # The worst bin lags behind the rest of its edge, so the aim leads by what that bin lacks.
        lead = np.clip(goal - light.uniformity, 0, HEADROOM)
        pattern.move_edges(light.cells, goal + lead, GAIN * blur)
    sound = [t for t in trials if t is point or t.design.converged]
    safe = [t for t in sound if _is_even(t, needs, 2 / 3 * most)]
    tight = [t for t in sound if _is_even(t, needs, 2 / 3 * headroom)]
    if enough := [t for t in safe if _keeps_light(t, needs)] or tight:
        return max(enough, key=lambda t: (_keeps_light(t, needs), t.light.on_target))
    return max(sound, key=lambda t: t.light.uniformity)


def _sharpened(
    last: _Trial, pattern: Enlargement, redrawn: Callable[[], _Trial]
) -> Iterator[_Trial]:
    """Narrower patterns, for as long as each round gains enough."""
    for round in range(1, ROUNDS + 1):
        if last.light.misplaced - last.light.noise < NEGLIGIBLE:
            break
        pattern.sharpen(last.light.cells, last.light.blur or 0.0)
        yield (new := redrawn())
        log.info("undoing the blur, round %d: %.1f%% misplaced", round, 100 * new.light.misplaced)
        if not new.design.converged or new.light.misplaced > WORTH_A_ROUND * last.light.misplaced:
            break
        last = new


def _shrunk(
    light: Delivered, efficiency: float, pattern: Enlargement, redrawn: Callable[[], _Trial]
) -> list[_Trial]:
    """Smaller patterns, in search of the largest that spills no more than the efficiency allows.

    What a blurred edge spills falls as the square of its way to half a blur inside the outline.
    So the root of the spill is nearly linear in the inset, and the secant method finds it.
    """
    trials: list[_Trial] = []
    allowed = 1 - 2 * LIGHT_HEADROOM - light.on_target * efficiency / (light.efficiency + 1e-300)
    if not (light.blur and 0 < allowed < 1 - light.on_target):
        return trials
    root = math.sqrt(1 - light.on_target)
    slope = root / (light.blur / 2)
    for round in range(1, ROUNDS + 1):
        step = max((root - math.sqrt(allowed)) / slope, -pattern.inset / 2)
        pattern.inset += step
        trials.append(redrawn())
        spill = max(1 - trials[-1].light.on_target, 0)
        log.info("designing for the efficiency, round %d: %.1f%% spills", round, 100 * spill)
        slope, root = (root - math.sqrt(spill)) / step, math.sqrt(spill)
        if -3 * LIGHT_HEADROOM < spill - allowed < LIGHT_HEADROOM or not slope > 0:
            break
    return trials


def _is_even(trial: _Trial, needs: Requirements, headroom: float) -> bool:
    return needs.uniformity is None or trial.light.uniformity >= needs.uniformity + headroom


def _keeps_light(trial: _Trial, needs: Requirements) -> bool:
    """Whether it meets the requirements that a spill can break."""
    light, spare = trial.light, 1 - LIGHT_HEADROOM
    efficient = light.efficiency * spare >= (needs.efficiency or 0)
    return efficient and light.misplaced <= (needs.misplaced or math.inf)


def _traced(design: Design) -> _Trial:
    return _Trial(design, from_trace(design, trace_rays(design, rays=PILOT_RAYS)))


def _with_faces(problem: Problem, solution: Solution, spans: int) -> Design:
    """Smooth faces, with the margin on face 2 that the emitter's light needs."""
    emitter = problem.emitter or Emitter()
    rays = solution.rays_to(rim_in_steps(solution.problem.target.outline))
    # A face keeps the angle under which each of its points sees the emitter.
    angles = angular_radius(emitter, rays.u) + SCATTER_REACH * (problem.optic.rms_slope or 0)
    margin = angles * np.linalg.norm(rays.second - rays.first, axis=1) / problem.system.index
    (first, second), chart = with_margin(solution, spans, margin), problem.system.chart
    if emitter.astigmatism:
        path = problem.source.extra_path
        first = first.lengthened(lambda grid: -path(chart.rays(grid_points(grid))[1]))
    return Design.of(problem, solution, (first, second))
