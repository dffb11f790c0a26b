"""How well the source and the faces must be aligned."""

import logging
import math
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import asdict, astuple, dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from femreflector import checks
from femreflector.delivery.light import delivered
from femreflector.design.design import Design
from femreflector.errors import InputError
from femreflector.fem.threads import one_blas_thread
from femreflector.left_out import left_out
from femreflector.problem.emitters import Emitter, check_emitter
from femreflector.problem.making import GRADES, Making, compensators
from femreflector.raytrace.trace import check_settings
from femreflector.studies.sweep import check_executor, sweep
from femreflector.systems.mounts import ANGLES, Motion
from femreflector.tolerancing.advice import Sensitivity, beyond_any_grade, for_a_shop
from femreflector.tolerancing.limits import Limit, limit, traced_samples
from femreflector.tolerancing.monte_carlo import MonteCarlo
from femreflector.tolerancing.perturbation import draw_errors
from femreflector.tolerancing.perturbed_system import FIGURES, PerturbedSystem

log = logging.getLogger(__name__)

RAYS = 100_000  # the noise of fewer makes the limits too tight
SAMPLES = 100
MOST_MOVED = 0.3  # a budget that follows loose requirements stays where first order means something
_BATCH = 10  # samples in one task


_LEFT_OUT = left_out(())  # as `compensate`: nothing is adjusted, unless a shop does


@dataclass(frozen=True, kw_only=True)
class Budget:
    """What misalignment may add to the aligned system's figures.

    Parameters
    ----------
    misplaced : float
        The share of the flux that moves to other bins.
    pointing, divergence : float
        In radians: the turn of the beam's mean direction, and what adds to its RMS spread in
        quadrature.
    """

    misplaced: float = 0.01
    pointing: float = 1e-3
    divergence: float = 1e-3

    def __post_init__(self) -> None:
        checks.fields(self, "budget.", **dict.fromkeys(FIGURES, partial(checks.positive, below=1)))


@dataclass(frozen=True, eq=False)
class Tolerances:
    """The sensitivities, and how systems fare that have all the errors at once."""

    budget: Budget
    sensitivities: tuple[Sensitivity, ...] = field(repr=False)
    passed: float | None  # the yield: the share of the samples within the budget
    added: np.ndarray = field(repr=False)  # [sample, misplaced or pointing or divergence]
    seed: int
    rays: int
    units: str
    compensate: tuple[str, ...] = ()
    travel: dict[str, float] = field(default_factory=dict)  # the most any sample needs, each way
    grade: str | None = None  # of the shop whose errors were drawn
    resolution: dict[str, float] = field(default_factory=dict)  # how finely that shop must adjust
    advice: str = ""  # whether a shop can hold the limits

    @property
    def passed_error(self) -> float | None:
        """The standard error of the yield, which does not vanish when all samples agree."""
        if self.passed is None:
            return None
        count = len(self.added)
        share = (self.passed * count + 1) / (count + 2)
        return math.sqrt(share * (1 - share) / count)

    def __str__(self) -> str:
        budget = self.budget
        lines = [
            f"Budget: misplaced +{budget.misplaced:.2%}, "
            f"pointing {1e3 * budget.pointing:.4g} mrad, "
            f"divergence {1e3 * budget.divergence:.4g} mrad. Each error alone, and what it adds:",
            f"{'':26}{'limit':>15}  misplaced  pointing  divergence  limited by"
            f"{'drawn from ±':>15}",
        ]
        parts = [s.part for s in self.sensitivities]
        for s in sorted(self.sensitivities, key=lambda s: parts.index(s.part)):
            factor, unit = _unit(s.motion, self.units)
            lines.append(
                f"{s.part:9}{f'{s.motion:5} {s.axis}':17}{factor * s.limit:10.3g} {unit:4}"
                f"{s.misplaced * s.limit:11.2%}{1e3 * s.pointing * s.limit:10.3f}"
                f"{1e3 * s.divergence * s.limit:12.3f}"
                f"  {s.limited_by or 'nothing':10}{factor * s.spread:10.3g} {unit}"
            )
        if self.passed is not None:
            lines.append(
                f"All at once: {self.passed:.0%} ± {self.passed_error:.0%} of {len(self.added)} "
                "random systems stay within the budget, with errors drawn from "
                + ranges(map(asdict, self.sensitivities), self.units)
            )
        if self.compensate:
            lines.append(f"Compensated by: {' and '.join(self.compensate)}")
            if not self.travel:
                lines.append("  the travel is found from samples, and there are none")
        for name, size in self.travel.items():
            factor, unit = _unit(name.split()[-2], self.units)
            lines.append(f"  {name} needs a travel of ±{factor * size:.3g} {unit}")
        for name, size in self.resolution.items():
            factor, unit = _unit(name.split()[-2], self.units)
            lines.append(f"  {name} must be set to ±{factor * size:.3g} {unit}, as the only error")
        if self.advice:
            lines.append(self.advice)
        if self.rays < RAYS:
            lines.append(few_rays(self.rays))
        return "\n".join(lines)

    def to_dict(self) -> dict[str, Any]:
        ninth = np.quantile(self.added, 0.9, axis=0).tolist() if len(self.added) else []
        return {
            "budget": asdict(self.budget),
            "sensitivities": [asdict(s) for s in self.sensitivities],
            "passed": self.passed,
            "passed_error": self.passed_error,
            "ninetieth_percentile": dict(zip(FIGURES, ninth, strict=False)),
            "samples": len(self.added),
            "seed": self.seed,
            "rays": self.rays,
            "units": self.units,
            "compensate": list(self.compensate),
            "travel": dict(self.travel),
            "grade": self.grade,
            "resolution": dict(self.resolution),
            "advice": self.advice,
        }


def ranges(sensitivities: Iterable[dict[str, Any]], units: str) -> str:
    """The narrowest and the widest range of each kind of error, which a yield depends on."""
    spreads: dict[str, list[float]] = {}
    for error in sensitivities:
        spreads.setdefault(error["motion"], []).append(error["spread"])
    pieces = []
    for motion, sizes in spreads.items():
        factor, unit = _unit(motion, units)
        ends = dict.fromkeys(f"±{factor * end(sizes):.2g}" for end in (min, max))
        pieces.append(f"{motion} {' to '.join(ends)} {unit}")
    return ", ".join(pieces)


def few_rays(rays: int) -> str:
    return f"With only {rays:,} rays, the limits may be tighter than they need be"


def _unit(motion: str, units: str) -> tuple[float, str]:
    return (1e3, "mrad") if motion in ANGLES else (1.0, units)


@one_blas_thread()
def tolerance(
    design: Design,
    *,
    budget: Budget | dict[str, float] | None = None,
    shift: float | None = None,
    tilt: float | None = None,
    form: float | None = None,
    slope: float | None = None,
    compensate: str | Iterable[str] = _LEFT_OUT,
    grade: str | None = None,
    samples: int = SAMPLES,
    seed: int = 0,
    rays: int = RAYS,
    emitter: Emitter | None = None,
    executor: Executor | None = None,
) -> Tolerances:
    """Shift and tilt the source and each part, deform each face, and trace what comes of it.

    Parameters
    ----------
    design : Design
    budget : Budget or dict, optional
        A dict changes only the fields that it names. With a grade or `problem.making`, the others
        follow from the requirements and the source.
    shift, tilt : float, optional
        The samples draw each error evenly from ± this, in the problem's units and in radians. By
        default each error gets an equal part of the budget.
    form, slope : float, optional
        The same for each face's power and astigmatism, peak to valley, and for the RMS slope of its
        ripple, in radians. If `shift` or `tilt` is given, they are 0 by default.
    compensate : str or iterable of str
        Which of "source", "mirror2" and "lens" are adjusted, to make up for each system's errors.
    grade : {"commercial", "precision", "ultra"}, optional
        As if `problem.making` were that grade. Either gives the defaults of the five above.
    samples, seed, rays : int
        Of the Monte Carlo yield, and for each of the traces.
    emitter : Emitter, optional
        By default, the problem's own.
    executor : concurrent.futures.Executor, optional
        It does not change the result.

    Returns
    -------
    Tolerances
        The `sensitivities` to each error alone, the yield `passed`, and the compensators' `travel`.
    """
    problem = design.problem
    fields = _budget_fields(budget)
    making = problem.making
    if grade is not None:
        kept = making.compensate if making else None
        making = Making(grade=checks.choice("grade", grade, tuple(GRADES)), compensate=kept)
    nearest = float(problem.system.chart.distances(design.mirrors[0].points).min())
    given = {
        "shift": None if shift is None else checks.number("shift", shift, 0, nearest / 4),
        "tilt": None if tilt is None else checks.number("tilt (in radians)", tilt, 0, 1),
        "form": None if form is None else checks.number("form", form, 0, nearest / 100),
        "slope": None if slope is None else checks.number("slope (in radians)", slope, 0, 1),
    }
    stated = {kind: size for kind, size in given.items() if size is not None}
    parts = compensators("compensate", compensate, problem.compensators)
    samples = checks.integer("samples", samples, 0, 10**6)
    seed = checks.integer("seed", seed, 0, 2**63)
    check_settings(rays=rays)
    check_executor(executor)
    check_emitter(emitter, design.mirrors[0].points)
    emitter = emitter or problem.emitter or Emitter()

    with design.solution.analyses.keeping_workspace():
        if making is None:
            allowed = np.array(astuple(Budget(**fields)))
            system = PerturbedSystem.of(design, emitter, int(rays), allowed, parts)
            return _without_shop(system, stated, _Sampling(samples, seed, executor))

        changes: dict[str, Any] = dict(stated)
        if compensate is not _LEFT_OUT:
            changes["compensate"] = parts
        shop = MonteCarlo(design, delivered(design), replace(making, **changes))
        allowed = _budget_of_shop(shop, fields)
        system = replace(shop.system, emitter=emitter, rays=int(rays), budget=allowed)
        return _with_shop(shop, system, _Sampling(samples, seed, executor))


class _Sampling(NamedTuple):
    samples: int
    seed: int
    executor: Executor | None


def _without_shop(
    system: PerturbedSystem, stated: dict[str, float], sampling: _Sampling
) -> Tolerances:
    """`stated` holds the range of each kind of error that the user has given."""
    drawn = dict(stated)
    if "shift" in stated or "tilt" in stated:
        drawn = {"form": 0.0, "slope": 0.0} | stated
    if "tilt" in stated:
        drawn["collimation"] = stated["tilt"]
    found = _limits_and_yield(system, drawn, sampling)
    return replace(found, advice=beyond_any_grade(found.sensitivities, system.problem.units))


def _budget_of_shop(shop: MonteCarlo, stated: dict[str, float]) -> np.ndarray:
    """For the FIGURES. Those that are not stated follow from the requirements and the source."""
    usual = dict(zip(FIGURES, shop.system.budget, strict=True))
    if "misplaced" not in stated:
        usual["misplaced"] = min(shop.allowance() or usual["misplaced"], MOST_MOVED)
    return np.array(list((usual | stated).values()))


def _with_shop(shop: MonteCarlo, system: PerturbedSystem, sampling: _Sampling) -> Tolerances:
    adjusted = replace(system, adjustment=shop.linear_model.adjustment)
    found = _limits_and_yield(adjusted, shop.making.ranges(system.problem.units), sampling)

    # How finely a compensator must be set is the limit of its own motion, left unadjusted.
    motions = [system.motions[place] for place in system.compensator.places]
    limits = _values(sweep(partial(limit, system), motions, sampling.executor))
    resolution = {" ".join(motion): each.size for motion, each in zip(motions, limits, strict=True)}
    advice = for_a_shop(shop, found.sensitivities, found.passed)
    return replace(found, grade=shop.making.grade, resolution=resolution, advice=advice)


def _budget_fields(budget: object) -> dict[str, float]:
    if isinstance(budget, Budget):
        return asdict(budget)
    if budget is None or (isinstance(budget, dict) and budget.keys() <= set(FIGURES)):
        return {name: getattr(Budget(**budget), name) for name in budget} if budget else {}
    raise InputError(f"budget is {budget!r}, but must be like Budget(misplaced=0.01)")


def _limits_and_yield(
    system: PerturbedSystem, drawn: dict[str, float], sampling: _Sampling
) -> Tolerances:
    """`drawn` holds the range of each kind of error. Any other gets an equal part of the budget."""
    samples, seed, executor = sampling
    motions = system.motions
    limits = _values(sweep(partial(limit, system), motions, executor))
    sensitivities = tuple(
        _sensitivity(motion, each, drawn.get(motion.kind), len(motions))
        for motion, each in zip(motions, limits, strict=True)
    )

    errors = draw_errors(samples, len(motions), seed) * [each.spread for each in sensitivities]
    batches = [errors[start : start + _BATCH] for start in range(0, samples, _BATCH)]
    added = np.zeros((0, len(FIGURES)))
    passed = None
    travel = {}
    if samples:
        rows = np.vstack(_values(sweep(partial(traced_samples, system), batches, executor)))
        added, settings = np.hsplit(rows, [len(FIGURES)])
        passed = float((added <= system.budget).all(axis=1).mean())
        names = [" ".join(motions[place]) for place in system.compensator.places]
        travel = dict(zip(names, abs(settings).max(axis=0).tolist(), strict=True))
    return Tolerances(
        budget=Budget(**dict(zip(FIGURES, system.budget.tolist(), strict=True))),
        sensitivities=sensitivities,
        passed=passed,
        added=added,
        seed=seed,
        rays=system.rays,
        units=system.problem.units,
        compensate=system.compensate,
        travel=travel,
    )


def _sensitivity(motion: Motion, found: Limit, spread: float | None, count: int) -> Sensitivity:
    size, added, figure = found
    misplaced, pointing, divergence = (added / size).tolist()
    spread = size / math.sqrt(count) if spread is None else spread
    return Sensitivity(*motion, size, figure, misplaced, pointing, divergence, spread)


def _values(outcomes: list) -> list:
    """A yield with cases missing would be wrong, so one failure is the failure of all."""
    for outcome in outcomes:
        if outcome.error is not None:
            raise outcome.error
    return [outcome.value for outcome in outcomes]
