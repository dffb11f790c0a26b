"""The normal equations of residuals that are linear in a finite-element function."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy import sparse

from femreflector.fem.space import Space

CHUNK = 256  # elements at a time, so that the work stays in the processor's cache

Rows = tuple[slice | np.ndarray, np.ndarray, np.ndarray]


class NormalEquations:
    """Sums RᵀR and Rᵀr over elements. The unknowns of a node's components stand together.

    One small matrix product an element does what would take a bilinear form 400 calls.
    """

    def __init__(self, space: Space, components: int) -> None:
        self.cells = space.cells
        self.components = components
        self.size = components * space.size
        dofs = space.dofs.astype(np.int32)
        own = np.arange(components, dtype=np.int32)
        self.dofs = (components * dofs[:, :, None] + own).reshape(len(dofs), -1)
        starts = np.arange(0, dofs.size + 1, dofs.shape[1], dtype=np.int32)
        touches = sparse.csr_array((np.ones(dofs.size, bool), dofs.ravel(), starts))
        pattern = touches.T.tocsr() @ touches
        pattern.sort_indices()
        pattern.data = np.arange(pattern.nnz, dtype=np.int32)
        rows = np.repeat(dofs, dofs.shape[1], axis=1)
        columns = np.tile(dofs, dofs.shape[1])
        self.places = pattern[rows.ravel(), columns.ravel()].reshape(len(dofs), -1)
        self.columns = pattern.indices
        self.starts = pattern.indptr

    def chunks(self) -> Iterator[slice]:
        return (slice(k, k + CHUNK) for k in range(0, len(self.dofs), CHUNK))

    def gradient_rows(self, weight: np.ndarray | float, wanted: np.ndarray) -> Iterator[Rows]:
        """The rows of ∫ weight |∇u − wanted|², for a scalar u."""
        cells = self.cells
        root = np.sqrt(weight * self.cells.weights)
        for i in self.chunks():
            s, t = (2 * root[i, :, None] * np.conj(d[i, :, None]) for d in (cells.ds, cells.dt))
            rows = s * cells.shapes[1] + t * cells.shapes[2]
            right = root[i] * wanted[i]
            yield i, np.hstack([rows.real, rows.imag]), np.hstack([right.real, right.imag])

    def assemble(self, parts: Iterable[Rows]) -> tuple[sparse.bsr_array, np.ndarray]:
        """Each part holds elements, their R [element, row, unknown], and r [element, row]."""
        count = self.components
        # With two components, a row of a node's 2 × 2 block is added as one complex number.
        kind = complex if count == 2 else float
        blocks = np.zeros((len(self.columns), count), kind)
        gradient = np.zeros(self.size)
        for elements, jacobian, residuals in parts:
            local = (jacobian.transpose(0, 2, 1) @ jacobian).view(kind)
            for k in range(count):
                np.add.at(blocks[:, k], self.places[elements].ravel(), local[:, k::count].ravel())
            local = residuals[:, None, :] @ jacobian
            np.add.at(gradient, self.dofs[elements].ravel(), local.ravel())
        data = blocks.view(float).reshape(-1, count, count)
        matrix = sparse.bsr_array((data, self.columns, self.starts), shape=(self.size,) * 2)
        return matrix, gradient


def both_components(matrix: sparse.csr_array) -> sparse.csr_array:
    """The matrix that acts alike on the real and the imaginary parts."""
    return sparse.csr_array(sparse.kron(matrix, sparse.eye_array(2), format="csr"))
