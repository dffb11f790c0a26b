"""What a face does to the light, whatever its shape."""

from dataclasses import dataclass

import numpy as np

from femreflector.geometry.coordinates import dot, reflect
from femreflector.geometry.mirror import Mirror
from femreflector.systems.charts import Chart


@dataclass(frozen=True, eq=False)
class Interface:
    """A mirror in air. The rays of its chart arrive at it, or leave it if it is `outgoing`."""

    chart: Chart
    outgoing: bool = False

    @property
    def facing(self) -> int:
        """The sign of a normal's part along the chart's ray. Normals face the arriving light."""
        return 1 if self.outgoing else -1

    def cosines(self, face: Mirror) -> np.ndarray:
        """Of the angle in air at each point of a mesh. It is negative where the face is folded."""
        return self.facing * dot(face.normals, self.chart.directions(face.points))

    def turned(self, rays: np.ndarray, normals: np.ndarray) -> np.ndarray:
        return reflect(rays, normals)

    def path_rate(self, rays: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """What the optical path gains as the face moves a unit length along its chart's rays."""
        return -2 * self.facing * dot(rays, normals) ** 2
