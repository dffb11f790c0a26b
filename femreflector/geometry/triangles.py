"""The topology of a triangulation, and how to split its edges.

`triangles` holds the three points of each triangle, and `sides` its three edges, in the order of
EDGES. Both have shape (m, 3). `marked` and `lengths` have an entry for each edge.
"""

import numpy as np

# The corners of a triangle's three edges, in scikit-fem's order.
EDGES = np.array([[0, 1], [1, 2], [0, 2]])
# The corner that lies opposite each of those edges.
OPPOSITE = np.array([2, 0, 1])


def edges_of(triangles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the edges. Returns the two ends of every edge, lower first, and `sides`."""
    starts = triangles[:, EDGES[:, 0]]
    ends = triangles[:, EDGES[:, 1]]

    # One integer stands for each unordered pair of points.
    point_count = int(triangles.max()) + 1
    keys = np.minimum(starts, ends).astype(np.int64) * point_count + np.maximum(starts, ends)
    keys, sides = np.unique(keys, return_inverse=True)
    return np.stack(np.divmod(keys, point_count), axis=1), sides.reshape(-1, 3)


def on_boundary(sides: np.ndarray) -> np.ndarray:
    """For each edge, whether only one triangle has it."""
    return np.bincount(sides.ravel()) == 1


def neighbours(sides: np.ndarray) -> np.ndarray:
    """The triangle across each side of each triangle, or −1 at the boundary."""
    # Triangles are labelled from 1. The sum of the labels at an edge, less a triangle's own label,
    # is then its neighbour's label, or 0 if it has none.
    labels = np.arange(len(sides))[:, None] + 1
    label_sums = np.bincount(sides.ravel(), weights=np.repeat(labels, 3))
    neighbour_labels = label_sums[sides].astype(int) - labels
    return neighbour_labels - 1


def close_marks(sides: np.ndarray, lengths: np.ndarray, marked: np.ndarray) -> np.ndarray:
    """The closure step of longest-edge bisection, which keeps angles from getting small.

    Every triangle with a marked edge gets its longest edge marked too.
    """
    longest = sides[np.arange(len(sides)), lengths[sides].argmax(axis=1)]
    marked = marked.copy()
    while True:
        unclosed = marked[sides].any(axis=1) & ~marked[longest]
        if not unclosed.any():
            return marked
        marked[longest[unclosed]] = True


def split(
    triangles: np.ndarray, sides: np.ndarray, marked: np.ndarray, lengths: np.ndarray, count: int
) -> np.ndarray:
    """The triangles that result from bisecting the marked edges. They keep their winding.

    The midpoints are numbered from `count` on, in the order of their edges. A triangle with two
    marked sides is cut at the longer one first, and one with three is cut into four similar ones.
    The triangles that are left whole come first in the result.
    """
    # The new point on each side of each triangle, or −1.
    midpoints = np.where(marked, count + np.cumsum(marked) - 1, -1)[sides]
    whole = (midpoints < 0).all(axis=1)

    # Rotate the corners a, b and c of the other triangles, so that ab is the longest marked side.
    longest = np.where(marked, lengths, -1)[sides[~whole]].argmax(axis=1)
    rotation = (longest[:, None] + np.arange(3)) % 3
    a, b, c = np.take_along_axis(triangles[~whole], rotation, axis=1).T
    ab, bc, ca = np.take_along_axis(midpoints[~whole], rotation, axis=1).T

    # Every possible child, with the condition under which it exists.
    bc_split = bc >= 0
    ca_split = ca >= 0
    children = [
        (~ca_split, (a, ab, c)),
        (~bc_split, (ab, b, c)),
        (ca_split, (a, ab, ca)),
        (bc_split, (ab, b, bc)),
        (ca_split & ~bc_split, (ca, ab, c)),
        (bc_split & ~ca_split, (ab, bc, c)),
        (bc_split & ca_split, (ab, bc, ca)),
        (bc_split & ca_split, (ca, bc, c)),
    ]

    # Indexing by [parent, child] keeps siblings together, so that triangles which are near in the
    # list are near in the plane.
    exists = np.stack([condition for condition, _ in children], axis=1)
    corners = np.array([child for _, child in children]).transpose(2, 0, 1)
    return np.vstack([triangles[whole], corners[exists]])


def quartered(corners: np.ndarray, middles: np.ndarray) -> np.ndarray:
    """Cut each triangle (a, b, c) into four. `middles` holds the points on ab, bc and ca."""
    a, b, c = corners.T
    ab, bc, ca = middles.T
    return np.hstack([[a, ab, ca], [b, bc, ab], [c, ca, bc], [ab, bc, ca]]).T


def lattice(divisions: int) -> np.ndarray:
    """The points (i, j) / divisions of the reference triangle, as complex numbers, i fastest."""
    points = [complex(i, j) for j in range(divisions + 1) for i in range(divisions + 1 - j)]
    return np.array(points) / divisions


def centroids(divisions: int) -> np.ndarray:
    """The centroids of the divisions² equal parts of the reference triangle."""
    corners = lattice(divisions)
    upright = corners + (1 + 1j) / (3 * divisions)
    inverted = corners + (2 + 2j) / (3 * divisions)
    centres = np.r_[upright, inverted]
    return centres[centres.real + centres.imag < 1]
