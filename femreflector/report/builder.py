"""A report and its files in the making: each step runs an analysis or writes a format."""

import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path

from femreflector.cad.shop import ShopFigures, shop_figures
from femreflector.delivery.focus import focus_of
from femreflector.delivery.verification import verification_findings, verify
from femreflector.design.design import Design
from femreflector.findings import Finding, Findings, Kind
from femreflector.formats.meshes import writer as meshes
from femreflector.formats.report_file import Report, plain
from femreflector.layouts.clearance import clearance
from femreflector.layouts.envelope import envelope_findings
from femreflector.layouts.obstruction import obstruction
from femreflector.layouts.working_distance import working_distance, working_distance_findings
from femreflector.report import sections, shop_sections
from femreflector.report.lens_file_export import export_zmx
from femreflector.report.light_analyses import STEPS, LightAnalyses
from femreflector.report.options import OutputOptions
from femreflector.report.photometric_export import export_ies
from femreflector.report.plan import planned_analyses
from femreflector.report.record import Export, Record, SolidFigures, Throughput, from_figures

log = logging.getLogger(__name__)


@dataclass
class ReportBuilder:
    """The steps of one run. Files go to the folder `stage`, and all else into `record`."""

    design: Design
    options: OutputOptions
    record: Record
    stage: Path
    shop: tuple[ShopFigures, ...] = ()  # one for each face, once they have been measured
    blocked: float = 0.0  # the obstructed share
    seconds: dict[str, float] = field(default_factory=dict)  # of each step of this run

    @property
    def pictures(self) -> list[str]:
        """The names of the pictures that the record has enough to draw."""
        record = self.record
        if "trace" not in record.findings or "delivered" not in record.waves:
            return []
        names = ["report.html", "overview.png", "departure.png"]
        if "emitter_trace" in record.findings:
            names.append("emitter.png")
        if record.waves["delivered"]:
            names.append("waves.png")
        return names

    @property
    def _noun(self) -> str:
        return self.design.problem.system.parts.noun

    def add_meshes(self, formats: list[str]) -> None:
        if not formats:
            return
        stem = self.design.problem.system.parts.stem
        with self._step("meshes", f"meshing the {self._noun}s"):
            face_meshes = self.design.mirrors
            findings = sections.mesh_findings(self.design)
            triangles = [len(mesh.triangles) for mesh in face_meshes]
            for name in formats:
                log.info("writing the %ss as %s", self._noun, name)
                files = [
                    meshes.write_mesh(mesh, self.stage / f"{stem}{number}", name).name
                    for number, mesh in enumerate(face_meshes, start=1)
                ]
                self.record.exports[name] = Export(files, {"triangles": triangles}, findings)

    def add_checks(self) -> None:
        """Add the checks of the geometry, which need no trace of the stated source."""
        self._add_obstruction()
        self._add_measurements()
        if "verification" not in self.record.findings and self._can_verify:
            self._add_verification()
        self._add_clearance()

    def _add_obstruction(self) -> None:
        with self._step("obstruction", "checking for obstruction"):
            obstructed = obstruction(self.design)
            self.blocked = obstructed.share
            self.record.add("obstruction", obstructed.to_dict(), obstructed.findings)

    def _add_measurements(self) -> None:
        """Add the shop's figures of each face, the envelope and the working distance."""
        design = self.design
        record = self.record
        with self._step("shop", f"measuring the {self._noun}s"):
            self.shop = shop_figures(design)
            self._add_to_faces([figures.to_dict() for figures in self.shop])
            self._add_to_faces(shop_sections.form_figures(design))
            record.json["as_freeform"] = shop_sections.freeform_section(design)
            record.json["envelope"] = shop_sections.envelope_section(design)
            # `design.choice` is empty if the user has given the whole layout.
            choice = dict(zip(("chosen", "why"), design.choice, strict=False))
            record.add("layout", choice, envelope_findings(design))
            record.json["working_distance"] = working_distance(design.problem, design.mirrors)
            record.add("target_plane", {}, working_distance_findings(design))
            focus = focus_of(design)
            if focus is not None:
                record.add("focus", focus.to_dict(), focus.findings)

    def _add_verification(self) -> None:
        with self._step("verification", "checking the faces with rays from a point"):
            verification = verify(self.design)
            findings = verification_findings(self.design, verification)
            self.record.add("verification", asdict(verification), findings)

    def _add_clearance(self) -> None:
        """Measure the clearance in a run that traces, or if there is a housing to keep clear of."""
        keep_out = self.record.options.get("keep_out", self.design.problem.source.housing_radius)
        if self.options.trace or self.options.keep_out is not None or keep_out:
            with self._step("clearance", "measuring the clearance"):
                measured = clearance(self.design, keep_out=keep_out or 0)
                self.record.add(
                    "clearance", measured.to_dict(), sections.housing_findings(measured)
                )

    @property
    def _can_verify(self) -> bool:
        """Whether a separate check with rays from a point is both needed and fair.

        An ideal problem is traced like that anyway, and blocked light would fail the check.
        """
        return self.design.converged and not (self.design.problem.is_ideal or self.blocked)

    def add_light(self) -> None:
        """Analyse the stated source, on which the verdict rests, and any other light asked for."""
        analyses = LightAnalyses(self.design, self.options, self.record, self.stage)
        for analysis in planned_analyses(self.design.problem, self.options, self.record):
            step = STEPS[analysis]
            if step.timer:
                with self._step(step.timer, step.activity):
                    step.run(analyses)
            else:
                step.run(analyses)

    def add_smooth(self, formats: list[str]) -> None:
        if not formats:
            return
        from femreflector.report.smooth_exports import write_smooth  # slow to import

        with self._step("smooth", f"making the smooth {self._noun}s"):
            exports, solids, made_parts = write_smooth(
                self.design, self.stage, formats, self.options.solids
            )
            self.record.exports |= exports
            if made_parts:
                self.record.json["parts"] = made_parts
            if solids:
                self.record.solids = [from_figures(SolidFigures, solid) for solid in solids]
                self._add_to_faces(solids)

    def add_zmx(self) -> None:
        with self._step("zmx", "writing the sequential system"):
            self.record.exports["zmx"] = export_zmx(self.design, self.stage)

    def add_ies(self) -> None:
        with self._step("ies", "finding the far field"):
            reflectance = self.record.options.get("reflectance")
            export = export_ies(self.design, self.stage, self.blocked, reflectance)
            self.record.exports["ies"] = export

    def add_stop(self) -> None:
        """Add the stop and the tool's radius. Both depend on any solids that have been exported."""
        if not self.shop:
            return
        design = self.design
        record = self.record
        solids = record.solids or [SolidFigures() for _ in self.shop]
        with self._step("stop", "measuring the stop"):
            record.json["stop"] = sections.stop_section(design, self.shop[0], solids[0].margin)
            radii = [solid.radius(face) for solid, face in zip(solids, self.shop, strict=True)]
            findings = shop_sections.tool_findings(design, radii)
            findings += shop_sections.shape_findings(design.problem, self.shop)
            record.add("tool", {"radius": min(radii)}, findings)

    def add_verdict(self, foreign: list[str]) -> None:
        """Judge the record. `foreign` names files that look like the design's, but are not."""
        findings: Findings = ()
        if foreign:
            names = ", ".join(foreign)
            text = f"{names}: changed, or not written from this design, and left untouched"
            findings = (Finding(Kind.INPUT, text),)
        self.record.add("folder", {}, findings)
        self._add_efficiency()
        self.record.judge()

    def _add_efficiency(self) -> None:
        """Work out every efficiency afresh, since a run may change only the reflectance."""
        record = self.record
        problem = self.design.problem
        reflectance = record.options.get("reflectance")

        light = record.light.get("delivered", Throughput())
        section = sections.efficiency_section(problem, light, self.blocked, reflectance)
        efficiency = sections.whole_efficiency(section)
        findings = sections.efficiency_findings(problem, efficiency, reflectance)
        record.add("efficiency", section, findings)
        if light.of_cone is not None:
            record.json["delivered"]["efficiency"] = efficiency

        # The checks of robustness vary the stated source's light, whatever is shown as delivered.
        for name, kept in record.kept.items():
            stated_light = record.light["stated_source"]
            nominal = sections.efficiency_section(problem, stated_light, self.blocked, reflectance)
            record.json[name]["efficiency"] = kept * sections.whole_efficiency(nominal)
            record.json[name]["kept"] = kept

    def add_pictures(self) -> None:
        """Draw the sheets and the pictures. They show the verdict, so every run redraws them."""
        record = self.record
        if self.shop and "pdf" in record.exports and record.exports["pdf"].files:
            from femreflector.report.views.drawing import write_drawings  # slow to import

            write_drawings(self.design, plain(record.json), self.shop, self.stage)
        if self.pictures:
            with self._step("pictures", "drawing"):
                write_pictures(
                    self.design, plain(record.json), self.shop, self.stage, self.pictures
                )
            record.judge()  # a drawing that fails adds a finding

    def add_to_solver(self, finding: Finding) -> None:
        findings = (*self.record.findings["solver"], finding)
        self.record.add("solver", sections.solver_section(self.design), findings)

    def _add_to_faces(self, figures: list[Report]) -> None:
        """Add figures to each face's entry in the report, which lists the faces as `mirrors`."""
        empty_entries: list[Report] = [{} for _ in self.design.problem.system.faces]
        entries = self.record.json.setdefault("mirrors", empty_entries)
        for entry, new_figures in zip(entries, figures, strict=True):
            entry.update(new_figures)

    @contextmanager
    def _step(self, name: str, activity: str) -> Iterator[None]:
        """Log a step's `activity`, and add its time to the report's `seconds` under `name`."""
        log.info(activity)
        start = time.perf_counter()
        try:
            yield
        except (ArithmeticError, ValueError, IndexError, RuntimeError) as error:
            # What a failed solve leaves may defeat any analysis, and must still be written.
            if self.design.converged:
                raise
            self.add_to_solver(Finding(Kind.SOLVER, f"{activity} failed too: {error}"))
        self.seconds[name] = self.seconds.get(name, 0) + time.perf_counter() - start
        self.record.json["seconds"][name] = round(self.seconds[name], 3)


def write_pictures(
    design: Design, report: Report, shop: Sequence[ShopFigures], folder: Path, names: list[str]
) -> None:
    from femreflector.report.views import figures  # matplotlib is slow to import
    from femreflector.report.views.page import page
    from femreflector.report.views.scene import scene_of

    noun = design.problem.system.parts.noun
    scene = scene_of(design)
    with figures.style():
        (folder / "overview.png").write_bytes(figures.overview(design, report, scene))
        (folder / "departure.png").write_bytes(figures.departures(shop, noun))
        if "emitter.png" in names:
            (folder / "emitter.png").write_bytes(figures.blurred(report))
        if "waves.png" in names:
            (folder / "waves.png").write_bytes(figures.waves(report))
        html = page(design, report, shop, scene)
    (folder / "report.html").write_bytes(html.encode("utf-8", "replace"))
