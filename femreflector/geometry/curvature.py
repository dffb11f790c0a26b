"""How sharply a mirror is hollow, which limits the radius of the tool that cuts it."""

import math

import numpy as np

from femreflector.geometry.coordinates import dot
from femreflector.geometry.mirror import Mirror


def concave_curvatures(mirror: Mirror) -> np.ndarray:
    """The larger principal curvature of each triangle, from the turning of its normals."""
    points, normals = (a.take(mirror.triangles.T, axis=0) for a in (mirror.points, mirror.normals))
    e1, e2 = points[1:] - points[0]
    n1, n2 = normals[1:] - normals[0]
    # The two fundamental forms, in the basis of two edges.
    E = dot(e1, e1)
    F = dot(e1, e2)
    G = dot(e2, e2)
    L = -dot(e1, n1)
    M = -(dot(e1, n2) + dot(e2, n1)) / 2
    N = -dot(e2, n2)
    area2 = E * G - F * F
    area2[area2 <= 1e-8 * np.maximum(E, G) ** 2] = np.inf  # a sliver's curvature is rounding error
    mean = (E * N + G * L - 2 * F * M) / (2 * area2)
    gaussian = (L * N - M * M) / area2
    return mean + np.sqrt(np.maximum(mean**2 - gaussian, 0))


def smallest_concave_radius(mirror: Mirror) -> float:
    """Infinite if the mirror is nowhere concave."""
    curvature = concave_curvatures(mirror).max(initial=0)
    flat = 1e-9 / abs(mirror.points - mirror.points[0]).max()
    return float(1 / curvature) if curvature > flat else math.inf
