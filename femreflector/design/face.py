"""A face as one smooth function over its chart, as the corrections shape it.

Such a face has no step and no fold, whatever is done to it, and it continues past its outline.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from femreflector.design.solution import Solution
from femreflector.fem.mesher import convex_mesh
from femreflector.geometry import triangles as topology
from femreflector.geometry.coordinates import dot, unit
from femreflector.geometry.offsets import rim_in_steps
from femreflector.geometry.outlines import Outline
from femreflector.geometry.spline_fit import ThinPlate, sample_grid
from femreflector.geometry.spline_surface import EDGE_STEPS, SplineSurface
from femreflector.geometry.splines import Axis, Grid, Spline, even_axes, grid_points
from femreflector.geometry.surface_mesh import SurfaceMesh
from femreflector.systems.interfaces import Interface

PAD = 0.25  # of the outline's half-widths: the room in a face's spline for a solid's margin
FAINTEST = 1e-4  # the least weight inside the outline, so that dim parts keep their shape


@dataclass(frozen=True, eq=False)
class Face:
    """Its spline is the distance along each ray of the chart, as `Chart.encoded` writes it."""

    spline: Spline
    outline: Outline  # how far the design relies on the face
    interface: Interface

    def at(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points in space over these points of the plane, and the normals there."""
        return self._in_space(points, self.spline(points), self.spline.gradient(points))

    def on_grid(self, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
        values = self.spline.on_grid(grid), self.spline.gradient_on_grid(grid)
        return self._in_space(grid_points(grid), *values)

    def _in_space(
        self, x: np.ndarray, v: np.ndarray, gradient: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        chart = self.interface.chart
        starts, s = chart.rays(x)
        first, second = chart.across(x)
        distance = chart.encoded(x, v)
        by_v, by_x = chart.rates(x, v)
        rise = ((by_x + by_v * gradient) / chart.width(x, distance))[..., None]
        normals = self.interface.facing * unit(s - rise.real * first - rise.imag * second)
        return starts + distance[..., None] * s, normals

    def mesh(self, rings: int) -> SurfaceMesh:
        hull = self.outline.hull
        halvings = max(int(np.log2(rings / 25)), 0)  # quicker than one large Delaunay mesh
        rings = round(rings / 2**halvings)
        mesh = convex_mesh(hull.boundary(6 * rings), hull.snap, rings)
        points = mesh.points
        triangles = mesh.anticlockwise
        for _ in range(halvings):  # flat triangles need none of a Mesh's curved sides
            ends, sides = topology.edges_of(triangles)
            middles = points[ends].mean(axis=1)
            rim = topology.on_boundary(sides)
            middles[rim] = hull.snap(middles[rim])
            triangles = topology.quartered(triangles, len(points) + sides)
            points = np.r_[points, middles]
        return SurfaceMesh(*self.at(points), triangles).wound()

    def surface(self) -> SplineSurface:
        """The same face as a B-spline surface in space."""
        parts = self.interface.chart.span_divisions
        first, second = (Axis.on(axis.cuts(parts), axis.degree) for axis in self.spline.axes)
        points, normals = self.on_grid(grid := [first.cuts(3), second.cuts(3)])
        spline = Spline.through((first, second), grid, points)
        mirror = SplineSurface(spline, rim_in_steps(self.outline, EDGE_STEPS))
        return mirror if dot(mirror.normals_on_grid(grid), normals).sum() > 0 else mirror.flipped()

    def lengthened(self, path: Callable[[Grid], np.ndarray]) -> "Face":
        """Moved a little, so that each ray's path grows by what `path` gives on a grid."""
        grid = sample_grid(self.spline.axes)
        chart = self.interface.chart
        x = grid_points(grid)
        normals = self.on_grid(grid)[1]
        shift = path(grid) / self.interface.path_rate(chart.rays(x)[1], normals)
        change = shift / chart.rates(x, self.spline.on_grid(grid))[0]
        return replace(self, spline=self.spline + Spline.through(self.spline.axes, grid, change))


def fitted_face(
    solution: Solution, k: int, spans: ArrayLike, outline: Outline | None = None
) -> Face:
    """The smooth face nearest to face k of a solution, on an outline that may be wider."""
    problem = solution.problem
    interface = solution.problem.system.interfaces[k]
    lit = (problem.aperture, problem.target.outline.hull)[k]
    chart = interface.chart
    low, high = (outline := outline or lit).box
    pad = PAD * (high - low) / 2
    spans = np.rint(np.multiply(spans, 1 + PAD)).astype(int)
    grid = sample_grid(axes := even_axes((low - pad, high + pad), spans))
    inside = lit.contains(places := grid_points(grid))
    x = places[inside]
    points, normals = (solution.rays_from, solution.rays_to)[k](x).on(k)
    flux = problem.densities[k](x)
    distance = chart.distances(points)
    along, across = (dot(normals, e) for e in chart.across(x))
    s = chart.rays(x)[1]
    rise = -(along + 1j * across) / dot(normals, s) * chart.width(x, distance)
    values = np.zeros(places.shape)
    gradient = np.zeros_like(places)
    weights = 1.0 * inside
    values[inside] = chart.encoded(x, distance)
    weights[inside] = flux / flux.max()
    by_v, by_x = chart.rates(x, values[inside])
    gradient[inside], weights[inside] = (rise - by_x) / by_v, weights[inside].clip(FAINTEST)

    # Only what a quadratic leaves is smoothed, so past the light a face continues as a conic.
    t = (places - (low + high) / 2) / abs(high - low)
    root = np.sqrt(weights[inside])
    terms = np.dstack([t.real**i * t.imag**j for i in range(3) for j in range(3 - i)])
    factors = np.linalg.lstsq(terms[inside] * root[:, None], values[inside] * root)[0]
    conic = Spline.through(axes, grid, terms @ factors)
    rest = values - conic.on_grid(grid), gradient - conic.gradient_on_grid(grid)
    return Face(conic + ThinPlate(axes, grid, weights, slopes=True)(*rest), outline, interface)
