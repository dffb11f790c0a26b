"""A whole source from the cuts that a table gives, and the checks that it is a likely one."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from femreflector.errors import InputError
from femreflector.formats.photometry.symmetry import type_c
from femreflector.problem.cuts import Cut, curve, from_one_cut, from_two_cuts
from femreflector.problem.photometry import Photometry
from femreflector.reading.files import note
from femreflector.reading.tables.columns import ALIKE

FAR_APART = 0.25  # of the peak: planes that differ so much on the axis are not one measurement
_SIDEWAYS = 85  # degrees: a table that ends past this loses nothing that a mirror would catch
_BEHIND = 0.3  # of a cut's area: a beam along 90° has half of its own past 90°


def from_planes(path: Path, cuts: dict[float, Cut]) -> Photometry:
    """Each cut's positive angles lie in its C plane, and its negative ones opposite."""
    if not all(cut.values.any() for cut in cuts.values()) and len(cuts) < 3:
        raise InputError("the source has no light: a column of intensities is 0 throughout")
    whole = {plane % 360: _both_sides(cut) for plane, cut in cuts.items()}
    peak = max(cut.values.max() for cut in cuts.values())
    rim, end = max((cut.values[[0, -1]].max(), abs(cut.angles).max()) for cut in whole.values())
    if rim > ALIKE * peak and end < _SIDEWAYS:
        note(
            path,
            f"the table ends at {end:g}°, with {rim / peak:.0%} of its peak; "
            "the source is taken to be dark beyond",
        )
    if len(cuts) == 1:
        return _round(path, *whole.values())
    if len(cuts) == 2 and set(whole) in ({0, 90}, {0, 270}):
        return _crossed(path, whole[0], _reversed(whole[90]) if 90 in whole else whole[270])
    source = sphere(path, cuts)
    if (apart := spread(source)) > FAR_APART:
        raise InputError(f"the planes must agree at 0°, but differ by {apart:.0%} of the peak")
    if apart > ALIKE:
        note(path, f"the planes differ at 0° by {apart:.0%} of the peak, and were averaged there")
    reading = f"{len(cuts)} C planes from {min(cuts):g}° to {max(cuts):g}°"
    return replace(source, reading=reading)


def sphere(path: Path, cuts: dict[float, Cut]) -> Photometry:
    """The cuts as a table of C and γ. This leaves no note, so it may try out a reading."""
    signed = {plane: _signed(cut) for plane, cut in cuts.items()}
    gamma = np.union1d(np.concatenate([abs(cut.angles) for cut in signed.values()]), 0)
    two_sided = any(cut.angles[0] < 0 for cut in signed.values())
    halves: dict[float, list[np.ndarray]] = {}
    for plane, cut in signed.items():
        for side, turn in ((1, 0), (-1, 180)) if cut.angles[0] < 0 else ((1, 0),):
            place = round((plane + turn) % 360, 6) if two_sided else plane
            halves.setdefault(place, []).append(_at(_both_sides(cut), side * gamma))
    planes = sorted(halves)
    values = np.array([np.mean(halves[plane], axis=0) for plane in planes])
    return type_c(path, np.array(planes), gamma, values, None)


def spread(source: Photometry) -> float:
    """How far the values differ, as a share of the peak, where all stand for one direction."""
    if source.system == "C":
        return float(np.ptp(source.values[:, 0]) / source.peak)
    poles = source.values[abs(source.planes) == 90]
    return float(np.ptp(poles, axis=1).max(initial=0) / source.peak)


def check_axis(path: Path, source: Photometry, named_gamma: bool) -> None:
    """Angles that are not measured from the beam's axis leave that axis dark."""
    if source.system != "C":
        return
    gamma = source.angles
    mean = source.values.mean(axis=0)
    behind = np.trapezoid(mean[gamma >= 90], gamma[gamma >= 90]) / np.trapezoid(mean, gamma)
    brightest = gamma[mean.argmax()]
    turned = behind > _BEHIND and mean[0] < mean.max() / 2
    if turned and not named_gamma:
        raise InputError(
            f"the light is brightest at {brightest:g}°. Either the beam's axis lies there: then "
            "measure the angles from it. Or the source shines away from its axis: then name the "
            "angles 'gamma'"
        )
    if turned or mean[0] < ALIKE * mean.max():
        note(
            path,
            f"the source is dim on its axis and brightest at {brightest:g}°; "
            "the angles are taken to be measured from the axis",
        )


def _round(path: Path, cut: Cut) -> Photometry:
    other_side = np.interp(-cut.angles, *cut, left=np.nan, right=np.nan)
    if (abs(other_side - cut.values) > ALIKE * cut.values.max()).any():
        note(path, "the two sides of the beam differ, and were averaged")
    return replace(from_one_cut(cut), reading="one cut through a round beam")


def _crossed(path: Path, first: Cut, second: Cut) -> Photometry:
    a = np.interp(0, *first)
    b = np.interp(0, *second)
    slack = ALIKE * max(first.values.max(), second.values.max())
    if abs(a - b) > slack:
        if not (a and b):
            raise InputError(f"the two cuts must agree at 0°, but are {a:g} and {b:g}")
        note(path, "the two cuts differ at 0°, so the one along e2 was scaled to meet the other")
    if min(a, b) > slack or abs(a - b) > slack:
        second = Cut(second.angles, second.values * (a / b))
    is_round = np.array_equal(first, second) and np.array_equal(first, _reversed(first))
    source = from_one_cut(first) if is_round else from_two_cuts(first, second)
    return replace(source, reading="two cuts with elliptical contours between them")


def _signed(cut: Cut) -> Cut:
    """With angles from −180° to 180°. One side alone is given as the positive one."""
    angles = np.where(cut.angles > 180, cut.angles - 360, cut.angles)
    angles, first = np.unique(abs(angles) if angles.max() <= 0 else angles, return_index=True)
    if len(angles) < 2:
        raise InputError("a cut has only one row; give at least two angles")
    if angles[0] > np.diff(angles).max():
        raise InputError(
            f"the angles come no closer to the axis than {angles[0]:g}°; "
            "measure them from the axis, and include 0"
        )
    return Cut(angles, cut.values[first])


def _both_sides(cut: Cut) -> Cut:
    angles, values = cut = _signed(cut)
    if angles[0] < 0:
        return cut
    angles, first = np.unique(np.r_[angles, -angles], return_index=True)
    return Cut(angles, np.r_[values, values][first])


def _reversed(cut: Cut) -> Cut:
    return Cut(-cut.angles[::-1], cut.values[::-1])


def _at(cut: Cut, angles: np.ndarray) -> np.ndarray:
    """The cut at other angles, and dark past its ends."""
    if np.isin(angles, cut.angles).all() or not cut.values.any():
        return np.interp(angles, *cut)
    return np.nan_to_num(curve(cut)(angles))
