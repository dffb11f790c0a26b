"""Light as a scalar wave, or as a sum of a few waves that do not interfere."""

import logging
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from femreflector.delivery import effects
from femreflector.delivery.delivered import Delivered
from femreflector.delivery.effects import Effect, EffectProbe
from femreflector.delivery.far_field import FarFieldSamples
from femreflector.delivery.light_model import LightModel
from femreflector.delivery.ray_model import from_trace
from femreflector.delivery.scatter import scatter_angle, scattered
from femreflector.design.design import Design
from femreflector.findings import Finding, Findings, Kind
from femreflector.geometry.bins import block_sums
from femreflector.geometry.surface_mesh import FaceMeshes
from femreflector.problem.flux import caught_flux
from femreflector.problem.problem import Problem
from femreflector.problem.requirements import ARRIVING_SHARE
from femreflector.raytrace.figures import BORDER
from femreflector.raytrace.trace import RAYS, Trace, irradiance_of_share
from femreflector.waves.propagation import (
    propagate,
    wave_of_export,
    wave_of_width,
    wave_through,
    with_source_changes,
)
from femreflector.waves.samples import UnresolvedWaveError
from femreflector.waves.wave import Wave, drawn_angles

log = logging.getLogger(__name__)

FEW_WAVES = 8  # a sum of more is so blurred that rays give its change with the source's width
# Fringes get a warning past this RMS ripple or this peak. Coarse ones would then misplace 5%.
RIPPLED = 0.1
SPIKED = 0.5
DEPTH_BUDGET = 0.01  # the misplaced flux that a move along the beam may add, with no requirement
# Scatter is Gaussian, so 95% of it lies within this multiple of its RMS angle.
RMS_TO_ARRIVAL = math.sqrt(-math.log(1 - ARRIVING_SHARE))
STRETCH_NOTE = (
    "this fan has so many fringes that the wave is found for {stretch:.2g} times the wavelength; "
    "the true fringes are finer, and move less light"
)

SIDE_PLANES = 49  # along the beam, in the side view


class WaveModel(LightModel):
    # An error moves a wave's fringes too, which rays do not show. The linear model needs the
    # smaller factor, as it carries the wave's own pattern along. benchmarks/built.py checks both.
    traced_safety_factor = 1.5
    linear_safety_factor = 1.2

    # The correction softens the pattern's edge, and with it the rim of face 2. No coarse solve
    # foresees by how much.
    rim_easing = math.inf

    # A wave's bright rim and its spill are both fringes, which `misplaced` must go on counting.
    trades_light_for_uniformity = False
    usual_peak = None  # `fringe_fault` judges it together with the ripple

    export_ray_share = 0.1  # the rays only look for obstruction
    export_cells_per_span = 3  # the wave calculation bends each facet, so a few will do
    export_resamplings = 0

    def delivered(
        self, design: Design, meshes: FaceMeshes | None, distance: float | None
    ) -> Delivered:
        return from_wave(design, propagate(design, mirrors=meshes, distance=distance))

    def analysed(self, design: Design, traced: Trace) -> Delivered:
        assert traced.diffraction is not None
        if traced.diffraction.wave is not None:
            return from_wave(design, traced.diffraction.wave)
        problem = with_source_changes(
            design.problem, traced.emitter, wavelength=traced.diffraction.wavelength
        )
        try:
            return from_wave(design, wave_through(design, problem, distance=traced.distance))
        except UnresolvedWaveError as error:  # it says why the trace has no wave
            text = f"the delivered figures are by rays, and leave diffraction out: {error}"
            return replace(from_trace(design, traced), findings=(Finding(Kind.DIFFRACTION, text),))

    def exported(self, design: Design, traced: Trace, meshes: FaceMeshes | None) -> Delivered:
        if meshes is None:
            return self.delivered(design, meshes=None, distance=None)
        return from_wave(design, wave_of_export(design, meshes))

    def far_field_samples(self, design: Design) -> FarFieldSamples:
        wave = propagate(design)
        angles = drawn_angles(wave, RAYS)
        scatter = np.random.default_rng(0).normal(size=(2, RAYS))
        angles += scatter_angle(design, wave) / math.sqrt(2) * (scatter[0] + 1j * scatter[1])
        passed = wave.reflectance * min(wave.arrived, 1)
        return FarFieldSamples(angles, np.full(RAYS, passed / RAYS))

    def of_other_widths(
        self, design: Design, light: Delivered, others: Iterable[Design]
    ) -> list[Delivered]:
        if wave_of(light).modes > FEW_WAVES:
            return []
        lights = []
        try:
            for other in others:
                lights.append(from_wave(other, wave_of_width(design, other.problem), phase=False))
        except UnresolvedWaveError:
            return []
        return lights

    def wavelength(self, problem: Problem) -> float | None:
        return problem.source.wavelength

    def meshes_for_rays(self, design: Design) -> FaceMeshes:
        """The solver's faces. Through corrected ones, rays form caustics that the wave lacks."""
        return design.solution.tessellation.mirrors

    def blur_words(self, problem: Problem) -> str | None:
        return "loses least to diffraction"

    def effects(
        self, design: Design, light: Delivered, probe: EffectProbe, aim: float
    ) -> Iterator[Effect]:
        yield from effects.of_size(light.emitter, probe)
        yield effects.of_diffraction(design, wave_of(light), probe, light.misplaced / aim)
        if design.made.splines:
            # The correction makes up for the solver's error, and rays say nothing of its reshaping.
            yield effects.of_solver(design, 0.0)
        else:
            yield effects.of_solver(design, design.estimated_misplaced)
            yield effects.of_reshaping(design, light.emitter, probe)

    def fringe_fault(self, light: Delivered) -> str | None:
        if light.ripple > RIPPLED or light.peak > SPIKED:
            return f"has fringes of {light.ripple:.0%} RMS, with a peak of {light.peak:.0%}"
        return None

    def trace_warnings(self, traced: Trace) -> Findings:
        warnings = super().trace_warnings(traced)
        if traced.diffraction and traced.diffraction.wave:
            return tuple(finding for finding in warnings if finding.kind is not Kind.DIFFRACTION)
        return warnings

    def figures_along_beam(self, problem: Problem, light: Delivered) -> dict[str, Any]:
        """How far along the beam the pattern holds."""
        log.info("following the wave along the beam")
        wave = wave_of(light)
        budget = problem.requirements.misplaced or wave.misplaced + DEPTH_BUDGET
        holds = {"budget": budget, "range": wave.holds(budget), "searched": wave.distances[[0, -1]]}
        return {"wavelength": wave.wavelength, "holds": holds}

    def own_views(self, light: Delivered) -> dict[str, np.ndarray]:
        """The side view, and the phase in waves wherever there is light to have one."""
        wave = wave_of(light)
        return {"side": self._side_view(wave), "phase": wave.phase[::2, ::2]}

    def _side_view(self, wave: Wave) -> np.ndarray:
        return wave.side_view(np.linspace(wave.distances[0], wave.distances[-1], SIDE_PLANES))

    def save(self, light: Delivered, folder: Path) -> None:
        wave_of(light).save(folder / "field.npz")


def from_wave(design: Design, wave: Wave, phase: bool = True) -> Delivered:
    """A wave as delivered light, with the scatter of fine slopes.

    Without `phase` the wavefront is left out, as it takes longer than all the rest.
    """
    problem = wave.problem
    collimates = problem.system.receiver.collimates
    cells, note = scattered(design, wave)
    if wave.stretch > 1:
        note = "; ".join(filter(None, [note, STRETCH_NOTE.format(stretch=wave.stretch)]))
    pattern = replace(wave.pattern, cells=cells)
    of_cone = pattern.on_target * wave.reflectance
    scattering = scatter_angle(design, wave)

    # Cells are drawn two by two, which keeps a report small.
    shown = block_sums(cells, 2)
    wanted = block_sums(np.pad(wave.wanted, BORDER), 2)
    scale, unit = irradiance_of_share(problem, wave.box, len(shown))
    return Delivered(
        model="waves",
        distance=wave.distance,
        misplaced=pattern.misplaced,
        noise=0.0,
        on_target=pattern.on_target,
        reflectance=wave.reflectance,
        of_cone=of_cone,
        efficiency=of_cone * (caught_flux(problem).share or 1),
        divergence=math.hypot(wave.divergence, scattering) if collimates else None,
        figures=pattern.figures,
        blur=wave.fresnel_length,
        irradiance=scale * wave.reflectance * shown,
        wanted=scale * wave.reflectance * wanted,
        box=wave.box,
        unit=unit,
        cells=cells,
        wavefront=wave.wavefront if phase and collimates else None,
        note=note,
        emitter=problem.emitter,
        wave=wave,
        arrival_angle=math.hypot(wave.arrival_angle, RMS_TO_ARRIVAL * scattering),
    )


def wave_of(light: Delivered) -> Wave:
    assert light.wave is not None
    return light.wave
