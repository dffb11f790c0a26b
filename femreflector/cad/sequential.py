"""The system as a sequential lens design program lists it: each surface from the one before.

Light must travel along the local +z after an even number of mirrors, and along −z after an odd
number. A face's own z points into the air. That suits face 2, of mirrors and of a lens alike, and
face 1 is turned over.
"""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from femreflector.cad.sag import SagGrid
from femreflector.geometry.frames import SOURCE_FRAME, Frame
from femreflector.problem.problem import Problem
from femreflector.systems.system import System


def turned_over(grid: SagGrid) -> SagGrid:
    """The same surface, in a frame that has made half a turn about x."""
    # Both y and z change sign. So z and ∂z/∂x do too, but ∂z/∂y and ∂²z/∂x∂y do not.
    values = grid.values[:, ::-1] * [-1, -1, 1, 1]
    return SagGrid(grid.x, -grid.y[::-1], values, grid.valid[:, ::-1])


def sequential_frames(first: Frame, *later: Frame) -> list[Frame]:
    """The frames in which the program holds the faces, from their own."""
    return [first.turned_over(), *later]


def grid_file_names(system: System) -> list[str]:
    """The file of each face's grid in its sequential frame."""
    stem = system.parts.stem
    return [f"{stem}1_sequential.dat", *(f"{stem}{k + 1}.dat" for k in system.faces[1:])]


def coordinate_breaks(
    problem: Problem, first: Frame, *later: Frame, centre: ArrayLike | None = None
) -> list[dict[str, Any]]:
    """The steps from the source: to each face, and to the centre of the pattern.

    Each goes on by `thickness` through a medium of refractive `index`, then decentres, and then
    tilts. `first` and `later` are the faces' own frames. `centre` replaces the pattern's.
    """
    beam_axes = problem.layout.frame
    across = problem.target.outline.center if centre is None else centre
    target = Frame(beam_axes @ np.r_[across, problem.layout.target_distance], beam_axes.T)
    if not later:  # after one mirror, the light travels along −z
        target = target.turned_over()
    frames = [SOURCE_FRAME, *sequential_frames(first, *later), target]
    indices = [1.0, *(problem.system.index for _ in later), 1.0]

    breaks = []
    for (previous, frame), index in zip(pairwise(frames), indices, strict=True):
        step = frame.seen_from(previous).to_dict()
        shift = step["decenter"]
        breaks.append(
            {
                "thickness": shift["z"],
                "index": index,
                "decenter": {"x": shift["x"], "y": shift["y"]},
                "tilt": step["tilt"],
            }
        )
    return breaks
