"""Clearance as a number: how far each face stays from the light that should miss it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from femreflector import checks
from femreflector.design.design import Design
from femreflector.geometry.coordinates import dot
from femreflector.geometry.distances import Tubes, least_distance
from femreflector.geometry.surface_mesh import FaceMeshes, check_meshes
from femreflector.layouts.hull_gaps import FACE_GAPS, GAPS, between, hull_gaps, trial_lines
from femreflector.layouts.obstruction import is_lit
from femreflector.problem.problem import Problem

# The barycentric coordinates [corner, spot] at which a triangle is searched for light: a lattice of
# ten spots, drawn in a little from the edges.
_LATTICE = np.array([(i, j, 3 - i - j) for i in range(4) for j in range(4 - i)]).T
_SPOTS = (_LATTICE + 0.1) / 3.3

# The gaps in which each face is an obstacle. In the others it is only where a leg begins or ends.
_FIRST_IS_OBSTACLE = "mirror1_leg3", "mirrors"
_SECOND_IS_OBSTACLE = "mirror2_leg1", "mirrors"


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
    noun: str = field(default="mirror", repr=False)  # the word for one face

    @property
    def tightest(self) -> str:
        """The name of the smallest gap."""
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
        return {
            "smallest": self.smallest,
            "between": self._between,
            "gaps": dict(self.gaps),
            "keep_out": self.keep_out,
        }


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
    solids = (
        design.made.coarse
        if bodies is None
        else check_meshes("bodies", bodies, len(design.problem.system.faces))
    )
    solution = design.solution
    keep_out = keep_out or design.problem.source.housing_radius or 0
    with_source = keep_out > 0 or len(solids) == 1
    gaps = mesh_gaps(solution.problem, solution.coarse, solids, with_source)
    return clearance_of(design.problem, gaps, keep_out)


def clearance_of(problem: Problem, gaps: np.ndarray, keep_out: float) -> Clearance:
    """Name the result of `mesh_gaps`.

    The source's gaps count only with a keep-out sphere, or for a single mirror, which has no other.
    """
    lengths = gaps[:FACE_GAPS]
    if keep_out or np.isinf(lengths).all():
        lengths = np.r_[lengths, gaps[FACE_GAPS:] - keep_out]
    named = {name: gap for name, gap in zip(GAPS, lengths.tolist(), strict=False) if gap < np.inf}
    return Clearance(named, keep_out, problem.units, problem.system.parts.noun)


def mesh_gaps(
    problem: Problem,
    faces: FaceMeshes,
    bodies: FaceMeshes | None = None,
    with_source: bool = True,
) -> np.ndarray:
    """The GAPS between the meshes themselves and their light, with the source as a point.

    Points of the `faces` with one number lie on one ray, so they define the light. The obstacles
    are the `bodies`, or else the faces. Without `with_source`, only the first FACE_GAPS are given.
    A gap that a single mirror does not have is infinite.
    """
    system = problem.system
    solids = bodies or faces
    obstacles = [Tubes(solid.points, solid.points, solid.triangles) for solid in solids]
    first = faces[0].points
    last = faces[-1].points
    x, y = system.ray_ends(faces)
    triangles = _lit_triangles(problem, x, y, faces[0].triangles)

    # The outgoing light has no end, so it is followed until it has passed every obstacle.
    a3 = problem.layout.frame[:, 2]
    outgoing = system.receiver.intended_directions(last, y)
    heights = last @ a3
    past_all = max(0, (obstacles[0].ends @ a3).max(), heights.max())
    lengths = np.maximum((past_all - heights) / (outgoing @ a3), -dot(last, outgoing))
    last_leg = Tubes(last + lengths[:, None] * outgoing, last, triangles)

    source = Tubes(np.zeros((1, 3)), np.zeros((1, 3)), np.zeros((1, 3), dtype=int))
    pairs = {"source_leg3": (source, last_leg)}
    if len(faces) == 2:
        ray_starts, _ = system.chart.rays(x)
        pairs["mirror2_leg1"] = obstacles[1], Tubes(ray_starts, first, triangles)
        pairs["mirror1_leg3"] = obstacles[0], last_leg
        pairs["mirrors"] = obstacles[0], obstacles[1]
        pairs["source_leg2"] = source, Tubes(first, last, triangles)

    names = list(GAPS) if with_source else list(GAPS)[:FACE_GAPS]
    gaps = np.array([least_distance(*pairs[name]) if name in pairs else np.inf for name in names])
    if system.receiver.collimates:  # the depth of an overlap is known only for a parallel beam
        for gap in np.flatnonzero(gaps == 0).tolist():
            gaps[gap] = _overlap(problem, gap, faces, solids)
    return gaps


def _lit_triangles(
    problem: Problem, x: np.ndarray, y: np.ndarray, triangles: np.ndarray
) -> np.ndarray:
    """The triangles that carry any light, or all of them if none seems to."""
    lit = is_lit(problem, x[triangles] @ _SPOTS, y[triangles] @ _SPOTS).any(axis=1)
    return triangles[lit] if lit.any() else triangles


def _overlap(problem: Problem, gap: int, faces: FaceMeshes, solids: FaceMeshes) -> float:
    """Minus the depth of the overlap in a gap that is closed, estimated from the convex hulls."""
    name = list(GAPS)[gap]
    first = solids[0] if name in _FIRST_IS_OBSTACLE else faces[0]
    second = solids[1] if name in _SECOND_IS_OBSTACLE else faces[1]
    gaps, _ = hull_gaps(
        problem.system,
        _as_one_layout(first.points),
        _as_one_layout(second.points),
        trial_lines(problem),
    )
    return min(gaps[0, gap], 0)


def _as_one_layout(points: np.ndarray) -> np.ndarray:
    """At most a thousand of the points, indexed [point, layout, coordinate]."""
    stride = len(points) // 1000 + 1
    return points[::stride, None]
