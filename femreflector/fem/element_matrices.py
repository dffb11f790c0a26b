"""A sparse symmetric matrix that is kept as the sum of its elements' dense matrices.

Conjugate gradients need only its products, its diagonal blocks and its restriction to linear
elements. Each is quicker to find element by element than the global matrix is to assemble.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse


@dataclass(frozen=True, eq=False)
class ElementMatrices:
    local: np.ndarray  # indexed [element, row, column]
    dofs: np.ndarray  # the global number of each row, indexed [element, row]

    def __matmul__(self, vector: np.ndarray) -> np.ndarray:
        products = vector.take(self.dofs)[:, None, :] @ self.local
        return summed(self.dofs, products)

    def restricted(self, basis: np.ndarray, dofs: np.ndarray) -> "ElementMatrices":
        """The Galerkin matrix of a subspace, whose unknowns in each element are `dofs`.

        Each column of `basis` holds a function of the subspace, in an element's own unknowns.
        """
        return ElementMatrices(basis.T @ (self.local @ basis), dofs)

    def diagonal_blocks(self, rows: np.ndarray) -> np.ndarray:
        """The global matrix's diagonal blocks on all vertices, or on all edges.

        `rows` holds an element's own rows as [vertex or edge, unknown]. The global numbers must run
        through one block after another. The result is indexed [block, row, column].
        """
        size = rows.shape[1]
        global_rows = self.dofs[:, rows]
        global_rows -= global_rows.min()
        entries = size * global_rows[..., None] + np.arange(size)
        in_element = self.dofs.shape[1] * rows[:, :, None] + rows[:, None, :]
        local_blocks = self.local.reshape(len(self.local), -1).take(in_element, axis=1)
        return summed(entries, local_blocks).reshape(-1, size, size)

    def tocsr(self) -> sparse.csr_array:
        """The assembled matrix."""
        dofs = self.dofs.astype(np.int32)
        per_element = dofs.shape[1]
        rows = np.repeat(dofs, per_element, axis=1)
        columns = np.tile(dofs, per_element)
        return sparse.csr_array((self.local.ravel(), (rows.ravel(), columns.ravel())))


class Condensation:
    """Static condensation: each element eliminates the unknowns inside it, which no other has.

    With o for the outer unknowns and i for the inner, `matrix` is the Schur complement

        A_oo − A_oi A_ii⁻¹ A_io.

    The outer unknowns are the first `outer` of each element, and come first in the global order.
    """

    def __init__(self, whole: ElementMatrices, outer: int) -> None:
        self._inner_dofs = whole.dofs[:, outer:]
        coupling = whole.local[:, outer:, :outer]
        self._inner_inverse = inverses(whole.local[:, outer:, outer:])
        self._extension = -self._inner_inverse @ coupling  # the inner values, from the outer ones

        schur = coupling.transpose(0, 2, 1) @ self._extension
        schur += whole.local[:, :outer, :outer]
        self.matrix = ElementMatrices(schur, whole.dofs[:, :outer].copy())

    def outer_load(self, right: np.ndarray) -> np.ndarray:
        """The right-hand side that goes with `matrix`."""
        passed_on = summed(self.matrix.dofs, right[self._inner_dofs][:, None, :] @ self._extension)
        return right[: len(passed_on)] + passed_on

    def inner_solution(self, right: np.ndarray) -> np.ndarray:
        """The solution where all the outer unknowns are held at zero."""
        x = np.zeros_like(right)
        x[self._inner_dofs] = np.einsum("eij,ej->ei", self._inner_inverse, right[self._inner_dofs])
        return x

    def extended(self, outer: np.ndarray) -> np.ndarray:
        """The vector of least energy that has these outer unknowns."""
        inner = np.einsum("eij,ej->ei", self._extension, outer[self.matrix.dofs])
        return np.concatenate([outer, inner.ravel()])


def inverses(matrices: np.ndarray) -> np.ndarray:
    """The inverses of many small positive definite matrices, by Gauss–Jordan elimination.

    Working on all of them at once is several times quicker than np.linalg.inv.
    """
    work = matrices.transpose(1, 2, 0).copy()  # [row, column, matrix]
    for k in range(len(work)):
        # Column k of the identity takes the place of the column that is eliminated.
        column = work[:, k].copy()
        work[:, k] = 0
        work[k, k] = 1
        pivot_row = work[k] / column[k]
        work -= column[:, None] * pivot_row
        work[k] = pivot_row
    return work.transpose(2, 0, 1).copy()


def summed(dofs: np.ndarray, local: np.ndarray) -> np.ndarray:
    """The global vector that is the sum of the elements' vectors."""
    return np.bincount(dofs.ravel(), weights=local.ravel())


def interleaved(nodes: np.ndarray, components: int) -> np.ndarray:
    """Each element's unknowns, where those of one node are numbered next to each other."""
    dofs = components * nodes[:, :, None] + np.arange(components)
    return dofs.reshape(len(nodes), -1)
