"""The paper's iteration, with nothing added. It minimises

    J = α J_I + (1 − α) J_B,      J_I = ½ ∫ ‖C Dm − P‖² dx,      J_B = ½ ∮ |m − b|² ds

by alternating between b, P and m. It has no scaling, weights, continuation or acceleration, and it
runs on one mesh of the source. docs/method.md cites the paper, and states the steps.

The points x, z and b are complex numbers. C, Dm and P are real, and are indexed [element,
quadrature point, row, column].
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from femreflector.errors import InputError
from femreflector.fem.field import Field
from femreflector.fem.linear import factorize
from femreflector.fem.space import Space
from femreflector.geometry.coordinates import abs2
from femreflector.solver import forms, map_step
from femreflector.solver.equation import Equation
from femreflector.solver.projections import conformal_and_shear, nearest_matrix, real_matrix
from femreflector.solver.transport_problem import TransportProblem

DEFAULT_ALPHA = 0.1  # the paper's, for its uniform cases
FIRST_POTENTIAL_PASSES = 10  # where Φ depends on u1, so many solves find that of the first guess


class Iterate(NamedTuple):
    """A map, with its own C and its own nearest P and b."""

    m: Field
    u1: Field | None  # None where C does not depend on it
    equation: Equation  # anchored at this map's m(0)
    C: np.ndarray
    is_conformal: bool
    residual: np.ndarray  # C Dm − P
    boundary: np.ndarray  # m at the boundary's quadrature points
    b: np.ndarray
    interior_parts: np.ndarray  # of J_I, for each element
    boundary_parts: np.ndarray  # of J_B, for each boundary edge


class PublishedMethod:
    """The steps of the paper, in a space of elements on a mesh in x."""

    def __init__(self, problem: TransportProblem, space: Space) -> None:
        self.problem = problem
        self.space = space
        self.alpha = problem.settings.alpha or DEFAULT_ALPHA

        # Both densities have the flux 1.
        f = problem.source_density(problem.source_outline.clamp(space.cells.points))
        self.f = f / space.cells.integrate(f)
        self.target_flux = _target_flux(problem)

        # u1 lies one degree above m. A spring on its first node fixes its constant.
        self.potential_space = Space(space.mesh, space.degree + 1)
        laplacian = forms.potential_stiffness.assemble(self.potential_space.cells.basis, kappa=1.0)
        laplacian[0, 0] *= 2
        self._solve_neumann = factorize(laplacian)

    def iterates(self, first_guess: np.ndarray) -> Iterator[Iterate]:
        """The first guess, which is given by its nodal values, and then each iterate after it."""
        m = self.space.field(first_guess)
        equation = self.problem.equation
        u1 = None
        if not equation.separable:
            for _ in range(FIRST_POTENTIAL_PASSES):
                u1, equation = self.potential(m, u1)

        while True:
            iterate = self.project(m, u1, equation)
            yield iterate
            m = self.next_map(iterate)
            if not equation.separable:  # otherwise nothing needs u1 before the end
                u1, equation = self.potential(m, u1)

    def project(self, m: Field, u1: Field | None, equation: Equation) -> Iterate:
        """Steps 1 and 2, at each quadrature point by itself."""
        cells = self.space.cells
        edges = self.space.boundary
        target = self.problem.target_outline
        scale = equation.scale

        # Step 1: b is the point of the target's boundary that is nearest to m.
        boundary = edges.interpolate(m.values)
        b = target.nearest(scale * boundary)[0] / scale

        # Step 2: P is the definite symmetric matrix nearest to C Dm, with det P = F det C.
        z = cells.interpolate(m.values)
        potential = None if u1 is None else u1.at(cells.where)
        conformal, shear = equation.mixed_derivative("source", cells.points, z, potential)
        C = real_matrix(conformal, 0 if shear is None else shear)
        C_Dm = C @ real_matrix(*cells.differentiate(m.values))
        g = self.problem.target_density(target.clamp(scale * z)) * scale**2 / self.target_flux
        F = self.f / g
        P = equation.sign * nearest_matrix(equation.sign * C_Dm, F * np.linalg.det(C))

        residual = C_Dm - P
        return Iterate(
            m,
            u1,
            equation,
            C,
            is_conformal=shear is None,
            residual=residual,
            boundary=boundary,
            b=b,
            interior_parts=(cells.weights * (residual**2).sum(axis=(2, 3))).sum(axis=1) / 2,
            boundary_parts=(edges.weights * abs2(boundary - b)).sum(axis=1) / 2,
        )

    def next_map(self, iterate: Iterate) -> Field:
        """Step 3: for every η, α ∫ (C Dm − P) : C Dη dx + (1 − α) ∮ (m − b) · η ds = 0."""
        wanted = -iterate.C.mT @ iterate.residual
        columns = np.moveaxis(wanted[..., 0, :] + 1j * wanted[..., 1, :], -1, 0)
        load = map_step.step_load(
            self.space, self.alpha, 1 - self.alpha, columns, iterate.boundary, iterate.b
        )
        matrix = self.step_matrix(iterate)
        change = map_step.apply(factorize(matrix), matrix, load)
        return self.space.field(iterate.m.values + change)

    def step_matrix(self, iterate: Iterate) -> sparse.csr_array:
        """The matrix of step 3, with this iterate's C."""
        isotropic, skew = conformal_and_shear(iterate.C.mT @ iterate.C)
        return map_step.step_matrix(
            self.space,
            self.alpha,
            1 - self.alpha,
            isotropic.real,
            skew=None if iterate.is_conformal else skew,
        )

    def potential(self, m: Field, last_u1: Field | None) -> tuple[Field, Equation]:
        """The u1 with ∫ ∇u1 · ∇v dx = ∫ Φ · ∇v dx for every v, and the anchored equation.

        Where Φ depends on u1, it takes the last one, and the anchor at x = 0 fixes the constant.
        """
        cells = self.potential_space.cells
        equation = self.problem.equation
        origin = np.array([0j])
        lagged = None
        if not equation.separable:
            axial_z = complex(m(origin)[0])
            equation = equation.anchored_at(axial_z)
            anchor = equation.anchor_potential(axial_z)
            lagged = last_u1.at(cells.where) if last_u1 else np.full(cells.points.shape, anchor)

        phi = equation.gradient("source", cells.points, m.at(cells.where), lagged)
        components = np.array([phi.real, phi.imag])
        load = forms.potential_load.assemble(cells.basis, kappa=1.0, cost_gradient=components)
        u1 = self.potential_space.field(self._solve_neumann(load))
        if not equation.separable:
            u1 = self.potential_space.field(u1.values + anchor - u1(origin)[0])
        return u1, equation

    def by_element(self, iterate: Iterate) -> np.ndarray:
        """Each element's part of J, including that of its boundary edges."""
        owners = self.space.boundary.where.elements[:, 0]
        on_edges = np.bincount(owners, iterate.boundary_parts, len(iterate.interior_parts))
        return self.alpha * iterate.interior_parts + (1 - self.alpha) * on_edges


def _target_flux(problem: TransportProblem) -> float:
    """The integral of the target's density over its outline. The density must be positive."""
    y, weights = problem.target_outline.quadrature(512)
    density = problem.target_density(y)
    if not density.min() > 0:
        raise InputError(
            'solver.method = "published" divides by the target\'s density, so the target must be '
            "convex, and nowhere black; give it a floor, or use another method"
        )
    return float(weights @ density)
