"""Margins and thicknesses: the user's, or else the usual ones, shrunk to stay out of the light."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from femreflector.cad.mounting import lens_part, mirror_parts
from femreflector.cad.part import Part
from femreflector.cad.sag import UPRIGHT
from femreflector.cad.shop import steepest_slope
from femreflector.cad.solid import Solid
from femreflector.delivery.stop import MARGIN
from femreflector.design.design import Design
from femreflector.errors import InputError
from femreflector.geometry.spline_surface import SmoothPair, SplineSurface
from femreflector.geometry.surface_mesh import FaceMeshes, SurfaceMesh
from femreflector.layouts.clearance import clearance
from femreflector.layouts.obstruction import blocked_legs

THICKNESS = 1 / 6  # of the aperture's larger width
KEPT_CLEARANCE = 1 / 3  # of the bare mirrors'
# Of a lens's wider face. Its lit faces are held to a little more, which leaves room for a margin.
THINNEST_EDGE = 0.015
WIDEST_MARGIN = 100  # times the usual one
HALVINGS = 8
COARSE = 40  # squares across a face, in a mesh that only has to stand in the light
_SHRINK = 0.7 ** np.arange(12)
# The gaps that a larger mirror 1, or 2, narrows.
_GAPS = ("mirror1_leg3", "mirrors"), ("mirror2_leg1", "mirrors")


@dataclass(frozen=True, eq=False)
class Sized:
    """The faces with their margins, and what carries them: here, a solid behind each one."""

    design: Design
    pair: SmoothPair  # the lit faces, with their normals in the air
    solids: list[Solid]  # each face in its own frame
    thickness: float | None  # the user's

    @property
    def bodies(self) -> Sequence[Solid | Part]:
        """One for each of the system's."""
        return self.solids

    @property
    def obstacles(self) -> FaceMeshes:
        """For each face, a coarse mesh of what it brings into the light."""
        return body(self.solids[0]), body(self.solids[1])

    def depths(self, k: int) -> dict[str, float]:
        """Of what carries face k."""
        return {"thickness": self.solids[k].thickness, "back": self.solids[k].back}

    @cached_property
    def parts(self) -> list[Part]:
        """The stoutest ones that keep some of the clearance, or else that stay out of the light."""
        offers = [list(mirror_parts(self.design, s, self.thickness)) for s in self.solids]
        limits = _Limits(self.design)
        for kept in (KEPT_CLEARANCE / 2, 0):
            tried = [0, 0]
            while max(tried) < len(offers[0]):
                parts = [offers[k][tried[k]] for k in (0, 1)]
                if not (culprits := limits.passed_by(sides(parts), kept)):
                    return parts
                tried = [count + (k in culprits) for k, count in enumerate(tried)]
        return parts


@dataclass(frozen=True, eq=False)
class _OneBody(Sized):
    """Both faces are on one part, whose flange is its only way to be held."""

    @property
    def bodies(self) -> Sequence[Solid | Part]:
        return self.parts

    @property
    def obstacles(self) -> FaceMeshes:
        return sides(self.parts)

    def depths(self, k: int) -> dict[str, float]:
        return {"thickness": self.parts[0].blank.thickness}

    @cached_property
    def parts(self) -> list[Part]:
        return [lens_part(self.design, self.solids, self.thickness)]

    @property
    def fault(self) -> str | None:
        """Why no such body can be made."""
        (part,) = self.parts
        widest = _widths(self.design).max()
        if not all(boss.sag.exists for boss in part.bosses):
            return "its faces are not heights over one plane"
        if (found := part.thinnest()) >= (least := THINNEST_EDGE * widest):
            return None
        thin = f"its edge is {found:.2g} thick" if found > 0 else "its faces cross"
        return f"{thin}, but it must be at least {least:.2g} thick everywhere"


def sized(design: Design, margin: float | None, thickness: float | None) -> Sized:
    """Raises InputError if the faces cannot have a given margin, or a lens can have no edge."""
    frames = design.made.frames
    widths = _widths(design)
    margins = MARGIN * widths.min(axis=1)
    thicknesses = THICKNESS * widths.max(axis=1)
    pair = _with_room(design, margins, margin)

    def solid(k: int, scale: float) -> Solid:
        tool = design.problem.optic.smallest_radius
        for wide in [margin] if margin is not None else [*margins[k] * scale * _SHRINK, 0]:
            # A margin may be more sharply concave than the lit face.
            face = _widened(design, pair, k, wide)
            if face and (not tool or face.concave_radius >= tool):
                break
        face = face or pair.mirrors[k].widened(wide)
        assert face is not None
        return Solid(face, frames[k], float(wide), float(thickness or thicknesses[k] * scale))

    if len(design.problem.system.parts.bodies) == 1:
        scales = 0.5 ** np.arange(HALVINGS if margin is None else 1)
        lenses = (
            _OneBody(design, pair, [solid(0, scale), solid(1, scale)], thickness)
            for scale in scales
        )
        return _first_sound(lenses, sizes_given=margin is not None or thickness is not None)
    solids = [solid(0, 1), solid(1, 1)]
    scales = np.ones(2)
    if margin is None or thickness is None:
        limits = _Limits(design)
        upright = [is_upright(design, k) for k in (0, 1)]
        for _ in range(HALVINGS):
            # A margin may curl over although the lit face does not.
            culprits = {k for k in (0, 1) if upright[k] and not solids[k].sag.exists}
            culprits |= limits.passed_by((body(solids[0]), body(solids[1])), KEPT_CLEARANCE)
            if not culprits:
                break
            for k in culprits:
                scales[k] /= 2
                solids[k] = solid(k, scales[k])
    return Sized(design, pair, solids, thickness)


def _first_sound(lenses: Iterator[_OneBody], sizes_given: bool) -> Sized:
    for lens in lenses:
        if (fault := lens.fault) is None:
            return lens
    margin = max(solid.margin for solid in lens.solids)
    flange = lens.parts[0].blank.thickness
    advice = "Leave both sizes out, or make" if sizes_given else "Make"
    raise InputError(
        f"with a margin of {margin:.2g} and a flange of thickness {flange:.2g}, the lens has no "
        f"solid: {fault}. {advice} lens.thickness larger"
    )


def is_folded(design: Design, pair: SmoothPair, k: int, face: SplineSurface) -> bool:
    """Whether face k, seen from the air, anywhere within its edge turns its back on the light."""
    interface = design.problem.system.interfaces[k]
    return interface.is_folded(interface.from_air(face.sampled(pair.fold_cells)))


def is_upright(design: Design, k: int) -> bool:
    """Whether face k is a height over the plane of its own frame."""
    return steepest_slope(design, k) < np.degrees(np.arccos(UPRIGHT))


def body(solid: Solid) -> SurfaceMesh:
    """A coarse mesh of all that could stand in the light."""
    return solid.mesh(COARSE) if solid.sag.exists else solid.face.sampled(COARSE)


def sides(parts: Sequence[Part]) -> FaceMeshes:
    """The same for parts: one mesh for each face."""
    first, second = (side for part in parts for side in part.sides(COARSE))
    return first, second


def _widths(design: Design) -> np.ndarray:
    """Of the lit faces: [face, axis of its own frame]."""
    faces = zip(design.made.frames, design.mirrors, strict=True)
    return np.array([np.ptp(frame.to_local(mesh.points)[:, :2], axis=0) for frame, mesh in faces])


def _widened(design: Design, pair: SmoothPair, k: int, margin: float) -> SplineSurface | None:
    face = pair.mirrors[k].widened(margin)
    return face if face and not is_folded(design, pair, k, face) else None


def _smooth(design: Design, margins: np.ndarray) -> SmoothPair:
    pair = design.made.smooth((margins[0], margins[1]))
    faces = zip(design.problem.system.interfaces, pair.mirrors, strict=True)
    first, second = (face if each.outward > 0 else face.flipped() for each, face in faces)
    return replace(pair, mirrors=(first, second))


def _with_room(design: Design, usual: np.ndarray, margin: float | None) -> SmoothPair:
    """A pair whose surfaces reach as far as a given margin."""
    if not margin:
        return _smooth(design, usual)

    def reaches(pair: SmoothPair, wide: float) -> bool:
        return all(_widened(design, pair, k, wide) for k in (0, 1))

    for spare in (1, 2) if margin < WIDEST_MARGIN * usual.min() else ():
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            if reaches(pair := _smooth(design, np.maximum(usual, spare * margin)), margin):
                return pair
    # A margin below the usual one gets this very pair, so what is advised is known to work.
    pair = _smooth(design, usual)
    start = min(margin, usual.min())
    smaller = (float(f"{wide:.2g}") for wide in start * _SHRINK[1:])
    works = next((wide for wide in smaller if reaches(pair, wide)), 0)
    raise InputError(
        f"margin is {margin:g}, but the {design.problem.system.parts.noun}s cannot be continued that "
        f"far; try {works:g}, or leave it out"
    )


class _Limits:
    """Holds solids to what the bare mirrors achieve: no size mends a design that is obstructed."""

    def __init__(self, design: Design) -> None:
        self.design = design
        self.gaps = clearance(design).gaps
        self.blocked = blocked_legs(design)

    def passed_by(self, bodies: FaceMeshes, kept: float) -> set[int]:
        """The mirrors that stand in the light, or keep less than this share of a gap."""
        gaps = clearance(self.design, bodies=bodies).gaps
        tight = {k for k, gap in self.gaps.items() if gap > 0 and gaps[k] <= kept * gap}
        near = {k for k in (0, 1) if tight & set(_GAPS[k])}
        return near | {mirror - 1 for _, mirror in blocked_legs(self.design, bodies) - self.blocked}
