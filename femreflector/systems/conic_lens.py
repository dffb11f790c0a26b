"""The exact map of a lens on the axis whose rays, within the glass, share one focus.

Face 2 is then a conic. Face 1 is one too for a beam, and a Cartesian oval for a point. With the
focus at infinity, this is the hyperboloid and the plane of the textbook collimator.

`vergence` is the curvature of the wavefront in the glass, at the vertex of face 1. So the focus
lies 1 / vergence before that vertex.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from femreflector.errors import InputError
from femreflector.systems.charts import Chart
from femreflector.systems.exact_map import (
    MeridionalMap,
    TracedRays,
    first_vergence,
    rim_radii,
)

# The paraxial magnifications from face 1 to face 2 that are scanned, to bracket the wanted lens.
MAGNIFICATIONS = np.geomspace(1e-4, 1e4, 8001)


@dataclass(frozen=True, eq=False)
class ConicLenses:
    """All such lenses of one index, distance and thickness. They differ in their vergence."""

    chart: Chart  # of the source's rays
    n: float
    distance: float
    thickness: float

    def map_onto(self, aperture_radius: float, disc_radius: float, phase: complex) -> MeridionalMap:
        """The map with which the ray on the aperture's rim ends on the disc's rim."""
        rim_ray = partial(self.trace, r=aperture_radius)
        vergences = (MAGNIFICATIONS - 1) / self.thickness
        vergence = first_vergence(rim_ray, vergences, disc_radius)
        if vergence is not None:
            return MeridionalMap(partial(self.trace, vergence), phase)

        radii = rim_radii(rim_ray, vergences)
        advice = "narrow the aperture, or make the lens thicker"
        if np.isfinite(radii).any():
            advice = (
                f"its radius must lie between {np.nanmin(radii):.3g} and {np.nanmax(radii):.3g}"
            )
        raise InputError(f"no conic lens of this distance and thickness fills the disc; {advice}")

    def trace(self, vergence: Any, r: Any) -> TracedRays:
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
        return TracedRays(u, entry1 + length * t1, passes)
