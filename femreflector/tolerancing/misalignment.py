"""Traces of a system whose parts are out of place. These run in an executor's workers."""

import logging
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from femreflector.design.design import Design
from femreflector.geometry.bins import in_box, misplaced_share
from femreflector.geometry.coordinates import to_pairs
from femreflector.geometry.frames import STILL, Frame, Pose
from femreflector.geometry.mirror import Mirror
from femreflector.problem.emitters import Emitter
from femreflector.problem.making import Making
from femreflector.problem.problem import Problem
from femreflector.raytrace.detector import Detector, arrivals, detect, soft_histogram
from femreflector.raytrace.sequential import Bundle, Poses, SequentialTracer
from femreflector.systems.mounts import Motion
from femreflector.tolerancing.imperfections import ImperfectSurface

log = logging.getLogger(__name__)

FIGURES = ("misplaced", "pointing", "divergence")
# An error moves a wave's fringes too, and so up to about this many times the flux. The factor in
# response.py is smaller, as it carries the wave's own pattern along, where these traces have none.
FRINGES = 1.5
_ENOUGH = 0.03  # a limit may leave this share of the budget unused
_PROBES = 2048  # the rays by which a compensator is set
_ADJUSTMENTS = 3  # Gauss–Newton steps; the rays move nearly in proportion to the errors
STEP = 1e-6  # of the largest error: small enough for a derivative
# Of the budget. An adjustment whose whole travel does less, as that of a lens along a parallel
# beam, is left alone.
_UNFELT = 0.1
_SHAPES = ("form", "power"), ("form", "astigmatism"), ("slope", "ripple")


def motions_of(problem: Problem) -> tuple[Motion, ...]:
    """Every error of a system, in the order in which they are drawn."""
    own = problem.source.mount.motions
    system = problem.system
    parts = (motion for mount in system.mounts for motion in mount.motions)
    shapes = (Motion(f"{system.noun} {k}", *shape) for k in (1, 2) for shape in _SHAPES)
    return *own[:3], *parts, *own[3:], *shapes


def adjustable(problem: Problem, making: Making) -> tuple[str, ...]:
    """The compensators that a shop uses: those stated, or else all that the system has."""
    return problem.compensators if making.compensate is None else tuple(making.compensate)


@dataclass(frozen=True, eq=False)
class Rig:
    """All that a worker needs. Each part moves in its frame, and tilts about that origin."""

    problem: Problem
    mirrors: tuple[Mirror, Mirror]
    frames: tuple[Frame, ...]
    emitter: Emitter
    rays: int
    budget: np.ndarray = field(default_factory=lambda: np.ones(len(FIGURES)))
    compensate: tuple[str, ...] = ()
    gain: float = 1.0  # how many times as much flux moves as the rays show
    adjustment: np.ndarray | None = None  # what each error adds to the compensators, if it is known

    @cached_property
    def motions(self) -> tuple[Motion, ...]:
        return motions_of(self.problem)

    @cached_property
    def adjusted(self) -> list[int]:
        """The places among `motions` of those that make up for the others."""
        mounts = {mount.compensator: mount for mount in self.problem.mounts}
        return [self.motions.index(m) for part in self.compensate for m in mounts[part].adjusted]

    @cached_property
    def largest(self) -> np.ndarray:
        """Of each error, the largest that is tried."""
        system = self.problem.system
        radii = [surface.radius for surface in self.tracer.surfaces]
        nearest = float(system.chart.distances(self.mirrors[0].points).min())

        def largest(motion: Motion) -> float:
            radius = radii[motion.part == f"{system.noun} 2"]
            sizes = {"shift": min(radius, nearest / 4), "form": radius / 100, "tilt": 0.5}
            return sizes.get(motion.kind, 0.02)

        return np.array([largest(motion) for motion in self.motions])

    @cached_property
    def tracer(self) -> SequentialTracer:
        return SequentialTracer(self.problem, self.mirrors)

    @cached_property
    def _aligned(self) -> Detector:
        return self._traced(np.zeros(len(self.motions)))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "tracer"}

    def added(self, errors: np.ndarray) -> np.ndarray:
        """What errors, one for each of `motions`, add to the FIGURES."""
        aligned = self._aligned
        moved = self._traced(errors)
        change = np.subtract(*(d.patterns[0] / (d.flux * d.reflectance) for d in (moved, aligned)))
        spread = max(moved.divergence**2 - aligned.divergence**2, 0) ** 0.5
        pointing = abs(moved.pointing - aligned.pointing)
        return np.array([self.gain * misplaced_share(change), pointing, spread])

    def compensated(self, errors: np.ndarray) -> np.ndarray:
        """With the compensators set so that the rays come nearest to the aligned ones.

        A shop's errors are small, so its linear `adjustment` serves. With no shop, an error goes
        up to its limit, which may be far beyond first order.
        """
        if self.adjustment is not None:
            return errors + errors @ self.adjustment
        errors = errors.copy()
        for _ in range(_ADJUSTMENTS if self.adjusted else 0):
            aligned, jacobian = self._linearised
            errors[self.adjusted] += self._settings(jacobian, self._probed(errors) - aligned)
        return errors

    def _settings(self, jacobian: np.ndarray, change: np.ndarray) -> np.ndarray:
        """Of the compensators, to undo a change of the probes."""
        seen = np.isfinite(np.c_[jacobian, change]).all(axis=1)
        travel = self.largest[self.adjusted]
        left, sizes, right = np.linalg.svd(jacobian[seen] * travel, full_matrices=False)
        felt = sizes > _UNFELT
        return -(travel[:, None] * right[felt].T / sizes[felt]) @ (left[:, felt].T @ change[seen])

    def _weighed(self, bundle: Bundle) -> np.ndarray:
        """Rays as numbers, scaled so that the size of a change is about its share of the budget."""
        y, angles, _ = arrivals(bundle, self.problem.system, None)
        places = to_pairs(in_box(self.problem.target.outline.box, y))
        angles = to_pairs(angles) / self.budget[1:].min()
        shares = bundle.design_flux / bundle.design_flux.sum()
        gains = bundle.flux / (bundle.design_flux + 1e-300) / 2
        changes = np.c_[np.c_[places, gains] / self.budget[0], angles]
        return (changes * np.sqrt(shares)[:, None]).ravel()

    def system(self, errors: np.ndarray) -> tuple[SequentialTracer, Emitter, Poses]:
        """The arguments of a trace with these errors, one for each of `motions`."""
        shift, parts, turn, *shapes = np.split(errors, [3, -9, -6, -3])
        each = zip(self.tracer.surfaces, self.frames, self._boxes, shapes, strict=True)
        tracer: Any = copy(self.tracer)
        tracer.surfaces = [
            ImperfectSurface(s, f, box, *e) if e.any() else s for s, f, box, e in each
        ]
        turned = Pose(Rotation.from_rotvec(turn).as_matrix(), np.zeros(3)) if turn.any() else None
        poses = [STILL, STILL]
        sizes = dict(zip(self.motions[3:], parts, strict=False))
        for mount in self.problem.system.mounts:
            pose = _pose(self.frames[mount.faces[0]], {m: sizes[m] for m in mount.motions})
            for k in mount.faces:
                poses[k] = Pose(poses[k].rotation @ pose.rotation, poses[k].move(pose.shift))
        return tracer, self.problem.source.displaced(self.emitter, shift), (turned, *poses)

    @cached_property
    def _linearised(self) -> tuple[np.ndarray, np.ndarray]:
        """The aligned probes, and their derivatives with respect to the compensators."""
        aligned = self._probed(0 * self.largest)
        steps = np.diag(STEP * self.largest)
        rates = [(self._probed(steps[k]) - aligned) / steps[k, k] for k in self.adjusted]
        return aligned, np.array(rates).T

    def _probed(self, errors: np.ndarray) -> np.ndarray:
        tracer, emitter, poses = self.system(errors)
        return self._weighed(tracer.follow(0, _PROBES, emitter, poses))

    def _traced(self, errors: np.ndarray) -> Detector:
        tracer, emitter, poses = self.system(errors)
        binning = partial(soft_histogram, self.problem.target.outline.box)
        return detect(tracer, self.rays, binnings=[binning], emitter=emitter, poses=poses)

    @cached_property
    def _boxes(self) -> list[np.ndarray]:
        local = (f.to_local(m.points) for f, m in zip(self.frames, self.mirrors, strict=True))
        return [np.quantile(points[:, :2], [0, 1], axis=0) for points in local]


def rig_for(
    design: Design, emitter: Emitter, rays: int, budget: np.ndarray, compensate: tuple[str, ...]
) -> Rig:
    mirrors = design.mirrors
    gain = 1.0
    if design.problem.source.is_coherent:
        # Rays through faces that are corrected for a wave form caustics that it does not have.
        mirrors = design.solution.tessellation.mirrors
        gain = FRINGES
    return Rig(design.problem, mirrors, design.made.frames, emitter, rays, budget, compensate, gain)


def figures(rig: Rig, samples: np.ndarray) -> np.ndarray:
    """For each sample, the FIGURES, and then how far each compensator has moved."""
    log.info("tracing %d randomly misaligned systems", len(samples))
    rows = []
    for errors in samples:
        added = rig.added(after := rig.compensated(errors))
        # Nobody keeps an adjustment that fails a system which passes without it.
        failed = rig.adjusted and (added > rig.budget).any()
        if failed and ((plain := rig.added(errors)) <= rig.budget).all():
            added = plain
            after = errors
        rows.append(np.r_[added, (after - errors)[rig.adjusted]])
    return np.array(rows)


def limit(rig: Rig, motion: Motion) -> tuple[float, np.ndarray, str | None]:
    """The largest error of either sign within the budget, what it adds, and what limits it.

    It is the wider of the limits with and without the adjustment. For a compensator's own motion
    it says how finely that must be set, unless the rig has a shop's `adjustment`.
    """
    log.info("finding the limit of %s %s %s", *motion)
    place = rig.motions.index(motion)
    helped = bool(rig.adjusted) and (place not in rig.adjusted or rig.adjustment is not None)
    ways: list[Callable] = [np.copy, rig.compensated] if helped else [np.copy]
    return max((_limit(rig, place, way) for way in ways), key=lambda found: found[0])


def _limit(rig: Rig, place: int, adjust: Callable) -> tuple[float, np.ndarray, str | None]:
    budget = rig.budget
    largest = float(rig.largest[place])

    def adds(size: float, sign: int = 1) -> np.ndarray:
        return rig.added(adjust(sign * size * np.eye(len(rig.motions))[place]))

    size, added = _largest_within(adds, budget, largest / 1000, largest)
    opposite = adds(size, -1)
    if (opposite > budget).any():
        size, added = _largest_within(
            partial(adds, sign=-1), budget, size / (opposite / budget).max(), size
        )
    elif (opposite / budget).max() > (added / budget).max():
        added = opposite
    return size, added, FIGURES[(added / budget).argmax()] if size < largest else None


def _largest_within(
    adds: Callable[[float], np.ndarray], budget: np.ndarray, size: float, largest: float
) -> tuple[float, np.ndarray]:
    """The figures grow nearly in proportion to the error, so a few secant steps find its limit."""
    best = None
    too_large = np.inf
    last = (0.0, 0.0)
    for _ in range(40):
        added = adds(size)
        used = float((added / budget).max())
        if used <= 1:
            best = size, added
        else:
            too_large = size
        low = best[0] if best else 0.0
        if best and (1 - _ENOUGH <= used <= 1 or low >= min(largest, (1 - _ENOUGH) * too_large)):
            return best
        slope = (used - last[1]) / (size - last[0])
        guess = size + (1 - _ENOUGH / 2 - used) / slope if slope > 0 else np.inf
        last = (size, used)
        size = min(guess, 30 * size, largest)
        if not low < size < too_large:
            size = (low + min(too_large, largest)) / 2
    return best or (last[0], added)


def _pose(frame: Frame, errors: dict[Motion, float]) -> Pose:
    """Shifts along the frame's axes, and a rotation vector in them."""
    vectors = {"shift": np.zeros(3), "tilt": np.zeros(3)}
    for motion, size in errors.items():
        vectors[motion.kind] += size * frame.axes["xyz".index(motion.axis)]
    rotation = Rotation.from_rotvec(vectors["tilt"]).as_matrix()
    return Pose(rotation, frame.origin - rotation @ frame.origin + vectors["shift"])
