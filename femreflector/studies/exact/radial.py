"""The exact solution of a problem with rotational symmetry.

The map takes each circle about the axis to the circle about the target's centre that encloses the
same share of the flux. It is a rotation of (x/|x|) ρ(|x|).
"""

import numpy as np

from femreflector import checks
from femreflector.errors import InputError
from femreflector.geometry.inversion import Jet
from femreflector.problem.problem import Problem
from femreflector.studies.exact.flux import (
    SYMMETRY_TOLERANCE,
    CumulativeFlux,
    Density,
    check_no_picture,
)
from femreflector.studies.exact.piecewise import piecewise
from femreflector.studies.exact.solution import (
    MAX_PICARD_ROUNDS,
    ExactSolution,
    aperture_radius,
    has_settled,
    round_radius,
)
from femreflector.systems.equation import RADIAL
from femreflector.systems.exact_map import CHECKED_RADII, ExactMap, radial_jet


def radial_solution(problem: Problem) -> ExactSolution:
    """The exact solution where source, target and beam share one axis of symmetry.

    Two mirrors then stand in each other's light, so they test the solver and cannot be built.
    Those of a parallel beam are the exception, as its disc may have any centre.

    Parameters
    ----------
    problem : Problem
        Both profiles may be any function of the radius. Losses and the source's size are left out.

    Returns
    -------
    ExactSolution
        With `problem`, `map(x)`, `rays(x)` and `potential(x)`.

    Raises
    ------
    InputError
        If the problem is not radial, or no such faces exist.
    """
    checks.instance("problem", problem, Problem)
    problem.system.equation.check_complete()
    problem = problem.ideal
    problem.system.equation.check_radial_layout()
    check_no_picture(problem.target, RADIAL)
    return ExactSolution(problem, "radial", _RadialMap(problem))


def _radial_flux(name: str, density: Density, radius: float, centre: complex) -> CumulativeFlux:
    """The cumulative flux of a disc, by the share of its radius. The density must be radial."""
    # Sample 512 rings of equal area. Each ring's samples are turned by the golden ratio from those
    # of the last, so that they do not line up on spokes.
    r = radius * np.sqrt((np.arange(512) + 0.37) / 512)
    turns = np.arange(256)[:, None] / 256 + 0.618 * np.arange(512)
    values = density(centre + r * np.exp(2j * np.pi * turns))
    if np.ptp(values, axis=0).max() > SYMMETRY_TOLERANCE * values.max():
        raise InputError(f"{name} varies round the axis; {RADIAL} needs it not to")
    return CumulativeFlux(lambda share: density(centre + radius * share + 0j), dimension=2)


class _RadialMap(ExactMap):
    """The map from the disc |x| ≤ R onto the disc of radius ρ about `centre`, in z.

    The potential is a known part plus a function of r = |x| / R, its `radial_part`. The known part
    is the cost c(x, centre) if the equation is separable, and otherwise the value on the axis.
    """

    def __init__(self, problem: Problem) -> None:
        equation = problem.system.equation
        target = problem.target
        origin = target.outline.origin
        self.equation = equation
        self.R = aperture_radius(problem)
        radius = round_radius(target.outline, "target.outline")
        self.source = _radial_flux("source.profile", problem.source.density, self.R, centre=0)
        self.target = _radial_flux("target.profile", target.level, radius, origin)
        self.rho = radius / equation.scale
        self.centre = origin / equation.scale
        self.phase = equation.axial_phase(self.centre)

        lit_radius = self.source.quantile(np.array(1.0))
        x, z = self._on_spoke(CHECKED_RADII * lit_radius)
        equation.check_radial_map(x, z)

        # Picard iteration. One round is enough if Φ does not depend on the potential.
        self.radial_part = piecewise(np.zeros_like)
        for _ in range(MAX_PICARD_ROUNDS):
            previous = self.potential(x)
            self.radial_part = piecewise(self._radial_slope).antiderivative()
            u1 = self.potential(x)
            if equation.separable or has_settled(u1, previous):
                break
        if not equation.separable:
            equation.check_map("source", x, z, u1, hopeless=not has_settled(u1, previous))

    def _on_spoke(self, r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points x = R r along e1, and their images z."""
        image_r = self.target.quantile(self.source.within(r))
        return self.R * r + 0j, self.centre + self.phase * self.rho * image_r

    def _radial_slope(self, r: np.ndarray) -> np.ndarray:
        """The derivative by r that `radial_part` must have, from Φ and the present potential."""
        equation = self.equation
        x, z = self._on_spoke(r)
        if equation.separable:
            gradient = equation.gradient("source", x, z)
            known_gradient = equation.gradient("source", x, np.array(self.centre))
            return self.R * (gradient - known_gradient).real
        return self.R * equation.gradient("source", x, z, self.potential(x)).real

    def jet(self, x: np.ndarray) -> Jet:
        z, along_x1, along_x2 = _between_unit_discs(self.source, self.target, x / self.R)
        factor = self.phase * self.rho
        return self.centre + factor * z, factor / self.R * along_x1, factor / self.R * along_x2

    def inverse_jet(self, z: np.ndarray, guess: np.ndarray) -> Jet:
        in_unit_disc = (z - self.centre) / self.rho
        x, along_z1, along_z2 = _between_unit_discs(self.target, self.source, in_unit_disc)
        factor = self.R / self.phase
        return factor * x, factor / self.rho * along_z1, factor / self.rho * along_z2

    def potential(self, x: np.ndarray) -> np.ndarray:
        radial_part = self.radial_part(abs(x) / self.R)
        if self.equation.separable:
            # The conjugate of a potential is the cost less that potential.
            return self.equation.conjugate("target", x, np.array(self.centre), -radial_part)
        return self.equation.anchor_potential(0j) + radial_part


def _between_unit_discs(start: CumulativeFlux, end: CumulativeFlux, points: np.ndarray) -> Jet:
    """The jet of the radial map between two unit discs that carries one flux into the other."""
    r = np.maximum(abs(points), 1e-20)
    rho = end.quantile(start.within(r))
    # Energy is conserved if f r dr = g ρ dρ, for the densities f and g at the start and the end.
    # The map jumps over a dark ring, and has no derivative there.
    weighted_g = end.density(rho) * rho / r
    radial = np.divide(start.density(r), weighted_g, out=np.zeros_like(r), where=weighted_g > 0)
    return radial_jet(points, rho, radial, tangential=rho / r)
