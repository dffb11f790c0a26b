"""The changes that are worth trying on a problem for which no faces exist."""

from collections.abc import Iterator
from typing import Any

from femreflector.problem.problem import Problem
from femreflector.problem.usual_size import rounded_length
from femreflector.systems.entries import Flat, usual_entry

NARROWER = 0.85, 0.7, 0.5, 0.3  # the shares of the aperture's width that are tried
FARTHER = 1.5, 2, 3, 5, 10  # the factors on the target's distance that are tried
MIRROR_ANGLES = 120, 150  # the polar angles that are tried for a mirror

Keys = dict[str, Any]  # as "table.key". None leaves a key out


def narrower_apertures(problem: Problem) -> Iterator[Keys]:
    """Ever narrower values of the source's aperture. A user's mesh fixes that, and gets none."""
    if problem.solver.mesh is not None:
        return
    source = problem.source
    for share in NARROWER:
        narrower = [rounded_length(share * side) for side in source.extent(source.domain)]
        yield {f"source.{source.aperture_key}": narrower}


def changes_for_one_face(problem: Problem) -> Iterator[Keys]:
    """Changes to try, with those first that keep the pattern where it is and lose no light."""
    diverges = problem.system.chart.diverges
    layout = problem.layout
    yield {}
    entry = problem.lens and (problem.lens.entry or usual_entry(problem.system.chart))
    if entry and entry != Flat.name:
        yield {"lens.entry": Flat.name}  # it narrows a cone, and leaves a beam as it is
    if diverges:
        yield from narrower_apertures(problem)
    for factor in FARTHER:
        key = "target_distance" if layout.focal_length is None else "focal_length"
        yield {f"layout.{key}": rounded_length(factor * getattr(layout, key))}

    for angle in MIRROR_ANGLES if problem.lens is None else (0,):
        turned = {"layout.polar_angle": angle, "target.center": [0, 0]}
        yield turned
        for narrower in narrower_apertures(problem) if diverges else ():
            yield turned | narrower


def one_face_instead(problem: Problem) -> str:
    """The advice for a pattern that is too large for a parallel beam."""
    text = (
        "A parallel beam needs a face as large as its pattern. With layout.collimate = false, one "
        "small face spreads the light instead"
    )
    if problem.lens is None:
        return f"{text}; a single mirror needs a layout.polar_angle, such as {MIRROR_ANGLES[0]}"
    return text
