"""The fine slopes of a face, as a random tilt of the normal that each ray meets."""

import numpy as np
from scipy.special import ndtri

from femreflector.geometry.coordinates import unit
from femreflector.geometry.sampling import lots

# Tangents come from a cross product with this direction, in which no face is likely to look.
_ASKEW = np.array([0.8017837, 0.5345225, 0.2672612])


def tilted(normals: np.ndarray, rms_slope: float, numbers: np.ndarray, face: int) -> np.ndarray:
    """Unit normals of shape (n, 3), each tilted by a Gaussian slope along both of its tangents.

    `rms_slope` is in radians, along each tangent. A ray's number decides its tilt, so that two
    traces differ only as their systems do. `face` is counted from 0.
    """
    if not rms_slope:
        return normals
    # The inverse of the normal distribution turns even draws into Gaussian ones.
    draws = lots(numbers, f"slope {face + 1}").clip(1e-9, 1 - 1e-9)
    slopes = rms_slope * ndtri(draws)

    tangent1 = unit(np.cross(normals, _ASKEW))
    tangent2 = np.cross(normals, tangent1)
    return unit(normals + slopes[0, :, None] * tangent1 + slopes[1, :, None] * tangent2)
