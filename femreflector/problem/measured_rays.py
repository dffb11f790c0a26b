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

KEPT = 2_000_000  # rays; of a larger file, a random choice of this many is kept
AIMLESS = 0.2  # the length of the mean direction below which light has no axis; a die has 2/3
LEANING = np.radians(15)  # a wide beam may lean so far off its axis by design


@dataclass(frozen=True, eq=False, kw_only=True)
class MeasuredRays(Photometry):
    """Its table is the rays' far field. They shine along e3, and their focus is the origin."""

    rays: np.ndarray = field(repr=False)  # rows of x, y and z in millimetres, direction and flux
    spectrum: np.ndarray | None = field(default=None, repr=False)  # as from `spectrum_of`
    fitted: FarField | None = field(default=None, repr=False)  # spares a second fit
    _near_fields: dict[Box, NearField] = field(default_factory=dict, repr=False, init=False)

    @cached_property
    def far_field(self) -> FarField:
        """A stored table holds no doubt, and may be an earlier release's, so it is fitted anew."""
        return self.fitted or fitted_far_field(self.rays)

    @cached_property
    def shape(self) -> Shape:
        """The emitter's size and astigmatism."""
        return shape_of(self.rays)

    def near_field(self, box: Box) -> NearField:
        """Where the rays start whose stereographic directions lie in the box."""
        if box not in self._near_fields:
            self._near_fields[box] = NearField(self.rays, box)
        return self._near_fields[box]


@dataclass(frozen=True, eq=False)
class Placing:
    """How a file's rays were brought into the source's frame. All is in the file's frame."""

    focus: np.ndarray  # in millimetres
    axis: np.ndarray  # along which they shine
    turn: np.ndarray  # that takes the axis to e3: its direction, times its angle in radians


def measured_rays(
    chunks: Iterable[np.ndarray],
    count: int,
    millimetres: float,
    flux: float | None,
    unit: str | None,
) -> tuple[MeasuredRays, Placing]:
    """From a stream of `count` rays, which may have their wavelength in an eighth column."""
    from scipy.spatial.transform import Rotation  # slow to import

    random = np.random.default_rng(0)
    rays = np.concatenate(
        [chunk[random.random(len(chunk)) < KEPT / count].astype(np.float32) for chunk in chunks]
    )
    spectrum = spectrum_of(rays[:, 7], rays[:, 6]) if rays.shape[1] > 7 else None
    # In random order, so that any first part is a fair sample.
    rays = rays[random.permutation(len(rays))[:KEPT], :7]
    if not rays[:SAMPLE, 6].any():
        raise InputError("the rays carry no flux")
    rays[:, :3] *= millimetres
    focus = focus_of(rays)
    axis = _axis(rays[:SAMPLE].astype(float))
    rays[:, :3] -= focus
    across = np.cross(axis, [0, 0, 1])
    turn = np.arccos(axis[2]) * (unit_vector(across) if across.any() else np.array([1.0, 0, 0]))
    if turn.any():
        matrix = Rotation.from_rotvec(turn).as_matrix().T.astype(np.float32)
        rays[:, :3], rays[:, 3:6] = rays[:, :3] @ matrix, rays[:, 3:6] @ matrix
    best = (fitted := fitted_far_field(rays)).best
    table = best.system, best.planes, best.angles, best.values * (flux or 1), unit if flux else None
    source = MeasuredRays(*table, rays=rays, spectrum=spectrum, fitted=fitted)
    return source, Placing(focus, axis, turn)


def _axis(rays: np.ndarray) -> np.ndarray:
    """The file's axis that lies in the midst of the light, or else the mean direction."""
    s = rays[:, 3:6]
    flux = rays[:, 6]
    mean = flux @ s / flux.sum()
    if np.linalg.norm(mean) < AIMLESS:
        return np.array([0.0, 0, 1])
    mean = unit_vector(mean)
    nearest = np.sign(mean) * (np.arange(3) == abs(mean).argmax())
    within = max(quantile(s @ mean, flux), np.cos(LEANING))
    return nearest if nearest @ mean >= within else mean
