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
from femreflector.systems.system import Rays

# Red, green, blue and opacity of each mirror's lit side and of its back.
MIRROR_COLOURS = (
    ((0.36, 0.62, 0.92, 1), (0.62, 0.70, 0.80, 1)),
    ((0.25, 0.76, 0.62, 1), (0.60, 0.73, 0.69, 1)),
)
GLASS = (0.36, 0.62, 0.92, 0.2)  # nearly transparent, so that the rays within it show
RAY_COLOURS = ((0.98, 0.72, 0.20), (0.95, 0.50, 0.16), (0.86, 0.25, 0.22))  # leg by leg
OUTLINE_COLOUR = (0.11, 0.14, 0.19)

INNER_RAYS = 16
RIM_RAYS = 12  # about so many are drawn on the rim of the light, after the inner ones
_OUTLINE_POINTS = 96
_LABEL_HALF_SIZE = np.array([0.06, 0.025])  # half its width and height, as shares of the scene's
_LABEL_SIDES = [90, 270, 45, 135, 315, 225, 0, 180]  # degrees from the right, the best one first
_EYE_AZIMUTHS = range(-90, 270, 5)  # degrees about e3
_EYE_ELEVATIONS = (12, 25, 40, -12, -25)  # degrees towards e3


class Skin(NamedTuple):
    """A body's mesh, and the colours of the side that its normals face and of the other one."""

    mesh: SurfaceMesh
    lit: tuple[float, ...]
    back: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Scene:
    """Geometry in the source's frame."""

    skins: list[Skin]
    rays: np.ndarray  # (rays, points, 3): on the source, on each face, and where the picture ends
    outlines: list[np.ndarray]  # each (points, 3): the beam's ends, and the edges of a lens's faces
    labels: dict[str, np.ndarray]  # the point at which each text is centred
    view: np.ndarray  # its rows are unit vectors: to the right, upward, and towards the eye
    units: str

    @property
    def has_point_source(self) -> bool:
        """Whether every ray starts at the origin."""
        return not self.rays[:, 0].any()

    @property
    def leg_colours(self) -> tuple[tuple[float, ...], ...]:
        """The colour of each leg of the rays. The first and the last always have the same ones."""
        faces = self.rays.shape[1] - 2
        return *RAY_COLOURS[:faces], RAY_COLOURS[-1]

    @property
    def box(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest coordinates of it all, along the rows of `view`."""
        points = [
            self.rays.reshape(-1, 3),
            *self.outlines,
            np.array(list(self.labels.values())),
            *(skin.mesh.points for skin in self.skins),
        ]
        seen = np.concatenate(points) @ self.view.T
        return np.nanmin(seen, axis=0), np.nanmax(seen, axis=0)


def scene_of(design: Design, lines: Sequence[np.ndarray] = ()) -> Scene:
    """The scene of a design. Any polylines in `lines` are drawn too, and labels keep off them."""
    problem = design.problem
    chart = problem.system.chart
    beam_frame = problem.layout.frame
    meshes = design.coarse_mirrors()
    rays = design.rays_on_mesh(_points_of_shown_rays(design))
    beam_end = _beam_end(design, meshes)

    def on_beam_end(rays: Rays) -> np.ndarray:
        *_, outgoing = problem.system.directions(rays)
        lengths = (beam_end - rays.second @ beam_frame[:, 2]) / (outgoing @ beam_frame[:, 2])
        return rays.second + lengths[:, None] * outgoing

    starts, _ = chart.rays(to_complex(rays.x))
    on_faces = [rays.on(face)[0] for face in problem.system.faces]
    paths = np.stack([starts, *on_faces, on_beam_end(rays)], axis=1)
    paths = _lit_paths(design, rays, paths)
    view = _best_view(paths, meshes, beam_frame[:, 2])

    start_rim, _ = chart.rays(problem.aperture.boundary(_OUTLINE_POINTS))
    pattern_rim = problem.target.outline.boundary(_OUTLINE_POINTS)
    end_rim = on_beam_end(design.solution.rays_to(pattern_rim))
    skins, edges = _bodies(design)
    # A point source's rim is all at the origin, and has no outline.
    rims = [rim for rim in (end_rim, start_rim, *edges) if rim.any()]
    outlines = [np.r_[rim, rim[:1]] for rim in rims]

    end_name = (
        problem.system.receiver.plane_name if beam_end == problem.layout.target_distance else "beam"
    )
    named_points = {"source": start_rim}
    named_points |= {name: skin.mesh.points for name, skin in skins.items()}
    named_points[end_name] = end_rim
    labels = _placed_labels(named_points, paths, lines, view)
    return Scene(list(skins.values()), paths, [*outlines, *lines], labels, view, problem.units)


def _points_of_shown_rays(design: Design) -> np.ndarray:
    """Points of the solver's mesh: first some that are spread as the flux is, then its rim."""
    outline, density, scale = design.meshed
    samples = lattice(0, INNER_RAYS)[0]
    inner = Sampler(outline, density).place(samples[0], samples[1])[0]
    rim = rim_in_steps(outline, 240)
    stride = len(rim) // RIM_RAYS
    return np.r_[inner, rim[::stride]] / scale


def _beam_end(design: Design, meshes: FaceMeshes) -> float:
    """The coordinate along the outgoing beam at which the picture ends.

    That is the target plane, unless it is far off or behind the last face. A short piece of the
    beam then shows as much.
    """
    layout = design.problem.layout
    system_size = max(np.nanmax(np.linalg.norm(mesh.points, axis=1)) for mesh in meshes)
    face_end = np.nanmax(meshes[-1].points @ layout.frame[:, 2])
    if face_end < layout.target_distance < face_end + 1.5 * system_size:
        return layout.target_distance
    return face_end + 0.6 * system_size


def _lit_paths(design: Design, rays: Rays, paths: np.ndarray) -> np.ndarray:
    """The paths of those rays that are finite and carry light, or all if there are none."""
    finite = np.flatnonzero(np.isfinite(paths).all(axis=(1, 2)))
    x = to_complex(rays.x[finite])
    y = to_complex(rays.y[finite])
    lit = finite[is_lit(design.solution.problem, x, y)]
    return paths[lit] if len(lit) else paths


def _bodies(design: Design) -> tuple[dict[str, Skin], list[np.ndarray]]:
    """Each body's skin by its name, and the edges that have to be drawn as lines besides."""
    parts = design.problem.system.parts
    skins = {}
    edges = []
    for body, faces in parts.bodies.items():
        skin, body_edges = _SKIN_BY_FACE_COUNT[len(faces)](design, faces)
        skins[parts.body_name(body)] = skin
        edges += body_edges
    return skins, edges


def _mirror_skin(design: Design, faces: tuple[int, ...]) -> tuple[Skin, list[np.ndarray]]:
    """A body with one face is shown as that face alone."""
    (k,) = faces
    lit, back = MIRROR_COLOURS[k]
    return Skin(design.coarse_mirrors()[k], lit, back), []


def _lens_skin(design: Design, faces: tuple[int, ...]) -> tuple[Skin, list[np.ndarray]]:
    """A body with two faces is shown as far as it is lit, with edges that glass would not show."""
    solution = design.solution
    rim_rays = solution.rays_from(rim_in_steps(solution.solved_aperture, _OUTLINE_POINTS))
    entry_edge, _ = rim_rays.on(faces[0])
    exit_edge, _ = rim_rays.on(faces[1])

    # The wall has two triangles between each ray on the rim and the next.
    next_entry = np.roll(entry_edge, -1, axis=0)
    next_exit = np.roll(exit_edge, -1, axis=0)
    corners = [entry_edge, next_entry, next_exit, entry_edge, next_exit, exit_edge]
    triangles = [np.stack(corners, axis=1).reshape(-1, 3, 3)]
    for k in faces:
        face = design.coarse_mirrors()[k]
        triangles.append(face.points[face.triangles])
    mesh = mesh_of(np.concatenate(triangles))
    return Skin(mesh, GLASS, GLASS), [entry_edge, exit_edge]


_SKIN_BY_FACE_COUNT = {1: _mirror_skin, 2: _lens_skin}


def _placed_labels(
    named_points: dict[str, np.ndarray],
    paths: np.ndarray,
    lines: Sequence[np.ndarray],
    view: np.ndarray,
) -> dict[str, np.ndarray]:
    """A point for each name, beside the points that it names and clear of all that is drawn."""
    along_rays = np.linspace(paths[:, :-1], paths[:, 1:], 40).reshape(-1, 3)
    drawn = np.concatenate([along_rays, *lines, *named_points.values()]) @ view.T
    return {name: _beside(points @ view.T, drawn) @ view for name, points in named_points.items()}


def _beside(points: np.ndarray, drawn: np.ndarray) -> np.ndarray:
    """The place next to `points` at which a label covers the fewest of the `drawn` points.

    All are in the view's coordinates.
    """
    scene_size = np.nanmax(np.nanmax(drawn, axis=0) - np.nanmin(drawn, axis=0))
    half_size = scene_size * _LABEL_HALF_SIZE

    candidates = []
    for direction in to_pairs(np.exp(1j * np.radians(_LABEL_SIDES))):
        outermost = points[np.nanargmax(points[:, :2] @ direction)]
        offset = 1.1 * half_size * direction / abs(direction).max()
        candidates.append(outermost + np.r_[offset, 0])

    def covered_points(centre: np.ndarray) -> int:
        return (abs(drawn[:, :2] - centre[:2]) < half_size).all(axis=1).sum()

    return min(candidates, key=covered_points)


def _best_view(paths: np.ndarray, meshes: FaceMeshes, beam_axis: np.ndarray) -> np.ndarray:
    """The view, as `Scene` holds it, that scores best on a grid of directions.

    e3 points upward in it, or to the right if the scene would then be much taller than wide.
    """
    azimuth, elevation = np.radians(list(product(_EYE_AZIMUTHS, _EYE_ELEVATIONS))).T
    eyes = np.c_[np.cos(azimuth), np.sin(azimuth), np.tan(elevation)] * np.cos(elevation)[:, None]
    scores = _view_scores(eyes, paths, meshes, beam_axis)
    eye = eyes[np.argmax(scores.round(6))]  # round-off must not choose between equal views

    up = unit(np.array([0, 0, 1]) - eye[2] * eye)
    right = np.cross(up, eye)
    width, height = np.ptp(paths.reshape(-1, 3) @ np.c_[right, up], axis=0)
    if height > 1.3 * width:
        return np.array([up, -right, eye])
    return np.array([right, up, eye])


def _view_scores(
    eyes: np.ndarray, paths: np.ndarray, meshes: FaceMeshes, beam_axis: np.ndarray
) -> np.ndarray:
    """How well the scene is seen from each of the unit vectors `eyes` (n, 3).

    A score is a product of factors, whose weights are empirical.
    """
    # Look nearly square to the lines between the source, the faces and the end, so that none of
    # these hides another. Each factor is about the sine of the angle to one line.
    middle_ray = paths.mean(axis=0)
    legs = np.diff(middle_ray, axis=0)
    separations = np.r_[legs, legs[:-1] + legs[1:]]
    directions = unit(separations + 1e-30)  # a separation may be zero
    scores = np.sqrt(np.prod(1.001 - (eyes @ directions.T) ** 2, axis=1))

    # Neither a face nor the target plane should be seen edge on. A front is a little better.
    mean_normals = [unit(np.nanmean(mesh.normals, axis=0)) for mesh in meshes]
    for normal in (*mean_normals, beam_axis):
        facing = eyes @ normal
        scores *= 0.1 + np.minimum(abs(facing), 0.3) * np.where(facing > 0, 1.15, 1)

    # Seen from near the cone of the source's light, face 1 would hide the source.
    cosine_of_cone = unit(paths[:, 1])[:, 2].min()
    hides_source = eyes[:, 2] > cosine_of_cone - 0.6
    scores *= np.where(hides_source, 0.6, 1)

    # Light is read from left to right.
    runs_rightward = np.cross([0, 0, 1], eyes) @ beam_axis > 0
    scores *= np.where(runs_rightward, 1.1, 1)
    return scores
