"""A face as one smooth function over its chart, as the corrections shape it.

Such a face has no step and no fold, whatever is done to it, and it continues past its outline.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from femreflector.design.forms.form import REACH, Form, jets_of, points_and_normals
from femreflector.design.lit_region import LitRegion, lit_region
from femreflector.design.solution import Solution
from femreflector.fem.mesher import convex_mesh
from femreflector.fem.polynomials import monomials
from femreflector.geometry import triangles as topology
from femreflector.geometry.bins import midpoints
from femreflector.geometry.coordinates import dot
from femreflector.geometry.frames import Frame, flattest_frame, frame_on_e3
from femreflector.geometry.mirroring import Mirrored, even_part
from femreflector.geometry.offsets import is_mirrored, rim_in_steps
from femreflector.geometry.outlines import Outline
from femreflector.geometry.spline_fit import ThinPlate, sample_grid
from femreflector.geometry.spline_surface import EDGE_STEPS, SplineSurface
from femreflector.geometry.splines import Axis, Grid, Spline, even_axes, grid_points
from femreflector.geometry.surface_mesh import SurfaceMesh
from femreflector.problem.problem import Problem
from femreflector.problem.symmetry import NO_PLANES, MirrorPlanes
from femreflector.systems.charts import Chart
from femreflector.systems.interfaces import Interface

PAD = 0.25  # of the outline's half-widths: the room in a face's spline for a solid's margin
# The smoothing length of a fit, in spans, where the flux is greatest.
SMOOTHING = 0.1
FINE_SMOOTHING = 0.002
FAINTEST = 1e-4  # the least weight inside the outline, so that dim parts keep their shape
# A fine mesh starts from a Delaunay mesh with between this many rings and twice as many.
# Subdividing that is quicker than one large Delaunay mesh.
DELAUNAY_RINGS = 15
ROUNDING_ERROR = 1e-11  # the share by which a symmetric face's v may differ from its mirror image
SURFACE_TILT = 1e-6  # radians RMS: a surface's normals may differ from its face's by so much
REACH_POINTS = 96  # along each side, of the grid on which a form is fitted


@dataclass(frozen=True, eq=False)
class Face:
    """A face, given by its distance along each ray of its interface's chart.

    The spline holds v, which is that distance as `Chart.encoded` writes it: (1 + |x|²) / distance
    for the rays of a point, and the distance itself for parallel ones. A conic with that focus has
    a v that is exactly quadratic. The encoding is its own inverse.

    A chart names each ray by a complex number x. Points in space and normals have a last axis of
    length 3.

    A face with a `form` is exactly that form. Its spline follows it to about a nanometre, and
    continues it past the outline.
    """

    spline: Spline
    outline: Outline  # how far the design relies on the face
    interface: Interface
    form: Form | None = None

    @cached_property
    def mirrored(self) -> Mirrored:
        """The axes of the chart along which the face and its outline are exactly even."""
        if self.form is not None:
            return ()  # its optimisers change all its terms

        def is_even(values: np.ndarray, image: np.ndarray) -> bool:
            return abs(values - image).max() <= ROUNDING_ERROR * abs(values).max()

        v = self.spline.coefficients
        return tuple(
            k
            for k, axis in enumerate(self.spline.axes)
            if is_even(axis.knots, -axis.knots[::-1])
            and is_even(v, np.flip(v, k))
            and is_mirrored(self.outline, k)
        )

    def at(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points in space over these points of the chart, and the normals there."""
        return self._in_space(points, *self.spline.with_gradient(points))

    def on_grid(self, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
        """The points in space and the normals over a grid of the chart."""
        v = self.spline.on_grid(grid)
        gradient = self.spline.gradient_on_grid(grid)
        return self._in_space(grid_points(grid), v, gradient)

    def _in_space(
        self, x: np.ndarray, v: np.ndarray, gradient: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        points, normals = points_and_normals(self.interface.chart, x, v, gradient)
        return points, self.interface.facing * normals

    def reaches(self, x: np.ndarray) -> np.ndarray:
        """Whether a form would hold at these points of the chart."""
        middle = np.mean(self.outline.box)
        return self.outline.hull.contains(middle + (x - middle) / REACH)

    def reach_quadrature(self) -> tuple[np.ndarray, np.ndarray]:
        """Points and weights on the region where a form holds."""
        low, high = self.outline.box
        half_sides = REACH * (high - low) / 2
        # Chebyshev's points crowd towards the rim, where a polynomial is hardest to hold.
        angles = np.pi * midpoints(REACH_POINTS)
        grid = [half_sides.real * np.cos(angles), half_sides.imag * np.cos(angles)]
        x = (low + high) / 2 + grid_points(grid)
        weights = np.outer(np.sin(angles), np.sin(angles))
        is_reached = self.reaches(x)
        return x[is_reached], weights[is_reached]

    def in_form(self, form: Form, spans: int | None = None) -> "Face":
        """The face that has this form, which should lie near it. `spans` asks for new knots."""
        spline = self.spline
        if spans is not None:
            axes = even_axes(spline.box, round(spans * (1 + PAD)))
            spline = Spline.through(axes, sample_grid(axes), spline.on_grid(sample_grid(axes)))

        grid = sample_grid(spline.axes)
        x = grid_points(grid)
        is_reached = self.reaches(x)
        old_v = spline.on_grid(grid)
        old_gradient = spline.gradient_on_grid(grid)
        v = old_v.copy()
        gradient = old_gradient.copy()
        v[is_reached], gradient[is_reached] = form.jets(
            self.interface.chart, x[is_reached], old_v[is_reached]
        )

        smoother = ThinPlate(spline.axes, grid, 1.0 * is_reached, FINE_SMOOTHING, slopes=True)
        change = smoother(v - old_v, gradient - old_gradient)
        return replace(self, spline=spline + change, form=form)

    def path_by_v(self, x: np.ndarray) -> np.ndarray:
        """The derivative by v of the optical path of the rays that meet the face over x."""
        chart = self.interface.chart
        _, directions = chart.rays(x)
        _, normals = self.at(x)
        distance_by_v, _ = chart.rates(x, self.spline(x))
        return self.interface.path_rate(directions, normals) * distance_by_v

    def mesh(self, rings: int) -> SurfaceMesh:
        """A mesh over the outline's hull, with about so many rings of triangles."""
        hull = self.outline.hull
        halvings = max(int(np.log2(rings / DELAUNAY_RINGS)), 0)
        coarse_rings = round(rings / 2**halvings)
        coarse = convex_mesh(hull.boundary(6 * coarse_rings), hull.snap, coarse_rings)

        points = coarse.points
        triangles = coarse.anticlockwise
        # The solver's own refinement would also build curved edges, which flat triangles lack.
        for _ in range(halvings):
            edges, triangle_edges = topology.edges_of(triangles)
            middles = points[edges].mean(axis=1)
            on_rim = topology.on_boundary(triangle_edges)
            middles[on_rim] = hull.snap(middles[on_rim])
            triangles = topology.quartered(triangles, len(points) + triangle_edges)
            points = np.r_[points, middles]
        if self.form is None:
            return SurfaceMesh(*self.at(points), triangles).wound()
        jets = self.form.jets(self.interface.chart, points, self.spline(points))
        return SurfaceMesh(*self._in_space(points, *jets), triangles).wound()

    def surface(self) -> SplineSurface:
        """The same face as a B-spline surface in space.

        Over a curved chart it is no spline of the same spans. They are cut finer if that matters.
        """
        probes = [axis.cells(parts=2)[0] for axis in self.spline.axes]
        on_face = self.outline.contains(grid_points(probes))
        normals = self.on_grid(probes)[1][on_face]
        for parts in sorted({1, self.interface.chart.span_divisions}):
            surface = self._surface_in_parts(parts)
            surface_normals = surface.normals_on_grid(probes)[on_face]
            orientation = np.sign(dot(surface_normals, normals).sum())
            errors = orientation * surface_normals - normals
            if np.sqrt(dot(errors, errors).mean()) < SURFACE_TILT:
                break
        return surface if orientation > 0 else surface.flipped()

    def _surface_in_parts(self, parts: int) -> SplineSurface:
        """The least-squares surface with each span cut into parts, which get three samples each."""
        chart = self.interface.chart
        first_axis, second_axis = (
            Axis.on(axis.cuts(parts), axis.degree) for axis in self.spline.axes
        )
        grid = [first_axis.cuts(parts=3), second_axis.cuts(parts=3)]
        x = grid_points(grid)
        v = self.spline.on_grid(grid)
        v = chart.within_reach(v, usual=v[self.outline.contains(x)])
        starts, directions = chart.rays(x)
        points = starts + chart.encoded(x, v)[..., None] * directions
        spline = Spline.through((first_axis, second_axis), grid, points)
        return SplineSurface(spline, rim_in_steps(self.outline, EDGE_STEPS))

    def lengthened(self, path: Callable[[Grid], np.ndarray]) -> "Face":
        """This face, moved so that each ray's optical path grows by what `path` gives on a grid.

        The move is right to first order, so it should be small.
        """
        chart = self.interface.chart
        grid = sample_grid(self.spline.axes)
        x = grid_points(grid)
        _, directions = chart.rays(x)
        _, normals = self.on_grid(grid)

        distance_change = path(grid) / self.interface.path_rate(directions, normals)
        distance_by_v, _ = chart.rates(x, self.spline.on_grid(grid))
        v_change = Spline.through(self.spline.axes, grid, distance_change / distance_by_v)
        return replace(self, spline=self.spline + v_change, form=None)


def shared_mirror_planes(problem: Problem, faces: Sequence[Face]) -> MirrorPlanes:
    """The problem's mirror planes that all these faces have too. With no faces, there are none."""
    if not faces:
        return NO_PLANES
    planes = problem.mirror_planes
    shared = [
        plane
        for number, plane in enumerate(zip(*planes, strict=True))
        if all(planes.of_chart(face.interface)[number] in face.mirrored for face in faces)
    ]
    return MirrorPlanes(*zip(*shared, strict=True))


class _Samples(NamedTuple):
    """A face's v and its gradient on a grid, with their weights. All are zero past the light."""

    values: np.ndarray
    gradient: np.ndarray
    weights: np.ndarray


def fitted_face(
    solution: Solution, k: int, spans: ArrayLike, outline: Outline | None = None
) -> Face:
    """The smooth face nearest to face k (0 or 1) of a solution, on an outline that may be wider.

    `spans` counts the spans across the outline's box: one number, or one for each axis. The fit is
    a thin-plate smoothing spline of values and slopes, weighted by the flux. It has the mirror
    symmetry of the problem, which the solver's mesh lacks.
    """
    problem = solution.problem
    region = lit_region(solution, k)
    if outline is None:
        outline = region.outline

    interface = problem.system.interfaces[k]
    axes_of_planes = problem.mirror_planes.of_chart(interface)
    mirrored = tuple(axis for axis in axes_of_planes if is_mirrored(outline, axis))

    low, high = outline.box
    pad = PAD * (high - low) / 2
    padded_spans = np.rint(np.multiply(spans, 1 + PAD)).astype(int)
    axes = even_axes((low - pad, high + pad), padded_spans)
    grid = sample_grid(axes, mirrored)
    places = grid_points(grid)
    lit = region.outline.contains(places)
    samples = _sampled(region, k, interface.chart, places, lit)

    # Only what a quadratic leaves is smoothed, so past the light a face continues as a conic.
    conic = _best_quadratic(axes, places, samples, mirrored)
    smoother = ThinPlate(
        axes,
        grid,
        samples.weights,
        length=_smoothing_length(solution),
        slopes=True,
        mirrored=mirrored,
    )
    departure = smoother(
        samples.values - conic.on_grid(grid), samples.gradient - conic.gradient_on_grid(grid)
    )
    return Face(conic + departure, outline, interface)


def _smoothing_length(solution: Solution) -> float:
    """An error of slope counts for more the farther it is thrown, so a lone face is smoothed less.

    A crease still needs the longer length, or the fit would ring beside it.
    """
    is_alone = len(solution.system.free_faces) == 1
    return FINE_SMOOTHING if is_alone and not solution.creased else SMOOTHING


def _sampled(
    region: LitRegion, k: int, chart: Chart, places: np.ndarray, lit: np.ndarray
) -> _Samples:
    """Face k of a solution, at those places of its chart which are lit."""
    x = places[lit]
    values = np.zeros(places.shape)
    gradient = np.zeros_like(places)
    values[lit], gradient[lit] = jets_of(chart, x, *region.rays(x).on(k))

    flux = region.density(x)
    weights = np.zeros(places.shape)
    weights[lit] = flux / flux.max()
    weights[lit] = weights[lit].clip(min=FAINTEST)
    return _Samples(values, gradient, weights)


def _best_quadratic(
    axes: tuple[Axis, Axis], places: np.ndarray, samples: _Samples, mirrored: Mirrored
) -> Spline:
    """The weighted least-squares quadratic through the samples, as a spline on these axes."""
    lit = samples.weights > 0
    middle = places.mean()
    size = abs(places - middle).max()

    def terms(x: np.ndarray) -> np.ndarray:
        return monomials(2, (x - middle) / size)

    root_weights = np.sqrt(samples.weights[lit])
    coefficients = np.linalg.lstsq(
        terms(places[lit]) * root_weights[:, None], samples.values[lit] * root_weights
    )[0]
    grid = [axis.cuts(parts=2) for axis in axes]
    return Spline.through(axes, grid, even_part(terms(grid_points(grid)) @ coefficients, mirrored))


def face_frame(problem: Problem, origin: np.ndarray, normals: np.ndarray, is_round: bool) -> Frame:
    """The frame in which a shop cuts a face that has these normals, on the side of the air."""
    if is_round or problem.system.parts.stands_on_base:
        return frame_on_e3(origin, normals, problem.layout.frame)
    return flattest_frame(origin, normals, problem.layout.frame)
