"""Both faces as meshes of flat triangles, split wherever a traced ray would go wrong.

A tracer meets a flat triangle, and interpolates the normals of its corners. The ray through the
middle of each side is followed in that way, and compared with the designed ray. Only the sides
that matter are split, so triangles grow long along a sharp boundary or a crease.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields
from typing import NamedTuple

import numpy as np

from femreflector.fem.mesh import Mesh
from femreflector.fem.mesher import convex_mesh
from femreflector.fem.threads import one_blas_thread
from femreflector.geometry import triangles as topology
from femreflector.geometry.bins import BINS
from femreflector.geometry.coordinates import cross, dot, to_complex
from femreflector.geometry.outlines import Outline
from femreflector.geometry.statistics import largest
from femreflector.geometry.surface_mesh import FaceMeshes, SurfaceMesh, meet
from femreflector.problem.problem import Problem
from femreflector.problem.targets import STRAY_ANGLE
from femreflector.systems.interfaces import Interface
from femreflector.systems.system import Rays

COARSE_RINGS = 20
CHUNK = 7000
FEWEST_TRIANGLES = 2000
MOST_TRIANGLES = 2_000_000
MOST_COARSE_TRIANGLES = 6000  # a solver's mesh up to this size serves as the coarse one
MOST_ROUNDS = 30  # an edge that has been halved this often is as short as rounding
# What the facets may add. The middle of a side is the worst place, so they add less.
MISPLACED = 0.4  # of the tolerance
STRAY = 1e-3  # of the flux
TILT = 50e-6  # RMS, of the beam
SLOPE = 20e-6  # RMS, between the facets and their normals
SAG = 3e-5  # on the axial ray, over its path
KINDS, SLOPES = 6, (3, 4)  # of error, and which of them are the two faces' slopes


class Tessellation(NamedTuple):
    mirrors: FaceMeshes
    fine_enough: bool  # whether the facets keep within their allowances


@one_blas_thread()
def tessellate(
    problem: Problem,
    side: str,
    mesh: Mesh,
    rays_at: Callable[[np.ndarray], Rays],
    coarse: bool = False,
    aperture: Outline | None = None,
    slack: float = 1.0,
) -> Tessellation:
    """Mirrors with the same triangles. `rays_at` takes complex points of `mesh`, on `side`.

    `aperture` is the part that they cover, if not the whole. `slack` multiplies each allowance.
    """
    outline = (aperture or problem.aperture) if side == "source" else problem.target.outline.hull
    scale = 1.0 if side == "source" else problem.system.equation.scale

    def snap(points: np.ndarray) -> np.ndarray:
        return outline.snap(scale * points) / scale

    if (
        coarse
        and outline.hull is outline
        and not FEWEST_TRIANGLES < len(mesh.triangles) < MOST_COARSE_TRIANGLES
    ):
        mesh = convex_mesh(outline.boundary(6 * COARSE_RINGS) / scale, snap, COARSE_RINGS)
    while len(mesh.triangles) < FEWEST_TRIANGLES:
        mesh = mesh.refined(snap)
    triangles = mesh.anticlockwise
    points = mesh.points
    rays = _join(rays_at(mesh.points))
    errors = np.zeros((KINDS, 0, 3))
    fine_enough = False
    for _ in range(0 if coarse else MOST_ROUNDS):
        ends, sides = topology.edges_of(triangles)
        middles = points[ends].mean(axis=1)
        boundary = topology.on_boundary(sides)
        middles[boundary] = snap(middles[boundary])
        new = slice(errors.shape[1], None)
        found = _probe(problem, rays_at, rays, triangles[new], sides[new], middles, boundary)
        errors = np.concatenate([errors, found / slack], axis=1)
        by_edge = np.array([np.bincount(sides.ravel(), kind.ravel()) for kind in errors])
        marked = _worst(by_edge)
        room = max(MOST_TRIANGLES - len(triangles), 0) // 2
        if (fine_enough := not marked.any()) or not room:
            break
        if last := marked.sum() > room:  # what room is left goes to the worst edges
            marked[np.argsort(-by_edge.sum(axis=0) * marked)[room:]] = False
        lengths = abs(np.diff(points[ends], axis=1))[:, 0]
        triangles = topology.split(triangles, sides, marked, lengths, len(points))
        errors = errors[:, ~marked[sides].any(axis=1)]
        points = np.r_[points, middles[marked]]
        rays = _join(rays, rays_at(middles[marked]))
        if last:
            break
    first, second = (SurfaceMesh(*rays.on(k), triangles).wound() for k in (0, 1))
    return Tessellation((first, second), fine_enough)


def _probe(
    problem: Problem,
    rays_at: Callable[[np.ndarray], Rays],
    rays: Rays,
    triangles: np.ndarray,
    sides: np.ndarray,
    middles: np.ndarray,
    boundary: np.ndarray,
) -> np.ndarray:
    """The errors of the triangles, found a chunk at a time on two cores."""

    def probe(start: int) -> np.ndarray:
        own = sides[start : start + CHUNK]
        edges, numbers = np.unique(own, return_inverse=True)
        designed = rays_at(middles[edges])
        numbers = numbers.reshape(-1, 3)
        density = problem.source.density(problem.aperture.hull.clamp(to_complex(designed.x)))
        corners = _pick(rays, triangles[start : start + CHUNK])
        designed = _pick(designed, numbers)
        density = np.asfortranarray(density[numbers] / problem.source_flux)
        return _errors(problem, corners, designed, density, boundary[own])

    with ThreadPoolExecutor(2) as pool:
        found = np.concatenate(list(pool.map(probe, range(0, len(triangles), CHUNK))), axis=1)
    return np.where(np.isfinite(found), found, 0)


def _pick(rays: Rays, index: np.ndarray) -> Rays:
    return Rays(*(getattr(rays, f.name).T.take(index.T, axis=-1).T for f in fields(Rays)))


def _join(*parts: Rays) -> Rays:
    """They are stored by column, since numpy is slow along a short last axis."""
    joined = (np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(Rays))
    return Rays(*map(np.asfortranarray, joined))


def _worst(errors: np.ndarray) -> np.ndarray:
    """Mark the edges that hold most of each kind of error whose sum is over 1."""
    marked = np.zeros(errors.shape[1], bool)
    for kind in np.flatnonzero((sums := errors.sum(axis=1)) > 1):
        total = sums[kind]
        if kind in SLOPES:  # a split leaves a sixteenth of it, and the unmarked may hold the rest
            share = 1 - max(0.95 - total / 16, 0.5) / total
        else:
            share = np.clip(1.7 * (1 - 0.9 / total), 0.3, 0.9)
        marked[largest(errors[kind], share)] = True
    return marked


def _errors(
    problem: Problem, corners: Rays, designed: Rays, density: np.ndarray, boundary: np.ndarray
) -> np.ndarray:
    """Each kind of error over its allowance, indexed [kind, triangle, side]."""
    layout = problem.layout
    system = problem.system
    x = to_complex(corners.x)
    middle = to_complex(designed.x)
    start = x
    chord = np.roll(x, -1, axis=1) - x
    flux = density * abs(cross(chord[:, :1], chord[:, 1:2])) / 6
    lost = boundary * density * abs(cross(chord, middle - start)) * 2 / 3

    with np.errstate(all="ignore"):
        first, t = _bounce(system.interfaces[0], corners.on(0), *system.chart.rays(middle))
        second, out = _bounce(system.interfaces[1], corners.on(1), first, t)
        lean = out @ layout.frame[:, :2]
        tilt = np.fmin(np.sqrt(dot(lean, lean)), 1)
        low, high = problem.target.outline.box
        per_bin = BINS / np.array([(high - low).real, (high - low).imag])
        drift = lean * designed.w[..., None]
        landings = second @ layout.frame[:, :2] + drift
        miss = (landings - designed.y) * per_bin
        drift = drift * per_bin
        # Small errors of position mostly cancel between a bin's two ends. A stray ray's do not.
        stray = np.clip(tilt / STRAY_ANGLE - 0.5, 0, 1)
        moved = np.sqrt(dot(miss, miss)) / 3 + stray * np.sqrt(dot(drift, drift))
        spilt = _past_edge(problem.target.outline.hull, landings, corners.y)
        misplaced = flux * np.fmin(moved + spilt, 1) + 2 * lost
    slopes = (_slope(*corners.on(k), *designed.on(k)) for k in (0, 1))
    turns = cross(chord, -start)
    axial = (turns > 0).all(axis=1, keepdims=True) & (abs(x) > 1e-9 * abs(chord)).all(1)[:, None]
    sag = abs(dot(first - designed.first, designed.first_normal))
    sag += abs(dot(second - designed.second, designed.second_normal))
    return np.array(
        [
            misplaced / (MISPLACED * problem.solver.aim),
            flux * stray / STRAY,
            flux * np.minimum(tilt / TILT, 4) ** 2,
            *(flux * slope / SLOPE**2 for slope in slopes),
            np.where(axial & (flux > 1e-9), np.fmin(sag / (SAG * system.equation.path), 9), 0),
        ]
    )


def _past_edge(outline: Outline, landings: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """How far each ray lands outside the outline, over the depth of its triangle inside.

    A source's dim wings are pressed into a thin band at that edge, where a small miss loses them.
    """
    y = np.nan_to_num(landings) @ [1, 1j]
    share = np.zeros(landings.shape[:2])
    triangles, sides = np.nonzero(~outline.contains(y))
    foot = outline.snap(y := y[triangles, sides])[:, None]
    depth = ((foot - corners[triangles] @ [1, 1j]) / (y[:, None] - foot)).real.max(axis=1)
    share[triangles, sides] = np.nan_to_num(1 / np.maximum(depth, 1))
    return share


def _bounce(
    interface: Interface, corners: tuple[np.ndarray, ...], origins: np.ndarray, rays: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Where three rays meet the plane of each triangle, and their directions after it."""
    points, stored = ([a[:, k, None] for k in range(3)] for a in corners)
    distance, normal = meet(points, stored, origins, rays, clamp=False)
    return origins + distance[..., None] * rays, interface.turned(rays, normal)


def _slope(
    corners: np.ndarray, normals: np.ndarray, middles: np.ndarray, middle_normals: np.ndarray
) -> np.ndarray:
    """The squared angle between each side and its ends' mean normal, for a side of mean length.

    The design's own share, which no splitting lowers, is the same for the side's two halves.
    """
    ends = np.roll(corners, -1, axis=1)
    end_normals = np.roll(normals, -1, axis=1)
    whole = dot(ends - corners, end_normals + normals)
    halves = dot(middles - corners, middle_normals + normals)
    halves += dot(ends - middles, end_normals + middle_normals)
    square = dot(ends - corners, ends - corners).mean(axis=1, keepdims=True)
    return (2 / 3 * (whole - halves)) ** 2 / (square + 1e-300)
