"""A fit to a function with steep edges and jumps, whose integral is right to near rounding."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from scipy.interpolate import PPoly

DEGREE = 8
MOST_PANELS = 50_000  # a function that is noisy at every scale stops here
# Chebyshev points with both ends, so that no jump hides between panels. Every other one is fitted.
_POINTS = (1 - np.cos(np.linspace(0, np.pi, 2 * DEGREE + 1))) / 2
_POWERS = np.vander(_POINTS, DEGREE + 1)


def piecewise(function: Callable[[np.ndarray], np.ndarray]) -> "PPoly":
    """Polynomials on panels of [0, 1], halved until their error no longer shows in the integral.

    Past 1 the fit is constant.
    """
    from scipy.interpolate import PPoly

    width = 1 / 256
    scale = 0.0
    left = width * np.arange(256)
    starts = [np.array([1.0])]
    pieces = [np.zeros((DEGREE + 1, 1))]
    pieces[0][-1] = function(starts[0])
    while len(left):
        values = function(left + width * _POINTS[:, None])
        scale = max(scale, abs(values).mean(axis=0).sum() * width)
        fit = np.linalg.solve(_POWERS[::2], values[::2])
        error = abs(_POWERS[1::2] @ fit - values[1::2]).max(axis=0)
        done = (error * width <= 1e-16 * scale) | (width < 1e-15) | (len(left) > MOST_PANELS)
        starts.append(left[done])
        pieces.append(fit[:, done] / width ** np.arange(DEGREE, -1, -1)[:, None])
        width /= 2
        left = np.r_[left[~done], left[~done] + width]
    order = np.argsort(edges := np.concatenate(starts))
    return PPoly(np.hstack(pieces)[:, order], np.r_[edges[order], 2])
