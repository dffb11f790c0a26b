"""The faces of a system with one freeform face, as B-spline surfaces.

No second face has to keep the paths equal, so any smooth face will do. It is fitted on more and
more knots, until the rays that it turns land close enough to the design's.
"""

import logging

import numpy as np

from femreflector.design.face import Face, fitted_face
from femreflector.design.solution import Solution
from femreflector.geometry.bins import BINS, to_unit_square
from femreflector.geometry.coordinates import to_complex
from femreflector.geometry.spline_surface import SmoothPair

log = logging.getLogger(__name__)

SPANS = (24, 48, 96, 192)  # a side, level by level
MOST_SURFACE_SPANS = 200  # a side, of the surface in space, which keeps a STEP file near 10 MB
FIXED_SPANS = 24  # of a plane or a sphere
ALLOWED = 0.6  # of the tolerance: the flux that the fit may move to other bins
STALLED = 0.85  # a level that leaves this share of the error is the last


def smooth_faces(solution: Solution) -> SmoothPair:
    system = solution.system
    *fixed, free = system.faces
    most_spans = MOST_SURFACE_SPANS // system.interfaces[free].chart.span_divisions

    previous = np.inf
    for spans in (count for count in SPANS if count <= most_spans):
        face = fitted_face(solution, free, spans)
        moved = _moved_share(solution, face)
        log.info("smoothing: %d spans a side move about %.2f%% of the flux", spans, 100 * moved)
        if moved < ALLOWED * solution.problem.solver.aim or moved > STALLED * previous:
            break
        previous = moved

    faces = [*(fitted_face(solution, k, FIXED_SPANS) for k in fixed), face]
    return SmoothPair(tuple(face.surface() for face in faces), spans=spans)


def _moved_share(solution: Solution, face: Face) -> float:
    """About how much flux this face, in place of the solver's last one, puts into other bins."""
    system = solution.system
    rays, flux = solution.survey
    *_, arriving, _ = system.directions(rays)
    points, normals = face.at(face.interface.chart.through(rays.second))
    places = system.receiver.designed_places(points, face.interface.turned(arriving, normals))

    outline = solution.problem.target.outline.hull
    in_bins = BINS * to_unit_square(outline.box, places)
    misses = abs(in_bins - BINS * to_unit_square(outline.box, to_complex(rays.y)))
    # Small errors of position mostly cancel between a bin's two ends. A ray that is lost, or that
    # lands outside, counts in full.
    return float(flux @ np.where(outline.contains(places), np.fmin(misses / 3, 1), 1))
