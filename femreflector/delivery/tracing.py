"""The public trace: rays, and with a wavelength the wave that tells what they miss."""

from dataclasses import replace

from femreflector.design.design import Design
from femreflector.geometry.bins import BINS
from femreflector.geometry.surface_mesh import FaceMeshes
from femreflector.problem.emitters import Emitter
from femreflector.raytrace.trace import RAYS, Trace, trace_rays
from femreflector.waves.propagation import wave_through, with_source_changes
from femreflector.waves.samples import UnresolvedWaveError


def trace(
    design: Design,
    *,
    rays: int = RAYS,
    bins: int = BINS,
    mirrors: FaceMeshes | None = None,
    emitter: Emitter | None = None,
    distance: float | None = None,
    wavelength: float | None = None,
) -> Trace:
    """Trace the source's light through the faces. The same arguments give the same result.

    Parameters
    ----------
    design : Design
    rays, bins : int
        How many rays, and how many bins along each side of the pattern.
    mirrors : (Mirror, Mirror), optional
        Any other pair of meshes, in place of the design's.
    emitter : Emitter, optional
        In place of the stated source's. `Emitter()` is a point.
    distance : float, optional
        In place of the layout's `target_distance`.
    wavelength : float, optional
        In nanometres, for the figures of diffraction.

    Returns
    -------
    Trace
        The pattern and its figures, which docs/tracing.md lists.

    Examples
    --------
    >>> design = fr.solve(fr.example("uniform_skew"))
    >>> fr.trace(design, rays=100_000, bins=10).misplaced < 0.002
    True
    """
    traced = trace_rays(
        design,
        rays=rays,
        bins=bins,
        mirrors=mirrors,
        emitter=emitter,
        distance=distance,
        wavelength=wavelength,
    )
    estimate = traced.diffraction
    if estimate is None:
        return traced

    # A wave gives the share that diffraction misplaces. If it is too fine, the estimate stands.
    problem = with_source_changes(design.problem, emitter, wavelength=wavelength)
    try:
        wave = wave_through(design, problem, mirrors, distance)
    except UnresolvedWaveError:
        return traced
    return replace(traced, diffraction=replace(estimate, misplaced=wave.misplaced, wave=wave))
