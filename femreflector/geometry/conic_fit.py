"""The conic of revolution, on or off its axis, that fits a mirror best.

Such a surface is Q(r) = a |r|² + κ (d·r)² + b·r + c = 0. Once the axis d is chosen, Q is linear
in the other coefficients, so only d needs a search.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from femreflector.geometry.coordinates import dot, unit
from femreflector.geometry.sampling import hemisphere

# The indices i ≤ j of the six quadratic monomials rᵢ rⱼ.
_ROW, _COLUMN = np.triu_indices(3)

SURVEY_AXES = 600  # trial axes, spread evenly over a hemisphere
STARTS = 3  # the search starts from this many of the best trial axes
SAME_START = 0.95  # two axes with a larger cosine than this count as one start
SIMPLEX_SIZE = 0.04  # radians: about half the distance between the trial axes
# The accuracy of the axis in each pass, in radians. The first pass only has to pick a start.
ACCURACIES = 1e-3, 1e-6


class Prescription(NamedTuple):
    """The conic ρ² − 2 R ζ + (1 + k) ζ² = 0.

    ζ runs along the axis from the vertex, and ρ is the distance from the axis.
    """

    radius: float  # R > 0
    conic_constant: float  # k
    vertex: np.ndarray
    axis: np.ndarray


@dataclass(frozen=True, eq=False)
class Conic:
    """The surface Q = 0. Its methods take points of shape (n, 3)."""

    a: float
    kappa: float
    axis: np.ndarray  # the unit vector d
    b: np.ndarray
    c: float

    def gradient(self, points: np.ndarray) -> np.ndarray:
        along_axis = np.outer(points @ self.axis, self.axis)
        return 2 * (self.a * points + self.kappa * along_axis) + self.b

    def departure(self, points: np.ndarray) -> np.ndarray:
        """The distance from the conic, positive on the side that the fitted normals face.

        It is measured along ∇Q, where it is the smaller root of value − slope t + bend t² = 0.
        """
        gradient = self.gradient(points)
        value = dot(points, gradient + self.b) / 2 + self.c
        slope = np.linalg.norm(gradient, axis=1)
        bend = self.a + self.kappa * (gradient @ self.axis / slope) ** 2
        discriminant = np.maximum(slope**2 - 4 * bend * value, 0)
        return 2 * value / (slope + np.sqrt(discriminant))

    def prescription(self) -> Prescription | None:
        """The conic in the terms of optical design, or None for a plane.

        If it has two vertices, the one nearer to the origin is used.
        """
        if abs(self.a) < 1e-12 * np.linalg.norm(self.b):
            return None

        # `foot` is the point of the axis that is nearest to the origin.
        b_axial = self.b @ self.axis
        foot = -(self.b - b_axial * self.axis) / (2 * self.a)

        # At a distance t along the axis from there, Q = (a + κ) t² + b_axial t + value_at_foot.
        value_at_foot = self.c - (self.a * foot) @ foot
        discriminant = max(b_axial**2 - 4 * (self.a + self.kappa) * value_at_foot, 0)
        root = np.copysign(np.sqrt(discriminant), b_axial)
        vertex = foot - 2 * value_at_foot / (b_axial + root) * self.axis

        signed_radius = -root / (2 * self.a)
        return Prescription(
            radius=abs(signed_radius),
            conic_constant=self.kappa / self.a,
            vertex=vertex,
            axis=np.copysign(1, signed_radius) * self.axis,
        )


class _AxisFit(NamedTuple):
    misfit: float
    conic: Conic


def fit_conic(points: np.ndarray, normals: np.ndarray, areas: np.ndarray) -> Conic:
    """Fit a conic by least squares in the distance, weighted by area.

    `points` and `normals` have shape (n, 3), and the points lie within about 1 of the origin. The
    fit minimises the sum of Q², with the scale of Q fixed by a mean ∇Q·normal of 1. Near the
    surface Q is the distance times |∇Q|, so each pass divides Q by the |∇Q| of the pass before.
    """
    # The ten monomials of a general quadric, and their mean derivatives along the normals.
    quadratic = points[:, _ROW] * points[:, _COLUMN]
    monomials = np.c_[quadratic, points, np.ones(len(points))]
    quadratic_rates = points[:, _ROW] * normals[:, _COLUMN] + normals[:, _ROW] * points[:, _COLUMN]
    mean_rates = areas @ np.c_[quadratic_rates, normals, np.zeros(len(points))] / areas.sum()

    slope = np.ones(len(points))
    starts = None
    for accuracy in ACCURACIES:
        # The 10 × 10 factor R gives the same sums of squares as all the points do.
        weights = np.sqrt(areas) / slope
        r_factor = np.linalg.qr(monomials * weights[:, None]).R
        if starts is None:
            starts = _starting_axes(r_factor, mean_rates)

        with np.errstate(invalid="ignore"):  # the misfit is infinite where a conic has no vertex
            fits = [_optimise_axis(r_factor, mean_rates, start, accuracy) for start in starts]
        conic = min(fits, key=lambda fit: fit.misfit).conic
        slope = np.linalg.norm(conic.gradient(points), axis=1)
        starts = conic.axis[None]
    return conic


def _starting_axes(r_factor: np.ndarray, mean_rates: np.ndarray) -> np.ndarray:
    """The best few trial axes that lie well apart from one another."""
    axes = hemisphere(SURVEY_AXES)
    misfits, _ = _fit_about_axes(r_factor, mean_rates, axes)
    starts = []
    for _ in range(STARTS):
        best = axes[misfits.argmin()]
        starts.append(best)
        misfits[abs(axes @ best) > SAME_START] = np.inf
    return np.array(starts)


def _optimise_axis(
    r_factor: np.ndarray, mean_rates: np.ndarray, start: np.ndarray, accuracy: float
) -> _AxisFit:
    """The best conic whose axis is near `start`, by Nelder–Mead over the axis's two tilts."""
    from scipy.optimize import minimize

    perpendiculars = np.linalg.svd(start[None]).Vh[1:]

    def tilted_axis(tilts: np.ndarray) -> np.ndarray:
        return unit(start + tilts @ perpendiculars)

    def misfit(tilts: np.ndarray) -> float:
        misfits, _ = _fit_about_axes(r_factor, mean_rates, tilted_axis(tilts)[None])
        return misfits[0]

    simplex = SIMPLEX_SIZE * np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]])
    best = minimize(
        misfit,
        np.zeros(2),
        method="Nelder-Mead",
        options={"initial_simplex": simplex, "xatol": accuracy, "fatol": np.inf},
    )

    axis = tilted_axis(best.x)
    _, coefficients = _fit_about_axes(r_factor, mean_rates, axis[None])
    a, kappa, *b, c = coefficients[0].tolist()
    return _AxisFit(best.fun, Conic(a, kappa, axis, np.array(b), c))


def _fit_about_axes(
    r_factor: np.ndarray, mean_rates: np.ndarray, axes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each of n axes, minimise the sum of Q² subject to a mean ∇Q·normal of 1.

    Returns the n least sums, and the coefficients (a, κ, b, c) with shape (n, 6).
    """
    # `basis` takes (a, κ, b, c) to the coefficients of the ten monomials.
    is_square = _ROW == _COLUMN
    basis = np.zeros((len(axes), 10, 6))
    basis[:, :6, 0] = is_square
    basis[:, :6, 1] = axes[:, _ROW] * axes[:, _COLUMN] * np.where(is_square, 1, 2)
    basis[:, 6:, 2:] = np.eye(4)

    # The ridge keeps an exact fit from being singular.
    ridge = np.broadcast_to(1e-13 * np.linalg.norm(r_factor) * np.eye(6), (len(axes), 6, 6))
    design_matrix = np.concatenate([r_factor @ basis, ridge], axis=1)
    inverse = np.linalg.inv(np.linalg.qr(design_matrix, mode="r"))

    # The least |R x|² with g·x = 1 is 1 / |y|², at x = R⁻¹ y / |y|², where y = R⁻ᵀ g.
    y = np.einsum("ni,nij->nj", mean_rates @ basis, inverse)
    misfits = 1 / dot(y, y)
    coefficients = np.einsum("nij,nj->ni", inverse, y) * misfits[:, None]
    return np.where(_has_vertex(coefficients, axes), misfits, np.inf), coefficients


def _has_vertex(coefficients: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """Whether each conic meets its axis.

    A hyperboloid of one sheet does not, and no optical prescription describes it.
    """
    a = coefficients[:, 0]
    kappa = coefficients[:, 1]
    b = coefficients[:, 2:5]
    c = coefficients[:, 5]
    b_axial = dot(b, axes)
    return a * a * b_axial**2 >= a * (a + kappa) * (4 * a * c - dot(b, b) + b_axial**2)
