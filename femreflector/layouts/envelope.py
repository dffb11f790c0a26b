"""The room that the source and both lit faces take."""

import numpy as np
from scipy.spatial.distance import cdist

from femreflector.design.design import Design
from femreflector.findings import Finding, Findings, Kind
from femreflector.geometry.distances import diameter_of
from femreflector.geometry.surface_mesh import FaceMeshes
from femreflector.problem.problem import Problem

_PAIRED = 1000  # every pair is tried among about so many points of each face


def envelope_of(problem: Problem, faces: FaceMeshes) -> np.ndarray:
    """The sides along e1, e2 and e3 if `layout.envelope` is a box, and else the diameter alone."""
    points = np.vstack([problem.system.source_points, *(face.points for face in faces)])
    if isinstance(problem.layout.envelope, tuple):
        return np.ptp(points, axis=0)

    # `diameter_of` is a local search that starts from the last point. An end of the longest chord
    # of a sample is a good start.
    sample = points[:: len(points) // (2 * _PAIRED) + 1]
    outermost = sample[cdist(sample, sample).max(axis=1).argmax()]
    return diameter_of(np.vstack([points, outermost]))[None]


def envelope_findings(design: Design) -> Findings:
    problem = design.problem
    limit = problem.layout.envelope
    if limit is None:
        return ()
    envelope = envelope_of(problem, design.mirrors)
    if (envelope <= limit).all():
        return ()
    text = (
        f"the source and both faces take {written(envelope)} {problem.units}, but layout.envelope "
        f"is {written(limit)}. `femreflector clear` looks for a layout that fits"
    )
    return (Finding(Kind.ENVELOPE, text, fatal=True),)


def written(lengths: np.ndarray | tuple[float, ...] | float) -> str:
    """One length or several as a problem file would give them, to three significant digits."""
    rounded = [float(f"{length:.3g}") for length in np.atleast_1d(lengths)]
    numbers = [f"{length:g}" for length in rounded]
    return numbers[0] if len(numbers) == 1 else f"[{', '.join(numbers)}]"
