"""What the same faces deliver of a source that is wider or narrower than its data sheet says."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from femreflector import checks
from femreflector.delivery.delivered import Delivered
from femreflector.delivery.judgement import Worst
from femreflector.delivery.light import model_of_light
from femreflector.design.design import Design
from femreflector.geometry.bins import histogram
from femreflector.geometry.sampling import CHUNK
from femreflector.problem.problem import Problem, with_actual_source
from femreflector.problem.sources import Source
from femreflector.problem.targets import CELLS
from femreflector.raytrace.arrival import angle_histogram, arrival_angle
from femreflector.raytrace.figures import BORDER, window_of
from femreflector.raytrace.pattern import Pattern, WantedPattern
from femreflector.raytrace.sequential import Bundle, SequentialTracer

log = logging.getLogger(__name__)

# The share by which the source's width varies, where the problem states no spread.
USUAL_SPREAD = 0.1
RAYS = 2**17  # they give only the change of the pattern, so their noise is a share of that


def with_source(design: Design, source: Source) -> Design:
    """The design with the same faces, under another source."""
    checks.instance("source", source, Source)
    problem = with_actual_source(design.problem, source)
    return replace(design, problem=problem, solved=design.solution.problem)


def ends_of_spread(source: Source, spread: float) -> list[Source]:
    """The narrowest and the widest source within a spread, or none if it has no width to vary."""
    ends = [source.widened(1 - spread), source.widened(1 + spread)]
    return [end for end in ends if end is not None]


def sources_of(problem: Problem) -> list[Source]:
    """The stated source, and then the narrow and the wide end of its spread, if it states one."""
    source = problem.source
    return [source, *ends_of_spread(source, source.spread)] if source.spread else [source]


def problems_of(problem: Problem) -> list[Problem]:
    """The problem under each of its `sources_of`."""
    _, *ends = sources_of(problem)
    return [problem, *(with_actual_source(problem, end) for end in ends)]


def weights_under(problem: Problem, sources: Sequence[Source], bundle: Bundle) -> np.ndarray:
    """The factors [source, ray] on the flux of the last source's rays, for each of the sources."""
    x = problem.system.chart.nearest_rays(bundle.legs[0].directions, bundle.legs[0].ends)
    brightness = np.array([source.brightness(x) for source in sources])
    return brightness / (brightness[-1] + 1e-300)


def spread_of(design: Design, light: Delivered, rays: int = RAYS) -> Worst | None:
    """The worst figures among the stated source's `light` and both ends of its spread.

    The result is None for a source that has no width to vary.
    """
    find = partial(_spread_of, design, light, rays)
    return design.solution.analyses.result(f"spread of {rays} rays", light, design.problem, find)


def _spread_of(design: Design, light: Delivered, rays: int) -> Worst | None:
    source = design.problem.source
    sources = ends_of_spread(source, USUAL_SPREAD if source.spread is None else source.spread)
    if not sources:
        return None
    narrow, wide = sources

    log.info("varying the width of the source")
    with design.solution.analyses.keeping_workspace():
        others = (with_source(design, end) for end in (narrow, wide))
        lights = model_of_light(light).of_other_widths(design, light, others)
        if lights:
            ends = [Worst.of(other_light) for other_light in lights]
        else:
            ends = _by_reweighted_rays(design, light, narrow, wide, rays)

    return Worst.among([Worst.of(light), *ends])


def _by_reweighted_rays(
    design: Design, light: Delivered, narrow: Source, wide: Source, rays: int
) -> list[Worst]:
    """The figures at both ends, from the change that one set of rays shows under new weights.

    The rays are those of the wide source, which lights all that the others do.
    """
    problem = design.problem
    target = problem.target
    sources = problem.source, narrow, wide  # the sums below have one row for each
    tracer = SequentialTracer.of(problem, design.mirrors, design.solution.analyses)
    tracer = replace(tracer, problem=replace(problem, source=wide))

    side = CELLS + 2 * BORDER
    cells = np.zeros((len(sources), side, side))
    passed = np.zeros(len(sources))
    on_target = np.zeros(len(sources))
    by_angle = []
    for start in range(0, rays, CHUNK):
        bundle = tracer.follow(start, rays, problem.emitter)
        y, angles, _ = tracer.arrivals(bundle)
        # A lost ray has no reflectance of its own, so it takes the mean.
        throughput = np.where(np.isfinite(y), bundle.reflectance, light.reflectance)
        fluxes = bundle.flux * throughput * weights_under(problem, sources, bundle)
        cells += [histogram(window_of(target), side, y, flux) for flux in fluxes]
        by_angle.append([angle_histogram(abs(angles), flux) for flux in fluxes])
        passed += fluxes.sum(axis=1)
        on_target += fluxes @ target.is_lit(y)
    cells /= passed[:, None, None] + 1e-300
    on_target /= [whole_flux(problem, source) for source in sources]

    # Each end's difference from the stated source is applied to the light that is known for that.
    arrival_angles = [arrival_angle(flux) for flux in np.sum(by_angle, axis=0)]
    wanted = WantedPattern(target)
    stated = Pattern(wanted, light.cells)
    ends = []
    for end in (1, 2):
        pattern = Pattern(wanted, light.cells + cells[end] - cells[0])
        worst = Worst(
            misplaced=min(pattern.misplaced, 1),
            uniformity=max(pattern.uniformity, 0),
            efficiency=float(light.efficiency * on_target[end] / (on_target[0] or 1)),
            peak=light.peak + pattern.peak - stated.peak,
            arrival_angle=light.arrival_angle * arrival_angles[end] / (arrival_angles[0] or 1),
        )
        ends.append(worst)
    return ends


def whole_flux(problem: Problem, source: Source) -> float:
    """The flux that the efficiency is a share of: the source's, or else that in the aperture."""
    return source.whole or replace(problem, source=source).source_flux
