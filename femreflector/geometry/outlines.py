"""Outlines of the target, and of the source's aperture in the stereographic plane.

Their methods take and give complex points. These are absolute, and not relative to the centre.
"""

import reprlib
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from femreflector import checks
from femreflector.errors import InputError
from femreflector.geometry import polygons
from femreflector.geometry.gauss import gauss
from femreflector.left_out import is_left_out, left_out

MAX_VERTICES = 10_000


UNSTATED = left_out((0.0, 0.0))  # the default centre


def _checked_center(key: str, given: Any) -> tuple[float, float]:
    if is_left_out(given) and given is not None:
        return given
    return checks.pair(key, given)


class Outline(ABC):
    """A simple closed curve, and the region inside it."""

    center: tuple[float, float]

    @property
    def origin(self) -> complex:
        """The centre as a complex number."""
        return complex(*self.center)

    @property
    @abstractmethod
    def box(self) -> tuple[complex, complex]:
        """The lower left and upper right corners of the bounding box."""

    @abstractmethod
    def contains(self, points: np.ndarray) -> np.ndarray:
        """Whether each point lies inside the curve."""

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
        outside = ~self.contains(points)
        clamped = np.array(points)
        if outside.any():
            clamped[outside] = self.snap(clamped[outside])
        return clamped

    @property
    def hull(self) -> "Outline":
        """The convex hull: the outline itself if it is convex."""
        return self

    def mirrored(self) -> "Outline":
        """The complex conjugate. This default needs a curve that is symmetric about its axes."""
        return replace(self, center=(self.center[0], -self.center[1]))  # type: ignore[type-var]

    def quadrature(self, order: int) -> tuple[np.ndarray, np.ndarray]:
        """Points and weights on the hull: a fan of Gauss rules, `order` points along a spoke."""
        corners = self.hull.boundary(2048)
        middle = corners.mean()
        starts = corners - middle
        ends = np.roll(corners, -1) - middle

        # Spokes run to the Gauss points of each side. A longer side gets more of them.
        lengths = abs(ends - starts)
        counts = 2 + (2 * order * lengths / lengths.sum()).astype(int)
        spokes = []
        spoke_weights = []
        for count in np.unique(counts):
            along_side, side_weights = gauss(count)
            start = starts[counts == count, None]
            end = ends[counts == count, None]
            spokes.append((start + along_side * (end - start)).ravel())
            spoke_weights.append((polygons.cross(start, end) * side_weights).ravel())
        return _fan_rule(middle, np.concatenate(spokes), np.concatenate(spoke_weights), order)


def _fan_rule(
    middle: complex, spokes: np.ndarray, spoke_weights: np.ndarray, order: int
) -> tuple[np.ndarray, np.ndarray]:
    """A polar quadrature rule, with a Gauss rule of this order along each spoke from `middle`.

    A spoke's weight is twice the area of the sector that it stands for.
    """
    radii, radial_weights = gauss(order)
    points = middle + np.outer(spokes, radii)
    weights = np.outer(spoke_weights, radii * radial_weights)
    return points.ravel(), weights.ravel()


class _Elliptic(Outline):
    @property
    @abstractmethod
    def _axes(self) -> tuple[float, float]:
        """The semi-axes, which the formulas below call a and b."""

    def _to_disc(self, points: np.ndarray) -> np.ndarray:
        """The points in coordinates that make the outline the unit circle."""
        a, b = self._axes
        offsets = points - self.origin
        return offsets.real / a + 1j * (offsets.imag / b)

    def _from_disc(self, points: np.ndarray) -> np.ndarray:
        a, b = self._axes
        return self.origin + points.real * a + 1j * (points.imag * b)

    @property
    def box(self) -> tuple[complex, complex]:
        half_diagonal = complex(*self._axes)
        return self.origin - half_diagonal, self.origin + half_diagonal

    def contains(self, points: np.ndarray) -> np.ndarray:
        a, b = self._axes
        offsets = points - self.origin
        return (offsets.real / a) ** 2 + (offsets.imag / b) ** 2 <= 1

    def snap(self, points: np.ndarray) -> np.ndarray:
        angles = np.angle(self._to_disc(points))
        return self._from_disc(np.exp(1j * angles))

    def nearest(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        a, b = self._axes
        offsets = points - self.origin
        if a == b:
            normal = np.exp(1j * np.angle(offsets))
            return self.origin + a * normal, normal

        # Reflect each point into the first quadrant. There its distance to (a cos t, b sin t) first
        # falls and then rises with t, so bisection on the sign of the slope finds the least.
        x = abs(offsets.real)
        y = abs(offsets.imag)
        t = np.full(offsets.shape, np.pi / 4)
        for halving in range(1, 50):
            cos = np.cos(t)
            sin = np.sin(t)
            slope = (b * b - a * a) * sin * cos + a * x * sin - b * y * cos
            t -= np.copysign(np.pi / 4 / 2**halving, slope)

        # Reflect the result back into each point's own quadrant.
        cos = np.copysign(np.cos(t), offsets.real)
        sin = np.copysign(np.sin(t), offsets.imag)
        normal = b * cos + 1j * a * sin
        return self._from_disc(cos + 1j * sin), normal / abs(normal)

    def boundary(self, count: int) -> np.ndarray:
        return self._from_disc(np.exp(2j * np.pi * np.arange(count) / count))

    def quadrature(self, order: int) -> tuple[np.ndarray, np.ndarray]:
        a, b = self._axes
        spokes = self.boundary(2 * order) - self.origin
        spoke_weights = np.full(len(spokes), 2 * np.pi * a * b / len(spokes))
        return _fan_rule(self.origin, spokes, spoke_weights, order)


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
        checks.fields(self, "target.", radius=checks.positive, center=_checked_center)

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
        positive_pair = partial(checks.pair, check=checks.positive)
        checks.fields(self, "target.", semi_axes=positive_pair, center=_checked_center)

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
        center = _checked_center("target.center", self.center)
        checks.store(self, size=size, center=center, corner_radius=radius)

    @property
    def box(self) -> tuple[complex, complex]:
        half_diagonal = complex(*self.size) / 2
        return self.origin - half_diagonal, self.origin + half_diagonal

    @property
    def _core(self) -> complex:
        """The upper right corner of the core, relative to the centre.

        The core is the rectangle whose corners are the centres of the four arcs. The outline holds
        all that lies within `corner_radius` of it.
        """
        return complex(*self.size) / 2 - self.corner_radius * (1 + 1j)

    def _past_core(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far each point lies beyond the core along each axis. It is negative within."""
        offsets = points - self.origin
        return abs(offsets.real) - self._core.real, abs(offsets.imag) - self._core.imag

    def contains(self, points: np.ndarray) -> np.ndarray:
        x, y = self._past_core(points)
        return np.hypot(np.maximum(x, 0), np.maximum(y, 0)) <= self.corner_radius

    def nearest(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # The signed distance and the normal, for the points reflected into the first quadrant.
        x, y = self._past_core(points)
        at_corner = (x > 0) & (y > 0)
        side_normal = np.where(x > y, 1, 1j)
        normal = np.where(at_corner, np.exp(1j * np.arctan2(y, x)), side_normal)
        distance = np.where(at_corner, np.hypot(x, y), np.maximum(x, y)) - self.corner_radius

        # Reflect the normal back into each point's own quadrant.
        offsets = points - self.origin
        normal_x = np.copysign(normal.real, offsets.real)
        normal_y = np.copysign(normal.imag, offsets.imag)
        normal = normal_x + 1j * normal_y
        return points - distance * normal, normal

    def boundary(self, count: int) -> np.ndarray:
        arc_steps = max(count // 8, 2)
        arc = np.exp(0.5j * np.pi * np.linspace(0, 1, arc_steps + 1))
        upper_right = self._core + self.corner_radius * arc
        upper_left = -np.conj(upper_right[::-1])
        upper_half = np.r_[upper_right, upper_left]
        points = np.r_[upper_half, -upper_half]

        # Points coincide at a sharp corner, and where two arcs leave no straight side between them.
        distinct = abs(points - np.roll(points, 1)) > 1e-9 * min(self.size)
        return self.origin + points[distinct]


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
        listed = self.vertices
        if isinstance(listed, np.ndarray):
            listed = listed.tolist()
        if not isinstance(listed, list | tuple) or not 3 <= len(listed) <= MAX_VERTICES:
            raise InputError(
                f"target.vertices must be a list of 3 to {MAX_VERTICES} points, "
                "such as [[0, 0], [2, 0], [0, 1]]"
            )
        corners = tuple(checks.pair("a point of target.vertices", point) for point in listed)
        center = _checked_center("target.center", self.center)
        checks.store(self, vertices=corners, center=center)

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
        """The vertices as absolute complex points, anticlockwise.

        A vertex that equals the next one is dropped, since a closed list ends where it began.
        """
        points = np.array([complex(*vertex) for vertex in self.vertices])
        distinct = points != np.roll(points, -1)
        points = points[distinct] if distinct.any() else points[:1]
        if polygons.area(points) > 0:
            return self.origin + points
        return self.origin + points[::-1]

    @property
    def box(self) -> tuple[complex, complex]:
        x, y = self._corners.real, self._corners.imag
        return complex(x.min(), y.min()), complex(x.max(), y.max())

    def contains(self, points: np.ndarray) -> np.ndarray:
        if self.hull is self:
            return polygons.convex_contains(self._corners, points)
        return polygons.contains(self._corners, points)

    def nearest(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return polygons.nearest(self._corners, points)

    def boundary(self, count: int) -> np.ndarray:
        return self._corners

    def mirrored(self) -> Outline:
        vertices = tuple((x, -y) for x, y in self.vertices)
        return Polygon(vertices, (self.center[0], -self.center[1]))

    @cached_property
    def hull(self) -> Outline:
        corners = polygons.convex_hull(self._corners - self.origin)
        is_convex = polygons.area(corners) <= polygons.area(self._corners) * (1 + 1e-9)
        if is_convex:
            return self
        vertices = tuple((corner.real, corner.imag) for corner in corners)
        return Polygon(vertices, self.center)
