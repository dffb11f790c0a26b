"""A report and its files in the making: each step runs an analysis or writes a format."""

import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from femreflector.cad.shop import ShopFigures, shop_figures
from femreflector.delivery.judgement import judged
from femreflector.delivery.light import Delivered, analysed, by_waves, delivered, from_trace
from femreflector.delivery.spread import under
from femreflector.delivery.tracing import trace
from femreflector.delivery.verification import verification_findings, verify
from femreflector.design.design import Design
from femreflector.findings import Finding, Kind
from femreflector.formats.meshes import writer as meshes
from femreflector.formats.report_file import Report, plain
from femreflector.geometry.mirror import Pair
from femreflector.layouts.clearance import clearance
from femreflector.layouts.envelope import envelope_findings
from femreflector.layouts.obstruction import obstruction
from femreflector.layouts.working_distance import working_distance, working_distance_findings
from femreflector.problem.flux import caught_flux
from femreflector.problem.targets import BINS
from femreflector.raytrace.trace import RAYS, Trace
from femreflector.report import parts, shop_parts
from femreflector.report.options import OutputOptions
from femreflector.report.record import Export, Record, SolidFigures, Throughput, taken
from femreflector.report.standing import add_standing
from femreflector.tolerancing.measured import with_maps

log = logging.getLogger(__name__)

ROUGH_RAYS = RAYS // 8  # for the start of a correction, which decides no verdict


@dataclass
class ReportBuilder:
    """Files go to `stage`, and all else into `record`."""

    design: Design
    options: OutputOptions
    record: Record
    stage: Path
    shop: tuple[ShopFigures, ...] = ()
    blocked: float = 0.0  # the obstructed share
    stated: Delivered | None = None  # the first light of the stated source that this run found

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
        stem = self.design.problem.system.stem
        noun = self.design.problem.system.noun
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
        with self._step("shop", f"measuring the {design.problem.system.noun}s"):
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
        design = self.design
        record = self.record
        problem = self.design.problem
        # A folder of the first release has a trace and no light.
        needed = not problem.is_ideal or ("trace" in record.findings and not self.options.trace)
        binding = problem.making is not None or problem.source.spread is not None
        standing = "as_built" not in record.findings and (binding or self.options.trace)
        standing = standing or (record.outdated and "as_built" in record.findings)
        lacking = needed and ("stated_source" not in record.light or record.outdated)
        if lacking or (standing and (binding or not problem.is_ideal)):
            with self._step("delivered", "following the light of the stated source"):
                self._deliver("stated_source", delivered(design))
        if self.options.trace:
            with self._step("trace", "tracing"):
                self._add_traces()
        elif "delivered" not in record.light or record.outdated:
            self._show_stated_source()
        # The light of a point is traced afresh each time, and what rests on it goes along.
        if standing or (self.stated and self.options.trace and not binding):
            with self._step("standing", "varying the source and the parts"):
                effort = 1.0 if binding else self.options.rays / RAYS
                add_standing(record, design, self.stated or delivered(design), effort)

    def _add_traces(self) -> None:
        design = self.design
        options = self.options
        record = self.record
        wavelength = record.options.get("wavelength")
        real = not design.problem.is_ideal
        elsewise = options.emitter is not None or options.distance is not None
        arrived = options.source is not None or any(options.maps)
        mirrors = with_maps(design, options.maps) if any(options.maps) else None
        traced = None
        if not (elsewise or arrived) or "trace" not in record.findings:
            # The start of a correction is solved roughly, and is not what gets made.
            final = design.solution.problem.solver.aim == design.problem.solver.aim
            rays = options.rays if final or options.rays != RAYS else ROUGH_RAYS
            traced = self._trace("trace", design.ideal, rays=rays, wavelength=wavelength)
            if not real and (options.bins == BINS or "stated_source" not in record.light):
                self._deliver("stated_source", from_trace(design, traced))
            if final and options.bins == BINS and traced.rays >= record.accuracy_rays:
                figures = {name: getattr(traced, name) for name in ("rays", "misplaced", "noise")}
                record.add("accuracy", figures, parts.accuracy_findings(design.problem, traced))
        if arrived:
            self._add_arrived(
                design if options.source is None else under(design, options.source), mirrors
            )
            return
        if elsewise:
            settings = {"emitter": options.emitter, "distance": options.distance}
            traced = self._trace(
                "emitter_trace", design, wavelength=self._colour(design), **settings
            )
        elif real and wavelength is not None:
            traced = trace(design, rays=options.rays, bins=options.bins, wavelength=wavelength)
        if traced is not None and (elsewise or wavelength is not None):
            self._deliver("delivered", analysed(design, traced), binding=False)
        else:
            self._show_stated_source()

    def _add_arrived(self, design: Design, mirrors: Pair | None) -> None:
        """The light under another source, or of measured faces."""
        options = self.options
        traced = trace(
            design,
            rays=options.rays,
            bins=options.bins,
            mirrors=mirrors,
            emitter=options.emitter,
            distance=options.distance,
            wavelength=self._colour(design),
        )
        light = analysed(design, traced)
        said = ["under another source than the stated one"] * (options.source is not None)
        said += [f"with {m.name} on face {k}" for k, m in enumerate(options.maps, 1) if m]
        changed = ", and ".join(said)
        note = "; ".join(filter(None, [f"these figures are {changed}", light.note]))
        self._deliver(
            "delivered", replace(light, note=note, changed=changed), binding=False, design=design
        )

    def _colour(self, design: Design) -> float | None:
        """The wavelength of an analysis: the one asked for, or else a coherent source's own."""
        source = design.problem.source
        own = source.wavelength if source.is_coherent else None
        return self.record.options.get("wavelength") or own

    def _deliver(
        self, name: str, light: Delivered, binding: bool = True, design: Design | None = None
    ) -> None:
        """An analysis of another source than the stated one is not `binding`, and can only warn."""
        design = design or self.design
        record = self.record
        problem = design.problem
        self.stated = self.stated or (light if binding else None)
        found = judged(design, light)
        if light.distance != problem.layout.target_distance:
            found += working_distance_findings(design, light.distance)
        findings = [each if binding else each.as_warning("as analysed") for each in found]
        figures = light.to_dict()
        pattern = parts.pattern_part(light)
        if design is not self.design:
            figures["source"] = caught_flux(problem).to_dict()
        if light.wave is not None:
            log.info("following the wave along the beam")
            figures |= parts.depth_part(problem, light.wave)
            pattern |= parts.wave_part(light.wave)
            light.wave.save(self.stage / "field.npz")
        record.add(name, figures, (*findings, *light.findings))
        record.light[name] = taken(Throughput, figures)
        record.waves[name] = light.wave is not None
        record.json["patterns"][name] = pattern

    def _show_stated_source(self) -> None:
        record = self.record
        if "stated_source" in record.light:
            tables: list[dict] = [record.json, record.findings, record.light, record.waves]
            for known in *tables, record.json["patterns"]:
                known["delivered"] = copy(known["stated_source"])
        elif self.design.problem.is_ideal:
            record.json["delivered"] = parts.estimated_part(self.design)

    def _trace(self, name: str, design: Design, **settings: Any) -> Trace:
        record = self.record
        options = self.options
        settings.setdefault("rays", options.rays)
        result = trace(design, bins=options.bins, **settings)
        failures = tuple(each for each in result.findings if each.fatal)
        doubts = tuple(each for each in result.findings if not each.fatal)
        if any(each.fatal for each in record.findings.get("obstruction", ())):
            failures = ()  # it has been said, in slightly other figures
        if result.diffraction and result.diffraction.wave and by_waves(self.design, result):
            # The delivered light is then this wave, and has a warning of its own.
            doubts = tuple(each for each in doubts if each.kind is not Kind.DIFFRACTION)
        if name == "trace":  # fewer rays do not undo what more have found
            failures = failures or tuple(f for f in record.findings.get(name, ()) if f.fatal)
        elif options.emitter is not None:
            failures = tuple(each.as_warning("with the emitter") for each in failures)
        record.add(name, result.to_dict(), doubts + failures)
        record.json["patterns"][name] = parts.pattern_part(result)
        return result

    def add_smooth(self, formats: list[str]) -> None:
        if formats:
            from femreflector.report.smooth_exports import write_smooth  # slow to import

            with self._step("smooth", f"making the smooth {self.design.problem.system.noun}s"):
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
        self.record.json["seconds"][name] = round(time.perf_counter() - start, 3)


def write_pictures(
    design: Design, report: Report, shop: Sequence[ShopFigures], folder: Path, names: list[str]
) -> None:
    from femreflector.report.views import figures  # matplotlib is slow to import
    from femreflector.report.views.page import page
    from femreflector.report.views.scene import scene_of

    scene = scene_of(design)
    with figures.style():
        (folder / "overview.png").write_bytes(figures.overview(design, report, scene))
        (folder / "departure.png").write_bytes(figures.departures(shop, design.problem.system.noun))
        if "emitter.png" in names:
            (folder / "emitter.png").write_bytes(figures.blurred(report))
        if "waves.png" in names:
            (folder / "waves.png").write_bytes(figures.waves(report))
        html = page(design, report, shop, scene)
    (folder / "report.html").write_bytes(html.encode("utf-8", "replace"))
