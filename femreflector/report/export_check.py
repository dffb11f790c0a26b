"""Checking an export: whether it can be made, stays out of the light, and holds the design."""

from functools import cached_property
from typing import NamedTuple

from femreflector.cad.sizing import Sized, is_folded, sides
from femreflector.delivery.delivered import Delivered
from femreflector.delivery.judgement import judged
from femreflector.delivery.light import light_model
from femreflector.delivery.tracing import trace
from femreflector.design.design import Design
from femreflector.findings import Finding, Findings, Kind
from femreflector.formats.report_file import Report
from femreflector.geometry.surface_mesh import FaceMeshes
from femreflector.layouts.awkward import FINEST_MARGIN
from femreflector.layouts.obstruction import blocked_legs, obstruction
from femreflector.problem.sources import MILLIMETRES
from femreflector.raytrace.blockage import SCATTER, Blockage
from femreflector.raytrace.trace import RAYS, Trace, stated_trace
from femreflector.report.options import SolidOptions
from femreflector.report.smooth_files import GRID_FORMATS

# Blurred light has a tolerance of at least this share of the flux that the design itself misplaces.
# An export may add half of the tolerance.
BLURRED_SLACK = 0.2

# The RMS path, in waves, that an export may add at a focus. That turns 0.4% of the light aside.
MOST_PATH_ERROR = 0.01


class Comparison(NamedTuple):
    """The light through the faces that were read back, against that through the design's own."""

    figures: Report
    shortfall: str | None  # says how much worse the export is, if that is more than allowed
    failures: Findings  # the requirements that only the export misses
    blockages: tuple[Blockage, ...]  # where the exported faces stand in the light


def export_failure(text: str) -> Finding:
    return Finding(Kind.EXPORT, text, fatal=True)


def _errors_in_words(light: Delivered, traced: Trace) -> str:
    misplaced = f"{light.misplaced:.2%} misplaced"
    return f"{misplaced} and {traced.stray:.2%} stray" if traced.collimated else misplaced


class ExportCheck:
    """Checks the exports of one design. Its own light is found once, for all the formats."""

    def __init__(self, design: Design, sized: Sized, options: SolidOptions, rays: int) -> None:
        self.design = design
        self.sized = sized
        self.options = options
        self.rays = rays
        self._model = light_model(design.problem)

    @cached_property
    def surface_findings(self) -> Findings:
        """What is wrong with the smooth surfaces themselves, and so with every format."""
        return self._folded_faces() + self._narrow_margins()

    def compare(self, name: str, meshes: FaceMeshes) -> Comparison:
        """Follow the stated source's light through the faces that a format's files hold."""
        traced = trace(self.design, mirrors=meshes, rays=self.rays)
        design_trace = self._design_trace
        design_light = self._design_light
        light = self._model.exported(self.design, traced, meshes)

        figures: Report = {
            "stray": traced.stray,
            "lost": traced.lost,
            "tilt": traced.tilt,
            "misplaced": light.misplaced,
            "design_misplaced": design_light.misplaced,
            "design_stray": design_trace.stray,
        }
        if not traced.collimated:
            figures |= dict.fromkeys(("stray", "tilt", "design_stray"))
        failures: Findings = ()
        if not self.design.problem.is_ideal:
            figures["delivered"] = light.to_dict()
            failures = self._missed_requirements(name, light)

        shortfall = None
        path_error = self._model.path_error(self.design, meshes)
        if path_error is not None:
            figures["path_error"] = path_error
            if path_error > MOST_PATH_ERROR and self.design.problem.layout.focal_length:
                shortfall = (
                    f"{name} does not hold the design: its path errs by {path_error:.2g} waves"
                )
        if self._strays_more(traced) or self._misplaces_more(light):
            shortfall = (
                f"{name} does not hold the design: {_errors_in_words(light, traced)}, against the "
                f"design's {_errors_in_words(design_light, design_trace)}"
            )

        blockages = tuple(blockage for blockage in traced.obstructions if blockage.share > SCATTER)
        return Comparison(figures, shortfall, failures, blockages)

    def obstruction_findings(self, name: str, traced: tuple[Blockage, ...] = ()) -> Findings:
        """Failures for light that a format blocks, but that the bare design does not.

        A format that holds bodies is judged by those. For one that holds only faces, the `traced`
        blockages count.
        """
        if name in ("part", "pdf"):
            blockages = obstruction(self.design, sides(self.sized.parts)).obstructions
            culprit = "blank"
        else:
            holds_only_faces = name in GRID_FORMATS or self.options.is_bare(name)
            if holds_only_faces:
                blockages = traced
            else:
                blockages = obstruction(self.design, self.sized.obstacles).obstructions
            culprit = "margin and thickness"

        advice = "Use a smaller margin or thickness, or `femreflector clear`"
        return tuple(
            export_failure(f"obstructed in {name}: with its {culprit}, {blockage}. {advice}")
            for blockage in blockages
            if (blockage.leg, blockage.mirror) not in self._blocked_by_design
        )

    def _missed_requirements(self, name: str, light: Delivered) -> Findings:
        """The failures of an export's light. If the design fails too, the export is not blamed."""
        if any(finding.fatal for finding in judged(self.design, self._design_light)):
            return ()
        return tuple(
            export_failure(f"in {name}, {finding.text}")
            for finding in judged(self.design, light)
            if finding.fatal
        )

    def _strays_more(self, traced: Trace) -> bool:
        """Stray rays count only where the light should leave sharply collimated."""
        problem = self.design.problem
        if not problem.system.receiver.collimates or problem.is_blurred:
            return False
        return traced.stray > self._design_trace.stray + problem.solver.aim

    def _misplaces_more(self, light: Delivered) -> bool:
        """Whether an export misplaces over the tolerance, and half of it more than the design."""
        problem = self.design.problem
        design_misplaced = self._design_light.misplaced
        tolerance = problem.solver.aim
        if problem.is_blurred:
            tolerance = max(tolerance, BLURRED_SLACK * design_misplaced)
        return light.misplaced > max(design_misplaced + tolerance / 2, tolerance)

    def _folded_faces(self) -> Findings:
        system = self.design.problem.system
        return tuple(
            export_failure(
                f"the smooth surface of {system.parts.noun} {k + 1} is folded, and cannot be made; "
                "a floor under the source or the target would ease it"
            )
            for k in system.faces
            if is_folded(self.design, self.sized.pair, k, self.sized.solids[k].face)
        )

    def _narrow_margins(self) -> Findings:
        """Warnings of margins that the program has chosen, and that no shop can keep."""
        if self.options.margin is not None:
            return ()
        problem = self.design.problem
        least_microns = 1e3 * FINEST_MARGIN
        findings = []
        for number, solid in enumerate(self.sized.solids, start=1):
            microns = 1e3 * MILLIMETRES[problem.units] * solid.margin
            if round(microns) < least_microns:
                text = (
                    f"{problem.system.parts.noun} {number} has room for a margin of only "
                    f"{microns:.0f} µm, and a shop needs about {least_microns:.0f} µm. "
                    "Try a layout with larger faces, or with more clearance"
                )
                findings.append(Finding(Kind.TOOL, text))
        return tuple(findings)

    @cached_property
    def _design_trace(self) -> Trace:
        if self.rays == RAYS:
            return stated_trace(self.design)
        return trace(self.design, rays=self.rays)

    @cached_property
    def _design_light(self) -> Delivered:
        return self._model.exported(self.design, self._design_trace, meshes=None)

    @cached_property
    def _blocked_by_design(self) -> set[tuple[int, int]]:
        """Each leg and face that the design's own check of obstruction reports already."""
        return blocked_legs(self.design)
