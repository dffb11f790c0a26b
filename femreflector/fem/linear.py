"""Direct and iterative solvers for sparse symmetric positive definite systems."""

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import islice
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from femreflector.fem.element_matrices import Condensation, ElementMatrices, interleaved, inverses
from femreflector.fem.space import Space

Solve = Callable[[np.ndarray], np.ndarray]

CHEAP_BAND = 20_000_000  # unknowns × bandwidth², up to which a banded factor beats a sparse one
CHEAP_FACTOR = 150_000  # with more unknowns than this, a factorisation costs more than multigrid
LARGEST_FACTOR = 1_000_000  # with more unknowns than this, it takes too much memory
MAX_STEPS = 5000  # the limit on conjugate gradients for a system that large


def factorize(matrix: sparse.sparray) -> Solve:
    """A direct solver: banded Cholesky for a small matrix, and otherwise SuperLU."""
    matrix = sparse.csr_array(matrix)
    matrix.sum_duplicates()
    # SuperLU gains from this too. Its minimum-degree ordering breaks ties by index, and is up to
    # twice as good if it starts from a banded matrix.
    order = reverse_cuthill_mckee(matrix, symmetric_mode=True)
    place = np.argsort(order).astype(order.dtype)
    rows = np.repeat(place, np.diff(matrix.indptr))
    columns = place[matrix.indices]

    solve = _banded_cholesky(matrix.data, rows, columns) or _superlu(matrix.data, rows, columns)
    return lambda right: solve(right[order])[place]


def _banded_cholesky(entries: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> Solve | None:
    """None if the band is too wide, or if rounding has left the matrix indefinite.

    Entries with the same row and column are summed. The three arrays broadcast together.
    """
    size = int(rows.max()) + 1
    below_diagonal = rows - columns
    bandwidth = int(below_diagonal.max())
    if size * bandwidth**2 > CHEAP_BAND:
        return None

    # The entries above the diagonal go to one spare place after the band.
    spare = size * (bandwidth + 1)
    places = np.where(below_diagonal >= 0, columns * (bandwidth + 1) + below_diagonal, spare)
    sums = np.bincount(places.ravel(), weights=entries.ravel(), minlength=spare + 1)
    band = sums[:spare].reshape(size, -1).T
    factor, failed = lapack.dpbtrf(band, lower=True, overwrite_ab=True)
    if failed:
        return None
    return lambda right: lapack.dpbtrs(factor, right, lower=True)[0]


def _superlu(entries: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> Solve:
    """With a symmetric ordering and no pivoting, SuperLU stands in for Cholesky."""
    factor = splu(
        sparse.csc_array((entries, (rows, columns))),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )
    # The matrix is its own transpose, and SuperLU's transposed solve is the quicker one.
    return lambda right: factor.solve(right, trans="T")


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
        self._precondition: Solve
        self._factored = False
        # Weak, so that this is freed with its matrix, before the next one is assembled.
        self._condensed: WeakKeyDictionary[ElementMatrices, Condensation] = WeakKeyDictionary()

    def solve(
        self, matrix: ElementMatrices, right: np.ndarray, reduction: float, least: float = 0.0
    ) -> np.ndarray:
        """Solve matrix @ x = right, starting from zero.

        With the energy E(v) = vᵀ matrix v, the iteration stops once it estimates that

            E(error) ≤ reduction × (E(x) + least).

        If that takes too many steps, the system is solved directly.
        """
        if matrix not in self._condensed:
            self._prepare(matrix)
        condensed = self._condensed[matrix]
        inner = condensed.inner_solution(right)
        load = condensed.outer_load(right)
        outer = self._solve_outer(condensed.matrix, load, reduction, least + inner @ right)
        return inner + condensed.extended(outer)

    def _solve_outer(
        self, matrix: ElementMatrices, right: np.ndarray, reduction: float, least: float
    ) -> np.ndarray:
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

    def _prepare(self, matrix: ElementMatrices) -> None:
        """Condense a new matrix, and build its preconditioner.

        An old one would hide a part of the error from the stopping rule, which would stop early.
        """
        nodes_on_sides = 3 * self._space.degree
        condensed = Condensation(matrix, outer=nodes_on_sides * self._components)
        self._condensed[matrix] = condensed
        if not self._factored:
            self._precondition = self._two_level(condensed.matrix)

    def _step_limit(self, unknowns: int) -> int:
        """The steps to try before factoring. Where a factor is affordable, they cost about one."""
        if unknowns > LARGEST_FACTOR:
            return MAX_STEPS
        if self._factored:
            return 15
        return 60 + int(np.sqrt(unknowns))

    def _coarse_solver(self, matrix: ElementMatrices) -> Solve:
        linear = matrix.restricted(self._linear_basis, self._linear_dofs)
        if self._components * len(self._space.mesh.points) > CHEAP_FACTOR:
            return _multigrid(linear.tocsr())

        # On a small mesh, assembling a sparse matrix would take longer than factoring the band.
        place, order = self._banded_numbering
        dofs = place[linear.dofs]
        banded = _banded_cholesky(linear.local, dofs[:, :, None], dofs[:, None, :])
        if banded is None:
            return factorize(linear.tocsr())
        return lambda right: banded(right[order])[place]

    @cached_property
    def _linear_basis(self) -> np.ndarray:
        """The linear functions of an element, as columns of its outer unknowns."""
        on_sides = self._space.barycentric[: 3 * self._space.degree]
        return np.kron(on_sides, np.eye(self._components))

    @cached_property
    def _linear_dofs(self) -> np.ndarray:
        return interleaved(self._space.mesh.triangles, self._components)

    @cached_property
    def _banded_numbering(self) -> tuple[np.ndarray, np.ndarray]:
        """The place of each linear unknown in a narrow band, and the unknown at each place."""
        order = interleaved(self._space.mesh.banded_order[None], self._components).ravel()
        return np.argsort(order), order

    def _two_level(self, matrix: ElementMatrices) -> Solve:
        # The result must not refer to self: that reference cycle would hold memory.
        coarse_solve = self._coarse_solver(matrix)
        if self._space.degree == 1:
            return coarse_solve

        prolongation, restriction = self._space.transfers(self._components)
        jacobi = _block_jacobi(matrix, self._components)

        def precondition(residual: np.ndarray) -> np.ndarray:
            return jacobi @ residual + prolongation @ coarse_solve(restriction @ residual)

        return precondition


def _block_jacobi(matrix: ElementMatrices, components: int) -> sparse.csr_array:
    """The inverse of a condensed matrix's diagonal, with a block for each vertex and each edge."""
    rows = np.arange(matrix.dofs.shape[1])
    vertex_rows = rows[: 3 * components].reshape(3, -1)
    edge_rows = rows[3 * components :].reshape(3, -1)

    entries = []
    columns = []
    row_lengths = []
    first = 0
    for own_rows in vertex_rows, edge_rows:
        blocks = inverses(matrix.diagonal_blocks(own_rows))
        count, size, _ = blocks.shape
        unknowns = first + np.arange(count * size).reshape(count, size)
        entries.append(blocks.ravel())
        columns.append(np.tile(unknowns, size).ravel())
        row_lengths.append(np.full(unknowns.size, size))
        first += unknowns.size
    row_starts = np.cumsum(np.concatenate([[0], *row_lengths]))
    arrays = np.concatenate(entries), np.concatenate(columns), row_starts
    return sparse.csr_array(arrays, shape=(first, first))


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
