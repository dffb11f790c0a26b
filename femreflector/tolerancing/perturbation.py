"""The errors of one built system, by name, and the one way in which they are drawn at random.

For sampling and for linear algebra, the same errors are a row of sizes, one for each of
`motions_of(problem)`. Lengths are in the problem's units, and angles in radians.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from femreflector.geometry.frames import IDENTITY_POSE, Frame, Pose
from femreflector.problem.problem import Problem
from femreflector.raytrace.sequential import Poses
from femreflector.systems.mounts import Motion, Mount


class MountErrors(NamedTuple):
    """A rigid motion of one part, along and about the axes of its first face's frame."""

    mount: Mount
    shift: np.ndarray
    tilt: np.ndarray  # a rotation vector

    def pose(self, frame: Frame) -> Pose:
        """This motion in the source's frame. The part turns about the origin of its own `frame`."""
        rotation = Rotation.from_rotvec(self.tilt @ frame.axes).as_matrix()
        return Pose(rotation, frame.origin - rotation @ frame.origin + self.shift @ frame.axes)


class ShapeErrors(NamedTuple):
    """The errors of form and of slope of one face."""

    power: float  # peak to valley
    astigmatism: float  # peak to valley
    ripple: float  # its RMS slope


@dataclass(frozen=True, eq=False)
class Perturbation:
    """All the errors of one built system."""

    source_displacement: np.ndarray  # three errors, as `Source.displaced` takes them
    source_tilt: np.ndarray  # a rotation vector
    mounts: tuple[MountErrors, ...]
    shapes: tuple[ShapeErrors, ...]  # one for each face
    defocus: float  # 0 unless the pattern lies at a focus

    @classmethod
    def of(cls, problem: Problem, sizes: Mapping[Motion, float]) -> "Perturbation":
        """Sort the sizes of the problem's motions by the part that they act on."""
        displacements, tilts = _source_motions(problem)
        shapes = []
        for face in problem.system.faces:
            power, astigmatism, ripple = _shape_motions(problem, face)
            shapes.append(ShapeErrors(sizes[power], sizes[astigmatism], sizes[ripple]))
        return cls(
            source_displacement=np.array([sizes[motion] for motion in displacements]),
            source_tilt=np.array([sizes[motion] for motion in tilts]),
            mounts=tuple(_mount_errors(mount, sizes) for mount in problem.system.parts.mounts),
            shapes=tuple(shapes),
            defocus=sum(sizes[motion] for motion in problem.system.receiver.motions),
        )

    def poses(self, frames: Sequence[Frame]) -> Poses:
        """The poses of the source, and of the faces that have these frames.

        A face that belongs to several mounts moves with each of them.
        """
        faces = [IDENTITY_POSE for _ in frames]
        for errors in self.mounts:
            pose = errors.pose(frames[errors.mount.faces[0]])
            for k in errors.mount.faces:
                carrier = faces[k]
                faces[k] = Pose(carrier.rotation @ pose.rotation, carrier.move(pose.shift))
        source = None
        if self.source_tilt.any():
            source = Pose(Rotation.from_rotvec(self.source_tilt).as_matrix(), np.zeros(3))
        return Poses(source, tuple(faces))


def motions_of(problem: Problem) -> tuple[Motion, ...]:
    """Every error that a system can have, in the order in which reports list them."""
    displacements, tilts = _source_motions(problem)
    of_parts = [motion for mount in problem.system.parts.mounts for motion in mount.motions]
    shapes = [motion for face in problem.system.faces for motion in _shape_motions(problem, face)]
    return *displacements, *of_parts, *tilts, *shapes, *problem.system.receiver.motions


def draw_errors(systems: int, motions: int, seed: int) -> np.ndarray:
    """Random errors between −1 and 1, of shape (systems, motions), as a Latin hypercube.

    Each error's range is cut into as many strata as there are systems, and each stratum is used
    once. Every single draw is uniform, and a quantile has less noise than with independent draws.
    """
    random = np.random.default_rng(seed)
    strata = random.permuted(np.tile(np.arange(systems), (motions, 1)), axis=1).T
    return 2 * (strata + random.random(strata.shape)) / max(systems, 1) - 1


def _source_motions(problem: Problem) -> tuple[tuple[Motion, ...], tuple[Motion, ...]]:
    """The motions that displace the source's light, and those that turn it about its axes."""
    motions = problem.source.mount.motions
    return motions[:3], motions[3:]


def _shape_motions(problem: Problem, face: int) -> tuple[Motion, ...]:
    """A face's errors of shape, in the order of the fields of `ShapeErrors`."""
    name = f"{problem.system.parts.noun} {face + 1}"
    return (
        Motion(name, "form", "power"),
        Motion(name, "form", "astigmatism"),
        Motion(name, "slope", "ripple"),
    )


def _mount_errors(mount: Mount, sizes: Mapping[Motion, float]) -> MountErrors:
    vectors = {"shift": np.zeros(3), "tilt": np.zeros(3)}
    for motion in mount.motions:
        vectors[motion.kind]["xyz".index(motion.axis)] += sizes[motion]
    return MountErrors(mount, vectors["shift"], vectors["tilt"])
