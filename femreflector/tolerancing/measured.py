"""The light after delivery: under the source that arrived, and with the faces as measured."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from femreflector.delivery import light
from femreflector.delivery.delivered import Delivered
from femreflector.delivery.spread import with_source
from femreflector.design.design import Design
from femreflector.errors import InputError
from femreflector.geometry.coordinates import to_complex, to_pairs, unit
from femreflector.geometry.frames import Frame
from femreflector.geometry.offsets import hull_outline
from femreflector.geometry.spline_fit import fit_scattered
from femreflector.geometry.splines import Spline
from femreflector.geometry.surface_mesh import FaceMeshes, SurfaceMesh, check_pair, subdivided
from femreflector.problem.sources import MILLIMETRES, Source
from femreflector.reading.tables.height_map import FORMS, from_grid, read_heights

FEWEST_POINTS = 12  # of a map, near the face
MOST_SPANS = 160  # of the spline that is fitted to a map, along each axis
MOST_POINTS = 300_000  # more would add nothing to a spline with that many spans
MOST_TRIANGLES = 600_000  # a mesh is not subdivided beyond this, to hold a map's detail
# The face may reach past a map by this share of its width: an interferometer loses that much rim.
OVERHANG = 0.03
MOST_GAPS = 0.25  # the share of the face's area that may lie in a map's gaps
# Heights beyond these shares of the face's width are taken for a mistake in their unit.
MOST_HEIGHT_WITH_UNIT = 0.02  # if the file states the unit
MOST_HEIGHT_WITHOUT_UNIT = 0.003
LEAST_HEIGHT = 3e-7  # millimetres; no instrument sees less


def delivered(
    design: Design,
    *,
    mirrors: FaceMeshes | None = None,
    distance: float | None = None,
    source: Source | None = None,
    maps: Sequence[Any] | None = None,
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
        own frame, or a grid with x in its first row and y in its first column. An array has the
        problem's units, and NaN for a gap.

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
    if maps is not None:
        mirrors = with_maps(design, maps, mirrors)
    if source is not None:
        design = with_source(design, source)
    return light.delivered(design, mirrors=mirrors, distance=distance)


def with_maps(design: Design, maps: Sequence[Any], meshes: FaceMeshes | None = None) -> FaceMeshes:
    """Add a measured height map to each face that has one. By default the meshes are the design's.

    A map is added as it is given, with its piston and tilt. It lies in its face's own frame, whose
    origin is where the axial ray meets the face, and whose z axis points into the air.
    """
    if not isinstance(maps, list | tuple) or len(maps) != 2:
        raise InputError("maps must be a pair of paths or arrays, of which one may be None")
    faces = list(design.mirrors if meshes is None else check_pair("mirrors", meshes))
    units = design.problem.units

    for k, (height_map, frame) in enumerate(zip(maps, design.made.frames, strict=True)):
        if height_map is None:
            continue
        if isinstance(height_map, str | os.PathLike):
            name = f"{height_map}"
            table, states_unit = read_heights(height_map, MILLIMETRES[units])
        else:
            name = f"maps[{k}]"
            table = height_map
            states_unit = False
        try:
            face_points = _in_plane(faces[k], frame)
            height = _fit_height(_measured_rows(table), face_points, units, states_unit)
            faces[k] = _with_height(faces[k], frame, height)
        except InputError as error:
            raise InputError(f"{name}: {error}") from error
    return faces[0], faces[1]


def _in_plane(mesh: SurfaceMesh, frame: Frame) -> np.ndarray:
    """The mesh's points as x + iy in the face's own frame."""
    return to_complex(frame.to_local(mesh.points)[:, :2])


def _measured_rows(table: Any) -> np.ndarray:
    """A list or a grid of heights as rows of x, y and the height, with the gaps left out."""
    try:
        values: np.ndarray = np.ma.filled(np.ma.array(table, dtype=float), np.nan)
    except (TypeError, ValueError):
        values = np.zeros(0)  # which is refused below
    if values.ndim != 2 or values.shape[1] < 3 or not len(values):
        raise InputError(f"must be a path, or an array of {FORMS}")
    rows = values if values.shape[1] == 3 else from_grid(values)
    return rows[np.isfinite(rows).all(axis=1)]


def _fit_height(rows: np.ndarray, face_points: np.ndarray, units: str, states_unit: bool) -> Spline:
    """Check a map against its face, and fit a smoothing spline to it, which bridges its gaps.

    `rows` hold x, y and the height, and `face_points` are complex. Both are in the face's own frame
    and in the problem's `units`. `states_unit` says whether the map's file gave the heights' unit.
    """
    low, high = np.quantile(to_pairs(face_points), [0, 1], axis=0)
    face_size = high - low
    face_extent = (
        f"the face spans x = {low[0]:.4g} to {high[0]:.4g} and y = {low[1]:.4g} to "
        f"{high[1]:.4g} {units} in its own frame"
    )

    # Only points within a quarter of the face's size of its bounding box are used.
    is_near = (abs(rows[:, :2] - (low + high) / 2) <= 0.75 * face_size).all(axis=1)
    rows = rows[is_near]
    if len(rows) < FEWEST_POINTS or not np.ptp(rows[:, :2], axis=0).all():
        raise InputError(
            f"only {len(rows)} of its points lie near the face, or they lie in a line: "
            f"{face_extent}. Check the unit of x and y"
        )
    if len(rows) > MOST_POINTS:
        rows = np.random.default_rng(0).permutation(rows)[:MOST_POINTS]

    map_points = to_complex(rows[:, :2])
    face_width = face_size.max()
    _check_cover(map_points, face_points, face_width, face_extent)
    _check_heights(rows, face_width, units, states_unit)

    # The spline has about one span for each pitch of the map.
    map_size = np.ptp(rows[:, :2], axis=0)
    points_per_length = np.sqrt(len(rows) / map_size.prod())
    spans = (map_size * points_per_length).clip(3, MOST_SPANS).astype(int)
    axes, coefficients = fit_scattered(
        map_points, weights=np.ones(len(rows)), fields=rows[None, :, 2], spans=spans
    )
    return Spline(axes, coefficients[0])


def _check_cover(
    map_points: np.ndarray, face_points: np.ndarray, face_width: float, face_extent: str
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
        face_hull = hull_outline(face_points, center=(0, 0))
    except QhullError:
        raise InputError(f"its points lie in a line, but {face_extent}") from None
    rim = face_hull.boundary(256)
    overhang = abs(map_hull.clamp(rim) - rim).max()
    if overhang > pitch + OVERHANG * face_width:
        raise InputError(
            f"does not cover the face, which reaches {overhang:.3g} past it: {face_extent}. "
            "Check the map's origin and axes, and the unit of x and y"
        )

    samples, areas = face_hull.quadrature(32)
    distances_to_map, _ = tree.query(to_pairs(samples))
    is_in_gap = distances_to_map > 1.5 * pitch
    gap_share = areas @ is_in_gap / areas.sum()
    if gap_share > MOST_GAPS:
        raise InputError(f"does not cover the face: {gap_share:.0%} of that lies in the map's gaps")


def _check_heights(rows: np.ndarray, face_width: float, units: str, states_unit: bool) -> None:
    """Refuse heights so large or so small that their unit is probably wrong."""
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
