"""The working distance: the free way along the beam from face 2 to the target plane."""

from femreflector.design.design import Design
from femreflector.findings import Finding, Findings, Kind
from femreflector.geometry.distances import diameter_of
from femreflector.geometry.surface_mesh import FaceMeshes
from femreflector.problem.problem import Problem
from femreflector.problem.sources import MILLIMETRES

# Millimetres. With less, a workpiece or a sensor all but touches the face. For optics that are
# smaller than this, their own width is the limit.
SHORTEST = 1.0


def usual_working_distance(problem: Problem) -> float:
    """What a chosen layout tries to keep. A tiny pattern holds only over about its own width."""
    low, high = problem.target.outline.box
    width = min((high - low).real, (high - low).imag)
    return min(max(2 * SHORTEST / MILLIMETRES[problem.units], width / 5), width)


def working_distance(problem: Problem, faces: FaceMeshes) -> float:
    """From the furthest point of face 2. It is negative if the plane lies before that point."""
    return float(problem.system.receiver.working_distance(faces[-1].points))


def working_distance_findings(design: Design, plane: float | None = None) -> Findings:
    """For the target plane, or for another plane that is given as `target_distance` is."""
    problem = design.problem
    system = problem.system
    if system.receiver.may_be_virtual and not problem.is_blurred:
        return ()  # parallel rays draw the same pattern on every plane past the mirrors
    plane = problem.layout.target_distance if plane is None else plane
    end = problem.layout.target_distance - working_distance(problem, design.mirrors)
    free = plane - end
    width = max(float(diameter_of(face.points)) for face in design.made.coarse)
    shortest = min(SHORTEST / MILLIMETRES[problem.units], width)
    if free >= shortest:
        return ()

    face = f"{system.parts.noun} {len(system.faces)}"
    advice = f"Make layout.target_distance larger than {end + shortest:.4g}"
    if design.choice:
        advice += " in problem.toml, which holds the chosen lengths"
    if free >= 0:
        text = f"the working distance is only {free:.2g} {problem.units}, from {face} to the target"
        severity = shortest / max(free, shortest / 100)
        return (Finding(Kind.WORKING_DISTANCE, f"{text}. {advice}", severity=severity),)
    text = f"{face} reaches {-free:.3g} {problem.units} past the target plane"
    text += f", {system.parts.plane_before_end}. {advice}"
    return (Finding(Kind.WORKING_DISTANCE, text, fatal=not system.receiver.may_be_virtual),)
