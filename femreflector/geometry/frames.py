"""Frames and rigid motions in space."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from femreflector.geometry.coordinates import unit


@dataclass(frozen=True, eq=False)
class Frame:
    """A right-handed frame. Its z axis points out of the mirror, towards the light."""

    origin: np.ndarray  # in the source's frame
    axes: np.ndarray  # rows: the local x, y and z

    def to_local(self, points: np.ndarray) -> np.ndarray:
        return (points - self.origin) @ self.axes.T

    def to_global(self, points: np.ndarray) -> np.ndarray:
        return points @ self.axes + self.origin

    @property
    def tilts(self) -> tuple[float, float, float]:
        """Degrees about x, then the new y, then the new z: axesᵀ = Rx Ry Rz."""
        # Where z lies along ±e1 the first and last tilts are about one axis, and scipy warns.
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            z, y, x = 0 - Rotation.from_matrix(self.axes).as_euler("ZYX", degrees=True)
        return float(x), float(y), float(z)

    def to_dict(self) -> dict[str, Any]:
        return {
            "origin": self.origin.tolist(),
            "axes": self.axes.tolist(),
            "decenter": dict(zip("xyz", self.origin.tolist(), strict=True)),
            "tilt": dict(zip("xyz", self.tilts, strict=True)),
        }


@dataclass(frozen=True, eq=False)
class Pose:
    """A rigid motion, p → rotation p + shift."""

    rotation: np.ndarray
    shift: np.ndarray

    def turn(self, vectors: np.ndarray) -> np.ndarray:
        return (self.rotation @ vectors.T).T

    def move(self, points: np.ndarray) -> np.ndarray:
        return self.turn(points) + self.shift

    def inverse(self) -> "Pose":
        return Pose(self.rotation.T, -self.rotation.T @ self.shift)


STILL = Pose(np.eye(3), np.zeros(3))


def flattest_frame(origin: np.ndarray, normals: np.ndarray, beam: np.ndarray) -> Frame:
    """Its z axis makes the steepest slope least. `beam` has the columns a1, a2 and a3."""
    (a1, a2, _), z = beam.T, flattest_direction(normals)
    # With y along a2, a face that is symmetric about the plane of the fold is even in y.
    x = unit(np.cross(a2, z)) if abs(a2 @ z) < 0.99 else unit(a1 - (a1 @ z) * z)
    return Frame(origin, np.array([x, np.cross(z, x), z]))


def flattest_direction(normals: np.ndarray) -> np.ndarray:
    """The centre of the smallest cap that holds the unit normals; their mean if no cap does.

    It points at the point of their convex hull that is nearest to 0, which is a least-squares
    problem in weights that are not negative.
    """
    from scipy.optimize import nnls

    nearest = nnls(np.vstack([normals.T, np.ones(len(normals))]), np.eye(4)[3])[0] @ normals
    if nearest @ nearest > 1e-12:
        return unit(nearest)
    return unit(mean) if (mean := normals.mean(axis=0)).any() else normals[0]
