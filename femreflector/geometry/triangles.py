"""The topology of a triangulation, and how to split its edges."""

import numpy as np

# The corners of a triangle's three edges, in scikit-fem's order.
EDGES = np.array([[0, 1], [1, 2], [0, 2]])
OPPOSITE = np.array([2, 0, 1])


def edges_of(triangles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The two ends of every edge, and the three edges of every triangle."""
    a = triangles[:, EDGES[:, 0]]
    b = triangles[:, EDGES[:, 1]]
    count = int(triangles.max()) + 1
    keys = np.minimum(a, b).astype(np.int64) * count + np.maximum(a, b)
    keys, numbers = np.unique(keys, return_inverse=True)
    return np.stack(np.divmod(keys, count), axis=1), numbers.reshape(-1, 3)


def on_boundary(sides: np.ndarray) -> np.ndarray:
    """For each edge, whether only one triangle has it."""
    return np.bincount(sides.ravel()) == 1


def neighbours(sides: np.ndarray) -> np.ndarray:
    """The triangle across each side of each triangle, or −1."""
    owner = np.arange(len(sides))[:, None]
    both = np.bincount(sides.ravel(), np.repeat(owner + 1, 3))
    return both[sides].astype(int) - owner - 2


def close_marks(sides: np.ndarray, lengths: np.ndarray, marked: np.ndarray) -> np.ndarray:
    """Also mark the longest edge of any triangle that is split, so that no angle gets small."""
    longest = sides[np.arange(len(sides)), lengths[sides].argmax(axis=1)]
    marked = marked.copy()
    while (needed := marked[sides].any(axis=1) & ~marked[longest]).any():
        marked[longest[needed]] = True
    return marked


def split(
    triangles: np.ndarray, sides: np.ndarray, marked: np.ndarray, lengths: np.ndarray, count: int
) -> np.ndarray:
    """Halve the marked edges, at new points numbered from `count` on. The winding is kept.

    Where two sides are split, the longer goes first. The triangles left whole come first.
    """
    middles = np.where(marked, count + np.cumsum(marked) - 1, -1)[sides]
    whole = (middles < 0).all(axis=1)
    first = np.where(marked, lengths, -1)[sides[~whole]].argmax(axis=1)
    turn = (first[:, None] + np.arange(3)) % 3
    a, b, c = np.take_along_axis(triangles[~whole], turn, axis=1).T
    ab, bc, ca = np.take_along_axis(middles[~whole], turn, axis=1).T
    both = (bc >= 0) & (ca >= 0)
    children = [
        (ca < 0, (a, ab, c)),
        (bc < 0, (ab, b, c)),
        (ca >= 0, (a, ab, ca)),
        (bc >= 0, (ab, b, bc)),
        ((ca >= 0) & ~both, (ca, ab, c)),
        ((bc >= 0) & ~both, (ab, bc, c)),
        (both, (ab, bc, ca)),
        (both, (ca, bc, c)),
    ]
    keep = np.stack([keep for keep, _ in children], axis=1)
    corners = np.array([t for _, t in children]).transpose(2, 0, 1)
    # Siblings stay together, so that triangles near in the list are near in the plane.
    return np.vstack([triangles[whole], corners[keep]])


def quartered(corners: np.ndarray, middles: np.ndarray) -> np.ndarray:
    """Four triangles for each one. Its middles follow its sides, from the first corner on."""
    a, b, c = corners.T
    ab, bc, ca = middles.T
    return np.hstack([[a, ab, ca], [b, bc, ab], [c, ca, bc], [ab, bc, ca]]).T


def lattice(divisions: int) -> np.ndarray:
    """The points (i + j√−1) / divisions of the reference triangle, i running fastest."""
    points = [complex(i, j) for j in range(divisions + 1) for i in range(divisions + 1 - j)]
    return np.array(points) / divisions


def centroids(divisions: int) -> np.ndarray:
    """The centres of the divisions² equal parts of the reference triangle."""
    corners = lattice(divisions)
    centres = np.r_[corners + (1 + 1j) / (3 * divisions), corners + (2 + 2j) / (3 * divisions)]
    return centres[centres.real + centres.imag < 1]
