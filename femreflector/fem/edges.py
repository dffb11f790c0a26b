"""Edge detection in a density, giving polylines with few segments for a mesh to follow."""

import numpy as np

from femreflector.geometry.coordinates import cross

WINDOW = 7  # in cells: a change that is spread over more than this is a slope, and not an edge
# The smallest step that counts as an edge, as a share of its brighter side and of the mean
# density. Elements cope with a smaller step inside them.
SMALLEST_JUMP = 0.3
FEWEST_POINTS = 8  # a line with fewer points is noise
BLUR = 0.7  # the standard deviation of the blur, in cells
BALANCING_PASSES = 12


def edge_lines(table: np.ndarray, inside: np.ndarray) -> list[np.ndarray]:
    """The contours along which a table of cell means is half-way up a step.

    Only the cells that are `inside` count. Each contour is an array of complex points, measured in
    cells from the centre of the first cell.
    """
    from contourpy import contour_generator
    from scipy import ndimage

    # A slight blur makes the contour's position linear in the values. It is normalised by the
    # blurred mask, so that the cells outside do not darken the boundary.
    blurred = ndimage.gaussian_filter(table * inside, sigma=BLUR)
    coverage = ndimage.gaussian_filter(1.0 * inside, sigma=BLUR)
    density = blurred / np.maximum(coverage, 1e-9)

    high = ndimage.maximum_filter(np.where(inside, density, 0), size=WINDOW)
    low = ndimage.minimum_filter(np.where(inside, density, density.max()), size=WINDOW)
    smallest_jump = SMALLEST_JUMP * np.maximum(high, density[inside].mean())
    near_step = inside & (high - low > smallest_jump)

    above_half_way = np.ma.array(density - (high + low) / 2, mask=~near_step)
    lines = contour_generator(z=above_half_way.T).lines(0.0)
    return [np.asarray(line) @ [1, 1j] for line in lines if len(line) >= FEWEST_POINTS]


def simplified(line: np.ndarray, area: float) -> np.ndarray:
    """Simplify a polyline, so that each segment leaves about this area between itself and the line.

    The corners are chosen by the Douglas–Peucker method, and then moved to balance the areas on
    the two sides. A closed line that keeps fewer than three corners gives an empty array.
    """
    kept = _douglas_peucker(line, area)
    closed = line[0] == line[-1]
    if closed and len(kept) < 4:
        return np.empty(0, line.dtype)
    return _balanced_corners(line, kept, closed)


def _douglas_peucker(line: np.ndarray, area: float) -> list[int]:
    """The sorted indices of the points to keep. The tolerance is an area, and not a distance."""
    kept = [0, len(line) - 1]
    pending = [(0, len(line) - 1)]
    while pending:
        first, last = pending.pop()
        part = line[first : last + 1] - line[first]
        chord = line[last] - line[first]
        # A closed line has no chord at first, so distances are then taken from its start.
        distances = abs(part) if chord == 0 else abs(cross(chord, part) / abs(chord))

        has_inner_points = last > first + 1
        if has_inner_points and distances[1:] @ abs(np.diff(part)) > area:
            farthest = first + 1 + int(distances[1:-1].argmax())
            kept.append(farthest)
            pending += [(first, farthest), (farthest, last)]
    return sorted(kept)


def _balanced_corners(line: np.ndarray, kept: list[int], closed: bool) -> np.ndarray:
    """Move the kept points until the line lies evenly on both sides of their segments.

    In each pass, a corner moves by the mean offset of the line from its two segments, weighted by
    the corner's hat function.
    """
    corners = line[kept]
    segment = np.searchsorted(kept[1:], np.arange(len(line)))  # for each point of the line
    for _ in range(BALANCING_PASSES):
        # In these coordinates each point's segment runs along the real axis, from 0 to 1.
        chord = np.diff(corners)[segment]
        local = (line - corners[segment]) / chord
        along = local.real.clip(0, 1)

        offset_sums = np.zeros_like(corners)
        weights = np.zeros(len(kept))
        for corner, hat in (segment, 1 - along), (segment + 1, along):
            np.add.at(offset_sums, corner, hat * 1j * local.imag * chord)
            np.add.at(weights, corner, hat)
        if closed:  # the first and the last corner are one point
            offset_sums[[0, -1]] = offset_sums[0] + offset_sums[-1]
            weights[[0, -1]] = weights[0] + weights[-1]
        corners = corners + offset_sums / np.maximum(weights, 1)
    return corners
