"""From one freeform face to a screen or a focal plane: the Huygens–Fresnel integral, in tiles.

    U(y) = Σ field × √(area cos θ) / (λ L) × exp(2πi path(y) / λ)

The sum is over the samples of the face. Each has its area across its own ray, which meets the plane
at the angle θ after the length L. The paths are exact, so a fan may be wide.

By stationary phase, a sample matters only within a few Fresnel zones of where its ray lands. Its
light is faded out smoothly beyond that, before the samples would alias. So each tile of the plane
sums over a small window of the face, and the cost grows with the number of zones and not with that
of the wavelengths. A pattern at a focus has so few zones that one tile holds it, with no fading.

Within a tile, the kernel is taken as the product of those along its two middle lines. That makes
the sum a product of matrices.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from femreflector.geometry.coordinates import abs2, dot, to_pairs
from femreflector.geometry.polynomials import chebyshev_interpolation
from femreflector.geometry.splines import Grid
from femreflector.geometry.statistics import second_moment_widths
from femreflector.problem.problem import Problem
from femreflector.systems.receivers import Screen
from femreflector.waves.beam import Beam, in_parts
from femreflector.waves.leaving_rays import LeavingRays
from femreflector.waves.samples import error_function_step, phasor

# The fade is an error function of the phase's slope, in cycles per sample. Aliasing begins at 1.
FADE_MIDDLE = 0.62
FADE_SCALE = 0.12
FADE_END = 0.87

# The product of two kernels errs as a wrong scale would. Tiles are so small that this stays below:
SCALE_ERROR = 0.003
# Few cycles across a tile need few Chebyshev nodes: π for each cycle, and this many more.
SPARE_NODES = 10

# The finest fringes that count are those between samples so far apart, which is eight zones.
FRINGE_SAMPLES = 40
MOST_PARTS = 2  # along each side of a cell; finer fringes are sampled, and not integrated


class _Line(NamedTuple):
    """The kernel from a window's samples to one of a tile's middle lines."""

    to_nodes: np.ndarray  # [node, sample]
    to_places: np.ndarray  # [place, node]


class _Tile(NamedTuple):
    places: tuple[np.ndarray, ...]  # its rows and its columns in the grid, as `np.ix_` gives them
    window: np.ndarray  # the numbers of its samples
    along_a1: _Line
    along_a2: _Line


@dataclass(frozen=True, eq=False)
class TiledKernel:
    """The linear map from the field at the samples to that on a grid, and its adjoint."""

    shape: tuple[int, int]
    samples: int
    tiles: list[_Tile]

    @property
    def work(self) -> int:
        """The number of complex products in one call."""
        return sum(len(tile.along_a1.to_nodes) * tile.along_a2.to_nodes.size for tile in self.tiles)

    def forward(self, fields: np.ndarray) -> np.ndarray:
        """From one field [sample] to the grid."""
        field = fields.astype(np.complex64)
        on_grid = np.zeros(self.shape, np.complex64)
        for places, window, along_a1, along_a2 in self.tiles:
            at_nodes = (along_a1.to_nodes * field[window]) @ along_a2.to_nodes.T
            on_grid[places] = along_a1.to_places @ at_nodes @ along_a2.to_places.T
        return on_grid

    def adjoint(self, fields: np.ndarray) -> np.ndarray:
        conjugate = np.conj(fields).astype(np.complex64)
        at_samples = np.zeros(self.samples, np.complex64)
        for places, window, along_a1, along_a2 in self.tiles:
            at_nodes = along_a1.to_places.T @ conjugate[places] @ along_a2.to_places
            at_samples[window] += np.sum(along_a1.to_nodes * (at_nodes @ along_a2.to_nodes), axis=0)
        return np.conj(at_samples)


class FaceToScreenPropagator(Beam):
    """Carries fields from the last face to any plane of the receiver.

    A field has one value for each of the `rays`. Its squared magnitude is that ray's share of the
    flux, and its phase is relative to the ray's own path. The phase on a plane is relative to that
    of a spherical wave from the middle of the face.
    """

    def __init__(self, problem: Problem, rays: LeavingRays, wavelength: float) -> None:
        self.rays = rays
        self.wavelength = wavelength
        self._screen = problem.system.screen
        self._middle = rays.points[abs(rays.x).argmin()]
        self._latest: tuple[tuple, TiledKernel] | None = None

        low, high = problem.target.outline.box
        self._pattern_sides = to_pairs(high - low)
        across_face = self._screen.parts_in_plane(rays.points)
        self.beam_widths = second_moment_widths(across_face, problem.source.density(rays.x))

    def to(self, plane: float, grid: Grid) -> TiledKernel:
        """The latest kernel is kept, as many fields are sent to one grid."""
        key = (plane, *(axis.tobytes() for axis in grid))
        if self._latest is None or self._latest[0] != key:
            self._latest = None  # frees its memory first
            builder = _KernelBuilder(
                self.rays, self._screen.at(plane), self.wavelength, self._middle
            )
            shape = len(grid[0]), len(grid[1])
            self._latest = key, TiledKernel(shape, len(self.rays.x), list(builder.tiles(grid)))
        return self._latest[1]

    def subdivided(self, cells: Grid) -> Grid:
        rates = abs(to_pairs(self.rays.slope_rates(self._screen, self.wavelength)))
        baselines = np.minimum(self.rays.first.lit.shape, FRINGE_SAMPLES)
        bands = baselines @ np.median(rates, axis=1)
        return in_parts(cells, bands, most=MOST_PARTS)

    def depth(self, plane: float) -> float:
        return self._screen.depth_of_field(self.beam_widths.max(), self._pattern_sides.max())

    def fresnel_length(self, plane: float) -> float:
        """A zone on the face is √(λL / M) wide, and the pattern shows it M times as large."""
        _, sight = self.rays.landings(self._screen.at(plane))
        magnification = (self._pattern_sides / self.beam_widths).min()
        return math.sqrt(self.wavelength * np.median(sight) * magnification)

    def angular_spectrum(self, fields: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The angles of the rays, beside which those of diffraction are small."""
        rays = self.rays
        angles = self._screen.arrivals(rays.points, rays.directions, rays.paths).angles
        return angles, abs2(fields).sum(axis=0)


class _KernelBuilder:
    """The tiles on one plane. Pairs along a first axis are for a1 and a2."""

    def __init__(
        self, rays: LeavingRays, screen: Screen, wavelength: float, middle: np.ndarray
    ) -> None:
        self._rays = rays
        self._screen = screen
        self._wavelength = wavelength
        self._middle = middle

        landings, sight = rays.landings(screen)
        self._landings = to_pairs(landings).T
        # How far from its landing a place lies, when the slope of a sample's phase reaches 1.
        self._reaches = 1 / abs(to_pairs(rays.slope_rates(screen, wavelength))).sum(axis=0).T

        cosines = rays.directions @ screen.frame[:, 2]
        areas = abs(dot(np.cross(*rays.steps), rays.directions))
        self._amplitudes = (np.sqrt(areas * cosines) / (wavelength * sight)).astype(np.float32)

        steepest = max(math.sqrt(max(1 - cosines.min() ** 2, 0)), 1e-9)
        for_scale = 2 * SCALE_ERROR * np.median(sight) / steepest
        self._tile_sides = np.minimum(np.median(self._reaches, axis=1), for_scale)

    def tiles(self, grid: Grid) -> Iterator[_Tile]:
        """The tiles that light reaches."""
        everywhere = np.arange(len(self._amplitudes))
        all_columns = self._strips(grid[1], axis=1)
        for rows in self._strips(grid[0], axis=0):
            in_strip = self._within_reach(everywhere, grid[0][rows], axis=0)
            for columns in all_columns:
                window = self._within_reach(in_strip, grid[1][columns], axis=1)
                if window.size:
                    yield self._tile(grid, rows, columns, window)

    def _strips(self, places: np.ndarray, axis: int) -> list[np.ndarray]:
        """The indices of the places in each of some equal strips."""
        width = np.ptp(places)
        count = math.ceil(width / self._tile_sides[axis])
        numbers = np.minimum(count * (places - places.min()) // (width or 1), max(count - 1, 0))
        return [np.flatnonzero(numbers == number) for number in np.unique(numbers)]

    def _within_reach(self, samples: np.ndarray, places: np.ndarray, axis: int) -> np.ndarray:
        landings = self._landings[axis, samples]
        misses = abs(landings - landings.clip(places.min(), places.max()))
        return samples[misses < FADE_END * self._reaches[axis, samples]]

    def _tile(self, grid: Grid, rows: np.ndarray, columns: np.ndarray, window: np.ndarray) -> _Tile:
        along_a1 = grid[0][rows]
        along_a2 = grid[1][columns]
        centre = complex(along_a1.min() + along_a1.max(), along_a2.min() + along_a2.max()) / 2
        first = self._line(window, centre, along_a1, axis=0)
        second = self._line(window, centre, along_a2, axis=1)

        # Both lines give the change from the centre, so the first also takes the centre's own term.
        to_centre = self._paths(window, np.array([centre]))[0] + self._rays.paths[window]
        at_centre = self._amplitudes[window] * phasor(to_centre / self._wavelength)
        first = first._replace(to_nodes=first.to_nodes * at_centre)
        return _Tile(np.ix_(rows, columns), window, first, second)

    def _line(self, window: np.ndarray, centre: complex, places: np.ndarray, axis: int) -> _Line:
        """`places` are the coordinates of the tile's rows for axis 0, or of its columns for 1."""
        direction = (1, 1j)[axis]
        middle = (places.min() + places.max()) / 2
        half_width = np.ptp(places) / 2

        def cycles(offsets: np.ndarray) -> np.ndarray:
            paths = self._paths(window, centre + direction * np.r_[0, offsets])
            return (paths[1:] - paths[0]) / self._wavelength

        # The nodes are the places themselves, unless fewer will do.
        offsets = places - middle
        to_places = np.eye(len(places))
        most_cycles = 2 * abs(cycles(np.array([half_width]))).max()
        count = math.ceil(np.pi * most_cycles) + SPARE_NODES
        if count < len(places):
            nodes, weights = chebyshev_interpolation(offsets / half_width, count)
            offsets = half_width * nodes
            to_places = weights.T

        misses = (middle + offsets[:, None] - self._landings[axis, window]).astype(np.float32)
        slopes = abs(misses) / self._reaches[axis, window].astype(np.float32)
        fade = error_function_step((slopes - FADE_MIDDLE) / FADE_SCALE)
        return _Line(fade * phasor(cycles(offsets)), to_places.astype(np.complex64))

    def _paths(self, window: np.ndarray, places: np.ndarray) -> np.ndarray:
        """The paths [place, sample] from the face, less that from its middle."""
        from_middle = self._screen.path_to(self._middle, places)
        return (
            self._screen.path_to(self._rays.points[window], places[:, None]) - from_middle[:, None]
        )
