"""The equations of a lens with two freeform faces, for the rays of a point or of a parallel beam.

The potentials are the faces' own distances: u1 is the distance u along the source's ray, and u2 is
minus the height along the beam. C is a general matrix that depends on them, so this is a generated
Jacobian equation. docs/method.md has the symbols.

One set of formulas serves both sides, since each face is a distance along the rays of its chart.
The "near" face is that of the given side, and the "far" face is the other. `way` is 1 if the light
runs from the near face to the far one, and −1 if it runs the other way.

A face can turn a ray by at most arccos(1/n). A ray's margin to that total reflection is
(n cos(turn) − 1) / (n − 1), which is 1 if it runs straight on and 0 at the limit.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from femreflector.errors import NoFacesError
from femreflector.geometry.coordinates import abs2, dot, unit
from femreflector.solver.equation import Potential
from femreflector.systems.charts import Chart
from femreflector.systems.conic_lens import ConicLenses
from femreflector.systems.equation import RayPaths, TwoFaceCollimator, incomplete_layout
from femreflector.systems.exact_map import CHECKED_RADII, MeridionalMap

# A smaller margin to total reflection is raised to this one, so that an iteration can pass through
# maps that no lens has. A lens that needs less than twice this margin is refused.
MIN_MARGIN = 0.02
# A failed solve is blamed on total reflection if it has a smaller margin than this. Otherwise it
# has another cause, such as a coarse mesh.
SUSPECT_MARGIN = 0.3
# The least thickness of the glass, as a share of the wider face's width. A thinner edge chips.
MIN_THICKNESS = 0.02


class RayInGlass(NamedTuple):
    """Rays whose ends x and z are both given. Unit vectors have a last axis of length 3."""

    u: np.ndarray  # from the source to face 1
    height: np.ndarray  # of face 2, along the beam
    t: np.ndarray  # the direction from face 1 to face 2
    length: np.ndarray  # between the faces
    s: np.ndarray  # the direction from the source
    margin: np.ndarray  # to total reflection, at the worse face


class _Crossing(NamedTuple):
    """Rays that are traced through the glass from a near face of given slope."""

    far_points: np.ndarray
    t: np.ndarray  # the direction from face 1 to face 2
    length: np.ndarray  # between the faces
    slope: np.ndarray  # of the near face, across the ray of its chart


@dataclass(frozen=True, eq=False)
class LensEquation(TwoFaceCollimator):
    source_chart: Chart
    n: float
    distance: float | None  # from the source to face 1, along the axial ray
    thickness: float | None  # the length of that ray in the glass
    axial: complex | None = None  # where it ends; the outline's centre stands in until it is known

    separable = False

    @property
    def chart(self) -> Chart:  # type: ignore[override]
        return self.source_chart

    def _near_and_far_charts(self, side: str) -> tuple[Chart, Chart]:
        if side == "source":
            return self.chart, self.beam_chart
        return self.beam_chart, self.chart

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
        """The reduced path length β of a lens whose axial ray has these lengths and ends at z."""
        s1, s2, s3 = self.layout.frame[2]  # that ray's first direction, along a1, a2 and a3
        across_beam = abs(z - distance * (s1 + 1j * s2))
        along_beam = np.sqrt(np.maximum(thickness**2 - across_beam**2, 0))
        return distance * (1 - s3) + self.n * thickness - along_beam

    def ray_in_glass(
        self, side: str, x: np.ndarray, z: np.ndarray, potential: np.ndarray, path: Any = None
    ) -> RayInGlass:
        """The rays from x to z, given this side's potential. `path` stands in for the lens's own β.

        In the glass, a ray advances by `rise` along the far chart's ray, and by r across it. Equal
        optical paths say n × length − rise = q, where q is known. So

            rise = (q + n √(q² − (n² − 1) r²)) / (n² − 1).

        The root is length × (n cos(turn) − 1) at the far face, so it vanishes at total reflection.
        """
        n = self.n
        if path is None:
            path = self.path
        start, s = self.chart.rays(x)
        foot, beam = self.beam_chart.rays(z)
        if side == "source":
            way = 1
            near_start, near_ray = start, s
            far_start, far_ray = foot, beam
        else:
            way = -1
            near_start, near_ray = foot, beam
            far_start, far_ray = start, s

        # Resolve the point on the near face along the far chart's ray, and across it.
        near_distance = way * potential
        offset = near_start + near_distance[..., None] * near_ray - far_start
        along = dot(offset, far_ray)
        across = offset - along[..., None] * far_ray
        r_squared = dot(across, across)

        q = path - way * (near_distance - along)
        critical_q = np.sqrt((n * n - 1) * r_squared)
        root = np.sqrt(
            np.maximum(q * np.abs(q) - critical_q**2, (MIN_MARGIN * critical_q) ** 2 + 1e-300)
        )
        clamped_q = np.sqrt(root**2 + critical_q**2)  # q itself, short of the limit
        rise = (clamped_q + n * root) / (n * n - 1)
        # Past the limit, the far face still recedes as the ray gets steeper.
        far_distance = along + way * (rise - 2 * (clamped_q - q) / (n * n - 1))
        length = np.sqrt(rise**2 + r_squared)
        t = (rise / length)[..., None] * far_ray - (way / length)[..., None] * across

        far_clearance = np.where(q > critical_q, root, q - critical_q) / length
        margin = np.minimum(n * dot(t, near_ray) - 1, far_clearance) / (n - 1)

        if side == "source":
            u, height = np.broadcast_arrays(near_distance, far_distance)
        else:
            u, height = np.broadcast_arrays(far_distance, near_distance)
        return RayInGlass(u, height, t, length, s, margin)

    def first_slope(self, x: np.ndarray, ray: RayInGlass) -> np.ndarray:
        """The complex slope of face 1 across the source's ray, by Snell's law."""
        cosine = dot(ray.t, ray.s)
        return self.chart.sideways(x, ray.t) * (-self.n / self._snell_denominator(cosine))

    def _second_slope(self, z: np.ndarray, ray: RayInGlass) -> np.ndarray:
        """The complex slope of face 2 across the beam."""
        cosine = ray.t @ self.layout.frame[:, 2]
        return self.beam_chart.sideways(z, ray.t) * (-self.n / self._snell_denominator(cosine))

    def _snell_denominator(self, cosine: np.ndarray) -> np.ndarray:
        """n cos(turn) − 1, kept away from its zero at total reflection."""
        return np.maximum(self.n * cosine - 1, MIN_MARGIN * (self.n - 1))

    def _cross_glass(
        self, side: str, points: np.ndarray, gradient: np.ndarray, potential: Potential
    ) -> _Crossing:
        """Refract rays at the near face, and follow them until their optical path is used up."""
        assert potential is not None
        way = 1 if side == "source" else -1
        n = self.n
        near_chart, far_chart = self._near_and_far_charts(side)
        start, in_air = near_chart.rays(points)
        across1, across2 = near_chart.across(points)

        slope = way * gradient / near_chart.width(points, potential)
        normal = unit(in_air - slope.real[..., None] * across1 - slope.imag[..., None] * across2)
        cosine = dot(in_air, normal)[..., None]
        t = (in_air + (np.sqrt(n * n - 1 + cosine**2) - cosine) * normal) / n  # by Snell's law

        near_points = start + way * potential[..., None] * in_air
        length = far_chart.step_length(
            near_points, way * t, n=-way * n, total=way * (potential - self.path)
        )
        return _Crossing(near_points + way * length[..., None] * t, t, length, slope)

    def image(
        self, side: str, points: np.ndarray, gradient: np.ndarray, potential: Potential = None
    ) -> np.ndarray:
        _, far_chart = self._near_and_far_charts(side)
        return far_chart.through(self._cross_glass(side, points, gradient, potential).far_points)

    def paths_of_potential(
        self, side: str, points: np.ndarray, gradient: np.ndarray, potential: np.ndarray
    ) -> RayPaths:
        """These rays run on smoothly past total reflection, as the unlit border of a face must."""
        _, far_chart = self._near_and_far_charts(side)
        far_points = self._cross_glass(side, points, gradient, potential).far_points
        images = far_chart.through(far_points)
        far_distances = far_chart.distances(far_points)
        if side == "source":
            return self._paths_at(points, images, u=potential, height=far_distances)
        return self._paths_at(images, points, u=far_distances, height=-potential)

    def supporting_hessian(
        self, side: str, points: np.ndarray, gradient: np.ndarray, potential: Potential = None
    ) -> np.ndarray:
        """The Hessian of the Cartesian oval that focuses these rays on the far face's point."""
        assert potential is not None
        n = self.n
        chart, _ = self._near_and_far_charts(side)
        _, t, length, slope = self._cross_glass(side, points, gradient, potential)
        length = np.maximum(length, MIN_THICKNESS * (self.thickness or 0))

        # The distance to the focus has the Hessian (T · T − (T · t)²) / length, for the face's
        # tangents T. The numerator is the squared width times 1 + (1 − 1/n²) slope².
        focusing = chart.width(points, potential) ** 2 / length
        obliquity = (1 - 1 / n**2) / 2
        half_trace, traceless = chart.bending(points, potential, gradient, t)
        half_trace = focusing * (1 + obliquity * abs2(slope)) - half_trace
        traceless = focusing * obliquity * slope**2 - traceless

        entries = np.stack(
            [half_trace + traceless.real, traceless.imag, half_trace - traceless.real]
        )
        _, in_air = chart.rays(points)
        return n * entries / (n * dot(t, in_air) - 1)

    def singular_point(self, side: str, image: np.ndarray) -> np.ndarray:
        return np.full(image.shape, np.inf)

    def gradient(
        self, side: str, x: np.ndarray, z: np.ndarray, potential: Potential = None
    ) -> np.ndarray:
        assert potential is not None
        ray = self.ray_in_glass(side, x, z, potential)
        if side == "source":
            return self.chart.width(x, potential) * self.first_slope(x, ray)
        return -self._second_slope(z, ray)

    def mixed_derivative(
        self, side: str, x: np.ndarray, z: np.ndarray, potential: Potential
    ) -> tuple[np.ndarray, np.ndarray]:
        """C is a negative multiple of T1 · T2 − (T1 · t)(T2 · t), with each face's tangents T.

        By Snell's law, T · t is that face's slope over n.
        """
        assert potential is not None
        ray = self.ray_in_glass(side, x, z, potential)
        axes = self.layout.frame.T
        slope1 = self.first_slope(x, ray)
        slope2 = self._second_slope(z, ray)

        # The parts of face 1's two tangents along a1, a2 and a3, with each pair as one number.
        T1 = [self.chart.sideways(x, axis) + slope1 * (ray.s @ axis) for axis in axes]
        per_slope2 = T1[2] - slope1 / self.n**2

        near_cosine = dot(ray.t, ray.s) if side == "source" else ray.t @ axes[2]
        denominator = 2 * ray.length * self._snell_denominator(near_cosine)
        factor = -self.n * self.chart.width(x, ray.u) / denominator
        a = factor * (T1[0] - 1j * T1[1] + per_slope2 * np.conj(slope2))
        b = factor * (T1[0] + 1j * T1[1] + per_slope2 * slope2)
        if side == "source":
            return a, b
        return np.conj(a), b  # the transpose

    def conjugate(
        self, side: str, x: np.ndarray, z: np.ndarray, potential: np.ndarray
    ) -> np.ndarray:
        ray = self.ray_in_glass(side, x, z, potential)
        return -ray.height if side == "source" else ray.u

    def turning_margin(self, x: np.ndarray, z: np.ndarray, u2: np.ndarray) -> np.ndarray:
        return self.ray_in_glass("target", x, z, u2).margin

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
        """Refuse a lens whose rays come too near to total reflection, or that is too thin."""
        assert potential is not None
        ray = self.ray_in_glass(side, x, z, potential)
        exit_cosines = ray.t @ self.layout.frame[:, 2]

        needed_margin = SUSPECT_MARGIN if hopeless else 2 * MIN_MARGIN
        if not ray.margin.min() > needed_margin:
            worse_face = 1 + np.argmin([dot(ray.t, ray.s).min(), exit_cosines.min()])
            limit = np.degrees(np.arccos(1 / self.n))
            raise NoFacesError(
                f"no lens of this distance and thickness exists: face {worse_face} would "
                f"have to turn a ray by about {limit:.0f}° or more, where it is totally reflected"
            )

        first_width = 2 * abs(x * self.chart.width(x, ray.u)).max()
        second_width = abs(np.diff(self.outline.box)[0])
        needed_thickness = MIN_THICKNESS * max(second_width, first_width)
        thinnest = (ray.length * exit_cosines).min()
        if thinnest < needed_thickness:
            raise NoFacesError(
                f"the faces of this lens come within {thinnest:.2g} of each other, but its edge "
                f"must be at least {needed_thickness:.2g} thick"
            )

    def check_confocal_layout(self) -> None:
        self.check_on_axis("a conic lens", centred=True)

    def confocal_map(self, aperture_radius: float, disc_radius: float) -> MeridionalMap:
        assert self.distance is not None and self.thickness is not None
        lenses = ConicLenses(self.chart, self.n, self.distance, self.thickness)
        exact_map = lenses.map_onto(aperture_radius, disc_radius, self.axial_phase(0j))

        x = aperture_radius * CHECKED_RADII + 0j
        z, _, _ = exact_map.jet(x)
        self.check_map("source", x, z, exact_map.potential(x), hopeless=False)
        return exact_map
