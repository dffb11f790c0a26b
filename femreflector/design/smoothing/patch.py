"""The plane over which a smooth pair of faces is described: the source's, or the target's.

Both sides read alike. The potential v is u1 over the source, or u2 over the target, and its
gradient gives the image on the other side in closed form. docs/method.md defines the symbols.
"""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from femreflector.design.solution import Solution
from femreflector.geometry.coordinates import abs2, to_pairs
from femreflector.geometry.offsets import rim_in_steps, zero_outside
from femreflector.geometry.spline_surface import EDGE_STEPS
from femreflector.systems.equation import TwoFaceCollimator
from femreflector.systems.system import Rays

RIM_STRIDE = 8  # the estimates that need the map on the rim take one of its points in so many
MEAN_POINTS = 2000  # the most quadrature points in the mean of the map's stretch
DIFFERENCE_STEP = 1e-3  # in t, for the derivatives of the solution's map
PAD_SAFETY = 1.5  # an empirical factor on the estimated room for a margin


class Patch:
    """One side of a solution, and the system's equation in a parameter t on that side.

    A point is x on the source, or y on the target. t is the point, centred and scaled so that the
    outline's longer side runs from −1 to 1. An image is the point on the other side: y or x. All of
    these are complex, and so is a gradient. `margins` has a length for each face.
    """

    def __init__(self, solution: Solution, side: str, margins: tuple[float, float]) -> None:
        self.solution = solution
        self.problem = solution.problem
        self.system = solution.system
        assert isinstance(self.system.equation, TwoFaceCollimator)
        self.equation = self.system.equation
        self.margins = margins
        self.side = side
        self.on_source = side == "source"

        # A unit is the length, of a point or of an image, that is 1 in the equation's x or z.
        aperture = solution.solved_aperture.hull
        target_outline = self.problem.target.outline.hull
        if self.on_source:
            self.outline = aperture
            self.other_outline = target_outline
            self._point_unit: float = 1
            self._image_unit = self.equation.scale
        else:
            self.outline = target_outline
            self.other_outline = aperture
            self._point_unit = self.equation.scale
            self._image_unit = 1

        low, high = self.outline.box
        diagonal = high - low
        self.center = (low + high) / 2
        self.size = max(diagonal.real, diagonal.imag) / 2
        self.half_widths = diagonal / (2 * self.size)  # in t
        self.rim = self.parameter(rim_in_steps(self.outline, EDGE_STEPS))
        self._coordinate_per_t = self.size / self._point_unit

    def point(self, t: np.ndarray) -> np.ndarray:
        return self.center + self.size * t

    def parameter(self, point: np.ndarray) -> np.ndarray:
        return (point - self.center) / self.size

    def _coordinate(self, t: np.ndarray) -> np.ndarray:
        """The equation's coordinate on this side: x or z."""
        return self.point(t) / self._point_unit

    def can_continue(self, t: np.ndarray) -> np.ndarray:
        """Whether v can safely be continued as far as each t.

        That holds within the outline, and up to half-way from the rim to where v is singular.
        """
        rim, inverse_steps = self._singularities
        is_safe = self.outline.contains(self.point(t))
        outside = ~is_safe

        if not self.equation.separable:
            # Total reflection may be near, so ask only for the room that the margins need.
            tree = KDTree(to_pairs(rim))
            distances, _ = tree.query(to_pairs(t[outside]), distance_upper_bound=self.pad)
            is_safe[outside] = distances < self.pad
            return is_safe

        singularities_are_far = 2 * abs(inverse_steps).max() * abs(t).max() < 1
        if singularities_are_far:
            return np.ones(t.shape, bool)
        past_rim = t[outside]
        _, nearest = KDTree(to_pairs(rim)).query(to_pairs(past_rim))
        share_of_way = (inverse_steps[nearest] * (past_rim - rim[nearest])).real
        is_safe[outside] = share_of_way < 0.5
        return is_safe

    @cached_property
    def _singularities(self) -> tuple[np.ndarray, np.ndarray]:
        """Points t of the rim, and 1 over the complex step from each to a singular point.

        That is the point of this side which no faces can join to the rim point's image.
        """
        rim = self.rim[::RIM_STRIDE]
        image = self.designed_image(rim) / self._image_unit
        with np.errstate(all="ignore"):
            singular = self.equation.singular_point(self.side, image)
            pole = self.parameter(self._point_unit * singular)
            return rim, np.nan_to_num(1 / (pole - rim))

    @cached_property
    def mean_P(self) -> np.ndarray:
        """The mean of σ C Dm / |gain| over the lit region, as a symmetric 2 × 2 matrix.

        This is the map's typical stretch, in lengths of the image for each unit of t, with its
        rotation taken out. Dm is found by forward differences.
        """
        points, weights = self.outline.quadrature(24)
        stride = len(points) // MEAN_POINTS + 1
        shares = weights[::stride] / weights[::stride].sum()
        t = self.parameter(points[::stride])
        t *= 1 - 2 * DIFFERENCE_STEP  # away from the rim, to leave room for the steps

        image = self.designed_image(t)
        rotation = np.sign(self.gain(t, image, self.designed_v(t, image)))  # gain / |gain|
        factors = self.equation.sign * rotation * shares

        def mean_derivative(step: complex) -> np.ndarray:
            return factors @ (self.designed_image(t + step) - image) / DIFFERENCE_STEP

        first_column = mean_derivative(DIFFERENCE_STEP)
        second_column = mean_derivative(1j * DIFFERENCE_STEP)
        off_diagonal = (first_column.imag + second_column.real) / 2
        return np.array([[first_column.real, off_diagonal], [off_diagonal, second_column.imag]])

    @cached_property
    def pad(self) -> float:
        """How far past the rim t must run, for both faces to have their margins."""
        rim = self.rim[::RIM_STRIDE]
        x, z = self.ends(rim, self.designed_image(rim))
        u = self.solution.rays_on_mesh(x if self.solution.side == "source" else z).u

        # A step on a face is no shorter than its shadow across the rays.
        margin_in_x = self.margins[0] / self.system.chart.width(x, u).min()
        margin_in_y = self.margins[1]
        point_margin = margin_in_x if self.on_source else margin_in_y
        image_margin = margin_in_y if self.on_source else margin_in_x

        # The image's margin is taken back to t through the map's mean stretch.
        least_stretch = np.linalg.eigvalsh(self.mean_P)[0]
        return PAD_SAFETY * max(point_margin / self.size, PAD_SAFETY * image_margin / least_stretch)

    def density(self, t: np.ndarray) -> np.ndarray:
        """The flux per area of t, up to a factor."""
        problem = self.problem
        points = self.point(t)
        if self.on_source:
            return zero_outside(problem.aperture, problem.source.density, points)
        return problem.target.density(points)

    def designed_image(self, t: np.ndarray) -> np.ndarray:
        """The solution's own map, for t within the outline."""
        map_field = self.solution.map_field
        if self.side == self.solution.side:
            return self._image_unit * map_field(self._coordinate(t))
        return self._image_unit * map_field.invert(self._coordinate(t))

    def designed_v(self, t: np.ndarray, image: np.ndarray) -> np.ndarray:
        """The solution's own potential at t. It is 0 for a separable equation, which needs none."""
        if self.equation.separable:
            return np.zeros(t.shape)
        x, z = self.ends(t, image)
        meshed_side = self.solution.side
        potential = self.solution.potential_field(x if meshed_side == "source" else z)
        if meshed_side == self.side:
            return potential
        return self.equation.conjugate(meshed_side, x, z, potential)

    def ends(self, t: np.ndarray, image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """x and z of the ray that joins t to its image."""
        here = self._coordinate(t)
        there = image / self._image_unit
        return (here, there) if self.on_source else (there, here)

    def gradient(self, t: np.ndarray, image: np.ndarray, v: np.ndarray) -> np.ndarray:
        """The gradient of v, with respect to t, that sends t to this image."""
        x, z = self.ends(t, image)
        return self._coordinate_per_t * self.equation.gradient(self.side, x, z, v)

    def image(self, t: np.ndarray, gradient: np.ndarray, v: np.ndarray) -> np.ndarray:
        """The image to which this gradient of v sends t. It is the inverse of `gradient`."""
        return self._image_unit * self.equation.image(
            self.side, self._coordinate(t), gradient / self._coordinate_per_t, v
        )

    def rays(self, t: np.ndarray, gradient: np.ndarray, v: np.ndarray) -> Rays:
        return self.system.rays_of_potential(
            self.side, self._coordinate(t), gradient / self._coordinate_per_t, v
        )

    def gain(self, t: np.ndarray, image: np.ndarray, v: np.ndarray) -> np.ndarray:
        """The derivative C of `gradient` by the image, as one complex factor.

        C takes a step d to a d + b d̄. The factor has the rotation of a, and the determinant of C.
        It is exact where C is conformal, which is where there is no b.
        """
        x, z = self.ends(t, image)
        a, b = self.equation.mixed_derivative(self.side, x, z, v)
        factor = a if b is None else a * np.sqrt(abs(1 - abs2(b / a)))
        return self._coordinate_per_t / self._image_unit * factor

    def supporting_hessian(self, t: np.ndarray, gradient: np.ndarray, v: np.ndarray) -> np.ndarray:
        """The Hessian in t of the supporting surface, as entries 11, 12 and 22 along a first axis.

        The Hessian of v less this one is C Dm. A face folds exactly where that stops being
        definite.
        """
        return self._coordinate_per_t**2 * self.equation.supporting_hessian(
            self.side, self._coordinate(t), gradient / self._coordinate_per_t, v
        )

    def first_potential(self, x: np.ndarray, z: np.ndarray, v: np.ndarray) -> np.ndarray:
        """u1, for the ray from x to z on which the potential is v."""
        if self.on_source:
            return v
        return self.equation.conjugate("target", x, z, v)
