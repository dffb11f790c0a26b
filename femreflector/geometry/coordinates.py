"""Points of a plane, vectors in space, and the stereographic projection between them.

Inside the package a point of a plane is a complex number, and in the public interface it is a
pair of coordinates. A vector in space has its three components along an array's last axis.
"""

import numpy as np
from numpy.typing import ArrayLike

from femreflector.errors import InputError


def to_complex(pairs: ArrayLike) -> np.ndarray:
    """Complex points from an array of shape (..., 2), which is checked as a user's input."""
    array = np.asarray(pairs)
    if np.iscomplexobj(array) or array.shape[-1:] != (2,) or not np.isfinite(array).all():
        raise InputError(f"points must be finite and real, of shape (..., 2), not {array.shape}")
    return array[..., 0] + 1j * array[..., 1].astype(float)


def to_pairs(points: ArrayLike) -> np.ndarray:
    points = np.asarray(points)
    return np.stack([points.real, points.imag], axis=-1)


def abs2(points: np.ndarray) -> np.ndarray:
    """The squared modulus."""
    return points.real**2 + points.imag**2


def direction(x: np.ndarray) -> np.ndarray:
    """The unit vector s whose stereographic projection is x."""
    scale = 2 / (1 + abs2(x))
    return vectors_of(scale * x.real, scale * x.imag, scale - 1)


def vectors_of(*parts: np.ndarray) -> np.ndarray:
    """Stack components along a last axis, but keep each one contiguous in memory.

    numpy is slow along a short contiguous axis, which is what np.stack would give.
    """
    stacked = np.array(parts)
    return stacked.transpose(*range(1, stacked.ndim), 0)


def stereographic(s: np.ndarray) -> np.ndarray:
    """The stereographic projection x = (s1 + i s2) / (1 + s3) of unit vectors s."""
    return (s[..., 0] + 1j * s[..., 1]) / (1 + s[..., 2])


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i->...", a, b)


def vector_product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The cross product in space. Unlike np.cross, it keeps each component contiguous in memory."""
    a1, a2, a3 = np.moveaxis(a, -1, 0)
    b1, b2, b3 = np.moveaxis(b, -1, 0)
    return vectors_of(a2 * b3 - a3 * b2, a3 * b1 - a1 * b3, a1 * b2 - a2 * b1)


def unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.sqrt(dot(vectors, vectors))[..., None]


def without_lost_rays(vectors: np.ndarray) -> np.ndarray:
    """The NaN of a lost ray is replaced by the axis, where any source can be evaluated."""
    is_finite = np.isfinite(vectors)
    if is_finite.all():
        return vectors
    return vectors_of(*(np.where(is_finite[..., k], vectors[..., k], k == 2) for k in range(3)))


def reflect(rays: np.ndarray, normals: np.ndarray) -> np.ndarray:
    return rays - 2 * dot(rays, normals)[..., None] * normals


def components(vector: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Solve vector = s × first + t × second for real s and t by Cramer's rule, giving s + it."""
    return (cross(vector, second) + 1j * cross(first, vector)) / cross(first, second)


def cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The scalar cross product of two plane vectors, given as complex numbers."""
    return a.real * b.imag - a.imag * b.real


def unit_tangents(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The unit vectors along ∂s/∂x1 and ∂s/∂x2, where s = direction(x)."""
    e1, e2, _ = np.eye(3)
    from_pole = direction(x) + np.array([0, 0, 1])  # the projection's pole is −e3
    along_x1 = e1 - x.real[..., None] * from_pole
    along_x2 = e2 - x.imag[..., None] * from_pole
    return along_x1, along_x2
