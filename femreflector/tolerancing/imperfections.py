"""A face with errors of form and of slope."""

from dataclasses import dataclass

import numpy as np

from femreflector.geometry.coordinates import dot, unit
from femreflector.geometry.frames import Frame
from femreflector.geometry.ray_casting import Surface

RIPPLES = 8  # periods of a slope error across the face


@dataclass(frozen=True, eq=False)
class ImperfectSurface:
    """The errors are far too shallow to move a hit, so they only turn its normal."""

    surface: Surface
    frame: Frame
    box: np.ndarray  # the lowest and the highest local x and y of the lit face
    power: float  # peak to valley, over the ellipse in that box
    astigmatism: float
    slope: float  # RMS

    def hit(
        self, origins: np.ndarray, rays: np.ndarray, curved: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        lengths, normals = self.surface.hit(origins, rays, curved)
        local = self.frame.to_local(origins + lengths[:, None] * rays)[:, :2]
        half = np.ptp(self.box, axis=0) / 2
        t = (local - self.box.mean(axis=0)) / half
        # The form is power × (t1² + t2²) + astigmatism × (t1² − t2²) / 2.
        rise = (2 * self.power + self.astigmatism * np.array([1, -1])) * t / half
        rise += self.slope * np.cos(np.pi * RIPPLES * t)
        turn = rise @ self.frame.axes[:2]
        return lengths, unit(normals - turn + dot(turn, normals)[:, None] * normals)
