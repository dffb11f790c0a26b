"""What the equations of two mirrors have in common, whatever the source.

No mirror can let a ray run straight on. The function h(x, z) vanishes where one would have to.
"""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from femreflector.errors import InputError
from femreflector.geometry.offsets import rim_in_steps
from femreflector.geometry.outlines import Outline
from femreflector.solver.equation import Potential
from femreflector.systems.conic_pair import ConicPairs
from femreflector.systems.equation import TwoFaceCollimator, incomplete_layout

# Degrees of turn at mirror 1, below which a solve is slow or fails. The cost is singular at 0,
# which draws the map of the convex branch towards it, and pushes that of the concave one away.
CONVEX_TURN = 30.0
CONCAVE_TURN = 5.0


class TwoMirrors(TwoFaceCollimator):
    """Two mirrors pose a problem of optimal transport. C is conformal, and needs no potential."""

    separable = True
    # The weight of the logarithm of the path length, in the penalty by which layouts are ranked.
    size_cost: ClassVar[float] = 0.0

    @property
    def path(self) -> float:
        self.check_complete()
        return self.layout.reduced_path_length

    @property
    def anchor_name(self) -> str:
        """The one of the layout's two mirror distances that is given, or that will be chosen."""
        if self.layout.second_mirror_distance is None:
            return "first_mirror_distance"
        return "second_mirror_distance"

    def check_complete(self) -> None:
        if self.layout.is_open:
            raise incomplete_layout("layout.reduced_path_length", f"layout.{self.anchor_name}")

    @property
    def scale(self) -> float:
        return self.path

    @property
    def sign(self) -> int:
        return self.layout.sign

    @abstractmethod
    def h(self, x: np.ndarray, z: np.ndarray) -> np.ndarray:
        """The complex function in the cost's logarithm, as each subclass's module defines it."""

    @abstractmethod
    def mixed(self, x: np.ndarray, z: np.ndarray) -> np.ndarray:
        """The complex number γ with C v = γ v, on the source's side."""

    @abstractmethod
    def _reachable_anchor_potential(self, z: np.ndarray) -> np.ndarray:
        """`anchor_potential`, for an anchor within reach."""

    @abstractmethod
    def second_distance_limit(self, z: np.ndarray) -> np.ndarray:
        """The greatest `second_mirror_distance` of an axial ray that ends at z."""

    @abstractmethod
    def least_turn(self, x: np.ndarray, z: np.ndarray, beta: np.ndarray | float) -> np.ndarray:
        """The least angle, in degrees, by which mirror 1 turns a ray from any x to any z.

        x has the shape (point,), and z the shape (point, layout). `beta` and the result have one
        value for each layout.
        """

    @abstractmethod
    def conic_pairs(
        self, x: np.ndarray, y: np.ndarray, radii: list[float], numbers: np.ndarray
    ) -> ConicPairs:
        """Confocal conics that carry a disc of radii[0] in x onto one of radii[1] in y.

        `numbers` has a row of `SketchedParameters.numbers` for each layout. Mirror 1 is sampled
        over x, and mirror 2 over y, which counts from the target's centre. The disc lies about
        y[0].
        """

    def mixed_derivative(
        self, side: str, x: np.ndarray, z: np.ndarray, potential: Potential
    ) -> tuple[np.ndarray, None]:
        gamma = self.mixed(x, z)
        if side == "source":
            return gamma, None
        return np.conj(gamma), None  # the transpose

    def anchor_potential(self, z: complex) -> float:
        given = self.layout.second_mirror_distance
        if given is not None:
            limit = float(self.second_distance_limit(np.array(z)))
            if given >= limit:
                raise InputError(
                    f"layout.second_mirror_distance is {given:g}, which the path length cannot "
                    f"reach: keep it below {limit:.5g}, or raise layout.reduced_path_length"
                )
        return float(self._reachable_anchor_potential(np.array(z)))

    def check(self) -> None:
        if any(is_straight.all() for is_straight in self.straight_rays()):
            raise self.straight_ray_error()

        # Refuse a second mirror that no map can reach. The solver checks the one it finds.
        hull = self.outline.hull
        closest = np.array([0j])
        if not hull.contains(closest)[0]:
            closest, _ = hull.nearest(closest)
        try:
            self.anchor_potential(closest[0] / self.scale)
        except InputError:
            # The farthest point gives the message a limit that holds for every map.
            self.anchor_potential(abs(hull.boundary(256)).max() / self.scale)

    def check_map(
        self, side: str, x: np.ndarray, z: np.ndarray, potential: Potential, hopeless: bool
    ) -> None:
        """Refuse a map along which h has a zero, or one that failed where h can have one.

        A triangle holds a zero if the phase of h winds by a whole turn round its corners.
        """
        if not any(is_straight.any() for is_straight in self.straight_rays()):
            return
        if hopeless:
            raise self.straight_ray_error()
        h = self.h(x, z)
        winding = np.angle(h / np.roll(h, 1, axis=1)).sum(axis=1)
        if abs(winding).max() > np.pi:
            raise self.straight_ray_error()

    def check_radial_map(self, x: np.ndarray, z: np.ndarray) -> None:
        """Along a spoke, h keeps its phase unless it passes through zero."""
        h = self.h(x, z)
        if not (h / h[0]).real.min() > 0:
            raise self.straight_ray_error()

    def remedy(self) -> str | None:
        x = rim_in_steps(self.aperture, 256)
        y = rim_in_steps(self.outline, 256)
        turn = self.least_turn(x, y[:, None] / self.scale, self.scale)[0]
        if turn >= solvable_turn(self.sign):
            return None
        other_branch = ', set layout.branch = "concave"' if self.sign > 0 else ""
        return (
            f"the layout is the likely cause, as a ray would come within {np.ceil(turn):.0f}° of "
            "passing straight through mirror 1. Move target.center away from "
            f"there{other_branch}, or leave out the centre and layout.reduced_path_length to have "
            "them chosen"
        )

    def straight_rays(self) -> tuple[np.ndarray, np.ndarray]:
        """Which samples of the aperture, and of the target, have a singular point in the other.

        A ray between the two would run straight on. If every sample of either side has one, then
        every continuous map has such a ray, by Brouwer's fixed-point theorem.
        """
        aperture = self.aperture.hull
        target = self.outline.hull
        x = _rim_and_inside(aperture)
        y = _rim_and_inside(target)
        with np.errstate(all="ignore"):
            singular_y = self.scale * self.singular_point("target", x)
            singular_x = self.singular_point("source", y / self.scale)
            return target.contains(singular_y), aperture.contains(singular_x)

    def straight_ray_error(self) -> InputError:
        with np.errstate(all="ignore"):
            end = self.scale * self.singular_point("target", np.array(0j)).real
        axial = ""
        if abs(end) < 1e3 * self.scale:  # it recedes to infinity as the polar angle goes to 0
            axial = f", as the axial ray would to [{end:.5g}, 0]"
        return InputError(
            f"target.center is {list(self.outline.center)}: a ray would have to pass "
            f"straight through mirror 1 to get there{axial}. "
            "Move the target away from there, or change layout.reduced_path_length "
            "or layout.polar_angle, or leave out the centre and the path length to have them chosen"
        )


def solvable_turn(sign: np.ndarray | int) -> np.ndarray:
    """The least turn at mirror 1, in degrees, with which a solve on the branch σ is reliable."""
    return np.where(sign > 0, CONVEX_TURN, CONCAVE_TURN)


def _rim_and_inside(outline: Outline) -> np.ndarray:
    rim = outline.boundary(256)
    inside, _ = outline.quadrature(8)
    return np.r_[rim, inside]
