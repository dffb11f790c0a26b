"""From the source through both faces: the one way in which a design's wave is found."""

import warnings
from dataclasses import replace
from typing import Any

from femreflector.design.design import Design
from femreflector.errors import DesignWarning, InputError
from femreflector.fem.threads import one_blas_thread
from femreflector.geometry.surface_mesh import FaceMeshes, check_pair
from femreflector.problem.emitters import Emitter
from femreflector.problem.problem import Problem
from femreflector.raytrace.trace import check_settings
from femreflector.waves.normals import false_height
from femreflector.waves.system_propagator import SystemPropagator
from femreflector.waves.wave import Wave

# Of the flux. If no more misses face 2, a margin round that face changes nothing that counts.
MISSED = 0.01


@one_blas_thread()
def propagate(
    design: Design,
    *,
    wavelength: float | None = None,
    distance: float | None = None,
    mirrors: FaceMeshes | None = None,
    astigmatism: float | None = None,
) -> Wave:
    """Carry the source's light through both faces as a scalar wave, or as a sum of a few.

    Parameters
    ----------
    design : Design
    wavelength : float, optional
        In nanometres, in place of the source's.
    distance : float, optional
        In place of the layout's `target_distance`.
    mirrors : (Mirror, Mirror), optional
        Any other pair of meshes, in place of the design's. A DesignWarning says if the normals
        of one disagree with its points.
    astigmatism : float, optional
        In place of the source's.

    Returns
    -------
    Wave
        The complex `field` and its figures. `at`, `side_view` and `holds` follow it along the
        beam.

    Raises
    ------
    InputError
        If the beam is too few wavelengths wide, or the samples cannot resolve the faces.

    Examples
    --------
    >>> wave = fr.propagate(fr.solve(fr.example("uniform_skew")), wavelength=10_600)
    >>> wave.field.shape, wave.misplaced > 0.01
    ((300, 300), True)
    """
    check_settings(distance=distance, wavelength=wavelength)
    problem = lit_by(design.problem, wavelength=wavelength, astigmatism=astigmatism)
    if problem.source.wavelength is None:
        raise InputError("a wave needs a wavelength; give it here, or as source.wavelength")
    if mirrors is not None:
        mirrors = check_pair("mirrors", mirrors)
        _check_normals(mirrors, design, problem.wavelength_in_units)
    return wave_through(design, problem, mirrors, distance)


def lit_by(problem: Problem, emitter: Emitter | None = None, **keys: Any) -> Problem:
    """With another emitter, if one is given, and with those keys of the source that are."""
    source = problem.source
    changes = {k: new for k, new in keys.items() if new is not None and new != getattr(source, k)}
    other_emitter = None if emitter == (problem.emitter or Emitter()) else emitter
    if not changes and other_emitter is None:
        return problem
    if problem.emitter and not source.emitter:  # a file of rays, whose far field stands for it
        source = problem.ideal.source
    source = replace(source, **changes)
    if other_emitter is not None:
        source = source.emitting_from(other_emitter)
    return replace(problem, source=source)


@one_blas_thread()
def wave_through(
    design: Design,
    problem: Problem,
    mirrors: FaceMeshes | None = None,
    distance: float | None = None,
) -> Wave:
    """The wave of that problem's source, through the design's faces or through these."""
    cache = design.solution.analyses
    if mirrors or problem is not design.problem:
        propagator = SystemPropagator(
            problem, mirrors or design.mirrors, design.made.splines, cache
        )
        wave = propagator.wave_of(problem)
    else:
        wave = cache.result(
            "wave", design.made, problem, lambda: _own_propagator(design).wave_of(problem)
        )
    return wave if distance in (None, wave.distance) else wave.at(distance)


@one_blas_thread()
def wave_of_width(design: Design, problem: Problem) -> Wave:
    """Through the design's faces, of a source that is only wider or narrower than its own."""
    return _own_propagator(design).wave_of(problem)


@one_blas_thread()
def wave_of_export(design: Design, mirrors: FaceMeshes) -> Wave:
    """Through faces that are meant to be the design's own, with margins."""
    problem = design.problem
    if design.made.splines and wave_through(design, problem).arrived > 1 - MISSED:
        propagator = _own_propagator(design)
        if plates := propagator.plates_for(mirrors, design.solution.analyses):
            return propagator.wave_of(problem, plates)
    return wave_through(design, problem, mirrors)


def _own_propagator(design: Design) -> SystemPropagator:
    cache = design.solution.analyses

    def make() -> SystemPropagator:
        return SystemPropagator(design.problem, design.mirrors, design.made.splines, cache)

    return cache.workspace("propagator", design.made, design.problem, make)


def _check_normals(given: FaceMeshes, design: Design, wavelength: float) -> None:
    for k, meshes in enumerate(zip(given, design.made.meshes, strict=True)):
        if height := false_height(*meshes, wavelength):
            text = (
                f"the normals of mirrors[{k}] disagree with its points, by about "
                f"{height / wavelength:.2g} wavelengths of height, so the wave may hide a part of "
                "the error; give each point the normal of the surface that it lies on"
            )
            warnings.warn(text, DesignWarning, stacklevel=4)
