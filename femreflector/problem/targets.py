"""The wanted pattern: an outline, and a profile of irradiance inside it."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import cached_property, partial

import numpy as np
from scipy.special import expit

from femreflector import checks
from femreflector.errors import InputError
from femreflector.geometry.bins import BINS, block_sums, cell_centres, cell_grid, midpoints
from femreflector.geometry.coordinates import to_pairs
from femreflector.geometry.offsets import zero_outside
from femreflector.geometry.outlines import Outline

CELLS = 200  # along each side, for all figures of a pattern but its misplaced flux
STRAY_ANGLE = 1e-3  # radians off the beam's axis, past which a ray counts as stray
# A part of a pattern that is darker than this share of the peak is black. Light that lands there
# does not count as on the target.
BLACK = 1e-3
VIEWS = ("beam", "source")  # from where a picture may be seen


@dataclass(frozen=True)
class Ring:
    """The target profile 1 / (1 + exp[−2 (r − inner_radius) / edge_width]).

    Parameters
    ----------
    inner_radius, edge_width : float
        In the problem's units. With no width, the edge is sharp.
    floor : float
        From 0 to 1. The irradiance is floor + (1 − floor) × the profile.
    """

    inner_radius: float
    edge_width: float = 0.0
    floor: float = 0.0

    def __post_init__(self) -> None:
        checks.fields(self, "target.", inner_radius=checks.positive, edge_width=checks.length)
        checks.fields(self, "target.", floor=checks.share)

    def __call__(self, y: np.ndarray) -> np.ndarray:
        past_edge = np.sqrt(y[..., 0] ** 2 + y[..., 1] ** 2) - self.inner_radius
        level = expit(2 * past_edge / self.edge_width) if self.edge_width else past_edge > 0
        return self.floor + (1 - self.floor) * level


@dataclass(frozen=True)
class Gaussian:
    """The target profile exp[−2 (r / waist)²].

    Parameters
    ----------
    waist : float or (float, float)
        The 1/e² radius, or one along each of a1 and a2, in the problem's units.
    floor : float
        From 0 to 1. The irradiance is floor + (1 − floor) × the profile.
    """

    waist: float | tuple[float, float]
    floor: float = 0.0

    def __post_init__(self) -> None:
        waist = partial(checks.pair, check=checks.positive, single=True)
        checks.fields(self, "target.", waist=waist, floor=checks.share)

    def __call__(self, y: np.ndarray) -> np.ndarray:
        squared_radii = ((y / self.waist) ** 2).sum(axis=-1)  # in waists
        return self.floor + (1 - self.floor) * np.exp(-2 * squared_radii)


@dataclass(frozen=True, eq=False)
class Pixels:
    """A target profile of cells that cover the outline's bounding box.

    Parameters
    ----------
    values : array_like of shape (rows, columns)
        Irradiances in any unit. Columns run along +a1, and the first row is at +a2.
    floor : float
        From 0 to 1. The irradiance is floor + (1 − floor) × the profile.
    seen_from : {"beam", "source"}
        From where the pattern looks like `values`: looking back into the beam, or on a wall as
        the source sees it. With "source", the columns run along −a1.
    aspect : float
        The width over the height of the original picture. With 0, it is that of `values`.
    reading : str
        One line that says how a file was read.
    """

    values: np.ndarray
    floor: float = 0.0
    _: KW_ONLY
    seen_from: str = "beam"
    aspect: float = 0.0
    reading: str = ""

    def __post_init__(self) -> None:
        try:
            values = np.array(self.values, dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(f"the target's pixels must be a grid of numbers: {error}") from error
        if values.ndim != 2 or not values.size:
            raise InputError(f"the target's pixels must be a 2D grid, not of shape {values.shape}")
        if not (np.isfinite(values) & (values >= 0)).all():
            raise InputError("the target's pixels must all be finite and not negative")
        if not values.any():
            raise InputError("the target's pixels are all black; some must be above 0")

        values /= values.max()
        values.flags.writeable = False
        view = partial(checks.choice, options=VIEWS)
        checks.fields(self, "target.", floor=checks.share, seen_from=view)
        rows, columns = values.shape
        aspect = self.aspect or columns / rows
        checks.store(self, values=values, aspect=checks.positive("aspect", aspect))

    def __repr__(self) -> str:
        return f"Pixels(values of shape {self.values.shape}, floor={self.floor})"

    def within(self, box: tuple[complex, complex], y: np.ndarray) -> np.ndarray:
        """The level at the complex points y, where the pixels cover `box`."""
        low, high = box
        rows, columns = self.values.shape
        size = high - low
        column = ((y - low).real / size.real * columns).astype(int).clip(0, columns - 1)
        row = ((high - y).imag / size.imag * rows).astype(int).clip(0, rows - 1)
        values = np.fliplr(self.values) if self.seen_from == "source" else self.values
        return self.floor + (1 - self.floor) * values[row, column]


@dataclass(frozen=True)
class Target:
    """The wanted pattern: an outline, filled evenly or with a profile.

    Parameters
    ----------
    outline : Disc, Ellipse, Rectangle or Polygon
    profile : Ring, Gaussian, Pixels or callable, optional
        A function takes points of shape (n, 2), relative to the outline's centre, and returns n
        irradiances in any unit.
    """

    outline: Outline
    profile: Callable[[np.ndarray], np.ndarray] | Pixels | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.outline, Outline):
            raise InputError(
                f"target.outline is {self.outline!r}, "
                "but must be a Disc, an Ellipse, a Rectangle or a Polygon"
            )
        if not (self.profile is None or callable(self.profile) or isinstance(self.profile, Pixels)):
            raise InputError(
                f"target.profile is a {type(self.profile).__name__}, "
                "but must be a Ring, a Gaussian, Pixels or a function"
            )

    def level(self, y: np.ndarray) -> np.ndarray:
        """The profile at complex points y of the target plane, with no regard to the outline."""
        if self.profile is None:
            return np.ones(y.shape)
        if isinstance(self.profile, Pixels):
            return self.profile.within(self.outline.box, y)
        from_centre = to_pairs(y - self.outline.origin)
        return checks.profile_values("target.profile", self.profile, from_centre)

    def density(self, y: np.ndarray) -> np.ndarray:
        """Wanted flux per area at complex points y, up to a factor; zero outside the outline."""
        return zero_outside(self.outline, self.level, y)

    def is_lit(self, y: np.ndarray) -> np.ndarray:
        """Which complex points y lie inside the outline, where the pattern is not black."""
        arrived = np.isfinite(y)
        y = np.where(arrived, y, self.outline.origin)
        if self.profile is None:
            return arrived & self.outline.contains(y)
        return arrived & (self.density(y) >= BLACK * self._peak)

    @cached_property
    def _peak(self) -> float:
        """The greatest `density` on a grid, or infinity if no light is found, so nothing is lit."""
        for count in (CELLS, 10 * CELLS):  # only a nearly black pattern needs the finer grid
            peak = float(self.density(cell_centres(self.outline.box, count)).max())
            if peak != 0:
                return peak
        return np.inf

    def wanted(self, bins: int = BINS) -> np.ndarray:
        """The share of the flux in each bin of the bounding box, indexed [along a1, along a2]."""
        cache = self._wanted_by_bins
        if bins not in cache:
            if bins < CELLS and CELLS % bins == 0:
                cache[bins] = block_sums(self.wanted(CELLS), CELLS // bins)
            else:
                cache[bins] = self._integrated_shares(bins)
        return cache[bins].copy()

    @cached_property
    def _wanted_by_bins(self) -> dict[int, np.ndarray]:
        """The results of `wanted` so far, since a run asks for them many times."""
        return {}

    def _integrated_shares(self, bins: int) -> np.ndarray:
        """Integrate `density` over each bin on a grid of samples, and scale the sum to 1."""
        per_bin = max(2000 // bins, 2)  # samples along each side of a bin
        y1, y2 = cell_grid(self.outline.box, bins * per_bin)

        # Each bin's grid is turned slightly, so that no two of its samples share a row or a column.
        # Otherwise all its rows would err alike at the straight edge of a picture's pixels.
        shifts = midpoints(per_bin) - 0.5
        columns = y1.reshape(bins, per_bin, 1) + 1j * (y2[1] - y2[0]) * shifts[:, None]
        rows = 1j * y2 - (y1[1] - y1[0]) * np.tile(shifts, bins)

        # The samples are taken in strips of whole bins, so that they are not all held at once.
        strips = []
        for strip in np.array_split(columns, min(bins, 40)):
            density = self.density(strip + rows)
            strips.append(density.reshape(-1, per_bin, bins, per_bin).sum(axis=(1, 3)))
        flux = np.vstack(strips)
        return flux / flux.sum()
