"""The solver's faces for a round problem, as exact surfaces of revolution.

The solver's mesh has no symmetry, and neither have its small errors. So its rays are averaged round
the axis. Nothing is fitted, and the faces keep all their detail along the radius.
"""

import numpy as np

from femreflector.design.solution import Solution
from femreflector.geometry.bins import midpoints
from femreflector.geometry.coordinates import to_complex, unit, vectors_of
from femreflector.geometry.surface_mesh import FaceMeshes, SurfaceMesh

RADII = 1500  # are spaced evenly, and as many again are spaced as the mesh's points are
ANGLES = 7


def revolved_meshes(solution: Solution) -> FaceMeshes:
    """The solution's own triangles, with each point moved to the mean of the rays on its circle."""
    meshes = solution.tessellation.mirrors
    x = solution.system.chart.through(meshes[0].points)
    shares = np.linspace(0, 1, RADII)
    radii = np.unique(np.r_[shares * abs(x).max(), np.quantile(abs(x), shares)])
    directions = np.exp(2j * np.pi * midpoints(ANGLES))
    rays = solution.rays_from(np.outer(radii, directions).ravel())

    def revolved(vectors: np.ndarray) -> np.ndarray:
        """Vectors at the mesh's points, from those of the rays."""
        on_circles = vectors.reshape(len(radii), ANGLES, 3)
        outward = (to_complex(on_circles[..., :2]) * np.conj(directions)).real.mean(axis=1)
        across = np.sign(x) * np.interp(abs(x), radii, outward)
        along = np.interp(abs(x), radii, on_circles[..., 2].mean(axis=1))
        return vectors_of(across.real, across.imag, along)

    round_meshes = []
    for face, mesh in enumerate(meshes):
        points, normals = rays.on(face)
        round_meshes.append(SurfaceMesh(revolved(points), unit(revolved(normals)), mesh.triangles))
    return tuple(round_meshes)
