"""The quick check that no face stands in the light, with designed rays and not traced ones.

Rays over the whole aperture, and more along its rim, are sent past both faces or their solids.
The faces' own points are tested against the light too, which finds an overlap too thin for them.
"""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from femreflector.design.design import Design
from femreflector.design.solution import Solution
from femreflector.findings import Findings, HasFindings
from femreflector.geometry.coordinates import dot, to_complex
from femreflector.geometry.offsets import just_inside
from femreflector.geometry.ray_casting import SKIN, Surface
from femreflector.geometry.sampling import SURVEY_RAYS
from femreflector.geometry.surface_mesh import FaceMeshes, check_pair
from femreflector.problem.problem import Problem
from femreflector.raytrace import blockage
from femreflector.raytrace.blockage import SCATTER, Blockage
from femreflector.raytrace.sequential import Leg, Legs, in_the_way
from femreflector.systems.system import Rays

_PROBES = 512
_COARSE_SKIN = 0.03  # the facets of a coarse mesh lie further from the true surface


@dataclass(frozen=True)
class Obstruction(HasFindings):
    """The share of the flux that meets a face out of turn, and where it does."""

    share: float
    obstructions: tuple[Blockage, ...]
    findings: Findings = field(repr=False)

    def __str__(self) -> str:
        return "\n".join([*(self.failures or ["unobstructed"]), *self.warnings])

    def to_dict(self) -> dict[str, Any]:
        return {"share": self.share, "obstructions": [b.to_dict() for b in self.obstructions]}


def obstruction(design: Design, bodies: FaceMeshes | None = None) -> Obstruction:
    """Find the faces that stand in the light.

    Parameters
    ----------
    design : Design
    bodies : (Mirror, Mirror), optional
        Meshes of the solids, in place of their bare faces.

    Returns
    -------
    Obstruction
        The `share` of the flux that is blocked, the `obstructions`, and their `failures`.
    """
    meshes = design.made.coarse if bodies is None else check_pair("bodies", bodies)
    surface_of = design.solution.analyses.surface
    surfaces = tuple(map(surface_of, meshes))
    faces = design.problem.system.faces
    touched = _touched_faces(len(faces))
    rays, flux = (solution := design.solution).survey
    legs = _legs(solution.problem, rays)
    lit = is_lit(solution.problem, to_complex(rays.x), to_complex(rays.y))
    mask = np.stack([_in_any_leg(surfaces[k], k, legs, _COARSE_SKIN) for k in faces], 1) & lit
    for k in faces:
        # A face that seems to be in its own light may only be too coarse.
        if bodies is None and mask[touched[:, k], k].any():
            mask[:, k] = _in_any_leg(surface_of(design.mirrors[k]), k, legs, SKIN) & lit
    shares, share = blockage.blocked_flux(mask, flux)
    found = np.where(touched, shares > SCATTER, mask.any(axis=2))

    # An overlap that is too thin for all these rays still has a point of a face in the light.
    for leg, k in np.argwhere(~touched).tolist():
        points = np.r_[meshes[k].points, rays.on(k)[0][SURVEY_RAYS:]]
        found[leg, k] = found[leg, k] or _in_light_of(
            solution, 0 if leg == 0 else faces[-1], points
        )
    blocked = blockage.blockages(shares, found, noun := solution.system.parts.noun)
    findings = blockage.obstruction_findings(blocked) + blockage.source_findings(
        legs, lit, surfaces, noun
    )
    return Obstruction(share if blocked else 0.0, blocked, findings)


def blocked_legs(design: Design, bodies: FaceMeshes | None = None) -> set[tuple[int, int]]:
    """Each leg with the face that stands in it. Both count from 1."""
    return {(each.leg, each.mirror) for each in obstruction(design, bodies).obstructions}


def is_lit(problem: Problem, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Which designed rays carry light. A mesh spans the dark parts of the pattern too."""
    x = just_inside(problem.aperture, x)
    y = just_inside(problem.target.outline, y)
    shines = problem.aperture.contains(x) & (problem.source.density(x) > 0)
    return shines & (problem.target.density(y) > 0)


def _touched_faces(count: int) -> np.ndarray:
    """Which faces each leg begins or ends on, indexed [leg, face]."""
    legs, faces = np.indices((count + 1, count))
    return (legs == faces) | (legs == faces + 1)


def _legs(problem: Problem, rays: Rays) -> Legs:
    from_source, *between, outgoing = problem.system.directions(rays)
    points = [np.asfortranarray(rays.on(k)[0]) for k in problem.system.faces]
    legs = [Leg(points[0] - rays.u[:, None] * from_source, from_source, rays.u)]
    for (start, end), direction in zip(pairwise(points), between, strict=True):
        legs.append(Leg(start, direction, dot(end - start, direction)))
    return *legs, Leg(points[-1], outgoing, np.inf)


def _in_any_leg(surface: Surface, mirror: int, legs: Legs, skin: float) -> np.ndarray:
    return np.array([in_the_way(surface, mirror, legs, leg, skin) for leg in range(len(legs))])


def _in_light_of(solution: Solution, face: int, points: np.ndarray) -> bool:
    """Whether a point lies in the light that arrives at face 1, or in that which leaves face 2."""
    problem = solution.problem
    chart = solution.problem.system.interfaces[face].chart
    with np.errstate(divide="ignore", invalid="ignore"):
        outline = (problem.aperture, problem.target.outline)[face]
        inside = np.flatnonzero(outline.contains(chart.through(points)))
    if not inside.size:
        return False
    # Where there are more than _PROBES, the rays have had their chance.
    points = points[inside[:: len(inside) // _PROBES + 1]]
    rays = (solution.rays_from, solution.rays_to)[face](chart.through(points))
    along = chart.distances(points)
    between = along > chart.distances(rays.second) if face else (along > 0) & (along < rays.u)
    return bool((between & is_lit(problem, to_complex(rays.x), to_complex(rays.y))).any())
