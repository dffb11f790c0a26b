"""The entry points of the wave calculation, which carry a source through a design's faces."""

import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from femreflector.design.design import Design
from femreflector.design.face import shared_mirror_planes
from femreflector.errors import DesignWarning, InputError
from femreflector.fem.threads import one_blas_thread
from femreflector.geometry.coordinates import dot
from femreflector.geometry.surface_mesh import FaceMeshes, check_meshes
from femreflector.problem.emitters import Emitter
from femreflector.problem.problem import Problem
from femreflector.problem.symmetry import NO_PLANES
from femreflector.raytrace.trace import check_settings
from femreflector.waves.leaving_rays import RaySampler
from femreflector.waves.normals import false_height
from femreflector.waves.one_face_propagator import OneFacePropagator
from femreflector.waves.system_propagator import SystemPropagator
from femreflector.waves.wave import Wave

PATH_SAMPLES = 100  # a side, of the rays on which an export's path is compared
# If no more than this share of the flux misses face 2, a margin round that face hardly matters.
NEGLIGIBLE_SPILL = 0.01


@one_blas_thread()
def propagate(
    design: Design,
    *,
    wavelength: float | None = None,
    distance: float | None = None,
    mirrors: FaceMeshes | None = None,
    astigmatism: float | None = None,
) -> Wave:
    """Carry the source's light through the faces as a scalar wave, or as a sum of a few.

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
    problem = with_source_changes(design.problem, wavelength=wavelength, astigmatism=astigmatism)
    if problem.source.wavelength is None:
        raise InputError("a wave needs a wavelength; give it here, or as source.wavelength")
    if mirrors is not None:
        mirrors = check_meshes("mirrors", mirrors, len(design.problem.system.faces))
        _check_normals(mirrors, design, problem.wavelength_in_units)
    return wave_through(design, problem, mirrors, distance)


def with_source_changes(problem: Problem, emitter: Emitter | None = None, **keys: Any) -> Problem:
    """The problem with another emitter, and with other values for keys of its source.

    An argument that is None changes nothing. If nothing changes, the result is the very same
    object, so the analyses that are cached for it still apply.
    """
    source = problem.source
    changes = {
        key: value
        for key, value in keys.items()
        if value is not None and value != getattr(source, key)
    }
    if emitter == (problem.emitter or Emitter()):
        emitter = None
    if not changes and emitter is None:
        return problem

    if problem.emitter and not source.emitter:  # a file of rays, whose far field stands for it
        source = problem.ideal.source
    source = replace(source, **changes)
    if emitter is not None:
        source = source.emitting_from(emitter)
    return replace(problem, source=source)


@one_blas_thread()
def wave_through(
    design: Design,
    problem: Problem,
    mirrors: FaceMeshes | None = None,
    distance: float | None = None,
) -> Wave:
    """The wave of a problem's source through the design's faces, or through `mirrors` if given.

    Only the wave of the design's own problem through its own faces is cached.
    """
    cache = design.solution.analyses
    if mirrors or problem is not design.problem:
        meshes = mirrors or design.mirrors
        wave = _propagator(design, problem, meshes).wave_of(problem)
    else:
        wave = cache.result(
            "wave", design.made, problem, lambda: shared_propagator(design).wave_of(problem)
        )

    if distance is None or distance == wave.distance:
        return wave
    return wave.at(distance)


@one_blas_thread()
def wave_of_width(design: Design, problem: Problem) -> Wave:
    """The wave through the design's faces, of a source that differs from its own only in width."""
    return shared_propagator(design).wave_of(problem)


@one_blas_thread()
def wave_of_export(design: Design, meshes: FaceMeshes) -> Wave:
    """The wave through exported faces, which are meant to be the design's own with margins added.

    Where it can, it treats the difference as phase plates on the design's faces. That reuses the
    design's propagator, and leaves the margins out.
    """
    problem = design.problem
    splines = design.made.splines
    cache = design.solution.analyses
    if not (problem.layout.collimate and splines):
        return wave_through(design, problem, meshes)

    propagator = shared_propagator(design)
    assert isinstance(propagator, SystemPropagator)
    plates = propagator.plates_for(meshes, cache)
    if plates is None:
        return wave_through(design, problem, meshes)
    if wave_through(design, problem).arrived > 1 - NEGLIGIBLE_SPILL:
        return propagator.wave_of(problem, plates)
    # The margins count. The plates have shown that these faces are as symmetric as the design's.
    planes = shared_mirror_planes(problem, splines)
    return SystemPropagator(problem, meshes, splines, cache, planes).wave_of(problem)


def export_path_error(design: Design, meshes: FaceMeshes) -> float:
    """The RMS path, in waves, by which exported faces differ from those of a design with one."""
    problem = design.problem
    own, exported = (
        RaySampler(problem, faces, design.solution.analyses)((PATH_SAMPLES, PATH_SAMPLES))
        for faces in (design.mirrors, meshes)
    )
    in_both = own.first.lit & exported.first.lit
    kept = in_both[own.first.lit]
    kept_of_export = in_both[exported.first.lit]

    # A ray that leaves further on along its way has the shorter rest of the way to go.
    ahead = dot(exported.points[kept_of_export] - own.points[kept], own.directions[kept])
    errors = exported.paths[kept_of_export] - own.paths[kept] - ahead
    variance = np.cov(errors, aweights=problem.source.density(own.x[kept]), ddof=0)
    return float(np.sqrt(variance)) / problem.wavelength_in_units


def shared_propagator(design: Design) -> SystemPropagator | OneFacePropagator:
    """The propagator of the design's own faces, from the workspace of its analyses."""
    make = partial(_propagator, design, design.problem, design.mirrors)
    return design.solution.analyses.workspace("propagator", design.made, design.problem, make)


def _propagator(
    design: Design, problem: Problem, meshes: FaceMeshes
) -> SystemPropagator | OneFacePropagator:
    splines = design.made.splines
    cache = design.solution.analyses
    if not problem.layout.collimate:
        return OneFacePropagator(problem, meshes, splines, cache)
    # Only the design's own meshes are known to have the symmetry of its splines.
    is_own = bool(splines) and meshes is design.mirrors
    planes = shared_mirror_planes(problem, splines) if is_own else NO_PLANES
    return SystemPropagator(problem, meshes, splines, cache, planes)


def _check_normals(meshes: FaceMeshes, design: Design, wavelength: float) -> None:
    for k, (given, designed) in enumerate(zip(meshes, design.made.meshes, strict=True)):
        height = false_height(given, designed, wavelength)
        if height:
            text = (
                f"the normals of mirrors[{k}] disagree with its points, by about "
                f"{height / wavelength:.2g} wavelengths of height, so the wave may hide a part of "
                "the error; give each point the normal of the surface that it lies on"
            )
            warnings.warn(text, DesignWarning, stacklevel=4)
