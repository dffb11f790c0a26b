"""The sampled faces of a design and its propagators, which several wave calculations can share."""

import logging

import numpy as np

from femreflector.design.analyses import AnalysisCache
from femreflector.design.face import Face
from femreflector.geometry.coordinates import abs2, dot
from femreflector.geometry.splines import grid_points
from femreflector.geometry.surface_mesh import FaceMeshes
from femreflector.problem.problem import Problem
from femreflector.problem.symmetry import MirrorPlanes
from femreflector.waves.face_to_face import CROSS_TERM_ERROR, ROUGH_CROSS_TERM_ERROR
from femreflector.waves.face_to_plane import FaceToPlanePropagator
from femreflector.waves.mirrored import face_to_face_propagator
from femreflector.waves.samples import (
    FaceSamples,
    MeshSampler,
    path_errors,
    phasor,
    sample_counts,
    source_waves,
)
from femreflector.waves.wave import MOST_FLUX, Wave, wave_from_face_2

log = logging.getLogger(__name__)

# Samples for each span of a corrected face 1 and face 2. They are more than the correction used,
# so that the result is a check of it.
PER_SPAN = (2.5, 3.2)
# The most samples of a face that a correction takes on. They span about 200 Fresnel zones.
MOST_SAMPLES = 1_000_000
# The most samples of a face 1 that was designed with rays. Past some 100 zones, the light hardly
# diffracts between the faces. The fringes that matter come from the edges, after face 2.
MOST_SAMPLES_UNCORRECTED = 300_000
# A spline with fewer cells than this for each sample cannot resolve a Fresnel zone, so it counts
# as designed with rays too.
FEWEST_CELLS_PER_SAMPLE = 1 / 60
MOST_WAVES = 49  # that stand for partly coherent light
WAVE_SAMPLES = 6_000_000  # the budget for the samples of all those waves together
# Beyond this stretch of the wavelength, the diffraction that it adds outweighs the error of the
# cheaper tiles.
ROUGH_STRETCH = 1.5
THIN_PLATE = 0.05  # waves of path: a smaller change of a face acts as a phase plate on it

_NO_PLATES = (np.ones(1), np.ones(1))


class SystemPropagator:
    """Carries a source's waves through two faces.

    If the faces span very many Fresnel zones, the wavelength between them is stretched, which caps
    the cost. That overstates the little diffraction there. The rays and their paths stay as they
    are, and from face 2 on the wavelength is the true one.

    `splines` holds the design's smooth faces if a correction made any, and is otherwise empty.
    `planes` are the mirror planes of the meshes.
    """

    def __init__(
        self,
        problem: Problem,
        meshes: FaceMeshes,
        splines: tuple[Face, ...],
        cache: AnalysisCache,
        planes: MirrorPlanes,
    ) -> None:
        first_sampler = MeshSampler(problem, meshes[0], k=0, cache=cache)
        second_sampler = MeshSampler(problem, meshes[1], k=1, cache=cache)
        needed = np.array(sample_counts(problem, first_sampler, second_sampler))
        counts, stretch = _affordable_counts(needed, splines)

        log.info("carrying the wave from %s samples of face 1", f"{counts[0].prod():,}")
        self.problem = problem
        self._stretch = stretch
        self._first_surface = first_sampler.surface
        self._first = first_sampler(counts[0])
        self._second = second_sampler(counts[1])
        self._throughputs = _throughputs_at(problem, self._first)

        self._to_plane = FaceToPlanePropagator(problem, self._second)
        stretched_wavelength = stretch * problem.wavelength_in_units
        cross_term_error = ROUGH_CROSS_TERM_ERROR if stretch > ROUGH_STRETCH else CROSS_TERM_ERROR
        self._face_to_face = face_to_face_propagator(
            problem, self._first, self._second, stretched_wavelength, cross_term_error, planes
        )

    def wave_of(self, problem: Problem, plates: tuple[np.ndarray, ...] = _NO_PLATES) -> Wave:
        """The wave of a problem's source, which may differ from the propagator's in width alone.

        `plates` holds a phase plate for each face, as `plates_for` gives them.
        """
        affordable = WAVE_SAMPLES / max(self._first.lit.sum(), self._second.lit.sum())
        most_waves = int(np.clip(affordable, problem.source.fewest_waves, MOST_WAVES))
        stretched_wavelength = self._stretch * problem.wavelength_in_units

        fields, throughput = weighted_fields(
            problem, self._first, self._throughputs, most_waves, stretched_wavelength
        )
        fields = self._face_to_face.forward(fields * plates[0])
        fields *= plates[1]
        if self._stretch > 1:
            self._undo_stretch(problem, fields, most_waves)
        return wave_from_face_2(problem, self._to_plane, fields, throughput)

    def _undo_stretch(self, problem: Problem, fields: np.ndarray, most_waves: int) -> None:
        """Give the fields on face 2 their phase at the true wavelength, in place.

        At the stretched wavelength, a path error has made only 1 / stretch of its phase. A slight
        excess of flux is scaled away too. A larger one is left for `wave_from_face_2` to refuse.
        """
        second = self._second
        wavelength = problem.wavelength_in_units
        errors = path_errors(problem, self._first_surface, second, most_waves)
        # The same samples get no ray from any wave. Each takes the path of the nearest that does.
        numbers = np.where(np.isfinite(errors[0]), np.arange(errors.shape[1]), np.nan)
        nearest = second.filled(numbers)[second.lit].astype(np.intp)
        cycles_per_path = (1 - 1 / self._stretch) / wavelength
        for field, path in zip(fields, errors, strict=True):
            field *= phasor(np.nan_to_num(path.take(nearest)) * cycles_per_path)

        flux = abs2(fields).sum(dtype=float) * second.pitch.prod()
        if 1 < flux <= MOST_FLUX:
            fields /= flux**0.5

    def plates_for(self, meshes: FaceMeshes, cache: AnalysisCache) -> tuple[np.ndarray, ...] | None:
        """The phase plates that make the propagator's faces act like these meshes.

        Each plate is a phasor for each lit sample. The result is None if the faces differ by too
        much. A stretched wavelength overstates what a plate on face 1 does, as it does any ripple.
        """
        plates = []
        for k, face in enumerate((self._first, self._second)):
            sampler = MeshSampler(self.problem, meshes[k], k, cache)
            places = grid_points(face.grid)[face.lit]
            rays = face.chart.rays(places)[1]
            shifts = dot(sampler.at(places)[0] - face.lit_points, rays)
            paths = shifts * sampler.interface.path_rate(rays, face.lit_normals)
            cycles = paths / self.problem.wavelength_in_units
            if not (abs(cycles) < THIN_PLATE).all():
                return None
            plates.append(phasor(cycles))
        return tuple(plates)


def _affordable_counts(counts: np.ndarray, splines: tuple[Face, ...]) -> tuple[np.ndarray, float]:
    """The sample counts to use, and the factor by which they need the wavelength stretched.

    `counts` holds those that the true wavelength needs, indexed [face, axis]. It may be changed.
    """
    totals = counts.prod(axis=1)
    spline_cells = np.prod(splines[0].spline.spans) if splines else 0
    follows_rays = spline_cells < FEWEST_CELLS_PER_SAMPLE * totals[0]
    # The samples are counted anew on corrected faces, and may then be more than MOST_SAMPLES.
    is_too_large = totals.max() > 2 * MOST_SAMPLES

    stretch = 1.0
    if follows_rays or is_too_large:
        stretch = max(totals[0] / MOST_SAMPLES_UNCORRECTED, totals[1] / MOST_SAMPLES, 1)
        first_share = 1 / stretch
        # Face 2 keeps what it can afford, as the fringes from its edge need it.
        second_share = np.clip(MOST_SAMPLES_UNCORRECTED / totals[1], first_share, 1)
        counts = np.ceil(counts * np.sqrt([first_share, second_share])[:, None]).astype(int)

    for k, face in enumerate(splines):
        counts[k] = np.maximum(counts[k], PER_SPAN[k] * (np.array(face.spline.spans) + 1))
    return counts, stretch


def source_fields(
    problem: Problem, first: FaceSamples, most_waves: int, wavelength: float
) -> tuple[np.ndarray, float]:
    """The `weighted_fields` of a system whose light leaves as a parallel beam."""
    return weighted_fields(problem, first, _throughputs_at(problem, first), most_waves, wavelength)


def _throughputs_at(problem: Problem, first: FaceSamples) -> np.ndarray:
    x = grid_points(first.grid)[first.lit]
    return throughputs_from_face_1(problem, x, first.lit_points, first.lit_normals)


def throughputs_from_face_1(
    problem: Problem, x: np.ndarray, points: np.ndarray, normals: np.ndarray
) -> np.ndarray:
    """The share that is passed on of the rays x, which meet face 1 here and leave along a3."""
    chart = problem.system.chart
    distances = chart.distances(points)
    incident = chart.rays(x)[1]
    onward = problem.system.interfaces[0].turned(incident, normals)
    outgoing = np.broadcast_to(problem.layout.frame[:, 2], incident.shape)
    inside = None
    if problem.absorption:
        # A ray runs inside the lens until its optical path is the design's, which all rays share.
        so_far = problem.system.receiver.arrivals(points, outgoing, distances).path_errors
        gain_per_length = problem.system.index - (onward * outgoing).sum(axis=-1)
        inside = (problem.system.equation.path - so_far) / gain_per_length
    return problem.throughput(incident, onward, outgoing, inside=inside)


def weighted_fields(
    problem: Problem,
    first: FaceSamples,
    throughputs: np.ndarray,
    most_waves: int,
    wavelength: float,
) -> tuple[np.ndarray, float]:
    """The source's fields on face 1, and the share of their flux that all faces pass on.

    The fields are indexed [wave, lit sample], and their phase is relative to the ideal source's.
    They are weighted by each ray's share in `throughputs`, and then scaled to a total flux of 1.
    """
    x = grid_points(first.grid)[first.lit]
    points = first.lit_points
    distances = first.chart.distances(points)
    paths, flux = source_waves(problem, points, most_waves)
    flux *= first.chart.width(x, distances) ** 2
    passed = np.nan_to_num(throughputs)
    passed_flux = flux.sum(axis=0) @ passed

    fields = np.empty(flux.shape, np.complex64)
    for field, path, wave_flux in zip(fields, paths, flux, strict=True):
        amplitudes = np.sqrt(wave_flux * (passed / passed_flux)).astype(np.float32)
        field[:] = phasor((path - distances) / wavelength, amplitudes)
    return fields, float(passed_flux / flux.sum())
