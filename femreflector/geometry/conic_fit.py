"""The conic of revolution, on or off its axis, that fits a mirror best.

Such a surface is Q(r) = a |r|² + κ (d·r)² + b·r + c = 0. Once the axis d is chosen, Q is linear
in the rest, so only d needs a search.
"""

from dataclasses import dataclass

import numpy as np

from femreflector.geometry.coordinates import dot, unit
from femreflector.geometry.sampling import hemisphere

_ROW, _COLUMN = np.triu_indices(3)
SPACING = 0.04  # radians: about half the distance between the axes of the survey
ACCURACIES = 1e-3, 1e-6  # of the axis, in radians: the first pass only has to pick a start


@dataclass(frozen=True, eq=False)
class Conic:
    a: float
    kappa: float
    axis: np.ndarray
    b: np.ndarray
    c: float

    def gradient(self, points: np.ndarray) -> np.ndarray:
        along = np.outer(points @ self.axis, self.axis)
        return 2 * (self.a * points + self.kappa * along) + self.b

    def departure(self, points: np.ndarray) -> np.ndarray:
        """The distance from the conic, positive on the side that the fitted normals face."""
        value = dot(points, self.gradient(points) + self.b) / 2 + self.c
        slope = np.linalg.norm(gradient := self.gradient(points), axis=1)
        bend = self.a + self.kappa * (gradient @ self.axis / slope) ** 2
        return 2 * value / (slope + np.sqrt(np.maximum(slope**2 - 4 * bend * value, 0)))

    def prescription(self) -> tuple[float, float, np.ndarray, np.ndarray] | None:
        """R, k, vertex and axis, with ρ² − 2 R ζ + (1 + k) ζ² = 0 and R > 0; None for a plane.

        Of two vertices, it is the one nearer to the origin.
        """
        if abs(self.a) < 1e-12 * np.linalg.norm(self.b):
            return None
        along = self.b @ self.axis
        centre = -(self.b - along * self.axis) / (2 * self.a)
        level = self.c - self.a * centre @ centre
        root = np.copysign(np.sqrt(max(along**2 - 4 * (self.a + self.kappa) * level, 0)), along)
        vertex = centre - 2 * level / (along + root) * self.axis
        radius = -root / (2 * self.a)
        return abs(radius), self.kappa / self.a, vertex, np.copysign(1, radius) * self.axis


def fit_conic(points: np.ndarray, normals: np.ndarray, areas: np.ndarray) -> Conic:
    """Least squares in the distance, weighted by area, for points within about 1 of the origin."""
    products = points[:, _ROW] * points[:, _COLUMN]
    monomials = np.c_[products, points, np.ones(len(points))]
    rises = points[:, _ROW] * normals[:, _COLUMN] + normals[:, _ROW] * points[:, _COLUMN]
    rise = areas @ np.c_[rises, normals, np.zeros(len(points))] / areas.sum()
    # Q is the distance times |∇Q|, so each pass divides by the |∇Q| of the last.
    slope = np.ones(len(points))
    starts = None
    for accuracy in ACCURACIES:
        factor = np.linalg.qr(monomials * (np.sqrt(areas) / slope)[:, None]).R
        starts = _survey(factor, rise) if starts is None else starts
        with np.errstate(invalid="ignore"):  # the misfit is infinite where a conic has no vertex
            fits = [_descend(factor, rise, start, accuracy) for start in starts]
        conic = min(fits, key=lambda fit: fit[0])[1]
        slope = np.linalg.norm(conic.gradient(points), axis=1)
        starts = conic.axis[None]
    return conic


def _survey(factor: np.ndarray, rise: np.ndarray) -> np.ndarray:
    """The best three axes on a hemisphere that lie well apart."""
    axes = hemisphere(600)
    misfit = _fit(factor, rise, axes)[0]
    starts = []
    for _ in range(3):
        starts.append(axes[misfit.argmin()])
        misfit[abs(axes @ starts[-1]) > 0.95] = np.inf
    return np.array(starts)


def _descend(
    factor: np.ndarray, rise: np.ndarray, start: np.ndarray, accuracy: float
) -> tuple[float, Conic]:
    """The best conic whose axis is near `start`, and its misfit."""
    from scipy.optimize import minimize

    across = np.linalg.svd(start[None])[2][1:]
    best = minimize(
        lambda turn: _fit(factor, rise, unit(start + turn @ across)[None])[0][0],
        np.zeros(2),
        method="Nelder-Mead",
        options={"initial_simplex": SPACING * np.eye(3, 2, -1), "xatol": accuracy, "fatol": np.inf},
    )
    axis = unit(start + best.x @ across)
    a, kappa, *b, c = _fit(factor, rise, axis[None])[1][0].tolist()
    return best.fun, Conic(a, kappa, axis, np.array(b), c)


def _fit(factor: np.ndarray, rise: np.ndarray, axes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each axis, the least sum of Q² with a mean ∇Q·normal of 1, and its (a, κ, b, c)."""
    basis = np.zeros((len(axes), 10, 6))
    basis[:, :6, 0] = _ROW == _COLUMN
    basis[:, :6, 1] = axes[:, _ROW] * axes[:, _COLUMN] * np.where(_ROW == _COLUMN, 1, 2)
    basis[:, 6:, 2:] = np.eye(4)
    # The ridge keeps an exact fit from being singular.
    ridge = np.broadcast_to(1e-13 * np.linalg.norm(factor) * np.eye(6), (len(axes), 6, 6))
    inverse = np.linalg.inv(np.linalg.qr(np.concatenate([factor @ basis, ridge], 1), mode="r"))
    image = np.einsum("ni,nij->nj", rise @ basis, inverse)
    misfit = 1 / dot(image, image)
    terms = np.einsum("nij,nj->ni", inverse, image) * misfit[:, None]
    a = terms[:, 0]
    kappa = terms[:, 1]
    b = terms[:, 2:5]
    c = terms[:, 5]
    # A hyperboloid of one sheet has no vertex, and no optical prescription describes it.
    along = dot(b, axes)
    has_vertex = a * a * along**2 >= a * (a + kappa) * (4 * a * c - dot(b, b) + along**2)
    return np.where(has_vertex, misfit, np.inf), terms
