"""Gauss–Newton on the functional, with P and b eliminated. forms.py states its equations."""

from collections.abc import Iterator
from types import SimpleNamespace

import numpy as np

from femreflector.fem.linear import IterativeSolver
from femreflector.fem.normal_equations import NormalEquations, Rows, both_components
from femreflector.geometry.coordinates import abs2
from femreflector.solver import forms
from femreflector.solver.functional import ROUNDING, Functional, Minimum, State, Watch

MAX_ITERATIONS = 40
STEPS = 1e-7, 1e-7j
LENGTHS = 0.5 ** np.arange(8)
ARMIJO = 0.2  # a step must bring this share of the fall that the model predicts
TOO_STIFF = 1.3  # a fall of this many times the predicted one earns a try of a longer step
LEAST_DAMPING = 1e-4  # of the m step's matrix; less has no effect


def gauss_newton(
    functional: Functional, accuracy: float, limit: int | None = None, watch: Watch | None = None
) -> Minimum:
    """Iterate until the fall of J that the linear model predicts is at most accuracy² J.

    J measures the error of the discretisation, and that fall the error of the iteration.
    """
    equations = NormalEquations(functional.space, 2)
    solver = IterativeSolver(both_components(functional.space.prolongation), 2)
    state = functional.start
    damping = 0.0
    values = [functional(state)]
    for _ in range(limit or MAX_ITERATIONS):
        matrix, gradient = equations.assemble(linearised(functional, state, equations.chunks()))
        if damping:
            # Both have a block for each pair of nodes, in the same order.
            matrix.data[:, [0, 1], [0, 1]] += damping * functional.matrix.data[:, 0]
        negligible = min(accuracy**2, 1) * values[-1] + ROUNDING
        matrix = matrix.tocsr()
        step = -solver.solve(matrix, gradient, np.clip(accuracy / 15, 1e-4, 0.02), 4 * negligible)
        del matrix  # it takes a third of the memory, which the next one needs
        predicted = -gradient @ step / 2
        state, value, length = _line_search(
            functional, state, values[-1], step.view(complex), predicted
        )
        values.append(value)
        if watch:
            watch(state.m, values)
        if abs(predicted) * max(length, 1) <= accuracy**2 * value + ROUNDING:
            return Minimum(state, tuple(values), True)
        if length < 1:
            damping = max(damping, LEAST_DAMPING) * 3 / length
        else:
            damping = damping / 10 if damping > LEAST_DAMPING else 0.0
    return Minimum(state, tuple(values), False)


def _line_search(
    functional: Functional, state: State, value: float, step: np.ndarray, predicted: float
) -> tuple[State, float, float]:
    """The next state, its J, and the multiple of the step that led there."""
    for length in LENGTHS:
        trial = functional.project(state.m + length * step)
        if (lower := functional(trial)) < value - ARMIJO * length * predicted:
            break
    else:
        return state, value, length
    # The model is too stiff where an edge of the density has to move. A parabola shows how much.
    if length == 1 and value - lower > TOO_STIFF * predicted > 0:
        longer = 1 / max(2 - (value - lower) / predicted, 0.2)
        further = functional.project(state.m + longer * step)
        if (lowest := functional(further)) < lower:
            return further, lowest, longer
    return trial, lower, length


def known_fields(functional: Functional, state: State) -> tuple[SimpleNamespace, SimpleNamespace]:
    """The `w` of the forms, inside the domain and on its boundary."""
    transport = functional.transport
    points = functional.space.cells.points
    # How C Dm changes with m itself, along each axis, as C does.
    moved = (
        transport.matrix(points, state.image + step, functional.lagged_potential) for step in STEPS
    )
    conformal, shear = zip(*(C.times(*state.derivatives) for C in moved), strict=True)
    inside = SimpleNamespace(
        **{name: getattr(state, name) for name in ("conformal", "shear", "t", "q")},
        **state.C._asdict(),
        conformal_rates=(np.array(conformal) - state.conformal) / STEPS[0],
        shear_rates=(np.array(shear) - state.shear) / STEPS[0],
        weight=functional.weight,
        kappa=functional.kappa,
        F_gradient=-state.F * transport.image_gradient(state.image, state.g) / state.g,
    )
    weight = functional.boundary_weight
    return inside, SimpleNamespace(weight=weight, m=state.boundary, b=state.b, normal=state.normal)


def linearised(functional: Functional, state: State, chunks: Iterator[slice]) -> Iterator[Rows]:
    """The Gauss–Newton forms as rows for NormalEquations, which assembles them many times faster.

    A step δm changes each residual by its row times δm. Rows and residuals include the square roots
    of all weights, so J is half the sum of the residuals' squares.
    """
    cells = functional.space.cells
    boundary = functional.space.boundary
    w, edge = known_fields(functional, state)
    root = np.sqrt(2 * w.weight * cells.weights)
    relaxed = root * np.sqrt(w.kappa)
    residuals = np.stack(
        [root * forms.energy_residual(w), relaxed * forms.symmetry_residual(w)], -1
    )

    # The factors of ∂δm, ∂̄δm and δm in forms.energy_change and forms.symmetry_change.
    scale = root / np.sqrt(w.t * w.t + abs2(w.q))
    te = w.t * w.e
    energy_d = scale * (te * w.alpha - w.q * np.conj(w.beta))
    energy_dbar = scale * np.conj(te * w.beta - w.q * w.alpha)
    rates = w.t * w.conformal_rates.real - (np.conj(w.q) * w.shear_rates).real
    energy_value = scale * (rates[0] - 1j * rates[1] - np.conj(w.F_gradient) / 2)
    turned = -1j * relaxed * w.e
    rates = relaxed * w.conformal_rates.imag
    symmetry_d = turned * w.alpha
    symmetry_dbar = np.conj(turned * w.beta)
    symmetry_value = rates[0] - 1j * rates[1]
    # At each point, the matrix from the factors of a function and its slopes to a row.
    shapes = np.kron(cells.shapes[:, 0].transpose(1, 0, 2), np.diag([1.0, -1.0]))
    for i in chunks:
        slopes = cells.ds[i], cells.dt[i]
        energy = energy_value[i], *(energy_d[i] * d + energy_dbar[i] * np.conj(d) for d in slopes)
        symmetry = (
            symmetry_value[i],
            *(symmetry_d[i] * d + symmetry_dbar[i] * np.conj(d) for d in slopes),
        )
        factors = np.stack([each.T for each in (*energy, *symmetry)], axis=-1)
        count, points = slopes[0].shape
        rows = np.ascontiguousarray(factors).view(float).reshape(points, -1, 6) @ shapes
        rows = rows.reshape(points, count, -1).swapaxes(0, 1).reshape(count, 2 * points, -1)
        yield i, rows, residuals[i].reshape(count, -1)

    root = np.sqrt(edge.weight * boundary.weights)
    rows = np.ascontiguousarray((root * edge.normal)[..., None] * boundary.shapes[0]).view(float)
    yield boundary.where.elements[:, 0], rows, root * forms.boundary_residual(edge)
