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


def test_c_p_and_b_are_the_papers(design):
    found, exact = Diagnostics(design), skew_conic()
    beta, cost = exact.problem.layout.reduced_path_length, exact.problem.layout.cost
    x = found.points if design.side == "source" else design.rays_to(beta * found.points).x
    step, z = 1e-4, exact.map(x) @ [1, 1j] / beta

    def mixed(dx, dz):
        signs = [(1, 1), (1, -1), (-1, 1), (-1, -1)]
        return sum(a * b * cost(x @ [1, 1j] + a * dx, z + b * dz) for a, b in signs) / 4 / step**2

    C = np.moveaxis([[mixed(i * step, j * step) for j in (1, 1j)] for i in (1, 1j)], -1, 0)
    columns = [exact.map(x + d) - exact.map(x - d) for d in step * np.eye(2)]
    Dm = np.stack(columns, axis=-1) / (2 * step * beta)
    if design.side == "target":
        C, Dm = C.mT, np.linalg.inv(Dm)
    assert pytest.approx(C, abs=1e-3) == found.C
    assert pytest.approx(C @ Dm, abs=2e-3 * abs(C @ Dm).max()) == found.P

    rim, image_rim = found.boundary_points, found.b
    x, z = (rim, image_rim) if design.side == "source" else (image_rim, rim)
    assert np.hypot(*x.T) == pytest.approx(np.tan(np.radians(10)))
    assert beta * z == pytest.approx(exact.map(x), abs=1e-3)


def test_the_stiffness_of_a_lens_is_the_form_of_step_3():
    """For a linear η, the form is α ∫ ω² ‖C Dη‖² plus a boundary term that a rotation keeps."""
    lens = fr.Lens(index=1.5, coating=1, distance=10, thickness=25)
    layout = fr.Layout(target_distance=60, polar_angle=12)
    target = fr.Target(fr.Disc(4, center=(-5, 0)))
    problem = fr.Problem(fr.Lambertian(half_angle=15), target, layout, lens=lens)
    design = fr.solve(problem, mesh_size=0.25, degree=2)
    found = Diagnostics(design)
    x1 = design.basis.doflocs[0] / np.tan(np.radians(7.5))
    energies = []
    for component in np.eye(2):
        eta = np.outer(x1, component).ravel()
        energies.append(eta @ found.stiffness @ eta)

    functional = found._functional
    weights = (functional.weight * functional.space.cells.weights).ravel()
    columns = (found.C**2).sum(axis=1) / np.linalg.det(found.C)[:, None]
    expected = weights @ (columns[:, 0] - columns[:, 1])
    assert abs(expected) > 0.01 and energies[0] - energies[1] == pytest.approx(expected, rel=1e-4)
