"""Problems whose two faces are known exactly.

What is particular to one kind of system is asked of its `OpticalEquation` or its `Chart`. They
raise InputError where they have no closed form.
"""

from contextlib import suppress

from femreflector.errors import InputError
from femreflector.problem.problem import Problem
from femreflector.studies.exact.conic import conic_solution, recognise_conic
from femreflector.studies.exact.manufactured import manufactured_solution
from femreflector.studies.exact.radial import radial_solution
from femreflector.studies.exact.separable import separable_solution
from femreflector.studies.exact.solution import ExactSolution

__all__ = [
    "ExactSolution",
    "conic_solution",
    "known_solution",
    "manufactured_solution",
    "radial_solution",
]


def known_solution(problem: Problem) -> ExactSolution | None:
    """The exact solution of a problem that turns out to be conic, radial or separable."""
    for recognise in (recognise_conic, radial_solution, separable_solution):
        with suppress(InputError):
            return recognise(problem)
    return None
