"""Which analyses of the light a run makes, given what is asked and what the folder holds."""

from enum import Enum, auto

from femreflector.geometry.bins import BINS
from femreflector.problem.problem import Problem
from femreflector.report.options import OutputOptions
from femreflector.report.record import Record


class Analysis(Enum):
    # The verdict rests on these.
    STATED_SOURCE = auto()  # the light that the problem's own source delivers
    IDEAL_TRACE = auto()  # rays from a point through the solver's faces
    STATED_SOURCE_FROM_TRACE = auto()  # for an ideal problem, the two are the same
    ROBUSTNESS = auto()  # the source's spread, and the system as it is built

    # One of these gives the light that the report shows as `delivered`.
    SHOW_STATED_SOURCE = auto()
    AFTER_DELIVERY = auto()  # under the source that arrived, or with measured faces
    OTHER_EMITTER_OR_PLANE = auto()
    OTHER_WAVELENGTH = auto()


def planned_analyses(problem: Problem, options: OutputOptions, record: Record) -> list[Analysis]:
    """The analyses to make, in their order. What an earlier run has found is not found again."""
    shown = _shown_light(options, record)
    needs_robustness = _lacks_robustness(problem, options, record)

    plan = []
    if _lacks_stated_source(problem, options, record):
        plan.append(Analysis.STATED_SOURCE)
    elif needs_robustness and (states_variation(problem) or not problem.is_ideal):
        plan.append(Analysis.STATED_SOURCE)  # robustness needs its cells, which no report holds
    if options.trace:
        plan += _ideal_traces(problem, options, record, shown, plan)
    if shown is not None:
        plan.append(shown)

    # Figures that decide nothing are renewed along with the light that they rest on.
    renewed = Analysis.STATED_SOURCE in plan or Analysis.STATED_SOURCE_FROM_TRACE in plan
    if needs_robustness or (renewed and options.trace and not states_variation(problem)):
        plan.append(Analysis.ROBUSTNESS)
    return plan


def states_variation(problem: Problem) -> bool:
    """Whether the source's spread or the shop's errors count towards the verdict."""
    return problem.making is not None or problem.source.spread is not None


def _shown_light(options: OutputOptions, record: Record) -> Analysis | None:
    """The analysis that gives the report's `delivered`, or None to leave that as it is."""
    if not options.trace:
        is_current = "delivered" in record.light and not record.outdated
        return None if is_current else Analysis.SHOW_STATED_SOURCE
    if options.source is not None or any(options.maps):
        return Analysis.AFTER_DELIVERY
    if options.emitter is not None or options.distance is not None:
        return Analysis.OTHER_EMITTER_OR_PLANE
    if record.options.get("wavelength") is not None:
        return Analysis.OTHER_WAVELENGTH
    return Analysis.SHOW_STATED_SOURCE


def _lacks_stated_source(problem: Problem, options: OutputOptions, record: Record) -> bool:
    if "stated_source" in record.light and not record.outdated:
        return False
    if not problem.is_ideal:
        return True
    # An ideal problem gets it from its trace. But a folder of the first release has only that.
    return "trace" in record.findings and not options.trace


def _lacks_robustness(problem: Problem, options: OutputOptions, record: Record) -> bool:
    if "as_built" in record.findings:
        return record.outdated
    return states_variation(problem) or options.trace


def _ideal_traces(
    problem: Problem,
    options: OutputOptions,
    record: Record,
    shown: Analysis | None,
    planned: list[Analysis],
) -> list[Analysis]:
    """The trace of the ideal design, with the stated source's light if it follows from that."""
    has_own_trace = shown in (Analysis.AFTER_DELIVERY, Analysis.OTHER_EMITTER_OR_PLANE)
    if has_own_trace and "trace" in record.findings:
        return []
    # The verdict is taken on the usual bins, so a trace on others does not replace it.
    has_stated_source = "stated_source" in record.light or Analysis.STATED_SOURCE in planned
    if problem.is_ideal and (options.bins == BINS or not has_stated_source):
        return [Analysis.IDEAL_TRACE, Analysis.STATED_SOURCE_FROM_TRACE]
    return [Analysis.IDEAL_TRACE]
