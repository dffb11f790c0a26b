"""What the conservation of étendue rules out, before any face is designed.

No optic raises the radiance of light. A target of the area A that takes light within the half-angle
θ has room for the étendue π A sin²θ, and at best the source's brightest light fills that room.
"""

import math

import numpy as np

from femreflector.errors import InputError
from femreflector.geometry.bins import midpoints
from femreflector.geometry.coordinates import direction
from femreflector.problem.emitters import BeamEmitter, is_extended
from femreflector.problem.flux import caught_flux
from femreflector.problem.problem import Problem
from femreflector.problem.requirements import ARRIVING_SHARE, UNFIT

TILT_RINGS = 64  # of equal flux, into which the directions of a beam are cut


def check_etendue(problem: Problem) -> None:
    """Raise InputError, with the limit, for a requirement that no faces can meet."""
    needs = problem.requirements
    # A ray file has no one size, so its radiance is not known well enough to refuse anything.
    if not needs or not is_extended(problem.source.emitter):
        return
    shares, etendues = _brightest_first(problem)
    y, areas = problem.target.outline.quadrature(128)
    room = math.pi * float(areas @ problem.target.is_lit(y))

    # What the requirements say must land on the target, as shares of the caught flux.
    caught = caught_flux(problem).share or 1
    landing = {}
    if needs.misplaced is not None:
        landing["misplaced"] = 1 - needs.misplaced
    if needs.efficiency is not None and not problem.has_open_aperture:
        landing["efficiency"] = min(needs.efficiency / caught, 1)

    most = float(np.interp(room, etendues, shares))
    for name, share in landing.items():
        if share > most + 1e-6:
            limit = (
                f"at least {1 - most:.3g}"
                if name == "misplaced"
                else f"at most {most * caught:.3g}"
            )
            raise InputError(
                f"requirements.{name} is {getattr(needs, name):g}, but étendue makes it {limit}: "
                "the pattern is too small to take this source's light at any angle. It needs a "
                "larger pattern or a smaller source"
            )
    if needs.arrival_angle is None:
        return

    def least_angle(on_target: float) -> float:
        """In degrees, if this share lands on the target, with all the steep light among it."""
        within_both = on_target - (1 - ARRIVING_SHARE)
        return math.degrees(
            math.asin(min(np.interp(within_both, shares, etendues) / room, 1) ** 0.5)
        )

    # With no requirement on it, a design that spills more than UNFIT is unfit in any case.
    on_target = max(landing.values(), default=1 - UNFIT)
    if needs.arrival_angle < least_angle(on_target):
        raise InputError(
            f"requirements.arrival_angle is {needs.arrival_angle:g}°, but étendue allows no less "
            f"than {least_angle(1):.3g}° with all the light on this pattern, and "
            f"{least_angle(on_target):.3g}° with {on_target:.0%} of it. It needs a larger "
            f"pattern, a smaller source or a smaller source.{problem.source.aperture_key}"
        )


def _brightest_first(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Rising shares of the caught flux, and the least étendue that holds each of them."""
    emitter = problem.source.emitter
    assert emitter is not None
    x, areas = problem.aperture.quadrature(48)
    flux = areas * problem.source.density(x) * problem.aperture.contains(x)

    if isinstance(emitter, BeamEmitter):
        # Of a Gaussian spread of directions, the share s lies outside the solid angle −2π σ1 σ2 ln
        # s.
        outside = 1 - midpoints(TILT_RINGS)
        solid_angles = 2 * np.pi * np.prod(emitter.tilts) / (TILT_RINGS * outside)
        etendues = np.outer(areas, solid_angles).ravel()
        flux = flux.repeat(TILT_RINGS)
    else:
        area = math.pi * emitter.radius**2 if emitter.radius else np.prod(emitter.size or 0)
        solid_angles = areas * problem.system.chart.width(x, np.ones(1)) ** 2
        etendues = area * solid_angles * abs(direction(x)[:, 2])

    lit = flux > 0
    order = np.argsort(etendues[lit] / flux[lit])
    shares = np.cumsum(flux[lit][order]) / flux.sum()
    return np.r_[0, shares], np.r_[0, np.cumsum(etendues[lit][order])]
