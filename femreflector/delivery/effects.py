"""How much flux each possible cause misplaces when it acts alone.

The same rays are traced with one effect switched on, and with none. An edge of the pattern loses
the light that is moved across it. So the mean step of the rays, times the pattern's perimeter over
its area, tells about how much flux the effect misplaces. That estimate has no noise.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from femreflector.delivery.focus import focus_of
from femreflector.delivery.verification import verify
from femreflector.design.design import Design
from femreflector.geometry.coordinates import to_pairs
from femreflector.geometry.sampling import SURVEY_RAYS
from femreflector.problem.emitters import Emitter, centre_of, etendue_words, is_extended
from femreflector.problem.problem import without_blur
from femreflector.raytrace.blur import diffraction
from femreflector.raytrace.figures import edge_density
from femreflector.raytrace.sequential import Bundle, SequentialTracer
from femreflector.waves.wave import Wave

HELPS = 0.9  # a nearer target is advised only if it leaves less than this share of an effect


class Effect(NamedTuple):
    """One possible cause of misplaced flux."""

    misplaced: float  # about how much of the flux it alone puts in the wrong place
    name: str
    remedies: tuple[str, ...]  # each completes "What would help is …"


class EffectProbe:
    """Rays from a point through the solver's faces, against which each effect is measured."""

    def __init__(self, design: Design, plane: float) -> None:
        self.problem = without_blur(design.problem)
        meshes = design.solution.tessellation.mirrors
        self.tracer = SequentialTracer.of(self.problem, meshes, design.solution.analyses)
        self.rays = self.tracer.follow(start=0, count=SURVEY_RAYS, emitter=Emitter())
        self.plane = plane
        self.edge_density = edge_density(self.problem.target)

        beam_axis = self.problem.layout.frame[:, 2]
        end_of_faces = float((meshes[-1].points @ beam_axis).max())
        self.nearer_plane = self.problem.system.receiver.nearer_plane(plane, end_of_faces)

    def effect(
        self, tracer: SequentialTracer, emitter: Emitter, name: str, *remedies: str
    ) -> Effect:
        """Measure what sets this tracer and this emitter apart from the probe's own."""
        rays = tracer.follow(start=0, count=SURVEY_RAYS, emitter=emitter)
        misplaced = self._misplaced(rays, self.plane)
        if self._misplaced(rays, self.nearer_plane) < HELPS * misplaced:
            remedies += ("a nearer target",)
        return Effect(misplaced, name, remedies)

    def misplaced_by(self, steps: np.ndarray | float) -> np.ndarray:
        """The chance that a step of this length, in any direction, carries a ray over an edge."""
        return np.fmin(self.edge_density * steps / math.pi, 1)

    def _misplaced(self, rays: Bundle, plane: float) -> float:
        """The share that these rays misplace more than the probe's. A lost ray counts in full."""
        before = self.tracer.arrivals(self.rays, plane).places
        after = self.tracer.arrivals(rays, plane).places
        flux = self.rays.flux * np.isfinite(before)
        return float(flux @ self.misplaced_by(abs(after - before)) / (flux.sum() or 1))


def of_solver(design: Design, misplaced: float) -> Effect:
    """The effect of the solver's own error, which is `misplaced` if its faces are right at all."""
    if not verify(design).passed:
        name = "the faces themselves, which do not draw the pattern even for rays from a point"
        return Effect(math.inf, name, ("a new design, once the other failures are mended",))
    settings = design.problem.solver
    if settings.is_adaptive:
        remedy = "a smaller solver.tolerance"
    elif settings.mesh is None:
        remedy = "a smaller solver.mesh_size"
    else:
        remedy = "a finer solver.mesh"
    return Effect(misplaced, "the solver's own error", (remedy,))


def of_size(
    emitter: Emitter | None, probe: EffectProbe, finest_detail: float | None = None
) -> Iterator[Effect]:
    """The effect of the source's étendue, if it has one."""
    if emitter is None or not is_extended(emitter):
        return
    name, remedies = etendue_words(emitter)
    if finest_detail:
        units = probe.problem.units
        name += f", so that no detail below about {_rounded(finest_detail)} {units} can be drawn"
    size_alone = replace(emitter, astigmatism=0.0, offset=(0.0, 0.0, 0.0))
    yield probe.effect(probe.tracer, size_alone, name, *remedies)


def of_optic(design: Design, probe: EffectProbe) -> Iterator[Effect]:
    """The effects of dispersion and of fine slopes, where the faces have them."""
    problem = design.problem
    if problem.disperses:
        tracer = replace(probe.tracer, problem=problem)
        name = "the lens's dispersion, which spreads the colours"
        yield probe.effect(tracer, Emitter(), name, "a material with less of it", "mirrors")
    if problem.optic.rms_slope:
        tracer = probe.tracer.with_slope(problem.optic.rms_slope)
        name = f"{problem.optic.table}.rms_slope, as fine slopes blur the pattern"
        yield probe.effect(tracer, Emitter(), name, "a finer finish", "a larger pattern")


def of_equations(design: Design, misplaced: float) -> Iterator[Effect]:
    """What aspheres or polynomials misplace beyond the freeform faces that they replace."""
    if design.as_freeform:
        freeform_misplaced, *_ = design.as_freeform
        optic = design.problem.optic
        name = (
            f"the {optic.surface}'s few terms, where a freeform misplaces {freeform_misplaced:.1%}"
        )
        remedies = [f"a higher {optic.table}.order"] if optic.can_have_more_terms else []
        remedies.append(f'{optic.table}.surface = "freeform"')
        yield Effect(misplaced - freeform_misplaced, name, tuple(remedies))


def of_diffraction(design: Design, wave: Wave, probe: EffectProbe, excess: float) -> Effect:
    """The effect of diffraction, estimated from the Fresnel length.

    `excess` is the factor by which too much flux is misplaced.
    """

    def blur_on(plane: float) -> float:
        return diffraction(probe.tracer, wave.wavelength, path_spread=0.0, plane=plane).blur

    problem = design.problem
    fresnel_length = max(blur_on(probe.plane), wave.fresnel_length)
    focus = focus_of(design)
    detail = min(focus.spot) if focus and focus.spot else fresnel_length
    name = (
        "diffraction: at this wavelength and distance no detail below about "
        f"{_rounded(detail)} {problem.units} can be drawn"
    )

    # The flux that a given blur moves falls in proportion as the pattern grows.
    factor = max(excess, 1.2)
    low, high = problem.target.outline.box
    width, height = to_pairs(factor * (high - low))
    remedies = [f"a pattern about {factor:.2g} times as large ({width:.3g} × {height:.3g})"]
    if blur_on(probe.nearer_plane) < HELPS * fresnel_length:
        remedies.append("a nearer target")
    if not problem.system.receiver.collimates:
        remedies.append("a wider beam")
    if problem.layout.focal_length is not None:
        remedies.append("a shorter layout.focal_length")

    # Light spreads by about a Fresnel length, and a correction wins back at least half of that.
    step = fresnel_length / 2 if design.made.splines else fresnel_length
    return Effect(float(probe.misplaced_by(step)), name, tuple(remedies))


def of_reshaping(design: Design, emitter: Emitter | None, probe: EffectProbe) -> Effect:
    """The error that is left when only the emitter's centre shines through the faces as made.

    It is named after its likeliest cause.
    """
    problem = design.problem
    centre = centre_of(emitter or Emitter())
    tracer = SequentialTracer.of(probe.problem, design.mirrors, design.solution.analyses)
    if design.made.splines and problem.optic.smallest_radius:
        key = f"{problem.optic.table}.smallest_radius"
        return probe.effect(tracer, centre, "the rounding for the tool", f"a smaller {key}")
    if centre.astigmatism or any(centre.offset):
        name = "the source's astigmatism or offset"
        return probe.effect(tracer, centre, name, "a face 1 that stands further from the source")
    name = "the smoothing of the faces, which rounds off creases and fine detail"
    return probe.effect(tracer, centre, name, "a pattern with softer edges")


def _rounded(length: float) -> str:
    """Two significant figures, with no exponent for a large length."""
    return f"{float(f'{length:.2g}'):g}"
