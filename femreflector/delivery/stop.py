"""The light that would fall on the margin of face 1, if no stop masked it."""

from dataclasses import replace

import numpy as np

from femreflector.design.design import Design
from femreflector.geometry.coordinates import cross, unit
from femreflector.geometry.offsets import rim_in_steps
from femreflector.problem.flux import caught_flux

MARGIN = 0.05  # of a face's smaller width: the usual margin of a solid


def share_on_margin(design: Design, margin: float) -> float | None:
    """The share of the flux on face 1 that would fall on a margin of this width.

    That light lands outside the pattern. `margin` is in the problem's units. The result is None for
    a profile that is a function, as that need not exist past the aperture. It is also None if the
    source has no ray to some point of the margin's edge.
    """
    problem = design.problem
    if caught_flux(problem).share is None:
        return None

    # The margin continues face 1 along its tangent planes. Both of its rims are points x.
    inner_rim = rim_in_steps(problem.aperture, 256)
    rays = design.solution.rays_from(inner_rim)
    tangents = _central_differences(rays.first, axis=0)
    outward = unit(np.cross(tangents, -rays.first_normal))
    outer_rim = problem.system.chart.through(rays.first + margin * outward)
    if not np.isfinite(outer_rim).all():
        return None

    # The midpoint rule, on three rings between the rims. A cell is a third of the way across, and
    # half a central difference long.
    across = outer_rim - inner_rim
    midpoints = inner_rim + np.outer([1 / 6, 1 / 2, 5 / 6], across)
    areas = abs(cross(_central_differences(midpoints, axis=1), across)) / 6
    source = replace(problem.source, floor=0).in_units(problem.units)
    margin_flux = float(np.sum(areas * source.density(midpoints)))
    return margin_flux / (margin_flux + problem.source_flux)


def _central_differences(points: np.ndarray, axis: int) -> np.ndarray:
    """The step from the previous point to the next, round a closed curve along this axis."""
    return np.roll(points, -1, axis=axis) - np.roll(points, 1, axis=axis)
