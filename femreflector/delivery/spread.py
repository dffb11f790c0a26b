"""What the same faces deliver of a source that is wider or narrower than its data sheet says."""

import logging
from dataclasses import replace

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
from femreflector.raytrace.figures import BORDER, window_of
from femreflector.raytrace.pattern import Pattern, WantedPattern
from femreflector.raytrace.sequential import SequentialTracer

log = logging.getLogger(__name__)

# The share by which the source's width varies, where the problem states no spread.
USUAL_SPREAD = 0.1
RAYS = 2**17  # they give only the change of the pattern, so their noise is a share of that


def with_source(design: Design, source: Source) -> Design:
    """The design with the same faces, under another source."""
    checks.instance("source", source, Source)
    problem = with_actual_source(design.problem, source)
    return replace(design, problem=problem, solved=design.solution.problem)


def spread_of(design: Design, light: Delivered, rays: int = RAYS) -> Worst | None:
    """The worst figures among the stated source's `light` and both ends of its spread.

    The result is None for a source that has no width to vary.
    """
    source = design.problem.source
    spread = USUAL_SPREAD if source.spread is None else source.spread
    narrow = source.widened(1 - spread)
    wide = source.widened(1 + spread)
    if narrow is None or wide is None:
        return None

    log.info("varying the width of the source")
    with design.solution.analyses.keeping_workspace():
        others = (with_source(design, end) for end in (narrow, wide))
        lights = model_of_light(light).of_other_widths(design, light, others)
        if lights:
            ends = [Worst.of(other_light) for other_light in lights]
        else:
            ends = _by_reweighted_rays(design, light, narrow, wide, rays)

    cases = [Worst.of(light), *ends]
    return Worst(
        misplaced=max(case.misplaced for case in cases),
        uniformity=min(case.uniformity for case in cases),
        efficiency=min(case.efficiency for case in cases),
    )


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
    for start in range(0, rays, CHUNK):
        bundle = tracer.follow(start, rays, problem.emitter)
        y = tracer.arrivals(bundle).places
        x = problem.system.chart.nearest_rays(bundle.legs[0].directions, bundle.legs[0].ends)
        brightness = np.array([source.brightness(x) for source in sources])
        wide_brightness = brightness[-1]
        # A lost ray has no reflectance of its own, so it takes the mean.
        throughput = np.where(np.isfinite(y), bundle.reflectance, light.reflectance)
        fluxes = bundle.flux * throughput * brightness / (wide_brightness + 1e-300)
        cells += [histogram(window_of(target), side, y, flux) for flux in fluxes]
        passed += fluxes.sum(axis=1)
        on_target += fluxes @ target.is_lit(y)
    cells /= passed[:, None, None] + 1e-300
    on_target /= [_whole_flux(problem, source) for source in sources]

    # Each end's difference from the stated source is applied to the light that is known for that.
    stated_cells, *cells_at_ends = cells
    stated_on_target, *on_target_at_ends = on_target
    wanted = WantedPattern(target)
    ends = []
    for end_cells, end_on_target in zip(cells_at_ends, on_target_at_ends, strict=True):
        pattern = Pattern(wanted, light.cells + end_cells - stated_cells)
        efficiency = float(light.efficiency * end_on_target / (stated_on_target or 1))
        ends.append(Worst(min(pattern.misplaced, 1), max(pattern.uniformity, 0), efficiency))
    return ends


def _whole_flux(problem: Problem, source: Source) -> float:
    """The flux that the efficiency is a share of: the source's, or else that in the aperture."""
    return source.whole or replace(problem, source=source).source_flux
