"""A round pattern from a table of irradiance against radius."""

from pathlib import Path

import numpy as np

from femreflector.errors import InputError
from femreflector.geometry.bins import Box, midpoints
from femreflector.reading.files import note
from femreflector.reading.tables import columns, header
from femreflector.reading.tables.reader import Table

_SIDE = 500  # pixels: ten to each bin in which misplaced flux is counted
_MISFIT = 5  # a table that reaches this many times as far as the outline is likely in another unit


def round_pattern(
    path: Path, table: Table, radius: int, column: int, box: Box | None, millimetres: float
) -> tuple[np.ndarray, float, str]:
    """The pixels that cover `box`, their aspect, and the reading."""
    from scipy.interpolate import PchipInterpolator  # slow to import

    values, remark = columns.light(table, [column])
    radii, values = columns.merged(path, table, abs(table.values[:, radius]), values, "the radius")
    if len(radii) < 2:
        raise InputError(f"line {table.lines[0]}: give at least two radii")
    unit = header.millimetres(table.names[radius], table.title)
    radii = radii * (unit / millimetres if unit else 1)
    first = radii[0]
    last = radii[-1]
    low, high = box or (-last * (1 + 1j), last * (1 + 1j))
    reach = max(-low.real, -low.imag, high.real, high.imag)
    if not (1 - 1 / _SIDE) * reach < last < _MISFIT * reach:
        note(
            path,
            f"the radii end at {last:g} and the outline at {reach:g}, in the problem's units; "
            "the pattern is dark beyond the last radius",
        )
    size = high - low
    steps = midpoints(_SIDE)
    r = np.hypot(low.real + size.real * steps, high.imag - size.imag * steps[:, None])
    # A pixel that the last circle cuts is lit, and so is a centre that lies within the first step.
    lit = (r < last + abs(size) / _SIDE / 2) & ((r >= first) | (first <= radii[1] - first))
    pattern = PchipInterpolator(radii, values[:, 0])(r.clip(first, last)) * lit
    reading = f"a round pattern, with radii from {first:g} to {last:g} "
    reading += "in the problem's units" if box else "stretched to the outline's box"
    return np.maximum(pattern, min(values.min(), 0)), size.real / size.imag, reading + remark
