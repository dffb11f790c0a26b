"""Lenses: a census of random problems with no lengths, and the time of a solve against mirrors."""

import re
import sys
import tomllib
import warnings
from collections import Counter

import numpy as np
from meters import Rows, timed

import femreflector as fr

PROBLEMS = 100
GOOD = 0.005  # misplaced, with the noise of the trace in it


def random_problem(seed: int) -> fr.Problem:
    """Cones of up to ±35°, or beams, to patterns whose sides are within 2 : 1."""
    random = np.random.default_rng(seed)
    between, size = random.uniform, 10 ** random.uniform(0.5, 1.7)
    cone = between(8, 35) / np.array([1, between(1, 2.2)])
    source = [
        fr.Source(half_angle=cone[0]),
        fr.Lambertian(half_angle=between(15, 35), housing_radius=size * between(0, 0.2)),
        fr.LaserDiode(divergence=tuple(1.4 * cone), half_angle=tuple(cone)),
        fr.Beam(diameter=tuple(size * between(0.2, 1.2) / np.array([1, between(1, 1.6)]))),
    ][random.integers(4)]
    a, b = random.permutation([size / 2, size / 2 / between(1, 2)])
    target = [
        fr.Target(fr.Disc(a)),
        fr.Target(fr.Ellipse((a, b))),
        fr.Target(fr.Rectangle((2 * a, 2 * b))),
        fr.Target(fr.Polygon([(-a, -b), (a, -b / 2), (a / 2, b), (-a / 2, b / 2)])),
        fr.Target(fr.Disc(a), fr.Gaussian(a)),
        fr.Target(fr.Disc(a), fr.Ring(a / 2, a / 10, floor=0.2)),
    ][random.integers(6)]
    turn = between(0, 12) * (random.random() < 0.3)
    layout = fr.Layout(target_distance=size * between(3, 20), polar_angle=turn)
    return fr.Problem(source, target, layout, lens=fr.Lens(index=between(1.45, 1.8)))


def outcome(problem: fr.Problem) -> str:
    """A refusal is true if the values that it advises give a good design."""
    try:
        return _fault(problem) or "good"
    except fr.InputError as error:
        advised = re.findall(r"(\w+\.\w+) = (\[.*?\]|[\d.]*\d)", str(error))
        if not advised:
            return f"refused with no value: {error}"
    values = {key: tomllib.loads(f"value = {text}")["value"] for key, text in advised}
    try:
        return _fault(problem.with_keys(values)) or "refused truly"
    except fr.InputError as error:
        return f"refused at the value that it advised: {error}"


def _fault(problem: fr.Problem) -> str | None:
    try:
        with warnings.catch_warnings(action="ignore", category=fr.DesignWarning):
            design = fr.solve(problem)
    except fr.ConvergenceError as error:
        return f"not converged: {error}"
    traced = fr.trace(design, rays=500_000)
    if traced.misplaced > GOOD:  # for a Gaussian, so few rays have nearly that much noise
        traced = fr.trace(design)
    faults = {
        "obstructed": traced.failures,
        f"{traced.misplaced:.2%} misplaced": traced.misplaced > GOOD,
    }
    return ", ".join(name for name, found in faults.items() if found) or None


def census(scale: float) -> Rows:
    count, found = max(int(scale * PROBLEMS), 1), Counter[str]()
    for seed in range(count):
        result = outcome(random_problem(seed))
        print(f"lens {seed}: {result}", file=sys.stderr, flush=True)
        found[result.partition(":")[0]] += 1
    kinds = ", ".join(f"{number} {name}" for name, number in found.most_common())
    sound = f"{found['good'] + found['refused truly']} of {count} are good, or refused truly"
    yield f"{count} random lenses with no lengths", "", kinds, sound


def against_mirrors(scale: float) -> Rows:
    """The solve and the meshes of the faces, without the trace that judges a coated design."""
    from femreflector.pipeline import design_for

    lens, mirrors = (
        timed(lambda name=name: design_for(fr.example(name)).mirrors)[0]
        for name in ("lens_led", "led_square")
    )
    ratio = f"{lens / mirrors:.1f} times as long"
    yield "lens_led against led_square", f"{mirrors:.2f} s", f"{lens:.2f} s", ratio
