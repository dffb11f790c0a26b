"""Mirror symmetry in a plane, about its coordinate axes.

`mirrored` names the coordinates that may change their sign: 0 for the first and 1 for the second.
Points are complex, and an array over a grid is indexed [along the first axis, along the second].
"""

import numpy as np
from scipy import sparse

Mirrored = tuple[int, ...]


def reflected(points: np.ndarray, axis: int) -> np.ndarray:
    """The points with the sign of one coordinate changed."""
    return np.conj(points) if axis == 1 else -np.conj(points)


def with_images(points: np.ndarray, mirrored: Mirrored) -> np.ndarray:
    """The points, followed by all their mirror images."""
    for axis in mirrored:
        points = np.r_[points, reflected(points, axis)]
    return points


def even_part(values: np.ndarray, mirrored: Mirrored) -> np.ndarray:
    """The mean of the values on a symmetric grid and of their mirror images."""
    for axis in mirrored:
        values = (values + np.flip(values, axis)) / 2
    return values


def unfolding(size: int, is_mirrored: bool) -> sparse.csr_array:
    """The matrix that gives a whole vector from its first half, or else the identity."""
    rows = np.arange(size)
    columns = np.minimum(rows, rows[::-1]) if is_mirrored else rows
    return sparse.csr_array((np.ones(size), (rows, columns)))
