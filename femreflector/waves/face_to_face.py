"""From face 1 to face 2: the Huygens–Fresnel integral, summed where it is stationary.

A tile of face 2 hears only a window of a few Fresnel zones on face 1, whose edge fades
smoothly. Past the window the phase turns ever faster and sums to nothing, and the samples could
not follow it anyway.

The distance from each sample to the tile's middle is exact, and so is that from the window's
middle to each point of the tile. Only their small cross term is taken as linear across the tile,
which makes the sum a matrix product. So the faces may be tilted and fast. Each pair of samples
weighs as the root of the areas that they show each other, which conserves the flux.
"""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from femreflector.geometry.coordinates import dot
from femreflector.geometry.splines import grid_points
from femreflector.problem.problem import Problem
from femreflector.waves.samples import FaceSamples, phasor

log = logging.getLogger(__name__)

# In cycles for each sample: the most that a tile is wide to each side, and how far past that a
# window has half faded, and ends. Twice the first and the last stay below 1, where aliases begin.
TILE = 0.14
HALF = 0.42
END = 0.65
# The scale of that fade, an error function. It is about the width at which a stationary point sees
# least of it: a cosine leaves fringes of its own, which add a few thousandths to the flux.
SOFT = 0.12
BLOCK = 5  # samples a side that are judged together in the search for a window
SLACK = 0.12  # how far the slope of a sample can be from that of its block, at ZONE_SLOPE
PATCH = 48  # samples a side of face 2 whose tiles are of one size
# The ways to cut a patch into tiles along its two axes, the quickest first.
_CUTS = np.array(
    sorted(
        product((2, 3, 4, 5, 6, 8, 12, 16, 24), repeat=2),
        key=lambda cuts: cuts[0] * cuts[1] * (1 + 4 / min(cuts)),
    )
)
# The turns, RMS, that a linear cross term may leave out: on steep, small faces that adds about
# 0.02% to the flux. A search may take tiles half as costly, which add 0.1%.
CURVED = 0.003
ROUGHLY = 0.01
PROBES = 40  # samples of each face that measure it


class _Samples(NamedTuple):
    """Of face 1, along the second index. Only a distance needs double precision."""

    exact: np.ndarray  # the point, and its square
    # For each of its two steps and for its area, the vector and −vector · point. Then the point
    # again, and the steps' parts along the arriving ray, over the index.
    rough: np.ndarray

    def some(self, numbers: np.ndarray) -> "_Samples":
        return _Samples(*(rows.take(numbers, axis=1) for rows in self))

    def flat(self) -> "_Samples":
        return _Samples(*(rows.reshape(len(rows), -1) for rows in self))

    def towards(self, end: np.ndarray, *vectors: np.ndarray) -> tuple[np.ndarray, ...]:
        """The distances to a point, and how far its phase turns for each step of a sample.

        Then the parts along the way there: of each sample's area, and of any other vectors.
        """
        lengths = np.append(-2 * end, 1) @ self.exact
        np.sqrt(lengths + end @ end, out=lengths)
        matrix = np.zeros((3 + len(vectors), 15), np.float32)
        matrix[0, :4] = matrix[1, 4:8] = matrix[2, 8:12] = *end, 1
        matrix[3:, 12:] = others = -np.reshape(vectors, (-1, 3))
        parts = matrix @ self.rough[:15]
        parts[3:] -= (others @ end).astype(np.float32)[:, None]
        parts /= lengths.astype(np.float32)
        return lengths, self.rough[15:] - parts[:2], parts[2:]


@dataclass(eq=False)
class _Kernel:
    """exp(2πi d) / d from a window to its tile, in factors."""

    window: np.ndarray  # numbers of samples of face 1
    tile: np.ndarray  # and of face 2
    places: tuple[np.ndarray, ...]  # their rows and columns in the tile
    side: int  # of a square that holds the tile; it is even
    entering: np.ndarray  # to the middle of that square
    angles: np.ndarray  # half of the phase from one row to the next, and from one column
    exiting: np.ndarray
    kept: np.ndarray | None = None  # the harmonics

    def harmonics(self) -> np.ndarray:
        """For rows and for columns: the cosines and sines of 1, 3, 5, … times `angles`.

        Opposite rows of the square have conjugate phases, so these real numbers serve for both.
        """
        if self.kept is not None:
            return self.kept
        found = np.empty((2, self.side // 2, 2, len(self.window)), np.float32)
        first = found[:, 0]
        np.cos(self.angles, out=first[:, 0])
        np.sin(self.angles, out=first[:, 1])
        twice = 4 * first[:, :1] ** 2 - 2
        before = first * np.array([[1], [-1]], np.float32)
        for k in range(1, self.side // 2):
            np.multiply(twice, found[:, k - 1], out=found[:, k])
            found[:, k] -= before
            before = found[:, k - 1]
        return found.reshape(2, self.side, -1)


@cache
def _phases(side: int) -> np.ndarray:
    """The matrix from `harmonics` to the phasor of each row."""
    odd = 2 * np.arange(side) - side + 1
    pairs = np.stack([np.ones(side), 1j * np.sign(odd)], axis=-1)
    chosen = abs(odd)[:, None] == np.arange(1, side, 2)
    return (chosen[..., None] * pairs[:, None]).reshape(side, side).astype(np.complex64)


class FaceToFacePropagator:
    """Fields are relative to the ideal phase: the source's on face 1, a plane wave's on face 2.

    They are indexed [wave, lit sample]. On face 1, |field|² is the flux of a sample. On face 2 it
    is the flux for each area of y. Lengths in here are in waves of the medium between the faces,
    from the middle of face 2.
    """

    def __init__(
        self,
        problem: Problem,
        first: FaceSamples,
        second: FaceSamples,
        wavelength: float,
        curved: float = CURVED,
    ) -> None:
        beam = problem.layout.frame[:, 2]
        index = problem.system.index
        points = first.points[first.lit]
        ends = second.points[second.lit]
        inside = wavelength / index
        s = first.chart.rays(grid_points(first.grid)[first.lit])[1]
        middle = ends.mean(axis=0)
        starts = (points - middle) / inside
        self._ends = (ends - middle) / inside
        steps = first.steps[:, first.lit] / inside
        planes = (np.c_[v, -dot(v, starts)].T for v in (*steps, np.cross(*steps)))
        self._blocks, self._real = _blocks(first.lit)
        self._samples = _Samples(
            np.vstack([starts.T, dot(starts, starts)]).take(self._blocks, axis=1),
            np.vstack([*planes, starts.T, dot(steps, s) / index], dtype="f4").take(self._blocks, 1),
        )
        # The lit sample that is nearest to the middle of each block stands for it.
        middles = np.argmin(abs(np.arange(BLOCK**2) - BLOCK**2 // 2) + BLOCK**2 * ~self._real, 1)
        scouts = self._samples.flat().some(BLOCK**2 * np.arange(len(middles)) + middles)

        self._leaving = phasor(first.chart.distances(points) / wavelength)
        self._leaving /= math.sqrt(second.pitch.prod())
        self._arriving = phasor(-(ends @ beam + problem.system.equation.path) / wavelength)
        self._across = second.steps[:, second.lit] / inside
        self._areas = np.cross(*self._across)
        self._along_beam = self._across @ beam / index
        self._places = np.argwhere(second.lit)

        self._kernels = []
        patches = _groups(second.lit, PATCH)
        for k, patch in enumerate(patches):
            if k % 25 == 24:
                log.info("finding the Fresnel zones: %d%%", 100 * k / len(patches))
            self._kernels += [
                kernel for kernel in self._kernels_of(patch, scouts, curved) if kernel
            ]
        del self._samples, self._areas, self._across

    def keep_harmonics(self, room: float) -> None:
        """In so many bytes, so that later crossings need not find them again."""
        for kernel in self._kernels:
            if (room := room - 8 * kernel.side * len(kernel.window)) < 0:
                break
            kernel.kept = kernel.harmonics()

    def forward(self, fields: np.ndarray) -> np.ndarray:
        leaving = (fields * self._leaving).astype(np.complex64)
        found = np.zeros((len(fields), len(self._ends)), np.complex64)
        for kernel in self._kernels:
            rows, columns = kernel.harmonics()
            phases = _phases(kernel.side)
            for wave, field in enumerate(leaving):
                entering = kernel.entering * field.take(kernel.window)
                parts = np.array([entering.real, entering.imag])[:, None] * rows
                real, imaginary = (parts.reshape(-1, len(entering)) @ columns.T).reshape(
                    2, kernel.side, -1
                )
                tile = phases @ (real + 1j * imaginary) @ phases.T
                found[wave, kernel.tile] = kernel.exiting * tile[kernel.places]
        return found

    def adjoint(self, fields: np.ndarray) -> np.ndarray:
        found = np.zeros((len(fields), len(self._leaving)), np.complex64)
        for kernel in self._kernels:
            rows, columns = kernel.harmonics()
            phases = _phases(kernel.side)
            tile = np.zeros_like(phases)
            for field, total in zip(fields, found, strict=True):
                tile[kernel.places] = np.conj(field[kernel.tile]) * kernel.exiting
                mixed = phases.T @ tile @ phases
                parts = np.vstack([mixed.real, mixed.imag]) @ columns
                real, imaginary = np.einsum("pkn,kn->pn", parts.reshape(2, *rows.shape), rows)
                np.add.at(total, kernel.window, kernel.entering * (real + 1j * imaginary))
        return np.conj(found * self._leaving)

    def _kernels_of(
        self, patch: np.ndarray, scouts: _Samples, curved: float
    ) -> Iterator[_Kernel | None]:
        """Tiles are small where the window moves quickly across face 1, or the cross term bends."""
        places = self._places[patch] % PATCH
        middle = patch[abs(places - places.mean(axis=0)).sum(axis=1).argmin()]
        slopes = scouts.towards(self._ends[middle])[1]
        moved = [scouts.towards(self._ends[middle] + v)[1] for v in self._across[:, middle]]
        rates = abs(moved - slopes)  # indexed [axis of face 2, axis of face 1, scout]
        past = _norm((abs(slopes) - rates.sum(axis=0) * PATCH / 2).clip(min=0))
        if not (near := np.flatnonzero(past < END + SLACK)).size:
            return
        scouts = scouts.some(near)
        rate = np.quantile(rates[..., near], 0.9, axis=-1)
        heard = scouts.exact[:3, _norm(slopes[:, near]) < _norm(slopes).min() + HALF]
        sides = PATCH / _CUTS
        halves = sides @ rate / 2
        fits = (halves.max(axis=1) <= TILE) & (self._bends(patch, heard, sides) <= curved)
        best = fits.argmax() if fits.any() else -1
        keys = places * _CUTS[best] // PATCH @ [PATCH, 1]
        for key in np.unique(keys):
            yield self._kernel(
                patch[keys == key], scouts, near, halves[best, :, None].clip(max=TILE)
            )

    def _bends(self, patch: np.ndarray, starts: np.ndarray, sides: np.ndarray) -> np.ndarray:
        """The RMS of what a linear cross term would leave out, in tiles with these sides.

        A steep face bends it along one axis, so its tiles may still be long along the other.
        """
        if not starts.size:
            return np.zeros(len(sides))
        some = patch[np.linspace(0, len(patch) - 1, PROBES).astype(int)]
        starts = starts[:, :: starts.shape[1] // PROBES + 1]
        lengths = np.linalg.norm(self._ends[some, None] - starts.T, axis=-1)
        lengths -= lengths.mean(axis=1, keepdims=True)
        i, j = (self._places[some] - self._places[some].mean(axis=0)).T
        basis = np.c_[i * i, i * j, j * j, i, j, np.ones(PROBES)]
        squares = (np.linalg.lstsq(basis, lengths - lengths.mean(axis=0))[0][:3] ** 2).mean(axis=1)
        # The variances of i², ij and j² over a tile.
        a, b = sides.T**2
        return np.sqrt(squares @ [a * a / 180, a * b / 144, b * b / 180])

    def _kernel(
        self, tile: np.ndarray, scouts: _Samples, blocks: np.ndarray, half: np.ndarray
    ) -> _Kernel | None:
        """None for a tile that no light reaches. It is `half` wide to each side, as TILE is."""
        places = self._places[tile] - self._places[tile].min(axis=0)
        centre = abs(places - places.mean(axis=0)).sum(axis=1).argmin()
        ends = self._ends[tile]
        across = self._across[:, tile]
        middle = ends[centre]
        half = half.astype(np.float32)
        side = places.max() // 2 * 2 + 2
        areas = self._areas[tile]
        _, slopes, seen = scouts.towards(middle, *across[:, centre])
        # Near a caustic a long stretch is nearly stationary; the chief ray also joins the beam.
        leaning = seen[1:] - self._along_beam[:, tile[centre], None].astype(np.float32)
        offsets = ends - scouts.exact[:3, (slopes**2 + leaning**2).sum(axis=0).argmin()]
        own = np.sqrt(dot(offsets, offsets))
        leaving = dot(across, offsets) / own
        # Light that would leave face 2 too steeply for its samples is faded out like the window.
        astray = (self._along_beam[:, tile] - leaving).astype(np.float32)
        chief = leaving[:, [centre]].astype(np.float32)
        limits = np.sort(astray)[:, [0, -1], None]

        def outside(slopes: np.ndarray, turns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            steep = turns - np.minimum(np.maximum(turns, limits[:, 0]), limits[:, 1])
            return _norm(np.maximum(abs(slopes) - half, 0)), _norm(steep)

        blocks = blocks[np.maximum(*outside(slopes, seen[1:] - chief)) < END + SLACK]
        if not blocks.size:
            return None
        samples = self._samples.some(blocks).flat()
        lengths, slopes, seen = samples.towards(middle, *across[:, centre], areas[centre])
        past, steep = outside(slopes, turns := seen[1:3] - chief)
        kept = np.flatnonzero((np.maximum(past, steep) < END) & self._real[blocks].ravel())
        if not kept.size:
            return None
        sizes = np.sqrt(abs(seen[0] * seen[3]).take(kept))
        sizes *= _fade(past.take(kept)) * _fade(steep.take(kept))
        lengths = lengths.take(kept)
        turns = turns.take(kept, axis=1)
        entering = phasor(lengths + ((side - 1) / 2 - places[centre]).astype(np.float32) @ turns)
        entering *= sizes / lengths.astype(np.float32)
        sizes = np.sqrt(abs(dot(areas, offsets)) / own**3)
        exiting = self._arriving[tile] * phasor(own - own[centre]) * (sizes / sizes[centre])
        factors = entering, np.float32(np.pi) * turns, exiting.astype(np.complex64)
        return _Kernel(self._blocks[blocks].take(kept), tile, tuple(places.T), side, *factors)


def _norm(pairs: np.ndarray) -> np.ndarray:
    return np.sqrt(pairs[0] ** 2 + pairs[1] ** 2)


def _fade(past: np.ndarray) -> np.ndarray:
    """(1 − erf x) / 2, to within 2e-4."""
    x = (past - HALF) / SOFT
    return (1 - np.tanh(x * (1.1284 + 0.1028 * x * x))) / 2


def _blocks(lit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The numbers of the samples in squares of BLOCK that hold any lit one, and which are lit."""
    numbers = np.where(lit, np.cumsum(lit, dtype=np.int32).reshape(lit.shape) - 1, -1)
    numbers = np.pad(numbers, [(0, -count % BLOCK) for count in lit.shape], constant_values=-1)
    rows = numbers.reshape(len(numbers) // BLOCK, BLOCK, -1, BLOCK)
    squares = rows.swapaxes(1, 2).reshape(-1, BLOCK**2)
    squares = squares[squares.max(axis=1) >= 0]
    return np.where(squares < 0, squares.max(axis=1, keepdims=True), squares), squares >= 0


def _groups(lit: np.ndarray, side: int) -> list[np.ndarray]:
    """The numbers of the lit samples, in squares of `side`."""
    i, j = np.nonzero(lit)
    keys = i // side * lit.shape[1] + j // side
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)
