"""The concave curvature of a mirror, which limits the radius of the tool that cuts it."""

import math

import numpy as np

from femreflector.geometry.coordinates import dot
from femreflector.geometry.surface_mesh import SurfaceMesh


def concave_curvatures(mirror: SurfaceMesh) -> np.ndarray:
    """The larger principal curvature of each triangle, positive where the mirror is concave.

    It follows from the first fundamental form (E, F, G) and the second (L, M, N). Both are taken
    in the basis of two edges, and the second comes from the change of the normal along them.
    """
    points = mirror.points.take(mirror.triangles.T, axis=0)
    normals = mirror.normals.take(mirror.triangles.T, axis=0)
    edge1, edge2 = points[1:] - points[0]
    turn1, turn2 = normals[1:] - normals[0]

    E = dot(edge1, edge1)
    F = dot(edge1, edge2)
    G = dot(edge2, edge2)
    L = -dot(edge1, turn1)
    M = -(dot(edge1, turn2) + dot(edge2, turn1)) / 2
    N = -dot(edge2, turn2)

    # A sliver's curvature is rounding error. An infinite determinant makes it zero.
    determinant = E * G - F * F
    is_sliver = determinant <= 1e-8 * np.maximum(E, G) ** 2
    determinant[is_sliver] = np.inf

    mean = (E * N + G * L - 2 * F * M) / (2 * determinant)
    gaussian = (L * N - M * M) / determinant
    return mean + np.sqrt(np.maximum(mean**2 - gaussian, 0))


def smallest_concave_radius(mirror: SurfaceMesh) -> float:
    """The smallest concave radius of curvature, or infinity if the mirror is nowhere concave."""
    curvature = concave_curvatures(mirror).max(initial=0)
    size = abs(mirror.points - mirror.points[0]).max()
    negligible = 1e-9 / size
    if curvature > negligible:
        return float(1 / curvature)
    return math.inf
