"""The one merit of a pattern, which follows from the user's requirements, for rays and for waves.

    cost = spill + w × (misplaced − spill) + r × ripple + a term for each requirement

All are in shares of the flux. The spill is the light that misses the target. w is 1 and r is
RIPPLE_WEIGHT, unless light is traded for a required uniformity. A name such as `by_bins` is the
cost's gradient by the bins.

`rank` orders finished designs by the same aims, from figures that were found independently.
"""

import math
from typing import NamedTuple

import numpy as np

from femreflector.correction.optimiser import Constraint
from femreflector.delivery.delivered import Delivered
from femreflector.delivery.light import light_model, trades_light
from femreflector.geometry.bins import BINS, cell_centres
from femreflector.problem.flux import caught_flux
from femreflector.problem.problem import Problem
from femreflector.problem.requirements import LOWER_LIMITS
from femreflector.problem.targets import CELLS
from femreflector.raytrace.figures import BORDER, LIT, UNIFORMITY_BINS, crossed_by_edge
from femreflector.raytrace.pattern import WantedPattern

NEGLIGIBLE = 0.004  # misplaced; no correction can be sure to do better than that
RIPPLE_WEIGHT = 0.15  # the cost of a unit of RMS ripple, in misplaced flux
# w in the formula above, where light is traded for uniformity. A bright rim is then the very means
# to it, but w must stay above 0, or nothing would hold the dim parts of a graded pattern.
TRADED_WEIGHT = 0.25
# The cost of ripple there. Whoever asks for uniformity wants no dim line inside the bins either.
TRADED_RIPPLE_WEIGHT = 1.0
# A bin's error counts by its square, which is smooth, while it is below this share of the peak.
SMOOTH_BELOW = 0.02

# The merit aims this far inside each limit, for the noise of its own rays and of anyone's check.
# Those of `misplaced` and `arrival_angle` are shares of the limit, and the others are differences.
HEADROOM = {
    "uniformity": 0.015,
    "efficiency": 0.003,
    "peak": 0.06,
    "misplaced": 0.05,
    "arrival_angle": 0.02,
}
# A trace's noise in one of the uniformity's bins is about as large as that in its misplaced share.
# Many bins lie on the limit, so the aim leads by this many times that noise too, but by no more
# than:
NOISE_HEADROOM = 3.0
MOST_NOISE_HEADROOM = 0.03
RANKED_HEADROOM = 0.3  # a design with less than this share of that is ranked as falling short

# The weights of the constraints. They set how soon the multipliers settle, and not the result.
BIN_WEIGHT = 0.3  # for an area of the size of one of the uniformity's bins
SHARE_WEIGHT = 3.0  # for the spill, and for the misplaced share
# A change of the spill or of the misplaced share by this much is a gross one, with the excess 1.
GROSS_SHARE = 0.2
PEAK_COST = 0.1  # in a ranking, the misplaced flux that is worth one unit less of an unusual peak

WINDOW_CELLS = CELLS // 2  # the uniformity is held on windows that slide over so many cells a side


class Resolution(NamedTuple):
    """How finely a model of the light gives its flux, on the box of the target's outline."""

    cells: tuple[int, ...]  # the shape of the flux; each side is a multiple of WINDOW_CELLS
    bins: tuple[int, ...]  # the shape on which `misplaced`, the ripple and the peak are judged
    counted: np.ndarray  # which of those bins count for the ripple, and for the peak's mean
    ceiling: np.ndarray  # the share that the peak of each bin is taken against; ∞ for no limit
    has_dark_fringes: bool  # whether a departure downwards counts as a peak too

    @classmethod
    def of_rays(cls, wanted: WantedPattern) -> "Resolution":
        """A bin that does not count for the reported peak still gets a limit, or light hides there.

        On an edge, that limit is taken against the brightest level that is wanted in the bin. In
        the dark it is taken against the pattern's brightest, since blurred light must fall there.
        """
        counted = np.isfinite(wanted.peak_bins)
        size = CELLS // BINS
        fully_lit = wanted.cells.reshape(BINS, size, BINS, size).max(axis=(1, 3)) * size**2
        brightest = fully_lit.max()
        uncounted = np.where(fully_lit >= brightest / 2, fully_lit, brightest)
        ceiling = np.where(counted, wanted.bins, uncounted)
        cells = WINDOW_CELLS, WINDOW_CELLS
        return cls(cells, counted.shape, counted, ceiling, has_dark_fringes=False)

    @classmethod
    def of_waves(cls, wanted: WantedPattern, subcells: tuple[int, ...]) -> "Resolution":
        """A wave is judged in subcells so fine that no fringe can hide in one."""
        plateau = _repeated(wanted.plateau[BORDER:-BORDER, BORDER:-BORDER], subcells)
        ceiling = np.where(plateau, regridded(wanted.cells, subcells), np.inf)
        return cls(subcells, subcells, plateau, ceiling, has_dark_fringes=True)


def aims(problem: Problem, headroom: float = 1.0) -> dict[str, float]:
    """The stated limits by name, each made stricter by this share of its HEADROOM."""
    stricter = {}
    for name, limit in problem.requirements.limits.items():
        margin = headroom * HEADROOM[name]
        if name in LOWER_LIMITS:
            stricter[name] = limit + min(margin, headroom * (1 - limit) / 2)
        elif name == "peak":
            stricter[name] = limit - min(margin, headroom * limit / 3)
        else:
            stricter[name] = limit * (1 - margin)
    return stricter


def rank(problem: Problem, light: Delivered) -> tuple[float, float]:
    """A key that sorts designs from the best: by their shortfall, and then by the light they waste.

    The shortfall is the sum of the relative amounts by which the requirements are missed. One that
    is met too narrowly to be sure of adds a little too.
    """
    limits = problem.requirements.limits
    shortfall = 0.0
    for name, aim in aims(problem, RANKED_HEADROOM).items():
        sign = -1 if name in LOWER_LIMITS else 1
        figure = getattr(light, name)
        shortfall += max(sign * (figure / limits[name] - 1), 0)
        shortfall += 0.01 * max(sign * (figure / aim - 1), 0)

    spill = 1 - light.on_target
    inside_weight = TRADED_WEIGHT if trades_light(problem) else 1.0
    waste = spill + inside_weight * (light.misplaced - spill)
    usual_peak = light_model(problem).usual_peak
    if "peak" not in limits and usual_peak is not None:
        waste += PEAK_COST * max(light.peak - usual_peak, 0)
    return shortfall, waste


class Merit:
    """The cost of one pattern, as a smooth function of the flux in its cells."""

    def __init__(self, problem: Problem, resolution: Resolution, throughput: float = 1.0) -> None:
        """`throughput` is the share of the caught light that the faces pass on."""
        target = problem.target
        wanted = WantedPattern(target)
        self.resolution = resolution
        is_traded = trades_light(problem)
        self._inside_weight = TRADED_WEIGHT if is_traded else 1.0
        self._ripple_weight = TRADED_RIPPLE_WEIGHT if is_traded else RIPPLE_WEIGHT
        self._wanted = regridded(wanted.cells, resolution.bins)
        is_lit = target.is_lit(cell_centres(target.outline.box, CELLS)).astype(float)
        self._lit_share = (
            regridded(is_lit, resolution.cells) * math.prod(resolution.cells) / CELLS**2
        )

        self._aims = aims(problem)
        usual_peak = light_model(problem).usual_peak
        if usual_peak is not None:
            self._aims.setdefault("peak", usual_peak - HEADROOM["peak"])

        self._windows = _Windows(wanted) if "uniformity" in self._aims else None
        # A narrow fringe covers little area, but must not therefore be cheap.
        bin_area = max(UNIFORMITY_BINS**2 / math.prod(resolution.bins), 0.02)
        self._constraints = {
            "uniformity": Constraint(BIN_WEIGHT * self._windows.areas if self._windows else 0),
            "peak": Constraint(BIN_WEIGHT * bin_area),
            "efficiency": Constraint(SHARE_WEIGHT),
            "misplaced": Constraint(SHARE_WEIGHT),
        }

        # `calibrate` corrects these. The first is the efficiency with all light on the target.
        self._efficiency_on_target = throughput * (caught_flux(problem).share or 1)
        self._misplaced_offset = 0.0
        self._uniformity_offset = 0.0

    def calibrate(self, flux: np.ndarray, light: Delivered) -> None:
        """Learn how the reported figures of some light differ from what its cells give here."""
        self._efficiency_on_target = light.efficiency / (self.on_target(flux) or 1)
        self._misplaced_offset = light.misplaced - self._misplaced(self._in_bins(flux))[0]
        if self._windows is not None:
            room = (1 - self._aims["uniformity"]) / 2
            for_noise = min(NOISE_HEADROOM * light.noise, MOST_NOISE_HEADROOM, room)
            self._uniformity_offset = light.uniformity - self._windows.uniformity(flux) - for_noise

    def update_multipliers(self) -> None:
        for constraint in self._constraints.values():
            constraint.update_multiplier()

    def on_target(self, flux: np.ndarray) -> float:
        return float(np.sum(self._lit_share * flux))

    def __call__(self, flux: np.ndarray) -> tuple[float, np.ndarray]:
        """The cost of these shares of the flux, and its gradient by them."""
        bins = self._in_bins(flux)
        spill = 1 - self.on_target(flux)
        misplaced, misplaced_by_bins = self._misplaced(bins)

        cost = spill + self._inside_weight * (misplaced - spill)
        by_spill = 1 - self._inside_weight
        by_misplaced = self._inside_weight
        if "efficiency" in self._aims:
            allowed = 1 - self._aims["efficiency"] / (self._efficiency_on_target or 1)
            penalty, slope = self._constraints["efficiency"]((spill - allowed) / GROSS_SHARE)
            cost += penalty
            by_spill += slope / GROSS_SHARE
        if "misplaced" in self._aims:
            allowed = self._aims["misplaced"] - self._misplaced_offset
            penalty, slope = self._constraints["misplaced"]((misplaced - allowed) / GROSS_SHARE)
            cost += penalty
            by_misplaced += slope / GROSS_SHARE

        penalty, by_bins = self._ripple_cost(bins)
        cost += penalty
        by_bins += by_misplaced * misplaced_by_bins
        if "peak" in self._aims:
            penalty, gradient = self._peak_cost(bins)
            cost += penalty
            by_bins += gradient

        by_flux = _repeated(by_bins, flux.shape) - by_spill * self._lit_share
        if self._windows is not None:
            least = self._aims["uniformity"] - self._uniformity_offset
            penalty, gradient = self._windows.cost(flux, least, self._constraints["uniformity"])
            cost += penalty
            by_flux += gradient
        return float(cost), by_flux

    def _in_bins(self, flux: np.ndarray) -> np.ndarray:
        return regridded(flux, self.resolution.bins)

    def _misplaced(self, bins: np.ndarray) -> tuple[float, np.ndarray]:
        """A smoothed misplaced share, and its gradient by the bins."""
        softness = SMOOTH_BELOW * self._wanted.max()
        errors = np.hypot(bins - self._wanted, softness)
        lost = 1 - bins.sum()  # light that misses all bins is misplaced too
        misplaced = (np.sum(errors - softness) + lost) / 2
        return float(misplaced), ((bins - self._wanted) / errors - 1) / 2

    def _ripple_cost(self, bins: np.ndarray) -> tuple[float, np.ndarray]:
        """The cost of a smoothed ripple, and its gradient by the bins."""
        counted = self.resolution.counted
        wanted = self._wanted[counted]
        ratio = bins[counted] / wanted
        ripple = np.hypot(ratio.std(), SMOOTH_BELOW / 4)
        gradient = np.zeros(bins.shape)
        gradient[counted] = (ratio - ratio.mean()) / (ripple * ratio.size * wanted)
        return self._ripple_weight * ripple, self._ripple_weight * gradient

    def _peak_cost(self, bins: np.ndarray) -> tuple[float, np.ndarray]:
        """The cost of the bins that pass the peak, and its gradient by the bins."""
        _, _, counted, ceiling, has_dark_fringes = self.resolution
        levels = _Levels(bins, ceiling, counted)
        departures = levels.values - 1
        signs = np.sign(departures) * counted if has_dark_fringes else 1
        cost, slopes = self._constraints["peak"](signs * departures - self._aims["peak"])
        return cost, levels.gradient(signs * slopes)


class _Levels:
    """Flux over a reference, divided by the mean of that ratio where it is `counted`."""

    def __init__(self, flux: np.ndarray, reference: np.ndarray, counted: np.ndarray) -> None:
        ratios = flux / reference
        mean = ratios[counted].mean() + 1e-300
        self.values = ratios / mean
        self._rates = 1 / (reference * mean)
        self._counted = counted

    def gradient(self, by_values: np.ndarray) -> np.ndarray:
        """More flux in one counted place raises its own level, and lowers all the others."""
        through_mean = np.sum(by_values * self.values) / self._counted.sum()
        return self._rates * (by_values - through_mean * self._counted)


class _Windows:
    """The uniformity's bins, and all other squares of their size that no sharp edge crosses.

    On the bins alone, an optimiser would light just the staircase that they form in a round
    outline.
    """

    def __init__(self, wanted: WantedPattern) -> None:
        size = WINDOW_CELLS // UNIFORMITY_BINS
        starts = np.arange(WINDOW_CELLS - size + 1)
        offsets = np.arange(WINDOW_CELLS) - starts[:, None]
        self._summing = ((offsets >= 0) & (offsets < size)).astype(float)  # [window, cell]

        shares = self._sums(wanted.cells)
        self._is_bin = np.zeros(shares.shape, bool)
        self._is_bin[::size, ::size] = np.isfinite(wanted.uniformity_bins)

        is_crossed = np.zeros(shares.shape, bool)
        step = CELLS // WINDOW_CELLS
        for i, j in np.ndindex(size, size):
            shifted = np.roll(wanted.cells, (-step * i, -step * j), axis=(0, 1))
            windows = is_crossed[i::size, j::size]
            windows[:] = crossed_by_edge(shifted, UNIFORMITY_BINS)[: len(windows), : len(windows.T)]
        is_held = self._is_bin | (~is_crossed & (shares >= LIT * shares.max()))

        self._wanted = np.where(is_held, shares, np.inf)
        self.areas = np.where(self._is_bin, 1, is_held / size**2)  # in bins

    def uniformity(self, flux: np.ndarray) -> float:
        return float(self._levels(flux).values[self._is_bin].min())

    def cost(
        self, flux: np.ndarray, least: float, constraint: Constraint
    ) -> tuple[float, np.ndarray]:
        """The cost of the windows whose level is below `least`, and its gradient by the flux."""
        levels = self._levels(flux)
        cost, slopes = constraint(least - levels.values)
        by_cells = self._summing.T @ levels.gradient(-slopes) @ self._summing
        return cost, _repeated(by_cells, flux.shape)

    def _levels(self, flux: np.ndarray) -> _Levels:
        return _Levels(self._sums(flux), self._wanted, self._is_bin)

    def _sums(self, flux: np.ndarray) -> np.ndarray:
        return self._summing @ regridded(flux, (WINDOW_CELLS, WINDOW_CELLS)) @ self._summing.T


def regridded(shares: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Shares on a coarser grid or on a finer one. The sides of one are multiples of the other's."""
    if shares.shape == shape:
        return shares
    if shape[0] > shares.shape[0] or shape[1] > shares.shape[1]:
        return _repeated(shares, shape) * shares.size / math.prod(shape)
    return shares.reshape(shape[0], -1, shape[1], shares.shape[1] // shape[1]).sum(axis=(1, 3))


def _repeated(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Each value in every part of its cell. This is the adjoint of a sum over those parts."""
    along_a1 = values.repeat(shape[0] // values.shape[0], axis=0)
    return along_a1.repeat(shape[1] // values.shape[1], axis=1)
