"""The light that would fall on the margin of face 1, if no stop masked it."""

from dataclasses import replace

import numpy as np

from femreflector.design.design import Design
from femreflector.geometry.coordinates import cross, unit
from femreflector.geometry.offsets import rim_in_steps
from femreflector.problem.flux import caught_flux

MARGIN = 0.05  # of a face's smaller width: the usual margin of a solid


def share_on_margin(design: Design, margin: float) -> float | None:
    """Of all that face 1 would then catch. It lands outside the pattern.

    None for a profile that is a function, as that need not exist past the aperture.
    """
    problem = design.problem
    if caught_flux(problem).share is None:
        return None
    x = rim_in_steps(problem.aperture, 256)
    rays = design.solution.rays_from(x)
    outward = unit(
        np.cross(np.roll(rays.first, -1, 0) - np.roll(rays.first, 1, 0), -rays.first_normal)
    )
    wide = problem.system.chart.through(rays.first + margin * outward)
    if not np.isfinite(wide).all():
        return None
    # Strips between the two rims, each at three depths.
    between = x + np.outer([1 / 6, 1 / 2, 5 / 6], wide - x)
    areas = abs(cross(np.roll(between, -1, 1) - np.roll(between, 1, 1), wide - x)) / 6
    source = replace(problem.source, floor=0).in_units(problem.units)
    extra = float(np.sum(areas * source.density(between)))
    return extra / (extra + problem.source_flux)
