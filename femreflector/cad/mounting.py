"""The blanks that suit given faces: a block behind a mirror, and a flange round a lens."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from femreflector.cad.blank import Blank, blank_round, box_middle, round_step, round_up
from femreflector.cad.part import Part
from femreflector.cad.solid import Solid
from femreflector.design.design import Design
from femreflector.geometry.coordinates import to_pairs
from femreflector.geometry.frames import Frame, flattest_direction, frame_about
from femreflector.problem.sources import MILLIMETRES

# A mirror's blank. Shares are of the face's mean width.
LAND = 0.04  # from the face's edge to the blank's
RELIEF = 0.02  # from the face's lowest point down to the land, so that the tool runs out in air
STIFF = 1 / 6  # the thickness, as a share of the larger width
GRIPPED = 3  # millimetres of thickness that a vice needs, unless the blank is narrower than that
SCALES = 1, 0.5, 0.25, 0.1  # of those sizes, for a mirror that has little room
# A lens's flange. Shares are of the radius that holds both faces.
FLARE = 1.08  # where it begins, so that a wall has a draft
SEAT, FLANGE = 0.2, 0.2  # its width and its thickness
NARROWEST = 1  # millimetres of width that a mount needs, unless the lens is smaller than that
GUIDED = 1 / 3  # of the way from edge to edge is flange too, or a long lens would rock in its bore
FLAT = 0.4  # of its width
SLOPE_FOR_AXIS = np.radians(5)  # the slope that a flange square to the beam may add


def mirror_parts(design: Design, solid: Solid, thickness: float | None) -> Iterator[Part]:
    """From the stoutest to the slightest, each first in the shape that has the smaller blank."""
    mm = 1 / MILLIMETRES[design.problem.units]
    shadow = solid.sag.outline
    widths = np.ptp(to_pairs(shadow), axis=0)
    mean = np.sqrt(widths.prod())
    usual = max(STIFF * widths.max(), min(GRIPPED * mm, widths.min()))
    for scale in SCALES:
        boss = replace(solid, thickness=scale * RELIEF * mean)
        offers = []
        for is_round in (True, False):
            blank, at = blank_round(shadow, is_round, scale * LAND * mean, np.inf, mm)
            deep = scale * max(usual, blank.drilled(mm).least_thickness)
            blank = replace(blank, thickness=thickness or round_up(deep, round_step(deep / 4, mm)))
            origin = boss.frame.to_global(np.r_[at.real, at.imag, boss.back - blank.thickness])
            offers.append(Part(Frame(origin, boss.frame.axes), blank.drilled(mm), (boss,)))
        yield from sorted(offers, key=lambda part: part.blank.area)


def lens_part(design: Design, faces: Sequence[Solid], thickness: float | None) -> Part:
    """The flange lies midway between the two edges, and its z axis runs with the light."""
    mm = 1 / MILLIMETRES[design.problem.units]
    square = frame_about(np.zeros(3), _axis(design), design.problem.layout.frame)
    first, second = (square.to_local(solid.face.spline(solid.face.border)) for solid in faces)
    shadow = np.r_[first, second][:, :2] @ [1, 1j]
    step = round_step(abs(shadow - box_middle(shadow)).max() / 20, mm)
    middle = step * np.round(box_middle(shadow) / step)
    radius = abs(shadow - middle).max()
    width = max(SEAT * radius, min(NARROWEST * mm, radius))
    ends = first[:, 2].max(), second[:, 2].min()
    diameter = round_up(2 * (FLARE * radius + width), 2 * step)
    usual = max(FLANGE * radius, GUIDED * (ends[1] - ends[0]))
    thickness = thickness or round_up(usual, round_step(usual / 4, mm))
    seat = step * round((sum(ends) - thickness) / 2 / step)
    frame = Frame(square.to_global(np.array([middle.real, middle.imag, seat])), square.axes)
    bosses = []
    for solid, own, back in zip(faces, (frame.turned_over(), frame), (0, thickness), strict=True):
        boss = Solid(solid.face, own, solid.margin, 0, FLARE * radius)
        bosses.append(replace(boss, thickness=boss.back - back))
    flat = round_step(FLAT * width, mm)
    return Part(frame, Blank(True, diameter * (1 + 1j), thickness, flat), tuple(bosses))


def _axis(design: Design) -> np.ndarray:
    """The beam's, unless another one makes the faces much less steep."""
    along = -np.concatenate([mesh.normals for mesh in design.made.coarse])
    axes = design.problem.layout.frame[:, 2], flattest_direction(along)
    beam, flattest = (np.arccos((along @ axis).min().clip(-1, 1)) for axis in axes)
    return axes[0] if beam < flattest + SLOPE_FOR_AXIS else axes[1]
