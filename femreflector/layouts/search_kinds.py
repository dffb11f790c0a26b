"""The one choice of the search that suits a system."""

from femreflector.layouts.goal import Goal
from femreflector.layouts.search import Search
from femreflector.layouts.size_search import SizeSearch
from femreflector.layouts.surrogate_search import LayoutSearch
from femreflector.problem.problem import Problem
from femreflector.systems.parameters import SketchedParameters


def search_of(
    problem: Problem, goal: Goal | None = None, kept: frozenset[str] = frozenset()
) -> Search:
    """The search for this goal, or for the problem's usual one."""
    has_sketch = isinstance(problem.system.parameters, SketchedParameters)
    kind = LayoutSearch if has_sketch else SizeSearch
    return kind(problem, goal or Goal.of(problem), kept)
