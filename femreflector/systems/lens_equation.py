"""The equations of a lens with two freeform faces, for the rays of a point or of a parallel beam.

The potentials are the faces' own distances: u along the source's ray, and minus the height along
the beam. C is a general matrix, and depends on them, so this is a generated Jacobian equation. Both
sides read alike: each face is a distance along its chart, and the ray t between them gives Φ.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from femreflector.errors import NoFacesError
from femreflector.geometry.coordinates import abs2, dot, unit
from femreflector.solver.equation import Potential
from femreflector.systems.charts import Chart
from femreflector.systems.equation import RayPaths, TwoFaceCollimator, incomplete_layout

# Of the way to total reflection. A ray that comes nearer is held there, so that an iteration can
# pass through maps that no lens has. A lens that needs such a ray is refused.
NEAREST = 0.02
# Of the way to total reflection. A failed solve whose rays keep further off has another cause,
# such as a coarse mesh.
NEAR_IF_HOPELESS = 0.3
THINNEST = 0.02  # of the wider face: a thinner edge chips


class _Ray(NamedTuple):
    u: np.ndarray
    height: np.ndarray
    t: np.ndarray  # from face 1 to face 2
    length: np.ndarray
    s: np.ndarray  # from the source
    spare: np.ndarray  # n cos(turn) − 1 at the worse face, over n − 1: 0 at total reflection


@dataclass(frozen=True, eq=False)
class LensEquation(TwoFaceCollimator):
    source_chart: Chart
    n: float
    distance: float | None
    thickness: float | None
    axial: complex | None = None  # where the axial ray ends; the outline's centre until it is known

    separable = False

    @property
    def chart(self) -> Chart:  # type: ignore[override]
        return self.source_chart

    @property
    def _charts(self) -> tuple[Chart, Chart]:
        """Of face 1 and of face 2."""
        return self.chart, self.beam_chart

    @property
    def sign(self) -> int:
        return -1  # the rays do not cross

    def anchored_at(self, z: complex) -> "LensEquation":
        return replace(self, axial=complex(z))

    @cached_property
    def path(self) -> float:
        self.check_complete()
        axial = self.outline.origin if self.axial is None else self.axial
        return float(
            self.path_for(np.array(axial), np.array(self.distance), np.array(self.thickness))
        )

    def path_for(self, z: np.ndarray, distance: np.ndarray, thickness: np.ndarray) -> np.ndarray:
        a1, a2, a3 = self.layout.frame[2]
        rise = np.sqrt(np.maximum(thickness**2 - abs(z - distance * (a1 + 1j * a2)) ** 2, 0))
        return distance * (1 - a3) + self.n * thickness - rise

    def ray_in_glass(
        self, side: str, x: np.ndarray, z: np.ndarray, potential: np.ndarray, path: Any = None
    ) -> _Ray:
        """Equal paths fix the other face: n × length − rise = q, with the rise along its chart."""
        n = self.n
        path = self.path if path is None else path
        rays = self.chart.rays(x), self.beam_chart.rays(z)
        (start, own), (foot, other) = rays if side == "source" else rays[::-1]
        way = 1 if side == "source" else -1
        near = way * potential
        offset = start + near[..., None] * own - foot
        along = dot(offset, other)
        across = offset - along[..., None] * other
        q = path - way * (near - along)
        aside = dot(across, across)
        reach = np.sqrt((n * n - 1) * aside)
        root = np.sqrt(np.maximum(q * np.abs(q) - reach**2, (NEAREST * reach) ** 2 + 1e-300))
        held = np.sqrt(root**2 + reach**2)  # q itself, short of the limit
        rise = (held + n * root) / (n * n - 1)
        # Past the limit, the other face still recedes as the ray gets steeper.
        far = along + way * (rise - 2 * (held - q) / (n * n - 1))
        length = np.sqrt(rise**2 + aside)
        t = (rise / length)[..., None] * other - (way / length)[..., None] * across
        leaving = np.where(q > reach, root, q - reach) / length
        spare = np.minimum(n * dot(t, own) - 1, leaving) / (n - 1)
        u, height = np.broadcast_arrays(near, far)[::way]
        return _Ray(u, height, t, length, rays[0][1], spare)

    def face_slope(self, face: int, points: np.ndarray, ray: _Ray) -> np.ndarray:
        """Of a face across its chart's ray, by Snell's law."""
        cosine = ray.t @ self.layout.frame[:, 2] if face else dot(ray.t, ray.s)
        sideways = self._charts[face].sideways(points, ray.t)
        return sideways * (-self.n / self._steepness(cosine))

    def _steepness(self, cosine: np.ndarray) -> np.ndarray:
        """From the cosine of a ray's turn. It is 0 at total reflection."""
        return np.maximum(self.n * cosine - 1, NEAREST * (self.n - 1))

    def _across(
        self, side: str, points: np.ndarray, gradient: np.ndarray, potential: Potential
    ) -> tuple[np.ndarray, ...]:
        """Follow the rays from one face to the other: the far points, t, the length, the slope."""
        assert potential is not None
        way = 1 if side == "source" else -1
        n = self.n
        near, far = self._charts[::way]
        start, s = near.rays(points)
        first, second = near.across(points)
        slope = way * gradient / near.width(points, potential)
        normal = unit(s - slope.real[..., None] * first - slope.imag[..., None] * second)
        cosine = dot(s, normal)[..., None]
        t = (s + (np.sqrt(n * n - 1 + cosine**2) - cosine) * normal) / n
        start = start + way * potential[..., None] * s
        length = far.reach(start, way * t, -way * n, way * (potential - self.path))
        return start + way * length[..., None] * t, t, length, slope

    def image(
        self, side: str, points: np.ndarray, gradient: np.ndarray, potential: Potential = None
    ) -> np.ndarray:
        far = self._charts[side == "source"]
        return far.through(self._across(side, points, gradient, potential)[0])

    def paths_of_potential(
        self, side: str, points: np.ndarray, gradient: np.ndarray, potential: np.ndarray
    ) -> RayPaths:
        """They run on smoothly past total reflection, as the margins of a face must."""
        far = self._charts[side == "source"]
        ends = self._across(side, points, gradient, potential)[0]
        if side == "source":
            return self._paths_at(points, far.through(ends), potential, far.distances(ends))
        return self._paths_at(far.through(ends), points, far.distances(ends), -potential)

    def supporting_hessian(
        self, side: str, points: np.ndarray, gradient: np.ndarray, potential: Potential = None
    ) -> np.ndarray:
        """The Hessian of the Cartesian oval that focuses these rays on the other face's point."""
        assert potential is not None
        _, t, length, slope = self._across(side, points, gradient, potential)
        chart = self._charts[side == "target"]
        n = self.n
        length = np.maximum(length, THINNEST * (self.thickness or 0))
        # T · T − (T · t)² is the squared width times 1 + (1 − 1/n²) slope².
        gain = chart.width(points, potential) ** 2 / length
        tilt = (1 - 1 / n**2) / 2
        trace, square = chart.bending(points, potential, gradient, t)
        trace = gain * (1 + tilt * abs2(slope)) - trace
        square = gain * tilt * slope**2 - square
        entries = np.stack([trace + square.real, square.imag, trace - square.real])
        return n * entries / (n * dot(t, chart.rays(points)[1]) - 1)

    def singular_point(self, side: str, image: np.ndarray) -> np.ndarray:
        return np.full(image.shape, np.inf)

    def gradient(
        self, side: str, x: np.ndarray, z: np.ndarray, potential: Potential = None
    ) -> np.ndarray:
        assert potential is not None
        ray = self.ray_in_glass(side, x, z, potential)
        if side == "source":
            return self.chart.width(x, potential) * self.face_slope(0, x, ray)
        return -self.face_slope(1, z, ray)

    def mixed_derivative(
        self, side: str, x: np.ndarray, z: np.ndarray, potential: Potential
    ) -> tuple[np.ndarray, np.ndarray]:
        """C is a negative multiple of T1 · T2 − (T1 · t)(T2 · t), with each face's tangents T."""
        assert potential is not None
        ray = self.ray_in_glass(side, x, z, potential)
        axes = self.layout.frame.T
        first = self.face_slope(0, x, ray)
        second = self.face_slope(1, z, ray)
        T = [self.chart.sideways(x, axis) + first * (ray.s @ axis) for axis in axes]
        steep = T[2] - first / self.n**2
        own = dot(ray.t, ray.s) if side == "source" else ray.t @ axes[2]
        factor = -self.n * self.chart.width(x, ray.u) / (2 * ray.length * self._steepness(own))
        a = factor * (T[0] - 1j * T[1] + steep * np.conj(second))
        b = factor * (T[0] + 1j * T[1] + steep * second)
        return (a if side == "source" else np.conj(a)), b

    def conjugate(
        self, side: str, x: np.ndarray, z: np.ndarray, potential: np.ndarray
    ) -> np.ndarray:
        ray = self.ray_in_glass(side, x, z, potential)
        return -ray.height if side == "source" else ray.u

    def distances(
        self, x: np.ndarray, z: np.ndarray, u1: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        return u1, self.ray_in_glass("source", x, z, u1).height

    def anchor_potential(self, z: complex) -> float:
        self.check_complete()
        assert self.distance is not None
        return self.distance

    def check_complete(self) -> None:
        if self.distance is None or self.thickness is None:
            raise incomplete_layout("lens.thickness", "lens.distance")

    def check(self) -> None:
        """Only a solution shows whether the lens exists."""

    def check_map(
        self, side: str, x: np.ndarray, z: np.ndarray, potential: Potential, hopeless: bool
    ) -> None:
        assert potential is not None
        ray = self.ray_in_glass(side, x, z, potential)
        limit = np.degrees(np.arccos(1 / self.n))
        forward = ray.t @ self.layout.frame[:, 2]
        if not ray.spare.min() > (NEAR_IF_HOPELESS if hopeless else 2 * NEAREST):
            turns = dot(ray.t, ray.s).min(), forward.min()
            raise NoFacesError(
                f"no lens of this distance and thickness exists: face {1 + np.argmin(turns)} would "
                f"have to turn a ray by about {limit:.0f}° or more, where it is totally reflected"
            )
        widths = abs(np.diff(self.outline.box)[0]), 2 * abs(x * self.chart.width(x, ray.u)).max()
        if (edge := (ray.length * forward).min()) < (least := THINNEST * max(widths)):
            raise NoFacesError(
                f"the faces of this lens come within {edge:.2g} of each other, but its edge must "
                f"be at least {least:.2g} thick"
            )
