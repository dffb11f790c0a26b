"""From mirror 1 to mirror 2: the Huygens–Fresnel integral, summed where it is stationary.

A tile of mirror 2 hears only a window of a few Fresnel zones on mirror 1, whose edge fades
smoothly. Past the window the phase turns ever faster and sums to nothing, and the samples could
not follow it anyway.

The distance from each sample to the tile's middle is exact, and so is that from the window's
middle to each point of the tile. Only their small cross term is taken as linear across the tile,
which makes the sum a matrix product. So the mirrors may be tilted and fast.
"""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from femreflector.geometry.coordinates import dot
from femreflector.geometry.splines import grid_points
from femreflector.problem.problem import Problem
from femreflector.waves.samples import ZONE_SLOPE, MirrorSamples

log = logging.getLogger(__name__)

# In cycles for each sample: the half-width of a tile, and how far past that a window
# is flat, and ends. Twice the first and the last together stay below 1, where aliases begin.
TILE, FLAT, END = 0.14, 0.22, 0.62
BLOCK = 5  # samples a side that are judged together in the search for a window
LARGEST_TILE = 12  # samples a side; across a larger one the cross term is no longer linear
PATCH = 36  # samples a side of mirror 2 whose tiles are of one size


@dataclass(frozen=True, eq=False)
class _Kernel:
    """exp(2πi d) / d from a window to its tile, in factors."""

    window: np.ndarray  # numbers of samples of mirror 1
    tile: np.ndarray  # and of mirror 2
    places: tuple[np.ndarray, ...]  # their rows and columns in the tile
    entering: np.ndarray  # to the tile's first corner
    steps: np.ndarray  # from one row to the next, and from one column
    exiting: np.ndarray

    def rows_and_columns(self) -> Iterator[np.ndarray]:
        for step, places in zip(self.steps, self.places, strict=True):
            powers = np.empty((places.max() + 1, len(step)), np.complex64)
            powers[0] = 1
            for k in range(1, len(powers)):
                np.multiply(powers[k - 1], step, out=powers[k])
            yield powers


class Gap:
    """Fields are relative to the ideal phase: the source's on mirror 1, a plane wave's on mirror 2.

    They hold the lit samples only. On mirror 1, |field|² is the flux of a sample. On mirror 2 it
    is the flux for each area of y. Lengths in here are in waves, from the middle of mirror 2.
    """

    def __init__(self, problem: Problem, first: MirrorSamples, second: MirrorSamples) -> None:
        self._beam, wavelength = problem.layout.frame[:, 2], problem.wavelength_in_units
        x, points = grid_points(first.grid)[first.lit], first.points[first.lit]
        ends, u = second.points[second.lit], first.chart.distances(points)
        s, middle = first.chart.rays(x)[1], ends.mean(axis=0)
        starts, self._ends = (points - middle) / wavelength, (ends - middle) / wavelength
        steps = first.steps[:, first.lit] / wavelength
        # For each sample: its point, its two steps, and their parts along the arriving ray.
        rows = np.vstack([starts.T, *steps.transpose(0, 2, 1), dot(steps, s)])
        self._samples = np.ascontiguousarray(rows)  # or each `take` would copy it whole

        section = first.chart.width(x, u) ** 2 * first.pitch.prod()
        path = (u + problem.source.extra_path(s)) / wavelength
        self._leaving = np.sqrt(section) / wavelength**2 * _phasor(path)
        self._arriving = _phasor(-(ends @ self._beam + problem.system.path) / wavelength)

        self._across = second.steps[:, second.lit] / wavelength
        self._places, self._blocks = np.argwhere(second.lit), _groups(first.lit, BLOCK)
        self._scouts = self._samples.take([block[len(block) // 2] for block in self._blocks], 1)
        patches = _groups(second.lit, PATCH)
        self._kernels, tiles = [], [tile for patch in patches for tile in self._tiles(patch)]
        for k, tile in enumerate(tiles):
            if k % 200 == 199:
                log.info("finding the Fresnel zones: %d%%", 100 * k / len(tiles))
            if kernel := self._kernel(tile):
                self._kernels.append(kernel)

    def forward(self, field: np.ndarray) -> np.ndarray:
        leaving = (field * self._leaving).astype(np.complex64)
        found = np.zeros(len(self._ends), complex)
        for kernel in self._kernels:
            rows, columns = kernel.rows_and_columns()
            rows *= kernel.entering * leaving[kernel.window]
            found[kernel.tile] = kernel.exiting * (rows @ columns.T)[kernel.places]
        return found

    def adjoint(self, field: np.ndarray) -> np.ndarray:
        found = np.zeros(len(self._leaving), np.complex64)
        for kernel in self._kernels:
            rows, columns = kernel.rows_and_columns()
            tile = np.zeros((len(rows), len(columns)), np.complex64)
            tile[kernel.places] = np.conj(field[kernel.tile]) * kernel.exiting
            rows *= tile @ columns
            found[kernel.window] += kernel.entering * rows.sum(axis=0)
        return np.conj(found * self._leaving)

    def _tiles(self, patch: np.ndarray) -> list[np.ndarray]:
        """The patch in tiles, which are small where the window moves quickly across mirror 1."""
        places, rate = self._places[patch] % PATCH, 1e-9
        for k in patch[np.r_[places.argmin(axis=0), places.argmax(axis=0), len(patch) // 2]]:
            slopes = _towards(self._scouts, self._ends[k])[2]
            if (near := _norm(slopes) < TILE + END).any():
                ends = self._ends[k] + self._across[:, k]
                moved = (_towards(self._scouts[:, near], end)[2] - slopes[:, near] for end in ends)
                rate = max(rate, np.quantile(sum(map(abs, moved)), 0.9, axis=1).max())
        parts = math.ceil(PATCH / int(np.clip(2 * TILE / rate, 2, LARGEST_TILE)))
        keys = places * parts // PATCH @ [parts, 1]
        return [patch[keys == key] for key in np.unique(keys)]

    def _kernel(self, tile: np.ndarray) -> _Kernel | None:
        """None for a tile that no light reaches."""
        places = self._places[tile] - self._places[tile].min(axis=0)
        centre = abs(places - places.mean(axis=0)).sum(axis=1).argmin()
        middle, across = self._ends[tile[centre]], self._across[:, tile[centre]]
        reach = TILE + END + 2 * BLOCK * ZONE_SLOPE**2
        near = np.flatnonzero(_norm(_towards(self._scouts, middle)[2]) < reach)
        window = np.concatenate([tile[:0], *(self._blocks[k] for k in near)])
        lengths, t, slopes = _towards(self._samples.take(window, axis=1), middle)
        # Light that would leave mirror 2 too steeply for its samples is faded out in the same way.
        turns = across @ (t - self._beam[:, None])
        start = self._samples[:3, window[_norm(slopes).argmin()]] if window.size else middle + 1
        own = np.sqrt(dot(self._ends[tile] - start, self._ends[tile] - start))
        leaving = dot(self._across[:, tile], (self._ends[tile] - start) / own[:, None] - self._beam)
        spread = leaving[:, centre, None] - leaving
        steep = turns - turns.clip(spread.min(axis=1)[:, None], spread.max(axis=1)[:, None])
        fade = _fade(_norm((abs(slopes) - TILE).clip(min=0))) * _fade(_norm(steep))
        if not (kept := np.flatnonzero(fade > 1e-4)).size:
            return None
        window, lengths, fade = window[kept], lengths[kept], fade[kept]
        chief, turns = own[centre], turns[:, kept] - leaving[:, centre, None]
        entering = fade / lengths * _phasor(lengths - places[centre] @ turns)
        exiting = self._arriving[tile] * _phasor(own - chief) * chief / own
        factors = entering.astype(np.complex64), _phasor(turns), exiting
        return _Kernel(window.astype(np.int32), tile, tuple(places.T), *factors)


def _towards(samples: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Distances and directions to a point, and how far its phase turns for a step of a sample."""
    t = end[:, None] - samples[:3]
    lengths = np.sqrt(np.einsum("in,in->n", t, t))
    t /= lengths
    return lengths, t, samples[9:] - np.einsum("kin,in->kn", samples[3:9].reshape(2, 3, -1), t)


def _norm(pairs: np.ndarray) -> np.ndarray:
    return np.sqrt(pairs[0] ** 2 + pairs[1] ** 2)


def _fade(past: np.ndarray) -> np.ndarray:
    return np.cos(np.pi / 2 * ((past.astype(np.float32) - FLAT) / (END - FLAT)).clip(0, 1)) ** 2


def _phasor(turns: np.ndarray) -> np.ndarray:
    """exp(2πi turns). Only the whole turns need double precision."""
    angle = (turns - np.rint(turns)).astype(np.float32) * np.float32(2 * np.pi)
    return np.cos(angle) + 1j * np.sin(angle)


def _groups(lit: np.ndarray, side: int) -> list[np.ndarray]:
    """The numbers of the lit samples, in squares of `side`."""
    i, j = np.nonzero(lit)
    keys = i // side * lit.shape[1] + j // side
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)
