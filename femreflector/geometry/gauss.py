"""Gauss–Legendre rules."""

from functools import cache

import numpy as np
from numpy.polynomial.legendre import leggauss


@cache
def gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Points and weights on [0, 1]. Long rules are panels of 16 Gauss points."""
    panels = max(count // 16, 1)
    points, weights = leggauss(count if panels == 1 else 16)
    points = (np.arange(panels)[:, None] + (points + 1) / 2) / panels
    return points.ravel(), np.tile(weights, panels) / (2 * panels)
