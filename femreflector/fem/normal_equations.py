"""The normal equations of residuals that are linear in a finite-element function."""

from collections.abc import Iterable, Iterator

import numpy as np

from femreflector.fem.element_matrices import ElementMatrices, interleaved, summed
from femreflector.fem.space import Space

CHUNK = 80  # elements at a time, so that the work stays in the processor's cache

# Some elements, their Jacobians R as [element, row, unknown], and their r as [element, row].
Rows = tuple[slice | np.ndarray, np.ndarray, np.ndarray]


class NormalEquations:
    """Assembles RᵀR and Rᵀr from each element's Jacobian R and residuals r.

    The function has one or two components, and a node's unknowns are numbered next to each other.
    One small matrix product for each element replaces 400 calls of a scikit-fem bilinear form.
    """

    def __init__(self, space: Space, components: int) -> None:
        self.dofs = interleaved(space.dofs, components)

    def chunks(self) -> Iterator[slice]:
        """Slices that cover all the elements, a few at a time."""
        return (slice(start, start + CHUNK) for start in range(0, len(self.dofs), CHUNK))

    def assemble(self, parts: Iterable[Rows]) -> tuple[ElementMatrices, np.ndarray]:
        """The matrix RᵀR and the vector Rᵀr, summed over the elements of all the parts.

        The parts for `chunks` come first. Any further part lists its elements in rising order.
        """
        element_count, unknowns = self.dofs.shape
        matrices = np.empty((element_count, unknowns, unknowns))
        gradients = np.empty((element_count, unknowns, 1))

        for elements, jacobian, residuals in parts:
            # Without the copy, numpy calls BLAS's symmetric product, which takes twice as long.
            transposed = jacobian.copy().transpose(0, 2, 1)
            if isinstance(elements, slice):
                np.matmul(transposed, jacobian, out=matrices[elements])
                np.matmul(transposed, residuals[..., None], out=gradients[elements])
            else:
                # An element in a corner comes twice, as it has two boundary edges.
                distinct, starts = np.unique(elements, return_index=True)
                matrices[distinct] += np.add.reduceat(transposed @ jacobian, starts)
                gradients[distinct] += np.add.reduceat(transposed @ residuals[..., None], starts)
        return ElementMatrices(matrices, self.dofs), summed(self.dofs, gradients)
