"""Whether a coherent source is a point. A narrow far field can only come from a wide waist."""

import math
from collections.abc import Callable

import numpy as np

from femreflector.errors import InputError
from femreflector.geometry.coordinates import to_pairs
from femreflector.geometry.outlines import Outline

# From this many Rayleigh lengths on, a Gaussian beam is less than 2% wider than a point's cone.
RAYLEIGH_LENGTHS = 5


def check_is_point_source(width: float, wavelength: float, distance: float, units: str) -> None:
    """Refuse a source whose waist is too wide to count as a point, for a face 1 at `distance`.

    The source is taken to be a Gaussian beam. `width` is the 1/e² half-width of its far field at
    unit distance. `wavelength` and `distance` are in `units`.
    """
    waist = wavelength / (math.pi * width)
    nearest = RAYLEIGH_LENGTHS * waist / width  # one Rayleigh length is waist / width
    if distance < nearest:
        raise InputError(
            f"the source is no point: its divergence and wavelength give it a waist "
            f"{2 * waist:.3g} {units} wide, which is a point only from {nearest:.3g} {units} on "
            f"({RAYLEIGH_LENGTHS} Rayleigh lengths), and face 1 is within {distance:.3g} {units} "
            'of it. For a parallel beam, use profile = "beam" with its diameter; otherwise give '
            "face 1 that distance in [layout]"
        )


def narrowest_width(aperture: Outline, density: Callable[[np.ndarray], np.ndarray]) -> float:
    """The least 1/e² half-width, in radians, of any far field within its aperture.

    As for a Gaussian, it is twice the standard deviation, here along the narrowest direction.
    `density` is the flux per area of x.
    """
    x, weights = aperture.quadrature(order=96)
    angles = to_pairs(2 * x)  # |x| = tan(angle / 2), which is half the angle near the axis
    covariance = np.cov(angles.T, aweights=weights * density(x), ddof=0)
    least_variance = np.linalg.eigvalsh(covariance)[0]
    return 2 * math.sqrt(least_variance)
