"""What a face does to the light, whatever its shape."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from femreflector.geometry.coordinates import dot, reflect, unit
from femreflector.geometry.spline_surface import SplineSurface
from femreflector.geometry.surface_mesh import SurfaceMesh
from femreflector.systems.charts import Chart


@dataclass(frozen=True, eq=False)
class Interface:
    """A mirror in air. The rays of its chart arrive at it, or leave it if it is `outgoing`."""

    chart: Chart
    outgoing: bool = False
    is_free: bool = True  # a fixed face, such as a flat or a dome, is never reshaped

    @property
    def facing(self) -> int:
        """The sign of normal · ray, for the chart's rays. Normals face the arriving light."""
        return 1 if self.outgoing else -1

    @property
    def outward(self) -> int:
        """1 if the normals point into the air, and −1 if they point into glass."""
        return self.facing if self.outgoing else -self.facing

    @property
    def index_ratio(self) -> Any:
        """The index before the face, over that after it."""
        return 1.0

    @property
    def least_turn_cosine(self) -> float:
        """The cosine of the largest angle by which the face can turn a ray."""
        return -1.0

    def from_air(self, face: SurfaceMesh) -> SurfaceMesh:
        """The face as a tool meets it, with its normals in the air. This is its own inverse."""
        if self.outward > 0:
            return face
        return SurfaceMesh(face.points, -face.normals, face.triangles[:, ::-1])

    def surface_from_air(self, face: SplineSurface) -> SplineSurface:
        """The same for a smooth face."""
        return face if self.outward > 0 else face.flipped()

    def incidence_cosines(self, face: SurfaceMesh) -> np.ndarray:
        """The cosine of the angle in air between ray and normal, at each point of a mesh."""
        return self._chart_cosines(face)

    def is_folded(self, face: SurfaceMesh) -> bool:
        """Whether the face anywhere turns its back on the light."""
        return not (self._chart_cosines(face) > 0).all()

    def _chart_cosines(self, face: SurfaceMesh) -> np.ndarray:
        return self.facing * dot(face.normals, self.chart.directions(face.points))

    def turned(self, rays: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """The directions in which arriving rays leave the face."""
        return reflect(rays, normals)

    def normal(self, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """The unit normal that turns the direction `before` into `after`."""
        return unit(after - before)

    def concavity(self, power: np.ndarray) -> np.ndarray:
        """The curvature, concave to the air, that has this power at normal incidence."""
        return power / 2

    def path_rate(self, rays: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """The derivative of the optical path by the face's distance along its chart's rays."""
        return -2 * self.facing * dot(rays, normals) ** 2


@dataclass(frozen=True, eq=False)
class Refracting(Interface):
    """A face of a lens. The rays of its chart run in air."""

    n: Any = field(kw_only=True)  # one index, or one for each ray

    @property
    def facing(self) -> int:
        return -1

    @property
    def index_ratio(self) -> Any:
        return self.n if self.outgoing else 1 / self.n

    @property
    def least_turn_cosine(self) -> float:
        return 1 / self.n

    def turned(self, rays: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """Snell's law in vector form. A ray that is totally reflected is lost, and gets NaN."""
        ratio = self.index_ratio
        cos_before = dot(rays, normals)
        cos_after_squared = 1 - ratio**2 * (1 - cos_before**2)
        cos_after = np.sqrt(np.where(cos_after_squared > 0, cos_after_squared, np.nan))
        along_normal = np.copysign(cos_after, cos_before) - ratio * cos_before
        return np.asarray(ratio)[..., None] * rays + along_normal[..., None] * normals

    def normal(self, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        ratio = self.index_ratio
        # The sign of the last factor makes the normal face the arriving light.
        return unit((ratio * before - after) * (1 - ratio))

    def concavity(self, power: np.ndarray) -> np.ndarray:
        return -power / (self.n - 1)

    def path_rate(self, rays: np.ndarray, normals: np.ndarray) -> np.ndarray:
        cos_in_air = abs(dot(rays, normals))
        n_cos_in_glass = np.sqrt(self.n**2 - 1 + cos_in_air**2)
        per_added_glass = cos_in_air * (n_cos_in_glass - cos_in_air)
        return per_added_glass if self.outgoing else -per_added_glass


@dataclass(frozen=True, eq=False)
class Exit(Refracting):
    """The face by which light leaves a lens, as a distance along the rays of the source's chart.

    Those rays run in the glass. The true ones differ from them if the entry has turned the light.
    """

    # Takes points of the face, and gives the directions of the true rays that arrive there.
    arriving: Callable[[np.ndarray], np.ndarray] = field(kw_only=True)

    @property
    def outward(self) -> int:
        return -1

    @property
    def index_ratio(self) -> Any:
        return self.n

    def incidence_cosines(self, face: SurfaceMesh) -> np.ndarray:
        """A ray that is totally reflected, as one in a margin may be, counts as grazing."""
        leaving = self.turned(self.arriving(face.points), face.normals)
        return np.nan_to_num(-dot(leaving, face.normals))

    def path_rate(self, rays: np.ndarray, normals: np.ndarray) -> np.ndarray:
        cos_in_glass = abs(dot(rays, normals))
        cos_in_air = np.sqrt(np.maximum(1 - self.n**2 * (1 - cos_in_glass**2), 0))
        return cos_in_glass * (self.n * cos_in_glass - cos_in_air)


def momentum_changes(legs: Sequence[np.ndarray], index: float) -> list[np.ndarray]:
    """The change of the index times the direction at each face, for rays with these legs.

    `index` is that between the faces. The first and the last leg lie in air.
    """
    from_source, *inside, outgoing = legs
    momenta = [from_source, *(index * leg for leg in inside), outgoing]
    return [after - before for before, after in pairwise(momenta)]
