"""The default checks of robustness: the source's spread, and the system as it is built."""

from femreflector.delivery.delivered import Delivered
from femreflector.delivery.judgement import Worst, judged_worst, spread_findings
from femreflector.delivery.spread import RAYS, USUAL, spread_of
from femreflector.design.design import Design
from femreflector.findings import Findings
from femreflector.problem.making import ANGLE_KEYS, LENGTH_KEYS, Making
from femreflector.report.record import Record
from femreflector.tolerancing.monte_carlo import MonteCarlo

LEAST_EFFORT = 0.1  # a trace with few rays gets a quick look, but never a meaningless one


def add_robustness(record: Record, design: Design, light: Delivered, effort: float) -> None:
    """`light` is the stated source's. Each part counts only where the problem states it."""
    problem = design.problem
    effort = min(max(effort, LEAST_EFFORT), 1)
    if not light.cells.any():
        return  # no light is left to vary
    shop = MonteCarlo(design, light, problem.making or Making(), effort)
    size = problem.source.spread
    record.json["spread"] = None
    if worst := spread_of(design, light, round(effort * RAYS)):
        part = {"size": USUAL if size is None else size, "stated": size is not None}
        record.add("spread", part | worst._asdict(), spread_findings(design, light, worst))
        record.kept["spread"] = _kept(worst, light)
    findings: Findings = ()
    if problem.making:
        findings = judged_worst(
            design, light, shop.worst, "in one built system of ten", _advice(shop)
        )
    record.add("as_built", shop.to_dict(), findings)
    record.kept["as_built"] = _kept(shop.worst, light)


def _advice(shop: MonteCarlo) -> str:
    """The costliest errors, and the grade that would do once no stated error overrides it."""
    dearest = ", ".join("{part} {motion} {axis}".format(**each) for each in shop.costs[:3])
    if shop.sufficient_grade is None:
        return f"The costliest errors are {dearest}; no grade would do"
    grade = f'making.grade = "{shop.sufficient_grade}"'
    stated = [key for key in (*LENGTH_KEYS, *ANGLE_KEYS) if getattr(shop.making, key) is not None]
    if stated:
        grade += f", with {' and '.join(f'making.{key}' for key in stated)} left out,"
    return f"The costliest errors are {dearest}; {grade} would do"


def _kept(worst: Worst, light: Delivered) -> float:
    return worst.efficiency / (light.efficiency or 1)
