"""What is known of a design so far, from this run and from earlier ones, and the verdict on it."""

from dataclasses import dataclass, fields, replace
from math import inf
from typing import Any, NamedTuple

from femreflector.cad.shop import ShopFigures
from femreflector.findings import Findings, Kind, from_sentences, sentences
from femreflector.formats.report_file import Report

# The parts that can hold findings, in the order to list them. A file keeps only their sentences,
# so each part's failures are of one kind.
_KINDS = {
    "input": Kind.INPUT,
    "solver": Kind.SOLVER,
    "obstruction": Kind.OBSTRUCTION,
    "verification": Kind.OUR_FAULT,
    "target_plane": Kind.WORKING_DISTANCE,
    "focus": Kind.DIFFRACTION,
    "stated_source": Kind.LIGHT,
    "delivered": Kind.LIGHT,
    "efficiency": Kind.LIGHT,
    "spread": Kind.LIGHT,
    "as_built": Kind.LIGHT,
    "accuracy": Kind.ACCURACY,
    "trace": Kind.OBSTRUCTION,
    "emitter_trace": Kind.OBSTRUCTION,
    "clearance": Kind.HOUSING,
    "layout": Kind.ENVELOPE,
    "tool": Kind.TOOL,
}
_FIRST = "status", "headline", "failures", "warnings"  # the keys that a reader wants first


class Export(NamedTuple):
    """The files of one format, and the result of checking them."""

    files: list[str]
    figures: Report
    findings: Findings = ()

    def to_dict(self) -> Report:
        return {"files": self.files} | self.figures | messages(self.findings)


@dataclass(frozen=True)
class Throughput:
    """What the efficiency needs of the delivered light, under the names that a report has.

    With no trace, `of_cone` is None.
    """

    of_cone: float | None = None
    on_target: float | None = None
    reflectance: float = 1.0
    peak_irradiance: float | None = None
    source: Report | None = None  # what the aperture catches, if not of the stated source
    holds: Report | None = None  # how far along the beam a propagated wave keeps its pattern

    @property
    def counts_obstruction(self) -> bool:
        """Whether `of_cone` has the obstructed light taken off already.

        Only a ray trace does that. A wave is propagated as if nothing stood in its way, and every
        report of one has the figure `holds`.
        """
        return self.of_cone is not None and self.holds is None


@dataclass(frozen=True)
class SolidFigures:
    """What later runs need of an exported solid. Before there is one, `margin` is None."""

    margin: float | None = None
    smooth_concave_radius: float | None = None

    def radius(self, face: ShopFigures) -> float:
        """The smallest concave radius of the exported face, or of the lit one if there is none."""
        if self.margin is None:
            return face.smallest_concave_radius
        return self.smooth_concave_radius or inf  # a report stores infinity as None


@dataclass
class Record:
    """A report in the making.

    `json` becomes report.json, and is only written to. Every decision rests on the other fields.
    """

    json: Report
    findings: dict[str, Findings]  # for each part that the report has
    exports: dict[str, Export]  # by format
    options: dict[str, float]  # those that stay with the folder
    light: dict[str, Throughput]  # for the parts "stated_source" and "delivered"
    solids: list[SolidFigures]  # one for each face, or none if nothing is known of the faces
    accuracy_rays: int  # the rays of the trace that was compared with the tolerance
    waves: dict[str, bool]  # for each `light` that has a pattern, whether it has a wave's views
    kept: dict[str, float]  # the efficiency of "spread" and "as_built", over the stated source's
    outdated: bool  # whether its light is an earlier release's, whose figures may be too good

    @classmethod
    def resumed(cls, earlier: Report, intact: set[str]) -> "Record":
        """The record that an earlier report of the same design gives. That report may be empty.

        `intact` names the files that are still as they were written. An export is remembered for as
        long as one of its files is.
        """
        warnings = earlier.get("warnings", ())
        severities = dict(zip(warnings, earlier.get("severities", ()), strict=False))
        findings = {
            name: _stored_findings(kind, earlier[name], severities)
            for name, kind in _KINDS.items()
            if earlier.get(name)
        }
        exports = {
            name: Export(entry["files"], entry, _stored_findings(Kind.EXPORT, entry, severities))
            for name, entry in earlier.get("exports", {}).items()
            if intact & set(entry["files"])
        }
        lights = [name for name in ("stated_source", "delivered") if name in earlier]
        variations = [name for name in ("spread", "as_built") if earlier.get(name)]
        patterns = earlier.get("patterns", {})
        return cls(
            json=dict.fromkeys(_FIRST) | earlier,
            findings=findings,
            exports=exports,
            options=earlier.get("options", {}),
            light={name: from_figures(Throughput, earlier[name]) for name in lights},
            solids=[from_figures(SolidFigures, face) for face in earlier.get("mirrors", [])],
            accuracy_rays=earlier.get("accuracy", {}).get("rays", 0),
            waves={name: "side" in patterns[name] for name in lights if name in patterns},
            kept={name: earlier[name]["kept"] for name in variations},
            outdated=bool(earlier) and "index" not in earlier,  # earlier releases lack that key
        )

    def add(self, name: str, figures: Report, findings: Findings) -> None:
        """Add a part to the report, or replace the one of that name."""
        self.findings[name] = findings
        self.json[name] = figures | messages(findings)

    def judge(self) -> None:
        """Write the verdict and the exports into `json`. The severest warning comes first."""
        findings = self._all_findings()
        severities = {finding.text: finding.severity for finding in findings}
        warnings = list(sentences(findings, fatal=False))
        warnings.sort(key=lambda text: severities[text], reverse=True)
        causes = list(dict.fromkeys(finding.kind.value for finding in findings if finding.fatal))
        self.json |= {
            "failures": list(sentences(findings, fatal=True)),
            "warnings": warnings,
            "severities": [severities[text] for text in warnings],
            "status": "unfit" if causes else "good",
            "headline": _headline(causes, len(warnings)),
            "exports": {name: export.to_dict() for name, export in self.exports.items()},
        }

    def _all_findings(self) -> Findings:
        """Every finding, in the order in which to list them."""
        findings: Findings = ()
        for name in _KINDS:
            findings += self.findings.get(name, ())
        for export in self.exports.values():
            findings += export.findings
        return findings + self.findings.get("folder", ())


def _headline(causes_of_failure: list[str], warning_count: int) -> str:
    if causes_of_failure:
        return f"Unfit design: {', '.join(causes_of_failure)}"
    if warning_count == 0:
        return "Good design"
    if warning_count == 1:
        return "Good design, with 1 warning"
    return f"Good design, with {warning_count} warnings"


def messages(findings: Findings) -> Report:
    """Findings as a report holds them: two lists of sentences."""
    return {
        "failures": list(sentences(findings, fatal=True)),
        "warnings": list(sentences(findings, fatal=False)),
    }


def from_figures(cls: Any, figures: Report) -> Any:
    """An instance of a dataclass, from those of the figures that it has a field for."""
    names = [field.name for field in fields(cls)]
    return cls(**{name: figures[name] for name in names if name in figures})


def _stored_findings(kind: Kind, part: Report, severities: dict[str, float]) -> Findings:
    """The findings of one part of an earlier report. `severities` is keyed by their sentences."""
    findings = from_sentences(kind, part.get("failures", ()), part.get("warnings", ()))
    return tuple(
        replace(finding, severity=severities.get(finding.text) or 1.0) for finding in findings
    )
