"""Faces that a tool of a given radius can cut.

The dim wings of a source curl the rim of face 2. Designing for brighter wings eases that, and
keeps the beam collimated. Any other face that is too sharply concave gets the least change of
slope, weighted by the flux, that bounds its curvature.
"""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from femreflector.delivery.verification import MOST_ADDED
from femreflector.design.design import Design
from femreflector.design.face import FAINTEST, Face
from femreflector.design.forms.fitting import in_form
from femreflector.design.lit_region import lit_region
from femreflector.design.solving import solve_ideal
from femreflector.findings import Finding, Kind
from femreflector.geometry import semidefinite as cones
from femreflector.geometry.bounded_fit import SECOND, BoundedFit
from femreflector.geometry.coordinates import dot
from femreflector.geometry.offsets import zero_outside
from femreflector.geometry.spline_fit import SAMPLES_PER_SPAN, ThinPlate, sample_grid
from femreflector.geometry.splines import grid_points
from femreflector.layouts.first_order import ROUNDED_SHARE, concave_radius

log = logging.getLogger(__name__)

WING_ROUNDS = 4  # the most solves that are spent on brightening the wings
SPANS = 96  # a side, of the spline of a face that is to be rounded
CREASED_SPANS = 144  # for a face with a crease, where shorter spans scatter less light
# The wings are brightened a little more than they need be, to aim at this share of the tool's
# curvature.
AIM = 0.88
# The share of that curvature which rounding allows, as it bounds only the samples.
CURVATURE_SHARE = 0.93
REACH = 1.2  # the bound holds on the outline scaled by this, and so over a solid's margin too
# A misfit is negligible below this share of the squared slope that the tool's radius gives across
# one span.
NEGLIGIBLE = 1e-4


def with_gentle_rim(plain: Design) -> Design | None:
    """A design for a source with brighter wings, whose face 2 the tool can cut.

    Where rays cross, the radius of face 2 is nearly proportional to the source's brightness. So
    each round raises a floor under the brightness, by the factor that the radius still lacks.

    The result is None if the plain design suits the tool, or if this remedy is not enough.
    """
    tool_radius = plain.problem.optic.smallest_radius
    ideal = plain.solution.problem
    if not tool_radius or not ideal.system.receiver.collimates:
        return None
    if min(plain.made.radii) >= tool_radius:
        return None
    nodes, _ = ideal.aperture.quadrature(32)
    brightness = ideal.source.brightness(nodes)
    floor = max(brightness.min(), FAINTEST * brightness.max())

    design = plain
    for _ in range(WING_ROUNDS):
        first_radius, second_radius = design.made.radii
        floor *= tool_radius / second_radius / AIM
        eased = replace(ideal, source=ideal.source.filtered(partial(_brightened, floor)))
        if first_radius < tool_radius or eased.source_flux > (1 + MOST_ADDED) * ideal.source_flux:
            break
        design = Design.of(plain.problem, solve_ideal(eased))
        if design.converged and min(design.made.radii) >= tool_radius:
            return design
    return None


def _brightened(floor: float, x: np.ndarray, brightness: np.ndarray) -> np.ndarray:
    """A smooth maximum of the brightness and the floor."""
    return (brightness**4 + floor**4) ** 0.25


def for_tool(design: Design) -> Design:
    """The design with its free faces rounded, if it is too sharp for the tool's radius."""
    problem = design.problem
    solution = design.solution
    tool_radius = problem.optic.smallest_radius
    free_faces = problem.system.free_faces
    if not tool_radius or all(design.made.radii[k] >= tool_radius for k in free_faces):
        return design
    if problem.optic.has_equations:  # they cannot be rounded, and the report says if they fail
        return design

    log.info("rounding the %ss for the tool", problem.system.parts.noun)
    spans = [SPANS for _ in problem.system.faces]
    if solution.creased:
        spans[free_faces[0]] = CREASED_SPANS
    faces = list(design.made.editable(spans))
    for k in free_faces:
        faces[k] = rounded(faces[k], tool_radius, _flux_density(design, k))
    design = replace(design, faces=in_form(problem, solution, faces))

    # Rounding is harmless where hardly any light meets it.
    bulk_radius = concave_radius(solution)
    if bulk_radius >= tool_radius:
        return design
    text = (
        f"{problem.optic.table}.smallest_radius is {tool_radius:g}, but this layout needs "
        f"{bulk_radius:.2g} for all but {ROUNDED_SHARE:.1%} of the light, so the faces were "
        "rounded where more light meets them. `femreflector clear` looks for a layout that suits "
        "the tool"
    )
    return design.noting(Finding(Kind.TOOL, text))


def _flux_density(design: Design, face: int) -> Callable[[np.ndarray], np.ndarray]:
    """The flux over a face's chart. That on face 1 is the stated source's, with no losses."""
    if face == 0:
        return design.problem.source.density
    return lit_region(design.solution, face).density


def rounded(face: Face, radius: float, density: Callable[[np.ndarray], np.ndarray]) -> Face:
    """The nearest face with no concave radius below `radius`, or this one if none is found.

    Nearness is measured by the change of slope, weighted by the flux `density` on the face's chart.
    """
    rounding = _Rounding(face, radius / CURVATURE_SHARE, density)
    v = rounding.within_bound(rounding.unrounded)
    if v is None:
        return face
    return rounding.face_of(v)


class _Rounding(BoundedFit):
    """The fit of a face's slopes, under a bound on its concave curvature.

    The matrix that stays positive definite is S = I − radius × II, where II is the face's second
    fundamental form in an orthonormal basis. The eigenvalues of II are the principal curvatures.

    A symmetric face stays so. Its unknowns v and its grid then are only a half or a quarter.
    """

    orders = SECOND  # the slopes change too little to count

    def __init__(self, face: Face, radius: float, density: Callable) -> None:
        axes = face.spline.axes
        self.face = face
        self.radius = face.interface.outward * radius  # the tool comes from the air
        self.grid = sample_grid(axes, face.mirrored)

        points = grid_points(self.grid)
        middle = np.mean(face.outline.box)
        self.bounded = face.outline.contains(middle + (points - middle) / REACH)
        self.areas = np.ones(points.shape)

        flux = zero_outside(face.outline, density, points)
        weights = np.maximum(flux / flux.max(), FAINTEST)
        self.thin_plate = ThinPlate(axes, self.grid, weights, slopes=True, mirrored=face.mirrored)
        self.controls = self.thin_plate.forms
        rows, columns = self.controls.shape
        self.unrounded = face.spline.coefficients[:rows, :columns]

    # Most faces keep the bound from the start, and never need these two.

    @cached_property
    def stencil(self) -> np.ndarray:  # type: ignore[override]
        return self.thin_plate.stencil

    @cached_property
    def nu(self) -> float:  # type: ignore[override]
        # A second derivative of about 1 / rate bends the face to the tool's radius.
        rate = abs(self.rates(self.unrounded)[0, 0])
        span_area = np.prod([np.diff(axis.breaks).mean() for axis in self.face.spline.axes])
        return NEGLIGIBLE * np.median(span_area / rate) ** 2

    def face_of(self, v: np.ndarray) -> Face:
        return replace(self.face, spline=self.thin_plate.spline_of(v), form=None)

    def matrices(self, v: np.ndarray) -> np.ndarray:
        face = self.face_of(v)
        tangents, normals = self._tangents_and_normals(face)

        # The normal's derivatives along both axes, by forward differences.
        x1, x2 = self.grid
        step = 1e-3 * np.diff(face.spline.axes[0].breaks)[0] / SAMPLES_PER_SPAN
        moved_normals = [face.on_grid([x1 + step, x2])[1], face.on_grid([x1, x2 + step])[1]]
        normal_rates = np.array([(moved - normals) / step for moved in moved_normals])

        form = -dot(tangents[:, None], normal_rates)
        entries = np.array([form[0, 0], (form[0, 1] + form[1, 0]) / 2, form[1, 1]])
        curvature = (_to_orthonormal(tangents) * entries[:, None]).sum(axis=0)
        return cones.IDENTITY[..., None] - self.radius * curvature

    def rates(self, v: np.ndarray) -> np.ndarray:
        face = self.face_of(v)
        tangents, normals = self._tangents_and_normals(face)

        # How far the face moves along its normal, for a unit change of v.
        chart = face.interface.chart
        x = grid_points(self.grid)
        distance_by_v = chart.rates(x, face.spline.on_grid(self.grid))[0]
        height_by_v = dot(chart.rays(x)[1], normals) * distance_by_v

        return -self.radius * height_by_v * _to_orthonormal(tangents)

    def load(self, v: np.ndarray, rates: np.ndarray) -> np.ndarray:
        return self.thin_plate.pull(self.unrounded - v)

    def _tangents_and_normals(self, face: Face) -> tuple[np.ndarray, np.ndarray]:
        points, normals = face.on_grid(self.grid)
        tangents = face.interface.chart.steps(grid_points(self.grid), points, normals)
        return tangents, normals


def _to_orthonormal(tangents: np.ndarray) -> np.ndarray:
    """The map from a form's entries 11, 12 and 22 to its matrix in an orthonormal basis.

    It is indexed [entry of the form, entry of the matrix as semidefinite.py stores it, i, j].
    """
    metric = np.moveaxis(dot(tangents[:, None], tangents), (0, 1), (-2, -1))
    return cones.whitening_map(metric).swapaxes(0, 1)
