"""A check of the solver against the tracer, which shares none of its equations.

The solver works on an ideal problem that is derived from the stated one. An error in that step,
such as a wrong index, gives faces that solve the ideal problem perfectly and the stated one badly.
So the solver's faces are traced with rays from a point, through the stated glass or metal.
"""

from dataclasses import dataclass, replace

from femreflector.design.design import Design
from femreflector.findings import Finding, Findings, Kind
from femreflector.geometry.bins import misplaced_share
from femreflector.problem.emitters import Emitter
from femreflector.problem.problem import without_blur
from femreflector.raytrace.detector import detect
from femreflector.raytrace.sequential import SequentialTracer
from femreflector.solver.settings import USABLE_MISPLACED

# Such an error distorts the whole pattern, so few bins show it, and few bins need few rays. These
# leave about 0.1% of noise.
RAYS = 2**17
BINS = 10
# The check allows this many times the solver's estimate, or its tolerance if that is larger.
FAR_MORE = 3
# The largest share of the flux that is added to a source's wings to suit a tool. That light is
# misplaced on purpose, and past this share it is better to round the faces.
MOST_ADDED = 0.04


@dataclass(frozen=True)
class Verification:
    """The share that misses the pattern for which the faces were solved, and its limit."""

    misplaced: float
    allowed: float

    @property
    def passed(self) -> bool:
        return self.misplaced <= self.allowed


def verify(design: Design) -> Verification:
    """Trace the solver's own faces, as they were before any correction reshaped them."""
    solution = design.solution
    problem = replace(without_blur(design.problem), target=solution.problem.target)
    tracer = SequentialTracer.of(problem, solution.tessellation.mirrors, solution.analyses)
    detector = detect(tracer, RAYS, bins=BINS, emitter=Emitter())
    misplaced = misplaced_share(detector.shares - problem.target.wanted(BINS))
    expected = max(solution.estimated_misplaced, solution.problem.solver.aim)
    allowed = max(FAR_MORE * expected, USABLE_MISPLACED) + _brightened_wings(design)
    return Verification(misplaced, allowed)


def verification_findings(design: Design, verification: Verification) -> Findings:
    if verification.passed:
        return ()
    text = (
        "rays from a point miss the pattern that the faces were solved for: "
        f"{verification.misplaced:.1%} is misplaced, where the solver estimates "
        f"{design.estimated_misplaced:.2%}. The fault is femreflector's own, and not your problem's"
    )
    stated = design.problem.system.index
    solved = design.solution.system.index
    if abs(stated - solved) > 1e-9:
        text += (
            f". The lens was solved for the index {solved:.4f}, but its material has {stated:.4f} "
            "at this wavelength; design it again"
        )
    else:
        text += ". Please report it, with the problem file"
    return (Finding(Kind.OUR_FAULT, text, fatal=True),)


def _brightened_wings(design: Design) -> float:
    """The share that is misplaced on purpose, by a design for a source that suits the tool."""
    problem = design.problem
    solution = design.solution
    if not problem.optic.smallest_radius:
        return 0.0
    x, areas = problem.aperture.quadrature(32)
    stated = areas * problem.source.density(x) * design.reflectance(solution.rays_from(x))
    solved = areas * solution.problem.source.density(x)
    return min(misplaced_share(solved / solved.sum() - stated / stated.sum()), MOST_ADDED)
