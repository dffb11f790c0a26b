"""A measured source: its table of intensities, and the smooth profile through that table."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from femreflector import checks
from femreflector.errors import InputError
from femreflector.geometry.splines import Spline, values_of_splines

FADE = 0.1  # past its last angle a table fades to zero, within this share of its last step


class _Globe(NamedTuple):
    """A table in spherical coordinates, in radians."""

    colatitude: np.ndarray
    longitude: np.ndarray
    values: np.ndarray  # (colatitude, longitude)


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
            _check_angles("C", self.planes, low=-360, high=720)
            _check_angles("γ", self.angles, low=0, high=180)
        else:
            _check_angles("H", self.planes, low=-90, high=90)
            _check_angles("V", self.angles, low=-180, high=180)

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
        colatitude, longitude, values = self._globe
        # Each row's weight is the exact integral of its hat function times sin(colatitude). By
        # parts, that is the mean cosine over the step before it, less that over the step after it.
        mean_cos = np.diff(np.sin(colatitude)) / np.diff(colatitude)
        weights = -np.diff(np.r_[np.cos(colatitude[0]), mean_cos, np.cos(colatitude[-1])])
        return float(np.trapezoid(weights @ values, longitude))

    def __call__(self, s: np.ndarray) -> np.ndarray:
        """The smooth intensity: C¹, never negative, and through the table's values."""
        return self._with_others(s)[0]

    def _with_others(self, s: np.ndarray, *others: "Photometry") -> list[np.ndarray]:
        """Its intensity, followed by those of other tables that have the same angles."""
        # The components of s along the globe's pole, and towards the longitudes 0° and 90°.
        s1, s2, s3 = np.moveaxis(np.asarray(s, dtype=float), -1, 0)
        if self.system == "C":
            to_pole = s3
            to_0 = s1
        else:
            to_pole = -s1
            to_0 = s3
        to_90 = -s2

        colatitude = np.arctan2(np.sqrt(to_0 * to_0 + to_90 * to_90), to_pole)
        longitude = np.arctan2(to_90, to_0)
        if self.system == "C":  # wrap into the turn that the table covers
            start = np.radians(self.planes[0])
            longitude -= 2 * np.pi * np.floor((longitude - start) / (2 * np.pi))
            longitude = longitude.clip(start, self._globe.longitude[-1])

        low, high = self._spline.box
        inside = (low.real < colatitude) & (colatitude < high.real)
        inside &= (low.imag < longitude) & (longitude < high.imag)
        tables = self, *others
        splines = [table._spline for table in tables]
        all_values = values_of_splines(splines, colatitude + 1j * longitude)

        intensities = []
        for table, values in zip(tables, all_values * inside, strict=True):
            if table._pole_slope:
                # The spline is flat at the pole. This factor tilts it, within the first step of γ.
                nearness = np.maximum(1 - colatitude / np.radians(self.angles[1]), 0)
                rise = table._pole_slope.real * to_0 + table._pole_slope.imag * to_90
                values = values * (1 + rise * nearness * nearness)
            intensities.append(np.fmax(values, 0))
        return intensities

    @cached_property
    def _globe(self) -> _Globe:
        """The table in one form for both systems. The poles lie on e3 for "C", and e1 for "B"."""
        if self.system == "C":
            return _Globe(np.radians(self.angles), np.radians(self.planes), self.values.T)
        return _Globe(np.radians(self.planes + 90), np.radians(self.angles), self.values)

    def _mean_over_longitude(self, values: np.ndarray) -> Any:
        longitude = self._globe.longitude
        return np.trapezoid(values, longitude) / (longitude[-1] - longitude[0])

    @cached_property
    def _pole_slope(self) -> complex:
        """The gradient of the intensity in the direction e3, over the intensity there.

        Its real and imaginary parts lie towards C = 0° and 90°. It comes from the first Fourier
        harmonic of the ring next to the pole, limited so that the intensity stays positive.
        """
        colatitude, longitude, values = self._globe
        if self.system != "C" or colatitude[0] > 0 or not values[0].any():
            return 0j

        variation = values[1] - self._mean_over_longitude(values[1])
        harmonic = 2 * self._mean_over_longitude(variation * np.exp(1j * longitude))
        rise = harmonic / self._mean_over_longitude(values[0])
        if abs(rise) > 1e-9:
            limited_rise = rise / max(abs(rise), 1)
            return complex(limited_rise / np.sin(colatitude[1]))
        return 0j

    @cached_property
    def _spline(self) -> Spline:
        """The bicubic Hermite interpolant, as a function of colatitude + i × longitude.

        The mixed derivative at each node is taken as if the intensity were a product of one
        function of each angle. Each coefficient of the spline is then the node's value times two
        factors. Neither factor is negative, so the spline is not.
        """
        # The two sides of a full turn's seam must agree, and so must all the values at a pole.
        colatitude, longitude, table = self._globe
        values = table.copy()
        is_full_turn = np.isclose(longitude[-1] - longitude[0], 2 * np.pi)
        if is_full_turn:
            seam = (values[:, 0] + values[:, -1]) / 2
            values[:, 0] = seam
            values[:, -1] = seam
        is_pole = np.sin(colatitude) < 1e-9
        values[is_pole] = self._mean_over_longitude(values[is_pole])[:, None]

        slopes_down = _monotone_slopes(colatitude, values, periodic=False)
        slopes_down[is_pole] = 0
        slopes_across = _monotone_slopes(longitude, values.T, periodic=is_full_turn)

        rows = _with_fade(colatitude)
        columns = _with_fade(longitude)
        down = _relative_slopes(rows, values, slopes_down)
        across = _relative_slopes(columns, values.T, slopes_across).T

        # Each node has its value, its two slopes and its mixed derivative. All four are 0 at the
        # nodes where the fade ends.
        factors = np.dstack([np.ones_like(down), down, across, down * across])
        jets = np.pad(values[..., None] * factors, [(1, 1), (1, 1), (0, 0)])
        return Spline.hermite((rows, columns), jets)


def intensities_of(tables: Sequence[Photometry], s: np.ndarray) -> list[np.ndarray]:
    """What each of several tables with the same angles gives, for less work than one by one."""
    first, *others = tables
    return first._with_others(s, *others)


def _check_angles(name: str, angles: np.ndarray, low: float, high: float) -> None:
    if angles.ndim != 1 or len(angles) < 2:
        raise InputError(f"the table needs at least two {name} angles")

    inside = (angles >= low) & (angles <= high)
    if not inside.all():
        raise InputError(
            f"a {name} angle is {angles[~inside][0]:g}, but must lie between {low} and {high}"
        )

    not_rising = np.flatnonzero(np.diff(angles) < 1e-9)
    if not_rising.size:
        before = angles[not_rising[0]]
        after = angles[not_rising[0] + 1]
        raise InputError(f"the {name} angles must rise, but {after:g} follows {before:g}")


def _monotone_slopes(nodes: np.ndarray, values: np.ndarray, *, periodic: bool) -> np.ndarray:
    """The slopes for monotone cubic Hermite interpolation along the first axis of `values`.

    Each is the slope of the parabola through three nodes. So that the cubic does not overshoot, it
    is limited to three times the smaller of the secants on either side, and to 0 at an extremum.
    """
    steps = np.diff(nodes)[:, None]
    secants = np.diff(values, axis=0) / steps

    # One more step at each end gives every node a step on either side.
    mode: Any = "wrap" if periodic else "edge"
    steps = np.pad(steps, [(1, 1), (0, 0)], mode)
    secants = np.pad(secants, [(1, 1), (0, 0)], mode)
    before = secants[:-1]
    after = secants[1:]

    slopes = (before * steps[1:] + after * steps[:-1]) / (steps[1:] + steps[:-1])
    is_monotone = np.sign(before) == np.sign(after)
    limit = 3 * np.minimum(abs(before), abs(after)) * is_monotone
    return slopes.clip(-limit, limit)


def _with_fade(nodes: np.ndarray) -> np.ndarray:
    """The nodes with one more at each end, where the fade reaches zero."""
    steps = np.diff(nodes)
    return np.r_[nodes[0] - FADE * steps[0], nodes, nodes[-1] + FADE * steps[-1]]


def _relative_slopes(nodes: np.ndarray, values: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """slopes / values, limited so that the cubics along the first axis are never negative.

    `nodes` includes those of the fade. The Bézier control points beside a node lie on its tangent,
    a third of a step away, so the tangent must not reach zero sooner.
    """
    thirds = np.diff(nodes)[:, None] / 3
    with np.errstate(over="ignore"):
        relative = np.divide(slopes, values, out=np.zeros_like(values), where=values > 0)
    return relative.clip(-1 / thirds[1:], 1 / thirds[:-1])
