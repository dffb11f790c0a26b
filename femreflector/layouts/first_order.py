"""What a layout does to real light, to errors of alignment and to a tool, to first order.

A narrow pencil of rays is magnified between the mirrors by M, which is negative where the rays
cross. The balance of flux sets its width on the target, almost whatever the layout, and M is that
over its width on mirror 1. With the legs u, d and w, and a wavefront that meets mirror 1 with the
curvature k, the mirrors have the powers k + (1 − M)/d and (1 − 1/M)/d. The light spreads as it
would over the distance |w + M d|. raytrace/blur.py traces that same pencil, which needs real faces.
"""

from dataclasses import dataclass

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

ROUNDED = 0.002  # of the flux may meet a face where it has to be rounded for the tool
FRESNEL_LENGTHS = 3  # how far a coherent beam reaches past its outline
_SHARES = midpoints(8)  # the quantiles of the stretch that stand for all pencils


@dataclass(frozen=True, eq=False)
class Merits:
    """Figures for each layout."""

    blurred: np.ndarray  # the share of the flux that the emitter or diffraction misplaces
    sensitivity: np.ndarray  # the turn of the rays for each radian of error in the mounts
    radius: np.ndarray  # the smallest concave one, but for the share ROUNDED
    overhang: np.ndarray  # how far a correction will widen mirror 2
    growth: np.ndarray  # the part of that by which it moves the pattern's edges


class FirstOrder:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._wavelength = in_length(light_model(problem).wavelength(problem), problem.units)
        blurs = is_extended(problem.emitter) or self._wavelength
        self._edges = edge_density(problem.target) if blurs else 0.0
        # A pencil's width on the target, over its width at unit distance from the source.
        aperture, target = (area(ring(o, 256)) for o in (problem.aperture, problem.target.outline))
        self.stretch = float(np.sqrt(target / aperture) / self._width(np.ones(1))[0])
        self._typical = self._extreme = np.full(1, self.stretch)

    def learn(self, solution: Solution) -> None:
        """Take the stretches from a real solution."""
        stretches, flux = _pencils(solution)
        shares = np.r_[ROUNDED / 2, _SHARES, 1 - ROUNDED / 2]
        weights = np.array([flux, flux])
        found = quantile(stretches, weights, shares)
        self._typical = found[1:-1]
        self._extreme = found[[0, -1]]

    def __call__(self, sketch: Sketch, sign: np.ndarray) -> Merits:
        problem = self._problem
        first, second = sketch[:2]
        cosine = sketch.cosine
        system = problem.system
        u = system.chart.distances(first)
        d = np.linalg.norm(second[0] - first[0], axis=-1)
        d = d / system.index
        w = abs(problem.layout.target_distance - second[0] @ problem.layout.frame[:, 2])
        gain = -sign * self._width(np.ones(1)) / self._width(u)  # M for each unit of stretch
        k = self._width(u[0] + 1) / self._width(u[0]) - 1

        M = self._extreme[:, None] * gain[0]
        powers = np.array([k + (1 - M) / d, (1 - 1 / M) / d])
        radius = cosine / np.maximum(
            system.interfaces[0].concavity(powers).max(axis=(0, 1)), 5e-4 / d
        )

        M = self._typical[:, None, None] * gain
        distance = abs(w + M * d)
        blur = np.hypot(
            2**0.5 * angular_radius(problem.emitter, u) * distance / M,
            np.sqrt(self._wavelength * distance),
        )
        blur = blur.mean(axis=(0, 1))
        overhang = angular_radius(problem.emitter, u.min(axis=0)) * d
        overhang += FRESNEL_LENGTHS * np.sqrt(self._wavelength * w)
        overhang += (growth := blur / 2 * (problem.requirements.uniformity is not None))

        # Each part tilts by an angle, and shifts by that angle times the length of the path.
        M = M[:, 0]
        length = u[0] + d + w
        shifts = np.array([k / abs(M), (1 - 1 / M) / d, k / abs(M) - (1 - 1 / M) / d]) * length
        # The aberrations that an error brings grow with the incidence.
        turn = np.sqrt((4 + 4 / M**2 + (shifts**2).sum(axis=0)).mean(axis=0)) / cosine**2
        # An edge that is blurred over the width b loses the light of a strip b/8 wide.
        overhang = system.parameters.room_for_margin(overhang, cosine)
        return Merits(self._edges * blur / 8, turn, radius, overhang, growth)

    def _width(self, u: np.ndarray) -> np.ndarray:
        return self._problem.system.chart.width(np.zeros(u.shape, complex), u)


def concave_radius(solution: Solution) -> float:
    """`Merits.radius` of a real solution."""
    faces = zip(solution.system.interfaces, solution.coarse, strict=True)
    sharpest = np.maximum(*(concave_curvatures(each.from_air(mesh)) for each, mesh in faces))
    flux = _pencils(solution)[1]
    return 1 / max(quantile(sharpest, flux, 1 - ROUNDED), 1e-300)


def _pencils(solution: Solution) -> tuple[np.ndarray, np.ndarray]:
    """The two principal stretches of each triangle, and its flux."""
    problem = solution.problem
    mirrors = solution.coarse
    x, y = (ends[mirrors[0].triangles.T] for ends in problem.system.chart_points(mirrors))
    a, b = x[1:] - x[0]
    p, q = y[1:] - y[0]
    middle = problem.aperture.clamp(x.mean(axis=0))
    size = abs(cross(a, b))
    width = problem.system.chart.width(middle, np.ones(len(middle)))
    # The map's complex derivatives with respect to x and to its conjugate, times twice the area.
    plain = abs(p * np.conj(b) - q * np.conj(a))
    mirrored = abs(q * a - p * b)
    stretches = np.array([plain + mirrored, abs(plain - mirrored)]) / (2 * size + 1e-300)
    return stretches / width, size * problem.source.density(middle)
