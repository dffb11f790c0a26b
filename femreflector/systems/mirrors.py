"""What two mirrors have in common, whatever the source: a path length, and straight rays.

No mirror can let a ray run straight on. The function h(x, z) vanishes where one would have to.
"""

from abc import abstractmethod
from functools import cached_property
from types import NoneType
from typing import Any, ClassVar

import numpy as np

from femreflector.errors import InputError
from femreflector.geometry import polygons
from femreflector.geometry.offsets import rim_in_steps, ring
from femreflector.geometry.outlines import Outline, UnstatedCenter
from femreflector.systems.layout import ANCHORS, Unstated
from femreflector.systems.mounts import RIGID, mount
from femreflector.systems.system import Potential, Sketch, System

# Degrees of turn at mirror 1, below which a solve is slow or fails. The cost is singular at 0,
# which draws the map of the convex branch towards it, and pushes that of the concave one away.
CONVEX_TURN = 30.0
CONCAVE_TURN = 5.0


class TwoMirrors(System):
    """C is conformal, and depends on x and z alone."""

    noun = "mirror"
    separable = True
    is_solid = False
    stem = "reflector"
    bodies: ClassVar = {"reflector1": (0,), "reflector2": (1,)}
    mounts = mount("mirror 1", (0,), RIGID), mount("mirror 2", (1,), RIGID, "mirror2", tilt="xy")

    @property
    def path(self) -> float:
        if self.layout.is_open:
            self.check_complete()
        return self.layout.reduced_path_length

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
    def anchored_potential(self, z: np.ndarray) -> np.ndarray:
        """`axial_potential`, for an anchor within reach."""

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

    def matrix(
        self, side: str, x: np.ndarray, z: np.ndarray, potential: Potential
    ) -> tuple[np.ndarray, None]:
        gamma = self.mixed(x, z)
        return gamma if side == "source" else np.conj(gamma), None

    def axial_potential(self, z: complex) -> float:
        given = self.layout.second_mirror_distance
        if given is not None and given >= (reach := float(self.reach(np.array(z)))):
            raise InputError(
                f"layout.second_mirror_distance is {given:g}, which the path length cannot "
                f"reach: keep it below {reach:.5g}, or raise layout.reduced_path_length"
            )
        return float(self.anchored_potential(np.array(z)))

    @property
    def keys(self) -> dict[str, Any]:
        layout = self.layout
        anchor = ANCHORS[layout.second_mirror_distance is not None]
        return {
            f"layout.{anchor}": getattr(layout, anchor),
            "target.center": list(self.outline.center),
            "layout.reduced_path_length": layout.reduced_path_length,
            "layout.branch": layout.branch,
        }

    @property
    def open_keys(self) -> tuple[str, ...]:
        given = self.keys | {"target.center": self.outline.center}
        unstated = NoneType, Unstated, UnstatedCenter
        left_out = (key for key, value in given.items() if isinstance(value, unstated))
        return tuple(left_out) if self.layout.is_open else ()

    def numbers(self, focal_length: float, keep_out: float) -> np.ndarray:
        layout = self.layout
        outline = self.outline
        anchor = layout.first_mirror_distance
        beta = layout.reduced_path_length
        if layout.is_open:
            near = max(focal_length / 2, 2 * keep_out)
            width = abs(outline.box[1] - outline.box[0])
            far = min((beta or np.inf) / 3, np.max(layout.envelope or np.inf) / 2)
            anchor = anchor or min(near, far)
            beta = beta or 2 * max(anchor, width, abs(outline.origin))
        if layout.second_mirror_distance is not None:
            anchor = layout.second_mirror_distance
        return np.array([anchor, *outline.center, beta, self.sign], dtype=float)

    def sketch(self, numbers: np.ndarray) -> Sketch:
        _, c1, c2, beta, sign = numbers.T
        x, y, radii = self._samples
        spare = self.least_turn(x, (c1 + 1j * c2 + y[::2, None]) / beta, beta) - solvable_turn(sign)
        first, second, valid, distance, cosine = self.conic_pairs(x, y, radii, numbers)
        return Sketch(first, second, valid, distance, cosine, spare)

    @cached_property
    def _samples(self) -> tuple[np.ndarray, np.ndarray, list[float]]:
        """x, y, and the radii of discs with a third of the areas of the aperture and the target.

        Matched at the rims, conics would crowd a wide source's light to one side.
        """
        areas = [polygons.area(ring(outline, 256)) for outline in (self.aperture, self.outline)]
        y = _samples(self.outline) - self.outline.origin
        return _samples(self.aperture), y, [np.sqrt(area / np.pi / 3) for area in areas]

    def check(self) -> None:
        if any(joined.all() for joined in self.straight_rays()):
            raise self.straight_ray_error()
        # Refuse a second mirror that no map can reach. The solver checks the one it finds.
        hull = self.outline.hull
        axis = np.array([0j])
        closest = axis if hull.contains(axis)[0] else hull.nearest(axis)[0]
        try:
            self.axial_potential(closest[0] / self.scale)
        except InputError:
            # The farthest point gives the message a limit that holds for every map.
            self.axial_potential(abs(hull.boundary(256)).max() / self.scale)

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
            ends = self.scale * self.singular("target", x), self.singular("source", y / self.scale)
            return target.contains(ends[0]), aperture.contains(ends[1])

    def straight_ray_error(self) -> InputError:
        with np.errstate(all="ignore"):
            end = self.scale * self.singular("target", np.array(0j)).real
        axial = f", as the axial ray would to [{end:.5g}, 0]" * bool(abs(end) < 1e3 * self.scale)
        return InputError(
            f"target.center is {list(self.outline.center)}: a ray would have to pass "
            f"straight through mirror 1 to get there{axial}. "
            "Move the target away from there, or change layout.reduced_path_length "
            "or layout.polar_angle, or leave out the centre and the path length to have them chosen"
        )


def solvable_turn(sign: np.ndarray | int) -> np.ndarray:
    return np.where(sign > 0, CONVEX_TURN, CONCAVE_TURN)


def _samples(outline: Outline) -> np.ndarray:
    """The middle, a ring half way out, and the rim."""
    rim = ring(outline, 32)
    middle = ring(outline, 64).mean()
    if len(rim) < 16:
        rim = polygons.in_steps(rim, np.full(len(rim), 4))
    return np.r_[middle, (middle + rim[::4]) / 2, rim]
