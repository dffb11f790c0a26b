"""The faces as meshes of flat triangles, refined adaptively wherever a traced ray would go wrong.

A tracer meets a flat triangle, and interpolates the normals of its corners. The ray through the
middle of each side is followed in that way, and compared with the designed ray, in
facet_errors.py. Only the sides that matter are split, so triangles grow long along a sharp
boundary or a crease.

Where that would take very many triangles, the normals may be tilted by microradians, as facets.py
describes. The mesh is then quartered at the end, because a tilt at a corner can only cancel an
error that its triangles have in common.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from femreflector.design import facets
from femreflector.design.facet_errors import KINDS_BEFORE_SLOPES, relative_errors
from femreflector.fem.mesh import Mesh, Snap
from femreflector.fem.mesher import convex_mesh
from femreflector.fem.threads import one_blas_thread
from femreflector.geometry import triangles as topology
from femreflector.geometry.coordinates import cross, to_complex
from femreflector.geometry.outlines import Outline
from femreflector.geometry.statistics import largest
from femreflector.geometry.surface_mesh import FaceMeshes, SurfaceMesh
from femreflector.problem.problem import Problem
from femreflector.systems.system import Rays

COARSE_RINGS = 20  # a new coarse mesh has about 6 × 20² triangles
FEWEST_TRIANGLES = 2000
MOST_TRIANGLES = 2_000_000
MOST_COARSE_TRIANGLES = 6000  # a solver's mesh up to this size serves as the coarse one
MOST_ROUNDS = 30  # an edge that has been halved this often is as short as rounding
CHUNK = 7000  # triangles whose errors are found at a time

# Tilted normals are considered once a mesh has FEWEST_TO_TILT triangles, and its errors show that
# it would need more than LARGE_MESH.
FEWEST_TO_TILT = 10_000
LARGE_MESH = 300_000
SAMPLE_STRIDE = 11  # one triangle in so many is probed for that decision
TILT_GAIN = 10  # tilts are used if they can cancel all but 1 / TILT_GAIN of the misplaced flux
QUARTERING_GAIN = 4  # halving every edge divides a smooth face's errors by at least this

RaysAt = Callable[[np.ndarray], Rays]  # the designed rays at complex points of the meshed side


class Tessellation(NamedTuple):
    mirrors: FaceMeshes
    fine_enough: bool  # whether the facets keep within their allowances


@one_blas_thread()
def tessellate(
    problem: Problem,
    mesh: Mesh,
    outline: Outline,
    scale: float,
    rays_at: RaysAt,
    coarse: bool = False,
    slack: float = 1.0,
) -> Tessellation:
    """Meshes of all faces with the same triangles, starting from the solver's `mesh`.

    That mesh covers `outline`, on which `scale` is its unit of length. A `coarse` tessellation has
    a few thousand triangles, and its errors are not checked. `slack` multiplies each allowance.
    """

    def snap(points: np.ndarray) -> np.ndarray:
        return outline.snap(scale * points) / scale

    has_coarse_size = FEWEST_TRIANGLES < len(mesh.triangles) < MOST_COARSE_TRIANGLES
    if coarse and outline.hull is outline and not has_coarse_size:
        mesh = convex_mesh(outline.boundary(6 * COARSE_RINGS) / scale, snap, COARSE_RINGS)
    while len(mesh.triangles) < FEWEST_TRIANGLES:
        mesh = mesh.refined(snap)

    if coarse:
        rays = _joined(rays_at(mesh.points))
        return Tessellation(_face_meshes(problem, rays, mesh.anticlockwise), fine_enough=False)
    return _refined(problem, mesh, rays_at, snap, slack)


def _face_meshes(problem: Problem, rays: Rays, triangles: np.ndarray) -> FaceMeshes:
    return tuple(SurfaceMesh(*rays.on(face), triangles).wound() for face in problem.system.faces)


def _refined(
    problem: Problem, mesh: Mesh, rays_at: RaysAt, snap: Snap, slack: float
) -> Tessellation:
    """Halve the worst edges in rounds, until Σ error ≤ slack × allowance for each kind of error.

    Refinement also ends at about MOST_TRIANGLES, or after MOST_ROUNDS.
    """
    triangles = mesh.anticlockwise
    points = mesh.points
    rays = _joined(rays_at(points))
    # Indexed [kind, triangle, side]. Triangles that stay whole come first, and keep their errors.
    errors = np.zeros((KINDS_BEFORE_SLOPES + len(problem.system.faces), 0, 3))
    fine_enough = False
    most_triangles = MOST_TRIANGLES
    # A round problem's faces are averaged round the axis afterwards, which would undo the tilts.
    may_tilt = problem.system.receiver.collimates and not problem.is_round
    tilting = False

    for _ in range(MOST_ROUNDS):
        ends, sides, middles, on_boundary = _edges(points, triangles, snap)
        probe = partial(_probe, problem, rays_at, rays, middles, on_boundary)
        new = slice(errors.shape[1], None)
        new_errors = probe(triangles[new], sides[new], tilting)
        errors = np.concatenate([errors, new_errors / slack], axis=1)

        if may_tilt and not tilting and _needs_large_mesh(problem, errors):
            sample = slice(None, None, SAMPLE_STRIDE)
            with_tilts = probe(triangles[sample], sides[sample], tilting=True) / slack
            tilting = errors[0, sample].sum() > TILT_GAIN * with_tilts[0].sum()
            if tilting:
                slack *= QUARTERING_GAIN
                most_triangles = _most_before_quartering(problem)
                errors = probe(triangles, sides, tilting) / slack
        by_edge = np.array([np.bincount(sides.ravel(), weights=kind.ravel()) for kind in errors])

        marked = _mark_edges(by_edge)
        fine_enough = not marked.any()
        # Each split edge adds at most two triangles.
        room = max(most_triangles - len(triangles), 0) // 2
        if fine_enough or room == 0:
            break
        is_last_round = marked.sum() > room
        if is_last_round:  # what room is left goes to the worst edges
            worst_first = np.argsort(-by_edge.sum(axis=0) * marked)
            marked[worst_first[room:]] = False

        lengths = abs(np.diff(points[ends], axis=1))[:, 0]
        triangles = topology.split(triangles, sides, marked, lengths, count=len(points))
        is_split = marked[sides].any(axis=1)
        errors = errors[:, ~is_split]
        points = np.r_[points, middles[marked]]
        rays = _joined(rays, rays_at(middles[marked]))
        if is_last_round:
            break

    if tilting:
        _, sides, middles, _ = _edges(points, triangles, snap)
        triangles = topology.quartered(triangles, len(points) + sides)
        rays = _with_tilts(problem, _joined(rays, rays_at(middles)), triangles)
    return Tessellation(_face_meshes(problem, rays, triangles), fine_enough)


def _edges(
    points: np.ndarray, triangles: np.ndarray, snap: Snap
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each edge's ends, each triangle's edges, each edge's middle, and whether it is on the rim."""
    ends, sides = topology.edges_of(triangles)
    middles = points[ends].mean(axis=1)
    on_boundary = topology.on_boundary(sides)
    middles[on_boundary] = snap(middles[on_boundary])
    return ends, sides, middles, on_boundary


def _most_before_quartering(problem: Problem) -> int:
    """The limit for a mesh with tilts. It gets fewer triangles, unless a tolerance is given."""
    most = MOST_TRIANGLES if problem.solver.tolerance else MOST_TRIANGLES // 2
    return most // 4


def _needs_large_mesh(problem: Problem, errors: np.ndarray) -> bool:
    """Whether the misplaced flux calls for a LARGE_MESH, while quartering can still save some."""
    count = errors.shape[1]
    needed = count * errors[0].sum()  # that error falls as 1 / count
    has_room = count < min(needed / 4, _most_before_quartering(problem))
    return count >= FEWEST_TO_TILT and needed > LARGE_MESH and has_room


def _with_tilts(problem: Problem, rays: Rays, triangles: np.ndarray) -> Rays:
    """The rays at a mesh's points, with normals that cancel the mean error of its facets."""

    def tilts_of(chunk: slice) -> np.ndarray:
        corners = _picked(rays, triangles[chunk])
        with np.errstate(all="ignore"):
            return facets.wanted_tilts(problem.system, problem.target.outline.hull, corners)

    tilts = _in_chunks(tilts_of, len(triangles))
    a, b, c = to_complex(rays.x)[triangles].T
    areas = abs(cross(b - a, c - a))
    return replace(
        rays,
        first_normal=facets.tilted(rays.first_normal, triangles, areas, tilts[0]),
        second_normal=facets.tilted(rays.second_normal, triangles, areas, tilts[1]),
    )


def _in_chunks(function: Callable[[slice], np.ndarray], count: int) -> np.ndarray:
    """Apply a function to `count` triangles, a chunk at a time and on two cores.

    The results are joined along their second axis, which runs over the triangles.
    """
    chunks = [slice(start, start + CHUNK) for start in range(0, count, CHUNK)]
    with ThreadPoolExecutor(max_workers=2) as pool:
        return np.concatenate(list(pool.map(function, chunks)), axis=1)


def _mark_edges(errors: np.ndarray) -> np.ndarray:
    """Dörfler marking, for each kind of error whose sum is over 1. `errors` is [kind, edge].

    The further a sum is above 1, the larger the share that is marked. The factors are empirical.
    """
    marked = np.zeros(errors.shape[1], bool)
    totals = errors.sum(axis=1)
    for kind in np.flatnonzero(totals > 1):
        total = totals[kind]
        if kind >= KINDS_BEFORE_SLOPES:
            # A split leaves a sixteenth of this error. The unmarked edges may hold the rest of the
            # allowance.
            left_unmarked = max(0.95 - total / 16, 0.5)
            share = 1 - left_unmarked / total
        else:
            share = np.clip(1.7 * (1 - 0.9 / total), 0.3, 0.9)
        marked[largest(errors[kind], share)] = True
    return marked


def _probe(
    problem: Problem,
    rays_at: RaysAt,
    vertex_rays: Rays,
    middles: np.ndarray,
    on_boundary: np.ndarray,
    triangles: np.ndarray,
    sides: np.ndarray,
    tilting: bool,
) -> np.ndarray:
    """The `relative_errors` of some triangles.

    `middles` and `on_boundary` have an entry for each edge of the whole mesh. An error that is not
    finite counts as 0.
    """

    def probe_chunk(chunk: slice) -> np.ndarray:
        # Two triangles share most edges, so each edge's ray is found only once.
        edges, edge_of_side = np.unique(sides[chunk], return_inverse=True)
        edge_of_side = edge_of_side.reshape(-1, 3)
        edge_rays = rays_at(middles[edges])
        x = problem.aperture.hull.clamp(to_complex(edge_rays.x))
        edge_density = problem.source.density(x)

        return relative_errors(
            problem,
            corners=_picked(vertex_rays, triangles[chunk]),
            designed=_picked(edge_rays, edge_of_side),
            density=np.asfortranarray(edge_density[edge_of_side] / problem.source_flux),
            on_boundary=on_boundary[sides[chunk]],
            tilting=tilting,
        )

    errors = _in_chunks(probe_chunk, len(triangles))
    return np.where(np.isfinite(errors), errors, 0)


def _joined(*parts: Rays) -> Rays:
    """The rays of all the parts, stored by column, since numpy is slow along a short last axis."""
    arrays = []
    for field in fields(Rays):
        joined = np.concatenate([getattr(part, field.name) for part in parts])
        arrays.append(np.asfortranarray(joined))
    return Rays(*arrays)


def _picked(rays: Rays, index: np.ndarray) -> Rays:
    """rays[index], field by field. The transposes keep the result stored by column."""
    arrays = [getattr(rays, field.name) for field in fields(Rays)]
    return Rays(*(array.T.take(index.T, axis=-1).T for array in arrays))
