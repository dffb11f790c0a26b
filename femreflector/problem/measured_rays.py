"""A source that is a set of measured rays, with the smooth far field that a design needs."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from femreflector.errors import InputError
from femreflector.geometry.bins import between_cells, cell_centres, histogram
from femreflector.geometry.coordinates import dot
from femreflector.problem.photometry import Photometry

KEPT = 2_000_000  # rays; of a larger file, a random choice of this many is kept and traced
GRID = 256  # a side, of the grid on which the far field is smoothed
PLANES, ANGLES = 73, 121


@dataclass(frozen=True, eq=False, kw_only=True)
class MeasuredRays(Photometry):
    """Its table is the rays' far field. They are moved so that their focus is the origin."""

    rays: np.ndarray = field(repr=False)  # rows of x, y and z in millimetres, direction and flux

    @cached_property
    def size(self) -> np.ndarray:
        """The sides, in millimetres, of the even rectangle that spreads light as the rays do."""
        rays = self.rays[:200_000].astype(float)
        rays = rays[rays[:, 5] > 0.5]  # steep rays cross the plane far from where they start
        if not len(rays):
            return np.zeros(2)
        crossing = rays[:, :2] - rays[:, 3:5] * (rays[:, 2:3] / rays[:, 5:6])
        return np.sqrt(12 * np.average(crossing**2, axis=0, weights=rays[:, 6]))


def measured_rays(
    chunks: Iterable[np.ndarray],
    count: int,
    millimetres: float,
    flux: float | None,
    unit: str | None,
) -> tuple[MeasuredRays, np.ndarray]:
    """From a stream of `count` rays. Also their focus, in the file's frame and in millimetres."""
    random = np.random.default_rng(0)
    kept = [chunk[random.random(len(chunk)) < KEPT / count].astype(np.float32) for chunk in chunks]
    rays = np.concatenate(kept)[:KEPT]
    rays = rays[random.permutation(len(rays))]  # so that any first part is a fair sample
    if not rays[:, 6].sum() > 0:
        raise InputError("the rays carry no flux")
    rays[:, :3] *= millimetres
    rays[:, :3] -= (focus := _focus(rays[:200_000].astype(float)))
    planes, angles, values = _far_field(rays[:, 3:6].astype(float), rays[:, 6].astype(float))
    values *= (flux or 1) / Photometry("C", planes, angles, values).flux
    return MeasuredRays("C", planes, angles, values, unit if flux else None, rays=rays), focus


def _focus(rays: np.ndarray) -> np.ndarray:
    """The point from which the rays pass at the least mean square distance."""
    starts, s, flux = rays[:, :3], rays[:, 3:6], rays[:, 6]
    matrix = flux.sum() * np.eye(3) - (flux * s.T) @ s
    return np.linalg.lstsq(matrix, flux @ (starts - dot(starts, s)[:, None] * s), rcond=1e-6)[0]


def _far_field(s: np.ndarray, flux: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A kernel estimate of the intensity, in Lambert's equal-area projection about e3."""
    from scipy.ndimage import gaussian_filter

    points = (s[:, 0] + 1j * s[:, 1]) * np.sqrt(2 / np.maximum(1 + s[:, 2], 1e-12))
    widths = np.sqrt(np.diag(np.cov(points.real, points.imag, aweights=flux)))
    if widths.min() < 1e-5:
        raise InputError("the rays are parallel, or lie in one plane; they must fill a cone")
    # Scott's rule, for the number of equal rays that would be as noisy as these.
    widths *= (flux.sum() ** 2 / (flux @ flux)) ** (-1 / 6)
    reach = min(abs(points).max() + 3 * widths.max(), 2)
    box = -reach * (1 + 1j), reach * (1 + 1j)
    # Smoothing both the flux and the lit area keeps a beam's sharp edge from dimming its inside.
    lit = abs(cell_centres(box, GRID)) <= abs(points).max()
    summed, area = (
        gaussian_filter(grid, widths * GRID / (2 * reach), mode="constant")
        for grid in (histogram(box, GRID, points, flux), lit.astype(float))
    )
    planes = np.linspace(0, 360, PLANES)
    angles = np.linspace(0, 2 * np.arcsin(min(abs(points).max() / 2, 1)), ANGLES)
    nodes = np.outer(np.exp(-1j * np.radians(planes)), 2 * np.sin(angles / 2))
    return planes, np.degrees(angles), between_cells(box, summed / np.maximum(area, 1e-3), nodes)
