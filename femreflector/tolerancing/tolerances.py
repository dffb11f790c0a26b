"""How well the source and the faces must be aligned."""

import logging
import math
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import asdict, dataclass, field
from functools import partial
from typing import Any

import numpy as np

from femreflector import checks
from femreflector.design.design import Design
from femreflector.errors import InputError
from femreflector.problem.emitters import Emitter, check_emitter
from femreflector.problem.making import compensators
from femreflector.raytrace.trace import check_settings
from femreflector.studies.sweep import check_executor, sweep
from femreflector.systems.mounts import ANGLES, Motion
from femreflector.tolerancing.misalignment import FIGURES, figures, limit, rig_for

log = logging.getLogger(__name__)

RAYS = 100_000  # the noise of fewer makes the limits too tight
SAMPLES = 100
_BATCH = 10  # samples in one task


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


@dataclass(frozen=True)
class Sensitivity:
    """One kind of error on its own, in its worse direction. Tilts and slopes are in radians."""

    part: str  # "source", "mirror 1" or "mirror 2"; or "lens", "face 1" or "face 2"
    motion: str  # such as "shift" along or "tilt" about an axis, or a face's "form" or "slope"
    axis: str  # "x", "y" or "z" of the part's own frame; "power", "astigmatism" or "ripple"
    limit: float  # the largest error within the budget
    limited_by: str | None  # the figure that reaches its budget; None if none does at any size
    misplaced: float  # what the error adds at its limit, for each unit of it
    pointing: float
    divergence: float
    spread: float  # the Monte Carlo samples draw the error evenly from ± this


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
            f"Budget: misplaced +{budget.misplaced:.2%}, pointing {1e3 * budget.pointing:g} mrad, "
            f"divergence {1e3 * budget.divergence:g} mrad. Each error alone, and what it adds:",
            f"{'':26}{'limit':>15}  misplaced  pointing  divergence  limited by"
            f"{'drawn from ±':>15}",
        ]
        for s in sorted(self.sensitivities, key=lambda s: (s.part != "source", s.part)):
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


def tolerance(
    design: Design,
    *,
    budget: Budget | None = None,
    shift: float | None = None,
    tilt: float | None = None,
    form: float | None = None,
    slope: float | None = None,
    compensate: str | Iterable[str] = (),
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
    budget : Budget, optional
    shift, tilt : float, optional
        The samples draw each error evenly from ± this, in the problem's units and in radians. By
        default each error gets an equal part of the budget.
    form, slope : float, optional
        The same for each face's power and astigmatism, peak to valley, and for the RMS slope of its
        ripple, in radians. If `shift` or `tilt` is given, they are 0 by default.
    compensate : str or iterable of str
        Which of "source", "mirror2" and "lens" are adjusted, to make up for each system's errors.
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
    budget = Budget() if budget is None else budget
    if not isinstance(budget, Budget):
        raise InputError(f"budget is {budget!r}, but must be like Budget(misplaced=0.01)")
    nearest = float(design.problem.system.chart.distances(design.mirrors[0].points).min())
    given = {
        "shift": None if shift is None else checks.number("shift", shift, 0, nearest / 4),
        "tilt": None if tilt is None else checks.number("tilt (in radians)", tilt, 0, 1),
    }
    unstated = None if shift is None and tilt is None else 0.0
    given["form"] = unstated if form is None else checks.number("form", form, 0, nearest / 100)
    given["slope"] = unstated if slope is None else checks.number("slope (in radians)", slope, 0, 1)
    given["collimation"] = given["tilt"]
    parts = compensators("compensate", compensate, design.problem.compensators)
    samples = checks.integer("samples", samples, 0, 10**6)
    seed = checks.integer("seed", seed, 0, 2**63)
    check_settings(rays=rays)
    check_executor(executor)
    check_emitter(emitter, design.mirrors[0].points)
    emitter = emitter or design.problem.emitter or Emitter()
    allowed = np.array([getattr(budget, name) for name in FIGURES])
    rig = rig_for(design, emitter, int(rays), allowed, parts)
    motions, adjusted = rig.motions, rig.adjusted

    limits = _values(sweep(partial(limit, rig), motions, executor))
    sensitivities = tuple(
        _sensitivity(motion, found, given[motion.kind], len(motions))
        for motion, found in zip(motions, limits, strict=True)
    )
    errors = np.random.default_rng(seed).uniform(-1, 1, (samples, len(motions)))
    errors *= [s.spread for s in sensitivities]
    batches = [errors[start : start + _BATCH] for start in range(0, samples, _BATCH)]
    found = _values(sweep(partial(figures, rig), batches, executor))
    added, moves = np.hsplit(np.vstack([np.zeros((0, 3 + len(adjusted))), *found]), [3])
    passed = float((added <= allowed).all(axis=1).mean()) if samples else None
    names = (" ".join(motions[place]) for place in adjusted)
    travel = dict(zip(names, abs(moves).max(axis=0).tolist(), strict=True)) if samples else {}
    units = design.problem.units
    return Tolerances(budget, sensitivities, passed, added, seed, int(rays), units, parts, travel)


def _sensitivity(
    motion: Motion, found: tuple[float, np.ndarray, str | None], spread: float | None, count: int
) -> Sensitivity:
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
