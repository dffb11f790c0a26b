"""The wave of a built system at a focus, where rays say nothing of what an error does.

The samples of the aligned system stay where they are. The source's errors give them new amplitudes
and paths. By Fermat's principle, a face that moves by δR adds the path δR · (n d − n′ d′), where d
and d′ are a ray's directions before and after it. So each system takes one propagation, and no
rays.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from femreflector.delivery.light import light_model
from femreflector.design.design import Design
from femreflector.geometry.bins import cell_grid
from femreflector.geometry.coordinates import abs2, dot
from femreflector.geometry.frames import IDENTITY_POSE, Pose
from femreflector.problem.emitters import Emitted, Emitter
from femreflector.problem.problem import Problem
from femreflector.problem.targets import CELLS
from femreflector.raytrace.figures import BORDER, window_of
from femreflector.raytrace.pattern import Pattern, WantedPattern
from femreflector.raytrace.sequential import Poses, SequentialTracer
from femreflector.systems.interfaces import momentum_changes
from femreflector.tolerancing.imperfections import ImperfectSurface
from femreflector.waves.face_to_screen import TiledKernel
from femreflector.waves.leaving_rays import LeavingRays
from femreflector.waves.one_face_propagator import OneFacePropagator
from femreflector.waves.propagation import shared_propagator
from femreflector.waves.samples import phasor

MOST_WAVES = 9  # that stand for partly coherent light
# The most complex products in the propagations of one system. A pattern that needs more has so many
# diffraction spots that rays describe its errors well.
MOST_WORK = 1e9


class BuiltSystem(NamedTuple):
    """What a trace needs of one system with errors."""

    tracer: SequentialTracer
    emitter: Emitter
    poses: Poses


class BuiltLight(NamedTuple):
    pattern: Pattern
    caught: float  # the flux on face 1, over that of the aligned system


@dataclass(frozen=True, eq=False)
class WaveErrors:
    problem: Problem
    rays: LeavingRays
    fields: np.ndarray  # [wave, sample], of the aligned system
    kernel: TiledKernel  # to the subcells of the pattern's window
    wanted: WantedPattern

    @classmethod
    def of(cls, design: Design) -> "WaveErrors | None":
        """None, unless the design has a coherent pattern at a focus that is quick to find."""
        problem = design.problem
        if problem.layout.focal_length is None or light_model(problem).wavelength(problem) is None:
            return None
        propagator = shared_propagator(design)
        assert isinstance(propagator, OneFacePropagator)
        fields, _ = propagator.fields(problem, MOST_WAVES)

        to_screen = propagator.to_screen
        cells = cell_grid(window_of(problem.target), CELLS + 2 * BORDER)
        kernel = to_screen.to(problem.layout.target_distance, to_screen.subdivided(cells))
        if propagator.stretch > 1 or len(fields) * kernel.work > MOST_WORK:
            return None
        return cls(problem, propagator.rays, fields, kernel, WantedPattern(problem.target))

    def light(self, built: BuiltSystem) -> BuiltLight:
        """The light of a system with the errors that this one has."""
        irradiance_gains, source_paths = self._of_source(built.emitter, built.poses.source)
        paths = source_paths + self._of_faces(built) + self._of_defocus(built.tracer.defocus)
        fields = self.fields * np.sqrt(irradiance_gains)
        fields = fields * phasor(paths / self.problem.wavelength_in_units)
        caught = float(abs2(fields).sum() / abs2(self.fields).sum())

        irradiance = sum(abs2(self.kernel.forward(field)) for field in fields)
        low, high = window_of(self.problem.target)
        area = (high - low).real * (high - low).imag / math.prod(self.kernel.shape)
        side = CELLS + 2 * BORDER
        subcells = np.asarray(irradiance, float) * area / caught
        subcells = subcells.reshape(side, -1, side, self.kernel.shape[1] // side)
        return BuiltLight(
            Pattern(self.wanted, subcells.sum(axis=(1, 3)), subcells=subcells), caught
        )

    def _of_source(self, emitter: Emitter, pose: Pose | None) -> tuple[np.ndarray, np.ndarray]:
        """The factor on each sample's flux, and what is added to its path."""
        aligned = self._aligned_source
        moved = self._central_rays(emitter, pose)
        gains = moved.irradiance / (aligned.irradiance + 1e-300)
        return gains, moved.lengths + moved.initial_path - aligned.lengths - aligned.initial_path

    @cached_property
    def _aligned_source(self) -> Emitted:
        return self._central_rays(self.problem.emitter, pose=None)

    def _central_rays(self, emitter: Emitter | None, pose: Pose | None) -> Emitted:
        """The rays to the samples from the emitter's centre. The fields allow for its size."""
        centre = replace(emitter or Emitter(), radius=None, size=None)
        in_own_frame = (pose or IDENTITY_POSE).inverse().move(self.rays.on_faces[0])
        middle = np.full((2, len(in_own_frame)), 0.5)  # the draws that pick the central ray
        return self.problem.source.emit(centre, middle, in_own_frame)

    def _of_faces(self, built: BuiltSystem) -> np.ndarray:
        system = self.problem.system
        changes = momentum_changes(self.rays.legs, system.index)
        paths = np.zeros(len(self.rays.points))
        for face, points in enumerate(self.rays.on_faces):
            moves = (built.poses.of_face(face) or IDENTITY_POSE).move(points) - points
            shape = built.tracer.shapes[face]
            if isinstance(shape, ImperfectSurface):
                moves = moves + system.interfaces[face].outward * shape.displacements(points)
            paths -= dot(moves, changes[face])
        return paths

    def _of_defocus(self, defocus: float) -> np.ndarray:
        screen = self.problem.system.screen
        places, aligned_paths = self._aligned_landings
        moved = screen.at(screen.distance + defocus)
        return moved.path_to(self.rays.points, places) - aligned_paths

    @cached_property
    def _aligned_landings(self) -> tuple[np.ndarray, np.ndarray]:
        """Where each sample's ray meets the plane, and its path from the face to there."""
        screen = self.problem.system.screen
        places, _ = self.rays.landings(screen)
        return places, screen.path_to(self.rays.points, places)
