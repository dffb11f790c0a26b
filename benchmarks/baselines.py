"""What the solver is held against."""

from collections.abc import Callable

import numpy as np
from skfem import Basis, ElementTriP2, ElementVector, MeshTri, condense
from skfem.models.elasticity import linear_elasticity

from femreflector.design.solving import OpticalTransport
from femreflector.fem.field import Field
from femreflector.fem.space import Space
from femreflector.geometry.coordinates import to_pairs
from femreflector.problem.problem import Problem
from femreflector.solver.alternating import alternate
from femreflector.solver.functional import Functional
from femreflector.solver.scaled_problem import ScaledProblem

ITERATIONS = 200


def rings_for(nodes: float, degree: int) -> int:
    """A disc with n rings has about 3 (degree × n + ½)² nodes."""
    return round((np.sqrt(nodes / 3) - 0.5) / degree)


def paper_settings(problem: Problem, nodes: float, alpha: float) -> Field:
    """The map z = m(x) by alternation on one mesh of linear elements, from the first guess."""
    transport = ScaledProblem.of(OpticalTransport.of(problem))
    source, target = transport.source, transport.target
    space = Space(source.mesh(rings_for(nodes, 1)), 1)
    functional = Functional(
        transport, space, transport.first_guess(space.nodes), alpha, scale_boundary_weight=False
    )
    minimum = alternate(functional, 0.0, ITERATIONS, accelerated=False)
    if not minimum.converged and len(minimum.values) <= ITERATIONS:
        raise RuntimeError(f"the baseline diverged after {len(minimum.values) - 1} iterations")
    mesh = space.mesh.scaled(source.radius, source.centre)
    return Field(mesh, 1, target.centre + target.radius * minimum.state.m)


def discrete_transport(problem: Problem, count: int) -> tuple[np.ndarray, Callable, Callable]:
    """For two discs: points x, the call of POT's `emd`, and what turns its plan into points y."""
    import ot

    k = np.arange(count)
    sunflower = np.sqrt((k + 0.5) / count) * np.exp(1j * np.pi * (3 - np.sqrt(5)) * k)
    x, y = (o.box[1].real * sunflower for o in (problem.aperture, problem.target.outline))
    f, g, layout = problem.source.density(x), problem.target.level(y), problem.layout
    cost = -layout.sign * layout.cost(x[:, None], y / layout.reduced_path_length)
    return (
        to_pairs(x),
        lambda: ot.emd(f / f.sum(), g / g.sum(), cost, numItermax=10**9),
        lambda plan: plan @ to_pairs(y) / plan.sum(axis=1, keepdims=True),
    )


def elasticity_factorisation() -> tuple[int, Callable]:
    """A yardstick of the machine's speed, which owes nothing to our own linear solver."""
    from scipy.sparse.linalg import splu

    mesh = MeshTri.init_tensor(np.linspace(0, 1, 57), np.linspace(0, 1, 56))
    basis = Basis(mesh, ElementVector(ElementTriP2()))
    clamped = basis.get_dofs(lambda x: x[0] == 0)
    matrix = condense(linear_elasticity().assemble(basis), D=clamped, expand=False).tocsc()
    settings = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    return matrix.shape[0], lambda: splu(matrix, permc_spec="MMD_AT_PLUS_A", **settings)
