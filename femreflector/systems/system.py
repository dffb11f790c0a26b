"""A System: all that depends on how the light starts, and on what it meets.

It is put together from small pieces, and each layer of the package uses only the piece that it
needs. A new kind of system supplies these in modules of its own, as mirrors.py and lens.py do.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from femreflector.errors import InputError
from femreflector.geometry.coordinates import to_complex, to_pairs, unit
from femreflector.geometry.offsets import ring
from femreflector.geometry.surface_mesh import FaceMeshes
from femreflector.systems.charts import Chart
from femreflector.systems.equation import OpticalEquation, RayPaths, TwoFaceCollimator
from femreflector.systems.interfaces import Interface
from femreflector.systems.parameters import LayoutParameters, SketchedParameters
from femreflector.systems.parts import Parts
from femreflector.systems.receivers import Receiver, Screen


@dataclass(frozen=True, eq=False)
class Rays:
    """Designed rays. Coordinates run along the last axis; normals face the light.

    A single mirror is both the first face and the second.
    """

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
        if face == 0:
            return self.first, self.first_normal
        return self.second, self.second_normal


@dataclass(frozen=True, eq=False, kw_only=True)
class System:
    equation: OpticalEquation  # what the solver solves
    parameters: LayoutParameters  # what the search for a layout varies
    parts: Parts  # what gets made
    interfaces: tuple[Interface, ...]  # the faces, in the order in which the light meets them
    receiver: Receiver  # where the light ends
    glass_index: float | None = None  # between the faces; None if that is air

    @property
    def chart(self) -> Chart:
        """The chart of the source's rays."""
        return self.equation.chart

    @property
    def index(self) -> float:
        """The refractive index between the faces."""
        return self.glass_index or 1.0

    @property
    def faces(self) -> range:
        """The numbers of the faces, from 0."""
        return range(len(self.interfaces))

    @property
    def free_faces(self) -> list[int]:
        """The numbers of the faces that the design shapes. The others keep a given shape."""
        return [k for k in self.faces if self.interfaces[k].is_free]

    @property
    def sketched(self) -> SketchedParameters:
        """`parameters`, for the search that only two free faces need."""
        assert isinstance(self.parameters, SketchedParameters)
        return self.parameters

    @property
    def screen(self) -> Screen:
        """`receiver`, for what only one freeform face needs."""
        assert isinstance(self.receiver, Screen)
        return self.receiver

    @cached_property
    def source_points(self) -> np.ndarray:
        """Where the rays on the rim of the aperture start, each place once."""
        starts, _ = self.chart.rays(ring(self.equation.aperture, 64))
        return np.unique(starts, axis=0)

    def anchored_at(self, z: complex) -> "System":
        """This system, once it is known that its axial ray ends at z."""
        return replace(self, equation=self.equation.anchored_at(z))

    def rays(self, x: np.ndarray, z: np.ndarray, u1: np.ndarray) -> Rays:
        """The rays that leave along x, where the potential is u1, and end at z."""
        return self._with_normals(self.equation.paths(x, z, u1))

    def rays_of_potential(
        self, side: str, points: np.ndarray, gradient: np.ndarray, potential: np.ndarray
    ) -> Rays:
        """The rays of a potential that has these values and gradients, between two free faces."""
        assert isinstance(self.equation, TwoFaceCollimator)
        paths = self.equation.paths_of_potential(side, points, gradient, potential)
        return self._with_normals(paths)

    def _with_normals(self, paths: RayPaths) -> Rays:
        """Each normal is the one that turns the arriving ray into the leaving one."""
        _, from_source = self.chart.rays(paths.x)
        legs = self._legs(from_source, paths.points, paths.y)
        return Rays(
            x=to_pairs(paths.x),
            y=to_pairs(paths.y),
            u=paths.u,
            w=paths.w,
            first=paths.points[0],
            second=paths.points[-1],
            first_normal=self.interfaces[0].normal(legs[0], legs[1]),
            second_normal=self.interfaces[-1].normal(legs[-2], legs[-1]),
        )

    def directions(self, rays: Rays) -> tuple[np.ndarray, ...]:
        """The directions of designed rays as they leave the source, and then each face."""
        points = tuple(rays.on(k)[0] for k in self.faces)
        return self._legs(self.chart.directions(rays.first), points, to_complex(rays.y))

    def _legs(
        self, from_source: np.ndarray, points: tuple[np.ndarray, ...], y: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        between = [unit(end - start) for start, end in pairwise(points)]
        return from_source, *between, self.receiver.intended_directions(points[-1], y)

    def ray_ends(self, meshes: FaceMeshes) -> tuple[np.ndarray, np.ndarray]:
        """x and y of the designed rays, for meshes whose points of one number lie on one ray."""
        first = meshes[0].points
        last = meshes[-1]
        arriving = self.chart.directions(first) if len(meshes) == 1 else unit(last.points - first)
        leaving = self.interfaces[-1].turned(arriving, last.normals)
        return self.chart.through(first), self.receiver.designed_places(last.points, leaving)

    def check_rim(self, rim: Rays) -> None:
        """Refuse a face 1 that reaches behind the plane in which a parallel beam starts."""
        nearest = rim.u.min()
        if not self.chart.diverges and nearest <= 0:
            raise InputError(
                f"{self.parts.noun} 1 reaches {-nearest:.3g} behind the plane in which the beam "
                f"starts; change {self.parameters.anchor_key} to move it further than that"
            )
