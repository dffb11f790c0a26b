"""The round hollow in a lens's base, whose ceiling is the entry face. The source sits in it.

Places on its profile are complex numbers r + iz in the datum frame, whose plane z = 0 is the base.
"""

from dataclasses import dataclass

import numpy as np

DRAFT = np.radians(3)  # of the pocket's wall, so that it leaves its mould
_CEILING_STEPS = 24  # along the profile of the ceiling, in a mesh or a drawing


@dataclass(frozen=True)
class Pocket:
    """A ceiling that is flat or a hemisphere, on a wall that may have no height."""

    radius: float  # of the ceiling
    shoulder: float  # the height of the ceiling's edge
    is_domed: bool

    @property
    def apex(self) -> complex:
        return 1j * (self.shoulder + self.radius * self.is_domed)

    @property
    def edge(self) -> complex:
        return complex(self.radius, self.shoulder)

    @property
    def mouth(self) -> complex:
        """Where the wall meets the base."""
        return complex(self.radius + self.shoulder * np.tan(DRAFT))

    def on_ceiling(self, shares: np.ndarray) -> np.ndarray:
        """The places at these shares of the way from the apex to the edge."""
        if self.is_domed:
            return 1j * (self.shoulder + self.radius * np.exp(-0.5j * np.pi * shares))
        return self.apex + shares * self.radius

    @property
    def profile(self) -> np.ndarray:
        """A polyline from the apex to the mouth."""
        ceiling = self.on_ceiling(np.linspace(0, 1, _CEILING_STEPS + 1))
        return np.r_[ceiling, self.mouth] if self.shoulder else np.r_[ceiling[:-1], self.mouth]


def circle(place: complex, count: int) -> np.ndarray:
    """The points (count, 3) that a place on a profile sweeps about the z axis, anticlockwise."""
    around = place.real * np.exp(2j * np.pi * np.arange(count) / count)
    return np.c_[around.real, around.imag, np.full(count, place.imag)]


def revolved(profile: np.ndarray, count: int) -> np.ndarray:
    """The corners (m, 3, 3) of triangles over a profile that starts on the axis. They face down."""
    rings = np.array([circle(place, count) for place in profile])
    rings[0] = [0, 0, profile[0].imag]  # one point, with no rounding error or sign of zero
    inner = rings[:-1]
    outer = rings[1:]
    next_inner = np.roll(inner, -1, axis=1)
    next_outer = np.roll(outer, -1, axis=1)
    on_outer_sides = np.stack([inner, next_outer, outer], axis=2)
    on_inner_sides = np.stack([inner, next_inner, next_outer], axis=2)[1:]
    return np.r_[on_outer_sides.reshape(-1, 3, 3), on_inner_sides.reshape(-1, 3, 3)]
