"""The alternating least-squares method, with Anderson acceleration.

Each iteration projects to find b (step 1) and P (step 2), and then solves a linear problem for m
(step 3). docs/method.md states the steps. They are from A.H. van Roosmalen, M.J.H. Anthonissen,
W.L. IJzerman and J.H.M. ten Thije Boonkkamp, "Design of a freeform two-reflector system to
collimate and shape a point source distribution", which uses finite volumes.
"""

from collections import deque

import numpy as np
from scipy import sparse

from femreflector.fem.linear import factorize
from femreflector.solver import map_step
from femreflector.solver.functional import Functional, Minimum, State, Watch

MAX_ITERATIONS = 5000
# The number of iterations that Anderson acceleration mixes, and that the stopping rule looks over.
MEMORY = 20
# While J changes by more than this share in MEMORY iterations, m is creeping and not at rest.
SETTLED = 0.02
OVERSHOT = 1.5  # an accelerated iterate is dropped if it multiplies J by this or more
DIVERGED = 1e3  # the iteration is given up once J ≥ DIVERGED × (the first J + 1)


def alternate(
    functional: Functional,
    accuracy: float,
    limit: int | None = None,
    watch: Watch | None = None,
    accelerated: bool = True,
) -> Minimum:
    """Minimise J from the functional's starting map, in at most `limit` iterations.

    Let Δm and ΔJ be the changes over the last MEMORY iterations, and A the matrix of step 3. With
    ε = `accuracy`, the iteration stops when

        ½ Δmᵀ A Δm ≤ ε² J + rounding   and   |ΔJ| < SETTLED × J,

    or whenever ½ Δmᵀ A Δm ≤ rounding. J measures the error of the discretisation, so ε is the error
    of the iteration as a share of that. If the iteration diverges, the starting map is returned.
    """
    state = functional.start
    matrix = step_matrix(functional)
    solve = factorize(matrix)
    anderson = _Anderson(matrix, size=len(state.m))
    values = [functional(state)]
    recent_maps = deque([state.m], maxlen=MEMORY + 1)

    for _ in range(limit or MAX_ITERATIONS):
        load = _step_load(functional, state)
        plain_iterate = state.m + map_step.apply(solve, matrix, load)

        if accelerated:
            mixed_iterate = anderson.mixed(plain_iterate, step=plain_iterate - state.m)
            state = functional.project(mixed_iterate)
        else:
            state = functional.project(plain_iterate)
        value = functional(state)

        # The safeguard: restart the acceleration from the plain iterate. A NaN fails the test too.
        if accelerated and not value < OVERSHOT * values[-1]:
            anderson = _Anderson(matrix, size=len(state.m))
            state = functional.project(plain_iterate)
            value = functional(state)
        if not value < DIVERGED * (values[0] + 1):
            return Minimum(functional.start, tuple(values), converged=False)

        values.append(value)
        recent_maps.append(state.m)
        if watch:
            watch(state, values)
        if _is_at_rest(matrix, recent_maps, values, accuracy, functional.rounding):
            return Minimum(state, tuple(values), converged=True)
    return Minimum(state, tuple(values), converged=False)


def _is_at_rest(
    matrix: sparse.csr_array,
    recent_maps: deque[np.ndarray],
    values: list[float],
    accuracy: float,
    rounding: float,
) -> bool:
    """The stopping rule of `alternate`."""
    change = recent_maps[-1] - recent_maps[0]
    energy = np.vdot(change, map_step.apply(matrix.dot, matrix, change)).real / 2

    value = values[-1]
    has_settled = len(recent_maps) > MEMORY and abs(values[-1 - MEMORY] - value) < SETTLED * value
    if has_settled:
        return energy <= accuracy**2 * value + rounding
    return energy <= rounding


def step_matrix(functional: Functional) -> sparse.csr_array:
    """The matrix of step 3, with the C of the starting map: CᵀC v = (μ² + |ν|²) v + 2 μ ν v̄."""
    C = functional.start.C
    return map_step.step_matrix(
        functional.space,
        functional.weight,
        functional.boundary_weight,
        isotropic=2 * C.mu**2 - 1,  # as μ² − |ν|² = 1
        skew=2 * C.mu * C.nu if C.is_skewed else None,
    )


def _step_load(functional: Functional, state: State) -> np.ndarray:
    # Cᵀ (σP − C Dm), as its Wirtinger parts. Once the phase e is taken off, C is its own transpose.
    without_phase = state.C._replace(e=np.ones(1))
    d, dbar = without_phase.times((state.t - state.conformal) / state.C.e, state.q - state.shear)
    return map_step.step_load(
        functional.space,
        functional.weight,
        functional.boundary_weight,
        columns=np.array([d + dbar, 1j * (d - dbar)]),
        boundary=state.boundary,
        b=state.b,
    )


class _Anderson:
    """Anderson acceleration of a fixed-point iteration m ↦ G(m).

    It keeps the last MEMORY results G(mᵢ) and steps sᵢ = G(mᵢ) − mᵢ. The next iterate is
    Σ cᵢ G(mᵢ), where the cᵢ sum to 1 and minimise ‖Σ cᵢ sᵢ‖ in the energy norm of `matrix`.
    """

    def __init__(self, matrix: sparse.csr_array, size: int) -> None:
        self.matrix = matrix
        self.count = 0
        self.results = np.zeros((MEMORY, size), complex)
        self.steps = np.zeros((MEMORY, size), complex)
        self.gram = np.zeros((MEMORY, MEMORY))  # the inner products of the steps

    def mixed(self, result: np.ndarray, step: np.ndarray) -> np.ndarray:
        """Record a result and the step that led to it, and return the next iterate."""
        slot = self.count % MEMORY  # the newest entry overwrites the oldest
        self.count += 1
        self.results[slot] = result
        self.steps[slot] = step
        weighted_step = map_step.apply(self.matrix.dot, self.matrix, step)
        products = self.steps.view(float) @ weighted_step.view(float)
        self.gram[slot] = products
        self.gram[:, slot] = products

        # The cᵢ are proportional to gram⁻¹ (1, ..., 1). A small Tikhonov regularisation keeps
        # nearly parallel steps from cancelling each other's rounding errors.
        used = min(self.count, MEMORY)
        gram = self.gram[:used, :used]
        regularisation = np.diag(1e-10 * gram.diagonal() + 1e-300)
        unnormalised = np.linalg.solve(gram + regularisation, np.ones(used))
        coefficients = unnormalised / unnormalised.sum()
        return result + coefficients @ (self.results[:used] - result)
