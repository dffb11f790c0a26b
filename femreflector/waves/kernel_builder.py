"""Cuts the Huygens–Fresnel kernel exp(2πi d) / d between two faces into small factored pieces.

By stationary phase, a tile of face 2 receives light only from a window of a few Fresnel zones on
face 1. The window's edge fades smoothly. Beyond it the phase turns ever faster and sums to
nothing, and the samples could not resolve it anyway.

The distance d is split into three terms. That from each sample of the window to the tile's middle
is exact, and so is that from the window's middle to each point of the tile. Only the small cross
term that remains is taken as linear across the tile, which makes the sum a matrix product. So the
faces may be tilted and fast. Each pair of samples is weighted by the geometric mean of their
projected areas, which conserves the flux.

Lengths here are in wavelengths of the medium between the faces, so a length is also a phase in
cycles. Points are measured from the middle of face 2. A slope is the change of phase from one
sample to the next, in cycles. Samples of face 2 are numbered in the order of its lit ones.
"""

import math
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from femreflector.geometry.bins import filled
from femreflector.geometry.coordinates import dot, vector_product
from femreflector.geometry.splines import grid_points
from femreflector.problem.problem import Problem
from femreflector.waves.samples import FaceSamples, phasor
from femreflector.waves.sightlines import PackedSamples, Viewpoints
from femreflector.waves.tile_kernel import Nodes, TileKernel, Window, nodes_along

# A window is laid out by the slope on face 1, in cycles per sample. Aliasing begins at a slope of
# 1, so 2 × TILE_HALF_WIDTH + FADE_END must stay below that.
TILE_HALF_WIDTH = 0.14  # the most by which the slope may change from a tile's middle to its edge
# The fade is a super-Gaussian of order 6. A steeper one would make fringes of its own.
FADE_MIDDLE = 0.43  # this far beyond the tile's own slopes, the window has fallen to a half
FADE_END = 0.615  # this far beyond them it has fallen to 0.003, and may be cut off

# The search for a window first tests one sample, the scout, in each square block of face 1.
BLOCK = 5  # samples a side
SCOUT_SLACK = 0.12  # how far a sample's slope can be from its scout's, at samples.ZONE_SLOPE
# A rectangle is halved while the window fills less than this share of it. An ellipse fills 0.79.
LEAST_FILL = 0.45
FEWEST_BLOCKS = 200  # a smaller rectangle costs less than the handling of its two halves
SCOUT_LINES = 100_000  # the most lines from scouts to tiles that are found together

# Face 1 is continued past its rim by a polynomial of this degree, fitted to about so many points.
CONTINUED_DEGREE = 2
FITTED_POINTS = 2000

PATCH = 48  # samples a side in a patch: a square of face 2 whose tiles are all of one size
PROBES = 40  # about this many samples of each face measure the curvature of a patch's cross term

# The numbers of tiles into which a patch may be cut along its two axes, sorted by an estimate of
# their cost, with the cheapest first.
_CUTS = np.array(
    sorted(
        product((2, 3, 4, 5, 6, 8, 12, 16, 24), repeat=2),
        key=lambda cuts: cuts[0] * cuts[1] * (1 + 4 / min(cuts)),
    )
)


class PatchKernels(NamedTuple):
    """The kernels of a patch's tiles, and the factor that each of its samples adds to them."""

    kernels: list[TileKernel]
    samples: np.ndarray  # their numbers
    factors: np.ndarray


class _Scouts(NamedTuple):
    """The scouts of the blocks from which light may reach one patch."""

    samples: PackedSamples  # in one row
    blocks: np.ndarray  # [axis, scout]: the row and the column of each among the blocks
    # [axis of face 2, axis of face 1, scout]: the change of slope from one sample of face 2 to the
    # next. It is also that of the cross term's slope, from one sample of face 1 to the next.
    rates: np.ndarray


class _Tiles(NamedTuple):
    """Some tiles of one patch. The first index of each array is the tile.

    Light reaches a tile at full strength within a passband of the four slopes of `Sightlines`. On
    face 1, the phase must be stationary for some point of the tile. On face 2, the light must
    leave along the beam, as the samples cannot resolve much steeper light.
    """

    corners: np.ndarray  # the first row and the first column of each
    half_sides: np.ndarray  # from there to its middle, in samples
    middles: np.ndarray  # those points in space
    steps: np.ndarray  # the two tangent vectors there
    viewpoints: Viewpoints  # the same points
    chief_slopes: np.ndarray  # on face 2, of the ray from the window's middle to the tile's middle
    band_middles: np.ndarray  # of the passband on face 2; on face 1 it lies about 0
    half_widths: np.ndarray  # of the passband of all four slopes


class KernelBuilder:
    """Cuts the patches of face 2 into tiles, and finds the window and the kernel of each tile."""

    def __init__(
        self,
        problem: Problem,
        first: FaceSamples,
        second: FaceSamples,
        wavelength: float,
        cross_term_error: float,
    ) -> None:
        self._cross_term_error = cross_term_error
        beam_axis = problem.layout.frame[:, 2]
        index = problem.system.index
        length_unit = wavelength / index
        ends = second.lit_points
        origin = ends.mean(axis=0)

        # Face 1, on a grid that is padded to whole blocks.
        self.lit = _in_whole_blocks(first.lit)
        self._samples = _packed(first, origin, length_unit, index)
        continued = _continued_points(first) - origin[:, None, None]
        self._smooth_points = (continued / length_unit).astype(np.float32)
        by_block = self.lit.reshape(-1, BLOCK, self.lit.shape[1] // BLOCK, BLOCK)
        self._blocks = np.array(np.nonzero(by_block.any(axis=(1, 3))))
        self._scouts = self._samples.as_one_row(*(BLOCK * self._blocks + BLOCK // 2))

        # Face 2.
        self._ends = (ends - origin) / length_unit
        self._places = np.argwhere(second.lit)
        self._steps = second.lit_steps / length_unit

        # The ideal outgoing plane wave on face 2: its slopes, and the conjugate of its phasor.
        self._beam_slopes = self._steps @ beam_axis / index
        self._reference = phasor(-(ends @ beam_axis + problem.system.equation.path) / wavelength)

    def kernels_of(self, patch: np.ndarray) -> Iterator[PatchKernels]:
        """The kernels of the tiles that light reaches, in one of the `patches_of` face 2.

        The tiles are small where the window moves quickly across face 1, or where the cross term
        is strongly curved.
        """
        places = self._places[patch] % PATCH
        middle = patch[_most_central(places)]

        # How much each scout's slopes change from one sample of face 2 to the next.
        steps = self._steps[:, middle]
        ends = self._ends[middle] + np.vstack([np.zeros(3), steps])
        viewpoints = Viewpoints.of(ends, np.repeat(steps[:, None], len(ends), axis=1))
        slopes, *moved = self._scouts.sightlines(viewpoints).slopes[:2].swapaxes(0, 1)
        rates = abs(np.array(moved) - slopes)  # indexed [axis of face 2, axis of face 1, scout]

        # Only some blocks can lie in the window of any tile of this patch.
        excess = _norm((abs(slopes) - rates.sum(axis=0) * PATCH / 2).clip(min=0))
        near = np.flatnonzero(excess < FADE_END + SCOUT_SLACK)
        if not near.size:
            return
        scouts = _Scouts(self._scouts.as_one_row(0, near), self._blocks[:, near], rates[..., near])

        rate = np.quantile(scouts.rates, 0.9, axis=-1)
        is_in_window = _norm(slopes[:, near]) < _norm(slopes).min() + FADE_MIDDLE
        cuts, half_widths = self._cheapest_cuts(patch, rate, scouts.samples.points[:, is_in_window])

        # The samples are sorted by their tiles, and as many tiles are taken together as fit.
        tile_numbers = (places * cuts // PATCH) @ [cuts[1], 1]
        order = np.argsort(tile_numbers, kind="stable")
        group_numbers = tile_numbers[order] // math.ceil(SCOUT_LINES / len(near))
        for group in np.split(order, _starts_of_runs(group_numbers)[1:]):
            yield self._kernels_of_tiles(patch[group], tile_numbers[group], scouts, half_widths)

    def _cheapest_cuts(
        self, patch: np.ndarray, rate: np.ndarray, window_points: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The cheapest of `_CUTS` that is accurate enough, or else the finest; and its half-widths.

        `rate[i, j]` is the change of slope along axis j of face 1, per step along axis i of face 2.
        """
        sides = PATCH / _CUTS
        half_widths = sides @ rate / 2
        is_narrow = half_widths.max(axis=1) <= TILE_HALF_WIDTH
        is_linear = self._cross_term_errors(patch, window_points, sides) <= self._cross_term_error
        is_accurate = is_narrow & is_linear
        choice = is_accurate.argmax() if is_accurate.any() else -1
        return _CUTS[choice], half_widths[choice].clip(max=TILE_HALF_WIDTH)

    def _cross_term_errors(
        self, patch: np.ndarray, window_points: np.ndarray, sides: np.ndarray
    ) -> np.ndarray:
        """The RMS phase that a linear cross term leaves out, for tiles with each pair of `sides`.

        A steep face curves the cross term along one axis, so its tiles may still be long along
        the other. `window_points` has the shape (3, n).
        """
        if not window_points.size:
            return np.zeros(len(sides))
        probes = patch[np.linspace(0, len(patch) - 1, PROBES).astype(int)]
        starts = window_points[:, :: window_points.shape[1] // PROBES + 1]

        # The cross term is what remains of the distances without their mean over either face.
        lengths = np.linalg.norm(self._ends[probes, None] - starts.T, axis=-1)
        lengths -= lengths.mean(axis=1, keepdims=True)
        cross_terms = lengths - lengths.mean(axis=0)

        # Fit it with a quadratic in the row i and the column j of face 2.
        i, j = (self._places[probes] - self._places[probes].mean(axis=0)).T
        basis = np.c_[i * i, i * j, j * j, i, j, np.ones(PROBES)]
        quadratic_terms = np.linalg.lstsq(basis, cross_terms)[0][:3]
        mean_squares = (quadratic_terms**2).mean(axis=1)

        # The variances of i², ij and j² over a tile whose sides have the squares a and b.
        a, b = sides.T**2
        variances = [a * a / 180, a * b / 144, b * b / 180]
        return np.sqrt(mean_squares @ variances)

    def _kernels_of_tiles(
        self,
        samples: np.ndarray,
        tile_numbers: np.ndarray,
        scouts: _Scouts,
        half_widths: np.ndarray,
    ) -> PatchKernels:
        """A kernel for each rectangle of each tile's window. The samples are in order of tiles."""
        starts = _starts_of_runs(tile_numbers)
        tile_of = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(samples)))
        corners, half_sides, centres = self._rectangles_of_tiles(samples, starts, tile_of)

        # The middle of a tile lies in the tangent plane of its most central sample.
        steps = self._steps[:, centres]
        to_middles = corners + half_sides - self._places[centres]
        middles = self._ends[centres] + np.einsum("ta,atk->tk", to_middles, steps)
        viewpoints = Viewpoints.of(middles, steps)
        slopes = scouts.samples.sightlines(viewpoints).slopes  # indexed [slope, tile, scout]

        # The chief rays run from the window's middle to each sample of the tile, and to its middle.
        chief_points = scouts.samples.points.T[self._chief_scouts(slopes, centres)]
        to_samples = _ChiefRays.of(
            self._ends[samples] - chief_points[tile_of], self._steps[:, samples]
        )
        to_middle = _ChiefRays.of(middles - chief_points, steps)
        factors = self._reference[samples] * phasor(to_samples.lengths - to_middle.lengths[tile_of])
        factors *= to_samples.amplitudes / to_middle.amplitudes[tile_of]

        # The slopes of the cross term at which light leaves each sample exactly along the beam.
        along_beam = (self._beam_slopes[:, samples] - to_samples.slopes).T
        lowest = np.minimum.reduceat(along_beam, starts)
        highest = np.maximum.reduceat(along_beam, starts)
        all_half_widths = np.c_[np.broadcast_to(half_widths, lowest.shape), (highest - lowest) / 2]
        tiles = _Tiles(
            corners=corners,
            half_sides=half_sides,
            middles=middles,
            steps=steps.swapaxes(0, 1),
            viewpoints=viewpoints,
            chief_slopes=to_middle.slopes.T,
            band_middles=(to_middle.slopes.T + (lowest + highest) / 2).astype(np.float32),
            half_widths=all_half_widths.astype(np.float32),
        )
        return PatchKernels(list(self._kernels(tiles, scouts, slopes)), samples, factors)

    def _rectangles_of_tiles(
        self, samples: np.ndarray, starts: np.ndarray, tile_of: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each tile's corner and half-sides, and the number of the sample nearest to its middle."""
        places = self._places[samples]
        corners = np.minimum.reduceat(places, starts)
        half_sides = (np.maximum.reduceat(places, starts) - corners) / 2
        offsets = abs(places - (corners + half_sides)[tile_of])
        by_nearness = np.lexsort((offsets[:, 0] + offsets[:, 1], tile_of))
        return corners, half_sides, samples[by_nearness[starts]]

    def _chief_scouts(self, slopes: np.ndarray, samples: np.ndarray) -> np.ndarray:
        """The scout that lies nearest to the geometrical ray to each of these samples of face 2.

        Near a caustic, the phase is nearly stationary over a long stretch of face 1. So the ray
        must also leave face 2 along the beam.
        """
        off_beam = slopes[2:] - self._beam_slopes[:, samples, None].astype(np.float32)
        return (slopes[:2] ** 2 + off_beam**2).sum(axis=0).argmin(axis=1)

    def _kernels(
        self, tiles: _Tiles, scouts: _Scouts, scout_slopes: np.ndarray
    ) -> Iterator[TileKernel]:
        """The kernels from the blocks that the scouts choose. A tile with no light has none."""
        squares = _squared_excesses(
            scout_slopes, tiles.band_middles.T[..., None], tiles.half_widths.T[..., None]
        )
        is_chosen = np.maximum(*squares) < (FADE_END + SCOUT_SLACK) ** 2

        # The most by which a tile's samples differ in slope from its middle, along each axis.
        differences = tiles.half_sides.astype(np.float32) @ scouts.rates.swapaxes(0, 1)
        bandwidths = (differences * is_chosen).max(axis=2).T.tolist()

        for number in np.flatnonzero(is_chosen.any(axis=1)).tolist():
            for rectangle in _rectangles(scouts.blocks.compress(is_chosen[number], axis=1)):
                kernel = self._kernel(tiles, number, rectangle, bandwidths[number])
                if kernel is not None:
                    yield kernel

    def _kernel(
        self, tiles: _Tiles, number: int, rectangle: Window, bandwidths: list[float]
    ) -> TileKernel | None:
        """The kernel from the part of this rectangle that lies in a tile's window, if any does."""
        lines = self._samples.within(rectangle).sightlines(tiles.viewpoints.only(number))
        squares = _squared_excesses(
            lines.slopes,
            tiles.band_middles[number, :, None, None],
            tiles.half_widths[number, :, None, None],
        )
        sixth_powers = squares * squares * squares
        excess = sixth_powers[0] + sixth_powers[1]
        is_in_window = (excess < FADE_END**6) & self.lit[rectangle]
        used = _used_blocks(is_in_window)
        if used is None:
            return None

        # The factors from each sample of the window to the middle of the tile.
        first_areas, second_areas = lines.projected_areas[:, *used]
        weights = np.sqrt(abs(first_areas * second_areas))
        weights /= lines.single_lengths[used]
        weights *= _fade(excess[used])
        weights *= is_in_window[used]
        window_factors = phasor(lines.lengths[used], weights)

        rows, columns = (
            slice(whole.start + part.start, whole.start + part.stop)
            for whole, part in zip(rectangle, used, strict=True)
        )
        first_nodes, second_nodes = map(nodes_along, window_factors.shape, bandwidths)
        slopes = self._cross_slopes_at((first_nodes, second_nodes), (rows, columns), tiles, number)
        half_sides = tiles.half_sides[number]
        phasors = phasor(np.vstack([-half_sides @ slopes, slopes]))
        tile_rows, tile_columns = (
            slice(first, first + round(2 * half_side) + 1)
            for first, half_side in zip(tiles.corners[number].tolist(), half_sides, strict=True)
        )
        return TileKernel(
            window=(rows, columns),
            window_factors=window_factors,
            nodes=(first_nodes, second_nodes),
            corner_phasors=phasors[0],
            step_phasors=phasors[1:],
            tile=(tile_rows, tile_columns),
        )

    def _cross_slopes_at(
        self, nodes: tuple[Nodes, Nodes], window: Window, tiles: _Tiles, number: int
    ) -> np.ndarray:
        """The slopes of the cross term on face 2, indexed [axis of face 2, node of the window]."""
        points = self._smooth_points[:, *window][:, nodes[0].places].take(nodes[1].places, axis=2)
        lines = tiles.middles[number, :, None] - points.reshape(3, -1)
        slopes = tiles.steps[number] @ lines / np.sqrt(dot(lines.T, lines.T))
        return slopes - tiles.chief_slopes[number, :, None]


class _ChiefRays(NamedTuple):
    """Lines from the middles of windows to points of face 2."""

    lengths: np.ndarray
    slopes: np.ndarray  # [axis of face 2, line]
    amplitudes: np.ndarray

    @classmethod
    def of(cls, lines: np.ndarray, steps: np.ndarray) -> "_ChiefRays":
        lengths = np.sqrt(dot(lines, lines))
        projected_areas = abs(dot(vector_product(*steps), lines)) / lengths
        return cls(lengths, dot(steps, lines) / lengths, np.sqrt(projected_areas) / lengths)


def patches_of(lit: np.ndarray) -> list[np.ndarray]:
    """The numbers of the lit samples in each square of PATCH × PATCH that has any."""
    i, j = np.nonzero(lit)
    patch_numbers = i // PATCH * lit.shape[1] + j // PATCH
    order = np.argsort(patch_numbers, kind="stable")
    return np.split(order, _starts_of_runs(patch_numbers[order])[1:])


def _starts_of_runs(numbers: np.ndarray) -> np.ndarray:
    """Where each run of equal numbers begins. None of them is negative."""
    return np.flatnonzero(np.diff(numbers, prepend=-1))


def _in_whole_blocks(values: np.ndarray) -> np.ndarray:
    """Values on a grid, which is their first two axes, padded with zeros to whole blocks."""
    padding = [(0, 0) for _ in values.shape]
    padding[:2] = [(0, -count % BLOCK) for count in values.shape[:2]]
    return np.pad(values, padding)


def _packed(
    face: FaceSamples, origin: np.ndarray, length_unit: float, index: float
) -> PackedSamples:
    """The samples of face 1 in whole blocks. One that is not lit repeats the nearest lit one."""
    source_rays = face.chart.rays(grid_points(face.grid)[face.lit])[1]
    points = (face.lit_points - origin) / length_unit
    steps = face.lit_steps / length_unit
    numbers = _in_whole_blocks(face.on_grid(np.arange(len(points))))
    nearest = filled(numbers, missing=~_in_whole_blocks(face.lit))
    return PackedSamples.of(points, steps, dot(steps, source_rays) / index, nearest)


def _continued_points(face: FaceSamples) -> np.ndarray:
    """The points [coordinate, i, j] of a face in whole blocks, continued smoothly past its rim.

    A window's nodes may lie there. The continuation is the face's best polynomial, plus the
    departure from it at the nearest lit sample.
    """
    lit = _in_whole_blocks(face.lit)
    points = _in_whole_blocks(face.points)
    along_i, along_j = (
        chebvander(np.linspace(-1, 1, count), CONTINUED_DEGREE) for count in lit.shape
    )
    i, j = (places[:: lit.sum() // FITTED_POINTS + 1] for places in np.nonzero(lit))
    terms = (along_i[i, :, None] * along_j[j, None, :]).reshape(len(i), -1)
    coefficients = np.linalg.lstsq(terms, points[i, j])[0].T
    polynomial = along_i @ coefficients.reshape(3, CONTINUED_DEGREE + 1, -1) @ along_j.T
    departures = filled(points - np.moveaxis(polynomial, 0, -1), missing=~lit)
    return polynomial + np.moveaxis(departures, -1, 0)


def _rectangles(blocks: np.ndarray) -> Iterator[Window]:
    """Rectangles of samples that cover these blocks [axis, block], and do not overlap.

    A window may be a slanting strip, or lie in separate parts beside a crease.
    """
    low = blocks.min(axis=1)
    high = blocks.max(axis=1) + 1
    area = (high - low).prod()
    if area < FEWEST_BLOCKS or blocks.shape[1] >= LEAST_FILL * area:
        yield slice(BLOCK * low[0], BLOCK * high[0]), slice(BLOCK * low[1], BLOCK * high[1])
        return
    longer = (high - low).argmax()
    is_lower = blocks[longer] < (low[longer] + high[longer]) // 2
    yield from _rectangles(blocks[:, is_lower])
    yield from _rectangles(blocks[:, ~is_lower])


def _used_blocks(is_used: np.ndarray) -> Window | None:
    """The smallest rectangle of whole blocks that holds these samples, if there are any."""
    sides = []
    for across in (1, 0):
        places = np.flatnonzero(is_used.any(axis=across))
        if not places.size:
            return None
        sides.append(slice(int(places[0]) // BLOCK * BLOCK, (int(places[-1]) // BLOCK + 1) * BLOCK))
    return sides[0], sides[1]


def _most_central(places: np.ndarray) -> np.intp:
    """Which of these (row, column) pairs is nearest to their mean."""
    return abs(places - places.mean(axis=0)).sum(axis=1).argmin()


def _norm(pairs: np.ndarray) -> np.ndarray:
    return np.sqrt(pairs[0] ** 2 + pairs[1] ** 2)


def _squared_excesses(
    slopes: np.ndarray, band_middles: np.ndarray, half_widths: np.ndarray
) -> np.ndarray:
    """The squared distance of the slopes from the passband, on each face. It overwrites them."""
    slopes[2:] -= band_middles
    np.abs(slopes, out=slopes)
    slopes -= half_widths
    np.maximum(slopes, 0, out=slopes)
    slopes *= slopes
    return slopes[::2] + slopes[1::2]


def _fade(sixth_powers: np.ndarray) -> np.ndarray:
    """The window's weight, from the sixth power of the distance from its passband."""
    return np.exp(np.minimum(sixth_powers, FADE_END**6) * (-math.log(2) / FADE_MIDDLE**6))
