"""A round freeform: any smooth profile, turned about the axis as a lathe would turn it."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import sparse

from femreflector.design.forms.form import Form, jets_of, points_and_normals
from femreflector.geometry.splines import DEGREE, Axis
from femreflector.geometry.surface_mesh import SurfaceMesh
from femreflector.systems.charts import Chart
from femreflector.systems.interfaces import Interface

MESH_SPANS = (6, 100)  # the fewest and the most along the radius of a mesh's profile


@dataclass(frozen=True, eq=False)
class RoundProfile(Form):
    """v as a spline in |x|. Its first two coefficients are equal, so the face has no tip."""

    axis: Axis
    coefficients: np.ndarray

    is_round = True

    @classmethod
    def fitted(cls, breaks: np.ndarray, x: np.ndarray, v: np.ndarray, gradient: np.ndarray) -> Self:
        """The least-squares fit to v and its gradient at scattered points x."""
        axis = Axis.on(breaks, DEGREE)
        tied = sparse.csr_array(np.eye(axis.size - 1)[np.r_[0, : axis.size - 1]])
        radii = abs(x)
        outward_slopes = (gradient * np.conj(np.sign(x))).real

        # Rays follow the slopes, so the values only have to fix the level.
        length = breaks[-1]
        matrix = sparse.vstack([axis.basis(radii), length * axis.basis(radii, 1)]) @ tied
        mean = v.mean()
        load = matrix.T @ np.r_[v - mean, length * outward_slopes]
        free_coefficients = np.linalg.lstsq((matrix.T @ matrix).toarray(), load)[0]
        return cls(axis, mean + tied @ free_coefficients)

    @classmethod
    def from_dict(cls, table: dict[str, Any]) -> Self:
        """The inverse of `to_dict`."""
        axis = Axis.on(np.array(table["breaks"]), table["degree"])
        return cls(axis, np.array(table["coefficients"]))

    def jets(self, chart: Chart, x: np.ndarray, guess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        v, slopes = (self.axis.basis(abs(x), order) @ self.coefficients for order in (0, 1))
        return v, slopes * np.sign(x)

    def rates(self, chart: Chart, x: np.ndarray, guess: np.ndarray) -> np.ndarray:
        return self.axis.basis(abs(x)).toarray()[:, 2:]

    def changed(self, step: np.ndarray) -> Self:
        return replace(self, coefficients=self.coefficients + np.r_[0, 0, step])

    def to_dict(self) -> dict[str, Any]:
        return {
            "surface": "freeform",
            "degree": self.axis.degree,
            "breaks": self.axis.breaks.tolist(),
            "coefficients": self.coefficients.tolist(),
        }


def made_round(mesh: SurfaceMesh, interface: Interface) -> SurfaceMesh:
    """A nearly round mesh, with each point moved along its ray onto the nearest round face."""
    chart = interface.chart
    x = chart.through(mesh.points)
    v, gradient = jets_of(chart, x, mesh.points, mesh.normals)

    # A span covers about two rings of triangles. Where the mesh is finer, so are the spans.
    radii = np.sort(abs(x))
    spans = int(np.clip(np.sqrt(len(x) / 3) / 2, *MESH_SPANS))
    progress = (np.sqrt(np.linspace(0, 1, len(x))) + radii / radii[-1]) / 2
    breaks = np.interp(np.linspace(0, 1, spans + 1), progress, radii)
    breaks[0] = 0

    profile = RoundProfile.fitted(np.unique(breaks), x, v, gradient)
    points, normals = points_and_normals(chart, x, *profile.jets(chart, x, v))
    return SurfaceMesh(points, interface.facing * normals, mesh.triangles)
