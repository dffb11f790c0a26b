"""Points of a plane are complex numbers inside the package, and pairs at its surface."""

import numpy as np
from numpy.typing import ArrayLike

from femreflector.errors import InputError


def to_complex(pairs: ArrayLike) -> np.ndarray:
    """From an array whose last axis holds two coordinates."""
    array = np.asarray(pairs)
    if np.iscomplexobj(array) or array.shape[-1:] != (2,) or not np.isfinite(array).all():
        raise InputError(f"points must be finite and real, of shape (..., 2), not {array.shape}")
    return array[..., 0] + 1j * array[..., 1].astype(float)


def to_pairs(points: ArrayLike) -> np.ndarray:
    points = np.asarray(points)
    return np.stack([points.real, points.imag], axis=-1)


def abs2(points: np.ndarray) -> np.ndarray:
    return points.real**2 + points.imag**2


def direction(x: np.ndarray) -> np.ndarray:
    """The unit vector s whose stereographic projection is x."""
    scale = 2 / (1 + abs2(x))
    return vectors_of(scale * x.real, scale * x.imag, scale - 1)


def vectors_of(*parts: np.ndarray) -> np.ndarray:
    """They are stored part by part, since numpy is slow along a short last axis."""
    return (found := np.array(parts)).transpose(*range(1, found.ndim), 0)


def stereographic(s: np.ndarray) -> np.ndarray:
    """x = (s1 + i s2) / (1 + s3), for unit vectors along the last axis."""
    return (s[..., 0] + 1j * s[..., 1]) / (1 + s[..., 2])


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i->...", a, b)


def unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.sqrt(dot(vectors, vectors))[..., None]


def reflect(rays: np.ndarray, normals: np.ndarray) -> np.ndarray:
    return rays - 2 * dot(rays, normals)[..., None] * normals


def components(vector: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """s + it with vector = s × first + t × second."""
    return (cross(vector, second) + 1j * cross(first, vector)) / cross(first, second)


def cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a.real * b.imag - a.imag * b.real


def unit_tangents(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The directions in which s turns as x1 grows, and as x2 grows."""
    lifted = direction(x) + np.array([0, 0, 1])
    return np.eye(3)[0] - x.real[..., None] * lifted, np.eye(3)[1] - x.imag[..., None] * lifted
