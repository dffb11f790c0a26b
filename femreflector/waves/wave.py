"""The wave that two faces make of a coherent source, on any plane along the beam."""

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
from femreflector.geometry.bins import Box, cell_grid
from femreflector.geometry.coordinates import abs2
from femreflector.geometry.splines import Grid
from femreflector.problem.problem import Problem
from femreflector.problem.targets import CELLS
from femreflector.raytrace.figures import BORDER, section_of, window_of
from femreflector.raytrace.pattern import Pattern, WantedPattern
from femreflector.waves.face_to_plane import FaceToPlanePropagator
from femreflector.waves.samples import TooFineError
from femreflector.waves.wavefront import NUDGE, integrated, refined

MOST_FLUX = 1.01  # of what left face 1; any more on face 2 shows that the samples are too few
BRIGHT = 0.09  # of the peak irradiance: dimmer light has no wavefront worth showing
PLANES = 24  # steps between the `distances`
# Shares of the way to the last of them, at which `holds` looks for its end; and how near it comes.
LOOKS = (0.08, 0.25, 0.55, 1.0)
NEAR = 0.01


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
        What the coating passes, and the share of that which meets face 2.
    """

    problem: Problem = dataclasses.field(repr=False)
    wavelength: float
    distance: float
    reflectance: float
    arrived: float
    _beam: FaceToPlanePropagator = dataclasses.field(repr=False)
    _fields: np.ndarray = dataclasses.field(
        repr=False
    )  # each wave, as `FaceToPlanePropagator.flattened` has it

    def at(self, distance: float) -> "Wave":
        """The same wave on another plane. It is quick, as the way between the faces is known."""
        return replace(self, distance=checks.number("distance", distance))

    @property
    def modes(self) -> int:
        """How many waves that do not interfere it is the sum of."""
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
            return self._beam.to(self.distance, self.grid).forward(self._fields[0]).astype(complex)
        irradiance = self._irradiance(self.distance, self.grid)
        return np.sqrt(irradiance) * np.exp(2j * np.pi * self._phase)

    @cached_property
    def cells(self) -> np.ndarray:
        """The share of the flux in the cell about each sample."""
        return self._fine.sum(axis=(1, 3))

    @property
    def misplaced(self) -> float:
        return self.pattern.misplaced

    @property
    def ripple(self) -> float:
        return self.pattern.ripple

    @property
    def peak(self) -> float:
        return self.pattern.peak

    @property
    def wavefront(self) -> float:
        weights = self.cells[self._wanted.plateau] + 1e-300
        return float(np.sqrt(np.cov(self._phase[self._wanted.plateau], aweights=weights, ddof=0)))

    @property
    def divergence(self) -> float:
        """The RMS angle about the mean direction, in radians. It includes diffraction."""
        return self._beam.divergence(self._fields)

    @property
    def phase(self) -> np.ndarray:
        """The wavefront on `grid`, in waves about its mean and unwrapped. NaN where it is dark."""
        return np.where(self._bright, self._phase, np.nan)

    @property
    def fresnel_length(self) -> float:
        """√(λ z) for the way from face 2: the width of the coarsest fringe beside an edge."""
        return math.sqrt(self._beam.wavelength * abs(self.distance - self._beam.middle))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a NumPy archive of `field`, `a1`, `a2`, `wavelength`, `distance` and `units`."""
        arrays: dict[str, Any] = {"field": self.field, "a1": self.grid[0], "a2": self.grid[1]}
        arrays |= {"wavelength": self.wavelength, "distance": self.distance}
        with open(path, "wb") as file:
            np.savez(file, **arrays, units=self.problem.units)

    def side_view(self, distances: ArrayLike, along: int = 0) -> np.ndarray:
        """The irradiance on a line through the pattern, indexed [distance, place on a1 or a2]."""
        row = section_of(np.pad(self.wanted, BORDER), along)
        grid = list(self.grid)
        grid[1 - along] = grid[1 - along][row : row + 1]
        return np.array([self._irradiance(z, grid).ravel() for z in np.ravel(distances)])

    @property
    def distances(self) -> np.ndarray:
        """Planes from face 2 to as far past this one, which is among them."""
        way = max(abs(self.distance - self._beam.top), np.ptp(self.grid[0]))
        return self.distance + way * np.linspace(-1, 1, PLANES + 1)

    def holds(self, misplaced: float) -> tuple[float, float] | None:
        """The stretch of `distances` about this plane in which no more than that is misplaced."""
        from scipy.optimize import brentq

        if self.misplaced > misplaced:
            return None
        grid = [axis[BORDER:-BORDER] for axis in self.grid]

        @cache
        def excess(step: float) -> float:
            if not step:
                return self.misplaced - misplaced
            cells = self._shares(self.distance + step, grid).sum(axis=(1, 3))
            return Pattern(self._wanted, cells).misplaced - misplaced

        def end(way: float) -> float:
            for near, far in pairwise(way * np.r_[0, LOOKS]):
                if excess(far) > 0:
                    return brentq(excess, near, far, xtol=NEAR * abs(way))
            return way

        near, far = (self.distance + end(last - self.distance) for last in self.distances[[0, -1]])
        return float(near), float(far)

    @property
    def wanted(self) -> np.ndarray:
        """The wanted shares in the cells of the outline's own box."""
        return self._wanted.cells

    @cached_property
    def pattern(self) -> Pattern:
        """What its figures are taken from."""
        return Pattern(self._wanted, self.cells, subcells=self._fine)

    @cached_property
    def _wanted(self) -> WantedPattern:
        return WantedPattern(self.problem.target)

    def _irradiance(self, distance: float, grid: Grid) -> np.ndarray:
        flight = self._beam.to(distance, grid)
        return np.asarray(sum(abs2(flight.forward(field)) for field in self._fields), float)

    def _shares(self, distance: float, cells: Grid) -> np.ndarray:
        """Of the flux, in parts of these cells, indexed [cell, part, cell, part]."""
        grid = self._beam.within(cells)
        shares = self._irradiance(distance, grid) * math.prod(a[1] - a[0] for a in grid)
        return shares.reshape(len(cells[0]), -1, len(cells[1]), len(grid[1]) // len(cells[1]))

    @cached_property
    def _fine(self) -> np.ndarray:
        return self._shares(self.distance, self.grid)

    @cached_property
    def _bright(self) -> np.ndarray:
        return self.cells >= BRIGHT * self.cells.max()

    @cached_property
    def _phase(self) -> np.ndarray:
        region = self._bright | self._wanted.plateau
        first, second = self.grid
        both = [np.r_[axis, axis + NUDGE * (axis[1] - axis[0])] for axis in (first, second)]
        flight = self._beam.to(self.distance, both)
        count = len(first)
        turns = np.zeros((2, count, count), complex)
        for field in map(flight.forward, self._fields):
            turns += np.conj(field[:count, :count]) * [field[count:, :count], field[:count, count:]]
        radians = integrated(turns, region)
        phase = np.zeros(region.shape)
        if len(self._fields) == 1:
            radians = refined(radians, field[:count, :count], region)
        phase[region] = radians - np.average(radians, weights=self.cells[region] + 1e-300)
        return phase / (2 * np.pi)


def wave_of(
    problem: Problem, beam: FaceToPlanePropagator, fields: np.ndarray, passed: float
) -> Wave:
    """From the waves on face 2, once its flux has been checked."""
    arrived = float(abs2(fields).sum(dtype=float) * beam.second.pitch.prod())
    if not arrived <= MOST_FLUX:
        raise TooFineError(
            f"the wave calculation finds {arrived:.1%} of the flux on face 2, so it cannot "
            "resolve these faces; soften the pattern, or narrow "
            f"source.{problem.source.aperture_key}"
        )
    assert problem.source.wavelength is not None
    plane = problem.layout.target_distance
    flat = beam.flattened(fields)
    return Wave(problem, problem.source.wavelength, plane, passed, arrived, beam, flat)
