"""The two faces as even grids of points: face 1 over x, and face 2 over y."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from femreflector.design.analyses import AnalysisCache
from femreflector.design.face import Face
from femreflector.errors import InputError
from femreflector.geometry.bins import cell_grid, filled
from femreflector.geometry.coordinates import dot, to_pairs, unit, vectors_of
from femreflector.geometry.ray_casting import Surface
from femreflector.geometry.sampling import CHUNK
from femreflector.geometry.splines import Grid, grid_points
from femreflector.geometry.statistics import quantile
from femreflector.geometry.surface_mesh import SurfaceMesh
from femreflector.problem.problem import Problem
from femreflector.raytrace.sequential import no_rays_message
from femreflector.systems.charts import Chart

# Face 1 is sampled so finely that the slope of the phase grows by this much across one Fresnel
# zone, in cycles per sample.
ZONE_SLOPE = 0.21
PER_ZONE = 4.8  # samples of face 2 for each Fresnel zone, which gives the same slope there
FEWEST_SAMPLES = (96, 128)  # a side, on face 1 and on face 2

# Light that is tilted from the ideal rays needs samples too.
TILT_SLOPES = (0.12, 0.22)  # the cycles per sample that its phase may have on face 1 and on face 2
TOO_STEEP = 0.02  # the share of the flux that may have more
MOST_FOR_TILT = 900  # the most samples a side that are spent on tilt; steeper light is lost

SURVEY = 48  # samples a side of the coarse survey from which the counts are chosen
_SURVEYED_WAVES = 16  # the most waves of partly coherent light that it looks at


class UnresolvedWaveError(InputError):
    """The wave calculation does not apply, or cannot resolve these faces."""


@dataclass(frozen=True, eq=False)
class FaceSamples:
    """A face's points and normals over an even grid of its chart, indexed [i, j, coordinate].

    They are NaN beside the face. The other samples are called lit.
    """

    chart: Chart
    grid: Grid
    points: np.ndarray
    normals: np.ndarray

    @cached_property
    def lit(self) -> np.ndarray:
        return np.isfinite(self.points[..., 0])

    @property
    def lit_points(self) -> np.ndarray:
        return self._at_lit(self.points)

    @property
    def lit_normals(self) -> np.ndarray:
        return self._at_lit(self.normals)

    def _at_lit(self, vectors: np.ndarray) -> np.ndarray:
        return vectors_of(*(vectors[..., k][self.lit] for k in range(3)))

    @property
    def lit_steps(self) -> np.ndarray:
        """The `steps` at the lit samples, indexed [axis, sample, coordinate]."""
        x = grid_points(self.grid)[self.lit]
        return self.chart.steps(x, self.lit_points, self.lit_normals) * self.pitch[:, None, None]

    @property
    def pitch(self) -> np.ndarray:
        return np.array([axis[1] - axis[0] for axis in self.grid])

    @property
    def steps(self) -> np.ndarray:
        """The tangent vectors from each sample to the next, indexed [axis, i, j, coordinate]."""
        derivatives = self.chart.steps(grid_points(self.grid), self.points, self.normals)
        return derivatives * self.pitch[:, None, None, None]

    def on_grid(self, values: np.ndarray) -> np.ndarray:
        """Put values at the lit samples on the whole grid, with 0 beside the face."""
        grid = np.zeros(self.lit.shape, values.dtype)
        grid[self.lit] = values
        return grid

    def filled(self, values: np.ndarray) -> np.ndarray:
        """Like `on_grid`, but with the nearest value beside the face and in place of each NaN."""
        grid = self.on_grid(values)
        return np.nan_to_num(filled(grid, ~self.lit | np.isnan(grid)))


class FaceSampler:
    """Samples a smooth face. A call takes the number of samples along each axis of `box`."""

    def __init__(self, face: Face) -> None:
        self.face = face
        self.box = face.outline.box

    @cached_property
    def surface(self) -> Surface:
        return Surface(self.face.mesh(SURVEY))

    def __call__(self, counts: Sequence[int]) -> FaceSamples:
        grid = cell_grid(self.box, counts)
        points, normals = self.face.on_grid(grid)
        beside = ~self.face.outline.contains(grid_points(grid))
        points[beside] = np.nan
        normals[beside] = np.nan
        return FaceSamples(self.face.interface.chart, grid, points, normals)


class MeshSampler:
    """Samples the mesh of a face by casting its chart's rays. It is called like a FaceSampler.

    Face 1 has k = 0, and ends at the aperture stop. Face 2 has k = 1, and ends where its mesh does.
    """

    def __init__(
        self, problem: Problem, mesh: SurfaceMesh, k: int, cache: AnalysisCache | None = None
    ) -> None:
        self.interface = problem.system.interfaces[k]
        self.surface = cache.surface(mesh) if cache else Surface(mesh)
        self.stop = problem.aperture if k == 0 else None
        if k == 0:
            self.box = problem.aperture.box
        else:
            places = to_pairs(self.interface.chart.through(mesh.points))
            self.box = (complex(*places.min(axis=0)), complex(*places.max(axis=0)))

    def __call__(self, counts: Sequence[int]) -> FaceSamples:
        grid = cell_grid(self.box, counts)
        points, normals = self.at(grid_points(grid).ravel())
        shape = (*counts, 3)
        return FaceSamples(
            self.interface.chart, grid, points.reshape(shape), normals.reshape(shape)
        )

    def at(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points and the normals over these places of the chart, or NaN beside the face."""
        chart = self.interface.chart
        origins, rays = chart.rays(places)
        if self.stop:
            rays[~self.stop.contains(places)] = np.nan
        if self.interface.outgoing:  # cast the rays backwards, from the target's side of the face
            beyond = chart.distances(self.surface.center) + 2 * self.surface.radius
            origins = origins + beyond * rays
            rays = -rays

        hits = []
        for start in range(0, len(rays), CHUNK):
            chunk = slice(start, start + CHUNK)
            hits.append(self.surface.hit(origins[chunk], rays[chunk], curved=True))
        lengths = np.concatenate([hit[0] for hit in hits])
        normals = np.concatenate([hit[1] for hit in hits])
        return origins + lengths[:, None] * rays, normals


AnySampler = FaceSampler | MeshSampler


def sample_counts(
    problem: Problem, first: AnySampler, second: AnySampler, sketched: bool = False
) -> tuple[list[int], list[int]]:
    """The numbers of samples that face 1 and face 2 need along each axis.

    They must resolve the Fresnel zones between the faces, and also light that is tilted from the
    ideal rays. Faces that are only `sketched` tilt the light by their own errors, and that part of
    the tilt then does not count.
    """
    first_survey = first((SURVEY, SURVEY))
    second_survey = second((SURVEY, SURVEY))
    if not (first_survey.lit.any() and second_survey.lit.any()):
        raise UnresolvedWaveError(no_rays_message(problem))
    wavelength = problem.wavelength_in_units
    source_flux = problem.source.density(problem.aperture.clamp(grid_points(first_survey.grid)))
    target_flux = problem.target.density(grid_points(second_survey.grid))

    second_sides = to_pairs(second.box[1] - second.box[0])
    first_for_zones, second_for_zones = _counts_for_zones(
        problem, first_survey, second_survey, source_flux, second_sides
    )

    first_for_tilt = counts_for_source(problem, first_survey)

    # On face 2, it is tilted where its path differs from that of a plane wave.
    second_errors = path_errors(problem, first.surface, second_survey, _SURVEYED_WAVES)
    if sketched:
        second_errors -= path_errors(problem.ideal, first.surface, second_survey, most_waves=1)
    second_for_tilt = _counts_for_tilt(
        second_survey, second_errors, target_flux, largest_step=TILT_SLOPES[1] * wavelength
    )

    return (
        np.maximum(first_for_zones, first_for_tilt).tolist(),
        np.maximum(second_for_zones, second_for_tilt).tolist(),
    )


def source_waves(
    problem: Problem, points: np.ndarray, most_waves: int
) -> tuple[np.ndarray, np.ndarray]:
    """The optical path and the irradiance of the source's waves, each indexed [wave, point]."""
    paths = []
    irradiances = []
    for chunk in np.array_split(points, len(points) // CHUNK + 1):
        waves = problem.source.waves(np.asfortranarray(chunk), problem.units, most_waves)
        paths.append([wave.lengths + wave.initial_path for wave in waves])
        irradiances.append([wave.irradiance for wave in waves])
    return np.hstack(paths), np.hstack(irradiances)


def counts_for_source(problem: Problem, survey: FaceSamples) -> list[int]:
    """The counts that resolve the source's tilt on face 1, where its path is not the ideal one."""
    points = survey.lit_points
    paths, _ = source_waves(problem, points, _SURVEYED_WAVES)
    errors = paths - survey.chart.distances(points)
    flux = problem.source.density(problem.aperture.clamp(grid_points(survey.grid)))
    return _counts_for_tilt(survey, errors, flux, TILT_SLOPES[0] * problem.wavelength_in_units)


def _counts_for_zones(
    problem: Problem,
    first: FaceSamples,
    second: FaceSamples,
    flux: np.ndarray,
    second_sides: np.ndarray,
) -> tuple[list[int], list[int]]:
    """The counts that resolve the Fresnel zones on face 1 and on face 2, from their surveys.

    `flux` is the source's density on the grid of face 1. `second_sides` is the size of the box of
    face 2.
    """
    wavelength = problem.wavelength_in_units
    index = problem.system.index
    steps = first.steps

    # Follow each ray from face 1 to the mean plane of face 2.
    incident = first.chart.rays(grid_points(first.grid))[1]
    onward = problem.system.interfaces[0].turned(incident, first.normals)
    plane_point = second.lit_points.mean(axis=0)
    plane_normal = second.lit_normals.mean(axis=0)
    gaps = abs(dot(plane_point - first.points, plane_normal) / (onward @ plane_normal))
    ends = first.points + gaps[..., None] * onward

    first_counts = []
    first_widths = []
    for axis in (0, 1):
        # The path to a ray's end is stationary at that ray's own sample. So its slope at the next
        # sample is its curvature, in cycles per sample squared.
        to_previous_end = unit(np.roll(ends, 1, axis) - first.points)
        curvatures = dot(incident - index * to_previous_end, steps[axis]) / wavelength
        has_previous = np.indices(curvatures.shape)[axis] > 0
        valid = np.isfinite(curvatures) & has_previous
        curvature = quantile(abs(curvatures[valid]), flux[valid], 0.9)
        count = math.ceil(SURVEY * np.sqrt(curvature) / ZONE_SLOPE)
        first_counts.append(max(count, FEWEST_SAMPLES[0]))

        steps_across_rays = np.linalg.norm(np.cross(steps[axis], incident), axis=-1)
        first_widths.append(SURVEY * np.nanmedian(steps_across_rays))

    # Along each axis, face 2 spans the root of the Fresnel number in zones.
    fresnel_numbers = max(first_widths) * second_sides * index / (wavelength * np.nanmedian(gaps))
    second_counts = [
        max(math.ceil(PER_ZONE * zones), FEWEST_SAMPLES[1]) for zones in np.sqrt(fresnel_numbers)
    ]
    return first_counts, second_counts


def _counts_for_tilt(
    survey: FaceSamples, paths: Iterable[np.ndarray], flux: np.ndarray, largest_step: float
) -> list[int]:
    """The counts at which no wave's path changes by more than `largest_step` between samples.

    `paths` is indexed [wave, lit sample], and `flux` like the survey's grid.
    """
    grids = np.where(survey.lit, [survey.on_grid(path) for path in paths], np.nan)
    counts = []
    for axis in (0, 1):
        slopes = abs(np.diff(grids, axis=axis + 1, append=np.nan)).max(axis=0)
        valid = np.isfinite(slopes) & (flux > 0)
        steepest = quantile(slopes[valid], flux[valid], 1 - TOO_STEEP) if valid.any() else 0
        counts.append(min(math.ceil(SURVEY * steepest / largest_step), MOST_FOR_TILT))
    return counts


def path_errors(
    problem: Problem, first: Surface, second: FaceSamples, most_waves: int
) -> np.ndarray:
    """By how much each wave's optical path to face 2 exceeds that of the ideal plane wave.

    The result is indexed [wave, lit sample], and is in the problem's units. It is NaN where no ray
    arrives. Each ray is traced backwards from the beam to face 1, and joined to the source there.
    By Fermat's principle, the true ray has nearly the same path.
    """
    beam_axis = problem.layout.frame[:, 2]
    index = problem.system.index
    ends = second.lit_points
    normals = second.lit_normals

    # Snell's law, or the law of reflection, fixes the ray's component along the face.
    tangential = (beam_axis - (normals @ beam_axis)[:, None] * normals) / index
    cosines = np.sqrt(1 - dot(tangential, tangential).clip(max=1))
    backwards = cosines[:, None] * normals - tangential
    gaps = first.hit(ends, backwards, curved=True)[0]

    # A ray that misses has NaN for its gap. The middle of face 1 stands in for its point there.
    on_first = np.where(np.isfinite(gaps)[:, None], ends + gaps[:, None] * backwards, first.center)
    paths, _ = source_waves(problem, on_first, most_waves)
    paths += index * gaps - ends @ beam_axis - problem.system.equation.path
    return paths


def phasor(cycles: np.ndarray, amplitudes: np.ndarray | None = None) -> np.ndarray:
    """exp(2πi cycles) in single precision, with these amplitudes if any are given.

    The whole cycles are removed first, in double precision.
    """
    angle = (cycles - np.rint(cycles)).astype(np.float32)
    angle *= np.float32(2 * np.pi)
    cosines = np.cos(angle)
    sines = np.sin(angle)
    if amplitudes is not None:
        cosines *= amplitudes
        sines *= amplitudes
    result = np.empty(angle.shape, np.complex64)
    result.real = cosines
    result.imag = sines
    return result


def error_function_step(x: np.ndarray) -> np.ndarray:
    """(1 − erf x) / 2, to within 2e-4 and several times as quickly."""
    return (1 - np.tanh(x * (1.1284 + 0.1028 * x * x))) / 2
