"""A check that a mesh's normals agree with its points. The wave calculation relies on both."""

import numpy as np

from femreflector.geometry.coordinates import dot
from femreflector.geometry.surface_mesh import SurfaceMesh, area_vectors

# Slope errors are averaged over patches, this many a side. Within a patch, the errors of sound
# triangles cancel, and a false slope does not.
PATCHES = 6
TRIANGLES = 50_000  # about this many are enough to tell, so a finer mesh is thinned out
HARMLESS = 0.05  # wavelengths of height, and so at most a tenth of a wave of path
# The design's own mesh disagrees a little, as its tolerance allows. Another mesh may disagree this
# many times as much.
MARGIN = 3


def false_height(given: SurfaceMesh, designed: SurfaceMesh, wavelength: float) -> float | None:
    """About how far a mesh's points lie from the surface that its normals imply.

    The result is None if that is too little to matter. All lengths are in the problem's units.
    """
    height = _disagreement(given)
    if height > HARMLESS * wavelength and height > MARGIN * _disagreement(designed):
        return height
    return None


def _disagreement(mesh: SurfaceMesh) -> float:
    """The larger of two height errors: between neighbouring points, and summed across the face."""
    stride = (len(mesh.triangles) // TRIANGLES) | 1  # odd, as triangles come in pairs
    triangles = mesh.triangles[::stride]
    corners = mesh.points[triangles]
    normals = mesh.normals[triangles]

    # On a smooth surface, a chord is perpendicular to the sum of its ends' normals, to third order.
    # So its component along their mean is an error of height.
    sides = np.roll(corners, -1, axis=1) - corners
    height_errors = dot(sides, np.roll(normals, -1, axis=1) + normals) / 2

    # The gradient that rises by those errors along a triangle's first two sides, times its area.
    # Areas are doubled throughout.
    vectors = area_vectors(corners)
    areas = np.sqrt(dot(vectors, vectors)) + 1e-300
    rotated = height_errors[:, 1, None] * sides[:, 0] - height_errors[:, 0, None] * sides[:, 1]
    weighted_slopes = np.cross(vectors / areas[:, None], rotated)

    # The RMS, over the patches, of each patch's mean gradient.
    size = np.ptp(mesh.points, axis=0).max()
    centroids = corners.mean(axis=1)
    patch_places = ((centroids - centroids.min(axis=0)) / size * PATCHES).astype(int)
    patches = patch_places @ (PATCHES + 1) ** np.arange(3)
    patch_areas = np.bincount(patches, areas) + 1e-300
    sums = np.array([np.bincount(patches, component) for component in weighted_slopes.T])
    rms_slope = np.sqrt((sums**2 / patch_areas).sum() / patch_areas.sum())

    return float(max(np.median(abs(height_errors)), rms_slope * size / 4))
