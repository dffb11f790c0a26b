"""A part as a shop makes it: a blank, with an optical face raised on one side of it or on both.

A boss is one such raised face, with its wall. The land is the blank's flat surface round a boss.
Datum A is the blank's back, the plane z = 0 of the part's datum frame. A face is lit only within
its clear aperture, and has a margin round that.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from femreflector.cad.blank import Blank
from femreflector.cad.solid import Solid
from femreflector.geometry import polygons
from femreflector.geometry.coordinates import to_complex, to_pairs
from femreflector.geometry.frames import SOURCE_FRAME, Frame
from femreflector.geometry.ray_casting import Surface
from femreflector.geometry.spline_surface import SplineSurface
from femreflector.geometry.splines import grid_points
from femreflector.geometry.surface_mesh import SurfaceMesh, mesh_of

TABLE_STEPS = np.arange(-2, 3)  # the sag table's rows and columns, in pitches from its middle
_TABLE_BORDER = 0.6  # the pitches by which the clear aperture is wider than the table
OUTLINE_STRIDE = 16  # a report lists one in so many points of a face's outline
_THICKNESS_CELLS = 40  # squares across a face, in the mesh on which the thickness is measured


@dataclass(frozen=True, eq=False)
class Part:
    """The last boss stands on the blank's top. A lens's first one stands on datum A."""

    frame: Frame  # the datum frame
    blank: Blank
    bosses: tuple[Solid, ...]  # each face, with its wall down to the blank

    def in_own_frame(self) -> "Part":
        """The same part, moved so that its datum frame is the global one."""
        bosses = tuple(boss.seen_from(self.frame) for boss in self.bosses)
        return replace(self, frame=SOURCE_FRAME, bosses=bosses)

    def sides(self, across: int) -> list[SurfaceMesh]:
        """The part's surface without its holes, split into one mesh for each optical face.

        The checks of obstruction take one obstacle for each face. A mesh holds its boss and its
        land, and the last has the blank's wall too. All are wound outwards.
        """
        bottom_ring = self._ring(height=0)
        top = self._top(across)
        if len(self.bosses) == 2:
            # Seen from below, the ring has to be reversed to run anticlockwise.
            bottom = self._boss_and_land(self.bosses[0], bottom_ring[::-1], across)
            sides = [bottom, top]
        else:
            sides = [np.r_[top, flat_back(bottom_ring, self.blank.middle)]]
        return [mesh_of(self.frame.to_global(corners)) for corners in sides]

    def mesh(self, across: int) -> SurfaceMesh:
        """A closed mesh, wound outwards, with about `across` squares over a face's width."""
        return mesh_of(np.concatenate([side.points[side.triangles] for side in self.sides(across)]))

    def _ring(self, height: float) -> np.ndarray:
        """The blank's outline at this height over datum A, as points in the datum frame."""
        outline = self.blank.outline
        return np.c_[to_pairs(outline), np.full(len(outline), height)]

    def _top(self, across: int) -> np.ndarray:
        """The triangles' corners (m, 3, 3) of the last boss, its land and the blank's wall."""
        blank = self.blank
        top_ring = self._ring(blank.thickness)
        strip = polygons.strip(blank.outline, blank.outline, blank.middle)
        wall = np.r_[top_ring, self._ring(height=0)][strip]
        return np.r_[self._boss_and_land(self.bosses[-1], top_ring, across), wall]

    def _boss_and_land(self, boss: Solid, ring: np.ndarray, across: int) -> np.ndarray:
        """The corners of the triangles of a boss, and of the land out to `ring`.

        Both `ring` and the result are in the datum frame.
        """
        shell = boss.shell(across)
        boss_frame = boss.frame.seen_from(self.frame)
        inner = to_complex(shell.points[shell.feet, :2])
        outer = to_complex(boss_frame.to_local(ring)[:, :2])
        land_triangles = polygons.strip(inner, outer, inner.mean())

        points = boss_frame.to_global(shell.points)
        land_points = np.r_[points[shell.feet], ring]
        return np.r_[points[shell.triangles], land_points[land_triangles]]

    def thinnest(self) -> float:
        """The least thickness along z of a part with two faces. It is negative if they cross."""
        lower, upper = (_open_mesh(boss) for boss in self.bosses)
        up = self.frame.axes[2]
        least = self.blank.thickness
        least = np.nanmin(_signed_distances(lower, upper, up), initial=least)
        least = np.nanmin(_signed_distances(upper, lower, -up), initial=least)
        return float(least)

    def to_dict(self, lit: Sequence[SplineSurface], mm: float) -> dict[str, Any]:
        """The datum frame, and all else in its coordinates.

        `lit` are the faces without their margins, and `mm` is a millimetre in the problem's units.
        """
        faces = self._faces_data(lit, mm)
        return self.frame.to_dict() | {"blank": self.blank.to_dict(), "faces": faces}

    def _faces_data(self, lit: Sequence[SplineSurface], mm: float) -> list[dict[str, Any]]:
        pairs = zip(self.bosses, lit, strict=True)
        return [self._drawing_data(boss, lit_face, mm) for boss, lit_face in pairs]

    def _drawing_data(self, boss: Solid, lit: SplineSurface, mm: float) -> dict[str, Any]:
        """What a drawing sheet shows of one face.

        "clear" outlines the clear aperture, and "edge" the whole face. "feet" outlines where its
        wall meets the land.
        """
        boss_frame = boss.frame.seen_from(self.frame)
        edge = boss.sag.border[::OUTLINE_STRIDE]
        clear_aperture = self.frame.to_local(lit.spline(lit.border))
        low = clear_aperture[:, :2].min(axis=0)
        high = clear_aperture[:, :2].max(axis=0)

        # The sag table, which is empty outside the clear aperture.
        x, y = _table_axes(low, high, mm)
        places = grid_points((x, y))
        inside = polygons.contains(to_complex(clear_aperture[:, :2]), places)
        z = np.where(inside, _heights(boss, boss_frame, places), np.nan)

        least_cosine = boss.sag.samples.normals[:, 2].min()
        return clear_aperture_data(clear_aperture) | {
            "steepest_slope": float(np.degrees(np.arccos(least_cosine))),
            "edge": boss_frame.to_global(edge).tolist(),
            "feet": boss_frame.to_global(boss.feet(edge)).tolist(),
            "sag_table": {"x": x.tolist(), "y": y.tolist(), "z": z.T.tolist()},
        }


def clear_aperture_data(outline: np.ndarray) -> dict[str, Any]:
    """The widths, the centre and the outline of a clear aperture, from points (n, 3) round it."""
    low = outline[:, :2].min(axis=0)
    high = outline[:, :2].max(axis=0)
    return {
        "aperture": (high - low).tolist(),
        "aperture_center": ((low + high) / 2).tolist(),
        "clear": outline[::OUTLINE_STRIDE].tolist(),
    }


def flat_back(ring: np.ndarray, middle: complex) -> np.ndarray:
    """The corners of a fan of triangles that fills a ring on datum A, and faces −z."""
    hub = np.broadcast_to([middle.real, middle.imag, 0], ring.shape)
    return np.stack([hub, np.roll(ring, -1, axis=0), ring], axis=1)


def _open_mesh(boss: Solid) -> SurfaceMesh:
    """A coarse mesh of a boss's face and wall, in the global frame."""
    shell = boss.shell(_THICKNESS_CELLS)
    return mesh_of(boss.frame.to_global(shell.points)[shell.triangles])


def _signed_distances(mesh: SurfaceMesh, other: SurfaceMesh, direction: np.ndarray) -> np.ndarray:
    """From each point of `mesh` to `other`, along a unit vector. It is NaN where the line misses.

    The rays start far enough back to meet `other` even if it lies behind the point.
    """
    surface = Surface(other)
    run_up = np.linalg.norm(mesh.points - surface.center, axis=1).max() + surface.radius
    rays = np.broadcast_to(direction, mesh.points.shape)
    distances = surface.hit(mesh.points - run_up * rays, rays)[0]
    return distances - run_up


def _table_axes(low: np.ndarray, high: np.ndarray, mm: float) -> np.ndarray:
    """The sag table's x and y, as two rows, spread over the box from `low` to `high`.

    The pitch is rounded to two significant figures in millimetres, and the middle as finely.
    """
    exact_pitch = (high - low) / (2 * TABLE_STEPS.max() + _TABLE_BORDER)
    exact_middle = (low + high) / 2
    rounding_step = mm * 10 ** np.floor(np.log10(exact_pitch / mm) - 1)
    pitch = rounding_step * np.round(exact_pitch / rounding_step)
    middle = rounding_step * np.round(exact_middle / rounding_step)
    return middle[:, None] + pitch[:, None] * TABLE_STEPS


def _heights(boss: Solid, boss_frame: Frame, places: np.ndarray) -> np.ndarray:
    """The z of a boss's face over places on datum A. `boss_frame` is seen from the datum frame."""
    local = boss_frame.to_local(np.dstack([to_pairs(places), np.zeros(places.shape)]))
    values, on_surface = boss.sag(to_complex(local[..., :2]))
    local[..., 2] = np.where(on_surface, values[..., 0], np.nan)
    return boss_frame.to_global(local)[..., 2]
