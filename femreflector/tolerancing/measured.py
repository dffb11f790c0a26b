"""The light after delivery: under the source that arrived, and with the faces as measured."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from femreflector.delivery import light
from femreflector.delivery.delivered import Delivered
from femreflector.delivery.spread import under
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

FEWEST_POINTS, MOST_POINTS = 12, 300_000  # on the face; more add nothing to `MOST_SPANS`
MOST_SPANS = 160
MOST_TRIANGLES = 600_000
OVERHANG = 0.03  # of the face's width: an interferometer loses that much of a rim
MOST_GAPS = 0.25  # of the face's area
# Of the face's width: heights past these are a slip in the unit, with one stated and without.
STEEPEST = {True: 0.02, False: 0.003}
LEAST_HEIGHT = 3e-7  # millimetres; no instrument sees less


def delivered(
    design: Design,
    *,
    mirrors: FaceMeshes | None = None,
    distance: float | None = None,
    source: Source | None = None,
    maps: Sequence[Any] | None = None,
) -> Delivered:
    """The light that the stated source puts on the target, by rays or by waves.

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
    design = design if source is None else under(design, source)
    return light.delivered(design, mirrors=mirrors, distance=distance)


def with_maps(design: Design, maps: Sequence[Any], mirrors: FaceMeshes | None = None) -> FaceMeshes:
    """The design's meshes, or these, with each map added as it is given."""
    if not isinstance(maps, list | tuple) or len(maps) != 2:
        raise InputError("maps must be a pair of paths or arrays, of which one may be None")
    faces = list(design.mirrors if mirrors is None else check_pair("mirrors", mirrors))
    units = design.problem.units
    for k, (given, frame) in enumerate(zip(maps, design.made.frames, strict=True)):
        if given is None:
            continue
        is_file = isinstance(given, str | os.PathLike)
        points, stated = read_heights(given, MILLIMETRES[units]) if is_file else (given, False)
        try:
            places = to_complex(frame.to_local(faces[k].points)[:, :2])
            faces[k] = _raised(faces[k], frame, _fitted(_rows(points), stated, places, units))
        except InputError as error:
            raise InputError(f"{given if is_file else f'maps[{k}]'}: {error}") from error
    return faces[0], faces[1]


def _rows(given: Any) -> np.ndarray:
    """Of x, y and the height, without the gaps."""
    try:
        values: np.ndarray = np.ma.filled(np.ma.array(given, dtype=float), np.nan)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.ndim != 2 or values.shape[1] < 3 or not len(values):
        raise InputError(f"must be a path, or an array of {FORMS}")
    values = values if values.shape[1] == 3 else from_grid(values)
    return values[np.isfinite(values).all(axis=1)]


def _fitted(rows: np.ndarray, stated: bool, face: np.ndarray, units: str) -> Spline:
    """A smooth height over the `face`'s points, which bridges the map's gaps."""
    low, high = np.quantile(to_pairs(face), [0, 1], axis=0)
    near = (abs(rows[:, :2] - (low + high) / 2) <= 0.75 * (high - low)).all(axis=1)
    extents = f"the face spans x = {low[0]:.4g} to {high[0]:.4g} and y = {low[1]:.4g} to "
    extents += f"{high[1]:.4g} {units} in its own frame"
    if near.sum() < FEWEST_POINTS or not np.ptp(rows[near, :2], axis=0).all():
        raise InputError(
            f"only {near.sum()} of its points lie near the face, or they lie in a line: {extents}. "
            "Check the unit of x and y"
        )
    rows = rows[near]
    if len(rows) > MOST_POINTS:
        rows = np.random.default_rng(0).permutation(rows)[:MOST_POINTS]
    places = to_complex(rows[:, :2])
    sides = np.ptp(rows[:, :2], axis=0)
    _check_cover(places, face, (high - low).max(), extents)
    _check_heights(rows, stated, (high - low).max(), units)
    spans = (sides * np.sqrt(len(rows) / sides.prod())).clip(3, MOST_SPANS).astype(int)
    axes, coefficients = fit_scattered(places, np.ones(len(rows)), rows[None, :, 2], spans)
    return Spline(axes, coefficients[0])


def _check_cover(places: np.ndarray, face: np.ndarray, width: float, extents: str) -> None:
    from scipy.spatial import KDTree, QhullError

    tree = KDTree(to_pairs(places))
    pitch = np.median(tree.query(to_pairs(places[:: len(places) // 2000 + 1]), [5])[0])
    try:
        hull = hull_outline(places, (0, 0))
        rim = hull_outline(face, (0, 0))
    except QhullError:
        raise InputError(f"its points lie in a line, but {extents}") from None
    corners = rim.boundary(256)
    if (short := abs(hull.clamp(corners) - corners).max()) > pitch + OVERHANG * width:
        raise InputError(
            f"does not cover the face, which reaches {short:.3g} past it: {extents}. Check the "
            "map's origin and axes, and the unit of x and y"
        )
    inside, areas = rim.quadrature(32)
    gaps = areas @ (tree.query(to_pairs(inside))[0] > 1.5 * pitch) / areas.sum()
    if gaps > MOST_GAPS:
        raise InputError(f"does not cover the face: {gaps:.0%} of that lies in the map's gaps")


def _check_heights(rows: np.ndarray, stated: bool, width: float, units: str) -> None:
    plane = np.c_[np.ones(len(rows)), rows[:, :2]]
    heights = rows[:, 2]
    shape = np.ptp(heights - plane @ np.linalg.lstsq(plane, heights)[0])
    largest = abs(heights).max()
    steep = shape > STEEPEST[stated] * width or largest > 10 * STEEPEST[stated] * width
    if steep or 0 < largest * MILLIMETRES[units] < LEAST_HEIGHT:
        raise InputError(
            f"its heights reach {largest:.3g} {units} on a face {width:.3g} {units} wide, which is "
            "implausible for an error of making. Check their unit, which a file's header can give "
            'as in "z (nm)", and mark a gap as NaN'
        )


def _raised(mesh: SurfaceMesh, frame: Frame, height: Spline) -> SurfaceMesh:
    """The mesh is first made fine enough to hold the map's detail."""
    span = min(np.diff(axis.breaks).min() for axis in height.axes)
    while 4 * len(mesh.triangles) <= MOST_TRIANGLES:
        sides = np.diff(mesh.points[mesh.triangles[:, :2]], axis=1)
        if np.median(np.linalg.norm(sides, axis=-1)) <= span:
            break
        mesh = subdivided(mesh)
    places = to_complex(frame.to_local(mesh.points)[:, :2])
    slopes = to_pairs(height.gradient(places)) @ frame.axes[:2]
    up = frame.axes[2]
    normals = unit(mesh.normals - (mesh.normals @ up)[:, None] * slopes)
    return replace(mesh, points=mesh.points + height(places)[:, None] * up, normals=normals)
