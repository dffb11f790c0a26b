"""The parts of a report that say whether the mirrors fit their box, and whether they can be cut."""

import numpy as np

from femreflector.design.design import Design
from femreflector.findings import Finding, Findings, Kind
from femreflector.layouts.envelope import envelope_of
from femreflector.problem.sources import MILLIMETRES

FINEST_TOOL = 0.05  # millimetres: about the smallest radius of a stock diamond tool
_MESH_ERROR = 0.01  # of a radius that is measured on a mesh


def envelope_part(design: Design) -> float | list[float]:
    return np.squeeze(envelope_of(design.problem, design.mirrors)).tolist()


def tool_findings(design: Design, radii: list[float]) -> Findings:
    """`radii` are the smallest concave ones of the faces that the shop gets."""
    problem, findings = design.problem, []
    tool, units, key = (
        problem.optic.smallest_radius,
        problem.units,
        f"{problem.optic.table}.smallest_radius",
    )
    remedy = f"a smaller source.{problem.source.aperture_key} or a floor under the pattern"
    if problem.system.keys.get("layout.branch") == "convex":
        remedy = f'layout.branch = "concave", {remedy}'
    for k, radius in enumerate(radii, 1):
        found = f"{problem.system.noun} {k} has a concave radius of {radius:.2g} {units}"
        if tool and radius < (1 - _MESH_ERROR) * tool:
            text = f"{found}, but {key} is {tool:g}. Try {remedy}"
            findings.append(Finding(Kind.TOOL, text, fatal=True))
        elif not tool and radius * MILLIMETRES[units] < FINEST_TOOL:
            advice = f"Give {key} to have it rounded, or try {remedy}"
            findings.append(Finding(Kind.TOOL, f"{found}, which hardly a tool can cut. {advice}"))
    return tuple(findings)
