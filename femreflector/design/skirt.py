"""The bright part of the aperture, and the skirt that continues face 1 over the rest.

For each point of face 2's edge, one supporting surface sends all rays to that point. For a point
source and mirrors it is a conic. The skirt is the envelope of those surfaces, which is the
c-transform of u2. So it joins face 1 smoothly and cannot fold.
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

# The flux outside the bright part, as a share of the tolerance. All of it counts as misplaced.
LEFT_OUT = 0.2
# A bright part with more than this share of the aperture's area is no easier than the whole.
WORTHWHILE = 0.9
SPOKES = 256  # the source is sampled along this many lines from x = 0 to the aperture's rim
STEPS = 128  # samples along each spoke
LEVEL_STRIDE = 5  # one spoke in so many is enough to find the level of the bright part's edge
EDGE_POINTS = 16  # supporting surfaces for each boundary edge of the solver's mesh
# Where the skirt's rings of points lie, from the bright part (0) to the aperture's rim (1). They
# are closest together on the inside, where some light is left.
LAYERS = (np.arange(1, 9) / 8) ** 2


def bright_part(problem: Problem) -> Outline:
    """The convex hull of the source's level set that leaves out LEFT_OUT × tolerance of the flux.

    If that is nearly the whole aperture, the aperture itself is returned.
    """
    aperture = problem.aperture
    rim = aperture.boundary(SPOKES)
    radii = midpoints(STEPS)
    density = problem.source.density(rim[:, None] * radii)
    if not density.any():
        return aperture

    flux = density * radii  # a sample's area grows with its radius
    some = slice(None, None, LEVEL_STRIDE)
    level = quantile(density[some], weights=flux[some], shares=LEFT_OUT * problem.solver.aim)
    corners = polygons.convex_hull(rim * _last_crossings(density, level, radii))
    if polygons.area(corners) > WORTHWHILE * polygons.area(rim):
        return aperture
    return Polygon(to_pairs(corners).tolist())


def _last_crossings(density: np.ndarray, level: float, radii: np.ndarray) -> np.ndarray:
    """Where the density last falls through `level` on each spoke, as a share of the spoke's length.

    `density` is indexed [spoke, step], and its logarithm is interpolated linearly between `radii`.
    A spoke that is still bright at its end gives 1.
    """
    log_ratio = np.log(np.maximum(density / level, 1e-3))
    # The centre always counts as bright, because the axial ray anchors the faces.
    log_ratio[:, 0] = np.maximum(log_ratio[:, 0], 1e-9)

    is_bright = log_ratio >= 0
    last_bright = STEPS - 1 - is_bright[:, ::-1].argmax(axis=1)
    spokes = np.arange(SPOKES)
    before = log_ratio[spokes, last_bright]
    after = log_ratio[spokes, np.minimum(last_bright + 1, STEPS - 1)]

    part_of_step = before / np.maximum(before - after, 1e-9)
    crossings = np.minimum(radii[last_bright] + part_of_step / STEPS, 1)
    return np.where(last_bright == STEPS - 1, 1, crossings)


def envelope(
    system: System, edge: np.ndarray, u2: np.ndarray, x: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """z and u1 of the skirt at the complex points x, by a discrete c-transform.

    `edge` holds points z in order round the edge of face 2, and `u2` the potential there. Each of
    them gives a value of u1 at x, and the one with the greatest σ u1 is taken. All arrays are flat.
    """
    equation = system.equation
    rows = np.arange(len(x))

    def best_of(candidates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The best index into `edge` from each row of candidates, and the u1 that it gives."""
        u1 = equation.conjugate("target", x[:, None], edge[candidates], u2[candidates])
        margins = equation.turning_margin(x[:, None], edge[candidates], u2[candidates])
        # A lens cannot turn a ray to the far side of the edge, and its u1 there means nothing.
        is_possible = margins >= np.minimum(margins.max(axis=1, keepdims=True), 0)
        columns = np.where(is_possible, equation.sign * u1, -np.inf).argmax(axis=1)
        return candidates[rows, columns], u1[rows, columns]

    # Search coarsely round the whole edge, and then finely on both sides of the best point.
    coarse = np.arange(0, len(edge), EDGE_POINTS)
    roughly_best, _ = best_of(np.tile(coarse, (len(x), 1)))
    neighbours = roughly_best[:, None] + np.arange(-EDGE_POINTS, EDGE_POINTS)
    best, u1 = best_of(neighbours % len(edge))
    return edge[best], u1


def with_skirt(
    meshes: FaceMeshes, system: System, rays_from: Callable[[np.ndarray], Rays]
) -> FaceMeshes:
    """The meshes, carried out to the aperture. `rays_from` gives the skirt's rays.

    A face over the target gets the same triangles, so that the meshes still match. Its new points
    all lie on its edge, so those triangles have no area.
    """
    first = meshes[0]
    rim, rim_edges = _rim(first.triangles)

    # A spoke runs from each point of the rim to the aperture's boundary, and has a point per layer.
    aperture = system.equation.aperture
    x = system.chart.through(first.points[rim])
    spokes = np.where(aperture.contains(x), aperture.snap(x) - x, 0)
    rays = rays_from((x + LAYERS[:, None] * spokes).ravel())

    new_numbers = len(first.points) + np.arange(rays.u.size).reshape(-1, len(rim))
    rings = np.vstack([rim, new_numbers])
    triangles = np.r_[first.triangles, _strips(rings, rim_edges)]
    on_edge = np.tile(rim, len(LAYERS))
    extended = []
    for face, mesh in enumerate(meshes):
        points, normals = rays.on(face)
        if system.interfaces[face].outgoing:
            points = mesh.points[on_edge]
            normals = mesh.normals[on_edge]
        has_same_winding = np.array_equal(first.triangles, mesh.triangles)
        wound = triangles if has_same_winding else triangles[:, ::-1]
        extended.append(
            SurfaceMesh(np.r_[mesh.points, points], np.r_[mesh.normals, normals], wound)
        )
    return tuple(extended)


def _rim(triangles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The numbers of the points on a mesh's boundary, and its edges as pairs of indices into those.

    Each edge has the direction in which its triangle runs through it.
    """
    _, sides = edges_of(triangles)
    is_outer = on_boundary(sides)[sides]
    starts = triangles[is_outer]
    ends = np.roll(triangles, -1, axis=1)[is_outer]
    rim, indices = np.unique(np.c_[starts, ends], return_inverse=True)
    return rim, indices.reshape(-1, 2)


def _strips(rings: np.ndarray, rim_edges: np.ndarray) -> np.ndarray:
    """The triangles between successive rings: two for each edge of the rim, wound as the mesh is.

    `rings` holds the numbers of points, indexed [ring from the inside, place on the rim].
    """
    starts = rings[:, rim_edges[:, 0]]
    ends = rings[:, rim_edges[:, 1]]
    inner_start, outer_start = starts[:-1], starts[1:]
    inner_end, outer_end = ends[:-1], ends[1:]
    first_half = [inner_end, inner_start, outer_start]
    second_half = [inner_end, outer_start, outer_end]
    return np.stack(first_half + second_half, axis=-1).reshape(-1, 3)
