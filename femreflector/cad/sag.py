"""A smooth face as its sag z(x, y) over the plane of its own frame, and as an even grid of that."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from femreflector.geometry import polygons
from femreflector.geometry.coordinates import dot, to_pairs
from femreflector.geometry.frames import Frame
from femreflector.geometry.inversion import invert_in_box
from femreflector.geometry.spline_surface import SplineSurface
from femreflector.geometry.splines import Spline, grid_points
from femreflector.geometry.surface_mesh import SurfaceMesh

UPRIGHT = 0.02  # the least z of a unit normal: a slope of about 89 degrees
GRID_POINTS = (129, 257, 513)  # along each side of a grid, in the order in which they are tried
SLOPE_ERROR = 1e-6  # RMS, in radians: a grid that is this close to the surface is fine enough
SPARE_CELLS = 4  # on each side, a grid runs on by so many cells past the reach that it needs
MOST_REACH = 1.5  # a grid is widened to at most this many times the face's own reach

_SAMPLE_CELLS = 200  # about as many cells along each axis sample the face
_START_CELLS = 300  # the same for the table from which the search for a place starts
_INVERSION_ERROR = 1e-10  # how far that search may end from its place, over the face's reach


def is_fine_enough(slope_errors: np.ndarray) -> bool:
    return bool(np.sqrt(np.mean(slope_errors**2)) < SLOPE_ERROR)


class FaceSamples(NamedTuple):
    points: np.ndarray  # (n, 3)
    normals: np.ndarray  # (n, 3), of unit length


class Sag:
    """A face as a height over the plane z = 0 of a frame, where places are complex numbers x + iy.

    The face itself is a B-spline surface, whose two parameters are the complex number t. Its
    shadow is its projection on the plane.
    """

    def __init__(self, face: SplineSurface, frame: Frame) -> None:
        self.frame = frame
        self.local = face.seen_from(frame)
        self.border = self.local.spline(face.border)  # (n, 3), round the face's edge
        self.outline = self.border[:, 0] + 1j * self.border[:, 1]  # the border's shadow

    @cached_property
    def samples(self) -> FaceSamples:
        """Points and normals all over the face and along its edge."""
        grid = self.local.spline.fine_grid(_SAMPLE_CELLS)
        inside = polygons.contains(self.local.border, grid_points(grid))
        points = self.local.spline.on_grid(grid)
        normals = self.local.normals_on_grid(grid)
        edge_normals = self.local.normals(self.local.border)
        return FaceSamples(
            points=np.vstack([points[inside], self.border]),
            normals=np.vstack([normals[inside], edge_normals]),
        )

    @property
    def exists(self) -> bool:
        """Whether the face has just one height over each place of its shadow."""
        upright = self.samples.normals[:, 2].min() > UPRIGHT
        return upright and polygons.first_crossing(self.outline[::8]) is None

    @cached_property
    def _starts(self) -> tuple[KDTree, np.ndarray]:
        """First guesses for inverting the shadow: a tree of places, and the t of each."""
        spline = self.local.spline
        grid = spline.fine_grid(_START_CELLS)
        t = grid_points(grid)
        points = spline.on_grid(grid)

        # Past the edge the surface may curl back underneath the face.
        in_shadow = polygons.contains(self.outline, points[..., 0] + 1j * points[..., 1])
        curled = in_shadow & ~polygons.contains(self.local.border, t)
        upright = self.local.normals_on_grid(grid)[..., 2] > UPRIGHT
        usable = upright & ~curled
        return KDTree(points[usable][:, :2], balanced_tree=False), t[usable]

    def __call__(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The sag and its derivatives at places of any shape, and whether each is on the surface.

        The first result has a further last axis: z, ∂z/∂x, ∂z/∂y and ∂²z/∂x∂y. Where the surface
        does not reach, they continue the tangent plane of a point nearby.
        """
        spline = self.local.spline
        flat = places.ravel()
        t, on_surface = self._parameters_over(flat)

        points = spline(t)
        a = spline(t, (1, 0))
        b = spline(t, (0, 1))
        normal = np.cross(a, b)
        jacobian = normal[:, 2]  # the determinant of ∂(x, y)/∂t
        normal = normal / normal[:, 2:]  # it is now (−∂z/∂x, −∂z/∂y, 1)
        z = points[:, 2] - dot(normal[:, :2], to_pairs(flat) - points[:, :2])

        # With that normal, the second fundamental form (L, M, N) gives the Hessian of z. The steps
        # in t that go a unit along x and along y are (x1, x2) and (y1, y2), over the Jacobian.
        L = dot(spline(t, (2, 0)), normal)
        M = dot(spline(t, (1, 1)), normal)
        N = dot(spline(t, (0, 2)), normal)
        x1, x2 = b[:, 1], -a[:, 1]
        y1, y2 = -b[:, 0], a[:, 0]
        twist = on_surface * (L * x1 * y1 + M * (x1 * y2 + x2 * y1) + N * x2 * y2) / jacobian**2

        values = np.stack([z, -normal[:, 0], -normal[:, 1], twist], axis=-1)
        return values.reshape(*places.shape, 4), on_surface.reshape(places.shape)

    def heights(self, places: np.ndarray) -> np.ndarray:
        """The sag alone, in the shape of `places`."""
        values, _ = self(places)
        return values[..., 0]

    def _parameters_over(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The t of the point over each place, and whether there is one. If not, t is one nearby."""
        tree, start_parameters = self._starts
        spline = self.local.spline
        shadow = Spline(spline.axes, spline.coefficients[..., :2] @ [1, 1j])
        start = start_parameters[tree.query(to_pairs(places))[1]]
        t = invert_in_box(shadow, places, start, spline.box)

        on_surface = abs(shadow(t) - places) < _INVERSION_ERROR * abs(self.outline).max()
        on_surface &= self.local.normals(t)[:, 2] > UPRIGHT
        return np.where(on_surface, t, start), on_surface

    def grid(self, wanted_reach: np.ndarray, refinements: int = 0) -> "SagGrid":
        """The coarsest grid that is fine enough, or else the finest. Its middle is the origin.

        It covers the face, and also goes as far along ±x and ±y as the pair `wanted_reach`, up to
        MOST_REACH. Each of the `refinements` halves the spacing of the finest grid.
        """
        face_reach = abs(self.border[:, :2]).max(axis=0)
        reach = wanted_reach.clip(face_reach, MOST_REACH * face_reach)
        counts = list(GRID_POINTS)
        if refinements:
            counts.append(2**refinements * (GRID_POINTS[-1] - 1) + 1)

        for count in counts:
            half = count // 2
            x, y = np.outer(reach, np.arange(-half, half + 1) / (half - SPARE_CELLS))
            values, on_surface = self(grid_points((x, y)))
            grid = SagGrid(x, y, values, on_surface)
            if is_fine_enough(self.slope_errors(grid)):
                break
        return grid

    def slope_errors(self, grid: "SagGrid") -> np.ndarray:
        """The angles in radians between the grid's normals and the face's, at the `samples`."""
        points, normals = self.samples
        interpolant = SplineSurface(grid.spline, self.outline)
        grid_normals = interpolant.normals(points[:, :2] @ [1, 1j])
        return np.linalg.norm(grid_normals - normals, axis=1)

    def mesh_from(self, grid: "SagGrid") -> SurfaceMesh:
        """The surface that `grid` gives within this face's outline, in the source's frame.

        It is sampled over the face's own mesh, which is fine where the face bends fast.
        """
        face_mesh = self.local.sampled()
        places = face_mesh.points[:, :2] @ [1, 1j]

        # That mesh runs a little past the outline, but a table of points ends there.
        outside = ~polygons.contains(self.outline, places)
        _, nearest = KDTree(to_pairs(self.outline)).query(to_pairs(places[outside]))
        places[outside] = self.outline[nearest]

        points = grid.spline(places)
        normals = SplineSurface(grid.spline, self.outline).normals(places)
        return SurfaceMesh(
            self.frame.to_global(points), normals @ self.frame.axes, face_mesh.triangles
        )


@dataclass(frozen=True, eq=False)
class SagGrid:
    """The sag and its derivatives at the nodes of a rectangular grid."""

    x: np.ndarray  # evenly spaced and rising
    y: np.ndarray
    values: np.ndarray  # [along x, along y]: z, ∂z/∂x, ∂z/∂y, ∂²z/∂x∂y
    valid: np.ndarray  # [along x, along y]: whether the surface reaches that node

    def scaled(self, factor: float) -> "SagGrid":
        """The same grid with every length multiplied by `factor`."""
        values = self.values * [factor, 1, 1, 1 / factor]
        return SagGrid(self.x * factor, self.y * factor, values, self.valid)

    @cached_property
    def spline(self) -> Spline:
        """The bicubic Hermite surface in space, as a program that reads the grid builds it."""
        sag = Spline.hermite((self.x, self.y), self.values)
        # With the Greville abscissae as its coefficients, a spline reproduces its own parameter.
        x, y = (axis.greville for axis in sag.axes)
        points = np.stack(np.broadcast_arrays(x[:, None], y, sag.coefficients), axis=-1)
        return Spline(sag.axes, points)
