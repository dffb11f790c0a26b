"""Both faces as B-spline surfaces, from one smooth potential, so that all paths stay equal."""

import logging
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from femreflector.design.smoothing.knots import graded_breaks, misplaced_by_spline
from femreflector.design.smoothing.patch import Patch
from femreflector.design.smoothing.potential import Fit
from femreflector.design.solution import Solution
from femreflector.geometry import semidefinite as cones
from femreflector.geometry.bounded_fit import FLOOR
from femreflector.geometry.coordinates import dot
from femreflector.geometry.inversion import invert_in_box
from femreflector.geometry.spline_surface import SmoothPair, SplineSurface
from femreflector.geometry.splines import DEGREE, Axis, Grid, Spline, grid_points
from femreflector.systems.system import Rays

log = logging.getLogger(__name__)

# Spans a side, level by level. The last keeps a STEP file of both faces under 25 MB.
SPANS = (12, 18, 27, 40, 60, 90, 110, 135, 200)
TRIAL_SPANS = 40  # a design that is not held by then is tried over the other side too
QUICK_SPANS = 90  # more take minutes, and are spent only to come within the tolerance
MOST_MIRROR_SPANS = 275
# The error of a creased design falls as this power of the spans. Levels that it shows to be too
# coarse only place the next one's knots, up to the last but one.
CREASED_ORDER = 2.0
STALLED = 0.85  # a level that leaves this share of the error is the last
FLOORS = FLOOR, 10 * FLOOR, 30 * FLOOR, 100 * FLOOR  # of the map's least stretch, over its mean
USELESS = 0.9  # misplaced: such a fit has nothing to do with the design
# What the fit of each face may add, as an RMS over the flux: to the beam's direction, in
# radians, and to where a ray lands, in tolerances of the target's smaller width.
TILT = 10e-6
SHIFT = 0.03


@dataclass(frozen=True, eq=False)
class _Level:
    fit: Fit
    potential: Spline
    misplaced: float
    spans: int

    @property
    def is_grooved(self) -> bool:
        """Whether it all but folds in the light, which leaves a sharp groove in the other face."""
        least = cones.least_eigenvalue(self.fit.matrices(self.potential.coefficients))
        return bool(least[self.fit.lit].min() < 10 * FLOOR)


def smooth_pair(solution: Solution, margins: tuple[float, float]) -> SmoothPair:
    """The pair with the fewest knots that holds the design, with room for these margins.

    Raises LinAlgError if there is none, as for a map that is far from converged.
    """
    tolerance = solution.problem.solver.aim
    goal = max(tolerance / 2, solution.estimated_misplaced + tolerance / 4)
    enough = solution.estimated_misplaced + tolerance
    enough = max(goal, 1.25 * tolerance) if solution.creased else enough
    early = [spans for spans in SPANS if spans <= TRIAL_SPANS]
    level = _refine(_first_level(Patch(solution, solution.side, margins)), early, goal, enough)
    if level.misplaced > 2 * goal:
        # Over the other side the map may jump, so that no fit exists there.
        with suppress(np.linalg.LinAlgError):
            other = Patch(solution, "target" if solution.side == "source" else "source", margins)
            rival = _refine(_first_level(other), early, goal, enough)
            # The design's own side is the one on which its map has no jump, and catches up later.
            in_time = level.misplaced * (level.spans / QUICK_SPANS) ** CREASED_ORDER <= enough
            spoilt = in_time and rival.is_grooved and not level.is_grooved
            level = rival if rival.misplaced < level.misplaced / 3 and not spoilt else level
    level = _refine(level, [spans for spans in SPANS if spans > TRIAL_SPANS], goal, enough)
    if not level.misplaced < USELESS:
        raise np.linalg.LinAlgError("no fit is both unfolded and near the design")
    return _unfolded_pair(level)


def _unfolded_pair(level: _Level) -> SmoothPair:
    """The faces of a level's potential, which is fitted again with a higher floor if one folds.

    The constraint is linearised at the spline's coefficients. Where the map is nearly flat, as at
    the dim rim of a diode's light, the error of that can exceed the floor.
    """
    patch = level.fit.patch
    for floor in FLOORS:
        potential = level.potential if floor == FLOOR else level.fit.unfolded(floor)
        if potential is None:
            continue
        potential = _anchored(patch, potential)
        faces = _mirror(patch, potential, 0), _mirror(patch, potential, 1)
        pair = SmoothPair(faces, max(*potential.spans, TRIAL_SPANS))
        interfaces = zip(patch.system.interfaces, faces, strict=True)
        if not any(each.is_folded(face.sampled(pair.fold_cells)) for each, face in interfaces):
            misplaced = level.misplaced if floor == FLOOR else misplaced_by_spline(patch, potential)
            return replace(pair, side=patch.side, estimated_misplaced=misplaced)
    raise np.linalg.LinAlgError("each fit that is near the design folds a face")


def _first_level(patch: Patch) -> _Level:
    """Even knots, only to learn how the map continues and where the next knots should go."""
    lit = patch.half_widths
    corner = patch.half_widths + patch.pad * (1 + 1j)
    breaks = np.interp(np.arange(13), [0, 2, 10, 12], [-corner, -lit, lit, corner])
    v = None
    for _ in range(6):
        fit = Fit(patch, (breaks.real, breaks.imag), v)
        v = fit.free()
    return _Level(fit, fit.free(), np.inf, SPANS[0])


def _refine(level: _Level, counts: list[int], goal: float, enough: float) -> _Level:
    """Aim for `goal`, but past QUICK_SPANS only for `enough`."""
    patch = level.fit.patch
    fit = level.fit
    guide = level.potential
    for spans in counts:
        if level.misplaced <= (goal if spans <= QUICK_SPANS else enough):
            break
        fit = Fit(patch, graded_breaks(fit, guide, spans), guide)
        expected = level.misplaced * (level.spans / spans) ** CREASED_ORDER
        passed = patch.solution.creased and expected > enough and spans < min(counts[-1], SPANS[-2])
        if passed or (v := fit.unfolded()) is None:
            guide = fit.free()
            continue
        last = level
        level = _Level(fit, v, misplaced_by_spline(patch, v), spans)
        guide = v
        message = "smoothing over the %s: %d spans a side, about %.2f%% misplaced"
        log.info(message, patch.side, spans, 100 * level.misplaced)
        if spans > QUICK_SPANS and level.misplaced > STALLED * last.misplaced:
            break  # more knots do not mend the design's own error
    return level


def _anchored(patch: Patch, v: Spline) -> Spline:
    """With the constant that gives the anchored distance along this map's own axial ray."""

    def ends(t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return patch.ends(t, patch.image(t, v.gradient(t), v(t)))

    axis = np.zeros(1, complex)
    t = patch.parameter(axis if patch.on_source else patch.solution.axial.y @ [1, 1j])
    t = invert_in_box(lambda t: ends(t)[0], axis, t, v.box)
    x, z = ends(t)
    lack = patch.system.equation.anchor_potential(z[0]) - patch.first_potential(x, z, v(t))[0]
    return Spline(v.axes, v.coefficients + (lack if patch.on_source else -lack))


def _rays(patch: Patch, v: Spline, grid: Grid) -> Rays:
    return patch.rays(grid_points(grid), v.gradient_on_grid(grid), v.on_grid(grid))


def _mirror(patch: Patch, v: Spline, k: int) -> SplineSurface:
    """The surface through the rays of v, with v's spans cut until it reflects as they do."""
    cells = [axis.cells(-(-200 // axis.spans)) for axis in v.axes]
    probes, widths = zip(*cells, strict=True)
    flux = patch.density(grid_points(probes)) * np.outer(*widths)
    rays = _rays(patch, v, probes)
    wanted = rays.on(k)[1]
    harm = _harm(patch, rays, k)
    # One face depends on v alone. The other needs its gradient, which is less smooth at a knot.
    doubled = patch.on_source != (k == 0)
    spans = np.sqrt(np.prod(v.spans))
    most = max(int(MOST_MIRROR_SPANS / spans), 1)
    for parts in sorted({min(parts, most) for parts in (1, 2, 3, 4, 6, 9, 13)}):
        first, second = (_divided(axis, parts, doubled) for axis in v.axes)
        points = _rays(patch, v, grid := [first.cuts(4), second.cuts(4)]).on(k)[0]
        mirror = SplineSurface(Spline.through((first, second), grid, points), patch.rim)
        normals = mirror.normals_on_grid(probes)
        side = np.sign(np.sum(flux * dot(normals, wanted)))
        error = np.linalg.norm(side * normals - wanted, axis=-1) * harm
        # However far a ray goes wrong, no more than its own flux is lost.
        error = np.sqrt(np.average(np.minimum(error, 50) ** 2, weights=flux))
        log.debug("mirror %d in %d parts: %.2g times the harm allowed", k + 1, parts, error)
        if error < 1:
            break
    return mirror if side > 0 else mirror.flipped()


def _divided(axis: Axis, parts: int, doubled: bool) -> Axis:
    knots = np.r_[Axis.on(axis.cuts(parts), DEGREE).knots, axis.breaks[1:-1] if doubled else []]
    return Axis(np.sort(knots), DEGREE)


def _harm(patch: Patch, rays: Rays, k: int) -> np.ndarray:
    """What a radian of error in face k's normal does to each ray, over what is allowed."""
    tilt = np.array(2.0)
    shift = np.array(0.0)
    if k == 0:
        # The ray meets face 2 at another place, whose normal differs.
        shift = 2 * np.linalg.norm(rays.second - rays.first, axis=-1)
        turns, steps = (
            np.linalg.norm(np.gradient(values, axis=(0, 1)), axis=-1)
            for values in (rays.second_normal, rays.second)
        )
        tilt = tilt + 2 * shift * (turns / np.maximum(steps, 1e-300)).max(axis=0)
    problem = patch.problem
    low, high = problem.target.outline.box
    allowed = SHIFT * problem.solver.aim * min((high - low).real, (high - low).imag)
    return np.maximum(tilt / TILT, (shift + tilt * abs(rays.w)) / allowed)
