"""The room that the source and both lit faces take."""

import numpy as np
from scipy.spatial.distance import cdist

from femreflector.design.design import Design
from femreflector.findings import Finding, Findings, Kind
from femreflector.geometry.distances import diameter_of
from femreflector.geometry.surface_mesh import FaceMeshes
from femreflector.problem.problem import Problem

_PAIRED = 1000  # points of each face among which every pair is tried


def envelope_of(problem: Problem, mirrors: FaceMeshes) -> np.ndarray:
    """The sides along e1, e2 and e3 if `layout.envelope` is a box, and else the diameter alone."""
    points = np.vstack([problem.system.source_points, *(mirror.points for mirror in mirrors)])
    if isinstance(problem.layout.envelope, tuple):
        return np.ptp(points, axis=0)
    some = points[:: len(points) // (2 * _PAIRED) + 1]
    return diameter_of(np.vstack([points, some[cdist(some, some).max(axis=1).argmax()]]))[None]


def envelope_findings(design: Design) -> Findings:
    problem = design.problem
    limit = design.problem.layout.envelope
    if limit is None or ((envelope := envelope_of(problem, design.mirrors)) <= limit).all():
        return ()
    text = (
        f"the source and both faces take {written(envelope)} {problem.units}, but layout.envelope "
        f"is {written(limit)}. `femreflector clear` looks for a layout that fits"
    )
    return (Finding(Kind.ENVELOPE, text, fatal=True),)


def written(lengths: np.ndarray | tuple[float, ...] | float) -> str:
    """An envelope as a problem file would give it."""
    numbers = [f"{float(f'{length:.3g}'):g}" for length in np.atleast_1d(lengths)]
    return numbers[0] if len(numbers) == 1 else f"[{', '.join(numbers)}]"
