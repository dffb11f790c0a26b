"""Statistics of values that each carry a weight, such as the flux of a ray."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike


def quantile(values: np.ndarray, weights: np.ndarray, shares: ArrayLike = 0.5) -> Any:
    """Weighted quantiles: the least value at which the cumulative weight reaches each share.

    By default this is the weighted median.
    """
    return np.quantile(values, np.asarray(shares), weights=weights, method="inverted_cdf")


def largest(errors: np.ndarray, share: float, fewest: int = 0) -> np.ndarray:
    """Dörfler marking: the indices of the largest errors that make up this share of the sum.

    At least `fewest` indices are returned, even if fewer would reach the share.
    """
    order = np.argsort(-errors)
    needed = 1 + np.searchsorted(np.cumsum(errors[order]), share * errors.sum())
    return order[: max(needed, fewest)]


def second_moment_widths(places: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A beam's D4σ diameters along both axes, from complex places and the flux at each."""
    variances = np.cov(places.real, places.imag, aweights=weights, ddof=0).diagonal()
    return 4 * np.sqrt(variances)
