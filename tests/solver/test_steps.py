"""The pointwise projection and the linearisation, against brute force."""

from dataclasses import replace

import numpy as np
import pytest
from skfem import CellBasis, ElementVector

import femreflector as fr
from femreflector.design.solving import OpticalTransport
from femreflector.fem.element_matrices import ElementMatrices
from femreflector.fem.normal_equations import NormalEquations
from femreflector.fem.space import Space
from femreflector.solver import forms
from femreflector.solver.alternating import alternate
from femreflector.solver.functional import Functional
from femreflector.solver.gauss_newton import gauss_newton, known_fields, linearised
from femreflector.solver.potential import solve_potential
from femreflector.solver.projections import nearest_on_hyperbola
from femreflector.solver.scaled_problem import ScaledProblem


def test_no_point_of_the_hyperbola_is_nearer_than_the_projection():
    random = np.random.default_rng(3)
    t, r = random.uniform(-3, 6, 400), random.uniform(0, 4, 400) * random.integers(0, 2, 400)
    F = 10 ** random.uniform(-10, 2, 400)
    found_t, found_r = nearest_on_hyperbola(t, r, F)
    assert found_t**2 - found_r**2 == pytest.approx(F, abs=1e-12)
    rho = np.linspace(0, 8, 4001)[:, None]
    least = np.hypot(np.sqrt(F + rho**2) - t, rho - r).min(axis=0)
    assert (np.hypot(found_t - t, found_r - r) <= least + 1e-12).all()


def skew_functional(side, branch):
    problem = fr.Problem(
        fr.LaserDiode(divergence=(50, 30), half_angle=(25, 18)),
        fr.Target(fr.Ellipse((3, 2), (-5, 4)), fr.Gaussian(3)),
        fr.Layout(
            polar_angle=70,
            azimuth=25,
            target_distance=8,
            reduced_path_length=20,
            first_mirror_distance=9,
            branch=branch.replace("lens", "convex"),
        ),
    )
    if branch == "lens":
        layout = fr.Layout(polar_angle=8, azimuth=25, target_distance=30)
        target = fr.Target(fr.Ellipse((5, 3), (-1, 0.5)), fr.Gaussian(5))
        lens = fr.Lens(index=1.7, distance=6, thickness=14)
        problem = replace(problem, layout=layout, target=target, lens=lens)
    transport = replace(ScaledProblem.of(OpticalTransport.of(problem)), side=side)
    space = Space(transport.domain.mesh(3), 2)
    m = 0.9 * transport.first_guess(space.nodes) + 0.02 * space.nodes**2
    transport = solve_potential(transport, space.field(m), 1.0, 0.1)
    return Functional(transport, space, m, 0.4, relaxed=True)


@pytest.mark.parametrize("side", ["source", "target"])
@pytest.mark.parametrize("branch", ["convex", "concave", "lens"])
def test_the_gradient_of_the_functional_matches_differences(side, branch):
    functional = skew_functional(side, branch)
    space, m, gram = functional.space, functional.start.m, NormalEquations(functional.space, 2)
    _, gradient = gram.assemble(linearised(functional, functional.start, gram.chunks()))
    step = 1e-7 * np.random.default_rng(0).normal(size=2 * space.size)
    ahead, behind = (functional(functional.project(m + k * step.view(complex))) for k in (1, -1))
    assert gradient @ step == pytest.approx((ahead - behind) / 2, rel=1e-4)


@pytest.mark.parametrize("side", ["source", "target"])
@pytest.mark.parametrize("branch", ["concave", "lens"])
def test_the_fast_assembler_equals_the_plain_forms(side, branch):
    functional = skew_functional(side, branch)
    space, state, equations = (
        functional.space,
        functional.start,
        NormalEquations(functional.space, 2),
    )
    matrix, gradient = equations.assemble(linearised(functional, state, equations.chunks()))

    inside, edge = map(vars, known_fields(functional, state))
    cells, boundary = (
        CellBasis(b.mesh, ElementVector(b.elem), elements=b.tind, quadrature=b.quadrature)
        for b in (space.cells.basis, space.boundary.basis)
    )
    plain = forms.newton_stiffness.assemble(cells, **inside)
    plain += forms.newton_boundary_mass.assemble(boundary, **edge)
    assert matrix.tocsr().toarray() == pytest.approx(plain.toarray(), abs=1e-12)
    plain = forms.newton_gradient.assemble(cells, **inside)
    plain += forms.newton_boundary_gradient.assemble(boundary, **edge)
    assert gradient == pytest.approx(plain, abs=1e-12)


@pytest.mark.parametrize("branch", ["concave", "lens"])
def test_a_part_of_the_functional_changes_as_the_whole_does(branch):
    whole = skew_functional("target", branch)
    centres = whole.space.mesh.corners.mean(axis=1)
    elements = np.flatnonzero(centres.real > 0.3 * centres.imag)
    part = whole.on_part(elements, whole.start.m)

    minimum = gauss_newton(part, accuracy=0.5)
    assert minimum.values[-1] < minimum.values[0]
    moved = abs(minimum.state.m - part.start.m)
    assert moved[part.is_held].max() < 1e-6 * moved.max()

    m = whole.start.m.copy()
    m[whole.space.dofs[elements]] = minimum.state.m[part.space.dofs]
    fall = whole(whole.start) - whole(whole.project(m))
    assert fall == pytest.approx(minimum.values[0] - minimum.values[-1], rel=1e-5)


def test_the_fast_assembler_equals_the_plain_forms_of_step_3_and_the_potential():
    functional = skew_functional("target", "convex")
    space = functional.space
    plain = forms.map_stiffness.assemble(space.cells.basis, weight=functional.weight)
    plain += forms.boundary_mass.assemble(space.boundary.basis, weight=functional.boundary_weight)
    assert functional.matrix.tocsr().toarray() == pytest.approx(plain.toarray(), abs=1e-12)

    # Step 3 minimises J with P and b frozen, so its equations are the gradient of that.
    state, step = functional.start, 1e-6 * np.random.default_rng(0).normal(size=2 * space.size)
    turned = np.conj(state.C.e) * state.t
    known = {
        "weight": functional.weight,
        "wanted": np.array([turned + state.q, 1j * (turned - state.q)]),
    }
    load = forms.map_load.assemble(space.cells.basis, **known)
    edge = {"weight": functional.boundary_weight, "b": state.b, "m": 0 * state.b}
    load += forms.boundary_load.assemble(space.boundary.basis, **edge)

    def frozen(m):
        dm, shear = space.cells.differentiate(m)
        inside = abs(state.C.e * dm - state.t) ** 2 + abs(shear - state.q) ** 2
        outside = abs(space.boundary.interpolate(m) - state.b) ** 2 / 2
        return space.cells.integrate(known["weight"] * inside) + space.boundary.integrate(
            edge["weight"] * outside
        )

    change = (frozen(state.m + step.view(complex)) - frozen(state.m - step.view(complex))) / 2
    assert (plain @ state.m - load).view(float) @ step == pytest.approx(change, rel=1e-7)

    space = Space(space.mesh, 4)
    basis = space.cells.basis
    field = space.cells.points**2
    kappa = 2 + field.real
    matrix = ElementMatrices(space.cells.stiffness(kappa), space.dofs).tocsr()
    load = space.cells.gradient_load(kappa * field, space.size)
    plain = forms.potential_stiffness.assemble(basis, kappa=kappa)
    assert matrix.toarray() == pytest.approx(plain.toarray(), abs=1e-10)
    known = {"kappa": kappa, "cost_gradient": np.array([field.real, field.imag])}
    assert load == pytest.approx(forms.potential_load.assemble(basis, **known), abs=1e-12)


def test_the_squares_of_the_residuals_sum_to_the_functional():
    functional = skew_functional("source", "convex")
    space, (inside, edge) = functional.space, known_fields(functional, functional.start)
    squares = (
        forms.energy_residual(inside) ** 2 + inside.kappa * forms.symmetry_residual(inside) ** 2
    )
    total = space.cells.integrate(inside.weight * squares)
    total += edge.weight / 2 * space.boundary.integrate(forms.boundary_residual(edge) ** 2)
    assert total == pytest.approx(functional(functional.start), rel=1e-12)


def test_anderson_finds_the_fixed_point_of_the_plain_iteration_in_far_fewer_steps():
    functional = skew_functional("source", "concave")
    quick, plain = (alternate(functional, 1e-5, accelerated=each) for each in (True, False))
    assert quick.converged
    assert quick.state.m == pytest.approx(plain.state.m, abs=1e-5)
    assert len(quick.values) < len(plain.values) / 2
