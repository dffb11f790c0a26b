"""The solver's answer: a map and its potential on a mesh, and the rays that they stand for."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from femreflector.design.analyses import AnalysisCache
from femreflector.design.skirt import EDGE_POINTS, envelope, with_skirt
from femreflector.design.tessellation import Tessellation, tessellate
from femreflector.fem.field import Field
from femreflector.fem.polynomials import Location
from femreflector.fem.space import boundary_quadrature
from femreflector.findings import Findings
from femreflector.geometry.offsets import rim_in_steps
from femreflector.geometry.outlines import Outline, Polygon
from femreflector.geometry.sampling import SURVEY_RAYS, Sampler, lattice
from femreflector.geometry.surface_mesh import FaceMeshes
from femreflector.problem.problem import Problem
from femreflector.solver.history import Level
from femreflector.systems.system import Rays, System

RIM_RAYS = 2048


@dataclass(frozen=True)
class Solution:
    """Of an ideal problem. `Design` describes the fields. Points here are complex numbers.

    Two solutions are equal if they stand for the same faces.
    """

    problem: Problem
    side: str
    map_field: Field
    potential_field: Field
    history: tuple[Level, ...]
    estimated_misplaced: float
    seconds: float = field(compare=False)
    creased: bool = False
    bright_part: tuple[tuple[float, float], ...] = ()
    findings: Findings = field(default=(), compare=False)

    @property
    def converged(self) -> bool:
        return not any(finding.fatal for finding in self.findings)

    @property
    def meshed(self) -> tuple[Outline, Callable[[np.ndarray], np.ndarray], float]:
        """The outline and the density of the meshed side, and the length of its mesh's unit."""
        problem = self.problem
        if self.side == "source":
            return problem.aperture, problem.source.density, 1.0
        return problem.target.outline, problem.target.density, problem.system.equation.scale

    @cached_property
    def solved_aperture(self) -> Outline:
        """Where the map holds. Over the rest of the aperture, face 1 is only continued."""
        return Polygon(self.bright_part) if self.bright_part else self.problem.aperture

    @cached_property
    def analyses(self) -> AnalysisCache:
        """What has been calculated so far for the designs that rest on this solution."""
        return AnalysisCache()

    def anchored(self) -> "Solution":
        """This solution, once it is known that the layout's anchor can be reached, and suits it."""
        _ = self.constant  # raises InputError for an anchor out of reach
        if self.converged:
            rim = boundary_quadrature(self.map_field.mesh, 2)[0]
            self.system.check_rim(self.rays_at(rim))
        return self

    def rays_from(self, x: np.ndarray) -> Rays:
        return self._rays(*self._from_source(x))

    def rays_to(self, y: np.ndarray) -> Rays:
        z = y / self.problem.system.equation.scale
        return self.rays_on_mesh(z if self.side == "target" else self.map_field.invert(z))

    def rays_on_mesh(self, points: np.ndarray) -> Rays:
        """The rays at points of the mesh's own side. This needs no inversion."""
        if self.side == "source":
            return self.rays_from(points)
        return self.rays_at(self.map_field.mesh.locate(points))

    @cached_property
    def axial(self) -> Rays:
        """The ray x = 0, as an array of one."""
        return self.rays_from(np.array([0j]))

    @cached_property
    def survey(self) -> tuple[Rays, np.ndarray]:
        """Even rays and their shares of the flux, followed by rays with none along the rim."""
        outline, density, scale = self.meshed
        points, areas = Sampler(outline, density).place(*lattice(0, SURVEY_RAYS)[0][:2])
        flux = areas * density(points)
        rim = rim_in_steps(outline, RIM_RAYS)
        rays = self.rays_on_mesh(np.r_[points, rim] / scale)
        return rays, np.r_[flux / flux.sum(), np.zeros(len(rim))]

    def rays_at(self, where: Location) -> Rays:
        return self._rays(*self._evaluate(where))

    def potential(self, x: np.ndarray) -> np.ndarray:
        return self._from_source(x)[2] + self.constant

    def potential_at(self, where: Location) -> np.ndarray:
        return self._evaluate(where)[2] + self.constant

    @cached_property
    def system(self) -> System:
        """The problem's, with this solution's axial ray."""
        where = self._axial
        z = (
            self.map_field.at(where)
            if self.side == "source"
            else self.map_field.mesh.position(where)
        )
        return self.problem.system.anchored_at(z[0])

    @cached_property
    def constant(self) -> float:
        """What the anchored distance adds to u1."""
        _, z, u1 = self._evaluate(self._axial)
        return self.system.equation.anchor_potential(z[0]) - u1[0]

    @cached_property
    def _axial(self) -> Location:
        axis = np.array([0j])
        return self.map_field.mesh.locate(
            axis if self.side == "source" else self.map_field.invert(axis)
        )

    @cached_property
    def tessellation(self) -> Tessellation:
        return self._tessellate(coarse=False)

    @cached_property
    def coarse(self) -> FaceMeshes:
        """Both faces with a few thousand triangles. Their points are pairs on one ray."""
        return self._tessellate(coarse=True).mirrors

    def _tessellate(self, coarse: bool) -> Tessellation:
        problem = self.problem
        mesh = self.map_field.mesh
        # A failed solution is not worth facets that are far better than its map.
        slack = 1 if self.converged else max(self.estimated_misplaced / problem.solver.aim, 1)
        found = tessellate(
            problem, self.side, mesh, self.rays_on_mesh, coarse, self.solved_aperture, slack
        )
        if not self.bright_part:
            return found
        whole = with_skirt(found.mirrors, problem.system, lambda x: self._rays(*self._skirt(x)))
        return found._replace(mirrors=whole)

    def _rays(self, x: np.ndarray, z: np.ndarray, u1: np.ndarray) -> Rays:
        return self.system.rays(x, z, u1 + self.constant)

    def _from_source(self, x: np.ndarray) -> tuple[np.ndarray, ...]:
        """x, z and u1. The skirt takes over where the map does not reach."""
        dark = np.zeros(x.shape, bool)
        if self.bright_part:
            dark = ~self.solved_aperture.contains(x * (1 - 1e-9))
        lit = np.where(dark, 0, x)
        points = lit if self.side == "source" else self.map_field.invert(lit)
        found = tuple(map(np.array, self._evaluate(self.map_field.mesh.locate(points))))
        if self.bright_part and (dark := abs(found[0] - x) > 1e-8 * abs(x) + 1e-12).any():
            for own, continued in zip(found, self._skirt(x[dark]), strict=True):
                own[dark] = continued
        return found

    def _skirt(self, x: np.ndarray) -> tuple[np.ndarray, ...]:
        system = self.system
        where = boundary_quadrature(self.map_field.mesh, EDGE_POINTS)[0]
        starts, edge, u1 = map(np.ravel, self._evaluate(where))
        order = np.argsort(np.angle(starts))
        return x, *envelope(
            system, edge[order], system.equation.conjugate("source", starts, edge, u1)[order], x
        )

    def _evaluate(self, where: Location) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        points = self.map_field.mesh.position(where)
        image = self.map_field.at(where)
        potential = self.potential_field.at(where)
        if self.side == "source":
            return points, image, potential
        return image, points, self.system.equation.conjugate("target", image, points, potential)
