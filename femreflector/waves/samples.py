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
from femreflector.geometry.coordinates import dot, to_pairs, unit
from femreflector.geometry.ray_casting import Surface
from femreflector.geometry.sampling import CHUNK
from femreflector.geometry.splines import Grid, grid_points
from femreflector.geometry.statistics import quantile
from femreflector.geometry.surface_mesh import SurfaceMesh
from femreflector.problem.problem import Problem
from femreflector.raytrace.sequential import no_rays
from femreflector.systems.charts import Chart

# Cycles for each sample, by which the phase's slope grows across one Fresnel zone of face 1.
ZONE_SLOPE = 0.21
PER_ZONE = 4.8  # samples of face 2, for the same slope there
FEWEST = 96, 128  # a side, on each face
# The cycles for each sample that tilted light may take up, on each face, and the most samples a
# side that are spent on it. Steeper light is lost.
TILTED = (0.12, 0.22)
MOST_FOR_TILT = 900
STEEP = 0.02  # of the flux may be steeper than that
SURVEY = 48
_SURVEYED_WAVES = 16


class TooFineError(InputError):
    """The wave calculation does not apply, or cannot resolve these faces."""


@dataclass(frozen=True, eq=False)
class FaceSamples:
    """Arrays are indexed like the grid. Beside the face, points and normals are NaN."""

    chart: Chart
    grid: Grid
    points: np.ndarray
    normals: np.ndarray

    @cached_property
    def lit(self) -> np.ndarray:
        return np.isfinite(self.points[..., 0])

    @property
    def pitch(self) -> np.ndarray:
        return np.array([axis[1] - axis[0] for axis in self.grid])

    @property
    def steps(self) -> np.ndarray:
        """Along the face from each sample to the next, indexed [axis, ..., coordinate]."""
        steps = self.chart.steps(grid_points(self.grid), self.points, self.normals)
        return steps * self.pitch[:, None, None, None]

    def on_grid(self, values: np.ndarray) -> np.ndarray:
        """From values at the lit samples, with 0 beside the face."""
        grid = np.zeros(self.lit.shape, values.dtype)
        grid[self.lit] = values
        return grid

    def filled(self, values: np.ndarray) -> np.ndarray:
        """The same, with the nearest value beside the face and in place of each NaN."""
        grid = self.on_grid(values)
        return np.nan_to_num(filled(grid, ~self.lit | np.isnan(grid)))


class FaceSampler:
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
        points[beside] = normals[beside] = np.nan
        return FaceSamples(self.face.interface.chart, grid, points, normals)


class MeshSampler:
    """Face k, counted from 0. The first ends at its stop, and the second where its mesh ends."""

    def __init__(
        self, problem: Problem, mirror: SurfaceMesh, k: int, cache: AnalysisCache | None = None
    ) -> None:
        self.interface = problem.system.interfaces[k]
        self.surface = cache.surface(mirror) if cache else Surface(mirror)
        self.stop = None if k else problem.aperture
        flat = to_pairs(self.interface.chart.through(mirror.points))
        self.box = (complex(*flat.min(0)), complex(*flat.max(0))) if k else problem.aperture.box

    def __call__(self, counts: Sequence[int]) -> FaceSamples:
        grid = cell_grid(self.box, counts)
        found = (each.reshape(*counts, 3) for each in self.at(grid_points(grid).ravel()))
        return FaceSamples(self.interface.chart, grid, *found)

    def at(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points and the normals over these places of the chart. NaN beside the face."""
        chart = self.interface.chart
        origins, rays = chart.rays(places)
        if self.stop:
            rays[~self.stop.contains(places)] = np.nan
        if self.interface.outgoing:  # it is met from the target's side
            above = chart.distances(self.surface.center) + 2 * self.surface.radius
            origins = origins + above * rays
            rays = -rays
        chunks = (np.s_[k : k + CHUNK] for k in range(0, len(rays), CHUNK))
        hits = [self.surface.hit(origins[k], rays[k], curved=True) for k in chunks]
        lengths, normals = (np.concatenate(parts) for parts in zip(*hits, strict=True))
        return origins + lengths[:, None] * rays, normals


AnySampler = FaceSampler | MeshSampler  # either samples a face on any grid over its `box`


def sample_counts(
    problem: Problem, first: AnySampler, second: AnySampler, sketched: bool = False
) -> tuple[list[int], list[int]]:
    """Along each axis of each face, for the Fresnel zones that it spans and for tilted light.

    Faces that are only `sketched` tilt the light by their own errors, which then do not count.
    """
    one = first((SURVEY, SURVEY))
    two = second((SURVEY, SURVEY))
    wavelength = problem.wavelength_in_units
    index = problem.system.index
    if not (one.lit.any() and two.lit.any()):
        raise TooFineError(no_rays(problem))
    s = one.chart.rays(grid_points(one.grid))[1]
    steps = one.steps
    t = problem.system.interfaces[0].turned(s, one.normals)
    middle = two.points[two.lit].mean(0)
    facing = two.normals[two.lit].mean(0)
    gap = abs(dot(middle - one.points, facing) / (t @ facing))
    ends = one.points + gap[..., None] * t
    flux = problem.source.density(problem.aperture.clamp(grid_points(one.grid)))
    counts = []
    widths = []
    for k in (0, 1):
        # How the path to a ray's end changes per step, at the sample next to that ray's own.
        slope = dot(s - index * unit(np.roll(ends, 1, k) - one.points), steps[k]) / wavelength
        seen = np.isfinite(slope) & (np.indices(slope.shape)[k] > 0)
        steepest = quantile(abs(slope[seen]), flux[seen], 0.9)
        counts.append(max(math.ceil(SURVEY * np.sqrt(steepest) / ZONE_SLOPE), FEWEST[0]))
        widths.append(SURVEY * np.nanmedian(np.linalg.norm(np.cross(steps[k], s), axis=-1)))
    sides = to_pairs(second.box[1] - second.box[0])
    zones = np.sqrt(max(widths) * sides * index / (wavelength * np.nanmedian(gap)))
    others = [max(math.ceil(PER_ZONE * each), FEWEST[1]) for each in zones]

    lengths = one.chart.distances(points := one.points[one.lit])
    waves = problem.source.waves(points, problem.units, _SURVEYED_WAVES)
    paths = [wave.lengths + wave.head_start - lengths for wave in waves]
    wanted = problem.target.density(grid_points(two.grid))
    errors = path_errors(problem, first.surface, two, _SURVEYED_WAVES)
    if sketched:
        errors -= path_errors(problem.ideal, first.surface, two, 1)
    least = (
        _for_tilt(one, paths, flux, TILTED[0] * wavelength),
        _for_tilt(two, errors, wanted, TILTED[1] * wavelength),
    )
    return np.maximum(counts, least[0]).tolist(), np.maximum(others, least[1]).tolist()


def path_errors(problem: Problem, first: Surface, second: FaceSamples, most: int) -> np.ndarray:
    """By how much each wave's optical path to each lit sample is too long. NaN where no ray comes.

    A ray is followed back from the beam. By Fermat's principle the true one has nearly its path.
    """
    beam = problem.layout.frame[:, 2]
    index = problem.system.index
    ends = second.points[second.lit]
    normals = second.normals[second.lit]
    along = (beam - (normals @ beam)[:, None] * normals) / index
    back = np.sqrt(1 - dot(along, along).clip(max=1))[:, None] * normals - along
    gap = first.hit(ends, back, curved=True)[0]
    met = np.isfinite(gap)
    waves = problem.source.waves(ends[met] + gap[met, None] * back[met], problem.units, most)
    errors = np.full((len(waves), len(gap)), np.nan)
    errors[:, met] = [wave.lengths + wave.head_start for wave in waves]
    return errors + index * gap - ends @ beam - problem.system.equation.path


def _for_tilt(
    survey: FaceSamples, paths: Iterable[np.ndarray], flux: np.ndarray, step: float
) -> list[int]:
    """The counts at which a path changes by no more than `step` from one sample to the next."""
    grids = np.where(survey.lit, [survey.on_grid(path) for path in paths], np.nan)
    counts = []
    for k in (0, 1):
        slope = abs(np.diff(grids, axis=k + 1, append=np.nan)).max(axis=0)
        seen = np.isfinite(slope) & (flux > 0)
        steepest = quantile(slope[seen], flux[seen], 1 - STEEP) if seen.any() else 0
        counts.append(min(math.ceil(SURVEY * steepest / step), MOST_FOR_TILT))
    return counts


def phasor(turns: np.ndarray) -> np.ndarray:
    """exp(2πi turns). Only the whole turns need double precision."""
    angle = (turns - np.rint(turns)).astype(np.float32) * np.float32(2 * np.pi)
    found = np.empty(angle.shape, np.complex64)
    found.real = np.cos(angle)
    found.imag = np.sin(angle)
    return found
