"""What is asked of an output folder. It is checked when it is made, so before any solving."""

import importlib
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from femreflector import checks
from femreflector.errors import InputError
from femreflector.formats.meshes.writer import MESH_FORMATS
from femreflector.formats.report_file import Report
from femreflector.geometry.bins import BINS
from femreflector.problem.colour_checks import check_unit
from femreflector.problem.emitters import Emitter, check_emitter
from femreflector.problem.problem import Problem
from femreflector.problem.sources import Source
from femreflector.raytrace.trace import RAYS, check_settings
from femreflector.tolerancing.measured import GridPlacement

SMOOTH_FORMATS = ("step", "iges", "zemax", "grd", "xyz", "solid-stl", "part", "pdf")
FORMATS = (*MESH_FORMATS, *SMOOTH_FORMATS, "zmx", "ies")
CAD_PACKAGE = "cadquery-ocp-novtk>=8"
_CAD_FORMATS = ("step", "iges", "part")  # those that need OpenCASCADE
# The file suffixes that are not the name of their format.
_SUFFIXES = {"msh": "gmsh", "stp": "step", "igs": "iges", "dat": "zemax"}


@dataclass(frozen=True, kw_only=True)
class SolidOptions:
    """The sizes of the exported solids, in the problem's units.

    For a size that is None, the program chooses one that stays out of the light.
    """

    thickness: float | None = None  # under a mirror's lowest point, or of a lens's flange
    margin: float | None = None  # how far the face runs on past the lit aperture
    bare_face: bool = False  # STEP and IGES hold the optical face alone, with no solid

    def __post_init__(self) -> None:
        checks.fields(
            self, "", thickness=checks.positive, margin=checks.length, bare_face=checks.boolean
        )

    def is_bare(self, name: str) -> bool:
        """Whether the format of this name is written as a B-spline face with no solid."""
        return self.bare_face and name in ("step", "iges")


class ProblemFile(NamedTuple):
    """The user's problem file, which the report quotes."""

    file: str
    text: str
    notes: list[str]  # the warnings from reading it
    path: Path | None = None


@dataclass(frozen=True, kw_only=True)
class OutputOptions:
    """What one run is to write and to analyse.

    Where `reflectance`, `wavelength` or `keep_out` is None, the folder's earlier value holds.
    """

    formats: tuple[str, ...] = ()
    solids: SolidOptions = field(default_factory=SolidOptions)
    trace: bool = False
    rays: int = RAYS
    bins: int = BINS
    emitter: Emitter | None = None
    distance: float | None = None
    source: Source | None = None  # one to analyse in place of the stated source
    maps: tuple[Path | None, Path | None] = None, None  # the measured error of each face, if any
    map_placement: GridPlacement = field(default_factory=GridPlacement)
    reflectance: float | None = None
    wavelength: float | None = None
    keep_out: float | None = None
    afresh: bool = False  # keep nothing of an earlier result, even of the same design
    given: ProblemFile | None = None
    extra_sections: Report = field(default_factory=dict)  # go into the report as they are

    def __post_init__(self) -> None:
        checks.store(self, formats=format_names(self.formats))
        check_settings(
            rays=self.rays, bins=self.bins, distance=self.distance, wavelength=self.wavelength
        )
        checks.fields(self, "", reflectance=checks.share, keep_out=checks.length)
        check_emitter(self.emitter)
        for_trace = (self.emitter, self.distance, self.wavelength)
        if not self.trace and any(option is not None for option in for_trace):
            raise InputError(
                "an emitter, a distance and a wavelength are for the trace; "
                "leave them out, or do not skip the trace"
            )
        smooth = set(self.formats) & set(SMOOTH_FORMATS)
        if self.solids != SolidOptions() and not smooth:
            raise InputError(
                "thickness, margin and bare face have no effect on meshes; "
                f"add one of the formats {', '.join(SMOOTH_FORMATS)}"
            )
        check_cad(self.formats)

    @property
    def remembered(self) -> dict[str, float]:
        """The given options that stay with the folder, for later runs."""
        values = {name: getattr(self, name) for name in ("reflectance", "wavelength", "keep_out")}
        return {name: value for name, value in values.items() if value is not None}


def check_against(problem: Problem, options: OutputOptions) -> None:
    """Refuse options that contradict the problem."""
    if options.reflectance is not None and not problem.optic.is_perfect:
        table = problem.optic.table
        raise InputError(f"a reflectance is given, but the problem states its [{table}]; keep one")
    if options.wavelength is not None:
        check_unit(problem, "the wavelength", options.wavelength)


def format_names(formats: str | Iterable[str]) -> tuple[str, ...]:
    """The distinct formats that the user has named.

    They may be names or file suffixes in any letter case, listed or with commas between them.
    """
    names = []
    for word in " ".join(checks.listed(formats)).split():
        undotted = word.lstrip(".")
        name = _SUFFIXES.get(undotted, undotted)
        names.append(checks.choice("the format", name, FORMATS))
    return tuple(dict.fromkeys(names))


def check_cad(formats: Sequence[str]) -> None:
    """Refuse a format that needs OpenCASCADE, if that does not load."""
    name = next((name for name in formats if name in _CAD_FORMATS), None)
    if name is None:
        return
    try:
        importlib.import_module("OCP.collections")
    except ImportError as error:
        install = f'"{sys.executable}" -m pip install "{CAD_PACKAGE}"'
        if not isinstance(error, ModuleNotFoundError):
            raise InputError(
                f"the format {name} needs OpenCASCADE, which is installed but does not load "
                f"({error}). On Debian or Ubuntu: apt-get install libgl1 libx11-6"
            ) from error
        raise InputError(
            f"the format {name} needs OpenCASCADE, the extra `cad`. Install it with: {install} "
            '(or, in the checkout of femreflector: pip install ".[cad]")'
        ) from error
