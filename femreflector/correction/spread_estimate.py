"""A quick estimate of which apertures would meet the requirements over the source's spread.

A narrower aperture takes only the top of the beam, whose shape changes less with its width. The
price is the light outside it.
"""

from collections.abc import Sequence

import numpy as np

from femreflector.delivery.judgement import Worst
from femreflector.delivery.spread import ends_of_spread
from femreflector.geometry.bins import misplaced_share
from femreflector.problem.problem import Problem
from femreflector.problem.requirements import LOWER_LIMITS
from femreflector.problem.sources import Source

FIGURES = "misplaced", "uniformity", "peak", "efficiency"  # a loss is 0 for a perfect design
HEADROOM = np.array([0.03, 0.03, 0.03, 0.005])  # the share of each allowed loss that noise may take
UNSEEN_LOSSES = np.array([0.002, 0.01, 0.02, 0.0])  # those of a design, until one has been made
SLOPE_LIMITS = (0.2, 5)  # of a real loss by the ideal one; a slope beyond them is mostly noise


class SpreadEstimate:
    """The worst losses of a design for each of some sources, which differ in their apertures.

    A real loss is taken to be linear in the loss of a perfect design for rays. The line is the
    secant through the latest real design, for the stated source and for the worst one of its
    spread.
    """

    def __init__(self, problem: Problem, sources: Sequence[Source]) -> None:
        self._ideal = np.array([_ideal_losses(source) for source in sources])
        self._intercepts = UNSEEN_LOSSES
        self._slopes = np.ones(len(FIGURES))

        limits = problem.requirements.limits
        allowed = [_loss(name, limits[name]) if name in limits else np.inf for name in FIGURES]
        self._allowed = (1 - HEADROOM) * allowed

    @property
    def passes(self) -> np.ndarray:
        """Which of the sources are expected to meet the requirements."""
        return (self._intercepts + self._slopes * self._ideal <= self._allowed).all(axis=1)

    def learn(self, source: int, stated: Worst, worst: Worst) -> None:
        """Take the line from the design for the source with this index."""
        ideal = self._ideal[source]
        self._intercepts = _losses(stated)
        self._slopes = ((_losses(worst) - self._intercepts) / (ideal + 1e-9)).clip(*SLOPE_LIMITS)
        # The stated source loses light outside the aperture too, so that line is only shifted.
        self._slopes[-1] = 1
        self._intercepts[-1] = _losses(worst)[-1] - ideal[-1]


def _loss(name: str, figure: float) -> float:
    return 1 - figure if name in LOWER_LIMITS else figure


def _losses(figures: Worst) -> np.ndarray:
    return np.array([_loss(name, getattr(figures, name)) for name in FIGURES])


def _ideal_losses(source: Source) -> np.ndarray:
    """The worst losses of a perfect design for rays, at the two ends of the source's spread.

    Its map carries each change of the source over to the target, so they need no design.
    """
    x, areas = source.domain.quadrature(16)
    nominal = areas * source.density(x)
    wanted = nominal / nominal.sum()
    lit = nominal > 0

    losses = []
    for changed in ends_of_spread(source, source.spread or 0):
        flux = areas * changed.density(x)
        shares = flux / (flux.sum() or 1)
        levels = shares[lit] / wanted[lit]
        caught = flux.sum() / (changed.whole or flux.sum())
        misplaced = misplaced_share(shares - wanted)
        losses.append([misplaced, 1 - levels.min(), levels.max() - 1, max(1 - caught, 0)])
    return np.max(losses, axis=0)
