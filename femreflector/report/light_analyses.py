"""The analyses that plan.py names. Each adds its figures and its findings to the record."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from femreflector.delivery.delivered import Delivered
from femreflector.delivery.judgement import judged
from femreflector.delivery.light import (
    analysed,
    delivered,
    light_model,
    model_of_light,
    model_of_trace,
)
from femreflector.delivery.ray_model import from_trace
from femreflector.delivery.spread import with_source
from femreflector.delivery.tracing import trace
from femreflector.design.design import Design
from femreflector.findings import Findings
from femreflector.geometry.bins import BINS
from femreflector.layouts.working_distance import working_distance_findings
from femreflector.problem.flux import caught_flux
from femreflector.raytrace.trace import RAYS, Trace, stated_trace, trace_rays
from femreflector.report import sections
from femreflector.report.options import OutputOptions
from femreflector.report.plan import Analysis, states_variation
from femreflector.report.record import Record, Throughput, from_figures
from femreflector.report.robustness import add_robustness
from femreflector.tolerancing.measured import with_maps

ROUGH_RAYS = RAYS // 8  # for the start of a correction, which decides no verdict
ANTIALIASED_RAYS = RAYS // 4
RAYS_PER_FACET = 2  # fewer could miss the errors of the facets


@dataclass
class LightAnalyses:
    """One method for each `Analysis`. Files go to `stage`, and all else into `record`."""

    design: Design
    options: OutputOptions
    record: Record
    stage: Path
    # What earlier analyses of this run have found, for later ones.
    stated_light: Delivered | None = None
    ideal_trace: Trace | None = None

    def stated_source(self) -> None:
        self._add_stated_light(delivered(self.design))

    def trace_ideal_design(self) -> None:
        design = self.design
        options = self.options
        # The start of a correction is solved roughly, and is not what gets made.
        is_final = design.solution.problem.solver.aim == design.problem.solver.aim
        rays = options.rays
        if not is_final and rays == RAYS:
            rays = ROUGH_RAYS
        if (rays, options.bins, self._wavelength) == (RAYS, BINS, None):
            traced = _usual_ideal_trace(design)
        else:
            traced = trace(design.ideal, rays=rays, bins=options.bins, wavelength=self._wavelength)
        self.ideal_trace = traced

        # Fewer rays do not undo what more have found.
        earlier_failures = _failures(self.record.findings.get("trace", ()))
        self._add_trace("trace", traced, self._new_failures(traced) or earlier_failures)
        if is_final and options.bins == BINS and traced.rays >= self.record.accuracy_rays:
            figures = {"rays": traced.rays, "misplaced": traced.misplaced, "noise": traced.noise}
            self.record.add("accuracy", figures, sections.accuracy_findings(design.problem, traced))

    def stated_source_from_trace(self) -> None:
        if self.ideal_trace is not None:
            self._add_stated_light(from_trace(self.design, self.ideal_trace))

    def robustness(self) -> None:
        # A check that counts towards the verdict is made in full, however few rays are asked for.
        effort = 1.0 if states_variation(self.design.problem) else self.options.rays / RAYS
        light = self.stated_light or delivered(self.design)
        add_robustness(self.record, self.design, light, effort)

    def show_stated_source(self) -> None:
        """Let the stated source's light be the delivered light too."""
        record = self.record
        if "stated_source" in record.light:
            patterns = record.json["patterns"]
            record.json["delivered"] = dict(record.json["stated_source"])
            record.findings["delivered"] = record.findings["stated_source"]
            record.light["delivered"] = record.light["stated_source"]
            record.waves["delivered"] = record.waves["stated_source"]
            patterns["delivered"] = dict(patterns["stated_source"])
        elif self.design.problem.is_ideal:
            estimate = sections.estimated_section(self.design)
            record.add("delivered", estimate, sections.estimated_findings(self.design))

    def after_delivery(self) -> None:
        """Analyse the real parts: under another source, or with measured errors on the faces."""
        options = self.options
        design = self.design if options.source is None else with_source(self.design, options.source)
        measured = None
        if any(options.maps):
            measured = with_maps(self.design, options.maps, options.map_placement)
        traced = trace(
            design,
            rays=options.rays,
            bins=options.bins,
            mirrors=measured.meshes if measured else None,
            emitter=options.emitter,
            distance=options.distance,
            wavelength=self._wavelength_for(design),
        )
        light = analysed(design, traced)

        changes = []
        if options.source is not None:
            changes.append("under another source")
        for number, path in enumerate(options.maps, start=1):
            if path:
                changes.append(f"with {path.name} on face {number}")
        changed = ", and ".join(changes)
        note = f"these figures are {changed}"
        if light.note:
            note += f"; {light.note}"
        self._add_analysed_light(design, replace(light, note=note, changed=changed))
        if measured:
            self.record.json["delivered"]["maps"] = [each._asdict() for each in measured.figures]

    def other_emitter_or_plane(self) -> None:
        options = self.options
        traced = trace(
            self.design,
            rays=options.rays,
            bins=options.bins,
            emitter=options.emitter,
            distance=options.distance,
            wavelength=self._wavelength_for(self.design),
        )
        failures = self._new_failures(traced)
        if options.emitter is not None:
            failures = tuple(failure.as_warning("with the emitter") for failure in failures)
        self._add_trace("emitter_trace", traced, failures)
        self._add_analysed_light(self.design, analysed(self.design, traced))

    def other_wavelength(self) -> None:
        design = self.design
        options = self.options
        traced = self.ideal_trace
        if traced is None or not design.problem.is_ideal:
            traced = trace(
                design, rays=options.rays, bins=options.bins, wavelength=self._wavelength
            )
        self._add_analysed_light(design, analysed(design, traced))

    @property
    def _wavelength(self) -> float | None:
        """The wavelength that this run, or an earlier one, has asked for."""
        return self.record.options.get("wavelength")

    def _wavelength_for(self, design: Design) -> float | None:
        """The wavelength that was asked for, or else that at which the source diffracts."""
        return self._wavelength or light_model(design.problem).wavelength(design.problem)

    def _new_failures(self, traced: Trace) -> Findings:
        """The failures of a trace, unless the quick check has reported the obstruction already."""
        if _failures(self.record.findings.get("obstruction", ())):
            return ()
        return _failures(traced.findings)

    def _add_trace(self, name: str, traced: Trace, failures: Findings) -> None:
        warnings = model_of_trace(self.design, traced).trace_warnings(traced)
        self.record.add(name, traced.to_dict(), warnings + failures)
        self.record.json["patterns"][name] = sections.pattern_section(traced)

    def _add_stated_light(self, light: Delivered) -> None:
        self.stated_light = self.stated_light or light
        self._add_light("stated_source", self.design, light, judged(self.design, light))

    def _add_analysed_light(self, design: Design, light: Delivered) -> None:
        """The verdict stays with the problem as it is stated, so an analysis can only warn."""
        findings = judged(design, light)
        if light.distance != design.problem.layout.target_distance:
            findings += working_distance_findings(design, light.distance)
        warnings = tuple(finding.as_warning("as analysed") for finding in findings)
        self._add_light("delivered", design, light, warnings)

    def _add_light(self, name: str, design: Design, light: Delivered, findings: Findings) -> None:
        model = model_of_light(light)
        figures = light.to_dict()
        if design is not self.design:
            figures["source"] = caught_flux(design.problem).to_dict()
        figures |= model.figures_along_beam(design.problem, light)
        views = model.own_views(light)
        model.save(light, self.stage)

        record = self.record
        record.add(name, figures, findings + light.findings)
        record.light[name] = from_figures(Throughput, figures)
        record.waves[name] = "side" in views
        pattern = sections.pattern_section(light)
        record.json["patterns"][name] = pattern | sections.rounded_arrays(views)


def _usual_ideal_trace(design: Design) -> Trace:
    """A trace from a point through the solver's faces, with at most the noise of RAYS rays.

    Where the verdict rests on other light, fewer rays will do if they are antialiased. That blurs
    a pattern's edge that runs between bins, so a figure above the tolerance is found again in full.
    """
    ideal = design.ideal
    facets = max(len(mesh.triangles) for mesh in ideal.mirrors)
    rays = max(ANTIALIASED_RAYS, RAYS_PER_FACET * facets)
    if not design.problem.is_ideal and rays <= RAYS / 2:
        traced = trace_rays(ideal, rays=rays, antialiased=True)
        if traced.misplaced <= ideal.problem.solver.aim:
            return traced
    return stated_trace(ideal)


def _failures(findings: Findings) -> Findings:
    return tuple(finding for finding in findings if finding.fatal)


class Step(NamedTuple):
    """How one analysis is run."""

    timer: str  # its key in the report's `seconds`; empty for a step that is not timed or shown
    activity: str  # for the progress line
    run: Callable[[LightAnalyses], None]


STEPS = {
    Analysis.STATED_SOURCE: Step(
        "delivered", "following the light of the stated source", LightAnalyses.stated_source
    ),
    Analysis.IDEAL_TRACE: Step("trace", "tracing", LightAnalyses.trace_ideal_design),
    Analysis.STATED_SOURCE_FROM_TRACE: Step(
        "trace", "judging the trace", LightAnalyses.stated_source_from_trace
    ),
    Analysis.ROBUSTNESS: Step(
        "standing", "varying the source and the parts", LightAnalyses.robustness
    ),
    Analysis.SHOW_STATED_SOURCE: Step("", "", LightAnalyses.show_stated_source),
    Analysis.AFTER_DELIVERY: Step("trace", "tracing", LightAnalyses.after_delivery),
    Analysis.OTHER_EMITTER_OR_PLANE: Step("trace", "tracing", LightAnalyses.other_emitter_or_plane),
    Analysis.OTHER_WAVELENGTH: Step("trace", "tracing", LightAnalyses.other_wavelength),
}
