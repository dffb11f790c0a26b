"""Margins and thicknesses: the user's, or else the usual ones, shrunk to stay out of the light."""

from contextlib import suppress

import numpy as np

from femreflector.cad.sag import UPRIGHT
from femreflector.cad.solid import Solid
from femreflector.delivery.stop import MARGIN
from femreflector.design.design import Design
from femreflector.errors import InputError
from femreflector.geometry.curvature import smallest_concave_radius
from femreflector.geometry.mirror import Mirror
from femreflector.geometry.spline_mirror import SmoothPair, SplineMirror
from femreflector.layouts.clearance import clearance
from femreflector.layouts.obstruction import obstruction

THICKNESS = 1 / 6  # of the aperture's larger width
KEPT_CLEARANCE = 1 / 3  # of the bare mirrors'
WIDEST_MARGIN = 100  # times the usual one
HALVINGS = 8
_SHRINK = 0.7 ** np.arange(12)
# The gaps that a larger mirror 1, or 2, narrows.
_GAPS = ("mirror1_leg3", "mirrors"), ("mirror2_leg1", "mirrors")


def sized_solids(
    design: Design, margin: float | None, thickness: float | None
) -> tuple[SmoothPair, list[Solid]]:
    frames, faces = design.made.frames, design.mirrors
    widths = np.array([np.ptp(frames[k].to_local(faces[k].points)[:, :2], axis=0) for k in (0, 1)])
    margins, thicknesses = MARGIN * widths.min(axis=1), THICKNESS * widths.max(axis=1)
    pair = _with_room(design, margins, margin)

    scales = np.ones(2)

    def suits_tool(face: SplineMirror) -> bool:
        tool = design.problem.optic.smallest_radius
        return not tool or smallest_concave_radius(face.sampled()) >= tool

    def solid(k: int) -> Solid:
        for wide in [margin] if margin is not None else [*margins[k] * scales[k] * _SHRINK, 0]:
            face = pair.mirrors[k].widened(wide)
            # A margin may be more sharply concave than the lit face.
            if face and not is_folded(design, pair, k, face) and suits_tool(face):
                break
        assert face is not None
        return Solid(face, frames[k], float(wide), float(thickness or thicknesses[k] * scales[k]))

    solids = [solid(0), solid(1)]
    if margin is None or thickness is None:
        limits = _Limits(design)
        for _ in range(HALVINGS):
            if not (culprits := limits.passed_by(solids)):
                break
            for k in culprits:
                scales[k] /= 2
                solids[k] = solid(k)
    return pair, solids


def is_folded(design: Design, pair: SmoothPair, k: int, face: SplineMirror) -> bool:
    """Whether face k, within the edge of `face`, anywhere turns its back on the light."""
    return not (design.problem.system.interfaces[k].cosines(face.sampled(8 * pair.spans)) > 0).all()


def is_upright(design: Design, k: int) -> bool:
    """Whether face k is a height over the plane of its own frame."""
    return bool((design.mirrors[k].normals @ design.made.frames[k].axes[2]).min() > UPRIGHT)


def body(solid: Solid) -> Mirror:
    """A coarse mesh of all that could stand in the light."""
    return solid.mesh(40) if solid.sag.exists else solid.face.sampled(40)


def _with_room(design: Design, usual: np.ndarray, margin: float | None) -> SmoothPair:
    """A pair whose surfaces reach as far as a given margin."""
    if not margin:
        return design.made.smooth((usual[0], usual[1]))
    for spare in (1, 2) if margin < WIDEST_MARGIN * usual.min() else ():
        first, second = np.maximum(usual, spare * margin).tolist()
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            pair = design.made.smooth((first, second))
            faces = [mirror.widened(margin) for mirror in pair.mirrors]
            if all(face and not is_folded(design, pair, k, face) for k, face in enumerate(faces)):
                return pair
    raise InputError(
        f"margin is {margin:g}, but the mirrors cannot be continued that far; "
        f"try {usual.min():.2g}, or leave it out"
    )


class _Limits:
    """Holds solids to what the bare mirrors achieve: no size mends a design that is obstructed."""

    def __init__(self, design: Design) -> None:
        self.upright = [is_upright(design, k) for k in (0, 1)]
        self.design, self.gaps = design, clearance(design).gaps
        self.blocked = {(b.leg, b.mirror) for b in obstruction(design).obstructions}

    def passed_by(self, solids: list[Solid]) -> set[int]:
        bodies = body(solids[0]), body(solids[1])
        blocked = {(b.leg, b.mirror) for b in obstruction(self.design, bodies).obstructions}
        gaps = clearance(self.design, bodies=bodies).gaps
        tight = {k for k, gap in self.gaps.items() if gap > 0 and gaps[k] < KEPT_CLEARANCE * gap}
        # A margin may curl over although the lit face does not.
        curled = {k for k in (0, 1) if self.upright[k] and not solids[k].sag.exists}
        near = {k for k in (0, 1) if tight & set(_GAPS[k])}
        return curled | near | {mirror - 1 for _, mirror in blocked - self.blocked}
