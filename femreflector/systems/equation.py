"""The solver's equation for a kind of system, and the rays that its potentials stand for.

x names a ray of the source, and y = `y_of`(z) is where it lands. solver/equation.py explains the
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
from femreflector.systems.exact_map import ExactMap
from femreflector.systems.layout import Layout

# What messages call the problems whose symmetry gives an exact solution.
RADIAL = "a radial problem"
SEPARABLE = "a separable problem"


class RayPaths(NamedTuple):
    """Where designed rays go. x and y are complex, and points have a last axis of length 3."""

    x: np.ndarray
    y: np.ndarray
    u: np.ndarray  # from the source to the first face
    w: np.ndarray  # from the last face to the target plane, along a3
    points: tuple[np.ndarray, ...]  # on each face


@dataclass(frozen=True, eq=False)
class OpticalEquation(Equation):
    """The equation of faces that carry the rays within `aperture` to the pattern in `outline`."""

    layout: Layout
    aperture: Outline
    outline: Outline

    chart: ClassVar[Chart]  # of the source's rays
    # Whether the map reverses the sense of rotation. The solver then finds its mirror image, z = ȳ.
    is_mirrored: ClassVar[bool] = False
    # The polar angle, in degrees, at which the light leaves on the source's own axis.
    straight_polar_angle: ClassVar[int] = 0

    @property
    @abstractmethod
    def path(self) -> float:
        """Every ray's optical path, less the part that the receiver allows for."""

    @property
    def potential_scale(self) -> float:
        return self.path

    def turning_margin(self, x: np.ndarray, z: np.ndarray, u2: np.ndarray) -> np.ndarray:
        """A number that is positive if the faces can turn the ray x to z, where u2 is given."""
        return np.ones(np.broadcast_shapes(x.shape, z.shape))

    def y_of(self, z: np.ndarray) -> np.ndarray:
        """Points of the target as the user states them."""
        return self.scale * (np.conj(z) if self.is_mirrored else z)

    def z_of(self, y: np.ndarray) -> np.ndarray:
        return (np.conj(y) if self.is_mirrored else y) / self.scale

    @abstractmethod
    def paths(self, x: np.ndarray, z: np.ndarray, u1: np.ndarray) -> RayPaths:
        """The paths of the rays that leave along x, where the potential is u1, and end at z."""

    @abstractmethod
    def check_complete(self) -> None:
        """Raise InputError if a length of the layout has yet to be chosen."""

    @abstractmethod
    def check(self) -> None:
        """Raise InputError, with what would work, if it is plain that no such faces exist."""

    # Exact solutions. A kind of system has none unless it overrides these methods.

    def check_confocal_layout(self) -> None:
        """Raise InputError if `confocal_map` does not cover this layout."""

    def confocal_map(self, aperture_radius: float, disc_radius: float) -> ExactMap:
        """The map of faces between which all rays share one focus, from one disc onto another.

        The aperture's radius is in x. That of the target's disc is in the problem's units, and its
        centre is the outline's. Raises InputError if no such faces exist.
        """
        raise InputError("this system has no closed form for confocal faces")

    def check_radial_layout(self) -> None:
        """Raise InputError unless round profiles have a map that keeps each ray on its spoke."""
        raise InputError(f"this system has no closed form for {RADIAL}")

    def check_radial_map(self, x: np.ndarray, z: np.ndarray) -> None:
        """Raise InputError if no potential gives these rays, which run outwards along one spoke."""

    def check_separable_layout(self) -> None:
        """Raise InputError unless profiles that are products along the axes have a map for each."""
        raise not_separable()

    def check_on_axis(self, name: str, *, centred: bool) -> None:
        """Refuse light that leaves at an angle to e3, and if `centred`, a target off that axis.

        `name` is what the message calls the exact solution that needs this.
        """
        if (self.layout.polar_angle - self.straight_polar_angle) % 360:
            raise InputError(f"{name} needs layout.polar_angle = {self.straight_polar_angle}")
        if centred and self.outline.origin:
            raise InputError(f"{name} needs target.center = [0, 0]")

    def axial_phase(self, z: complex) -> complex:
        """The rotation by the map at the axial ray, which ends at z, as a unit complex number.

        It is the phase of ∂m that makes σ C Dm positive definite, provided C is conformal there.
        """
        u1 = None if self.separable else np.array(self.anchor_potential(z))
        a, _ = self.anchored_at(z).mixed_derivative("source", np.array(0j), np.array(z), u1)
        return complex(self.sign * abs(a) / a)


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
        """The distance u of face 1 along the source's ray, and face 2's height along the beam."""

    def paths(self, x: np.ndarray, z: np.ndarray, u1: np.ndarray) -> RayPaths:
        u, height = self.distances(x, z, u1)
        return self._paths_at(x, self.scale * z, u, height)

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

    def paths_of_potential(
        self, side: str, points: np.ndarray, gradient: np.ndarray, potential: np.ndarray
    ) -> RayPaths:
        """The paths of the rays at `points`, where the potential has these gradients and values."""
        image = self.image(side, points, gradient, potential)
        if side == "source":
            return self.paths(points, image, potential)
        u1 = self.conjugate(side, image, points, potential)
        return self.paths(image, points, u1)

    def _paths_at(
        self, x: np.ndarray, y: np.ndarray, u: np.ndarray, height: np.ndarray
    ) -> RayPaths:
        start, direction = self.chart.rays(x)
        foot, beam = self.beam_chart.rays(y)
        first = start + u[..., None] * direction
        second = foot + height[..., None] * beam
        return RayPaths(x, y, u, self.layout.target_distance - height, (first, second))

    def check_radial_layout(self) -> None:
        self.check_on_axis(RADIAL, centred=True)


def not_separable() -> InputError:
    return InputError(f"{SEPARABLE} needs a beam, mirrors, and an azimuth in whole right angles")


def incomplete_layout(length_key: str, anchor_key: str) -> InputError:
    return InputError(
        f"this needs {length_key} and {anchor_key}; give both, or use "
        "the problem of a design, in which the program has chosen them"
    )
