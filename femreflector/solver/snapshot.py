"""One solved level of the nested iteration, from which a MapSolution can be made."""

import time
from dataclasses import dataclass

import numpy as np

from femreflector.fem.field import Field
from femreflector.fem.threads import one_blas_thread
from femreflector.geometry.outlines import Polygon
from femreflector.solver.estimate import Estimate
from femreflector.solver.history import Level
from femreflector.solver.potential import solve_potential
from femreflector.solver.scaled_problem import ScaledProblem
from femreflector.solver.transport_problem import MapSolution, TransportProblem


@dataclass(frozen=True, eq=False, kw_only=True)
class Snapshot:
    """The state of a NestedIteration after one level. Later levels do not change it."""

    problem: TransportProblem
    scaled: ScaledProblem
    m: Field  # between the scaled domains
    estimate: Estimate
    history: tuple[Level, ...]  # this level is the last
    kappa: np.ndarray  # κ of each element, in this level's J
    accuracy: float  # ε, to which this level was solved
    needs_reweighting: bool  # whether this map calls for another source density than it solves for
    began: float  # the time at which the nested iteration began, by time.perf_counter

    @one_blas_thread()
    def solution(self) -> MapSolution:
        """The map and its potential, in x and z."""
        scaled = self.scaled
        potential = self._potential()
        if not scaled.equation.separable:
            # The coarse map passed this check, but finer elements reach further into the corners.
            scaled.check_map(self.m)

        map_field = scaled.unscaled(self.m)
        return MapSolution(
            problem=self.problem,
            side=scaled.side,
            map_field=map_field,
            potential_field=Field(map_field.mesh, self.m.degree + 1, potential.values),
            history=self.history,
            estimated_misplaced=self.estimate.misplaced,
            seconds=time.perf_counter() - self.began,
            map_jumps=scaled.target.has_voids,
            bright_part=self._solved_corners(),
        )

    def _potential(self) -> Field:
        """The potential of m. A converged solve with a lagged potential has found it already."""
        scaled = self.scaled
        if scaled.equation.separable or not self.history[-1].converged:
            scaled = solve_potential(scaled, self.m, self.kappa, self.accuracy / 10)
        assert scaled.lagged_potential is not None
        return scaled.lagged_potential

    def _solved_corners(self) -> tuple[tuple[float, float], ...]:
        """The corners of the solved part of the source, or none if that is the whole."""
        outline = self.scaled.source.outline
        if self.scaled.left_out and isinstance(outline, Polygon):
            return outline.vertices
        return ()
