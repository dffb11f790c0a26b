"""The parts of a report that say whether the faces fit their box, and whether they can be cut."""

from collections.abc import Sequence

import numpy as np

from femreflector.cad.shop import ShopFigures
from femreflector.design.design import Design
from femreflector.findings import Finding, Findings, Kind
from femreflector.layouts.awkward import SLIVER, STEEP
from femreflector.layouts.envelope import envelope_of
from femreflector.problem.problem import Problem
from femreflector.problem.sources import MILLIMETRES

FINEST_TOOL = 0.05  # millimetres: about the smallest radius of a stock diamond tool
_MESH_ERROR = 0.01  # of a radius that is measured on a mesh


def envelope_part(design: Design) -> float | list[float]:
    return np.squeeze(envelope_of(design.problem, design.mirrors)).tolist()


def tool_findings(design: Design, radii: list[float]) -> Findings:
    """`radii` are the smallest concave ones of the faces that the shop gets."""
    problem = design.problem
    findings = []
    tool = problem.optic.smallest_radius
    units = problem.units
    key = f"{problem.optic.table}.smallest_radius"
    remedy = f"a smaller source.{problem.source.aperture_key}"
    if design.creased and problem.target.profile is not None:
        remedy += " or a floor under the pattern"
    gentler_branch = problem.system.parameters.gentler_branch
    if gentler_branch:
        remedy = f"{gentler_branch}, {remedy}"
    for k, radius in enumerate(radii, 1):
        found = f"{problem.system.parts.noun} {k} has a concave radius of {radius:.2g} {units}"
        if tool and radius < (1 - _MESH_ERROR) * tool:
            text = f"{found}, but {key} is {tool:g}. Try {remedy}"
            findings.append(Finding(Kind.TOOL, text, fatal=True))
        elif not tool and radius * MILLIMETRES[units] < FINEST_TOOL:
            advice = f"Give {key} to have it rounded, or try {remedy}"
            text = f"{found}, which hardly a tool can cut. {advice}"
            severity = FINEST_TOOL / (radius * MILLIMETRES[units])
            findings.append(Finding(Kind.TOOL, text, severity=severity))
    return tuple(findings)


def shape_findings(problem: Problem, faces: Sequence[ShopFigures]) -> Findings:
    """Warnings of lit faces that are hard to hold or to cut."""
    noun = problem.system.parts.noun
    narrower = f"a smaller source.{problem.source.aperture_key}"
    longer = problem.system.parameters.length_key
    texts = []
    for k, face in enumerate(faces, 1):
        width, length = sorted(face.aperture)
        if length > SLIVER * width:
            texts.append(
                f"{noun} {k} is a sliver of {length:.3g} × {width:.2g} {problem.units}, which is "
                "hard to hold without bending it. Try a wider pattern, or a layout in which the "
                "light meets it more squarely"
            )
        if face.steepest_slope > STEEP:
            texts.append(
                f"{noun} {k} slopes by up to {face.steepest_slope:.0f}°, and more than {STEEP}° is "
                f"hard to cut and to measure. Try a larger {longer}, or {narrower}"
            )
    return tuple(Finding(Kind.TOOL, text) for text in texts)
