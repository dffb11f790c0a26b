"""First-order (paraxial) estimates of a layout's blur, sensitivity and curvature.

A ray has the coordinate x at the source, which the source's chart defines, and lands at y on the
target. It runs the distance u to face 1, then d to face 2, and w on to the target. In glass, d is
divided by the index. A `Sketch` holds rough faces for many layouts, found with no solve.

A narrow pencil of rays is magnified between the faces by M, which is negative where the rays
cross. The balance of flux sets its width on the target, almost whatever the layout, and M is that
over its width on face 1. If the wavefront meets face 1 with the curvature k, the faces have the
powers k + (1 − M)/d and (1 − 1/M)/d. The light spreads as it would over the distance |w + M d|.

A pencil's stretch is its width on the target over its width at unit distance from the source.
raytrace/blur.py traces the same pencils, but needs real faces for that.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from femreflector.delivery.light import light_model
from femreflector.design.solution import Solution
from femreflector.geometry.bins import midpoints
from femreflector.geometry.coordinates import cross
from femreflector.geometry.curvature import concave_curvatures
from femreflector.geometry.offsets import ring
from femreflector.geometry.polygons import area
from femreflector.geometry.statistics import quantile
from femreflector.problem.emitters import angular_radius, is_extended
from femreflector.problem.problem import Problem
from femreflector.problem.sources import in_length
from femreflector.raytrace.figures import edge_density
from femreflector.systems.parameters import Sketch

# This share of the flux may meet a face where it has to be rounded for the tool.
ROUNDED_SHARE = 0.002
FRESNEL_LENGTHS = 3  # how far a coherent beam reaches past its outline
_SHARES = midpoints(8)  # the quantiles of the stretch that stand for all pencils


@dataclass(frozen=True, eq=False)
class Merits:
    """Figures for each layout."""

    blurred: np.ndarray  # the share of the flux that the emitter or diffraction misplaces
    sensitivity: np.ndarray  # the turn of the rays for each radian of error in the mounts
    radius: np.ndarray  # the smallest concave radius, leaving out ROUNDED_SHARE of the light
    # The faces are later corrected for the blur, which needs room past the pattern's outline.
    overhang: np.ndarray  # how far that will widen face 2
    growth: np.ndarray  # the part of that by which it moves the pattern's edges


class _Paraxial(NamedTuple):
    """The symbols of this module's docstring. Each has the shape [layout], unless it says more."""

    u: np.ndarray  # [point, layout], with the middle ray first
    d: np.ndarray
    w: np.ndarray
    k: np.ndarray
    gain: np.ndarray  # [point, layout]: M for each unit of stretch


class FirstOrder:
    """Estimates the `Merits` of sketched layouts."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        # This is in the problem's units, and is 0 for light that does not diffract.
        self._wavelength = in_length(light_model(problem).wavelength(problem), problem.units)
        is_blurred = is_extended(problem.emitter) or self._wavelength
        self._edge_density = edge_density(problem.target) if is_blurred else 0.0

        # Until there is a solution to learn from, the ratio of the areas gives every stretch.
        aperture_area = area(ring(problem.aperture, 256))
        target_area = area(ring(problem.target.outline, 256))
        self._width_at_unit_distance = self._width(np.ones(1))
        self.stretch = float(np.sqrt(target_area / aperture_area) / self._width_at_unit_distance[0])
        self._typical_stretches = np.full(1, self.stretch)
        self._extreme_stretches = np.full(1, self.stretch)

    def learn(self, solution: Solution) -> None:
        """Take the typical and the extreme stretches from a real solution, weighted by flux."""
        stretches, flux = _pencils(solution)
        shares = np.r_[ROUNDED_SHARE / 2, _SHARES, 1 - ROUNDED_SHARE / 2]
        quantiles = quantile(stretches, np.array([flux, flux]), shares)
        self._typical_stretches = quantiles[1:-1]
        self._extreme_stretches = quantiles[[0, -1]]

    def __call__(self, sketch: Sketch, sign: np.ndarray) -> Merits:
        """`sign` is 1 for a layout whose rays cross between the faces, and otherwise −1."""
        problem = self._problem
        paraxial = self._paraxial(sketch, sign)
        blur = self._blur_width(paraxial)

        # For a required uniformity, the correction moves each edge out by half of the blur.
        growth_per_blur = 0.0 if problem.requirements.uniformity is None else 0.5
        growth = growth_per_blur * blur
        # An emitter's light fans out on its way to face 2. A wave must leave that face some Fresnel
        # lengths past the outline, to draw a sharp edge at the distance w.
        margin = angular_radius(problem.emitter, paraxial.u.min(axis=0)) * paraxial.d
        margin += FRESNEL_LENGTHS * np.sqrt(self._wavelength * paraxial.w)
        margin += growth

        return Merits(
            # An edge that is blurred over the width b loses the light of a strip b/8 wide.
            blurred=self._edge_density * blur / 8,
            sensitivity=self._sensitivity(paraxial, sketch.cosine),
            radius=self._concave_radius(paraxial, sketch.cosine),
            overhang=problem.system.sketched.room_for_margin(margin, sketch.cosine),
            growth=growth,
        )

    def _paraxial(self, sketch: Sketch, sign: np.ndarray) -> _Paraxial:
        """Measure the sketched points on face 1 and face 2. Point 0 is on the middle ray."""
        system = self._problem.system
        layout = self._problem.layout
        u = system.chart.distances(sketch.first)
        d = np.linalg.norm(sketch.second[0] - sketch.first[0], axis=-1) / system.index
        w = abs(layout.target_distance - sketch.second[0] @ layout.frame[:, 2])
        k = self._width(u[0] + 1) / self._width(u[0]) - 1  # 1/u for a point, and 0 for a beam
        gain = -sign * self._width_at_unit_distance / self._width(u)
        return _Paraxial(u, d, w, k, gain)

    def _concave_radius(self, paraxial: _Paraxial, cosine: np.ndarray) -> np.ndarray:
        """The smallest concave radius of either face, which the extreme stretches set.

        `cosine` is that of the steepest incidence. An oblique face has less power across the plane
        of incidence, by that factor, and so must curve more. Both faces are of one material, so the
        first interface turns either power into a curvature.
        """
        _, d, _, k, gain = paraxial
        M = self._extreme_stretches[:, None] * gain[0]
        powers = np.array([k + (1 - M) / d, (1 - 1 / M) / d])  # [face, stretch, layout]
        curvature = self._problem.system.interfaces[0].concavity(powers).max(axis=(0, 1))
        # The floor keeps the radius positive and finite where neither face is concave.
        return cosine / np.maximum(curvature, 5e-4 / d)

    def _blur_width(self, paraxial: _Paraxial) -> np.ndarray:
        """The mean width over which an edge is blurred: by the emitter, and by diffraction."""
        u, d, w, _, gain = paraxial
        M = self._typical_stretches[:, None, None] * gain  # [stretch, point, layout]
        distance = abs(w + M * d)
        # The side of a square emitter is √2 times its half-diagonal.
        by_emitter = 2**0.5 * angular_radius(self._problem.emitter, u) * distance / M
        fresnel_length = np.sqrt(self._wavelength * distance)
        return np.hypot(by_emitter, fresnel_length).mean(axis=(0, 1))

    def _sensitivity(self, paraxial: _Paraxial, cosine: np.ndarray) -> np.ndarray:
        """The RMS turn of the outgoing rays, for errors of one radian that add in quadrature.

        Each part tilts by that angle, and shifts by that angle times the length of the path.
        """
        u, d, w, k, gain = paraxial
        M = self._typical_stretches[:, None] * gain[0]  # [stretch, layout]
        path = u[0] + d + w
        # The turn for each unit of shift. Shifting all three parts alike turns nothing.
        of_source = k / abs(M)
        of_face_2 = (1 - 1 / M) / d
        of_face_1 = of_source - of_face_2
        by_shifts = np.array([of_source, of_face_2, of_face_1]) * path
        # A tilt of mirror 2 turns the rays by 2, and one of mirror 1 by 2 / M. A lens is less
        # sensitive, but the figure only has to rank its layouts.
        squared_by_tilts = 4 + 4 / M**2
        mean_square = (squared_by_tilts + (by_shifts**2).sum(axis=0)).mean(axis=0)
        # The aberrations that an error brings grow with the incidence. The power is empirical.
        return np.sqrt(mean_square) / cosine**2

    def _width(self, u: np.ndarray) -> np.ndarray:
        """The width of the axial pencil for each unit of x, at the distances u from the source."""
        return self._problem.system.chart.width(np.zeros(u.shape, complex), u)


def concave_radius(solution: Solution) -> float:
    """The smallest concave radius of either face, leaving out ROUNDED_SHARE of the light.

    It is measured on a solution's coarse meshes, as a tool would meet them from the air.
    """
    faces = zip(solution.system.interfaces, solution.coarse, strict=True)
    curvatures = [concave_curvatures(interface.from_air(mesh)) for interface, mesh in faces]
    sharpest = np.max(curvatures, axis=0)
    _, flux = _pencils(solution)
    return 1 / max(quantile(sharpest, flux, 1 - ROUNDED_SHARE), 1e-300)


def _pencils(solution: Solution) -> tuple[np.ndarray, np.ndarray]:
    """The principal stretches [2, triangle] of the coarse mesh, and each triangle's relative flux.

    They come from the singular values of the affine map from a triangle in x to its image in y.
    In Wirtinger derivatives, those are the sum and the difference of |∂y/∂x| and |∂y/∂conj(x)|.
    """
    problem = solution.problem
    meshes = solution.coarse
    corners = meshes[0].triangles.T
    x, y = (points[corners] for points in problem.system.ray_ends(meshes))
    a, b = x[1:] - x[0]  # two edges of each triangle
    p, q = y[1:] - y[0]  # their images
    twice_area = abs(cross(a, b))

    # These are the moduli of the two derivatives, times four times the area.
    conformal = abs(p * np.conj(b) - q * np.conj(a))
    anticonformal = abs(q * a - p * b)
    singular_values = np.array([conformal + anticonformal, abs(conformal - anticonformal)])
    singular_values /= 2 * twice_area + 1e-300

    middle = problem.aperture.clamp(x.mean(axis=0))
    width = problem.system.chart.width(middle, np.ones(len(middle)))
    return singular_values / width, twice_area * problem.source.density(middle)
