"""A round wave through round faces: the Huygens–Fresnel integral along one radius.

The faces are cut into thin rings. Between two rings of the radii ρ and ρ′, the distance grows with
the angle φ round the axis as d + ρ ρ′ (1 − cos φ) / d. That is exact in the plane φ = 0, where the
rays run, so the result is not paraxial. The integral over φ is then a Bessel function:

    kernel = √(A A′) / (λ d) × J₀(κ) exp(iκ + 2πi d / λ),  with κ = 2π ρ ρ′ / (λ d)

A and A′ are the rings' areas across the line between them. The squared magnitude of a field is each
ring's share of the flux.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import j0

from femreflector.design.face import Face
from femreflector.geometry.bins import midpoints
from femreflector.geometry.coordinates import dot, unit
from femreflector.waves.samples import phasor

ROWS_AT_ONCE = 32  # of a kernel, so that its temporary arrays stay in the processor's cache


class Rings(NamedTuple):
    """Rings about e3. A place in the meridional plane is the complex number radius + i height."""

    x: np.ndarray  # where each ring crosses the first axis of its face's chart
    places: np.ndarray
    steps: np.ndarray  # across each ring, from its inner edge to its outer one

    @classmethod
    def on_face(cls, face: Face, count: int) -> "Rings":
        reach = face.outline.box[1].real
        x = reach * midpoints(count).astype(complex)
        points, normals = face.at(x)
        steps = face.interface.chart.steps(x, points, normals)[0] * reach / count
        outward = unit(points * [1, 1, 0])
        places = dot(points, outward) + 1j * points[:, 2]
        return cls(x, places, dot(steps, outward) + 1j * steps[:, 2])

    @classmethod
    def on_plane(cls, height: float, radius: float, count: int) -> "Rings":
        x = radius * midpoints(count).astype(complex)
        return cls(x, x + 1j * height, np.full(count, radius / count, complex))

    @property
    def radii(self) -> np.ndarray:
        return self.places.real

    @property
    def areas(self) -> np.ndarray:
        return 2 * np.pi * self.radii * abs(self.steps)


def ring_kernel(start: Rings, end: Rings, wavelength: float) -> np.ndarray:
    """The matrix [ring of end, ring of start]. `wavelength` is that in the medium between them."""
    kernel = np.empty((len(end.x), len(start.x)), np.complex64)
    for first in range(0, len(end.x), ROWS_AT_ONCE):
        rows = slice(first, first + ROWS_AT_ONCE)
        lines = end.places[rows, None] - start.places
        distances = abs(lines)
        radius_products = end.radii[rows, None] * start.radii
        kappa_cycles = radius_products / (wavelength * distances)

        # Each is a ring's width across the line, times that line's length.
        start_widths = (lines * np.conj(start.steps)).imag
        end_widths = (lines * np.conj(end.steps[rows, None])).imag
        root_areas = 2 * np.pi * np.sqrt(radius_products * abs(start_widths * end_widths))
        amplitudes = root_areas / (wavelength * distances**2) * j0(2 * np.pi * kappa_cycles)
        kernel[rows] = amplitudes * phasor(kappa_cycles + distances / wavelength)
    return kernel


def steepest_sine(start: Rings, end: Rings) -> float:
    """The sine to the axis of the steepest line, which runs to the far side of a ring."""
    gap = max(end.places.imag.min() - start.places.imag.max(), 0)
    across = start.radii.max() + end.radii.max()
    return float(across / np.hypot(across, gap))
