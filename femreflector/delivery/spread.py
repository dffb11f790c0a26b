"""What the same faces deliver of a source that is wider or narrower than its data sheet says."""

import logging
from collections.abc import Iterator
from contextlib import suppress
from copy import copy
from dataclasses import replace

import numpy as np

from femreflector import checks
from femreflector.delivery.judgement import Worst
from femreflector.delivery.light import Delivered, from_wave
from femreflector.design.design import Design
from femreflector.errors import InputError
from femreflector.geometry.bins import histogram, misplaced_share
from femreflector.geometry.sampling import CHUNK
from femreflector.problem.problem import Problem
from femreflector.problem.sources import OTHER_KIND, Source
from femreflector.problem.targets import BINS, CELLS
from femreflector.raytrace.detector import arrivals
from femreflector.raytrace.figures import BORDER, bright_ratios, in_bins, window_of
from femreflector.raytrace.sequential import SequentialTracer
from femreflector.waves.propagation import wave_of_width
from femreflector.waves.samples import TooFineError

log = logging.getLogger(__name__)

USUAL = 0.1  # where the problem states no spread
FEW_WAVES = 8  # a sum of more is so blurred that rays give its change
RAYS = 2**17  # they give only the change of the pattern, so their noise is a share of that


def under(design: Design, source: Source) -> Design:
    """The same faces under another source.

    The stop stays, so its own aperture plays no part. If it has no colour, it takes the design's.
    """
    checks.instance("source", source, Source)
    own = design.problem.source
    key = source.aperture_key
    if key != own.aperture_key:
        raise InputError(OTHER_KIND)
    kept = {key: getattr(own, key)}
    if source.mean_wavelength is None:  # the default colour of glass and metal is never meant
        kept |= {"spectrum": own.spectrum, "wavelength": own.wavelength}
        if source.coherent is None and own.coherent is False:
            kept["coherent"] = False
    problem = replace(design.problem, source=replace(source, **kept))
    return replace(design, problem=problem, solved=design.solution.problem)


def spread_of(
    design: Design, light: Delivered, tracer: SequentialTracer | None = None, rays: int = RAYS
) -> Worst | None:
    """The worst of the stated source's `light` and of both ends. None if it has no width.

    A `tracer` saves setting one up for the design's own faces.
    """
    size = design.problem.source.spread
    size = USUAL if size is None else size
    narrow, wide = (design.problem.source.widened(1 + way * size) for way in (-1, 1))
    if narrow is None or wide is None:
        return None
    log.info("varying the width of the source")
    found = [Worst.of(light)]
    if light.wave is not None and light.wave.modes <= FEW_WAVES:
        with suppress(TooFineError):  # rays then give the change
            for other in under(design, narrow), under(design, wide):
                wave = wave_of_width(design, other.problem)
                found.append(Worst.of(from_wave(other, wave, phase=False)))
    if len(found) == 1:
        tracer = tracer or SequentialTracer(design.problem, design.mirrors)
        found += _reweighted(tracer, light, (narrow, wide), rays)
    misplaced, uniformity, efficiency = zip(*found, strict=True)
    return Worst(max(misplaced), min(uniformity), min(efficiency))


def _reweighted(
    tracer: SequentialTracer, light: Delivered, ends: tuple[Source, Source], rays: int
) -> Iterator[Worst]:
    """The rays of the widest source, which lights all that the others do, serve for all three."""
    problem = tracer.problem
    tracer = copy(tracer)
    tracer.problem = replace(problem, source=ends[1])
    sources = (problem.source, *ends)
    target = problem.target
    side = CELLS + 2 * BORDER
    chart = problem.system.chart
    cells = np.zeros((3, side, side))
    passed = np.zeros(3)
    inside = np.zeros(3)
    for start in range(0, rays, CHUNK):
        bundle = tracer.follow(start, rays, problem.emitter)
        y = arrivals(bundle, problem.system, None)[0]
        first = bundle.legs[0]
        along = first.directions if chart.diverges else first.ends
        x = chart.through(np.where(np.isfinite(along), along, [0, 0, 1]))
        levels = np.array([source.brightness(x) for source in sources])
        shares = np.where(np.isfinite(y), bundle.reflectance, light.reflectance)
        flux = bundle.flux * shares * levels / (levels[2] + 1e-300)
        cells += [histogram(window_of(target), side, y, each) for each in flux]
        passed += flux.sum(axis=1)
        inside += flux @ target.is_lit(y)
    cells /= passed[:, None, None] + 1e-300
    inside /= [_whole(problem, source) for source in sources]
    wanted = target.wanted(CELLS)
    for k in (1, 2):
        changed = light.cells + cells[k] - cells[0]
        yield Worst(
            min(misplaced_share(in_bins(changed, BINS) - in_bins(wanted, BINS)), 1),
            max(float(np.nanmin(bright_ratios(changed, wanted))), 0),
            float(light.efficiency * inside[k] / (inside[0] or 1)),
        )


def _whole(problem: Problem, source: Source) -> float:
    """The flux that the efficiency is a share of."""
    return source.whole or replace(problem, source=source).source_flux
