"""What a face does to the light, whatever its shape."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from femreflector.geometry.coordinates import dot, reflect, unit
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
        """The sign of a normal's part along the chart's ray. Normals face the arriving light."""
        return 1 if self.outgoing else -1

    @property
    def outward(self) -> int:
        """1 if the normals point into the air, and −1 if they point into glass."""
        return self.facing if self.outgoing else -self.facing

    def from_air(self, face: SurfaceMesh) -> SurfaceMesh:
        """The face as a tool meets it, with its normals in the air. This is its own inverse."""
        if self.outward > 0:
            return face
        return SurfaceMesh(face.points, -face.normals, face.triangles[:, ::-1])

    def cosines(self, face: SurfaceMesh) -> np.ndarray:
        """Of the angle in air at each point of a mesh. It is negative where the face is folded."""
        return self.facing * dot(face.normals, self.chart.directions(face.points))

    def is_folded(self, face: SurfaceMesh) -> bool:
        """Whether the face anywhere turns its back on the light."""
        return not (self.cosines(face) > 0).all()

    def turned(self, rays: np.ndarray, normals: np.ndarray) -> np.ndarray:
        return reflect(rays, normals)

    def normal(self, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """The one that turns these rays into those."""
        return unit(after - before)

    def concavity(self, power: np.ndarray) -> np.ndarray:
        """The curvature, concave to the air, that has this power at normal incidence."""
        return power / 2

    def path_rate(self, rays: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """What the optical path gains as the face moves a unit length along its chart's rays."""
        return -2 * self.facing * dot(rays, normals) ** 2


@dataclass(frozen=True, eq=False)
class Refracting(Interface):
    """A face of a lens. The rays of its chart run in air."""

    n: Any = field(kw_only=True)  # one index, or one for each ray

    @property
    def facing(self) -> int:
        return -1

    @property
    def _ratio(self) -> Any:
        """The index before the face, over that after it."""
        return self.n if self.outgoing else 1 / self.n

    def turned(self, rays: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """By Snell's law. A ray that is totally reflected is lost, and has no direction."""
        ratio = self._ratio
        before = dot(rays, normals)
        square = 1 - ratio**2 * (1 - before**2)
        after = np.copysign(np.sqrt(np.where(square > 0, square, np.nan)), before)
        return np.asarray(ratio)[..., None] * rays + (after - ratio * before)[..., None] * normals

    def normal(self, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        return unit((self._ratio * before - after) * (1 - self._ratio))

    def concavity(self, power: np.ndarray) -> np.ndarray:
        return -power / (self.n - 1)

    def path_rate(self, rays: np.ndarray, normals: np.ndarray) -> np.ndarray:
        cosine = abs(dot(rays, normals))
        gain = cosine * (np.sqrt(self.n**2 - 1 + cosine**2) - cosine)
        return gain if self.outgoing else -gain
