"""The sections of a report that say whether the faces fit their box, and can be cut."""

from collections.abc import Sequence

import numpy as np

from femreflector.cad.shop import ShopFigures
from femreflector.design.design import Design
from femreflector.findings import Finding, Findings, Kind
from femreflector.formats.report_file import Report
from femreflector.layouts.awkward import SLIVER, STEEP
from femreflector.layouts.envelope import envelope_of
from femreflector.problem.problem import Problem
from femreflector.problem.sources import MILLIMETRES

FINEST_TOOL = 0.05  # millimetres: about the smallest radius of a stock diamond tool
_MESH_ERROR = 0.01  # the relative error of a radius that is measured on a mesh


def envelope_section(design: Design) -> float | list[float]:
    return np.squeeze(envelope_of(design.problem, design.mirrors)).tolist()


def form_figures(design: Design) -> list[Report]:
    """For each face: its equation if it has one, and whether it is a surface of revolution."""
    made = design.made
    return [
        {"equation": equation and equation.to_dict(), "round": made.is_round}
        for equation in made.equations
    ]


def freeform_section(design: Design) -> Report | None:
    """What freeform faces would deliver, where this design has equations."""
    if not design.as_freeform:
        return None
    return dict(zip(("misplaced", "ripple", "on_target"), design.as_freeform, strict=True))


def tool_findings(design: Design, radii: list[float]) -> Findings:
    """A failure for each face that is too sharp for the stated tool.

    If no tool is stated, a face that is too sharp for any gets a warning. `radii` are the smallest
    concave radii of the faces that the shop gets.
    """
    problem = design.problem
    units = problem.units
    tool_radius = problem.optic.smallest_radius
    key = f"{problem.optic.table}.smallest_radius"
    remedy = _remedy_for_sharpness(design)

    findings = []
    for number, radius in enumerate(radii, start=1):
        fact = f"{problem.system.parts.noun} {number} has a concave radius of {radius:.2g} {units}"
        radius_in_mm = radius * MILLIMETRES[units]
        if tool_radius and radius < (1 - _MESH_ERROR) * tool_radius:
            text = f"{fact}, but {key} is {tool_radius:g}. Try {remedy}"
            findings.append(Finding(Kind.TOOL, text, fatal=True))
        elif not tool_radius and radius_in_mm < FINEST_TOOL:
            advice = f"Give {key} to have it rounded, or try {remedy}"
            text = f"{fact}, which hardly a tool can cut. {advice}"
            findings.append(Finding(Kind.TOOL, text, severity=FINEST_TOOL / radius_in_mm))
    return tuple(findings)


def _remedy_for_sharpness(design: Design) -> str:
    """The changes to the problem that would make its faces less sharply concave."""
    problem = design.problem
    remedy = f"a smaller source.{problem.source.aperture_key}"
    if design.creased and problem.target.profile is not None:
        remedy += " or a floor under the pattern"
    if problem.optic.has_equations:
        remedy = f'a lower {problem.optic.table}.order, surface = "freeform", {remedy}'
    gentler_branch = problem.system.parameters.gentler_branch
    if gentler_branch:
        remedy = f"{gentler_branch}, {remedy}"
    return remedy


def shape_findings(problem: Problem, faces: Sequence[ShopFigures]) -> Findings:
    """Warnings of lit faces that are hard to hold or to cut."""
    noun = problem.system.parts.noun
    narrower = f"a smaller source.{problem.source.aperture_key}"
    system = problem.system
    remedy = f"Try {system.parameters.gentler_slope}, or {narrower}"
    texts = []
    for number, face in enumerate(faces, start=1):
        name = f"{noun} {number}"
        width, length = sorted(face.aperture)
        if length > SLIVER * width:
            texts.append(
                f"{name} is a sliver of {length:.3g} × {width:.2g} {problem.units}, which is "
                "hard to hold without bending it. Try a wider pattern, or a layout in which the "
                "light meets it more squarely"
            )
        if not system.interfaces[number - 1].is_free:
            continue  # a plane or a sphere is easily made, however steep
        if face.steepest_slope > 90 and system.parts.stands_on_base:
            texts.append(
                f"{name} has an undercut of {face.steepest_slope - 90:.1f}°, so the lens needs a "
                f"mould that splits, or a material that gives, such as silicone. {remedy}"
            )
        elif face.steepest_slope > STEEP:
            texts.append(
                f"{name} slopes by up to {face.steepest_slope:.0f}°, and more than {STEEP}° is "
                f"hard to cut and to measure. {remedy}"
            )
    return tuple(Finding(Kind.TOOL, text) for text in texts)
