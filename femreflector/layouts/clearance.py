"""Clearance as a number: how far each face stays from the light that should miss it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from femreflector import checks
from femreflector.design.design import Design
from femreflector.geometry.distances import Tubes, least_distance
from femreflector.geometry.surface_mesh import FaceMeshes, check_pair
from femreflector.layouts.hull_gaps import GAPS, MIRROR_GAPS, between, hull_gaps, trial_lines
from femreflector.layouts.obstruction import is_lit
from femreflector.problem.problem import Problem

# Where a triangle is searched for light, as weights of its corners.
_SPOTS = (np.array([(i, j, 3 - i - j) for i in range(4) for j in range(4 - i)]).T + 0.1) / 3.3


@dataclass(frozen=True)
class Clearance:
    """Least distances, by name. A negative one is roughly the move that would part the two.

    "mirror2_leg1" and "mirror1_leg3" lie between a face and the light from the source or the
    outgoing beam, and "mirrors" between the two. With a keep-out sphere, "source_leg2" and
    "source_leg3" lie between it and the light that has left face 1 or face 2.
    """

    gaps: dict[str, float]
    keep_out: float
    units: str
    noun: str = field(default="mirror", repr=False)  # for one face

    @property
    def tightest(self) -> str:
        return min(self.gaps, key=self.gaps.__getitem__)

    @property
    def smallest(self) -> float:
        return self.gaps[self.tightest]

    def __str__(self) -> str:
        return f"clearance {self.smallest:.3g} {self.units}, between {self._between}"

    @property
    def _between(self) -> str:
        return between(self.tightest, self.noun)

    def to_dict(self) -> dict[str, Any]:
        tightest = {"smallest": self.smallest, "between": self._between}
        return tightest | {"gaps": dict(self.gaps), "keep_out": self.keep_out}


def clearance(
    design: Design, *, keep_out: float = 0, bodies: FaceMeshes | None = None
) -> Clearance:
    """Measure how far each face stays from the light that should miss it.

    Parameters
    ----------
    design : Design
    keep_out : float
        The radius of a sphere round the source; by default, its `housing_radius`.
    bodies : (Mirror, Mirror), optional
        Meshes of the solids, in place of their bare faces.

    Returns
    -------
    Clearance
        The `gaps` by name and the `smallest`, in the problem's units.
    """
    keep_out = checks.length("keep_out", keep_out)
    solids = design.made.coarse if bodies is None else check_pair("bodies", bodies)
    solution = design.solution
    keep_out = keep_out or design.problem.source.housing_radius or 0
    gaps = mesh_gaps(solution.problem, solution.coarse, solids, with_source=keep_out > 0)
    return clearance_of(design.problem, gaps, keep_out)


def clearance_of(problem: Problem, gaps: np.ndarray, keep_out: float) -> Clearance:
    lengths = np.r_[gaps[:MIRROR_GAPS], gaps[MIRROR_GAPS:] - keep_out if keep_out else []]
    named = dict(zip(GAPS, lengths.tolist(), strict=False))
    return Clearance(named, keep_out, problem.units, problem.system.parts.noun)


def mesh_gaps(
    problem: Problem,
    mirrors: FaceMeshes,
    bodies: FaceMeshes | None = None,
    with_source: bool = True,
) -> np.ndarray:
    """The GAPS between the meshes themselves, with the source as a point.

    The faces' points are pairs on one ray. The depth of an overlap is that of `hull_gaps`.
    """
    first, second = (mirror.points for mirror in mirrors)
    system = problem.system
    frame = problem.layout.frame
    triangles = mirrors[0].triangles
    x, y = system.chart_points(mirrors)
    lit = is_lit(problem, x[triangles] @ _SPOTS, y[triangles] @ _SPOTS).any(axis=1)
    triangles = triangles[lit] if lit.any() else triangles

    solids = bodies or mirrors
    one, two = (Tubes(solid.points, solid.points, solid.triangles) for solid in solids)
    heights = second @ frame[:, 2]
    past_all = max(0, (one.ends @ frame[:, 2]).max(), heights.max())
    beam = Tubes(second + np.outer(past_all - heights, frame[:, 2]), second, triangles)
    pairs = [(two, Tubes(system.chart.rays(x)[0], first, triangles)), (one, beam), (one, two)]
    if with_source:
        source = Tubes(np.zeros((1, 3)), np.zeros((1, 3)), np.zeros((1, 3), dtype=int))
        pairs += [(source, Tubes(first, second, triangles)), (source, beam)]
    gaps = np.array([least_distance(*pair) for pair in pairs])
    for gap in np.flatnonzero(gaps == 0):
        # A body stands for its face where it is the obstacle; the light ends on the face.
        meshes = (
            (solids if gap in (1, 2) else mirrors)[0],
            (solids if gap in (0, 2) else mirrors)[1],
        )
        some = [mesh.points[:: len(mesh.points) // 1000 + 1, None] for mesh in meshes]
        gaps[gap] = min(hull_gaps(system, some[0], some[1], trial_lines(problem))[0][0, gap], 0)
    return gaps
