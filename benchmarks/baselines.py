"""What the solver is held against."""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from skfem import Basis, ElementTriP2, ElementVector, MeshTri, condense
from skfem.models.elasticity import linear_elasticity

import femreflector as fr
from femreflector.fem.field import Field
from femreflector.geometry.coordinates import to_pairs
from femreflector.problem.problem import Problem
from femreflector.solver.callback import Iteration

CONVERGED = 0.05  # the published method has converged once J stays within this share of its last


class Step(NamedTuple):
    """One iteration of the published method, with the seconds since the solve began."""

    number: int
    seconds: float
    functional: float
    map_field: Field


def rings_for(nodes: float, degree: int) -> int:
    """A disc with n rings has about 3 (degree × n + ½)² nodes."""
    return round((np.sqrt(nodes / 3) - 0.5) / degree)


def published_steps(problem: Problem, nodes: float, alpha: float) -> list[Step]:
    """The paper's 200 iterations, with linear elements on a uniform mesh."""
    steps = []
    began = time.perf_counter()

    def record(iteration: Iteration) -> None:
        seconds = time.perf_counter() - began
        steps.append(Step(iteration.number, seconds, iteration.functional, iteration.map_field))

    settings = {"degree": 1, "mesh_size": 1 / rings_for(nodes, 1), "alpha": alpha}
    with suppress(fr.ConvergenceError):  # the maps are scored, whatever the solver thinks of them
        fr.solve(problem, method="published", callback=record, **settings)
    return steps


def first_converged(steps: list[Step]) -> Step:
    """The earliest step from which J stays near its last value."""
    last = steps[-1].functional
    earliest = steps[-1]
    for step in reversed(steps):
        if abs(step.functional - last) > CONVERGED * last:
            break
        earliest = step
    return earliest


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
