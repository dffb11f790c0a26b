"""A smooth mirror as its sag over the plane of its own frame, and as an even grid of that."""

from dataclasses import dataclass
from functools import cached_property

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
GRID_POINTS = (129, 257, 513)
SLOPE_ERROR = 1e-6  # RMS, in radians: a grid that is this close to the surface is fine enough
SPARE_CELLS = 4


def is_fine_enough(slope_errors: np.ndarray) -> bool:
    return bool(np.sqrt(np.mean(slope_errors**2)) < SLOPE_ERROR)


class Sag:
    """Places in the plane are complex numbers x + iy."""

    def __init__(self, mirror: SplineSurface, frame: Frame) -> None:
        self.frame = frame
        self.local = mirror.seen_from(frame)
        self.border = self.local.spline(mirror.border)
        self.outline = self.border[:, 0] + 1j * self.border[:, 1]

    @cached_property
    def face(self) -> tuple[np.ndarray, np.ndarray]:
        """Points and normals all over the face."""
        grid = self.local.spline.fine_grid(200)
        inside = polygons.contains(self.local.border, grid_points(grid))
        points = self.local.spline.on_grid(grid)
        normals = self.local.normals_on_grid(grid)
        edge_normals = self.local.normals(self.local.border)
        return np.vstack([points[inside], self.border]), np.vstack([normals[inside], edge_normals])

    @property
    def exists(self) -> bool:
        """Whether the face has just one height over each place of its shadow."""
        upright = self.face[1][:, 2].min() > UPRIGHT
        return upright and polygons.first_crossing(self.outline[::8]) is None

    @cached_property
    def _starts(self) -> tuple[KDTree, np.ndarray]:
        spline = self.local.spline
        grid = spline.fine_grid(300)
        t = grid_points(grid)
        points = spline.on_grid(grid)
        # Past the edge the surface may curl back underneath the face.
        curled = polygons.contains(self.outline, points[..., 0] + 1j * points[..., 1])
        curled &= ~polygons.contains(self.local.border, t)
        usable = (self.local.normals_on_grid(grid)[..., 2] > UPRIGHT) & ~curled
        return KDTree(points[usable][:, :2], balanced_tree=False), t[usable]

    def __call__(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """z, ∂z/∂x, ∂z/∂y and ∂²z/∂x∂y along a last axis, and where the surface gave them.

        Elsewhere they continue the tangent plane of a point nearby.
        """
        tree, starts = self._starts
        spline = self.local.spline
        flat = places.ravel()
        shadow = Spline(spline.axes, spline.coefficients[..., :2] @ [1, 1j])
        start = starts[tree.query(to_pairs(flat))[1]]
        t = invert_in_box(shadow, flat, start, spline.box)
        found = abs(shadow(t) - flat) < 1e-10 * abs(self.outline).max()
        found &= self.local.normals(t)[:, 2] > UPRIGHT
        t = np.where(found, t, start)
        points = spline(t)
        a = spline(t, (1, 0))
        b = spline(t, (0, 1))
        normal = np.cross(a, b)
        area = normal[:, 2]
        normal = normal / normal[:, 2:]
        z = points[:, 2] - dot(normal[:, :2], to_pairs(flat) - points[:, :2])
        # The second fundamental form, on the steps in t that go along x and along y.
        L, M, N = (dot(spline(t, orders), normal) for orders in ((2, 0), (1, 1), (0, 2)))
        x1, x2 = (b[:, 1], -a[:, 1])
        y1, y2 = (-b[:, 0], a[:, 0])
        twist = found * (L * x1 * y1 + M * (x1 * y2 + x2 * y1) + N * x2 * y2) / area**2
        values = np.stack([z, -normal[:, 0], -normal[:, 1], twist], axis=-1)
        return values.reshape(*places.shape, 4), found.reshape(places.shape)

    def grid(self, wanted_reach: np.ndarray, refinements: int = 0) -> "SagGrid":
        """The coarsest grid that holds the face, or else the finest. Its middle is the origin.

        Within reason, it also goes as far along x and y as `wanted_reach`. Each of the
        `refinements` halves the spacing of the finest.
        """
        reach = abs(self.border[:, :2]).max(axis=0)
        reach = wanted_reach.clip(reach, 1.5 * reach)
        finest = 2**refinements * (GRID_POINTS[-1] - 1) + 1
        for count in dict.fromkeys((*GRID_POINTS, finest)):
            half = count // 2
            x, y = np.outer(reach, np.arange(-half, half + 1) / (half - SPARE_CELLS))
            grid = SagGrid(x, y, *self(grid_points((x, y))))
            if is_fine_enough(self.slope_errors(grid)):
                break
        return grid

    def slope_errors(self, grid: "SagGrid") -> np.ndarray:
        """The angles between the grid's normals and the face's own, all over the face."""
        points, normals = self.face
        held = SplineSurface(grid.spline, self.outline).normals(points[:, :2] @ [1, 1j])
        return np.linalg.norm(held - normals, axis=1)

    def mesh_from(self, grid: "SagGrid") -> SurfaceMesh:
        """The surface that `grid` gives within this face's outline, in the source's frame.

        It is sampled over the face's own mesh, which is fine where the face bends fast.
        """
        own = self.local.sampled()
        places = own.points[:, :2] @ [1, 1j]
        held = SplineSurface(grid.spline, self.outline)
        outside = ~polygons.contains(self.outline, places)  # a table of points ends there
        nearest = KDTree(to_pairs(self.outline)).query(to_pairs(places[outside]))[1]
        places[outside] = self.outline[nearest]
        points = grid.spline(places)
        normals = held.normals(places)
        return SurfaceMesh(self.frame.to_global(points), normals @ self.frame.axes, own.triangles)


@dataclass(frozen=True, eq=False)
class SagGrid:
    x: np.ndarray  # evenly spaced and rising
    y: np.ndarray
    values: np.ndarray  # [along x, along y]: z, ∂z/∂x, ∂z/∂y, ∂²z/∂x∂y
    valid: np.ndarray

    def scaled(self, factor: float) -> "SagGrid":
        """With every length multiplied by `factor`."""
        values = self.values * [factor, 1, 1, 1 / factor]
        return SagGrid(self.x * factor, self.y * factor, values, self.valid)

    @cached_property
    def spline(self) -> Spline:
        """The bicubic Hermite surface, as a program that reads the grid builds it."""
        sag = Spline.hermite((self.x, self.y), self.values)
        x, y = (axis.greville for axis in sag.axes)
        points = np.stack(np.broadcast_arrays(x[:, None], y, sag.coefficients), axis=-1)
        return Spline(sag.axes, points)
