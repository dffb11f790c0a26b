import numpy as np
import pytest
from skfem.models import laplace, mass

import femreflector as fr
from femreflector.fem import linear
from femreflector.fem.element_matrices import ElementMatrices
from femreflector.fem.mesher import convex_mesh
from femreflector.fem.space import Space


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
@pytest.mark.parametrize("cheap_factor", [0, 10**6], ids=["multigrid", "factor"])
@pytest.mark.parametrize("stretch", [1, 300], ids=["round", "too thin to smooth"])
def test_the_iteration_agrees_with_a_dense_solve(monkeypatch, degree, cheap_factor, stretch):
    monkeypatch.setattr(linear, "CHEAP_FACTOR", cheap_factor)
    outline = fr.Ellipse((1, stretch))
    space = Space(convex_mesh(outline.boundary(30), outline.snap, 5), degree)
    basis = space.cells.basis
    local = laplace.elemental(basis).tolocal() + mass.elemental(basis).tolocal() / stretch**2
    matrix = laplace.assemble(basis) + mass.assemble(basis) / stretch**2
    right = np.random.default_rng(0).normal(size=space.size)
    found = linear.IterativeSolver(space).solve(ElementMatrices(local, space.dofs), right, 1e-20)
    expected = np.linalg.solve(matrix.toarray(), right)
    assert found == pytest.approx(expected, abs=1e-7 * abs(expected).max())
