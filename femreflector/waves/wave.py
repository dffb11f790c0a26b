"""The wave that two mirrors make of a coherent source, on any plane along the beam."""

import dataclasses
import logging
import math
import os
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from femreflector import checks
from femreflector.design.design import Design
from femreflector.errors import InputError
from femreflector.fem.threads import one_blas_thread
from femreflector.geometry.bins import Box, cell_centres, misplaced_share
from femreflector.geometry.coordinates import abs2, to_pairs
from femreflector.geometry.mirror import Mirror, check_pair
from femreflector.geometry.splines import grid_points
from femreflector.problem.problem import Problem
from femreflector.problem.targets import BINS, Target
from femreflector.raytrace.figures import BORDER, CELLS, depths, in_bins, window_of
from femreflector.raytrace.trace import check_settings
from femreflector.waves.beam import Beam
from femreflector.waves.between import Gap
from femreflector.waves.samples import MeshSampler, MirrorSamples, TooFineError, sample_counts

log = logging.getLogger(__name__)

MOST_FLUX = 1.01  # of what left mirror 1; any more on mirror 2 shows that the samples are too few
# Samples for each span of a corrected mirror 2: more than the correction used, so as to check it.
PER_SPAN = 3.2
PLATEAU = 0.1  # of the box's shorter side: how far inside each edge the plateau begins
PLANES = 24  # along the beam, for the range over which the pattern holds


@dataclass(frozen=True, eq=False)
class Wave:
    """A scalar wave on one plane across the beam.

    Attributes
    ----------
    field : ndarray
        The complex amplitude on `grid`, indexed [along a1, along a2], without the plane wave's
        own phase. Its squared magnitude is the share of the reflected flux for each area.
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
        What the coating passes, and the share of that which meets mirror 2.
    """

    problem: Problem = dataclasses.field(repr=False)
    wavelength: float
    distance: float
    reflectance: float
    arrived: float
    _beam: Beam = dataclasses.field(repr=False)
    _on_mirror: np.ndarray = dataclasses.field(repr=False)

    def at(self, distance: float) -> "Wave":
        """The same wave on another plane. It is quick, as the way between the mirrors is known."""
        moved = replace(self, distance=checks.number("distance", distance))
        vars(moved)["wanted"] = self.wanted  # it takes longer than the field
        return moved

    @property
    def box(self) -> Box:
        return window_of(self.problem.target)

    @property
    def grid(self) -> tuple[np.ndarray, np.ndarray]:
        """The coordinates of the field's samples, along a1 and along a2."""
        centres = np.diagonal(cell_centres(self.box, CELLS + 2 * BORDER))
        return centres.real, centres.imag

    @cached_property
    def field(self) -> np.ndarray:
        return self._beam.to(self.distance, self.grid).forward(self._on_mirror)

    @cached_property
    def cells(self) -> np.ndarray:
        """The share of the flux in the cell about each sample."""
        return abs2(self.field) * math.prod(axis[1] - axis[0] for axis in self.grid)

    @property
    def misplaced(self) -> float:
        return misplaced_share(in_bins(self.cells, BINS) - in_bins(self.wanted, BINS))

    @property
    def ripple(self) -> float:
        return float(self._ratio.std())

    @property
    def peak(self) -> float:
        return float(abs(self._ratio - 1).max())

    @property
    def wavefront(self) -> float:
        values = self.field[self._plateau]
        phase = np.angle(values * np.conj(values.sum())) / (2 * np.pi)
        return float(np.sqrt(np.cov(phase, aweights=abs2(values) + 1e-300, ddof=0)))

    @property
    def fresnel_length(self) -> float:
        """√(λ z) for the way from mirror 2: the width of the coarsest fringe beside an edge."""
        return math.sqrt(self._beam.wavelength * abs(self.distance - self._beam.heights.mean()))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a NumPy archive of `field`, `a1`, `a2`, `wavelength`, `distance` and `units`."""
        arrays: dict[str, Any] = {"field": self.field, "a1": self.grid[0], "a2": self.grid[1]}
        arrays |= {"wavelength": self.wavelength, "distance": self.distance}
        with open(path, "wb") as file:
            np.savez(file, **arrays, units=self.problem.units)

    def side_view(self, distances: ArrayLike, along: int = 0) -> np.ndarray:
        """The irradiance on a line through the pattern, indexed [distance, place on a1 or a2]."""
        sums, grid = np.pad(self.wanted, BORDER).sum(axis=along), list(self.grid)
        row = len(sums) // 2 if sums[len(sums) // 2] > 0.1 * sums.max() else sums.argmax()
        grid[1 - along] = grid[1 - along][row : row + 1]
        fields = (self._beam.to(z, grid).forward(self._on_mirror) for z in np.ravel(distances))
        return np.array([abs2(field).ravel() for field in fields])

    @property
    def distances(self) -> np.ndarray:
        """Planes from mirror 2 to as far past this one, which is among them."""
        way = max(abs(self.distance - self._beam.top), np.ptp(self.grid[0]))
        return self.distance + way * np.linspace(-1, 1, PLANES + 1)

    def holds(self, misplaced: float) -> tuple[float, float] | None:
        """The stretch of `distances` about this plane in which no more than that is misplaced."""
        if self.misplaced > misplaced:
            return None
        ends = []
        for planes in (self.distances[PLANES // 2 :: -1], self.distances[PLANES // 2 :]):
            end, before = planes[-1], self.misplaced
            for near, far in pairwise(planes):
                if (now := self.at(far).misplaced) > misplaced:
                    end = near + (far - near) * (misplaced - before) / (now - before)
                    break
                before = now
            ends.append(float(end))
        return ends[0], ends[1]

    @cached_property
    def wanted(self) -> np.ndarray:
        """The wanted shares in the cells of the outline's own box."""
        return self.problem.target.wanted(CELLS)

    @cached_property
    def _plateau(self) -> np.ndarray:
        return plateau_of(self.problem.target, self.wanted)

    @cached_property
    def _ratio(self) -> np.ndarray:
        ratio = self.cells[self._plateau] / np.pad(self.wanted, BORDER)[self._plateau]
        return ratio / ratio.mean()


@one_blas_thread()
def propagate(
    design: Design,
    *,
    wavelength: float | None = None,
    distance: float | None = None,
    mirrors: tuple[Mirror, Mirror] | None = None,
    astigmatism: float | None = None,
) -> Wave:
    """Carry the source's light through both mirrors as one scalar wave.

    Parameters
    ----------
    design : Design
    wavelength : float, optional
        In nanometres, in place of the source's.
    distance : float, optional
        In place of the layout's `target_distance`.
    mirrors : (Mirror, Mirror), optional
        Any other pair of meshes, in place of the design's.
    astigmatism : float, optional
        In place of the source's. Its size plays no part, as a wave comes from one point.

    Returns
    -------
    Wave
        The complex `field` and its figures. `at`, `side_view` and `holds` follow it along the
        beam.

    Raises
    ------
    InputError
        If the mirrors span too many Fresnel zones, or the beam too few wavelengths.

    Examples
    --------
    >>> wave = fr.propagate(fr.solve(fr.example("uniform_skew")), wavelength=10_600)
    >>> wave.field.shape, wave.misplaced > 0.01
    ((300, 300), True)
    """
    problem = design.problem
    check_settings(distance=distance, wavelength=wavelength)
    given = {"wavelength": wavelength, "astigmatism": astigmatism}
    if changes := {name: value for name, value in given.items() if value is not None}:
        point = replace(problem.ideal.source, astigmatism=problem.source.astigmatism)
        problem = replace(problem, source=replace(point, **changes))  # type: ignore[arg-type]
    if problem.source.wavelength is None:
        raise InputError("a wave needs a wavelength; give it here, or as source.wavelength")
    first, second = design.mirrors if mirrors is None else check_pair("mirrors", mirrors)
    samplers = MeshSampler(problem, first, 0), MeshSampler(problem, second, 1)
    counts = sample_counts(problem, *samplers)
    detail = [round(PER_SPAN * (spans + 1)) for spans in design.made.detail]
    counts = counts[0], np.maximum(counts[1], detail).tolist()
    log.info("carrying the wave from %s samples of mirror 1", f"{math.prod(counts[0]):,}")
    one, two = (sampler(each) for sampler, each in zip(samplers, counts, strict=True))
    beam, (lit, passed) = Beam(problem, two), source_field(problem, one)
    field = Gap(problem, one, two).forward(lit)
    return wave_of(problem, beam, field, passed, distance)


def wave_of(
    problem: Problem, beam: Beam, field: np.ndarray, passed: float, distance: float | None = None
) -> Wave:
    """From the field on mirror 2, once its flux has been checked."""
    arrived = float(abs2(field).sum() * beam.second.pitch.prod())
    if not arrived <= MOST_FLUX:
        raise TooFineError(
            f"the wave calculation finds {arrived:.1%} of the flux on mirror 2, so it cannot "
            "resolve these mirrors; soften the pattern, or narrow source.half_angle"
        )
    assert problem.source.wavelength is not None
    plane = problem.layout.target_distance if distance is None else float(distance)
    return Wave(problem, problem.source.wavelength, plane, passed, arrived, beam, field)


def source_field(problem: Problem, first: MirrorSamples) -> tuple[np.ndarray, float]:
    """The amplitude of each lit sample, with a flux of 1 after both mirrors; and what they pass."""
    x = grid_points(first.grid)[first.lit]
    s, flux = first.chart.rays(x)[1], problem.source.density(x)
    t = problem.system.interfaces[0].turned(s, first.normals[first.lit])
    passed = flux * problem.throughput(s, t, np.broadcast_to(problem.layout.frame[:, 2], s.shape))
    return np.sqrt(passed / passed.sum()), float(passed.sum() / flux.sum())


def plateau_of(target: Target, wanted: np.ndarray) -> np.ndarray:
    """Which of the fine cells, with their border, lie well inside the bright part."""
    depth = depths(target, np.pad(wanted > wanted.max() / 2, BORDER))
    side = to_pairs(np.diff(target.outline.box)[0]).min()
    return depth > min(PLATEAU * side, depth.max() / 2)
