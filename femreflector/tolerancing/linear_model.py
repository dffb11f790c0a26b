"""The delivered light of built systems, to first order in their errors.

This is a sensitivity analysis by finite differences. One trace for each error shows how the rays
move. Smooth fields are fitted to those motions, and they carry the cells of the aligned pattern
along. A built system therefore needs no rays of its own, and gains none of their noise.

Points in a plane are complex. A "rate" is a derivative with respect to one error, and an array of
rates has the errors along its first axis.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from femreflector.delivery.delivered import Delivered
from femreflector.delivery.light import model_of_light
from femreflector.design.design import Design
from femreflector.design.lit_region import lit_region
from femreflector.fem.threads import one_blas_thread
from femreflector.geometry.bins import (
    BINS,
    bilinear_histogram,
    block_sums,
    cell_centres,
    cell_grid,
    clamp_to_box,
)
from femreflector.geometry.coordinates import to_pairs
from femreflector.geometry.offsets import signed_distance
from femreflector.geometry.outlines import Outline
from femreflector.geometry.spline_fit import fit_scattered
from femreflector.problem.targets import CELLS
from femreflector.raytrace.arrival import angle_histogram, arrival_angle
from femreflector.raytrace.figures import BORDER, in_bins, window_of
from femreflector.raytrace.pattern import Pattern, WantedPattern
from femreflector.tolerancing.perturbed_system import STEP, PerturbedSystem, moved_share
from femreflector.tolerancing.wave_errors import WaveErrors

# The model's cells are twice as wide as a pattern's fine cells. They still tile the bins of the
# misplaced flux, and those of the uniformity. These are their numbers along one axis.
_BOX_CELLS = CELLS // 2  # on the outline's box
_BORDER_CELLS = BORDER // 2  # past each side of that box
_WINDOW_CELLS = _BOX_CELLS + 2 * _BORDER_CELLS

# The spans of the fitted splines, along each axis. The last two values are empirical.
_RAYS_PER_SPAN = 2.5  # fewer would pass the roughness of a mesh on to the fields
_SPANS_PER_BLUR = 2  # across the smallest detail that the source's size or wavelength leaves
_FEWEST_SPANS = 6

# A cell with less than this share of the brightest one's flux is dropped. A wave leaves no cell
# quite dark, and each one costs time.
_DARK = 1e-4
# A ray whose flux changes by this share in a tiny step has crossed the edge of a fibre's cone.
_FLUX_JUMP = 0.01
# The penalty on a compensator's travel: a twentieth of its longest weighs as the whole budget.
_TRAVEL_PENALTY = 20.0
# The misplaced share for each unit of RMS relative error in the bins, if the errors are Gaussian.
_MISPLACED_PER_RMS = 0.4


class _Rays(NamedTuple):
    """Traced rays, each field of shape (rays,); or their rates, of shape (errors, rays)."""

    flux: np.ndarray  # that arrives; its rates are relative
    on_target: np.ndarray  # where they land on the target plane
    angles: np.ndarray  # at which they arrive
    on_face: np.ndarray  # where they meet face 2, in its own chart
    path_errors: np.ndarray  # against a plane wave along a3


class _CellFields(NamedTuple):
    """How the light of each lit cell responds to the errors. Lengths are in cells."""

    gain_rates: np.ndarray  # (errors, cells): of its flux, relative
    shift_rates: np.ndarray  # (2, errors, cells): along a1 and a2 on the target
    room: np.ndarray  # (cells,): from its inner side to the rim of face 2; infinite beyond the rim
    rim_rates: np.ndarray  # (errors, cells): of its motion on face 2, along the rim's normal
    spill_rates: np.ndarray  # (errors, cells): of its motion on the target, along that normal


class _Edge(NamedTuple):
    """Where the rays lie relative to an outline at which light is lost."""

    depth: np.ndarray  # (rays,): the distance from the outline, positive inside
    outward_rates: np.ndarray  # (errors, rays): of the motion along its outward normal

    @classmethod
    def of(cls, outline: Outline, points: np.ndarray, rates: np.ndarray) -> "_Edge":
        depth, normal = signed_distance(outline, points)
        return cls(depth, (rates * normal.conj()).real)


class BuiltFigures(NamedTuple):
    """The figures of many built systems. Each array has one value for each system."""

    misplaced: np.ndarray
    uniformity: np.ndarray
    efficiency: np.ndarray
    peak: np.ndarray
    arrival_angle: np.ndarray
    moved: np.ndarray  # the share of the flux that the errors move to other bins


class _Change(NamedTuple):
    """How a perturbed system's pattern differs from the aligned one. Three figures are added."""

    misplaced: float
    uniformity: float
    peak: float
    kept: float  # the factor on the share that is on the target
    moved: float  # the share of the flux that lies in other bins

    @classmethod
    def between(cls, aligned: Pattern, perturbed: Pattern) -> "_Change":
        return cls(
            misplaced=perturbed.misplaced - aligned.misplaced,
            uniformity=perturbed.uniformity - aligned.uniformity,
            peak=perturbed.peak - aligned.peak,
            kept=perturbed.on_target / (aligned.on_target or 1),
            moved=moved_share(perturbed.cells, aligned.cells),
        )


class LinearModel:
    """Predicts the figures of built systems from the `light` of the aligned one.

    A system's errors are a row, with one size for each of `system.motions`.
    """

    def __init__(self, design: Design, system: PerturbedSystem, light: Delivered) -> None:
        self.system = system
        self.light = light
        self._target = design.problem.target
        self._window = window_of(self._target)
        self._rim = _rim_of_last_face(design)
        self._rays, self._rates = _rays_and_rates(system)

        cells = block_sums(light.cells, size=2)
        cells[cells < _DARK * cells.max()] = 0
        self._lit = np.nonzero(cells)
        self._lit_flux = cells[self._lit]
        self._fields = self._cell_fields()

        on_box = slice(_BORDER_CELLS, -_BORDER_CELLS)
        self._aligned_cells = cells[on_box, on_box]
        self._wanted = WantedPattern(self._target)

    def figures(self, errors: np.ndarray) -> BuiltFigures:
        """The figures after the adjustment, for errors of shape (systems, motions).

        The model gives only the change in each figure, which is applied to the aligned light's.
        """
        if self.system.waves is not None:
            return self._figures_by_waves(self.system.waves, self.adjusted(errors))

        errors = self.adjusted(errors) * model_of_light(self.light).linear_safety_factor
        aligned = Pattern(self._wanted, self._aligned_cells)
        patterns = (Pattern(self._wanted, self._perturbed_cells(row)) for row in errors)
        changes = [_Change.between(aligned, pattern) for pattern in patterns]

        # The light that stays on the target is estimated twice, and the lower estimate counts.
        # Rays show a sharp edge that crosses the outline, and cells show a wave's soft edge.
        total_flux_rates = self._fields.gain_rates @ self._lit_flux
        gains = 1 + errors @ total_flux_rates / (self._lit_flux.sum() or 1)
        kept_by_cells = gains * [change.kept for change in changes]
        kept = np.minimum(self._kept_by_rays(errors), kept_by_cells)
        return self._applied(changes, kept, errors)

    def _figures_by_waves(self, waves: WaveErrors, errors: np.ndarray) -> BuiltFigures:
        """The figures of adjusted systems, each from a wave of its own."""
        aligned, _ = waves.light(self.system.built(0 * errors[0]))

        def compared(system_errors: np.ndarray) -> tuple[_Change, float]:
            pattern, caught = waves.light(self.system.built(system_errors))
            change = _Change.between(aligned, pattern)
            return change, caught * change.kept

        with one_blas_thread(), ThreadPoolExecutor(max_workers=2) as pool:
            changes, kept = zip(*pool.map(compared, errors), strict=True)
        return self._applied(list(changes), np.array(kept), errors)

    def _applied(
        self, changes: list[_Change], kept: np.ndarray, errors: np.ndarray
    ) -> BuiltFigures:
        """The aligned light's figures with these changes, and with these shares of its efficiency.

        That light may have more waves than the model, and has the blur of any fine slopes.
        """
        light = self.light
        misplaced, uniformity, peak, _, moved = np.transpose(changes)
        return BuiltFigures(
            misplaced=np.clip(light.misplaced + misplaced, 0, 1),
            uniformity=np.clip(light.uniformity + uniformity, 0, 1),
            efficiency=light.efficiency * kept.clip(min=0),
            peak=np.maximum(light.peak + peak, 0),
            arrival_angle=self._arrival_angles(errors),
            moved=moved,
        )

    def _arrival_angles(self, errors: np.ndarray) -> np.ndarray:
        """Each system's arrival angle: the aligned light's, plus what the errors add."""
        rays = self._rays
        rates = self._rates
        aligned = arrival_angle(angle_histogram(abs(rays.angles), rays.flux))
        turned = abs(rays.angles + errors @ rates.angles)
        built = np.array([arrival_angle(angle_histogram(angles, rays.flux)) for angles in turned])
        return np.maximum(self.light.arrival_angle + built - aligned, 0)

    def path_errors(self, errors: np.ndarray) -> np.ndarray:
        """The RMS optical path that each adjusted system's errors add, without piston and tilt."""
        rays = self._rays
        roots = np.sqrt(rays.flux)[:, None]
        planes, _ = np.linalg.qr(roots * np.c_[np.ones(len(roots)), to_pairs(rays.on_target)])
        changes = roots * (self.adjusted(errors) @ self._rates.path_errors).T
        return np.linalg.norm(changes - planes @ (planes.T @ changes), axis=0)

    def adjusted(self, errors: np.ndarray) -> np.ndarray:
        """The errors, with the compensator's settings added."""
        return errors + errors @ self.adjustment

    @cached_property
    def adjustment(self) -> np.ndarray:
        """The matrix [error, motion] of the compensator's settings for each unit of each error.

        They are the damped least-squares settings of someone who watches the target.
        """
        count = len(self.system.motions)
        matrix = np.zeros((count, count))
        places = self.system.compensator.places
        if not places:
            return matrix

        rates = self._observable_rates()
        compensator = replace(self.system.compensator, penalty=_TRAVEL_PENALTY)
        matrix[:, places] = compensator.settings(jacobian=rates[places].T, changes=rates.T).T
        return matrix

    def _observable_rates(self) -> np.ndarray:
        """The rates [error, observable] of what the compensator tries to restore.

        The observables are the flux in each bin, the light that face 2 loses, and the rays'
        directions. Each is divided by its budget, as `Compensator` takes them.
        """
        system = self.system

        # As in a chi-square, a bin's change is divided by the root of its flux. That flux is first
        # averaged with a typical bin's, so that a dark bin has a finite weight.
        bin_flux = in_bins(self._aligned_cells, BINS).ravel()
        typical_flux = (bin_flux @ bin_flux / (bin_flux.sum() or 1)) or 1.0
        pattern_rates = self._bin_rates() / np.sqrt((bin_flux + typical_flux) / 2)

        at_rim = self._fields.room < 1
        loss_rates = self._fields.rim_rates[:, at_rim] * self._lit_flux[at_rim] / 2
        flux_rates = np.c_[pattern_rates, loss_rates / math.sqrt(typical_flux)]

        weighted_angle_rates = self._rates.angles * np.sqrt(self._rays.flux)
        angle_rates = to_pairs(weighted_angle_rates).reshape(len(system.motions), -1)

        misplaced_budget = system.budget[0]
        flux_rates *= _MISPLACED_PER_RMS / misplaced_budget
        return np.c_[flux_rates, angle_rates / system.angle_budget]

    def _bin_rates(self) -> np.ndarray:
        """The rates [error, bin] of the flux in each bin, by central differences of the model."""
        rows = []
        for errors in np.diag(100 * STEP * self.system.largest):
            step = errors.sum()  # only one error is not zero
            difference = self._perturbed_cells(errors) - self._perturbed_cells(-errors)
            rows.append(in_bins(difference / step / 2, BINS).ravel())
        return np.array(rows)

    def _cell_fields(self) -> _CellFields:
        """At each lit cell, the mean gain and the mean motions of the rays that land there."""
        rates = self._rates
        on_target = rates.on_target
        on_face = rates.on_face
        at_rays = np.r_[rates.flux, on_target.real, on_target.imag, on_face.real, on_face.imag]
        gain_rates, target_x, target_y, face_x, face_y = np.split(self._at_lit_cells(at_rays), 5)

        low, high = self._window
        cell = (high - low) / _WINDOW_CELLS
        centres = cell_centres(self._window, _WINDOW_CELLS)[self._lit]
        depth, normal = signed_distance(self._rim, centres)
        if not self.system.problem.system.interfaces[-1].outgoing:
            depth[:] = -np.inf  # this rim does not lie over the target, so only the rays show it
        width = abs(normal.real * cell.real) + abs(normal.imag * cell.imag)  # along the normal
        return _CellFields(
            gain_rates=gain_rates,
            shift_rates=np.array([target_x / cell.real, target_y / cell.imag]),
            room=np.where(depth > -width / 2, depth / width + 0.5, np.inf),
            rim_rates=(face_x * normal.real + face_y * normal.imag) / width,
            spill_rates=(target_x * normal.real + target_y * normal.imag) / width,
        )

    def _at_lit_cells(self, at_rays: np.ndarray) -> np.ndarray:
        """Take values [field, ray] to [field, lit cell], by a flux-weighted spline fit."""
        landings = self._rays.on_target
        in_window = clamp_to_box(self._window, landings) == landings
        axes, coefficients = fit_scattered(
            points=landings[in_window],
            weights=self._rays.flux[in_window],
            fields=at_rays[:, in_window],
            spans=self._spans(),
        )

        # Beyond the outermost rays, a field keeps the value that it has there.
        bases = []
        for axis, centres in zip(axes, cell_grid(self._window, _WINDOW_CELLS), strict=True):
            clamped = centres.clip(axis.breaks[0], axis.breaks[-1])
            bases.append(axis.basis(clamped).toarray())
        x_basis, y_basis = bases
        at_cells = x_basis @ coefficients @ y_basis.T
        return at_cells[:, *self._lit]

    def _spans(self) -> np.ndarray:
        """The spline's spans along each axis: enough to resolve the blur, if the rays allow it."""
        size = np.diff(self._target.outline.box)[0]
        spans = _SPANS_PER_BLUR * to_pairs(size) / (self.light.blur or 1e-300)
        most_spans = math.sqrt(self.system.rays) / _RAYS_PER_SPAN
        return spans.clip(max=most_spans).clip(min=_FEWEST_SPANS).astype(int)

    def _perturbed_cells(self, errors: np.ndarray) -> np.ndarray:
        """One system's shares of the flux, in the cells of the outline's box.

        Each lit cell moves as a uniform block, which is bilinear (cloud-in-cell) binning.
        """
        fields = self._fields
        flux = self._lit_flux * (1 + errors @ fields.gain_rates).clip(min=0)
        flux *= self._lit_flux.sum() / (flux.sum() or 1)

        # The strip of a cell that passes the rim of face 2 is lost, and the whole cell is dimmed
        # for it. As the cell moves outward by the share `spill` of its width, it would lose some of
        # the same light again. That much is taken off the strip.
        spill = (errors @ fields.spill_rates).clip(0, 1)
        lost_strip = (errors @ fields.rim_rates - spill * (1 - spill)).clip(min=0)
        flux *= ((fields.room - lost_strip) / fields.room.clip(max=1)).clip(0, 1)

        # Light that leaves the box collects in guard cells, one before it and two after it.
        in_window = errors @ fields.shift_rates + self._lit
        positions = (in_window - (_BORDER_CELLS - 1)).clip(0, _BOX_CELLS + 1)
        indices = positions.astype(np.intp)
        with_guards = bilinear_histogram(indices, positions - indices, flux, side=_BOX_CELLS + 3)
        return with_guards[1:-2, 1:-2]

    def _kept_by_rays(self, errors: np.ndarray) -> np.ndarray:
        """Each system's flux inside the outline, over the aligned system's, from the moved rays."""
        outline = self._target_edge
        rim = self._rim_edge
        is_inside = outline.depth > errors @ outline.outward_rates
        meets_face = rim.depth.clip(min=0) >= errors @ rim.outward_rates
        gains = (1 + errors @ self._rates.flux).clip(min=0)

        flux = self._rays.flux
        aligned_flux = (flux @ (outline.depth > 0)) or 1
        return ((is_inside & meets_face) * gains) @ flux / aligned_flux

    @cached_property
    def _target_edge(self) -> _Edge:
        return _Edge.of(self._target.outline, self._rays.on_target, self._rates.on_target)

    @cached_property
    def _rim_edge(self) -> _Edge:
        return _Edge.of(self._rim, self._rays.on_face, self._rates.on_face)


def _rim_of_last_face(design: Design) -> Outline:
    """The outline of the last face, in its own chart."""
    made = design.made
    if made.splines:
        return made.splines[-1].outline
    return lit_region(made.solution, made.solution.system.faces[-1]).outline


def _rays_and_rates(system: PerturbedSystem) -> tuple[_Rays, _Rays]:
    """The aligned rays, whose fluxes sum to 1, and their rates by forward differences.

    A ray that has no derivative is left out: one that is lost, or whose flux jumps, in any step.
    """
    steps = STEP * system.largest
    aligned = _traced(system, np.zeros(len(steps)))
    moved = _stacked([_traced(system, errors) for errors in np.diag(steps)])
    with np.errstate(all="ignore"):
        changes = _Rays(
            flux=moved.flux / aligned.flux - 1,
            on_target=moved.on_target - aligned.on_target,
            angles=moved.angles - aligned.angles,
            on_face=moved.on_face - aligned.on_face,
            path_errors=moved.path_errors - aligned.path_errors,
        )

    has_steady_flux = (abs(changes.flux) < _FLUX_JUMP).all(axis=0)
    always_lands = np.isfinite(changes.on_target).all(axis=0)
    usable = has_steady_flux & always_lands
    rays = _Rays._make(values[usable] for values in aligned)
    rates = _Rays._make(change[:, usable] / steps[:, None] for change in changes)
    return rays._replace(flux=rays.flux / rays.flux.sum()), rates


def _stacked(traces: list[_Rays]) -> _Rays:
    """Join traces, so that each field has a row for each of them."""
    return _Rays._make(np.array(rows) for rows in zip(*traces, strict=True))


def _traced(system: PerturbedSystem, errors: np.ndarray) -> _Rays:
    tracer, emitter, poses = system.built(errors)
    bundle = tracer.follow(0, system.rays, emitter, poses)
    arrivals = tracer.arrivals(bundle)

    # The hits on the last face are moved back with it, to where it stands in the aligned system.
    hits = poses.faces[-1].inverse().move(bundle.legs[-1].origins)
    return _Rays(
        flux=bundle.flux * bundle.reflectance,
        on_target=arrivals.places,
        angles=arrivals.angles,
        on_face=system.problem.system.interfaces[-1].chart.through(hits),
        path_errors=arrivals.path_errors,
    )
