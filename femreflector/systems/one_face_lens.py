"""The system of a lens with a fixed entry and one freeform face, for a point or for a beam."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from femreflector.errors import NoFacesError, ThinLensError
from femreflector.geometry.offsets import rim_in_steps
from femreflector.systems.entries import ENTRIES, Entry, Flat
from femreflector.systems.equation import incomplete_layout
from femreflector.systems.interfaces import Exit, Refracting
from femreflector.systems.lens import LENS_PARTS
from femreflector.systems.lens_equation import MIN_THICKNESS, SUSPECT_MARGIN
from femreflector.systems.one_face_equation import OneFaceEquation
from femreflector.systems.parameters import LayoutParameters
from femreflector.systems.ray_families import RayFamily, rays_in_lens
from femreflector.systems.system import System

# The least margin to total reflection, as lens_equation.py defines it. A ray with this margin
# leaves acrylic at 87°, and three quarters of its light is reflected.
LEAST_MARGIN = 0.1

ONE_FACE_LENS_PARTS = replace(LENS_PARTS, primary_datum="the base", stands_on_base=True)


@dataclass(frozen=True, eq=False)
class OneFaceLens(OneFaceEquation):
    n: float
    entry_name: str
    distance: float | None  # from the source to the entry, along the axis
    thickness: float | None  # from there to the freeform face

    @property
    def index(self) -> float:
        return self.n

    @property
    def sign(self) -> int:
        return 1  # the rays do not cross

    @property
    def has_pocket(self) -> bool:
        """Whether the entry lies at the end of a cavity. Only a plate for a beam has none."""
        return self.chart.diverges or self.entry_name != Flat.name

    @cached_property
    def entry(self) -> Entry:
        self.check_complete()
        assert self.distance is not None
        return ENTRIES[self.entry_name](self.distance)

    @cached_property
    def family(self) -> RayFamily:
        return rays_in_lens(self.chart, self.entry, self.n)

    @property
    def vertex_distance(self) -> float:
        return self.entry.distance + (self.thickness or 0)

    def _fixed_faces(self, x: np.ndarray) -> tuple[np.ndarray, ...]:
        starts, directions = self.chart.rays(x)
        lengths = self.entry.hit(self.chart.meridional_ray(abs(x), distance=0)).length
        return (starts + np.asarray(lengths)[..., None] * directions,)

    def check_complete(self) -> None:
        if self.distance is None or self.thickness is None:
            raise incomplete_layout("lens.thickness", "lens.distance")

    def check(self) -> None:
        """Only a solution shows whether the lens exists, so this checks no more than its entry."""
        super().check()
        outermost = abs(rim_in_steps(self.aperture, 256)).max()
        fault = self.entry.fault(self.chart.meridional_ray(outermost, distance=0))
        if fault is not None:
            raise NoFacesError(
                f'lens.entry is "{self.entry_name}", but {fault}; leave it out, or narrow the '
                "source's aperture"
            )

    def _check_turns(
        self, x: np.ndarray, u: np.ndarray, cosines: np.ndarray, hopeless: bool
    ) -> None:
        """Refuse a lens whose rays come too near to total reflection, or that is too thin."""
        margin = (self.n * cosines.min() - 1) / (self.n - 1)
        if not margin > (SUSPECT_MARGIN if hopeless else LEAST_MARGIN):
            limit = np.degrees(np.arccos(1 / self.n))
            raise NoFacesError(
                f"no such lens exists: its freeform face would have to turn a ray by about "
                f"{limit:.0f}° or more, where it is totally reflected"
            )

        points = self.family.pencils(x, u).points.reshape(-1, 3)
        thinnest = self.entry.depth(points).min()
        needed = MIN_THICKNESS * np.ptp(points[:, :2], axis=0).max()
        if thinnest < needed:
            raise ThinLensError(
                f"the faces of this lens come within {thinnest:.2g} of each other, but it must be "
                f"at least {needed:.2g} thick everywhere",
                lacking=needed - thinnest,
            )


@dataclass(frozen=True, eq=False)
class OneFaceLensParameters(LayoutParameters):
    equation: OneFaceLens

    @property
    def keys(self) -> dict[str, Any]:
        return {"lens.distance": self.equation.distance, "lens.thickness": self.equation.thickness}

    @property
    def first_distance(self) -> float | None:
        return self.equation.distance

    @property
    def branch_words(self) -> str:
        return "a lens, whose rays do not cross"

    @property
    def gentler_slope(self) -> str:
        if self.equation.chart.diverges:
            return "a wider pattern"
        return "a farther target"


def one_face_lens_system(equation: OneFaceLens) -> System:
    return System(
        equation=equation,
        parameters=OneFaceLensParameters(equation),
        parts=ONE_FACE_LENS_PARTS,
        interfaces=(
            Refracting(equation.chart, is_free=False, n=equation.n),
            Exit(equation.chart, n=equation.n, arriving=equation.arriving_directions),
        ),
        receiver=equation.receiver,
        glass_index=equation.n,
    )
