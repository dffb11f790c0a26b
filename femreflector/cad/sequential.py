"""The system as a sequential lens design program lists it: each surface from the one before.

Light must travel along the local +z after an even number of mirrors, and along −z after an odd
number. A face's own z points into the air. That suits face 2, of mirrors and of a lens alike, and
face 1 is turned over.
"""

from itertools import pairwise
from typing import Any

from femreflector.cad.sag import SagGrid
from femreflector.geometry.frames import SOURCE_FRAME, Frame
from femreflector.problem.problem import Problem


def turned_over(grid: SagGrid) -> SagGrid:
    """The same surface, in a frame that has made half a turn about x."""
    values = grid.values[:, ::-1] * [-1, -1, 1, 1]
    return SagGrid(grid.x, -grid.y[::-1], values, grid.valid[:, ::-1])


def coordinate_breaks(problem: Problem, first: Frame, second: Frame) -> list[dict[str, Any]]:
    """To face 1, to face 2 and to the pattern's centre: go on, then decentre, then tilt."""
    beam = problem.layout.frame
    center = problem.target.outline.center
    frames = [
        SOURCE_FRAME,
        first.turned_over(),
        second,
        Frame(beam @ [*center, problem.layout.target_distance], beam.T),
    ]
    breaks = []
    for (last, frame), index in zip(
        pairwise(frames), (1.0, problem.system.index, 1.0), strict=True
    ):
        step = frame.seen_from(last).to_dict()
        crossed = {"thickness": step["decenter"].pop("z"), "index": index}
        breaks.append(crossed | {key: step[key] for key in ("decenter", "tilt")})
    return breaks
