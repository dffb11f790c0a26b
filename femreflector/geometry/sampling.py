"""Quasi-Monte Carlo points that follow a density over an outline."""

from collections.abc import Callable
from functools import cache

import numpy as np

from femreflector.geometry.bins import Box, midpoints
from femreflector.geometry.coordinates import to_pairs
from femreflector.geometry.outlines import Outline

CHUNK = 2**15  # rays at a time: their arrays stay in the cache, and the threads seldom wait
SURVEY_RAYS = 2**14  # enough rays to tell where the light goes
_CELLS = 256  # along each axis of the tables of the cumulative density
# This share of the mean density is added everywhere, so that no dim part goes without points.
_EVEN_SHARE = 0.04
# The steps of a Kronecker sequence: the fractional parts of the golden ratio, √2 and √3. No
# whole-number relation ties them to one another.
_STEPS = np.sqrt([1.25, 2.0, 3.0]) - [0.5, 1.0, 1.0]
_GOLDEN_STEP = _STEPS[0]
# The further dimensions of the sequence, for each random choice that a ray makes. Each step is the
# square root of a prime of its own, so that no whole-number relation ties these either.
_PRIMES = {"slope 1": (7, 11), "slope 2": (17, 19), "colour": (13,), "picture": (23, 29)}


def lattice(start: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """One chunk of a Kronecker lattice of `count` points in the four-dimensional unit cube.

    The chunk holds up to CHUNK points, from the number `start` on. Returns their coordinates, of
    shape (4, n), and their numbers in the whole lattice.

    In the first two coordinates a chunk is a narrow strip. Its points are in order along its
    length, so that rays which follow one another meet the same triangles.
    """
    numbers = start + _order_along_strip(min(CHUNK, count - start))
    unwrapped = 0.5 + _STEPS[:, None] * numbers
    return np.vstack([(numbers + 0.5) / count, unwrapped - np.floor(unwrapped)]), numbers


def lots(numbers: np.ndarray, purpose: str) -> np.ndarray:
    """Quasi-random values in [0, 1) for the rays with these numbers.

    The result has a row for each dimension that the purpose needs, and a column for each ray.
    """
    steps = np.sqrt(_PRIMES[purpose])[:, None] % 1
    unwrapped = steps * (numbers + 0.5)
    return unwrapped - np.floor(unwrapped)


def hemisphere(count: int) -> np.ndarray:
    """Unit vectors spread evenly over the hemisphere z > 0, of shape (count, 3)."""
    coordinates, _ = lattice(start=0, count=count)
    height, turns = coordinates[:2]
    horizontal = np.sqrt(1 - height**2) * np.exp(2j * np.pi * turns)
    return np.c_[to_pairs(horizontal), height]


def golden_lattice(box: Box, count: int) -> np.ndarray:
    """A golden-ratio lattice of complex points on a box.

    An edge of a density may run along a row of a square grid, but along no row of this lattice.
    """
    low, high = box
    size = high - low
    index = np.arange(count) + 0.5
    return low + size.real * index / count + 1j * size.imag * (index * _GOLDEN_STEP % 1)


@cache
def _order_along_strip(size: int) -> np.ndarray:
    """The order that sorts consecutive points by their second coordinate, up to a cyclic shift."""
    return np.argsort(np.arange(size) * _GOLDEN_STEP % 1)


class Sampler:
    """Importance sampling of a density over an outline's hull, by the inverse-transform method.

    It maps the unit square onto the hull. The first coordinate picks a vertical chord by the
    marginal distribution, and the second a point of that chord by the conditional one. Both
    distributions are tabulated. The areas are the map's exact Jacobian, so a coarse table costs
    some noise and no bias.
    """

    def __init__(self, outline: Outline, density: Callable[[np.ndarray], np.ndarray]) -> None:
        self._outline = outline
        self._density = density

        # The lower and the upper half of the hull's boundary, each from left to right.
        rim = outline.hull.boundary(8192)
        rim = np.roll(rim, -np.argmin(rim.real))
        rightmost = np.argmax(rim.real)
        self._lower = rim[: rightmost + 1]
        self._upper = np.r_[rim[rightmost:], rim[0]][::-1]

        # The quantiles of the marginal distribution of x1.
        left = rim[0].real
        width = (rim[rightmost] - rim[0]).real
        x1 = left + width * midpoints(_CELLS)
        _, chord_lengths = self._chords(x1)
        marginal = self._density_on_chords(x1).sum(axis=1) * chord_lengths
        self._x1 = left + width * _quantiles(marginal)

        # The quantiles along the chord at each of them, as shares of the chord's length. The two
        # outermost chords are taken just inside the hull.
        inset_x1 = self._x1.clip(left + 1e-6 * width, left + (1 - 1e-6) * width)
        self._heights = np.array([_quantiles(row) for row in self._density_on_chords(inset_x1)])

    def place(self, u1: np.ndarray, u2: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Map the points (u1, u2) of [0, 1)² into the hull.

        Returns complex points, and the Jacobian: the area there for each unit of the square's
        area. It is 0 at points of the hull that lie outside the outline.
        """
        # The cell (i, j) of the tables, and the fractions of the way across it.
        i = (u1 * _CELLS).astype(np.intp)
        j = (u2 * _CELLS).astype(np.intp)
        fraction1 = u1 * _CELLS - i
        fraction2 = u2 * _CELLS - j

        width = np.diff(self._x1).take(i)
        x1 = self._x1.take(i) + fraction1 * width

        # The height along the chord is interpolated bilinearly, in the flattened table.
        row_length = _CELLS + 1
        corner = i * row_length + j
        lower_left = self._heights.take(corner)
        upper_left = self._heights.take(corner + 1)
        lower_right = self._heights.take(corner + row_length)
        upper_right = self._heights.take(corner + (row_length + 1))
        below = lower_left + fraction1 * (lower_right - lower_left)
        above = upper_left + fraction1 * (upper_right - upper_left)

        bottom, length = self._chords(x1)
        points = x1 + 1j * (bottom + length * (below + fraction2 * (above - below)))
        areas = _CELLS**2 * width * length * (above - below)
        if self._outline.hull is not self._outline:
            areas *= self._outline.contains(points)
        return points, areas

    def _chords(self, x1: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The lower end and the length of the hull's vertical chord at each x1."""
        bottom = np.interp(x1, self._lower.real, self._lower.imag)
        length = np.interp(x1, self._upper.real, self._upper.imag) - bottom
        return bottom, length

    def _density_on_chords(self, x1: np.ndarray) -> np.ndarray:
        """The density at evenly spaced points of each chord, indexed [chord, point]."""
        bottom, length = self._chords(x1)
        lower_ends = x1 + 1j * bottom
        return self._density(lower_ends[:, None] + 1j * np.outer(length, midpoints(_CELLS)))


def _quantiles(masses: np.ndarray) -> np.ndarray:
    """The points that cut [0, 1] into cells of equal mass, from the masses of equal cells."""
    background = _EVEN_SHARE * masses.mean()
    if background == 0:
        background = 1.0  # a row that is dark throughout is cut evenly

    cumulative = np.zeros(len(masses) + 1)
    np.cumsum(masses + background, out=cumulative[1:])
    even = np.arange(_CELLS + 1) / _CELLS
    return np.interp(even * cumulative[-1], cumulative, even)
