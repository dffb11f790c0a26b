"""What all exact forms of a face have in common."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import numpy as np

from femreflector.geometry.coordinates import dot, unit
from femreflector.systems.charts import Chart

# A form holds on its face's outline, enlarged by this factor. A polynomial soon runs wild past the
# region that it was fitted on, so from there a solid's margin continues the face smoothly.
REACH = 1.03


class Form(ABC):
    """A face that is exactly some function with a few coefficients.

    As in `Face`, x names a ray of the face's chart, and v encodes the distance along it.
    """

    is_round: ClassVar[bool]  # whether it is a surface of revolution about the source's axis

    @abstractmethod
    def jets(self, chart: Chart, x: np.ndarray, guess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """v and its complex gradient at the points x, of shape (n,). `guess` is nearly that v."""

    @abstractmethod
    def rates(self, chart: Chart, x: np.ndarray, guess: np.ndarray) -> np.ndarray:
        """The derivatives [point, coefficient] of v. None moves the face on its axial ray."""

    @abstractmethod
    def changed(self, step: np.ndarray) -> Self:
        """This form, with a step added to the coefficients that `rates` has columns for."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """The form, ready for JSON."""


def jets_of(
    chart: Chart, x: np.ndarray, points: np.ndarray, normals: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """v and its gradient, for a face that has these points and normals over x."""
    distance = chart.distances(points)
    v = chart.encoded(x, distance)

    _, directions = chart.rays(x)
    across1, across2 = chart.across(x)
    slope = -(dot(normals, across1) + 1j * dot(normals, across2)) / dot(normals, directions)
    distance_by_v, distance_by_x = chart.rates(x, v)
    return v, (slope * chart.width(x, distance) - distance_by_x) / distance_by_v


def points_and_normals(
    chart: Chart, x: np.ndarray, v: np.ndarray, gradient: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The inverse of `jets_of`. The normals point along the chart's rays."""
    starts, directions = chart.rays(x)
    distance = chart.encoded(x, v)

    # The slope is the distance that the face gains for each length across the rays.
    distance_by_v, distance_by_x = chart.rates(x, v)
    slope = ((distance_by_x + distance_by_v * gradient) / chart.width(x, distance))[..., None]
    across1, across2 = chart.across(x)
    normals = unit(directions - slope.real * across1 - slope.imag * across2)
    return starts + distance[..., None] * directions, normals
