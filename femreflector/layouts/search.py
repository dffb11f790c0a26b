"""What the pipeline asks of a search for a layout, and the coarse solve that every search uses."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from femreflector.design.design import Design
from femreflector.design.solving import solve_levels
from femreflector.errors import InputError
from femreflector.layouts.goal import Goal
from femreflector.problem.problem import Problem
from femreflector.solver.settings import SolverSettings


class Search(ABC):
    """Varies the layout's keys that are not `kept`. Of an open layout, only the open keys vary."""

    def __init__(self, problem: Problem, goal: Goal, kept: frozenset[str] = frozenset()) -> None:
        self.problem = problem
        self.goal = goal
        variable_keys = problem.open_keys or layout_keys(problem)
        self.free_keys = [key for key in variable_keys if key not in kept]

    @abstractmethod
    def candidates(self) -> Iterator[Problem]:
        """Problems whose layouts are worth a full design.

        The caller answers each with `accepts` or `refused` before it asks for the next. When none
        is left, this raises InputError.
        """

    @abstractmethod
    def accepts(self, design: Design) -> bool:
        """Whether the full design of the last candidate meets the goal."""

    @abstractmethod
    def refused(self, error: InputError) -> None:
        """The last candidate has no design. If no later one has either, this is the reason."""

    @abstractmethod
    def seems_feasible(self) -> bool:
        """Whether a quick look finds a layout for the open keys."""

    @abstractmethod
    def why(self, design: Design) -> str:
        """Words for the reason why this design's layout was chosen."""

    @property
    def varies_anchor(self) -> bool:
        return next(iter(layout_keys(self.problem))) in self.free_keys

    def choice(self, design: Design) -> tuple[str, str]:
        """Words for the values that were chosen for the open keys, and for why."""
        values = layout_keys(design.problem)
        chosen = [f"{key} = {values[key]}" for key in values if key in self.problem.open_keys]
        return ", ".join(chosen), self.why(design)


def layout_keys(problem: Problem) -> dict[str, Any]:
    """The keys that a search may vary, with their values as in a problem file."""
    return {key.split(".")[1]: value for key, value in problem.system.parameters.keys.items()}


def solve_coarsely(problem: Problem) -> Design:
    """The ideal design on one coarse mesh, or with linear elements on the user's own mesh."""
    if problem.solver.mesh is None:
        settings = SolverSettings(mesh_size=0.34, degree=2)
    else:
        settings = SolverSettings(mesh=problem.solver.mesh, degree=1)
    coarse = replace(problem.ideal, solver=settings)
    # Even a level that has not converged has outlines close enough to steer by.
    first_level = next(solve_levels(coarse, adaptive=False))
    return Design.of(coarse, first_level)
