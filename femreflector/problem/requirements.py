"""What the delivered light must achieve."""

from dataclasses import dataclass
from functools import partial

from femreflector import checks


@dataclass(frozen=True, kw_only=True)
class Requirements:
    """Limits on the delivered light. The design aims at them, and a miss makes it unfit.

    Only `misplaced` replaces the default limits of 5% and 30% misplaced. With `uniformity`, the
    light that a larger pattern spills on purpose does not count towards them.

    Parameters
    ----------
    misplaced : float, optional
        The most that may land in the wrong place, as a share of the caught flux.
    uniformity : float, optional
        The least of delivered over wanted, over its mean, in the lit part of the pattern.
    efficiency : float, optional
        The least share of the source's flux that must land inside the outline. It widens an
        aperture that was left out, and draws an emitter's pattern smaller, as far as it must.
    """

    misplaced: float | None = None
    uniformity: float | None = None
    efficiency: float | None = None

    def __post_init__(self) -> None:
        share = partial(checks.positive, below=1)
        checks.fields(self, "requirements.", misplaced=share, uniformity=share, efficiency=share)

    def __bool__(self) -> bool:
        """Whether any limit is stated."""
        return any(vars(self).values())
