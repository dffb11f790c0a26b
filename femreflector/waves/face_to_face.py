"""From face 1 to face 2: the Huygens–Fresnel integral, summed where its phase is stationary.

Face 2 is cut into small tiles. By stationary phase, each tile receives light only from a window
of a few Fresnel zones on face 1. kernel_builder.py finds the tiles, their windows and the kernel
between each pair. This file applies all those kernels.
"""

import logging
import math

import numpy as np

from femreflector.problem.problem import Problem
from femreflector.waves.kernel_builder import KernelBuilder, patches_of
from femreflector.waves.samples import FaceSamples, phasor
from femreflector.waves.tile_kernel import TileKernel

log = logging.getLogger(__name__)

# The RMS phase error, in cycles, that a tile may have from taking its cross term as linear. On
# steep, small faces it adds about 0.02% to the flux.
CROSS_TERM_ERROR = 0.003
# A looser limit, for use in a search. Its tiles cost half as much, and add 0.1% to the flux.
ROUGH_CROSS_TERM_ERROR = 0.01
WAVES_AT_A_TIME = 8  # they share the work on each kernel, and still fit in the processor's cache


class FaceToFacePropagator:
    """The linear map from the fields on face 1 to those on face 2, and its adjoint.

    Fields are indexed [wave, lit sample]. Their phase is relative to the ideal one, which is the
    source's on face 1 and a plane wave's on face 2. On face 1, |field|² is the flux of a sample.
    On face 2, it is the flux per unit area of y. `wavelength` is that in air, in the problem's
    units.
    """

    def __init__(
        self,
        problem: Problem,
        first: FaceSamples,
        second: FaceSamples,
        wavelength: float,
        cross_term_error: float = CROSS_TERM_ERROR,
    ) -> None:
        # These factors restore the source's phase, and change to the normalisation of face 2.
        self._source_factors = phasor(first.chart.distances(first.lit_points) / wavelength)
        self._source_factors /= math.sqrt(second.pitch.prod())

        builder = KernelBuilder(problem, first, second, wavelength, cross_term_error)
        self._first_lit = builder.lit
        self._second_lit = second.lit
        self._kernels: list[TileKernel] = []
        self._tile_factors = np.zeros(np.count_nonzero(second.lit), np.complex64)
        patches = patches_of(second.lit)
        for k, patch in enumerate(patches):
            if k % 25 == 24:
                log.info("finding the Fresnel zones: %d%%", 100 * k / len(patches))
            for kernels, samples, factors in builder.kernels_of(patch):
                self._kernels += kernels
                self._tile_factors[samples] = factors

    def forward(self, fields: np.ndarray) -> np.ndarray:
        """The fields on face 2, from those on face 1."""
        arriving = []
        for batch in _batches(fields):
            on_first = _on_grid(batch * self._source_factors, self._first_lit)
            on_second = np.zeros((len(batch), *self._second_lit.shape), np.complex64)
            for kernel in self._kernels:
                kernel.add_forward(on_first, out=on_second)
            arriving += [field[self._second_lit] * self._tile_factors for field in on_second]
        return np.array(arriving)

    def adjoint(self, fields: np.ndarray) -> np.ndarray:
        """The conjugate transpose of `forward`, applied to fields on face 2."""
        returning = []
        for batch in _batches(fields):
            on_second = _on_grid(np.conj(batch) * self._tile_factors, self._second_lit)
            on_first = np.zeros((len(batch), *self._first_lit.shape), np.complex64)
            for kernel in self._kernels:
                kernel.add_transposed(on_second, out=on_first)
            returning += [field[self._first_lit] * self._source_factors for field in on_first]
        return np.conj(returning)


def _batches(fields: np.ndarray) -> list[np.ndarray]:
    return np.array_split(fields, math.ceil(len(fields) / WAVES_AT_A_TIME))


def _on_grid(fields: np.ndarray, lit: np.ndarray) -> np.ndarray:
    grids = np.zeros((len(fields), *lit.shape), np.complex64)
    for grid, field in zip(grids, fields, strict=True):
        grid[lit] = field
    return grids
