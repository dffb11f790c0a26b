"""A profile that was a Python function, as samples that can be stored."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from femreflector.geometry.bins import between_cells, cell_centres, filled
from femreflector.geometry.coordinates import stereographic, to_complex, to_pairs
from femreflector.geometry.outlines import Outline

SIDE = 1000


@dataclass(frozen=True, eq=False)
class Samples:
    """Values at the centres of even cells on a box, with straight lines between them.

    It takes points (n, 2), or as the profile of a point source, unit vectors (n, 3).
    """

    values: np.ndarray = field(repr=False)  # [first axis, second axis], in single precision
    scale: float
    low: complex
    high: complex
    reading: str = ""  # how a file was read, if they come from one
    pixel_size: tuple[float, float] | None = None  # of the frame that they come from

    @classmethod
    def of(
        cls, function: Callable[[np.ndarray], np.ndarray], domain: Outline, origin: complex = 0
    ) -> "Samples":
        """Sample a function of complex points, only inside its domain. `origin` becomes 0."""
        low, high = domain.box
        points = cell_centres(domain.box, SIDE)
        inside = domain.contains(points)
        values = np.zeros(points.shape)
        chunks = np.array_split(points[inside], inside.sum() // 100_000 + 1)
        values[inside] = np.concatenate([function(chunk) for chunk in chunks])
        scale = float(values.max()) or 1.0
        values = (filled(values, ~inside) / scale).astype(np.float32)
        return cls(values, scale, low - origin, high - origin)

    def with_pixel_size(self, pixel_size: Any) -> "Samples":
        """The same frame with another pitch, stretched about the axis."""
        if self.pixel_size == pixel_size:
            return self
        factors = np.divide(pixel_size, self.pixel_size or pixel_size)
        low, high = to_complex(factors * to_pairs(np.array([self.low, self.high]))).tolist()
        return replace(self, low=low, high=high, pixel_size=pixel_size)

    def __call__(self, at: np.ndarray) -> np.ndarray:
        points = stereographic(at) if at.shape[-1] == 3 else to_complex(at)
        return self.scale * between_cells((self.low, self.high), self.values, points)
