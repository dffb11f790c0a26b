"""A System: all that depends on how the light starts, and on what it meets.

Points of the plane are complex. x names a ray of the source, and z = y / `scale` one of the beam.
The potentials u1(x) and u2(z) stand for the two faces. `side` is "source" or "target", and says
whether a function is taken over x or over z. docs/method.md has the equations.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from femreflector.errors import InputError
from femreflector.geometry.coordinates import to_pairs, unit
from femreflector.geometry.mirror import Pair
from femreflector.geometry.offsets import ring
from femreflector.geometry.outlines import Outline
from femreflector.systems.charts import Chart, Parallel
from femreflector.systems.interfaces import Interface
from femreflector.systems.layout import Layout
from femreflector.systems.mounts import Mount

Potential = np.ndarray | None  # a separable system needs none


@dataclass(frozen=True, eq=False)
class Rays:
    """Designed rays. Coordinates run along the last axis; normals face the light."""

    x: np.ndarray  # the ray of the source, in its chart
    y: np.ndarray  # the point on the target plane, along a1 and a2
    u: np.ndarray  # from the source to face 1
    w: np.ndarray  # from face 2 to the target plane
    first: np.ndarray  # the point on face 1
    second: np.ndarray
    first_normal: np.ndarray
    second_normal: np.ndarray

    def __repr__(self) -> str:
        return f"Rays(of shape {self.u.shape})"

    def on(self, face: int) -> tuple[np.ndarray, np.ndarray]:
        """The points and the normals on a face, counted from 0."""
        return (self.second, self.second_normal) if face else (self.first, self.first_normal)


class Sketch(NamedTuple):
    """The faces of many layouts, found with no solve. Points are [point, layout, coordinate]."""

    first: np.ndarray
    second: np.ndarray
    valid: np.ndarray  # whether such faces exist
    first_distance: np.ndarray  # along the axial ray
    cosine: np.ndarray  # of the steepest incidence
    turn: np.ndarray  # the degrees that it has to spare, before a solve gets slow or fails
    penalty: np.ndarray | float = 0.0  # for drawbacks that first-order optics does not show


@dataclass(frozen=True, eq=False)
class System(ABC):
    """Two faces that carry the source's rays within `aperture` to parallel ones in `outline`."""

    layout: Layout
    aperture: Outline
    outline: Outline
    densities: Sequence[Callable[[np.ndarray], np.ndarray]]  # of the flux over those two

    chart: ClassVar[Chart]  # of the source's rays
    noun: ClassVar[str]  # for one face, in messages
    stem: ClassVar[str]  # for one face, in the names of files
    bodies: ClassVar[dict[str, tuple[int, ...]]]  # what gets made, by its file, with its faces
    mounts: ClassVar[tuple[Mount, ...]]  # a later one may be carried by an earlier one
    is_solid: ClassVar[bool]  # whether the light runs inside a part, from face 1 to face 2
    separable: ClassVar[bool]  # whether u1 + u2 is a cost c(x, z), so that Φ needs no potential

    @cached_property
    def interfaces(self) -> tuple[Interface, Interface]:
        return Interface(self.chart), Interface(Parallel(self.layout.frame), outgoing=True)

    @cached_property
    def source_points(self) -> np.ndarray:
        """Where the rays on the rim of the aperture start, each place once."""
        return np.unique(self.chart.rays(ring(self.aperture, 64))[0], axis=0)

    @property
    def index(self) -> float:
        """Of refraction, between the faces."""
        return 1.0

    @property
    @abstractmethod
    def sign(self) -> int:
        """σ, for which σ C Dm is positive definite."""

    @property
    @abstractmethod
    def scale(self) -> float:
        """The length on the target that is 1 in z."""

    @property
    @abstractmethod
    def path(self) -> float:
        """Every ray's optical path to the plane across the beam that holds the origin."""

    @abstractmethod
    def gradient(
        self, side: str, x: np.ndarray, z: np.ndarray, potential: Potential = None
    ) -> np.ndarray:
        """Φ: the gradient of that side's potential that sends the ray x to z."""

    @abstractmethod
    def matrix(
        self, side: str, x: np.ndarray, z: np.ndarray, potential: Potential
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """a, and b unless it is 0, of C v = a v + b v̄. C is Φ's derivative by the image."""

    @abstractmethod
    def image(
        self, side: str, points: np.ndarray, gradient: np.ndarray, potential: Potential = None
    ) -> np.ndarray:
        """The inverse of Φ: the point on the other side."""

    @abstractmethod
    def touching(
        self, side: str, points: np.ndarray, gradient: np.ndarray, potential: Potential = None
    ) -> np.ndarray:
        """The derivatives 11, 12 and 22 of Φ at a fixed image. The Hessian less these is C Dm."""

    @abstractmethod
    def singular(self, side: str, image: np.ndarray) -> np.ndarray:
        """The point of that side which no faces can join to a point of the other."""

    @abstractmethod
    def conjugate(
        self, side: str, x: np.ndarray, z: np.ndarray, potential: np.ndarray
    ) -> np.ndarray:
        """The other side's potential from this side's, on the ray from x to z."""

    @abstractmethod
    def distances(
        self, x: np.ndarray, z: np.ndarray, u1: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Of face 1 and of face 2, each along the ray of its chart."""

    @abstractmethod
    def axial_potential(self, z: complex) -> float:
        """u1(0), as the layout sets it, where the axial ray ends at z. It may raise InputError."""

    @abstractmethod
    def check(self) -> None:
        """Raise InputError, with what would work, if no such faces can exist."""

    @abstractmethod
    def check_map(
        self, side: str, x: np.ndarray, z: np.ndarray, potential: Potential, hopeless: bool
    ) -> None:
        """The same for a map, given at the corners of its triangles."""

    @abstractmethod
    def remedy(self) -> str | None:
        """What to change in the layout, if that is what makes a solve hard."""

    @property
    @abstractmethod
    def keys(self) -> dict[str, Any]:
        """What a search may vary, as in a problem file: the anchor, centre, length and branch."""

    @property
    @abstractmethod
    def open_keys(self) -> tuple[str, ...]:
        """Those that `solve` will choose. There are none if the anchor and length are given."""

    @abstractmethod
    def numbers(self, focal_length: float, keep_out: float) -> np.ndarray:
        """The anchor, the centre, the length and σ. Open ones are guessed, to give a scale."""

    @abstractmethod
    def sketch(self, numbers: np.ndarray) -> Sketch:
        """The faces for rows of such numbers. Their first points lie on the middle ray."""

    def enlarged(self, sketch: Sketch, numbers: np.ndarray, growth: np.ndarray) -> Sketch:
        """With the `turn` that is left once a correction has moved each edge out so far."""
        return sketch

    def outgrowth(self, margin: np.ndarray, cosine: np.ndarray) -> np.ndarray:
        """The room that face 2 takes on each side, for a margin across the beam."""
        return margin / cosine

    def refusal(self, nearest: Sketch, too_long: bool) -> InputError | None:
        """Why a search has found nothing, if that is not for want of clearance."""
        return None

    def keys_at(self, numbers: Sequence[float]) -> dict[str, Any]:
        anchor, c1, c2, length, sign = numbers
        values = anchor, (c1, c2), length, "convex" if sign > 0 else "concave"
        return dict(zip(self.keys, values, strict=False))

    def check_complete(self) -> None:
        if self.open_keys:
            anchor, _, length, *_ = self.keys
            raise InputError(
                f"this needs {length} and {anchor}; give both, or use "
                "the problem of a design, in which the program has chosen them"
            )

    def through(self, z: complex) -> "System":
        """This system, now that its axial ray is known to end at z."""
        return self

    def rays(self, x: np.ndarray, z: np.ndarray, u1: np.ndarray) -> Rays:
        """The rays that leave along x, where the potential is u1, and end at z."""
        return self._joined(x, self.scale * z, *self.distances(x, z, u1))

    def rays_of(
        self, side: str, points: np.ndarray, gradient: np.ndarray, potential: np.ndarray
    ) -> Rays:
        """The rays of a potential that has these values and gradients."""
        image = self.image(side, points, gradient, potential)
        if side == "source":
            return self.rays(points, image, potential)
        return self.rays(image, points, self.conjugate(side, image, points, potential))

    def _joined(self, x: np.ndarray, y: np.ndarray, u: np.ndarray, height: np.ndarray) -> Rays:
        start, s = self.chart.rays(x)
        foot, beam = self.interfaces[1].chart.rays(y)
        first = start + u[..., None] * s
        second = foot + height[..., None] * beam
        t = unit(second - first)
        w = self.layout.target_distance - height
        normals = self.interfaces[0].normal(s, t), self.interfaces[1].normal(t, beam)
        return Rays(to_pairs(x), to_pairs(y), u, w, first, second, *normals)

    def directions(self, rays: Rays) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of the three legs of designed rays."""
        s = self.chart.directions(rays.first)
        return s, unit(rays.second - rays.first), np.broadcast_to(self.layout.frame[:, 2], s.shape)

    def ends(self, mirrors: Pair) -> tuple[np.ndarray, np.ndarray]:
        """x of the points of face 1, and y of those of face 2."""
        first, second = (interface.chart for interface in self.interfaces)
        return first.through(mirrors[0].points), second.through(mirrors[1].points)
