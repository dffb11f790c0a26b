"""The rays that carry a wave from face 1 to the one freeform face, on an even grid of x.

So short a way diffracts the light very little, and its field is that of geometrical optics there.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from femreflector.design.analyses import AnalysisCache
from femreflector.geometry.coordinates import dot, to_pairs
from femreflector.geometry.ray_casting import Surface
from femreflector.geometry.splines import grid_points
from femreflector.geometry.statistics import quantile
from femreflector.geometry.surface_mesh import FaceMeshes
from femreflector.problem.problem import Problem
from femreflector.raytrace.sequential import no_rays_message
from femreflector.systems.receivers import Screen
from femreflector.waves.samples import (
    SURVEY,
    FaceSamples,
    MeshSampler,
    UnresolvedWaveError,
    counts_for_source,
)

FEWEST_SAMPLES = 96  # a side
# Up to this many samples a side are spent so that each of them lights the whole pattern. Its slope
# then stays within WHOLE_PATTERN_SLOPE, in cycles per sample, and the waves from the rim are kept.
MOST_FOR_WHOLE_PATTERN = 160
WHOLE_PATTERN_SLOPE = 0.4
RESOLVED = 0.97  # of the flux meets the face where the samples resolve its Fresnel zones
NEIGHBOUR = 0.25  # of the pitch: how far aside the rays lie that give the derivatives


@dataclass(frozen=True, eq=False)
class LeavingRays:
    """One ray for each lit sample of face 1. Lengths are in the problem's units."""

    first: FaceSamples
    on_faces: tuple[np.ndarray, ...]  # the points (n, 3) on each face
    legs: tuple[np.ndarray, ...]  # the directions before each face, and after the last
    paths: np.ndarray  # optical, from the source to the last face
    steps: np.ndarray  # (2, n, 3): along the last face, to the next sample on each axis
    landing_steps: np.ndarray  # (2, n): from each ray's place y to that of the next
    arrived: float  # the share of the flux on face 1 that these rays stand for

    @property
    def points(self) -> np.ndarray:
        return self.on_faces[-1]

    @property
    def directions(self) -> np.ndarray:
        return self.legs[-1]

    @cached_property
    def x(self) -> np.ndarray:
        return grid_points(self.first.grid)[self.first.lit]

    def landings(self, screen: Screen) -> tuple[np.ndarray, np.ndarray]:
        """Where each ray lands, and the length of its sight line."""
        places = screen.designed_places(self.points, self.directions)
        return places, np.linalg.norm(screen.sight_lines(self.points, places), axis=-1)

    def slope_rates(self, screen: Screen, wavelength: float) -> np.ndarray:
        """How the phase's slope along each axis grows as a place leaves the ray's own landing.

        The result has the shape (2, n). It is a complex gradient by y, of cycles per sample.
        """
        _, sight = self.landings(screen)
        across = self.steps - dot(self.steps, self.directions)[..., None] * self.directions
        return screen.parts_in_plane(across) / (sight * wavelength)


class RaySampler:
    """Traces grids of rays through a mesh for each face."""

    def __init__(self, problem: Problem, meshes: FaceMeshes, cache: AnalysisCache | None) -> None:
        self._problem = problem
        self._screen = problem.system.screen
        self._first = MeshSampler(problem, meshes[0], k=0, cache=cache)
        self._later = [cache.surface(mesh) if cache else Surface(mesh) for mesh in meshes[1:]]

    def __call__(self, counts: Sequence[int]) -> LeavingRays:
        first = self._first(counts)
        x = grid_points(first.grid)[first.lit]
        on_faces, legs, paths = self._traced(x)
        places = self._screen.designed_places(on_faces[-1], legs[-1])

        # The neighbours lie towards the axis, so that they are within the aperture too.
        steps = []
        landing_steps = []
        for axis, pitch, coordinates in zip((1, 1j), first.pitch, to_pairs(x).T, strict=True):
            share = -np.copysign(NEIGHBOUR, coordinates)
            (*_, points), (*_, directions), _ = self._traced(x + axis * share * pitch)
            steps.append((points - on_faces[-1]) / share[:, None])
            landing_steps.append(
                (self._screen.designed_places(points, directions) - places) / share
            )

        arrives = np.isfinite(landing_steps[0] + landing_steps[1])
        if not arrives.any():
            raise UnresolvedWaveError(no_rays_message(self._problem))
        flux = self._problem.source.density(x)
        first_points = np.where(first.on_grid(arrives)[..., None], first.points, np.nan)
        return LeavingRays(
            first=replace(first, points=first_points),
            on_faces=tuple(points[arrives] for points in on_faces),
            legs=tuple(leg[arrives] for leg in legs),
            paths=paths[arrives],
            steps=np.array(steps)[:, arrives],
            landing_steps=np.array(landing_steps)[:, arrives],
            arrived=float(flux[arrives].sum() / flux.sum()),
        )

    def needed_counts(self) -> tuple[np.ndarray, np.ndarray]:
        """The Fresnel zones across the aperture along each axis, and the fewest samples otherwise.

        The path to a place is stationary at the ray that lands there. So its slope at the next
        sample is its curvature, in cycles per sample squared.
        """
        problem = self._problem
        survey = self((SURVEY, SURVEY))
        flux = problem.source.density(survey.x)
        rates = survey.slope_rates(self._screen, problem.wavelength_in_units)
        curvatures = abs((np.conj(rates) * survey.landing_steps).real)
        zones = [SURVEY * math.sqrt(quantile(each, flux, RESOLVED)) for each in curvatures]

        low, high = problem.target.outline.box
        across_pattern = np.median(abs(to_pairs(rates)) @ to_pairs(high - low), axis=1)
        for_pattern = SURVEY * across_pattern / WHOLE_PATTERN_SLOPE
        for_pattern[for_pattern > MOST_FOR_WHOLE_PATTERN] = 0
        fewest = np.maximum(for_pattern, counts_for_source(problem, survey.first))
        return np.array(zones), np.maximum(fewest, FEWEST_SAMPLES)

    def _traced(self, x: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray], np.ndarray]:
        """The points on each face, the directions of each leg, and the optical paths."""
        system = self._problem.system
        points, normals = self._first.at(x)
        on_faces = [points]
        legs = [system.chart.rays(x)[1]]
        legs.append(system.interfaces[0].turned(legs[0], normals))
        paths = system.chart.distances(points)

        for surface, interface in zip(self._later, system.interfaces[1:], strict=True):
            lengths, normals = surface.hit(on_faces[-1], legs[-1], curved=True)
            on_faces.append(on_faces[-1] + lengths[:, None] * legs[-1])
            legs.append(interface.turned(legs[-1], normals))
            paths = paths + system.index * lengths
        return on_faces, legs, paths
