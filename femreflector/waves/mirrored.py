"""From face 1 to face 2 of a system with mirror symmetry, at a half or a quarter of the cost.

Only the kernels for one part of face 2 are built. The light on any other part is the mirror image
of what this part gets from the mirrored source. That holds for any light. If the light is
symmetric too, its images are equal, and only one of them is propagated.
"""

from dataclasses import replace

import numpy as np

from femreflector.geometry.mirroring import Mirrored
from femreflector.problem.problem import Problem
from femreflector.problem.symmetry import MirrorPlanes
from femreflector.waves.beam import Kernel
from femreflector.waves.face_to_face import FaceToFacePropagator
from femreflector.waves.samples import FaceSamples

OFF_CENTRE = 0.1  # of a grid's pitch: how far its middle may lie from a mirror line
QUICK_STRIDE = 97  # a first comparison of two fields takes one in so many of their samples


def face_to_face_propagator(
    problem: Problem,
    first: FaceSamples,
    second: FaceSamples,
    wavelength: float,
    cross_term_error: float,
    planes: MirrorPlanes,
) -> Kernel:
    """The propagator from face 1 to face 2, which uses the mirror planes if the grids allow it."""
    is_centred = _is_centred(first, planes.on_source) and _is_centred(second, planes.on_target)
    if not (planes.on_source and is_centred):
        return FaceToFacePropagator(problem, first, second, wavelength, cross_term_error)
    return _MirroredPropagator(problem, first, second, wavelength, cross_term_error, planes)


def _is_centred(face: FaceSamples, mirrored: Mirrored) -> bool:
    """Whether the grid is centred on the mirror lines. A mesh's uneven rim can shift its grid."""
    middles = np.array([axis.mean() for axis in face.grid])
    return all(abs(middles[k]) < OFF_CENTRE * face.pitch[k] for k in mirrored)


class _MirroredPropagator:
    """An image is an array that gives, for each sample, the number of its mirror image."""

    def __init__(
        self,
        problem: Problem,
        first: FaceSamples,
        second: FaceSamples,
        wavelength: float,
        cross_term_error: float,
        planes: MirrorPlanes,
    ) -> None:
        # Two fields count as the same within this share. A tile's own error is 2π times as large.
        self._tolerance = cross_term_error
        self._first_images = _images(first, planes.on_source)
        second_images = _images(second, planes.on_target)
        self._count_on_second = second_images.shape[1]

        # The part has one sample of each set of images. One on a mirror line is its own image.
        is_in_part = second_images[0] == second_images.min(axis=0)
        self._second_images = second_images[:, is_in_part]
        repeats = (self._second_images == self._second_images[0]).sum(axis=0)
        self._weights = (1 / repeats).astype(np.float32)

        points = np.where(second.on_grid(is_in_part)[..., None], second.points, np.nan)
        part = replace(second, points=points)
        self._to_part = FaceToFacePropagator(problem, first, part, wavelength, cross_term_error)

    def forward(self, fields: np.ndarray) -> np.ndarray:
        distinct, choices = self._distinct_images(fields, self._first_images)
        on_part = self._to_part.forward(distinct) * self._weights
        on_second = np.zeros((len(fields), self._count_on_second), np.complex64)
        for total, numbers in zip(on_second, choices, strict=True):
            for image, number in zip(self._second_images, numbers, strict=True):
                total[image] += on_part[number]
        return on_second

    def adjoint(self, fields: np.ndarray) -> np.ndarray:
        distinct, choices = self._distinct_images(fields, self._second_images)
        returning = self._to_part.adjoint(distinct * self._weights)
        on_first = np.zeros((len(fields), self._first_images.shape[1]), np.complex64)
        for total, numbers in zip(on_first, choices, strict=True):
            for image, number in zip(self._first_images, numbers, strict=True):
                total += returning[number].take(image)
        return on_first

    def _distinct_images(
        self, fields: np.ndarray, images: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The different images of the fields, and which of them each [field, image] is."""
        distinct: list[np.ndarray] = []
        choices = np.empty((len(fields), len(images)), np.intp)
        for field, image in np.ndindex(choices.shape):
            candidate = fields[field].take(images[image])
            matches = (k for k, known in enumerate(distinct) if self._are_same(candidate, known))
            choices[field, image] = next(matches, len(distinct))
            if choices[field, image] == len(distinct):
                distinct.append(candidate)
        return np.array(distinct), choices

    def _are_same(self, field: np.ndarray, other: np.ndarray) -> bool:
        for stride in (QUICK_STRIDE, 1):
            difference = np.linalg.norm(field[::stride] - other[::stride])
            if difference > self._tolerance * np.linalg.norm(field[::stride]):
                return False
        return True


def _images(face: FaceSamples, mirrored: Mirrored) -> np.ndarray:
    """The numbers [image, lit sample] of each sample's images, of which the first is itself.

    On the rim of a mesh, some images of a sample may be unlit. Such a sample is taken as its own
    image in every plane.
    """
    grids = [np.where(face.lit, face.on_grid(np.arange(np.count_nonzero(face.lit))), -1)]
    for axis in mirrored:
        grids += [np.flip(grid, axis) for grid in grids]
    images = np.array([grid[face.lit] for grid in grids])
    return np.where(images.min(axis=0) < 0, images[0], images)
