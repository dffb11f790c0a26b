"""A fit to a function with steep edges and jumps, whose integral is right to near rounding."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from scipy.interpolate import PPoly

DEGREE = 8
FIRST_PANELS = 256
MAX_PANELS = 50_000  # of one width; a function that is noisy at every scale stops here
MIN_WIDTH = 1e-15  # a panel that holds a jump stops here, at the rounding of its ends
TOLERANCE = 1e-16  # for one panel's error in the integral, as a share of the integral of |function|

# Chebyshev points with both ends, so that no jump hides between panels. Every other one is fitted,
# and those between measure the error.
_POINTS = (1 - np.cos(np.linspace(0, np.pi, 2 * DEGREE + 1))) / 2
_VANDERMONDE = np.vander(_POINTS, DEGREE + 1)


def piecewise(function: Callable[[np.ndarray], np.ndarray]) -> "PPoly":
    """Adaptive piecewise polynomial interpolation on [0, 1]. Past 1 the fit is constant.

    Each panel is halved until its error no longer shows in the integral.
    """
    from scipy.interpolate import PPoly

    # The finished panels' left edges and coefficients, with the highest power first. The first
    # entry is the constant past 1.
    edges = [np.array([1.0])]
    coefficients = [np.zeros((DEGREE + 1, 1))]
    coefficients[0][-1] = function(edges[0])

    width = 1 / FIRST_PANELS
    pending = width * np.arange(FIRST_PANELS)  # the left edges of the panels of this width
    integral = 0.0
    while len(pending):
        values = function(pending + width * _POINTS[:, None])
        integral = max(integral, abs(values).mean(axis=0).sum() * width)
        fit = np.linalg.solve(_VANDERMONDE[::2], values[::2])
        error = abs(_VANDERMONDE[1::2] @ fit - values[1::2]).max(axis=0)

        must_stop = width < MIN_WIDTH or len(pending) > MAX_PANELS
        is_done = (error * width <= TOLERANCE * integral) | must_stop
        edges.append(pending[is_done])
        coefficients.append(fit[:, is_done] / width ** np.arange(DEGREE, -1, -1)[:, None])

        width /= 2
        pending = np.r_[pending[~is_done], pending[~is_done] + width]

    all_edges = np.concatenate(edges)
    order = np.argsort(all_edges)
    return PPoly(np.hstack(coefficients)[:, order], np.r_[all_edges[order], 2])
