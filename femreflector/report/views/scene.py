"""What both 3D views show: the faces, some rays, and a direction to see them from."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from femreflector.design.design import Design
from femreflector.geometry.coordinates import to_complex, to_pairs, unit
from femreflector.geometry.offsets import rim_in_steps
from femreflector.geometry.sampling import Sampler, lattice
from femreflector.geometry.surface_mesh import FaceMeshes, SurfaceMesh, mesh_of
from femreflector.layouts.obstruction import is_lit

# Red, green, blue and opacity of each mirror's lit side and of its back.
MIRROR_COLOURS = (
    ((0.36, 0.62, 0.92, 1), (0.62, 0.70, 0.80, 1)),
    ((0.25, 0.76, 0.62, 1), (0.60, 0.73, 0.69, 1)),
)
GLASS = (0.36, 0.62, 0.92, 0.2)  # with its opacity, so that the rays within it show
RAY_COLOURS = ((0.98, 0.72, 0.20), (0.95, 0.50, 0.16), (0.86, 0.25, 0.22))  # leg by leg
OUTLINE_COLOUR = (0.11, 0.14, 0.19)


class Skin(NamedTuple):
    """A body's mesh, and the colours of the side that its normals face and of the other one."""

    mesh: SurfaceMesh
    lit: tuple[float, ...]
    back: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Scene:
    """Geometry in the source's frame."""

    skins: list[Skin]
    rays: np.ndarray  # (n, 4, 3): the source, face 1, face 2 and the end
    outlines: list[np.ndarray]  # (k, 3), closed: of a beam's ends, and of the faces of a lens
    labels: dict[str, np.ndarray]
    view: np.ndarray  # rows: to the right, upward, towards the eye
    units: str

    @property
    def has_point_source(self) -> bool:
        return not self.rays[:, 0].any()

    @property
    def box(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest coordinates of it all, along the rows of `view`."""
        points = [self.rays.reshape(-1, 3), *self.outlines, list(self.labels.values())]
        seen = np.concatenate([*points, *(skin.mesh.points for skin in self.skins)]) @ self.view.T
        return np.nanmin(seen, axis=0), np.nanmax(seen, axis=0)


def scene_of(design: Design, lines: Sequence[np.ndarray] = ()) -> Scene:
    """`lines` are drawn too, and the labels keep off them."""
    problem = design.problem
    mirrors = design.coarse_mirrors()
    frame = problem.layout.frame
    plane = problem.layout.target_distance
    rays = design.rays_on_mesh(_ray_starts(design))

    # The beam is parallel: where the target plane is far off, or behind mirror 2, show a piece.
    size = max(np.nanmax(np.linalg.norm(mirror.points, axis=1)) for mirror in mirrors)
    top = np.nanmax(mirrors[1].points @ frame[:, 2])
    end = plane if top < plane < top + 1.5 * size else top + 0.6 * size

    def lifted(y: np.ndarray) -> np.ndarray:
        return y @ frame[:, :2].T + end * frame[:, 2]

    starts = problem.system.chart.rays(to_complex(rays.x))[0]
    paths = np.stack([starts, rays.first, rays.second, lifted(rays.y)], axis=1)
    drawn = np.isfinite(paths).all(axis=(1, 2))
    x = to_complex(rays.x[drawn])
    y = to_complex(rays.y[drawn])
    drawn[drawn] = is_lit(design.solution.problem, x, y)
    paths = paths[drawn] if drawn.any() else paths
    rim = lifted(to_pairs(problem.target.outline.boundary(96)))
    view = _best_view(paths, mirrors, frame[:, 2])
    start = problem.system.chart.rays(problem.aperture.boundary(96))[0]
    bodies, edges = _bodies(design)
    parts = {"source": start} | {name: skin.mesh.points for name, skin in bodies.items()}
    parts["target" if end == plane else "beam"] = rim
    legs = np.linspace(paths[:, :-1], paths[:, 1:], 40).reshape(-1, 3)
    ink = np.concatenate([legs, *lines, *parts.values()]) @ view.T
    labels = {name: _beside(points @ view.T, ink) @ view for name, points in parts.items()}
    outlines = [np.r_[ring, ring[:1]] for ring in (rim, start, *edges) if ring.any()]
    return Scene([*bodies.values()], paths, [*outlines, *lines], labels, view, problem.units)


def _bodies(design: Design) -> tuple[dict[str, Skin], list[np.ndarray]]:
    """Two mirrors; or a lens as far as it is lit, with the edges that its glass would not show."""
    system = design.problem.system
    faces = design.coarse_mirrors()
    if len(system.parts.bodies) == 2:
        return {f"mirror {k + 1}": Skin(faces[k], *MIRROR_COLOURS[k]) for k in (0, 1)}, []
    rays = design.solution.rays_from(rim_in_steps(design.solution.solved_aperture, 96))
    a = rays.first
    b = np.roll(rays.first, -1, 0)
    c = np.roll(rays.second, -1, 0)
    d = rays.second
    wall = np.stack([a, b, c, a, c, d], axis=1).reshape(-1, 3, 3)
    mesh = mesh_of(np.concatenate([wall, *(face.points[face.triangles] for face in faces)]))
    return {"lens": Skin(mesh, GLASS, GLASS)}, [rays.first, rays.second]


def _beside(part: np.ndarray, ink: np.ndarray) -> np.ndarray:
    """A place for a label, in the view's coordinates: next to the part, where least is drawn."""
    half = np.nanmax(np.nanmax(ink, axis=0) - np.nanmin(ink, axis=0)) * np.array([0.06, 0.025])
    places = []
    for way in to_pairs(np.exp(1j * np.radians([90, 270, 45, 135, 315, 225, 0, 180]))):
        edge = part[np.nanargmax(part[:, :2] @ way)]
        places.append(edge + np.r_[1.1 * half * way / abs(way).max(), 0])
    return min(places, key=lambda at: (abs(ink[:, :2] - at[:2]) < half).all(axis=1).sum())


def _ray_starts(design: Design) -> np.ndarray:
    """Points of the mesh: some round its rim, and some spread as the flux is."""
    outline, density, scale = design.meshed
    inner = Sampler(outline, density).place(*lattice(0, 16)[0][:2])[0]
    rim = rim_in_steps(outline, 240)
    return np.r_[inner, rim[:: len(rim) // 12]] / scale


def _best_view(paths: np.ndarray, mirrors: FaceMeshes, beam: np.ndarray) -> np.ndarray:
    """Nearly square to the path, yet with no face seen edge on; e3 points up or to the right."""
    azimuth, elevation = np.radians(list(product(range(-90, 270, 5), (12, 25, 40, -12, -25)))).T
    eyes = np.c_[np.cos(azimuth), np.sin(azimuth), np.tan(elevation)] * np.cos(elevation)[:, None]
    stops = paths.mean(axis=0)
    gaps = unit(np.r_[np.diff(stops, axis=0), stops[2:3], stops[3:] - stops[1]] + 1e-30)
    score = np.sqrt(np.prod(1.001 - (eyes @ gaps.T) ** 2, axis=1))
    for normal in (*(unit(np.nanmean(m.normals, axis=0)) for m in mirrors), beam):
        facing = eyes @ normal
        score *= 0.1 + np.minimum(abs(facing), 0.3) * np.where(facing > 0, 1.15, 1)
    score *= np.where(eyes[:, 2] > unit(paths[:, 1])[:, 2].min() - 0.6, 0.6, 1)  # hides the source
    score *= np.where(np.cross([0, 0, 1], eyes) @ beam > 0, 1.1, 1)  # light reads left to right
    eye = eyes[np.argmax(score.round(6))]
    up = unit(np.array([0, 0, 1]) - eye[2] * eye)
    right = np.cross(up, eye)
    width, height = np.ptp(paths.reshape(-1, 3) @ np.c_[right, up], axis=0)
    return np.array([up, -right, eye] if height > 1.3 * width else [right, up, eye])
