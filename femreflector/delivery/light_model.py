"""What rays and waves have in common: all that the rest of the package may ask of either.

light.py chooses between ray_model.py and wave_model.py. No other code knows which it has.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from femreflector.delivery.delivered import Delivered
from femreflector.delivery.effects import Effect, EffectProbe
from femreflector.delivery.far_field import FarFieldSamples
from femreflector.design.design import Design
from femreflector.findings import Findings
from femreflector.geometry.surface_mesh import FaceMeshes
from femreflector.problem.problem import Problem
from femreflector.raytrace.trace import Trace


class LightModel(ABC):
    """A way to calculate the light. The defaults here are those of rays, which need the least."""

    # Tolerances are always found with rays. These empirical safety factors allow for how much more
    # sensitive the real light is: in a full trace of each built system, and in the linear model.
    traced_safety_factor: ClassVar[float] = 1.0
    linear_safety_factor: ClassVar[float] = 1.0

    # By this factor a correction for the light may enlarge the smallest concave radius of a face.
    rim_easing: ClassVar[float] = 1.0

    # Whether a correction meets a required uniformity by spilling light past the outline.
    trades_light_for_uniformity: ClassVar[bool] = True
    # The highest `peak` without a warning, where the problem requires none.
    usual_peak: ClassVar[float | None] = 0.25

    # How an exported face is checked, once it has been read back.
    export_ray_share: ClassVar[float] = 1.0  # of the usual number of rays
    export_cells_per_span: ClassVar[int] = 0  # of a corrected face; 0 asks for the usual mesh
    export_resamplings: ClassVar[int] = 1  # how often a finer mesh is tried before a warning

    # The light itself.

    @abstractmethod
    def delivered(
        self, design: Design, meshes: FaceMeshes | None, distance: float | None
    ) -> Delivered:
        """The light of the stated source, through the design's faces or through these meshes."""

    @abstractmethod
    def analysed(self, design: Design, traced: Trace) -> Delivered:
        """The light for the emitter, the plane and the wavelength that a trace was made with."""

    @abstractmethod
    def exported(self, design: Design, traced: Trace, meshes: FaceMeshes | None) -> Delivered:
        """The light through an export's meshes, or the design's own. `traced` is their trace."""

    @abstractmethod
    def far_field_samples(self, design: Design) -> FarFieldSamples:
        """The directions in which the stated source's light goes to the target, unobstructed."""

    def path_error(self, design: Design, meshes: FaceMeshes) -> float | None:
        """The RMS path in waves by which an export's faces differ, if that is checked by itself."""
        return None

    def of_other_widths(
        self, design: Design, light: Delivered, others: Iterable[Design]
    ) -> list[Delivered]:
        """The light of each of the `others`: the same faces under a wider or narrower source.

        An empty list tells the caller to estimate that by reweighting rays.
        """
        return []

    # What a design needs to know of it.

    def wavelength(self, problem: Problem) -> float | None:
        """The wavelength in nanometres at which the light diffracts, or None if it does not."""
        return None

    def meshes_for_rays(self, design: Design) -> FaceMeshes:
        """The faces on which traced rays best stand for this light."""
        return design.mirrors

    @abstractmethod
    def blur_words(self, problem: Problem) -> str | None:
        """Words that complete "of the layouts found, it …", if the least blur decided."""

    # Judging and reporting it.

    @abstractmethod
    def effects(
        self, design: Design, light: Delivered, probe: EffectProbe, aim: float
    ) -> Iterator[Effect]:
        """The causes of misplaced flux whose size depends on the model.

        `aim` is the misplaced share that would be acceptable.
        """

    def fringe_fault(self, light: Delivered) -> str | None:
        """Words that complete "the pattern …", if it has fringes that misplace little flux."""
        return None

    def trace_warnings(self, traced: Trace) -> Findings:
        """The warnings of a trace that the light from `analysed` does not give itself."""
        return tuple(finding for finding in traced.findings if not finding.fatal)

    def figures_along_beam(self, problem: Problem, light: Delivered) -> dict[str, Any]:
        """The report's figures that need the light on further planes, and so take longer."""
        return {}

    def own_views(self, light: Delivered) -> dict[str, np.ndarray]:
        """Arrays for further pictures, by their names in the report."""
        return {}

    def save(self, light: Delivered, folder: Path) -> None:  # noqa: B027  (rays leave no file)
        """Write what an output folder holds of this light, besides the report."""
