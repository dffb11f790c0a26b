"""Write the smooth mirrors in a format, read the files back, and trace what they hold."""

import logging
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from femreflector.cad.rim import leaning_inwards
from femreflector.cad.sag import SagGrid
from femreflector.cad.sequential import coordinate_breaks, turned_over
from femreflector.cad.shop import steepest_slope
from femreflector.cad.sizing import body, is_folded, is_upright, sized_solids
from femreflector.cad.solid import faceted, is_watertight
from femreflector.delivery.judgement import judged
from femreflector.delivery.light import Delivered, delivered, from_trace
from femreflector.delivery.tracing import trace
from femreflector.design.design import Design
from femreflector.errors import InputError
from femreflector.findings import Finding, Findings, Kind
from femreflector.formats.cad.grid_sag import read_grid_sag, write_grid_sag
from femreflector.formats.cad.point_table import read_points, write_points
from femreflector.formats.cad.solid_stl import read_facets, write_solid_stl
from femreflector.formats.report_file import Report
from femreflector.geometry.curvature import smallest_concave_radius
from femreflector.geometry.mirror import Mirror, Pair
from femreflector.layouts.obstruction import obstruction
from femreflector.problem.sources import MILLIMETRES
from femreflector.raytrace.blockage import SCATTER, Blockage
from femreflector.raytrace.trace import RAYS, Trace
from femreflector.report.options import SMOOTH_FORMATS, SolidOptions
from femreflector.report.record import Export

log = logging.getLogger(__name__)

ENDINGS = {
    "iges": ".igs",
    "zemax": ".dat",
    "solid-stl": "_solid.stl",
}  # the rest end in their names
GRIDS = "zemax", "grd", "xyz"
BLURRED_SLACK = 0.2  # of the misplaced flux of blurred light; an export may add half of that
BOTH_MIRRORS = "reflectors.step"
TURNED_OVER = "reflector1_sequential.dat"
_SPLINE_LIMIT = "a smooth surface rounds off creases and the finest detail"
_GRID_LIMIT = "an even grid cannot follow a thin rim or a crease; STEP does better"
_LIMITS = {
    "step": _SPLINE_LIMIT,
    "iges": _SPLINE_LIMIT,
    "solid-stl": "its facets are flat, so it serves for printing and not for tracing",
}


def write_smooth(
    design: Design, folder: Path, formats: Sequence[str], options: SolidOptions
) -> tuple[dict[str, Export], list[Report]]:
    """Write those of `formats` that are in SMOOTH_FORMATS. Also returns each solid's sizes.

    Nothing is written if a format has to be refused.
    """
    wanted = [name for name in SMOOTH_FORMATS if name in formats]
    try:
        exports = Exports(design, wanted, options)
    except np.linalg.LinAlgError:
        why = "was not written: no smooth surface follows this design's map"
        return {name: Export([], {}, (_failure(f"{name} {why}"),)) for name in wanted}, []
    written = {name: exports.write(name, Path(folder)) for name in wanted}
    return written, [exports.figures(k) for k in (0, 1)]


def _failure(text: str) -> Finding:
    return Finding(Kind.EXPORT, text, fatal=True)


class Exports:
    """The smooth solids of one design. Formats that they cannot have are refused at once."""

    def __init__(self, design: Design, formats: Sequence[str], options: SolidOptions) -> None:
        self.design, self.units, self.bare_face = design, design.problem.units, options.bare_face
        self._doubled = False
        # A wave judges a coherent design, and its rays only look for obstruction.
        self._rays = RAYS // 10 if design.problem.source.is_coherent else RAYS
        need_heights = [name for name in formats if not self._is_bare(name)]
        for k, frame in enumerate(design.made.frames):
            mirror = design.mirrors[k]
            if need_heights and not is_upright(design, k):
                raise InputError(
                    f"mirror {k + 1} is not a height over any plane (its slope reaches "
                    f"{steepest_slope(mirror, frame):.0f} degrees), so it cannot be written as "
                    f"{' or '.join(need_heights)}. Use step or iges with the bare face, a mesh "
                    "format, or a smaller source.half_angle"
                )
        self.pair, self.solids = sized_solids(design, options.margin, options.thickness)
        for k, solid in enumerate(self.solids):
            if need_heights and not solid.sag.exists:
                raise InputError(
                    f"with a margin of {solid.margin:g}, mirror {k + 1} is not a height over any "
                    f"plane, so it cannot be written as {' or '.join(need_heights)}. Use a "
                    "smaller margin, or step or iges with the bare face"
                )

    def figures(self, k: int) -> dict[str, Any]:
        solid = self.solids[k]
        return {
            "thickness": solid.thickness,
            "margin": solid.margin,
            "back": solid.back,
            "edge": solid.sag.border[::16].tolist(),
            "spans": list(solid.face.spline.spans),
            "smooth_concave_radius": smallest_concave_radius(solid.face.sampled()),
        }

    def write(self, name: str, folder: Path) -> Export:
        log.info("writing and checking %s", name)
        paths = [folder / f"reflector{k}{ENDINGS.get(name, f'.{name}')}" for k in (1, 2)]
        files, figures, findings = [path.name for path in paths], Report(), self._folds
        if name == "pdf":  # the sheets show the verdict, so they are drawn last
            return Export(files, figures, findings)
        first, second = (self._write(name, *both) for both in enumerate(paths))
        kind = "face" if self._is_bare(name) else "solid"
        invalid = [
            file for file, found in zip(files, (first, second), strict=True) if found is None
        ]
        findings += tuple(_failure(f"{f} does not read back as one valid {kind}") for f in invalid)
        if name == "solid-stl" and self.units != "mm":
            figures["note"] = (
                f"STL names no unit, and slicers assume millimetres: scale these files, which are "
                f"in {self.units}, by {MILLIMETRES[self.units]:g}"
            )
        if name == "step":
            from femreflector.formats.cad.exchange import write_step

            write_step(self._shapes, self.units, folder / BOTH_MIRRORS)
            files.append(BOTH_MIRRORS)
        if name == "zemax":
            write_grid_sag(turned_over(self._grids[0]), self.units, folder / TURNED_OVER)
            files.append(TURNED_OVER)
            figures["sequential"] = coordinate_breaks(self.design.problem, *self.design.made.frames)
        blockages: tuple[Blockage, ...] = ()
        if first is not None and second is not None:
            traced = trace(self.design, mirrors=(first, second), rays=self._rays)
            found, doubts, failures = self._compared(name, traced, (first, second))
            # Files four times as large mend a thin rim, but no crease.
            if doubts and name in GRIDS and not (self._doubled or self.design.creased):
                self._doubled = True
                del self._grids
                return self.write(name, folder)
            # Flat facets are for printing, so what they do to the light decides nothing.
            findings += doubts + failures * (name != "solid-stl")
            figures |= found
            blockages = tuple(b for b in traced.obstructions if b.share > SCATTER)
        if name in ("step", "iges", "solid-stl") and not self._is_bare(name):
            bodies = body(self.solids[0]), body(self.solids[1])
            blockages = obstruction(self.design, bodies).obstructions
        advice = "Use smaller ones, or `femreflector clear`"
        findings += tuple(
            _failure(f"obstructed in {name}: with its margin and thickness, {blockage}. {advice}")
            for blockage in blockages
            if (blockage.leg, blockage.mirror) not in self._blocked_anyway
        )
        return Export(files, figures, findings)

    def _is_bare(self, name: str) -> bool:
        return self.bare_face and name in ("step", "iges")

    def _write(self, name: str, k: int, path: Path) -> Mirror | None:
        """Write one mirror. Returns the mesh of what the file holds, or None if that is invalid."""
        solid, sag = self.solids[k], self.solids[k].sag
        if name in ("zemax", "grd"):
            write_grid_sag(self._grids[k], self.units, path)
            return sag.mesh_from(read_grid_sag(path, self.units))
        if name == "xyz":
            write_points(self._grids[k], sag.outline, path)
            return sag.mesh_from(read_points(path))
        if name == "solid-stl":
            write_solid_stl(solid, path)
            return faceted(facets) if is_watertight(facets := read_facets(path)) else None

        from femreflector.formats.cad import brep, exchange

        shape = self._shapes[path.stem]
        if name == "step":
            exchange.write_step({path.stem: shape}, self.units, path)
        else:
            exchange.write_iges(path.stem, shape, self.units, path)
        face = brep.read_shape(exchange.read_back(path), MILLIMETRES[self.units], self.bare_face)
        return face.sampled() if face else None

    def _compared(
        self, name: str, traced: Trace, mirrors: Pair
    ) -> tuple[Report, Findings, Findings]:
        """The figures under the stated source, a warning if they are worse, and any failures."""
        problem, designed, own = self.design.problem, self._designed, self._own_light
        light, tolerance = self._delivered(traced, mirrors), problem.solver.aim
        figures = {key: getattr(traced, key) for key in ("stray", "lost", "tilt")}
        figures |= {"misplaced": light.misplaced, "design_misplaced": own.misplaced}
        figures |= {"design_stray": designed.stray}
        failures: Findings = ()
        if not problem.is_ideal:
            figures["delivered"] = light.to_dict()
            if light.wave is not None:
                figures["delivered"]["peak"] = light.wave.peak
            if not any(each.fatal for each in judged(self.design, own)):
                missed = (each for each in judged(self.design, light) if each.fatal)
                failures = tuple(_failure(f"in {name}, {each.text}") for each in missed)
        strays = traced.stray > designed.stray + tolerance and not problem.is_blurred
        tolerance = max(tolerance, BLURRED_SLACK * own.misplaced * problem.is_blurred)
        worse = strays or light.misplaced > max(own.misplaced + tolerance / 2, tolerance)
        text = (
            f"{name} does not hold the design: {light.misplaced:.2%} misplaced and "
            f"{traced.stray:.2%} stray, against the design's {own.misplaced:.2%} "
            f"and {designed.stray:.2%}; {_LIMITS.get(name, _GRID_LIMIT)}"
        )
        return figures, (Finding(Kind.EXPORT, text),) if worse else (), failures

    def _delivered(self, traced: Trace, mirrors: tuple[Mirror, Mirror] | None) -> Delivered:
        if self.design.problem.source.is_coherent:
            return delivered(self.design, mirrors=mirrors)
        return from_trace(self.design, traced)

    @cached_property
    def _own_light(self) -> Delivered:
        return self._delivered(self._designed, None)

    @cached_property
    def _shapes(self) -> dict[str, Any]:
        from femreflector.formats.cad.brep import make_shape

        shapes = (make_shape(s, MILLIMETRES[self.units], self.bare_face) for s in self.solids)
        return {f"reflector{k}": shape for k, shape in enumerate(shapes, 1)}

    @cached_property
    def _grids(self) -> list[SagGrid]:
        """A tracer starts its search where a ray meets z = 0, so each grid covers those places."""
        first, second = (mirror.points for mirror in self.design.solution.tessellation.mirrors)
        chart, grids = self.design.problem.system.chart, []
        starts = chart.rays(chart.through(first))[0], first
        for solid, start, end in zip(self.solids, starts, (first, second), strict=True):
            points, rays = solid.frame.to_local(end), (end - start) @ solid.frame.axes.T
            steps = points[:, 2:] / np.minimum(rays[:, 2:], -1e-9 * abs(rays).max())
            grids.append(solid.sag.grid(abs(points - steps * rays).max(axis=0)[:2], self._doubled))
        if not self.design.problem.is_blurred:
            grids[1] = leaning_inwards(self.design.problem, self.solids[1].sag, grids[1])
        return grids

    @cached_property
    def _designed(self) -> Trace:
        return trace(self.design, rays=self._rays)

    @cached_property
    def _blocked_anyway(self) -> set[tuple[int, int]]:
        """What the design's own check reports."""
        return {(b.leg, b.mirror) for b in obstruction(self.design).obstructions}

    @cached_property
    def _folds(self) -> Findings:
        fault = (
            "is folded, and cannot be made; a floor under the source or the target would ease it"
        )
        folded = (k for k in (0, 1) if is_folded(self.design, self.pair, k, self.solids[k].face))
        return tuple(_failure(f"the smooth surface of mirror {k + 1} {fault}") for k in folded)
