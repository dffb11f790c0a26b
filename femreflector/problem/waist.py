"""Whether a coherent source is a point. A narrow far field can only come from a wide waist."""

import math
from collections.abc import Callable

import numpy as np

from femreflector.errors import InputError
from femreflector.geometry.coordinates import to_pairs
from femreflector.geometry.outlines import Outline

# From there on, a Gaussian beam is less than 2% wider than the cone from a point.
RAYLEIGH_LENGTHS = 5


def check_point(width: float, wavelength: float, distance: float, units: str) -> None:
    """`width` is the 1/e² half-width of the far field, at unit distance. Lengths are in `units`."""
    waist = wavelength / (math.pi * width)
    if distance < (nearest := RAYLEIGH_LENGTHS * waist / width):
        raise InputError(
            f"the source is no point: its divergence and wavelength give it a waist "
            f"{2 * waist:.3g} {units} wide, which is a point only from {nearest:.3g} {units} on "
            f"({RAYLEIGH_LENGTHS} Rayleigh lengths), and face 1 is within {distance:.3g} {units} "
            'of it. For a parallel beam, use profile = "beam" with its diameter; otherwise give '
            "face 1 that distance in [layout]"
        )


def narrowest_width(aperture: Outline, density: Callable[[np.ndarray], np.ndarray]) -> float:
    """That half-width for any far field: twice its least standard deviation."""
    x, weights = aperture.quadrature(96)
    spread = np.cov(to_pairs(2 * x).T, aweights=weights * density(x), ddof=0)  # 2x is the angle
    return 2 * math.sqrt(np.linalg.eigvalsh(spread)[0])
