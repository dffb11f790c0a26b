"""The misplaced flux of a map, with no rays.

The noise of a trace hides the difference between two good maps. Here the elements are cut into
small triangles, and each one's flux is shared among the bins by the area of its image.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from femreflector.fem.field import Field
from femreflector.fem.mesh import Mesh
from femreflector.fem.mesher import convex_mesh
from femreflector.fem.polynomials import Location
from femreflector.geometry.bins import BINS
from femreflector.geometry.coordinates import cross
from femreflector.problem.problem import Problem
from femreflector.problem.targets import Target

Sample = Callable[[Location], np.ndarray]
CHUNK = 20_000
DEEPEST = 7  # further cuts, for a triangle that lies on several edges of bins


def misplaced(problem: Problem, field: Field, side: str, pieces: int) -> float:
    """Of the map `field`, with its mesh on `side`, cut into at least `pieces` triangles."""
    mesh, beta, aperture = field.mesh, problem.layout.reduced_path_length, problem.aperture
    direction, landing = (
        (mesh.position, field.at) if side == "source" else (field.at, mesh.position)
    )

    def flux(where: Location) -> np.ndarray:
        x = direction(where)
        if side == "source":
            tangents = mesh.tangents(where)
        else:
            tangents = field.at(where, ds=1), field.at(where, dt=1)
        return problem.source.density(x) * aperture.contains(x) * abs(cross(*tangents))

    x, weights = aperture.quadrature(256)
    bins = _binned(mesh, flux, lambda where: beta * landing(where), problem.target, pieces)
    bins /= problem.source.density(x) @ weights
    return float(abs(bins - _wanted(problem.target, pieces)).sum() + abs(1 - bins.sum())) / 2


@cache
def _wanted(target: Target, pieces: int) -> np.ndarray:
    """For a convex outline."""
    mesh = convex_mesh(target.outline.boundary(6 * 48), target.outline.snap, 48)

    def flux(where: Location) -> np.ndarray:
        return target.level(mesh.position(where)) * abs(cross(*mesh.tangents(where)))

    bins = _binned(mesh, flux, mesh.position, target, pieces)
    return bins / bins.sum()


def _binned(mesh: Mesh, flux: Sample, landing: Sample, target: Target, pieces: int) -> np.ndarray:
    """`flux` is for a unit area of the reference triangle, and `landing` is y."""
    (low, high), count = target.outline.box, len(mesh.triangles)
    pattern = np.array([[0, 1, 1j]])
    while len(pattern) * count < pieces:
        pattern = _quartered(pattern)
    bins = np.zeros((BINS + 2, BINS + 2))  # with a border for what is lost
    for chunk in np.array_split(np.arange(count), min(1 + len(pattern) * count // CHUNK, count)):
        elements, corners = np.repeat(chunk, len(pattern)), np.tile(pattern, (len(chunk), 1))
        area = 0.5 / len(pattern)
        for depth in range(DEEPEST + 1):
            y = landing(Location(elements[:, None], corners)) - low
            i, before1, lines1 = _across(BINS * y.real / (high - low).real)
            j, before2, lines2 = _across(BINS * y.imag / (high - low).imag)
            done = (lines1 + lines2 <= 1) | (depth == DEEPEST)
            mass = done * area * flux(Location(elements, corners.mean(axis=1)))
            for row, share1 in (i, before1), (i + 1, 1 - before1):
                for column, share2 in (j, before2), (j + 1, 1 - before2):
                    cell = (row + 1).clip(0, BINS + 1), (column + 1).clip(0, BINS + 1)
                    np.add.at(bins, cell, mass * share1 * share2)
            if done.all():
                break
            elements, corners = np.tile(elements[~done], 4), _quartered(corners[~done])
            area /= 4
    return bins[1:-1, 1:-1]


def _quartered(corners: np.ndarray) -> np.ndarray:
    a, b, c = corners.T
    ab, bc, ca = (a + b) / 2, (b + c) / 2, (c + a) / 2
    return np.r_[np.c_[a, ab, ca], np.c_[ab, b, bc], np.c_[ca, bc, c], np.c_[ab, bc, ca]]


def _across(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Along one axis: a triangle's first bin, its share of area there, and the edges it cuts."""
    a, b, c = np.sort(corners, axis=1).T
    edge = np.floor(a) + 1
    with np.errstate(all="ignore"):
        rising = (edge - a) ** 2 / ((b - a) * (c - a))
        falling = 1 - (c - edge) ** 2 / ((c - b) * (c - a))
    share = np.where(edge >= c, 1, np.where(edge < b, rising, falling))
    return edge.astype(int) - 1, share, np.floor(c) - np.floor(a)
