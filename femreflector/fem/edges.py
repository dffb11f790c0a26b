"""The sharp edges of a density, as lines of few straight segments for a mesh to follow."""

import numpy as np

from femreflector.geometry.coordinates import cross

WINDOW = 7  # cells: a change that is spread over more is a slope, and no edge
JUMP = 0.3  # of the brighter side, and of the mean: elements cope with a smaller step inside them
SHORTEST = 8  # points: a shorter line is noise


def edge_lines(table: np.ndarray, inside: np.ndarray) -> list[np.ndarray]:
    """Where a table of cell means is half-way up a step, in cells from the first cell's centre."""
    from contourpy import contour_generator
    from scipy import ndimage

    # A slight blur makes the contour's place linear in the values.
    blurred, share = (ndimage.gaussian_filter(a, 0.7) for a in (table * inside, 1.0 * inside))
    table = blurred / np.maximum(share, 1e-9)
    high = ndimage.maximum_filter(np.where(inside, table, 0), WINDOW)
    low = ndimage.minimum_filter(np.where(inside, table, table.max()), WINDOW)
    step = inside & (high - low > JUMP * np.maximum(high, table[inside].mean()))
    level = np.ma.array(table - (high + low) / 2, mask=~step)
    lines = contour_generator(z=level.T).lines(0.0)
    return [np.asarray(line) @ [1, 1j] for line in lines if len(line) >= SHORTEST]


def simplified(line: np.ndarray, area: float) -> np.ndarray:
    """Corners such that each segment leaves about this area between itself and the line.

    They are chosen as by Douglas and Peucker, and then moved to balance the two sides.
    """
    kept = [0, len(line) - 1]
    spans = [(0, len(line) - 1)]
    while spans:
        a, b = spans.pop()
        part = line[a : b + 1] - line[a]
        chord = line[b] - line[a]
        away = abs(cross(chord, part) / abs(chord)) if chord else abs(part)
        if b > a + 1 and away[1:] @ abs(np.diff(part)) > area:
            kept.append(middle := a + 1 + int(away[1:-1].argmax()))
            spans += [(a, middle), (middle, b)]
    kept.sort()
    corners = line[kept]
    closed = line[0] == line[-1]
    if closed and len(kept) < 4:
        return corners[:0]
    first = np.searchsorted(kept[1:], np.arange(len(line)))
    for _ in range(12):
        chord = np.diff(corners)[first]
        local = (line - corners[first]) / chord
        t = local.real.clip(0, 1)
        pull = np.zeros_like(corners)
        weight = np.zeros(len(kept))
        for end, share in (first, 1 - t), (first + 1, t):
            np.add.at(pull, end, share * 1j * local.imag * chord)
            np.add.at(weight, end, share)
        if closed:
            pull[[0, -1]] = pull[0] + pull[-1]
            weight[[0, -1]] = weight[0] + weight[-1]
        corners = corners + pull / np.maximum(weight, 1)
    return corners
