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
        self._source_factors = phasor(first.chart.distances(first.points[first.lit]) / wavelength)
        self._source_factors /= math.sqrt(second.pitch.prod())
        self._count_on_second = np.count_nonzero(second.lit)

        builder = KernelBuilder(problem, first, second, wavelength, cross_term_error)
        self._first_lit = builder.lit
        patches = patches_of(second.lit)
        self._kernels: list[TileKernel] = []
        for k, patch in enumerate(patches):
            if k % 25 == 24:
                log.info("finding the Fresnel zones: %d%%", 100 * k / len(patches))
            self._kernels += builder.kernels_of(patch)

    def forward(self, fields: np.ndarray) -> np.ndarray:
        """The fields on face 2, from those on face 1."""
        on_first = np.zeros((len(fields), *self._first_lit.shape), np.complex64)
        on_first[:, self._first_lit] = fields * self._source_factors
        on_second = np.zeros((len(fields), self._count_on_second), np.complex64)
        for kernel in self._kernels:
            kernel.add_forward(on_first, out=on_second)
        return on_second

    def adjoint(self, fields: np.ndarray) -> np.ndarray:
        """The conjugate transpose of `forward`, applied to fields on face 2."""
        on_second = np.conj(fields).astype(np.complex64)
        on_first = np.zeros((len(fields), *self._first_lit.shape), np.complex64)
        for kernel in self._kernels:
            kernel.add_transposed(on_second, out=on_first)
        return np.conj(on_first[:, self._first_lit] * self._source_factors)
