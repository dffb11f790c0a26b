"""The delivered light of built systems, to first order in their errors.

One trace for each error shows how the rays move. Smooth fields are fitted to those motions, and
carry the delivered pattern along. So a system costs no rays, and gains none of their noise.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from femreflector.delivery.delivered import Delivered
from femreflector.delivery.light import model_of_light
from femreflector.design.design import Design
from femreflector.geometry.bins import (
    BINS,
    bilinear_histogram,
    block_sums,
    cell_centres,
    cell_grid,
    clamp_to_box,
    misplaced_share,
)
from femreflector.geometry.coordinates import to_pairs
from femreflector.geometry.offsets import signed_distance
from femreflector.geometry.spline_fit import fit_scattered
from femreflector.problem.targets import CELLS
from femreflector.raytrace.figures import BORDER, in_bins, window_of
from femreflector.raytrace.pattern import Pattern, WantedPattern
from femreflector.tolerancing.perturbed_system import STEP, PerturbedSystem

_INNER, _BORDER = CELLS // 2, BORDER // 2  # in cells twice as wide, which still tile both bins
_SIDE = _INNER + 2 * _BORDER
_RAYS_PER_SPAN = 2.5  # along each axis; fewer would pass the roughness of a mesh on to the fields
_SPANS_PER_BLUR = 2
_FEWEST_SPANS = 6
_DARK = 1e-4  # of the brightest cell: a wave leaves none quite dark, and each one costs time
_JUMP = 0.01  # a ray whose flux changes more in a tiny step has crossed the edge of a fibre's cone
# The penalty on a compensator's travel: a twentieth of its longest weighs as the whole budget.
_TRAVEL_PENALTY = 20.0
_MISPLACED_PER_RMS = 0.4  # of Gaussian errors in the bins


class _Rays(NamedTuple):
    """Or their derivatives, with the errors along the first axis. Places are complex."""

    light: np.ndarray
    y: np.ndarray
    angles: np.ndarray
    on_face: np.ndarray  # where they meet face 2, in its own chart


class BuiltFigures(NamedTuple):
    """One value for each built system."""

    misplaced: np.ndarray
    uniformity: np.ndarray
    efficiency: np.ndarray
    moved: np.ndarray  # the share of the flux that the errors move to other bins


class LinearModel:
    """Errors are rows, with one number for each of the system's motions."""

    def __init__(self, design: Design, system: PerturbedSystem, light: Delivered) -> None:
        self.system = system
        self.light = light
        self._target = design.problem.target
        self._window = window_of(self._target)
        made = design.made
        self._rim = (
            made.splines[1].outline if made.splines else made.solution.system.equation.outline.hull
        )
        self._rays, self._rates = _derivatives(system)
        cells = block_sums(light.cells, 2)
        cells[cells < _DARK * cells.max()] = 0
        self._lit = np.nonzero(cells)
        self._cells = cells[self._lit]
        self._places = cell_centres(self._window, _SIDE)[self._lit]
        self._fit()
        self._wanted = WantedPattern(self._target)
        self._aligned = cells[_BORDER:-_BORDER, _BORDER:-_BORDER]

    def figures(self, errors: np.ndarray) -> BuiltFigures:
        """Once each system is adjusted. The model gives only the change from the aligned light."""
        light = self.light
        errors = self.adjusted(errors) * model_of_light(light).linear_safety_factor
        aligned = Pattern(self._wanted, self._aligned)
        rows = []
        for each in errors:
            pattern = Pattern(self._wanted, self._pattern(each))
            moved = misplaced_share(in_bins(pattern.cells - aligned.cells, BINS))
            rows.append([pattern.misplaced, pattern.uniformity, pattern.on_target, moved])
        misplaced, uniformity, on_target, moved_shares = np.transpose(rows)

        # Rays see a sharp edge pass the outline, and cells see a wave's soft one. The worse counts.
        gains = 1 + errors @ (self._gains @ self._cells) / (self._cells.sum() or 1)
        kept = np.minimum(self._kept(errors), gains * on_target / (aligned.on_target or 1))
        return BuiltFigures(
            misplaced=np.clip(light.misplaced + misplaced - aligned.misplaced, 0, 1),
            uniformity=np.clip(light.uniformity + uniformity - aligned.uniformity, 0, 1),
            efficiency=light.efficiency * kept.clip(min=0),
            moved=moved_shares,
        )

    def adjusted(self, errors: np.ndarray) -> np.ndarray:
        return errors + errors @ self.adjustment

    @cached_property
    def adjustment(self) -> np.ndarray:
        """What each error adds to the compensators, as one who watches the target would set them.

        It is the least-squares setting for the pattern, the light that face 2 loses, and the
        rays' directions, each over its budget.
        """
        system = self.system
        count = len(self.system.motions)
        matrix = np.zeros((count, count))
        if not system.compensator.places:
            return matrix
        level = in_bins(self._aligned, BINS).ravel()
        usual = level @ level / (level.sum() or 1) or 1.0
        steps = np.diag(100 * STEP * system.largest)
        patterns = [(self._pattern(step) - self._pattern(-step)) / step.sum() / 2 for step in steps]
        changes = np.array([in_bins(each, BINS).ravel() for each in patterns])
        at_rim = self._room < 1
        lost = self._outward[:, at_rim] * self._cells[at_rim] / 2
        flux = np.c_[changes / np.sqrt((level + usual) / 2), lost / math.sqrt(usual)]
        turns = to_pairs(self._rates.angles * np.sqrt(self._rays.light)).reshape(count, -1)
        rows = np.c_[_MISPLACED_PER_RMS * flux / system.budget[0], turns / system.budget[1:].min()]
        compensator = replace(system.compensator, penalty=_TRAVEL_PENALTY)
        matrix[:, compensator.places] = compensator.settings(rows[compensator.places].T, rows.T).T
        return matrix

    def _fit(self) -> None:
        """At each lit cell, the mean gain of the rays that land there, and their mean motions."""
        rays = self._rays
        rates = self._rates
        low, high = self._window
        seen = clamp_to_box(self._window, rays.y) == rays.y
        size = np.diff(self._target.outline.box)[0]
        cell = (high - low) / _SIDE
        fields = np.r_[rates.light, rates.y.real, rates.y.imag]
        fields = np.r_[fields, rates.on_face.real, rates.on_face.imag][:, seen]
        spans = _SPANS_PER_BLUR * to_pairs(size) / (self.light.blur or 1e-300)
        spans = spans.clip(max=math.sqrt(self.system.rays) / _RAYS_PER_SPAN).clip(min=_FEWEST_SPANS)
        axes, fitted = fit_scattered(rays.y[seen], rays.light[seen], fields, spans.astype(int))
        # Past the rays, a field keeps its value at their edge.
        along, across = (
            axis.basis(at.clip(*axis.breaks[[0, -1]])).toarray()
            for axis, at in zip(axes, cell_grid(self._window, _SIDE), strict=True)
        )
        fitted = along @ fitted @ across.T
        self._gains, d1, d2, m1, m2 = np.split(fitted[:, *self._lit], 5)
        self._moves = np.array([d1 / cell.real, d2 / cell.imag])
        depth, normal = signed_distance(self._rim, self._places)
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
        return bilinear_histogram(whole, places - whole, flux, _INNER + 3)[1:-2, 1:-2]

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
            (*signed_distance(edge, getattr(self._rays, k)), getattr(self._rates, k))
            for edge, k in both
        )
        return [(depth, (rates * normal.conj()).real) for depth, normal, rates in found]


def _derivatives(system: PerturbedSystem) -> tuple[_Rays, _Rays]:
    """The aligned rays with their shares of the light, and the rates; that of light is relative."""
    steps = STEP * system.largest
    aligned = _traced(system, 0 * steps)
    moved = _Rays(
        *map(np.array, zip(*(_traced(system, step) for step in np.diag(steps)), strict=True))
    )
    with np.errstate(all="ignore"):
        shifts = (after - before for after, before in zip(moved[1:], aligned[1:], strict=True))
        changes = _Rays(moved.light / aligned.light - 1, *shifts)
    good = (abs(changes.light) < _JUMP).all(axis=0) & np.isfinite(changes.y).all(axis=0)
    rays = _Rays(*(each[good] for each in aligned))
    rates = _Rays(*(each[:, good] / steps[:, None] for each in changes))
    return rays._replace(light=rays.light / rays.light.sum()), rates


def _traced(system: PerturbedSystem, errors: np.ndarray) -> _Rays:
    tracer, emitter, poses = system.built(errors)
    bundle = tracer.follow(0, system.rays, emitter, poses)
    arrivals = tracer.arrivals(bundle)
    on_last_face = poses.faces[-1].inverse().move(bundle.legs[-1].origins)
    on_face = system.problem.system.interfaces[-1].chart.through(on_last_face)
    return _Rays(bundle.flux * bundle.reflectance, arrivals.places, arrivals.angles, on_face)
