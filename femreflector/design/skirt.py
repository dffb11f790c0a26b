"""The bright part of the aperture, and the skirt that continues face 1 over the rest.

Each point of face 2's edge is lit by one conic. The skirt is the envelope of
those conics, which is the c-transform of u2. So it joins face 1 smoothly and cannot fold.
"""

from collections.abc import Callable

import numpy as np

from femreflector.geometry import polygons
from femreflector.geometry.bins import midpoints
from femreflector.geometry.coordinates import to_pairs
from femreflector.geometry.outlines import Outline, Polygon
from femreflector.geometry.statistics import quantile
from femreflector.geometry.surface_mesh import FaceMeshes, SurfaceMesh
from femreflector.geometry.triangles import edges_of, on_boundary
from femreflector.problem.problem import Problem
from femreflector.systems.system import Rays, System

LEFT_OUT = 0.2  # of the tolerance: the flux outside the bright part, all of which is misplaced
WORTHWHILE = 0.9  # of the aperture's area: a larger bright part is no easier than the whole
SPOKES = 256
STEPS = 128
EDGE_POINTS = 16  # on each boundary edge of the mesh
LAYERS = (np.arange(1, 9) / 8) ** 2  # of the skirt's triangles: thin where some light is left


def bright_part(problem: Problem) -> Outline:
    """The convex hull of a level set of the source, or the aperture if that is nearly the same."""
    aperture = problem.aperture
    rim = aperture.boundary(SPOKES)
    radii = midpoints(STEPS)
    values = problem.source.density(rim[:, None] * radii)
    if not values.any():
        return aperture
    share = LEFT_OUT * problem.solver.aim
    level = quantile(values, values * radii, share)
    # Along each spoke, where the light last falls through that level.
    above = np.log(np.maximum(values / level, 1e-3))
    above[:, 0] = np.maximum(above[:, 0], 1e-9)  # the axial ray anchors the faces
    last = STEPS - 1 - (above[:, ::-1] >= 0).argmax(axis=1)
    before, after = (above[np.arange(SPOKES), k] for k in (last, np.minimum(last + 1, STEPS - 1)))
    reach = np.minimum(radii[last] + before / np.maximum(before - after, 1e-9) / STEPS, 1)
    corners = polygons.convex_hull(rim * np.where(last == STEPS - 1, 1, reach))
    if polygons.area(corners) > WORTHWHILE * polygons.area(rim):
        return aperture
    return Polygon(to_pairs(corners).tolist())


def envelope(
    system: System, edge: np.ndarray, u2: np.ndarray, x: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """z and u1 of the skirt at x, from z and u2 in order round the edge of face 2."""
    best = np.zeros((len(x), 1), int)
    rows = np.arange(len(x))
    for steps in np.arange(0, len(edge), EDGE_POINTS), np.arange(-EDGE_POINTS, EDGE_POINTS):
        tried = (best + steps) % len(edge)
        u1 = system.equation.conjugate("target", x[:, None], edge[tried], u2[tried])
        best = tried[rows, column := (system.equation.sign * u1).argmax(axis=1)][:, None]
    return edge[best[:, 0]], u1[rows, column]


def with_skirt(
    mirrors: FaceMeshes, system: System, rays_from: Callable[[np.ndarray], Rays]
) -> FaceMeshes:
    """Face 1 carried out to the aperture. Face 2 gets the same triangles, with no area."""
    first, second = mirrors
    aperture = system.equation.aperture
    outer = on_boundary(sides := edges_of(first.triangles)[1])[sides]
    # The boundary's edges, each in the direction in which its triangle runs through it.
    ends = np.c_[first.triangles[outer], np.roll(first.triangles, -1, axis=1)[outer]]
    rim, numbers = np.unique(ends, return_inverse=True)
    x = system.chart.through(first.points[rim])
    spokes = np.where(aperture.contains(x), aperture.snap(x) - x, 0)
    rays = rays_from((x + LAYERS[:, None] * spokes).ravel())
    added = len(first.points) + np.arange(rays.u.size).reshape(-1, len(rim))
    a, b = np.vstack([rim, added])[:, numbers.reshape(-1, 2).T].transpose(1, 0, 2)
    strips = np.stack([b[:-1], a[:-1], a[1:], b[:-1], a[1:], b[1:]], axis=-1).reshape(-1, 3)
    triangles = np.r_[first.triangles, strips]
    edge = np.r_[np.arange(len(second.points)), np.tile(rim, len(LAYERS))]
    alike = np.array_equal(first.triangles, second.triangles)
    points = np.r_[first.points, rays.first]
    normals = np.r_[first.normals, rays.first_normal]
    own = triangles if alike else triangles[:, ::-1]
    second = SurfaceMesh(second.points[edge], second.normals[edge], own)
    return SurfaceMesh(points, normals, triangles), second
