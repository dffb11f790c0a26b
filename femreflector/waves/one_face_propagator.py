"""The sampled rays of a design with one freeform face, which wave calculations can share."""

import logging

import numpy as np

from femreflector.design.analyses import AnalysisCache
from femreflector.design.face import Face
from femreflector.geometry.surface_mesh import FaceMeshes
from femreflector.problem.problem import Problem
from femreflector.waves.face_to_screen import FaceToScreenPropagator
from femreflector.waves.leaving_rays import RaySampler
from femreflector.waves.samples import ZONE_SLOPE
from femreflector.waves.system_propagator import MOST_WAVES, PER_SPAN, weighted_fields
from femreflector.waves.wave import Wave

log = logging.getLogger(__name__)

# The most samples that are spent on Fresnel zones. They span about 60 zones each way.
MOST_FOR_ZONES = 80_000
MOST_ALONG_AXIS = 2000
WAVE_SAMPLES = 400_000  # the budget for the samples of all the waves of partly coherent light


class OneFacePropagator:
    """Carries a source's waves through one freeform face.

    If a wide fan spans very many Fresnel zones, the wavelength is stretched by the factor
    `stretch`. That caps the cost, and overstates fringes that are finer than a bin in any case.

    `splines` holds the design's smooth faces if a correction made any, and is otherwise empty.
    """

    def __init__(
        self, problem: Problem, meshes: FaceMeshes, splines: tuple[Face, ...], cache: AnalysisCache
    ) -> None:
        sampler = RaySampler(problem, meshes, cache)
        self.zones, fewest = sampler.needed_counts()
        for_zones = self.zones / ZONE_SLOPE
        too_many = for_zones.prod() / MOST_FOR_ZONES
        self.stretch = max(too_many, (for_zones.max() / MOST_ALONG_AXIS) ** 2, 1)

        counts = np.maximum(for_zones / self.stretch**0.5, fewest)
        if splines:
            counts = np.maximum(counts, PER_SPAN[0] * np.array(splines[-1].spline.spans))
        self.rays = sampler(np.ceil(counts).astype(int).tolist())
        log.info("carrying the wave from %s samples of the face", f"{len(self.rays.x):,}")
        wavelength = self.stretch * problem.wavelength_in_units
        self.to_screen = FaceToScreenPropagator(problem, self.rays, wavelength)

    def fields(self, problem: Problem, most_waves: int) -> tuple[np.ndarray, float]:
        """A source's fields [wave, sample], and the share of their flux that the faces pass on."""
        rays = self.rays
        inside = np.linalg.norm(rays.points - rays.on_faces[0], axis=-1)
        throughputs = problem.throughput(*rays.legs, inside=inside)
        wavelength = self.to_screen.wavelength
        fields, passed = weighted_fields(problem, rays.first, throughputs, most_waves, wavelength)
        return fields * np.float32(rays.arrived**0.5), passed

    def wave_of(self, problem: Problem) -> Wave:
        """The wave of a problem's source, which may differ from the propagator's in width alone."""
        affordable = WAVE_SAMPLES / len(self.rays.x)
        most_waves = int(np.clip(affordable, problem.source.fewest_waves, MOST_WAVES))
        return self.wave_from(problem, *self.fields(problem, most_waves))

    def wave_from(self, problem: Problem, fields: np.ndarray, throughput: float) -> Wave:
        assert problem.source.wavelength is not None
        return Wave(
            problem,
            wavelength=problem.source.wavelength,
            distance=problem.layout.target_distance,
            reflectance=throughput,
            arrived=self.rays.arrived,
            _beam=self.to_screen,
            _fields=fields,
            stretch=self.stretch,
        )
