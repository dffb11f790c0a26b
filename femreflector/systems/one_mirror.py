"""The system of one freeform mirror, for a point or for a parallel beam."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from femreflector.errors import InputError, NoFacesError
from femreflector.systems.interfaces import Interface
from femreflector.systems.mirrors import MIRROR_PARTS
from femreflector.systems.mounts import RIGID, mount
from femreflector.systems.one_face_equation import OneFaceEquation
from femreflector.systems.parameters import LayoutParameters
from femreflector.systems.ray_families import RayFamily, StraightRays
from femreflector.systems.system import System

# No mirror can let a ray run straight on, and it grows without bound as a ray comes near to that.
LEAST_TURN = 10.0  # degrees
SUSPECT_TURN = 30.0  # degrees: a failed solve is blamed on a smaller turn than this

ONE_MIRROR_PARTS = replace(
    MIRROR_PARTS,
    bodies={"reflector1": (0,)},
    mounts=(mount("mirror 1", (0,), RIGID, compensator="mirror1", tilt="xy"),),
    thin_rims=(),
    title="Freeform mirror",
    plane_before_end="so that plane cuts through the mirror",
)


@dataclass(frozen=True, eq=False)
class OneMirror(OneFaceEquation):
    is_mirrored = True  # one reflection reverses the sense of rotation
    straight_polar_angle = 180

    @property
    def index(self) -> float:
        return 1.0

    @property
    def sign(self) -> int:
        return -self.layout.sign  # 1 on the concave branch, whose rays do not cross

    @cached_property
    def family(self) -> RayFamily:
        return StraightRays(self.chart)

    @property
    def vertex_distance(self) -> float:
        self.check_complete()
        assert self.layout.first_mirror_distance is not None
        return self.layout.first_mirror_distance

    def _fixed_faces(self, x: np.ndarray) -> tuple[np.ndarray, ...]:
        return ()

    def check_complete(self) -> None:
        if self.layout.first_mirror_distance is None:
            raise InputError(
                "this needs layout.first_mirror_distance; give it, or use the problem of a design, "
                "in which the program has chosen it"
            )

    def check(self) -> None:
        super().check()
        middle = np.array(np.mean(self.outline.box))
        t = self.receiver.intended_directions(self.vertex, middle)
        if t[2] > np.cos(np.radians(LEAST_TURN)):
            raise NoFacesError(
                "the pattern lies straight ahead of the source, where one mirror cannot send the "
                "light; set layout.polar_angle, such as to 120, or add a [lens]"
            )

    def _check_turns(
        self, x: np.ndarray, u: np.ndarray, cosines: np.ndarray, hopeless: bool
    ) -> None:
        least_turn = SUSPECT_TURN if hopeless else LEAST_TURN
        if not cosines.max() < np.cos(np.radians(least_turn)):
            raise NoFacesError(
                f"no such mirror exists: a ray would have to come within {least_turn:g}° of "
                "passing straight through it"
            )


@dataclass(frozen=True, eq=False)
class OneMirrorParameters(LayoutParameters):
    equation: OneMirror

    @property
    def keys(self) -> dict[str, Any]:
        return {"layout.first_mirror_distance": self.first_distance}

    @property
    def first_distance(self) -> float | None:
        return self.equation.layout.first_mirror_distance

    @property
    def branch_words(self) -> str:
        return f'layout.branch = "{self.equation.layout.branch}"'

    @property
    def gentler_branch(self) -> str | None:
        return 'layout.branch = "concave"' if self.equation.layout.branch == "convex" else None

    @property
    def gentler_slope(self) -> str:
        return "a layout.polar_angle nearer to 180"


def one_mirror_system(equation: OneMirror) -> System:
    return System(
        equation=equation,
        parameters=OneMirrorParameters(equation),
        parts=ONE_MIRROR_PARTS,
        interfaces=(Interface(equation.chart),),
        receiver=equation.receiver,
    )
