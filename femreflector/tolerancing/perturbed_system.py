"""Traces of a system whose parts are out of place. These run in an executor's workers."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from femreflector.delivery.light import light_model
from femreflector.design.analyses import AnalysisCache
from femreflector.design.design import Design
from femreflector.geometry.bins import BINS, misplaced_share, to_unit_square
from femreflector.geometry.coordinates import to_pairs
from femreflector.geometry.frames import Frame
from femreflector.geometry.surface_mesh import FaceMeshes
from femreflector.problem.emitters import Emitter
from femreflector.problem.problem import Problem
from femreflector.raytrace.detector import Detector, detect, soft_histogram
from femreflector.raytrace.figures import in_bins
from femreflector.raytrace.sequential import Hittable, SequentialTracer
from femreflector.systems.mounts import Motion
from femreflector.tolerancing.compensator import Compensator
from femreflector.tolerancing.imperfections import ImperfectSurface
from femreflector.tolerancing.perturbation import Perturbation, motions_of
from femreflector.tolerancing.wave_errors import BuiltSystem, WaveErrors

FIGURES = ("misplaced", "pointing", "divergence")  # errors add to these, and a budget limits them
STEP = 1e-6  # the step of a finite difference, as a share of the largest error
_PROBE_RAYS = 2048  # the rays that are traced to set the compensator
_ADJUSTMENTS = 3  # Gauss–Newton steps; the rays move nearly in proportion to the errors


@dataclass(frozen=True, eq=False)
class PerturbedSystem:
    """A design that can be traced with any errors. `errors` has a size for each of `motions`."""

    problem: Problem
    meshes: FaceMeshes
    frames: tuple[Frame, ...]  # each part moves in the frame of its first face
    emitter: Emitter
    rays: int
    budget: np.ndarray = field(default_factory=lambda: np.ones(len(FIGURES)))
    compensate: tuple[str, ...] = ()  # the names of the parts that are adjusted
    safety_factor: float = 1.0  # how many times as much flux moves as the rays show
    # From the linear model: what each error adds to each motion, once the system is adjusted.
    adjustment: np.ndarray | None = None
    cache: AnalysisCache | None = None
    waves: WaveErrors | None = None  # if given, these find the light, and rays only adjust it

    @classmethod
    def of(
        cls,
        design: Design,
        emitter: Emitter,
        rays: int,
        budget: np.ndarray,
        compensate: tuple[str, ...],
    ) -> "PerturbedSystem":
        model = light_model(design.problem)
        return cls(
            problem=design.problem,
            meshes=model.meshes_for_rays(design),
            frames=design.made.frames,
            emitter=emitter,
            rays=rays,
            budget=budget,
            compensate=compensate,
            safety_factor=model.traced_safety_factor,
            cache=design.solution.analyses,
            waves=WaveErrors.of(design),
        )

    def __getstate__(self) -> dict[str, Any]:
        """The ray caster cannot be sent to another process, which builds its own."""
        return {name: value for name, value in vars(self).items() if name != "tracer"}

    @cached_property
    def motions(self) -> tuple[Motion, ...]:
        return motions_of(self.problem)

    @property
    def angle_budget(self) -> float:
        """The budget for a turn of the rays. It is infinite unless they should be parallel."""
        return self.budget[1:].min() if self.problem.system.receiver.collimates else np.inf

    @cached_property
    def tracer(self) -> SequentialTracer:
        return SequentialTracer.of(self.problem, self.meshes, self.cache)

    @cached_property
    def largest(self) -> np.ndarray:
        """The largest size of each error that is ever tried."""
        system = self.problem.system
        nearest = float(system.chart.distances(self.meshes[0].points).min())
        radii = [surface.radius for surface in self.tracer.surfaces]
        radius_of = {f"{system.parts.noun} {k + 1}": radii[k] for k in system.faces}

        def largest(motion: Motion) -> float:
            radius = radius_of.get(motion.part, radii[0])
            if motion in system.receiver.motions:
                low, high = self.problem.target.outline.box
                return system.screen.depth_of_field(radii[-1], abs(high - low))
            if motion.kind == "shift":
                return min(radius, nearest / 4)
            if motion.kind == "form":
                return radius / 100
            if motion.kind == "tilt":
                return 0.5  # radians
            return 0.02  # radians, of slope or collimation

        return np.array([largest(motion) for motion in self.motions])

    @cached_property
    def compensator(self) -> Compensator:
        mounts = {mount.compensator: mount for mount in self.problem.mounts}
        adjusted = [motion for name in self.compensate for motion in mounts[name].adjusted]
        places = [self.motions.index(motion) for motion in adjusted]
        return Compensator(places, self.largest[places])

    def built(self, errors: np.ndarray) -> BuiltSystem:
        """The system with these errors, ready to be traced."""
        sizes = dict(zip(self.motions, errors, strict=True))
        perturbation = Perturbation.of(self.problem, sizes)
        shapes: list[Hittable] = list(self.tracer.surfaces)
        for k, shape in enumerate(perturbation.shapes):
            if any(shape):
                surface = self.tracer.surfaces[k]
                shapes[k] = ImperfectSurface(surface, self.frames[k], self._lit_boxes[k], *shape)
        return BuiltSystem(
            tracer=replace(self.tracer, shapes=tuple(shapes), defocus=perturbation.defocus),
            emitter=self.problem.source.displaced(self.emitter, perturbation.source_displacement),
            poses=perturbation.poses(self.frames),
        )

    def added(self, errors: np.ndarray) -> np.ndarray:
        """What errors add to each of the FIGURES. They add to the divergence in quadrature."""
        if self.waves is not None:
            cells = self.waves.light(self.built(errors)).pattern.cells
            return np.array([moved_share(cells, self._aligned_cells), 0, 0])

        aligned = self._aligned
        moved = self._detected(errors)
        misplaced = misplaced_share(_shares(moved) - _shares(aligned))
        if not self.problem.system.receiver.collimates:
            return np.array([self.safety_factor * misplaced, 0, 0])

        pointing = abs(moved.pointing - aligned.pointing)
        divergence = max(moved.divergence**2 - aligned.divergence**2, 0) ** 0.5
        return np.array([self.safety_factor * misplaced, pointing, divergence])

    def compensated(self, errors: np.ndarray) -> np.ndarray:
        """The errors once the compensator has been set.

        A shop's errors are small, so the linear model's `adjustment` serves for them. Without a
        shop, an error goes up to its limit, which may be far beyond first order. The compensator is
        then set by traced rays, in a few steps.
        """
        if self.adjustment is not None:
            return errors + errors @ self.adjustment
        errors = errors.copy()
        if not self.compensator.places:
            return errors
        aligned, jacobian = self._linearised
        for _ in range(_ADJUSTMENTS):
            change = self._observables(errors) - aligned
            arrived = np.isfinite(np.c_[jacobian, change]).all(axis=1)
            settings = self.compensator.settings(jacobian[arrived], change[arrived])
            errors[self.compensator.places] += settings
        return errors

    @cached_property
    def _aligned(self) -> Detector:
        return self._detected(np.zeros(len(self.motions)))

    @cached_property
    def _aligned_cells(self) -> np.ndarray:
        assert self.waves is not None
        return self.waves.light(self.built(np.zeros(len(self.motions)))).pattern.cells

    def _detected(self, errors: np.ndarray) -> Detector:
        tracer, emitter, poses = self.built(errors)
        binning = partial(soft_histogram, self.problem.target.outline.box)
        return detect(tracer, self.rays, binnings=[binning], emitter=emitter, poses=poses)

    def _observables(self, errors: np.ndarray) -> np.ndarray:
        """The places, fluxes and angles of a few rays, scaled as `Compensator` takes them."""
        tracer, emitter, poses = self.built(errors)
        bundle = tracer.follow(0, _PROBE_RAYS, emitter, poses)
        arrivals = tracer.arrivals(bundle)
        places = to_pairs(to_unit_square(self.problem.target.outline.box, arrivals.places))
        gains = bundle.flux / (bundle.design_flux + 1e-300) / 2
        angles = to_pairs(arrivals.angles)

        misplaced_budget = self.budget[0]
        scaled = np.c_[np.c_[places, gains] / misplaced_budget, angles / self.angle_budget]
        shares = bundle.design_flux / bundle.design_flux.sum()
        return (scaled * np.sqrt(shares)[:, None]).ravel()

    @cached_property
    def _linearised(self) -> tuple[np.ndarray, np.ndarray]:
        """The aligned observables, and their derivatives by the compensator's settings."""
        aligned = self._observables(np.zeros(len(self.motions)))
        steps = np.diag(STEP * self.largest)
        rates = [
            (self._observables(steps[k]) - aligned) / steps[k, k] for k in self.compensator.places
        ]
        return aligned, np.array(rates).T

    @cached_property
    def _lit_boxes(self) -> list[np.ndarray]:
        """For each face, the lowest and the highest x and y in its own frame."""
        faces = zip(self.frames, self.meshes, strict=True)
        local = [frame.to_local(mesh.points)[:, :2] for frame, mesh in faces]
        return [np.quantile(points, [0, 1], axis=0) for points in local]


def _shares(detector: Detector) -> np.ndarray:
    return detector.patterns[0] / (detector.flux * detector.reflectance)


def moved_share(cells: np.ndarray, aligned_cells: np.ndarray) -> float:
    """The share of the flux that has moved to other bins, or into or out of the outline's box."""
    return misplaced_share(in_bins(cells - aligned_cells, BINS))
