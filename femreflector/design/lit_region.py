"""Where a solution's light meets each face, in the chart of that face."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from femreflector.design.solution import Solution
from femreflector.geometry import polygons
from femreflector.geometry.coordinates import to_pairs
from femreflector.geometry.inversion import invert_in_box
from femreflector.geometry.offsets import rim_in_steps
from femreflector.geometry.outlines import Outline, Polygon
from femreflector.solver.transport_problem import Density
from femreflector.systems.system import Rays

RIM_POINTS = 256  # on the outline of a face whose chart names neither end of its rays


class LitRegion(NamedTuple):
    outline: Outline
    rays: Callable[[np.ndarray], Rays]  # the designed rays that meet the face over given points
    density: Density  # of the flux, up to a factor, and nearly enough to weight a fit


def lit_region(solution: Solution, face: int) -> LitRegion:
    """The region of a face, which counts from 0."""
    problem = solution.problem
    interface = problem.system.interfaces[face]
    if interface.outgoing:
        return LitRegion(problem.target.outline.hull, solution.rays_to, problem.target.density)

    aperture = problem.aperture
    if face == 0:
        return LitRegion(aperture, solution.rays_from, problem.source.density)

    def over_face(x: np.ndarray) -> np.ndarray:
        points, _ = solution.rays_from(x).on(face)
        return interface.chart.through(points)

    rim = rim_in_steps(aperture, RIM_POINTS)
    rim_on_face = over_face(rim)
    enlargement = abs(rim).mean() / abs(rim_on_face).mean()
    density = partial(_enlarged_density, problem.source.density, aperture, enlargement)
    if abs(rim_on_face - rim).max() < 1e-6 * abs(rim).max():  # no earlier face has turned the rays
        return LitRegion(aperture, solution.rays_from, density)

    def rays(points: np.ndarray) -> Rays:
        starts = aperture.clamp(enlargement * points)
        return solution.rays_from(invert_in_box(over_face, points, starts, aperture.box))

    outline = Polygon(to_pairs(polygons.convex_hull(rim_on_face)).tolist())
    return LitRegion(outline, rays, density)


def _enlarged_density(
    density: Density, aperture: Outline, enlargement: float, points: np.ndarray
) -> np.ndarray:
    return density(aperture.clamp(enlargement * points))
