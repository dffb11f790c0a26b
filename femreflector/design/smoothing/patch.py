"""The plane over which a smooth pair of faces is described: the source's, or the target's.

Both sides read alike. The potential v is u1 over the source, or u2 over the target, and its
gradient gives the image on the other side in closed form.
"""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from femreflector.design.solution import Solution
from femreflector.geometry.coordinates import abs2, to_pairs
from femreflector.geometry.offsets import rim_in_steps, zero_outside
from femreflector.geometry.spline_surface import EDGE_STEPS
from femreflector.systems.system import Rays


class Patch:
    """Its parameter t is x or y, centred and scaled to about unit size. An image is y or x."""

    def __init__(self, solution: Solution, side: str, margins: tuple[float, float]) -> None:
        self.solution = solution
        self.problem = solution.problem
        self.margins = margins
        self.system = solution.system
        self.side = side
        self.on_source = side == "source"
        outlines = solution.solved_aperture.hull, self.problem.target.outline.hull
        self.outline, self.other_outline = outlines if self.on_source else outlines[::-1]
        # The lengths, on this side and on the other, that are 1 in the system's x or z.
        self._own, self._other = (1, self.system.equation.scale)[:: 1 if self.on_source else -1]
        low, high = self.outline.box
        self.center = (low + high) / 2
        self.size = max((high - low).real, (high - low).imag) / 2
        self.half_widths = (high - low) / (2 * self.size)
        self._step = self.size / self._own
        self.rim = self.parameter(rim_in_steps(self.outline, EDGE_STEPS))

    def point(self, t: np.ndarray) -> np.ndarray:
        return self.center + self.size * t

    def parameter(self, point: np.ndarray) -> np.ndarray:
        return (point - self.center) / self.size

    def can_continue(self, t: np.ndarray) -> np.ndarray:
        """Whether t is less than half-way from the rim to where v is singular."""
        rim, nearness = self._singularities
        sound = self.outline.contains(self.point(t))
        if (
            not self.system.equation.separable
        ):  # total reflection may be near, so ask only for the margin
            tree = KDTree(to_pairs(rim))
            sound[~sound] = tree.query(to_pairs(t[~sound]), 1, 0, 2, self.pad)[0] < self.pad
            return sound
        if 2 * abs(nearness).max() * abs(t).max() < 1:
            return np.ones(t.shape, bool)
        foot = KDTree(to_pairs(rim)).query(to_pairs(past := t[~sound]))[1]
        sound[~sound] = (nearness[foot] * (past - rim[foot])).real < 0.5
        return sound

    @cached_property
    def _singularities(self) -> tuple[np.ndarray, np.ndarray]:
        """Points of the rim, and 1 over the step from each to the singular point of its image."""
        image = self.designed_image(rim := self.rim[::8]) / self._other
        with np.errstate(all="ignore"):
            pole = self.parameter(self._own * self.system.equation.singular_point(self.side, image))
            return rim, np.nan_to_num(1 / (pole - rim))

    @cached_property
    def mean_P(self) -> np.ndarray:
        """The mean of σP / |gain| over the lit region: the map's typical stretch, unturned."""
        points, weights = self.outline.quadrature(24)
        t, h = self.parameter(points[:: (skip := len(points) // 2000 + 1)]), 1e-3
        t *= 1 - 2 * h
        image = self.designed_image(t)
        shares = weights[::skip] / weights[::skip].sum()
        turn = (
            self.system.equation.sign
            * np.sign(self.gain(t, image, self.designed_v(t, image)))
            * shares
        )
        a, b = (turn @ (self.designed_image(t + d) - image) / h for d in (h, 1j * h))
        return np.array([[a.real, (a.imag + b.real) / 2], [(a.imag + b.real) / 2, b.imag]])

    @cached_property
    def pad(self) -> float:
        """How far past the rim t must run, for both faces to have their margins."""
        x, z = self.ends(rim := self.rim[::8], self.designed_image(rim))
        u = self.solution.rays_on_mesh(x if self.solution.side == "source" else z).u
        # A step on a face is no shorter than its shadow across the rays.
        steps = self.margins[0] / self.system.chart.width(x, u).min(), self.margins[1]
        own, other = steps if self.on_source else steps[::-1]
        return 1.5 * max(own / self.size, 1.5 * other / np.linalg.eigvalsh(self.mean_P)[0])

    def density(self, t: np.ndarray) -> np.ndarray:
        """The flux per area of t, up to a factor."""
        problem = self.problem
        points = self.point(t)
        if not self.on_source:
            return problem.target.density(points)
        return zero_outside(problem.aperture, problem.source.density, points)

    def designed_image(self, t: np.ndarray) -> np.ndarray:
        """The solution's own map, for t within the outline."""
        field = self.solution.map_field
        own = self.point(t) / self._own
        return self._other * (field(own) if self.side == self.solution.side else field.invert(own))

    def designed_v(self, t: np.ndarray, image: np.ndarray) -> np.ndarray:
        """The solution's own potential there. It is taken as 0 where nothing depends on it."""
        if self.system.equation.separable:
            return np.zeros(t.shape)
        x, z = self.ends(t, image)
        side = self.solution.side
        v = self.solution.potential_field(x if side == "source" else z)
        return v if side == self.side else self.system.equation.conjugate(side, x, z, v)

    def ends(self, t: np.ndarray, image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """x and z of the ray that joins t to its image."""
        own = self.point(t) / self._own
        other = image / self._other
        return (own, other) if self.on_source else (other, own)

    def gradient(self, t: np.ndarray, image: np.ndarray, v: np.ndarray) -> np.ndarray:
        """The gradient of v, with respect to t, that sends t to this image."""
        return self._step * self.system.equation.gradient(self.side, *self.ends(t, image), v)

    def image(self, t: np.ndarray, gradient: np.ndarray, v: np.ndarray) -> np.ndarray:
        """The inverse of `gradient`."""
        own = self.point(t) / self._own
        return self._other * self.system.equation.image(self.side, own, gradient / self._step, v)

    def rays(self, t: np.ndarray, gradient: np.ndarray, v: np.ndarray) -> Rays:
        return self.system.rays_of_potential(
            self.side, self.point(t) / self._own, gradient / self._step, v
        )

    def gain(self, t: np.ndarray, image: np.ndarray, v: np.ndarray) -> np.ndarray:
        """The complex factor with the turn and the determinant of C, for a gradient in t."""
        a, b = self.system.equation.mixed_derivative(self.side, *self.ends(t, image), v)
        return self._step / self._other * (a if b is None else a * np.sqrt(abs(1 - abs2(b / a))))

    def supporting_hessian(self, t: np.ndarray, gradient: np.ndarray, v: np.ndarray) -> np.ndarray:
        """What the Hessian of v exceeds P by. A face folds exactly where P stops being definite."""
        own = self.point(t) / self._own
        return self._step**2 * self.system.equation.supporting_hessian(
            self.side, own, gradient / self._step, v
        )

    def first_potential(self, x: np.ndarray, z: np.ndarray, v: np.ndarray) -> np.ndarray:
        """u1, from v."""
        return v if self.on_source else self.system.equation.conjugate("target", x, z, v)
