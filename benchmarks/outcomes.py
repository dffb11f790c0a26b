"""What becomes of random problems whose lengths the program chooses."""

import re
import sys
import tomllib
import warnings
from collections import Counter
from collections.abc import Callable

from meters import Rows

import femreflector as fr

PROBLEMS = 100
GOOD = 0.005  # misplaced, with the noise of the trace in it

Faults = Callable[[fr.Problem, fr.Design], dict[str, object]]  # each by its name, true if found


def census(
    name: str, random: Callable[[int], fr.Problem], faults: Faults, advice: str, scale: float
) -> Rows:
    """The pattern `advice` finds each key, and the value advised for it, in a refusal."""
    count, found = max(int(scale * PROBLEMS), 1), Counter[str]()
    for seed in range(count):
        result = outcome(random(seed), faults, advice)
        print(f"problem {seed}: {result}", file=sys.stderr, flush=True)
        found[result.partition(":")[0]] += 1
    kinds = ", ".join(f"{number} {kind}" for kind, number in found.most_common())
    sound = f"{found['good'] + found['refused truly']} of {count} are good, or refused truly"
    yield f"{count} random {name}", "", kinds, sound


def outcome(problem: fr.Problem, faults: Faults, advice: str) -> str:
    """A refusal is true if the values that it advises give a good design."""
    try:
        return _fault(problem, faults) or "good"
    except fr.InputError as error:
        if not (advised := re.findall(advice, str(error))):
            return f"refused with no value: {error}"
    values = {key: tomllib.loads(f"value = {text}")["value"] for key, text in advised}
    try:
        return _fault(problem.with_keys(values), faults) or "refused truly"
    except fr.InputError as error:
        return f"refused at the value that it advised: {error}"


def traced_faults(design: fr.Design) -> dict[str, object]:
    traced = fr.trace(design, rays=500_000)
    if traced.misplaced > GOOD:  # for a Gaussian, so few rays have nearly that much noise
        traced = fr.trace(design)
    return {
        "obstructed": traced.failures,
        f"{traced.misplaced:.2%} misplaced": traced.misplaced > GOOD,
    }


def _fault(problem: fr.Problem, faults: Faults) -> str:
    try:
        with warnings.catch_warnings(action="ignore", category=fr.DesignWarning):
            design = fr.solve(problem)
    except fr.ConvergenceError as error:
        return f"not converged: {error}"
    return ", ".join(name for name, found in faults(problem, design).items() if found)
