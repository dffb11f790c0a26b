"""The one judgement of a layout: its measures, predicted or real, against what is asked."""

from dataclasses import dataclass, replace

import numpy as np

from femreflector.design.design import Design
from femreflector.design.faces import TOOL_HEADROOM
from femreflector.geometry.distances import diameter_of
from femreflector.layouts.clearance import mesh_gaps
from femreflector.layouts.envelope import envelope_of
from femreflector.layouts.first_order import concave_radius
from femreflector.layouts.hull_gaps import GAPS, MIRROR_GAPS
from femreflector.problem.problem import Problem

_DEFAULT_SHARE = 0.1  # of the smaller face's diameter: the clearance, if none is asked for
_LEAST_SHARE = 0.002  # a gap that meshes can still tell from a touch
_FULLEST = 0.998  # of the envelope: a fine mesh reaches a little further than a coarse one


@dataclass(frozen=True, eq=False)
class Measures:
    """Of one layout, or of many along a first axis."""

    gaps: np.ndarray  # [gap], signed, with the source as a point
    smaller_mirror: np.ndarray  # its diameter
    envelope: np.ndarray  # [side]: the diameter alone, or the sides of a box
    radius: np.ndarray  # the smallest concave one, but for the share ROUNDED of the light

    @classmethod
    def of(cls, design: Design) -> "Measures":
        solution = design.solution
        faces = design.made.coarse
        return cls(
            mesh_gaps(solution.problem, solution.coarse, faces),
            np.min([diameter_of(mirror.points) for mirror in solution.coarse]),
            envelope_of(design.problem, faces),
            np.array(concave_radius(solution)),
        )

    def widened(self, overhang: np.ndarray) -> "Measures":
        """With the margin that a correction has yet to add to face 2."""
        reach = overhang[..., None]
        return replace(self, gaps=self.gaps - reach, envelope=self.envelope + 2 * reach)


@dataclass(frozen=True, eq=False)
class Goal:
    """A layout meets it if each gap is at least `fixed` + `share` × the smaller face's size."""

    fixed: np.ndarray
    share: float
    prefers: str  # the "nearest" to the start, the most "compact", or the "best" in its merits
    envelope: np.ndarray  # infinite if there is no limit
    radius: float  # the least concave one
    planes: tuple[int, ...] = ()  # steps of which one should stay 0, to keep a plane of symmetry

    @staticmethod
    def of(
        problem: Problem, clearance: float | None = None, keep_out: float = 0, prefers: str = "best"
    ) -> "Goal":
        keep_out = keep_out or problem.source.housing_radius or 0
        share = _DEFAULT_SHARE if clearance is None else 0.0 if clearance else _LEAST_SHARE
        fixed = np.full(len(GAPS), clearance or 0.0)
        keep_out = max(keep_out, np.linalg.norm(problem.system.source_points, axis=1).max())
        fixed[MIRROR_GAPS:] += keep_out or (0 if problem.open_keys else -np.inf)
        tool = TOOL_HEADROOM * (problem.optic.smallest_radius or 0)
        return Goal(fixed, share, prefers, np.array(problem.layout.envelope or np.inf), tool)

    @property
    def has_limits(self) -> bool:
        return bool(self.radius or np.isfinite(self.envelope).any())

    def needed(self, found: Measures) -> np.ndarray:
        return self.fixed + self.share * found.smaller_mirror[..., None]

    def excess(self, found: Measures) -> np.ndarray:
        """For the envelope and for the tool, a factor that is above 1 where the limit is passed."""
        too_large = (found.envelope / self.envelope).max(axis=-1) / _FULLEST
        return np.stack([too_large, self.radius / found.radius], axis=-1)

    def is_clear(self, found: Measures) -> bool:
        return bool((found.gaps >= self.needed(found)).all())

    def is_met(self, found: Measures) -> bool:
        return self.is_clear(found) and bool(self.excess(found).max() <= 1)
