"""What a drawing sheet specifies that depends on the kind of optic, or on the kind of source."""

from collections.abc import Callable
from typing import Any

import numpy as np

from femreflector.problem.coatings import Mirrors
from femreflector.problem.problem import Problem


def material_words(problem: Problem) -> str:
    lens = problem.lens
    if lens is None:
        return "the shop's choice, such as aluminium: the light meets only the coating"
    index = lens.index_at(problem.source.mean_wavelength)
    if isinstance(lens.material, str):
        return f"{lens.material}, of index {index:.4f}"
    if lens.material:
        return f"as tabulated in problem.toml, of index {index:.4f}"
    return f"any clear one of index {index:.4f}"


def coating_words(problem: Problem, percent: Callable[[float], str]) -> str:
    """The coating of the faces. `percent` writes a share as the rest of the sheet does."""
    lens = problem.lens
    if lens is None:
        return _mirror_coating_words(problem.mirrors)
    if lens.coating is None:
        return "none"
    return f"antireflective: each face passes {percent(lens.coating)}"


def _mirror_coating_words(mirrors: Mirrors) -> str:
    index: Any = mirrors.index
    if np.ndim(index) == 1:
        n, k = index
        return f"a metal with n = {n:g} and k = {k:g}"

    stated: Any = mirrors.coating or index
    if stated is None:
        return "not stated"
    if isinstance(stated, str):  # the name of a metal
        return stated
    if np.ndim(stated) == 0:
        return f"reflectance {stated:g}"
    return "as tabulated in problem.toml"


def path_per_height(problem: Problem) -> float:
    """The optical path error that a bump of unit height on a face causes, at normal incidence."""
    if problem.lens is None:
        return 2
    return problem.system.index - 1


def origin_words(problem: Problem) -> str:
    """Where the origin of the source's frame lies."""
    return "at the source" if problem.system.chart.diverges else "on the beam's axis"
