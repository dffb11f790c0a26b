"""What analysts get from a design, against an exact solution and the solver's own record."""

import meshio
import numpy as np
import pytest
from exact_cases import skew_conic
from scipy.sparse.linalg import spsolve

import femreflector as fr
from femreflector.geometry.coordinates import to_pairs
from femreflector.studies.diagnostics import Diagnostics


@pytest.fixture(scope="module", params=["source", "target"])
def design(request):
    return fr.solve(skew_conic().problem, mesh_size=0.25, side=request.param)


def test_the_potential_is_the_exact_one(design):
    x = np.random.default_rng(0).uniform(-0.12, 0.12, (3, 7, 2))
    assert design.potential(x) == pytest.approx(skew_conic().potential(x), abs=1e-6)


def test_the_elements_add_up_to_the_solvers_figures(design):
    found = Diagnostics(design)
    assert found.residual.sum() == pytest.approx(design.history[-1].functional[-1], rel=0.05)
    assert found.indicator.sum() == pytest.approx(design.estimated_misplaced, rel=1e-3)


def test_the_matrices_belong_to_a_minimum(design):
    found = Diagnostics(design)
    matrix, gradient = found.newton_system
    assert gradient @ spsolve(matrix.tocsc(), gradient) < 1e-3 * found.residual.sum()
    # A constant feels only the boundary term, (1 − α) ∮ λ, where λ = max(|m′|, 1).
    rim = np.exp(2j * np.pi * np.arange(500) / 500)
    y = skew_conic().map(to_pairs(np.tan(np.radians(10)) * rim)) @ [1, 1j]
    length = np.maximum(abs(y - np.roll(y, 1)) / 2, abs(rim[1] - rim[0])).sum()
    assert found.stiffness.sum() == pytest.approx(length / 2, rel=0.01)


def test_the_meshio_mesh_holds_the_exact_mirror(design, tmp_path):
    Diagnostics(design).to_meshio().write(tmp_path / "solution.vtu")
    mesh = meshio.read(tmp_path / "solution.vtu")
    exact = skew_conic().rays(mesh.point_data["x"])
    assert mesh.point_data["y"] == pytest.approx(exact.y, abs=1e-3)
    assert mesh.point_data["u"] == pytest.approx(exact.u, abs=1e-5)
    corners = mesh.points[mesh.cells_dict["triangle6"]]
    middles = (corners[:, :3] + corners[:, [1, 2, 0]]) / 2
    assert corners[:, 3:] == pytest.approx(middles, abs=0.01 * np.ptp(mesh.points[:, 0]))
    assert set(mesh.cell_data) == {"residual", "indicator", "error"}
