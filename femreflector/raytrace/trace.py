"""The ray trace: what two faces really do with the source's light."""

import logging
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from femreflector import checks
from femreflector.design.design import Design
from femreflector.errors import InputError
from femreflector.fem.threads import one_blas_thread
from femreflector.findings import Finding, Findings, HasFindings, Kind
from femreflector.geometry.bins import BINS, Box, histogram
from femreflector.geometry.sampling import SURVEY_RAYS
from femreflector.geometry.statistics import quantile
from femreflector.geometry.surface_mesh import FaceMeshes, check_pair
from femreflector.problem.emitters import Emitter, centre_of, check_emitter, is_extended
from femreflector.problem.flux import caught_flux
from femreflector.problem.measured_rays import MeasuredRays
from femreflector.problem.problem import Problem
from femreflector.problem.sources import MILLIMETRES
from femreflector.problem.targets import CELLS
from femreflector.raytrace import blockage
from femreflector.raytrace.blockage import SCATTER, Blockage
from femreflector.raytrace.blur import Diffraction, diffraction
from femreflector.raytrace.detector import detect
from femreflector.raytrace.figures import BORDER, window_of
from femreflector.raytrace.pattern import Figures, Pattern, WantedPattern
from femreflector.raytrace.sequential import Bundle, SequentialTracer, no_rays

log = logging.getLogger(__name__)

RAYS = 2_000_000
# The error of n rays falls as n^(−3/4). So the even and the odd rays differ by this times as much.
_HALVES_TO_WHOLE = (2**1.5 - 1) ** 0.5


@dataclass(frozen=True, eq=False)
class Trace(HasFindings):
    """Shares are of the flux that face 1 catches. Angles are in radians.

    Obstructed rays are counted and then carry on, so they take nothing from the other figures.
    """

    rays: int
    distance: float  # of the plane on which the pattern is taken
    misplaced: float  # half the summed |traced − wanted| on the outline's box, lost rays included
    noise: float  # about what `misplaced` would be for perfect faces; for a ray file, its doubt
    lost: float  # misses a face, or the outline's box
    stray: float  # leaves more than 1 mrad off the beam's axis
    tilt: float  # RMS, about the beam's axis
    pointing: tuple[float, float]  # the mean direction, along a1 and a2
    divergence: float  # RMS, about the mean direction
    path_spread: float  # RMS, about the mean path from the emitter's centre
    obstructed: float
    obstructions: tuple[Blockage, ...]
    irradiance: np.ndarray = field(repr=False)  # on `box`, indexed [along a1, along a2]
    wanted: np.ndarray = field(repr=False)
    box: Box  # the lower left and upper right corners, as complex numbers
    unit: str  # of the irradiance: lx, W/m², or with no known flux a share for each area
    emitter: Emitter | None
    diffraction: Diffraction | None
    on_target: float  # lands inside the outline, where the pattern is not black
    reflectance: float  # of both faces together, on average
    caught: float  # the flux on face 1, over the flux in the aperture's cone
    figures: Figures
    cells: np.ndarray = field(repr=False)  # shares in the fine cells that the figures come from
    doubts: Findings = field(repr=False)

    @property
    def findings(self) -> Findings:
        blocked = tuple(b for b in self.obstructions if b.share > SCATTER)
        waves = self.diffraction.findings if self.diffraction else ()
        return blockage.obstruction_findings(blocked) + self.doubts + waves

    def __str__(self) -> str:
        lines = [
            f"{self.rays:,} rays: misplaced {self.misplaced:.2%} (noise {self.noise:.2%}), "
            f"lost {self.lost:.2%}, stray {self.stray:.2%}, obstructed {self.obstructed:.2%}",
            f"tilt {1e6 * self.tilt:,.1f} µrad, divergence {1e6 * self.divergence:,.1f} µrad, "
            f"path spread {self.path_spread:.2g} (all RMS)",
        ]
        if self.diffraction:
            waves = self.diffraction.path_waves
            wavelength = self.diffraction.wavelength
            lines.append(f"path error {waves:.3g} waves RMS at {wavelength:g} nm")
        return "\n".join([*lines, *self.failures, *self.warnings])

    def to_dict(self) -> dict[str, Any]:
        """All but the two patterns and the messages."""
        skipped = ("irradiance", "wanted", "cells", "doubts")
        return {name: value for name, value in vars(self).items() if name not in skipped} | {
            "bins": len(self.irradiance),
            "pointing": list(self.pointing),
            "box": [[corner.real, corner.imag] for corner in self.box],
            "peak_irradiance": float(self.irradiance.max()),
            "obstructions": [each.to_dict() for each in self.obstructions],
            "figures": asdict(self.figures),
            "emitter": self.emitter and dict(vars(self.emitter)),
            "diffraction": self.diffraction and self.diffraction.to_dict(),
        }


@one_blas_thread()
def trace_rays(
    design: Design,
    *,
    rays: int = RAYS,
    bins: int = BINS,
    mirrors: FaceMeshes | None = None,
    emitter: Emitter | None = None,
    distance: float | None = None,
    wavelength: float | None = None,
) -> Trace:
    """All that rays alone can tell. With a wavelength, diffraction is only estimated."""
    check_settings(rays=rays, bins=bins, distance=distance, wavelength=wavelength)
    problem = design.problem
    rays = int(rays)
    bins = int(bins)
    mirrors = design.mirrors if mirrors is None else check_pair("mirrors", mirrors)
    emitter = problem.source.emitter if emitter is None else emitter
    check_emitter(emitter, mirrors[0].points)
    measured = emitter is None and isinstance(problem.source.profile, MeasuredRays)
    log.info("tracing %s rays", f"{rays:,}")
    tracer = SequentialTracer.of(problem, mirrors, design.solution.analyses)
    plane = problem.layout.target_distance if distance is None else float(distance)
    pilot = tracer.follow(0, SURVEY_RAYS, emitter)
    spread = emitter is not None or distance is not None or measured or tracer.rms_slope
    window = _window(tracer, pilot, plane) if spread else None
    target = problem.target
    binnings: list[Callable] = [
        partial(histogram, window_of(target), CELLS + 2 * BORDER),
        lambda y, flux: flux @ target.is_lit(y),
        *([partial(histogram, window, bins)] if window else []),
        *([partial(histogram, target.outline.box, bins)] if measured else []),
    ]
    sums = detect(
        tracer,
        rays,
        bins=bins,
        distance=plane,
        binnings=binnings,
        emitter=emitter,
        check_obstruction=True,
    )
    if not sums.flux:
        face = f"{problem.system.parts.noun} 1"
        raise InputError(f"none of the source's rays meets {face}; check that they shine along e3")
    light = sums.flux * sums.reflectance

    # Light from different points of an emitter shares no wavefront.
    whole = problem.emitter if measured else emitter
    path_spread = sums.path_spread
    centre = whole and centre_of(whole)
    if measured or is_extended(emitter):
        path_spread = detect(tracer, SURVEY_RAYS, emitter=centre).path_spread
    noun = problem.system.parts.noun
    waves = None
    doubts = blockage.source_findings(pilot.legs, pilot.flux > 0, tracer.surfaces, noun)
    if not sums.collimated:
        doubts += (Finding(Kind.INPUT, no_rays(problem)),)
    elif wavelength is not None:
        # The flatness of the triangles is no error of the wavefront.
        tracer = replace(tracer, curved=True)
        error = detect(tracer, SURVEY_RAYS, emitter=centre).path_spread
        waves = diffraction(tracer, float(wavelength), error, plane)

    wanted = target.wanted(bins)
    own_box = target.outline.box
    box = window or own_box
    scale, unit = irradiance_of_share(problem, box, bins)
    noise = abs(sums.halves[0] - sums.halves[1]).sum() / light / 2 / _HALVES_TO_WHOLE
    shares = sums.shares
    judged = sums.patterns[0]
    if measured and sums.rival_light:
        # Mirrors that are designed for the fitted far field would look perfect under it. The rival
        # is as far from it as the true source is likely to be, so the figures are the rival's.
        judged, rival = (sums.rivals[k] * sums.reflected / sums.rival_light for k in (0, -1))
        noise = np.hypot(noise, abs(rival / light - shares).sum() / 2)
        shares = rival / light
    shown = sums.patterns[2] if window else sums.halves.sum(axis=0)
    on_target = min(float(sums.patterns[1] / light), 1.0)  # two sums of the same rays
    pattern = Pattern(WantedPattern(target), judged / light, shares, on_target)
    return Trace(
        rays=rays,
        distance=plane,
        misplaced=pattern.misplaced,
        noise=float(noise),
        lost=sums.lost,
        stray=float(sums.stray / sums.flux),
        tilt=sums.tilt,
        pointing=(sums.pointing.real, sums.pointing.imag),
        divergence=sums.divergence,
        path_spread=path_spread,
        obstructed=float(sums.obstructed / sums.flux),
        obstructions=blockage.blockages(sums.blocked / sums.flux, sums.blocked > 0, noun),
        irradiance=scale * shown / sums.design_flux,
        wanted=scale * sums.reflectance * (_rebinned(wanted, own_box, box) if window else wanted),
        box=box,
        unit=unit,
        emitter=emitter,
        diffraction=waves,
        on_target=pattern.on_target,
        reflectance=sums.reflectance,
        caught=float(sums.flux / sums.design_flux),
        figures=pattern.figures,
        cells=sums.patterns[0] / light,
        doubts=doubts,
    )


def check_settings(
    *, rays: int = RAYS, bins: int = BINS, distance: Any = None, wavelength: Any = None
) -> None:
    """Refuse bad arguments of `trace`. This needs no design, so it can come before a solve."""
    checks.integer("rays", rays, 100, 10**10)
    checks.integer("bins", bins, 1, 1000)
    if distance is not None:
        checks.number("distance", distance)
    if wavelength is not None:
        checks.wavelength("wavelength", wavelength)


def _window(tracer: SequentialTracer, pilot: Bundle, plane: float) -> Box | None:
    """A box that holds the blurred pattern, if the outline's own does not."""
    y = tracer.arrivals(pilot, plane).places
    low, high = tracer.problem.target.outline.box
    seen = np.isfinite(y) & (pilot.flux > 0)
    if not seen.any():
        return None
    x1, x2 = (quantile(part[seen], pilot.flux[seen], [0.002, 0.998]) for part in (y.real, y.imag))
    wide_low = complex(min(x1[0], low.real), min(x2[0], low.imag))
    wide_high = complex(max(x1[1], high.real), max(x2[1], high.imag))
    if (wide_low, wide_high) == (low, high):
        return None
    margin = 0.04 * (wide_high - wide_low)
    return wide_low - margin, wide_high + margin


def _rebinned(shares: np.ndarray, old: Box, new: Box) -> np.ndarray:
    before, after = (np.linspace(*box, len(shares) + 1) for box in (old, new))
    along, across = (
        np.diff(np.clip((b[:, None] - a[:-1]) / np.diff(a), 0, 1), axis=0)
        for a, b in ((before.real, after.real), (before.imag, after.imag))
    )
    return along @ shares @ across.T


def irradiance_of_share(problem: Problem, box: Box, bins: int) -> tuple[float, str]:
    """The irradiance if all the caught flux fell into one bin, and its unit."""
    side = (box[1] - box[0]) / bins
    caught = caught_flux(problem)
    if caught.flux is None:
        return 1 / (side.real * side.imag), f"1/{problem.units}²"
    square_metres = side.real * side.imag * (MILLIMETRES[problem.units] / 1e3) ** 2
    return caught.flux / square_metres, "lx" if caught.unit == "lm" else "W/m²"
