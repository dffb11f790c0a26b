"""An aperture that was left out, chosen so that the requirements hold over the source's spread.

A narrower aperture takes only the top of the beam, whose shape changes less with its width. The
price is the light outside it.
"""

import logging
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from femreflector.delivery.judgement import Worst, shortfalls
from femreflector.delivery.light import delivered
from femreflector.delivery.spread import spread_of
from femreflector.design.design import Design
from femreflector.errors import InputError
from femreflector.geometry.bins import misplaced_share
from femreflector.problem.flux import caught_flux
from femreflector.problem.problem import Problem
from femreflector.problem.sources import Source

log = logging.getLogger(__name__)

# The candidates, as scales of the usual aperture. The narrowest catches under a third of the light.
SCALES = 1.02 ** np.arange(-70, 21)
ROUNDS = 3  # the most candidates that are designed in the search
# Another candidate must be nearer to the usual aperture by this share. One step of SCALES gains
# too little light.
WORTH_A_SOLVE = 0.03
# The share of each allowed loss that is kept for noise, in the order of `_losses`.
HEADROOM = np.array([0.03, 0.03, 0.005])
# The limits of a real loss over the predicted one. A ratio beyond them is mostly noise.
GAIN_LIMITS = (0.2, 5)
# The figures that a design is assumed to have for the stated source, until one has been made.
FIRST_GUESS = Worst(misplaced=0.002, uniformity=0.99, efficiency=1.0)


def for_spread(problem: Problem, design_for: Callable[[Problem], Design]) -> Design:
    """The design that meets the requirements with the aperture nearest to the usual one.

    If none is found, it is the design with the usual aperture. A cheap model predicts the worst
    losses of each candidate, as baseline + gains × predicted. Each round designs the nearest
    candidate that the model passes, and calibrates the model on that design.
    """
    if not (problem.source.spread and problem.requirements and problem.has_open_aperture):
        return design_for(problem)
    sources = [problem.source.with_scaled_aperture(scale) for scale in SCALES]
    predicted = np.array([_predicted_losses(source) for source in sources])
    allowed = _allowed_losses(problem)

    baseline = _losses(FIRST_GUESS)
    gains = np.ones(3)
    tried: dict[int, Design] = {}
    best: int | None = None
    for _ in range(ROUNDS):
        passes = (baseline + gains * predicted <= allowed).all(axis=1)
        k = _next_candidate(passes, tried, best)
        if k is None:
            break

        log.info("trying %s", sources[k].stated_aperture)
        try:
            design = design_for(replace(problem, source=sources[k]))
        except InputError:
            break
        tried[k] = design
        if not design.converged:
            break

        light = delivered(design)
        worst = spread_of(design, light)
        assert worst is not None
        if not shortfalls(problem, worst):
            best = k

        # Calibrate the misplaced flux and the uniformity by a gain, and the efficiency by a shift.
        baseline = _losses(Worst.of(light))
        actual = _losses(worst)
        ratios = (actual - baseline) / (predicted[k] + 1e-9)
        gains[:2] = ratios[:2].clip(*GAIN_LIMITS)
        baseline[2] = actual[2] - predicted[k, 2]

    if best is not None and _distance_from_usual(best) > 0:
        return _explained(tried[best], problem)
    usual = int(np.argmin(abs(SCALES - 1)))
    if usual in tried:
        return tried[usual]
    return design_for(problem)


def _next_candidate(passes: np.ndarray, tried: dict[int, Design], best: int | None) -> int | None:
    """The index in SCALES to design next, or None if no other is worth it.

    `passes` says which candidates the model expects to meet the requirements.
    """
    candidates = [k for k in np.flatnonzero(passes).tolist() if k == best or k not in tried]
    if not candidates:
        return None
    nearest = min(candidates, key=_distance_from_usual)
    if nearest in tried:
        return None
    if best is not None:
        distance_to_beat = _distance_from_usual(best) - WORTH_A_SOLVE
        if _distance_from_usual(nearest) >= distance_to_beat:
            return None
    return nearest


def _distance_from_usual(k: int) -> float:
    return float(abs(np.log(SCALES[k])))


def _losses(figures: Worst) -> np.ndarray:
    """The three figures as losses, which are all 0 for a perfect design."""
    return np.array([figures.misplaced, 1 - figures.uniformity, 1 - figures.efficiency])


def _allowed_losses(problem: Problem) -> np.ndarray:
    """The losses that the requirements allow, less headroom. Infinite where none is stated."""
    requirements = problem.requirements
    limits = Worst(
        misplaced=requirements.misplaced or 1,
        uniformity=requirements.uniformity or 0,
        efficiency=requirements.efficiency or 0,
    )
    losses = _losses(limits)
    return np.where(losses < 1, losses * (1 - HEADROOM), np.inf)


def _predicted_losses(source: Source) -> np.ndarray:
    """The worst losses of a perfect design for rays, at the two ends of the source's spread.

    Its map carries each change of the source over to the target, so they need no design.
    """
    x, areas = source.domain.quadrature(16)
    nominal = areas * source.density(x)
    wanted = nominal / nominal.sum()
    lit = nominal > 0
    spread = source.spread or 0

    losses = []
    for factor in (1 - spread, 1 + spread):
        changed = source.widened(factor)
        assert changed is not None
        flux = areas * changed.density(x)
        shares = flux / (flux.sum() or 1)
        uniformity = (shares[lit] / wanted[lit]).min()
        caught = flux.sum() / (changed.whole or flux.sum())
        losses.append([misplaced_share(shares - wanted), 1 - uniformity, max(1 - caught, 0)])
    return np.max(losses, axis=0)


def _explained(design: Design, usual: Problem) -> Design:
    """The design with a record of the chosen aperture, and of the light that it loses."""
    before = caught_flux(usual).share or 1
    after = caught_flux(design.problem).share or 1
    why = (
        f"this aperture meets the requirements within source.spread; it catches "
        f"{after:.1%} of the source, where the usual one catches {before:.1%}"
    )
    return design.with_choice(design.problem.source.stated_aperture, why)
