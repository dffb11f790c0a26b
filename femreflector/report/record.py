"""What is known of a design so far, from this run and from earlier ones, and the verdict on it."""

from dataclasses import dataclass, fields, replace
from math import inf
from typing import Any, NamedTuple

from femreflector.cad.shop import ShopFigures
from femreflector.findings import Findings, Kind, restored, sentences
from femreflector.formats.report_file import Report

# The parts that can hold findings, in the order to list them. A file keeps only their sentences,
# so each part's failures are of one kind.
_KINDS = {
    "input": Kind.INPUT,
    "solver": Kind.SOLVER,
    "obstruction": Kind.OBSTRUCTION,
    "verification": Kind.OUR_FAULT,
    "target_plane": Kind.WORKING_DISTANCE,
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
    files: list[str]
    figures: Report
    findings: Findings = ()

    def to_dict(self) -> Report:
        return {"files": self.files} | self.figures | messages(self.findings)


@dataclass(frozen=True)
class Throughput:
    """What the efficiency needs of the delivered light. With no trace, `of_cone` is None."""

    model: str = "point"
    of_cone: float | None = None
    on_target: float | None = None
    reflectance: float = 1.0
    peak_irradiance: float | None = None
    source: Report | None = None  # what the aperture catches, if not of the stated source


@dataclass(frozen=True)
class SolidFigures:
    """What later runs need of an exported solid. Before there is one, `margin` is None."""

    margin: float | None = None
    smooth_concave_radius: float | None = None

    def radius(self, face: ShopFigures) -> float:
        """The smallest concave one of what the shop gets: the smooth face, once there is one."""
        if self.margin is None:
            return face.smallest_concave_radius
        return self.smooth_concave_radius or inf


@dataclass
class Record:
    """`json` is only written to. Every decision rests on the other fields."""

    json: Report
    findings: dict[str, Findings]  # of each part that there is
    exports: dict[str, Export]
    options: dict[str, float]  # those that stay with the folder
    light: dict[str, Throughput]  # of "stated_source" and "delivered"
    solids: list[SolidFigures]
    accuracy_rays: int  # of the trace that was held against the tolerance
    waves: dict[str, bool]  # for each of those that has a pattern, whether it is a wave
    kept: dict[str, float]  # the efficiency of "spread" and "as_built", over the stated source's
    outdated: bool  # whether its light is an earlier release's, whose figures may be too good

    @classmethod
    def resumed(cls, earlier: Report, intact: set[str]) -> "Record":
        """From the report of the same design, or from none. An export lasts while a file does."""
        severities = dict(
            zip(earlier.get("warnings", ()), earlier.get("severities", ()), strict=False)
        )
        exports = {
            name: Export(entry["files"], entry, _restored(Kind.EXPORT, entry, severities))
            for name, entry in earlier.get("exports", {}).items()
            if intact & set(entry["files"])
        }
        lights = [name for name in ("stated_source", "delivered") if name in earlier]
        patterns = earlier.get("patterns", {})
        return cls(
            dict.fromkeys(_FIRST) | earlier,
            {
                k: _restored(kind, earlier[k], severities)
                for k, kind in _KINDS.items()
                if earlier.get(k)
            },
            exports,
            earlier.get("options", {}),
            {name: taken(Throughput, earlier[name]) for name in lights},
            [taken(SolidFigures, each) for each in earlier.get("mirrors", [{}, {}])],
            earlier.get("accuracy", {}).get("rays", 0),
            {name: "side" in patterns[name] for name in lights if name in patterns},
            {k: earlier[k]["kept"] for k in ("spread", "as_built") if earlier.get(k)},
            outdated=bool(earlier) and "index" not in earlier,
        )

    def add(self, name: str, figures: Report, findings: Findings) -> None:
        self.findings[name] = findings
        self.json[name] = figures | messages(findings)

    def judge(self) -> None:
        """Write the exports and the verdict."""
        found = [each for name in _KINDS for each in self.findings.get(name, ())]
        found += [each for export in self.exports.values() for each in export.findings]
        found += self.findings.get("folder", ())
        said = messages(tuple(found))
        severities = {each.text: each.severity for each in found}
        said["warnings"].sort(key=severities.__getitem__, reverse=True)
        said["severities"] = [severities[text] for text in said["warnings"]]
        if causes := dict.fromkeys(each.kind.value for each in found if each.fatal):
            headline = f"Unfit design: {', '.join(causes)}"
        else:
            count = len(said["warnings"])
            headline = "Good design" + f", with {count} warning{'s' * (count > 1)}" * (count > 0)
        self.json |= said | {"status": "unfit" if causes else "good", "headline": headline}
        self.json["exports"] = {name: export.to_dict() for name, export in self.exports.items()}


def messages(findings: Findings) -> Report:
    return {"failures": [*sentences(findings, True)], "warnings": [*sentences(findings, False)]}


def taken(kind: Any, figures: Report) -> Any:
    """The dataclass of those figures that it has a field for."""
    return kind(**{f.name: figures[f.name] for f in fields(kind) if f.name in figures})


def _restored(kind: Kind, part: Report, severities: dict[str, float]) -> Findings:
    findings = restored(kind, part.get("failures", ()), part.get("warnings", ()))
    return tuple(replace(each, severity=severities.get(each.text) or 1.0) for each in findings)
