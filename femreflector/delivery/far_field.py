"""The far field of the delivered light: its intensity against the direction, as a type C table.

The directions are first counted on a square grid, because the cells of a polar one are too small
near its pole to hold enough of them. That grid is even in asinh(angle / scale) along a1 and along
a2. So it resolves the core of a narrow beam, and still reaches its wings.
"""

from typing import NamedTuple

import numpy as np

from femreflector.geometry.bins import bilinear_histogram
from femreflector.geometry.coordinates import to_pairs
from femreflector.geometry.statistics import quantile
from femreflector.problem.photometry import Photometry
from femreflector.raytrace.arrival import FINEST_ANGLE

CORE = 0.8  # the share of the flux within the scale of each axis
HELD = 0.9995  # the share of the flux that the grid holds along each axis
STEP = 0.04  # of the grid, in asinh(angle / scale)
SMOOTHING = 0.8  # steps; this takes out the stripes that a lattice of rays leaves on the grid
# The C planes are 5° apart, or 1° for a beam that is this many times as wide as it is high.
ELONGATED = 3


class FarFieldSamples(NamedTuple):
    """Samples of the light that leaves the last face, or at a focus the user's lens."""

    angles: np.ndarray  # from a3, in radians, as complex numbers along a1 and a2
    flux: np.ndarray  # as shares of the flux in the aperture's cone


def intensity_table(samples: FarFieldSamples, cone_flux: float) -> Photometry:
    """The intensities in candela, if the aperture's cone holds `cone_flux` lumens.

    γ is counted from a3, and C from a1 towards −a2, as for a source that is read from a file.
    """
    grid = _AngleGrid(samples)
    step = 1 if grid.scales.max() > ELONGATED * grid.scales.min() else 5
    planes = np.arange(0.0, 360 + step, step)
    gammas = grid.polar_angles()

    angles = np.outer(np.exp(-1j * np.radians(planes)), gammas)
    solid_angle_per_area = np.sinc(gammas / np.pi).clip(min=1e-3)
    values = grid.density(angles) / solid_angle_per_area
    values[-1] = values[0]  # 360° is 0° again, to the last digit
    values[:, -1] = 0

    # The format wants the last angle to be 90° or 180°.
    degrees = np.r_[np.degrees(gammas), 90 if gammas[-1] < np.pi / 2 else 180]
    values = np.pad(values, ((0, 0), (0, 1)))
    unscaled = Photometry("C", planes, degrees, values)
    return Photometry("C", planes, degrees, values * cone_flux * grid.flux / unscaled.flux, "lm")


class _AngleGrid:
    """The flux at the nodes of a square grid of directions."""

    def __init__(self, samples: FarFieldSamples) -> None:
        from scipy.ndimage import gaussian_filter  # slow to import

        components = to_pairs(samples.angles).T
        spreads = [quantile(abs(axis), samples.flux, [CORE, HELD]) for axis in components]
        cores, widest = np.transpose(spreads)
        self.scales = np.maximum(cores, FINEST_ANGLE)
        self._widest = float(np.hypot(*np.maximum(widest, self.scales)))
        self._middle = int(np.ceil(np.arcsinh(widest / self.scales).max() / STEP)) + 2

        positions = self._positions(samples.angles)
        is_held = ((positions >= 0) & (positions < 2 * self._middle)).all(axis=0)
        cells, fractions = np.divmod(positions[:, is_held], 1)
        binned = bilinear_histogram(
            cells.astype(np.intp), fractions, samples.flux[is_held], 2 * self._middle + 1
        )
        self._nodes = gaussian_filter(binned, SMOOTHING)
        self.flux = float(self._nodes.sum())

    def polar_angles(self) -> np.ndarray:
        """Angles from a3 that are as close as the grid's own, up to just past its corners."""
        scale = self.scales.min()
        count = int(np.arcsinh(self._widest / scale) / STEP) + 4
        angles = scale * np.sinh(STEP * np.arange(count))
        return angles[angles < np.pi]

    def density(self, angles: np.ndarray) -> np.ndarray:
        """The flux for each area of the plane of the angles."""
        from scipy.ndimage import map_coordinates  # slow to import

        flux = map_coordinates(self._nodes, self._positions(angles), order=1, mode="constant")
        cell_sides = STEP * np.hypot(to_pairs(angles), self.scales)
        return flux / cell_sides.prod(axis=-1)

    def _positions(self, angles: np.ndarray) -> np.ndarray:
        """The fractional indices of these angles, with the axis first."""
        stretched = np.arcsinh(to_pairs(angles) / self.scales)
        return np.moveaxis(self._middle + stretched / STEP, -1, 0)
