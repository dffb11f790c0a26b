"""Direct and iterative solvers for sparse symmetric positive definite systems."""

import weakref
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import islice

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from femreflector.fem.element_matrices import Condensation, ElementMatrices, interleaved, inverses
from femreflector.fem.normal_equations import both_components
from femreflector.fem.space import Space

Solve = Callable[[np.ndarray], np.ndarray]

CHEAP_FACTOR = 150_000  # with more unknowns than this, a factorisation costs more than multigrid
LARGEST_FACTOR = 1_000_000  # with more unknowns than this, it takes too much memory
MAX_STEPS = 5000  # the limit on conjugate gradients for a system that large


def factorize(matrix: sparse.sparray) -> Solve:
    """A direct solver. SuperLU with a symmetric ordering and no pivoting stands in for Cholesky."""
    matrix = sparse.csr_array(matrix)
    # The minimum-degree ordering breaks ties by index. It is up to twice as good if it starts from
    # a banded matrix.
    order = reverse_cuthill_mckee(matrix, symmetric_mode=True)
    factor = splu(
        matrix[order][:, order].tocsc(),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )
    inverse_order = np.argsort(order)
    return lambda right: factor.solve(right[order])[inverse_order]


class IterativeSolver:
    """Preconditioned conjugate gradients for a sequence of similar systems on one mesh.

    The unknowns inside the elements are condensed out. The preconditioner for the rest is an
    additive two-level one: block Jacobi on the vertices and on the edges, plus a solve on linear
    elements. If that proves too weak, as for a strongly stretched map, one matrix is factored, and
    its factor preconditions the later ones.

    A node has one unknown, or two `components` that are numbered next to each other.
    """

    def __init__(self, space: Space, components: int = 1) -> None:
        self._space = space
        self._components = components
        self._condensed: Condensation
        self._precondition: Solve
        self._factored = False
        self._matrices_seen = 0
        # A weak reference, so that the last matrix is freed before the next one is assembled.
        self._last_matrix: Callable[[], object] = lambda: None

    def solve(
        self, matrix: ElementMatrices, right: np.ndarray, reduction: float, least: float = 0.0
    ) -> np.ndarray:
        """Solve matrix @ x = right, starting from zero.

        With the energy E(v) = vᵀ matrix v, the iteration stops once it estimates that

            E(error) ≤ reduction × (E(x) + least).

        If that takes too many steps, the system is solved directly.
        """
        self._take(matrix)
        condensed = self._condensed
        inner = condensed.inner_solution(right)
        outer = self._solve_outer(condensed.outer_load(right), reduction, least + inner @ right)
        return inner + condensed.extended(outer)

    def _solve_outer(self, right: np.ndarray, reduction: float, least: float) -> np.ndarray:
        matrix = self._condensed.matrix
        steps = _conjugate_gradients(matrix, right, self._precondition)
        gains = []
        for x, gain in islice(steps, self._step_limit(unknowns=len(right))):
            # All the gains add up to E(x). Those of the last quarter of the steps, and of two more,
            # are the estimate of E(error).
            gains.append(gain)
            recent = 2 + len(gains) // 4
            if gain == 0 or sum(gains[-recent:]) <= reduction * (sum(gains) + least):
                return x

        self._precondition = factorize(matrix.tocsr())
        self._factored = True
        return self._precondition(right)

    def _take(self, matrix: ElementMatrices) -> None:
        """Condense a new matrix.

        The preconditioner is rebuilt for the 1st, 2nd, 4th, 8th, ..., as they differ less and less.
        """
        if matrix is self._last_matrix():
            return
        self._last_matrix = weakref.ref(matrix)
        nodes_on_sides = 3 * self._space.degree
        self._condensed = Condensation(matrix, outer=nodes_on_sides * self._components)

        self._matrices_seen += 1
        is_power_of_two = self._matrices_seen.bit_count() == 1
        if is_power_of_two and not self._factored:
            self._precondition = self._two_level(self._condensed.matrix)

    def _step_limit(self, unknowns: int) -> int:
        """The steps to try before factoring. Where a factor is affordable, they cost about one."""
        if unknowns > LARGEST_FACTOR:
            return MAX_STEPS
        if self._factored:
            return 15
        return 60 + int(np.sqrt(unknowns))

    def _two_level(self, matrix: ElementMatrices) -> Solve:
        # The result must not refer to self: that reference cycle would hold memory.
        space = self._space
        components = self._components

        linear_basis = np.kron(space.barycentric[: 3 * space.degree], np.eye(components))
        linear_dofs = interleaved(space.mesh.triangles, components)
        coarse_matrix = matrix.restricted(linear_basis, linear_dofs).tocsr()
        if coarse_matrix.shape[0] <= CHEAP_FACTOR:
            coarse_solve = factorize(coarse_matrix)
        else:
            coarse_solve = _multigrid(coarse_matrix)
        if space.degree == 1:
            return coarse_solve

        prolongation = self._prolongation
        restriction = prolongation.T
        jacobi = _block_jacobi(matrix, components)

        def precondition(residual: np.ndarray) -> np.ndarray:
            return jacobi(residual) + prolongation @ coarse_solve(restriction @ residual)

        return precondition

    @cached_property
    def _prolongation(self) -> sparse.csr_array:
        """From linear elements to the outer unknowns."""
        mesh = self._space.mesh
        ends, _ = mesh.edges
        outer_nodes = len(mesh.points) + (self._space.degree - 1) * len(ends)
        scalar = self._space.prolongation[:outer_nodes]
        return scalar if self._components == 1 else both_components(scalar)


def _block_jacobi(matrix: ElementMatrices, components: int) -> Solve:
    """The inverse of a condensed matrix's diagonal, with a block for each vertex and each edge."""
    rows = np.arange(matrix.dofs.shape[1])
    vertex_rows = rows[: 3 * components].reshape(3, -1)
    edge_rows = rows[3 * components :].reshape(3, -1)
    on_vertices = _block_diagonal(inverses(matrix.diagonal_blocks(vertex_rows)))
    on_edges = _block_diagonal(inverses(matrix.diagonal_blocks(edge_rows)))
    first_on_edges = on_vertices.shape[0]

    def solve(residual: np.ndarray) -> np.ndarray:
        vertex_part = on_vertices @ residual[:first_on_edges]
        edge_part = on_edges @ residual[first_on_edges:]
        return np.concatenate([vertex_part, edge_part])

    return solve


def _block_diagonal(blocks: np.ndarray) -> sparse.bsr_array:
    numbers = np.arange(len(blocks) + 1, dtype=np.int32)
    return sparse.bsr_array((blocks, numbers[:-1], numbers))


def _multigrid(matrix: sparse.csr_array) -> Solve:
    """One cycle of smoothed-aggregation algebraic multigrid."""
    from pyamg import smoothed_aggregation_solver

    # pyamg needs 32-bit indices.
    matrix.indices = matrix.indices.astype("i4")
    matrix.indptr = matrix.indptr.astype("i4")

    # The near-null space holds a vector of the even unknowns and one of the odd. They span the
    # constants, whether there is one component or two that alternate.
    constants = np.eye(2)[np.arange(matrix.shape[0]) % 2]
    levels = smoothed_aggregation_solver(matrix, constants, max_coarse=20_000, coarse_solver="splu")
    return levels.aspreconditioner().matvec


def _conjugate_gradients(
    matrix: ElementMatrices, right: np.ndarray, precondition: Solve
) -> Iterator[tuple[np.ndarray, float]]:
    """Preconditioned conjugate gradients from zero, with the usual scalars α, β and ρ.

    It yields the iterate, which is updated in place, and the step's gain: the fall in the error's
    energy. scipy's version does not report that.
    """
    x = np.zeros_like(right)
    residual = right.copy()
    direction = precondition(residual)
    rho = residual @ direction
    while rho > 0:
        image = matrix @ direction
        alpha = rho / (direction @ image)
        x += alpha * direction
        residual -= alpha * image
        yield x, alpha * rho

        preconditioned = precondition(residual)
        previous_rho = rho
        rho = residual @ preconditioned
        beta = rho / previous_rho
        direction = preconditioned + beta * direction
    if rho == 0:
        yield x, 0.0
