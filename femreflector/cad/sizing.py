"""Choosing the margin round each lit face, and the thickness of the body that carries it.

A size that the user gives is kept. One that is left out starts at its usual value, and shrinks
until a mirror's solid stays out of the light, or until a lens has an edge. Lengths are in the
problem's units, and faces are counted from 0.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from femreflector.cad.moulded_lens import margin_above_base, moulded_lens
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

THICKNESS = 1 / 6  # the usual thickness, as a share of the lit face's larger width
KEPT_CLEARANCE = 1 / 3  # the share of each gap between the bare faces that their solids must keep
# The least thickness of a lens, as a share of the width of its wider face. Its lit faces are held
# to a little more, which leaves room for a margin.
THINNEST_EDGE = 0.015
WIDEST_MARGIN = 100  # a given margin of this many times the usual one is refused untried
HALVINGS = 8  # the most rounds of halving the usual sizes
COARSE = 40  # squares across a face, in a mesh that only has to stand in the light
_SHRINK = 0.7 ** np.arange(12)  # the factors by which a margin that does not work is narrowed
# For each face, the gaps of `clearance` that narrow as its body grows.
_GAPS_OF_FACE = ("mirror1_leg3", "mirrors"), ("mirror2_leg1", "mirrors")


@dataclass(frozen=True, eq=False)
class Sized:
    """The faces with their margins, and the bodies that carry them: a solid behind each face."""

    design: Design
    pair: SmoothPair  # the lit faces, with their normals in the air
    solids: list[Solid]  # each face in its own frame
    thickness: float | None  # as the user gave it

    @property
    def bodies(self) -> Sequence[Solid | Part]:
        """The shape of each of the system's bodies."""
        return self.solids

    @property
    def obstacles(self) -> FaceMeshes:
        """For each face, a coarse mesh of what it brings into the light."""
        return _coarse_meshes(self.solids)

    def depths(self, k: int) -> dict[str, float]:
        """The report's figures for the depth of the body that carries face k."""
        solid = self.solids[k]
        return {"thickness": solid.thickness, "back": solid.back}

    @cached_property
    def parts(self) -> list[Part]:
        """The stoutest parts that keep some of the clearance, or else that stay out of the light.

        If there are none, these are the last that were tried.
        """
        # Each face has as many candidates as the other, from the stoutest to the slightest.
        candidates = [
            list(mirror_parts(self.design, solid, self.thickness)) for solid in self.solids
        ]
        bare = _BareFaces(self.design)
        for kept_share in (KEPT_CLEARANCE / 2, 0):
            choices = [0 for _ in candidates]
            while max(choices) < len(candidates[0]):
                parts = [candidates[k][choice] for k, choice in enumerate(choices)]
                too_large = bare.faces_made_worse(sides(parts), kept_share)
                if not too_large:
                    return parts
                for k in too_large:
                    choices[k] += 1
        return parts


@dataclass(frozen=True, eq=False)
class _SizedLens(Sized):
    """Both faces are on one body. It can only be held by its flange, so it always has one."""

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
        """Why this body cannot be made, or None if it can."""
        (part,) = self.parts
        return self._shape_fault(part) or self._thickness_fault(part)

    def _shape_fault(self, part: Part) -> str | None:
        if all(boss.sag.exists for boss in part.bosses):
            return None
        return "its faces are not heights over one plane"

    def _thickness_fault(self, part: Part) -> str | None:
        thinnest = part.thinnest()
        least = THINNEST_EDGE * _lit_widths(self.design).max()
        if thinnest >= least:
            return None
        finding = f"its edge is {thinnest:.2g} thick" if thinnest > 0 else "its faces cross"
        return f"{finding}, but it must be at least {least:.2g} thick everywhere"


@dataclass(frozen=True, eq=False)
class _SizedMouldedLens(_SizedLens):
    """A lens on a base, whose freeform face may overhang."""

    @cached_property
    def parts(self) -> list[Part]:
        return [moulded_lens(self.design, self.solids, self.thickness)]

    def _shape_fault(self, part: Part) -> str | None:
        (boss,) = part.bosses
        return None if boss.thickness > 0 else "its flange would cover the edge of face 2"


@dataclass(frozen=True, eq=False, kw_only=True)
class _SolidMaker:
    """Makes the solid behind a face, with the user's sizes or with a multiple of the usual ones."""

    design: Design
    pair: SmoothPair
    given_margin: float | None
    given_thickness: float | None
    usual_margins: np.ndarray  # one for each face
    usual_thicknesses: np.ndarray

    def solid(self, k: int, scale: float) -> Solid:
        """The solid of face k. `scale` multiplies each size that the user has left out."""
        if self.given_margin is None:
            margins = [*self.usual_margins[k] * scale * _SHRINK, 0]
        else:
            margins = [self.given_margin]
        face, margin = self._first_cuttable(k, margins)
        thickness = self.given_thickness or self.usual_thicknesses[k] * scale
        return Solid(face, self.design.made.frames[k], float(margin), float(thickness))

    def _first_cuttable(self, k: int, margins: Sequence[float]) -> tuple[SplineSurface, float]:
        """Face k with the first of these margins that works, or else with the last of them."""
        tool_radius = self.design.problem.optic.smallest_radius
        for margin in margins:
            face = _widened(self.design, self.pair, k, margin)
            # A margin may be more sharply concave than the lit face.
            if face is not None and (not tool_radius or face.concave_radius >= tool_radius):
                break
        if face is None:
            face = self.pair.mirrors[k].widened(margin)
        assert face is not None
        return face, margin


def size_bodies(design: Design, margin: float | None, thickness: float | None) -> Sized:
    """The design's bodies, with these sizes or with chosen ones where they are None.

    Raises InputError if the faces cannot have a given margin, or a lens can have no edge.
    """
    widths = _lit_widths(design)
    usual_margins = MARGIN * widths.min(axis=1)
    if design.problem.system.parts.stands_on_base:
        usual_margins[1] = margin_above_base(design, usual_margins[1])
    maker = _SolidMaker(
        design=design,
        pair=_pair_with_room(design, usual_margins, margin),
        given_margin=margin,
        given_thickness=thickness,
        usual_margins=usual_margins,
        usual_thicknesses=THICKNESS * widths.max(axis=1),
    )
    parts = design.problem.system.parts
    if max(parts.faces_per_body) == 1:
        return _size_mirrors(maker)
    return _size_lens(maker, _SizedMouldedLens if parts.stands_on_base else _SizedLens)


def _size_mirrors(maker: _SolidMaker) -> Sized:
    """Halve the usual sizes of each solid for as long as it curls over, or crowds the light."""
    design = maker.design
    faces = design.problem.system.faces
    solids = [maker.solid(k, scale=1) for k in faces]
    if maker.given_margin is not None and maker.given_thickness is not None:
        return Sized(design, maker.pair, solids, maker.given_thickness)

    bare = _BareFaces(design)
    upright_faces = [k for k in faces if is_upright(design, k)]
    scales = np.ones(len(faces))
    for _ in range(HALVINGS):
        # A margin may curl over although the lit face does not.
        too_large = {k for k in upright_faces if not solids[k].sag.exists}
        too_large |= bare.faces_made_worse(_coarse_meshes(solids), KEPT_CLEARANCE)
        if not too_large:
            break
        for k in too_large:
            scales[k] /= 2
            solids[k] = maker.solid(k, scales[k])
    return Sized(design, maker.pair, solids, maker.given_thickness)


def _size_lens(maker: _SolidMaker, kind: type[_SizedLens]) -> Sized:
    """Halve the usual margins of both faces until the body between them can be made."""
    attempts = HALVINGS if maker.given_margin is None else 1
    for scale in 0.5 ** np.arange(attempts):
        solids = [maker.solid(0, scale), maker.solid(1, scale)]
        lens = kind(maker.design, maker.pair, solids, maker.given_thickness)
        fault = lens.fault
        if fault is None:
            return lens

    margin = max(solid.margin for solid in lens.solids)
    flange = lens.parts[0].blank.thickness
    has_given_size = maker.given_margin is not None or maker.given_thickness is not None
    advice = "Leave both sizes out, or make" if has_given_size else "Make"
    raise InputError(
        f"with a margin of {margin:.2g} and a flange of thickness {flange:.2g}, the lens has no "
        f"solid: {fault}. {advice} lens.thickness larger"
    )


def is_folded(design: Design, pair: SmoothPair, k: int, face: SplineSurface) -> bool:
    """Whether face k, seen from the air, anywhere within its edge turns its back on the light."""
    interface = design.problem.system.interfaces[k]
    strips = face.node_strips(pair.fold_cells)
    return any(interface.is_folded(interface.from_air(strip)) for strip in strips)


def is_upright(design: Design, k: int) -> bool:
    """Whether face k is a height over the plane of its own frame."""
    return steepest_slope(design, k) < np.degrees(np.arccos(UPRIGHT))


def body(solid: Solid) -> SurfaceMesh:
    """A coarse mesh of the solid, or of its face alone if that curls over and so has no solid."""
    return solid.mesh(COARSE) if solid.sag.exists else solid.face.sampled(COARSE)


def _coarse_meshes(solids: Sequence[Solid]) -> FaceMeshes:
    return tuple(body(solid) for solid in solids)


def sides(parts: Sequence[Part]) -> FaceMeshes:
    """For each face, a coarse mesh of the side of its part that it lies on."""
    return tuple(side for part in parts for side in part.sides(COARSE))


def _lit_widths(design: Design) -> np.ndarray:
    """The widths of the lit faces, indexed [face, x or y of its own frame]."""
    widths = []
    for frame, mesh in zip(design.made.frames, design.mirrors, strict=True):
        xy = frame.to_local(mesh.points)[:, :2]
        widths.append(np.ptp(xy, axis=0))
    return np.array(widths)


def _widened(design: Design, pair: SmoothPair, k: int, margin: float) -> SplineSurface | None:
    """Face k with a margin, or None if its surface ends or folds within that."""
    face = pair.mirrors[k].widened(margin)
    if face is None or is_folded(design, pair, k, face):
        return None
    return face


def _has_room(design: Design, pair: SmoothPair, margin: float) -> bool:
    faces = design.problem.system.faces
    return all(_widened(design, pair, k, margin) is not None for k in faces)


def _fitted_pair(design: Design, margins: np.ndarray) -> SmoothPair:
    """The faces as B-spline surfaces with room for these margins, and with normals in the air."""
    pair = design.made.smooth(margins.tolist(), design.problem.optic.smallest_radius)
    faces = zip(design.problem.system.interfaces, pair.mirrors, strict=True)
    in_air = tuple(interface.surface_from_air(face) for interface, face in faces)
    return replace(pair, mirrors=in_air)


def _pair_with_room(design: Design, usual_margins: np.ndarray, margin: float | None) -> SmoothPair:
    """A pair whose surfaces reach as far as a given margin. Raises InputError if there is none."""
    if not margin:
        return _fitted_pair(design, usual_margins)

    if margin < WIDEST_MARGIN * usual_margins.min():
        for room in (margin, 2 * margin):
            with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
                pair = _fitted_pair(design, np.maximum(usual_margins, room))
                if _has_room(design, pair, margin):
                    return pair

    noun = design.problem.system.parts.noun
    advised = _smaller_margin(design, usual_margins, margin)
    raise InputError(
        f"margin is {margin:g}, but the {noun}s cannot be continued that "
        f"far; try {advised:g}, or leave it out"
    )


def _smaller_margin(design: Design, usual_margins: np.ndarray, refused: float) -> float:
    """A margin of two significant figures to advise in place of a refused one, or else 0."""
    # A margin below the usual one gets this very pair, so what is advised is known to work.
    pair = _fitted_pair(design, usual_margins)
    start = min(refused, usual_margins.min())
    for margin in start * _SHRINK[1:]:
        rounded = float(f"{margin:.2g}")
        if _has_room(design, pair, rounded):
            return rounded
    return 0


class _BareFaces:
    """The clearance and the obstruction of the lit faces alone.

    Bodies are only compared with these, since no size mends a design that is itself obstructed.
    """

    def __init__(self, design: Design) -> None:
        self.design = design
        self.gaps = clearance(design).gaps
        self.blocked = blocked_legs(design)

    def faces_made_worse(self, bodies: FaceMeshes, kept_share: float) -> set[int]:
        """The faces whose bodies newly block a leg, or keep no more than this share of a gap."""
        gaps = clearance(self.design, bodies=bodies).gaps
        tight_gaps = {
            name
            for name, bare_gap in self.gaps.items()
            if bare_gap > 0 and gaps[name] <= kept_share * bare_gap
        }
        crowding = {k for k, names in enumerate(_GAPS_OF_FACE) if tight_gaps.intersection(names)}

        newly_blocked = blocked_legs(self.design, bodies) - self.blocked
        blocking = {number - 1 for _, number in newly_blocked}  # these numbers count from 1
        return crowding | blocking
