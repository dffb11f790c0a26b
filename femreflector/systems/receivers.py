"""What the light meets after the last face: where a ray lands, and which way it should go."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from femreflector.geometry.coordinates import abs2, dot, vectors_of


class Arrivals(NamedTuple):
    """One value for each ray, which is NaN for a ray that is lost."""

    places: np.ndarray  # y, as a complex number along a1 and a2
    angles: np.ndarray  # from a3, in radians, as a complex number too
    path_errors: np.ndarray  # by which the optical path is longer than the intended wavefront's


@dataclass(frozen=True, eq=False)
class Receiver(ABC):
    """The pattern lies across the third column a3 of `frame`, at `distance` from the source."""

    frame: np.ndarray
    distance: float
    # Whether that plane may lie before the end of the last face. The pattern is then a virtual one.
    may_be_virtual: bool = False

    # Whether the rays are meant to be parallel, so that their angles and their wavefront count.
    collimates: ClassVar[bool]
    # A sentence on what would make the light arrive within a smaller angle.
    narrower_arrival: ClassVar[str]

    @abstractmethod
    def intended_directions(self, points: np.ndarray, places: np.ndarray | None) -> np.ndarray:
        """Unit vectors for the rays that leave the last face at `points`, of shape (..., 3).

        `places` says where they should land, if that is known.
        """

    @abstractmethod
    def arrivals(
        self,
        points: np.ndarray,
        directions: np.ndarray,
        paths: np.ndarray,
        distance: float | None = None,
    ) -> Arrivals:
        """Where and how rays arrive, which leave the last face with these optical paths so far.

        `points` and `directions` have the shape (n, 3). `distance` replaces the receiver's own.
        """

    def in_plane(self, parts: np.ndarray) -> np.ndarray:
        """The vectors in space that have these complex parts along a1 and a2."""
        return vectors_of(*(parts.real * a1 + parts.imag * a2 for a1, a2 in self.frame[:, :2]))

    def pull_back(
        self, points: np.ndarray, directions: np.ndarray, by_places: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """A cost's gradients by the rays' points and directions, from that by their places.

        This is the adjoint of the derivative of `arrivals`, for rays that run straight to the
        plane.
        """
        a3 = self.frame[:, 2]
        forward = directions @ a3
        in_plane = self.in_plane(by_places)
        by_points = in_plane - np.multiply.outer(a3, dot(in_plane, directions) / forward).T
        lengths = (self.distance - points @ a3) / forward
        return by_points, lengths[:, None] * by_points

    def working_distance(self, points: np.ndarray) -> np.ndarray:
        """The distance to the pattern from the foremost of these points, over their first axis."""
        return self.distance - (points @ self.frame[:, 2]).max(axis=0)


class CollimatedBeam(Receiver):
    """A plane across a parallel beam along a3. Paths are compared with a plane wave's."""

    collimates = True
    narrower_arrival = "A larger pattern, a smaller source or a finer finish narrows the beam"

    def intended_directions(self, points: np.ndarray, places: np.ndarray | None) -> np.ndarray:
        return np.broadcast_to(self.frame[:, 2], points.shape)

    def arrivals(
        self,
        points: np.ndarray,
        directions: np.ndarray,
        paths: np.ndarray,
        distance: float | None = None,
    ) -> Arrivals:
        plane = self.distance if distance is None else distance
        start1, start2, height = self.frame.T @ points.T
        along1, along2, forward = self.frame.T @ directions.T
        sideways = along1 + 1j * along2

        # A ray that runs backwards reaches no plane.
        lengths = (plane - height) / np.where(forward > 0, forward, np.nan)
        places = start1 + 1j * start2 + sideways * lengths

        sine = np.sqrt(abs2(sideways))
        angles = sideways * (np.arctan2(sine, forward) / np.maximum(sine, 1e-300))
        return Arrivals(places, angles, paths - height)
