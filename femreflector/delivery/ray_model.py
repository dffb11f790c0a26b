"""Light as rays: from a point, from an emitter or a ray file, or of a beam with an M²."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from femreflector.delivery import effects
from femreflector.delivery.delivered import Delivered
from femreflector.delivery.effects import Effect, EffectProbe
from femreflector.delivery.far_field import FarFieldSamples
from femreflector.delivery.light_model import LightModel
from femreflector.design.design import Design
from femreflector.geometry.sampling import CHUNK
from femreflector.geometry.surface_mesh import FaceMeshes
from femreflector.problem.emitters import Emitter, is_extended
from femreflector.problem.flux import caught_flux
from femreflector.problem.problem import Problem
from femreflector.raytrace.blur import emitter_blur
from femreflector.raytrace.sequential import SequentialTracer
from femreflector.raytrace.trace import RAYS, Trace, stated_trace, trace_rays


class RayModel(LightModel):
    def delivered(
        self, design: Design, meshes: FaceMeshes | None, distance: float | None
    ) -> Delivered:
        def find() -> Delivered:
            return from_trace(design, stated_trace(design))

        if meshes is not None or distance is not None:
            return from_trace(design, trace_rays(design, mirrors=meshes, distance=distance))
        return design.solution.analyses.result("rays", design.made, design.problem, find)

    def analysed(self, design: Design, traced: Trace) -> Delivered:
        light = from_trace(design, traced)
        if traced.diffraction is None:
            return light
        note = "waves do not apply, as the source is not coherent; these figures are by rays"
        return replace(light, note=note)

    def exported(self, design: Design, traced: Trace, meshes: FaceMeshes | None) -> Delivered:
        return from_trace(design, traced)

    def far_field_samples(self, design: Design) -> FarFieldSamples:
        problem = design.problem
        tracer = SequentialTracer.of(problem, design.mirrors, design.solution.analyses)
        angles = []
        fluxes = []
        cone_flux = 0.0
        for start in range(0, RAYS, CHUNK):
            bundle = tracer.follow(start, RAYS, problem.source.emitter)
            chunk_angles = tracer.arrivals(bundle).angles
            gets_out = np.isfinite(chunk_angles)
            angles.append(chunk_angles[gets_out])
            fluxes.append((bundle.flux * bundle.reflectance)[gets_out])
            cone_flux += bundle.design_flux.sum()
        return FarFieldSamples(np.concatenate(angles), np.concatenate(fluxes) / cone_flux)

    def blur_words(self, problem: Problem) -> str | None:
        if is_extended(problem.emitter):
            return "is least blurred by the source's étendue"
        return None

    def effects(
        self, design: Design, light: Delivered, probe: EffectProbe, aim: float
    ) -> Iterator[Effect]:
        yield effects.of_solver(design, design.estimated_misplaced)
        yield from effects.of_size(light.emitter, probe, finest_detail=light.blur)
        yield effects.of_reshaping(design, light.emitter, probe)


def blur_of(design: Design, emitter: Emitter | None, distance: float) -> float | None:
    """The width over which an emitter and fine slopes blur the pattern, or None with neither."""
    problem = design.problem
    if emitter is None and not problem.optic.rms_slope:
        return None
    tracer = SequentialTracer.of(problem, design.made.coarse, design.solution.analyses)
    return emitter_blur(tracer, emitter or Emitter(), distance)


def from_trace(design: Design, traced: Trace) -> Delivered:
    """A trace as delivered light, which adds its blur and its efficiency."""
    problem = design.problem
    emitter = traced.emitter or problem.emitter
    if emitter is None and problem.optic.rms_slope:
        emitter = Emitter()  # fine slopes blur even the light of a point

    passed = traced.on_target * traced.reflectance * (1 - traced.obstructed)
    # An emitter off the origin can put more on face 1 than the cone holds of a point's flux.
    caught = min(traced.caught * (caught_flux(problem).share or 1), 1)
    return Delivered(
        model="point" if emitter is None else "rays",
        distance=traced.distance,
        misplaced=traced.misplaced,
        noise=traced.noise,
        on_target=traced.on_target,
        reflectance=traced.reflectance,
        of_cone=traced.caught * passed,
        efficiency=passed * caught,
        divergence=traced.divergence if traced.collimated else None,
        figures=traced.figures,
        blur=blur_of(design, emitter, traced.distance),
        irradiance=traced.irradiance,
        wanted=traced.wanted,
        box=traced.box,
        unit=traced.unit,
        cells=traced.cells,
        emitter=emitter,
        arrival_angle=traced.arrival_angle,
    )
