"""The default checks of robustness: the source's spread, and the system as it is built."""

from femreflector.delivery.delivered import Delivered
from femreflector.delivery.judgement import Worst, judged_worst, spread_findings
from femreflector.delivery.spread import RAYS, USUAL_SPREAD, spread_of
from femreflector.design.design import Design
from femreflector.findings import Findings
from femreflector.problem.making import ANGLE_KEYS, LENGTH_KEYS, Making
from femreflector.report.record import Record
from femreflector.tolerancing.monte_carlo import MonteCarlo

LEAST_EFFORT = 0.1  # a trace with few rays gets a quick look, but never a meaningless one
_NAMED_ERRORS = 3  # the advice names so many of the costliest errors


def add_robustness(record: Record, design: Design, light: Delivered, effort: float) -> None:
    """Add the report's parts `spread` and `as_built`.

    `light` is that of the stated source, and `effort` is a share of the usual work. Each part
    counts towards the verdict only if the problem states that variation.
    """
    if not light.cells.any():
        return  # no light is left to vary
    effort = min(max(effort, LEAST_EFFORT), 1)
    monte_carlo = MonteCarlo(design, light, design.problem.making or Making(), effort)
    _add_spread(record, design, light, rays=round(effort * RAYS))
    _add_as_built(record, design, light, monte_carlo)


def _add_spread(record: Record, design: Design, light: Delivered, rays: int) -> None:
    record.json["spread"] = None  # it stays so for a source that has no width to vary
    worst = spread_of(design, light, rays)
    if worst is None:
        return
    stated = design.problem.source.spread
    figures = {"size": USUAL_SPREAD if stated is None else stated, "stated": stated is not None}
    record.add("spread", figures | worst._asdict(), spread_findings(design, light, worst))
    record.kept["spread"] = _kept_efficiency(worst, light)


def _add_as_built(
    record: Record, design: Design, light: Delivered, monte_carlo: MonteCarlo
) -> None:
    findings: Findings = ()
    if design.problem.making:
        findings = judged_worst(
            design, light, monte_carlo.worst, "in one built system of ten", _advice(monte_carlo)
        )
    record.add("as_built", monte_carlo.to_dict(), findings)
    record.kept["as_built"] = _kept_efficiency(monte_carlo.worst, light)


def _advice(monte_carlo: MonteCarlo) -> str:
    """Name the costliest errors, and the grade that would do once no stated error overrides it."""
    errors = monte_carlo.costs[:_NAMED_ERRORS]
    costliest = ", ".join("{part} {motion} {axis}".format(**error) for error in errors)
    if monte_carlo.sufficient_grade is None:
        return f"The costliest errors are {costliest}; no grade would do"

    remedy = f'making.grade = "{monte_carlo.sufficient_grade}"'
    overriding = [
        f"making.{key}"
        for key in (*LENGTH_KEYS, *ANGLE_KEYS)
        if getattr(monte_carlo.making, key) is not None
    ]
    if overriding:
        remedy += f", with {' and '.join(overriding)} left out,"
    return f"The costliest errors are {costliest}; {remedy} would do"


def _kept_efficiency(worst: Worst, light: Delivered) -> float:
    """The share of the nominal efficiency that is left at worst."""
    return worst.efficiency / (light.efficiency or 1)
