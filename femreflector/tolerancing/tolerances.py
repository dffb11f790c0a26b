"""How well the source and the faces must be aligned."""

import logging
import math
from collections.abc import Callable, Iterable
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
from femreflector.tolerancing.advice import Sensitivity, advice_for_shop, advice_without_shop
from femreflector.tolerancing.limits import Limit, limit, traced_samples
from femreflector.tolerancing.monte_carlo import MonteCarlo
from femreflector.tolerancing.perturbation import draw_errors
from femreflector.tolerancing.perturbed_system import FIGURES, PerturbedSystem

log = logging.getLogger(__name__)

RAYS = 100_000  # for each trace; the noise of fewer makes the limits too tight
SAMPLES = 100  # the random systems from which the yield is found
# A budget that follows from loose requirements is capped at this misplaced share, so that a
# first-order model still means something.
MOST_MOVED = 0.3
_BATCH = 10  # the samples in one task of an executor

# The default of `compensate`. Nothing is adjusted then, unless there is a shop that does so.
_LEFT_OUT = left_out(())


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
        check = partial(checks.positive, below=1)
        checks.fields(self, "budget.", misplaced=check, pointing=check, divergence=check)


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
        share = (self.passed * count + 1) / (count + 2)  # Laplace's rule of succession
        return math.sqrt(share * (1 - share) / count)

    def __str__(self) -> str:
        lines = self._table_lines()
        if self.passed is not None:
            lines.append(
                f"All at once: {self.passed:.0%} ± {self.passed_error:.0%} of {len(self.added)} "
                "random systems stay within the budget, with errors drawn from "
                + ranges(map(asdict, self.sensitivities), self.units)
            )
        lines += self._compensator_lines()
        if self.advice:
            lines.append(self.advice)
        if self.rays < RAYS:
            lines.append(few_rays_note(self.rays))
        return "\n".join(lines)

    def _table_lines(self) -> list[str]:
        """The budget, and a row for each error. The errors of one part stand together."""
        budget = self.budget
        lines = [
            f"Budget: misplaced +{budget.misplaced:.2%}, "
            f"pointing {1e3 * budget.pointing:.4g} mrad, "
            f"divergence {1e3 * budget.divergence:.4g} mrad. Each error alone, and what it adds:",
            f"{'':26}{'limit':>15}  misplaced  pointing  divergence  limited by"
            f"{'drawn from ±':>15}",
        ]
        parts = [error.part for error in self.sensitivities]
        by_part = sorted(self.sensitivities, key=lambda error: parts.index(error.part))
        return lines + [_table_row(error, self.units) for error in by_part]

    def _compensator_lines(self) -> list[str]:
        lines = []
        if self.compensate:
            lines.append(f"Compensated by: {' and '.join(self.compensate)}")
            if not self.travel:
                lines.append("  the travel is found from samples, and there are none")
        for name, size in self.travel.items():
            travel = _setting_text(name, size, self.units)
            lines.append(f"  {name} needs a travel of ±{travel}")
        for name, size in self.resolution.items():
            resolution = _setting_text(name, size, self.units)
            lines.append(f"  {name} must be set to ±{resolution}, as the only error")
        return lines

    def to_dict(self) -> dict[str, Any]:
        percentiles = {}
        if len(self.added):
            values = np.quantile(self.added, 0.9, axis=0).tolist()
            percentiles = dict(zip(FIGURES, values, strict=False))
        return {
            "budget": asdict(self.budget),
            "sensitivities": [asdict(s) for s in self.sensitivities],
            "passed": self.passed,
            "passed_error": self.passed_error,
            "ninetieth_percentile": percentiles,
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
    """List the narrowest and the widest range of each kind of error. A yield depends on them."""
    spreads: dict[str, list[float]] = {}
    for error in sensitivities:
        spreads.setdefault(error["motion"], []).append(error["spread"])

    pieces = []
    for motion, sizes in spreads.items():
        factor, unit = _shown_unit(motion, units)
        narrowest = f"±{factor * min(sizes):.2g}"
        widest = f"±{factor * max(sizes):.2g}"
        if narrowest == widest:
            pieces.append(f"{motion} {widest} {unit}")
        else:
            pieces.append(f"{motion} {narrowest} to {widest} {unit}")
    return ", ".join(pieces)


def few_rays_note(rays: int) -> str:
    return f"With only {rays:,} rays, the limits may be tighter than they need be"


def _table_row(error: Sensitivity, units: str) -> str:
    factor, unit = _shown_unit(error.motion, units)
    name = f"{error.motion:5} {error.axis}"
    misplaced = error.misplaced * error.limit
    pointing_mrad = 1e3 * error.pointing * error.limit
    divergence_mrad = 1e3 * error.divergence * error.limit
    return (
        f"{error.part:9}{name:17}{factor * error.limit:10.3g} {unit:4}"
        f"{misplaced:11.2%}{pointing_mrad:10.3f}{divergence_mrad:12.3f}"
        f"  {error.limited_by or 'nothing':10}{factor * error.spread:10.3g} {unit}"
    )


def _setting_text(name: str, size: float, units: str) -> str:
    """A size with its unit, for a compensator's motion with a name such as "mirror 2 tilt x"."""
    motion = name.split()[-2]
    factor, unit = _shown_unit(motion, units)
    return f"{factor * size:.3g} {unit}"


def _shown_unit(motion: str, units: str) -> tuple[float, str]:
    """The factor that converts an error to the unit in which it is shown, and that unit."""
    if motion in ANGLES:
        return 1e3, "mrad"
    return 1.0, units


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
        Which of "source", "mirror2", "lens" and a single "mirror1" are adjusted, to make up for
        each system's errors.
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
    stated_budget = _stated_budget(budget)
    making = _making(problem.making, grade)
    stated_ranges = _stated_ranges(design, shift=shift, tilt=tilt, form=form, slope=slope)
    adjusted_parts = compensators("compensate", compensate, problem.compensators)
    sampling = _Sampling(
        samples=checks.integer("samples", samples, 0, 10**6),
        seed=checks.integer("seed", seed, 0, 2**63),
        executor=executor,
    )
    check_settings(rays=rays)
    check_executor(executor)
    check_emitter(emitter, design.mirrors[0].points)
    emitter = emitter or problem.emitter or Emitter()

    with design.solution.analyses.keeping_workspace():
        if making is None:
            allowed = np.array(astuple(Budget(**stated_budget)))
            system = PerturbedSystem.of(design, emitter, int(rays), allowed, adjusted_parts)
            return _without_shop(system, stated_ranges, sampling)

        overrides: dict[str, Any] = dict(stated_ranges)
        if compensate is not _LEFT_OUT:
            overrides["compensate"] = adjusted_parts
        monte_carlo = MonteCarlo(design, delivered(design), replace(making, **overrides))
        allowed = _budget_of_shop(monte_carlo, stated_budget)
        system = replace(monte_carlo.system, emitter=emitter, rays=int(rays), budget=allowed)
        return _with_shop(monte_carlo, system, sampling)


class _Sampling(NamedTuple):
    samples: int
    seed: int
    executor: Executor | None


def _stated_budget(budget: object) -> dict[str, float]:
    """The checked values of those FIGURES for which the user has given a budget."""
    if budget is None:
        return {}
    if isinstance(budget, Budget):
        return asdict(budget)
    if isinstance(budget, dict) and budget.keys() <= set(FIGURES):
        checked = Budget(**budget)
        return {name: getattr(checked, name) for name in budget}
    raise InputError(f"budget is {budget!r}, but must be like Budget(misplaced=0.01)")


def _making(stated: Making | None, grade: str | None) -> Making | None:
    """The shop's errors, if any. A grade replaces the stated ones, but keeps the compensators."""
    if grade is None:
        return stated
    compensate = stated.compensate if stated else None
    return Making(grade=checks.choice("grade", grade, tuple(GRADES)), compensate=compensate)


def _stated_ranges(
    design: Design, shift: float | None, tilt: float | None, form: float | None, slope: float | None
) -> dict[str, float]:
    """The checked range of each kind of error for which the user has given one."""
    distances_to_face = design.problem.system.chart.distances(design.mirrors[0].points)
    nearest = float(distances_to_face.min())
    stated = {}
    if shift is not None:
        stated["shift"] = checks.number("shift", shift, 0, nearest / 4)
    if tilt is not None:
        stated["tilt"] = checks.number("tilt (in radians)", tilt, 0, 1)
    if form is not None:
        stated["form"] = checks.number("form", form, 0, nearest / 100)
    if slope is not None:
        stated["slope"] = checks.number("slope (in radians)", slope, 0, 1)
    return stated


def _without_shop(
    system: PerturbedSystem, stated_ranges: dict[str, float], sampling: _Sampling
) -> Tolerances:
    """The tolerances if no grade or [making] says how large the errors are."""
    drawn_ranges = dict(stated_ranges)
    if "shift" in stated_ranges or "tilt" in stated_ranges:
        drawn_ranges.setdefault("form", 0.0)
        drawn_ranges.setdefault("slope", 0.0)
    if "tilt" in stated_ranges:
        drawn_ranges["collimation"] = stated_ranges["tilt"]

    tolerances = _limits_and_yield(system, drawn_ranges, sampling)
    advice = advice_without_shop(tolerances.sensitivities, system.problem.units)
    return replace(tolerances, advice=advice)


def _budget_of_shop(monte_carlo: MonteCarlo, stated_budget: dict[str, float]) -> np.ndarray:
    """The budget for each of the FIGURES.

    What the user has not stated follows from the requirements and the source.
    """
    budget = dict(zip(FIGURES, monte_carlo.system.budget, strict=True))
    if "misplaced" not in stated_budget:
        misplaced = monte_carlo.allowance() or budget["misplaced"]
        budget["misplaced"] = min(misplaced, MOST_MOVED)
    budget.update(stated_budget)
    return np.array([budget[figure] for figure in FIGURES])


def _with_shop(monte_carlo: MonteCarlo, system: PerturbedSystem, sampling: _Sampling) -> Tolerances:
    """The tolerances with a shop's ranges, and with the adjustment of its linear model."""
    making = monte_carlo.making
    adjusted = replace(system, adjustment=monte_carlo.linear_model.adjustment)
    tolerances = _limits_and_yield(adjusted, making.ranges(system.problem.units), sampling)

    # How finely a compensator must be set is the limit of its own motion, left unadjusted.
    motions = [system.motions[place] for place in system.compensator.places]
    limits = _run_all(partial(limit, system), motions, sampling.executor)
    resolution = {
        " ".join(motion): motion_limit.size
        for motion, motion_limit in zip(motions, limits, strict=True)
    }

    advice = advice_for_shop(monte_carlo, tolerances.sensitivities, tolerances.passed)
    return replace(tolerances, grade=making.grade, resolution=resolution, advice=advice)


def _limits_and_yield(
    system: PerturbedSystem, drawn_ranges: dict[str, float], sampling: _Sampling
) -> Tolerances:
    """Find the limit of each error alone, and then the yield by a Monte Carlo of full traces.

    `drawn_ranges` holds the range of some kinds of error, such as "shift".
    """
    samples, seed, executor = sampling
    motions = system.motions
    limits = _run_all(partial(limit, system), motions, executor)
    sensitivities = tuple(
        _sensitivity(motion, motion_limit, drawn_ranges.get(motion.kind), len(motions))
        for motion, motion_limit in zip(motions, limits, strict=True)
    )

    added = np.zeros((0, len(FIGURES)))
    passed = None
    travel = {}
    if samples:
        spreads = [sensitivity.spread for sensitivity in sensitivities]
        errors = draw_errors(samples, len(motions), seed) * spreads
        batches = [errors[start : start + _BATCH] for start in range(0, samples, _BATCH)]
        rows = np.vstack(_run_all(partial(traced_samples, system), batches, executor))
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


def _sensitivity(
    motion: Motion, motion_limit: Limit, spread: float | None, error_count: int
) -> Sensitivity:
    """The result for one error. With no `spread`, it gets an equal part of the budget.

    Independent errors add in quadrature, so that part is its limit over √N, for N errors.
    """
    if spread is None:
        spread = motion_limit.size / math.sqrt(error_count)
    misplaced, pointing, divergence = (motion_limit.added / motion_limit.size).tolist()
    return Sensitivity(
        part=motion.part,
        motion=motion.motion,
        axis=motion.axis,
        limit=motion_limit.size,
        limited_by=motion_limit.limited_by,
        misplaced=misplaced,
        pointing=pointing,
        divergence=divergence,
        spread=spread,
    )


def _run_all(function: Callable, cases: Iterable, executor: Executor | None) -> list:
    """The function's value for each case. Any failure is raised, as a partial yield is wrong."""
    outcomes = sweep(function, cases, executor)
    for outcome in outcomes:
        if outcome.error is not None:
            raise outcome.error
    return [outcome.value for outcome in outcomes]
