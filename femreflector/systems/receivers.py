"""What the light meets after the last face: where a ray lands, and which way it should go."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from femreflector.geometry.coordinates import abs2, dot, unit, vectors_of
from femreflector.systems.mounts import Motion


class Arrivals(NamedTuple):
    """One value for each ray, which is NaN for a ray that is lost."""

    places: np.ndarray  # y, as a complex number along a1 and a2
    angles: np.ndarray  # from a3, in radians, as a complex number too
    path_errors: np.ndarray  # by which the optical path is longer than a plane wave's along a3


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
    motions: ClassVar[tuple[Motion, ...]] = ()  # the errors that it may have in a built system
    plane_name: ClassVar[str] = "target"  # what stands at `distance`, for a picture's label

    @abstractmethod
    def intended_directions(self, points: np.ndarray, places: np.ndarray | None) -> np.ndarray:
        """Unit vectors for the rays that leave the last face at `points`, of shape (..., 3).

        `places` says where they should land, if that is known.
        """

    @abstractmethod
    def designed_places(self, points: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """The y of designed rays that leave the last face at `points`, in these directions."""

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
        plane = self.distance if distance is None else distance
        start1, start2, height = self.frame.T @ points.T
        along1, along2, forward = self.frame.T @ directions.T
        sideways = along1 + 1j * along2

        # A ray that runs backwards reaches no plane.
        lengths = (plane - height) / np.where(forward > 0, forward, np.nan)
        places = start1 + 1j * start2 + sideways * lengths
        sine = np.sqrt(abs2(sideways))
        angles = sideways * (np.arctan2(sine, forward) / np.maximum(sine, 1e-300))
        return Arrivals(places, angles, np.where(np.isfinite(lengths), paths - height, np.nan))

    def parts_in_plane(self, vectors: np.ndarray) -> np.ndarray:
        """The parts of vectors along a1 and a2, as complex numbers."""
        return vectors @ self.frame[:, 0] + 1j * (vectors @ self.frame[:, 1])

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

    def nearer_plane(self, plane: float, end_of_faces: float) -> float:
        """A plane half-way to the last face, on which to try whether a nearer target would help."""
        return (plane + end_of_faces) / 2 if plane > end_of_faces else plane

    def working_distance(self, points: np.ndarray) -> np.ndarray:
        """The distance to the pattern from the foremost of these points, over their first axis."""
        return self.distance - (points @ self.frame[:, 2]).max(axis=0)


class CollimatedBeam(Receiver):
    """A plane across a parallel beam along a3."""

    collimates = True
    narrower_arrival = "A larger pattern, a smaller source or a finer finish narrows the beam"

    def intended_directions(self, points: np.ndarray, places: np.ndarray | None) -> np.ndarray:
        return np.broadcast_to(self.frame[:, 2], points.shape)

    def designed_places(self, points: np.ndarray, directions: np.ndarray) -> np.ndarray:
        return self.parts_in_plane(points)


class Screen(Receiver):
    """A plane that the rays of one freeform face run straight to, each in its own direction.

    The further methods give what the equation of that face needs. Their arguments broadcast.
    """

    collimates = False
    narrower_arrival = "A smaller pattern or a farther target narrows it"

    def intended_directions(self, points: np.ndarray, places: np.ndarray | None) -> np.ndarray:
        assert places is not None
        return unit(self.sight_lines(points, places))

    def designed_places(self, points: np.ndarray, directions: np.ndarray) -> np.ndarray:
        return self.arrivals(points, directions, paths=np.zeros(len(points))).places

    def at(self, distance: float) -> "Screen":
        """The receiver for the plane at another distance."""
        return replace(self, distance=distance)

    def nearer_plane(self, plane: float, end_of_faces: float) -> float:
        """A nearer screen would need another face, so no other plane tells anything of it."""
        return plane

    def depth_of_field(self, beam_width: float, pattern_width: float) -> float:
        """A move along a3 past which the pattern surely does not hold."""
        return abs(self.distance) * min(0.05 * max(beam_width / pattern_width, 1), 0.5)

    def sight_lines(self, points: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Vectors along the rays from points to places. Their derivative by a place is a1 or a2."""
        return self._in_space(places) - points

    def path_to(self, points: np.ndarray, places: np.ndarray) -> np.ndarray:
        """The optical path from points to places, up to a function of the place alone."""
        heights = self.distance - points @ self.frame[:, 2]
        return np.sqrt(abs2(places - self.parts_in_plane(points)) + heights**2)

    def path_gradient(self, points: np.ndarray, places: np.ndarray) -> np.ndarray:
        """The gradient of `path_to` by the place, as a complex number."""
        return self.parts_in_plane(self.intended_directions(points, places))

    def reach(
        self, starts: np.ndarray, rays: np.ndarray, n: float, places: np.ndarray, total: np.ndarray
    ) -> np.ndarray:
        """The least u for which n u + `path_to`(starts + u rays, places) is `total`."""
        # Squaring |sight line − u ray| = total − n u gives a u² − 2 b u + c = 0.
        sight_lines = self.sight_lines(starts, places)
        a = n * n - 1
        b = n * total - dot(sight_lines, rays)
        c = total**2 - dot(sight_lines, sight_lines)
        return c / (b + np.sqrt(np.maximum(b**2 - a * c, 0)))

    def _in_space(self, places: np.ndarray) -> np.ndarray:
        return self.in_plane(places) + self.distance * self.frame[:, 2]
