"""How a layout is judged: its measures, predicted or real, are compared with a goal."""

from dataclasses import dataclass, replace

import numpy as np

from femreflector.design.design import Design
from femreflector.design.faces import TOOL_HEADROOM
from femreflector.geometry.distances import diameter_of
from femreflector.layouts.clearance import mesh_gaps
from femreflector.layouts.envelope import envelope_of
from femreflector.layouts.first_order import concave_radius
from femreflector.layouts.hull_gaps import FACE_GAPS, GAPS
from femreflector.problem.problem import Problem

# If no clearance is asked for, it is this share of the smaller face's diameter.
_DEFAULT_SHARE = 0.1
# If a clearance of 0 is asked for, it is this share: a gap that meshes can tell from a touch.
_LEAST_SHARE = 0.002
# Coarse meshes may fill only this share of the envelope, since fine ones reach a little further.
FULLEST = 0.998


@dataclass(frozen=True, eq=False)
class Measures:
    """The lengths by which one layout is judged, or many layouts along a first axis."""

    gaps: np.ndarray  # [gap]: the signed GAPS, with the source as a point
    smaller_face: np.ndarray  # the diameter of the smaller face
    envelope: np.ndarray  # [side]: the diameter alone, or the sides of a box
    radius: np.ndarray  # the smallest concave radius, leaving out ROUNDED_SHARE of the light

    @classmethod
    def of(cls, design: Design) -> "Measures":
        solution = design.solution
        faces = design.made.coarse
        return cls(
            gaps=mesh_gaps(solution.problem, solution.coarse, faces),
            smaller_face=np.min([diameter_of(mesh.points) for mesh in solution.coarse]),
            envelope=envelope_of(design.problem, faces),
            radius=np.array(concave_radius(solution)),
        )

    def widened(self, overhang: np.ndarray) -> "Measures":
        """The measures once a correction has added a margin of this width to face 2."""
        reach = overhang[..., None]
        return replace(self, gaps=self.gaps - reach, envelope=self.envelope + 2 * reach)


@dataclass(frozen=True, eq=False)
class Goal:
    """The constraints on a layout, and which layout is preferred among those that meet them.

    A layout is clear if each gap is at least `fixed` + `share` × the smaller face's diameter. It
    meets the goal if it also keeps to two limits, `envelope` and `radius`.
    """

    fixed: np.ndarray  # [gap]: a length, which is −∞ for a gap that does not count
    share: float
    prefers: str  # the "nearest" to the start, the most "compact", or the "best" in its merits
    envelope: np.ndarray  # infinite if there is no limit
    radius: float  # the smallest concave radius that is allowed
    planes: tuple[int, ...] = ()  # columns of which one should stay 0, to keep a plane of symmetry

    @staticmethod
    def of(
        problem: Problem, clearance: float | None = None, keep_out: float = 0, prefers: str = "best"
    ) -> "Goal":
        if clearance is None:
            share = _DEFAULT_SHARE
        elif clearance == 0:
            share = _LEAST_SHARE
        else:
            share = 0.0

        # The source's gaps are measured from the origin, so they also need the radius of a sphere
        # round it. If there is no such sphere, they count only where the program chooses a layout.
        stated_radius = keep_out or problem.source.housing_radius or 0
        source_radius = np.linalg.norm(problem.system.source_points, axis=1).max()
        sphere_radius = max(stated_radius, source_radius)
        fixed = np.full(len(GAPS), clearance or 0.0)
        if sphere_radius:
            fixed[FACE_GAPS:] += sphere_radius
        elif not problem.open_keys:
            fixed[FACE_GAPS:] = -np.inf

        envelope = np.array(problem.layout.envelope or np.inf)
        radius = TOOL_HEADROOM * (problem.optic.smallest_radius or 0)
        return Goal(fixed, share, prefers, envelope, radius)

    @property
    def has_limits(self) -> bool:
        return bool(self.radius or np.isfinite(self.envelope).any())

    def needed(self, measures: Measures) -> np.ndarray:
        """The least length of each gap."""
        return self.fixed + self.share * measures.smaller_face[..., None]

    def excess(self, measures: Measures) -> np.ndarray:
        """For the envelope and for the tool, a factor that is above 1 where the limit is passed."""
        too_large = (measures.envelope / self.envelope).max(axis=-1) / FULLEST
        too_sharp = self.radius / measures.radius
        return np.stack([too_large, too_sharp], axis=-1)

    def is_clear(self, measures: Measures) -> bool:
        return bool((measures.gaps >= self.needed(measures)).all())

    def is_met(self, measures: Measures) -> bool:
        return self.is_clear(measures) and bool(self.excess(measures).max() <= 1)
