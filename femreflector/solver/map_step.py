"""Step 3 of docs/method.md: the linear problem for the map, with C, P and b frozen.

The published method and the alternating one both assemble it here, with scikit-fem. A map's nodal
values are complex. `weight` is α ω² at the quadrature points, and `boundary_weight` is (1 − α) λ.
"""

import numpy as np
from scipy import sparse

from femreflector.fem.linear import Solve
from femreflector.fem.space import Space, both_components
from femreflector.geometry.coordinates import to_pairs
from femreflector.solver import forms

Weight = np.ndarray | float


def step_matrix(
    space: Space, weight: Weight, boundary_weight: Weight, isotropic: Weight, skew: Weight | None
) -> sparse.csr_array:
    """The matrix of α ∫ ω² C Dδm : C Dη + (1 − α) ∮ λ δm · η, where CᵀC v = isotropic v + skew v̄.

    For a conformal C, `skew` is None, and the two components of m share one scalar matrix.
    Otherwise they are coupled, and node k has the unknowns 2k and 2k + 1.
    """

    def stiffness(factor: Weight) -> sparse.csr_array:
        return forms.map_stiffness.assemble(space.cells.basis, weight=weight * factor)

    mass = forms.boundary_mass.assemble(space.boundary.basis, weight=boundary_weight)
    scalar_matrix = sparse.csr_array(stiffness(isotropic) + mass)
    if skew is None:
        return scalar_matrix

    # The 2 × 2 blocks are the real forms of v ↦ v̄ and of v ↦ i v̄.
    skew = np.asarray(skew)
    matrix = both_components(scalar_matrix) + sparse.kron(stiffness(skew.real), [[1, 0], [0, -1]])
    return sparse.csr_array(matrix + sparse.kron(stiffness(skew.imag), [[0, 1], [1, 0]]))


def step_load(
    space: Space,
    weight: Weight,
    boundary_weight: Weight,
    columns: np.ndarray,
    boundary: np.ndarray,
    b: np.ndarray,
) -> np.ndarray:
    """The right-hand side for δm, as a complex number for each node.

    `columns` holds the two columns of Cᵀ(P − C Dm) as complex numbers, and `boundary` holds m.
    """
    load = forms.map_load.assemble(space.cells.basis, weight=weight, wanted=columns)
    load += forms.boundary_load.assemble(
        space.boundary.basis, weight=boundary_weight, b=b, m=boundary
    )
    return load


def apply(operator: Solve, matrix: sparse.csr_array, m: np.ndarray) -> np.ndarray:
    """Apply `operator`, which is `matrix` or its inverse, to complex nodal values.

    A scalar matrix gets their real and imaginary parts as two columns. A matrix that holds both
    components gets them interleaved in one.
    """
    columns = to_pairs(m).reshape(matrix.shape[0], -1)
    return np.ascontiguousarray(operator(columns)).ravel().view(complex)
