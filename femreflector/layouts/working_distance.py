"""The working distance: the free way along the beam from face 2 to the target plane."""

from femreflector.design.design import Design
from femreflector.findings import Finding, Findings, Kind
from femreflector.geometry.distances import diameter_of
from femreflector.geometry.mirror import Pair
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


def working_distance(problem: Problem, faces: Pair) -> float:
    """From the furthest point of face 2. It is negative if the plane lies before that point."""
    heights = faces[1].points @ problem.layout.frame[:, 2]
    return problem.layout.target_distance - float(heights.max())


def working_distance_findings(design: Design, plane: float | None = None) -> Findings:
    """For the target plane, or for another plane that is given as `target_distance` is."""
    problem = design.problem
    system = problem.system
    if not (system.is_solid or problem.is_blurred):
        return ()  # parallel rays draw the same pattern on every plane past the mirrors
    plane = problem.layout.target_distance if plane is None else plane
    end = problem.layout.target_distance - working_distance(problem, design.mirrors)
    free = plane - end
    width = max(float(diameter_of(face.points)) for face in design.made.coarse)
    shortest = min(SHORTEST / MILLIMETRES[problem.units], width)
    if free >= shortest:
        return ()

    face = f"{system.noun} 2"
    advice = f"Make layout.target_distance larger than {end + shortest:.4g}"
    if design.choice:
        advice += " in problem.toml, which holds the chosen lengths"
    if free >= 0:
        text = f"the working distance is only {free:.2g} {problem.units}, from {face} to the target"
        severity = shortest / max(free, shortest / 100)
        return (Finding(Kind.WORKING_DISTANCE, f"{text}. {advice}", severity=severity),)
    text = f"{face} reaches {-free:.3g} {problem.units} past the target plane"
    if system.is_solid:
        text += ", which so lies inside the lens, or before it"
    else:
        text += ", so the figures are those of a virtual pattern that no screen can show"
    return (Finding(Kind.WORKING_DISTANCE, f"{text}. {advice}", fatal=system.is_solid),)
