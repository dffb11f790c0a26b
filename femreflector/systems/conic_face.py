"""The exact map of one face on the axis, after which all rays share one focus.

Such a mirror is a conic, and so is the exit face of a lens for a beam. For a point it is a
Cartesian oval, which becomes a conic as the focus recedes. `vergence` is the curvature of the
wavefront that leaves the face's vertex. So the focus lies 1 / vergence before that vertex.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from femreflector.errors import InputError
from femreflector.systems.exact_map import MeridionalMap, TracedRays, first_vergence
from femreflector.systems.ray_families import RayFamily

# The paraxial magnifications from the face to the target that are scanned, to bracket the wanted
# one.
MAGNIFICATIONS = np.geomspace(1e-4, 1e8, 12001)


@dataclass(frozen=True, eq=False)
class ConicFaces:
    """All such faces with one vertex. They differ in their vergence."""

    family: RayFamily
    n: float
    vertex_distance: float
    onward: int  # 1 if the light leaves along e3, and −1 if it leaves against it
    throw: float  # from the vertex to the target plane
    sign: int  # 1 if the rays do not cross, and −1 if they do

    def map_onto(self, aperture_radius: float, disc_radius: float, phase: complex) -> MeridionalMap:
        """The map with which the ray on the aperture's rim ends on the disc's rim."""
        vergences = (self.sign * MAGNIFICATIONS - 1) / self.throw
        vergence = first_vergence(partial(self.trace, r=aperture_radius), vergences, disc_radius)
        if vergence is None:
            raise InputError(
                "no conic face fills the disc; narrow the aperture, or resize the disc"
            )
        return MeridionalMap(partial(self.trace, vergence), phase)

    def trace(self, vergence: Any, r: Any) -> TracedRays:
        """Trace the meridional rays with |x| = r. The arguments broadcast, and r may be complex.

        Components 1 and 3 run across e3 and along it, from the vertex.
        """
        n = self.n
        d1, d3, start1, start3 = self.family.meridional_ray(r)
        p1 = start1 + self.vertex_distance * d1
        p3 = start3 + self.vertex_distance * (d3 - 1)

        # The face is at p + v d. By equal optical paths, it is n v farther from the focus there
        # than at its vertex. That gives a v² − 2 b v + c = 0.
        a = vergence * (1 - n**2)
        b = n - self.onward * d3 - vergence * (p1 * d1 + p3 * d3)
        c = vergence * (p1 * p1 + p3 * p3) + 2 * self.onward * p3
        v = c / (b + np.sqrt(b * b - a * c))
        face1 = p1 + v * d1
        face3 = p3 + v * d3

        # The ray leaves on a line through the focus.
        sideways = vergence * face1
        forward = 1 + vergence * self.onward * face3
        radius = face1 + sideways / forward * (self.throw - self.onward * face3)

        u = self.vertex_distance + v
        passes = (np.real(u) > 0) & (np.real(forward) > 0) & (np.real(b) > 0)
        return TracedRays(u, self.sign * radius, passes)
