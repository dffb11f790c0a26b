"""Outlines of the target, and of the source's aperture in the stereographic plane.

Their methods take and give complex points, with the centre included.
"""

import reprlib
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from femreflector import checks
from femreflector.errors import InputError
from femreflector.geometry import polygons
from femreflector.geometry.gauss import gauss

MAX_VERTICES = 10_000


class UnstatedCenter(tuple):
    """The default centre. It is (0, 0) in every way, but can be told from one that was given."""


UNSTATED: Any = UnstatedCenter((0.0, 0.0))


def _center(key: str, given: Any) -> tuple[float, float]:
    return given if isinstance(given, UnstatedCenter) else checks.pair(key, given)


class Outline(ABC):
    """A simple closed curve, and the region inside it."""

    center: tuple[float, float]

    @property
    def origin(self) -> complex:
        return complex(*self.center)

    @property
    @abstractmethod
    def box(self) -> tuple[complex, complex]:
        """The lower left and upper right corners of the bounding box."""

    @abstractmethod
    def contains(self, points: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def nearest(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The nearest point of the curve, and the outward unit normal there."""

    @abstractmethod
    def boundary(self, count: int) -> np.ndarray:
        """Points on the curve, anticlockwise: its corners, and about `count` on a full turn."""

    def snap(self, points: np.ndarray) -> np.ndarray:
        """Carry the midpoint of a short chord to the middle of its arc."""
        return self.nearest(points)[0]

    def clamp(self, points: np.ndarray) -> np.ndarray:
        """Move the points outside to the curve, since a profile need not be defined there."""
        points, outside = np.array(points), ~self.contains(points)
        if outside.any():
            points[outside] = self.snap(points[outside])
        return points

    @property
    def hull(self) -> "Outline":
        """The convex hull: the outline itself if it is convex."""
        return self

    def quadrature(self, order: int) -> tuple[np.ndarray, np.ndarray]:
        """Points and weights on the hull: a fan of Gauss rules, `order` points along a spoke."""
        start = self.hull.boundary(2048)
        middle = start.mean()
        start, end = start - middle, np.roll(start, -1) - middle
        length = abs(end - start)
        spokes = []
        areas = []
        for count in np.unique(counts := 2 + (2 * order * length / length.sum()).astype(int)):
            t, weight = gauss(count)
            a = start[counts == count, None]
            b = end[counts == count, None]
            spokes.append((a + t * (b - a)).ravel())
            areas.append((polygons.cross(a, b) * weight).ravel())
        r, weight = gauss(order)
        points = middle + np.outer(np.concatenate(spokes), r)
        return points.ravel(), np.outer(np.concatenate(areas), r * weight).ravel()


class _Elliptic(Outline):
    @property
    @abstractmethod
    def _axes(self) -> tuple[float, float]: ...

    def _to_disc(self, points: np.ndarray) -> np.ndarray:
        points = points - self.origin
        return points.real / self._axes[0] + 1j * (points.imag / self._axes[1])

    def _from_disc(self, points: np.ndarray) -> np.ndarray:
        return self.origin + points.real * self._axes[0] + 1j * (points.imag * self._axes[1])

    @property
    def box(self) -> tuple[complex, complex]:
        return self.origin - complex(*self._axes), self.origin + complex(*self._axes)

    def contains(self, points: np.ndarray) -> np.ndarray:
        a, b = self._axes
        points = points - self.origin
        return (points.real / a) ** 2 + (points.imag / b) ** 2 <= 1

    def snap(self, points: np.ndarray) -> np.ndarray:
        return self._from_disc(np.exp(1j * np.angle(self._to_disc(points))))

    def nearest(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        a, b = self._axes
        p = points - self.origin
        if a == b:
            normal = np.exp(1j * np.angle(p))
            return self.origin + a * normal, normal
        # In the first quadrant the distance to (a cos t, b sin t) falls, then rises: bisect.
        x = abs(p.real)
        y = abs(p.imag)
        t = np.full(p.shape, np.pi / 4)
        for halving in range(1, 50):
            cos = np.cos(t)
            sin = np.sin(t)
            slope = (b * b - a * a) * sin * cos + a * x * sin - b * y * cos
            t -= np.copysign(np.pi / 4 / 2**halving, slope)
        cos = np.copysign(np.cos(t), p.real)
        sin = np.copysign(np.sin(t), p.imag)
        normal = b * cos + 1j * a * sin
        return self._from_disc(cos + 1j * sin), normal / abs(normal)

    def boundary(self, count: int) -> np.ndarray:
        return self._from_disc(np.exp(2j * np.pi * np.arange(count) / count))

    def quadrature(self, order: int) -> tuple[np.ndarray, np.ndarray]:
        r, weight = gauss(order)
        spokes = self.boundary(2 * order) - self.origin
        sector = np.full(len(spokes), 2 * np.pi * self._axes[0] * self._axes[1] / len(spokes))
        return (self.origin + np.outer(spokes, r)).ravel(), np.outer(sector, r * weight).ravel()


@dataclass(frozen=True)
class Disc(_Elliptic):
    """A round outline.

    Parameters
    ----------
    radius : float
        In the problem's units.
    center : (float, float)
        Along a1 and a2, in the problem's units.
    """

    radius: float
    center: tuple[float, float] = UNSTATED

    def __post_init__(self) -> None:
        checks.fields(self, "target.", radius=checks.positive, center=_center)

    @property
    def _axes(self) -> tuple[float, float]:
        return self.radius, self.radius


@dataclass(frozen=True)
class Ellipse(_Elliptic):
    """An elliptical outline.

    Parameters
    ----------
    semi_axes : (float, float)
        Along a1 and a2, in the problem's units.
    center : (float, float)
        Along a1 and a2, in the problem's units.
    """

    semi_axes: tuple[float, float]
    center: tuple[float, float] = UNSTATED

    def __post_init__(self) -> None:
        axes = partial(checks.pair, check=checks.positive)
        checks.fields(self, "target.", semi_axes=axes, center=_center)

    @property
    def _axes(self) -> tuple[float, float]:
        return self.semi_axes


@dataclass(frozen=True)
class Rectangle(Outline):
    """A rectangular outline.

    Parameters
    ----------
    size : float or (float, float)
        The full sides along a1 and a2, in the problem's units.
    center : (float, float)
        Along a1 and a2, in the problem's units.
    corner_radius : float
        Rounds the corners; at most half the shorter side.
    """

    size: tuple[float, float]
    center: tuple[float, float] = UNSTATED
    corner_radius: float = 0.0

    def __post_init__(self) -> None:
        size = checks.pair("target.size", self.size, checks.positive, single=True)
        radius = checks.number("target.corner_radius", self.corner_radius, 0, min(size) / 2)
        center = _center("target.center", self.center)
        checks.store(self, size=size, center=center, corner_radius=radius)

    @property
    def box(self) -> tuple[complex, complex]:
        return self.origin - complex(*self.size) / 2, self.origin + complex(*self.size) / 2

    @property
    def _core(self) -> complex:
        """The centre of the upper right corner's arc."""
        return complex(*self.size) / 2 - self.corner_radius * (1 + 1j)

    def _past_core(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        p = points - self.origin
        return abs(p.real) - self._core.real, abs(p.imag) - self._core.imag

    def contains(self, points: np.ndarray) -> np.ndarray:
        x, y = self._past_core(points)
        return np.hypot(np.maximum(x, 0), np.maximum(y, 0)) <= self.corner_radius

    def nearest(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x, y = self._past_core(points)
        p = points - self.origin
        at_corner = (x > 0) & (y > 0)
        normal = np.where(at_corner, np.exp(1j * np.arctan2(y, x)), np.where(x > y, 1, 1j))
        distance = np.where(at_corner, np.hypot(x, y), np.maximum(x, y)) - self.corner_radius
        normal = np.copysign(normal.real, p.real) + 1j * np.copysign(normal.imag, p.imag)
        return points - distance * normal, normal

    def boundary(self, count: int) -> np.ndarray:
        arc = np.exp(0.5j * np.pi * np.linspace(0, 1, max(count // 8, 2) + 1))
        quarter = self._core + self.corner_radius * arc
        half = np.r_[quarter, -np.conj(quarter[::-1])]
        points = np.r_[half, -half]
        return self.origin + points[abs(points - np.roll(points, 1)) > 1e-9 * min(self.size)]


@dataclass(frozen=True)
class Polygon(Outline):
    """A simple polygon as an outline, convex or not.

    Parameters
    ----------
    vertices : sequence of (float, float)
        From 3 to 10,000 corners in either winding, relative to `center`.
    center : (float, float)
        Along a1 and a2, in the problem's units.

    Raises
    ------
    InputError
        If the polygon crosses itself, or encloses no area.
    """

    vertices: tuple[tuple[float, float], ...]
    center: tuple[float, float] = UNSTATED

    def __post_init__(self) -> None:
        listed = self.vertices.tolist() if isinstance(self.vertices, np.ndarray) else self.vertices
        if not isinstance(listed, list | tuple) or not 3 <= len(listed) <= MAX_VERTICES:
            raise InputError(
                f"target.vertices must be a list of 3 to {MAX_VERTICES} points, "
                "such as [[0, 0], [2, 0], [0, 1]]"
            )
        corners = tuple(checks.pair("a point of target.vertices", point) for point in listed)
        checks.store(self, vertices=corners, center=_center("target.center", self.center))
        crossing = polygons.first_crossing(self._corners - self.origin)
        if crossing is not None:
            raise InputError(
                f"target.vertices crosses or touches itself, on the side that starts at "
                f"[{crossing.real:g}, {crossing.imag:g}]; list the corners in their order round it"
            )
        low, high = self.box
        if polygons.area(self._corners) <= 1e-9 * abs(high - low) ** 2:
            raise InputError("target.vertices encloses no area; give corners not on one line")

    def __repr__(self) -> str:
        return f"Polygon(vertices={reprlib.repr(self.vertices)}, center={self.center})"

    @cached_property
    def _corners(self) -> np.ndarray:
        """Anticlockwise, with no vertex repeated: a closed list ends where it began."""
        points = np.array([complex(*vertex) for vertex in self.vertices])
        keep = points != np.roll(points, -1)
        points = points[keep] if keep.any() else points[:1]
        return self.origin + (points if polygons.area(points) > 0 else points[::-1])

    @property
    def box(self) -> tuple[complex, complex]:
        x, y = self._corners.real, self._corners.imag
        return complex(x.min(), y.min()), complex(x.max(), y.max())

    def contains(self, points: np.ndarray) -> np.ndarray:
        return polygons.contains(self._corners, points)

    def nearest(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return polygons.nearest(self._corners, points)

    def boundary(self, count: int) -> np.ndarray:
        return self._corners

    @cached_property
    def hull(self) -> Outline:
        corners = polygons.convex_hull(self._corners - self.origin)
        if polygons.area(corners) <= polygons.area(self._corners) * (1 + 1e-9):
            return self
        return Polygon(tuple((p.real, p.imag) for p in corners), self.center)
