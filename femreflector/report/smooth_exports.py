"""Exporting the smooth faces: each format is written, read back and traced, and refined if need be.

smooth_files.py writes and reads the files, and export_check.py judges what they hold. Throughout,
`name` is that of a format.
"""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from femreflector.cad.shop import steepest_slope
from femreflector.cad.sizing import Sized, is_upright, size_bodies
from femreflector.delivery.light import light_model
from femreflector.design.design import Design
from femreflector.errors import InputError
from femreflector.findings import Finding, Findings, Kind
from femreflector.formats.report_file import Report
from femreflector.geometry import spline_surface
from femreflector.geometry.surface_mesh import FaceMeshes
from femreflector.problem.sources import MILLIMETRES
from femreflector.raytrace.trace import RAYS
from femreflector.report.export_check import ExportCheck, export_failure
from femreflector.report.options import SMOOTH_FORMATS, SolidOptions
from femreflector.report.record import Export
from femreflector.report.smooth_files import GRID_FORMATS, SmoothFile, SmoothFiles

log = logging.getLogger(__name__)

# How often a grid that fails its check is refined. A third time would make over a gigabyte of file.
REFINEMENTS = 2
ASSEMBLY = "assembly.pdf"
_EDGE_STRIDE = 16  # a report lists one in so many points of a face's edge

# Why a format may not hold the design.
_SPLINE_LIMIT = "a smooth surface rounds off creases and the finest detail"
_GRID_LIMIT = "an even grid cannot follow a thin rim or a crease; STEP does better"
_FACET_LIMIT = "its facets are flat, so it serves for printing and not for tracing"


class Written(NamedTuple):
    exports: dict[str, Export]  # by format
    faces: list[Report]  # the sizes of each face's solid
    parts: list[Report]  # empty unless a format has needed them


def write_smooth(
    design: Design, folder: Path, formats: Sequence[str], options: SolidOptions
) -> Written:
    """Write those of `formats` that are in SMOOTH_FORMATS, or nothing if one has to be refused."""
    wanted = [name for name in SMOOTH_FORMATS if name in formats]
    try:
        exports = Exports(design, wanted, options)
    except np.linalg.LinAlgError:
        return Written({name: _unwritten(name) for name in wanted}, faces=[], parts=[])

    written = {name: exports.write(name, Path(folder)) for name in wanted}
    parts = exports.parts() if "part" in wanted or "pdf" in wanted else []
    faces = [exports.figures(k) for k in design.problem.system.faces]
    return Written(written, faces, parts)


def _unwritten(name: str) -> Export:
    text = f"{name} was not written: no smooth surface follows this design's map"
    return Export(files=[], figures={}, findings=(export_failure(text),))


class Exports:
    """The smooth solids of one design. Formats that they cannot have are refused at once."""

    def __init__(self, design: Design, formats: Sequence[str], options: SolidOptions) -> None:
        self.design = design
        self.options = options
        self.system = design.problem.system

        need_heights = [name for name in formats if not options.is_bare(name)]
        if self.system.parts.stands_on_base:  # that solid may have an undercut
            need_heights = [name for name in formats if name in GRID_FORMATS]
        if need_heights:
            _check_lit_faces_are_heights(design, need_heights)
        self.sized = size_bodies(design, options.margin, options.thickness)
        if need_heights:
            _check_margins_are_heights(design, self.sized, need_heights)

        self._model = light_model(design.problem)
        rays = round(self._model.export_ray_share * RAYS)
        self._writer = SmoothFiles(design, self.sized, options)
        self._check = ExportCheck(design, self.sized, options, rays)
        self._resamplings = 0  # how often the faces that are read back have been meshed more finely

    def figures(self, k: int) -> Report:
        """What the report says of the solid of face k."""
        solid = self.sized.solids[k]
        return self.sized.depths(k) | {
            "margin": solid.margin,
            "edge": solid.sag.border[::_EDGE_STRIDE].tolist(),
            "spans": list(solid.face.spline.spans),
            "smooth_concave_radius": solid.face.concave_radius,
        }

    def parts(self) -> list[Report]:
        """What the report says of each part, for its drawing sheet."""
        mm = 1 / MILLIMETRES[self.design.problem.units]
        bodies = self.system.parts.bodies
        reports = []
        for (stem, faces), part in zip(bodies.items(), self.sized.parts, strict=True):
            lit_faces = [self.sized.pair.mirrors[k] for k in faces]
            reports.append({"name": stem} | part.to_dict(lit_faces, mm))
        return reports

    def write(self, name: str, folder: Path) -> Export:
        """Write and check one format. If it falls short, try again more finely while that helps."""
        log.info("writing and checking %s", name)
        files = self._writer.files(name, folder)
        file_names = [file.path.name for file in files]
        findings = self._check.surface_findings
        if name == "pdf":
            # The sheets show the verdict, so they are only named here, and drawn last.
            for blocked in self._check.obstruction_findings(name):
                findings += (replace(blocked, fatal=False),)
            return Export([*file_names, ASSEMBLY], {}, findings)

        meshes, invalid_files = self._write_and_read(name, files)
        extra_names, figures = self._writer.write_extras(name, folder)
        file_names += extra_names
        if invalid_files:
            findings += invalid_files + self._check.obstruction_findings(name)
            return Export(file_names, figures, findings)

        comparison = self._check.compare(name, meshes)
        if comparison.shortfall is not None:
            if self._go_finer(name):
                return self.write(name, folder)
            findings += (Finding(Kind.EXPORT, f"{comparison.shortfall}; {self._limit(name)}"),)
        # Flat facets are for printing, so what they do to the light decides nothing.
        if name != "solid-stl":
            findings += comparison.failures
        findings += self._check.obstruction_findings(name, comparison.blockages)
        return Export(file_names, figures | comparison.figures, findings)

    def _write_and_read(self, name: str, files: list[SmoothFile]) -> tuple[FaceMeshes, Findings]:
        """The faces read back, with normals towards the light, and a failure for each bad file."""
        kind = "face" if self.options.is_bare(name) else "solid"
        meshes = []
        failures = []
        for file in files:
            from_air = self._writer.write_and_read(name, file, self._cells)
            if not from_air:
                text = f"{file.path.name} does not read back as one valid {kind}"
                failures.append(export_failure(text))
                continue
            for k, mesh in zip(file.faces, from_air, strict=True):
                meshes.append(self.system.interfaces[k].from_air(mesh))  # it is its own inverse
        return tuple(meshes), tuple(failures)

    @property
    def _cells(self) -> int:
        """The cells across the mesh of a face that is read back. 0 asks for the usual number."""
        if self._resamplings:
            return 2 * spline_surface.TRACED_CELLS
        spans = [count for face in self.design.made.splines for count in face.spline.spans]
        return self._model.export_cells_per_span * max(spans, default=0)

    def _go_finer(self, name: str) -> bool:
        """Prepare a finer try at a format, and say whether there is one that could help.

        A finer grid mends a thin rim. For B-spline faces, the fault may lie with the mesh that they
        were traced on, so a finer one is tried before they are blamed. Neither mends a crease.
        """
        if self.design.creased or name == "solid-stl":
            return False
        if name in GRID_FORMATS:
            if self._writer.grids_are_fine_enough or self._writer.refinements == REFINEMENTS:
                return False
            self._writer.refine_grids()
            return True
        if self._resamplings == self._model.export_resamplings:
            return False
        self._resamplings += 1
        return True

    def _limit(self, name: str) -> str:
        """The likely reason why a format does not hold the design."""
        if name == "solid-stl":
            return _FACET_LIMIT
        if name in GRID_FORMATS and not self._writer.grids_are_fine_enough:
            return _GRID_LIMIT
        return _SPLINE_LIMIT


def _check_lit_faces_are_heights(design: Design, formats: list[str]) -> None:
    """Refuse formats that need a sag, if a lit face is too steep to have one."""
    problem = design.problem
    for k in problem.system.faces:
        if not is_upright(design, k):
            raise InputError(
                f"{problem.system.parts.noun} {k + 1} is not a height over any plane (its slope "
                f"reaches {steepest_slope(design, k):.0f} degrees), so it cannot be written as "
                f"{' or '.join(formats)}. Use {_formats_for_any_face(design)}, a mesh "
                f"format, or a smaller source.{problem.source.aperture_key}"
            )


def _check_margins_are_heights(design: Design, with_margins: Sized, formats: list[str]) -> None:
    """Refuse formats that need a sag, if a face curls over in its margin."""
    noun = design.problem.system.parts.noun
    for number, solid in enumerate(with_margins.solids, start=1):
        if not solid.sag.exists:
            raise InputError(
                f"with a margin of {solid.margin:g}, {noun} {number} is not a height over any "
                f"plane, so it cannot be written as {' or '.join(formats)}. Use a "
                f"smaller margin, or {_formats_for_any_face(design)}"
            )


def _formats_for_any_face(design: Design) -> str:
    if design.problem.system.parts.stands_on_base:
        return "step, iges or part"
    return "step or iges with the bare face"
