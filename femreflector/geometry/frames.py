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
        """This frame in the coordinates of another."""
        return Frame(other.to_local(self.origin), self.axes @ other.axes.T)

    def turned_over(self) -> "Frame":
        """This frame after half a turn about its x axis."""
        return Frame(self.origin, self.axes * [[1], [-1], [-1]])

    @property
    def tilts(self) -> tuple[float, float, float]:
        """Euler angles in degrees, about x, then the new y, then the new z: axesᵀ = Rx Ry Rz."""
        # Gimbal lock: where z lies along ±e1, the first and last tilts share an axis. scipy warns.
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            inverse_tilts = Rotation.from_matrix(self.axes).as_euler("ZYX", degrees=True)
        z, y, x = 0 - inverse_tilts  # unlike negation, this does not turn 0 into −0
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


IDENTITY_POSE = Pose(np.eye(3), np.zeros(3))  # the identity


def flattest_frame(origin: np.ndarray, normals: np.ndarray, beam: np.ndarray) -> Frame:
    """The frame in which a face with these normals has the smallest maximum slope."""
    return frame_about(origin, flattest_direction(normals), beam)


def frame_on_e3(origin: np.ndarray, normals: np.ndarray, beam: np.ndarray) -> Frame:
    """The frame whose z axis is e3 or −e3, whichever these normals point along."""
    return frame_about(origin, np.array([0, 0, np.sign(normals[:, 2].sum())]), beam)


def frame_about(origin: np.ndarray, z: np.ndarray, beam: np.ndarray) -> Frame:
    """The frame with this z axis, and its y axis as near to a2 as it can be.

    `beam` has the columns a1, a2 and a3. With y along a2, a face that is symmetric about the plane
    of the fold is even in y.
    """
    a1, a2, _ = beam.T
    if abs(a2 @ z) < 0.99:
        x = unit(np.cross(a2, z))
    else:
        # a2 is too near to z to fix the frame, so x is put as near to a1 as it can be.
        a1_along_z = (a1 @ z) * z
        x = unit(a1 - a1_along_z)
    return Frame(origin, np.array([x, np.cross(z, x), z]))


def flattest_direction(normals: np.ndarray) -> np.ndarray:
    """The centre of the smallest spherical cap that holds the unit normals, of shape (n, 3).

    It points at the point of their convex hull that is nearest to 0, which non-negative least
    squares finds. If no cap smaller than a hemisphere holds them, their mean direction is used.
    """
    from scipy.optimize import nnls

    # Three rows ask for a weighted sum of 0, and the fourth for weights that add up to 1.
    matrix = np.vstack([normals.T, np.ones(len(normals))])
    weights, _ = nnls(matrix, np.array([0.0, 0.0, 0.0, 1.0]))
    nearest = weights @ normals
    if nearest @ nearest > 1e-12:
        return unit(nearest)

    mean = normals.mean(axis=0)
    if mean.any():
        return unit(mean)
    return normals[0]
