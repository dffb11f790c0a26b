"""A report and its files in the making: each step runs an analysis or writes a format."""

import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import asdict, dataclass, field
from pathlib import Path

from femreflector.cad.shop import ShopFigures, shop_figures
from femreflector.delivery.verification import verification_findings, verify
from femreflector.design.design import Design
from femreflector.findings import Finding, Kind
from femreflector.formats.meshes import writer as meshes
from femreflector.formats.report_file import Report, plain
from femreflector.layouts.clearance import clearance
from femreflector.layouts.envelope import envelope_findings
from femreflector.layouts.obstruction import obstruction
from femreflector.layouts.working_distance import working_distance, working_distance_findings
from femreflector.report import parts, shop_parts
from femreflector.report.light_analyses import STEPS, LightAnalyses
from femreflector.report.options import OutputOptions
from femreflector.report.plan import planned_analyses
from femreflector.report.record import Export, Record, SolidFigures, Throughput, taken

log = logging.getLogger(__name__)


@dataclass
class ReportBuilder:
    """Files go to `stage`, and all else into `record`."""

    design: Design
    options: OutputOptions
    record: Record
    stage: Path
    shop: tuple[ShopFigures, ...] = ()
    blocked: float = 0.0  # the obstructed share
    seconds: dict[str, float] = field(default_factory=dict)  # of each step of this run

    @property
    def pictures(self) -> list[str]:
        record = self.record
        if "trace" not in record.findings or "delivered" not in record.waves:
            return []
        names = ["report.html", "overview.png", "departure.png"]
        names += ["emitter.png"] * ("emitter_trace" in record.findings)
        return names + ["waves.png"] * record.waves["delivered"]

    def add_meshes(self, formats: list[str]) -> None:
        if not formats:
            return
        stem = self.design.problem.system.parts.stem
        noun = self.design.problem.system.parts.noun
        with self._step("meshes", f"meshing the {noun}s"):
            mirrors = self.design.mirrors
            findings = parts.mesh_findings(self.design)
            triangles = [len(mirror.triangles) for mirror in mirrors]
            for name in formats:
                log.info("writing the %ss as %s", noun, name)
                files = [
                    meshes.write_mesh(mirror, self.stage / f"{stem}{k}", name).name
                    for k, mirror in enumerate(mirrors, 1)
                ]
                self.record.exports[name] = Export(files, {"triangles": triangles}, findings)

    def add_checks(self) -> None:
        design = self.design
        record = self.record
        with self._step("obstruction", "checking for obstruction"):
            self.blocked = (blocked := obstruction(design)).share
            record.add("obstruction", blocked.to_dict(), blocked.findings)
        with self._step("shop", f"measuring the {design.problem.system.parts.noun}s"):
            self.shop = shop_figures(design)
            self._add_to_mirrors([figures.to_dict() for figures in self.shop])
            record.json["envelope"] = shop_parts.envelope_part(design)
            choice = dict(zip(("chosen", "why"), design.choice, strict=False))
            record.add("layout", choice, envelope_findings(design))
            record.json["working_distance"] = working_distance(design.problem, design.mirrors)
            record.add("target_plane", {}, working_distance_findings(design))
        if "verification" not in record.findings and self._can_verify:
            with self._step("verification", "checking the faces with rays from a point"):
                checked = verify(design)
                record.add("verification", asdict(checked), verification_findings(design, checked))
        keep_out = record.options.get("keep_out", design.problem.source.housing_radius)
        if self.options.trace or self.options.keep_out is not None or keep_out:
            with self._step("clearance", "measuring the clearance"):
                found = clearance(design, keep_out=keep_out or 0)
                record.add("clearance", found.to_dict(), parts.housing_findings(found))

    @property
    def _can_verify(self) -> bool:
        """An ideal problem is traced as it is stated, and blocked light would fail the check."""
        return self.design.converged and not (self.design.problem.is_ideal or self.blocked)

    def add_light(self) -> None:
        """The verdict rests on the stated source. Another one can be analysed beside it."""
        analyses = LightAnalyses(self.design, self.options, self.record, self.stage)
        for analysis in planned_analyses(self.design.problem, self.options, self.record):
            step = STEPS[analysis]
            with self._step(step.timer, step.activity) if step.timer else nullcontext():
                step.run(analyses)

    def add_smooth(self, formats: list[str]) -> None:
        if formats:
            from femreflector.report.smooth_exports import write_smooth  # slow to import

            with self._step(
                "smooth", f"making the smooth {self.design.problem.system.parts.noun}s"
            ):
                exports, solids, made = write_smooth(
                    self.design, self.stage, formats, self.options.solids
                )
                self.record.exports |= exports
                if made:
                    self.record.json["parts"] = made
                if solids:
                    self.record.solids = [taken(SolidFigures, each) for each in solids]
                    self._add_to_mirrors(solids)

    def add_stop(self) -> None:
        if self.shop:
            design = self.design
            record = self.record
            with self._step("stop", "measuring the stop"):
                record.json["stop"] = parts.stop_part(design, self.shop[0], record.solids[0].margin)
                radii = [s.radius(face) for s, face in zip(record.solids, self.shop, strict=True)]
                findings = shop_parts.tool_findings(design, radii)
                findings += shop_parts.shape_findings(design.problem, self.shop)
                record.add("tool", {"radius": min(radii)}, findings)

    def add_verdict(self, foreign: list[str]) -> None:
        record = self.record
        problem = self.design.problem
        text = f"{', '.join(foreign)}: changed, or not written from this design, and left untouched"
        record.add("folder", {}, (Finding(Kind.INPUT, text),) if foreign else ())
        light = record.light.get("delivered", Throughput())
        given = record.options.get("reflectance")
        efficiency = parts.efficiency_part(problem, light, self.blocked, given)
        whole = parts.whole_efficiency(efficiency)
        record.add("efficiency", efficiency, parts.efficiency_findings(problem, whole, given))
        if light.of_cone is not None:
            record.json["delivered"]["efficiency"] = whole
        for name, kept in record.kept.items():
            own = parts.efficiency_part(problem, record.light["stated_source"], self.blocked, given)
            record.json[name] |= {"efficiency": kept * parts.whole_efficiency(own), "kept": kept}
        record.judge()

    def add_pictures(self) -> None:
        """They show the verdict and the exports, so any change to the report redraws them."""
        record = self.record
        if self.shop and "pdf" in record.exports and record.exports["pdf"].files:
            from femreflector.report.views.drawing import write_drawings  # slow to import

            write_drawings(self.design, plain(record.json), self.shop, self.stage)
        if self.pictures:
            with self._step("pictures", "drawing"):
                write_pictures(
                    self.design, plain(record.json), self.shop, self.stage, self.pictures
                )
            record.judge()

    def add_to_solver(self, finding: Finding) -> None:
        findings = (*self.record.findings["solver"], finding)
        self.record.add("solver", parts.solver_part(self.design), findings)

    def _add_to_mirrors(self, figures: list[Report]) -> None:
        for known, new in zip(
            self.record.json.setdefault("mirrors", [{}, {}]), figures, strict=True
        ):
            known.update(new)

    @contextmanager
    def _step(self, name: str, activity: str) -> Iterator[None]:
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

    scene = scene_of(design)
    with figures.style():
        (folder / "overview.png").write_bytes(figures.overview(design, report, scene))
        (folder / "departure.png").write_bytes(
            figures.departures(shop, design.problem.system.parts.noun)
        )
        if "emitter.png" in names:
            (folder / "emitter.png").write_bytes(figures.blurred(report))
        if "waves.png" in names:
            (folder / "waves.png").write_bytes(figures.waves(report))
        html = page(design, report, shop, scene)
    (folder / "report.html").write_bytes(html.encode("utf-8", "replace"))
