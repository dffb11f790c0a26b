"""Plain optimal transport, against closed forms."""

import numpy as np
import pytest
import skfem
from scipy.linalg import sqrtm

import femreflector as fr

DISC = fr.Target(fr.Disc(1, center=(4, 1)))
ELLIPSE = fr.Target(fr.Ellipse((3, 2), center=(-1, 5)))
OFFSETS = np.random.default_rng(0).uniform(-0.7, 0.7, (50, 2))
X = OFFSETS + np.array([4, 1])


def quadratic(A):
    return lambda x, y: np.einsum("ni,ij,nj->n", x - y, A, x - y) / 2


def linear_map(A):
    """M with M Mᵀ = diag(3², 2²) and A M symmetric and positive definite."""
    return np.linalg.solve(A, sqrtm(A @ np.diag([9, 4]) @ A.T))


@pytest.mark.parametrize(
    "settings",
    [{}, {"side": "target"}, {"method": "alternating"}, {"method": "published", "mesh_size": 0.25}],
    ids=str,
)
@pytest.mark.parametrize(
    "A", [[[2, 0.7], [0.7, 1]], [[1, 0.4], [0.4, -2]]], ids=["definite", "indefinite"]
)
def test_a_quadratic_form_gives_its_linear_map(A, settings):
    A = np.array(A)
    settings = settings | ({"max_iterations": 5} if "mesh_size" in settings else {})
    solution = fr.Transport(DISC, ELLIPSE, quadratic(A)).solve(**settings)
    M = linear_map(A)
    assert solution.converged
    assert solution.map(X) == pytest.approx(OFFSETS @ M.T + [-1, 5], abs=1e-4)
    # ∇u = A (x − y), which is linear too.
    potential = OFFSETS @ A @ [5, -4] + np.sum(OFFSETS @ (A - A @ M) * OFFSETS, axis=1) / 2
    assert solution.potential(X) == pytest.approx(potential, abs=1e-4)


@pytest.mark.parametrize(("branch", "sign"), [("concave", 1), ("convex", -1)])
def test_the_papers_cost_gives_the_map_of_the_mirrors(branch, sign):
    lengths = {"target_distance": 5, "reduced_path_length": 15, "first_mirror_distance": 5}
    layout = fr.Layout(polar_angle=90, branch=branch, **lengths)
    problem = fr.Problem(fr.Source(half_angle=20), fr.Target(fr.Ellipse((2, 1), (-5, 5))), layout)
    a1, a2, a3 = layout.frame.T

    def cost(x, y):
        squares = np.sum(x * x, axis=1, keepdims=True)
        s, z = np.c_[2 * x, 1 - squares] / (1 + squares), y / 15
        across = z[:, 0] * (s @ a1) + z[:, 1] * (s @ a2)
        return sign * np.log(-across + (1 - s @ a3) * np.sum(z * z, axis=1) / 2 + (1 + s @ a3) / 2)

    source = fr.Target(fr.Disc(np.tan(np.radians(10))), lambda x: (1 + np.sum(x * x, axis=1)) ** -2)
    solution = fr.Transport(source, problem.target, cost).solve(mesh_size=0.25)
    design, x = fr.solve(problem, mesh_size=0.25), OFFSETS * 0.17
    assert solution.map(x) == pytest.approx(design.map(x), abs=1e-5)
    assert np.ptp(solution.potential(x) - sign * design.potential(x)) < 1e-7


def q(t, order):
    """The function of the standard square, and its first two derivatives."""
    k = 8 * np.pi
    envelope = -(t**2) / k + 2 / k**3 + 1 / (4 * k)
    if order == 0:
        return envelope * np.cos(k * t) + 2 * t * np.sin(k * t) / k**2
    if order == 1:
        return (t**2 - 0.25) * np.sin(k * t)
    return 2 * t * np.sin(k * t) + k * (t**2 - 0.25) * np.cos(k * t)


def square_map(x):
    a, b = x.T
    return x + 4 * np.c_[q(a, 1) * q(b, 0), q(a, 0) * q(b, 1)]


def square_density(x):
    a, b = x.T
    diagonal = (1 + 4 * q(a, 2) * q(b, 0)) * (1 + 4 * q(a, 0) * q(b, 2))
    return diagonal - (4 * q(a, 1) * q(b, 1)) ** 2


SQUARE = fr.Transport(fr.Target(fr.Rectangle(1), square_density), fr.Target(fr.Rectangle(1)))


@pytest.mark.parametrize(("degree", "mesh_size"), [(1, 1 / 24), (2, 1 / 16), (3, 1 / 12)])
def test_the_standard_square_has_the_order_of_its_elements(degree, mesh_size):
    study = fr.refinement_study(
        SQUARE, degree=degree, levels=2, mesh_size=mesh_size, reference=square_map
    )
    assert study.fitted_order(degree) == pytest.approx(degree + 1, abs=0.2)
    assert study.fitted_order(degree, "u_error") > degree + 0.7
    assert study.warnings == () and 0.5 < study.rows[-1].effectivity < 2
    assert "w error" not in str(study) and "potential" in str(study)


def gaussian_to_disc():
    """The flux within r is 1 − exp(−2 r²), which gives the radius on the even disc."""

    def exact(x):
        offsets = x - [4, 1]
        squares = np.sum(offsets**2, axis=1, keepdims=True) + 1e-300
        return 2 * offsets * np.sqrt(np.expm1(-2 * squares) / np.expm1(-2) / squares)

    return fr.Transport(fr.Target(DISC.outline, fr.Gaussian(1)), fr.Target(fr.Disc(2))), exact


def test_a_study_follows_the_stated_outline_from_the_users_mesh(tmp_path):
    transport, exact = gaussian_to_disc()
    mesh = skfem.MeshTri.init_circle(2).translated((4, 1))
    given, finer = (
        fr.refinement_study(transport, degree=2, levels=2, mesh=mesh, reference=reference)
        for reference in (exact, None)
    )
    assert given.fitted_order(2) == pytest.approx(3, abs=0.3)
    assert finer.rows[0].l2_error == pytest.approx(given.rows[0].l2_error, rel=0.2)
    assert len(given.plot(tmp_path / "study.png").axes) == 4


@pytest.mark.parametrize("side", ["source", "target"])
def test_diagnostics_take_a_solution(side):
    transport, exact = gaussian_to_disc()
    found = fr.Diagnostics(transport.solve(mesh_size=0.25, side=side))
    assert pytest.approx(np.broadcast_to(-np.eye(2), found.C.shape)) == found.C
    data = found.to_meshio().point_data
    assert data["y"] == pytest.approx(exact(data["x"]), abs=5e-3)


def test_a_solution_starts_another_solve_and_the_callback_has_its_map():
    transport, exact = gaussian_to_disc()
    seen = []
    first = transport.solve(mesh_size=0.25)
    transport.solve(mesh_size=0.25, start=first, callback=seen.append)
    assert len(seen) <= 4 and seen[0].map(X) == pytest.approx(exact(X), abs=1e-3)


def test_an_outline_with_a_hollow_gets_its_share_of_the_mass():
    corner = fr.Polygon([(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)])
    solution = fr.Transport(fr.Target(fr.Rectangle(2)), fr.Target(corner)).solve()
    y = solution.map(np.random.default_rng(0).uniform(-1, 1, (20_000, 2)))
    counts, *_ = np.histogram2d(*y.T, bins=[[-1, 1, 3]] * 2)
    assert counts / 20_000 == pytest.approx(np.array([[1, 1], [1, 0]]) / 3, abs=0.01)


def squared(x, y):
    return np.sum((x - y) ** 2, axis=1)


@pytest.mark.parametrize(
    ("cost", "message"),
    [
        (lambda x, y: np.sqrt(squared(x + 9, y)), "singular"),
        (lambda x, y: (x - y)[:, 0] ** 2, "singular"),
        (lambda x, y: np.sum(x * x + y**4, axis=1), "singular"),
        (lambda x, y: squared(x, y) ** 2, "singular"),
        (lambda x, y: -x[:, 0] * y[:, 0] - x[:, 1] * y[:, 1] ** 2, "changes sign"),
        (lambda x, y: np.log(x[:, 0]) * y[:, 0], "not finite"),
        (lambda x, y: x - y, "two arrays of shape"),
        ("quadratic", "must be a function"),
    ],
)
def test_a_cost_without_a_map_is_refused(cost, message):
    with pytest.raises(fr.InputError, match=message):
        fr.Transport(fr.Target(fr.Disc(1)), fr.Target(fr.Disc(0.77, (0.31, 0.13))), cost)


def test_a_solve_that_is_cut_short_raises_with_its_solution():
    with pytest.raises(fr.ConvergenceError) as caught:
        gaussian_to_disc()[0].solve(method="alternating", max_iterations=1)
    assert not caught.value.design.converged


def test_a_cost_that_drowns_in_rounding_is_refused_with_advice_that_works():
    sides = fr.Target(fr.Disc(1e-4)), fr.Target(fr.Disc(1e3, center=(1e4, 0)))
    with pytest.raises(fr.InputError, match="Leave out its terms in x alone"):
        fr.Transport(*sides, lambda x, y: squared(x, y) / 2)
    solution = fr.Transport(*sides, lambda x, y: -np.sum(x * y, axis=1)).solve()
    assert solution.map([5e-5, 0]) == pytest.approx([10_500, 0], abs=0.01)
