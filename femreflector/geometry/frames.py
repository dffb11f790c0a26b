"""Frames and rigid motions in space."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from femreflector.geometry.coordinates import unit


@dataclass(frozen=True, eq=False)
class Frame:
    """A right-handed frame. A face's own has its z axis pointing out of the material."""

    origin: np.ndarray  # in the source's frame
    axes: np.ndarray  # rows: the local x, y and z

    def to_local(self, points: np.ndarray) -> np.ndarray:
        return (points - self.origin) @ self.axes.T

    def to_global(self, points: np.ndarray) -> np.ndarray:
        return points @ self.axes + self.origin

    def seen_from(self, other: "Frame") -> "Frame":
        return Frame(other.to_local(self.origin), self.axes @ other.axes.T)

    def turned_over(self) -> "Frame":
        """After half a turn about x."""
        return Frame(self.origin, self.axes * [[1], [-1], [-1]])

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


SOURCE_FRAME = Frame(np.zeros(3), np.eye(3))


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
    """Its z axis makes the steepest slope least."""
    return frame_about(origin, flattest_direction(normals), beam)


def frame_about(origin: np.ndarray, z: np.ndarray, beam: np.ndarray) -> Frame:
    """The frame with this z axis. `beam` has the columns a1, a2 and a3."""
    a1, a2, _ = beam.T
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
