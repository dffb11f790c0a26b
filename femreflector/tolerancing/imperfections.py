"""A face with errors of form and of slope."""

from dataclasses import dataclass

import numpy as np

from femreflector.geometry.coordinates import dot, unit
from femreflector.geometry.frames import Frame
from femreflector.geometry.ray_casting import Surface

RIPPLES = 8  # periods of a slope error across the face


@dataclass(frozen=True, eq=False)
class ImperfectSurface:
    """A surface with errors of power, astigmatism and ripple.

    The errors are far too shallow to move a hit, so they only tilt the normal there. With the
    coordinates t1 and t2, which run from −1 to 1 across the box, the error of form is the height

        power × (t1² + t2²) + astigmatism × (t1² − t2²) / 2.

    The ripple adds slope × cos(π × RIPPLES × t) to the slope along each axis.
    """

    surface: Surface
    frame: Frame
    box: np.ndarray  # (2, 2): the lowest and the highest local x and y of the lit face
    power: float  # peak to valley, over the ellipse in that box
    astigmatism: float  # peak to valley, over the same ellipse
    slope: float  # the RMS of the two crossed ripples together, in radians

    def hit(
        self, origins: np.ndarray, rays: np.ndarray, curved: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """The distance along each ray to the surface, and the tilted unit normal there."""
        lengths, normals = self.surface.hit(origins, rays, curved)
        t, half_widths = self._in_box(origins + lengths[:, None] * rays)

        second_derivatives = 2 * self.power + self.astigmatism * np.array([1, -1])  # by t1 and t2
        slopes = second_derivatives * t / half_widths
        slopes += self.slope * np.cos(np.pi * RIPPLES * t)

        # The normal tilts against the part of the error's gradient that lies in the tangent plane.
        gradient = slopes @ self.frame.axes[:2]
        return lengths, unit(normals - gradient + dot(gradient, normals)[:, None] * normals)

    def displacements(self, points: np.ndarray) -> np.ndarray:
        """The vectors by which the errors move these points, if the normals point into the air."""
        t, half_widths = self._in_box(points)
        heights = t**2 @ (self.power + self.astigmatism / 2 * np.array([1, -1]))
        heights += self.slope * np.sin(np.pi * RIPPLES * t) @ half_widths / (np.pi * RIPPLES)
        return np.outer(heights, self.frame.axes[2])

    def _in_box(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coordinates t of points, and the lengths that are 1 in them."""
        half_widths = np.ptp(self.box, axis=0) / 2
        local = self.frame.to_local(points)[:, :2]
        return (local - self.box.mean(axis=0)) / half_widths, half_widths
