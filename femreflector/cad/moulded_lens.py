"""A lens with one freeform face, as a mould makes it: a round base with that face raised on it.

The base is datum A, and lies across e3. A flat entry for a beam is the base itself. Any other entry
is the ceiling of a pocket, and the base then lies in the plane of the source if it can.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from femreflector.cad.blank import Blank, round_length_below, round_up
from femreflector.cad.mounting import FLARE, FLAT_DEPTH, RELIEF, boss_on_flange, flange_width
from femreflector.cad.part import OUTLINE_STRIDE, Part, clear_aperture_data, flat_back
from femreflector.cad.pocket import Pocket, circle, revolved
from femreflector.cad.solid import Solid
from femreflector.design.design import Design
from femreflector.geometry import polygons
from femreflector.geometry.coordinates import to_complex, to_pairs
from femreflector.geometry.frames import frame_about
from femreflector.geometry.spline_surface import SplineSurface
from femreflector.geometry.surface_mesh import SurfaceMesh, mesh_of
from femreflector.problem.sources import MILLIMETRES
from femreflector.systems.entries import Dome, Entry
from femreflector.systems.one_face_lens import OneFaceLens

# The flange rises this share of the way from the entry's edge to the freeform face's lowest point.
FLANGE_SHARE = 0.8
MARGIN_SHARE = 0.3  # of the lit face's height over the source: the most that its margin takes
THINNEST_FLANGE = 0.05  # of the lens's radius; the base is lowered to leave this much
STOCK_DIAMETERS = 12.7, 25.4, 38.1, 50.8, 76.2, 101.6, 152.4  # millimetres, of a plate's blank
POCKET_WALL = 1.2  # the wall round the pocket begins at this multiple of its radius, or further out
_CIRCLE_POINTS = 128  # of a drawing's outlines
_THICKNESS_CELLS = 60  # squares across the face, in the mesh on which the thickness is measured


@dataclass(frozen=True, eq=False)
class MouldedLens(Part):
    """`bosses` holds the freeform face alone."""

    entry: Entry  # in the source's frame
    pocket: Pocket | None

    def sides(self, across: int) -> list[SurfaceMesh]:
        """The underside with the entry, and all the rest."""
        base_ring = self._ring(height=0)
        if self.pocket is None:
            underside = flat_back(base_ring, self.blank.middle)
        else:
            mouth = circle(self.pocket.mouth, count=2 * across)
            facing_up = polygons.strip(to_complex(mouth[:, :2]), self.blank.outline, 0j)
            base = np.r_[mouth, base_ring][facing_up[:, ::-1]]
            underside = np.r_[revolved(self.pocket.profile, len(mouth)), base]
        return [mesh_of(self.frame.to_global(side)) for side in (underside, self._top(across))]

    def thinnest(self) -> float:
        """The least depth of the freeform face past the entry, or the flange's thickness."""
        (boss,) = self.bosses
        shell = boss.shell(_THICKNESS_CELLS)
        on_face = np.delete(shell.points, shell.feet, axis=0)
        depth = self.entry.depth(boss.frame.to_global(on_face)).min()
        return float(min(depth, self.blank.thickness))

    def _faces_data(self, lit: Sequence[SplineSurface], mm: float) -> list[dict[str, Any]]:
        lit_entry, lit_exit = lit
        return [self._entry_data(lit_entry), self._drawing_data(self.bosses[0], lit_exit, mm)]

    def _entry_data(self, lit: SplineSurface) -> dict[str, Any]:
        """As `_drawing_data`, but with a radius and any pocket in place of a sag table."""
        clear_aperture = self.frame.to_local(lit.spline(lit.border))
        pocket = self.pocket
        if pocket is None:
            edge = feet = clear_aperture[::OUTLINE_STRIDE]
        else:
            edge = circle(pocket.edge, _CIRCLE_POINTS)
            feet = circle(pocket.mouth, _CIRCLE_POINTS)
        is_domed = pocket is not None and pocket.is_domed
        return clear_aperture_data(clear_aperture) | {
            "steepest_slope": 90.0 if is_domed else 0.0,
            "edge": edge.tolist(),
            "feet": feet.tolist(),
            "sphere_radius": self.entry.distance if is_domed else None,
            "vertex_height": 0.0 if pocket is None else pocket.apex.imag,
            "pocket": [] if pocket is None else to_pairs(pocket.profile).tolist(),
        }


def margin_above_base(design: Design, usual: float) -> float:
    """The freeform face's margin. It is narrower than usual if it would come near to the base."""
    lowest_z = design.made.coarse[-1].points[:, 2].min()
    return float(np.clip(MARGIN_SHARE * lowest_z, usual / 4, usual))


def moulded_lens(design: Design, faces: Sequence[Solid], thickness: float | None) -> MouldedLens:
    """The lens with these two faces. A given `thickness` is that of the flange."""
    problem = design.problem
    equation = problem.system.equation
    assert isinstance(equation, OneFaceLens)
    entry = equation.entry
    mm = 1 / MILLIMETRES[problem.units]
    entry_face, exit_face = faces
    exit_points = exit_face.frame.to_global(exit_face.sag.samples.points)
    radius = abs(to_complex(exit_points[:, :2])).max()

    # Along the axis. The entry's edge is a dome's equator, or else lies in the entry's plane.
    is_domed = isinstance(entry, Dome)
    has_pocket = equation.has_pocket
    edge_z = 0.0 if is_domed else entry.distance
    lowest_z = exit_points[:, 2].min()
    step = round_length_below(radius / 100, mm)
    top_z = min(edge_z + FLANGE_SHARE * (lowest_z - edge_z), lowest_z - step)
    base_z = entry.distance
    if not has_pocket:  # a plate is cut from stock that is hardly thicker
        top_z = max(top_z, lowest_z - RELIEF * radius)
    else:
        base_z = -max(round_up(THINNEST_FLANGE * radius - top_z, step), 0)
    thickness = thickness or step * np.floor((top_z - base_z) / step)

    # Across the axis.
    pocket = None
    flare = FLARE * radius
    if has_pocket:
        entry_edge = entry_face.face.spline(entry_face.face.border)
        flat_radius = round_up(abs(to_complex(entry_edge[:, :2])).max(), step)
        pocket = Pocket(entry.distance if is_domed else flat_radius, edge_z - base_z, is_domed)
        flare = max(flare, POCKET_WALL * pocket.mouth.real)
    width = flange_width(radius, mm)
    diameter = round_up(2 * (flare + width), 2 * round_length_below(radius / 20, mm))
    if pocket is None:
        diameter = next((size * mm for size in STOCK_DIAMETERS if size * mm >= diameter), diameter)

    frame = frame_about(np.array([0, 0, base_z]), np.eye(3)[2], problem.layout.frame)
    flat = round_length_below(FLAT_DEPTH * width, mm)
    flange = Blank(is_round=True, size=diameter * (1 + 1j), thickness=thickness, cut=flat)
    boss = boss_on_flange(exit_face, frame, flange_z=thickness, flare=flare)
    return MouldedLens(frame, flange, (boss,), entry, pocket)
