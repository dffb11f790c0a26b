"""Building a whole source from the cuts that a table gives, and checking that it is plausible.

A cut is the intensity against the angle from the axis, in one plane through the axis. Its positive
angles lie in its own C plane, and its negative angles in the opposite one. Angles are in degrees.
"""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from femreflector.errors import InputError
from femreflector.formats.photometry.symmetry import type_c
from femreflector.problem.cuts import Cut, curve, from_one_cut, from_two_cuts
from femreflector.problem.photometry import Photometry
from femreflector.reading.files import note
from femreflector.reading.tables.columns import ALIKE

# Planes that differ on the axis by more than this share of the peak are not one measurement.
MAX_POLE_MISMATCH = 0.25
# A table that ends past this many degrees loses nothing that a mirror would catch.
_WIDE_ENOUGH = 85
# With more than this share of the area under its mean cut past 90°, a source may shine away from
# its axis. A beam that is centred on 90° has half of its area there.
_BACKWARD_SHARE = 0.3


def from_planes(path: Path, cuts: dict[float, Cut]) -> Photometry:
    """The source that has these cuts, which are keyed by their C plane.

    One cut gives a round beam. Cuts along e1 and e2 are joined by elliptical contours. Any other
    set becomes a type C table.
    """
    if len(cuts) < 3 and not all(cut.values.any() for cut in cuts.values()):
        raise InputError("the source has no light: a column of intensities is 0 throughout")

    two_sided = {plane % 360: _both_sides(cut) for plane, cut in cuts.items()}
    peak = max(cut.values.max() for cut in cuts.values())
    _note_early_end(path, list(two_sided.values()), peak)

    if len(cuts) == 1:
        (only_cut,) = two_sided.values()
        return _round_beam(path, only_cut)
    if len(cuts) == 2 and set(two_sided) == {0, 270}:
        return _elliptical_beam(path, two_sided[0], two_sided[270])
    if len(cuts) == 2 and set(two_sided) == {0, 90}:
        # The plane C90 lies along −e2.
        return _elliptical_beam(path, two_sided[0], _reversed(two_sided[90]))

    source = as_type_c(path, cuts)
    mismatch = pole_mismatch(source)
    if mismatch > MAX_POLE_MISMATCH:
        raise InputError(f"the planes must agree at 0°, but differ by {mismatch:.0%} of the peak")
    if mismatch > ALIKE:
        note(
            path, f"the planes differ at 0° by {mismatch:.0%} of the peak, and were averaged there"
        )
    reading = f"{len(cuts)} C planes from {min(cuts):g}° to {max(cuts):g}°"
    return replace(source, reading=reading)


def as_type_c(path: Path, cuts: dict[float, Cut]) -> Photometry:
    """The cuts as one table over C and γ. Where two cuts cover one C plane, it holds their mean.

    This gives the user no warnings, so it can be used to try out an interpretation of a file.
    """
    signed = {plane: _with_signed_angles(cut) for plane, cut in cuts.items()}
    all_angles = np.concatenate([abs(cut.angles) for cut in signed.values()])
    gamma = np.union1d(all_angles, 0)
    any_is_two_sided = any(cut.angles[0] < 0 for cut in signed.values())

    half_cuts: dict[float, list[np.ndarray]] = defaultdict(list)
    for plane, cut in signed.items():
        both_sides = _both_sides(cut)
        own_plane = _wrapped(plane) if any_is_two_sided else plane
        half_cuts[own_plane].append(_resampled(both_sides, gamma))
        if cut.angles[0] < 0:
            opposite_plane = _wrapped(plane + 180)
            half_cuts[opposite_plane].append(_resampled(both_sides, -gamma))

    planes = sorted(half_cuts)
    values = np.array([np.mean(half_cuts[plane], axis=0) for plane in planes])
    return type_c(path, np.array(planes), gamma, values, unit=None)


def pole_mismatch(source: Photometry) -> float:
    """The range of the intensities at a pole of the table, as a share of the peak.

    All entries at a pole stand for one direction, so they should be equal. The pole of type C is
    γ = 0, and those of type B are H = ±90°.
    """
    if source.system == "C":
        return float(np.ptp(source.values[:, 0]) / source.peak)
    poles = source.values[abs(source.planes) == 90]
    return float(np.ptp(poles, axis=1).max(initial=0) / source.peak)


def check_axis(path: Path, source: Photometry, *, named_gamma: bool) -> None:
    """Refuse, or warn of, a table whose angles may not be measured from the beam's axis.

    The sign of this is that the source is dim at γ = 0. By naming the angles gamma, the user
    confirms that the source really shines away from its axis.
    """
    if source.system != "C":
        return
    gamma = source.angles
    mean_cut = source.values.mean(axis=0)
    on_axis = mean_cut[0]
    brightest = gamma[mean_cut.argmax()]

    backward = gamma >= 90
    backward_area = np.trapezoid(mean_cut[backward], gamma[backward])
    backward_share = backward_area / np.trapezoid(mean_cut, gamma)
    shines_away = backward_share > _BACKWARD_SHARE and on_axis < mean_cut.max() / 2

    if shines_away and not named_gamma:
        raise InputError(
            f"the light is brightest at {brightest:g}°. Either the beam's axis lies there: then "
            "measure the angles from it. Or the source shines away from its axis: then name the "
            "angles 'gamma'"
        )
    if shines_away or on_axis < ALIKE * mean_cut.max():
        note(
            path,
            f"the source is dim on its axis and brightest at {brightest:g}°; "
            "the angles are taken to be measured from the axis",
        )


def _note_early_end(path: Path, cuts: list[Cut], peak: float) -> None:
    """Warn if the two-sided cut with the brightest end stops while there is still light."""
    ends = [(cut.values[[0, -1]].max(), abs(cut.angles).max()) for cut in cuts]
    end_value, end_angle = max(ends)
    if end_value > ALIKE * peak and end_angle < _WIDE_ENOUGH:
        note(
            path,
            f"the table ends at {end_angle:g}°, with {end_value / peak:.0%} of its peak; "
            "the source is taken to be dark beyond",
        )


def _round_beam(path: Path, cut: Cut) -> Photometry:
    other_side = np.interp(-cut.angles, cut.angles, cut.values, left=np.nan, right=np.nan)
    if (abs(other_side - cut.values) > ALIKE * cut.values.max()).any():
        note(path, "the two sides of the beam differ, and were averaged")
    return replace(from_one_cut(cut), reading="one cut through a round beam")


def _elliptical_beam(path: Path, along_e1: Cut, along_e2: Cut) -> Photometry:
    """The source from two crossed cuts. The second is scaled to meet the first on the axis."""
    e1_on_axis = np.interp(0, along_e1.angles, along_e1.values)
    e2_on_axis = np.interp(0, along_e2.angles, along_e2.values)
    noise = ALIKE * max(along_e1.values.max(), along_e2.values.max())

    disagree = abs(e1_on_axis - e2_on_axis) > noise
    if disagree:
        if e1_on_axis == 0 or e2_on_axis == 0:
            raise InputError(
                f"the two cuts must agree at 0°, but are {e1_on_axis:g} and {e2_on_axis:g}"
            )
        note(path, "the two cuts differ at 0°, so the one along e2 was scaled to meet the other")
    # On a dark axis, the ratio of two values that agree within the noise means nothing.
    axis_is_lit = min(e1_on_axis, e2_on_axis) > noise
    if axis_is_lit or disagree:
        along_e2 = Cut(along_e2.angles, along_e2.values * (e1_on_axis / e2_on_axis))

    is_round = np.array_equal(along_e1, along_e2) and np.array_equal(along_e1, _reversed(along_e1))
    source = from_one_cut(along_e1) if is_round else from_two_cuts(along_e1, along_e2)
    return replace(source, reading="two cuts with elliptical contours between them")


def _with_signed_angles(cut: Cut) -> Cut:
    """The cut with rising angles between −180° and 180°. A one-sided cut gets positive angles."""
    angles = np.where(cut.angles > 180, cut.angles - 360, cut.angles)
    if angles.max() <= 0:
        angles = abs(angles)
    angles, rows = np.unique(angles, return_index=True)
    if len(angles) < 2:
        raise InputError("a cut has only one row; give at least two angles")
    if angles[0] > np.diff(angles).max():
        raise InputError(
            f"the angles come no closer to the axis than {angles[0]:g}°; "
            "measure them from the axis, and include 0"
        )
    return Cut(angles, cut.values[rows])


def _both_sides(cut: Cut) -> Cut:
    """The cut with signed angles, mirrored about the axis if it has only one side."""
    signed = _with_signed_angles(cut)
    if signed.angles[0] < 0:
        return signed
    angles, rows = np.unique(np.r_[signed.angles, -signed.angles], return_index=True)
    return Cut(angles, np.r_[signed.values, signed.values][rows])


def _reversed(cut: Cut) -> Cut:
    """The same cut as it is seen from the opposite C plane."""
    return Cut(-cut.angles[::-1], cut.values[::-1])


def _wrapped(plane: float) -> float:
    """A C angle within one turn, rounded so that equal planes make equal keys."""
    return round(plane % 360, 6)


def _resampled(cut: Cut, angles: np.ndarray) -> np.ndarray:
    """The cut's intensities at other angles. They are 0 past the cut's ends."""
    if np.isin(angles, cut.angles).all() or not cut.values.any():
        return np.interp(angles, cut.angles, cut.values)
    return np.nan_to_num(curve(cut)(angles))
