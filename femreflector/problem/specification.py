"""What a drawing sheet specifies that depends on the kind of optic, or on the kind of source."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from femreflector.problem.coatings import Mirrors
from femreflector.problem.lenses import DEFAULT_WAVELENGTH
from femreflector.problem.making import GRADES, Making
from femreflector.problem.problem import Problem

SCATTERED = 0.01  # the share of the light that each face may scatter, if no roughness is stated
LASER_ROUGHNESS = 5  # nanometres RMS at most, and more in proportion to a wavelength over 1 µm
SCRATCH_DIG = "80-50", "60-40", "40-20", "20-10"  # from the coarsest class to the finest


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


def waves_of(problem: Problem, height: float) -> float | None:
    """The most that an error of this height changes the path in waves, if the light is a wave."""
    if not problem.source.is_coherent:
        return None
    return path_per_height(problem) * height / problem.wavelength_in_units


def surface_quality(problem: Problem) -> str:
    """The usual scratch and dig for the shop's grade. A laser's optics get the next finer class."""
    grade = (problem.making or Making()).grade
    rank = list(GRADES).index(grade)
    if problem.source.is_coherent:
        rank += 1
    return f"scratch-dig {SCRATCH_DIG[rank]}, as in MIL-PRF-13830B"


def default_roughness(problem: Problem) -> tuple[float, float]:
    """An RMS height in nanometres, and the share of the light that a face so rough scatters.

    A height h adds the phase 2π (n′ − n) h / λ, whose variance is the scattered share.
    """
    wavelength = problem.source.mean_wavelength or DEFAULT_WAVELENGTH
    phase_per_height = 2 * math.pi * path_per_height(problem) / wavelength
    height = math.sqrt(SCATTERED) / phase_per_height
    if problem.source.is_coherent:
        height = min(height, LASER_ROUGHNESS * max(wavelength / 1000, 1))
    return height, (phase_per_height * height) ** 2


def absorbed_share(
    reflectance: float | None, in_glass: dict[str, Any] | None, face: int
) -> tuple[float | None, float]:
    """The shares of the caught flux that a part absorbs, if that is known, and that arrive on it.

    `reflectance` is the mean of the faces. `in_glass` is the report's `absorption`, which only a
    lens has. `face` is the number of the part's first face, from 0.
    """
    if in_glass is not None:
        return (in_glass["on_axis"] if in_glass["known"] else None), 1.0
    if reflectance is None:
        return None, 1.0
    arriving = reflectance**face
    return arriving * (1 - reflectance), arriving


def origin_words(problem: Problem) -> str:
    """Where the origin of the source's frame lies."""
    return "at the source" if problem.system.chart.diverges else "on the beam's axis"
