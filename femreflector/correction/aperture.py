"""The search for an aperture that was left out. A stated aperture never changes.

The usual aperture stands unless one of three things speaks against it. It is then made steadier
under the source's spread, narrower until a layout exists, or wider for a required efficiency.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from femreflector.correction.spread_estimate import SpreadEstimate
from femreflector.delivery.judgement import Worst, shortfalls
from femreflector.delivery.light import delivered
from femreflector.delivery.spread import spread_of
from femreflector.design.design import Design
from femreflector.errors import InputError, NoFacesError, NoLayoutError
from femreflector.findings import Finding, Kind
from femreflector.layouts.obstruction import obstruction
from femreflector.layouts.search_kinds import search_of
from femreflector.problem.alternatives import NARROWER
from femreflector.problem.flux import caught_flux
from femreflector.problem.problem import Problem
from femreflector.problem.sources import Source

log = logging.getLogger(__name__)

# The candidates for a spread, as scales of the usual aperture. The narrowest catches under a third.
SCALES = 1.02 ** np.arange(-70, 21)
MOST_FOR_SPREAD = 3  # of those are designed
# Another one must be nearer to the usual aperture by this share. One step gains too little light.
WORTH_A_DESIGN = 0.03

# The smallest scale of the usual aperture that is tried when only a limit, such as the envelope,
# is in the way. A user would rather hear of that limit than lose more light than this costs.
NARROWEST_FOR_A_LIMIT = 0.7

# The share of the allowed loss that may fall outside the aperture. The rest is kept in reserve, as
# a wider aperture spills more light past the outline.
SPENT = 0.5
MOST_CAUGHT = 0.9999  # wider wings gain no light to speak of, and curl the rim of face 2


def with_best_aperture(problem: Problem, design_for: Callable[[Problem], Design]) -> Design:
    """The design that `design_for` makes, for the aperture that suits the problem best."""
    return _ApertureSearch(for_efficiency(problem), design_for).best()


def for_efficiency(problem: Problem, passed: float = 1.0) -> Problem:
    """The problem with an aperture that is wide enough for the required efficiency.

    `passed` is the share of the caught light that lands inside the outline. The result is the very
    same problem if no aperture that the program may choose would help.
    """
    required = problem.requirements.efficiency
    if required is None or problem.solver.mesh is not None or passed <= required:
        return problem
    caught = caught_flux(problem).share
    if caught is None:
        return problem

    allowed_loss = 1 - required / passed
    to_catch = min(1 - SPENT * allowed_loss, MOST_CAUGHT)
    if to_catch <= caught:
        return problem
    source = problem.source.catching(to_catch)
    if source == problem.source:
        return problem
    return replace(problem, source=source)


@dataclass
class _ApertureSearch:
    usual: Problem
    design_for: Callable[[Problem], Design]
    _usual_design: Design | None = None  # if the search for a steadier aperture has made it

    def best(self) -> Design:
        steadier = self._steadier()
        if steadier is not None:
            return steadier
        try:
            design = self._usual_design or self.design_for(self.usual)
        except NoLayoutError as refusal:
            narrower = self._narrower(refusal)
            if narrower is None:
                raise
            return narrower
        return self._wider(design) or design

    def _tried(self, source: Source) -> Design | None:
        """The design with this source's aperture, or None if there is no converged one."""
        log.info("trying %s", source.stated_aperture)
        try:
            design = self.design_for(replace(self.usual, source=source))
        except InputError:
            return None
        if source.stated_aperture == self.usual.source.stated_aperture:
            self._usual_design = design
        return design if design.converged else None

    def _steadier(self) -> Design | None:
        """The design nearest to the usual aperture that meets the requirements over the spread."""
        usual = self.usual
        if not (usual.source.spread and usual.requirements and usual.has_open_aperture):
            return None
        sources = [usual.source.with_scaled_aperture(scale) for scale in SCALES]
        estimate = SpreadEstimate(usual, sources)
        distances = abs(np.log(SCALES))
        is_open = np.ones(len(SCALES), bool)

        best = None
        for _ in range(MOST_FOR_SPREAD):
            candidates = np.flatnonzero(estimate.passes & is_open)
            if not candidates.size:
                break
            nearest = int(candidates[distances[candidates].argmin()])
            is_open[nearest] = False
            design = self._tried(sources[nearest])
            if design is None:
                break

            with design.solution.analyses.keeping_workspace(hand_on=True):
                light = delivered(design)
                worst = spread_of(design, light)
            assert worst is not None
            estimate.learn(nearest, Worst.of(light), worst)
            if not shortfalls(usual, worst):
                best = design
                is_open &= distances < distances[nearest] - WORTH_A_DESIGN

        if best is None or best.problem.source == usual.source:
            return best
        why = f"this aperture meets the requirements within source.spread; it {self._catch(best)}"
        return best.with_choice(best.problem.source.stated_aperture, why)

    def _narrower(self, refusal: NoLayoutError) -> Design | None:
        """The design with the widest of a few narrower apertures for which there is a layout."""
        usual = self.usual
        if not usual.has_open_aperture:
            return None
        narrowest = 0 if isinstance(refusal, NoFacesError) else NARROWEST_FOR_A_LIMIT
        for scale in NARROWER:
            source = usual.source.with_scaled_aperture(scale)
            if scale < narrowest:
                break
            if usual.open_keys and not search_of(replace(usual, source=source)).seems_feasible():
                continue
            design = self._tried(source)
            if design is not None:
                text = (
                    "no layout was found for the usual aperture, so "
                    f"source.{source.stated_aperture} was chosen. It {self._catch(design)}"
                )
                design = design.with_choice(
                    source.stated_aperture, "a wider aperture has no layout"
                )
                return design.noting(Finding(Kind.LIGHT, text))
        return None

    def _wider(self, design: Design) -> Design | None:
        """A design with a wider aperture, if this one lacks efficiency and that one does not."""
        usual = self.usual
        required = usual.requirements.efficiency
        if required is None or not design.converged:
            return None
        if usual.source.catching(MOST_CAUGHT) == usual.source:  # it cannot be made any wider
            return None
        with design.solution.analyses.keeping_workspace(hand_on=True):
            efficiency = delivered(design).efficiency
        if efficiency >= required:
            return None

        wider = for_efficiency(usual, passed=efficiency / (caught_flux(usual).share or 1))
        candidate = None if wider is usual else self._tried(wider.source)
        if candidate is None or obstruction(candidate).obstructions:
            return None
        return candidate if delivered(candidate).efficiency >= required else None

    def _catch(self, design: Design) -> str:
        """Words on the light that a design's aperture catches, to follow "it"."""
        before = caught_flux(self.usual).share or 1
        after = caught_flux(design.problem).share or 1
        return f"catches {after:.1%} of the source, where the usual one catches {before:.1%}"
