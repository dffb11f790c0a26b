"""A measured source: its table of intensities, and the smooth profile through that table."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from femreflector import checks
from femreflector.errors import InputError

FADE = 0.1  # past its last angle a table fades to zero, within this share of its last step


@dataclass(frozen=True, eq=False)
class Photometry:
    """Intensities on a grid of two angles in degrees. Call it with unit vectors, as a profile.

    In the system "C", `planes` are C over a full turn and `angles` are γ, with
    s = (sin γ cos C, −sin γ sin C, cos γ). In the system "B" they are H and V, with
    s = (sin H, −cos H sin V, cos H cos V). `values` are in `unit` ("lm", "W" or "mW") per
    steradian, or relative if that is None. There is no light outside the grid. `reading` says
    in one line how a file was read.
    """

    system: str
    planes: np.ndarray = field(repr=False)
    angles: np.ndarray = field(repr=False)
    values: np.ndarray = field(repr=False)  # (planes, angles)
    unit: str | None = None
    reading: str = field(default="", repr=False, kw_only=True)

    def __post_init__(self) -> None:
        for name in ("planes", "angles", "values"):
            array = np.array(getattr(self, name), dtype=float)
            array.flags.writeable = False
            checks.store(self, **{name: array})
        if self.system == "C":
            _check_angles("C", self.planes, -360, 720)
            _check_angles("γ", self.angles, 0, 180)
        else:
            _check_angles("H", self.planes, -90, 90)
            _check_angles("V", self.angles, -180, 180)
        if self.values.shape != (len(self.planes), len(self.angles)):
            raise InputError("the table must have one intensity for each pair of angles")
        if not ((self.values >= 0) & (self.values < 1e100)).all():
            raise InputError("the intensities must all be finite and not negative")
        if not self.values.any():
            raise InputError("the source has no light: every intensity is 0")

    @property
    def peak(self) -> float:
        """The largest intensity in the table."""
        return float(self.values.max())

    @cached_property
    def flux(self) -> float:
        """The integral of the bilinear table over the sphere, in `unit`."""
        colatitude, longitude, values = self._grid
        # The exact integrals of each hat function times sin(colatitude).
        mean_cos = np.diff(np.sin(colatitude)) / np.diff(colatitude)
        weights = -np.diff(np.r_[np.cos(colatitude[0]), mean_cos, np.cos(colatitude[-1])])
        return float(np.trapezoid(weights @ values, longitude))

    def __call__(self, s: np.ndarray) -> np.ndarray:
        """The smooth intensity: C¹, never negative, and through the table's values."""
        s1, s2, s3 = np.moveaxis(np.asarray(s, dtype=float), -1, 0)
        pole, first, second = (s3, s1, -s2) if self.system == "C" else (-s1, s3, -s2)
        colatitude = np.arctan2(np.sqrt(first * first + second * second), pole)
        longitude = np.arctan2(second, first)
        if self.system == "C":
            start = np.radians(self.planes[0])
            longitude = np.minimum(start + (longitude - start) % (2 * np.pi), self._grid[1][-1])
        low, high = self._spline.box
        inside = (low.real < colatitude) & (colatitude < high.real)
        inside &= (low.imag < longitude) & (longitude < high.imag)
        values = self._spline(colatitude + 1j * longitude) * inside
        if self._pole_slope:
            # The spline is flat at the pole. This factor tilts it, within the first step of γ.
            near = np.maximum(1 - colatitude / np.radians(self.angles[1]), 0)
            rise = self._pole_slope.real * first + self._pole_slope.imag * second
            values *= 1 + rise * near * near
        return np.fmax(values, 0)

    @cached_property
    def _grid(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Either system as a globe, in radians. The poles of "B" lie on e1."""
        if self.system == "C":
            return np.radians(self.angles), np.radians(self.planes), self.values.T
        return np.radians(self.planes + 90), np.radians(self.angles), self.values

    def _around(self, ring: np.ndarray) -> Any:
        """The mean of values along a circle of latitude."""
        longitude = self._grid[1]
        return np.trapezoid(ring, longitude) / (longitude[-1] - longitude[0])

    @cached_property
    def _pole_slope(self) -> complex:
        """The gradient of the intensity along e3, over the intensity there."""
        colatitude, longitude, values = self._grid
        if self.system != "C" or colatitude[0] > 0 or not values[0].any():
            return 0j
        ring = values[1] - self._around(values[1])
        rise = 2 * self._around(ring * np.exp(1j * longitude)) / self._around(values[0])
        return complex(rise / max(abs(rise), 1) / np.sin(colatitude[1])) if abs(rise) > 1e-9 else 0j

    @cached_property
    def _spline(self) -> Any:
        """The bicubic Hermite interpolant.

        Its twist at each node is that of a product of two functions of one angle. Each
        coefficient is then the node's value times two factors, neither of them negative.
        """
        from femreflector.geometry.splines import Spline  # slow to import

        colatitude, longitude, values = self._grid
        values = values.copy()
        closed = np.isclose(longitude[-1] - longitude[0], 2 * np.pi)
        if closed:
            values[:, 0] = values[:, -1] = (values[:, 0] + values[:, -1]) / 2
        poles = np.sin(colatitude) < 1e-9
        values[poles] = self._around(values[poles])[:, None]
        down = _slopes(colatitude, values, closed=False)
        down[poles] = 0
        across = _slopes(longitude, values.T, closed)
        rows, first = _rates(colatitude, values, down)
        columns, second = _rates(longitude, values.T, across)
        jets = values[..., None] * np.dstack([first**0, first, second.T, first * second.T])
        # A row of zeros on each side belongs to the nodes where the fade ends.
        return Spline.hermite((rows, columns), np.pad(jets, [(1, 1), (1, 1), (0, 0)]))


def _check_angles(name: str, angles: np.ndarray, low: float, high: float) -> None:
    if angles.ndim != 1 or len(angles) < 2:
        raise InputError(f"the table needs at least two {name} angles")
    if not (inside := (angles >= low) & (angles <= high)).all():
        raise InputError(
            f"a {name} angle is {angles[~inside][0]:g}, but must lie between {low} and {high}"
        )
    if (back := np.flatnonzero(np.diff(angles) < 1e-9)).size:
        before, after = angles[back[0] : back[0] + 2]
        raise InputError(f"the {name} angles must rise, but {after:g} follows {before:g}")


def _slopes(nodes: np.ndarray, values: np.ndarray, closed: bool) -> np.ndarray:
    """Slopes down the rows: of the parabola through three nodes, limited so as not to overshoot."""
    steps = np.diff(nodes)[:, None]
    chords = np.diff(values, axis=0) / steps
    steps, chords = (
        np.pad(array, [(1, 1), (0, 0)], "wrap" if closed else "edge") for array in (steps, chords)
    )
    before = chords[:-1]
    after = chords[1:]
    slopes = (before * steps[1:] + after * steps[:-1]) / (steps[1:] + steps[:-1])
    limit = 3 * np.minimum(abs(before), abs(after)) * (np.sign(before) == np.sign(after))
    return slopes.clip(-limit, limit)


def _rates(
    nodes: np.ndarray, values: np.ndarray, slopes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The nodes with those of the fade, and slopes over values, limited to stay positive."""
    first, last = FADE * np.diff(nodes)[[0, -1]]
    nodes = np.r_[nodes[0] - first, nodes, nodes[-1] + last]
    thirds = np.diff(nodes)[:, None] / 3
    with np.errstate(over="ignore"):
        rate = np.divide(slopes, values, out=np.zeros_like(values), where=values > 0)
    return nodes, rate.clip(-1 / thirds[1:], 1 / thirds[:-1])
