"""The Gauss–Newton method for J, with an Armijo line search and Levenberg–Marquardt damping.

Beside an edge of the density, the linear model fails in a few elements long before it does in the
rest. Nonlinear elimination mends a step there, so that it need not be shortened everywhere.

P and b are eliminated, as functions of m. forms.py states the residuals and their derivatives.
"""

from collections.abc import Iterator
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from femreflector.fem.element_matrices import ElementMatrices
from femreflector.fem.linear import IterativeSolver
from femreflector.fem.normal_equations import NormalEquations, Rows
from femreflector.fem.space import Quadrature
from femreflector.geometry.coordinates import abs2
from femreflector.solver import forms
from femreflector.solver.functional import Functional, Minimum, State, Watch

MAX_ITERATIONS = 40
# Beside an edge the iteration converges only linearly, so a full solve there may take this many.
MAX_BESIDE_EDGES = 200
FULL_ACCURACY = 0.01
DIFFERENCE_STEP = 1e-7  # in the scaled image, for the derivative of C by forward differences
STEP_LENGTHS = 0.5 ** np.arange(8)  # the multiples of a step that the line search tries in turn
ARMIJO = 0.2  # a step must bring this share of the fall of J that the linear model predicts
TOO_STIFF = 1.3  # if J falls by this many times the predicted amount, a longer step is tried
LEAST_DAMPING = 1e-4  # in multiples of `Functional.matrix`; less has no effect
STIFFENING = 1e8  # the factor on a held node's diagonal entries
# Two empirical factors, for the most that a further step could gain.
MODEL_ERROR = 3  # times the amount by which the linear model has mispredicted the last step's fall
UNSOLVED = 0.15  # times the predicted fall, since conjugate gradients leave a part of it

# Nonlinear elimination. The values are empirical.
FEWEST_TO_MEND = 500  # elements; on a smaller mesh, a whole iteration costs no more
SHORT_FALL = 0.7  # a step is mended if it brings less than this share of the predicted fall
MENDED_SHARE = 0.04  # of the elements are solved again, together with their neighbours
MENDING_ACCURACY = 0.5
MENDING_ITERATIONS = 4


def gauss_newton(
    functional: Functional, accuracy: float, limit: int | None = None, watch: Watch | None = None
) -> Minimum:
    """Minimise J from the functional's starting map, in at most `limit` iterations.

    With the residuals r and their Jacobian R, each step δm solves

        (RᵀR + damping × A) δm = −Rᵀr,

    where A is `Functional.matrix`. The linear model then predicts that J falls by Δ = −½ δmᵀ Rᵀr.
    With ε = `accuracy`, and the step length ℓ that the line search takes, the iteration stops when

        max(ℓ, 1) |Δ| ≤ ε² J + rounding.

    J measures the error of the discretisation, and Δ the error of the iteration. Where the density
    is smooth, a whole step that lowers J by D leaves the next only what it has missed itself. So
    the iteration then also stops when

        MODEL_ERROR × |D − Δ| + UNSOLVED × Δ ≤ ε² J.
    """
    equations = NormalEquations(functional.space, components=2)
    is_smooth = not functional.scaled.domain.rough
    solver = IterativeSolver(functional.space, components=2)
    # The steps are inexact: conjugate gradients leave this share of a step's energy as error.
    reduction = np.clip(accuracy / 15, 1e-4, 0.02)
    state = functional.start
    values = [functional(state)]
    damping = 0.0

    is_slow = not is_smooth and accuracy < FULL_ACCURACY
    for _ in range(limit or (MAX_BESIDE_EDGES if is_slow else MAX_ITERATIONS)):
        matrix, gradient = equations.assemble(linearised(functional, state, equations.chunks()))
        if damping:
            # A is scalar, so it acts on each component by itself.
            damping_matrices = damping * functional.matrix.local
            matrix.local[:, 0::2, 0::2] += damping_matrices
            matrix.local[:, 1::2, 1::2] += damping_matrices
        _hold(matrix, gradient, functional.is_held)

        # A step that is small enough to end the iteration need not be found precisely.
        negligible_fall = min(accuracy**2, 1) * values[-1] + functional.rounding
        step = -solver.solve(matrix, gradient, reduction, least=4 * negligible_fall)
        del matrix  # it takes much of the memory, which the next one needs
        predicted_fall = -gradient @ step / 2

        state, value, length = _line_search(
            functional, state, values[-1], step.view(complex), predicted_fall, negligible_fall
        )
        fall = values[-1] - value
        values.append(value)
        if watch:
            watch(state, values)

        allowed = accuracy**2 * value
        is_small = abs(predicted_fall) * max(length, 1) <= allowed + functional.rounding
        missed = MODEL_ERROR * abs(fall - predicted_fall) + UNSOLVED * predicted_fall
        if is_small or (is_smooth and length == 1 and missed <= allowed):
            return Minimum(state, tuple(values), converged=True)
        damping = _next_damping(damping, length)
    return Minimum(state, tuple(values), converged=False)


def _hold(matrix: ElementMatrices, gradient: np.ndarray, is_held: np.ndarray) -> None:
    """Change the equations in place, so that a penalty keeps the held nodes from moving."""
    is_held_unknown = np.repeat(is_held, 2)
    elements, rows = np.nonzero(is_held_unknown[matrix.dofs])
    matrix.local[elements, rows, rows] *= STIFFENING
    gradient[is_held_unknown] = 0


def _next_damping(damping: float, length: float) -> float:
    """The Levenberg–Marquardt update: more damping after a shortened step, and otherwise less."""
    if length < 1:
        return max(damping, LEAST_DAMPING) * 3 / length
    if damping > LEAST_DAMPING:
        return damping / 10
    return 0.0


class _Iterate(NamedTuple):
    state: State
    value: float  # J
    length: float  # the multiple of the step that led here


def _line_search(
    functional: Functional,
    state: State,
    value: float,
    step: np.ndarray,
    predicted_fall: float,
    negligible_fall: float,
) -> _Iterate:
    """A backtracking line search from a map whose J is `value`.

    It takes the first length ℓ in STEP_LENGTHS that meets the Armijo condition

        J(m + ℓ δm) < J(m) − ARMIJO × ℓ × predicted_fall.

    If none does, the map stays as it is, and the shortest length is reported. The whole step is
    mended first, if it falls short of a prediction that is not negligible.
    """
    for length in STEP_LENGTHS:
        trial = functional.project(state.m + length * step)
        trial_value = functional(trial)
        falls_short = value - trial_value < SHORT_FALL * predicted_fall
        is_worth_mending = length == 1 and falls_short and predicted_fall > negligible_fall
        if is_worth_mending and _can_mend(functional):
            trial = _mended(functional, state, trial)
            trial_value = functional(trial)
        if trial_value < value - ARMIJO * length * predicted_fall:
            break
    else:
        return _Iterate(state, value, length)

    # The model is too stiff where an edge of the density has to move, and J then falls by more than
    # predicted. Try the minimum of the parabola that fits J along the step, up to 5 steps away.
    fall = value - trial_value
    if length == 1 and fall > TOO_STIFF * predicted_fall > 0:
        longer = 1 / max(2 - fall / predicted_fall, 0.2)
        further = functional.project(state.m + longer * step)
        further_value = functional(further)
        if further_value < trial_value:
            return _Iterate(further, further_value, longer)
    return _Iterate(trial, trial_value, length)


def _can_mend(functional: Functional) -> bool:
    """Whether nonlinear elimination can pay. It is not nested within itself."""
    is_large = len(functional.space.mesh.triangles) > FEWEST_TO_MEND
    return is_large and functional.scaled.domain.rough and not functional.is_held.any()


def _mended(functional: Functional, state: State, trial: State) -> State:
    """The trial map, after J is minimised around the elements in which the step raised it most."""
    mesh = functional.space.mesh
    rise = functional.by_element(trial) - functional.by_element(state)
    worst = np.argsort(-rise)[: int(MENDED_SHARE * len(rise))]
    touches_worst = np.isin(mesh.triangles, mesh.triangles[worst]).any(axis=1)
    elements = np.flatnonzero(touches_worst)

    part = functional.on_part(elements, trial.m)
    minimum = gauss_newton(part, MENDING_ACCURACY, MENDING_ITERATIONS)
    m = trial.m.copy()
    m[functional.space.dofs[elements]] = minimum.state.m[part.space.dofs]
    return functional.project(m)


def known_fields(functional: Functional, state: State) -> tuple[SimpleNamespace, SimpleNamespace]:
    """The `w` of the Gauss–Newton forms in forms.py: inside the domain, and on its boundary."""
    conformal_rates, shear_rates = _rates_through_C(functional, state)
    interior = SimpleNamespace(
        weight=functional.weight,
        kappa=functional.kappa,
        e=state.C.e,
        mu=state.C.mu,
        nu=state.C.nu,
        conformal=state.conformal,
        shear=state.shear,
        t=state.t,
        q=state.q,
        conformal_rates=conformal_rates,
        shear_rates=shear_rates,
        F_gradient=-state.F * functional.scaled.image_gradient(state.image, state.g) / state.g,
    )
    boundary = SimpleNamespace(
        weight=functional.boundary_weight, m=state.boundary, b=state.b, normal=state.normal
    )
    return interior, boundary


def _rates_through_C(functional: Functional, state: State) -> tuple[np.ndarray, np.ndarray]:
    """The derivatives of K and of Q by the value of m, with Dm fixed. Both come from C alone.

    They are forward differences, indexed [component of m, element, point].
    """
    points = functional.space.cells.points
    conformal_rates = []
    shear_rates = []
    for shift in DIFFERENCE_STEP, 1j * DIFFERENCE_STEP:
        C = functional.scaled.matrix(points, state.image + shift, functional.lagged_potential)
        conformal, shear = C.times(*state.derivatives)
        conformal_rates.append((conformal - state.conformal) / DIFFERENCE_STEP)
        shear_rates.append((shear - state.shear) / DIFFERENCE_STEP)
    return np.array(conformal_rates), np.array(shear_rates)


def linearised(functional: Functional, state: State, chunks: Iterator[slice]) -> Iterator[Rows]:
    """The residuals r and their Jacobian R, for each chunk of elements and then for the boundary.

    NormalEquations assembles the Gauss–Newton forms from these, many times faster than scikit-fem
    does from forms.py. r and R include the square roots of all weights, so J = ½ ‖r‖².
    """
    interior, boundary = known_fields(functional, state)
    yield from _interior_rows(interior, functional.space.cells, chunks)
    yield _boundary_rows(boundary, functional.space.boundary)


class _Derivative(NamedTuple):
    """A residual's derivative, as the complex factors in r′η = Re(value η + d ∂η + dbar ∂̄η)."""

    value: np.ndarray
    d: np.ndarray
    dbar: np.ndarray

    def reference_factors(self, cells: Quadrature, chunk: slice) -> list[np.ndarray]:
        """The factors of η, ∂η/∂s and ∂η/∂t, where s and t are the reference coordinates."""
        d = self.d[chunk]
        dbar = self.dbar[chunk]
        ds = cells.ds[chunk]
        dt = cells.dt[chunk]
        return [self.value[chunk], d * ds + dbar * np.conj(ds), d * dt + dbar * np.conj(dt)]


def _energy_derivative(w: SimpleNamespace, root_weight: np.ndarray) -> _Derivative:
    """forms.energy_change, times `root_weight`."""
    scale = root_weight / np.sqrt(w.t * w.t + abs2(w.q))
    te = w.t * w.e
    rates = w.t * w.conformal_rates.real - (np.conj(w.q) * w.shear_rates).real
    return _Derivative(
        value=scale * (rates[0] - 1j * rates[1] - np.conj(w.F_gradient) / 2),
        d=scale * (te * w.mu - w.q * np.conj(w.nu)),
        dbar=scale * np.conj(te * w.nu - w.q * w.mu),
    )


def _symmetry_derivative(w: SimpleNamespace, root_weight: np.ndarray) -> _Derivative:
    """forms.symmetry_change, times `root_weight`."""
    factor = -1j * root_weight * w.e  # Im K = Re(−i K)
    rates = root_weight * w.conformal_rates.imag
    return _Derivative(value=rates[0] - 1j * rates[1], d=factor * w.mu, dbar=np.conj(factor * w.nu))


def _interior_rows(
    w: SimpleNamespace, cells: Quadrature, chunks: Iterator[slice]
) -> Iterator[Rows]:
    """Two rows for each quadrature point: one for r_E, and then one for r_S."""
    energy_root = np.sqrt(2 * w.weight * cells.weights)
    symmetry_root = energy_root * np.sqrt(w.kappa)
    residuals = np.stack(
        [energy_root * forms.energy_residual(w), symmetry_root * forms.symmetry_residual(w)],
        axis=-1,
    )
    energy = _energy_derivative(w, energy_root)
    symmetry = _symmetry_derivative(w, symmetry_root)

    for chunk in chunks:
        parts = energy.reference_factors(cells, chunk) + symmetry.reference_factors(cells, chunk)
        element_count, point_count = parts[0].shape

        # With the point as the first index, one matrix product serves all the elements.
        factors = np.empty((point_count, 2, element_count, 3), complex)
        for k, part in enumerate(parts):
            factors[:, k // 3, :, k % 3] = part.T
        rows = factors.view(float).reshape(point_count, -1, 6) @ cells.complex_shapes

        # From [point, (residual, element), unknown] to [element, (point, residual), unknown].
        rows = rows.reshape(2 * point_count, element_count, -1).swapaxes(0, 1)
        yield chunk, rows, residuals[chunk].reshape(element_count, -1)


def _boundary_rows(w: SimpleNamespace, edges: Quadrature) -> Rows:
    """One row for r_B at each quadrature point of the boundary."""
    root_weight = np.sqrt(w.weight * edges.weights)
    complex_rows = (root_weight * w.normal)[..., None] * edges.shapes[0]
    rows = np.ascontiguousarray(complex_rows).view(float)
    owners = edges.where.elements[:, 0]
    return owners, rows, root_weight * forms.boundary_residual(w)
