"""Sparse symmetric positive definite systems."""

import weakref
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

Solve = Callable[[np.ndarray], np.ndarray]

# Unknowns. Past the first, a factor costs more than multigrid; past the second, too much memory.
CHEAP_FACTOR = 150_000
LARGEST_FACTOR = 1_000_000
MAX_STEPS = 5000


def factorize(matrix: sparse.sparray) -> Solve:
    """SuperLU with a symmetric ordering and no pivoting: Cholesky in all but name."""
    matrix = sparse.csr_array(matrix)
    # Minimum degree breaks its ties by number, and is up to twice as good from a banded start.
    order = reverse_cuthill_mckee(matrix, symmetric_mode=True)
    factor = splu(
        matrix[order][:, order].tocsc(),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )
    back = np.argsort(order)
    return lambda right: factor.solve(right[order])[back]


class IterativeSolver:
    """Conjugate gradients for a run of similar systems on one mesh.

    The preconditioner is the nodes' diagonal blocks plus a solve in a coarse subspace. Where that
    proves too weak, as for a strongly stretched map, a factor of one matrix serves for the rest.
    """

    def __init__(self, prolongation: sparse.csr_array, components: int = 1) -> None:
        self.components = components  # one, or two that alternate
        self.prolongation = prolongation
        self.restriction = prolongation.T.tocsr()
        self.precondition: Solve
        self.factored = False
        self.count = 0
        # Weakly, so that the last matrix is freed before the next one is assembled.
        self.last: Callable[[], object] = lambda: None

    def solve(
        self, matrix: sparse.csr_array, right: np.ndarray, reduction: float, least: float = 0.0
    ) -> np.ndarray:
        """Iterate until the error's energy is about reduction × (the solution's + least)."""
        if matrix is not self.last():
            self.count = self.count + 1
            self.last = weakref.ref(matrix)
            # An iteration's matrices differ less and less: renew at the 1st, 2nd, 4th, 8th, ...
            if not self.factored and self.count.bit_count() == 1:
                self.precondition = self._two_level(matrix)
        if len(right) > LARGEST_FACTOR:
            limit = MAX_STEPS
        else:  # about the cost of a new factor
            limit = 15 if self.factored else 60 + int(np.sqrt(len(right)))
        steps = _conjugate_gradients(matrix, right, self.precondition)
        gains = []
        for x, gain in islice(steps, limit):
            # What the last quarter of the steps gained stands for what is left.
            gains.append(gain)
            if gain == 0 or sum(gains[-2 - len(gains) // 4 :]) <= reduction * (sum(gains) + least):
                return x
        self.precondition = factorize(matrix)
        self.factored = True
        return self.precondition(right)

    def _two_level(self, matrix: sparse.csr_array) -> Solve:
        coarse = self.restriction @ (matrix @ self.prolongation)
        solve = factorize(coarse) if coarse.shape[0] <= CHEAP_FACTOR else _multigrid(coarse)
        if coarse.shape == matrix.shape:
            return solve
        inverse = _inverse_diagonal(matrix, self.components)
        up, down = self.prolongation, self.restriction  # a cycle through self would hold memory
        return lambda r: inverse @ r + up @ solve(down @ r)


def _inverse_diagonal(matrix: sparse.csr_array, components: int) -> sparse.sparray:
    diagonal = matrix.diagonal()
    if components == 1:
        return sparse.diags_array(1 / diagonal)
    pairs = diagonal.reshape(-1, 2)
    mixed = matrix.diagonal(1)
    mixed[1::2] = 0
    determinant = np.repeat(pairs.prod(axis=1) - mixed[::2] ** 2, 2)
    beside = -mixed / determinant[:-1]
    own = pairs[:, ::-1].ravel() / determinant
    return sparse.diags_array([beside, own, beside], offsets=(-1, 0, 1))


def _multigrid(matrix: sparse.csr_array) -> Solve:
    from pyamg import smoothed_aggregation_solver

    matrix.indices = matrix.indices.astype("i4")
    matrix.indptr = matrix.indptr.astype("i4")
    # Whether there is one component or two that alternate, these span the constants.
    constants = np.eye(2)[np.arange(matrix.shape[0]) % 2]
    levels = smoothed_aggregation_solver(matrix, constants, max_coarse=20_000, coarse_solver="splu")
    return levels.aspreconditioner().matvec


def _conjugate_gradients(
    matrix: sparse.csr_array, right: np.ndarray, precondition: Solve
) -> Iterator[tuple[np.ndarray, float]]:
    """Each iterate, and by how much the error's energy fell, which scipy's does not tell."""
    x = np.zeros_like(right)
    residual = right.copy()
    direction = precondition(residual)
    product = residual @ direction
    while product > 0:
        image = matrix @ direction
        length = product / (direction @ image)
        x += length * direction
        residual -= length * image
        yield x, length * product
        preconditioned = precondition(residual)
        product, before = residual @ preconditioned, product
        direction = preconditioned + product / before * direction
    if product == 0:
        yield x, 0.0
