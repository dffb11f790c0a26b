"""Whether a problem is round about the source's axis, and whether it has mirror planes."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from femreflector.geometry.bins import midpoints
from femreflector.geometry.mirroring import Mirrored, reflected
from femreflector.geometry.offsets import is_mirrored, zero_outside
from femreflector.geometry.outlines import Outline
from femreflector.geometry.sampling import golden_lattice
from femreflector.problem.emitters import BeamEmitter, Emitter
from femreflector.problem.measured_rays import MeasuredRays
from femreflector.problem.sources import Source
from femreflector.problem.targets import Target
from femreflector.systems.interfaces import Interface
from femreflector.systems.layout import Layout

ROUND_OUTLINE = 1e-4  # the share by which the radius of a round outline may vary
SYMMETRIC_DENSITY = 1e-4  # the share of the flux by which a profile may depart from its symmetry
RADII = 97
ANGLES = 23  # a prime, so that no pattern with a few folds of symmetry passes as round
MIRROR_PROBES = 50_000  # the points at which a profile is compared with its mirror image


def asymmetry(source: Source, aperture: Outline, target: Target, layout: Layout) -> str | None:
    """Words that say why the light or its pattern is not round, or None if both are."""
    if layout.frame[2, 2] < 1 - 1e-12:
        return "layout.polar_angle turns the light off the source's axis"
    if not _is_disc(aperture):
        return f"source.{source.aperture_key} is not round"
    if not _is_round(source.density, aperture):
        return "the source is not equally wide in all directions"
    if target.outline.origin:
        return "target.center lies off the axis"
    if not _is_disc(target.outline):
        return "target.outline is not a disc"
    if not _is_round(target.density, target.outline):
        return "target.profile is not round"
    return None


def emitter_asymmetry(emitter: Emitter | None) -> str | None:
    """Words that say why an emitter is unlike along e1 and e2, or None. A square is alike."""
    if emitter is None:
        return None
    if emitter.astigmatism:
        return "the source has astigmatism"
    if isinstance(emitter, BeamEmitter) and not np.isclose(*emitter.tilts):
        return "source.m2 differs between the axes"
    if np.ptp(emitter.size or 0) > 0.05 * np.max(emitter.size or 0):
        return "the emitter is longer than it is wide"
    return None


class MirrorPlanes(NamedTuple):
    """The axes that a problem's mirror planes reverse, in the same order on both sides."""

    on_source: Mirrored = ()  # of x, which lie along e1 and e2
    on_target: Mirrored = ()  # of y

    @property
    def parts(self) -> int:
        """The number of equal parts into which the planes cut the light."""
        return 2 ** len(self.on_source)

    def of_chart(self, interface: Interface) -> Mirrored:
        """The axes that they reverse in a face's chart."""
        return self.on_target if interface.outgoing else self.on_source


NO_PLANES = MirrorPlanes()


def mirror_planes(
    source: Source, aperture: Outline, target: Target, layout: Layout
) -> MirrorPlanes:
    """The planes across e1 and e2 in which the light and its pattern can both be mirrored."""
    is_slanted = (source.polarization or 0) % 90 != 0
    if is_slanted or isinstance(source.profile, MeasuredRays):
        return NO_PLANES
    planes = []
    for k in (0, 1):
        along_a1, along_a2, _ = abs(layout.frame[k])
        is_off_centre = source.emitter is not None and source.emitter.offset[k] != 0
        if max(along_a1, along_a2) < 1 - 1e-12 or is_off_centre:
            continue
        target_axis = 0 if along_a1 > along_a2 else 1
        is_source_even = _is_even(source.density, aperture, k)
        if is_source_even and _is_even(target.density, target.outline, target_axis):
            planes.append((k, target_axis))
    return MirrorPlanes(*zip(*planes, strict=True))


def _is_even(density: Callable[[np.ndarray], np.ndarray], outline: Outline, axis: int) -> bool:
    if not is_mirrored(outline, axis):
        return False
    points = golden_lattice(outline.box, MIRROR_PROBES)
    flux = zero_outside(outline, density, points)
    mirrored_flux = zero_outside(outline, density, reflected(points, axis))
    return bool(abs(flux - mirrored_flux).sum() <= SYMMETRIC_DENSITY * flux.sum())


def _is_disc(outline: Outline) -> bool:
    radii = abs(outline.boundary(4 * ANGLES))
    low, high = outline.box
    sides = np.array([low.real, low.imag, high.real, high.imag])
    return bool(np.ptp(np.r_[radii, abs(sides)]) <= ROUND_OUTLINE * radii.max())


def _is_round(density: Callable[[np.ndarray], np.ndarray], disc: Outline) -> bool:
    radii = disc.box[1].real * midpoints(RADII)
    points = np.outer(radii, np.exp(2j * np.pi * midpoints(ANGLES)))
    flux = radii[:, None] * density(points.ravel()).reshape(points.shape)
    departures = abs(flux - flux.mean(axis=1, keepdims=True))
    return bool(departures.sum() <= SYMMETRIC_DENSITY * flux.sum())
