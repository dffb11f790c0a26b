"""The focal plane of the user's own lens, which is taken as ideal.

That lens stands across a3 at the receiver's `distance`, and is centred on the freeform face. In its
focal plane, a ray with the slope s to a3 lands at y = f s, wherever it has left the face.

A plane at `distance` + δ stands for one that is δ past the focus. Such a defocus is treated
paraxially, by the matrix of rays from the face to that plane: y = A q + B s, for a ray that leaves
at the place q across the beam.
"""

from dataclasses import dataclass, replace

import numpy as np

from femreflector.geometry.coordinates import abs2, dot
from femreflector.systems.mounts import Motion
from femreflector.systems.receivers import Arrivals, Screen

DEFOCUS = Motion("focus", "shift", "z")


@dataclass(frozen=True, eq=False, kw_only=True)
class FocalPlane(Screen):
    focal_length: float
    vertex: np.ndarray  # of the freeform face
    defocus: float = 0.0

    narrower_arrival = "A narrower beam or a longer layout.focal_length narrows it"
    motions = (DEFOCUS,)
    plane_name = "your lens"

    def at(self, distance: float) -> "FocalPlane":
        return replace(self, defocus=distance - self.distance)

    def depth_of_field(self, beam_width: float, pattern_width: float) -> float:
        """This defocus would blur the pattern over about a quarter of its width."""
        return self.focal_length * min(pattern_width / beam_width / 4, 0.2)

    def arrivals(
        self,
        points: np.ndarray,
        directions: np.ndarray,
        paths: np.ndarray,
        distance: float | None = None,
    ) -> Arrivals:
        """The angles are those behind the lens."""
        defocus = self.defocus if distance is None else distance - self.distance
        on_lens = super().arrivals(points, directions, paths)
        forward = directions @ self.frame[:, 2]
        slopes = self.parts_in_plane(directions) * (1 / np.where(forward > 0, forward, np.nan))
        slopes_behind = slopes - (on_lens.places - self._centre) / self.focal_length

        places = self.focal_length * slopes + defocus * slopes_behind
        angles = np.sign(slopes_behind) * np.arctan(abs(slopes_behind))
        return Arrivals(places, angles, on_lens.path_errors)

    def lens_aperture(self, points: np.ndarray, directions: np.ndarray) -> float:
        """The diameter of the lens that takes in all these rays."""
        on_lens = super().arrivals(points, directions, paths=np.zeros(len(points))).places
        return 2 * float(np.nanmax(abs(on_lens - self._centre)))

    def pull_back(
        self, points: np.ndarray, directions: np.ndarray, by_places: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """A direction acts as it would over the focal length, and a point has no effect."""
        across, _ = super().pull_back(points, directions, by_places)
        forward = directions @ self.frame[:, 2]
        return np.zeros_like(across), (self.focal_length / forward)[:, None] * across

    def sight_lines(self, points: np.ndarray, places: np.ndarray) -> np.ndarray:
        return self.in_plane(places) + self._B * self.frame[:, 2] + np.zeros_like(points)

    def path_to(self, points: np.ndarray, places: np.ndarray) -> np.ndarray:
        """The path to a plane wave that leaves towards each place, and the term of any defocus."""
        q = self.parts_in_plane(points)
        heights = points @ self.frame[:, 2]
        along_ray = places.real * q.real + places.imag * q.imag + self._B * heights
        A = -self.defocus / self.focal_length
        return A * abs2(q - self._centre) / (2 * self._B) - along_ray / np.hypot(
            abs(places), self._B
        )

    def path_gradient(self, points: np.ndarray, places: np.ndarray) -> np.ndarray:
        t = self.intended_directions(points, places)
        across = points - dot(points, t)[..., None] * t
        return -self.parts_in_plane(across) / np.hypot(abs(places), self.focal_length)

    def reach(
        self, starts: np.ndarray, rays: np.ndarray, n: float, places: np.ndarray, total: np.ndarray
    ) -> np.ndarray:
        t = self.intended_directions(starts, places)
        return (total + dot(t, starts)) / (n - dot(t, rays))

    @property
    def _centre(self) -> complex:
        return complex(self.parts_in_plane(self.vertex))

    @property
    def _B(self) -> float:
        to_lens = self.distance - float(self.vertex @ self.frame[:, 2])
        return self.focal_length + self.defocus * (1 - to_lens / self.focal_length)
