"""Whether a mesh's normals belong to its points. The wave relies on both."""

import numpy as np

from femreflector.geometry.coordinates import dot
from femreflector.geometry.surface_mesh import SurfaceMesh, area_vectors

PATCHES = 6  # a side: over each, the errors of sound triangles cancel, and a false slope does not
TRIANGLES = 50_000  # about as many are enough to tell
HARMLESS = 0.05  # wavelengths of height, and so at most a tenth of a wave of path
MARGIN = 3  # times what the design's own mesh shows, as its tolerance allows it some


def false_height(given: SurfaceMesh, own: SurfaceMesh, wavelength: float) -> float | None:
    """About how far the points lie from the surface that the normals imply, if that matters."""
    found = _disagreement(given)
    harmful = found > HARMLESS * wavelength and found > MARGIN * _disagreement(own)
    return found if harmful else None


def _disagreement(mesh: SurfaceMesh) -> float:
    """The larger of the typical step between neighbours, and what adds up across the face."""
    some = mesh.triangles[:: len(mesh.triangles) // TRIANGLES | 1]  # odd, as they come in pairs
    points = mesh.points[some]
    normals = mesh.normals[some]
    sides = np.roll(points, -1, axis=1) - points
    # On a smooth surface a chord is perpendicular to the sum of its ends' normals, to third order.
    steps = dot(sides, np.roll(normals, -1, axis=1) + normals) / 2
    vectors = area_vectors(points)
    middles = points.mean(axis=1)
    areas = np.sqrt(dot(vectors, vectors)) + 1e-300
    # The gradient that rises by those steps along the first two sides, times the triangle's size.
    turned = steps[:, 1, None] * sides[:, 0] - steps[:, 0, None] * sides[:, 1]
    slopes = np.cross(vectors / areas[:, None], turned)
    size = np.ptp(mesh.points, axis=0).max()
    patch = ((middles - middles.min(axis=0)) / size * PATCHES).astype(int)
    patch = patch @ (PATCHES + 1) ** np.arange(3)
    weights = np.bincount(patch, areas) + 1e-300
    sums = np.array([np.bincount(patch, each) for each in slopes.T])
    slope = np.sqrt((sums**2 / weights).sum() / weights.sum())
    return float(max(np.median(abs(steps)), slope * size / 4))
