"""Both faces as B-spline surfaces, from one smooth potential, so that all paths stay equal.

The potential is fitted on finer and finer knots, level by level, until its map misplaces little
enough flux. Each face is then a surface through the points of that potential's rays.
"""

import logging
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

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
from femreflector.geometry.splines import DEGREE, Axis, Grid, Spline, grid_points, row_strips
from femreflector.systems.interfaces import Interface
from femreflector.systems.system import Rays

log = logging.getLogger(__name__)

# Spans a side, level by level. The last keeps a STEP file of both faces under 25 MB.
SPANS = (12, 18, 27, 40, 60, 90, 110, 135, 200)
TRIAL_SPANS = 40  # a fit that is still poor with so many is tried over the other side too
QUICK_SPANS = 90  # more take minutes, and are spent only to come within the tolerance
FIRST_LEVEL_ROUNDS = 6  # of fitting on the first knots, each linearised about the one before
CREASED_ORDER = 2.0  # the error of a creased design falls as this power of the spans
STALLED = 0.85  # a level that leaves this share of the error is the last
USELESS = 0.9  # a fit that misplaces this share has nothing to do with the design
# The lower bounds that are tried in turn on the map's least stretch, over its mean.
FLOORS = FLOOR, 10 * FLOOR, 30 * FLOOR, 100 * FLOOR
TOOL_FLOORS = 0.03, 0.1  # the same, for a fit that is too sharp for the tool

# A face's surface has the potential's spans, each cut into one of these numbers of parts.
SPAN_DIVISIONS = (1, 2, 3, 4, 6, 9, 13)
MOST_FACE_SPANS = 275  # a side: spans are not cut into more than this
PROBES = 200  # at least so many rays along each axis test a surface's normals
# What the fit of each face may add, as an RMS over the flux:
TILT = 10e-6  # to the beam's direction, in radians
SHIFT = 0.03  # to where a ray lands, in units of the tolerance times the target's smaller width
# However far a ray goes wrong, no more than its own flux is lost. So its error counts as at most
# this many times what is allowed.
WORST_RAY = 50


class _Limits(NamedTuple):
    """Misplaced shares at which the refinement stops."""

    goal: float  # up to QUICK_SPANS
    enough: float  # past them


@dataclass(frozen=True, eq=False)
class _Level:
    """The potential on one set of knots."""

    fit: Fit
    potential: Spline
    misplaced: float
    spans: int

    @property
    def is_grooved(self) -> bool:
        """Whether it all but folds in the light, which leaves a sharp groove in the other face."""
        least = cones.least_eigenvalue(self.fit.matrices(self.potential.coefficients))
        return bool(least[self.fit.lit].min() < 10 * FLOOR)

    def expected_misplaced(self, spans: int) -> float:
        """The error extrapolated to so many spans, at the rate of a creased design."""
        return self.misplaced * (self.spans / spans) ** CREASED_ORDER


def smooth_pair(
    solution: Solution, margins: tuple[float, float], tool_radius: float | None = None
) -> SmoothPair:
    """The pair with the fewest knots that holds the design, with room for these margins.

    `margins` has a length for each face, in the problem's units. Raises LinAlgError if there is no
    such pair, as for a map that is far from converged.
    """
    limits = _limits(solution)
    level = _trial(Patch(solution, solution.side, margins), limits)
    if level.misplaced > 2 * limits.goal:
        level = _better_side(level, limits)

    level = _refine(level, [spans for spans in SPANS if spans > TRIAL_SPANS], limits)
    if not level.misplaced < USELESS:
        raise np.linalg.LinAlgError("no fit is both unfolded and near the design")
    pair = _unfolded_pair(level, FLOORS)
    if tool_radius and _is_too_sharp(pair, solution, tool_radius):
        return _cuttable_pair(level, tool_radius) or pair
    return pair


def _limits(solution: Solution) -> _Limits:
    """The limits allow for the solver's own error, which no fit removes. They are empirical."""
    tolerance = solution.problem.solver.aim
    goal = max(tolerance / 2, solution.estimated_misplaced + tolerance / 4)
    if solution.creased:
        return _Limits(goal, enough=max(goal, 1.25 * tolerance))
    return _Limits(goal, enough=solution.estimated_misplaced + tolerance)


def _trial(patch: Patch, limits: _Limits) -> _Level:
    """The fit over one side, refined as far as TRIAL_SPANS."""
    span_counts = [spans for spans in SPANS if spans <= TRIAL_SPANS]
    return _refine(_first_level(patch), span_counts, limits)


def _better_side(level: _Level, limits: _Limits) -> _Level:
    """This trial over the design's own side, or one over the other side if that is far better."""
    patch = level.fit.patch
    other_side = "target" if patch.on_source else "source"
    try:
        rival = _trial(Patch(patch.solution, other_side, patch.margins), limits)
        # The design's own side is the one on which its map has no jump, and catches up later.
        catches_up = level.expected_misplaced(QUICK_SPANS) <= limits.enough
        if catches_up and rival.is_grooved and not level.is_grooved:
            return level
    except np.linalg.LinAlgError:
        return level  # over the other side the map may jump, so that no fit exists there
    return rival if rival.misplaced < level.misplaced / 3 else level


def _first_level(patch: Patch) -> _Level:
    """A fit on even knots, only to learn how the map continues and where the next knots go."""
    lit_corner = patch.half_widths
    corner = lit_corner + patch.pad * (1 + 1j)
    # Eight spans cross the lit region, and two more cross the padding on either side of it.
    breaks = np.interp(np.arange(13), [0, 2, 10, 12], [-corner, -lit_corner, lit_corner, corner])

    fit = Fit(patch, (breaks.real, breaks.imag), guess=None)
    for _ in range(FIRST_LEVEL_ROUNDS - 1):
        fit.linearise(fit.unconstrained())
    return _Level(fit, fit.unconstrained(), misplaced=np.inf, spans=SPANS[0])


def _refine(level: _Level, span_counts: list[int], limits: _Limits) -> _Level:
    """Fit with each of these numbers of spans in turn, until a level is within the limits."""
    patch = level.fit.patch
    fit = level.fit
    guess = level.potential
    for spans in span_counts:
        limit = limits.goal if spans <= QUICK_SPANS else limits.enough
        if level.misplaced <= limit:
            break
        fit = Fit(patch, graded_breaks(fit, guess, spans), guess)

        # A level that is foreseen to be too coarse only places the next one's knots, and needs no
        # constraint for that. The last of these levels, and the last two of all, are never skipped.
        is_too_coarse = patch.solution.creased and level.expected_misplaced(spans) > limits.enough
        is_skipped = is_too_coarse and spans < min(span_counts[-1], SPANS[-2])
        potential = None if is_skipped else fit.unfolded()
        if potential is None:
            guess = fit.unconstrained()
            continue

        previous = level
        level = _Level(fit, potential, misplaced_by_spline(patch, potential), spans)
        guess = potential
        message = "smoothing over the %s: %d spans a side, about %.2f%% misplaced"
        log.info(message, patch.side, spans, 100 * level.misplaced)
        if spans > QUICK_SPANS and level.misplaced > STALLED * previous.misplaced:
            # More knots do not mend the design's own error, and may even have added to it.
            return min(level, previous, key=lambda each: each.misplaced)
    return level


def _unfolded_pair(level: _Level, floors: Sequence[float]) -> SmoothPair:
    """The faces of a level's potential, which is fitted again with a higher floor if one folds.

    The constraint is linearised at the spline's coefficients. Where the map is nearly flat, as at
    the dim rim of a diode's light, the error of that can exceed the floor.
    """
    patch = level.fit.patch
    for floor in floors:
        is_refitted = floor != FLOOR
        potential = level.fit.unfolded(floor) if is_refitted else level.potential
        if potential is None:
            continue
        potential = _anchored(patch, potential)
        surfaces = _surface(patch, potential, face=0), _surface(patch, potential, face=1)
        pair = SmoothPair(surfaces, spans=max(*potential.spans, TRIAL_SPANS))

        faces = zip(patch.system.interfaces, surfaces, strict=True)
        cells = pair.fold_cells
        if any(_is_folded(interface, surface, cells) for interface, surface in faces):
            continue
        misplaced = misplaced_by_spline(patch, potential) if is_refitted else level.misplaced
        return replace(pair, side=patch.side, estimated_misplaced=misplaced)
    raise np.linalg.LinAlgError("each fit that is near the design folds a face")


def _cuttable_pair(level: _Level, tool_radius: float) -> SmoothPair | None:
    """The faces of a fit with a higher floor, if that suits the tool.

    At a corner of the pattern the map can be nearly flat. A fit may then be sharper there than the
    design's meshes, by which the tool was judged. A higher floor bounds that curvature.
    """
    for floor in TOOL_FLOORS:
        with suppress(np.linalg.LinAlgError):
            pair = _unfolded_pair(level, [floor])
            if not _is_too_sharp(pair, level.fit.patch.solution, tool_radius):
                return pair
    return None


def _is_too_sharp(pair: SmoothPair, solution: Solution, tool_radius: float) -> bool:
    faces = zip(solution.system.interfaces, pair.mirrors, strict=True)
    radii = [interface.surface_from_air(face).concave_radius for interface, face in faces]
    return min(radii) < tool_radius


def _is_folded(interface: Interface, surface: SplineSurface, cells: int) -> bool:
    return any(interface.is_folded(strip) for strip in surface.node_strips(cells))


def _anchored(patch: Patch, v: Spline) -> Spline:
    """v plus the constant that gives the anchored distance along its own map's axial ray."""

    def ends(t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return patch.ends(t, patch.image(t, v.gradient(t), v(t)))

    # The search for the t of the ray x = 0 starts from the solution's axial ray.
    axial_x = np.zeros(1, complex)
    start = patch.parameter(axial_x if patch.on_source else patch.solution.axial.y @ [1, 1j])
    axial_t = invert_in_box(lambda t: ends(t)[0], axial_x, start, v.box)

    x, z = ends(axial_t)
    wanted_u1 = patch.system.equation.anchor_potential(z[0])
    u1_change = wanted_u1 - patch.first_potential(x, z, v(axial_t))[0]
    v_change = u1_change if patch.on_source else -u1_change
    return Spline(v.axes, v.coefficients + v_change)


def _points(patch: Patch, v: Spline, grid: Grid, face: int) -> np.ndarray:
    """Where the rays of v meet a face. They are found in strips, which stay in the cache."""
    t = grid_points(grid)
    values = v.on_grid(grid)
    gradient = v.gradient_on_grid(grid)
    points = np.empty((*t.shape, 3))
    for rows in row_strips(len(t)):
        points[rows], _ = patch.rays(t[rows], gradient[rows], values[rows]).on(face)
    return points


def _surface(patch: Patch, v: Spline, face: int) -> SplineSurface:
    """A least-squares surface through the points where the rays of v meet a face (0 or 1).

    The spans of v are cut finer and finer, until the surface's normals agree with the rays' to
    within TILT and SHIFT.
    """
    cells = [axis.cells(math.ceil(PROBES / axis.spans)) for axis in v.axes]
    probes, widths = zip(*cells, strict=True)
    flux = patch.density(grid_points(probes)) * np.outer(*widths)
    rays = patch.rays(grid_points(probes), v.gradient_on_grid(probes), v.on_grid(probes))
    _, wanted_normals = rays.on(face)
    sensitivity = _sensitivity(patch, rays, face)

    # The face on v's own side depends on v alone. The other needs its gradient, which is less
    # smooth at a knot.
    own_face = 0 if patch.on_source else 1
    double_knots = face != own_face
    mean_spans = np.sqrt(np.prod(v.spans))
    most_parts = max(int(MOST_FACE_SPANS / mean_spans), 1)

    for parts in sorted({min(count, most_parts) for count in SPAN_DIVISIONS}):
        first_axis = _divided(v.axes[0], parts, double_knots)
        second_axis = _divided(v.axes[1], parts, double_knots)
        grid = [first_axis.cuts(parts=4), second_axis.cuts(parts=4)]
        points = _points(patch, v, grid, face)
        surface = SplineSurface(Spline.through((first_axis, second_axis), grid, points), patch.rim)

        normals = surface.normals_on_grid(probes)
        orientation = np.sign(np.sum(flux * dot(normals, wanted_normals)))
        errors = np.linalg.norm(orientation * normals - wanted_normals, axis=-1) * sensitivity
        rms_error = np.sqrt(np.average(np.minimum(errors, WORST_RAY) ** 2, weights=flux))
        log.debug("mirror %d in %d parts: %.2g times the harm allowed", face + 1, parts, rms_error)
        if rms_error < 1:
            break
    return surface if orientation > 0 else surface.flipped()


def _divided(axis: Axis, parts: int, double_knots: bool) -> Axis:
    """The axis with each span cut into parts. With `double_knots`, its old knots count twice."""
    knots = Axis.on(axis.cuts(parts), DEGREE).knots
    if double_knots:
        knots = np.r_[knots, axis.breaks[1:-1]]
    return Axis(np.sort(knots), DEGREE)


def _sensitivity(patch: Patch, rays: Rays, face: int) -> np.ndarray:
    """What a radian of error in a face's normal does to each ray, over what is allowed.

    The rays lie on a grid. Each is taken to turn twice as far as the normal, as at a mirror.
    """
    tilt = np.array(2.0)
    shift = np.array(0.0)
    if face == 0:
        # The ray meets face 2 at another place, whose normal differs.
        shift = 2 * np.linalg.norm(rays.second - rays.first, axis=-1)
        turns = np.linalg.norm(np.gradient(rays.second_normal, axis=(0, 1)), axis=-1)
        steps = np.linalg.norm(np.gradient(rays.second, axis=(0, 1)), axis=-1)
        curvature = (turns / np.maximum(steps, 1e-300)).max(axis=0)
        tilt = tilt + 2 * shift * curvature
    shift_on_target = shift + tilt * abs(rays.w)

    low, high = patch.problem.target.outline.box
    size = high - low
    allowed_shift = SHIFT * patch.problem.solver.aim * min(size.real, size.imag)
    return np.maximum(tilt / TILT, shift_on_target / allowed_shift)
