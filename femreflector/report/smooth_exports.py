"""Write the smooth faces in a format, read the files back, and trace what they hold."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from femreflector.cad.rim import leaning_inwards
from femreflector.cad.sag import SagGrid, is_fine_enough
from femreflector.cad.sequential import coordinate_breaks, turned_over
from femreflector.cad.shop import steepest_slope
from femreflector.cad.sizing import is_folded, is_upright, sides, sized
from femreflector.cad.solid import faceted, is_watertight
from femreflector.delivery.delivered import Delivered
from femreflector.delivery.judgement import judged
from femreflector.delivery.light import light_model
from femreflector.delivery.tracing import trace
from femreflector.design.design import Design
from femreflector.errors import InputError
from femreflector.findings import Finding, Findings, Kind
from femreflector.formats.cad.grid_sag import read_grid_sag, write_grid_sag
from femreflector.formats.cad.point_table import read_points, write_points
from femreflector.formats.cad.solid_stl import read_facets, write_solid_stl
from femreflector.formats.report_file import Report
from femreflector.geometry import spline_surface
from femreflector.geometry.frames import SOURCE_FRAME
from femreflector.geometry.surface_mesh import FaceMeshes, SurfaceMesh, area_vectors
from femreflector.layouts.awkward import FINEST_MARGIN
from femreflector.layouts.obstruction import blocked_legs, obstruction
from femreflector.problem.sources import MILLIMETRES
from femreflector.raytrace.blockage import SCATTER, Blockage
from femreflector.raytrace.trace import RAYS, Trace
from femreflector.report.options import SMOOTH_FORMATS, SolidOptions
from femreflector.report.record import Export

log = logging.getLogger(__name__)

# The other formats end in their names.
ENDINGS = {"iges": ".igs", "zemax": ".dat", "solid-stl": "_solid.stl", "part": "_part.step"}
GRIDS = "zemax", "grd", "xyz"  # a file for each face; the rest have one for each body
REFINEMENTS = 2  # of a grid that fails its check: a third would make a file of over a gigabyte
BLURRED_SLACK = 0.2  # of the misplaced flux of blurred light; an export may add half of that
BOTH_MIRRORS = "reflectors.step"
ASSEMBLY = "assembly.pdf"
_SPLINE_LIMIT = "a smooth surface rounds off creases and the finest detail"
_GRID_LIMIT = "an even grid cannot follow a thin rim or a crease; STEP does better"
_FACET_LIMIT = "its facets are flat, so it serves for printing and not for tracing"


class Written(NamedTuple):
    exports: dict[str, Export]
    faces: list[Report]  # the sizes of each one's solid
    parts: list[Report]  # if a format has needed them


def write_smooth(
    design: Design, folder: Path, formats: Sequence[str], options: SolidOptions
) -> Written:
    """Write those of `formats` that are in SMOOTH_FORMATS, or nothing if one has to be refused."""
    wanted = [name for name in SMOOTH_FORMATS if name in formats]
    try:
        exports = Exports(design, wanted, options)
    except np.linalg.LinAlgError:
        why = "was not written: no smooth surface follows this design's map"
        return Written({n: Export([], {}, (_failure(f"{n} {why}"),)) for n in wanted}, [], [])
    written = {name: exports.write(name, Path(folder)) for name in wanted}
    parts = exports.parts() if {"part", "pdf"} & set(wanted) else []
    return Written(written, [exports.figures(k) for k in exports.system.faces], parts)


def _failure(text: str) -> Finding:
    return Finding(Kind.EXPORT, text, fatal=True)


class Exports:
    """The smooth solids of one design. Formats that they cannot have are refused at once."""

    def __init__(self, design: Design, formats: Sequence[str], options: SolidOptions) -> None:
        self.design = design
        self.units = design.problem.units
        self.bare_face = options.bare_face
        self.system = design.problem.system
        self.millimetres = MILLIMETRES[self.units]
        self._margin_is_given = options.margin is not None
        self._refinements = 0
        self._resamplings = 0
        self._model = light_model(design.problem)
        self._rays = round(self._model.export_ray_share * RAYS)
        need_heights = [n for n in formats if not self._is_bare(n)]
        noun = self.system.parts.noun
        for k in self.system.faces:
            if need_heights and not is_upright(design, k):
                slope = steepest_slope(design, k)
                raise InputError(
                    f"{noun} {k + 1} is not a height over any plane (its slope reaches "
                    f"{slope:.0f} degrees), so it cannot be written as "
                    f"{' or '.join(need_heights)}. Use step or iges with the bare face, a mesh "
                    f"format, or a smaller source.{design.problem.source.aperture_key}"
                )
        self.sized = sized(design, options.margin, options.thickness)
        self.solids = self.sized.solids
        for k, solid in enumerate(self.solids):
            if need_heights and not solid.sag.exists:
                raise InputError(
                    f"with a margin of {solid.margin:g}, {noun} {k + 1} is not a height over any "
                    f"plane, so it cannot be written as {' or '.join(need_heights)}. Use a "
                    "smaller margin, or step or iges with the bare face"
                )

    def figures(self, k: int) -> Report:
        solid = self.solids[k]
        return self.sized.depths(k) | {
            "margin": solid.margin,
            "edge": solid.sag.border[::16].tolist(),
            "spans": list(solid.face.spline.spans),
            "smooth_concave_radius": solid.face.concave_radius,
        }

    def parts(self) -> list[Report]:
        lit = self.sized.pair.mirrors
        mm = 1 / self.millimetres
        return [
            {"name": name} | part.to_dict([lit[k] for k in faces], mm)
            for (name, faces), part in zip(
                self.system.parts.bodies.items(), self.sized.parts, strict=True
            )
        ]

    def write(self, name: str, folder: Path) -> Export:
        log.info("writing and checking %s", name)
        by_face = {f"{self.system.parts.stem}{k + 1}": (k,) for k in (0, 1)}
        held = by_face if name in GRIDS else self.system.parts.bodies
        paths = {stem: folder / f"{stem}{ENDINGS.get(name, f'.{name}')}" for stem in held}
        files = [path.name for path in paths.values()]
        findings = self._folds + self._margins
        if name == "pdf":  # the sheets show the verdict, so they are drawn last
            in_light = (replace(each, fatal=False) for each in self._in_the_light(name, ()))
            return Export([*files, ASSEMBLY], {}, (*findings, *in_light))
        meshes = []
        kind = "face" if self._is_bare(name) else "solid"
        for stem, faces in held.items():
            read = self._write(name, stem, faces, paths[stem])
            meshes += [
                self.system.interfaces[k].from_air(m) for k, m in zip(faces, read, strict=False)
            ]
            if not read:
                findings += (
                    _failure(f"{paths[stem].name} does not read back as one valid {kind}"),
                )
        more, figures = self._besides(name, folder)
        blockages: tuple[Blockage, ...] = ()
        if len(meshes) == 2:
            traced = trace(self.design, mirrors=(pair := (meshes[0], meshes[1])), rays=self._rays)
            found, doubts, failures = self._compared(name, traced, pair)
            if doubts and (self._refined() if name in GRIDS else self._resampled(name)):
                return self.write(name, folder)
            # Flat facets are for printing, so what they do to the light decides nothing.
            findings += doubts + failures * (name != "solid-stl")
            figures |= found
            blockages = tuple(b for b in traced.obstructions if b.share > SCATTER)
        return Export(files + more, figures, findings + self._in_the_light(name, blockages))

    def _refined(self) -> bool:
        """Go on to finer grids, if those can help: they mend a thin rim, but no crease."""
        if self._grids_hold or self.design.creased or self._refinements == REFINEMENTS:
            return False
        self._refinements += 1
        del self._grids
        return True

    def _resampled(self, name: str) -> bool:
        """Go on to a finer mesh of the faces that are read back, once, before blaming them."""
        is_exhausted = self._resamplings == self._model.export_resamplings
        if is_exhausted or self.design.creased or name == "solid-stl":
            return False
        self._resamplings += 1
        return True

    @property
    def _grids_hold(self) -> bool:
        """Whether the grids are as good as the surfaces that they are taken from."""
        pairs = zip(self.solids, self._grids, strict=True)
        return all(is_fine_enough(solid.sag.slope_errors(grid)) for solid, grid in pairs)

    def _is_bare(self, name: str) -> bool:
        return self.bare_face and name in ("step", "iges")

    def _write(self, name: str, stem: str, faces: tuple[int, ...], path: Path) -> list[SurfaceMesh]:
        """Write one file. Returns its faces as seen from the air, or none if it is invalid."""
        if name in GRIDS:
            sag = self.solids[faces[0]].sag
            grid = self._grids[faces[0]]
            if name == "xyz":
                if faces[0] in self.system.parts.thin_rims:
                    grid = leaning_inwards(self.design.problem, sag, grid)
                write_points(grid, sag.outline, path)
                return [sag.mesh_from(read_points(path))]
            write_grid_sag(grid, self.units, path)
            return [sag.mesh_from(read_grid_sag(path, self.units))]
        number = list(self.system.parts.bodies).index(stem)
        if name == "solid-stl":
            write_solid_stl(self.sized.bodies[number], path)
            facets = read_facets(path)
            seen = (area_vectors(facets) @ self.solids[k].frame.axes[2] > 0 for k in faces)
            return [faceted(facets[each]) for each in seen] if is_watertight(facets) else []

        from femreflector.formats.cad import brep, exchange

        if name == "part":
            shape = brep.make_shape(self.sized.parts[number].in_own_frame(), self.millimetres)
        else:
            shape = self._shapes[stem]
        if name == "iges":
            exchange.write_iges(stem, shape, self.units, path)
        else:
            exchange.write_step({stem: shape}, self.units, path)
        read = brep.read_shape(exchange.read_back(path), self.millimetres, self._is_bare(name))
        if name == "part":
            source = SOURCE_FRAME.seen_from(self.sized.parts[number].frame)
            read = [face.seen_from(source) for face in read]
        # A file may list its faces in any order, and the light meets them in that of z.
        upstream = self.solids[0].frame.axes[2]
        read.sort(key=lambda face: -face.spline(face.edge).mean(axis=0) @ upstream)
        return [face.sampled(self._cells) for face in read] if len(read) == len(faces) else []

    @property
    def _cells(self) -> int:
        """Across a face that is read back. 0 leaves the number to the face."""
        if self._resamplings:
            return 2 * spline_surface.TRACED_CELLS
        spans = [count for face in self.design.made.splines for count in face.spline.spans]
        return self._model.export_cells_per_span * max(spans, default=0)

    def _besides(self, name: str, folder: Path) -> tuple[list[str], Report]:
        """Write what else belongs to a format. Returns those files, and figures."""
        if name == "solid-stl" and self.units != "mm":
            return [], {
                "note": "STL names no unit, and slicers assume millimetres: scale these files, "
                f"which are in {self.units}, by {self.millimetres:g}"
            }
        if name == "step" and len(self._shapes) > 1:
            from femreflector.formats.cad.exchange import write_step

            write_step(self._shapes, self.units, folder / BOTH_MIRRORS)
            return [BOTH_MIRRORS], {}
        if name == "zemax":
            stem = self.system.parts.stem
            files = f"{stem}1_sequential.dat", f"{stem}2.dat", None
            write_grid_sag(turned_over(self._grids[0]), self.units, folder / files[0])
            steps = coordinate_breaks(self.design.problem, *self.design.made.frames)
            steps = [step | {"file": file} for step, file in zip(steps, files, strict=True)]
            return [files[0]], {"sequential": steps}
        return [], {}

    def _in_the_light(self, name: str, traced: tuple[Blockage, ...]) -> Findings:
        """What the bodies of a format block, or else what its `traced` faces do."""
        found = traced
        sizes = "margin and thickness"
        if name in ("part", "pdf"):
            found = obstruction(self.design, sides(self.sized.parts)).obstructions
            sizes = "blank"
        elif name not in GRIDS and not self._is_bare(name):
            found = obstruction(self.design, self.sized.obstacles).obstructions
        advice = "Use a smaller margin or thickness, or `femreflector clear`"
        return tuple(
            _failure(f"obstructed in {name}: with its {sizes}, {blockage}. {advice}")
            for blockage in found
            if (blockage.leg, blockage.mirror) not in self._blocked_anyway
        )

    def _compared(
        self, name: str, traced: Trace, mirrors: FaceMeshes
    ) -> tuple[Report, Findings, Findings]:
        """The figures under the stated source, a warning if they are worse, and any failures."""
        problem = self.design.problem
        designed = self._designed
        own = self._own_light
        light = self._model.exported(self.design, traced, mirrors)
        tolerance = problem.solver.aim
        figures = {key: getattr(traced, key) for key in ("stray", "lost", "tilt")}
        figures |= {"misplaced": light.misplaced, "design_misplaced": own.misplaced}
        figures |= {"design_stray": designed.stray}
        failures: Findings = ()
        if not problem.is_ideal:
            figures["delivered"] = light.to_dict() | self._model.own_figures(light)
            if not any(each.fatal for each in judged(self.design, own)):
                missed = (each for each in judged(self.design, light) if each.fatal)
                failures = tuple(_failure(f"in {name}, {each.text}") for each in missed)
        strays_count = problem.system.receiver.collimates and not problem.is_blurred
        strays = strays_count and traced.stray > designed.stray + tolerance
        tolerance = max(tolerance, BLURRED_SLACK * own.misplaced * problem.is_blurred)
        worse = strays or light.misplaced > max(own.misplaced + tolerance / 2, tolerance)
        why = _FACET_LIMIT if name == "solid-stl" else _SPLINE_LIMIT
        if worse and name in GRIDS and not self._grids_hold:
            why = _GRID_LIMIT
        text = (
            f"{name} does not hold the design: {light.misplaced:.2%} misplaced and "
            f"{traced.stray:.2%} stray, against the design's {own.misplaced:.2%} "
            f"and {designed.stray:.2%}; {why}"
        )
        return figures, (Finding(Kind.EXPORT, text),) if worse else (), failures

    @cached_property
    def _own_light(self) -> Delivered:
        return self._model.exported(self.design, self._designed, None)

    @cached_property
    def _shapes(self) -> dict[str, Any]:
        """In the source's frame."""
        from femreflector.formats.cad.brep import make_faces, make_shape

        return {
            name: make_faces([self.solids[k] for k in faces], self.millimetres)
            if self.bare_face
            else make_shape(self.sized.bodies[number], self.millimetres)
            for number, (name, faces) in enumerate(self.system.parts.bodies.items())
        }

    @cached_property
    def _grids(self) -> list[SagGrid]:
        """A tracer starts its search where a ray meets z = 0, so each grid covers those places."""
        first, second = (mirror.points for mirror in self.design.solution.tessellation.mirrors)
        chart = self.system.chart
        grids = []
        legs = (chart.rays(chart.through(first))[0], first), (first, second)
        for solid, (start, end) in zip(self.solids, legs, strict=True):
            points = solid.frame.to_local(end)
            rays = (end - start) @ solid.frame.axes.T
            rises = np.copysign(abs(rays[:, 2:]).clip(min=1e-9 * abs(rays).max()), rays[:, 2:])
            reach = abs(points - points[:, 2:] / rises * rays).max(axis=0)[:2]
            grids.append(solid.sag.grid(reach, self._refinements))
        return grids

    @cached_property
    def _designed(self) -> Trace:
        return trace(self.design, rays=self._rays)

    @cached_property
    def _blocked_anyway(self) -> set[tuple[int, int]]:
        """What the design's own check reports."""
        return blocked_legs(self.design)

    @cached_property
    def _folds(self) -> Findings:
        fault = (
            "is folded, and cannot be made; a floor under the source or the target would ease it"
        )
        pair = self.sized.pair
        noun = self.system.parts.noun
        folded = (
            k for k in self.system.faces if is_folded(self.design, pair, k, self.solids[k].face)
        )
        return tuple(_failure(f"the smooth surface of {noun} {k + 1} {fault}") for k in folded)

    @cached_property
    def _margins(self) -> Findings:
        """Warnings of those that we chose, and that no shop can keep."""
        microns = [1e3 * self.millimetres * solid.margin for solid in self.solids]
        return tuple(
            Finding(
                Kind.TOOL,
                f"{self.system.parts.noun} {k} has room for a margin of only {wide:.0f} µm, and a shop "
                f"needs about {1e3 * FINEST_MARGIN:.0f} µm. Try a layout with larger faces, or "
                "with more clearance",
            )
            for k, wide in enumerate(microns, 1)
            if round(wide) < 1e3 * FINEST_MARGIN and not self._margin_is_given
        )
