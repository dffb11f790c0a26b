"""Quasi-Monte Carlo points that follow a density over an outline."""

from collections.abc import Callable
from functools import cache

import numpy as np

from femreflector.geometry.bins import Box, midpoints
from femreflector.geometry.coordinates import to_pairs
from femreflector.geometry.outlines import Outline

CHUNK = 2**15  # rays at a time: their arrays stay in the cache, and the threads seldom wait
SURVEY_RAYS = 2**14  # enough to tell where the light goes
_KNOTS = 256
_EVEN_SHARE = 0.04  # spread evenly, so that no dim part goes without points
# Steps of a Kronecker sequence. No whole-number relation ties them to one another.
_STEPS = np.sqrt([1.25, 2.0, 3.0]) - [0.5, 1.0, 1.0]
# What else a ray draws by lot. Each step is the root of a prime of its own, for the same reason.
_LOTS = {"slope 1": (7, 11), "slope 2": (17, 19), "colour": (13,), "picture": (23, 29)}


def lattice(start: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """One chunk of `count` even points of the unit cube in four dimensions, and their numbers.

    A chunk is a narrow strip, in order along its length, so that rays which follow one another
    meet the same triangles.
    """
    numbers = start + _along_strip(min(CHUNK, count - start))
    turns = 0.5 + _STEPS[:, None] * numbers
    return np.vstack([(numbers + 0.5) / count, turns - np.floor(turns)]), numbers


def lots(numbers: np.ndarray, purpose: str) -> np.ndarray:
    """Even values in [0, 1) for these rays, with a row for each that the purpose needs."""
    return np.sqrt(_LOTS[purpose])[:, None] % 1 * (numbers + 0.5) % 1


def hemisphere(count: int) -> np.ndarray:
    """Even unit vectors that point up."""
    height, turn = lattice(0, count)[0][:2]
    return np.c_[to_pairs(np.sqrt(1 - height**2) * np.exp(2j * np.pi * turn)), height]


def golden_lattice(box: Box, count: int) -> np.ndarray:
    """Even points on a box. An edge may run along the rows of a grid, but along none of these."""
    k = np.arange(count) + 0.5
    size = box[1] - box[0]
    return box[0] + size.real * k / count + 1j * size.imag * (k * _STEPS[0] % 1)


@cache
def _along_strip(size: int) -> np.ndarray:
    return np.argsort(np.arange(size) * _STEPS[0] % 1)


class Sampler:
    """A map of the unit square onto an outline's hull, under which a density is nearly even.

    The first coordinate picks a vertical chord, and the second a point of it. Both follow tables
    of the cumulative density. The areas are the map's exact Jacobian, so a coarse table costs
    some noise and no bias.
    """

    def __init__(self, outline: Outline, density: Callable[[np.ndarray], np.ndarray]) -> None:
        self._outline = outline
        self._density = density
        rim = outline.hull.boundary(8192)
        rim = np.roll(rim, -np.argmin(rim.real))
        right = np.argmax(rim.real)
        self._lower = rim[: right + 1]
        self._upper = np.r_[rim[right:], rim[0]][::-1]

        left, width = rim[0].real, (rim[right] - rim[0]).real
        x1 = left + width * midpoints(_KNOTS)
        marginal = self._rows(x1).sum(axis=1) * self._chords(x1)[1]
        self._x1 = left + width * _quantiles(marginal)
        inside = self._x1.clip(left + 1e-6 * width, left + (1 - 1e-6) * width)
        self._heights = np.array([_quantiles(row) for row in self._rows(inside)])

    def place(self, u1: np.ndarray, u2: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Complex points, and the area there for each unit of the square's; 0 off the outline."""
        i = (u1 * _KNOTS).astype(np.intp)
        j = (u2 * _KNOTS).astype(np.intp)
        f1 = u1 * _KNOTS - i
        f2 = u2 * _KNOTS - j
        width = np.diff(self._x1).take(i)
        x1 = self._x1.take(i) + f1 * width
        corner = i * (_KNOTS + 1) + j
        a, b, c, d = (self._heights.take(corner + k) for k in (0, 1, _KNOTS + 1, _KNOTS + 2))
        below = a + f1 * (c - a)
        above = b + f1 * (d - b)
        bottom, length = self._chords(x1)
        points = x1 + 1j * (bottom + length * (below + f2 * (above - below)))
        areas = _KNOTS**2 * width * length * (above - below)
        if self._outline.hull is not self._outline:
            areas *= self._outline.contains(points)
        return points, areas

    def _chords(self, x1: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        bottom = np.interp(x1, self._lower.real, self._lower.imag)
        return bottom, np.interp(x1, self._upper.real, self._upper.imag) - bottom

    def _rows(self, x1: np.ndarray) -> np.ndarray:
        bottom, length = self._chords(x1)
        return self._density((x1 + 1j * bottom)[:, None] + 1j * np.outer(length, midpoints(_KNOTS)))


def _quantiles(masses: np.ndarray) -> np.ndarray:
    """The points of [0, 1] that cut it into cells of equal mass."""
    cumulative = np.zeros(len(masses) + 1)
    np.cumsum(masses + (_EVEN_SHARE * masses.mean() or 1.0), out=cumulative[1:])
    even = np.arange(_KNOTS + 1) / _KNOTS
    return np.interp(even * cumulative[-1], cumulative, even)
