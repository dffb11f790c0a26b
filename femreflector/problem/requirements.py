"""What the delivered light must achieve."""

import math
from dataclasses import dataclass
from functools import partial

from femreflector import checks

ARRIVING_SHARE = 0.95  # of the light: so much arrives within the arrival angle
# The default limits on the misplaced share, which hold where no requirement says otherwise.
DOUBTFUL = 0.05  # more gets a warning
UNFIT = 0.3  # more is a failure
HIGHEST_PEAK = 2  # a larger `peak` is likely to have been meant as a percentage
LOWER_LIMITS = ("uniformity", "efficiency")  # the other requirements are upper limits


@dataclass(frozen=True, kw_only=True)
class Requirements:
    """Limits on the delivered light. The design aims at them, and a miss makes it unfit.

    Only `misplaced` replaces the default limits of 5% and 30% misplaced. With `uniformity`, the
    light that the faces spill on purpose does not count towards them.

    Parameters
    ----------
    misplaced : float, optional
        The most that may land in the wrong place, as a share of the caught flux.
    uniformity : float, optional
        The least of delivered over wanted, over its mean, in the lit part of the pattern.
    efficiency : float, optional
        The least share of the source's flux that must land inside the outline. It also widens an
        aperture that was left out, as far as it must.
    peak : float, optional
        The most by which delivered over wanted may exceed its mean, as a share of that mean.
    arrival_angle : float, optional
        The largest half-angle about a3, in degrees, within which 95% of the light must arrive.
    """

    misplaced: float | None = None
    uniformity: float | None = None
    efficiency: float | None = None
    peak: float | None = None
    arrival_angle: float | None = None

    def __post_init__(self) -> None:
        share = partial(checks.positive, below=1)
        checks.fields(self, "requirements.", misplaced=share, uniformity=share, efficiency=share)
        checks.fields(self, "requirements.", peak=partial(checks.positive, below=HIGHEST_PEAK))
        checks.fields(self, "requirements.", arrival_angle=partial(checks.positive, below=90))

    @property
    def limits(self) -> dict[str, float]:
        """The stated limits by name, in the units of the delivered figures: angles in radians."""
        stated = {name: limit for name, limit in vars(self).items() if limit is not None}
        if self.arrival_angle is not None:
            stated["arrival_angle"] = math.radians(self.arrival_angle)
        return stated

    def __bool__(self) -> bool:
        """Whether any limit is stated."""
        return any(vars(self).values())
