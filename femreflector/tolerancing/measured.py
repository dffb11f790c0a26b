"""The light after delivery: under the source that arrived, and with the faces as measured."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from femreflector import checks
from femreflector.delivery import light
from femreflector.delivery.delivered import Delivered
from femreflector.delivery.spread import with_source
from femreflector.design.design import Design
from femreflector.errors import InputError
from femreflector.formats.maps.heights import FORMS, HeightGrid, Points, grid_rows, has_axes
from femreflector.formats.maps.reader import read_heights
from femreflector.geometry.coordinates import to_complex, to_pairs, unit
from femreflector.geometry.frames import Frame
from femreflector.geometry.offsets import hull_outline
from femreflector.geometry.outlines import Outline
from femreflector.geometry.spline_fit import fit_scattered
from femreflector.geometry.splines import Spline
from femreflector.geometry.surface_mesh import FaceMeshes, SurfaceMesh, check_meshes, subdivided
from femreflector.problem.sources import MILLIMETRES, Source

FEWEST_POINTS = 12  # of a map, on the face
MOST_SPANS = 160  # of the spline that is fitted to a map, along each axis
MOST_POINTS = 300_000  # more would add nothing to a spline with that many spans
MOST_TRIANGLES = 600_000  # a mesh is not subdivided beyond this, to hold a map's detail
# The face may reach past a map by this share of its width: an interferometer loses that much rim.
OVERHANG = 0.03
COARSE = 0.01  # of the face's width: with a finer pitch, the points on the face reach its rim
MOST_GAPS = 0.25  # the share of the face's area that may lie in a map's gaps
# Heights beyond these shares of the face's width are taken for a mistake in their unit.
MOST_HEIGHT_WITH_UNIT = 0.02  # if the file states the unit
MOST_HEIGHT_WITHOUT_UNIT = 0.003
LEAST_HEIGHT = 3e-7  # millimetres; no instrument sees less


@dataclass(frozen=True)
class GridPlacement:
    """Where a map lies that has no coordinates, in the problem's units and the face's own frame."""

    pitch: float | None = None  # for a map that states none
    center: tuple[float, float] | None = None  # of the grid; the default is the origin

    def __post_init__(self) -> None:
        checks.fields(self, "the map's ", pitch=checks.positive, center=checks.pair)


class MapFigures(NamedTuple):
    """What was read of a face's map, in the problem's units. An RMS is about the mean height."""

    face: int  # counted from 1
    points: int  # without the gaps
    size: tuple[float, float]  # along x and y
    rms: float
    peak_to_valley: float
    rms_on_face: float
    peak_to_valley_on_face: float


class MeasuredFaces(NamedTuple):
    meshes: FaceMeshes
    figures: list[MapFigures]  # for each face that has a map


def delivered(
    design: Design,
    *,
    mirrors: FaceMeshes | None = None,
    distance: float | None = None,
    source: Source | None = None,
    maps: Sequence[Any] | None = None,
    map_pitch: float | None = None,
    map_center: tuple[float, float] | None = None,
) -> Delivered:
    """The light that the problem's source, or another one, puts on the target.

    A coherent source is followed as a wave, and any other as rays.

    Parameters
    ----------
    design : Design
    mirrors : (Mirror, Mirror), optional
        Any other pair of meshes, in place of the design's.
    distance : float, optional
        In place of the layout's `target_distance`.
    source : Source, optional
        In place of the stated one. The design's aperture stays, and so does its colour if
        this source has none.
    maps : pair of paths or arrays, optional
        A measured error of each face, or None: rows of x, y and the height along +z in the face's
        own frame, or a grid of heights, with or without x in its first row and y in its first
        column. An array has the problem's units, and NaN for a gap.
    map_pitch : float, optional
        The distance between the points of a grid that states neither that nor its coordinates.
    map_center : (float, float), optional
        Where the middle of a grid with no coordinates lies; by default at the frame's origin. Its
        columns run along +x, and its first row is at +y.

    Returns
    -------
    Delivered
        Its `misplaced`, `uniformity`, `ripple`, `on_target` and `efficiency`, and the pattern.

    Raises
    ------
    InputError
        If a map does not cover its face, or has an implausible unit.

    Examples
    --------
    >>> light = fr.delivered(fr.solve(fr.example("uniform_skew")))
    >>> light.model, light.on_target > 0.99
    ('point', True)
    """
    placement = GridPlacement(map_pitch, map_center)
    if maps is not None:
        mirrors = with_maps(design, maps, placement, mirrors).meshes
    elif placement != GridPlacement():
        raise InputError("map_pitch and map_center place a map; give maps too")
    if source is not None:
        design = with_source(design, source)
    return light.delivered(design, mirrors=mirrors, distance=distance)


def with_maps(
    design: Design, maps: Sequence[Any], placement: GridPlacement, meshes: FaceMeshes | None = None
) -> MeasuredFaces:
    """Add a measured height map to each face that has one. By default the meshes are the design's.

    A map is added as it is given, with its piston and tilt. It lies in its face's own frame, whose
    origin is where the axial ray meets the face, and whose z axis points into the air.
    """
    count = len(design.problem.system.faces)
    if not isinstance(maps, list | tuple) or len(maps) not in (count, 2):
        raise InputError("maps must be a pair of paths or arrays, of which one may be None")
    if any(height_map is not None for height_map in maps[count:]):
        raise InputError("a map is given for mirror 2, but this design has only one mirror")
    faces = list(design.mirrors if meshes is None else check_meshes("mirrors", meshes, count))
    units = design.problem.units

    figures = []
    for k, (height_map, frame) in enumerate(zip(maps[:count], design.made.frames, strict=True)):
        if height_map is None:
            continue
        is_file = isinstance(height_map, str | os.PathLike)
        if is_file:
            points = read_heights(height_map, MILLIMETRES[units], placement.pitch, placement.center)
        try:
            if not is_file:
                points = _array_points(height_map, placement)
            rows = points.rows[np.isfinite(points.rows).all(axis=1)]
            face = hull_outline(_in_plane(faces[k], frame), center=(0, 0))
            on_face = _rows_on_face(rows, face, units)
            _check_heights(on_face, face, units, points.states_unit)
            faces[k] = _with_height(faces[k], frame, _height_to_the_rim(on_face, rows, face))
        except InputError as error:
            name = height_map if is_file else f"maps[{k}]"
            raise InputError(f"{name}: {error}") from error
        figures.append(_figures(k + 1, rows, on_face))
    return MeasuredFaces(tuple(faces), figures)


def _in_plane(mesh: SurfaceMesh, frame: Frame) -> np.ndarray:
    """The mesh's points as x + iy in the face's own frame."""
    return to_complex(frame.to_local(mesh.points)[:, :2])


def _array_points(table: Any, placement: GridPlacement) -> Points:
    """The points of a list or a grid of heights."""
    try:
        values: np.ndarray = np.ma.filled(np.ma.array(table, dtype=float), np.nan)
    except (TypeError, ValueError):
        values = np.zeros(0)  # which is refused below
    if values.ndim != 2 or values.shape[1] < 3 or not len(values):
        raise InputError(f"must be a path, or an array of {FORMS}")
    if values.shape[1] == 3:
        return Points(values, states_unit=False)
    if has_axes(values, has_pitch=placement.pitch is not None):
        return Points(grid_rows(values[0, 1:], values[1:, 0], values[1:, 1:]), states_unit=False)
    grid = HeightGrid(values, pitch=None, states_unit=False)
    return grid.placed(placement.pitch, placement.center)


def _figures(face: int, rows: np.ndarray, on_face: np.ndarray) -> MapFigures:
    width, height = np.ptp(rows[:, :2], axis=0).tolist()
    return MapFigures(
        face=face,
        points=len(rows),
        size=(width, height),
        rms=float(rows[:, 2].std()),
        peak_to_valley=float(np.ptp(rows[:, 2])),
        rms_on_face=float(on_face[:, 2].std()),
        peak_to_valley_on_face=float(np.ptp(on_face[:, 2])),
    )


def _rows_on_face(rows: np.ndarray, face: Outline, units: str) -> np.ndarray:
    """Those rows of x, y and the height that lie on the face, if they cover it.

    Beyond the face, an instrument sees a chamfer or a mount, whose heights must not count.
    """
    low, high = to_pairs(face.box)
    face_size = high - low
    face_extent = (
        f"the face spans x = {low[0]:.4g} to {high[0]:.4g} and y = {low[1]:.4g} to "
        f"{high[1]:.4g} {units} in its own frame"
    )

    # Points within a quarter of the face's size of its bounding box help to show the cover.
    is_near = (abs(rows[:, :2] - (low + high) / 2) <= 0.75 * face_size).all(axis=1)
    near = rows[is_near]
    places = to_complex(near[:, :2])
    chunks = np.array_split(places, len(places) // MOST_POINTS + 1)
    on_face = near[np.concatenate([face.contains(chunk) for chunk in chunks])]
    if len(on_face) < FEWEST_POINTS or not np.ptp(on_face[:, :2], axis=0).all():
        raise InputError(
            f"only {len(on_face)} of its points lie on the face, or they lie in a line: "
            f"{face_extent}. Check the unit of x and y"
        )
    _check_cover(_thinned(places), face, face_size.max(), face_extent)
    return on_face


def _thinned(values: np.ndarray) -> np.ndarray:
    """A seeded choice of at most MOST_POINTS of the rows."""
    if len(values) <= MOST_POINTS:
        return values
    return values[np.random.default_rng(0).choice(len(values), MOST_POINTS, replace=False)]


def _height_to_the_rim(on_face: np.ndarray, rows: np.ndarray, face: Outline) -> Spline:
    """The spline through the points on the face, with help at the rim from all the map's `rows`.

    In a coarse map, the first points beyond the rim say how the face slopes there. They are used
    only if they carry on from those inside.
    """
    height = _fit_height(on_face)
    pitch = np.sqrt(face.quadrature(8)[1].sum() / len(on_face))
    if pitch < COARSE * np.ptp(to_pairs(face.box), axis=0).max():
        return height

    places = to_complex(rows[:, :2])
    beyond = abs(places - face.clamp(places))
    is_next_to_rim = ~face.contains(places) & (beyond < pitch)
    if not is_next_to_rim.any():
        return height
    largest_step = pitch * abs(height.gradient(to_complex(on_face[:, :2]))).max()
    misses = abs(rows[is_next_to_rim, 2] - height(places[is_next_to_rim]))
    if misses.max() > largest_step:
        return height
    return _fit_height(np.concatenate([on_face, rows[is_next_to_rim]]))


def _fit_height(rows: np.ndarray) -> Spline:
    """A smoothing spline through rows of x, y and the height, which bridges their gaps."""
    rows = _thinned(rows)
    # The spline has about one span for each pitch of the map.
    map_size = np.ptp(rows[:, :2], axis=0)
    points_per_length = np.sqrt(len(rows) / map_size.prod())
    spans = (map_size * points_per_length).clip(3, MOST_SPANS).astype(int)
    axes, coefficients = fit_scattered(
        to_complex(rows[:, :2]), weights=np.ones(len(rows)), fields=rows[None, :, 2], spans=spans
    )
    return Spline(axes, coefficients[0])


def _check_cover(
    map_points: np.ndarray, face: Outline, face_width: float, face_extent: str
) -> None:
    """Refuse a map that stops short of the face's rim, or whose gaps hold too much of the face.

    `face_extent` is a clause for the messages, which says where the face lies.
    """
    from scipy.spatial import KDTree, QhullError

    # On a square grid, a point's fifth nearest is one pitch away, counting the point itself.
    tree = KDTree(to_pairs(map_points))
    stride = len(map_points) // 2000 + 1
    neighbour_distances, _ = tree.query(to_pairs(map_points[::stride]), k=[5])
    pitch = np.median(neighbour_distances)

    try:
        map_hull = hull_outline(map_points, center=(0, 0))
    except QhullError:
        raise InputError(f"its points lie in a line, but {face_extent}") from None
    rim = face.boundary(256)
    overhang = abs(map_hull.clamp(rim) - rim).max()
    if overhang > pitch + OVERHANG * face_width:
        raise InputError(
            f"does not cover the face, which reaches {overhang:.3g} past it: {face_extent}. "
            "Check the map's origin and axes, and the unit of x and y"
        )

    samples, areas = face.quadrature(32)
    distances_to_map, _ = tree.query(to_pairs(samples))
    is_in_gap = distances_to_map > 1.5 * pitch
    gap_share = areas @ is_in_gap / areas.sum()
    if gap_share > MOST_GAPS:
        raise InputError(f"does not cover the face: {gap_share:.0%} of that lies in the map's gaps")


def _check_heights(rows: np.ndarray, face: Outline, units: str, states_unit: bool) -> None:
    """Refuse heights so large or so small that their unit is probably wrong."""
    face_width = np.ptp(to_pairs(face.box), axis=0).max()
    heights = rows[:, 2]
    plane_basis = np.c_[np.ones(len(rows)), rows[:, :2]]
    best_plane = plane_basis @ np.linalg.lstsq(plane_basis, heights)[0]
    peak_to_valley = np.ptp(heights - best_plane)
    largest = abs(heights).max()

    # A stated unit is trusted further, since without one micrometres may be read as millimetres.
    # With their piston and tilt, the heights may be ten times as large as without.
    most_share = MOST_HEIGHT_WITH_UNIT if states_unit else MOST_HEIGHT_WITHOUT_UNIT
    too_large = peak_to_valley > most_share * face_width or largest > 10 * most_share * face_width
    too_small = 0 < largest * MILLIMETRES[units] < LEAST_HEIGHT
    if too_large or too_small:
        raise InputError(
            f"its heights reach {largest:.3g} {units} on a face {face_width:.3g} {units} wide, "
            "which is implausible for an error of making. Check their unit, which a file's header "
            'can give as in "z (nm)", and mark a gap as NaN'
        )


def _with_height(mesh: SurfaceMesh, frame: Frame, height: Spline) -> SurfaceMesh:
    """Move a mesh's points by a height along the frame's z, and tilt its normals to match."""
    mesh = _fine_enough_for(mesh, height)
    points = _in_plane(mesh, frame)
    gradient = to_pairs(height.gradient(points)) @ frame.axes[:2]
    z_axis = frame.axes[2]
    normals = unit(mesh.normals - (mesh.normals @ z_axis)[:, None] * gradient)
    return replace(mesh, points=mesh.points + height(points)[:, None] * z_axis, normals=normals)


def _fine_enough_for(mesh: SurfaceMesh, height: Spline) -> SurfaceMesh:
    """Subdivide a mesh until a typical edge is no longer than the spline's shortest span."""
    span = min(np.diff(axis.breaks).min() for axis in height.axes)
    while 4 * len(mesh.triangles) <= MOST_TRIANGLES:
        first_edges = np.diff(mesh.points[mesh.triangles[:, :2]], axis=1)
        if np.median(np.linalg.norm(first_edges, axis=-1)) <= span:
            break
        mesh = subdivided(mesh)
    return mesh
