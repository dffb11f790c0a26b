"""What the equations of two mirrors have in common, whatever the source.

No mirror can let a ray run straight on. The function h(x, z) vanishes where one would have to.
"""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from femreflector.errors import InputError
from femreflector.geometry.offsets import rim_in_steps
from femreflector.solver.equation import Potential
from femreflector.systems.equation import TwoFaceCollimator, incomplete_layout

# Degrees of turn at mirror 1, below which a solve is slow or fails. The cost is singular at 0,
# which draws the map of the convex branch towards it, and pushes that of the concave one away.
CONVEX_TURN = 30.0
CONCAVE_TURN = 5.0


class TwoMirrors(TwoFaceCollimator):
    """C is conformal, and depends on x and z alone."""

    separable = True
    # What the logarithm of the path length costs, when layouts are ranked.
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
    def h(self, x: np.ndarray, z: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def mixed(self, x: np.ndarray, z: np.ndarray) -> np.ndarray:
        """γ: on the source's side, C is multiplication by it."""

    @abstractmethod
    def _reachable_anchor_potential(self, z: np.ndarray) -> np.ndarray:
        """`anchor_potential`, for an anchor within reach."""

    @abstractmethod
    def reach(self, z: np.ndarray) -> np.ndarray:
        """The greatest `second_mirror_distance` of an axial ray that ends at z."""

    @abstractmethod
    def least_turn(self, x: np.ndarray, z: np.ndarray, beta: np.ndarray | float) -> np.ndarray:
        """The degrees by which any x misses running straight on to any z [point, layout]."""

    @abstractmethod
    def conic_pairs(
        self, x: np.ndarray, y: np.ndarray, radii: list[float], numbers: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """The first five parts of a Sketch, over x and over y less the centre.

        The conics carry a disc of the first radius in x onto one of the second in y.
        """

    def mixed_derivative(
        self, side: str, x: np.ndarray, z: np.ndarray, potential: Potential
    ) -> tuple[np.ndarray, None]:
        gamma = self.mixed(x, z)
        return gamma if side == "source" else np.conj(gamma), None

    def anchor_potential(self, z: complex) -> float:
        given = self.layout.second_mirror_distance
        if given is not None and given >= (reach := float(self.reach(np.array(z)))):
            raise InputError(
                f"layout.second_mirror_distance is {given:g}, which the path length cannot "
                f"reach: keep it below {reach:.5g}, or raise layout.reduced_path_length"
            )
        return float(self._reachable_anchor_potential(np.array(z)))

    def check(self) -> None:
        if any(joined.all() for joined in self.straight_rays()):
            raise self.straight_ray_error()
        # Refuse a second mirror that no map can reach. The solver checks the one it finds.
        hull = self.outline.hull
        axis = np.array([0j])
        closest = axis if hull.contains(axis)[0] else hull.nearest(axis)[0]
        try:
            self.anchor_potential(closest[0] / self.scale)
        except InputError:
            # The farthest point gives the message a limit that holds for every map.
            self.anchor_potential(abs(hull.boundary(256)).max() / self.scale)

    def check_map(
        self, side: str, x: np.ndarray, z: np.ndarray, potential: Potential, hopeless: bool
    ) -> None:
        """Refuse a map along which h has a zero, or one that failed where h can have one."""
        if any(joined.any() for joined in self.straight_rays()):
            h = self.h(x, z)
            if hopeless or abs(np.angle(h / np.roll(h, 1, axis=1)).sum(axis=1)).max() > np.pi:
                raise self.straight_ray_error()

    def remedy(self) -> str | None:
        x, y = (rim_in_steps(outline, 256) for outline in (self.aperture, self.outline))
        turn = self.least_turn(x, y[:, None] / self.scale, self.scale)[0]
        if turn >= solvable_turn(self.sign):
            return None
        other = ', set layout.branch = "concave"' * (self.sign > 0)
        return (
            f"the layout is the likely cause, as a ray would come within {np.ceil(turn):.0f}° of "
            f"passing straight through mirror 1. Move target.center away from there{other}, or "
            "leave out the centre and layout.reduced_path_length to have them chosen"
        )

    def straight_rays(self) -> tuple[np.ndarray, np.ndarray]:
        """Which samples of the aperture, and of the target, have a singular point in the other.

        If all of either have, every continuous map has such a ray, by Brouwer's theorem.
        """
        aperture = self.aperture.hull
        target = self.outline.hull
        x, y = (np.r_[o.boundary(256), o.quadrature(8)[0]] for o in (aperture, target))
        with np.errstate(all="ignore"):
            ends = (
                self.scale * self.singular_point("target", x),
                self.singular_point("source", y / self.scale),
            )
            return target.contains(ends[0]), aperture.contains(ends[1])

    def straight_ray_error(self) -> InputError:
        with np.errstate(all="ignore"):
            end = self.scale * self.singular_point("target", np.array(0j)).real
        axial = f", as the axial ray would to [{end:.5g}, 0]" * bool(abs(end) < 1e3 * self.scale)
        return InputError(
            f"target.center is {list(self.outline.center)}: a ray would have to pass "
            f"straight through mirror 1 to get there{axial}. "
            "Move the target away from there, or change layout.reduced_path_length "
            "or layout.polar_angle, or leave out the centre and the path length to have them chosen"
        )


def solvable_turn(sign: np.ndarray | int) -> np.ndarray:
    return np.where(sign > 0, CONVEX_TURN, CONCAVE_TURN)
