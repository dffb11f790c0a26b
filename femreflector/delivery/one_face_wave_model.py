"""Light as a scalar wave through one freeform face, to a screen or to a focus."""

from typing import Any

import numpy as np

from femreflector.delivery.delivered import Delivered
from femreflector.delivery.far_field import FarFieldSamples
from femreflector.delivery.ray_model import RayModel
from femreflector.delivery.wave_model import WaveModel, wave_of
from femreflector.design.design import Design
from femreflector.geometry.surface_mesh import FaceMeshes
from femreflector.problem.problem import Problem
from femreflector.waves.propagation import export_path_error


class OneFaceWaveModel(WaveModel):
    def far_field_samples(self, design: Design) -> FarFieldSamples:
        """The light spreads by its design far more than by diffraction, so rays will do."""
        return RayModel().far_field_samples(design)

    def path_error(self, design: Design, meshes: FaceMeshes) -> float | None:
        return export_path_error(design, meshes)

    def figures_along_beam(self, problem: Problem, light: Delivered) -> dict[str, Any]:
        """At a focus, the planes are given by their defocus."""
        figures = super().figures_along_beam(problem, light)
        if problem.layout.focal_length is not None:
            holds = figures["holds"]
            for key in ("range", "searched"):
                if holds[key] is not None:
                    holds[key] = np.subtract(holds[key], problem.layout.target_distance).tolist()
        return figures

    def own_views(self, light: Delivered) -> dict[str, np.ndarray]:
        """The side view alone, as no wavefront is wanted here."""
        return {"side": self._side_view(wave_of(light))}
