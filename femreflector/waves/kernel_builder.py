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

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from femreflector.geometry.bins import filled
from femreflector.geometry.coordinates import dot
from femreflector.geometry.splines import grid_points
from femreflector.problem.problem import Problem
from femreflector.waves.samples import FaceSamples, error_function_step, phasor
from femreflector.waves.tile_kernel import Nodes, TileKernel, Window, nodes_along

# A window is laid out by the slope on face 1, in cycles per sample. Aliasing begins at a slope of
# 1, so 2 × TILE_HALF_WIDTH + FADE_END must stay below that.
TILE_HALF_WIDTH = 0.14  # the most by which the slope may change from a tile's middle to its edge
FADE_MIDDLE = 0.42  # this far beyond the tile's own slopes, the window has fallen to a half
FADE_END = 0.65  # this far beyond them, it is cut off
# The scale of the fade, which is an error function. At about this width, it disturbs a stationary
# point least. A cosine fade makes fringes of its own, which add a few thousandths to the flux.
FADE_SCALE = 0.12

# The search for a window first tests one sample, the scout, in each square block of face 1.
BLOCK = 5  # samples a side
SCOUT_SLACK = 0.12  # how far a sample's slope can be from its scout's, at samples.ZONE_SLOPE
# A rectangle is halved while the window fills less than this share of it. An ellipse fills 0.79.
LEAST_FILL = 0.45
FEWEST_BLOCKS = 200  # a smaller rectangle costs less than the handling of its two halves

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


class _Sightlines(NamedTuple):
    """The straight lines from samples of face 1 to one point. The last index is the sample."""

    lengths: np.ndarray
    slopes: np.ndarray  # of the path from the source to the point, along each axis of face 1
    projected_areas: np.ndarray  # of each sample, as seen from the point
    components: np.ndarray  # of each of some other vectors, along the line


class _PackedSamples(NamedTuple):
    """Samples of face 1, packed so that their sightlines take only two matrix products.

    Both arrays are indexed [row of samples, quantity, sample in that row]. Only the distances need
    double precision.
    """

    double: np.ndarray  # the point p in quantities 0 to 2, and |p|² in quantity 3
    # Quantities 0 to 11 hold v and −v · p for three vectors v: the step along each axis, and the
    # area. Quantities 12 to 14 hold p, and 15 and 16 the slopes of the source's own phase.
    single: np.ndarray

    @property
    def points(self) -> np.ndarray:
        """The points of the first row, with the shape (3, n)."""
        return self.double[0, :3]

    def within(self, window: Window) -> "_PackedSamples":
        rows, columns = window
        return _PackedSamples(self.double[rows, :, columns], self.single[rows, :, columns])

    def as_one_row(self, rows: np.ndarray | int, columns: np.ndarray) -> "_PackedSamples":
        """The samples at these places."""
        return _PackedSamples(*(part[rows, :, columns].T.copy()[None] for part in self))

    def sightlines(self, end: np.ndarray, *vectors: np.ndarray) -> _Sightlines:
        """The lines to the point `end`, with the components of `vectors` along them.

        The samples of all rows follow one another along the last index.
        """
        row_count, _, row_length = self.single.shape
        lengths = (np.array([*(-2 * end), 1]) @ self.double).ravel()  # |p|² − 2 end · p
        lengths += end @ end
        np.sqrt(lengths, out=lengths)

        # Each row of `along` becomes v · (end − p) / |end − p|, for one vector v.
        negated = -np.array(vectors).reshape(-1, 3)
        matrix = np.zeros((3 + len(vectors), 15), np.float32)
        matrix[0, :4] = matrix[1, 4:8] = matrix[2, 8:12] = (*end, 1)
        matrix[3:, 12:] = negated
        along = np.empty((len(matrix), row_count, row_length), np.float32)
        np.matmul(matrix, self.single[:, :15], out=along.swapaxes(0, 1))
        along[3:] -= (negated @ end).astype(np.float32)[:, None, None]
        along /= lengths.astype(np.float32).reshape(row_count, row_length)
        np.subtract(self.single[:, 15:].swapaxes(0, 1), along[:2], out=along[:2])

        flat = along.reshape(len(matrix), -1)
        return _Sightlines(lengths, flat[:2], projected_areas=flat[2], components=flat[3:])


class _Scouts(NamedTuple):
    """The scouts of the blocks from which light may reach one patch."""

    samples: _PackedSamples  # in one row
    blocks: np.ndarray  # [axis, scout]: the row and the column of each among the blocks
    # [axis of face 2, axis of face 1, scout]: the change of slope from one sample of face 2 to the
    # next. It is also that of the cross term's slope, from one sample of face 1 to the next.
    rates: np.ndarray


class _Passband(NamedTuple):
    """The slopes at which light reaches a tile at full strength. Each array has the shape (2, 1).

    On face 1, the phase must be stationary for some point of the tile. On face 2, the light must
    leave along the beam, as the samples cannot resolve much steeper light.
    """

    half_widths: np.ndarray  # of the slopes on face 1, about 0
    chief_slopes: np.ndarray  # on face 2, of the ray from the window's middle to the tile's middle
    lowest: np.ndarray  # the range of slopes on face 2, relative to `chief_slopes`
    highest: np.ndarray

    def cross_slopes(self, lines: _Sightlines) -> np.ndarray:
        """The slopes of the cross term on face 2, for lines that were given its two steps first."""
        return lines.components[:2] - self.chief_slopes

    def excess_on_first(self, slopes: np.ndarray) -> np.ndarray:
        return _norm(np.maximum(abs(slopes) - self.half_widths, 0))

    def excess_on_second(self, cross_slopes: np.ndarray) -> np.ndarray:
        nearest = np.minimum(np.maximum(cross_slopes, self.lowest), self.highest)
        return _norm(cross_slopes - nearest)


class _Tile(NamedTuple):
    """A tile, as the kernels from all parts of its window see it."""

    numbers: np.ndarray  # of its samples
    places: np.ndarray  # [axis, sample]: their rows and columns, counted from the tile's corner
    centre: np.intp  # the position among them of the sample nearest to the middle
    passband: _Passband
    factors: np.ndarray

    @property
    def half_sides(self) -> np.ndarray:
        return self.places.max(axis=1) / 2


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
        ends = second.points[second.lit]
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
        self._steps = second.steps[:, second.lit] / length_unit
        self._areas = np.cross(*self._steps)

        # The ideal outgoing plane wave on face 2: its slopes, and the conjugate of its phasor.
        self._beam_slopes = self._steps @ beam_axis / index
        self._reference = phasor(-(ends @ beam_axis + problem.system.equation.path) / wavelength)

    def kernels_of(self, patch: np.ndarray) -> Iterator[TileKernel]:
        """The kernels of the tiles that light reaches, in one of the `patches_of` face 2.

        The tiles are small where the window moves quickly across face 1, or where the cross term
        is strongly curved.
        """
        places = self._places[patch] % PATCH
        middle = patch[_most_central(places)]

        # How much each scout's slopes change from one sample of face 2 to the next.
        end = self._ends[middle]
        slopes = self._scouts.sightlines(end).slopes
        moved = [self._scouts.sightlines(end + step).slopes for step in self._steps[:, middle]]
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

        tile_numbers = (places * cuts // PATCH) @ [PATCH, 1]
        for number in np.unique(tile_numbers):
            yield from self._kernels_of_tile(patch[tile_numbers == number], scouts, half_widths)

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
        return _CUTS[choice], half_widths[choice, :, None].clip(max=TILE_HALF_WIDTH)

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

    def _kernels_of_tile(
        self, numbers: np.ndarray, scouts: _Scouts, half_widths: np.ndarray
    ) -> Iterator[TileKernel]:
        """A kernel for each rectangle of a tile's window. There is none if no light reaches it."""
        places = self._places[numbers] - self._places[numbers].min(axis=0)
        centre = _most_central(places)
        ends = self._ends[numbers]
        steps = self._steps[:, numbers]

        # The chief rays run from the window's middle to each sample of the tile.
        lines = scouts.samples.sightlines(ends[centre], *steps[:, centre])
        chief_rays = ends - scouts.samples.points[:, self._chief_scout(lines, numbers[centre])]
        chief_lengths = np.sqrt(dot(chief_rays, chief_rays))
        chief_slopes = dot(steps, chief_rays) / chief_lengths
        passband = self._passband(numbers, centre, chief_slopes, half_widths)

        # The factors of the tile's samples: the change of the chief ray from that to the centre.
        amplitudes = np.sqrt(abs(dot(self._areas[numbers], chief_rays)) / chief_lengths**3)
        phasors = self._reference[numbers] * phasor(chief_lengths - chief_lengths[centre])
        factors = (phasors * (amplitudes / amplitudes[centre])).astype(np.complex64)
        tile = _Tile(numbers, places.T.copy(), centre, passband, factors)

        # The scouts choose whole blocks.
        excess = np.maximum(
            passband.excess_on_first(lines.slopes),
            passband.excess_on_second(passband.cross_slopes(lines)),
        )
        chosen = np.flatnonzero(excess < FADE_END + SCOUT_SLACK)
        if not chosen.size:
            return
        rates = scouts.rates.take(chosen, axis=-1)
        bandwidths = dot(rates.T, tile.half_sides).max(axis=0)
        for rectangle in _rectangles(scouts.blocks.take(chosen, axis=1)):
            kernel = self._kernel(tile, rectangle, bandwidths)
            if kernel is not None:
                yield kernel

    def _kernel(self, tile: _Tile, rectangle: Window, bandwidths: np.ndarray) -> TileKernel | None:
        """The kernel from the part of this rectangle that lies in a tile's window, if any does.

        `bandwidths` has the most by which the tile's samples differ in slope from its middle, along
        each axis of face 1.
        """
        centre = tile.numbers[tile.centre]
        lit = self.lit[rectangle]
        lines = self._samples.within(rectangle).sightlines(
            self._ends[centre], *self._steps[:, centre], self._areas[centre]
        )
        cross_slopes = tile.passband.cross_slopes(lines)
        first_excess = tile.passband.excess_on_first(lines.slopes)
        second_excess = tile.passband.excess_on_second(cross_slopes)
        is_in_window = (np.maximum(first_excess, second_excess) < FADE_END).reshape(lit.shape) & lit
        if not is_in_window.any():
            return None
        used = _used_blocks(is_in_window)

        def on_window(values: np.ndarray) -> np.ndarray:
            return values.reshape(lit.shape)[used]

        # The factors from each sample of the window to the middle of the tile.
        centre_to_middle = (tile.half_sides - tile.places[:, tile.centre]).astype(np.float32)
        lengths = on_window(lines.lengths)
        weights = np.sqrt(abs(on_window(lines.projected_areas) * on_window(lines.components[2])))
        weights *= _fade(on_window(first_excess)) * _fade(on_window(second_excess))
        weights *= is_in_window[used] / lengths.astype(np.float32)
        window_factors = phasor(lengths + on_window(centre_to_middle @ cross_slopes))
        window_factors *= weights

        rows, columns = (
            slice(whole.start + part.start, whole.start + part.stop)
            for whole, part in zip(rectangle, used, strict=True)
        )
        first_nodes, second_nodes = map(nodes_along, window_factors.shape, bandwidths)
        slopes = self._cross_slopes_at((first_nodes, second_nodes), (rows, columns), tile)
        last_row, last_column = tile.places.max(axis=1)
        return TileKernel(
            window=(rows, columns),
            window_factors=window_factors,
            nodes=(first_nodes, second_nodes),
            corner_phasors=phasor(-tile.half_sides @ slopes),
            step_phasors=phasor(slopes),
            tile=tile.numbers,
            places=(tile.places[0], tile.places[1]),
            shape=(last_row + 1, last_column + 1),
            tile_factors=tile.factors,
        )

    def _cross_slopes_at(
        self, nodes: tuple[Nodes, Nodes], window: Window, tile: _Tile
    ) -> np.ndarray:
        """The slopes of the cross term on face 2, indexed [axis of face 2, node of the window]."""
        centre = tile.numbers[tile.centre]
        points = nodes[0].from_samples @ self._smooth_points[:, *window] @ nodes[1].from_samples.T
        lines = self._ends[centre, :, None] - points.reshape(3, -1)
        slopes = self._steps[:, centre] @ lines / np.sqrt(dot(lines.T, lines.T))
        return slopes - tile.passband.chief_slopes

    def _chief_scout(self, scout_lines: _Sightlines, sample: int) -> np.intp:
        """The scout that lies nearest to the geometrical ray to this sample of face 2.

        Near a caustic, the phase is nearly stationary over a long stretch of face 1. So the ray
        must also leave face 2 along the beam.
        """
        off_beam = scout_lines.components - self._beam_slopes[:, sample, None].astype(np.float32)
        return (scout_lines.slopes**2 + off_beam**2).sum(axis=0).argmin()

    def _passband(
        self, tile: np.ndarray, centre: np.intp, chief_slopes: np.ndarray, half_widths: np.ndarray
    ) -> _Passband:
        # The slopes of the cross term at which light leaves each sample exactly along the beam.
        along_beam = np.sort((self._beam_slopes[:, tile] - chief_slopes).astype(np.float32))
        return _Passband(
            half_widths=half_widths.astype(np.float32),
            chief_slopes=chief_slopes[:, [centre]].astype(np.float32),
            lowest=along_beam[:, :1],
            highest=along_beam[:, -1:],
        )


def patches_of(lit: np.ndarray) -> list[np.ndarray]:
    """The numbers of the lit samples in each square of PATCH × PATCH that has any."""
    i, j = np.nonzero(lit)
    patch_numbers = i // PATCH * lit.shape[1] + j // PATCH
    order = np.argsort(patch_numbers, kind="stable")
    starts = np.flatnonzero(np.diff(patch_numbers[order])) + 1
    return np.split(order, starts)


def _in_whole_blocks(values: np.ndarray) -> np.ndarray:
    """Values on a grid, which is their first two axes, padded with zeros to whole blocks."""
    padding = [(0, 0) for _ in values.shape]
    padding[:2] = [(0, -count % BLOCK) for count in values.shape[:2]]
    return np.pad(values, padding)


def _packed(
    face: FaceSamples, origin: np.ndarray, length_unit: float, index: float
) -> _PackedSamples:
    """The samples of face 1 in whole blocks. One that is not lit repeats the nearest lit one."""
    source_rays = face.chart.rays(grid_points(face.grid)[face.lit])[1]
    points = (face.points[face.lit] - origin) / length_unit
    steps = face.steps[:, face.lit] / length_unit
    vectors = (*steps, np.cross(*steps))
    vector_rows = (np.c_[vector, -dot(vector, points)].T for vector in vectors)
    source_slopes = dot(steps, source_rays) / index

    double = np.vstack([points.T, dot(points, points)])
    single = np.vstack([*vector_rows, points.T, source_slopes], dtype="f4")
    numbers = _in_whole_blocks(face.on_grid(np.arange(len(points))))
    nearest = filled(numbers, missing=~_in_whole_blocks(face.lit))
    return _PackedSamples(*(part.take(nearest, axis=1).swapaxes(0, 1) for part in (double, single)))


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


def _used_blocks(is_used: np.ndarray) -> Window:
    """The smallest rectangle of whole blocks that holds these samples."""
    rows = np.flatnonzero(is_used.any(axis=1)) // BLOCK * BLOCK
    columns = np.flatnonzero(is_used.any(axis=0)) // BLOCK * BLOCK
    return slice(rows[0], rows[-1] + BLOCK), slice(columns[0], columns[-1] + BLOCK)


def _most_central(places: np.ndarray) -> np.intp:
    """Which of these (row, column) pairs is nearest to their mean."""
    return abs(places - places.mean(axis=0)).sum(axis=1).argmin()


def _norm(pairs: np.ndarray) -> np.ndarray:
    return np.sqrt(pairs[0] ** 2 + pairs[1] ** 2)


def _fade(excess: np.ndarray) -> np.ndarray:
    """The window's weight at slopes that exceed its passband."""
    return error_function_step((excess - FADE_MIDDLE) / FADE_SCALE)
