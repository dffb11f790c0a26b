"""What spoils a pattern. Each possible cause is measured alone, and the largest is named.

The same rays are traced with one effect switched on, and with none. An edge of the pattern loses
the light that is moved across it, so the mean step of the rays, times the pattern's perimeter over
its area, tells about how much flux the effect misplaces. That estimate has no noise.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from femreflector.delivery.light import Delivered
from femreflector.delivery.verification import verify, without_blur
from femreflector.design.design import Design
from femreflector.geometry.coordinates import to_pairs
from femreflector.geometry.sampling import SURVEY_RAYS
from femreflector.problem.emitters import BeamEmitter, Emitter, centre_of, is_extended
from femreflector.raytrace.blur import diffraction
from femreflector.raytrace.detector import arrivals
from femreflector.raytrace.figures import edge_density
from femreflector.raytrace.sequential import Bundle, SequentialTracer

EXPLAINS = 0.2  # of the misplaced flux: an effect whose estimate is below this is not its cause
HELPS = 0.9  # of an effect: a nearer target is advised only if it leaves less than this


class Effect(NamedTuple):
    misplaced: float  # about how much of the flux it alone puts in the wrong place
    name: str
    remedies: tuple[str, ...]  # each completes "What would help is …"


def cause(design: Design, light: Delivered, unexplained: float, aim: float) -> str:
    """Sentences on why so much is misplaced, and on what would bring that down towards `aim`."""
    if light.changed:
        return f"That is {light.changed}; stated_source in report.json has the design's own figures"
    largest = max(_effects(design, light, aim))
    if largest.misplaced < EXPLAINS * unexplained:
        return f"No single cause was found. The largest that was measured is {largest.name}"
    *others, last = largest.remedies
    remedies = f"{', '.join(others)} or {last}" if others else last
    return f"The main cause is {largest.name}. What would help is {remedies}"


class _Probe:
    """Rays from a point through the solver's faces, against which each effect is measured."""

    def __init__(self, design: Design, plane: float) -> None:
        self.problem = without_blur(design.problem)
        self.faces = design.solution.tessellation.mirrors
        self.tracer = SequentialTracer(self.problem, self.faces)
        self.rays = self.tracer.follow(0, SURVEY_RAYS, Emitter())
        self.plane = plane
        self.edges = edge_density(self.problem.target)
        end = float((self.faces[1].points @ self.problem.layout.frame[:, 2]).max())
        self.nearer_plane = (plane + end) / 2 if plane > end else plane

    def effect(
        self, tracer: SequentialTracer, emitter: Emitter, name: str, *remedies: str
    ) -> Effect:
        """Of what sets this tracer and this emitter apart from the probe's own."""
        rays = tracer.follow(0, SURVEY_RAYS, emitter)
        misplaced = self._misplaced(rays, self.plane)
        if self._misplaced(rays, self.nearer_plane) < HELPS * misplaced:
            remedies += ("a nearer target",)
        return Effect(misplaced, name, remedies)

    def misplaced_by(self, steps: np.ndarray | float) -> np.ndarray:
        """The chance that a step of this length, in any direction, carries a ray over an edge."""
        return np.fmin(self.edges * steps / math.pi, 1)

    def _misplaced(self, rays: Bundle, plane: float) -> float:
        """A ray that the effect loses counts in full."""
        before = arrivals(self.rays, self.problem.system, plane)[0]
        after = arrivals(rays, self.problem.system, plane)[0]
        flux = self.rays.flux * np.isfinite(before)
        return float(flux @ self.misplaced_by(abs(after - before)) / (flux.sum() or 1))


def _effects(design: Design, light: Delivered, aim: float) -> Iterator[Effect]:
    problem = design.problem
    probe = _Probe(design, light.distance)
    emitter = light.emitter or Emitter()
    yield _of_solver(design, light)
    yield Effect(light.noise, "the noise of the trace itself", ("a limit above that noise",))
    if is_extended(emitter):
        yield _of_size(design, light, probe)
    if problem.disperses:
        tracer = SequentialTracer(problem, probe.faces).with_slope(0.0)
        name = "the lens's dispersion, which spreads the colours"
        yield probe.effect(tracer, Emitter(), name, "a material with less of it", "mirrors")
    if problem.optic.rms_slope:
        table = problem.optic.table
        tracer = probe.tracer.with_slope(problem.optic.rms_slope)
        name = f"{table}.rms_slope, as fine slopes blur the pattern"
        yield probe.effect(tracer, Emitter(), name, "a finer finish", "a larger pattern")
    if light.wave is not None:
        yield _of_diffraction(design, light, probe, aim)
    if light.wave is None or not design.made.splines:  # rays say nothing of a wave's correction
        yield _of_reshaping(design, centre_of(emitter), probe)


def _of_solver(design: Design, light: Delivered) -> Effect:
    found = verify(design)
    if not found.passed:
        name = "the faces themselves, which do not draw the pattern even for rays from a point"
        return Effect(math.inf, name, ("a new design, once the other failures are mended",))
    # A wave's correction makes up for the error of the solution that it starts from.
    corrected = light.wave is not None and design.made.splines
    key = "mesh_size" if design.problem.solver.mesh_size else "tolerance"
    misplaced = 0.0 if corrected else design.estimated_misplaced
    return Effect(misplaced, "the solver's own error", (f"a smaller solver.{key}",))


def _of_size(design: Design, light: Delivered, probe: _Probe) -> Effect:
    problem = design.problem
    emitter = light.emitter
    assert emitter is not None
    detail = ""
    if light.wave is None and light.blur:
        detail = f", so that no detail below about {light.blur:.2g} {problem.units} can be drawn"
    if isinstance(emitter, BeamEmitter):
        name = f"the beam's étendue: source.m2 spreads its directions{detail}"
        remedies = ["a beam of lower M²", "a larger pattern"]
    else:
        name = f"the source's étendue: its size blurs the pattern{detail}"
        remedies = ["a smaller emitter", "a smaller source.half_angle", "a larger pattern"]
    size_alone = replace(emitter, astigmatism=0.0, offset=(0.0, 0.0, 0.0))
    return probe.effect(probe.tracer, size_alone, name, *remedies)


def _of_diffraction(design: Design, light: Delivered, probe: _Probe, aim: float) -> Effect:
    problem = design.problem
    assert light.wave is not None
    through_both = diffraction(probe.tracer, light.wave.wavelength, 0.0, light.distance).blur
    fresnel_length = max(through_both, light.wave.fresnel_length)
    # Light spreads by about a Fresnel length, and a correction wins back at least half of that.
    step = fresnel_length / 2 if design.made.splines else fresnel_length
    # The flux that a blur moves falls as the pattern's size, and the blur stays.
    factor = max(light.misplaced / aim, 1.2)
    low, high = problem.target.outline.box
    width, height = to_pairs(factor * (high - low))
    name = (
        "diffraction: at this wavelength and distance no detail below about "
        f"{fresnel_length:.2g} {problem.units} can be drawn"
    )
    larger = f"a pattern about {factor:.2g} times as large ({width:.3g} × {height:.3g})"
    nearer = diffraction(probe.tracer, light.wave.wavelength, 0.0, probe.nearer_plane).blur
    remedies = (larger, "a nearer target") if nearer < HELPS * fresnel_length else (larger,)
    return Effect(float(probe.misplaced_by(step)), name, remedies)


def _of_reshaping(design: Design, centre: Emitter, probe: _Probe) -> Effect:
    """What is left when the middle of the emitter shines through the faces as they are made."""
    problem = design.problem
    tracer = SequentialTracer(probe.problem, design.mirrors)
    if design.made.splines and problem.optic.smallest_radius:
        key = f"{problem.optic.table}.smallest_radius"
        return probe.effect(tracer, centre, "the rounding for the tool", f"a smaller {key}")
    if centre.astigmatism or any(centre.offset):
        name = "the source's astigmatism or offset"
        return probe.effect(tracer, centre, name, "a face 1 that stands further from the source")
    name = "the smoothing of the faces, which rounds off creases and fine detail"
    return probe.effect(tracer, centre, name, "a pattern with softer edges")
