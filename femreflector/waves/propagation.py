"""From the source through both faces: the one way in which a design's wave is found."""

import logging
import warnings
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from femreflector.design.design import Design
from femreflector.design.face import Face
from femreflector.design.faces import Faces
from femreflector.errors import DesignWarning, InputError
from femreflector.fem.threads import one_blas_thread
from femreflector.geometry.mirror import Mirror, Pair, check_pair
from femreflector.geometry.splines import grid_points
from femreflector.problem.emitters import Emitter
from femreflector.problem.problem import Problem
from femreflector.raytrace.trace import check_settings
from femreflector.waves.beam import Beam
from femreflector.waves.between import Gap
from femreflector.waves.normals import false_height
from femreflector.waves.samples import (
    MeshSampler,
    MirrorSamples,
    path_errors,
    phasor,
    sample_counts,
)
from femreflector.waves.wave import Wave, wave_of

log = logging.getLogger(__name__)

# Samples for each span of a corrected face: more than the correction used, so as to check it.
PER_SPAN = 2.5, 3.2
# The most samples of a face that a correction takes on. They span about 200 Fresnel zones.
MOST = 1_000_000
# The most for faces that follow a map of rays. Past some 100 zones the gap hardly diffracts, and
# the fringes that matter come from the edges, on the way to the target.
ENOUGH = 300_000
# Partly coherent light: the fewest and the most waves allowed, and the samples of them all.
WAVES, WAVE_SAMPLES = (9, 49), 6_000_000

# The last wave through each design's own faces, which `solve`, the report and the exports share.
_known: WeakKeyDictionary[Faces, Wave] = WeakKeyDictionary()


@one_blas_thread()
def propagate(
    design: Design,
    *,
    wavelength: float | None = None,
    distance: float | None = None,
    mirrors: tuple[Mirror, Mirror] | None = None,
    astigmatism: float | None = None,
) -> Wave:
    """Carry the source's light through both mirrors as a scalar wave, or as a sum of a few.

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
        If the beam is too few wavelengths wide, or the samples cannot resolve the mirrors.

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
    if emitter is not None and emitter != (problem.emitter or Emitter()):
        radius = None if emitter.size else emitter.radius or 0
        changes |= {"emitter_size": emitter.size, "emitter_radius": radius}
        changes |= {"astigmatism": emitter.astigmatism}
    if not changes:
        return problem
    if problem.emitter and not source.emitter:  # a file of rays, whose far field stands for it
        source = problem.ideal.source
    return replace(problem, source=replace(source, **changes))


@one_blas_thread()
def wave_through(
    design: Design, problem: Problem, mirrors: Pair | None = None, distance: float | None = None
) -> Wave:
    """Of that problem's source, through the design's faces or through these."""
    wave = None if mirrors else _known.get(design.made)
    if wave is None or wave.problem is not problem:
        wave = _carried(problem, mirrors or design.mirrors, design.made.splines)
        if mirrors is None and problem is design.problem:
            _known[design.made] = wave
    return wave if distance in (None, wave.distance) else wave.at(distance)


def _carried(problem: Problem, mirrors: Pair, splines: tuple[Face, ...]) -> Wave:
    """Faces that span very many zones are crossed at a longer wavelength, which caps the cost.

    That overstates the little diffraction between them. The rays and their paths stay as they
    are, and from face 2 on the wavelength is the true one.
    """
    first, second = MeshSampler(problem, mirrors[0], 0), MeshSampler(problem, mirrors[1], 1)
    counts = np.array(sample_counts(problem, first, second))
    # The samples are counted anew on corrected faces, and may then be more.
    sizes, stretch = counts.prod(axis=1), 1.0
    if not splines or sizes.max() > 2 * MOST:
        stretch = max(*sizes / [ENOUGH, MOST], 1)
        # Face 2 keeps what it can afford, as the fringes from its edge need it.
        shares = 1 / stretch, np.clip(ENOUGH / sizes[1], 1 / stretch, 1)
        counts = np.ceil(counts * np.sqrt(shares)[:, None]).astype(int)
    for k, face in enumerate(splines):
        counts[k] = np.maximum(counts[k], PER_SPAN[k] * (np.array(face.spline.spans) + 1))
    log.info("carrying the wave from %s samples of mirror 1", f"{counts[0].prod():,}")
    one, two, wavelength = first(counts[0]), second(counts[1]), problem.wavelength_in_units
    beam = Beam(problem, two)
    waves = int(np.clip(WAVE_SAMPLES / max(one.lit.sum(), two.lit.sum()), *WAVES))
    fields, passed = source_fields(problem, one, waves, stretch * wavelength)
    fields = Gap(problem, one, two, stretch * wavelength).forward(fields)
    if stretch > 1:
        errors = path_errors(problem, first.surface, two, waves) * (1 - 1 / stretch)
        fields *= [phasor(_filled(two, each) / wavelength) for each in errors]
    return wave_of(problem, beam, fields, passed)


def _filled(samples: MirrorSamples, values: np.ndarray) -> np.ndarray:
    """With the nearest value in place of each NaN."""
    from scipy.ndimage import distance_transform_edt

    grid = samples.on_grid(values)
    nearest = distance_transform_edt(
        ~samples.lit | np.isnan(grid), return_distances=False, return_indices=True
    )
    return np.nan_to_num(grid[tuple(nearest)][samples.lit])


def source_fields(
    problem: Problem, first: MirrorSamples, most: int, wavelength: float
) -> tuple[np.ndarray, float]:
    """Each wave at the lit samples, with a flux of 1 in all past both faces; and what they pass."""
    x, points = grid_points(first.grid)[first.lit], first.points[first.lit]
    s, u = first.chart.rays(x)[1], first.chart.distances(points)
    t = problem.system.interfaces[0].turned(s, first.normals[first.lit])
    shares = problem.throughput(s, t, np.broadcast_to(problem.layout.frame[:, 2], s.shape))
    waves = problem.source.waves(points, problem.units, most)
    flux = np.array([wave.irradiance for wave in waves]) * first.chart.width(x, u) ** 2
    passed = flux * np.nan_to_num(shares)
    phases = [phasor((wave.lengths + wave.head_start - u) / wavelength) for wave in waves]
    fields = np.sqrt(passed / passed.sum()).astype(np.float32) * phases
    return fields, float(passed.sum() / flux.sum())


def _check_normals(given: Pair, design: Design, wavelength: float) -> None:
    for k, meshes in enumerate(zip(given, design.made.meshes, strict=True)):
        if height := false_height(*meshes, wavelength):
            text = (
                f"the normals of mirrors[{k}] disagree with its points, by about "
                f"{height / wavelength:.2g} wavelengths of height, so the wave may hide a part of "
                "the error; give each point the normal of the surface that it lies on"
            )
            warnings.warn(text, DesignWarning, stacklevel=4)
