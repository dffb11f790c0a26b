"""A profile that was a Python function, as samples that can be stored."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from femreflector.geometry.bins import cell_centres, filled, interpolate_cells
from femreflector.geometry.coordinates import stereographic, to_complex, to_pairs
from femreflector.geometry.outlines import Outline

SIDE = 1000  # samples along each side of the box
_CHUNK = 100_000  # the most points that a function is given at a time


@dataclass(frozen=True, eq=False)
class Samples:
    """A profile that interpolates bilinearly between the centres of even cells on a box.

    It takes points of shape (n, 2). As the profile of a point source it takes unit vectors of shape
    (n, 3), and the box is then in stereographic coordinates.
    """

    values: np.ndarray = field(repr=False)  # [first axis, second axis], in single precision
    scale: float  # the profile is `values` times this
    low: complex  # the box's lower left corner
    high: complex  # its upper right corner
    reading: str = ""  # how a file was read, if the samples come from one
    pixel_size: tuple[float, float] | None = None  # of the camera frame that they come from, if any
    # A small copy of that frame as the camera recorded it, indexed as `values` is.
    recorded: np.ndarray | None = field(default=None, repr=False)

    @classmethod
    def of(
        cls, function: Callable[[np.ndarray], np.ndarray], domain: Outline, origin: complex = 0
    ) -> "Samples":
        """Sample a function of complex points on its domain's box, and move `origin` to 0.

        The function is called only inside its domain. Each cell outside takes the nearest value.
        """
        points = cell_centres(domain.box, SIDE)
        inside = domain.contains(points)
        values = np.zeros(points.shape)
        chunks = np.array_split(points[inside], inside.sum() // _CHUNK + 1)
        values[inside] = np.concatenate([function(chunk) for chunk in chunks])

        scale = float(values.max()) or 1.0
        relative = filled(values, ~inside) / scale
        low, high = domain.box
        return cls(relative.astype(np.float32), scale, low - origin, high - origin)

    def with_pixel_size(self, pixel_size: Any) -> "Samples":
        """The same frame with another pixel pitch, which stretches its box about the origin."""
        if self.pixel_size == pixel_size:
            return self
        stretch = np.divide(pixel_size, self.pixel_size or pixel_size)
        corners = to_pairs(np.array([self.low, self.high]))
        low, high = to_complex(stretch * corners).tolist()
        return replace(self, low=low, high=high, pixel_size=pixel_size)

    def __call__(self, at: np.ndarray) -> np.ndarray:
        points = stereographic(at) if at.shape[-1] == 3 else to_complex(at)
        return self.scale * interpolate_cells((self.low, self.high), self.values, points)
