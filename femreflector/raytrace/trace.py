"""The ray trace: what the faces really do with the source's light."""

import logging
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from femreflector import checks
from femreflector.design.design import Design
from femreflector.design.face import shared_mirror_planes
from femreflector.errors import InputError
from femreflector.fem.threads import one_blas_thread
from femreflector.findings import Finding, Findings, HasFindings, Kind
from femreflector.geometry.bins import BINS, Box, histogram
from femreflector.geometry.sampling import SURVEY_RAYS
from femreflector.geometry.statistics import quantile
from femreflector.geometry.surface_mesh import FaceMeshes, check_meshes
from femreflector.problem.emitters import Emitter, centre_of, check_emitter, is_extended
from femreflector.problem.flux import caught_flux
from femreflector.problem.measured_rays import MeasuredRays
from femreflector.problem.problem import Problem
from femreflector.problem.sources import MILLIMETRES
from femreflector.problem.targets import CELLS, Target
from femreflector.raytrace import blockage
from femreflector.raytrace.arrival import arrival_angle
from femreflector.raytrace.blockage import SCATTER, Blockage
from femreflector.raytrace.blur import Diffraction, diffraction
from femreflector.raytrace.detector import Binning, Detector, detect
from femreflector.raytrace.figures import BORDER, window_of
from femreflector.raytrace.pattern import Figures, Pattern, WantedPattern
from femreflector.raytrace.sequential import Bundle, SequentialTracer, no_rays_message

log = logging.getLogger(__name__)

RAYS = 2_000_000

COLLIMATION_FIGURES = "stray", "tilt", "divergence", "path_spread"
# The error of a pattern falls as the number of rays to the negative of these powers.
_NOISE_ORDER = 3 / 4
_ANTIALIASED_ORDER = 5 / 4
# A box that is widened for a blurred pattern holds these quantiles of the flux along each axis,
_SHOWN_QUANTILES = [0.002, 0.998]
_SHOWN_MARGIN = 0.04  # and this share of its size more on every side


@dataclass(frozen=True, eq=False)
class Trace(HasFindings):
    """The result of a ray trace: the pattern on the target, and its figures.

    Shares are of the flux that face 1 catches. Angles are in radians.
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
    arrival_angle: float = 0.0  # the half-angle about a3 within which 95% of the light arrives
    # If the rays are not meant to be parallel, the COLLIMATION_FIGURES say nothing of the faces.
    collimated: bool = True

    @property
    def findings(self) -> Findings:
        significant = tuple(entry for entry in self.obstructions if entry.share > SCATTER)
        findings = blockage.obstruction_findings(significant) + self.doubts
        if self.diffraction:
            findings += self.diffraction.findings
        return findings

    def __str__(self) -> str:
        stray = f"stray {self.stray:.2%}, " if self.collimated else ""
        lines = [
            f"{self.rays:,} rays: misplaced {self.misplaced:.2%} (noise {self.noise:.2%}), "
            f"lost {self.lost:.2%}, {stray}obstructed {self.obstructed:.2%}"
        ]
        if self.collimated:
            lines.append(
                f"tilt {1e6 * self.tilt:,.1f} µrad, divergence {1e6 * self.divergence:,.1f} µrad, "
                f"path spread {self.path_spread:.2g} (all RMS)"
            )
        if self.diffraction and self.collimated:
            waves = self.diffraction.path_waves
            wavelength = self.diffraction.wavelength
            lines.append(f"path error {waves:.3g} waves RMS at {wavelength:g} nm")
        return "\n".join([*lines, *self.failures, *self.warnings])

    def to_dict(self) -> dict[str, Any]:
        """The figures as plain values, without the patterns and the messages."""
        skipped = ("irradiance", "wanted", "cells", "doubts", "collimated")
        figures = {name: value for name, value in vars(self).items() if name not in skipped}
        diffraction = self.diffraction.to_dict() if self.diffraction else None
        if not self.collimated:
            figures |= dict.fromkeys(COLLIMATION_FIGURES)
            diffraction = diffraction and diffraction | {"path_waves": None}
        return figures | {
            "bins": len(self.irradiance),
            "pointing": list(self.pointing),
            "box": [[corner.real, corner.imag] for corner in self.box],
            "peak_irradiance": float(self.irradiance.max()),
            "obstructions": [entry.to_dict() for entry in self.obstructions],
            "figures": asdict(self.figures),
            "emitter": dict(vars(self.emitter)) if self.emitter else None,
            "diffraction": diffraction,
        }


class _Picture(NamedTuple):
    """The patterns as they are shown. `Trace` explains the fields."""

    irradiance: np.ndarray
    wanted: np.ndarray
    box: Box
    unit: str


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
    antialiased: bool = False,
) -> Trace:
    """Trace rays through the faces, for all that rays alone can tell.

    The arguments are those of the public `trace`. With a wavelength, diffraction is only estimated.
    `antialiased` is as for `detect`.
    """
    check_settings(rays=rays, bins=bins, distance=distance, wavelength=wavelength)
    rays = int(rays)
    bins = int(bins)
    problem = design.problem
    target = problem.target
    meshes = (
        design.mirrors
        if mirrors is None
        else check_meshes("mirrors", mirrors, len(design.problem.system.faces))
    )
    if emitter is None:
        emitter = problem.source.emitter
    check_emitter(emitter, meshes[0].points)
    from_ray_file = emitter is None and isinstance(problem.source.profile, MeasuredRays)
    plane = problem.layout.target_distance if distance is None else float(distance)
    noun = problem.system.parts.noun

    # A few pilot rays show whether the light spreads past the outline's box.
    log.info("tracing %s rays", f"{rays:,}")
    # An exact solution can be traced through given meshes too, and it has no cache.
    analyses = design.solution.analyses if isinstance(design, Design) else None
    tracer = SequentialTracer.of(problem, meshes, analyses)
    pilot = tracer.follow(start=0, count=SURVEY_RAYS, emitter=emitter)
    may_spread = emitter is not None or distance is not None or from_ray_file or tracer.rms_slope
    wide_box = _widened_box(tracer, pilot, plane) if may_spread else None

    # Only a design's own smooth faces are known to be symmetric, and only for a centred emitter.
    is_centred = emitter is None or not any(emitter.offset)
    faces = design.made.splines if analyses and mirrors is None and is_centred else ()
    sums = detect(
        replace(tracer, mirror_planes=shared_mirror_planes(problem, faces)),
        rays,
        bins=bins,
        distance=plane,
        binnings=_binnings(target, bins, wide_box, from_ray_file),
        emitter=emitter,
        check_obstruction=True,
        antialiased=antialiased,
    )
    if not sums.flux:
        raise InputError(
            f"none of the source's rays meets {noun} 1; check that they shine along e3"
        )

    # Light from different points of an emitter shares no wavefront, so paths start at its centre.
    whole_emitter = problem.emitter if from_ray_file else emitter
    centre = None if whole_emitter is None else centre_of(whole_emitter)
    path_spread = sums.path_spread
    if from_ray_file or is_extended(emitter):
        path_spread = detect(tracer, SURVEY_RAYS, emitter=centre).path_spread

    doubts = blockage.source_findings(pilot.legs, pilot.flux > 0, tracer.surfaces, noun)
    estimate = None
    if not sums.arrived:
        doubts += (Finding(Kind.INPUT, no_rays_message(problem)),)
    elif wavelength is not None:
        estimate = _estimated_diffraction(tracer, centre, float(wavelength), plane)

    pattern, noise = _judged_pattern(target, sums, antialiased)
    picture = _picture(problem, sums, bins, wide_box)
    return Trace(
        rays=rays,
        distance=plane,
        misplaced=pattern.misplaced,
        noise=noise,
        lost=sums.lost,
        stray=float(sums.stray / sums.flux),
        tilt=sums.tilt,
        pointing=(sums.pointing.real, sums.pointing.imag),
        divergence=sums.divergence,
        path_spread=path_spread,
        obstructed=float(sums.obstructed / sums.flux),
        obstructions=blockage.blockages(sums.blocked / sums.flux, sums.blocked > 0, noun),
        irradiance=picture.irradiance,
        wanted=picture.wanted,
        box=picture.box,
        unit=picture.unit,
        emitter=emitter,
        diffraction=estimate,
        on_target=pattern.on_target,
        reflectance=sums.reflectance,
        caught=float(sums.flux / sums.design_flux),
        figures=pattern.figures,
        cells=sums.patterns["fine_cells"] / (sums.flux * sums.reflectance),
        doubts=doubts,
        arrival_angle=arrival_angle(sums.by_angle),
        collimated=problem.system.receiver.collimates,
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


def _widened_box(tracer: SequentialTracer, pilot: Bundle, plane: float) -> Box | None:
    """A box that holds the blurred pattern, or None if the outline's own does."""
    y = tracer.arrivals(pilot, plane).places
    counted = np.isfinite(y) & (pilot.flux > 0)
    if not counted.any():
        return None
    left, right = quantile(y.real[counted], pilot.flux[counted], _SHOWN_QUANTILES)
    bottom, top = quantile(y.imag[counted], pilot.flux[counted], _SHOWN_QUANTILES)

    low, high = tracer.problem.target.outline.box
    wide_low = complex(min(left, low.real), min(bottom, low.imag))
    wide_high = complex(max(right, high.real), max(top, high.imag))
    if (wide_low, wide_high) == (low, high):
        return None
    margin = _SHOWN_MARGIN * (wide_high - wide_low)
    return wide_low - margin, wide_high + margin


def _binnings(
    target: Target, bins: int, wide_box: Box | None, from_ray_file: bool
) -> dict[str, Binning]:
    """The sums that a trace needs besides those that every detector takes."""
    binnings: dict[str, Binning] = {
        "fine_cells": partial(histogram, window_of(target), CELLS + 2 * BORDER),
        "on_target": lambda y, flux: flux @ target.is_lit(y),
    }
    if wide_box is not None:
        binnings["wide_bins"] = partial(histogram, wide_box, bins)
    if from_ray_file:  # the detector's own bins do not count the rival far field
        binnings["outline_bins"] = partial(histogram, target.outline.box, bins)
    return binnings


def _estimated_diffraction(
    tracer: SequentialTracer, centre: Emitter | None, wavelength: float, plane: float
) -> Diffraction:
    # The flatness of the triangles is no error of the wavefront.
    curved_tracer = replace(tracer, curved=True)
    path_spread = detect(curved_tracer, SURVEY_RAYS, emitter=centre).path_spread
    return diffraction(curved_tracer, wavelength, path_spread, plane)


def _judged_pattern(target: Target, sums: Detector, antialiased: bool) -> tuple[Pattern, float]:
    """The pattern from which the figures are taken, and the noise in its misplaced share."""
    passed = sums.flux * sums.reflectance
    cells = sums.patterns["fine_cells"]
    shares = sums.shares
    even_rays, odd_rays = sums.halves
    # The patterns of the two halves differ by this many times the error of all the rays together.
    order = _ANTIALIASED_ORDER if antialiased else _NOISE_ORDER
    halves_to_whole = (4**order - 1) ** 0.5
    noise = abs(even_rays - odd_rays).sum() / passed / 2 / halves_to_whole

    if sums.rival_passed:
        # Faces that are designed for a ray file's fitted far field would look perfect under it. The
        # rival is as far from it as the true source is likely to be, so the figures are the
        # rival's, scaled to the same flux. The difference of the two adds to the noise.
        cells = sums.rival_patterns["fine_cells"] * sums.passed / sums.rival_passed
        rival_bins = sums.rival_patterns["outline_bins"] * sums.passed / sums.rival_passed
        rival_shares = rival_bins / passed
        noise = np.hypot(noise, abs(rival_shares - shares).sum() / 2)
        shares = rival_shares

    # These are two sums of the same rays, so rounding could take their ratio past 1.
    on_target = min(float(sums.patterns["on_target"] / passed), 1.0)
    pattern = Pattern(
        WantedPattern(target), cells / passed, counted_bins=shares, counted_on_target=on_target
    )
    return pattern, float(noise)


def _picture(problem: Problem, sums: Detector, bins: int, wide_box: Box | None) -> _Picture:
    """The traced and the wanted irradiance, on the wide box or else on the outline's."""
    outline_box = problem.target.outline.box
    wanted_shares = problem.target.wanted(bins)
    if wide_box is None:
        box = outline_box
        traced_flux = sums.halves.sum(axis=0)
    else:
        box = wide_box
        traced_flux = sums.patterns["wide_bins"]
        wanted_shares = _rebinned(wanted_shares, outline_box, wide_box)

    scale, unit = irradiance_of_share(problem, box, bins)
    irradiance = scale * traced_flux / sums.design_flux
    wanted = scale * sums.reflectance * wanted_shares
    return _Picture(irradiance, wanted, box, unit)


def _rebinned(shares: np.ndarray, old_box: Box, new_box: Box) -> np.ndarray:
    """Shares in bins on one box, dealt out by area to as many bins on another."""
    old_edges = np.linspace(*old_box, len(shares) + 1)
    new_edges = np.linspace(*new_box, len(shares) + 1)
    along_a1 = _overlaps(old_edges.real, new_edges.real)
    along_a2 = _overlaps(old_edges.imag, new_edges.imag)
    return along_a1 @ shares @ along_a2.T


def _overlaps(old_edges: np.ndarray, new_edges: np.ndarray) -> np.ndarray:
    """The part of each old bin (columns) that lies in each new bin (rows), along one axis."""
    part_below_edge = np.clip((new_edges[:, None] - old_edges[:-1]) / np.diff(old_edges), 0, 1)
    return np.diff(part_below_edge, axis=0)


def irradiance_of_share(problem: Problem, box: Box, bins: int) -> tuple[float, str]:
    """The irradiance if all the caught flux fell into one bin, and its unit."""
    low, high = box
    bin_size = (high - low) / bins
    bin_area = bin_size.real * bin_size.imag
    caught = caught_flux(problem)
    if caught.flux is None:
        return 1 / bin_area, f"1/{problem.units}²"
    square_metres = bin_area * (MILLIMETRES[problem.units] / 1e3) ** 2
    unit = "lx" if caught.unit == "lm" else "W/m²"
    return caught.flux / square_metres, unit


def stated_trace(design: Design) -> Trace:
    """The usual trace of a design's own source and faces, which several analyses share."""
    analyses = design.solution.analyses
    return analyses.result("trace", design.made, design.problem, partial(trace_rays, design))
