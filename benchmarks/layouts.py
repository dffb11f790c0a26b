"""Layouts that the program chooses: a census of random problems, and the time of choosing."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import outcomes
from meters import Rows, timed
from scipy.spatial.distance import pdist

import femreflector as fr

ADVICE = r"(\w+\.\w+) is [^;]*? would work is (\[.*?\]|[\d.]*\d)"


def random_problem(seed: int) -> fr.Problem:
    """Any direction of the beam, with no layout numbers. Some of the limits cannot be met."""
    random = np.random.default_rng(seed)
    size, between = 10 ** random.uniform(0.5, 1.7), random.uniform
    real = {"housing_radius": size * between(0.1, 0.6) if random.random() < 0.6 else None}
    if random.random() < 0.1:
        real["emitter_radius"] = size * between(0.001, 0.004)
    source = [
        fr.Source(half_angle=between(5, 35), **real),
        fr.Lambertian(half_angle=between(15, 55), **real),
        fr.LaserDiode(fwhm=(between(15, 30), between(6, 14)), **real),
    ][random.integers(3)]
    a, b = size / 2, size / 2 * between(0.4, 1)
    target = [
        fr.Target(fr.Disc(a)),
        fr.Target(fr.Ellipse((b, a))),
        fr.Target(fr.Rectangle((2 * a, 2 * b))),
        fr.Target(fr.Polygon([(-a, -b), (a, -b / 2), (a / 2, b), (-a / 2, b / 2)])),
        fr.Target(fr.Disc(a), fr.Gaussian(a)),
        fr.Target(fr.Disc(a), fr.Ring(a / 2, a / 10, floor=0.2)),
    ][random.integers(6)]
    polar = random.choice([0, 90, 180, np.degrees(np.arccos(between(-1, 1)))], p=[0.1] * 3 + [0.7])
    layout = fr.Layout(
        target_distance=size * between(4, 30),
        polar_angle=polar,
        azimuth=between(0, 360) * random.integers(2),
        envelope=[None, size * between(1.5, 8), size * between(1.5, 6, 3)][random.integers(3)],
    )
    tool = size * between(0.01, 0.3) if random.random() < 0.4 else None
    return fr.Problem(source, target, layout, mirrors=fr.Mirrors(smallest_radius=tool))


def faults(problem: fr.Problem, design: fr.Design) -> dict[str, object]:
    """By a trace and by measuring the meshes, and not by what the search believes."""
    traced, limit = outcomes.traced_faults(design.ideal), problem.layout.envelope
    points = np.vstack([np.zeros(3), *(mirror.points for mirror in design.coarse_mirrors())])
    extent = np.ptp(points, axis=0) if isinstance(limit, tuple) else pdist(points).max()
    radius = min(figures.smallest_concave_radius for figures in fr.shop_figures(design))
    housing = problem.source.housing_radius or 1e-9
    return traced | {
        "obstructed": traced["obstructed"] or fr.obstruction(design).failures,
        "not clear": fr.clearance(design, keep_out=housing).smallest <= 0,
        "too large": np.any(extent > (limit or np.inf)),
        "too sharp": radius < 0.99 * (problem.mirrors.smallest_radius or 0),
    }


def census(scale: float) -> Rows:
    return outcomes.census("problems with no layout numbers", random_problem, faults, ADVICE, scale)


def choosing(scale: float) -> Rows:
    """The command with an open layout, against the same with the numbers that it chose."""
    for name in ("diode_free", "die_free")[: 2 if scale == 1 else 1]:
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-m", "femreflector", "design", "--rays", str(2e6 * scale)]
            run = partial(subprocess.run, cwd=folder, check=True, capture_output=True)
            slow = timed(partial(run, [*command, "--example", name, "--out", "chosen"]))[0]
            spec = Path("chosen", "problem.toml")
            fast = timed(partial(run, [*command, spec, "--out", "given"]))[0]
        yield (
            f"Choosing the layout of {name}",
            f"{fast:.1f} s with the layout given",
            f"{slow:.1f} s",
            f"{slow / fast:.2f} times as long",
        )
