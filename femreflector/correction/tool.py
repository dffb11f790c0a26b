"""Faces that a tool of a given radius can cut.

The dim wings of a source curl the rim of face 2. Designing for brighter wings eases that, and
keeps the beam collimated. Any other face that is too sharply concave gets the least change of
slope, weighted by the flux, that bounds its curvature.
"""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from femreflector.delivery.verification import MOST_ADDED
from femreflector.design.design import Design
from femreflector.design.face import FAINTEST, Face
from femreflector.design.solving import solve_ideal
from femreflector.findings import Finding, Kind
from femreflector.geometry import semidefinite as cones
from femreflector.geometry.bounded_fit import BoundedFit
from femreflector.geometry.coordinates import dot
from femreflector.geometry.offsets import zero_outside
from femreflector.geometry.spline_fit import ThinPlate, sample_grid
from femreflector.geometry.splines import Spline, grid_points
from femreflector.layouts.first_order import ROUNDED, concave_radius

log = logging.getLogger(__name__)

WING_ROUNDS = 4
SPANS, CREASED_SPANS = 96, 144  # the light that a fit scatters at a crease falls with its span
AIM = 0.88  # of the tool's curvature: the wings are eased a little further than they need be
BOUND = 0.93  # the same for rounding, whose bound holds only at the samples
REACH = 1.2  # of the outline: the bound holds over a solid's margin too
NEGLIGIBLE = 1e-4  # of the squared slope that the tool's radius gives across one span


def with_gentle_rim(plain: Design) -> Design | None:
    """Where rays cross, the radius of face 2 is nearly in proportion to the source brightness."""
    tool = plain.problem.optic.smallest_radius
    ideal = plain.solution.problem
    design = plain
    if not tool or min(plain.made.radii) >= tool:
        return None
    levels = ideal.source.brightness(ideal.aperture.quadrature(32)[0])
    least = max(levels.min(), FAINTEST * levels.max())
    for _ in range(WING_ROUNDS):
        first, second = design.made.radii
        least *= tool / second / AIM
        eased = replace(ideal, source=ideal.source.filtered(partial(_brightened, least)))
        if first < tool or eased.source_flux > (1 + MOST_ADDED) * ideal.source_flux:
            break
        design = Design.of(plain.problem, solve_ideal(eased))
        if design.converged and min(design.made.radii) >= tool:
            return design
    return None


def _brightened(least: float, x: np.ndarray, brightness: np.ndarray) -> np.ndarray:
    return (brightness**4 + least**4) ** 0.25


def for_tool(design: Design) -> Design:
    """The design itself, unless it is too sharp for the tool's `smallest_radius`."""
    problem = design.problem
    solution = design.solution
    tool = problem.optic.smallest_radius
    if not tool or min(design.made.radii) >= tool:
        return design
    log.info("rounding the %ss for the tool", problem.system.parts.noun)
    faces = list(design.made.editable((CREASED_SPANS if solution.creased else SPANS, SPANS)))
    densities = problem.source.density, solution.problem.target.density
    for k in problem.system.free_faces:
        faces[k] = rounded(faces[k], tool, densities[k])
    design = replace(design, faces=tuple(faces))
    if (bulk := concave_radius(solution)) >= tool:
        return design
    text = (
        f"{problem.optic.table}.smallest_radius is {tool:g}, but this layout needs {bulk:.2g} for "
        f"all but {ROUNDED:.1%} of the light, so the faces were rounded where more light meets "
        "them. `femreflector clear` looks for a layout that suits the tool"
    )
    return design.noting(Finding(Kind.TOOL, text))


def rounded(face: Face, radius: float, density: Callable[[np.ndarray], np.ndarray]) -> Face:
    """The nearest face with no concave radius below `radius`, or this one if none is found."""
    v = _Rounding(face, radius / BOUND, density).within_bound(face.spline.coefficients)
    return face if v is None else replace(face, spline=Spline(face.spline.axes, v))


class _Rounding(BoundedFit):
    """S is the identity, less the radius times the face's second fundamental form."""

    def __init__(self, face: Face, radius: float, density: Callable) -> None:
        self.face = face
        axes = face.spline.axes
        self.radius = face.interface.outward * radius  # the tool comes from the air
        points = grid_points(grid := sample_grid(axes))
        flux = zero_outside(face.outline, density, points)
        middle = np.mean(face.outline.box)
        self.bounded = face.outline.contains(middle + (points - middle) / REACH)
        self.plate = ThinPlate(axes, grid, np.maximum(flux / flux.max(), FAINTEST), slopes=True)
        self.controls = self.plate.forms
        self.stencil = self.plate.stencil
        self.grid = grid
        self.areas = np.ones(points.shape)
        step = np.prod([np.diff(axis.breaks).mean() for axis in axes])
        self.nu = (
            NEGLIGIBLE * np.median(step / abs(self.rates(face.spline.coefficients)[2, 0])) ** 2
        )

    def matrices(self, v: np.ndarray) -> np.ndarray:
        face = self._with(v)
        grid = self.grid
        step = 1e-3 * (grid[0][1] - grid[0][0])
        tangents, normals = self._tangents(face)
        moved = [face.on_grid([grid[0] + step, grid[1]]), face.on_grid([grid[0], grid[1] + step])]
        turns = np.array([(each[1] - normals) / step for each in moved])
        form = -dot(tangents[:, None], turns)
        bends = np.array([form[0, 0], (form[0, 1] + form[1, 0]) / 2, form[1, 1]])
        return cones.IDENTITY[..., None] - self.radius * (_across(tangents) * bends[:, None]).sum(0)

    def rates(self, v: np.ndarray) -> np.ndarray:
        """The slopes change so little that only the second derivatives count."""
        face = self._with(v)
        x = grid_points(self.grid)
        tangents, normals = self._tangents(face)
        chart = face.interface.chart
        gain = dot(chart.rays(x)[1], normals) * chart.rates(x, face.spline.on_grid(self.grid))[0]
        bends = -self.radius * gain * _across(tangents)
        return np.concatenate([np.zeros_like(bends[:2]), bends])

    def load(self, v: np.ndarray, rates: np.ndarray) -> np.ndarray:
        return self.plate.pull(self.face.spline.coefficients - v)

    def _with(self, v: np.ndarray) -> Face:
        return replace(self.face, spline=Spline(self.face.spline.axes, v))

    def _tangents(self, face: Face) -> tuple[np.ndarray, np.ndarray]:
        points, normals = face.on_grid(self.grid)
        return face.interface.chart.steps(grid_points(self.grid), points, normals), normals


def _across(tangents: np.ndarray) -> np.ndarray:
    """The map from a form's entries 11, 12 and 22 to its matrix in an orthonormal basis."""
    metric = np.moveaxis(dot(tangents[:, None], tangents), (0, 1), (-2, -1))
    return cones.whitening_map(metric).swapaxes(0, 1)
