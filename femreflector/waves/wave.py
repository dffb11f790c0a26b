"""The wave that the faces make of a coherent source, on any plane along the beam."""

import dataclasses
import math
import os
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from femreflector import checks
from femreflector.geometry.bins import Box, cell_grid, midpoints
from femreflector.geometry.coordinates import abs2
from femreflector.geometry.splines import Grid
from femreflector.problem.problem import Problem
from femreflector.problem.targets import CELLS
from femreflector.raytrace.arrival import angle_histogram, arrival_angle
from femreflector.raytrace.figures import BORDER, section_of, window_of
from femreflector.raytrace.pattern import Pattern, WantedPattern
from femreflector.waves.beam import Beam
from femreflector.waves.face_to_plane import FaceToPlanePropagator
from femreflector.waves.samples import UnresolvedWaveError
from femreflector.waves.wavefront import SHEAR, phase_from_slopes, unwrapped_near

# The most flux that may arrive on face 2, as a share of what left face 1. Any more shows that the
# samples are too few.
MOST_FLUX = 1.01
BRIGHT = 0.09  # of the peak irradiance: dimmer light has no wavefront worth showing
FINE_SPECTRUM = 2560  # samples along each axis, so that the lobes of a far field have no steps
PLANES = 24  # the number of steps between the planes of `Wave.distances`
# `Wave.holds` brackets each end of its range at these shares of the way to the outermost plane.
BRACKETS = (0.08, 0.25, 0.55, 1.0)
RANGE_TOLERANCE = 0.01  # it then finds that end to within this share of the way
SHARP_MODES = 8  # more waves blur the finest fringes, so `holds` needs only one sample in a cell


@dataclass(frozen=True, eq=False)
class Wave:
    """A scalar wave on one plane across the beam.

    Attributes
    ----------
    field : ndarray
        The complex amplitude on `grid`, indexed [along a1, along a2], without the plane wave's
        own phase. Its squared magnitude is the share of the reflected flux for each area. For
        partly coherent light, it has the summed irradiance and the mean wavefront.
    wavelength, distance : float
        In nanometres, and in the problem's units.
    misplaced : float
        As for a trace.
    ripple, peak : float
        The RMS and the largest departure of delivered over wanted from its mean, on the
        plateau: the bright part, less a tenth of the box's shorter side along each edge.
    wavefront : float
        The RMS departure from a plane wave there, in waves.
    reflectance, arrived : float
        What the coating passes, and the share of that which meets the last face.
    stretch : float
        A wide fan is calculated for a wavelength that is this many times the true one, which
        overstates its fringes.
    """

    problem: Problem = dataclasses.field(repr=False)
    wavelength: float
    distance: float
    reflectance: float
    arrived: float
    _beam: Beam = dataclasses.field(repr=False)
    # Each wave, in the form that this propagator takes.
    _fields: np.ndarray = dataclasses.field(repr=False)
    stretch: float = dataclasses.field(default=1.0, repr=False)

    def at(self, distance: float) -> "Wave":
        """The same wave on another plane. This is quick, as it reuses the field from face 2."""
        return replace(self, distance=checks.number("distance", distance))

    @property
    def modes(self) -> int:
        """The number of mutually incoherent waves that are summed."""
        return len(self._fields)

    @property
    def box(self) -> Box:
        return window_of(self.problem.target)

    @property
    def grid(self) -> tuple[np.ndarray, np.ndarray]:
        """The coordinates of the field's samples, along a1 and along a2."""
        return cell_grid(self.box, CELLS + 2 * BORDER)

    @cached_property
    def field(self) -> np.ndarray:
        if len(self._fields) == 1:
            propagator = self._beam.to(self.distance, self.grid)
            return propagator.forward(self._fields[0]).astype(complex)
        irradiance = self._irradiance(self.distance, self.grid)
        return np.sqrt(irradiance) * np.exp(2j * np.pi * self._phase)

    @cached_property
    def cells(self) -> np.ndarray:
        """The share of the flux in the cell about each sample."""
        return self._subcells.sum(axis=(1, 3))

    @property
    def misplaced(self) -> float:
        return self.pattern.misplaced

    @property
    def ripple(self) -> float:
        return self.pattern.ripple

    @property
    def peak(self) -> float:
        return self.pattern.peak

    @cached_property
    def wavefront(self) -> float:
        plateau = self._wanted.plateau
        weights = self.cells[plateau] + 1e-300
        variance = np.cov(self._phase[plateau], aweights=weights, ddof=0)
        return float(np.sqrt(variance))

    @cached_property
    def divergence(self) -> float:
        """The RMS angle about the mean direction, in radians. It includes diffraction."""
        if isinstance(self._beam, FaceToPlanePropagator):
            return self._beam.divergence(self._fields)
        angles, power = self._beam.angular_spectrum(self._fields)
        offsets = angles - np.average(angles, weights=power)
        return math.sqrt(np.average(abs2(offsets), weights=power))

    @cached_property
    def arrival_angle(self) -> float:
        """The half-angle about the beam's axis that holds 95% of the light, in radians."""
        angles, power = self._beam.angular_spectrum(self._fields)
        return arrival_angle(angle_histogram(abs(angles).ravel(), power.ravel()))

    @property
    def phase(self) -> np.ndarray:
        """The wavefront on `grid`, in waves about its mean and unwrapped. NaN where it is dark."""
        return np.where(self._bright, self._phase, np.nan)

    @property
    def fresnel_length(self) -> float:
        """The width of the coarsest fringe beside an edge: √(λz) for a parallel beam."""
        return self._beam.fresnel_length(self.distance)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a NumPy archive of `field`, `a1`, `a2`, `wavelength`, `distance` and `units`."""
        arrays: dict[str, Any] = {
            "field": self.field,
            "a1": self.grid[0],
            "a2": self.grid[1],
            "wavelength": self.wavelength,
            "distance": self.distance,
        }
        with open(path, "wb") as file:
            np.savez(file, **arrays, units=self.problem.units)

    def side_view(self, distances: ArrayLike, along: int = 0) -> np.ndarray:
        """The irradiance on a line through the pattern, indexed [distance, place on a1 or a2]."""
        row = section_of(np.pad(self.wanted, BORDER), along)
        across = 1 - along
        line = list(self.grid)
        line[across] = line[across][row : row + 1]
        return np.array([self._irradiance(z, line).ravel() for z in np.ravel(distances)])

    @property
    def distances(self) -> np.ndarray:
        """Evenly spaced planes to both sides of this one, which is among them.

        For a parallel beam they begin at face 2, and reach at least the width of the grid.
        """
        reach = self._beam.depth(self.distance)
        if self.problem.layout.collimate:
            reach = max(reach, np.ptp(self.grid[0]))
        return self.distance + reach * np.linspace(-1, 1, PLANES + 1)

    def holds(self, misplaced: float) -> tuple[float, float] | None:
        """The range of distances about this plane in which at most this share is misplaced.

        It is sought within `distances`. The result is None if this plane itself misplaces more.
        """
        from scipy.optimize import brentq

        if self.misplaced > misplaced:
            return None
        outline_grid = [axis[BORDER:-BORDER] for axis in self.grid]
        cell_area = math.prod(axis[1] - axis[0] for axis in outline_grid)

        @cache
        def misplaced_at(shift: float) -> float:
            plane = self.distance + shift
            if self.modes > SHARP_MODES:
                cells = self._irradiance(plane, outline_grid) * cell_area
            else:
                cells = self._subcell_shares(plane, outline_grid).sum(axis=(1, 3))
            return Pattern(self._wanted, cells).misplaced

        def excess(shift: float) -> float:
            change = misplaced_at(shift) - misplaced_at(0)
            return self.misplaced - misplaced + change

        def largest_shift(limit: float) -> float:
            for inner, outer in pairwise(limit * np.r_[0, BRACKETS]):
                if excess(outer) > 0:
                    return brentq(excess, inner, outer, xtol=RANGE_TOLERANCE * abs(limit))
            return limit

        planes = self.distances
        near = self.distance + largest_shift(planes[0] - self.distance)
        far = self.distance + largest_shift(planes[-1] - self.distance)
        return float(near), float(far)

    @property
    def wanted(self) -> np.ndarray:
        """The wanted shares in the cells of the outline's own box."""
        return self._wanted.cells

    @cached_property
    def pattern(self) -> Pattern:
        """The delivered pattern, from which the wave's figures are taken."""
        return Pattern(self._wanted, self.cells, subcells=self._subcells)

    @cached_property
    def _wanted(self) -> WantedPattern:
        return WantedPattern(self.problem.target)

    def _irradiance(self, distance: float, grid: Grid) -> np.ndarray:
        propagator = self._beam.to(distance, grid)
        return np.asarray(sum(abs2(propagator.forward(field)) for field in self._fields), float)

    def _subcell_shares(self, distance: float, cells: Grid) -> np.ndarray:
        """The share of the flux in each part of these cells, indexed [cell, part, cell, part]."""
        grid = self._beam.subdivided(cells)
        area = math.prod(axis[1] - axis[0] for axis in grid)
        shares = self._irradiance(distance, grid) * area
        return shares.reshape(len(cells[0]), -1, len(cells[1]), len(grid[1]) // len(cells[1]))

    @cached_property
    def _subcells(self) -> np.ndarray:
        return self._subcell_shares(self.distance, self.grid)

    @cached_property
    def _bright(self) -> np.ndarray:
        return self.cells >= BRIGHT * self.cells.max()

    @cached_property
    def _phase(self) -> np.ndarray:
        """The unwrapped phase in waves about its mean, on the bright cells and on the plateau.

        It is 0 elsewhere. As in a shearing interferometer, its slopes come from the product of
        the field with a shifted copy. For several waves, the sum of those products gives the mean
        slope.
        """
        region = self._bright | self._wanted.plateau
        phase = np.zeros(region.shape)

        # Only the box round the region is propagated to. Each of its axes is followed by a shifted
        # copy, so one propagation gives all the fields.
        box = tuple(slice(places.min(), places.max() + 1) for places in np.nonzero(region))
        region = region[box]
        rows, columns = region.shape
        doubled = [
            np.r_[axis[side], axis[side] + SHEAR * (axis[1] - axis[0])]
            for axis, side in zip(self.grid, box, strict=True)
        ]
        propagator = self._beam.to(self.distance, doubled)
        products = np.zeros((2, rows, columns), complex)
        for on_reference_plane in self._fields:
            field = propagator.forward(on_reference_plane)
            unshifted = field[:rows, :columns]
            shifted = [field[rows:, :columns], field[:rows, columns:]]
            products += np.conj(unshifted) * shifted

        radians = phase_from_slopes(products, region)
        if len(self._fields) == 1:
            radians = unwrapped_near(radians, unshifted, region)
        phase[box][region] = radians - np.average(radians, weights=self.cells[box][region] + 1e-300)
        return phase / (2 * np.pi)


def drawn_angles(wave: Wave, count: int) -> np.ndarray:
    """So many complex angles from the beam's axis, which each carry the same share of its power."""
    assert isinstance(wave._beam, FaceToPlanePropagator)
    angles, power = wave._beam.angular_spectrum(wave._fields, FINE_SPECTRUM)
    enclosed = np.cumsum(power, dtype=float)
    drawn = angles.ravel()[np.searchsorted(enclosed, midpoints(count) * enclosed[-1])]
    # Each angle of the grid stands for the cell round it.
    within_cell = np.random.default_rng(1).uniform(-0.5, 0.5, (2, count))
    return drawn + within_cell[0] * angles[1, 0] + within_cell[1] * angles[0, 1]


def wave_from_face_2(
    problem: Problem, to_plane: FaceToPlanePropagator, fields: np.ndarray, throughput: float
) -> Wave:
    """The wave on the target plane, from the fields on face 2, indexed [wave, lit sample].

    `throughput` is the share of the flux that both faces pass on. Fields that have gained flux
    between the faces are refused.
    """
    arrived = float(abs2(fields).sum(dtype=float) * to_plane.second.pitch.prod())
    if not arrived <= MOST_FLUX:  # this refuses NaN too
        raise UnresolvedWaveError(
            f"the wave calculation finds {arrived:.1%} of the flux on face 2, so it cannot "
            "resolve these faces; soften the pattern, or narrow "
            f"source.{problem.source.aperture_key}"
        )
    assert problem.source.wavelength is not None
    return Wave(
        problem,
        wavelength=problem.source.wavelength,
        distance=problem.layout.target_distance,
        reflectance=throughput,
        arrived=arrived,
        _beam=to_plane,
        _fields=to_plane.to_reference_plane(fields),
    )
