"""The least-squares functional on one mesh.

J = α ½ ∫ ω² ‖C Dm − P‖² dp + (1 − α) ½ ∮ λ |m − b|² ds

The part of the norm that measures the asymmetry of P has the weight κ.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np
from scipy import sparse

from femreflector.fem.normal_equations import NormalEquations
from femreflector.fem.space import Space
from femreflector.geometry.coordinates import abs2
from femreflector.solver.projections import nearest_derivative
from femreflector.solver.scaled_problem import Matrix, ScaledProblem

ROUNDING = 1e-24  # a change of J below this is noise
NEARLY_DARK = 0.03  # of the mean density: the misfit counts half where the image is this dim
# κ in dark and in lit elements of a density with edges. Near an edge the elements cannot make both
# residuals small, and only r_E misplaces light; r_S is left to the check of the faces' slopes.
KAPPA = 0.02, 0.2
# Past so many boundary edges, λ of linear elements grows like 1 / h. With a fixed weight, short
# waves along the boundary cost too little, and the map's L² order stays near 1.8.
FEW_EDGES = 12

Watch = Callable[[np.ndarray, list[float]], None]  # is told m and each J so far, after an iteration


@dataclass(frozen=True, eq=False)
class State:
    """A map, and its projections at the quadrature points."""

    m: np.ndarray  # nodal values
    image: np.ndarray  # m
    C: Matrix
    g: np.ndarray  # the density of the image, at m
    F: np.ndarray
    derivatives: tuple[np.ndarray, np.ndarray]  # ∂m and ∂̄m
    conformal: np.ndarray  # with the shear, this is C Dm
    shear: np.ndarray
    t: np.ndarray  # what the conformal part should be: with q, this is P
    q: np.ndarray  # what the shear should be
    boundary: np.ndarray  # m on the boundary
    b: np.ndarray
    normal: np.ndarray  # of the image's boundary, at b


class Functional:
    """J for one stage on one mesh. The weight ω comes from the starting map, and then stays."""

    def __init__(
        self,
        transport: ScaledProblem,
        space: Space,
        m: np.ndarray,
        alpha: float,
        relaxed: bool = False,
        by_size: bool = True,
    ) -> None:
        """Unless `relaxed`, κ is 1, as the alternating method needs it.

        Unless `by_size`, λ does not depend on the mesh, as in the published method.
        """
        self.transport = transport
        self.space = space
        self.lagged_potential = (
            transport.lagged_potential.at(space.cells.where) if transport.lagged_potential else None
        )
        self.density = transport.domain_density(space)
        self.start = self.project(m)
        f = np.pi * self.density
        g = np.pi * self.start.g
        shear = abs(self.start.shear)
        # Bright places count somewhat more, and places that the map takes into the dark less.
        brightness = np.sqrt((1 + f) / 2) * g / (g + NEARLY_DARK)
        # The misfit is a relative one, so that no strongly stretched place rules J.
        stretch = 1 + self.start.F + shear * (np.minimum(f, 1) if transport.domain.rough else 1)
        # Such a place could then swallow light at no cost, and more of it on each finer mesh.
        surplus = (g * (abs2(self.start.conformal) - shear**2) - f).mean(axis=1, keepdims=True)
        self.weight = alpha * brightness * (1 + np.maximum(surplus, 0)) / stretch  # α ω²
        # A short edge with a long image could otherwise cut across the image at no cost.
        ends = self.start.boundary, space.boundary.points
        long, short = (abs(np.diff(points)).sum(axis=1, keepdims=True) for points in ends)
        self.boundary_weight = (1 - alpha) * np.maximum(long / short, 1)
        if by_size and space.degree == 1:
            self.boundary_weight *= max(len(short) / FEW_EDGES, 1)
        self.kappa = np.interp(f.mean(axis=1, keepdims=True), (0, 1), KAPPA if relaxed else (1, 1))

    def project(self, m: np.ndarray) -> State:
        """Steps 1 and 2: the nearest b and P."""
        cells = self.space.cells
        transport = self.transport
        image = cells.interpolate(m)
        boundary = self.space.boundary.interpolate(m)
        C = transport.matrix(cells.points, image, self.lagged_potential)
        g = transport.image_density(image)
        F = self.density / g + 1e-14
        conformal, shear = C.times(*(derivatives := cells.differentiate(m)))
        t, q = nearest_derivative(conformal, shear, F)
        b, normal = transport.image.nearest(boundary)
        return State(m, image, C, g, F, derivatives, conformal, shear, t, q, boundary, b, normal)

    def __call__(self, state: State) -> float:
        return float(self.by_element(state).sum())

    def distance(self, state: State, other: ScaledProblem) -> float:
        """The square of how far another held potential moves C Dm, in the terms of J."""
        cells = self.space.cells
        held = other.lagged_potential.at(cells.where) if other.lagged_potential else None
        C = other.matrix(cells.points, state.image, held)
        conformal, shear = C.times(*state.derivatives)
        change = abs2(state.conformal - conformal) + abs2(state.shear - shear)
        return cells.integrate(self.weight * change)

    def by_element(self, state: State) -> np.ndarray:
        cells = self.space.cells
        edge = self.space.boundary
        energy = (state.conformal.real - state.t) ** 2 + abs2(state.shear - state.q)
        inside = cells.weights * self.weight * (energy + self.kappa * state.conformal.imag**2)
        outside = edge.weights * self.boundary_weight / 2 * abs2(state.boundary - state.b)
        owners = edge.where.elements[:, 0]
        return inside.sum(axis=1) + np.bincount(owners, outside.sum(axis=1), len(inside))

    @cached_property
    def matrix(self) -> sparse.bsr_array:
        """forms.map_stiffness + forms.boundary_mass, in the pattern of Gauss–Newton's matrix."""
        equations = NormalEquations(self.space, 1)
        edge = self.space.boundary
        root = np.sqrt(self.boundary_weight * edge.weights)
        mass = edge.where.elements[:, 0], root[..., None] * edge.shapes[0], 0 * root
        stiffness = equations.gradient_rows(self.weight, np.zeros_like(self.weight))
        return equations.assemble(chain(stiffness, [mass]))[0]


@dataclass(frozen=True, eq=False)
class Minimum:
    """Where a method stopped."""

    state: State
    values: tuple[float, ...]  # J at the start, and after each iteration
    converged: bool
