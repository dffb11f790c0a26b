"""A round pattern from a table of irradiance against radius."""

from pathlib import Path

import numpy as np

from femreflector.errors import InputError
from femreflector.geometry.bins import Box, midpoints
from femreflector.reading.files import note
from femreflector.reading.tables import columns, header
from femreflector.reading.tables.reader import Table
from femreflector.reading.tables.target_grid import Grid

_SIDE = 500  # pixels: ten to each bin in which misplaced flux is counted
_MISFIT = 5  # a table that reaches this many times as far as the outline is likely in another unit


def round_pattern(
    path: Path,
    table: Table,
    radius_column: int,
    light_column: int,
    box: Box | None,
    millimetres: float,
) -> Grid:
    """Draw a radial profile, centred on the origin, on pixels that cover `box`.

    The unit of `box` is `millimetres` long. With no box, the pixels cover the square round the last
    radius. The profile is interpolated by monotone piecewise cubics (PCHIP).
    """
    from scipy.interpolate import PchipInterpolator  # slow to import

    values, remark = columns.light(table, [light_column])
    radii = abs(table.values[:, radius_column])
    radii, values = columns.merged(path, table, radii, values, what="the radius")
    if len(radii) < 2:
        raise InputError(f"line {table.lines[0]}: give at least two radii")
    unit = header.millimetres(table.names[radius_column], table.title)
    if unit:
        radii = radii * (unit / millimetres)
    first = radii[0]
    last = radii[-1]

    if box:
        low, high = box
        scale = "in the problem's units"
    else:
        low = -last * (1 + 1j)
        high = last * (1 + 1j)
        scale = "stretched to the outline's box"
    reach = max(-low.real, -low.imag, high.real, high.imag)
    if not (1 - 1 / _SIDE) * reach < last < _MISFIT * reach:
        note(
            path,
            f"the radii end at {last:g} and the outline at {reach:g}, in the problem's units; "
            "the pattern is dark beyond the last radius",
        )

    size = high - low
    fractions = midpoints(_SIDE)
    x = low.real + size.real * fractions
    y = high.imag - size.imag * fractions[:, None]
    pixel_radii = np.hypot(x, y)

    # A pixel that the last circle cuts is lit.
    half_diagonal = abs(size) / _SIDE / 2
    lit = pixel_radii < last + half_diagonal
    # A table that starts more than one step from the centre describes a ring.
    if first > radii[1] - first:
        lit &= pixel_radii >= first

    profile = PchipInterpolator(radii, values[:, 0])
    pattern = profile(pixel_radii.clip(first, last)) * lit
    lowest = min(values.min(), 0)
    return Grid(
        values=np.maximum(pattern, lowest),
        aspect=size.real / size.imag,
        reading=f"a round pattern, with radii from {first:g} to {last:g} {scale}{remark}",
    )
