"""The normal equations of residuals that are linear in a finite-element function."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy import sparse

from femreflector.fem.space import Space

CHUNK = 256  # elements at a time, so that the work stays in the processor's cache

# Some elements, their Jacobians R as [element, row, unknown], and their r as [element, row].
Rows = tuple[slice | np.ndarray, np.ndarray, np.ndarray]


class NormalEquations:
    """Assembles RᵀR and Rᵀr from each element's Jacobian R and residuals r.

    The function has one or two components, and a node's unknowns are numbered next to each other.
    One small matrix product for each element replaces 400 calls of a scikit-fem bilinear form.
    """

    def __init__(self, space: Space, components: int) -> None:
        self.cells = space.cells
        self.components = components
        self.size = components * space.size

        nodes = space.dofs.astype(np.int32)
        element_count, nodes_per_element = nodes.shape
        component = np.arange(components, dtype=np.int32)
        self.dofs = (components * nodes[:, :, None] + component).reshape(element_count, -1)

        # The matrix has a block for each pair of nodes that share an element.
        pattern = _numbered_pattern(nodes)
        self._block_columns = pattern.indices
        self._row_starts = pattern.indptr

        # The number of the block for each such pair, indexed [element, (row node, column node)].
        rows = np.repeat(nodes, nodes_per_element, axis=1)
        columns = np.tile(nodes, nodes_per_element)
        self._block_numbers = pattern[rows.ravel(), columns.ravel()].reshape(element_count, -1)

    def chunks(self) -> Iterator[slice]:
        """Slices that cover all the elements, a few at a time."""
        return (slice(start, start + CHUNK) for start in range(0, len(self.dofs), CHUNK))

    def gradient_rows(self, weight: np.ndarray | float, wanted: np.ndarray) -> Iterator[Rows]:
        """The rows of the least-squares problem ∫ weight |∇u − wanted|², for a scalar u.

        `wanted` holds complex gradients at the quadrature points, indexed [element, point]. Each
        point gives two rows, from the real and the imaginary part.
        """
        cells = self.cells
        _, shapes_along_s, shapes_along_t = cells.shapes
        root_weight = np.sqrt(weight * cells.weights)
        for chunk in self.chunks():
            # The gradient of a real function s is 2 conj(∂s). These two carry the weight as well.
            gradient_s = 2 * root_weight[chunk, :, None] * np.conj(cells.ds[chunk, :, None])
            gradient_t = 2 * root_weight[chunk, :, None] * np.conj(cells.dt[chunk, :, None])
            rows = gradient_s * shapes_along_s + gradient_t * shapes_along_t
            right = root_weight[chunk] * wanted[chunk]
            yield chunk, np.hstack([rows.real, rows.imag]), np.hstack([right.real, right.imag])

    def assemble(self, parts: Iterable[Rows]) -> tuple[sparse.bsr_array, np.ndarray]:
        """The matrix RᵀR and the vector Rᵀr, summed over the elements of all the parts."""
        components = self.components
        # With two components, each row of a 2 × 2 block is added as one complex number.
        row_type = complex if components == 2 else float
        blocks = np.zeros((len(self._block_columns), components), row_type)
        gradient = np.zeros(self.size)

        for elements, jacobian, residuals in parts:
            local_matrices = (jacobian.transpose(0, 2, 1) @ jacobian).view(row_type)
            block_numbers = self._block_numbers[elements].ravel()
            for row in range(components):
                np.add.at(blocks[:, row], block_numbers, local_matrices[:, row::components].ravel())
            del local_matrices  # freed before the next part is computed

            local_gradients = residuals[:, None, :] @ jacobian
            np.add.at(gradient, self.dofs[elements].ravel(), local_gradients.ravel())

        data = blocks.view(float).reshape(-1, components, components)
        shape = self.size, self.size
        matrix = sparse.bsr_array((data, self._block_columns, self._row_starts), shape=shape)
        return matrix, gradient


def _numbered_pattern(nodes: np.ndarray) -> sparse.csr_array:
    """The sparsity pattern for these elements. Each entry holds its own storage index."""
    row_starts = np.arange(0, nodes.size + 1, nodes.shape[1], dtype=np.int32)
    incidence = sparse.csr_array((np.ones(nodes.size, bool), nodes.ravel(), row_starts))
    pattern = incidence.T.tocsr() @ incidence
    pattern.sort_indices()
    pattern.data = np.arange(pattern.nnz, dtype=np.int32)
    return pattern


def both_components(matrix: sparse.csr_array) -> sparse.csr_array:
    """Expand a scalar matrix so that it acts alike on interleaved real and imaginary parts."""
    return sparse.csr_array(sparse.kron(matrix, sparse.eye_array(2), format="csr"))
