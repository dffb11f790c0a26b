"""One side of the problem, source or target, scaled to the area of the unit disc."""

from functools import cached_property, partial

import numpy as np

from femreflector.errors import InputError
from femreflector.fem.edges import edge_lines, simplified
from femreflector.fem.mesh import Mesh
from femreflector.fem.mesher import convex_mesh, fitted_mesh, polygon_moments
from femreflector.fem.space import Space
from femreflector.geometry import polygons
from femreflector.geometry.bins import cell_centres, interpolate_cells
from femreflector.geometry.outlines import Outline
from femreflector.geometry.sampling import golden_lattice
from femreflector.solver.transport_problem import Density

GRID = 384  # samples a side, for judging a density and for blurring it
LATTICE = 60_000  # points for integrals of a rough density
# Detail narrower than this, as a share of the domain's half-width, is an edge to the solver.
ROUGH = 0.03
# Of the mean density. Detail in dim light moves little flux, and a map jumps across the dark.
DIM = 0.05
DARK = 0.01
TOO_NARROW = (
    "the light of source.profile or target.profile is too narrow to resolve; widen it, "
    "or shrink the source's aperture or the target's outline to fit it"
)


class Domain:
    """A convex region with a density of mean 1. Its point p stands for centre + radius × p."""

    def __init__(
        self,
        outline: Outline,
        density: Density,
        unit: float = 1.0,
        support: Outline | None = None,
        smooth: bool = False,
    ) -> None:
        """`unit` is the length, in the outline's terms, that the system takes as 1.

        `support` is a larger region on which the density is known. One that is known to be
        `smooth` is judged by fewer samples.
        """
        self._grid = GRID // 4 if smooth else GRID
        self._support = (support or outline).hull
        self.given = outline
        self.outline = outline.hull
        self._density = density
        corners = self.outline.boundary(1024)
        self._shift, covariance = polygon_moments(corners)
        self._scale = np.sqrt(polygons.area(corners) / np.pi)
        self.centre = self._shift / unit
        self.radius = self._scale / unit
        self.covariance = covariance / self._scale**2
        low, high = self.from_outline(np.array(outline.box))
        self.box = complex(low), complex(high)

    def from_outline(self, points: np.ndarray) -> np.ndarray:
        return (points - self._shift) / self._scale

    def to_outline(self, points: np.ndarray) -> np.ndarray:
        return self._shift + self._scale * points

    def snap(self, points: np.ndarray) -> np.ndarray:
        return self.from_outline(self.outline.snap(self.to_outline(points)))

    def nearest(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        foot, normal = self.outline.nearest(self.to_outline(points))
        return self.from_outline(foot), normal

    def mesh(self, rings: int) -> Mesh:
        return convex_mesh(self.from_outline(self.outline.boundary(6 * rings)), self.snap, rings)

    def space(self, mesh: Mesh, degree: int) -> Space:
        """Only a user's mesh can have an outline that is not convex, and it is its own curve."""
        return Space(mesh, degree, self.snap if self.outline is self.given else None)

    def fitted_mesh(self, rings: int, area: float) -> Mesh | None:
        """A mesh that follows the density's edges, each segment to within about this area."""
        if not self.rough:
            return None
        values, inside = self._table
        cell = (self.box[1] - self.box[0]) / self._grid
        # Beside an edge, the value at a cell's centre does not say where in the cell it runs.
        steep = inside & (np.hypot(*np.gradient(values)) > 0.1 * np.maximum(values, 1))
        offsets = golden_lattice((-cell / 2, cell / 2), 34)
        values = values.copy()
        values[steep] = self.density(
            cell_centres(self.box, self._grid)[steep, None] + offsets
        ).mean(1)
        places = (
            cell.real * at.real + 1j * cell.imag * at.imag for at in edge_lines(values, inside)
        )
        lines = [simplified(self.box[0] + cell / 2 + each, area) for each in places]
        if not any(map(len, lines)):
            return None
        corners = self.from_outline(self.outline.boundary(6 * rings))
        return fitted_mesh(corners, self.snap, lines, 1 / rings, 1.5 * abs(cell))

    def density(self, points: np.ndarray) -> np.ndarray:
        """Outside its support it keeps the value that it has on the boundary."""
        return self._density(self._support.clamp(self.to_outline(points))) / self._mean

    @cached_property
    def quadrature(self) -> tuple[np.ndarray, np.ndarray]:
        """Points and weights for integrals of the density."""
        if not self.rough:
            points, weights = self.outline.quadrature(96)
            return self.from_outline(points), weights / self._scale**2
        points = golden_lattice(self.box, LATTICE)
        points = points[self.outline.contains(self.to_outline(points))]
        return points, np.full(len(points), np.pi / len(points))

    @cached_property
    def _samples(self) -> tuple[np.ndarray, np.ndarray]:
        """On a grid over the bounding box: the density as given, and which points lie inside."""
        points = self.to_outline(cell_centres(self.box, self._grid))
        inside = self.outline.contains(points)
        values = np.zeros(points.shape)
        values[inside] = self._density(points[inside])
        return values, inside

    @cached_property
    def _mean(self) -> float:
        """Only roughly: every balance of flux is struck with its own rule."""
        values, inside = self._samples
        if not values.any():
            raise InputError(TOO_NARROW)
        return float(values[inside].mean())

    @cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        return self._samples[0] / self._mean, self._samples[1]

    @cached_property
    def extremes(self) -> tuple[float, float]:
        values, inside = self._table
        return float(values[inside].min()), float(values.max())

    @cached_property
    def detail(self) -> float:
        """The width of the narrowest feature that carries light, over the half-width."""
        values, inside = self._table
        level = np.where(inside, np.log(values + DIM), np.nan)
        bends = [np.nanmax(abs(np.diff(level, 2, axis=axis)), initial=1e-12) for axis in (0, 1)]
        return float(2 / self._grid / np.sqrt(max(bends)))

    @property
    def rough(self) -> bool:
        return self.detail < ROUGH

    @property
    def contrast(self) -> float:
        """Of the brightest part to the darkest that still matters."""
        return self.extremes[1] / max(self.extremes[0], 1e-4)

    @cached_property
    def has_dark_edges(self) -> bool:
        """Whether the light ends abruptly, or parts round a dark place."""
        values, inside = self._table
        dark = inside & (values < DIM)
        if self.rough or not dark.any():
            return bool(dark.any())
        from scipy.ndimage import binary_fill_holes

        return bool((values[dark & binary_fill_holes(values >= DIM)] < DARK).any())

    def blurred(self, width: float) -> Density:
        """The density smoothed over `width` half-widths, or as it is if it has no finer detail."""
        if not self.rough or width < self.detail / 2:
            return self.density
        from scipy import ndimage

        sigma = width * self._grid / 2
        block = 2 ** int(np.clip(np.log2(sigma / 2), 0, 3))
        size = self._grid // block
        means = np.reshape(self._table, (2, size, block, size, block)).mean(axis=(2, 4))
        values, inside = ndimage.gaussian_filter(means, sigma / block, mode="constant", axes=(1, 2))
        return partial(interpolate_cells, self.box, (values + 1e-9) / (inside + 1e-9))
