"""A source that is a set of measured rays, with the smooth far field that a design needs."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from femreflector.errors import InputError
from femreflector.geometry.bins import Box
from femreflector.geometry.coordinates import unit as unit_vector
from femreflector.geometry.statistics import quantile
from femreflector.problem.far_field import FarField, fitted_far_field
from femreflector.problem.near_field import SAMPLE, NearField, Shape, focus_of, shape_of
from femreflector.problem.photometry import Photometry
from femreflector.problem.spectrum import spectrum_of

KEPT = 2_000_000  # rays; from a larger file, this many are chosen at random
# Light whose mean direction is shorter than this has no axis. That of an LED's die has length 2/3.
AIMLESS = 0.2
LEANING = np.radians(15)  # a wide beam may lean this far off its axis by design


@dataclass(frozen=True, eq=False, kw_only=True)
class MeasuredRays(Photometry):
    """The rays of a ray file, moved so that they shine along e3 from a focus at the origin.

    The table that it inherits from `Photometry` is the far field that was fitted to them.
    """

    # The shape is (n, 7). Each row is a start in millimetres, a unit direction and a flux.
    rays: np.ndarray = field(repr=False)
    spectrum: np.ndarray | None = field(default=None, repr=False)  # as from `spectrum_of`
    fitted: FarField | None = field(default=None, repr=False)  # if known, it spares a second fit
    _near_fields: dict[Box, NearField] = field(default_factory=dict, repr=False, init=False)

    @cached_property
    def far_field(self) -> FarField:
        """The fitted intensity and its rival.

        Rays from a stored design are fitted anew, because the stored table has no rival, and may
        come from an earlier release.
        """
        return self.fitted or fitted_far_field(self.rays)

    @cached_property
    def shape(self) -> Shape:
        """The emitter's size and astigmatism."""
        return shape_of(self.rays)

    def near_field(self, box: Box) -> NearField:
        """A model of where the rays start, for the stereographic directions in the box."""
        if box not in self._near_fields:
            self._near_fields[box] = NearField(self.rays, box)
        return self._near_fields[box]


@dataclass(frozen=True, eq=False)
class Placing:
    """How a file's rays were brought into the source's frame. All is in the file's frame."""

    focus: np.ndarray  # the point that became the origin, in millimetres
    axis: np.ndarray  # the unit vector along which the rays shine
    turn: np.ndarray  # the rotation vector that takes `axis` to e3; its length is in radians


def measured_rays(
    chunks: Iterable[np.ndarray],
    count: int,
    millimetres: float,
    flux: float | None,
    unit: str | None,
) -> tuple[MeasuredRays, Placing]:
    """Bring a file's rays into the source's frame, and fit their far field.

    `chunks` hold `count` rays in all. Each row is a start, a unit direction and a flux, and may
    have a wavelength in nanometres in an eighth column. `millimetres` is the size of the file's
    unit of length. `flux` is that of the whole source, in `unit`, if the file states it.
    """
    from scipy.spatial.transform import Rotation  # slow to import

    rays, spectrum = _random_sample(chunks, count)
    if not rays[:SAMPLE, 6].any():
        raise InputError("the rays carry no flux")

    rays[:, :3] *= millimetres
    focus = focus_of(rays)
    axis = _beam_axis(rays[:SAMPLE].astype(float))
    rotation = _rotation_onto_e3(axis)

    rays[:, :3] -= focus
    if rotation.any():
        matrix = Rotation.from_rotvec(rotation).as_matrix().T.astype(np.float32)
        rays[:, :3] = rays[:, :3] @ matrix
        rays[:, 3:6] = rays[:, 3:6] @ matrix

    fitted = fitted_far_field(rays)
    best = fitted.best
    source = MeasuredRays(
        system=best.system,
        planes=best.planes,
        angles=best.angles,
        values=best.values * (flux or 1),
        unit=unit if flux else None,
        rays=rays,
        spectrum=spectrum,
        fitted=fitted,
    )
    return source, Placing(focus, axis, rotation)


def _random_sample(
    chunks: Iterable[np.ndarray], count: int
) -> tuple[np.ndarray, np.ndarray | None]:
    """At most KEPT of the `count` rays, in single precision, and their spectrum if they have one.

    The rays are shuffled, so that any first part of them is a fair sample.
    """
    random = np.random.default_rng(0)

    def thinned(chunk: np.ndarray) -> np.ndarray:
        is_kept = random.random(len(chunk)) < KEPT / count
        return chunk[is_kept].astype(np.float32)

    rays = np.concatenate([thinned(chunk) for chunk in chunks])
    spectrum = None
    if rays.shape[1] > 7:
        spectrum = spectrum_of(wavelengths=rays[:, 7], flux=rays[:, 6])
    order = random.permutation(len(rays))[:KEPT]
    return rays[order, :7], spectrum


def _beam_axis(rays: np.ndarray) -> np.ndarray:
    """The unit vector along which the rays shine, in the file's frame.

    It is the coordinate axis nearest to their mean direction, if that axis lies within LEANING of
    the mean and within the cone that holds half the flux. Otherwise it is the mean direction.
    """
    directions = rays[:, 3:6]
    flux = rays[:, 6]
    mean = flux @ directions / flux.sum()
    if np.linalg.norm(mean) < AIMLESS:
        return np.array([0.0, 0, 1])

    mean_direction = unit_vector(mean)
    is_largest = np.arange(3) == abs(mean_direction).argmax()
    nearest_axis = np.sign(mean_direction) * is_largest
    median_cosine = quantile(directions @ mean_direction, flux)
    if nearest_axis @ mean_direction >= max(median_cosine, np.cos(LEANING)):
        return nearest_axis
    return mean_direction


def _rotation_onto_e3(axis: np.ndarray) -> np.ndarray:
    """The rotation vector of the shortest rotation that takes a unit vector to e3."""
    angle = np.arccos(axis[2])
    normal = np.cross(axis, [0, 0, 1])
    if not normal.any():  # the axis is ±e3, so any direction across it serves
        return angle * np.array([1.0, 0, 0])
    return angle * unit_vector(normal)
