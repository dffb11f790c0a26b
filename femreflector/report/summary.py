"""The screen that a command ends with. The verdict and what to do next stand on top."""

import re
import textwrap
from pathlib import Path

from femreflector.formats.report_file import Report
from femreflector.report import wording
from femreflector.report.wording import angle, error_size, percent
from femreflector.tolerancing.monte_carlo import GOOD_YIELD
from femreflector.tolerancing.tolerances import RAYS, few_rays

WIDTH, LABEL = 80, 12  # columns of the summary, and those before its figures

Lines = list[tuple[str, str | None]]  # each with its label; an empty one is left out


def next_step(report: Report, folder: str) -> str:
    """The first step that is missing on the way from a problem file to the shop."""
    if report["failures"]:
        return "mend what each line `unfit:` below names, and try again"
    typed = f'"{folder}"' if " " in folder else folder
    if "report.html" not in report["files"]:
        step = f"run `femreflector trace {typed}`, to see the light"
    elif "tolerances" not in report:
        step = f"open {Path(folder, 'report.html')}, then run `femreflector tolerance {typed}`"
    elif (passed := report["tolerances"]["passed"]) is not None and passed < GOOD_YIELD:
        step = f"only {passed:.0%} of built systems pass, so find the tolerances with finer errors"
    elif not report["exports"].keys() >= {"part", "pdf"}:
        step = f"run `femreflector export {typed} --format part,pdf`"
    else:
        step = "send each _part.step to the shop, with its drawing sheet"
    return f"read each `warning:` below; {step}" if report["warnings"] else step


def summary(report: Report, folder: str) -> str:
    """The light, the faces, and last the checks."""
    units = report["units"]
    light = report.get("delivered", {})
    lines: Lines = []
    if light:
        lines += [("delivered", wording.delivered_line(report)), ("note", light.get("note"))]
    lines.append(("light", wording.light_line(report)))
    lines.append(("beam", wording.outgoing_line(report)))
    if "holds" in light:
        lines.append(("wave", wording.wave_line(report)))
    if report.get("spread"):
        lines.append(("spread", wording.spread_line(report)))
    if "as_built" in report:
        lines.append(("as built", wording.as_built_line(report)))
    if "emitter_trace" in report:
        lines.append(("emitter", wording.emitter_line(report)))
    lines += [(name, f"read as {line}") for name, line in report["readings"].items()]
    lines.append(("chosen", report.get("layout", {}).get("chosen")))
    lines.append((wording.optic(report), wording.mirrors_line(report)))
    if "stop" in report:
        lines.append(("stop", wording.stop_line(report)))
    lines.append(("solve", wording.solver_line(report)))
    if trace := report.get("trace"):
        lines.append(("ideal", wording.trace_line(trace)))
        if trace["diffraction"]:
            lines.append(("", wording.beam_line(trace, units)))
    for name, export in report["exports"].items():
        if "misplaced" in export:
            lines.append((name, wording.export_line(export)))
        lines.append((name, export.get("note")))
    if list(report["exports"]) != ["vtu"]:  # which every run writes
        formats = ", ".join(report["exports"]) or "nothing"
        lines.append(("files", f"{folder}: {wording.optic(report)} as {formats}"))
    lines.append(("removed", ", ".join(report["folder"]["removed"])))
    return _screen(report, folder, lines)


def tolerance_summary(report: Report, folder: str) -> str:
    """Whether a shop can hold the limits, the tightest limit of each kind, and the adjustments."""
    found = report["tolerances"]
    budget = found["budget"]
    errors = found["sensitivities"]
    lines: Lines = [("shop", found["advice"])]
    if found["passed"] is not None:
        share = f"{found['passed']:.0%} ± {found['passed_error']:.0%}"
        lines.append(("yield", f"{share} of {found['samples']:,} systems keep within the budget"))
    angles = ", ".join(f"{key} {angle(budget[key])}" for key in ("pointing", "divergence"))
    lines.append(("budget", f"misplaced +{percent(budget['misplaced'])}, {angles}"))
    label = "tightest"
    for motion in dict.fromkeys(error["motion"] for error in errors):
        error = min((e for e in errors if e["motion"] == motion), key=lambda e: e["limit"])
        limit, drawn = (error_size(report, motion, error[key]) for key in ("limit", "spread"))
        if error["limited_by"]:
            name = "{part} {motion} {axis}".format(**error)
            lines.append((label, f"{name}: {limit} alone, ±{drawn} in the yield"))
            label = ""
    travels: dict[str, float] = {}  # the longest along any axis
    for name, size in found["travel"].items():
        kind = name.rpartition(" ")[0]
        travels[kind] = max(size, travels.get(kind, 0))
    moves = (f"{name} ±{error_size(report, name.split()[-1], s)}" for name, s in travels.items())
    lines.append(("travel", ", ".join(moves)))
    lines.append(("note", few_rays(found["rays"]) if found["rays"] < RAYS else None))
    lines.append(("files", f"{Path(folder, 'report.html')} has all {len(errors)} limits"))
    return _screen(report, folder, lines)


def _screen(report: Report, folder: str, lines: Lines) -> str:
    lines = [("worst", wording.worst_line(report)), ("next", next_step(report, folder)), *lines]
    shown = [_wrapped(f"  {label}".ljust(LABEL), line) for label, line in lines if line]
    return "\n".join([report["headline"], *shown])


def _wrapped(start: str, text: str) -> str:
    """Broken between clauses where they fit, so that a figure stays beside its name."""
    clauses = re.split(r"(?<=[,;:]) (?![-\d.]+\])", text)  # but not within a pair
    joined = (each.replace(" ", "\0") if len(each) <= WIDTH - LABEL else each for each in clauses)
    return textwrap.fill(
        " ".join(joined),
        WIDTH,
        initial_indent=start,
        subsequent_indent=" " * LABEL,
        break_long_words=False,
        break_on_hyphens=False,
    ).replace("\0", " ")
