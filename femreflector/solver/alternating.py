"""The alternating method: project for b and P, solve for m, and repeat."""

from collections import deque

import numpy as np
from scipy import sparse

from femreflector.fem.linear import Solve, factorize
from femreflector.fem.normal_equations import both_components
from femreflector.geometry.coordinates import to_pairs
from femreflector.solver import forms
from femreflector.solver.functional import ROUNDING, Functional, Minimum, Watch
from femreflector.solver.scaled_problem import Matrix

MAX_ITERATIONS = 5000
DIVERGED = 1e3  # J has grown by this factor
MEMORY = 20  # iterations that Anderson's method mixes, and over which m must come to rest
SETTLED = 0.02  # while J changes by more than this share in as many, m is creeping and not at rest
OVERSHOT = 1.5  # a mixed map whose J is this many times the last one's is dropped


def alternate(
    functional: Functional,
    accuracy: float,
    limit: int | None = None,
    watch: Watch | None = None,
    accelerated: bool = True,
) -> Minimum:
    """Iterate until δ² ≤ accuracy² J, with δ the change of m over the last MEMORY iterations.

    J must have settled too. δ is taken in the energy norm of step 3, and
    J measures the error of the discretisation.
    """
    cells = functional.space.cells
    edge = functional.space.boundary
    state = functional.start
    weight = functional.weight
    boundary_weight = functional.boundary_weight
    matrix = _step_matrix(functional)
    solve = factorize(matrix)
    mixer = _Anderson(matrix, len(state.m))
    values = [functional(state)]
    recent = deque([state.m], MEMORY + 1)
    for _ in range(limit or MAX_ITERATIONS):
        back = Matrix(np.ones(1), *state.C[1:])  # Cᵀ, once the phase is taken off
        d, dbar = back.times((state.t - state.conformal) / state.C.e, state.q - state.shear)
        columns = np.array([d + dbar, 1j * (d - dbar)])
        load = forms.map_load.assemble(cells.basis, weight=weight, wanted=columns)
        ends = {"b": state.b, "m": state.boundary}
        load += forms.boundary_load.assemble(edge.basis, weight=boundary_weight, **ends)
        m = state.m + _acting(solve, matrix, load)
        state = functional.project(mixer.mixed(m, m - state.m) if accelerated else m)
        if not (value := functional(state)) < OVERSHOT * values[-1] and accelerated:
            state, mixer = functional.project(m), _Anderson(matrix, len(state.m))
            value = functional(state)
        if not value < DIVERGED * (values[0] + 1):
            return Minimum(functional.start, tuple(values), False)
        values.append(value)
        recent.append(state.m)
        if watch:
            watch(state.m, values)
        change = state.m - recent[0]
        settled = len(recent) > MEMORY and abs(values[-1 - MEMORY] - value) < SETTLED * value
        if (
            np.vdot(change, _acting(matrix.dot, matrix, change)).real / 2
            <= settled * accuracy**2 * value + ROUNDING
        ):
            return Minimum(state, tuple(values), True)
    return Minimum(state, tuple(values), False)


def _step_matrix(functional: Functional) -> sparse.csr_array:
    """With CᵀC v = (α² + |β|²) v + 2 α β v̄ at the start. Only a skew couples the components."""
    cells = functional.space.cells
    edge = functional.space.boundary
    C = functional.start.C

    def stiffness(factor: np.ndarray | float) -> sparse.csr_array:
        return forms.map_stiffness.assemble(cells.basis, weight=functional.weight * factor)

    mass = forms.boundary_mass.assemble(edge.basis, weight=functional.boundary_weight)
    matrix = sparse.csr_array(stiffness(2 * C.alpha**2 - 1) + mass)
    if not C.is_skewed:
        return matrix
    skew = np.asarray(2 * C.alpha * C.beta)
    matrix = both_components(matrix) + sparse.kron(stiffness(skew.real), [[1, 0], [0, -1]])
    return sparse.csr_array(matrix + sparse.kron(stiffness(skew.imag), [[0, 1], [1, 0]]))


def _acting(action: Solve, matrix: sparse.csr_array, m: np.ndarray) -> np.ndarray:
    """A matrix's product or inverse on complex values, whether it holds one component or both."""
    result = action(to_pairs(m).reshape(matrix.shape[0], -1))
    return np.ascontiguousarray(result).ravel().view(complex)


class _Anderson:
    """Anderson acceleration: the mix of the last results whose steps, mixed alike, are least."""

    def __init__(self, matrix: sparse.csr_array, size: int) -> None:
        self.matrix = matrix
        self.count = 0
        self.gram = np.zeros((MEMORY, MEMORY))
        self.results, self.steps = np.zeros((2, MEMORY, size), complex)

    def mixed(self, result: np.ndarray, step: np.ndarray) -> np.ndarray:
        k = self.count % MEMORY
        self.count = self.count + 1
        used = min(self.count, MEMORY)
        self.results[k] = result
        self.steps[k] = step
        load = _acting(self.matrix.dot, self.matrix, step)
        self.gram[k] = self.gram[:, k] = self.steps.view(float) @ load.view(float)
        gram = self.gram[:used, :used]
        # The small shift keeps nearly parallel steps from cancelling each other's rounding.
        shares = np.linalg.solve(gram + np.diag(1e-10 * gram.diagonal() + 1e-300), np.ones(used))
        return result + shares / shares.sum() @ (self.results[:used] - result)
