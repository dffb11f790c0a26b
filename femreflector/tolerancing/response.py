"""The delivered light of built systems, to first order in their errors.

One trace for each error shows how the rays move. Smooth fields are fitted to those motions, and
carry the delivered pattern along. So a system costs no rays, and gains none of their noise.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from femreflector.delivery.light import Delivered
from femreflector.design.design import Design
from femreflector.geometry.bins import (
    blocks,
    cell_centres,
    cell_grid,
    into_box,
    misplaced_share,
    shared_out,
)
from femreflector.geometry.coordinates import to_pairs
from femreflector.geometry.offsets import depth_in
from femreflector.geometry.spline_fit import fit_scattered
from femreflector.problem.targets import BINS, CELLS
from femreflector.raytrace.detector import arrivals
from femreflector.raytrace.figures import BORDER, UNIFORMITY_BINS, bright_ratios, in_bins, window_of
from femreflector.tolerancing.misalignment import STEP, Rig

WAVES = 1.2  # errors count so many times for a wave, whose corrected detail the rays do not meet
_INNER, _BORDER = CELLS // 2, BORDER // 2  # in cells twice as wide, which still tile both bins
_SIDE = _INNER + 2 * _BORDER
_RAYS_PER_SPAN = 2.5  # along each axis; fewer would pass the roughness of a mesh on to the fields
_SPANS_PER_BLUR = 2
_FEWEST_SPANS = 6
_DARK = 1e-4  # of the brightest cell: a wave leaves none quite dark, and each one costs time
_JUMP = 0.01  # a ray whose flux changes more in a tiny step has crossed the edge of a fibre's cone
_DEAR = 0.05  # of the largest error: so long a travel of a compensator weighs as the whole budget
_MISPLACED_PER_RMS = 0.4  # of Gaussian errors in the bins


class _Rays(NamedTuple):
    """Or their derivatives, with the errors along the first axis. Places are complex."""

    light: np.ndarray
    y: np.ndarray
    angles: np.ndarray
    on_face: np.ndarray  # where they meet face 2, in its own chart


class Response:
    """Errors are rows, with one number for each of the rig's motions."""

    def __init__(self, design: Design, rig: Rig, light: Delivered) -> None:
        self.rig = rig
        self.light = light
        self._target = design.problem.target
        self._window = window_of(self._target)
        made = design.made
        self._rim = made.splines[1].outline if made.splines else made.solution.system.outline.hull
        self._rays, self._rates = _derivatives(rig)
        cells = blocks(light.cells, 2)
        cells[cells < _DARK * cells.max()] = 0
        self._lit = np.nonzero(cells)
        self._cells = cells[self._lit]
        self._places = cell_centres(self._window, _SIDE)[self._lit]
        self._fit()
        wanted = self._target.wanted(CELLS)
        self._wanted = in_bins(wanted, BINS)
        ideal = in_bins(wanted, UNIFORMITY_BINS)
        self._ideal = np.where(np.isnan(bright_ratios(light.cells, wanted)), np.nan, ideal)
        self._aligned = cells[_BORDER:-_BORDER, _BORDER:-_BORDER]
        self._inside = self._target.is_lit(cell_centres(self._target.outline.box, _INNER))

    def figures(self, errors: np.ndarray) -> np.ndarray:
        """For each system: misplaced, uniformity, efficiency, and the share that errors move."""
        light = self.light
        rows = []
        errors = self.adjusted(errors) * (WAVES if light.model == "waves" else 1)
        for pattern in map(self._pattern, errors):
            moved = misplaced_share(_binned(pattern - self._aligned, BINS))
            rows.append([*self._judged(pattern), moved])
        misplaced, uniformity, inside, moved = np.transpose(rows)
        own = self._judged(self._aligned)
        # Rays see a sharp edge pass the outline, and cells a wave's soft one.
        gains = 1 + errors @ (self._gains @ self._cells) / (self._cells.sum() or 1)
        kept = np.minimum(self._kept(errors), gains * inside / (own[2] or 1))
        added = light.misplaced + misplaced - own[0], light.uniformity + uniformity - own[1]
        return np.c_[np.clip(added, 0, 1).T, light.efficiency * kept.clip(min=0), moved]

    def adjusted(self, errors: np.ndarray) -> np.ndarray:
        return errors + errors @ self.adjustment

    @cached_property
    def adjustment(self) -> np.ndarray:
        """What each error adds to the compensators, as one who watches the target would set them.

        It is the least-squares setting for the pattern, the light that face 2 loses, and the
        rays' directions, each over its budget.
        """
        rig = self.rig
        count = len(self.rig.motions)
        matrix = np.zeros((count, count))
        if not rig.adjusted:
            return matrix
        level = _binned(self._aligned, BINS).ravel()
        usual = level @ level / (level.sum() or 1) or 1.0
        steps = np.diag(100 * STEP * rig.largest)
        patterns = [(self._pattern(step) - self._pattern(-step)) / step.sum() / 2 for step in steps]
        changes = np.array([_binned(each, BINS).ravel() for each in patterns])
        at_rim = self._room < 1
        lost = self._outward[:, at_rim] * self._cells[at_rim] / 2
        flux = np.c_[changes / np.sqrt((level + usual) / 2), lost / math.sqrt(usual)]
        turns = to_pairs(self._rates.angles * np.sqrt(self._rays.light)).reshape(count, -1)
        rows = np.c_[_MISPLACED_PER_RMS * flux / rig.budget[0], turns / rig.budget[1:].min()]
        own = rows[rig.adjusted]
        normal = own @ own.T + np.diag((_DEAR * rig.largest[rig.adjusted]) ** -2)
        matrix[:, rig.adjusted] = -np.linalg.solve(normal, own @ rows.T).T
        return matrix

    def _fit(self) -> None:
        """At each lit cell, the mean gain of the rays that land there, and their mean motions."""
        rays = self._rays
        rates = self._rates
        low, high = self._window
        seen = into_box(self._window, rays.y) == rays.y
        size = np.diff(self._target.outline.box)[0]
        cell = (high - low) / _SIDE
        fields = np.r_[rates.light, rates.y.real, rates.y.imag]
        fields = np.r_[fields, rates.on_face.real, rates.on_face.imag][:, seen]
        spans = _SPANS_PER_BLUR * to_pairs(size) / (self.light.blur or 1e-300)
        spans = spans.clip(max=math.sqrt(self.rig.rays) / _RAYS_PER_SPAN).clip(min=_FEWEST_SPANS)
        axes, fitted = fit_scattered(rays.y[seen], rays.light[seen], fields, spans.astype(int))
        # Past the rays, a field keeps its value at their edge.
        along, across = (
            axis.basis(at.clip(*axis.breaks[[0, -1]])).toarray()
            for axis, at in zip(axes, cell_grid(self._window, _SIDE), strict=True)
        )
        fitted = along @ fitted @ across.T
        self._gains, d1, d2, m1, m2 = np.split(fitted[:, *self._lit], 5)
        self._moves = np.array([d1 / cell.real, d2 / cell.imag])
        depth, normal = depth_in(self._rim, self._places)
        across = abs(normal.real * cell.real) + abs(normal.imag * cell.imag)
        # In cells: from a cell's inner side to the rim of face 2, and the motions towards that.
        self._room = np.where(depth > -across / 2, depth / across + 0.5, np.inf)
        self._outward = (m1 * normal.real + m2 * normal.imag) / across
        self._spill = (d1 * normal.real + d2 * normal.imag) / across

    def _pattern(self, errors: np.ndarray) -> np.ndarray:
        """Shares in the cells of the outline's box. Each cell moves as an even block."""
        flux = self._cells * (1 + errors @ self._gains).clip(min=0)
        flux *= self._cells.sum() / (flux.sum() or 1)
        # Light that misses face 2 is lost. A cell is thinned evenly, and would then lose the same
        # light again as it moves out by a part of its width.
        spill = (errors @ self._spill).clip(0, 1)
        strip = (errors @ self._outward - spill * (1 - spill)).clip(min=0)
        flux *= ((self._room - strip) / self._room.clip(max=1)).clip(0, 1)
        places = (errors @ self._moves + self._lit - (_BORDER - 1)).clip(0, _INNER + 1)
        whole = places.astype(np.intp)
        return shared_out(whole, places - whole, flux, _INNER + 3)[1:-2, 1:-2]

    def _judged(self, pattern: np.ndarray) -> np.ndarray:
        """What is misplaced, the uniformity, and the share within the outline."""
        ratio = (_binned(pattern, UNIFORMITY_BINS) / self._ideal)[self._ideal > 0]
        misplaced = misplaced_share(_binned(pattern, BINS) - self._wanted)
        return np.array([misplaced, ratio.min() / (ratio.mean() or 1), pattern[self._inside].sum()])

    def _kept(self, errors: np.ndarray) -> np.ndarray:
        """The light within the outline, over the aligned system's, by the rays themselves."""
        light = self._rays.light
        gains = self._rates.light
        (depth, outward), (room, to_rim) = self._edges
        aligned = light @ (depth > 0) or 1
        kept = (depth > errors @ outward) & (room.clip(min=0) >= errors @ to_rim)
        return (kept * (1 + errors @ gains).clip(min=0)) @ light / aligned

    @cached_property
    def _edges(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For the outline and the rim of face 2: each ray's depth, and the rates of its loss."""
        both = (self._target.outline, "y"), (self._rim, "on_face")
        found = (
            (*depth_in(edge, getattr(self._rays, k)), getattr(self._rates, k)) for edge, k in both
        )
        return [(depth, (rates * normal.conj()).real) for depth, normal, rates in found]


def _derivatives(rig: Rig) -> tuple[_Rays, _Rays]:
    """The aligned rays with their shares of the light, and the rates; that of light is relative."""
    steps = STEP * rig.largest
    aligned = _traced(rig, 0 * steps)
    moved = _Rays(
        *map(np.array, zip(*(_traced(rig, step) for step in np.diag(steps)), strict=True))
    )
    with np.errstate(all="ignore"):
        shifts = (after - before for after, before in zip(moved[1:], aligned[1:], strict=True))
        changes = _Rays(moved.light / aligned.light - 1, *shifts)
    good = (abs(changes.light) < _JUMP).all(axis=0) & np.isfinite(changes.y).all(axis=0)
    rays = _Rays(*(each[good] for each in aligned))
    rates = _Rays(*(each[:, good] / steps[:, None] for each in changes))
    return rays._replace(light=rays.light / rays.light.sum()), rates


def _traced(rig: Rig, errors: np.ndarray) -> _Rays:
    tracer, emitter, poses = rig.system(errors)
    bundle = tracer.follow(0, rig.rays, emitter, poses)
    system = rig.problem.system
    second = poses[2]
    assert second is not None
    y, angles, _ = arrivals(bundle, system, None)
    on_face = system.interfaces[1].chart.through(second.inverse().move(bundle.legs[2].origins))
    return _Rays(bundle.flux * bundle.reflectance, y, angles, on_face)


def _binned(pattern: np.ndarray, bins: int) -> np.ndarray:
    return blocks(pattern, _INNER // bins)
