"""Traces of a system whose parts are out of place. These run in an executor's workers."""

import logging
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from femreflector.geometry.bins import in_box, misplaced_share
from femreflector.geometry.coordinates import to_pairs
from femreflector.geometry.frames import Frame, Pose
from femreflector.geometry.mirror import Mirror
from femreflector.problem.emitters import Emitter
from femreflector.problem.problem import Problem
from femreflector.raytrace.detector import Detector, arrivals, detect, soft_histogram
from femreflector.raytrace.sequential import Poses, SequentialTracer
from femreflector.tolerancing.imperfections import ImperfectSurface

log = logging.getLogger(__name__)

FIGURES = ("misplaced", "pointing", "divergence")
_ENOUGH = 0.03  # a limit may leave this share of the budget unused
_PROBES = 2048  # the rays by which a compensator is set
_ADJUSTMENTS = 3  # Gauss–Newton steps; the rays move nearly in proportion to the errors


class Motion(NamedTuple):
    part: str
    motion: str
    axis: str


MIRRORS = "mirror 1", "mirror 2"
_SHAPES = ("form", "power"), ("form", "astigmatism"), ("slope", "ripple")
MOTIONS = (
    *(Motion("source", "shift", axis) for axis in "xyz"),
    *(Motion(*each) for each in product(MIRRORS, ("shift", "tilt"), "xyz")),
    *(Motion("source", "tilt", axis) for axis in "xyz"),
    *(Motion(part, *shape) for part in MIRRORS for shape in _SHAPES),
)
ANGLES = "tilt", "slope"  # the other errors are lengths
# What each compensator adjusts, as places among the MOTIONS.
COMPENSATORS = {"source": [0, 1, 2], "mirror2": [12, 13]}


@dataclass(frozen=True, eq=False)
class Rig:
    """All that a worker needs. Each mirror moves in its frame, and tilts about that origin."""

    problem: Problem
    mirrors: tuple[Mirror, Mirror]
    frames: tuple[Frame, ...]
    emitter: Emitter
    rays: int
    budget: np.ndarray = field(default_factory=lambda: np.ones(len(FIGURES)))
    adjusted: list[int] = field(default_factory=list)  # the MOTIONS that make up for the others
    gain: float = 1.0  # how many times as much flux moves as the rays show

    @cached_property
    def tracer(self) -> SequentialTracer:
        return SequentialTracer(self.problem, self.mirrors)

    @cached_property
    def _aligned(self) -> Detector:
        return self._traced(np.zeros(len(MOTIONS)))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "tracer"}

    def added(self, errors: np.ndarray) -> np.ndarray:
        """What errors, one for each of the MOTIONS, add to the FIGURES."""
        aligned, moved = self._aligned, self._traced(errors)
        change = np.subtract(*(d.patterns[0] / (d.flux * d.reflectance) for d in (moved, aligned)))
        spread = max(moved.divergence**2 - aligned.divergence**2, 0) ** 0.5
        pointing = abs(moved.pointing - aligned.pointing)
        return np.array([self.gain * misplaced_share(change), pointing, spread])

    def compensated(self, errors: np.ndarray) -> np.ndarray:
        """With the compensators set so that the rays come nearest to the aligned ones."""
        errors = errors.copy()
        for _ in range(_ADJUSTMENTS if self.adjusted else 0):
            aligned, jacobian = self._linearised
            change = self._probed(errors) - aligned
            seen = np.isfinite(change) & np.isfinite(jacobian).all(axis=1)
            errors[self.adjusted] -= np.linalg.lstsq(jacobian[seen], change[seen])[0]
        return errors

    @cached_property
    def _linearised(self) -> tuple[np.ndarray, np.ndarray]:
        """The aligned probes, and their derivatives with respect to the compensators."""
        aligned, one = self._probed(np.zeros(len(MOTIONS))), np.eye(len(MOTIONS))
        steps = {k: 1e-6 * _largest(self, MOTIONS[k]) for k in self.adjusted}
        rates = [(self._probed(h * one[k]) - aligned) / h for k, h in steps.items()]
        return aligned, np.array(rates).T

    def _probed(self, errors: np.ndarray) -> np.ndarray:
        """A few rays, scaled so that the size of a change is about its share of the budget."""
        tracer, emitter, poses = self._system(errors)
        bundle = tracer.follow(0, _PROBES, emitter, poses)
        y, angles, _ = arrivals(bundle, self.problem.system, None)
        places = to_pairs(in_box(self.problem.target.outline.box, y))
        angles = to_pairs(angles) / self.budget[1:].min()
        shares = bundle.design_flux / bundle.design_flux.sum()
        gains = bundle.flux / (bundle.design_flux + 1e-300) / 2
        changes = np.c_[np.c_[places, gains] / self.budget[0], angles]
        return (changes * np.sqrt(shares)[:, None]).ravel()

    def _traced(self, errors: np.ndarray) -> Detector:
        tracer, emitter, poses = self._system(errors)
        binning = partial(soft_histogram, self.problem.target.outline.box)
        return detect(tracer, self.rays, binnings=[binning], emitter=emitter, poses=poses)

    def _system(self, errors: np.ndarray) -> tuple[SequentialTracer, Emitter, Poses]:
        shift, first, second, turn, *shapes = np.split(errors, [3, 9, 15, 18, 21])
        each = zip(self.tracer.surfaces, self.frames, self._boxes, shapes, strict=True)
        tracer: Any = copy(self.tracer)
        tracer.surfaces = [
            ImperfectSurface(s, f, box, *e) if e.any() else s for s, f, box, e in each
        ]
        emitter = replace(self.emitter, offset=self.emitter.offset + shift)
        turned = Pose(Rotation.from_rotvec(turn).as_matrix(), np.zeros(3)) if turn.any() else None
        poses = turned, _pose(self.frames[0], first), _pose(self.frames[1], second)
        return tracer, emitter, poses

    @cached_property
    def _boxes(self) -> list[np.ndarray]:
        local = (f.to_local(m.points) for f, m in zip(self.frames, self.mirrors, strict=True))
        return [np.quantile(points[:, :2], [0, 1], axis=0) for points in local]


def figures(rig: Rig, samples: np.ndarray) -> np.ndarray:
    """For each sample, the FIGURES, and then how far each compensator has moved."""
    log.info("tracing %d randomly misaligned systems", len(samples))
    after = np.array([rig.compensated(errors) for errors in samples])
    return np.c_[[rig.added(errors) for errors in after], (after - samples)[:, rig.adjusted]]


def limit(rig: Rig, motion: Motion) -> tuple[float, np.ndarray, str | None]:
    """The largest error of either sign within the budget, what it adds, and what limits it.

    That of a compensator's own motion says how finely it must be set.
    """
    log.info("finding the limit of %s %s %s", *motion)
    place, budget, largest = MOTIONS.index(motion), rig.budget, _largest(rig, motion)

    def adds(size: float, sign: int = 1) -> np.ndarray:
        errors = sign * size * np.eye(len(MOTIONS))[place]
        return rig.added(errors if place in rig.adjusted else rig.compensated(errors))

    size, added = _largest_within(adds, budget, largest / 1000, largest)
    opposite = adds(size, -1)
    if (opposite > budget).any():
        size, added = _largest_within(
            partial(adds, sign=-1), budget, size / (opposite / budget).max(), size
        )
    elif (opposite / budget).max() > (added / budget).max():
        added = opposite
    return size, added, FIGURES[(added / budget).argmax()] if size < largest else None


def _largest(rig: Rig, motion: Motion) -> float:
    """The largest error that is tried."""
    radius = rig.tracer.surfaces[motion.part == "mirror 2"].radius
    nearest = float(rig.problem.system.chart.distances(rig.mirrors[0].points).min())
    lengths = {"shift": min(radius, nearest / 4), "form": radius / 100}
    return lengths.get(motion.motion, 0.5 if motion.motion == "tilt" else 0.02)


def _largest_within(
    adds: Callable[[float], np.ndarray], budget: np.ndarray, size: float, largest: float
) -> tuple[float, np.ndarray]:
    """The figures grow nearly in proportion to the error, so a few secant steps find its limit."""
    best, too_large, last = None, np.inf, (0.0, 0.0)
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
        last, size = (size, used), min(guess, 30 * size, largest)
        if not low < size < too_large:
            size = (low + min(too_large, largest)) / 2
    return best or (last[0], added)


def _pose(frame: Frame, errors: np.ndarray) -> Pose:
    """Shifts along the frame's axes, and a rotation vector in them."""
    rotation = Rotation.from_rotvec(errors[3:] @ frame.axes).as_matrix()
    return Pose(rotation, frame.origin - rotation @ frame.origin + errors[:3] @ frame.axes)
