"""A cost c(x, y) as the solver's equation: the quadratic one, or any function of the user's.

The potentials add up to the cost, and Φ is its gradient. The total cost is least where C Dm is
negative definite, so σ = −1.

The solver needs det C > 0. If a cost has det C < 0, its map turns the plane over. The solver then
works on the mirror image of the target, z = ȳ. Otherwise z = y.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from femreflector import checks
from femreflector.errors import InputError
from femreflector.geometry.coordinates import abs2, to_pairs
from femreflector.geometry.outlines import Outline
from femreflector.solver.equation import Equation, Potential
from femreflector.solver.projections import conformal_and_shear
from femreflector.solver.scaled_problem import MAX_SKEW

CostFunction = Callable[[np.ndarray, np.ndarray], np.ndarray]

# The step of the finite differences, as a share of a domain's diagonal. A mixed derivative of
# fourth order loses the fewest digits at about this step.
DIFFERENCE_STEP = 1.5e-3
# C counts as singular where its least singular value is below this share of the typical largest.
SINGULAR = 1e-5
SEARCH_ROUNDS = 24  # of the pattern search for the most nearly singular pair of points


class Cost(Equation):
    separable = True
    is_mirrored = False

    @property
    def sign(self) -> int:
        return -1


class QuadraticCost(Cost):
    """c = ½ |x − y|²."""

    def gradient(
        self, side: str, x: np.ndarray, z: np.ndarray, potential: Potential = None
    ) -> np.ndarray:
        return x - z if side == "source" else z - x

    def mixed_derivative(
        self, side: str, x: np.ndarray, z: np.ndarray, potential: Potential
    ) -> tuple[np.ndarray, None]:
        return -np.ones_like(x + z), None

    def conjugate(
        self, side: str, x: np.ndarray, z: np.ndarray, potential: np.ndarray
    ) -> np.ndarray:
        return abs2(x - z) / 2 - potential


@dataclass(frozen=True, eq=False)
class GivenCost(Cost):
    """The user's function. Its derivatives are central differences of fourth order."""

    function: CostFunction
    source_step: float
    target_step: float
    is_mirrored: bool = False
    relative_noise: float = 0.0

    @property
    def noise(self) -> float:
        return self.relative_noise

    def __call__(self, x: np.ndarray, z: np.ndarray) -> np.ndarray:
        x, y = np.broadcast_arrays(x, np.conj(z) if self.is_mirrored else z)
        both = np.concatenate([to_pairs(x), to_pairs(y)], axis=-1)
        try:
            with np.errstate(all="ignore"):
                return checks.function_values("cost", self._of_both, both)
        except InputError as error:
            raise InputError(
                "cost must take two arrays of shape (n, 2), and return n numbers: "
                f"{error.__cause__}"
            ) from error

    def _of_both(self, both: np.ndarray) -> np.ndarray:
        return self.function(both[:, :2], both[:, 2:])

    def gradient(
        self, side: str, x: np.ndarray, z: np.ndarray, potential: Potential = None
    ) -> np.ndarray:
        def slope(step: complex) -> np.ndarray:
            if side == "source":
                return (self(x + step, z) - self(x - step, z)) / (2 * abs(step))
            return (self(x, z + step) - self(x, z - step)) / (2 * abs(step))

        step = self.source_step if side == "source" else self.target_step
        along1 = _extrapolated(slope(step), slope(2 * step))
        along2 = _extrapolated(slope(1j * step), slope(2j * step))
        return along1 + 1j * along2

    def matrix(self, x: np.ndarray, z: np.ndarray) -> np.ndarray:
        """C, whose entry [..., i, j] is ∂²c / ∂xᵢ ∂zⱼ."""

        def mixed(dx: complex, dz: complex) -> np.ndarray:
            forward = self(x + dx, z + dz) - self(x + dx, z - dz)
            backward = self(x - dx, z + dz) - self(x - dx, z - dz)
            return (forward - backward) / (4 * abs(dx) * abs(dz))

        C = np.empty((*np.broadcast_shapes(np.shape(x), np.shape(z)), 2, 2))
        for (i, x_axis), (j, z_axis) in product(enumerate((1, 1j)), repeat=2):
            dx = self.source_step * x_axis
            dz = self.target_step * z_axis
            C[..., i, j] = _extrapolated(mixed(dx, dz), mixed(2 * dx, 2 * dz))
        return C

    def mixed_derivative(
        self, side: str, x: np.ndarray, z: np.ndarray, potential: Potential
    ) -> tuple[np.ndarray, np.ndarray]:
        C = self.matrix(x, z)
        return conformal_and_shear(C if side == "source" else C.mT)

    def conjugate(
        self, side: str, x: np.ndarray, z: np.ndarray, potential: np.ndarray
    ) -> np.ndarray:
        return self(x, z) - potential


def _extrapolated(fine: np.ndarray, coarse: np.ndarray) -> np.ndarray:
    """Richardson extrapolation of a central difference, from the steps h and 2h."""
    return (4 * fine - coarse) / 3


def given_cost(function: CostFunction, source: Outline, target: Outline) -> GivenCost:
    """The equation of a user's cost. Its C must be regular for all pairs of points of both sides.

    Without that twist condition, the optimal plan need not be a map.
    """
    cost = GivenCost(function, _difference_step(source), _difference_step(target))
    x, y = np.broadcast_arrays(_sample_points(source)[:, None], _sample_points(target))
    x = x.ravel()
    y = y.ravel()
    C = cost.matrix(x, y)
    _check_finite(C, x, y)

    # Rounding leaves about this much error in each entry of C.
    noise = 4 * np.finfo(float).eps * abs(cost(x, y)).max() / (cost.source_step * cost.target_step)
    largest, least = np.linalg.svd(C, compute_uv=False).T
    threshold = max(SINGULAR * np.median(largest), 100 * noise)
    if noise < np.median(least) <= 100 * noise:
        raise InputError(
            "the cost's values are so large that rounding hides its mixed derivative ∂²c/∂x∂y. "
            "Leave out its terms in x alone and in y alone, which do not change the map"
        )

    determinant = np.linalg.det(C)
    is_clear = least > threshold
    if (determinant[is_clear] > 0).any() and (determinant[is_clear] < 0).any():
        positive, negative = determinant.argmax(), determinant.argmin()
        raise InputError(
            "the determinant of the cost's mixed derivative ∂²c/∂x∂y changes sign: it is positive "
            f"at {_pair(x[positive], y[positive])}, and negative at "
            f"{_pair(x[negative], y[negative])}. {_ADVICE}"
        )

    worst = least.argmin()
    worst_x, worst_y = _most_singular(cost, source, target, x[worst], y[worst])
    _check_regular(cost, np.r_[x, worst_x], np.r_[y, worst_y], threshold)
    return replace(cost, is_mirrored=bool(determinant[0] < 0), relative_noise=noise / least.min())


_ADVICE = "The solver needs it regular for every x of the source and every y of the target"


def _difference_step(outline: Outline) -> float:
    low, high = outline.box
    return DIFFERENCE_STEP * abs(high - low)


def _sample_points(outline: Outline) -> np.ndarray:
    """About a hundred points, on the rim of the hull and on rings within it."""
    corners = outline.boundary(24)
    rim = corners[:: len(corners) // 32 + 1]
    middle = corners.mean()
    return np.r_[middle, (middle + np.outer([0.25, 0.5, 0.75, 1], rim - middle)).ravel()]


def _most_singular(
    cost: GivenCost, source: Outline, target: Outline, x: complex, y: complex
) -> tuple[complex, complex]:
    """A pattern search for the pair with the least singular value of C, which samples can miss."""
    pattern = np.array([complex(i, j) for i, j in product((0, -1, 1), repeat=2)])
    reach = 0.2 / DIFFERENCE_STEP
    for _ in range(SEARCH_ROUNDS):
        near_x = source.clamp(x + reach * cost.source_step * pattern)
        near_y = target.clamp(y + reach * cost.target_step * pattern)
        C = np.nan_to_num(cost.matrix(near_x[:, None], near_y), posinf=0, neginf=0)
        least = np.linalg.svd(C, compute_uv=False)[..., 1]
        i, j = np.unravel_index(least.argmin(), least.shape)
        x = near_x[i]
        y = near_y[j]
        reach *= 0.7
    return x, y


def _check_finite(C: np.ndarray, x: np.ndarray, y: np.ndarray) -> None:
    bad = np.flatnonzero(~np.isfinite(C).all(axis=(1, 2)))
    if bad.size:
        raise InputError(
            f"cost is not finite near {_pair(x[bad[0]], y[bad[0]])}. It must be smooth on the "
            "source and the target, and a little past them"
        )


def _check_regular(cost: GivenCost, x: np.ndarray, y: np.ndarray, threshold: float) -> None:
    C = cost.matrix(x, y)
    _check_finite(C, x, y)
    largest, least = np.linalg.svd(C, compute_uv=False).T
    least_ratio = (1 - MAX_SKEW) / (1 + MAX_SKEW)
    margins = least - np.maximum(threshold, least_ratio * largest)
    worst = margins.argmin()
    if not margins[worst] > 0:
        raise InputError(
            "the cost's mixed derivative ∂²c/∂x∂y is singular, or nearly so, at "
            f"{_pair(x[worst], y[worst])}: its singular values are {largest[worst]:.2g} and "
            f"{least[worst]:.2g}. {_ADVICE}"
        )


def _pair(x: complex, y: complex) -> str:
    return f"x = [{x.real:.4g}, {x.imag:.4g}], y = [{y.real:.4g}, {y.imag:.4g}]"
