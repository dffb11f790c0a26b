"""Two faces as samples, and the ways between them and on: the work that their waves share."""

import logging

import numpy as np

from femreflector.design.analyses import AnalysisCache
from femreflector.design.face import Face
from femreflector.geometry.coordinates import abs2, dot
from femreflector.geometry.splines import grid_points
from femreflector.geometry.surface_mesh import FaceMeshes
from femreflector.problem.problem import Problem
from femreflector.waves.face_to_face import CURVED, ROUGHLY, FaceToFacePropagator
from femreflector.waves.face_to_plane import FaceToPlanePropagator
from femreflector.waves.samples import (
    FaceSamples,
    MeshSampler,
    path_errors,
    phasor,
    sample_counts,
)
from femreflector.waves.wave import MOST_FLUX, Wave, wave_of

log = logging.getLogger(__name__)

# Samples for each span of a corrected face: more than the correction used, so as to check it.
PER_SPAN = 2.5, 3.2
# The most samples of a face that a correction takes on. They span about 200 Fresnel zones.
MOST = 1_000_000
# The most for faces that follow a map of rays. Past some 100 zones the gap hardly diffracts, and
# the fringes that matter come from the edges, on the way to the target.
ENOUGH = 300_000
# Cells of a spline for each sample. With fewer it holds no Fresnel zone, and so follows rays too.
SMOOTH = 1 / 60
# Partly coherent light: the most waves allowed, and the samples of them all.
MOST_WAVES = 49
WAVE_SAMPLES = 6_000_000
ROUGH_STRETCH = 1.5  # the diffraction that so much adds outweighs the error of a rough gap
THIN = 0.05  # waves of path: a smaller change of a face acts as a phase plate on it


class SystemPropagator:
    """Faces that span very many zones are crossed at a longer wavelength, which caps the cost.

    That overstates the little diffraction between them. The rays and their paths stay as they
    are, and from face 2 on the wavelength is the true one.
    """

    def __init__(
        self, problem: Problem, mirrors: FaceMeshes, splines: tuple[Face, ...], cache: AnalysisCache
    ) -> None:
        first = MeshSampler(problem, mirrors[0], 0, cache)
        second = MeshSampler(problem, mirrors[1], 1, cache)
        counts = np.array(sample_counts(problem, first, second))
        # The samples are counted anew on corrected faces, and may then be more.
        sizes = counts.prod(axis=1)
        stretch = 1.0
        cells = np.prod(splines[0].spline.spans) if splines else 0
        if cells < SMOOTH * sizes[0] or sizes.max() > 2 * MOST:
            stretch = max(*sizes / [ENOUGH, MOST], 1)
            # Face 2 keeps what it can afford, as the fringes from its edge need it.
            shares = 1 / stretch, np.clip(ENOUGH / sizes[1], 1 / stretch, 1)
            counts = np.ceil(counts * np.sqrt(shares)[:, None]).astype(int)
        for k, face in enumerate(splines):
            counts[k] = np.maximum(counts[k], PER_SPAN[k] * (np.array(face.spline.spans) + 1))
        log.info("carrying the wave from %s samples of face 1", f"{counts[0].prod():,}")
        self.problem = problem
        self._stretch = stretch
        self._surface = first.surface
        self._samples = one, two = first(counts[0]), second(counts[1])
        self._beam = FaceToPlanePropagator(problem, two)
        curved = ROUGHLY if stretch > ROUGH_STRETCH else CURVED
        self._gap = FaceToFacePropagator(
            problem, one, two, stretch * problem.wavelength_in_units, curved
        )

    def wave_of(self, problem: Problem, plates: tuple[np.ndarray, ...] = (np.ones(1),) * 2) -> Wave:
        """The problem's source may differ from the propagator's own in its width alone."""
        one, two = self._samples
        wavelength = problem.wavelength_in_units
        stretch = self._stretch
        affordable = WAVE_SAMPLES / max(one.lit.sum(), two.lit.sum())
        waves = int(np.clip(affordable, problem.source.fewest_waves, MOST_WAVES))
        fields, passed = source_fields(problem, one, waves, stretch * wavelength)
        fields = self._gap.forward(fields * plates[0])
        fields *= plates[1]
        if stretch > 1:
            errors = path_errors(problem, self._surface, two, waves) * (1 - 1 / stretch)
            fields *= [phasor(two.filled(each)[two.lit] / wavelength) for each in errors]
            if 1 < (flux := abs2(fields).sum(dtype=float) * two.pitch.prod()) <= MOST_FLUX:
                fields /= flux**0.5
        return wave_of(problem, self._beam, fields, passed)

    def plates_for(
        self, mirrors: FaceMeshes, cache: AnalysisCache
    ) -> tuple[np.ndarray, ...] | None:
        """The phasors that turn these faces into others. None if the two differ by too much."""
        problem = self.problem
        plates = []
        if self._stretch > 1:
            return None
        for k, own in enumerate(self._samples):
            sampler = MeshSampler(problem, mirrors[k], k, cache)
            points = own.points[own.lit]
            places = grid_points(own.grid)[own.lit]
            normals = own.normals[own.lit]
            rays = own.chart.rays(places)[1]
            shift = dot(sampler.at(places)[0] - points, rays)
            turns = shift * sampler.interface.path_rate(rays, normals) / problem.wavelength_in_units
            if not (abs(turns) < THIN).all():
                return None
            plates.append(phasor(turns))
        return tuple(plates)


def source_fields(
    problem: Problem, first: FaceSamples, most: int, wavelength: float
) -> tuple[np.ndarray, float]:
    """Each wave at the lit samples, with a flux of 1 in all past both faces; and what they pass."""
    x = grid_points(first.grid)[first.lit]
    points = first.points[first.lit]
    s = first.chart.rays(x)[1]
    u = first.chart.distances(points)
    t = problem.system.interfaces[0].turned(s, first.normals[first.lit])
    shares = problem.throughput(s, t, np.broadcast_to(problem.layout.frame[:, 2], s.shape))
    waves = problem.source.waves(points, problem.units, most)
    flux = np.array([wave.irradiance for wave in waves]) * first.chart.width(x, u) ** 2
    passed = flux * np.nan_to_num(shares)
    phases = [phasor((wave.lengths + wave.head_start - u) / wavelength) for wave in waves]
    fields = np.sqrt(passed / passed.sum()).astype(np.float32) * phases
    return fields, float(passed.sum() / flux.sum())
