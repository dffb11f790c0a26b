"""The screen that a command ends with. The verdict and what to do next stand on top."""

import re
import textwrap
from pathlib import Path

from femreflector.formats.report_file import Report
from femreflector.formats.report_words import is_collimated, parts_of
from femreflector.report import wording
from femreflector.report.wording import angle, error_size, percent
from femreflector.tolerancing.monte_carlo import GOOD_YIELD
from femreflector.tolerancing.tolerances import RAYS, few_rays_note

WIDTH = 80  # columns of the screen
LABEL = 12  # columns for a line's label, before its text

# A space after a comma, a semicolon or a colon, unless it is within a pair such as [1.5, -2].
_BETWEEN_CLAUSES = re.compile(r"(?<=[,;:]) (?![-\d.]+\])")
_UNBREAKABLE_SPACE = "\0"  # stands for a space while textwrap is at work

Lines = list[tuple[str, str | None]]  # each is a label and a text; one with no text is left out


def next_step(report: Report, folder: str) -> str:
    """What the user should do next."""
    if report["failures"]:
        return "mend what each line `unfit:` below names, and try again"
    step = _first_missing_step(report, folder)
    if report["warnings"]:
        return f"read each `warning:` below; {step}"
    return step


def _first_missing_step(report: Report, folder: str) -> str:
    """The first step that is missing on the way from a problem file to the shop."""
    argument = f'"{folder}"' if " " in folder else folder
    if "report.html" not in report["files"]:
        return f"run `femreflector trace {argument}`, to see the light"
    if "tolerances" not in report:
        return f"open {Path(folder, 'report.html')}, then run `femreflector tolerance {argument}`"
    passed = report["tolerances"]["passed"]
    if passed is not None and passed < GOOD_YIELD:
        return f"only {passed:.0%} of built systems pass, so find the tolerances with finer errors"
    if "part" not in report["exports"] or "pdf" not in report["exports"]:
        return f"run `femreflector export {argument} --format part,pdf`"
    return "send each _part.step to the shop, with its drawing sheet"


def summary(report: Report, folder: str) -> str:
    """The screen for a design: the light, the faces, the solve, and last the files."""
    lines = [
        *_light_lines(report),
        *_design_lines(report),
        *_solve_lines(report),
        *_file_lines(report, folder),
    ]
    return _screen(report, folder, lines)


def _light_lines(report: Report) -> Lines:
    light = report.get("delivered", {})
    lines: Lines = []
    if light:
        lines.append(("delivered", wording.delivered_line(report)))
        lines.append(("note", light.get("note")))
        for figures in light.get("maps", ()):
            lines.append((f"map {figures['face']}", wording.map_line(figures, report["units"])))
    lines.append(("light", wording.light_line(report)))
    lines.append(("beam", wording.outgoing_line(report)))
    if "focus" in report:
        lines.append(("focus", wording.focus_line(report)))
    if "holds" in light:
        lines.append(("wave", wording.wave_line(report)))
    if report.get("spread"):
        lines.append(("spread", wording.spread_line(report)))
    if "as_built" in report:
        lines.append(("as built", wording.as_built_line(report)))
    if "emitter_trace" in report:
        lines.append(("emitter", wording.emitter_line(report)))
    return lines


def _design_lines(report: Report) -> Lines:
    lines: Lines = [(name, f"read as {text}") for name, text in report["readings"].items()]
    lines.append(("chosen", report.get("layout", {}).get("chosen")))
    lines.append((parts_of(report).table, wording.faces_line(report)))
    if report.get("as_freeform"):
        lines.append(("surface", wording.surface_line(report)))
    if "stop" in report:
        lines.append(("stop", wording.stop_line(report)))
    return lines


def _solve_lines(report: Report) -> Lines:
    if "maps" in report.get("delivered", {}):
        return []  # the maps' lines take their room, and the solve was shown when it was made
    lines: Lines = [("solve", wording.solver_line(report))]
    trace = report.get("trace")
    if trace:
        lines.append(("ideal", wording.trace_line(trace)))
        if trace["diffraction"] and is_collimated(report):
            lines.append(("", wording.collimation_line(trace, report["units"])))
    return lines


def _file_lines(report: Report, folder: str) -> Lines:
    exports = report["exports"]
    lines: Lines = []
    for name, export in exports.items():
        if "misplaced" in export:
            lines.append((name, wording.export_line(export)))
        lines.append((name, export.get("note")))
    if list(exports) != ["vtu"]:  # every run writes that format, so it alone is no news
        formats = ", ".join(exports) or "nothing"
        lines.append(("files", f"{folder}: {parts_of(report).table} as {formats}"))
    lines.append(("removed", ", ".join(report["folder"]["removed"])))
    return lines


def tolerance_summary(report: Report, folder: str) -> str:
    """Whether a shop can hold the limits, the tightest limit of each kind, and the adjustments."""
    tolerances = report["tolerances"]
    lines: Lines = [("shop", tolerances["advice"])]
    if tolerances["passed"] is not None:
        share = f"{tolerances['passed']:.0%} ± {tolerances['passed_error']:.0%}"
        systems = f"{tolerances['samples']:,} systems"
        lines.append(("yield", f"{share} of {systems} keep within the budget"))
    lines.append(("budget", _budget_line(report)))
    lines += _tightest_limits(report)
    lines.append(("travel", _travel_line(report)))
    if tolerances["rays"] < RAYS:
        lines.append(("note", few_rays_note(tolerances["rays"])))
    count = len(tolerances["sensitivities"])
    lines.append(("files", f"{Path(folder, 'report.html')} has all {count} limits"))
    return _screen(report, folder, lines)


def _budget_line(report: Report) -> str:
    budget = report["tolerances"]["budget"]
    if not is_collimated(report):
        return f"misplaced +{percent(budget['misplaced'])}"
    return (
        f"misplaced +{percent(budget['misplaced'])}, pointing {angle(budget['pointing'])}, "
        f"divergence {angle(budget['divergence'])}"
    )


def _tightest_limits(report: Report) -> Lines:
    """For each kind of motion, the error with the smallest limit, if the budget sets that limit."""
    errors_by_motion: dict[str, list[Report]] = {}
    for error in report["tolerances"]["sensitivities"]:
        errors_by_motion.setdefault(error["motion"], []).append(error)

    lines: Lines = []
    for motion, errors in errors_by_motion.items():
        tightest = min(errors, key=lambda error: error["limit"])
        if not tightest["limited_by"]:
            continue
        name = wording.full_error_name(tightest)
        limit = error_size(report, motion, tightest["limit"])
        drawn = error_size(report, motion, tightest["spread"])
        label = "" if lines else "tightest"
        lines.append((label, f"{name}: {limit} by itself, toleranced at ±{drawn}"))
    return lines


def _travel_line(report: Report) -> str:
    """The longest travel of each adjustment, such as "mirror 2 tilt", along any of its axes."""
    longest: dict[str, float] = {}
    for name, travel in report["tolerances"]["travel"].items():
        adjustment, _, _axis = name.rpartition(" ")
        longest[adjustment] = max(travel, longest.get(adjustment, 0))

    pieces = []
    for adjustment, travel in longest.items():
        motion = adjustment.split()[-1]
        pieces.append(f"{adjustment} ±{error_size(report, motion, travel)}")
    return ", ".join(pieces)


def _screen(report: Report, folder: str, lines: Lines) -> str:
    top: Lines = [("worst", wording.worst_line(report)), ("next", next_step(report, folder))]
    shown = [_wrapped(label, text) for label, text in top + lines if text]
    return "\n".join([report["headline"], *shown])


def _wrapped(label: str, text: str) -> str:
    """Wrap the text between clauses where they fit, so that a figure stays beside its name."""
    clauses = []
    for clause in _BETWEEN_CLAUSES.split(text):
        fits_one_line = len(clause) <= WIDTH - LABEL
        clauses.append(clause.replace(" ", _UNBREAKABLE_SPACE) if fits_one_line else clause)
    filled = textwrap.fill(
        " ".join(clauses),
        WIDTH,
        initial_indent=f"  {label}".ljust(LABEL),
        subsequent_indent=" " * LABEL,
        break_long_words=False,
        break_on_hyphens=False,
    )
    return filled.replace(_UNBREAKABLE_SPACE, " ")
