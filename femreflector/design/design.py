"""What gets made: a stated problem, the solution that it rests on, and its two faces."""

import math
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from operator import attrgetter
from typing import Any
from warnings import warn

import numpy as np
from numpy.typing import ArrayLike

from femreflector import checks
from femreflector.design.face import Face
from femreflector.design.faces import CorrectedFaces, Faces
from femreflector.design.solution import Solution
from femreflector.errors import DesignWarning, InputError
from femreflector.fem.field import Field
from femreflector.findings import Finding, Findings, Kind, sentences, typed
from femreflector.geometry.bins import misplaced_share
from femreflector.geometry.coordinates import to_pairs
from femreflector.geometry.offsets import within
from femreflector.geometry.surface_mesh import FaceMeshes
from femreflector.problem.problem import Problem
from femreflector.solver.history import Level
from femreflector.systems.system import Rays

# The fields that a design and its solution have in common, with the same values.
_SHARED_FIELDS = [f.name for f in fields(Solution) if f.name not in ("problem", "findings")]


def _forwarded(path: str) -> Any:
    """A read-only property that stands for the attribute at this dotted path."""
    return property(attrgetter(path))


@dataclass(frozen=True, eq=False)
class Design:
    """The mirrors or the two faces of a lens, as `solve` and `load` return them.

    Points are arrays of shape (..., 2): x is a ray's direction from a point in stereographic
    coordinates, or where a beam's ray starts. y is a point of the target plane, along a1 and a2.

    Attributes
    ----------
    problem : Problem
    side : {"source", "target"}
        The mesh lies in x, or in z, which is y in a unit that docs/method.md gives.
    map_field, potential_field : Field
        The point on the other side, and u1 or u2 up to a constant.
    history : tuple of Level
        Each solve on the way.
    estimated_misplaced, seconds : float
        The solver's estimate of the misplaced share, and its time.
    creased : bool
        Whether dark parts of the target fold face 1 along a line.
    failures, warnings : tuple of str
        Why the design must not be used, or needs a look.
    solved : Problem or None
        The ideal problem that the map solves, where a correction has changed it.
    faces : (Face, Face) or None
        The faces as they are to be made, where a correction has reshaped them. `rays`, `rays_to`
        and `map` always describe the solver's map.
    bright_part : tuple of (float, float)
        The corners of the region of x that was solved for, if the rest of the aperture is dark.
    choice : tuple of str
        Where the program chose the layout: what it chose, and why.
    as_freeform : tuple of float
        Where the faces are equations: the misplaced share, the ripple and the share on the target
        that freeform faces would give.
    findings : tuple of Finding
        `failures` and `warnings`, each with its kind. It follows any change to those.
    made : Faces
        The two faces, corrected or not, for the package's own use. It follows from the rest.
    """

    problem: Problem
    side: str
    map_field: Field = field(repr=False)
    potential_field: Field = field(repr=False)
    history: tuple[Level, ...] = field(repr=False)
    estimated_misplaced: float
    seconds: float
    creased: bool = False
    failures: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    solved: Problem | None = field(default=None, repr=False)
    faces: tuple[Face, ...] | None = field(default=None, repr=False)
    bright_part: tuple[tuple[float, float], ...] = field(default=(), repr=False)
    choice: tuple[str, ...] = field(default=(), repr=False)
    as_freeform: tuple[float, ...] = field(default=(), repr=False, kw_only=True)
    findings: Findings = field(default=(), repr=False, kw_only=True)
    made: Faces = field(default=None, repr=False, kw_only=True)  # type: ignore[assignment]

    def __post_init__(self) -> None:
        # `replace` may have changed any field, so `findings` and `made` are derived again.
        checks.store(self, findings=typed(self.failures, self.warnings, known=self.findings))
        checks.store(self, made=self._current_faces())

    def _current_faces(self) -> Faces:
        """The faces that the fields describe.

        Whatever still fits of the old ones is kept, and with it their meshes and frames.
        """
        solution = Solution(
            self.solved or self.problem.ideal,
            findings=self.findings,
            **{name: getattr(self, name) for name in _SHARED_FIELDS},
        )
        splines = tuple(self.faces or ())

        old_faces = self.made
        if old_faces and old_faces.solution == solution:
            if old_faces.splines == splines:
                return old_faces
            solution = old_faces.solution
        if splines:
            return CorrectedFaces(solution, splines)
        return Faces(solution)

    @classmethod
    def of(cls, problem: Problem, solution: Solution, faces: tuple[Face, ...] = ()) -> "Design":
        """The design that answers a stated problem with this solution, and any corrected faces."""
        return cls(
            problem,
            failures=sentences(solution.findings, fatal=True),
            warnings=sentences(solution.findings, fatal=False),
            solved=None if solution.problem is problem.ideal else solution.problem,
            faces=faces or None,
            findings=solution.findings,
            made=Faces(solution),
            **{name: getattr(solution, name) for name in _SHARED_FIELDS},
        )

    solution = _forwarded("made.solution")
    degree = _forwarded("map_field.degree")
    basis = _forwarded("map_field.basis")
    coefficients = _forwarded("map_field.values")
    meshed = _forwarded("solution.meshed")
    solved_aperture = _forwarded("solution.solved_aperture")
    potential_at = _forwarded("solution.potential_at")
    rays_at = _forwarded("solution.rays_at")
    rays_on_mesh = _forwarded("solution.rays_on_mesh")

    @cached_property
    def ideal(self) -> "Design":
        """The solver's own design, for rays from a point on perfect faces."""
        if self.solved is None and self.problem.is_ideal:
            return self
        return replace(self, problem=self.solution.problem, solved=None, faces=None, as_freeform=())

    def stated_as(self, problem: Problem, faces: tuple[Face, ...] | None = None) -> "Design":
        """The design that answers another stated problem with this design's solution."""
        return Design.of(problem, self.solution, faces or ())

    def annotated(self, **notes: Any) -> "Design":
        """A copy with these fields changed, as `dataclasses.replace` makes it."""
        return replace(self, **notes)

    def noting(self, *findings: Finding) -> "Design":
        """A copy with these warnings added."""
        warnings = self.warnings + sentences(findings, fatal=False)
        return replace(self, warnings=warnings, findings=self.findings + findings)

    def with_choice(self, chosen: str, why: str) -> "Design":
        """A copy that records one more key that the program has chosen, and its reason."""
        earlier_keys, earlier_reasons = self.choice or ("", "")
        keys = ", ".join(text for text in (earlier_keys, chosen) if text)
        reasons = "; ".join(text for text in (earlier_reasons, why) if text)
        return replace(self, choice=(keys, reasons))

    def anchored(self) -> "Design":
        """Return this design, or raise InputError if its path length cannot reach the anchor."""
        self.solution.anchored()
        return self

    @property
    def converged(self) -> bool:
        return not self.failures

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.coefficients.sum() + self.potential_field.values.sum()))

    @property
    def nodes(self) -> int:
        return len(self.coefficients)

    @property
    def iterations(self) -> int:
        return sum(level.iterations for level in self.history)

    def rays(self, x: ArrayLike) -> Rays:
        """The rays that leave towards x, with their points and normals on both faces."""
        return self.solution.rays_from(within(self.problem.aperture, x, "x"))

    def rays_to(self, y: ArrayLike) -> Rays:
        """The rays that end at y."""
        return self.solution.rays_to(within(self.solution.problem.target.outline, y, "y"))

    def map(self, x: ArrayLike) -> np.ndarray:
        """The point y where the ray towards x ends."""
        return self.rays(x).y

    def potential(self, x: ArrayLike) -> np.ndarray:
        """u1(x), with the constant that the anchored distance sets."""
        return self.solution.potential(within(self.problem.aperture, x, "x"))

    def moved(
        self,
        *,
        first_mirror_distance: float | None = None,
        second_mirror_distance: float | None = None,
        target_distance: float | None = None,
    ) -> "Design":
        """The same map with another anchor or target plane, in the problem's units.

        An ideal design needs no new solve. One that was corrected for its source or its coating
        may need one, and then this issues a DesignWarning, which the new design keeps.
        """
        layout = self.problem.layout
        if first_mirror_distance is not None or second_mirror_distance is not None:
            layout = layout.with_anchor(first_mirror_distance, second_mirror_distance)
        if target_distance is not None:
            layout = replace(layout, target_distance=target_distance)
        if layout == self.problem.layout:
            return self

        if not layout.collimate:
            raise InputError(
                "one freeform face holds only for the lengths that it was designed for; "
                "solve the problem with the new layout"
            )

        solved = None if self.solved is None else replace(self.solved, layout=layout)
        moved = replace(self, problem=replace(self.problem, layout=layout), solved=solved)
        faces_stay = math.isclose(moved.solution.constant, self.solution.constant, abs_tol=1e-12)
        if not faces_stay:
            moved = replace(moved, faces=None, as_freeform=())

        reason = self._reason_to_solve_again(moved)
        if reason is None:
            return moved
        message = f"the moved design needs a new solve: {reason}"
        warn(message, DesignWarning, stacklevel=2)
        return moved.noting(Finding(Kind.LIGHT, message))

    def _reason_to_solve_again(self, moved: "Design") -> str | None:
        """Why this design's map does not serve the moved design, or None if it does."""
        change = misplaced_share(moved._reflected_shares - self._reflected_shares)
        if self.faces or self.solution.problem.target.outline != self.problem.target.outline:
            return "its faces were corrected for the source in the old layout"
        if change > self.problem.solver.aim / 2:
            return f"the coating now reflects differently, which misplaces {change:.2%} of the flux"
        return None

    def reflectance(self, rays: Rays) -> np.ndarray:
        """The share of each designed ray's light that both faces pass on."""
        return self.problem.throughput_of(rays)

    @property
    def _reflected_shares(self) -> np.ndarray:
        """The shares of the reflected flux that fixed samples of the aperture carry."""
        if self.problem.has_even_losses:
            return np.ones(1)
        x, weights = self.problem.aperture.quadrature(16)
        flux = weights * self.problem.source.density(x) * self.reflectance(self.rays(to_pairs(x)))
        return flux / flux.sum()

    @cached_property
    def mirrors(self) -> FaceMeshes:
        """Both faces as triangle meshes that are fine enough to trace."""
        if self.mesh_shortfall:
            warn(self.mesh_shortfall, DesignWarning, stacklevel=3)
        return self.made.meshes

    @property
    def mesh_shortfall(self) -> str | None:
        """A warning if the limit on triangles keeps the meshes from the tolerance, or None."""
        if self.made.resolved or self.failures:
            return None
        return (
            f"the meshes end at {len(self.made.meshes[0].triangles):,} triangles each, too few "
            f"to be sure of solver.tolerance = {self.problem.solver.aim:g}; raise it"
        )

    def coarse_mirrors(self) -> FaceMeshes:
        """Both faces with a few thousand triangles: quick, for drawing and for searches."""
        return self.made.coarse
