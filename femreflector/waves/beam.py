"""What a `Wave` asks of the propagator that carries it on from the last face."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Protocol

import numpy as np

from femreflector.geometry.bins import midpoints
from femreflector.geometry.splines import Grid

# Samples of the irradiance for each of the finest fringes. With 1 or fewer they could all lie on
# crests, and would find more flux than there is.
PER_FRINGE = 1.25


class Kernel(Protocol):
    """A linear map from a propagator's field to that on a grid, indexed [along a1, along a2]."""

    def forward(self, fields: np.ndarray) -> np.ndarray: ...

    def adjoint(self, fields: np.ndarray) -> np.ndarray: ...


class Beam(ABC):
    """Lengths are in the problem's units, and a plane is given by its distance along a3."""

    @abstractmethod
    def to(self, plane: float, grid: Grid) -> Kernel:
        """The kernel to a grid on a plane."""

    @abstractmethod
    def subdivided(self, cells: Grid) -> Grid:
        """The centres of equal parts of these cells, fine enough to integrate the irradiance."""

    @abstractmethod
    def depth(self, plane: float) -> float:
        """How far to each side of a plane the light is worth following."""

    @abstractmethod
    def fresnel_length(self, plane: float) -> float:
        """The width of the coarsest fringe beside an edge."""

    @abstractmethod
    def angular_spectrum(self, fields: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Complex angles from a3, in radians, and the power of these fields at each of them."""


def in_parts(cells: Grid, bands: Iterable[float], most: float = math.inf) -> Grid:
    """`Beam.subdivided`, for fringes of up to so many cycles per unit length along each axis."""
    grid = []
    for centres, band in zip(cells, bands, strict=True):
        size = centres[1] - centres[0]
        count = math.ceil(min(PER_FRINGE * band * size, most))
        offsets = size * (midpoints(count) - 0.5)
        grid.append((centres[:, None] + offsets).ravel())
    return grid
