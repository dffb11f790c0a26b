"""A design for an emitter of finite size.

Its blur leaves the middle of a pattern flat, and dims the edges. Feedback on the edges fails, as a
brighter rim is a more compressed one, whose rays diverge more. So the levers are a margin on
mirror 2, a pattern that is enlarged by its own blur, and feedback well inside the edges.
"""

import logging
from dataclasses import dataclass, replace

import numpy as np

from femreflector.correction.enlargement import Enlargement
from femreflector.correction.margin import with_margin
from femreflector.delivery.light import Delivered, from_trace
from femreflector.design.design import Design
from femreflector.geometry.offsets import rim_in_steps
from femreflector.geometry.splines import grid_points
from femreflector.problem.problem import Problem
from femreflector.raytrace.trace import trace_rays
from femreflector.solver.adaptivity import solve_ideal
from femreflector.solver.solution import Solution

log = logging.getLogger(__name__)

ROUNDS = 7
PILOT_RAYS = 1_000_000
NEGLIGIBLE = 0.004  # misplaced; smooth faces cannot be sure to do better than that
HEADROOM = 0.02  # of uniformity, for the noise of this trace and of anyone's check of it
SETTLED = 0.01  # of the light on the target: a round that changes it by less is the last
FIRST_REACH = 0.4  # of the blur: how far out an edge goes at first
GAIN = 2.8  # blurs that an edge moves for each unit of uniformity that it lacks
SPANS_PER_BLUR, SPANS = 2, (28, 56)


@dataclass(frozen=True, eq=False)
class _Trial:
    design: Design
    light: Delivered


def for_emitter(plain: Design) -> Design | None:
    """The best design found, unless that is the point's own."""
    if plain.problem.emitter is None or plain.problem.source.is_coherent:
        return None
    best = _best(plain.problem, _traced(plain)).design
    return None if best is plain else best


def _best(problem: Problem, point: _Trial) -> _Trial:
    solution = point.design.solution
    wanted, blur = problem.requirements.uniformity, point.light.blur or 0.0
    uneven = wanted is not None and point.light.uniformity < wanted + HEADROOM
    if not uneven and point.light.misplaced - point.light.noise < NEGLIGIBLE:
        return point
    low, high = problem.target.outline.box
    spans = int(np.clip(SPANS_PER_BLUR * abs(high - low) / (blur + 1e-300), *SPANS))
    pattern = Enlargement(problem.target, FIRST_REACH * blur if uneven else 0.0)

    def redrawn() -> _Trial:
        found = solve_ideal(replace(solution.problem, target=pattern.target))
        return _traced(_with_faces(problem, found, spans))

    if not uneven:
        trials = [point, _traced(_with_faces(problem, solution, spans))]
        if pattern.flatten(trials[1].light.cells, blur):
            trials.append(redrawn())
        sound = [t for t in trials if t is point or (t.design.converged and _meets(t, wanted))]
        return min(sound, key=lambda t: t.light.misplaced)

    assert wanted is not None
    trials, goal = [point], min(wanted + HEADROOM, (1 + wanted) / 2)
    near = (goal - wanted) / 3
    for round in range(1, ROUNDS + 1):
        trials.append(redrawn())
        light = trials[-1].light
        shown = round, light.uniformity, 100 * light.on_target
        log.info("designing for the emitter, round %d: uniformity %.3f, %.1f%% on target", *shown)
        settled = abs(light.on_target - trials[-2].light.on_target) < SETTLED
        if settled and abs(light.uniformity - goal) < near:
            break
        pattern.flatten(light.cells, blur)
        # The worst bin lags behind the rest of its edge, so the aim leads by what that bin lacks.
        lead = np.clip(goal - light.uniformity, 0, HEADROOM)
        pattern.move_edges(light.cells, goal + lead, GAIN * blur)
    sound = [t for t in trials if t is point or t.design.converged]
    if enough := [t for t in sound if _meets(t, goal - near)]:
        return max(enough, key=lambda t: t.light.on_target)
    return max(sound, key=lambda t: t.light.uniformity)


def _meets(trial: _Trial, uniformity: float | None) -> bool:
    return uniformity is None or trial.light.uniformity >= uniformity


def _traced(design: Design) -> _Trial:
    return _Trial(design, from_trace(design, trace_rays(design, rays=PILOT_RAYS)))


def _with_faces(problem: Problem, solution: Solution, spans: int) -> Design:
    """Smooth faces, with the margin on mirror 2 that the emitter's light needs."""
    emitter = problem.emitter
    assert emitter is not None
    rays = solution.rays_to(rim_in_steps(solution.problem.target.outline))
    # A mirror keeps the angle under which each of its points sees the emitter.
    margin = emitter.half_diagonal * np.linalg.norm(rays.second - rays.first, axis=1) / rays.u
    (first, second), chart = with_margin(solution, spans, margin), problem.system.chart
    if emitter.astigmatism:
        path = problem.source.extra_path
        first = first.lengthened(lambda grid: -path(chart.rays(grid_points(grid))[1]))
    return Design.of(problem, solution, (first, second))
