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

SCALES = 1.02 ** np.arange(-70, 21)  # of the usual aperture; the narrowest catches under a third
ROUNDS = 3
WORTH_A_SOLVE = 0.03  # of the aperture: one step gains too little light
HEADROOM = np.array([0.03, 0.03, 0.005])  # of what each requirement allows, for noise
GAINS = 0.2, 5  # a real cost that differs from the predicted one by more is mostly noise
FIRST_GUESS = Worst(0.002, 0.99, 1.0)  # what the design itself leaves of a perfect pattern


def for_spread(problem: Problem, design_for: Callable[[Problem], Design]) -> Design:
    """The aperture nearest to the usual one that meets the requirements, or else the usual one."""
    source = problem.source
    needs = problem.requirements
    if not (source.spread and needs and problem.has_open_aperture):
        return design_for(problem)
    sources = [source.with_scaled_aperture(scale) for scale in SCALES]
    costs = np.array([_costs(each) for each in sources])
    limits = _losses(Worst(needs.misplaced or 1, needs.uniformity or 0, needs.efficiency or 0))
    limits = np.where(limits < 1, limits * (1 - HEADROOM), np.inf)
    own = _losses(FIRST_GUESS)
    gains = np.ones(3)
    tried: dict[int, Design] = {}
    best: int | None = None
    for _ in range(ROUNDS):
        fitting = np.flatnonzero((own + gains * costs <= limits).all(axis=1)).tolist()
        fitting = [k for k in fitting if k == best or k not in tried]
        if not fitting or (k := min(fitting, key=_change)) in tried:
            break
        if best is not None and _change(k) >= _change(best) - WORTH_A_SOLVE:
            break
        log.info("trying %s", sources[k].stated_aperture)
        try:
            tried[k] = design = design_for(replace(problem, source=sources[k]))
        except InputError:
            break
        if not design.converged:
            break
        worst = spread_of(design, light := delivered(design))
        assert worst is not None
        best = best if shortfalls(problem, worst) else k
        # The real design shows how far the prediction is off, for the next round.
        own = _losses(Worst.of(light))
        found = _losses(worst)
        gains[:2] = ((found - own) / (costs[k] + 1e-9))[:2].clip(*GAINS)
        own[2] = found[2] - costs[k, 2]
    if best is None or not _change(best):
        return tried.get(int(np.argmin(abs(SCALES - 1)))) or design_for(problem)
    return _explained(tried[best], problem)


def _change(k: int) -> float:
    return float(abs(np.log(SCALES[k])))


def _losses(figures: Worst) -> np.ndarray:
    return np.array([figures.misplaced, 1 - figures.uniformity, 1 - figures.efficiency])


def _costs(source: Source) -> np.ndarray:
    """The worst losses of a perfect map for rays, which carries each change over to the target."""
    x, areas = source.domain.quadrature(16)
    own = areas * source.density(x)
    found = []
    for factor in (1 - (source.spread or 0), 1 + (source.spread or 0)):
        changed = source.widened(factor)
        assert changed is not None
        flux = areas * changed.density(x)
        shares = flux / (flux.sum() or 1)
        wanted = own / own.sum()
        least = (shares[own > 0] / wanted[own > 0]).min()
        caught = flux.sum() / (changed.whole or flux.sum())
        found.append([misplaced_share(shares - wanted), 1 - least, max(1 - caught, 0)])
    return np.max(found, axis=0)


def _explained(design: Design, usual: Problem) -> Design:
    """With the choice and its price."""
    source, before, after = design.problem.source, *map(caught_flux, (usual, design.problem))
    why = (
        f"this aperture meets the requirements within source.spread; it catches "
        f"{after.share or 1:.1%} of the source, where the usual one catches {before.share or 1:.1%}"
    )
    return design.with_choice(source.stated_aperture, why)
