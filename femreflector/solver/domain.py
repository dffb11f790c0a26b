"""One side of the problem, source or target, scaled to the area of the unit disc."""

from functools import cached_property, partial

import numpy as np

from femreflector.errors import InputError
from femreflector.fem.edges import edge_lines, simplified
from femreflector.fem.mesh import Mesh
from femreflector.fem.mesher import convex_mesh, fitted_mesh, polygon_moments
from femreflector.fem.space import Space
from femreflector.geometry import polygons
from femreflector.geometry.bins import cell_centres, cell_grid, interpolate_cells
from femreflector.geometry.outlines import Outline
from femreflector.geometry.sampling import golden_lattice
from femreflector.solver.transport_problem import Density

GRID = 384  # samples along each side of the bounding box, for judging a density and blurring it
ROWS = 32  # of those samples are taken at a time, so that the work stays in the processor's cache
LATTICE = 60_000  # points in the bounding box, for integrals of a rough density
# Detail narrower than this share of the domain's half-width is an edge to the solver.
ROUGH = 0.03
# Below this share of its mean, a density is low. Detail there moves little flux.
LOW_DENSITY = 0.05
# A hole in a smooth density that falls below this share of the mean is a void.
VOID_DENSITY = 0.01
TOO_NARROW = (
    "the light of source.profile or target.profile is too narrow to resolve; widen it, "
    "or shrink the source's aperture or the target's outline to fit it"
)


class Domain:
    """A convex region of area π about the origin, with a density of mean 1.

    Its point p stands for centre + radius × p in the equation's x or z. All points are complex.
    """

    def __init__(
        self,
        outline: Outline,
        density: Density,
        unit: float = 1.0,
        support: Outline | None = None,
        smooth: bool = False,
    ) -> None:
        """The region is the convex hull of `outline`, in whose coordinates `density` is given.

        `unit` is the length, in those coordinates, that is 1 in x or z. `support` is a larger
        region on which the density is known. A density that is known to be `smooth` is judged by
        fewer samples.
        """
        self.given_outline = outline
        self.outline = outline.hull
        self._density = density
        self._support = (support or outline).hull
        self._grid = GRID // 4 if smooth else GRID

        corners = self.outline.boundary(1024)
        self._shift, covariance = polygon_moments(corners)
        self._scale = np.sqrt(polygons.area(corners) / np.pi)
        self.centre = self._shift / unit
        self.radius = self._scale / unit
        self.covariance = covariance / self._scale**2
        low, high = self.from_outline(np.array(outline.box))
        self.box = complex(low), complex(high)

    def from_outline(self, points: np.ndarray) -> np.ndarray:
        """Convert points from the outline's coordinates to the scaled ones."""
        return (points - self._shift) / self._scale

    def to_outline(self, points: np.ndarray) -> np.ndarray:
        return self._shift + self._scale * points

    def snap(self, points: np.ndarray) -> np.ndarray:
        """Move points onto the boundary."""
        return self.from_outline(self.outline.snap(self.to_outline(points)))

    def nearest(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The nearest points of the boundary, and the outward normals there."""
        nearest_points, normals = self.outline.nearest(self.to_outline(points))
        return self.from_outline(nearest_points), normals

    def mesh(self, rings: int) -> Mesh:
        """A uniform mesh of about 6 rings² triangles."""
        return convex_mesh(self._boundary_points(rings), self.snap, rings)

    def _boundary_points(self, rings: int) -> np.ndarray:
        return self.from_outline(self.outline.boundary(6 * rings))

    def space(self, mesh: Mesh, degree: int) -> Space:
        """Lagrange elements on a mesh of this domain, with the boundary rule on the true curve.

        Only a user's mesh can have an outline that is not convex. Its own edges are then the curve.
        """
        is_convex = self.outline is self.given_outline
        return Space(mesh, degree, snap=self.snap if is_convex else None)

    def unscaled_space(self, mesh: Mesh, degree: int) -> Space:
        """The same for a mesh in the outline's own coordinates."""
        is_convex = self.outline is self.given_outline
        return Space(mesh, degree, snap=self.outline.snap if is_convex else None)

    def fitted_mesh(self, rings: int, area: float) -> Mesh | None:
        """A mesh with element sides along the density's edges, or None if it has no edges.

        About `area` lies between each such side and the true edge. No element is much larger than
        1 / `rings`.
        """
        if not self.rough:
            return None
        low, high = self.box
        cell = (high - low) / self._grid  # its width and its height, as one complex number
        _, inside = self._table

        lines = []
        for in_cells in edge_lines(self._cell_means(cell), inside):
            offsets = cell.real * in_cells.real + 1j * cell.imag * in_cells.imag
            lines.append(simplified(low + cell / 2 + offsets, area))
        if all(len(line) == 0 for line in lines):
            return None

        corners = self._boundary_points(rings)
        return fitted_mesh(corners, self.snap, lines, spacing=1 / rings, reach=1.5 * abs(cell))

    def _cell_means(self, cell: complex) -> np.ndarray:
        """The table of the density, with the mean over each cell where the density is steep.

        A cell's mean says where in that cell an edge runs, which the value at its centre does not.
        """
        values, inside = self._table
        change_per_cell = np.hypot(*np.gradient(values))
        is_steep = inside & (change_per_cell > 0.1 * np.maximum(values, 1))

        centres = cell_centres(self.box, self._grid)[is_steep, None]
        offsets = golden_lattice((-cell / 2, cell / 2), 34)
        means = values.copy()
        means[is_steep] = self.density(centres + offsets).mean(axis=1)
        return means

    def density(self, points: np.ndarray) -> np.ndarray:
        """The density over its mean. Outside its support, it keeps its value on the boundary."""
        return self._density(self._support.clamp(self.to_outline(points))) / self._mean

    @cached_property
    def quadrature(self) -> tuple[np.ndarray, np.ndarray]:
        """Points and weights for integrals of the density. A rough one gets a lattice rule."""
        if not self.rough:
            points, weights = self.outline.quadrature(96)
            return self.from_outline(points), weights / self._scale**2
        points = golden_lattice(self.box, LATTICE)
        points = points[self.outline.contains(self.to_outline(points))]
        return points, np.full(len(points), np.pi / len(points))

    @cached_property
    def _samples(self) -> tuple[np.ndarray, np.ndarray]:
        """The density as given, on a grid over the bounding box, and which points lie inside."""
        low, high = self.to_outline(np.array(self.box))
        x, y = cell_grid((low, high), self._grid)
        values = np.zeros((len(x), len(y)))
        inside = np.zeros(values.shape, bool)
        for start in range(0, len(x), ROWS):
            rows = slice(start, start + ROWS)
            points = x[rows, None] + 1j * y
            inside[rows] = self.outline.contains(points)
            if inside[rows].any():
                values[rows][inside[rows]] = self._density(points[inside[rows]])
        return values, inside

    @cached_property
    def _mean(self) -> float:
        """The mean of the samples. It need not be exact, as each use normalises by its own rule."""
        values, inside = self._samples
        if not values.any():
            raise InputError(TOO_NARROW)
        return float(values.sum() / np.count_nonzero(inside))

    @cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        """The samples over their mean, and which points lie inside."""
        values, inside = self._samples
        return values / self._mean, inside

    @cached_property
    def extremes(self) -> tuple[float, float]:
        """The least and the greatest density."""
        values, inside = self._table
        return float(values.min(where=inside, initial=np.inf)), float(values.max())

    @cached_property
    def detail(self) -> float:
        """The width of the narrowest feature that carries flux, over the domain's half-width.

        It is 1 / √c, where c is the greatest second derivative of log(density + LOW_DENSITY) along
        either axis. For a Gaussian, that is about its standard deviation.
        """
        if self.contrast == 1:
            return np.inf
        values, inside = self._table
        # Single precision halves the time, and its rounding is far below any edge's curvature.
        logarithm = np.log(values.astype(np.float32) + LOW_DENSITY)
        logarithm[~inside] = np.nan
        second_differences = [
            np.nanmax(abs(np.diff(logarithm, n=2, axis=axis)), initial=1e-12) for axis in (0, 1)
        ]
        cell_width = 2 / self._grid
        return float(cell_width / np.sqrt(max(second_differences)))

    @property
    def rough(self) -> bool:
        """Whether the density has edges."""
        return self.detail < ROUGH

    @property
    def contrast(self) -> float:
        """The greatest density over the least. Less than 10⁻⁴ of the mean makes no difference."""
        least, greatest = self.extremes
        return greatest / max(least, 1e-4)

    @cached_property
    def has_voids(self) -> bool:
        """Whether a map onto this density has to jump across a part with next to no flux.

        That is so if a rough density is low anywhere, or if a smooth one surrounds a void.
        """
        values, inside = self._table
        is_low = inside & (values < LOW_DENSITY)
        if self.rough or not is_low.any():
            return bool(is_low.any())
        from scipy.ndimage import binary_fill_holes  # slow to import

        in_hole = is_low & binary_fill_holes(values >= LOW_DENSITY)
        return bool((values[in_hole] < VOID_DENSITY).any())

    def blurred(self, width: float) -> Density:
        """The density convolved with a Gaussian whose standard deviation is `width` half-widths.

        A density with no detail on that scale is returned as it is.
        """
        if self.contrast == 1:
            return lambda points: np.ones(points.shape)
        if not self.rough or width < self.detail / 2:
            return self.density
        from scipy import ndimage  # slow to import

        # A wide blur needs fewer samples, so blocks of up to 8 × 8 cells are merged first.
        sigma = width * self._grid / 2  # in cells
        block = 2 ** int(np.clip(np.log2(sigma / 2), 0, 3))
        size = self._grid // block
        means = np.reshape(self._table, (2, size, block, size, block)).mean(axis=(2, 4))

        # Dividing by the blurred mask keeps the cells outside from lowering the boundary's values.
        values, mask = ndimage.gaussian_filter(means, sigma / block, mode="constant", axes=(1, 2))
        return partial(interpolate_cells, self.box, (values + 1e-9) / (mask + 1e-9))
