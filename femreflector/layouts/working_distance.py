"""The working distance: the free way along the beam from face 2 to the target plane."""

import math

from femreflector.design.design import Design
from femreflector.findings import Finding, Findings, Kind
from femreflector.geometry.distances import diameter_of
from femreflector.geometry.surface_mesh import FaceMeshes
from femreflector.problem.problem import Problem
from femreflector.problem.sources import MILLIMETRES

# The shortest working distance without a warning, in millimetres. With less, a workpiece or a
# sensor all but touches the face. For optics that are smaller than this, their width is the limit.
SHORTEST = 1.0


def usual_working_distance(problem: Problem) -> float:
    """The working distance that a chosen layout tries to keep."""
    low, high = problem.target.outline.box
    width = min((high - low).real, (high - low).imag)
    wanted = max(2 * SHORTEST / MILLIMETRES[problem.units], width / 5)
    return min(wanted, width)  # a tiny pattern holds only over about its own width


def least_working_distance(problem: Problem) -> float:
    """The working distance that a layout must have: the stated one, or else none to spare.

    It is −∞ where the target plane may lie before the end of the last face.
    """
    if problem.layout.working_distance is not None:
        return problem.layout.working_distance
    return -math.inf if problem.system.receiver.may_be_virtual else 0.0


def working_distance(problem: Problem, faces: FaceMeshes) -> float:
    """The distance from face 2's furthest point to the target plane: negative if it lies beyond."""
    return float(problem.system.receiver.working_distance(faces[-1].points))


def working_distance_findings(design: Design, plane: float | None = None) -> Findings:
    """A finding if the last face comes too near to the target plane, or reaches past it.

    `plane` stands in for `layout.target_distance`, to check another plane.
    """
    problem = design.problem
    system = problem.system
    stated = problem.layout.working_distance
    if system.receiver.may_be_virtual and not problem.is_blurred and stated is None:
        return ()  # parallel rays draw the same pattern on every plane past the mirrors
    if plane is None:
        plane = problem.layout.target_distance

    end_of_face = problem.layout.target_distance - working_distance(problem, design.mirrors)
    free_distance = plane - end_of_face
    width = max(float(diameter_of(face.points)) for face in design.made.coarse)
    shortest = min(SHORTEST / MILLIMETRES[problem.units], width)
    if stated is not None:
        shortest = stated
    if free_distance >= shortest:
        return ()

    last_face = f"{system.parts.noun} {len(system.faces)}"
    advice = f"Make layout.target_distance larger than {end_of_face + shortest:.4g}"
    if design.choice:
        advice += " in problem.toml, which holds the chosen lengths"
    if stated is not None:
        text = (
            f"the working distance is {free_distance:.4g} {problem.units}, from {last_face} to the "
            f"target, but layout.working_distance is {stated:g}. {advice}, or leave the layout's "
            "lengths out"
        )
        return (Finding(Kind.TOO_NEAR, text, fatal=True),)
    if free_distance >= 0:
        text = (
            f"the working distance is only {free_distance:.2g} {problem.units}, "
            f"from {last_face} to the target. {advice}"
        )
        severity = shortest / max(free_distance, shortest / 100)
        return (Finding(Kind.WORKING_DISTANCE, text, severity=severity),)
    text = (
        f"{last_face} reaches {-free_distance:.3g} {problem.units} past the target plane, "
        f"{system.parts.plane_before_end}. {advice}"
    )
    return (Finding(Kind.WORKING_DISTANCE, text, fatal=not system.receiver.may_be_virtual),)
