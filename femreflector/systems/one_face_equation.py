"""The equation of one freeform face, whose rays go straight on to the pattern.

The ray x reaches the face at R = p + u d in the index n, as ray_families.py describes. It leaves
along the unit vector t, towards the point y of the receiver. Reflection and refraction both say
that t − n d is normal to the face. With the derivatives Tᵢ of R by xᵢ at constant u, that is

    ∂u/∂xᵢ = Φᵢ = t · Tᵢ / (n − t · d).

The potential u1 is u itself. u2 is minus the optical path to y, less that from the face's vertex,
which keeps it as small as the face. C depends on them, so this is a generated Jacobian equation.
docs/method.md has the derivation.
"""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from femreflector.errors import InputError, NoFacesError
from femreflector.geometry.coordinates import dot
from femreflector.solver.equation import Potential
from femreflector.systems.charts import Chart
from femreflector.systems.conic_face import ConicFaces
from femreflector.systems.equation import RADIAL, OpticalEquation, RayPaths
from femreflector.systems.exact_map import CHECKED_RADII, MeridionalMap
from femreflector.systems.ray_families import Pencils, RayFamily
from femreflector.systems.receivers import Screen

# n − t · d is raised to this, so that an iteration can pass through maps that no mirror has.
LEAST_DENOMINATOR = 1e-3


class _Turn(NamedTuple):
    """Rays at the face."""

    pencils: Pencils
    t: np.ndarray
    sight: np.ndarray  # the length by which a step of y must be divided, to give the turn of t
    denominator: np.ndarray  # n − t · d

    @property
    def slopes(self) -> tuple[np.ndarray, np.ndarray]:
        """Φ1 and Φ2."""
        return (
            dot(self.t, self.pencils.along_x1) / self.denominator,
            dot(self.t, self.pencils.along_x2) / self.denominator,
        )


@dataclass(frozen=True, eq=False)
class OneFaceEquation(OpticalEquation):
    source_chart: Chart
    receiver: Screen

    separable = False

    @property
    def chart(self) -> Chart:  # type: ignore[override]
        return self.source_chart

    @property
    @abstractmethod
    def index(self) -> float:
        """n, before the face."""

    @property
    @abstractmethod
    def family(self) -> RayFamily:
        """The rays that arrive at the face."""

    @property
    @abstractmethod
    def vertex_distance(self) -> float:
        """From the source to the face, along the axial ray."""

    @abstractmethod
    def _fixed_faces(self, x: np.ndarray) -> tuple[np.ndarray, ...]:
        """Where the rays meet each face before the free one."""

    @abstractmethod
    def _check_turns(
        self, x: np.ndarray, u: np.ndarray, cosines: np.ndarray, hopeless: bool
    ) -> None:
        """`check_map`, for rays that turn by angles with these cosines."""

    @cached_property
    def vertex(self) -> np.ndarray:
        """Where the axial ray meets the face."""
        return np.array([0, 0, self.vertex_distance])

    @property
    def path(self) -> float:
        """The paths are not equal, so the vertex's distance only gives their scale."""
        return self.vertex_distance

    @cached_property
    def scale(self) -> float:
        """The unit of z. A stored design's map is in this unit, so it must never change.

        It makes C² about as large as the aperture is wide. The two terms of the published J are
        then of one size, so that method's α suits in any units and at any distance.
        """
        throw = self.layout.focal_length or abs(self.receiver.distance) + self.vertex_distance
        ray_width = float(self.chart.width(np.array(0j), np.array(self.vertex_distance)))
        low, high = self.aperture.box
        return throw / ray_width * abs(high - low) ** 0.5

    def anchor_potential(self, z: complex) -> float:
        return self.vertex_distance

    def gradient(
        self, side: str, x: np.ndarray, z: np.ndarray, potential: Potential = None
    ) -> np.ndarray:
        turn = self._turn(side, x, z, potential)
        if side == "source":
            along_x1, along_x2 = turn.slopes
            return along_x1 + 1j * along_x2

        y = self.y_of(z)
        from_face = self.receiver.path_gradient(turn.pencils.points, y)
        from_vertex = self.receiver.path_gradient(self.vertex, y)
        return self._by_z(from_vertex - from_face)

    def mixed_derivative(
        self, side: str, x: np.ndarray, z: np.ndarray, potential: Potential
    ) -> tuple[np.ndarray, np.ndarray]:
        """Cᵢⱼ = (Tᵢ + Φᵢ d) · ∂t/∂zⱼ, over n − t · d. On the target's side, Cᵀ lacks that divisor.

        The bracket is the face's tangent, and t turns by the part of a step of y that is across it.
        """
        turn = self._turn(side, x, z, potential)
        pencils = turn.pencils
        factor = 1 / turn.sight
        if side == "source":
            factor = factor / turn.denominator

        rows = []  # of C, each as one complex number
        for spread, slope in zip((pencils.along_x1, pencils.along_x2), turn.slopes, strict=True):
            tangent = spread + slope[..., None] * pencils.directions
            across = tangent - dot(tangent, turn.t)[..., None] * turn.t
            rows.append(factor * self._by_z(self.receiver.parts_in_plane(across)))

        a = (np.conj(rows[0]) + 1j * np.conj(rows[1])) / 2
        b = (rows[0] + 1j * rows[1]) / 2
        if side == "source":
            return a, b
        return np.conj(a), b  # the transpose

    def conjugate(
        self, side: str, x: np.ndarray, z: np.ndarray, potential: np.ndarray
    ) -> np.ndarray:
        y = self.y_of(z)
        starts, directions = self.family.rays(x)
        from_vertex = self.receiver.path_to(self.vertex, y)
        if side == "target":
            return self.receiver.reach(starts, directions, self.index, y, from_vertex - potential)

        points = starts + potential[..., None] * directions
        return from_vertex - self.receiver.path_to(points, y) - self.index * potential

    def paths(self, x: np.ndarray, z: np.ndarray, u1: np.ndarray) -> RayPaths:
        starts, directions = self.family.rays(x)
        on_face = starts + u1[..., None] * directions
        points = (*self._fixed_faces(x), on_face)

        source_points, from_source = self.chart.rays(x)
        u = dot(points[0] - source_points, from_source)
        w = self.receiver.distance - on_face @ self.layout.frame[:, 2]
        return RayPaths(x, self.y_of(z), u, w, points)

    def arriving_directions(self, points: np.ndarray) -> np.ndarray:
        """The directions of the rays that arrive at these points of the face."""
        return self.family.directions(points)

    def _by_z(self, by_y: np.ndarray) -> np.ndarray:
        """A gradient by z, from one by y."""
        return self.scale**2 * self.z_of(by_y)

    def _turn(self, side: str, x: np.ndarray, z: np.ndarray, potential: Potential) -> _Turn:
        assert potential is not None
        pencils = self.family.pencils(x, self._u(side, x, z, potential))
        sight_lines = self.receiver.sight_lines(pencils.points, self.y_of(z))
        sight = np.sqrt(dot(sight_lines, sight_lines))
        t = sight_lines / sight[..., None]
        denominator = np.maximum(self.index - dot(t, pencils.directions), LEAST_DENOMINATOR)
        return _Turn(pencils, t, sight, denominator)

    def _u(self, side: str, x: np.ndarray, z: np.ndarray, potential: np.ndarray) -> np.ndarray:
        """u1, from the potential of either side."""
        if side == "source":
            return np.asarray(potential)
        return self.conjugate(side, x, z, potential)

    def check(self) -> None:
        free_distance = self.receiver.working_distance(self.vertex[None])
        if free_distance <= 0:
            raise NoFacesError(
                f"layout.target_distance is {self.receiver.distance:g}, which lies before "
                f"the face; make it larger than {self.receiver.distance - free_distance:.4g}"
            )

    def check_map(
        self, side: str, x: np.ndarray, z: np.ndarray, potential: Potential, hopeless: bool
    ) -> None:
        assert potential is not None
        u = self._u(side, x, z, potential)
        turn = self._turn("source", x, z, u)
        self._check_turns(x, u, dot(turn.t, turn.pencils.directions), hopeless)

    def check_radial_layout(self) -> None:
        self.check_on_axis(RADIAL, centred=True)

    def check_confocal_layout(self) -> None:
        self.check_on_axis("a conic face", centred=True)
        if self.layout.focal_length is not None:
            raise InputError("a conic face has a closed form only without layout.focal_length")

    def confocal_map(self, aperture_radius: float, disc_radius: float) -> MeridionalMap:
        onward = round(self.layout.frame[2, 2])  # along e3, or against it
        throw = self.receiver.distance - onward * self.vertex_distance
        faces = ConicFaces(self.family, self.index, self.vertex_distance, onward, throw, self.sign)
        exact_map = faces.map_onto(aperture_radius, disc_radius, self.axial_phase(0j) / self.scale)

        x = aperture_radius * CHECKED_RADII + 0j
        z, _, _ = exact_map.jet(x)
        self.check_map("source", x, z, exact_map.potential(x), hopeless=False)
        return exact_map
