"""The blanks that suit given faces: a block behind a mirror, and a flange round a lens."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from femreflector.cad.blank import Blank, blank_around, box_middle, round_length_below, round_up
from femreflector.cad.part import Part
from femreflector.cad.solid import Solid
from femreflector.design.design import Design
from femreflector.geometry.coordinates import to_pairs
from femreflector.geometry.frames import Frame, flattest_direction, frame_about
from femreflector.problem.sources import MILLIMETRES

# A mirror's blank. The first two are shares of the face's mean width.
LAND = 0.04  # the flat border, from the face's edge to the blank's
RELIEF = 0.02  # from the face's lowest point down to the land, so that the tool runs out in air
STIFF_THICKNESS = 1 / 6  # as a share of the face's larger width
GRIP_THICKNESS = 3  # the millimetres that a vice needs, unless the blank is narrower than that
SCALES = 1, 0.5, 0.25, 0.1  # factors on those sizes, for a mirror that has little room

# A lens's flange. The first three are shares of the radius that holds both faces.
FLARE = 1.08  # the radius at which the flange begins, so that a wall has a draft
FLANGE_WIDTH = 0.2
FLANGE_THICKNESS = 0.2
NARROWEST_FLANGE = 1  # the millimetres that a mount needs, unless the lens is smaller than that
# At least this share of the way from edge to edge is flange, or a long lens would rock in its bore.
GUIDED_SHARE = 1 / 3
FLAT_DEPTH = 0.4  # as a share of the flange's width
SLOPE_FOR_AXIS = np.radians(5)  # the slope that a flange square to the beam may add to the faces


def mirror_parts(design: Design, solid: Solid, thickness: float | None) -> Iterator[Part]:
    """The parts that could carry one mirror, from the stoutest to the slightest.

    Each size comes both round and rectangular, with the smaller blank first. A given `thickness`
    is that of every blank.
    """
    mm = 1 / MILLIMETRES[design.problem.units]
    shadow = solid.sag.outline
    widths = np.ptp(to_pairs(shadow), axis=0)
    mean_width = np.sqrt(widths.prod())
    usual_thickness = max(STIFF_THICKNESS * widths.max(), min(GRIP_THICKNESS * mm, widths.min()))

    for scale in SCALES:
        boss = replace(solid, thickness=scale * RELIEF * mean_width)
        land = scale * LAND * mean_width
        candidates = []
        for is_round in (True, False):
            # A blank of unlimited thickness shows which holes its outline has room for.
            blank, origin = blank_around(
                shadow, is_round=is_round, land=land, thickness=np.inf, mm=mm
            )
            needed = scale * max(usual_thickness, blank.drilled(mm).least_thickness)
            blank = replace(blank, thickness=thickness or _round_thickness(needed, mm))
            candidates.append(_boss_on_blank(boss, blank.drilled(mm), origin))
        yield from sorted(candidates, key=lambda part: part.blank.area)


def _boss_on_blank(boss: Solid, blank: Blank, origin: complex) -> Part:
    """`origin` is that of the blank, along x and y of the boss's frame."""
    datum_a = boss.back - blank.thickness
    datum_origin = boss.frame.to_global(np.r_[origin.real, origin.imag, datum_a])
    return Part(Frame(datum_origin, boss.frame.axes), blank, (boss,))


def lens_part(design: Design, faces: Sequence[Solid], thickness: float | None) -> Part:
    """A lens with a round flange, which lies midway between the edges of its two faces.

    The flange's z axis runs with the light. A given `thickness` is that of the flange. Without one,
    a round lens that is thick enough at its edge is a plain cylinder.
    """
    mm = 1 / MILLIMETRES[design.problem.units]
    entry_face, exit_face = faces
    axis_frame = frame_about(np.zeros(3), _flange_axis(design), design.problem.layout.frame)
    entry_edge = axis_frame.to_local(entry_face.face.spline(entry_face.face.border))
    exit_edge = axis_frame.to_local(exit_face.face.spline(exit_face.face.border))

    # Across the axis: a circle about a rounded centre that holds both faces, and the flange.
    shadow = np.r_[entry_edge, exit_edge][:, :2] @ [1, 1j]
    exact_middle = box_middle(shadow)
    step = round_length_below(abs(shadow - exact_middle).max() / 20, mm)
    middle = step * np.round(exact_middle / step)
    radius = abs(shadow - middle).max()
    entry_z = entry_edge[:, 2].max()
    exit_z = exit_edge[:, 2].min()
    if design.made.is_round and thickness is None and exit_z - entry_z > FLANGE_THICKNESS * radius:
        return _plain_cylinder(faces, axis_frame, radius, (entry_z, exit_z), mm)

    flare = FLARE * radius
    width = flange_width(radius, mm)
    diameter = round_up(2 * (flare + width), 2 * step)

    # Along the axis: the flange's thickness, and its seat, which is datum A.
    usual_thickness = max(FLANGE_THICKNESS * radius, GUIDED_SHARE * (exit_z - entry_z))
    thickness = thickness or _round_thickness(usual_thickness, mm)
    seat_z = step * round((entry_z + exit_z - thickness) / 2 / step)
    origin = axis_frame.to_global(np.array([middle.real, middle.imag, seat_z]))
    frame = Frame(origin, axis_frame.axes)

    bosses = (
        boss_on_flange(entry_face, frame.turned_over(), flange_z=0, flare=flare),
        boss_on_flange(exit_face, frame, flange_z=thickness, flare=flare),
    )
    flat = round_length_below(FLAT_DEPTH * width, mm)
    flange = Blank(is_round=True, size=diameter * (1 + 1j), thickness=thickness, cut=flat)
    return Part(frame, flange, bosses)


def _plain_cylinder(
    faces: Sequence[Solid], axis_frame: Frame, radius: float, ends: tuple[float, float], mm: float
) -> Part:
    """A round lens as a rod. The edges of its faces lie at the heights `ends`, just outside it."""
    step = round_length_below(RELIEF * radius, mm)
    start = round_up(ends[0] + step / 2, step)
    length = -round_up(start - ends[1] + step / 2, step)
    frame = Frame(axis_frame.to_global(np.array([0, 0, start])), axis_frame.axes)

    entry_face, exit_face = faces
    bosses = (
        boss_on_flange(entry_face, frame.turned_over(), flange_z=0, flare=None),
        boss_on_flange(exit_face, frame, flange_z=length, flare=None),
    )
    diameter = round_up(2 * (1 + 2 * LAND) * radius, round_length_below(radius / 5, mm))
    return Part(
        frame, Blank(is_round=True, size=diameter * (1 + 1j), thickness=length, cut=0), bosses
    )


def flange_width(radius: float, mm: float) -> float:
    """The width of the flange round faces of this radius."""
    return max(FLANGE_WIDTH * radius, min(NARROWEST_FLANGE * mm, radius))


def boss_on_flange(solid: Solid, frame: Frame, flange_z: float, flare: float | None) -> Solid:
    """The solid's face in this frame, with a wall that reaches down to the height `flange_z`."""
    boss = Solid(solid.face, frame, solid.margin, thickness=0, flare=flare)
    lowest_z = boss.back
    return replace(boss, thickness=lowest_z - flange_z)


def _round_thickness(least: float, mm: float) -> float:
    """A short number of millimetres that is at most a quarter more than `least`."""
    return round_up(least, round_length_below(least / 4, mm))


def _flange_axis(design: Design) -> np.ndarray:
    """The outgoing beam's axis, unless another one makes the faces much less steep."""
    forward_normals = -np.concatenate([mesh.normals for mesh in design.made.coarse])

    def steepest_slope(axis: np.ndarray) -> float:
        return np.arccos((forward_normals @ axis).min().clip(-1, 1))

    beam_axis = design.problem.layout.frame[:, 2]
    flattest_axis = flattest_direction(forward_normals)
    if steepest_slope(beam_axis) < steepest_slope(flattest_axis) + SLOPE_FOR_AXIS:
        return beam_axis
    return flattest_axis
