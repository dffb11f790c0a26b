"""What a user sees of a solve while it runs, and the first guess that a user can give it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from femreflector import checks
from femreflector.errors import InputError
from femreflector.fem.field import Field
from femreflector.geometry.coordinates import to_complex, to_pairs
from femreflector.geometry.offsets import within
from femreflector.geometry.outlines import Outline
from femreflector.solver.transport_problem import Start, TransportProblem


@dataclass(frozen=True, eq=False)
class PointMap:
    """A finite-element map as a function from x to y, both of shape (..., 2)."""

    problem: TransportProblem
    side: str  # where the field's mesh lies
    map_field: Field
    solved_part: Outline | None = None  # points beyond it are taken to its rim

    def __call__(self, x: ArrayLike) -> np.ndarray:
        points = within(self.problem.source_outline, x, "x")
        if self.solved_part is not None:
            points = self.solved_part.clamp(points)
        return to_pairs(self.problem.y_of(self.z_at(points)))

    def z_at(self, x: np.ndarray) -> np.ndarray:
        """The map between complex points. A mesh on the target holds its inverse."""
        if self.side == "source":
            return self.map_field(x)
        return self.map_field.invert(x)


@dataclass(frozen=True, eq=False)
class Iteration:
    """What a callback is told after each iteration."""

    side: str
    stage: float  # the continuation parameter, which is 1 for the real problem
    number: int  # from 1, in each solve on one mesh
    functional: float  # J = α J_I + (1 − α) J_B
    map_field: Field = field(repr=False)  # as on a MapSolution
    interior: float  # J_I
    boundary: float  # J_B
    map: PointMap = field(repr=False)


Callback = Callable[[Iteration], object]


def check_callback(callback: Any) -> None:
    if callback is not None and not callable(callback):
        raise InputError(f"callback is {callback!r}, but must be a function of one argument")


def as_start(function: Any, domain: Outline | None = None) -> Start | None:
    """A user's map from x to y, as the solver takes a first guess.

    If the function holds only within a `domain`, points beyond that are taken to its rim.
    """
    if function is None:
        return None
    if not callable(function):
        raise InputError(
            f"start is {function!r}, but must be an earlier result, or a function from x to y"
        )
    return partial(_checked_start, function, domain)


def _checked_start(function: Callable, domain: Outline | None, x: np.ndarray) -> np.ndarray:
    if domain is not None:
        x = domain.clamp(x)
    y = checks.function_values("start", function, to_pairs(x), (2,))
    is_finite = np.isfinite(y).all(axis=-1)
    if not is_finite.all():
        raise InputError(f"start is not finite at x = {to_pairs(x[~is_finite][0]).tolist()}")
    return to_complex(y)
