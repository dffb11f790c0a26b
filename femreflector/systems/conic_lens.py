"""The exact map of a lens on the axis whose rays, within the glass, share one focus.

Face 2 is then a conic. Face 1 is one too for a beam, and a Cartesian oval for a point. With the
focus at infinity, this is the hyperboloid and the plane of the textbook collimator.

`vergence` is the curvature of the wavefront in the glass, at the vertex of face 1. So the focus
lies 1 / vergence before that vertex.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from femreflector.errors import InputError
from femreflector.geometry.inversion import Jet
from femreflector.systems.charts import Chart
from femreflector.systems.exact_map import ExactMap, radial_jet

# For complex-step differentiation: f′(r) = Im f(r + i step) / step, with no loss of digits.
COMPLEX_STEP = 1e-30
# The paraxial magnifications from face 1 to face 2 that are scanned, to bracket the wanted lens.
MAGNIFICATIONS = np.geomspace(1e-4, 1e4, 8001)


class _TracedRays(NamedTuple):
    u: Any  # from the source to face 1
    radius: Any  # |y|, at which the ray leaves face 2
    passes: Any  # whether it meets the faces in order, and is not totally reflected


@dataclass(frozen=True, eq=False)
class ConicLenses:
    """All such lenses of one index, distance and thickness. They differ in their vergence."""

    chart: Chart  # of the source's rays
    n: float
    distance: float
    thickness: float

    def vergence_for(self, aperture_radius: float, disc_radius: float) -> float:
        """The vergence with which the ray on the aperture's rim ends on the disc's rim.

        A scan brackets the first root, and Brent's method refines it.
        """
        from scipy.optimize import brentq

        def overshoot(vergence: float) -> float:
            return self.trace(vergence, aperture_radius).radius - disc_radius

        vergences = (MAGNIFICATIONS - 1) / self.thickness
        with np.errstate(invalid="ignore"):
            rim_rays = self.trace(vergences, aperture_radius)
        radii = np.where(rim_rays.passes, rim_rays.radius, np.nan)
        brackets = np.flatnonzero((radii[:-1] <= disc_radius) & (disc_radius < radii[1:]))
        if brackets.size:
            k = brackets[0]
            return brentq(overshoot, vergences[k], vergences[k + 1], xtol=1e-18)

        advice = "narrow the aperture, or make the lens thicker"
        if rim_rays.passes.any():
            least, greatest = np.nanmin(radii), np.nanmax(radii)
            advice = f"its radius must lie between {least:.3g} and {greatest:.3g}"
        raise InputError(f"no conic lens of this distance and thickness fills the disc; {advice}")

    def trace(self, vergence: Any, r: Any) -> _TracedRays:
        """Trace the meridional rays with |x| = r. The arguments broadcast, and r may be complex.

        Components 1 and 3 run across and along the axis, from the vertex of face 1.
        """
        n = self.n
        s1, s3, p1, p3 = self.chart.meridional_ray(r, self.distance)

        # Face 1 is at p + v s. By equal optical paths, it is v / n farther from the focus there
        # than at its vertex. That gives a v² + 2 b v + c = 0.
        a = vergence * (1 - 1 / n**2)
        b = vergence * (p1 * s1 + p3 * s3) + s3 - 1 / n
        c = vergence * (p1 * p1 + p3 * p3) + 2 * p3
        v = -c / (b + np.sqrt(b * b - a * c))
        u = self.distance + v
        entry1 = p1 + v * s1
        entry3 = p3 + v * s3

        # In the glass, the ray runs along t, on a line through the focus.
        focus_distance = 1 + vergence * v / n  # in units of the vertex's
        t1 = vergence * entry1 / focus_distance
        t3 = (1 + vergence * entry3) / focus_distance
        length = ((n - 1) * self.thickness - v + entry3) / (n - t3)  # by equal optical paths

        # n cos(turn) − 1 vanishes at total reflection.
        entry_margin = n * (t1 * s1 + t3 * s3) - 1
        exit_margin = n * t3 - 1
        passes = np.real([length, u, exit_margin, entry_margin]).min(axis=0) > 0
        return _TracedRays(u, entry1 + length * t1, passes)


@dataclass(frozen=True, eq=False)
class ConicLensMap(ExactMap):
    lenses: ConicLenses
    vergence: float
    phase: complex  # the rotation from the axes of x to those of z

    def jet(self, x: np.ndarray) -> Jet:
        r = np.maximum(abs(x), COMPLEX_STEP)
        rho = self.lenses.trace(self.vergence, r + 1j * COMPLEX_STEP).radius
        z, along_x1, along_x2 = radial_jet(
            x, rho.real, radial=rho.imag / COMPLEX_STEP, tangential=rho.real / r
        )
        return self.phase * z, self.phase * along_x1, self.phase * along_x2

    def potential(self, x: np.ndarray) -> np.ndarray:
        return self.lenses.trace(self.vergence, abs(x)).u
