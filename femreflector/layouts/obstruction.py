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
from femreflector.geometry.surface_mesh import FaceMeshes, check_meshes
from femreflector.problem.problem import Problem
from femreflector.raytrace import blockage
from femreflector.raytrace.blockage import SCATTER, Blockage
from femreflector.raytrace.sequential import Leg, Legs, in_the_way
from femreflector.systems.system import Rays

_PROBES = 512  # the most points of a face that are tested against one leg
# A ray ignores a coarse face for this share of its radius from the point where it is meant to meet
# it. That is more than SKIN, since the facets of a coarse mesh lie further from the true surface.
_COARSE_SKIN = 0.03


@dataclass(frozen=True)
class Obstruction(HasFindings):
    """The share of the flux that meets a face out of turn, and where it does."""

    share: float
    obstructions: tuple[Blockage, ...]
    findings: Findings = field(repr=False)

    def __str__(self) -> str:
        verdict = self.failures or ["unobstructed"]
        return "\n".join([*verdict, *self.warnings])

    def to_dict(self) -> dict[str, Any]:
        obstructions = [blocked.to_dict() for blocked in self.obstructions]
        return {"share": self.share, "obstructions": obstructions}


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
    meshes = (
        design.made.coarse
        if bodies is None
        else check_meshes("bodies", bodies, len(design.problem.system.faces))
    )
    solution = design.solution
    surface_of = solution.analyses.surface
    surfaces = tuple(surface_of(mesh) for mesh in meshes)
    faces = design.problem.system.faces
    touched = _touched_faces(len(faces))

    rays, flux = solution.survey
    legs = _legs(design, rays)
    lit = is_lit(solution.problem, to_complex(rays.x), to_complex(rays.y))

    # Which lit rays meet a face out of turn, indexed [leg, face, ray].
    hits_by_face = [_hits(surfaces[face], face, legs, _COARSE_SKIN) for face in faces]
    hits = np.stack(hits_by_face, axis=1) & lit
    for face in faces:
        # A face that seems to be in its own light may only be too coarse, so the fine one decides.
        if bodies is None and hits[touched[:, face], face].any():
            hits[:, face] = _hits(surface_of(design.mirrors[face]), face, legs, SKIN) & lit

    # A face may shade a trace of its own light. In any other leg, one ray is too many.
    shares, total_share = blockage.blocked_flux(hits, flux)
    is_blocked = np.where(touched, shares > SCATTER, hits.any(axis=2))

    # An overlap that is too thin for all these rays still has a point of a face in the light.
    for leg, face in np.argwhere(~touched & ~is_blocked).tolist():
        if leg > 0 and not solution.system.interfaces[-1].outgoing:
            continue  # no chart names the rays that leave a lens in all directions
        rim = rays.on(face)[0][SURVEY_RAYS:]
        points = np.r_[meshes[face].points, rim]
        face_of_leg = 0 if leg == 0 else faces[-1]
        is_blocked[leg, face] = _in_light_of(solution, face_of_leg, points)

    noun = solution.system.parts.noun
    blockages = blockage.blockages(shares, is_blocked, noun)
    findings = blockage.obstruction_findings(blockages)
    findings += blockage.source_findings(legs, lit, surfaces, noun)
    return Obstruction(total_share if blockages else 0.0, blockages, findings)


def blocked_legs(design: Design, bodies: FaceMeshes | None = None) -> set[tuple[int, int]]:
    """Each leg with the face that stands in it. Both count from 1."""
    return {(blocked.leg, blocked.mirror) for blocked in obstruction(design, bodies).obstructions}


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


def _legs(design: Design, rays: Rays) -> Legs:
    """The straight parts of designed rays. The last one has no end.

    Their ends move with a corrected face, which would otherwise seem to stand in its own light.
    """
    from_source, *_, outgoing = design.solution.system.directions(rays)
    origins = rays.on(0)[0] - rays.u[:, None] * from_source
    points = [np.asfortranarray(on_face) for on_face in design.made.points_under(rays)]
    legs = [Leg(origins, from_source, dot(points[0] - origins, from_source))]
    for start, end in pairwise(points):
        lengths = np.sqrt(dot(end - start, end - start))
        legs.append(Leg(start, (end - start) / lengths[:, None], lengths))
    return *legs, Leg(points[-1], outgoing, np.inf)


def _hits(surface: Surface, face: int, legs: Legs, skin: float) -> np.ndarray:
    """Which rays meet one face out of turn, indexed [leg, ray]."""
    return np.array([in_the_way(surface, face, legs, leg, skin) for leg in range(len(legs))])


def _in_light_of(solution: Solution, face: int, points: np.ndarray) -> bool:
    """Whether any point lies in the light that arrives at face 1, or in that which leaves face 2.

    `face` says which of the two is meant, and counts from 0.
    """
    problem = solution.problem
    chart = problem.system.interfaces[face].chart
    outline = problem.aperture if face == 0 else problem.target.outline
    with np.errstate(divide="ignore", invalid="ignore"):
        inside = np.flatnonzero(outline.contains(chart.through(points)))
    if not inside.size:
        return False

    # An overlap with more points than _PROBES is wide enough for the rays to have found it.
    probes = points[inside[:: len(inside) // _PROBES + 1]]
    along = chart.distances(probes)
    if face == 0:
        rays = solution.rays_from(chart.through(probes))
        on_the_leg = (along > 0) & (along < rays.u)
    else:
        rays = solution.rays_to(chart.through(probes))
        on_the_leg = along > chart.distances(rays.second)
    lit = is_lit(problem, to_complex(rays.x), to_complex(rays.y))
    return bool((on_the_leg & lit).any())
