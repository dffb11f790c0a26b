"""What the solver is given: an equation, two densities and the settings."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from femreflector.fem.field import Field
from femreflector.findings import Findings
from femreflector.geometry.bins import misplaced_share
from femreflector.geometry.outlines import Outline
from femreflector.solver.equation import Equation
from femreflector.solver.history import Level
from femreflector.solver.settings import SolverSettings

Density = Callable[[np.ndarray], np.ndarray]  # at complex points, up to a constant factor
Start = Callable[[np.ndarray], np.ndarray]  # a first guess, from complex points x to complex y

MAX_REWEIGHTINGS = 12  # a source density that depends on the map is updated at most so often
# A change of that density is ignored if it moves at most this share of the tolerance.
NEGLIGIBLE_REWEIGHTING = 0.1


@dataclass(frozen=True, eq=False)
class TransportProblem:
    """Find the map that satisfies `equation`, and carries one density onto the other.

    The target's outline is convex. Its points are `equation.scale` times z.
    """

    equation: Equation
    source_outline: Outline
    source_density: Density
    target_outline: Outline
    target_density: Density
    settings: SolverSettings
    start: Start | None = field(default=None, kw_only=True)
    # Whether each density is known to have no edges or fine detail, so that few samples judge it.
    smooth_source: bool = field(default=False, kw_only=True)
    smooth_target: bool = field(default=False, kw_only=True)

    # Completes "refinement cannot reach the tolerance; raise it, …".
    easier_densities: ClassVar[str] = "or soften the densities"

    def y_of(self, z: np.ndarray) -> np.ndarray:
        """Points of the target as the user states them."""
        return self.equation.scale * z

    def z_of(self, y: np.ndarray) -> np.ndarray:
        return y / self.equation.scale

    def differs_in_source(self, other: "TransportProblem") -> bool:
        """Whether ½ ∫ |f − other f| dx > NEGLIGIBLE_REWEIGHTING × tolerance, for fluxes of 1."""
        x, weights = other.source_outline.quadrature(32)
        old_flux = weights * self.source_density(x)
        new_flux = weights * other.source_density(x)
        moved = misplaced_share(new_flux / new_flux.sum() - old_flux / old_flux.sum())
        return moved > NEGLIGIBLE_REWEIGHTING * self.settings.aim

    def solved_part(self) -> Outline:
        """The part of the source that gets a map. A subclass may leave out a rim of low density."""
        if self.settings.mesh is not None:
            return self.settings.mesh.curve
        return self.source_outline

    def flux_outside(self, part: Outline) -> float:
        """The share of the source's flux that lies outside a part of its outline."""
        if part is self.source_outline or self.settings.mesh is not None:
            return 0.0
        x, weights = self.source_outline.quadrature(96)
        flux = weights * self.source_density(x)
        return float(flux[~part.contains(x)].sum() / flux.sum())

    def slope_errors(self, solution: "MapSolution") -> np.ndarray:
        """For each element, the mean square angle by which the potential and the map disagree.

        Adaptive refinement lowers these once the flux is in its place. They matter only where the
        potential is a surface that gets made, so a subclass has to supply them.
        """
        return np.zeros(len(solution.map_field.mesh.triangles))


@dataclass(frozen=True, eq=False)
class MapSolution:
    """The solver's answer. Both fields live on one mesh, which lies in x or in z as `side` says."""

    problem: TransportProblem  # with the source's last weights, if those depend on the map
    side: str
    map_field: Field  # the point on the other side
    potential_field: Field  # u1 or u2. If the equation is separable, its constant is arbitrary
    history: tuple[Level, ...]
    estimated_misplaced: float
    seconds: float
    map_jumps: bool  # whether the map from the source jumps across a void in the target
    bright_part: tuple[tuple[float, float], ...]  # the corners of `solved_part`, if not the whole
    findings: Findings = ()

    @property
    def converged(self) -> bool:
        return not any(finding.fatal for finding in self.findings)


# Where the source density depends weakly on the map, this gives the problem that has a solution's
# own source density.
Reweighting = Callable[[MapSolution], TransportProblem]
