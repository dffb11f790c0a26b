"""Order statistics of values that each carry a weight, such as the flux of a ray."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike


def quantile(values: np.ndarray, weights: np.ndarray, shares: ArrayLike = 0.5) -> Any:
    """The least value at which the weights add up to each share. By default it is the median."""
    return np.quantile(values, np.asarray(shares), weights=weights, method="inverted_cdf")


def largest(errors: np.ndarray, share: float, fewest: int = 0) -> np.ndarray:
    """The numbers of the fewest errors that make up this share of their sum (Dörfler marking)."""
    order = np.argsort(-errors)
    return order[: max(1 + np.searchsorted(np.cumsum(errors[order]), share * errors.sum()), fewest)]
