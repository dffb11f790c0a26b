import numpy as np
import pytest
from skfem.models import laplace, mass

import femreflector as fr
from femreflector.fem import linear
from femreflector.fem.element_matrices import ElementMatrices, interleaved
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


@pytest.mark.parametrize("degree", [2, 3])
def test_two_coupled_components_agree_with_a_dense_solve(degree):
    outline = fr.Ellipse((1, 2))
    space = Space(convex_mesh(outline.boundary(18), outline.snap, 3), degree)
    dofs = interleaved(space.dofs, components=2)
    random = np.random.default_rng(0)
    rows = random.normal(size=(len(dofs), 30, dofs.shape[1]))
    local = rows.transpose(0, 2, 1) @ rows
    dense = np.zeros((2 * space.size, 2 * space.size))
    for own, matrix in zip(dofs, local, strict=True):
        dense[np.ix_(own, own)] += matrix

    right = random.normal(size=len(dense))
    solver = linear.IterativeSolver(space, components=2)
    found = solver.solve(ElementMatrices(local, dofs), right, 1e-20)
    assert found == pytest.approx(np.linalg.solve(dense, right), abs=1e-9)
