"""The quick check that no face stands in the light, with designed rays and not traced ones.

Rays over the whole aperture, and more along its rim, are sent past both faces or their solids.
The faces' own points are tested against the light too, which finds an overlap too thin for them.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from femreflector.design.design import Design
from femreflector.findings import Findings, HasFindings
from femreflector.geometry.coordinates import dot, to_complex
from femreflector.geometry.mirror import Mirror, Pair, check_pair
from femreflector.geometry.offsets import just_inside
from femreflector.geometry.ray_casting import SKIN, Surface, surface_of
from femreflector.geometry.sampling import SURVEY_RAYS
from femreflector.problem.problem import Problem
from femreflector.raytrace import blockage
from femreflector.raytrace.blockage import SCATTER, Blockage
from femreflector.raytrace.sequential import Leg, Legs, in_the_way
from femreflector.solver.solution import Solution
from femreflector.systems.system import Rays

_PROBES = 512
_COARSE_SKIN = 0.03  # the facets of a coarse mesh lie further from the true surface
_OWN = np.array([[True, False], [True, True], [False, True]])  # the faces that a leg touches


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


def obstruction(design: Design, bodies: tuple[Mirror, Mirror] | None = None) -> Obstruction:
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
    surfaces = surface_of(meshes[0]), surface_of(meshes[1])
    rays, flux = (solution := design.solution).survey
    legs = _legs(solution.problem, rays)
    lit = is_lit(solution.problem, to_complex(rays.x), to_complex(rays.y))
    mask = np.stack([_in_any_leg(surfaces[k], k, legs, _COARSE_SKIN) for k in (0, 1)], 1) & lit
    for k in (0, 1):
        # A face that seems to be in its own light may only be too coarse.
        if bodies is None and mask[_OWN[:, k], k].any():
            mask[:, k] = _in_any_leg(surface_of(design.mirrors[k]), k, legs, SKIN) & lit
    shares, share = blockage.blocked_flux(mask, flux)
    found = np.where(_OWN, shares > SCATTER, mask.any(axis=2))

    # An overlap that is too thin for all these rays still has a point of a face in the light.
    for leg, k in (0, 1), (2, 0):
        points = np.r_[meshes[k].points, rays.on(k)[0][SURVEY_RAYS:]]
        found[leg, k] = found[leg, k] or _in_light_of(solution, 1 - k, points)
    blocked = blockage.blockages(shares, found, noun := solution.system.noun)
    findings = blockage.obstruction_findings(blocked) + blockage.source_findings(
        legs, lit, surfaces, noun
    )
    return Obstruction(share if blocked else 0.0, blocked, findings)


def blocked_legs(design: Design, bodies: Pair | None = None) -> set[tuple[int, int]]:
    """Each leg with the face that stands in it. Both count from 1."""
    return {(each.leg, each.mirror) for each in obstruction(design, bodies).obstructions}


def is_lit(problem: Problem, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Which designed rays carry light. A mesh spans the dark parts of the pattern too."""
    x = just_inside(problem.aperture, x)
    y = just_inside(problem.target.outline, y)
    shines = problem.aperture.contains(x) & (problem.source.density(x) > 0)
    return shines & (problem.target.density(y) > 0)


def _legs(problem: Problem, rays: Rays) -> Legs:
    s, t, beam = problem.system.directions(rays)
    first = np.asfortranarray(rays.first)
    second = np.asfortranarray(rays.second)
    starts = first - rays.u[:, None] * s
    return Leg(starts, s, rays.u), Leg(first, t, dot(second - first, t)), Leg(second, beam, np.inf)


def _in_any_leg(surface: Surface, mirror: int, legs: Legs, skin: float) -> np.ndarray:
    return np.array([in_the_way(surface, mirror, legs, leg, skin) for leg in (0, 1, 2)])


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
