import numpy as np
import pytest
from scipy.interpolate import BSpline, NdBSpline
from scipy.ndimage import binary_dilation

from femreflector.geometry import semidefinite as cones
from femreflector.geometry.bounded_fit import SECOND, BoundedFit, _step_length
from femreflector.geometry.spline_fit import Forms
from femreflector.geometry.spline_surface import SplineSurface
from femreflector.geometry.splines import Axis, Spline, grid_points

AXES = Axis.on(np.array([-1, -0.7, 0.1, 0.2, 1]), 5), Axis.on(np.array([0, 0.3, 0.5, 2]), 5)
GRID = AXES[0].cuts(5), AXES[1].cuts(6)


@pytest.mark.parametrize("order", [0, 1, 2])
def test_basis_agrees_with_scipy(order):
    axis = AXES[0]
    expected = BSpline(axis.knots, np.eye(axis.size), 5)(GRID[0], order)
    assert axis.basis(GRID[0], order).toarray() == pytest.approx(expected, abs=1e-9)


def test_a_polynomial_is_reproduced_with_its_derivatives():
    t = grid_points(GRID)
    spline = Spline.through(AXES, GRID, t.real**5 * t.imag**2)
    assert spline.on_grid(GRID, (1, 1)) == pytest.approx(10 * t.real**4 * t.imag, abs=1e-8)
    assert spline(np.array([0.5 + 1.5j]), (2, 0)) == pytest.approx(20 * 0.5**3 * 1.5**2)


def test_normal_equations_agree_with_a_dense_solve():
    rng, forms = np.random.default_rng(1), Forms.of_values(AXES, GRID)
    weight, load = rng.uniform(1, 2, (len(GRID[0]), len(GRID[1]))), rng.normal(size=forms.shape)
    terms = [
        ((0, 0), (0, 0)),
        ((2, 0), (2, 0)),
        ((2, 0), (0, 1)),
        ((0, 1), (2, 0)),
        ((0, 1), (0, 1)),
    ]

    def rows(orders):
        return np.kron(*(AXES[k].basis(GRID[k], orders[k]).toarray() for k in (0, 1)))

    dense = sum(rows(a).T @ (weight.reshape(-1, 1) * rows(b)) for a, b in terms)
    found = forms.factor(forms.matrix((a, b, weight) for a, b in terms))(load)
    assert found.ravel() == pytest.approx(np.linalg.solve(dense, load.ravel()), rel=1e-4, abs=1e-6)


def test_coefficients_of_a_derivative_give_its_values():
    finer = tuple(Axis.on(axis.breaks, 5, repeats=3) for axis in AXES)
    forms = Forms.of_coefficients(AXES, finer)
    v = np.random.default_rng(2).normal(size=forms.shape)
    for orders in (2, 0), (1, 1), (0, 2):
        derivative = Spline(finer, forms.apply(v, orders))
        assert derivative.on_grid(GRID) == pytest.approx(Spline(AXES, v).on_grid(GRID, orders))


def test_cone_algebra_agrees_with_matrices():
    def matrix(s):
        return np.moveaxis(np.array([[s[0] + s[1], s[2]], [s[2], s[0] - s[1]]]), -1, 0)

    y, d, w = np.random.default_rng(3).normal(size=(3, 3, 20))
    y[0] = 0.1 + np.hypot(y[1], y[2])
    product = matrix(y) @ matrix(d) @ matrix(w)
    assert matrix(cones.symmetric_product(y, d, w)) == pytest.approx((product + product.mT) / 2)
    assert matrix(cones.inverse(y)) == pytest.approx(np.linalg.inv(matrix(y)))

    shares = cones.step_shares(y, d)
    least = np.linalg.eigvalsh(matrix(y + shares * d))[:, 0]
    assert least[shares < 1] == pytest.approx(0, abs=1e-12)
    assert (least[shares == 1] > 0).all()

    values, vectors = np.linalg.eigh(matrix(d))
    raised = vectors * np.maximum(values, 0.2)[:, None] @ vectors.mT
    assert matrix(cones.raised_to(d, np.full(20, 0.2))) == pytest.approx(raised)


@pytest.mark.parametrize("spans", [(3, 7), (7, 3), (2, 1)])
def test_the_banded_factor_agrees_with_a_dense_solve_whichever_axis_is_shorter(spans):
    axes = [Axis.on(np.linspace(0, 1, count + 1), 3) for count in spans]
    grid = [np.linspace(0, 1, 6 * count) for count in spans]
    forms = Forms.of_values(axes, grid)
    random = np.random.default_rng(0)
    weights = random.uniform(1, 2, [len(points) for points in grid])
    load = random.normal(size=forms.shape)
    found = forms.factor(forms.matrix([((0, 0), (0, 0), weights)]))(load)

    basis = np.kron(axes[0].basis(grid[0]).toarray(), axes[1].basis(grid[1]).toarray())
    expected = np.linalg.solve(basis.T * weights.ravel() @ basis, load.ravel())
    assert found.ravel() == pytest.approx(expected, abs=1e-7 * abs(expected).max())


class _Convex(BoundedFit):
    """Least squares for the values on GRID, where S is the spline's Hessian."""

    ENTRIES = np.array([[0.5, 0.5, 0], [0, 0, 1], [0.5, -0.5, 0]])  # [derivative, entry]

    def __init__(self, values):
        self.values = values
        self.controls = Forms.of_values(AXES, GRID)
        self.areas = np.ones(values.shape)
        self.bounded = np.ones(values.shape, bool)
        self.stencil = self.controls.matrix([((0, 0), (0, 0), self.areas)])
        self.nu = 1e-4

    def matrices(self, v):
        hessian = [self.controls.apply(v, orders) for orders in SECOND]
        return np.tensordot(self.ENTRIES.T, hessian, axes=1)

    def rates(self, v):
        return np.multiply.outer(np.r_[np.zeros((2, 3)), self.ENTRIES], self.areas)

    def load(self, v, rates):
        return self.controls.vector([((0, 0), self.values - self.controls.apply(v, (0, 0)))])


def test_the_convex_fit_to_a_saddle_straightens_its_concave_direction():
    x, y = np.meshgrid(*GRID, indexing="ij")
    saddle = y**2 - x**2
    start = Spline.through(AXES, GRID, saddle).coefficients
    fit = Spline(AXES, _Convex(saddle).within_bound(start))
    line = np.polyval(np.polyfit(GRID[0], -(GRID[0] ** 2), deg=1), x)
    assert fit.on_grid(GRID) == pytest.approx(y**2 + line, abs=1e-3)
    assert fit.on_grid(GRID, (2, 0)).min() > 0


def test_a_step_is_cut_short_where_it_would_more_than_double_the_worst_violation():
    excess = cones.IDENTITY * np.array([-1.0, 3.0])
    assert _step_length(excess, change=cones.IDENTITY * np.array([0.5, -4.0])) == 1
    length = _step_length(excess, change=cones.IDENTITY * np.array([0.5, -10.0]))
    assert 3 - 10 * length == pytest.approx(-2, abs=0.02)


def test_a_mesh_and_its_strips_hold_the_cells_with_a_corner_inside_the_edge():
    t = grid_points(GRID)
    saddle = Spline.through(AXES, GRID, np.dstack([t.real, t.imag, t.real * t.imag]))
    angles = np.linspace(0, 2 * np.pi, 200, endpoint=False)
    surface = SplineSurface(saddle, edge=0.1 + 0.9j + 0.73 * np.exp(1j * angles))
    nodes = grid_points(saddle.fine_grid(40))
    used = binary_dilation(abs(nodes - (0.1 + 0.9j)) < 0.73, np.ones((3, 3)))
    x, y = nodes[used].real, nodes[used].imag
    normals = np.c_[-y, -x, np.ones_like(x)] / np.sqrt(1 + x**2 + y**2)[:, None]

    for meshes in [surface.sampled(40)], list(surface.node_strips(40)):
        assert np.vstack([mesh.points for mesh in meshes]) == pytest.approx(np.c_[x, y, x * y])
        assert np.vstack([mesh.normals for mesh in meshes]) == pytest.approx(normals)


@pytest.mark.parametrize("orders", [(0, 0), (1, 0), (1, 1), (0, 2)])
@pytest.mark.parametrize(("components", "unit"), [((), 1), ((3,), 1), ((), 1 + 2j)])
def test_scattered_values_agree_with_scipy_even_past_the_ends(orders, components, unit):
    random = np.random.default_rng(0)
    axes = AXES[0], Axis.on(np.array([0, 0.3, 0.5, 2]), degree=3, repeats=2)
    coefficients = random.normal(size=(axes[0].size, axes[1].size, *components))
    pairs = random.uniform([-1.1, -0.1], [1.1, 2.1], (3, 3000, 2))
    pairs[0, :2] = [[-1, 0], [1, 2]]
    expected = NdBSpline((axes[0].knots, axes[1].knots), coefficients, (5, 3))(pairs, nu=orders)
    found = Spline(axes, unit * coefficients)(pairs @ [1, 1j], orders)
    assert np.allclose(found, unit * expected)
