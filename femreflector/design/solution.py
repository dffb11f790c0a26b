"""The solver's answer: a map and its potential on a mesh, and the rays that they stand for."""

from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from femreflector.design.analyses import AnalysisCache
from femreflector.design.skirt import EDGE_POINTS, envelope, with_skirt
from femreflector.design.tessellation import Tessellation, tessellate
from femreflector.fem.field import Field
from femreflector.fem.polynomials import Location
from femreflector.fem.space import boundary_quadrature
from femreflector.findings import Findings
from femreflector.geometry.offsets import at_mirror_image, rim_in_steps
from femreflector.geometry.outlines import Outline, Polygon
from femreflector.geometry.sampling import SURVEY_RAYS, Sampler, lattice
from femreflector.geometry.surface_mesh import FaceMeshes
from femreflector.problem.problem import Problem
from femreflector.solver.history import Level
from femreflector.solver.transport_problem import Density
from femreflector.systems.system import Rays, System

RIM_RAYS = 2048  # the survey has about this many rays along the rim


class MeshedSide(NamedTuple):
    """The source or the target, whichever holds the solver's mesh."""

    outline: Outline
    density: Density
    scale: float  # the length on the outline that is 1 on the mesh


def pattern_for_solver(problem: Problem, outline: Outline, density: Density) -> MeshedSide:
    """An outline and a density on the target, turned over if the equation needs that."""
    equation = problem.system.equation
    if equation.is_mirrored:
        return MeshedSide(outline.mirrored(), partial(at_mirror_image, density), equation.scale)
    return MeshedSide(outline, density, equation.scale)


class _MapValues(NamedTuple):
    """The three values that fix each ray."""

    x: np.ndarray
    z: np.ndarray
    u1: np.ndarray  # without `Solution.constant`


@dataclass(frozen=True)
class Solution:
    """The solution of an ideal problem. `Design` describes its fields.

    Points of the plane, such as x, y and z, are complex numbers here. Two solutions are equal if
    they stand for the same faces.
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
    def meshed(self) -> MeshedSide:
        problem = self.problem
        if self.side == "source":
            return MeshedSide(problem.aperture, problem.source.density, scale=1.0)
        target = problem.target
        return pattern_for_solver(problem, target.outline, target.density)

    @cached_property
    def solved_aperture(self) -> Outline:
        """Where the map holds. Over the rest of the aperture, face 1 is only continued."""
        return Polygon(self.bright_part) if self.bright_part else self.problem.aperture

    @cached_property
    def analyses(self) -> AnalysisCache:
        """What has been calculated so far for the designs that rest on this solution."""
        return AnalysisCache()

    def anchored(self) -> "Solution":
        """Return this solution, after checking it against the layout's anchor.

        It raises InputError if the anchor is out of reach, or if the system refuses the place where
        it puts the rim of face 1.
        """
        _ = self.constant  # finding it raises for an anchor out of reach
        if self.converged:
            rim = boundary_quadrature(self.map_field.mesh, count=2).where
            self.system.check_rim(self.rays_at(rim))
        return self

    def rays_from(self, x: np.ndarray) -> Rays:
        """The rays that leave the source at x."""
        return self._rays(self._values_from_source(x))

    def rays_to(self, y: np.ndarray) -> Rays:
        """The rays that land on the target at y."""
        z = self.problem.system.equation.z_of(y)
        if self.side == "target":
            return self.rays_on_mesh(z)
        return self.rays_on_mesh(self.map_field.invert(z))

    def rays_on_mesh(self, points: np.ndarray) -> Rays:
        """The rays at points of the mesh's own side. This needs no inversion of the map."""
        if self.side == "source":
            return self.rays_from(points)
        return self.rays_at(self.map_field.mesh.locate(points))

    def rays_at(self, where: Location) -> Rays:
        """The rays at given places in the mesh's elements."""
        return self._rays(self._values_at(where))

    @cached_property
    def axial(self) -> Rays:
        """The ray x = 0, as an array of one."""
        return self.rays_from(np.array([0j]))

    @cached_property
    def survey(self) -> tuple[Rays, np.ndarray]:
        """A fixed sample of rays, and each one's share of the flux.

        Rays from a lattice on the meshed side come first. Those along its rim follow, with no flux.
        """
        outline, density, scale = self.meshed
        in_cube, _ = lattice(start=0, count=SURVEY_RAYS)
        points, areas = Sampler(outline, density).place(in_cube[0], in_cube[1])
        flux = areas * density(points)

        rim = rim_in_steps(outline, RIM_RAYS)
        rays = self.rays_on_mesh(np.r_[points, rim] / scale)
        shares = np.r_[flux / flux.sum(), np.zeros(len(rim))]
        return rays, shares

    def potential(self, x: np.ndarray) -> np.ndarray:
        """u1 at points of the source."""
        return self._values_from_source(x).u1 + self.constant

    def potential_at(self, where: Location) -> np.ndarray:
        """u1 at given places in the mesh's elements."""
        return self._values_at(where).u1 + self.constant

    @cached_property
    def system(self) -> System:
        """The problem's system, anchored at the point where this solution's axial ray lands."""
        _, z = self._ends_at(self._axial_location)
        return self.problem.system.anchored_at(z[0])

    @cached_property
    def constant(self) -> float:
        """The constant that is added to u1, so that the axial ray has the anchored distance."""
        axial = self._values_at(self._axial_location)
        return self.system.equation.anchor_potential(axial.z[0]) - axial.u1[0]

    @cached_property
    def _axial_location(self) -> Location:
        return self._locate_from_source(np.array([0j]))

    @cached_property
    def tessellation(self) -> Tessellation:
        """Both faces as meshes of triangles, refined until rays can be traced through them."""
        return self._tessellate(coarse=False)

    @cached_property
    def coarse(self) -> FaceMeshes:
        """Both faces with a few thousand triangles. Points of the same number lie on one ray."""
        return self._tessellate(coarse=True).mirrors

    def rough_meshes(self, slack: float) -> FaceMeshes:
        """Both faces with facets that may err so many times as much as those of `tessellation`."""
        return self._tessellate(coarse=False, slack=slack).mirrors

    def _tessellate(self, coarse: bool, slack: float = 1.0) -> Tessellation:
        problem = self.problem
        if not self.converged:
            # A failed solution is not worth facets that are far better than its map.
            slack = max(self.estimated_misplaced / problem.solver.aim, slack)

        outline = self.solved_aperture if self.side == "source" else self.meshed.outline.hull
        solved = tessellate(
            problem,
            self.map_field.mesh,
            outline,
            self.meshed.scale,
            self.rays_on_mesh,
            coarse=coarse,
            slack=slack,
        )
        if not self.bright_part:
            return solved
        whole = with_skirt(solved.mirrors, problem.system, self._skirt_rays)
        return Tessellation(whole, solved.fine_enough)

    def _rays(self, values: _MapValues) -> Rays:
        return self.system.rays(values.x, values.z, values.u1 + self.constant)

    def _skirt_rays(self, x: np.ndarray) -> Rays:
        return self._rays(self._values_on_skirt(x))

    def _locate_from_source(self, x: np.ndarray) -> Location:
        """The places in the mesh that belong to points of the source."""
        points = x if self.side == "source" else self.map_field.invert(x)
        return self.map_field.mesh.locate(points)

    def _ends_at(self, where: Location) -> tuple[np.ndarray, np.ndarray]:
        """x and z at given places in the mesh's elements."""
        points = self.map_field.mesh.position(where)
        images = self.map_field.at(where)
        if self.side == "source":
            return points, images
        return images, points

    def _values_at(self, where: Location) -> _MapValues:
        x, z = self._ends_at(where)
        potential = self.potential_field.at(where)
        if self.side == "source":
            return _MapValues(x, z, potential)
        return _MapValues(x, z, self.system.equation.conjugate("target", x, z, potential))

    def _values_from_source(self, x: np.ndarray) -> _MapValues:
        """The values at any points of the aperture. The skirt serves where the map does not."""
        is_outside = np.zeros(x.shape, bool)
        if self.bright_part:
            is_outside = ~self.solved_aperture.contains(x * (1 - 1e-9))

        # The axial ray stands in for the points outside, until the skirt's values replace it.
        values = self._values_at(self._locate_from_source(np.where(is_outside, 0, x)))
        values = _MapValues(np.array(values.x), np.array(values.z), np.array(values.u1))  # writable
        if not self.bright_part:
            return values

        # This finds those points, and also any that the inversion of the map has failed to reach.
        is_missed = abs(values.x - x) > 1e-8 * abs(x) + 1e-12
        if is_missed.any():
            on_skirt = self._values_on_skirt(x[is_missed])
            values.x[is_missed] = on_skirt.x
            values.z[is_missed] = on_skirt.z
            values.u1[is_missed] = on_skirt.u1
        return values

    def _values_on_skirt(self, x: np.ndarray) -> _MapValues:
        """The values at a flat array of points, from the envelope over the mesh's boundary."""
        rim = self._values_at(boundary_quadrature(self.map_field.mesh, EDGE_POINTS).where)
        rim_x = rim.x.ravel()
        rim_z = rim.z.ravel()
        rim_u2 = self.system.equation.conjugate("source", rim_x, rim_z, rim.u1.ravel())

        round_the_rim = np.argsort(np.angle(rim_x))
        z, u1 = envelope(self.system, rim_z[round_the_rim], rim_u2[round_the_rim], x)
        return _MapValues(x, z, u1)
