"""The solver's equation for a kind of system, and the rays that its potentials stand for.

x names a ray of the source, and y = `scale` × z is where it lands. solver/equation.py explains the
other symbols.
"""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from femreflector.errors import InputError
from femreflector.geometry.outlines import Outline
from femreflector.solver.equation import Equation, Potential
from femreflector.systems.charts import Chart, Parallel
from femreflector.systems.layout import Layout


class RayPaths(NamedTuple):
    """Where designed rays go. x and y are complex, and points have a last axis of length 3."""

    x: np.ndarray
    y: np.ndarray
    u: np.ndarray  # from the source to the first face
    w: np.ndarray  # from the last face to the target plane, along a3
    points: tuple[np.ndarray, ...]  # on each face


@dataclass(frozen=True, eq=False)
class OpticalEquation(Equation):
    """For faces that carry the source's rays within `aperture` to the pattern in `outline`."""

    layout: Layout
    aperture: Outline
    outline: Outline

    chart: ClassVar[Chart]  # of the source's rays

    @property
    @abstractmethod
    def path(self) -> float:
        """Every ray's optical path, less the part that the receiver allows for."""

    @property
    def potential_scale(self) -> float:
        return self.path

    @abstractmethod
    def image(
        self, side: str, points: np.ndarray, gradient: np.ndarray, potential: Potential = None
    ) -> np.ndarray:
        """The inverse of Φ: the points on the other side, from the potential's gradient."""

    @abstractmethod
    def supporting_hessian(
        self, side: str, points: np.ndarray, gradient: np.ndarray, potential: Potential = None
    ) -> np.ndarray:
        """The entries 11, 12 and 22, along a first axis, of the supporting surface's Hessian.

        That surface touches the face at a point, and sends all rays to that point's image. The
        potential's own Hessian less this one is C Dm.
        """

    @abstractmethod
    def singular_point(self, side: str, image: np.ndarray) -> np.ndarray:
        """The point of this side that no faces can join to a given point of the other."""

    @abstractmethod
    def paths(self, x: np.ndarray, z: np.ndarray, u1: np.ndarray) -> RayPaths:
        """Of the rays that leave along x, where the potential is u1, and end at z."""

    def paths_of_potential(
        self, side: str, points: np.ndarray, gradient: np.ndarray, potential: np.ndarray
    ) -> RayPaths:
        """Of the rays of a potential that has these values and gradients."""
        image = self.image(side, points, gradient, potential)
        if side == "source":
            return self.paths(points, image, potential)
        return self.paths(image, points, self.conjugate(side, image, points, potential))

    @abstractmethod
    def check_complete(self) -> None:
        """Raise InputError if a length of the layout has yet to be chosen."""

    @abstractmethod
    def check(self) -> None:
        """Raise InputError, with what would work, if it is plain that no such faces exist."""


class TwoFaceCollimator(OpticalEquation):
    """Two free faces whose rays leave parallel. u1 stands for face 1, and u2 for face 2.

    `path` is every ray's optical path to the plane across the beam that holds the origin.
    """

    @property
    def beam_chart(self) -> Chart:
        return Parallel(self.layout.frame)

    @abstractmethod
    def distances(
        self, x: np.ndarray, z: np.ndarray, u1: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Of face 1 along the source's ray, and of face 2 along the beam."""

    def paths(self, x: np.ndarray, z: np.ndarray, u1: np.ndarray) -> RayPaths:
        return self._paths_at(x, self.scale * z, *self.distances(x, z, u1))

    def _paths_at(
        self, x: np.ndarray, y: np.ndarray, u: np.ndarray, height: np.ndarray
    ) -> RayPaths:
        start, direction = self.chart.rays(x)
        foot, beam = self.beam_chart.rays(y)
        first = start + u[..., None] * direction
        second = foot + height[..., None] * beam
        return RayPaths(x, y, u, self.layout.target_distance - height, (first, second))


def incomplete_layout(length_key: str, anchor_key: str) -> InputError:
    return InputError(
        f"this needs {length_key} and {anchor_key}; give both, or use "
        "the problem of a design, in which the program has chosen them"
    )
