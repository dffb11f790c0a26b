"""What was understood of a problem's files and of its material, for the user to check."""

import math
from typing import Any

from femreflector.problem.beams import ParallelBeam
from femreflector.problem.photometry import Photometry
from femreflector.problem.problem import Problem
from femreflector.problem.samples import Samples
from femreflector.problem.spectrum import is_table
from femreflector.problem.targets import Pixels


def readings(problem: Problem) -> dict[str, str]:
    """A line for each input that came from a file. It completes the words "read as"."""
    lines = {
        "source": _source_reading(problem),
        "spectrum": _spectrum_reading(problem),
        "target": _profile_reading(problem.target.profile),
        "coating": problem.mirrors.reading,
        "material": _material_reading(problem),
    }
    return {name: line for name, line in lines.items() if line}


def absorption_figures(problem: Problem) -> dict[str, Any] | None:
    """Whether the lens's k is known, and the share that it absorbs on the axis. None if no lens."""
    if problem.lens is None:
        return None
    return {"known": problem.absorption.is_known, "on_axis": problem.absorption.axial_loss}


def _profile_reading(profile: Any) -> str:
    return profile.reading if isinstance(profile, Photometry | Pixels | Samples) else ""


def _source_reading(problem: Problem) -> str:
    source = problem.source
    reading = _profile_reading(source.profile)
    if not (reading and isinstance(source, ParallelBeam)):
        return reading
    decimals = max(2 - math.floor(math.log10(source.widths.max())), 0)  # three digits
    widths = " × ".join(f"{width:.{decimals}f}" for width in source.widths)
    return f"{reading}; the beam is {widths} {problem.units} wide (D4σ)"


def _spectrum_reading(problem: Problem) -> str:
    source = problem.source
    if not is_table(source.spectrum):
        return ""
    shortest, longest = source.band
    wavelengths, shares = source.colours
    mean = sum(colour * share for colour, share in zip(wavelengths, shares, strict=True) if colour)
    return f"a mean of {mean:.0f} nm, with 95% from {shortest:.0f} to {longest:.0f} nm"


def _material_reading(problem: Problem) -> str:
    lens = problem.lens
    if lens is None or not is_table(lens.material):
        return ""
    assert lens.glass.wavelengths is not None
    shortest, longest = lens.glass.wavelengths
    columns = "n and k" if lens.glass.extinction else "n"
    return f"{columns} from {shortest:g} to {longest:g} nm; the index is {problem.system.index:.4f}"
