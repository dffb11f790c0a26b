"""What the solver records of its way to the solution."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Level:
    """One solve on one mesh: a stage of the continuation, or a level of refinement."""

    nodes: int
    stage: float  # the continuation parameter, which is 1 for the real problem
    functional: tuple[float, ...]  # J before the first iteration, and after each
    seconds: float
    converged: bool
    misplaced: float | None = None  # the estimated share of misplaced flux, if one was made

    @property
    def iterations(self) -> int:
        return len(self.functional) - 1
