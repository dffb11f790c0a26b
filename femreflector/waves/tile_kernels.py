"""The Huygens–Fresnel kernel exp(2πi d) / d between two faces, in small factored pieces.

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
sample to the next, in cycles. Samples are numbered in the order of each face's lit ones.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from femreflector.geometry.coordinates import dot
from femreflector.geometry.splines import grid_points
from femreflector.problem.problem import Problem
from femreflector.waves.samples import FaceSamples, error_function_step, phasor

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


@dataclass(eq=False)
class TileKernel:
    """The kernel from a window of face 1 to its tile of face 2, as a product of factors.

    The tile lies in a square of samples. From sample n of the window to row r and column c of the
    square, the kernel is

        window_factors[n] × exp(2i (r angles[0, n] + c angles[1, n])) × that place's tile factor,

    where r and c are counted from the middle of the square, and so are odd multiples of ½.
    """

    window: np.ndarray  # the numbers of its samples on face 1
    tile: np.ndarray  # the numbers of its samples on face 2
    places: tuple[np.ndarray, ...]  # the rows and the columns of the latter in the square
    side: int  # of the square, in samples; it is even
    window_factors: np.ndarray
    angles: np.ndarray  # half the phase step between rows, and between columns, in radians
    tile_factors: np.ndarray  # one for each of `places`
    stored_harmonics: np.ndarray | None = None

    def apply(self, fields: np.ndarray, out: np.ndarray) -> None:
        """Write the tile's part of the fields on face 2, from the fields on face 1."""
        rows, columns = self.harmonics()
        to_phasors = _harmonics_to_phasors(self.side)
        for wave, field in enumerate(fields):
            weighted = self.window_factors * field.take(self.window)
            # The long sum over the window is one product of real matrices.
            terms = np.array([weighted.real, weighted.imag])[:, None] * rows
            sums = terms.reshape(-1, len(weighted)) @ columns.T
            real, imaginary = sums.reshape(2, self.side, -1)
            square = to_phasors @ (real + 1j * imaginary) @ to_phasors.T
            out[wave, self.tile] = self.tile_factors * square[self.places]

    def add_conjugate_of_adjoint(self, fields: np.ndarray, out: np.ndarray) -> None:
        """Add the transposed kernel times the conjugate fields on face 2 to `out`, on face 1."""
        rows, columns = self.harmonics()
        to_phasors = _harmonics_to_phasors(self.side)
        square = np.zeros_like(to_phasors)
        for field, total in zip(fields, out, strict=True):
            square[self.places] = np.conj(field[self.tile]) * self.tile_factors
            coefficients = to_phasors.T @ square @ to_phasors
            terms = np.vstack([coefficients.real, coefficients.imag]) @ columns
            real, imaginary = np.einsum("pkn,kn->pn", terms.reshape(2, *rows.shape), rows)
            np.add.at(total, self.window, self.window_factors * (real + 1j * imaginary))

    @property
    def harmonics_bytes(self) -> int:
        return 8 * self.side * len(self.window)

    def harmonics(self) -> np.ndarray:
        """The cosines and sines of 1, 3, 5, … times `angles`, indexed [axis, harmonic, sample].

        Opposite rows of the square have conjugate phasors, so one cosine and one sine serve both.
        They follow from the Chebyshev recurrence f((m + 2) θ) = 2 cos 2θ f(m θ) − f((m − 2) θ).
        """
        if self.stored_harmonics is not None:
            return self.stored_harmonics
        table = np.empty((2, self.side // 2, 2, len(self.window)), np.float32)
        fundamental = table[:, 0]
        np.cos(self.angles, out=fundamental[:, 0])
        np.sin(self.angles, out=fundamental[:, 1])

        multiplier = 4 * fundamental[:, :1] ** 2 - 2  # 2 cos 2θ
        two_back = fundamental * np.array([[1], [-1]], np.float32)  # the harmonic m = −1
        for k in range(1, self.side // 2):
            np.multiply(multiplier, table[:, k - 1], out=table[:, k])
            table[:, k] -= two_back
            two_back = table[:, k - 1]
        return table.reshape(2, self.side, -1)


@cache
def _harmonics_to_phasors(side: int) -> np.ndarray:
    """The matrix that combines harmonics into each row's phasor, cos |m|θ + i sign(m) sin |m|θ."""
    orders = 2 * np.arange(side) - side + 1  # the m of each row
    weights = np.stack([np.ones(side), 1j * np.sign(orders)], axis=-1)
    is_used = abs(orders)[:, None] == np.arange(1, side, 2)
    return (is_used[..., None] * weights[:, None]).reshape(side, side).astype(np.complex64)


class _Sightlines(NamedTuple):
    """The straight lines from samples of face 1 to one point. The last index is the sample."""

    lengths: np.ndarray
    slopes: np.ndarray  # of the path from the source to the point, along each axis of face 1
    projected_areas: np.ndarray  # of each sample, as seen from the point
    components: np.ndarray  # of each of some other vectors, along the line


class _PackedSamples(NamedTuple):
    """Samples of face 1, packed so that their sightlines take only two matrix products.

    The first index is the quantity, and the second is the sample, or the block of samples. Only
    the distances need double precision.
    """

    double: np.ndarray  # the point p in rows 0 to 2, and |p|² in row 3
    # Rows 0 to 11 hold v and −v · p for three vectors v: the step along each axis, and the area.
    # Rows 12 to 14 hold p. Rows 15 and 16 hold the slopes of the source's own phase.
    single: np.ndarray

    @property
    def points(self) -> np.ndarray:
        return self.double[:3]

    def take(self, numbers: np.ndarray) -> "_PackedSamples":
        return _PackedSamples(self.double.take(numbers, axis=1), self.single.take(numbers, axis=1))

    def unblocked(self) -> "_PackedSamples":
        """With the samples of all blocks along one index."""
        return _PackedSamples(
            self.double.reshape(len(self.double), -1), self.single.reshape(len(self.single), -1)
        )

    def sightlines(self, end: np.ndarray, *vectors: np.ndarray) -> _Sightlines:
        """The lines to the point `end`, with the components of `vectors` along them."""
        lengths = np.append(-2 * end, 1) @ self.double  # |p|² − 2 end · p
        np.sqrt(lengths + end @ end, out=lengths)

        # Each row of `along` becomes v · (end − p) / |end − p|, for one vector v.
        negated = -np.reshape(vectors, (-1, 3))
        matrix = np.zeros((3 + len(vectors), 15), np.float32)
        matrix[0, :4] = matrix[1, 4:8] = matrix[2, 8:12] = (*end, 1)
        matrix[3:, 12:] = negated
        along = matrix @ self.single[:15]
        along[3:] -= (negated @ end).astype(np.float32)[:, None]
        along /= lengths.astype(np.float32)

        slopes = self.single[15:] - along[:2]
        return _Sightlines(lengths, slopes, projected_areas=along[2], components=along[3:])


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

        # Face 1, in blocks.
        self._block_numbers, self._block_lit = _blocks(first.lit)
        self._blocks = _packed(first, origin, length_unit, index, self._block_numbers)
        self._scouts = self._blocks.unblocked().take(_scout_positions(self._block_lit))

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
        blocks = np.flatnonzero(excess < FADE_END + SCOUT_SLACK)
        if not blocks.size:
            return
        scouts = self._scouts.take(blocks)

        rate = np.quantile(rates[..., blocks], 0.9, axis=-1)
        is_in_window = _norm(slopes[:, blocks]) < _norm(slopes).min() + FADE_MIDDLE
        cuts, half_widths = self._cheapest_cuts(patch, rate, scouts.points[:, is_in_window])

        tile_numbers = (places * cuts // PATCH) @ [PATCH, 1]
        for number in np.unique(tile_numbers):
            kernel = self._kernel(patch[tile_numbers == number], scouts, blocks, half_widths)
            if kernel is not None:
                yield kernel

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

    def _kernel(
        self, tile: np.ndarray, scouts: _PackedSamples, blocks: np.ndarray, half_widths: np.ndarray
    ) -> TileKernel | None:
        """A tile's kernel, or None if no light reaches it.

        Its window is sought among the `blocks` of face 1, which have these `scouts`.
        """
        places = self._places[tile] - self._places[tile].min(axis=0)
        centre = _most_central(places)
        ends = self._ends[tile]
        steps = self._steps[:, tile]
        areas = self._areas[tile]

        # The chief rays run from the window's middle to each sample of the tile.
        scout_lines = scouts.sightlines(ends[centre], *steps[:, centre])
        chief_rays = ends - scouts.points[:, self._chief_scout(scout_lines, tile[centre])]
        chief_lengths = np.sqrt(dot(chief_rays, chief_rays))
        chief_slopes = dot(steps, chief_rays) / chief_lengths
        passband = self._passband(tile, centre, chief_slopes, half_widths)

        # Choose whole blocks by their scouts first.
        scout_excess = np.maximum(
            passband.excess_on_first(scout_lines.slopes),
            passband.excess_on_second(passband.cross_slopes(scout_lines)),
        )
        blocks = blocks[scout_excess < FADE_END + SCOUT_SLACK]
        if not blocks.size:
            return None

        # Then choose single samples within those blocks.
        samples = self._blocks.take(blocks).unblocked()
        lines = samples.sightlines(ends[centre], *steps[:, centre], areas[centre])
        cross_slopes = passband.cross_slopes(lines)
        first_excess = passband.excess_on_first(lines.slopes)
        second_excess = passband.excess_on_second(cross_slopes)
        is_in_window = np.maximum(first_excess, second_excess) < FADE_END
        chosen = np.flatnonzero(is_in_window & self._block_lit[blocks].ravel())
        if not chosen.size:
            return None

        # The factors from each sample of the window to the middle of the tile's square.
        projected_tile_areas = lines.components[2]
        weights = np.sqrt(abs(lines.projected_areas * projected_tile_areas).take(chosen))
        weights *= _fade(first_excess.take(chosen)) * _fade(second_excess.take(chosen))
        lengths = lines.lengths.take(chosen)
        cross_slopes = cross_slopes.take(chosen, axis=1)
        side = places.max() // 2 * 2 + 2
        centre_to_middle = ((side - 1) / 2 - places[centre]).astype(np.float32)
        window_factors = phasor(lengths + centre_to_middle @ cross_slopes)
        window_factors *= weights / lengths.astype(np.float32)

        # The factors of the tile's samples: the change of the chief ray from that to the centre.
        amplitudes = np.sqrt(abs(dot(areas, chief_rays)) / chief_lengths**3)
        phasors = self._reference[tile] * phasor(chief_lengths - chief_lengths[centre])
        tile_factors = phasors * (amplitudes / amplitudes[centre])

        return TileKernel(
            window=self._block_numbers[blocks].take(chosen),
            tile=tile,
            places=tuple(places.T),
            side=side,
            window_factors=window_factors,
            angles=np.float32(np.pi) * cross_slopes,
            tile_factors=tile_factors.astype(np.complex64),
        )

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


def _blocks(lit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The numbers of the samples in each block that has a lit one, and which of them are lit.

    Both are indexed [block, place in it]. A place that is not lit repeats the number of a lit one.
    """
    numbers = np.where(lit, np.cumsum(lit, dtype=np.int32).reshape(lit.shape) - 1, -1)
    numbers = np.pad(numbers, [(0, -count % BLOCK) for count in lit.shape], constant_values=-1)
    rows = numbers.reshape(len(numbers) // BLOCK, BLOCK, -1, BLOCK)
    blocks = rows.swapaxes(1, 2).reshape(-1, BLOCK**2)
    blocks = blocks[blocks.max(axis=1) >= 0]
    is_lit = blocks >= 0
    return np.where(is_lit, blocks, blocks.max(axis=1, keepdims=True)), is_lit


def _packed(
    face: FaceSamples, origin: np.ndarray, length_unit: float, index: float, numbers: np.ndarray
) -> _PackedSamples:
    """The lit samples of face 1 that have these numbers."""
    source_rays = face.chart.rays(grid_points(face.grid)[face.lit])[1]
    points = (face.points[face.lit] - origin) / length_unit
    steps = face.steps[:, face.lit] / length_unit
    vectors = (*steps, np.cross(*steps))
    vector_rows = (np.c_[vector, -dot(vector, points)].T for vector in vectors)
    source_slopes = dot(steps, source_rays) / index

    double = np.vstack([points.T, dot(points, points)])
    single = np.vstack([*vector_rows, points.T, source_slopes], dtype="f4")
    return _PackedSamples(double, single).take(numbers)


def _scout_positions(is_lit: np.ndarray) -> np.ndarray:
    """The position, among the samples of all blocks, of each block's lit one nearest its middle."""
    size = BLOCK**2
    from_middle = abs(np.arange(size) - size // 2)
    penalty = np.where(is_lit, 0, size)
    places = np.argmin(from_middle + penalty, axis=1)
    return size * np.arange(len(places)) + places


def _most_central(places: np.ndarray) -> np.intp:
    """Which of these (row, column) pairs is nearest to their mean."""
    return abs(places - places.mean(axis=0)).sum(axis=1).argmin()


def _norm(pairs: np.ndarray) -> np.ndarray:
    return np.sqrt(pairs[0] ** 2 + pairs[1] ** 2)


def _fade(excess: np.ndarray) -> np.ndarray:
    """The window's weight at slopes that exceed its passband."""
    return error_function_step((excess - FADE_MIDDLE) / FADE_SCALE)
