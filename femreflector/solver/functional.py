"""The least-squares functional on one mesh. docs/method.md defines the symbols.

    J = α ½ ∫ ω² ‖σ C Dm − P‖² dp + (1 − α) ½ ∮ λ |m − b|² ds

The part of the norm that measures the asymmetry of C Dm has the weight κ:

    ½ ‖σ C Dm − P‖² = (Re K − τ)² + |Q − q|² + κ (Im K)²
"""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass

import numpy as np

from femreflector.fem.element_matrices import ElementMatrices
from femreflector.fem.space import Space
from femreflector.geometry.coordinates import abs2
from femreflector.solver.projections import nearest_derivative
from femreflector.solver.scaled_problem import Matrix, ScaledProblem

ROUNDING = 1e-24  # of J, in double precision
# The misfit counts half where the image's density is this share of its mean.
LOW_IMAGE_DENSITY = 0.03
# κ for a density with edges: in an empty element, and in one of at least the mean density. Near an
# edge the elements cannot make both residuals small, and only r_E misplaces flux. So r_S counts
# less, and the check of the slope errors in adaptivity.py bounds it.
RELAXED_KAPPA = 0.02, 0.2
# Past this many boundary edges, λ of linear elements grows like 1 / h. With a fixed weight, short
# waves along the boundary cost too little, and the map's L² order stays near 1.8.
FEW_EDGES = 12

# A method calls this after each iteration, with the new state and every J so far.
Watch = Callable[["State", list[float]], None]


@dataclass(frozen=True, eq=False)
class State:
    """A map, with its nearest P and b. Every array but `m` is indexed [element, point]."""

    m: np.ndarray  # complex nodal values

    # At the quadrature points of the elements:
    image: np.ndarray  # m
    derivatives: tuple[np.ndarray, np.ndarray]  # ∂m and ∂̄m
    C: Matrix
    g: np.ndarray  # the image's density at m
    F: np.ndarray  # f / g, which det Dm should equal
    conformal: np.ndarray  # K, the conformal part of σ C Dm
    shear: np.ndarray  # Q, the rest of it
    t: np.ndarray  # τ, the conformal part of P
    q: np.ndarray  # the shear of P

    # At the quadrature points of the boundary edges:
    boundary: np.ndarray  # m
    b: np.ndarray  # the nearest point of the image's boundary
    normal: np.ndarray  # N, the outward normal at b


@dataclass(frozen=True, eq=False)
class Minimum:
    """Where a method stopped."""

    state: State
    values: tuple[float, ...]  # J at the start, and after each iteration
    converged: bool


class Functional:
    """J for one stage of the continuation, on one mesh. Call it with a State for its value.

    The weights come from the starting map, and then stay fixed. `weight` is α ω² at the quadrature
    points, `boundary_weight` is (1 − α) λ on each boundary edge, and `kappa` is κ on each element.
    """

    def __init__(
        self,
        scaled: ScaledProblem,
        space: Space,
        m: np.ndarray,
        alpha: float,
        relaxed: bool = False,
    ) -> None:
        """`m` holds the nodal values of the starting map.

        With `relaxed`, κ follows RELAXED_KAPPA. Otherwise it is 1, as the alternating method needs.
        """
        self.scaled = scaled
        self.space = space
        self.alpha = alpha
        self.rounding = ROUNDING + scaled.equation.noise**2  # a smaller change of J is noise
        self.lagged_potential = scaled.lagged_potential_at(space.cells.where)
        self.density = scaled.domain_density(space)
        self.start = self.project(m)
        self.is_held = np.zeros(space.size, bool)  # for each node, whether it must not move

        f = np.pi * self.density  # a flux of 1 on the area π, rescaled to the mean 1
        self.weight = self._interior_weight(alpha, f)
        self.boundary_weight = self._boundary_weight(alpha)
        kappa_range = RELAXED_KAPPA if relaxed else (1, 1)
        self.kappa = np.interp(f.mean(axis=1, keepdims=True), (0, 1), kappa_range)

    def _interior_weight(self, alpha: float, f: np.ndarray) -> np.ndarray:
        """α ω², where ω² = √((1 + f) / 2) · g / (g + 0.03) · (1 + S) / (1 + F + |Q|)."""
        start = self.start
        g = np.pi * start.g
        shear = abs(start.shear)

        # Dense places count somewhat more, and places whose image is nearly empty count less.
        importance = np.sqrt((1 + f) / 2) * g / (g + LOW_IMAGE_DENSITY)

        # Dividing by the stretch makes the misfit relative, so that no stretched place rules J.
        if self.scaled.domain.rough:
            stretch = 1 + start.F + shear * np.minimum(f, 1)
        else:
            stretch = 1 + start.F + shear

        # Such a place could then absorb flux at no cost, and more of it on each finer mesh. So an
        # element's weight grows with its surplus S.
        determinant = abs2(start.conformal) - shear**2
        surplus = (g * determinant - f).mean(axis=1, keepdims=True)
        return alpha * importance * (1 + np.maximum(surplus, 0)) / stretch

    def _boundary_weight(self, alpha: float) -> np.ndarray:
        """(1 − α) λ, where λ = max(|dm/ds|, 1).

        Without λ, a short edge with a long image could cut across the image at no cost.
        """
        lengths = _polyline_lengths(self.space.boundary.points)
        image_lengths = _polyline_lengths(self.start.boundary)
        weight = (1 - alpha) * np.maximum(image_lengths / lengths, 1)
        if self.space.degree == 1:
            weight *= max(len(lengths) / FEW_EDGES, 1)
        return weight

    def on_part(self, elements: np.ndarray, m: np.ndarray) -> "Functional":
        """The terms of J that belong to these elements, starting from the whole mesh's map m.

        The nodes that they share with other elements are held, so the rest of J cannot change.
        """
        whole = self.space
        space = Space(whole.mesh.part(elements), whole.degree, whole.snap)
        nodes = np.zeros(space.size, int)  # the number of each in the whole mesh
        nodes[space.dofs] = whole.dofs[elements]

        part = copy(self)
        part.space = space
        part.density = self.density[elements]
        part.weight = self.weight[elements]
        part.kappa = self.kappa[elements]
        if self.lagged_potential is not None:
            part.lagged_potential = self.lagged_potential[elements]

        # A side along which the part was cut out has no boundary term.
        side_weights = np.zeros(whole.mesh.triangles.shape)
        side_weights[whole.mesh.neighbours < 0] = self.boundary_weight[:, 0]
        part.boundary_weight = side_weights[elements][space.mesh.neighbours < 0, None]

        elements_at_node = np.bincount(whole.dofs.ravel())
        part.is_held = np.bincount(space.dofs.ravel()) < elements_at_node[nodes]
        part.start = part.project(m[nodes])
        return part

    def project(self, m: np.ndarray) -> State:
        """Steps 1 and 2 of the method: the nearest b and P for the map with these nodal values."""
        cells = self.space.cells
        image = cells.interpolate(m)
        C = self.scaled.matrix(cells.points, image, self.lagged_potential)
        g = self.scaled.image_density(image)
        F = self.density / g + 1e-14  # the projection needs F > 0
        derivatives = cells.differentiate(m)
        conformal, shear = C.times(*derivatives)
        t, q = nearest_derivative(conformal, shear, F)

        boundary = self.space.boundary.interpolate(m)
        b, normal = self.scaled.image.nearest(boundary)
        return State(
            m=m,
            image=image,
            derivatives=derivatives,
            C=C,
            g=g,
            F=F,
            conformal=conformal,
            shear=shear,
            t=t,
            q=q,
            boundary=boundary,
            b=b,
            normal=normal,
        )

    def __call__(self, state: State) -> float:
        return float(self.by_element(state).sum())

    def by_element(self, state: State) -> np.ndarray:
        """Each element's part of J, including that of its boundary edges."""
        interior = self._interior_by_element(state)
        owners = self.space.boundary.where.elements[:, 0]
        on_edges = self._boundary_by_edge(state)
        return interior + np.bincount(owners, weights=on_edges, minlength=len(interior))

    def interior_and_boundary(self, state: State) -> tuple[float, float]:
        """The weighted J_I and J_B in J = α J_I + (1 − α) J_B."""
        interior = self._interior_by_element(state).sum() / self.alpha
        boundary = self._boundary_by_edge(state).sum() / (1 - self.alpha)
        return float(interior), float(boundary)

    def _interior_by_element(self, state: State) -> np.ndarray:
        energy_misfit = (state.conformal.real - state.t) ** 2 + abs2(state.shear - state.q)
        misfit = energy_misfit + self.kappa * state.conformal.imag**2
        return (self.space.cells.weights * self.weight * misfit).sum(axis=1)

    def _boundary_by_edge(self, state: State) -> np.ndarray:
        weights = self.space.boundary.weights * self.boundary_weight / 2
        return (weights * abs2(state.boundary - state.b)).sum(axis=1)

    def change_from_potential(self, state: State, updated: ScaledProblem) -> float:
        """α ½ ∫ ω² ‖(C′ − C) Dm‖², where C′ belongs to the lagged potential of `updated`."""
        cells = self.space.cells
        C = updated.matrix(cells.points, state.image, updated.lagged_potential_at(cells.where))
        conformal, shear = C.times(*state.derivatives)
        change = abs2(state.conformal - conformal) + abs2(state.shear - shear)
        return cells.integrate(self.weight * change)

    @property
    def matrix(self) -> ElementMatrices:
        """forms.map_stiffness + forms.boundary_mass, for one component of the map."""
        local = self.space.cells.stiffness(self.weight)

        edges = self.space.boundary
        values = edges.shapes[0]
        weighted = (self.boundary_weight * edges.weights)[..., None] * values
        owners = edges.where.elements[:, 0]
        np.add.at(local, owners, weighted.transpose(0, 2, 1) @ values)
        return ElementMatrices(local, self.space.dofs)


def _polyline_lengths(points: np.ndarray) -> np.ndarray:
    """The length of the polyline through each row of complex points, as a column."""
    return abs(np.diff(points)).sum(axis=1, keepdims=True)
