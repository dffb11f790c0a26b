"""What flat facets do to the rays through the middles of their sides, against what is allowed."""

from typing import NamedTuple

import numpy as np

from femreflector.design import facets
from femreflector.geometry.bins import BINS
from femreflector.geometry.coordinates import cross, dot, to_complex, to_pairs
from femreflector.geometry.outlines import Outline
from femreflector.problem.problem import Problem
from femreflector.problem.targets import STRAY_ANGLE
from femreflector.systems.system import Rays

# The allowances for the errors that the facets add. Each error is measured at the middle of a side,
# which is the worst place, so the facets really add less.
MISPLACED = 0.4  # misplaced flux, as a share of the tolerance
STRAY = 1e-3  # the share of the flux in stray rays
TILT = 50e-6  # radians: the RMS angle between the outgoing rays and the beam's axis
SLOPE = 20e-6  # radians: the RMS angle between the facets and their normals
SAG = 3e-5  # the error of sag on the axial ray, as a share of that ray's optical path

# `relative_errors` lists so many kinds of error, and then the slope error of each face.
KINDS_BEFORE_SLOPES = 5


def relative_errors(
    problem: Problem,
    corners: Rays,
    designed: Rays,
    density: np.ndarray,
    on_boundary: np.ndarray,
    tilting: bool,
) -> np.ndarray:
    """Each kind of error over its allowance, indexed [kind, triangle, side].

    `corners` holds the rays at the corners, and `designed` those at the middles of the sides.
    `density` is the source's at those middles, for a total flux of 1. All the arguments are indexed
    [triangle, k], where side k runs from corner k to the next. With `tilting`, the misplaced flux
    is that which tilted normals will leave.
    """
    system = problem.system
    corner_x = to_complex(corners.x)
    middle_x = to_complex(designed.x)
    chord = np.roll(corner_x, -1, axis=1) - corner_x

    # Each side stands for a third of its triangle. A side on the boundary also cuts off the
    # parabolic segment between itself and the true rim.
    flux = density * abs(cross(chord[:, :1], chord[:, 1:2])) / 6
    cut_off = on_boundary * density * abs(cross(chord, middle_x - corner_x)) * 2 / 3

    with np.errstate(all="ignore"):
        path = facets.through_facets(system, corners, middle_x)
        sag = np.zeros(flux.shape)
        for face, (hits, _) in enumerate(path):
            designed_points, designed_normals = designed.on(face)
            sag += abs(dot(hits - designed_points, designed_normals))
        removed = to_pairs(facets.removable_misses(system, corners)) if tilting else None
        last_hits, outgoing = path[-1]
        landing = _landing_errors(problem, last_hits, outgoing, designed, corners, removed)
        misplaced = flux * landing.misplaced + 2 * cut_off

    relative_sag = np.fmin(sag / (SAG * system.equation.path), 9)
    is_axial = _holds_axial_ray(corner_x, chord)[:, None] & (flux > 1e-9)

    slope_errors = [_squared_slope_error(*corners.on(k), *designed.on(k)) for k in system.faces]
    return np.array(
        [
            misplaced / (MISPLACED * problem.solver.aim),
            flux * landing.left_by_tilts / (MISPLACED * problem.solver.aim),
            flux * landing.stray / STRAY,
            flux * np.minimum(landing.tilt / TILT, 4) ** 2,
            np.where(is_axial, relative_sag, 0),
            *(flux * squares / SLOPE**2 for squares in slope_errors),
        ]
    )


def _holds_axial_ray(corner_x: np.ndarray, chord: np.ndarray) -> np.ndarray:
    """Whether x = 0 lies inside each triangle. On a corner it is exact, and so does not count."""
    is_left_of_side = cross(chord, -corner_x) > 0
    is_off_corner = abs(corner_x) > 1e-9 * abs(chord)
    return np.all(is_left_of_side & is_off_corner, axis=1)


class _LandingErrors(NamedTuple):
    """How wrong the traced rays are as they leave the last face, indexed [triangle, side]."""

    tilt: np.ndarray  # the sine of the angle to the beam's axis, or 0 if there is no such beam
    stray: np.ndarray  # how far the ray counts as stray, from 0 to 1
    misplaced: np.ndarray  # the share of its flux that lands in a wrong bin, or outside the target
    left_by_tilts: np.ndarray  # a further such share, from the error that tilted normals leave


def _landing_errors(
    problem: Problem,
    hits: np.ndarray,
    outgoing: np.ndarray,
    designed: Rays,
    corners: Rays,
    removed: np.ndarray | None,
) -> _LandingErrors:
    """The errors of rays that leave the last face at `hits`, in the directions `outgoing`.

    `removed` is the part of each miss whose mean is cancelled by tilts, if there are any.
    """
    receiver = problem.system.receiver
    if receiver.collimates:
        target_axes = receiver.frame[:, :2]
        sideways = outgoing @ target_axes
        tilt = np.fmin(np.sqrt(dot(sideways, sideways)), 1)
        drift = sideways * designed.w[..., None]  # on the way to the target plane
        landings = hits @ target_axes + drift
    else:
        places = receiver.designed_places(hits.reshape(-1, 3), outgoing.reshape(-1, 3))
        landings = to_pairs(places).reshape(designed.y.shape)
        tilt = np.zeros(designed.w.shape)
        drift = np.zeros(landings.shape)
    stray = np.clip(tilt / STRAY_ANGLE - 0.5, 0, 1)  # a ramp that is centred on STRAY_ANGLE

    low, high = problem.target.outline.box
    bins_per_length = BINS / np.array([(high - low).real, (high - low).imag])
    left_by_tilts = np.zeros(tilt.shape)
    if removed is not None:
        landings = landings - removed
        drift = drift - removed
        chords = np.roll(corners.y, 1, axis=1) - corners.y
        size = np.linalg.norm(chords * bins_per_length, axis=-1).max(axis=1, keepdims=True)
        left_by_tilts = _share_left_by_tilts(
            np.linalg.norm(removed * bins_per_length, axis=-1), size
        )
    miss_in_bins = (landings - designed.y) * bins_per_length
    drift_in_bins = drift * bins_per_length
    miss_length = np.sqrt(dot(miss_in_bins, miss_in_bins))
    drift_length = np.sqrt(dot(drift_in_bins, drift_in_bins))

    # Small errors of position mostly cancel between a bin's two ends. A stray ray's do not.
    moved = miss_length / 3 + stray * drift_length
    spilt = _spilt_share(problem.target.outline.hull, landings, corners.y)
    misplaced = np.fmin(moved + spilt, 1)
    return _LandingErrors(tilt, stray, misplaced, left_by_tilts)


def _share_left_by_tilts(miss: np.ndarray, size: np.ndarray) -> np.ndarray:
    """The share that a miss of so many bins still misplaces, once its mean is cancelled.

    What is left cancels along a bin's side, the better the smaller the triangle's `size` in bins.
    A miss of a bin or more also blurs the pattern's edge into the next bin. The factors are
    empirical, and the cap keeps a few wild rays from taking up a whole round.
    """
    capped = np.fmin(miss, 20)
    return capped * np.fmin(size / 4, 1 / 3) + capped**3 / 20


def _spilt_share(outline: Outline, landings: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """How far each ray lands outside the outline, over the depth of its triangle inside, up to 1.

    A source's dim wings are pressed into a thin band at that edge, where a small miss loses them.
    `landings` and `corners` are points of the target plane, of shape (triangles, 3, 2).
    """
    y = np.nan_to_num(landings) @ [1, 1j]
    triangles, sides = np.nonzero(~outline.contains(y))
    outside = y[triangles, sides]
    on_edge = outline.snap(outside)[:, None]

    # The real part of the quotient is a corner's depth inside the edge, in units of the overshoot.
    overshoot = outside[:, None] - on_edge
    corner_y = corners[triangles] @ [1, 1j]
    depth = ((on_edge - corner_y) / overshoot).real.max(axis=1)

    share = np.zeros(landings.shape[:2])
    share[triangles, sides] = np.nan_to_num(1 / np.maximum(depth, 1))
    return share


def _squared_slope_error(
    corners: np.ndarray, normals: np.ndarray, middles: np.ndarray, middle_normals: np.ndarray
) -> np.ndarray:
    """The squared angle by which each side fails to be perpendicular to its ends' mean normal.

    The angle is that of a side of the triangle's mean length. Part of it is the design's own, which
    no splitting lowers. That part is the same for the side's two halves together, while the facets'
    part falls to a quarter, so Richardson extrapolation isolates the latter.
    """
    ends = np.roll(corners, -1, axis=1)
    end_normals = np.roll(normals, -1, axis=1)

    # Twice the rise along the mean normal: over the whole side, and summed over its halves.
    whole = dot(ends - corners, end_normals + normals)
    halves = dot(middles - corners, middle_normals + normals)
    halves += dot(ends - middles, end_normals + middle_normals)
    facet_rise = 2 / 3 * (whole - halves)

    mean_square_length = dot(ends - corners, ends - corners).mean(axis=1, keepdims=True)
    return facet_rise**2 / (mean_square_length + 1e-300)
