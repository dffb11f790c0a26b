"""The alternating method: project for b and P, solve for m, and repeat."""

from collections import deque

import numpy as np
from scipy import sparse

from femreflector.fem.linear import factorize
from femreflector.geometry.coordinates import to_pairs
from femreflector.solver import forms
from femreflector.solver.functional import ROUNDING, Functional, Minimum, Watch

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
    cells, edge, state = functional.space.cells, functional.space.boundary, functional.start
    weight, boundary_weight = functional.weight, functional.boundary_weight
    matrix = sparse.csr_array(
        forms.map_stiffness.assemble(cells.basis, weight=weight)
        + forms.boundary_mass.assemble(edge.basis, weight=boundary_weight)
    )
    solve, mixer = factorize(matrix), _Anderson(matrix)
    values, recent = [functional(state)], deque([state.m], MEMORY + 1)
    for _ in range(limit or MAX_ITERATIONS):
        turned = np.conj(state.e) * state.t
        columns = np.array([turned + state.q, 1j * (turned - state.q)])
        load = forms.map_load.assemble(cells.basis, weight=weight, wanted=columns)
        load += forms.boundary_load.assemble(edge.basis, weight=boundary_weight, b=state.b)
        m = solve(to_pairs(load)) @ [1, 1j]
        state = functional.project(mixer.mixed(m, m - state.m) if accelerated else m)
        if not (value := functional(state)) < OVERSHOT * values[-1] and accelerated:
            state, mixer = functional.project(m), _Anderson(matrix)
            value = functional(state)
        if not value < DIVERGED * (values[0] + 1):
            return Minimum(functional.start, tuple(values), False)
        values.append(value)
        recent.append(state.m)
        if watch:
            watch(state.m, values)
        change = state.m - recent[0]
        settled = len(recent) > MEMORY and abs(values[-1 - MEMORY] - value) < SETTLED * value
        if np.vdot(change, matrix @ change).real / 2 <= settled * accuracy**2 * value + ROUNDING:
            return Minimum(state, tuple(values), True)
    return Minimum(state, tuple(values), False)


class _Anderson:
    """Anderson acceleration: the mix of the last results whose steps, mixed alike, are least."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self.matrix, self.count, self.gram = matrix, 0, np.zeros((MEMORY, MEMORY))
        self.results, self.steps = np.zeros((2, MEMORY, matrix.shape[0]), complex)

    def mixed(self, result: np.ndarray, step: np.ndarray) -> np.ndarray:
        k, self.count = self.count % MEMORY, self.count + 1
        used = min(self.count, MEMORY)
        self.results[k], self.steps[k] = result, step
        self.gram[k] = self.gram[:, k] = self.steps.view(float) @ (self.matrix @ step).view(float)
        gram = self.gram[:used, :used]
        # The small shift keeps nearly parallel steps from cancelling each other's rounding.
        shares = np.linalg.solve(gram + np.diag(1e-10 * gram.diagonal() + 1e-300), np.ones(used))
        return result + shares / shares.sum() @ (self.results[:used] - result)
