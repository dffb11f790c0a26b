"""A part as a shop makes it: a blank, with an optical face raised on one side of it or on both."""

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

TABLE_STEPS = np.arange(-2, 3)  # of the sag table, along x and along y


@dataclass(frozen=True, eq=False)
class Part:
    """The last boss stands on the blank's top. A lens's first one stands on datum A."""

    frame: Frame  # of the datums
    blank: Blank
    bosses: tuple[Solid, ...]  # each face, with its wall down to the blank

    def in_own_frame(self) -> "Part":
        bosses = tuple(boss.seen_from(self.frame) for boss in self.bosses)
        return replace(self, frame=SOURCE_FRAME, bosses=bosses)

    def sides(self, across: int) -> list[SurfaceMesh]:
        """A mesh for each face, wound outwards. Together they close the part, without its holes."""
        blank = self.blank
        outline = self.blank.outline
        low, high = (np.c_[to_pairs(outline), 0 * outline.real + z] for z in (0, blank.thickness))
        wall = np.r_[high, low][polygons.strip(outline, outline, blank.middle)]
        top = np.r_[self._side(self.bosses[-1], high, across), wall]
        if len(self.bosses) == 2:
            sides = [self._side(self.bosses[0], low[::-1], across), top]
        else:
            middle = np.broadcast_to([blank.middle.real, blank.middle.imag, 0], low.shape)
            sides = [np.r_[top, np.stack([middle, np.roll(low, -1, axis=0), low], axis=1)]]
        return [mesh_of(self.frame.to_global(corners)) for corners in sides]

    def mesh(self, across: int) -> SurfaceMesh:
        """A closed mesh, wound outwards, with about `across` squares over a face's width."""
        return mesh_of(np.concatenate([side.points[side.triangles] for side in self.sides(across)]))

    def _side(self, boss: Solid, outline: np.ndarray, across: int) -> np.ndarray:
        """The corners of the triangles of a boss, and of the land round it, in the datum frame."""
        points, triangles, feet = boss.shell(across)
        own = boss.frame.seen_from(self.frame)
        inner, outer = (to_complex(ring[:, :2]) for ring in (points[feet], own.to_local(outline)))
        land = polygons.strip(inner, outer, inner.mean())
        points = own.to_global(points)
        return np.r_[points[triangles], np.r_[points[feet], outline][land]]

    def thinnest(self) -> float:
        """The least thickness along z, between two faces. It is negative if they cross."""
        shells = [(boss.frame, *boss.shell(40)[:2]) for boss in self.bosses]
        meshes = [mesh_of(frame.to_global(points)[corners]) for frame, points, corners in shells]
        least = self.blank.thickness
        for mesh, other, way in zip(meshes, meshes[::-1], (1, -1), strict=True):
            surface = Surface(other)
            start = np.linalg.norm(mesh.points - surface.center, axis=1).max() + surface.radius
            rays = np.broadcast_to(way * self.frame.axes[2], mesh.points.shape)
            least = np.nanmin(
                surface.hit(mesh.points - start * rays, rays)[0] - start, initial=least
            )
        return float(least)

    def to_dict(self, lit: Sequence[SplineSurface], mm: float) -> dict[str, Any]:
        """The frame, and all else within it. `lit` are the faces without their margins."""
        faces = [self._face(*both, mm) for both in zip(self.bosses, lit, strict=True)]
        return self.frame.to_dict() | {"blank": self.blank.to_dict(), "faces": faces}

    def _face(self, boss: Solid, lit: SplineSurface, mm: float) -> dict[str, Any]:
        own = boss.frame.seen_from(self.frame)
        edge = boss.sag.border[::16]
        clear = self.frame.to_local(lit.spline(lit.border))
        low = clear[:, :2].min(axis=0)
        high = clear[:, :2].max(axis=0)
        # The table's places are short numbers of millimetres, spread over the clear aperture.
        pitches = (high - low) / (2 * TABLE_STEPS.max() + 0.6)
        digit = mm * 10 ** np.floor(np.log10(pitches / mm) - 1)
        middle, pitch = (digit * np.round(each / digit) for each in ((low + high) / 2, pitches))
        x, y = middle[:, None] + pitch[:, None] * TABLE_STEPS
        places = grid_points((x, y))
        local = own.to_local(np.dstack([to_pairs(places), np.zeros(places.shape)]))
        local[..., 2] = boss.sag(to_complex(local[..., :2]))[0][..., 0]
        inside = polygons.contains(to_complex(clear[:, :2]), places)
        z = np.where(inside, own.to_global(local)[..., 2], np.nan)
        return {
            "aperture": (high - low).tolist(),
            "aperture_center": ((low + high) / 2).tolist(),
            "steepest_slope": float(np.degrees(np.arccos(boss.sag.face[1][:, 2].min()))),
            "clear": clear[::16].tolist(),
            "edge": own.to_global(edge).tolist(),
            "feet": own.to_global(boss.feet(edge)).tolist(),
            "sag_table": {"x": x.tolist(), "y": y.tolist(), "z": z.T.tolist()},
        }
