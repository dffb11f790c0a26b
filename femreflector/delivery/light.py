"""What reaches the target, by whichever model fits the source."""

import math
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any

import numpy as np

from femreflector.delivery.scatter import scatter_angle, scattered
from femreflector.design.design import Design
from femreflector.findings import Finding, Findings, HasFindings, Kind
from femreflector.geometry.bins import Box, blocks, misplaced_share
from femreflector.geometry.coordinates import to_pairs
from femreflector.geometry.mirror import Mirror
from femreflector.geometry.splines import grid_points
from femreflector.problem.emitters import Emitter
from femreflector.problem.flux import caught_flux
from femreflector.problem.problem import Problem
from femreflector.problem.targets import BINS
from femreflector.raytrace.blur import emitter_blur
from femreflector.raytrace.figures import BORDER, Figures, figures_of, in_bins
from femreflector.raytrace.sequential import SequentialTracer
from femreflector.raytrace.trace import RAYS, Trace, irradiance_of_share, trace_rays
from femreflector.waves.propagation import lit_by, propagate, wave_through
from femreflector.waves.samples import TooFineError
from femreflector.waves.wave import Wave


@dataclass(frozen=True, eq=False)
class Delivered(HasFindings):
    """Shares are of the flux that face 1 catches, before absorption, except for `efficiency`."""

    model: str  # "point", "rays" or "waves"
    distance: float
    misplaced: float
    noise: float  # what `misplaced` would be for a perfect pattern, with these rays
    on_target: float
    reflectance: float
    of_cone: float  # what lands on the target, of the flux in the aperture's cone
    efficiency: float  # the same of the whole source's flux; of the cone's if that is not known
    divergence: float  # RMS about the mean direction, in radians
    figures: Figures
    blur: float | None  # the smallest detail that the source's size or wavelength leaves
    irradiance: np.ndarray = field(repr=False)  # on `box`, indexed [along a1, along a2]
    wanted: np.ndarray = field(repr=False)
    box: Box = field(repr=False)
    unit: str
    cells: np.ndarray = field(repr=False)  # shares in the fine cells that the figures come from
    wavefront: float | None = None  # RMS, in waves
    note: str | None = None  # why waves were not used, where a wavelength might suggest them
    changed: str | None = field(default=None, repr=False)  # what is not as it was designed
    findings: Findings = field(default=(), repr=False)
    emitter: Emitter | None = field(default=None, repr=False)  # that the light came from
    wave: Wave | None = field(default=None, repr=False)

    @property
    def uniformity(self) -> float:
        return self.figures.uniformity

    @property
    def ripple(self) -> float:
        return self.figures.ripple

    def __str__(self) -> str:
        pattern = f"misplaced {self.misplaced:.2%}, uniformity {self.uniformity:.3f}"
        ripple = f"ripple {self.ripple:.1%}"
        both = (ripple, f"peak {self.wave.peak:.1%}", pattern) if self.wave else (pattern, ripple)
        light = f"{self.on_target:.1%} on the target, efficiency {self.efficiency:.1%}"
        return f"{self.model}: {', '.join(both)}, {light}"

    def to_dict(self) -> dict[str, Any]:
        """All but the patterns."""
        plain = {f.name: getattr(self, f.name) for f in fields(self) if f.repr}
        box = to_pairs(self.box).tolist()
        plain |= asdict(plain.pop("figures"))
        peak = float(self.irradiance.max())
        return plain | {"box": box, "peak_irradiance": peak, "warnings": list(self.warnings)}


_SHARED = {each.name for each in fields(Delivered)} & {each.name for each in fields(Trace)} - {
    "emitter"
}


def delivered(
    design: Design, *, mirrors: tuple[Mirror, Mirror] | None = None, distance: float | None = None
) -> Delivered:
    """The light that the stated source puts on the target, by rays or by waves."""
    if design.problem.source.is_coherent:
        return from_wave(design, propagate(design, mirrors=mirrors, distance=distance))
    return from_trace(design, trace_rays(design, rays=RAYS, mirrors=mirrors, distance=distance))


def from_trace(design: Design, traced: Trace) -> Delivered:
    problem = design.problem
    emitter = traced.emitter or design.problem.emitter
    emitter = emitter or (Emitter() if problem.optic.rms_slope else None)
    tracer = emitter and SequentialTracer(problem, design.made.coarse)
    passed = traced.on_target * traced.reflectance * (1 - traced.obstructed)
    return Delivered(
        model="point" if emitter is None else "rays",
        of_cone=traced.caught * passed,
        # An emitter off the origin can put more on face 1 than the cone holds of a point's flux.
        efficiency=passed * min(traced.caught * (caught_flux(problem).share or 1), 1),
        blur=emitter_blur(tracer, emitter, traced.distance) if tracer and emitter else None,
        emitter=emitter,
        **{name: getattr(traced, name) for name in _SHARED},
    )


def from_wave(design: Design, wave: Wave, phase: bool = True) -> Delivered:
    """Without `phase` there is no wavefront, which takes longer than all the rest."""
    problem = wave.problem
    target = wave.problem.target
    cells, note = scattered(design, wave)
    on_target = float(cells[target.is_lit(grid_points(wave.grid))].sum())
    # Cells are drawn in twos, which keeps a report small.
    shown, wanted = (blocks(each, 2) for each in (cells, np.pad(wave.wanted, BORDER)))
    scale, unit = irradiance_of_share(problem, wave.box, len(shown))
    return Delivered(
        model="waves",
        distance=wave.distance,
        misplaced=misplaced_share(in_bins(cells, BINS) - in_bins(wave.wanted, BINS)),
        noise=0.0,
        on_target=on_target,
        reflectance=wave.reflectance,
        of_cone=on_target * wave.reflectance,
        efficiency=on_target * wave.reflectance * (caught_flux(problem).share or 1),
        divergence=math.hypot(wave.divergence, scatter_angle(design, wave)),
        figures=replace(figures_of(target, cells, wave.wanted), ripple=wave.ripple),
        blur=wave.fresnel_length,
        irradiance=scale * wave.reflectance * shown,
        wanted=scale * wave.reflectance * wanted,
        box=wave.box,
        unit=unit,
        cells=cells,
        wavefront=wave.wavefront if phase else None,
        note=note,
        emitter=problem.emitter,
        wave=wave,
    )


def by_waves(design: Design, traced: Trace) -> bool:
    """Whether the source of a trace is coherent at its wavelength."""
    return traced.diffraction is not None and _lit_as(design, traced).source.is_coherent


def _lit_as(design: Design, traced: Trace) -> Problem:
    assert traced.diffraction is not None
    return lit_by(design.problem, traced.emitter, wavelength=traced.diffraction.wavelength)


def analysed(design: Design, traced: Trace) -> Delivered:
    """The light of a trace with another emitter, plane or wavelength: by waves where they apply."""
    if (found := traced.diffraction) is None:
        return from_trace(design, traced)
    if not by_waves(design, traced):
        note = "waves do not apply, as the source is not coherent; these figures are by rays"
        return replace(from_trace(design, traced), note=note)
    if found.wave is not None:
        return from_wave(design, found.wave)
    try:
        return from_wave(
            design, wave_through(design, _lit_as(design, traced), None, traced.distance)
        )
    except TooFineError as error:  # it says why the trace has no wave
        message = f"the delivered figures are by rays, and leave diffraction out: {error}"
        return replace(from_trace(design, traced), findings=(Finding(Kind.DIFFRACTION, message),))
