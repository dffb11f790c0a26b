"""The faces that get made, with the same members whether or not they were corrected."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from femreflector.design.face import Face, face_frame, fitted_face
from femreflector.design.forms.equations import SagEquation
from femreflector.design.revolved import revolved_meshes
from femreflector.design.smoothing.single import smooth_faces
from femreflector.design.solution import Solution
from femreflector.design.tessellation import COARSE_RINGS
from femreflector.geometry.curvature import smallest_concave_radius
from femreflector.geometry.frames import Frame
from femreflector.geometry.spline_surface import SmoothPair
from femreflector.geometry.surface_mesh import FaceMeshes
from femreflector.systems.system import Rays

RINGS_PER_SPAN = 1.1  # of a corrected face's mesh, which puts three triangles across a span
FEWEST_RINGS = 80  # of that mesh, however few spans the face has
SEPARATE_SPANS = 96  # of a face that is fitted on its own for an export
TOOL_HEADROOM = 1.2  # the smooth export of a solution may be this much sharper than its mesh


@dataclass(frozen=True, eq=False)
class Faces:
    """The faces of a solution that no correction has reshaped."""

    solution: Solution
    splines: tuple[Face, ...] = ()  # any corrected faces, which a file holds besides the solution
    stored_frames: tuple[Frame, ...] = ()  # if given, these take the place of computed `frames`

    headroom: ClassVar[float] = TOOL_HEADROOM

    @property
    def meshes(self) -> FaceMeshes:
        """A triangle mesh of each face."""
        return self._round_meshes if self.is_round else self.solution.tessellation.mirrors

    @cached_property
    def is_round(self) -> bool:
        """Whether each face is exactly a surface of revolution about the source's axis."""
        solution = self.solution
        return solution.converged and not solution.creased and solution.problem.is_round

    @cached_property
    def _round_meshes(self) -> FaceMeshes:
        return revolved_meshes(self.solution)

    @property
    def equations(self) -> list[SagEquation | None]:
        """The equation of each face that is an asphere or a polynomial."""
        forms = [face.form for face in self.splines] or [None for _ in self.solution.system.faces]
        return [form if isinstance(form, SagEquation) else None for form in forms]

    @property
    def resolved(self) -> bool:
        """Whether `meshes` are fine enough to trace."""
        return self.solution.tessellation.fine_enough

    @property
    def coarse(self) -> FaceMeshes:
        """Meshes with a few thousand triangles: quick, for drawing and for searches."""
        return self.solution.coarse

    def points_under(self, rays: Rays) -> list[np.ndarray]:
        """Where the solver's rays meet each face. A correction moves these points with the face."""
        return [rays.on(face)[0] for face in self.solution.system.faces]

    def editable(self, spans: Sequence[int]) -> tuple[Face, ...]:
        """The faces as splines that a correction can change. A new fit gets these spans."""
        return tuple(fitted_face(self.solution, k, count) for k, count in enumerate(spans))

    def smooth(self, margins: Sequence[float], tool_radius: float | None = None) -> SmoothPair:
        """The faces as B-spline surfaces with room for these margins. It may raise LinAlgError.

        Two free faces follow from one smooth potential, which keeps all paths equal. If there is no
        such fit, each face is fitted on its own, which rounds off more detail but cannot fold.
        """
        from femreflector.design.smoothing.pair import smooth_pair  # slow to import

        if len(self.solution.system.free_faces) == 1:
            return smooth_faces(self.solution)

        try:
            return smooth_pair(self.solution, (margins[0], margins[1]), tool_radius)
        except np.linalg.LinAlgError:
            if not self.solution.converged:
                raise
        faces = self.editable([SEPARATE_SPANS for _ in self.solution.system.faces])
        return SmoothPair(tuple(face.surface() for face in faces))

    @cached_property
    def radii(self) -> list[float]:
        """The smallest concave radius that each face is sure to keep when it is exported."""
        return [smallest_concave_radius(mesh) / self.headroom for mesh in self.from_air]

    @cached_property
    def from_air(self) -> FaceMeshes:
        """The meshes as a tool meets them, with their normals in the air."""
        faces = zip(self.solution.system.interfaces, self.meshes, strict=True)
        return tuple(interface.from_air(mesh) for interface, mesh in faces)

    @cached_property
    def frames(self) -> tuple[Frame, ...]:
        """Each face's own frame, in which a shop cuts it and a lens design program holds it."""
        if self.stored_frames:
            return self.stored_frames
        frames = []
        for face, (mesh, equation) in enumerate(zip(self.from_air, self.equations, strict=True)):
            if equation is not None:
                frames.append(equation.frame)
                continue
            axial_points, _ = self.solution.axial.on(face)
            origin = axial_points[0] * [0, 0, 1] if self.is_round else axial_points[0]
            frames.append(face_frame(self.solution.problem, origin, mesh.normals, self.is_round))
        return tuple(frames)


class CorrectedFaces(Faces):
    """Faces that a correction has reshaped. Splines take the place of the solution's own."""

    headroom = 1.0  # the meshes and the export come from the same splines

    @cached_property
    def meshes(self) -> FaceMeshes:
        spans = (max(face.spline.spans) for face in self.splines)
        return self._meshed([max(round(RINGS_PER_SPAN * count), FEWEST_RINGS) for count in spans])

    @cached_property
    def is_round(self) -> bool:
        forms = [self.splines[k].form for k in self.solution.system.free_faces]
        return all(form is not None and form.is_round for form in forms)

    @property
    def resolved(self) -> bool:
        return True

    @cached_property
    def coarse(self) -> FaceMeshes:
        return self._meshed([COARSE_RINGS for _ in self.splines])

    def points_under(self, rays: Rays) -> list[np.ndarray]:
        pairs = zip(self.splines, super().points_under(rays), strict=True)
        return [face.at(face.interface.chart.through(points))[0] for face, points in pairs]

    def editable(self, spans: Sequence[int]) -> tuple[Face, ...]:
        return self.splines

    def smooth(self, margins: Sequence[float], tool_radius: float | None = None) -> SmoothPair:
        return SmoothPair(tuple(face.surface() for face in self.splines))

    def _meshed(self, rings: list[int]) -> FaceMeshes:
        return tuple(face.mesh(count) for face, count in zip(self.splines, rings, strict=True))
