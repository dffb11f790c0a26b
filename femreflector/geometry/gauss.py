"""Gauss–Legendre rules."""

from functools import cache

import numpy as np
from numpy.polynomial.legendre import leggauss

PANEL_POINTS = 16  # the points in each panel of a composite rule


@cache
def gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    """The points and weights of a Gauss–Legendre rule on [0, 1].

    A rule long enough for two panels is composite, and `count` is rounded down to whole panels.
    """
    panels = max(count // PANEL_POINTS, 1)
    per_panel = count if panels == 1 else PANEL_POINTS
    nodes, weights = leggauss(per_panel)
    points = (np.arange(panels)[:, None] + (nodes + 1) / 2) / panels
    return points.ravel(), np.tile(weights, panels) / (2 * panels)
