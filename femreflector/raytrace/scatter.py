"""The fine slopes of a face, as a random tilt of the normal that each ray meets."""

import numpy as np
from scipy.special import ndtri

from femreflector.geometry.coordinates import unit
from femreflector.geometry.sampling import lots

_ASKEW = np.array([0.8017837, 0.5345225, 0.2672612])  # no face is likely to look this way


def tilted(normals: np.ndarray, rms_slope: float, numbers: np.ndarray, face: int) -> np.ndarray:
    """A ray's number decides its tilt, so that two traces differ only as their systems do."""
    if not rms_slope:
        return normals
    slopes = rms_slope * ndtri(lots(numbers, f"slope {face + 1}").clip(1e-9, 1 - 1e-9))
    first = unit(np.cross(normals, _ASKEW))
    return unit(
        normals + slopes[0, :, None] * first + slopes[1, :, None] * np.cross(normals, first)
    )
