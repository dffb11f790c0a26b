"""What a map's file holds, whichever format it has: heights that are placed, or a bare grid."""

from dataclasses import dataclass

import numpy as np

from femreflector.errors import InputError
from femreflector.reading.tables.columns import is_monotone

MAX_POINTS = 4096**2
FORMS = "three columns of x, y and the height, or a grid of heights"


@dataclass(frozen=True)
class Points:
    """Heights at known places, in the problem's units."""

    rows: np.ndarray  # (n, 3): x, y and the height, with NaN for a gap
    states_unit: bool  # whether the heights came with their unit


@dataclass(frozen=True)
class HeightGrid:
    """Heights on an even grid that has no coordinates, in the problem's units."""

    heights: np.ndarray  # (rows, columns), with NaN for a gap; the first row is at +y
    pitch: tuple[float, float] | None  # along x and y, if the file states it
    states_unit: bool = True

    def placed(self, pitch: float | None, center: tuple[float, float] | None) -> Points:
        """Put the grid's middle at `center`. `pitch` serves if the grid has none of its own."""
        if self.pitch is not None:
            x_pitch, y_pitch = self.pitch
        elif pitch is not None:
            x_pitch = y_pitch = pitch
        else:
            raise InputError(
                "nothing says where its heights lie on the face, as it states no pitch; give the "
                "distance between its points with --map-pitch, or map_pitch in Python"
            )
        x_middle, y_middle = center or (0, 0)
        row_count, column_count = self.heights.shape
        x = x_middle + x_pitch * (np.arange(column_count) - (column_count - 1) / 2)
        y = y_middle - y_pitch * (np.arange(row_count) - (row_count - 1) / 2)
        return Points(grid_rows(x, y, self.heights), self.states_unit)


def grid_rows(x: np.ndarray, y: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """Rows of x, y and the height, from heights that are indexed [along y, along x]."""
    points = np.stack(np.broadcast_arrays(x, y[:, None], heights), axis=-1)
    return points.reshape(-1, 3)


def has_axes(values: np.ndarray, has_pitch: bool) -> bool:
    """Whether a grid's first row holds x, after a corner, and its first column holds y."""
    x = values[0, 1:]
    y = values[1:, 0]
    if min(len(x), len(y)) < 2 or not (is_monotone(x) and is_monotone(y)):
        return False
    corner = values[0, 0]
    if not np.isfinite(corner):
        return True
    # The edges of a tilted map rise steadily too, but there the corner belongs to both.
    is_corner_a_height = is_monotone(values[0]) and is_monotone(values[:, 0])
    if has_pitch:
        return corner == 0 and not is_corner_a_height
    return corner == 0 or not is_corner_a_height


def check_size(column_count: float, row_count: float) -> tuple[int, int]:
    """The shape (rows, columns) of a grid whose header announces these numbers."""
    counts = np.array([column_count, row_count])
    if not ((counts >= 2) & (counts % 1 == 0)).all():
        raise InputError(f"its header gives a grid of {column_count:g} × {row_count:g} heights")
    if counts.prod() > MAX_POINTS:
        raise InputError(
            f"its grid of {column_count:g} × {row_count:g} passes the limit of 4,096 × 4,096"
        )
    return int(row_count), int(column_count)


def as_grid(values: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """A stream of heights in the shape that their header announces."""
    if values.size != shape[0] * shape[1]:
        raise InputError(
            f"holds {values.size:,} heights, but its header announces {shape[1]} × {shape[0]}; "
            "is it cut off?"
        )
    return values.reshape(shape)
